"""Stress that changes in steps, as tables by course and step."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pymc_degradation.data._internal import Schedules
from pymc_degradation.stress._terms import Conditions


@dataclass(frozen=True)
class History:
    """Each row follows one `course`. A short course is padded in front, with its first step."""

    starts: np.ndarray
    conditions: Conditions
    course: np.ndarray

    @classmethod
    def of(cls, schedules: Schedules, by_step: Conditions, by_row: Conditions) -> Self:
        """Rows share a course if they have one schedule, and the same stresses besides."""
        keys = np.column_stack([schedules.followed, *by_row.values()])
        _, firsts, course = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        first, beyond = (
            np.searchsorted(schedules.of, schedules.followed[firsts], side)[:, None]
            for side in ("left", "right")
        )
        steps = np.maximum(beyond + np.arange(-(beyond - first).max(), 0), first)
        conditions = {column: x[steps] for column, x in by_step.items()}
        conditions |= {c: np.broadcast_to(x[firsts, None], steps.shape) for c, x in by_row.items()}
        return cls(schedules.start[steps], conditions, course)

    @property
    def changes(self) -> bool:
        return any(np.ptp(x, axis=1).any() for x in self.conditions.values())

    @property
    def steps(self) -> dict[str, np.ndarray]:
        """The conditions of all the courses' steps, in one row."""
        return {column: x.ravel() for column, x in self.conditions.items()}

    def step_at(self, ages: np.ndarray) -> np.ndarray:
        """Return the position of the step that leads up to each row's age."""
        return np.maximum((self.starts[self.course] < ages[:, None]).sum(axis=1) - 1, 0)

    def at(self, ages: np.ndarray) -> dict[str, np.ndarray]:
        step = self.step_at(ages)
        return {column: x[self.course, step] for column, x in self.conditions.items()}

    def lived_through(self, ages: np.ndarray) -> dict[str, np.ndarray]:
        """Return the conditions of the steps that any row has reached by its age."""
        furthest = np.full(len(self.starts), -1)
        np.maximum.at(furthest, self.course, self.step_at(ages))
        reached = np.arange(self.starts.shape[1]) <= furthest[:, None]
        return {column: x[reached] for column, x in self.conditions.items()}


# The stresses of some rows, or of one.
type Stresses = Conditions | Mapping[str, float] | History


def of_rows(situation: Conditions | History, rows: np.ndarray | slice) -> Stresses:
    if isinstance(situation, History):
        return replace(situation, course=situation.course[rows])
    return {column: x[rows] for column, x in situation.items()}
