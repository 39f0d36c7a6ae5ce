"""How a unit's true level grows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from numpy.random import Generator

from pymc_degradation._base.tensors import Floats, Numeric, as_float
from pymc_degradation.distributions._internal import (
    Clock,
    IncrementLaw,
    Process,
    draw_onward,
    evaluate,
)
from pymc_degradation.life._internal import NewUnits, ProcessUnits, WeightedLives, lives_left
from pymc_degradation.parts._population import ParamDraws, Params, Population, UnitDraws, UnitParams
from pymc_degradation.stress._internal import Design

# A mean and a variance.
type Moments = tuple[np.ndarray, np.ndarray]

# At this operational time a clock is taken to show how it goes on in the long run.
_LONG_RUN = 50.0


@dataclass(frozen=True)
class Dynamics(ABC):
    """How a unit's true level grows, and what the model's parameters mean for that.

    Levels are on the scale on which they rise. `theta` is what `unit_parameters` returns.
    """

    # Whether a unit's future is settled by its parameters, so that a new unit's life has no other
    # scatter than theirs.
    is_certain: ClassVar[bool] = False

    @property
    def stress_acts_on_time(self) -> bool:
        """Whether stress only speeds up the clock, as cumulative exposure needs."""
        return True

    @abstractmethod
    def onward(
        self, rng: Generator, times: np.ndarray, age: Floats, level: Floats, *theta: np.ndarray
    ) -> np.ndarray:
        """Draw the levels at rising `times`, on a last axis. One before `age` gives NaN."""

    @abstractmethod
    def growth_at(
        self, share: Floats, start: Floats, end: Floats, level: Floats, *theta: Floats
    ) -> np.ndarray:
        """Return the growth between two ages that this `share` of the paths stays below."""

    @abstractmethod
    def trend_growth(self, start: Floats, end: Floats, level: Floats, *theta: Floats) -> np.ndarray:
        """Return the growth between two ages of a path without any scatter."""

    @abstractmethod
    def growth_moments(self, start: Floats, end: Floats, level: Floats, *theta: Floats) -> Moments:
        """Return the mean and the variance of the growth between two ages."""

    @abstractmethod
    def lives_left(
        self, limit: Floats, age: Floats, level: Floats, *theta: Floats
    ) -> WeightedLives:
        """Return the further time to `limit`."""

    @abstractmethod
    def new_units(self, start: np.ndarray, theta: UnitDraws, weights: np.ndarray) -> NewUnits: ...

    @abstractmethod
    def unit_parameters(self, params: Params, design: Design) -> tuple[Any, ...]:
        """Return the law's parameters, as arrays or tensors, for units under these stresses.

        Stress must multiply a unit's typical life by exp(`design.log_factor`), since that is what
        `Fit.acceleration_factor` reports.
        """

    def reversed(self) -> "Dynamics | None":
        """Return the same on the opposite scale, if units may also move against the trend."""
        return None

    def level_range(self, params: ParamDraws) -> tuple[float, np.ndarray | float]:
        """Return the least level that the process can have, and the one that it stays below."""
        return -np.inf, np.inf

    def starting_at(self, level: float, sign: float, params: ParamDraws) -> ParamDraws:
        """Return the parameters that start a new unit from the user's `level`, or refuse it."""
        low, high = self.level_range(params)
        if not low <= sign * level < np.min(high):
            raise ValueError(
                f"level must lie from {low:g} to short of the bound, not at {level:g}."
            )
        return {}

    def can_run_away(self, params: ParamDraws) -> bool:
        """Say whether a path can become infinite under any of the draws."""
        return False

    def has_mean(self, params: ParamDraws, population: Population) -> np.ndarray | bool:
        """Say for each draw whether the population leaves a new unit's life a finite mean."""
        return True


