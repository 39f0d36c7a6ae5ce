"""Choose the readings to keep, and let each stand for a block of its neighbours.

The mean of a block is the level at its mean time only as far as the path is straight there. So a
block is kept short enough for the path to wander less than the noise of that mean. Where the path
is rough beside the noise, that leaves single readings, and those between them add little.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymc_degradation.data._condensing.record import Record

# A longer block at an end must agree with every shorter one to so many standard errors.
_AGREEMENT = 4.0
# A Brownian path's own share in the variance of a line's end, for each unit of time that it spans.
_WANDERING_AT_END = 2 / 15
# A smooth bend passes for roughness about a line. It shifts the means of n blocks less than this
# share of that roughness would, divided by n^2.
_SHARE_OF_BEND = 0.5
# The length of an interval and what counts as a gap depend on each other, and settle by turns.
_ROUNDS = 30


def _is_end(record: Record) -> np.ndarray:
    """Say which readings are the first of a unit or the last of a run."""
    return (np.arange(len(record)) == record.first) | (np.diff(record.run, append=-1) != 0)


def _progress(record: Record, n_intervals: np.ndarray) -> np.ndarray:
    """Return how many intervals have passed at each reading, if each unit has `n_intervals`.

    The intervals are equally long, but a gap in the record takes up only one of them.
    """
    _, unit = np.unique(record.unit, return_inverse=True)
    shortened = durations = np.zeros(len(record))
    durations[record.stepped_to] = record.steps(record.time)
    for _ in range(_ROUNDS):
        length = (np.bincount(unit, shortened) / n_intervals)[unit]
        shortened = np.minimum(durations, length)
    length = (np.bincount(unit, shortened) / n_intervals)[unit]
    return np.divide(shortened, length, out=np.zeros(len(record)), where=length > 0).cumsum()


def kept_positions(record: Record, per_unit: int) -> np.ndarray:
    """Return those of the ends, and of readings between them that are evenly spaced in time."""
    is_kept = _is_end(record)
    firsts = np.unique(record.first)
    spare = np.maximum(per_unit - np.add.reduceat(is_kept.astype(int), firsts), 0)
    progress = _progress(record, spare + 1)
    for first, last, count in zip(firsts, record.last[firsts], spare, strict=True):
        own = progress[first : last + 1]
        wanted = np.linspace(own[0], own[-1], count + 2)[1:-1]
        is_kept[np.interp(wanted, own, np.arange(first, last + 1)).round().astype(int)] = True
    return np.flatnonzero(is_kept)


def _roughness(squares: np.ndarray, by_noise: np.ndarray, durations: np.ndarray) -> float:
    """Take the steps between the means of adjoining blocks, which have 2/3 of a step's variance."""
    return 1.5 * max(np.sum(squares - by_noise), 0.0) / durations.sum()


def _roughness_about_line(means: Record, sigma: float) -> float:
    durations, variance = means.steps(means.time), 1 / means.weight
    by_noise = variance[means.stepped_to] + variance[means.stepped_to - 1]
    squares = (means.detrended_steps() / sigma) ** 2
    return _roughness(squares, by_noise, durations) if durations.any() else 0.0


def _roughness_about_curve(means: Record, sigma: float) -> float:
    """Set each step against the mean rate of its two neighbours, which a smooth bend passes."""
    fours = np.flatnonzero(np.arange(len(means)) - means.first >= 3) + np.arange(-3, 1)[:, None]
    fours = fours[:, np.diff(means.time[fours], axis=0).all(axis=0)]
    if not fours.size:
        return np.inf
    before, duration, after = np.diff(means.time[fours], axis=0)
    left, right = duration / (2 * before), duration / (2 * after)
    factors = np.array([left, -1 - left, 1 + right, -right])
    squares = ((factors * means.level[fours]).sum(axis=0) / sigma) ** 2
    return _roughness(squares, (factors**2 / means.weight[fours]).sum(axis=0), duration)


