"""How a unit's true level grows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pymc_degradation._base.tensors import Numeric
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

    def unit_parameters(self, params: Params, design: Design) -> UnitParams:
        mu, nu, power = params["mu"], params["nu"], params["power"]
        if not design.names:
            return mu, nu, power
        speed = self.speed(params, design)
        return mu * speed, nu / np.sqrt(speed) if self.stress_on == "time" else nu, power

    def has_mean(self, params: ParamDraws, population: Population) -> np.ndarray | bool:
        # Life grows like mu^(-1 / power).
        return params["power"] > 1 if population.reaches_zero("mu") else True
