"""Where each unit starts, and which way it moves."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pymc_degradation.data import Paths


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


@dataclass(frozen=True)
class Start:
    """Each unit's first age, and its level then on the scale on which levels rise."""

    sign: float
    time: np.ndarray
    level: np.ndarray
    count: np.ndarray  # of the readings whose mean is `level`; 0 if it is known
    used: np.ndarray  # whether each row of the table does no more than give the start

    @property
    def is_reading(self) -> bool:
        return bool(self.count.any())

    @classmethod
    def of(cls, paths: Paths, rule: StartRule, noise: bool) -> Self:
        n, unit = len(paths.units), paths.unit_index
        if rule.level is not None:
            at_zero = paths.time == 0
            # A noisy gauge does not hit the level every time, so if it seems to, it was not read.
            restated = not noise or bool(np.all(paths.level[at_zero] == rule.level))
            level = np.full(n, rule.sign * rule.level)
            return cls(rule.sign, np.zeros(n), level, np.zeros(n, int), at_zero & restated)
        first = np.searchsorted(unit, np.arange(n))
        used = np.isin(np.arange(len(paths)), first)
        if rule.averaged:
            used = paths.time == paths.time[first][unit]
        count = np.bincount(unit[used])
        excess = np.bincount(unit[used], (paths.level - paths.level[first][unit])[used]) / count
        return cls(
            rule.sign, paths.time[first], rule.sign * (paths.level[first] + excess), count, used
        )
