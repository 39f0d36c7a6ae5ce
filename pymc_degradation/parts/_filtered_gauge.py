"""The gauges with noise, whose true paths a fast approximate filter integrates out.

The filter makes a state map linear about anchors, which are rough true levels. An anchor that
follows its own reading's error lets an extreme bend fit the noise. So the readings pass through the
smoother of a noisy Brownian path, with a drift for each unit. Its share of noise is found by
restricted maximum likelihood.
"""

import math

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from numpy.random import Generator
from scipy import linalg, optimize

from pymc_degradation._base.tensors import Numeric, Tensor, as_float
from pymc_degradation.data._internal import condensation_of
from pymc_degradation.distributions._internal import (
    FilteredPathLaw,
    LogLogisticLaw,
    MeanCVProcess,
    PowerClock,
    ShiftedLaw,
    StudentPathLaw,
    make_rv,
)
from pymc_degradation.parts._gauge import DensityGauge, Latest, Observed
from pymc_degradation.parts._noisy_gauge import NoisyGauge, observe_first_repeats, real_deviations
from pymc_degradation.parts._population import Inputs, ParamDraws, Params, UnitDraws, UnitParams
from pymc_degradation.parts._readings import Readings
from pymc_degradation.priors._internal import PriorSpec

# Errors are seldom quite independent, so no record fixes the log of sigma better than this.
_LEAST_LOG_ERROR = 0.05
# A log-logistic law of this shape is nearly flat below its median.
_VAGUE_SHAPE = 1.1
# What the path's variance may gain in a typical step, over that of a typical reading's noise.
_WANDERINGS = np.geomspace(1e4, 1e-2, 19)
_SOFTNESS = 0.1


class _Smoothed(NamedTuple):
    deviance: float
    errors_of_starts: np.ndarray
    errors: np.ndarray


def _smoothed(readings: Readings, wandering: float) -> _Smoothed:
    """Work on the steps, whose covariance is tridiagonal: an error enters two of them."""
    start, unit, is_first = readings.start, readings.unit, readings.position == 0
    durations, noise = readings.time - readings.previous_time, 1 / readings.weight
    noise_of_starts = start.is_reading / start.weight
    before = np.where(is_first, noise_of_starts[unit], np.roll(noise, 1))
    variances = wandering * noise.mean() * durations / durations.mean()
    factor = linalg.cholesky_banded([-before * ~is_first, variances + noise + before])
    by_time, by_growth = (
        linalg.cho_solve_banded((factor, False), x) for x in (durations, readings.growth)
    )
    precision, total = (np.bincount(unit, durations * x) for x in (by_time, by_growth))
    has_drift = precision > 0
    drift = np.divide(total, precision, out=np.zeros(len(total)), where=has_drift)
    scores = by_growth - drift[unit] * by_time

    squares = max(scores @ readings.growth, np.finfo(float).tiny)
    determinants = 2 * np.log(factor[1]).sum() + np.log(precision[has_drift]).sum()
    return _Smoothed(
        (len(unit) - has_drift.sum()) * np.log(squares) + determinants,
        -noise_of_starts * np.bincount(unit, scores * is_first, readings.n_units),
        noise * (scores - np.roll(scores * ~is_first, -1)),
    )


