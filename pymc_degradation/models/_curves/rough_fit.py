"""Quick fits of a curve, by least squares.

That of a user's own curve gives its default priors. That with effects of units linearises the curve
(Lindstrom and Bates 1990), and only sets the coordinates in which the model is sampled. Its
parameters are on their normal scales.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymc.distributions.distribution import support_point
from scipy import optimize, sparse
from scipy.linalg import block_diag

from pymc_degradation._base.exceptions import DataError
from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.parts._internal import NORMAL_NOISE, CurveDynamics, Noise, OwnCurve
from pymc_degradation.priors._internal import DefaultPrior, Priors
from pymc_degradation.stress._internal import Design

# From the shared parameters, and the units' own by unit, to the centre of each reading.
type Centres = Callable[[np.ndarray, np.ndarray], np.ndarray]

_MAX_ITERATIONS = 60
_MAX_STEP_HALVINGS = 12
_CONVERGENCE_TOLERANCE = 1e-3
# A user's curve is evaluated at this many random values of its parameters.
_RANDOM_POINTS = 2000
# Least squares then starts from this many of the best.
_STARTING_POINTS = 5
_MAX_ROWS = 400
_SAY_OF_BOUND = 0.01


class Rows(NamedTuple):
    """Readings in the user's units, with the design of their stresses."""

    times: np.ndarray
    levels: np.ndarray
    design: Design
    unit: np.ndarray
    n_units: int
    # As in `Specimens`.
    sides: np.ndarray
    noise: Noise = NORMAL_NOISE

    def weights(self, errors: np.ndarray) -> np.ndarray:
        """Take errors in units of sigma. A bound that the curve keeps to says little."""
        return self.noise.weights(errors) * np.where(self.sides * errors < 0, _SAY_OF_BOUND, 1.0)


def _best_point(
    errors: Callable[[np.ndarray], np.ndarray], hints: list[float | None]
) -> np.ndarray:
    """Minimise the squared `errors`, which takes points in rows, from points of every size."""
    rng, shape = np.random.default_rng(0), (_RANDOM_POINTS, len(hints))
    points = rng.choice([-1, 1], shape) * 10 ** rng.triangular(-7, 0.5, 4, shape)
    for column, hint in zip(points.T, hints, strict=True):
        if hint is not None:
            column[:] = hint
    points = np.unique(points, axis=0)
    best = points[np.argsort((errors(points) ** 2).sum(axis=1))[:_STARTING_POINTS]]
    fits = [
        optimize.least_squares(lambda x: errors(x[None])[0], point, x_scale="jac", max_nfev=100)
        for point in best
    ]
    return min(fits, key=lambda fit: fit.cost).x


def _typical(prior: float | Tensor) -> float:
    return prior if isinstance(prior, float) else float(numpy_function([], support_point(prior))())


