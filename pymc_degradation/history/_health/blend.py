"""The weights under which several measures best tell how far a unit has come towards failure.

Let m be the measures' mean change over a life, N the covariance of their noise, and E that of
their levels at failure. The weights are in proportion to (N + E)^-1 m. With N alone they would give
the smoothest index, on which units may fail at very different levels.

Units may also differ in the mix of their wear, which one index cannot show. The contrasts are the
principal components of their changes over a life, among the blends whose noise is independent of
the index's.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from scipy import linalg, stats

from pymc_degradation._base.arguments import Record
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import ends_of
from pymc_degradation.history._health.conditions import starting_levels

# A measure is useless if chance would give its mean change more often than this.
_BY_CHANCE = 0.01
# Its noise counts for this many units in the spread of that change, which few units cannot tell.
_PRIOR_UNITS = 2
# Noise is measured over this share of a record, so that errors which last for a while count too.
_NOISE_LAG = 0.02
# The last level comes from a line through this share of the record, within these limits.
_LATE_SHARE = 0.1
_FEWEST_LATE, _MOST_LATE = 2, 20
# The way from there to a later failure comes from the slope over this share.
_SLOPE_SHARE = 0.25
# No measure counts as more precise than this share of its change.
_LEAST_ERROR = 1e-4
# No unit counts as further from the median one than this many robust deviations.
_FURTHEST = 4.0
# A contrast must change over a life by this many deviations of its noise.
_LEAST_CONTRAST = 3.0
_MOST_CONTRASTS = 2


def _line(ages: np.ndarray, levels: np.ndarray) -> tuple[float, float]:
    """Return the level of the least-squares line at the last age, and its slope."""
    centred = ages - ages.mean()
    slope = centred @ levels / (centred @ centred) if np.ptp(ages) else 0.0
    return levels.mean() + slope * centred[-1], slope


def _level_at_end(ages: np.ndarray, levels: np.ndarray, end: float) -> float:
    ages, levels = ages[~np.isnan(levels)], levels[~np.isnan(levels)]
    if not len(ages) or not np.ptp(ages):
        return np.nan
    late = np.s_[-int(np.clip(_LATE_SHARE * len(ages), _FEWEST_LATE, _MOST_LATE)) :]
    recent = np.s_[-max(int(_SLOPE_SHARE * len(ages)), _FEWEST_LATE) :]
    slope = _line(ages[recent], levels[recent])[1]
    return _line(ages[late], levels[late])[0] + slope * (end - ages[-1])


def _steps(levels: np.ndarray) -> np.ndarray:
    """Return the change to each reading from one a little earlier, or NaN."""
    steps = np.full(len(levels), np.nan)
    read = np.flatnonzero(~np.isnan(levels))
    lag = max(int(_NOISE_LAG * len(read)), 1)
    steps[read[lag:]] = levels[read[lag:]] - levels[read[:-lag]]
    return steps


def _second_moments(rows: np.ndarray) -> np.ndarray:
    """Return the mean products of the columns. A missing cell only weakens a correlation."""
    counts, known = np.maximum(np.isfinite(rows).sum(axis=0), 1), np.nan_to_num(rows)
    return known.T @ known / np.sqrt(np.outer(counts, counts))


def _mean(rows: np.ndarray) -> np.ndarray:
    return np.nansum(rows, axis=0) / np.maximum(np.isfinite(rows).sum(axis=0), 1)


def _winsorised(levels: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Pull in a unit that lies far from the others, so that one bad record spoils no measure."""
    table = pd.DataFrame(levels)
    spread = (table - table.median()).abs().median() / stats.norm.ppf(0.75)
    reach = _FURTHEST * np.sqrt(spread**2 + noise.diagonal())
    return table.clip(table.median() - reach, table.median() + reach, axis=1).to_numpy()


@dataclass(frozen=True)
class UnitSummaries:
    """Each unit's levels at its `starts` and `ends`, and the covariance of all their `noise`."""

    starts: np.ndarray
    ends: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, paths: Paths, levels: np.ndarray) -> Self:
        cuts = np.flatnonzero(np.diff(paths.unit_index)) + 1
        records = list(zip(np.split(paths.time, cuts), np.split(levels, cuts), strict=True))
        ends = [
            [_level_at_end(ages, column, end) for column in own.T]
            for (ages, own), end in zip(records, ends_of(paths).age, strict=True)
        ]
        steps = np.vstack([np.transpose(list(map(_steps, own.T))) for _, own in records])
        noise = _second_moments(steps - _mean(steps)) / 2
        return cls(starting_levels(paths, levels), np.array(ends), noise)


