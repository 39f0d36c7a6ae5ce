"""The gauge that rounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from numpy.random import Generator

from pymc_degradation._base.exceptions import DataWarning, Finding
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation._base.tensors import Floats
from pymc_degradation.data._internal import row_names
from pymc_degradation.distributions._internal import RoundedPathLaw, make_rv, rounded
from pymc_degradation.parts._gauge import (
    DensityGauge,
    ExactGauge,
    Observed,
    ProcessGauge,
    refuse_steps_back,
)
from pymc_degradation.parts._population import Inputs, ParamDraws, Params, UnitDraws, UnitParams
from pymc_degradation.parts._readings import Readings


@dataclass(frozen=True)
class RoundingGauge(ProcessGauge, DensityGauge):
    """Every reading says only that the level is within half a `step` of it."""

    step: float

    reading_cost = 15.0

    @property
    def _grid(self) -> float:
        """One of the levels that the gauge can show."""
        return float(
            self.readings.level.min(initial=(self.readings.sign * self.readings.data.level).max())
        )

    def check(self) -> None:
        data = self.readings.data
        differs = np.abs(np.diff(data.level, prepend=0)) > 1e-6 * self.step
        problem = f"the unit has two different readings at this time; {self.noise_remedy}"
        refuse_rows(self.readings.repeated_rows & differs, problem, row_names(data))
        self.readings.start.check(data, self.half_step)
        refuse_steps_back(self)

    def doubts(self) -> list[Finding]:
        readings, name = self.readings, self.readings.data.level_name
        steps = readings.growth[readings.follows_reading & (readings.growth > 0)] / self.step
        if not len(steps):
            return []
        if steps.min() < 0.75:
            fault = (
                f"resolution is {self.step:g}, but {name} changes by as little as "
                f"{steps.min() * self.step:g}."
            )
            return [Finding(DataWarning, fault, "It should be the gauge's whole step.")]
        whole = np.round(steps)
        factor = np.gcd.reduce(whole.astype(int)) if np.allclose(steps, whole, 0, 0.01) else 1
        if factor > 1 and float(factor) ** -len(steps) < 1e-4:
            fault = (
                f"resolution is {self.step:g}, but {name} only ever changes by multiples of "
                f"{factor * self.step:g}."
            )
            remedy = "If that is the gauge's step, give it as resolution=."
            return [Finding(DataWarning, fault, remedy)]
        return []

    def inputs(self, readings: Readings) -> dict[str, np.ndarray]:
        return self._padded_times(readings) | {"levels": readings.padded(readings.level, 0.0)}

    def _cells(self, inputs: Inputs, params: Params) -> tuple[Any, ...]:
        """Return the law's parameters that come before those of the process."""
        start, ages = self.readings.start, self._ages(inputs, params)
        return *ages, start.level, start.inherited(self.step), self.step, self._grid

    def likelihood(self, inputs: Inputs, theta: UnitParams, params: Params) -> Observed:
        law = RoundedPathLaw(self.process)
        return make_rv(*self._cells(inputs, params), *theta, law=law), inputs["levels"]

    def true_paths(self, theta: UnitDraws, params: ParamDraws, rng: Generator) -> np.ndarray:
        inputs, law = self.inputs(self.readings), RoundedPathLaw(self.process)
        return law.draw_true_path(rng, inputs["levels"], *self._cells(inputs, params), *theta)

    @property
    def half_step(self) -> float:
        return self.step / 2

    @property
    def scatter(self) -> float:
        return self.step / np.sqrt(12)

    def next_readings(self, levels: np.ndarray) -> np.ndarray:
        return self._grid + self.step * np.ceil((levels - self._grid) / self.step - 1e-6)

    def read(
        self, levels: np.ndarray, params: ParamDraws, rng: Generator, weights: Floats = 1.0
    ) -> np.ndarray:
        return rounded(levels, self.step, self._grid)


@dataclass(frozen=True)
class CensoredTies(ExactGauge):
    """A resolution in a fit of format 1: a tie is a growth below `step`, and the rest is exact."""

    step: float

    def _check_ties(self) -> None:
        pass

    @property
    def remedy(self) -> str:
        return self.noise_remedy

    def inputs(self, readings: Readings) -> dict[str, np.ndarray]:
        tied = readings.growth == 0
        return super().inputs(readings) | {
            "gained": np.where(tied, self.step, readings.growth),
            "limit": np.where(tied, self.step, -np.inf),
        }

    def likelihood(self, inputs: Inputs, theta: UnitParams, params: Params) -> Observed:
        dist, gained = super().likelihood(inputs, theta, params)
        return pm.Censored.dist(dist, inputs["limit"], None), gained
