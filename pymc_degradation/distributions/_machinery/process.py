"""The three parts of a degradation process: an increment law, a clock and a state map.

Over a stretch in which the clock advances by a, the mapped level rises by x, and x follows the
increment law with mean and variance a. Increments, paths and passage times follow from that.
"""

import math

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
import pytensor.tensor as pt

from pymc_degradation._base.tensors import Rng, Size, Tensor
from pymc_degradation.distributions._machinery.law import Draw
from pymc_degradation.distributions._machinery.numerics import only_where
from pymc_degradation.distributions._portable.scalar import Conditions, Upper, positive
from pymc_degradation.special._internal import IncrementName


@dataclass(frozen=True)
class Increments(ABC):
    """The law of the rise x over a clock advance a, and of the a at which x is first passed."""

    monotone = True
    # What the filters call the law.
    name: ClassVar[IncrementName]
    # Whether a filter can integrate its path out of noisy readings.
    has_filter = True
    # The least rise x, and the power, for which the clock's advance a at the passage of x is nearly
    # normal once it is raised to that power.
    normal_passage: ClassVar[tuple[float, float]] = (math.inf, 1.0)

    @abstractmethod
    def log_density(self, a: Tensor, x: Tensor) -> Tensor: ...

    def log_density_at_log(self, a: Tensor, log_x: Tensor) -> Tensor:
        """Compute `log_density` from the log of x, which may be too small for a float."""
        return self.log_density(a, pt.exp(log_x))

    @abstractmethod
    def log_tail(self, upper: bool, a: Tensor, x: Tensor) -> Tensor: ...

    @abstractmethod
    def quantile(self, upper: Upper, log_prob: Tensor, a: Tensor) -> Tensor: ...

    @abstractmethod
    def draw(self, rng: Rng, size: Size, a: Tensor) -> Draw: ...

    @abstractmethod
    def draw_bridge(self, rng: Rng, before: Tensor, after: Tensor, x: Tensor) -> Draw:
        """Draw the rise over the advance `before`, given that it is x once `after` has followed."""

    @abstractmethod
    def rise_nodes(
        self, u: Tensor, a: Tensor, reach: float, depth: Tensor | float
    ) -> tuple[Tensor, Tensor]:
        """Map u in [0, 1] onto the x within about `reach` deviations; return x and dx / du.

        A law that piles up at 0 is followed `depth` more factors of e towards it.
        """

    @abstractmethod
    def passage_log_density(self, a: Tensor, x: Tensor) -> Tensor: ...

    def passage_log_tail(self, upper: bool, a: Tensor, x: Tensor) -> Tensor:
        # A monotone path has not yet passed x exactly when it is still below x.
        return self.log_tail(not upper, a, x)

    @abstractmethod
    def passage_log_quantile(self, upper: Upper, log_prob: Tensor, x: Tensor) -> Tensor: ...

    @abstractmethod
    def passage_nodes(self, u: Tensor, x: Tensor, moment: Tensor | float) -> tuple[Tensor, Tensor]:
        """Map u in (0, 1) onto the a that matter for E[a^moment]; return a and da / du."""


def spread_as_square(u: Tensor, first: Tensor, last: Tensor) -> tuple[Tensor, Tensor]:
    """Map u onto (first, last) evenly in the square root, which smooths a power at 0."""
    low, span = pt.sqrt(first), pt.sqrt(last) - pt.sqrt(first)
    return (low + span * u) ** 2, 2 * (low + span * u) * span


def spread_as_sinh(u: Tensor, x: Tensor, exponent: Tensor | float) -> tuple[Tensor, Tensor]:
    """Map u evenly in the log onto where an inverse Gaussian law of mean and variance x lies.

    With v the log over x, its density falls like exp(-2 x sinh(v / 2)^2), to exp(-2 `exponent`).
    """
    reach = 2 * pt.arcsinh(pt.sqrt(exponent / x))
    nodes = x * pt.exp(reach * (2 * u - 1))
    return nodes, 2 * reach * nodes


