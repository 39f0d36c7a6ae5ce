"""A monotone curve that is learnt from the fleet, as the clock of a Wiener process.

The curve is a quadratic spline on (0, 1): its speed is straight between the knots, and stays as it
is after the last. A unit's level wanders about the curve, by a variance in proportion to the
progress along it.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt

from pytensor.graph.basic import Variable

from pymc_degradation.distributions._internal import WIENER, Clock, MeanCVProcess
from pymc_degradation.parts._dynamics import ProcessDynamics
from pymc_degradation.parts._population import Params, UnitParams
from pymc_degradation.stress._internal import Design

# Running-in is over soon, so the first knots lie closer together.
KNOTS = np.array([0.0, 0.1, 0.27, 0.45, 0.63, 0.8, 1.0])
_WIDTHS = np.diff(KNOTS)
# Each is the log of the speed at a knot over that at the knot before.
BENDS = tuple(f"bend_{i}" for i in range(1, len(KNOTS)))
_BENDS_BEFORE = np.tri(len(KNOTS), len(BENDS), -1)
# What a speed of 1 at each knot adds to the curve.
_AREAS = np.convolve(_WIDTHS, [0.5, 0.5])


def _library_for(*values: Any) -> Any:
    return pt if any(isinstance(x, Variable) for x in values) else np


class SplineClock(Clock):
    """The spline at the age over `time_scale`, with these `speeds` at the knots."""

    def __init__(self, log_rate: Any, time_scale: Any, *speeds: Any) -> None:
        super().__init__(log_rate)
        self.time_scale, self.speeds = time_scale, speeds

    @classmethod
    def shape_names(cls) -> list[str]:
        return ["time_scale", *(f"speed_{i}" for i in range(len(KNOTS)))]

    @property
    def shape(self) -> list[Any]:
        return [self.time_scale, *self.speeds]

    def _pieces(self, xp: Any) -> tuple[Any, Any]:
        """Return the first speed of each and its acceleration, on a last axis."""
        speeds = xp.stack(list(self.speeds), axis=-1)
        return speeds[..., :-1], (speeds[..., 1:] - speeds[..., :-1]) / _WIDTHS

    def _spent(self, xp: Any, age: Any) -> Any:
        """Return how much of each piece lies before an age."""
        place = xp.expand_dims(age / self.time_scale, -1)
        return xp.minimum(xp.maximum(place - KNOTS[:-1], 0.0), _WIDTHS)

    def at(self, age: Any) -> Any:
        xp = _library_for(age, *self.shape)
        (speed, acceleration), spent = self._pieces(xp), self._spent(xp, age)
        beyond = self.speeds[-1] * xp.maximum(age / self.time_scale - 1, 0.0)
        within = (spent * (speed + acceleration / 2 * spent)).sum(axis=-1)
        return np.exp(self.log_rate) * (within + beyond)

    def age_at(self, value: Any) -> Any:
        xp = _library_for(value, *self.shape)
        (speed, acceleration), unscaled = self._pieces(xp), value * np.exp(-self.log_rate)
        whole = _WIDTHS * (speed + acceleration / 2 * _WIDTHS)
        ahead = xp.expand_dims(unscaled, -1) - (whole.cumsum(axis=-1) - whole)
        covered = xp.minimum(xp.maximum(ahead, 0.0), whole)
        reached = xp.sqrt(xp.maximum(speed**2 + 2 * acceleration * covered, 1e-300))
        beyond = xp.maximum(unscaled - whole.sum(axis=-1), 0.0) / self.speeds[-1]
        return self.time_scale * ((2 * covered / (speed + reached)).sum(axis=-1) + beyond)

    def log_speed(self, age: Any) -> Any:
        xp = _library_for(age, *self.shape)
        speed = self.speeds[0] + (self._pieces(xp)[1] * self._spent(xp, age)).sum(axis=-1)
        return self.log_rate + np.log(speed / self.time_scale)

    def stretched(self, log_factor: Any) -> Self:
        return type(self)(self.log_rate, self.time_scale * np.exp(log_factor), *self.speeds)


SPLINE_PROCESS = MeanCVProcess("Spline", WIENER.increments, SplineClock)


@dataclass(frozen=True)
class SplineDynamics(ProcessDynamics):
    """A unit with a `pace` of 1 comes to the last knot at the age `span`, and gains `extent`."""

    span: float

    def curve(self, params: Params) -> SplineClock:
        """Return the share of its `extent` that such a unit has gained, at the reference stress."""
        bends: list[Any] = [params[name] for name in BENDS]
        xp = _library_for(*bends)
        bends = bends if xp is pt else list(np.broadcast_arrays(*bends))
        speeds = xp.exp((xp.stack(bends, axis=-1)[..., None, :] * _BENDS_BEFORE).sum(axis=-1))
        speeds = speeds / (speeds * _AREAS).sum(axis=-1, keepdims=True)
        return SplineClock(0.0, self.span, *(speeds[..., i] for i in range(len(KNOTS))))

    def unit_parameters(self, params: Params, design: Design) -> UnitParams:
        log_factor = design.log_factor(params) if design.names else 0.0
        clock = self.curve(params).stretched(log_factor - np.log(params["pace"]))
        return params["extent"], params["nu"], *clock.shape
