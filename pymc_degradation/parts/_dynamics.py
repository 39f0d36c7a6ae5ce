"""How a unit's true level grows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pymc_degradation._base.tensors import Numeric, as_float
from pymc_degradation.distributions._internal import Process
from pymc_degradation.parts._parameters import ParamDraws, Params, UnitParams
from pymc_degradation.parts._population import Population
from pymc_degradation.stress._internal import Design


@dataclass(frozen=True)
class Dynamics(ABC):
    """How a unit's true level grows: a process, and what the model's parameters mean for it."""

    process: Process

    @abstractmethod
    def unit_parameters(self, params: Params, design: Design) -> tuple[Any, ...]:
        """Return the process's parameters, as arrays or tensors, for units under these stresses.

        Stress must multiply a unit's typical life by exp(`design.log_factor`), since that is what
        `Fit.acceleration_factor` reports.
        """

    def level_range(self, params: ParamDraws) -> tuple[float, np.ndarray | float]:
        """Return the least level that the process can have, and the one that it stays below."""
        return -np.inf, np.inf

    def check_start(self, level: float, sign: float, params: ParamDraws) -> None:
        """Refuse the user's `level` for a new unit, if the process cannot start from it."""
        low, high = self.level_range(params)
        if not low <= sign * level < np.min(high):
            raise ValueError(
                f"level must lie from {low:g} to short of the bound, not at {level:g}."
            )

    def can_run_away(self, params: ParamDraws) -> bool:
        """Say whether a path can become infinite under any of the draws."""
        return False

    def has_mean(self, params: ParamDraws, population: Population) -> np.ndarray | bool:
        """Say for each draw whether the population leaves a new unit's life a finite mean."""
        return True


@dataclass(frozen=True)
class MeanCVDynamics(Dynamics):
    """A process by `mu`, `nu` and `power`. Stress speeds up its whole clock, or its mean alone."""

    stress_on: Literal["time", "mu"]

    def speed(self, params: Params, design: Design) -> Numeric:
        """Return how much faster the mean path's t^power runs than at the reference."""
        return np.exp(-params["power"] * design.log_factor(params)) if design.names else 1.0

    def mapped_growth(self, params: Params, start: np.ndarray, growth: np.ndarray) -> Numeric:
        """Return the mu t^power at which a typical path has made this growth."""
        return growth

    def unit_parameters(self, params: Params, design: Design) -> UnitParams:
        mu, nu, power = params["mu"], params["nu"], params["power"]
        if not design.names:
            return mu, nu, power
        speed = self.speed(params, design)
        return mu * speed, nu / np.sqrt(speed) if self.stress_on == "time" else nu, power

    def has_mean(self, params: ParamDraws, population: Population) -> np.ndarray | bool:
        # Life grows like mu^(-1 / power).
        return params["power"] > 1 if population.reaches_zero("mu") else True


@dataclass(frozen=True)
class LevelDynamics(MeanCVDynamics):
    """The same, where the rate is mu (level / `pivot`)^level_power."""

    pivot: float

    def _at_level_one(self, mu: Numeric, params: Params) -> Numeric:
        return mu * np.exp(-params["level_power"] * np.log(self.pivot))

    def mapped_growth(self, params: Params, start: np.ndarray, growth: np.ndarray) -> Numeric:
        own = self._at_level_one(1.0, params), 1.0, 1.0, params["level_power"]
        # Noise can carry a falling level to 0, which the path itself may never reach.
        growth = np.where(start < 0, np.minimum(growth, -0.98 * start), growth)
        return self.process.state(*map(as_float, own)).rise(as_float(start), as_float(growth))

    def unit_parameters(self, params: Params, design: Design) -> UnitParams:
        mu, nu, power = super().unit_parameters(params, design)
        return self._at_level_one(mu, params), nu, power, params["level_power"]

    def check_start(self, level: float, sign: float, params: ParamDraws) -> None:
        if level == 0 and params["level_power"].max() >= 1:
            raise ValueError("level must not be 0, which a level_power of 1 or more never leaves.")

    def can_run_away(self, params: ParamDraws) -> bool:
        return bool(params["level_power"].max() > 1)
