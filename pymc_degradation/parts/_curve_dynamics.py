"""Units that follow a curve, and the scale on which their readings scatter."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from numpy.random import Generator
from pytensor.graph.basic import Variable

from pymc_degradation._base.lifetime_rows import RowNames, refuse_rows
from pymc_degradation._base.tensors import Floats, Numeric, Tensor, as_float
from pymc_degradation.distributions._internal import evaluate, make_rv
from pymc_degradation.life._internal import Certain, CurveUnits, NewUnits, WeightedLives
from pymc_degradation.parts._curves import Curve
from pymc_degradation.parts._dynamics import Dynamics
from pymc_degradation.parts._gauge import Noise
from pymc_degradation.parts._population import ParamDraws, Params, UnitDraws, UnitParams
from pymc_degradation.stress._internal import Design

_TINY = 1e-300


@dataclass(frozen=True)
class CurveDynamics(Dynamics):
    """`own` is the speed that stress gives to time, then the curve's parameters.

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

    def _level(self, age: Tensor, speed: Tensor, *params: Tensor) -> Tensor:
        return self.curve.level(age * speed, *params) * self.curve.sign

    def _centre(self, age: Tensor, *own: Tensor) -> Tensor:
        level, sign = self._level(age, *own), self.curve.sign
        return sign * pt.log(pt.maximum(sign * level, _TINY)) if self.on_log else level

    def level(self, age: Floats, *own: Floats) -> np.ndarray:
        return evaluate(self._level, age, *own)

    def centre(self, age: Numeric, *own: Numeric) -> Any:
        """Return the level on the scale of the scatter, from arrays or tensors."""
        if any(isinstance(x, Variable) for x in (age, *own)):
            return self._centre(*map(as_float, (age, *own)))
        return evaluate(self._centre, age, *own)

    def to_noise_scale(self, level: Floats) -> np.ndarray:
        sign = self.curve.sign
        return sign * np.log(np.maximum(sign * level, _TINY)) if self.on_log else np.asarray(level)

    def from_noise_scale(self, x: Floats) -> np.ndarray:
        return self.curve.sign * np.exp(self.curve.sign * x) if self.on_log else np.asarray(x)

    def check_readings(self, levels: np.ndarray, name: str, place: RowNames) -> None:
        """Take them in the user's units."""
        refuse_rows(
            (levels <= 0) & self.on_log,
            lambda i: f"{name} is {levels[i]:g}, which has no log for transform='log'",
            place,
        )

    def readings(self, centre: Tensor, sigma: Numeric, noise: Noise) -> Tensor:
        """Return the distribution of readings about a `centre`, in the user's units."""
        law = noise.law_if_on_log if self.on_log else noise.law
        return make_rv(self.curve.sign * centre, sigma, law=law)

    def crossing(self, level: Floats, *own: Floats) -> np.ndarray:
        return self.curve.crossing(self.curve.sign * level, *own[1:]) / own[0]

    def onward(
        self, rng: Generator, times: np.ndarray, age: Floats, level: Floats, *own: np.ndarray
    ) -> np.ndarray:
        age, *own_by_time = (np.expand_dims(x, -1) for x in (age, *own))
        return np.where(times < age, np.nan, self.level(times, *own_by_time))

    def central_growth(self, start: Floats, end: Floats, level: Floats, *own: Floats) -> np.ndarray:
        return self.level(end, *own) - self.level(start, *own)

    def growth_moments(
        self, start: Floats, end: Floats, level: Floats, *own: Floats
    ) -> tuple[np.ndarray, np.ndarray]:
        growth = self.central_growth(start, end, level, *own)
        return growth, np.zeros_like(growth)

    def lives_left(self, limit: float, age: Floats, level: Floats, *own: Floats) -> WeightedLives:
        return WeightedLives.of(Certain(), [np.maximum(self.crossing(limit, *own) - age, 0)])

    def new_units(self, start: np.ndarray, own: UnitDraws, weights: np.ndarray) -> NewUnits:
        return CurveUnits(self.level(0.0, *own), own, weights, self)

    def starting_at(self, level: float, sign: float, params: ParamDraws) -> ParamDraws:
        if "initial" not in self.curve.names:
            raise ValueError("level needs a curve with a parameter named initial.")
        if level <= 0 and "initial" not in self.curve.signed:
            raise ValueError(f"level must be positive for this curve, and not {level:g}.")
        return {"initial": np.array([[level]])}
