"""Smooth curves of the level over time, in the user's units.

The named ones are functions of the progress x = rate pivot (age / pivot)^power, where `pivot` is a
typical age. At a power of 1, x is rate age.
"""

import math

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np
import pytensor.tensor as pt

from pytensor.graph.basic import Constant

from pymc_degradation._base.tensors import Floats, Tensor
from pymc_degradation.distributions._internal import PowerClock, evaluate, guarded, only_where
from pymc_degradation.parts._population import Parameter
from pymc_degradation.priors._internal import DefaultPrior


@dataclass(frozen=True)
class CurveParameter(Parameter[Any]):
    """Any may vary. Its `spread` says how far units may differ in it, or in its log."""

    spread: Callable[[Any], float] = lambda _: 0.75
    may_vary: bool = True


@dataclass(frozen=True)
class CurveSizes:
    """What the default priors of a named curve take from readings, which `start` near a level."""

    curve: "NamedCurve"
    start: float
    times: np.ndarray
    levels: np.ndarray

    @cached_property
    def span(self) -> float:
        return float(np.ptp(np.append(self.levels, self.start))) or 1.0

    @cached_property
    def whole_span(self) -> float:
        """The same since the age 0, of which readings that begin late say little."""
        oldest = self.times.max()
        return max(self.span, np.ptp(self.levels) * oldest / (np.ptp(self.times) or oldest))

    @cached_property
    def rate(self) -> float:
        """That at which the curve meets the later readings."""
        curve, start, late = self.curve, self.start, self.times >= self.curve.pivot
        growth = np.mean(curve.sign * (self.levels[late] - start)).clip(self.span / 20)
        reached = start + curve.sign * growth
        if "initial" not in curve.signed:
            reached = max(reached, start / 20)
        shape = (cast(DefaultPrior, x.default_prior(self)).median for x in curve.shape)
        return float(evaluate(curve.progress, reached, start, *shape) / self.times[late].mean())


def _prior_of_any_start(x: CurveSizes) -> DefaultPrior:
    # It reaches to 0, unless that lies over a thousand times the range of the levels away.
    width = 3 * x.whole_span + min(abs(x.start), 1000 * x.whole_span)
    return DefaultPrior(x.start, width, positive=False)


def _prior_of_positive_start(x: CurveSizes) -> DefaultPrior:
    return DefaultPrior(math.log(x.start), 2 + x.whole_span / max(np.abs(x.levels).max(), x.start))


def _prior_of_any_rate(x: CurveSizes) -> DefaultPrior:
    return DefaultPrior(x.rate, 10 * max(x.rate, x.whole_span / x.times.max()), positive=False)


_ANY_START = CurveParameter(
    "initial", _prior_of_any_start, "real", spread=lambda x: x.whole_span / 2
)
_POSITIVE_START = CurveParameter("initial", _prior_of_positive_start)
_RATE = CurveParameter("rate", lambda x: DefaultPrior(math.log(x.rate), 2.5))
_ANY_RATE = CurveParameter("rate", _prior_of_any_rate, "real", spread=lambda x: 2 * x.rate)
_POWER = CurveParameter("power", lambda _: DefaultPrior(0.0, 0.7), spread=lambda _: 0.3)
_EXTENT = CurveParameter("extent", lambda x: DefaultPrior(math.log(1.5 * x.span), 1.5))
_LEVEL_POWER = CurveParameter("level_power", lambda _: DefaultPrior(1.0, 2.0, False), "real")


@dataclass(frozen=True)
class Curve(ABC):
    """`sign` is 1 if it rises and -1 if it falls. The methods take its parameters last."""

    sign: float
    pivot: float

    @property
    @abstractmethod
    def parameters(self) -> tuple[CurveParameter, ...]: ...

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def signed(self) -> tuple[str, ...]:
        """The parameters that may be negative."""
        return tuple(x.name for x in self.parameters if x.domain == "real")

    @abstractmethod
    def level(self, age: Tensor, *params: Tensor) -> Tensor: ...

    @abstractmethod
    def crossing(self, level: Floats, *params: Floats) -> np.ndarray:
        """Return the age at which `level` is first reached, which may be 0 or infinite."""

    def reversed(self) -> "Curve | None":
        """Return the same curve with the other `sign`, if some parameters make it go that way."""
        return None


