"""Readings as a process sees them: rising, and each unit from its start."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pymc_degradation.data import Paths
from pymc_degradation.parts._start import Start

# Levels closer than this, relative to their size, differ by floating-point rounding only.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Readings:
    """The readings after each unit's `origin`. Levels are the user's times `sign`."""

    origin: Start
    unit: np.ndarray
    time: np.ndarray
    level: np.ndarray
    source: np.ndarray  # each reading's position in the `Paths`
    repeats: np.ndarray  # how many readings each is the mean of

    @classmethod
    def of(cls, paths: Paths, origin: Start) -> Self:
        kept = np.flatnonzero(~origin.used)
        columns = paths.unit_index[kept], paths.time[kept], origin.sign * paths.level[kept]
        return cls(origin, *columns, kept, np.ones(len(kept), int))

    @property
    def sign(self) -> float:
        return self.origin.sign

    @property
    def origin_time(self) -> np.ndarray:
        return self.origin.time

    @property
    def origin_level(self) -> np.ndarray:
        return self.origin.level

    @property
    def n_units(self) -> int:
        return len(self.origin_time)

    def __getitem__(self, keep: np.ndarray) -> Self:
        columns = ("unit", "time", "level", "source", "repeats")
        return replace(self, **{name: getattr(self, name)[keep] for name in columns})

    @property
    def is_repeat(self) -> np.ndarray:
        """Whether each reading has the time of the unit's reading before it."""
        return (self.position > 0) & (self.time == self.start)

    def averaged(self) -> Self:
        """Return one reading for each inspection.

        Repeats are sorted by value, so the steps between them say nothing of the process.
        """
        first = np.flatnonzero(~self.is_repeat)
        repeats = np.add.reduceat(self.repeats, first)
        level = np.add.reduceat(self.level * self.repeats, first) / repeats
        return replace(self[first], level=level, repeats=repeats)

    @cached_property
    def position(self) -> np.ndarray:
        """Each reading's place within its unit."""
        return np.arange(len(self.unit)) - np.searchsorted(self.unit, self.unit)

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.unit, minlength=self.n_units)

    def _before(self, values: np.ndarray, origin: np.ndarray) -> np.ndarray:
        return np.where(self.position == 0, origin[self.unit], np.roll(values, 1))

    @property
    def start(self) -> np.ndarray:
        return self._before(self.time, self.origin_time)

    @property
    def previous(self) -> np.ndarray:
        return self._before(self.level, self.origin_level)

    @property
    def growth(self) -> np.ndarray:
        growth = self.level - self.previous
        return np.where(np.abs(growth) <= _ROUNDING * np.abs(self.level), 0.0, growth)

    def _last(self, values: np.ndarray, origin: np.ndarray) -> np.ndarray:
        return np.where(self.counts > 0, np.append(values, 0)[self.counts.cumsum() - 1], origin)

    @property
    def last_time(self) -> np.ndarray:
        return self._last(self.time, self.origin_time)

    @property
    def last_level(self) -> np.ndarray:
        return self._last(self.level, self.origin_level)

    def padded(self, values: np.ndarray, fill: float) -> np.ndarray:
        """Arrange one value for each reading as a row for each unit."""
        table = np.full((self.n_units, max(self.counts.max(), 1)), fill)
        table[self.unit, self.position] = values
        return table
