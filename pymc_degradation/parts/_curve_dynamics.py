"""Units that follow a curve, and the gauge whose error is all their scatter."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from numpy.random import Generator
from pytensor.graph.basic import Variable

from pymc_degradation._base.exceptions import DataError
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation._base.tensors import Floats, Numeric, Tensor, as_float
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import Steps, has_bounds, has_repairs, marks_of, row_names
from pymc_degradation.distributions._internal import evaluate, make_rv
from pymc_degradation.life._internal import Certain, CurveUnits, NewUnits, WeightedLives
from pymc_degradation.parts._curves import Curve
from pymc_degradation.parts._dynamics import Dynamics, Moments
from pymc_degradation.parts._gauge import Observed, ReadingwiseGauge
from pymc_degradation.parts._noise import Noise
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
from pymc_degradation.stress._internal import Design

_TINY = 1e-300


def refuse_repairs(data: Paths) -> None:
    if has_repairs(data):
        raise DataError(
            "A curve cannot start afresh after a repair. Fit a process, such as "
            "dg.GammaProcess(noise=True, varying='mu'), or dg.GeneralPath('spline')."
        )


def limits_of(data: Paths, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Return those beyond which some `rows` could not be read, if the table has any."""
    if not has_bounds(data):
        return {}
    side, levels = marks_of(data).bound[rows], data.level[rows]
    return {
        "lower": np.where(side < 0, levels, -np.inf),
        "upper": np.where(side > 0, levels, np.inf),
    }


def censored(readings: Tensor, inputs: Inputs) -> Tensor:
    """Apply any `limits_of` that are among the `inputs`."""
    if "lower" not in inputs:
        return readings
    return pm.Censored.dist(readings, inputs["lower"], inputs["upper"])


@dataclass(frozen=True)
class CurveDynamics(Dynamics):
    """`theta` is the speed that stress gives to time, then the curve's parameters.

    Scatter is that of the level or, if `on_log`, of its log.
    """

    curve: Curve
    on_log: bool

    is_certain = True

    def unit_parameters(self, params: Params, design: Design) -> UnitParams:
        speed = np.exp(-design.log_factor(params)) if design.names else 1.0
        return speed, *(params[name] for name in self.curve.names)

    def reversed(self) -> "CurveDynamics | None":
        curve = self.curve.reversed()
        return None if curve is None else CurveDynamics(curve, self.on_log)

    def symbolic_level(self, age: Tensor, speed: Tensor, *params: Tensor) -> Tensor:
        return self.curve.level(age * speed, *params) * self.curve.sign

    def _centre(self, age: Tensor, *theta: Tensor) -> Tensor:
        level, sign = self.symbolic_level(age, *theta), self.curve.sign
        return sign * pt.log(pt.maximum(sign * level, _TINY)) if self.on_log else level

    def level(self, age: Floats, *theta: Floats) -> np.ndarray:
        return evaluate(self.symbolic_level, age, *theta)

    def centre(self, age: Numeric, *theta: Numeric) -> Any:
        """Return the level on the scale of the scatter, from arrays or tensors."""
        if any(isinstance(x, Variable) for x in (age, *theta)):
            return self._centre(*map(as_float, (age, *theta)))
        return evaluate(self._centre, age, *theta)

    def to_noise_scale(self, level: Floats) -> np.ndarray:
        sign = self.curve.sign
        return sign * np.log(np.maximum(sign * level, _TINY)) if self.on_log else np.asarray(level)

    def from_noise_scale(self, x: Floats) -> np.ndarray:
        return self.curve.sign * np.exp(self.curve.sign * x) if self.on_log else np.asarray(x)

    def check_readings(self, data: Paths, rows: np.ndarray) -> None:
        refuse_repairs(data)
        levels, name = data.level[rows], data.level_name
        refuse_rows(
            (levels <= 0) & self.on_log,
            lambda i: f"{name} is {levels[i]:g}, which has no log for transform='log'",
            lambda i: row_names(data)(rows[i]),
        )

    def readings(self, centre: Tensor, sigma: Numeric, noise: Noise) -> Tensor:
        """Return the distribution of readings about a `centre`, in the user's units."""
        law = noise.law_if_on_log if self.on_log else noise.law
        return make_rv(self.curve.sign * centre, sigma, law=law)

    def crossing(self, level: Floats, *theta: Floats) -> np.ndarray:
        return self.curve.crossing(self.curve.sign * level, *theta[1:]) / theta[0]

    def onward(
        self, rng: Generator, times: np.ndarray, age: Floats, level: Floats, *theta: np.ndarray
    ) -> np.ndarray:
        age, *by_time = (np.expand_dims(x, -1) for x in (age, *theta))
        return np.where(times < age, np.nan, self.level(times, *by_time))

    def trend_growth(self, start: Floats, end: Floats, level: Floats, *theta: Floats) -> np.ndarray:
        return self.level(end, *theta) - self.level(start, *theta)

    def growth_at(
        self, share: Floats, start: Floats, end: Floats, level: Floats, *theta: Floats
    ) -> np.ndarray:
        return self.trend_growth(start, end, level, *theta)

    def growth_moments(self, start: Floats, end: Floats, level: Floats, *theta: Floats) -> Moments:
        growth = self.trend_growth(start, end, level, *theta)
        return growth, np.zeros_like(growth)

    def lives_left(
        self, limit: Floats, age: Floats, level: Floats, *theta: Floats
    ) -> WeightedLives:
        return WeightedLives.of(Certain(), [np.maximum(self.crossing(limit, *theta) - age, 0)])

    def new_units(self, start: np.ndarray, theta: UnitDraws, weights: np.ndarray) -> NewUnits:
        return CurveUnits(self.level(0.0, *theta), theta, weights, self)

    def starting_at(self, level: float, sign: float, params: ParamDraws) -> ParamDraws:
        if "initial" not in self.curve.names:
            raise ValueError("level needs a curve with a parameter named initial.")
        if level <= 0 and "initial" not in self.curve.signed:
            raise ValueError(f"level must be positive for this curve, and not {level:g}.")
        return {"initial": np.array([[level]])}


