"""The gauge with normal noise, whose true paths a fast approximate filter integrates out."""

import math

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from numpy.random import Generator

from pymc_degradation._base.tensors import Numeric, Tensor
from pymc_degradation.data._internal import condensation_of
from pymc_degradation.distributions._internal import (
    FilteredPathLaw,
    LogLogisticLaw,
    ShiftedLaw,
    make_rv,
)
from pymc_degradation.parts._anchors import anchors_of
from pymc_degradation.parts._gauge import DensityGauge, LatentForm
from pymc_degradation.parts._noisy_gauge import NoisyGauge, observe_first_repeats, real_deviations
from pymc_degradation.parts._population import Inputs, ParamDraws, Params, UnitDraws, UnitParams
from pymc_degradation.parts._readings import Readings
from pymc_degradation.priors._internal import PriorSpec

# Errors are seldom quite independent, so no record fixes the log of sigma better than this.
_LEAST_LOG_ERROR = 0.05
# A log-logistic law of this shape is nearly flat below its median.
_VAGUE_SHAPE = 1.1


@dataclass(frozen=True)
class FilteredGauge(NoisyGauge, DensityGauge):
    """Readings may have weights. The error of a first reading is integrated out with the path."""

    @property
    def unit_errors(self) -> tuple[str, ...]:
        return ()

    @property
    def _law(self) -> FilteredPathLaw:
        return FilteredPathLaw(self.process, self.readings.start.is_reading)

    def noise_prior(self, typical_step: float) -> PriorSpec:
        """Carry over what the readings that were condensed said of the noise, if anything.

        The upper tail is long, so that errors which last for several readings can still show. Below
        there is a floor, since a gamma path without noise gives equal readings an endless density.
        """
        floor, median, shape = self._rounding_error, 2 * typical_step, _VAGUE_SHAPE
        condensation = condensation_of(self.readings.data)
        if condensation is not None and condensation.noise is not None:
            sigma, log_error = condensation.noise
            log_error = max(log_error, _LEAST_LOG_ERROR)
            floor = sigma * math.exp(-4 * log_error)
            median = sigma - floor
            shape = math.pi / math.sqrt(3) / log_error * median / sigma
        floor = max(floor, 1e-9 * typical_step)
        return make_rv(floor, shape, median, law=ShiftedLaw(LogLogisticLaw()))

    @property
    def _rounding_error(self) -> float:
        """That of a gauge whose step is the least change in the table, if some readings tie."""
        sizes = np.abs(self.readings.growth)
        return sizes[sizes > 0].min() / math.sqrt(12) if sizes.any() and not sizes.all() else 0.0

    @cached_property
    def _anchors(self) -> tuple[np.ndarray, np.ndarray]:
        """Rough true levels at each unit's start, and at each row of the table."""
        readings = self.readings
        first, later = anchors_of(readings, rising=self.process.increments.monotone)
        by_row = first[readings.data.unit_index]
        by_row[readings.source] = later
        return first, by_row

    def inputs(self, readings: Readings) -> dict[str, np.ndarray]:
        first, by_row = self._anchors
        is_read = readings.padded(np.ones(len(readings.time)), 0.0) > 0
        levels, anchors = (
            np.where(is_read, readings.padded(x, 0.0), first[:, None])
            for x in (readings.level, by_row[readings.source])
        )
        weights = readings.padded(readings.weight, 1.0)
        own = {"levels": levels, "weights": weights, "anchors": anchors}
        return self._padded_times(readings) | own

    def _law_parameters(self, inputs: Inputs, own: UnitParams, params: Params) -> list[Numeric]:
        (times, age), start = self._ages(inputs, params), self.readings.start
        first = age, start.level, start.weight, self._anchors[0]
        return [times, inputs["weights"], inputs["anchors"], *first, params["sigma"], *own]

    def likelihood(self, inputs: Inputs, own: UnitParams, params: Params) -> tuple[Tensor, Numeric]:
        return make_rv(*self._law_parameters(inputs, own, params), law=self._law), inputs["levels"]

    def observe(self, inputs: Inputs, own: UnitParams, params: Params) -> None:
        super().observe(inputs, own, params)
        observe_first_repeats(self.readings, params["sigma"])

    def cost_of_reading(self, form: LatentForm | None) -> float:
        return 3.0

    def true_paths(self, own: UnitDraws, params: ParamDraws, rng: Generator) -> np.ndarray:
        inputs = self.inputs(self.readings)
        others = self._law_parameters(inputs, own, params)
        return self._law.draw_true_path(rng, inputs["levels"], *others)

    def new_starts(self, params: ParamDraws) -> np.ndarray:
        start = self.readings.start
        if not start.is_reading:
            return super().new_starts(params)
        centre, variance = start.level.mean(), np.mean(params["sigma"] ** 2 / start.weight)
        noise = float(variance * (len(start.level) - 1))
        return centre + real_deviations(start.level - centre, noise)[None]
