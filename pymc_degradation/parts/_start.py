"""Where each unit starts, and which way it moves."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import row_names


@dataclass(frozen=True)
class Start(ABC):
    """Each unit's first age, and its level then on the scale on which levels rise."""

    sign: float
    time: np.ndarray
    level: np.ndarray
    weight: np.ndarray  # how many single readings `level` is as precise as, if it was read
    used: np.ndarray  # whether each row of the table does no more than give the start

    is_reading: ClassVar[bool]

    @abstractmethod
    def inherited(self, error: float) -> float:
        """Return how much of a reading's `error` is in the starting level."""

    @abstractmethod
    def restating_rows(self) -> np.ndarray:
        """Say which rows of the table are no readings, and only state the start again."""

    @abstractmethod
    def check(self, data: Paths, slack: float) -> None:
        """Refuse rows that miss the start by more than a gauge's `slack`."""

    @abstractmethod
    def averaged(self, data: Paths) -> "Start":
        """Return a start that does not depend on the order of repeated readings."""


class KnownStart(Start):
    """All units have one known level at time 0."""

    is_reading = False

    @classmethod
    def of(cls, data: Paths, sign: float, level: float, noisy: bool) -> Self:
        n, at_zero = len(data.units), data.time == 0
        # A noisy gauge does not hit the level every time, so if it seems to, it was not read.
        restated = not noisy or bool(np.all(data.level[at_zero] == level))
        return cls(sign, np.zeros(n), np.full(n, sign * level), np.ones(n), at_zero & restated)

    def inherited(self, error: float) -> float:
        return 0.0

    def restating_rows(self) -> np.ndarray:
        return self.used

    def check(self, data: Paths, slack: float) -> None:
        level = self.sign * self.level[0] + 0
        refuse_rows(
            self.used & (np.abs(data.level - level) > slack),
            lambda i: f"{data.level_name} is {data.level[i]:g} at time 0, but initial is {level:g}",
            row_names(data),
        )

    def averaged(self, data: Paths) -> Start:
        return self


class MeasuredStart(Start):
    """Each unit is followed from its first inspection."""

    is_reading = True

    @classmethod
    def of(cls, data: Paths, sign: float, averaged: bool) -> Self:
        unit = data.unit_index
        first = np.searchsorted(unit, np.arange(len(data.units)))
        if averaged:
            used = data.time == data.time[first][unit]
        else:
            used = np.isin(np.arange(len(data)), first)
        weight, excess = (
            np.bincount(unit[used], (data.weight * x)[used])
            for x in (1.0, data.level - data.level[first][unit])
        )
        level = sign * (data.level[first] + excess / weight)
        return cls(sign, data.time[first], level, weight, used)

    def inherited(self, error: float) -> float:
        return error

    def restating_rows(self) -> np.ndarray:
        return np.zeros_like(self.used)

    def check(self, data: Paths, slack: float) -> None:
        pass

    def averaged(self, data: Paths) -> Start:
        return self.of(data, self.sign, averaged=True)


@dataclass(frozen=True)
class StartRule:
    """What was settled for a table. A saved fit keeps it.

    `level` is that of all units at time 0, or None if each starts from its first inspection.
    `sign` is 1 for rising paths and -1 for falling ones.
    """

    level: float | None
    sign: float
    # Fits of format 1 start from one reading of the first inspection, and observe its repeats.
    averaged: bool = True

    def start_of(self, data: Paths, noisy: bool) -> Start:
        if self.level is None:
            return MeasuredStart.of(data, self.sign, self.averaged)
        return KnownStart.of(data, self.sign, self.level, noisy)
