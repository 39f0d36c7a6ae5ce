"""Readings as a process sees them: rising, and each unit from its start."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pymc_degradation.data import Paths
from pymc_degradation.data._internal import row_names
from pymc_degradation.parts._start import Start

# Levels closer than this, relative to their size, differ by floating-point rounding only.
_ROUNDING = 1e-12


def moving_away(sign: float, threshold: float, start: float) -> ValueError:
    return ValueError(
        f"The paths {'rise' if sign > 0 else 'fall'} from {sign * start + 0:g}, so they move away "
        f"from the threshold {threshold:.10g}."
    )


def required_threshold(threshold: float | None) -> float:
    if threshold is None:
        raise ValueError("threshold must be one finite number, the level at which a unit fails.")
    return threshold


def rising_threshold(sign: float, threshold: float, starts: np.ndarray) -> float:
    """Return the threshold on the scale on which levels rise, refusing one behind every start."""
    if sign * threshold <= starts.min():
        raise moving_away(sign, threshold, starts.min())
    return sign * threshold


@dataclass(frozen=True)
class Readings:
    """The readings after each unit's `start`. Levels are the user's times `sign`."""

    data: Paths
    start: Start
    unit: np.ndarray
    time: np.ndarray
    level: np.ndarray
    source: np.ndarray  # each reading's position in the `Paths`
    weight: np.ndarray  # how many single readings each is as precise as

    @classmethod
    def of(cls, data: Paths, start: Start) -> Self:
        kept = np.flatnonzero(~start.used)
        columns = data.unit_index[kept], data.time[kept], start.sign * data.level[kept]
        return cls(data, start, *columns, kept, data.weight[kept])

    def row_name(self, i: int) -> str:
        return row_names(self.data)(self.source[i])

    @property
    def sign(self) -> float:
        return self.start.sign

    def rising_threshold(self, threshold: float, starts: np.ndarray) -> float:
        return rising_threshold(self.sign, threshold, starts)

    @property
    def n_units(self) -> int:
        return len(self.start.time)

    def __getitem__(self, keep: np.ndarray) -> Self:
        columns = ("unit", "time", "level", "source", "weight")
        return replace(self, **{name: getattr(self, name)[keep] for name in columns})

    @property
    def is_repeat(self) -> np.ndarray:
        """Whether each reading has the time of the unit's reading before it."""
        return (self.position > 0) & (self.time == self.previous_time)

    @property
    def repeated_rows(self) -> np.ndarray:
        """Whether each row of the table is a further reading of the unit at the same time."""
        data = self.data
        again = (np.diff(data.unit_index, prepend=-1) == 0) & (np.diff(data.time, prepend=0) == 0)
        return again & ~self.start.restating_rows()

    @property
    def follows_reading(self) -> np.ndarray:
        """Whether the step to each reading starts from another, and not from a known level."""
        return (self.position > 0) | self.start.is_reading

    def inspections(self) -> Self:
        """Return one level for each unit and time.

        Repeats are sorted by value, so the steps between them say nothing of the process.
        """
        every = self.of(self.data, self.start.averaged(self.data))
        first = np.flatnonzero(~every.is_repeat)
        weight, total = (np.add.reduceat(every.weight * x, first) for x in (1.0, every.level))
        return replace(every[first], level=total / weight, weight=weight)

    @cached_property
    def position(self) -> np.ndarray:
        """Each reading's place within its unit."""
        return np.arange(len(self.unit)) - np.searchsorted(self.unit, self.unit)

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.unit, minlength=self.n_units)

    def _before(self, values: np.ndarray, start: np.ndarray) -> np.ndarray:
        return np.where(self.position == 0, start[self.unit], np.roll(values, 1))

    @property
    def previous_time(self) -> np.ndarray:
        return self._before(self.time, self.start.time)

    @property
    def previous_level(self) -> np.ndarray:
        return self._before(self.level, self.start.level)

    @property
    def growth(self) -> np.ndarray:
        growth = self.level - self.previous_level
        return np.where(np.abs(growth) <= _ROUNDING * np.abs(self.level), 0.0, growth)

    def _last(self, values: np.ndarray, start: np.ndarray) -> np.ndarray:
        return np.where(self.counts > 0, np.append(values, 0)[self.counts.cumsum() - 1], start)

    @property
    def last_time(self) -> np.ndarray:
        return self._last(self.time, self.start.time)

    @property
    def last_level(self) -> np.ndarray:
        return self._last(self.level, self.start.level)

    @property
    def highest_level(self) -> np.ndarray:
        """Each unit's highest reading after its start, or -inf."""
        highest = np.full(self.n_units, -np.inf)
        np.maximum.at(highest, self.unit, self.level)
        return highest

    def padded(self, values: np.ndarray, fill: float) -> np.ndarray:
        """Arrange one value for each reading as a row for each unit."""
        table = np.full((self.n_units, max(self.counts.max(), 1)), fill)
        table[self.unit, self.position] = values
        return table