@dataclass(frozen=True)
class Blend:
    """By measure: the mean `start` and `change` of a life, and whether it `is_used`.

    `scatter` is N + E. The index is 0 at the mean start, and 1 at the mean failure.
    """

    start: np.ndarray
    change: np.ndarray
    scatter: np.ndarray
    is_used: np.ndarray
    # Whether any measure changed beyond chance. If none did, the best is used all the same.
    has_signal: bool

    @classmethod
    def fitted(cls, summaries: UnitSummaries, units: np.ndarray) -> Self:
        """Learn from the whole lives of these `units`."""
        noise = summaries.noise
        ends, starts = (_winsorised(x[units], noise) for x in (summaries.ends, summaries.starts))
        changes = ends - starts
        change, counts = _mean(changes), np.isfinite(changes).sum(axis=0)
        squares = np.nansum((changes - change) ** 2, axis=0) + _PRIOR_UNITS * 2 * noise.diagonal()
        freedom = counts - 1 + _PRIOR_UNITS
        scores = np.abs(change) * np.sqrt(counts * freedom / np.maximum(squares, 1e-300))
        has_changed = 2 * stats.t.sf(scores, freedom) < _BY_CHANCE
        is_used = has_changed if has_changed.any() else np.arange(len(scores)) == scores.argmax()

        # Few units give many measures chance correlations, so those are shrunk towards 0.
        at_failure = _second_moments(ends - _mean(ends))
        shrinkage = is_used.sum() / (is_used.sum() + len(units))
        at_failure *= 1 - shrinkage * (1 - np.eye(len(change)))
        scatter = noise + at_failure + np.diag((_LEAST_ERROR * change) ** 2)
        return cls(_mean(ends) - change, change, scatter, is_used, bool(has_changed.any()))

    @property
    def signal_to_noise(self) -> np.ndarray:
        """Each measure's change over its scatter, were it used alone."""
        return np.abs(self.change) / np.sqrt(np.maximum(self.scatter.diagonal(), 1e-300))

    def weights(self, is_read: np.ndarray | bool = True) -> tuple[np.ndarray, float]:
        """Return those of a row that has only some of the measures, and its index's variance."""
        used, weights = self.is_used & is_read & (self.change != 0), np.zeros(len(self.change))
        if not used.any():
            return weights, np.inf
        change = self.change[used]
        # On the scale of each measure's change, the matrix is well conditioned.
        shares = np.linalg.solve(
            self.scatter[np.ix_(used, used)] / np.outer(change, change), np.ones(len(change))
        )
        weights[used] = shares / shares.sum() / change
        return weights, float(1 / shares.sum())

    def index(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's index from the measures that it has, and the variance of that."""
        is_read = ~np.isnan(levels) & self.is_used
        packed = np.packbits(is_read, axis=1)
        keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
        _, firsts, pattern = np.unique(keys, return_index=True, return_inverse=True)
        weights, variances = map(np.array, zip(*map(self.weights, is_read[firsts]), strict=True))
        return np.vecdot(np.nan_to_num(levels - self.start), weights[pattern]), variances[pattern]

    def contrasts(self, summaries: UnitSummaries, units: np.ndarray) -> np.ndarray:
        """Return their weights, by used measure and contrast. Each changes by about 1 in a life."""
        used = self.is_used
        noise = (summaries.noise + np.diag((_LEAST_ERROR * self.change) ** 2))[np.ix_(used, used)]
        # On the scale of each measure's noise, the matrices are well conditioned.
        scale = np.sqrt(np.maximum(noise.diagonal(), 1e-300))
        noise = noise / np.outer(scale, scale) + _LEAST_ERROR**2 * np.eye(len(scale))
        independent = linalg.null_space((noise @ (self.weights()[0][used] * scale))[None])
        changes = _winsorised((summaries.ends - summaries.starts)[units], summaries.noise)
        signal, noise = (
            independent.T @ x @ independent
            for x in (_second_moments(changes[:, used] / scale), noise)
        )
        squares, directions = linalg.eigh(signal, noise)
        kept = np.flatnonzero(squares > _LEAST_CONTRAST**2)[::-1][:_MOST_CONTRASTS]
        return independent @ directions[:, kept] / np.sqrt(squares[kept]) / scale[:, None]

    def record(self) -> Record:
        return {name: np.asarray(x).tolist() for name, x in vars(self).items()}

    @classmethod
    def of(cls, record: Record) -> Self:
        arrays = {name: np.array(x) for name, x in record.items() if name != "has_signal"}
        return cls(has_signal=record["has_signal"], **arrays)
