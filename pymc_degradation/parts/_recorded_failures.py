"""The likelihood of recorded failures and survivals, given the units' readings.

Each unit fails when its true level passes a threshold D of its own. D is normal, with the mean
`threshold_loc` and the deviation `threshold_scale`, and is known to lie beyond the unit's start.
With X the true level, a unit outlasts the age t with the chance P(D > X(t)), and the density of its
failure is the derivative of that. D is integrated out, and so is X after the last reading.

A curve gives both in closed form. A process has jumps, so it fails at the rate of its clock times
the density of D at X(t) + O, where the overshoot O has the mean 1/2 and the variance 5/12 on the
scale of the increments. Their sum with O is taken for a gamma variable of the same two moments.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_degradation._base.exceptions import Finding, IdentifiabilityWarning
from pymc_degradation._base.jobs import BUILDING
from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import Numeric, Tensor, as_float
from pymc_degradation.data._internal import Ends, ends_of
from pymc_degradation.distributions._internal import (
    LogLogisticLaw,
    NormalLaw,
    ShiftedLaw,
    blocks,
    make_rv,
)
from pymc_degradation.parts._curve_dynamics import CurveDynamics
from pymc_degradation.parts._fleet import Fleet
from pymc_degradation.parts._gauge import ProcessGauge
from pymc_degradation.parts._population import (
    Inputs,
    ParamDraws,
    Parameter,
    Params,
    count_draws,
)
from pymc_degradation.priors._internal import DefaultPrior, PriorSpec

_OVERSHOOT_MEAN, _OVERSHOOT_VARIANCE = 1 / 2, 5 / 12
# A curve's slope is read over this share of the age.
_SLOPE_STEP = 1e-5
# By default the scale is about this share of the way to failure, and no less than the second.
_USUAL_SCALE, _LEAST_SCALE = 0.1, 0.002
_SHAPE_OF_SCALE = 1.5
_FEWEST_FAILED = 3
_NORMAL = NormalLaw()


def _scale_prior(failures: "RecordedFailures") -> PriorSpec:
    way = failures.typical_way
    law = ShiftedLaw(LogLogisticLaw())
    return make_rv(_LEAST_SCALE * way, _SHAPE_OF_SCALE, _USUAL_SCALE * way, law=law)


THRESHOLD_PARAMETERS = (
    Parameter["RecordedFailures"](
        "threshold_loc", lambda x: DefaultPrior(x.typical_level, x.typical_way, False), "real"
    ),
    Parameter["RecordedFailures"]("threshold_scale", _scale_prior),
)


def _log_density(x: Numeric, mean: Numeric, variance: Numeric) -> Tensor:
    return _NORMAL.log_density(as_float(x), as_float(mean), pt.sqrt(variance))


def _log_beyond(x: Numeric, mean: Numeric, variance: Numeric) -> Tensor:
    return _NORMAL.log_tail(True, as_float(x), as_float(mean), pt.sqrt(variance))


def log_gamma_normal_overlap(shape: Tensor, mean: Tensor, variance: Tensor) -> Tensor:
    """Compute the log of the integral of a standard gamma density times a normal one.

    This is Laplace's method in the log of the variable, with its first correction. It errs by
    up to 8 % at the least shape that occurs, 0.6, and by under 3 % from 1.5 on.
    """
    tilted = mean - variance
    # The peak solves a quadratic, whose two forms each avoid a cancellation.
    total = pt.sqrt(tilted**2 + 4 * shape * variance) + pt.abs(tilted)
    peak = pt.switch(tilted > 0, total / 2, 2 * shape * variance / total)
    ratio = peak**2 / variance
    second, third, fourth = (shape + x * ratio for x in (1, 3, 7))
    correction = 5 * third**2 / (24 * second**3) - fourth / (8 * second**2)
    at_peak = shape * pt.log(peak) - peak - pt.gammaln(shape) + _log_density(peak, mean, variance)
    return at_peak + pt.log(2 * np.pi / second) / 2 + correction


@dataclass(frozen=True)
class RecordedFailures:
    """Those of a `fleet`. Levels are on the scale on which they rise, unless they are priors."""

    fleet: Fleet

    @cached_property
    def _ends(self) -> Ends:
        return ends_of(self.fleet.data)

    @cached_property
    def has_failed(self) -> np.ndarray:
        """A unit that was first read at its failure was never seen running, and says nothing."""
        return self._ends.has_failed & (self._ends.age > self.fleet.readings.start.time)

    @cached_property
    def _gaps(self) -> np.ndarray:
        return self._ends.age - self.fleet.readings.last_time

    @cached_property
    def rough_levels(self) -> np.ndarray:
        """Those at failure, if each unit went on as it had so far."""
        readings = self.fleet.inspections
        span = readings.last_time - readings.start.time
        growth = readings.last_level - readings.start.level
        further = np.divide(growth * self._gaps, span, out=np.zeros(len(span)), where=span > 0)
        return (readings.last_level + further)[self._ends.has_failed]

    @property
    def typical_level(self) -> float:
        return self.fleet.readings.sign * float(np.median(self.rough_levels))

    @property
    def typical_way(self) -> float:
        ways = self.rough_levels - np.median(self.fleet.readings.start.level)
        return float(max(abs(np.median(ways)), self.fleet.data.level.std())) or 1.0

    def doubts(self) -> list[Finding]:
        if (count := self.has_failed.sum()) >= _FEWEST_FAILED:
            return []
        fault = (
            f"Only {count} failure(s) show the level at which units fail, so its spread rests on "
            "the prior."
        )
        remedy = "If you know more, give threshold_scale a prior, or ask with threshold=."
        return [Finding(IdentifiabilityWarning, fault, remedy)]

    def log_terms(self, inputs: Inputs, params: Params) -> Tensor:
        """Return the log-likelihood of each unit's end, on the last axis."""
        fleet = self.fleet
        theta = tuple(map(as_float, fleet.unit_parameters(params)))
        loc = fleet.readings.sign * params["threshold_loc"]
        variance = params["threshold_scale"] ** 2
        terms = self._of_curves if isinstance(fleet.dynamics, CurveDynamics) else self._of_process
        start, failing, surviving = terms(inputs, theta, params, loc, variance)
        at_end = pt.switch(self.has_failed, failing, surviving)
        is_seen = self._ends.age > fleet.readings.start.time
        return pt.switch(is_seen, at_end - _log_beyond(start, loc, variance), 0.0)

    def _of_curves(
        self,
        inputs: Inputs,
        theta: tuple[Tensor, ...],
        params: Params,
        loc: Numeric,
        variance: Numeric,
    ) -> tuple[Numeric, Tensor, Tensor]:
        """Return the starting level, the log density of a failure, and the log chance of none."""
        curve, (first, last) = self.fleet.dynamics, self.fleet.spans(params)
        assert isinstance(curve, CurveDynamics)
        end = last + self._gaps + (self._ends.age == 0)
        start, earlier, level = (
            curve.symbolic_level(as_float(age), *theta)
            for age in (first, end * (1 - _SLOPE_STEP), end)
        )
        slope = pt.maximum((level - earlier) / (_SLOPE_STEP * end), 1e-300)
        failing = _log_density(level, loc, variance) + pt.log(slope)
        return start, failing, _log_beyond(pt.maximum(level, start), loc, variance)

    def _of_process(
        self,
        inputs: Inputs,
        theta: tuple[Tensor, ...],
        params: Params,
        loc: Numeric,
        variance: Numeric,
    ) -> tuple[Numeric, Tensor, Tensor]:
        """Return the same as `_of_curves`."""
        fleet, has_gap = self.fleet, self._gaps > 0
        assert isinstance(fleet.gauge, ProcessGauge)
        clock, state = fleet.process.clock(*theta), fleet.process.state(*theta)
        latest, last = fleet.gauge.latest(inputs, theta, params), as_float(fleet.spans(params)[1])
        variance = variance + latest.variance
        advance = has_gap * clock.advance(last, as_float(self._gaps + ~has_gap))
        log_speed = clock.log_speed(last + self._gaps + (self._ends.age == 0))

        # The state map is made straight about the level at which the unit is expected.
        mean, spread = advance + _OVERSHOOT_MEAN, advance + _OVERSHOOT_VARIANCE
        growth = state.growth(latest.within_map, state.reachable(latest.within_map, mean))
        log_step = -state.log_slope(latest.within_map, growth)
        step = pt.exp(log_step)
        rate = mean / spread
        rise = mean + (loc - latest.level - growth) / step
        overlap = log_gamma_normal_overlap(rate * mean, rate * rise, variance * (rate / step) ** 2)
        after_gap = overlap + pt.log(rate)

        # A reading at the failure has the overshoot in it, and tells of the last step's rate.
        jumps = float(fleet.process.increments.monotone)
        passed = latest.level - jumps * _OVERSHOOT_MEAN * step
        at_reading = _log_density(passed, loc, variance + jumps * _OVERSHOOT_VARIANCE * step**2)
        at_reading += log_step + pt.log(latest.step_ratio)

        reached = latest.level + has_gap * (growth - _OVERSHOOT_MEAN * step)
        surviving = _log_beyond(reached, loc, variance + advance * step**2)
        failing = log_speed + pt.switch(has_gap, after_gap, at_reading)
        return fleet.readings.start.level, failing, surviving

    def log_likelihoods(self, params: ParamDraws) -> np.ndarray:
        """Return the `log_terms` by draw and unit."""
        fleet = self.fleet
        with BUILDING, pm.Model(model=None):
            symbols = {name: pt.dmatrix(shape=(None, x.shape[1])) for name, x in params.items()}
            terms = self.log_terms(fleet.gauge.inputs(fleet.readings), symbols)
            function = numpy_function(list(symbols.values()), terms)
        total = np.empty((count_draws(params), fleet.readings.n_units))
        with np.errstate(all="ignore"):
            for part in blocks(len(total), len(fleet.data), 100_000):
                total[part] = function(*(x[part] for x in params.values()))
        return np.where(np.isnan(total), -np.inf, total)