@dataclass(frozen=True)
class Clock(ABC):
    """The age function: a rising curve through 0, times exp(`log_rate`).

    A subclass adds the positive parameters of that curve as fields. All but `advance` and
    `duration` must work on arrays as well as on tensors, as NumPy's own functions do.
    """

    log_rate: Any

    @abstractmethod
    def at(self, age: Any) -> Any: ...

    @abstractmethod
    def age_at(self, value: Any) -> Any:
        """Invert `at`."""

    @abstractmethod
    def log_speed(self, age: Any) -> Any:
        """Compute the log of the derivative of `at`."""

    @abstractmethod
    def stretched(self, log_factor: Any) -> Self:
        """Return the clock that takes exp(`log_factor`) times as long to show any value."""

    @classmethod
    def shape_names(cls) -> list[str]:
        return [field.name for field in fields(cls)[1:]]

    @property
    def shape(self) -> list[Any]:
        return [getattr(self, name) for name in self.shape_names()]

    def __getitem__(self, index: int | np.ndarray) -> Self:
        return type(self)(*(x[index] for x in (self.log_rate, *self.shape)))

    @property
    def time_dimension(self) -> Any:
        """The power of the unit of time in which the curve is measured; 0 for a pure number."""
        return -replace(self, log_rate=0.0).stretched(1.0).log_rate

    def exponent(self, age: Any) -> Any:
        """Compute the power of time that the clock follows near an `age`."""
        return np.exp(self.log_speed(age)) * age / self.at(age)

    def advance(self, start: Tensor, duration: Tensor) -> Tensor:
        return self.at(start + duration) - self.at(start)

    def duration(self, start: Tensor, log_advance: Tensor) -> Tensor:
        """Invert `advance`."""
        return self.age_at(self.at(start) + pt.exp(log_advance)) - start


@dataclass(frozen=True)
class PowerClock(Clock):
    """The age function exp(log_rate) t^power."""

    power: Any

    def at(self, age: Any) -> Any:
        return np.exp(self.log_rate) * age**self.power

    def age_at(self, value: Any) -> Any:
        return (value * np.exp(-self.log_rate)) ** (1 / self.power)

    def log_speed(self, age: Any) -> Any:
        return self.log_rate + np.log(self.power) + (self.power - 1) * np.log(age)

    def stretched(self, log_factor: Any) -> Self:
        return replace(self, log_rate=self.log_rate - self.power * log_factor)

    def exponent(self, age: Any) -> Any:
        return self.power

    def advance(self, start: Tensor, duration: Tensor) -> Tensor:
        """Compute how far the clock runs, without cancelling for a short duration."""
        share = only_where(
            start > 0,
            lambda t, d, power: -pt.expm1(-power * pt.log1p(d / t)),
            (start, duration, self.power),
            1.0,
        )
        return pt.exp(self.log_rate + self.power * pt.log(start + duration)) * share

    def duration(self, start: Tensor, log_advance: Tensor) -> Tensor:
        def from_age(t: Tensor, log_unscaled: Tensor, power: Tensor) -> Tensor:
            return t * pt.expm1(pt.softplus(log_unscaled - power * pt.log(t)) / power)

        args = (log_advance - self.log_rate, self.power)
        from_new = only_where(start <= 0, lambda u, power: pt.exp(u / power), args, 0.0)
        return only_where(start > 0, from_age, (start, *args), from_new)