@dataclass(frozen=True)
class _Blocks:
    """The readings about each of the positions `kept`, as far as some reach in positions."""

    record: Record
    kept: np.ndarray

    @cached_property
    def owner(self) -> np.ndarray:
        """For each reading, which of the kept ones in its run is nearest in time."""
        run, time = self.record.run, self.record.time
        following = np.searchsorted(self.kept, np.arange(len(self.record)))
        before, after = self.kept[following - 1], self.kept[following]
        is_nearer = time - time[before] < time[after] - time
        return following - (is_nearer & (following > 0) & (run[before] == run))

    @cached_property
    def distance(self) -> np.ndarray:
        return np.abs(np.arange(len(self.record)) - self.kept[self.owner])

    def _moments(self, reach: int) -> tuple[np.ndarray, ...]:
        """Return each block's weight; its means of t, t^2, y and t y; and the time that it spans.

        Here t and y count from the kept reading's time and level.
        """
        inside = self.distance <= reach
        record, owner = self.record[inside], self.owner[inside]
        t = record.time - self.record.time[self.kept][owner]
        y = record.level - self.record.level[self.kept][owner]
        weight = np.bincount(owner, record.weight)
        means = (np.bincount(owner, record.weight * x) / weight for x in (t, t * t, y, t * y))
        firsts = np.flatnonzero(np.diff(owner, prepend=-1))
        return weight, *means, np.maximum.reduceat(t, firsts) - t[firsts]

    @property
    def _reaches(self) -> np.ndarray:
        furthest = max(self.distance.max(), 1)
        return np.unique(np.geomspace(1, furthest, 2 + int(3 * np.log2(furthest))).round())

    def roughness(self, sigma: float) -> float:
        """Return the variance that the paths gain in a unit of time, over that of the noise."""
        weight, time, _, level, *_ = self._moments(self.distance.max())
        kept = self.record[self.kept]
        means = replace(kept, time=kept.time + time, level=kept.level + level, weight=weight)
        about_line = _roughness_about_line(means, sigma)
        about_curve = _roughness_about_curve(means, sigma)
        per_unit = len(means) / len(np.unique(means.unit))
        return min(about_line, about_curve + _SHARE_OF_BEND / per_unit**2 * about_line)

    def means(self, roughness: float) -> Record:
        """Return the mean of each block, at its mean time."""
        kept = self.record[self.kept]
        best = np.array([kept.weight, 0 * kept.time, 0 * kept.level])
        for reach in self._reaches:
            weight, time, _, level, _, span = self._moments(reach)
            best = np.where(roughness * span * weight <= 1, [weight, time, level], best)
        return replace(kept, weight=best[0], time=kept.time + best[1], level=kept.level + best[2])

    def ends_of_lines(self, roughness: float, sigma: float) -> Record:
        """Return the value of each block's straight line at the time of the kept reading.

        The block grows for as long as its line agrees with those of all the shorter ones
        (Goldenshluger and Nemirovski 1997), so that a late jump is not smoothed away.
        """
        kept = self.record[self.kept]
        level, variance = 0 * kept.level, 1 / kept.weight
        margin = _AGREEMENT * sigma * np.sqrt(variance)
        low, high, agrees = -margin, margin, np.ones(len(kept), bool)
        for reach in self._reaches:
            weight, t, tt, y, ty, span = self._moments(reach)
            spread = np.where(span > 0, tt - t * t, np.inf)
            value = y - t * (ty - t * y) / spread
            error = (1 + t * t / spread) / weight + _WANDERING_AT_END * roughness * span
            agrees &= (low <= value) & (value <= high)
            level, variance = np.where(
                agrees & (error < variance), [value, error], [level, variance]
            )
            margin = _AGREEMENT * sigma * np.sqrt(error)
            low, high = np.maximum(low, value - margin), np.minimum(high, value + margin)
        return replace(kept, level=kept.level + level, weight=1 / variance)


def block_readings(record: Record, kept: np.ndarray, sigma: float) -> Record:
    """Return one reading for each of the positions `kept`. The ends keep their times."""
    blocks, is_end = _Blocks(record, kept), _is_end(record)[kept]
    roughness = blocks.roughness(sigma)
    ends = blocks.ends_of_lines(roughness, sigma)[is_end]
    return blocks.means(roughness)[~is_end].merged_with(ends)