@dataclass(frozen=True)
class ProcessDynamics(Dynamics):
    """Growth by a random process. Stress acts on its "time", or on one of its parameters."""

    process: Process
    stress_on: str

    @property
    def stress_acts_on_time(self) -> bool:
        return self.stress_on == "time"

    def onward(
        self, rng: Generator, times: np.ndarray, age: Floats, level: Floats, *theta: np.ndarray
    ) -> np.ndarray:
        return draw_onward(self.process, rng, times, age, level, *theta)

    def growth_at(
        self, share: Floats, start: Floats, end: Floats, level: Floats, *theta: Floats
    ) -> np.ndarray:
        law = IncrementLaw(self.process)
        return evaluate(law.quantile, np.log(share), start, end, level, *theta, upper=False)

    def trend_growth(self, start: Floats, end: Floats, level: Floats, *theta: Floats) -> np.ndarray:
        return evaluate(IncrementLaw(self.process).centre, start, end, level, *theta)

    def growth_moments(self, start: Floats, end: Floats, level: Floats, *theta: Floats) -> Moments:
        law, arguments = IncrementLaw(self.process), (start, end, level, *theta)
        return evaluate(law.mean, *arguments), evaluate(law.variance, *arguments)

    def lives_left(
        self, limit: Floats, age: Floats, level: Floats, *theta: Floats
    ) -> WeightedLives:
        return lives_left(self.process, limit, age, level, *theta)

    def new_units(self, start: np.ndarray, theta: UnitDraws, weights: np.ndarray) -> NewUnits:
        return ProcessUnits(start, theta, weights, self.process)


@dataclass(frozen=True)
class MeanCVDynamics(ProcessDynamics):
    """A process by `mu`, `nu` and its clock. Stress speeds up all of it, or its mean alone."""

    clock_type: type[Clock]

    def mean_clock(self, params: Params, design: Design | None = None) -> Clock:
        """Return the mean path at a `mu` of 1, under these stresses or at the reference."""
        clock = self.clock_type(0.0, *(params[name] for name in self.clock_type.shape_names()))
        return clock.stretched(design.log_factor(params)) if design and design.names else clock

    def mapped_growth(self, params: Params, start: np.ndarray, growth: np.ndarray) -> Numeric:
        """Return `mu` times the operational time at which a typical path has made this growth."""
        return growth

    def unit_parameters(self, params: Params, design: Design) -> UnitParams:
        mu, nu, clock = params["mu"], params["nu"], self.mean_clock(params, design)
        if not design.names:
            return mu, nu, *clock.shape
        speed = np.exp(clock.log_rate)
        return mu * speed, nu / np.sqrt(speed) if self.stress_on == "time" else nu, *clock.shape

    def has_mean(self, params: ParamDraws, population: Population) -> np.ndarray | bool:
        if not population.reaches_zero("mu"):
            return True
        # The life of a very slow unit grows like mu^(-1 / exponent).
        clock = self.mean_clock(params)
        return clock.exponent(clock.age_at(_LONG_RUN)) > 1


@dataclass(frozen=True)
class LevelDynamics(MeanCVDynamics):
    """The same, where the rate is mu (level / `pivot`)^level_power."""

    pivot: float

    def _at_level_one(self, mu: Numeric, params: Params) -> Numeric:
        return mu * np.exp(-params["level_power"] * np.log(self.pivot))

    def mapped_growth(self, params: Params, start: np.ndarray, growth: np.ndarray) -> Numeric:
        shape = self.mean_clock(params).shape
        theta = self._at_level_one(1.0, params), 1.0, *shape, params["level_power"]
        # Noise can carry a falling level to 0, which the path itself may never reach.
        growth = np.where(start < 0, np.minimum(growth, -0.98 * start), growth)
        return self.process.state(*map(as_float, theta)).rise(as_float(start), as_float(growth))

    def unit_parameters(self, params: Params, design: Design) -> UnitParams:
        mu, *others = super().unit_parameters(params, design)
        return self._at_level_one(mu, params), *others, params["level_power"]

    def starting_at(self, level: float, sign: float, params: ParamDraws) -> ParamDraws:
        if level == 0 and params["level_power"].max() >= 1:
            raise ValueError("level must not be 0, which a level_power of 1 or more never leaves.")
        return {}

    def can_run_away(self, params: ParamDraws) -> bool:
        return bool(params["level_power"].max() > 1)
