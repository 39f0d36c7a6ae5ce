"""What a table marks of single readings: that a repair followed, or that one is only a bound."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Marks:
    """By reading: the ages of the repairs before and after it, and on which side it is a bound.

    The ages are -inf and inf where there is no repair. `bound` is 1 if the real value lies above
    the reading, -1 if it lies below, and else 0.
    """

    repaired_at: np.ndarray
    next_repair: np.ndarray
    bound: np.ndarray

    @classmethod
    def blank(cls, size: int) -> Self:
        return cls(np.full(size, -np.inf), np.full(size, np.inf), np.zeros(size, "int8"))

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(*(getattr(self, x.name)[rows] for x in fields(self)))

    def followed_by(self, other: Self) -> Self:
        return type(self)(*(np.append(x, getattr(other, name)) for name, x in vars(self).items()))

    def aged(self, shifts: np.ndarray) -> Self:
        return replace(
            self, repaired_at=self.repaired_at + shifts, next_repair=self.next_repair + shifts
        )

    @property
    def has_repairs(self) -> bool:
        return bool(np.isfinite([self.repaired_at, self.next_repair]).any())