class NamedCurve(Curve):
    """Its parameters are `initial`, `rate` and `power`, then any of its `shape`."""

    initial: ClassVar[CurveParameter] = _ANY_START
    rate: ClassVar[CurveParameter] = _RATE
    shape: ClassVar[tuple[CurveParameter, ...]] = ()
    # Those that differ between units, unless the user says otherwise.
    varying: ClassVar[tuple[str, ...]] = ("rate",)

    @property
    def parameters(self) -> tuple[CurveParameter, ...]:
        return self.initial, self.rate, _POWER, *self.shape

    @abstractmethod
    def after(self, x: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        """Compute the level at the progress x."""

    @abstractmethod
    def progress(self, level: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        """Invert `after`, for a level ahead of `initial`. It is NaN or infinite if out of reach."""

    def level(self, age: Tensor, *params: Tensor) -> Tensor:
        initial, rate, power, *shape = params
        if isinstance(power, Constant) and (power.data == 1).all():
            return self.after(rate * age, initial, *shape)
        clock = PowerClock(0.0, power).at(guarded(age > 0, age) / self.pivot) * (age > 0)
        return self.after(rate * self.pivot * clock, initial, *shape)

    def age_at(self, level: Tensor, *params: Tensor) -> Tensor:
        initial, rate, power, *shape = params
        clock = self.progress(level, initial, *shape) / (rate * self.pivot)
        age = pt.switch(clock >= 0, self.pivot * PowerClock(0.0, power).age_at(clock), np.inf)
        return pt.switch(self.sign * level > self.sign * initial, age, 0.0)

    def crossing(self, level: Floats, *params: Floats) -> np.ndarray:
        return evaluate(self.age_at, level, *params)


class Power(NamedCurve):
    varying: ClassVar[tuple[str, ...]] = ("rate", "power")

    def after(self, x: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        return initial + self.sign * x

    def progress(self, level: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        return self.sign * (level - initial)


class Linear(Power):
    rate, varying = _ANY_RATE, ("rate",)

    def reversed(self) -> Curve:
        return _BackwardLinear(-self.sign, self.pivot)


class _BackwardLinear(Linear):
    """A line that goes the way of its `sign` if its rate is negative."""

    def after(self, x: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        return super().after(-x, initial)

    def progress(self, level: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        return -super().progress(level, initial)


class Saturating(NamedCurve):
    shape, varying = (_EXTENT,), ("rate", "extent")

    def after(self, x: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        return initial - self.sign * shape[0] * pt.expm1(-x)

    def progress(self, level: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        return -pt.log1p(-self.sign * (level - initial) / shape[0])


class Sigmoid(NamedCurve):
    shape, varying = (_EXTENT,), ("rate", "extent")

    def after(self, x: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        return initial + self.sign * shape[0] / (1 + 1 / guarded(x > 0, x)) * (x > 0)

    def progress(self, level: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        growth = self.sign * (level - initial)
        return growth / (shape[0] - growth)


class Proportional(NamedCurve):
    """A curve that is a multiple of a positive `initial`."""

    initial = _POSITIVE_START


class Fading(Proportional):
    """The sigmoid that falls to 0."""

    def after(self, x: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        return initial / (1 + x)

    def progress(self, level: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        return initial / level - 1


class Exponential(Proportional):
    def after(self, x: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        return initial * pt.exp(self.sign * x)

    def progress(self, level: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        return self.sign * pt.log(level / initial)


def _over_argument(function: Callable[[Tensor], Tensor], y: Tensor, bend: float) -> Tensor:
    """Compute function(y) / y, for a function that starts as y + bend y^2."""
    return only_where(abs(y) > 1e-8, lambda y: function(y) / y, (y,), 1 + bend * y)


class Paris(Proportional):
    """The level changes by (level / initial)^level_power for each step of progress, relatively."""

    shape, varying = (_LEVEL_POWER,), ("rate", "level_power")

    def after(self, x: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        def formula(x: Tensor, y: Tensor, initial: Tensor) -> Tensor:
            return initial * pt.exp(self.sign * x * _over_argument(pt.log1p, y, -0.5))

        y = x * self.sign * (1 - shape[0])
        return only_where(y > -1, formula, (x, y, initial), np.inf if self.sign > 0 else 0.0)

    def progress(self, level: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        log_ratio = pt.log(pt.switch(pt.eq(level, 0), 1e-300, level) / initial)
        return self.sign * log_ratio * _over_argument(pt.expm1, (1 - shape[0]) * log_ratio, 0.5)


NAMED_CURVES: dict[str, type[NamedCurve]] = {
    "linear": Linear,
    "power": Power,
    "exponential": Exponential,
    "paris": Paris,
    "saturating": Saturating,
    "sigmoid": Sigmoid,
}
