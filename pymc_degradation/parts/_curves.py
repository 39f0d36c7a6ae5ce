"""Smooth curves of the level over time, in the user's units.

The named ones are functions of the progress x = rate pivot (age / pivot)^power, where `pivot` is a
typical age. At a power of 1, x is rate age.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt

from pytensor.graph.basic import Constant

from pymc_degradation._base.tensors import Floats, Tensor
from pymc_degradation.distributions._internal import PowerClock, evaluate, guarded, only_where
from pymc_degradation.parts._population import Domain


@dataclass(frozen=True)
class Curve(ABC):
    """`sign` is 1 if it rises and -1 if it falls. The methods take its parameters last."""

    sign: float
    pivot: float

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]: ...

    @property
    def signed(self) -> tuple[str, ...]:
        """The parameters that may be negative."""
        return ("initial",)

    @property
    def domains(self) -> dict[str, Domain]:
        return {name: "real" if name in self.signed else "positive" for name in self.names}

    @abstractmethod
    def level(self, age: Tensor, *params: Tensor) -> Tensor: ...

    @abstractmethod
    def crossing(self, level: Floats, *params: Floats) -> np.ndarray:
        """Return the age at which `level` is first reached, which may be 0 or infinite."""

    def reversed(self) -> "Curve | None":
        """Return the same curve with the other `sign`, if some parameters make it go that way."""
        return None


class NamedCurve(Curve):
    """Its parameters are `initial`, `rate` and `power`, then any of `shape_names`."""

    shape_names: ClassVar[tuple[str, ...]] = ()
    # Those that differ between units, unless the user says otherwise.
    varying: ClassVar[tuple[str, ...]] = ("rate",)

    @property
    def names(self) -> tuple[str, ...]:
        return "initial", "rate", "power", *self.shape_names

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
    varying = ("rate",)

    @property
    def signed(self) -> tuple[str, ...]:
        return "initial", "rate"

    def reversed(self) -> Curve:
        return _BackwardLinear(-self.sign, self.pivot)


class _BackwardLinear(Linear):
    """A line that goes the way of its `sign` if its rate is negative."""

    def after(self, x: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        return super().after(-x, initial)

    def progress(self, level: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        return -super().progress(level, initial)


class Saturating(NamedCurve):
    shape_names, varying = ("extent",), ("rate", "extent")

    def after(self, x: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        return initial - self.sign * shape[0] * pt.expm1(-x)

    def progress(self, level: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        return -pt.log1p(-self.sign * (level - initial) / shape[0])


class Sigmoid(NamedCurve):
    shape_names, varying = ("extent",), ("rate", "extent")

    def after(self, x: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        return initial + self.sign * shape[0] / (1 + 1 / guarded(x > 0, x)) * (x > 0)

    def progress(self, level: Tensor, initial: Tensor, *shape: Tensor) -> Tensor:
        growth = self.sign * (level - initial)
        return growth / (shape[0] - growth)


class Proportional(NamedCurve):
    """A curve that is a multiple of a positive `initial`."""

    @property
    def signed(self) -> tuple[str, ...]:
        return ("level_power",)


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

    shape_names, varying = ("level_power",), ("rate", "level_power")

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
