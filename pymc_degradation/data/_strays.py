"""Find the readings that are out of line with their neighbours.

A wrong reading upsets the step to it, and the step from it the other way, where a real jump upsets
only one. A unit's first and last readings have one step each, so there the two look alike.
Steps are measured against the scatter of the sound ones, since a fit that takes wild readings at
their word has learnt too wide a scatter.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from scipy import stats

# The chance that a sound table has a stray between two readings, and again at an end of a record.
_FALSE_ALARM = 0.003
# Fewer steps than this cannot show what is usual among them.
FEWEST_STEPS = 8
# The smaller of the two steps about a stray undoes at least this share of the larger.
_LEAST_UNDONE = 0.4
# So many wrong readings in a row can be told from a change that is real.
_LONGEST_BURST = 2
_MOST_ROUNDS = 4
# Without a model, a step is expected at the median rate of so many about it.
_NEARBY_STEPS = 5
# A bend may put that off by about this share.
_ERROR_OF_RATE = 0.3


class Steps(NamedTuple):
    """For the step to each reading: its growth less that expected, and two of its cumulants.

    A step with a NaN says nothing, and breaks the record in two.
    """

    surprise: np.ndarray
    variance: np.ndarray
    third_cumulant: np.ndarray


class Scatter(NamedTuple):
    """That of `n_steps` sound steps in their own deviations, and how successive ones correlate."""

    size: float
    correlation: float
    n_steps: int


class Strays(NamedTuple):
    """The positions of some readings in their `Paths`, and how far each lies beyond the expected.

    Those that are not `is_enclosed` are at an end of a record. `share` is their part in the squares
    of all the steps. The `scatter` is None if there were too few steps to tell.
    """

    rows: np.ndarray
    excess: np.ndarray
    is_enclosed: np.ndarray
    share: float
    scatter: Scatter | None


@dataclass(frozen=True)
class _Points:
    """Readings, with the `Steps` summed from the start of each unbroken `record`."""

    record: np.ndarray
    row: np.ndarray
    sums: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, steps: Steps) -> Self:
        begins = ~np.isfinite(steps).all(axis=0)
        terms, record = pd.DataFrame(np.where(begins, 0.0, steps).T), begins.cumsum()
        return cls(record, rows, terms.groupby(record).cumsum().to_numpy().T)

    def steps_among(
        self, kept: np.ndarray, correlation: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the score and the skewness of each step, with NaN around each record."""
        surprise, variance, third = np.diff(self.sums[:, kept], prepend=np.nan, append=np.nan)
        variance[1:-1][np.diff(self.record[kept]) != 0] = np.nan
        # The errors of the readings that a step passes over cancel.
        variance[1:-1] *= 1 + 2 * correlation * (1 - 1 / np.diff(kept))
        with np.errstate(divide="ignore", invalid="ignore"):
            return surprise / np.sqrt(variance), third / variance**1.5

    def excess(self, is_stray: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Set each stray against its sound neighbours, and say whether it has one on each side."""
        sound = pd.DataFrame(np.where(is_stray, np.nan, self.sums[:2]).T).groupby(self.record)
        (low, begin), (high, end) = (x.to_numpy().T for x in (sound.ffill(), sound.bfill()))
        with np.errstate(divide="ignore", invalid="ignore"):
            between = low + (high - low) * (self.sums[1] - begin) / (end - begin)
        expected = np.where(np.isnan(between), np.where(np.isnan(low), high, low), between)
        return self.sums[0] - expected, ~np.isnan(low + high)


def _limit(scatter: Scatter, tries: int) -> float:
    """Return the score that none of so many tries should pass on either side."""
    return float(stats.t.isf(_FALSE_ALARM / (2 * max(tries, 1)), scatter.n_steps - 1))


def _bursts(scores: np.ndarray, length: int, scatter: Scatter) -> np.ndarray:
    """Say which readings belong to so many in a row that leave the path and come back to it."""
    if len(scores) <= length:
        return np.zeros(len(scores) - 1, bool)
    into, out_of = scores[:-length], scores[length:]
    smaller, larger = np.minimum(abs(into), abs(out_of)), np.maximum(abs(into), abs(out_of))
    spread = scatter.size * np.sqrt(2 - 2 * scatter.correlation * (length == 1))
    begins = (into * out_of < 0) & (smaller >= _LEAST_UNDONE * larger)
    begins &= abs(into - out_of) > spread * _limit(scatter, _LONGEST_BURST * len(scores))
    for inner in range(1, length):
        begins &= abs(scores[inner : inner + len(begins)]) < smaller
    # A sound reading between two wrong ones looks wrong too, so the earliest goes first.
    begins[1:] &= ~begins[:-1]
    return np.convolve(begins, np.ones(length)) > 0


def _ends(scores: np.ndarray, skewness: np.ndarray, scatter: Scatter) -> np.ndarray:
    """Say which first and last readings are out of line. Of only two, the later is blamed."""
    is_gap = np.isnan(scores)
    is_first, is_last = is_gap[:-1] & ~is_gap[1:], ~is_gap[:-1] & is_gap[1:]
    limit = _limit(scatter, 2 * int(is_last.sum()))
    is_far = abs(scores) > limit * scatter.size
    # A path that grows by jumps has a long tail of steps forwards.
    ahead = np.flatnonzero(is_far & (scores > 0))
    chances = stats.pearson3.sf(scores[ahead] / scatter.size, skewness[ahead])
    is_far[ahead] = chances < stats.norm.sf(limit)
    return (is_last & is_far[:-1]) | (is_first & ~np.roll(is_last, -1) & is_far[1:])


def _marked(points: _Points, scatter: Scatter) -> np.ndarray:
    is_stray = np.zeros(len(points.row), bool)
    for length in range(1, _LONGEST_BURST + 1):
        for _ in range(_MOST_ROUNDS):
            kept = np.flatnonzero(~is_stray)
            scores = points.steps_among(kept, scatter.correlation)[0]
            if not (found := _bursts(scores, length, scatter)).any():
                break
            is_stray[kept[found]] = True
    kept = np.flatnonzero(~is_stray)
    scores, skewness = points.steps_among(kept, scatter.correlation)
    is_stray[kept] = _ends(scores, skewness, scatter) & (points.row[kept] >= 0)
    return is_stray


def _scatter_without(scores: np.ndarray, is_stray: np.ndarray) -> Scatter:
    sound = np.where(np.convolve(is_stray, [1, 1]) > 0, np.nan, scores)
    count, square = np.isfinite(sound).sum(), np.nanmean(sound**2)
    correlation = np.nansum(sound[1:] * sound[:-1]) / (count * square)
    return Scatter(float(np.sqrt(square)), float(np.clip(correlation, -0.5, 0)), int(count))


def find_strays(rows: np.ndarray, steps: Steps, scatter: Scatter | None = None) -> Strays:
    """Judge by the `scatter` of another table, or else by that of these readings.

    `rows` has their positions in the table, and -1 for a start that is known and cannot be stray.
    """
    points = _Points.of(rows, steps)
    is_stray = np.zeros(len(points.row), bool)
    scores = points.steps_among(np.flatnonzero(~is_stray))[0]
    sizes = np.abs(scores[np.isfinite(scores)])
    if scatter is None and np.count_nonzero(sizes) >= FEWEST_STEPS:
        scatter = Scatter(np.median(sizes[sizes > 0]) / stats.norm.ppf(0.75), 0.0, len(sizes))
        for _ in range(2):
            is_stray = _marked(points, scatter)
            if np.nansum(np.abs(scores) * (np.convolve(is_stray, [1, 1]) == 0)) > 0:
                scatter = _scatter_without(scores, is_stray)
    if scatter is not None:
        is_stray = _marked(points, scatter)
    excess, is_enclosed = points.excess(is_stray)
    upset = np.nansum(scores[np.convolve(is_stray, [1, 1]) > 0] ** 2)
    share = float(upset / (sizes @ sizes)) if upset else 0.0
    return Strays(points.row[is_stray], excess[is_stray], is_enclosed[is_stray], share, scatter)


def rough_steps(record: np.ndarray, time: np.ndarray, level: np.ndarray) -> Steps:
    """Expect each record to go on as it does nearby, which needs no model.

    `record` has a number for each reading, and those rise.
    """
    is_step = np.diff(record, prepend=-1) == 0
    durations, growth = (np.where(is_step, np.diff(x, prepend=0), np.nan) for x in (time, level))
    if not (durations > 0).any():
        return Steps(growth, np.ones(len(growth)), np.zeros(len(growth)))
    rates = pd.Series(growth / np.where(durations > 0, durations, np.nan))
    nearby = rates.groupby(record).rolling(_NEARBY_STEPS, 3, center=True).median()
    # A unit's own rate is noisy, so it counts half, and the fleet's makes up the rest.
    rate = (nearby.fillna(rates.median()).to_numpy() + rates.median()) / 2
    surprise = growth - rate * durations
    sizes = np.abs(surprise[is_step])
    typical = np.median(sizes) / stats.norm.ppf(0.75) or sizes.mean() or 1.0
    # Noise does not shrink with the step, so short steps count as typical ones.
    length = np.maximum(durations / np.median(durations[durations > 0]), 1)
    variance = typical**2 * length + (_ERROR_OF_RATE * rate * durations) ** 2
    return Steps(surprise, variance, np.zeros(len(growth)))


def enclosed_strays(
    record: np.ndarray, time: np.ndarray, level: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of the strays between two sound readings, and the levels expected there."""
    strays = find_strays(np.arange(len(level)), rough_steps(record, time, level))
    places = strays.rows[strays.is_enclosed]
    return places, level[places] - strays.excess[strays.is_enclosed]