def anchors_of(readings: Readings, rising: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return those of the units' starts, and of the readings. They never fall if `rising`."""
    start = readings.start
    starts, levels = start.level, readings.level
    if (readings.last_time > start.time).any():
        best = min((_smoothed(readings, x) for x in _WANDERINGS), key=lambda x: x.deviance)
        starts, levels = starts - best.errors_of_starts, levels - best.errors
    if not rising:
        return starts, levels
    cuts = readings.counts.cumsum()[:-1]
    by_unit = zip(np.split(levels, cuts), np.split(readings.weight, cuts), strict=True)
    levels = np.concatenate([optimize.isotonic_regression(x, weights=w).x for x, w in by_unit])
    if start.is_reading:
        starts = starts.copy()
        np.minimum.at(starts, readings.unit, levels)
    return starts, np.maximum(levels, starts[readings.unit])


@dataclass(frozen=True)
class FilteredGauge(NoisyGauge, DensityGauge):
    """Readings may have weights. The error of a first reading is integrated out with the path."""

    reading_cost = 3.0
    passes_for_latest = 3

    unit_errors = ()
    _law_type: ClassVar[type[FilteredPathLaw]] = FilteredPathLaw

    @property
    def _law(self) -> FilteredPathLaw:
        process = self.process
        if isinstance(process, MeanCVProcess):
            process = replace(process, clock_type=PowerClock)
        return self._law_type(process, self.readings.start.is_reading)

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
        readings = self._sound_readings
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
        of_readings = {"levels": levels, "weights": weights, "anchors": anchors}
        return self._padded_times(readings) | of_readings

    def _law_parameters(self, inputs: Inputs, theta: UnitParams, params: Params) -> list[Numeric]:
        (times, age), start = self._ages(inputs, params), self.readings.start
        if isinstance(self.process, MeanCVProcess) and self._law.process != self.process:
            # A costly clock is read once for each reading, and the law then has the power 1.
            times = self._operational_times(self.process, inputs, theta[2:], params)
            age, theta = np.zeros(len(start.time)), (*theta[:2], 1.0)
        first = age, start.level, start.weight, self._anchors[0]
        return [times, inputs["weights"], inputs["anchors"], *first, params["sigma"], *theta]

    def likelihood(self, inputs: Inputs, theta: UnitParams, params: Params) -> Observed:
        dist = make_rv(*self._law_parameters(inputs, theta, params), law=self._law)
        return dist, inputs["levels"]

    def latest(self, inputs: Inputs, theta: Sequence[Tensor], params: Params) -> Latest:
        readings, start = self.readings, self.readings.start
        error = as_float(params["sigma"] / np.sqrt(readings.last_weight))
        dist, levels = self.likelihood(inputs, tuple(theta), params)
        # The model's own variable lets its likelihood share all but the filter with this.
        if (model := pm.Model.get_context(error_if_none=False)) and self.observed_name in model:
            dist = levels = model[self.observed_name]
        law_params = dist.owner.op.law_params(dist.owner)
        score = self._law.last_derivatives(as_float(levels), *law_params)[0]
        shift, spread = self._law.last_error(as_float(levels), *law_params)
        is_noisy = (readings.counts > 0) | start.is_reading
        level = readings.last_level + error * shift
        variance = error**2 * pt.maximum(spread, 0)
        state = self.process.state(*theta)
        within_map = state.near(level, as_float(self._anchors[0]), error)
        ratio = 1 - score / error * pt.exp(-state.log_slope(within_map, as_float(0)))
        # That is right for normal steps, which can be negative.
        positive = (ratio + pt.sqrt(ratio**2 + _SOFTNESS**2)) / 2
        return Latest(level, within_map, is_noisy * variance, positive)

    def observe(self, inputs: Inputs, theta: UnitParams, params: Params) -> None:
        super().observe(inputs, theta, params)
        observe_first_repeats(self.readings, params["sigma"])

    def true_paths(self, theta: UnitDraws, params: ParamDraws, rng: Generator) -> np.ndarray:
        inputs = self.inputs(self.readings)
        others = self._law_parameters(inputs, theta, params)
        return self._law.draw_true_path(rng, inputs["levels"], *others)

    def new_starts(self, params: ParamDraws) -> np.ndarray:
        start = self._sound_readings.start
        if not start.is_reading:
            return super().new_starts(params)
        centre, variance = start.level.mean(), np.mean(params["sigma"] ** 2 / start.weight)
        noise = float(variance * (len(start.level) - 1))
        return centre + real_deviations(start.level - centre, noise)[None]


class StudentGauge(FilteredGauge):
    """Errors follow Student's t, so a wild reading has little say."""

    reading_cost = 15.0
    passes_for_latest = 7
    update_budget = 200_000

    _law_type = StudentPathLaw

    @cached_property
    def _sound_readings(self) -> Readings:
        strays = self.readings.strays()
        return self.readings.less(strays.rows, strays.excess)
