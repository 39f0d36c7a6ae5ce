"""What a path's readings say of its true levels, and how likely each is given the earlier ones.

All of it works on arrays, whose leading axes may be posterior draws and units.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from numpy.random import Generator

from pymc_degradation._base.jobs import progress
from pymc_degradation.distributions._machinery.arrays import (
    draw_between,
    draw_onward,
    evaluate,
    evaluate_on_paths,
)
from pymc_degradation.distributions._machinery.process import Process
from pymc_degradation.distributions._machinery.process_laws import PathLaw
from pymc_degradation.distributions._noisy_path import NoisyPathLaw


def _take(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.take_along_axis(values, places[..., None], axis=-1)[..., 0]


@dataclass(frozen=True)
class TruePaths:
    """The `levels` of a process at some `ages`, which begin with 0 and may end in padding.

    Both have the ages on their last axis, and each of `theta` has their other axes.
    """

    process: Process
    ages: np.ndarray
    levels: np.ndarray
    theta: tuple[np.ndarray, ...]

    @cached_property
    def latest(self) -> tuple[np.ndarray, np.ndarray]:
        """Each path's last age, and its level then."""
        last = (self.ages < np.inf).sum(axis=-1) - 1
        return _take(self.ages, last), _take(self.levels, last)

    def at(self, times: np.ndarray, rng: Generator) -> np.ndarray:
        """Draw the levels at other `times` jointly. Those may be in any order, on a last axis."""
        times = np.broadcast_to(times, (*self.ages.shape[:-1], times.shape[-1]))
        order = times.argsort(axis=-1)
        rising = np.take_along_axis(times, order, axis=-1)
        levels = draw_onward(self.process, rng, rising, *self.latest, *self.theta)
        is_earlier = rising < self.latest[0][..., None]

        # Each earlier level is drawn given the next known one, and the last that is known or drawn.
        age, level = self.ages[..., 0], self.levels[..., 0]
        for i in np.flatnonzero(is_earlier.reshape(-1, times.shape[-1]).any(axis=0)):
            time, rows = rising[..., i], is_earlier[..., i]
            before = (self.ages <= time[..., None]).sum(axis=-1) - 1
            is_nearer = _take(self.ages, before) > age
            age = np.where(is_nearer, _take(self.ages, before), age)
            level = np.where(is_nearer, _take(self.levels, before), level)
            end = (_take(x, before + rows) for x in (self.ages, self.levels))
            between = rows & (time > age)
            known = (x[between] for x in (time, age, level, *end, *self.theta))
            level[between], age = draw_between(self.process, rng, *known), time
            levels[..., i] = np.where(rows, level, levels[..., i])
        return np.take_along_axis(levels, order.argsort(axis=-1), axis=-1)


@dataclass(frozen=True)
class PathReadings:
    """The `values` of a path distribution at its `times`, with its further `params`.

    The values and the times have one shape, and the parameters have that without its last axis.
    """

    law: PathLaw
    values: np.ndarray
    times: np.ndarray
    params: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, law: PathLaw, values: np.ndarray, times: np.ndarray, *params: np.ndarray) -> Self:
        """Take arrays that broadcast together, with any kind of padding."""
        values, times, *wide = np.broadcast_arrays(values, times, *(x[..., None] for x in params))
        is_read = times < np.inf
        values, times = np.where(is_read, values, np.nan), np.where(is_read, times, np.inf)
        return cls(law, values, times, tuple(x[..., 0] for x in wide))

    @property
    def is_read(self) -> np.ndarray:
        return self.times < np.inf

    @property
    def is_noisy(self) -> bool:
        return isinstance(self.law, NoisyPathLaw)

    @property
    def theta(self) -> tuple[np.ndarray, ...]:
        """The parameters of the process."""
        return self.params[:-1] if self.is_noisy else self.params

    def __getitem__(self, index: Any) -> Self:
        """Index the axes before that of the readings."""
        values, times, *params = (x[index] for x in (self.values, self.times, *self.params))
        return type(self)(self.law, values, times, tuple(params))

    def first(self, count: int) -> Self:
        return replace(self, values=self.values[..., :count], times=self.times[..., :count])

    def true_paths(self, rng: Generator) -> TruePaths:
        """Draw the true levels at the age 0 and at the readings."""
        levels, process = self.values, self.law.process
        if isinstance(self.law, NoisyPathLaw) and levels.size:
            levels = self.law.draw_true_path(levels, self.times, *self.params, random_seed=rng)
        origin = evaluate(process.origin, *self.theta)[..., None]
        ages = np.concatenate([np.zeros(origin.shape), self.times], axis=-1)
        return TruePaths(process, ages, np.concatenate([origin, levels], axis=-1), self.theta)

    def log_density(self) -> np.ndarray:
        """Return that of each whole path."""
        return self._log_terms().sum(axis=-1)

    def _log_terms(self) -> np.ndarray:
        return evaluate_on_paths(self.law.log_terms, 2, self.values, self.times, *self.params)[0]

    def log_densities_in_turn(self) -> np.ndarray:
        """Return that of each reading, given the earlier ones. Padding has 0."""
        if not self.is_noisy:
            return self._log_terms()
        counts = progress(range(1, self.times.shape[-1] + 1), "Scoring")
        so_far = np.stack([self.first(count).log_density() for count in counts], axis=-1)
        return np.diff(so_far, prepend=0.0)

    def read_after(
        self, age: np.ndarray, level: np.ndarray, time: np.ndarray, rng: Generator
    ) -> np.ndarray:
        """Draw a reading of each path at one later `time`, given its true level at an age."""
        levels = draw_onward(self.law.process, rng, time[..., None], age, level, *self.theta)[
            ..., 0
        ]
        return rng.normal(levels, self.params[-1]) if self.is_noisy else levels

    def draws_in_turn(self, rng: Generator) -> np.ndarray:
        """Draw each reading anew, given the earlier ones. Padding has NaN."""
        draws = np.full(self.times.shape, np.nan)
        for i in progress(range(draws.shape[-1]), "Predicting"):
            rows = self.is_read[..., i]
            some = self[rows]
            latest = some.first(i).true_paths(rng).latest
            draws[rows, i] = some.read_after(*latest, some.times[..., i], rng)
        return draws