class StateMap(ABC):
    """An increasing map from the level to the scale on which increments are independent."""

    # The least level that the process can have.
    floor: ClassVar[float] = -math.inf

    def conditions(self, level: Tensor) -> Conditions:
        """Return what a level must satisfy."""
        return {}

    def ceiling(self, level: Tensor) -> Tensor | None:
        """Return the level that a path from `level` never reaches, if there can be one."""
        return None

    def reachable(self, level: Tensor, rise: Tensor) -> Tensor:
        """Cap a rise where its level would round to the ceiling, or overflow."""
        return rise

    def near(self, reading: Tensor, start: Tensor, margin: Tensor) -> Tensor:
        """Return a level close to a noisy `reading`, and `margin` from where the map ends."""
        return reading

    def straightened(
        self, reading: Tensor, anchor: Tensor, level: Tensor, margin: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the rise from `level` to a noisy `reading`, and the log slope of the map there.

        The map is replaced by its tangent `near` the `anchor`.
        """
        growth = self.near(anchor, level, margin) - level
        log_slope = self.log_slope(level, growth)
        return self.rise(level, growth) + pt.exp(log_slope) * (reading - level - growth), log_slope

    @abstractmethod
    def rise(self, level: Tensor, growth: Tensor) -> Tensor:
        """Compute how far the mapped level rises when `level` grows by `growth`."""

    @abstractmethod
    def log_slope(self, level: Tensor, growth: Tensor) -> Tensor:
        """Compute the log of the map's slope at ``level + growth``."""

    @abstractmethod
    def growth(self, level: Tensor, rise: Tensor) -> Tensor:
        """Invert `rise`."""

    @abstractmethod
    def moments(self, level: Tensor, a: Tensor) -> tuple[Tensor, Tensor]:
        """Compute the mean and variance of the growth over a clock advance a."""


def moments_at_nodes(
    increments: Increments, a: Tensor, x: Tensor, width: Tensor, growth: Tensor
) -> tuple[Tensor, Tensor]:
    """Sum the mean and variance of a `growth` by the trapezoidal rule, over the first axis."""
    weights = pt.exp(increments.log_density(a, x)) * width
    growth = pt.switch(weights > 0, growth, 0.0)
    mean = (weights * growth).sum(axis=0)
    # The mass left of the nodes has no growth to speak of.
    beyond = pt.switch(a < 20, 1 - weights.sum(axis=0), 0.0)
    return mean, (weights * (growth - mean) ** 2).sum(axis=0) + beyond * mean**2


@dataclass
class LinearState(StateMap):
    scale: Tensor

    def rise(self, level: Tensor, growth: Tensor) -> Tensor:
        return growth / self.scale

    def log_slope(self, level: Tensor, growth: Tensor) -> Tensor:
        return -pt.log(self.scale)

    def growth(self, level: Tensor, rise: Tensor) -> Tensor:
        return rise * self.scale

    def moments(self, level: Tensor, a: Tensor) -> tuple[Tensor, Tensor]:
        return a * self.scale, a * self.scale**2


@dataclass(frozen=True)
class Process[*Params](ABC):
    """A family of processes: how its parameters give the clock and the state map."""

    name: str
    increments: Increments

    @property
    def option(self) -> str:
        """What is printed after a law's name, of a choice that is no parameter."""
        return ""

    @abstractmethod
    def conditions(self, *params: *Params) -> Conditions: ...

    @abstractmethod
    def clock(self, *params: *Params) -> Clock: ...

    @abstractmethod
    def state(self, *params: *Params) -> StateMap: ...

    def origin(self, *params: *Params) -> Tensor:
        """Return the level of a whole path at time 0."""
        return pt.zeros(())

    def level_after(self, rise: Tensor, level: Tensor, *params: *Params) -> Tensor:
        state = self.state(*params)
        return pt.maximum(level + state.growth(level, rise), state.floor)


@dataclass(frozen=True)
class MeanCVProcess(Process):
    """A process with the mean mu T and the variance (mu nu)^2 T, at the operational time T.

    Its parameters are mu, nu, and those that shape its clock.
    """

    clock_type: type[Clock] = PowerClock

    def operational_time(self, age: Any, *shape: Any) -> Any:
        return self.clock_type(0.0, *shape).at(age)

    def conditions(self, mu: Tensor, nu: Tensor, *shape: Tensor) -> Conditions:
        of_clock = dict(zip(self.clock_type.shape_names(), shape, strict=True))
        return positive(mu=mu, nu=nu, **of_clock)

    def clock(self, mu: Tensor, nu: Tensor, *shape: Tensor) -> Clock:
        return self.clock_type(-2 * np.log(nu), *shape)

    def state(self, mu: Tensor, nu: Tensor, *shape: Tensor) -> LinearState:
        return LinearState(mu * nu**2)


@dataclass(frozen=True)
class FromLevel(Process):
    """A process whose paths start from a level. Its parameters are that, then those of `base`."""

    base: Process

    def conditions(self, level: Tensor, *theta: Tensor) -> Conditions:
        return self.base.conditions(*theta) | self.base.state(*theta).conditions(level)

    def clock(self, level: Tensor, *theta: Tensor) -> Clock:
        return self.base.clock(*theta)

    def state(self, level: Tensor, *theta: Tensor) -> StateMap:
        return self.base.state(*theta)

    def origin(self, level: Tensor, *theta: Tensor) -> Tensor:
        return level