@dataclass(frozen=True)
class CurveGauge(ReadingwiseGauge):
    dynamics: CurveDynamics
    noise: Noise

    has_noise = True
    reading_cost = 2.0

    def check(self) -> None:
        self.dynamics.check_readings(self.readings.data, self.readings.source)

    remedy = "check the prior of sigma"

    def inputs(self, readings: Readings) -> dict[str, np.ndarray]:
        return {
            **limits_of(readings.data, readings.source),
            "row_unit": readings.unit,
            **self.exposure.inputs("times", readings.time, readings.unit),
            "levels": readings.sign * readings.level,
            "scaled": self.dynamics.to_noise_scale(readings.level),
            "root_weights": np.sqrt(readings.weight),
        }

    def centres(self, inputs: Inputs, theta: UnitParams, params: Params) -> Any:
        """Return the true level at each reading, on the scale of the noise."""
        ages = self.exposure.ages(inputs, "times", params)
        return self.dynamics.centre(ages, *by_row(theta, inputs["row_unit"]))

    def likelihood(self, inputs: Inputs, theta: UnitParams, params: Params) -> Observed:
        centres = self.centres(inputs, tuple(map(as_float, theta)), params)
        errors = params["sigma"] / inputs["root_weights"]
        readings = self.dynamics.readings(centres, errors, self.noise)
        return censored(readings, inputs), inputs["levels"]

    def steps(self, some: Readings, theta: UnitDraws, params: ParamDraws) -> Steps:
        inputs = self.inputs(some)
        errors = np.ravel(inputs["scaled"] - self.centres(inputs, theta, params))
        errors[marks_of(some.data).bound[some.source] != 0] = np.nan
        surprise = np.where(some.position > 0, errors - np.roll(errors, 1), np.nan)
        return Steps(surprise, some.noise_of_steps, np.zeros(len(errors)))

    def less_error(self, levels: np.ndarray, errors: np.ndarray) -> np.ndarray:
        return self.dynamics.from_noise_scale(self.dynamics.to_noise_scale(levels) - errors)

    def true_paths(self, theta: UnitDraws, params: ParamDraws, rng: Generator) -> np.ndarray:
        times = np.pad(self.readings.padded(self.readings.time, 0.0), [(0, 0), (1, 0)])
        ages = self.exposure.by_unit(times, params)
        levels = self.dynamics.level(ages, *(np.expand_dims(x, -1) for x in theta))
        return np.broadcast_to(levels, (count_draws(params), *times.shape))

    def read(
        self, levels: np.ndarray, params: ParamDraws, rng: Generator, weights: Floats = 1.0
    ) -> np.ndarray:
        dynamics, sigma = self.dynamics, params["sigma"][..., None] / np.sqrt(weights)
        return dynamics.from_noise_scale(
            self.noise.draw(rng, dynamics.to_noise_scale(levels), sigma)
        )
