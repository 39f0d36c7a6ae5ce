"""Readings as the steps of condensing pass them on."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

# A step is a gap in the record if it lasts this many times as long as a usual one.
_GAP_FACTOR = 3.0
_USUAL_STEP_QUANTILE = 0.8


@dataclass(frozen=True)
class Record:
    """Readings in order of unit and time.

    A `run` is a stretch of one unit under one stress; the numbers rise along the record. `weight`
    is the noise's variance over the reading's, and `source` is the reading's row in the `Paths`.
    """

    unit: np.ndarray
    run: np.ndarray
    time: np.ndarray
    level: np.ndarray
    weight: np.ndarray
    source: np.ndarray

    def __len__(self) -> int:
        return len(self.unit)

    def __getitem__(self, kept: np.ndarray) -> Self:
        return replace(self, **{x.name: getattr(self, x.name)[kept] for x in fields(self)})

    def merged_with(self, other: Self) -> Self:
        names = [x.name for x in fields(self)]
        both = replace(self, **{n: np.append(getattr(self, n), getattr(other, n)) for n in names})
        return both[np.argsort(both.source)]

    @cached_property
    def first(self) -> np.ndarray:
        """For each reading, the position of its unit's first."""
        return np.searchsorted(self.unit, self.unit)

    @cached_property
    def last(self) -> np.ndarray:
        """For each reading, the position of its unit's last."""
        return np.searchsorted(self.unit, self.unit, "right") - 1

    @cached_property
    def stepped_to(self) -> np.ndarray:
        """The positions of the readings that follow another of their unit."""
        return np.flatnonzero(np.arange(len(self)) > self.first)

    def steps(self, values: np.ndarray) -> np.ndarray:
        """Return the change of `values` in the step to each of `stepped_to`."""
        return values[self.stepped_to] - values[self.stepped_to - 1]

    @cached_property
    def count_of_gaps(self) -> np.ndarray:
        """For each reading, how many gaps in time come before it."""
        durations = pd.Series(self.steps(self.time))
        by_unit = durations.where(durations > 0).groupby(self.unit[self.stepped_to])
        is_gap = np.zeros(len(self), bool)
        is_gap[self.stepped_to] = durations > _GAP_FACTOR * by_unit.transform(
            "quantile", _USUAL_STEP_QUANTILE
        )
        return is_gap.cumsum()

    @property
    def is_monotone(self) -> bool:
        steps = self.steps(self.level)
        return bool((steps >= 0).all() or (steps <= 0).all())

    def detrended_steps(self) -> np.ndarray:
        """Return the steps of the level, less what the unit's mean rate makes of their duration."""
        gone, span = (x[self.last] - x[self.first] for x in (self.level, self.time))
        rate = np.divide(gone, span, out=np.zeros(len(self)), where=span > 0)
        return self.steps(self.level) - rate[self.stepped_to] * self.steps(self.time)

    @cached_property
    def _inspection(self) -> np.ndarray:
        """For each reading, a number that it shares with its repeats."""
        is_new = (np.diff(self.run) != 0) | (np.diff(self.time) != 0)
        return np.append(0, is_new.cumsum())

    def with_repeats_shuffled(self) -> Self:
        """Undo the sorting of repeats by level, which would pass for a trend."""
        order = np.lexsort((np.random.default_rng(0).random(len(self)), self._inspection))
        return self[order]

    def with_repeats_averaged(self) -> Self:
        inspection = self._inspection
        firsts = np.flatnonzero(np.diff(inspection, prepend=-1))
        weight = np.bincount(inspection, self.weight)
        # Equal repeats keep their very value, since only differences are summed.
        excess = np.bincount(
            inspection, self.weight * (self.level - self.level[firsts][inspection])
        )
        return replace(self[firsts], level=self.level[firsts] + excess / weight, weight=weight)
