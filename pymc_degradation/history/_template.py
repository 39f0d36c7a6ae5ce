"""The template of a whole life's path, against which a running unit's readings are laid.

A failed unit's progress is a cubic spline in the share of its life that has gone. Its coefficients
are jointly normal over the units, about a mean that leans on the log of the life, and are fitted by
expectation maximisation. A running unit's life T is weighed by the law of the fleet's lives, and by
how well its readings fit the template at the shares t / T.

The joint template does the same for the contrasts of a blend beside its index. Each is a series
with its own spline, and the coefficients of them all are jointly normal.

No unit is ever predicted from its own life.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from numpy.polynomial.hermite_e import hermevander
from scipy import integrate, interpolate, special, stats

from pymc_degradation.history._history import FleetHistory, UnitRecords
from pymc_degradation.history._regression import SCORES, Prediction, evenly_sampled
from pymc_degradation.history._ridge import censored_normal_law

_DEGREE, _N_COEFFICIENTS = 3, 8
_KNOTS = np.pad(np.linspace(0, 1, _N_COEFFICIENTS - _DEGREE + 1), _DEGREE, mode="edge")
_BASIS = interpolate.BSpline(_KNOTS, np.eye(_N_COEFFICIENTS), _DEGREE)
_PLACES = np.linspace(0, 1, _N_COEFFICIENTS)
# The prior of the coefficients' covariance has this shape, and counts for this many units.
_SMOOTH = np.exp(-4 * (_PLACES[:, None] - _PLACES) ** 2) + 1e-3 * np.eye(_N_COEFFICIENTS)
_PRIOR_UNITS = 0.1
# The mean, its slope and its bend are shrunk as if by this many units that have none.
_LEAN_PENALTIES = (0.0, 1.0, 10.0)
_BLOCKS = 30
_MAX_UNITS = 200
_ITERATIONS = 15
_UNITS_OF_SCALE = 3
# No block mean counts as more precise than this share of the way to failure.
_LEAST_ERROR = 1e-4
# The log life left is sought on a coarse grid, and on a fine one within this depth of the peak.
_COARSE, _FINE, _DEPTH = 40, 48, 4.0
_SHORTEST_SHARE = 1e-4
_FURTHEST_SCORE = 8.0
# A unit is unlike the template if chance would put it so far off less often than this.
_FALSE_ALARM = 1e-5
_FREEDOM_OF_CHECK = 10
_UNLIKE = (
    "The path of {} is unlike that of any failed unit, so the life that the template gives it may "
    "be far off."
)


def _product(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.vecdot(matrices, vectors[..., None, :])


class _Blocks(NamedTuple):
    """By series and block: the means of neighbouring readings, and how many each has, maybe 0."""

    age: np.ndarray
    level: np.ndarray
    size: np.ndarray

    @classmethod
    def of(cls, record: np.ndarray) -> Self:
        """Take a row of ages, and under it a row for each series, with NaN where it is missing."""
        ages, levels = record[0], record[1:]
        firsts = np.linspace(0, len(ages), min(_BLOCKS, len(ages)) + 1).round().astype(int)[:-1]
        is_read = ~np.isnan(levels)
        sizes, *sums = (
            np.add.reduceat(np.where(is_read, x, 0), firsts, axis=1) for x in (1, ages, levels)
        )
        return cls(sums[0] / sizes.clip(1), sums[1] / sizes.clip(1), sizes)

    @classmethod
    def stacked(cls, units: Sequence[Self]) -> Self:
        """Put the units on a first axis, each filled up with empty blocks."""
        padded = ([np.pad(x, [(0, 0), (0, _BLOCKS - x.shape[1])]) for x in unit] for unit in units)
        return cls(*map(np.array, zip(*padded, strict=True)))


def _by_series(coefficients: np.ndarray) -> np.ndarray:
    return coefficients.reshape(*coefficients.shape[:-1], -1, _N_COEFFICIENTS)


def _in_a_row(by_series: np.ndarray) -> np.ndarray:
    return by_series.reshape(*by_series.shape[:-2], -1)


def _block_diagonal(by_series: np.ndarray) -> np.ndarray:
    """Join a matrix for each series, on the third axis from the end, into one for them all."""
    count = by_series.shape[-3]
    joined = by_series[..., None, :] * np.eye(count)[:, None, :, None]
    return joined.reshape(*by_series.shape[:-3], *[count * _N_COEFFICIENTS] * 2)


class _Weighed(NamedTuple):
    """A unit's possible lives, on a grid of the log life left. `log_lives` are free of stress.

    `log_likelihood` is of its readings, and lacks only the law of lives to be the `log_density`.
    `misfit` is the F statistic of the readings under the best life, with its degrees of freedom.
    """

    log_left: np.ndarray
    log_lives: np.ndarray
    log_likelihood: np.ndarray
    log_density: np.ndarray
    misfit: tuple[float, int, int]

    @property
    def is_unlike(self) -> bool:
        return bool(special.fdtrc(*self.misfit[1:], self.misfit[0]) < _FALSE_ALARM)

    def log_quantiles(self) -> np.ndarray:
        density = np.exp(self.log_density - self.log_density.max())
        cdf = integrate.cumulative_trapezoid(density, self.log_left, initial=0)
        return np.interp(special.ndtr(SCORES), cdf / cdf[-1], self.log_left)


@dataclass(frozen=True)
class _Coefficients:
    """Their mean is quadratic in a life's score, by `lean`. They scatter by `covariance`."""

    lean: np.ndarray
    covariance: np.ndarray

    @classmethod
    def fitted(cls, scores: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> Self:
        """Take each unit's score, and the posterior of its coefficients."""
        design, count = hermevander(scores, 2), len(scores)
        lean = np.linalg.solve(design.T @ design + np.diag(_LEAN_PENALTIES), design.T @ means)
        residuals = means - design @ lean
        squares = residuals.T @ residuals + covariances.sum(axis=0)
        sizes = np.maximum(_by_series(squares.diagonal()).mean(axis=1) / count, _LEAST_ERROR**2)
        return cls(lean, (squares + _PRIOR_UNITS * np.kron(np.diag(sizes), _SMOOTH)) / count)

    def mean(self, scores: np.ndarray) -> np.ndarray:
        return hermevander(scores, 2) @ self.lean


def _noise_variance(records: Sequence[np.ndarray]) -> float:
    """Return that of one reading of a series, from the second differences of its records."""
    read = (x[~np.isnan(x)] for x in records)
    each = [np.median(np.diff(x, 2) ** 2) for x in read if len(x) > _BLOCKS]
    return float(np.median(each) / stats.chi2.median(1) / 6) if each else 0.0


class PathTemplate:
    """The template of one `history`. Stress changes lives by these `coefficients`."""

    title = "template"
    # Its intervals follow from a likelihood, so it takes this many held-out units to narrow them.
    units_to_narrow = 32

    def __init__(self, history: FleetHistory, coefficients: Mapping[str, float]) -> None:
        self.history, self.coefficients, records = history, dict(coefficients), history.records
        has_run, log_factors = records.life > 0, self._log_factors(records)
        self._log_lives = np.log(np.where(has_run, records.life, 1.0)) - log_factors
        self._life_law = censored_normal_law(self._log_lives[has_run], records.has_failed[has_run])
        self._units = evenly_sampled([history.has_trend & records.has_failed], _MAX_UNITS)[0]
        lives = records.life[self._units]
        self._rows = np.s_[: 2 + self.count_of_contrasts(history)]
        whole = [records.series[i][self._rows] for i in self._units]
        before = [x[:, x[0] <= life] for x, life in zip(whole, lives, strict=True)]
        by_series = zip(*(record[1:] for record in before), strict=True)
        self._noise = np.array(list(map(_noise_variance, by_series)))[:, None]
        self._fit(_Blocks.stacked(list(map(_Blocks.of, before))), lives)
        self._life_law = self._with_survivors_readings()

    @staticmethod
    def count_of_contrasts(history: FleetHistory) -> int:
        """Return how many series it follows besides the progress."""
        return 0

    def _log_factors(self, records: UnitRecords) -> np.ndarray:
        by_unit = records.stress.rows[records.last_rows].log_factor(self.coefficients)
        return np.broadcast_to(by_unit, records.age.shape)

    def _scores(self, log_lives: np.ndarray) -> np.ndarray:
        """Standardise log lives, within the range of the failed units' own."""
        own = self._log_lives[self._units]
        return (log_lives.clip(own.min(), own.max()) - own.mean()) / (own.std() or 1.0)

    def _precisions(self, counts: np.ndarray) -> np.ndarray:
        return counts / (self._noise + counts.clip(1) * self._wandering)

    def _fit(self, blocks: _Blocks, lives: np.ndarray) -> None:
        basis, n_series = _BASIS(blocks.age / lives[:, None, None]), len(self._noise)
        scores, covariance = (
            self._scores(self._log_lives[self._units]),
            np.kron(np.eye(n_series), _SMOOTH),
        )
        law = _Coefficients(np.zeros((3, len(covariance))), covariance)
        self._wandering = np.full((n_series, 1), 1e-4)
        for _ in range(_ITERATIONS):
            precisions = self._precisions(blocks.size)
            weighted = basis.mT * precisions[..., None, :]
            prior = np.linalg.inv(law.covariance)
            self._covariances = np.linalg.inv(_block_diagonal(weighted @ basis) + prior)
            pulls = _in_a_row(_product(weighted, blocks.level)) + law.mean(scores) @ prior
            self._means = _product(self._covariances, pulls)
            law = _Coefficients.fitted(scores, self._means, self._covariances)

            own = np.einsum(
                "usisj->usij", self._covariances.reshape(-1, *[n_series, _N_COEFFICIENTS] * 2)
            )
            squares = (blocks.level - _product(basis, _by_series(self._means))) ** 2
            squares += np.vecdot(basis @ own, basis) - self._noise / blocks.size.clip(1)
            excess = np.average(squares, axis=(0, 2), weights=precisions**2 + 1e-300)
            self._wandering = np.maximum(excess, _LEAST_ERROR**2)[:, None]

    def _without(self, position: int) -> tuple[_Coefficients, float, float, int]:
        """Return the coefficients' law, that of the log lives, and the count of other failures."""
        kept, (centre, scale) = self._units != position, self._life_law
        scores, count = self._scores(self._log_lives[self._units[kept]]), int(kept.sum())
        law = _Coefficients.fitted(scores, self._means[kept], self._covariances[kept])
        if not kept.all():
            residual = self._log_lives[position] - centre
            centre -= residual / count
            scale = np.sqrt(max(scale**2 * (count + 1) - residual**2, scale**2 / 4) / count)
        # A further unit meets the errors of `lean` too.
        widening = (count + 2) / max(count - 1, 1)
        return _Coefficients(law.lean, widening * law.covariance), centre, scale, count

    def _misfits(
        self, blocks: _Blocks, law: _Coefficients, lives: np.ndarray, log_factor: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return for each life the readings' squared distance, and their log determinant."""
        basis, precisions = _BASIS(blocks.age / lives[:, None, None]), self._precisions(blocks.size)
        means = law.mean(self._scores(np.log(lives) - log_factor))
        residuals = blocks.level - _product(basis, _by_series(means))
        weighted = basis.mT * precisions[:, None]
        posterior = _block_diagonal(weighted @ basis) + np.linalg.inv(law.covariance)
        pulls = _in_a_row(_product(weighted, residuals))
        explained = np.vecdot(pulls, np.linalg.solve(posterior, pulls[..., None])[..., 0])
        distances = np.maximum(np.sum(residuals**2 * precisions, axis=(1, 2)) - explained, 0.0)
        return distances, np.linalg.slogdet(posterior).logabsdet

    def _weighed(self, blocks: _Blocks, age: float, position: int, log_factor: float) -> _Weighed:
        """Weigh the lives that a unit may have, on a grid that is fine where they are likely."""
        law, centre, scale, count = self._without(position)
        size, typical = int(np.count_nonzero(blocks.size)), np.exp(centre + log_factor)

        def on(log_left: np.ndarray) -> _Weighed:
            # Few failures leave the scatter in doubt, so both laws are Student's t.
            lives = age + np.exp(log_left)
            distances, determinants = self._misfits(blocks, law, lives, log_factor)
            of_readings = (count + size) * np.log1p(distances / count) + determinants
            log_lives = np.log(lives) - log_factor
            of_life = (count + 1) * np.log1p(((log_lives - centre) / scale) ** 2 / count)
            likelihood = log_left - np.log(lives) - of_readings / 2
            misfit = distances.min() / size, size, min(count, _FREEDOM_OF_CHECK)
            return _Weighed(log_left, log_lives, likelihood, likelihood - of_life / 2, misfit)

        longest = np.log(max(typical, age)) + max(_FURTHEST_SCORE * scale, 0.5)
        shortest = np.log(_SHORTEST_SHARE * max(age, typical * np.exp(-_FURTHEST_SCORE * scale)))
        coarse = on(np.linspace(shortest, longest, _COARSE))
        near = np.flatnonzero(coarse.log_density > coarse.log_density.max() - _DEPTH)
        low, high = coarse.log_left[[max(near[0] - 1, 0), min(near[-1] + 1, _COARSE - 1)]]
        return on(np.sort(np.append(coarse.log_left, np.linspace(low, high, _FINE))))

    def _each_weighed(self, records: UnitRecords, units: np.ndarray) -> list[_Weighed]:
        asked = records.age, records.positions, self._log_factors(records)
        return [
            self._weighed(_Blocks.of(records.series[i][self._rows]), *(x[i] for x in asked))
            for i in units
        ]

    def _with_survivors_readings(self) -> tuple[float, float]:
        """Fit the law of the log lives again, with what the survivors' readings say of theirs.

        Ages alone would take a unit that was withdrawn because it was worn for one in good health.
        """
        records, (centre, scale) = self.history.records, self._life_law
        units, counts = evenly_sampled([self.history.has_trend & ~records.has_failed], _MAX_UNITS)
        if not len(units):
            return centre, scale
        weighed, seen = (
            self._each_weighed(records, units),
            self._log_lives[records.has_failed & (records.life > 0)],
        )
        grids, lives, likelihoods = map(np.array, zip(*(x[:3] for x in weighed), strict=True))
        likelihoods += np.log(np.maximum(np.gradient(grids, axis=1), 1e-300))
        total, variance, counts = len(seen) + counts.sum(), scale**2, counts[:, None]
        # The scale so far allows for the error of the centre, and counts for a few units.
        for _ in range(_ITERATIONS):
            weights = counts * special.softmax(
                likelihoods - (lives - centre) ** 2 / variance / 2, 1
            )
            centre = (seen.sum() + np.sum(weights * lives)) / total
            squares = np.sum((seen - centre) ** 2) + np.sum(weights * (lives - centre) ** 2)
            variance = (squares + _UNITS_OF_SCALE * scale**2) / (total + _UNITS_OF_SCALE - 1)
        return centre, np.sqrt(variance)

    def of_new_unit(self) -> np.ndarray:
        (centre, scale), freedom = self._life_law, len(self._units)
        return centre + scale * special.stdtrit(freedom, special.ndtr(SCORES))[None]

    def predict(self, records: UnitRecords) -> Prediction:
        weighed = self._each_weighed(records, np.arange(len(records.age)))
        log_lives = np.array([x.log_quantiles() for x in weighed])
        return Prediction(log_lives, {_UNLIKE: np.array([x.is_unlike for x in weighed])})


class JointTemplate(PathTemplate):
    """The template of a blend's index and its contrasts."""

    title = "joint template"

    @staticmethod
    def count_of_contrasts(history: FleetHistory) -> int:
        """Follow as many as leave a failed unit for each coefficient, to learn their covariance."""
        records = history.records
        failed = (records.series[i] for i in np.flatnonzero(history.has_trend & records.has_failed))
        n_read = sum(np.isfinite(series[2:]).any() for series in failed)
        return int(np.clip(n_read // _N_COEFFICIENTS - 1, 0, history.n_contrasts))
