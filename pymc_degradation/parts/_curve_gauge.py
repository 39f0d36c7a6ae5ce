"""The gauge on units that follow a curve. All their scatter is its error."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from numpy.random import Generator

from pymc_degradation._base.tensors import Floats, Numeric, Tensor, as_float
from pymc_degradation.parts._curve_dynamics import CurveDynamics
from pymc_degradation.parts._gauge import LatentForm, Noise, ReadingwiseGauge
from pymc_degradation.parts._population import (
    Inputs,
    ParamDraws,
    Params,
    UnitDraws,
    UnitParams,
    by_row,
    count_draws,
)
from pymc_degradation.parts._readings import Readings


@dataclass(frozen=True)
class CurveGauge(ReadingwiseGauge):
    dynamics: CurveDynamics
    noise: Noise

    def check(self) -> None:
        readings = self.readings
        levels, name = readings.sign * readings.level, readings.data.level_name
        self.dynamics.check_readings(levels, name, readings.row_name)

    @property
    def remedy(self) -> str:
        return "check the prior of sigma"

    def inputs(self, readings: Readings) -> dict[str, np.ndarray]:
        return {
            "row_unit": readings.unit,
            **self.exposure.inputs("times", readings.time, readings.unit),
            "levels": readings.sign * readings.level,
            "scaled": self.dynamics.to_noise_scale(readings.level),
            "root_weights": np.sqrt(readings.weight),
        }

    def centres(self, inputs: Inputs, own: UnitParams, params: Params) -> Any:
        """Return the true level at each reading, on the scale of the noise."""
        ages = self.exposure.ages(inputs, "times", params)
        return self.dynamics.centre(ages, *by_row(own, inputs["row_unit"]))

    def likelihood(self, inputs: Inputs, own: UnitParams, params: Params) -> tuple[Tensor, Numeric]:
        centres = self.centres(inputs, tuple(map(as_float, own)), params)
        errors = params["sigma"] / inputs["root_weights"]
        return self.dynamics.readings(centres, errors, self.noise), inputs["levels"]

    def cost_of_reading(self, form: LatentForm | None) -> float:
        return 2.0

    def true_paths(self, own: UnitDraws, params: ParamDraws, rng: Generator) -> np.ndarray:
        times = np.pad(self.readings.padded(self.readings.time, 0.0), [(0, 0), (1, 0)])
        ages = self.exposure.by_unit(times, params)
        levels = self.dynamics.level(ages, *(np.expand_dims(x, -1) for x in own))
        return np.broadcast_to(levels, (count_draws(params), *times.shape))

    def noise_scale(self, params: ParamDraws) -> np.ndarray:
        return params["sigma"]

    def read(
        self, levels: np.ndarray, params: ParamDraws, rng: Generator, weights: Floats = 1.0
    ) -> np.ndarray:
        dynamics, sigma = self.dynamics, params["sigma"][..., None] / np.sqrt(weights)
        return dynamics.from_noise_scale(
            self.noise.draw(rng, dynamics.to_noise_scale(levels), sigma)
        )