def rough_values(
    dynamics: CurveDynamics, priors: Priors, rows: Rows
) -> dict[str, tuple[float, float]]:
    """Fit one curve to all the readings. A step of a parameter moves it by their own spread."""
    curve, kept = dynamics.curve, slice(None, None, 1 + len(rows.times) // _MAX_ROWS)
    assert isinstance(curve, OwnCurve)
    times, scaled = rows.times[kept], dynamics.to_noise_scale(curve.sign * rows.levels[kept])
    # A point has the curve's parameters, and then the stress coefficients.
    design, count = rows.design[kept], len(curve.names)
    names = [*curve.names, *design.names]
    size = scaled.std() or 1.0
    known = {n: priors.get(n, priors.get(f"{n}_loc")) for n in names}
    hints = (
        dict.fromkeys(design.names, 0.0)
        | curve.formula.guesses
        | {n: _typical(x) for n, x in known.items() if not isinstance(x, DefaultPrior | None)}
    )
    is_fixed = np.array([isinstance(x, float) for x in known.values()])
    fixed = np.array([hints.get(name, 0.0) for name in names])

    def errors(points: np.ndarray) -> np.ndarray:
        own = dynamics.unit_parameters(dict(zip(names, points.T[..., None], strict=True)), design)
        return (dynamics.centre(times, *own) - scaled) / size

    with np.errstate(all="ignore"):
        point = _best_point(
            lambda x: np.nan_to_num(errors(np.where(is_fixed, fixed, x)), nan=1e6).clip(-1e6, 1e6),
            [hints.get(name) for name in names],
        )
        point = np.where(is_fixed, fixed, point)
        steps = 1e-6 * np.where(point == 0, 1e-3, np.abs(point))
        changes = errors(point + np.diag(steps)) - errors(point[None])
        widths = (steps / np.sqrt(np.mean(changes**2, axis=1)))[:count]
    if not np.isfinite(widths).all():
        raise DataError(
            f"No values of {list(curve.names)} were found at which path follows the data and "
            "depends on them all. Give rough ones as the defaults of its arguments."
        )
    return dict(zip(curve.names, zip(point[:count], widths, strict=True), strict=True))


class RoughFit(NamedTuple):
    """`point` has the shared parameters and then the population's means, with their `covariance`.

    `following` says by unit how its `effects` move with the shared ones.
    """

    point: np.ndarray
    effects: np.ndarray
    population: np.ndarray
    sigma: float
    covariance: np.ndarray
    following: np.ndarray
    # How much each reading counts, which is little for a wild one under heavy-tailed noise.
    weights: np.ndarray


@dataclass(frozen=True)
class LinearisedModel:
    """`centre` and `width` are those of a weak prior on the point. Units differ within `spread`."""

    centres: Centres
    readings: np.ndarray
    unit: np.ndarray
    n_units: int
    centre: np.ndarray
    width: np.ndarray
    spread: np.ndarray
    # From the readings' errors in units of sigma to their weights.
    weigh: Callable[[np.ndarray], np.ndarray]

    @property
    def _n_shared(self) -> int:
        return len(self.centre) - len(self.spread)

    def _errors(self, point: np.ndarray, effects: np.ndarray) -> np.ndarray:
        return self.readings - self.centres(point[: self._n_shared], effects)

    def _cost(self, fit: RoughFit) -> float:
        apart = fit.effects - fit.point[self._n_shared :]
        terms = (
            fit.weights @ (self._errors(fit.point, fit.effects) / fit.sigma) ** 2,
            np.sum(apart @ np.linalg.inv(fit.population) * apart),
            np.sum(((fit.point - self.centre) / self.width) ** 2),
        )
        return float(np.nan_to_num(sum(terms), nan=np.inf))

    def _jacobian(self, fit: RoughFit, errors: np.ndarray) -> np.ndarray:
        """Differentiate each reading's centre in the shared parameters, and then in its effects."""
        m, columns = self._n_shared, []
        for step in 1e-7 * np.diag(self.width):
            moved = self._errors(fit.point + step, fit.effects + step[m:])
            columns.append((errors - moved) / step.sum())
        return np.nan_to_num(np.reshape(columns, (-1, len(errors))).T, posinf=0.0, neginf=0.0)

    def _by_unit(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Sum the outer products of each unit's rows."""
        n, shape = len(self.unit), (left.shape[1], right.shape[1])
        member = sparse.csr_array((np.ones(n), (self.unit, np.arange(n))), (self.n_units, n))
        products = (left[:, :, None] * right[:, None, :]).reshape(n, np.prod(shape))
        return (member @ products).reshape(self.n_units, *shape)

    def _step(self, fit: RoughFit) -> tuple[RoughFit, float]:
        """Take one of Gauss and Newton's steps, and one of EM for the variances; say the gain."""
        m, errors = self._n_shared, self._errors(fit.point, fit.effects)
        scales = fit.sigma / np.sqrt(fit.weights)
        shared, effects = np.hsplit(self._jacobian(fit, errors) / scales[:, None], [m])
        errors, tightness = errors / scales, np.linalg.inv(fit.population)
        pulls, seen = (fit.effects - fit.point[m:]) @ tightness, self._by_unit(effects, effects)
        variance = np.linalg.inv(seen + tightness)
        cross = np.dstack([self._by_unit(effects, shared), -np.broadcast_to(tightness, seen.shape)])
        effects_gradient = self._by_unit(effects, errors[:, None])[..., 0] - pulls
        following = -variance @ cross

        precision = block_diag(shared.T @ shared, self.n_units * tightness)
        precision += np.diag(self.width**-2.0) + (cross.mT @ following).sum(axis=0)
        gradient = (
            np.append(errors @ shared, pulls.sum(axis=0))
            - (fit.point - self.centre) / self.width**2
        )
        scale = np.outer(self.width, self.width)
        values, vectors = np.linalg.eigh(precision * scale)
        covariance = scale * ((vectors / values.clip(1, 1e14)) @ vectors.T)
        change = covariance @ (gradient + np.einsum("uij,ui->j", following, effects_gradient))
        effects_change = np.einsum("uij,uj->ui", variance, effects_gradient) + following @ change

        before, gain = self._cost(fit), 0.0
        for share in 0.5 ** np.arange(_MAX_STEP_HALVINGS):
            moved = fit._replace(
                point=fit.point + share * change, effects=fit.effects + share * effects_change
            )
            if (cost := self._cost(moved)) < before:
                fit, gain = moved, before - cost
                break
        apart = fit.effects - fit.point[m:]
        errors = self._errors(fit.point, fit.effects)
        squares = fit.weights @ errors**2
        scatter = apart.T @ apart + variance.sum(axis=0) + np.diag(self.spread / 100) ** 2
        sigma = np.sqrt((squares + fit.sigma**2 * np.sum(seen * variance)) / len(errors))
        sigma = max(sigma, 1e-6 * self.readings.std(), 1e-100)
        better = fit._replace(
            population=scatter / self.n_units,
            sigma=sigma,
            covariance=covariance,
            following=following[..., :m],
            weights=self.weigh(errors / sigma),
        )
        return better, gain + abs(np.log(sigma / fit.sigma))

    def fit(self, point: np.ndarray) -> RoughFit:
        """Maximise from a `point` at which every reading has a finite centre."""
        effects = np.tile(point[self._n_shared :], (self.n_units, 1))
        sigma = self.readings.std() or 1.0
        unknown, weights = np.empty(0), np.ones(len(self.readings))
        fit = RoughFit(point, effects, np.diag(self.spread**2), sigma, unknown, unknown, weights)
        with np.errstate(all="ignore"):
            for _ in range(_MAX_ITERATIONS):
                fit, gain = self._step(fit)
                if gain < _CONVERGENCE_TOLERANCE:
                    break
        return fit
