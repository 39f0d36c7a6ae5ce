"""The bounded transformed gamma process (Fouladirad, Giorgio and Pulcini 2023)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Tensor
from pymc_degradation.distributions._gamma_process import GammaIncrements
from pymc_degradation.distributions._machinery.family import PathFamily, ScalarFamily
from pymc_degradation.distributions._machinery.process import (
    Clock,
    PowerClock,
    Process,
    StateMap,
    moments_at_nodes,
)
from pymc_degradation.distributions._machinery.process_laws import IncrementLaw, PassageLaw, PathLaw
from pymc_degradation.distributions._machinery.state import (
    NAMED_STATES,
    StateLike,
    UnitState,
    as_state,
)
from pymc_degradation.distributions._portable.scalar import Conditions, positive

_MOMENT_NODES = 96


@dataclass
class BoundedState(StateMap):
    """The map rate g(level / bound)."""

    g: UnitState
    rate: Tensor
    bound: Tensor

    floor = 0.0

    def conditions(self, level: Tensor) -> Conditions:
        return {"0 <= level < bound": (level >= 0) & (level < self.bound)}

    def ceiling(self, level: Tensor) -> Tensor:
        return self.bound

    def reachable(self, level: Tensor, rise: Tensor) -> Tensor:
        return pt.minimum(rise, self.rise(level, (self.bound - level) * (1 - 1e-6)))

    def near(self, reading: Tensor, start: Tensor, margin: Tensor) -> Tensor:
        room = pt.sqrt(pt.maximum(self.bound - reading, 0) ** 2 + margin**2)
        return pt.maximum(self.bound - room, 1e-3 * self.bound)

    def rise(self, level: Tensor, growth: Tensor) -> Tensor:
        room = self.bound - level
        return self.rate * self.g.rise(
            *(x / self.bound for x in (level, growth, room, room - growth))
        )

    def log_slope(self, level: Tensor, growth: Tensor) -> Tensor:
        used, free = (level + growth) / self.bound, (self.bound - level - growth) / self.bound
        return pt.log(self.rate / self.bound) + self.g.log_slope(used, free)

    def growth(self, level: Tensor, rise: Tensor) -> Tensor:
        # A new unit may draw a bound that it has already passed. It then stays where it is.
        used, free = level / self.bound, pt.maximum(self.bound - level, 0) / self.bound
        return self.bound * self.g.step(used, free, rise / self.rate)

    def moments(self, level: Tensor, a: Tensor) -> tuple[Tensor, Tensor]:
        ndim, law = max(x.ndim for x in (level, a, self.rate, self.bound)), GammaIncrements()
        u = pt.as_tensor(np.linspace(0, 1, _MOMENT_NODES).reshape((-1,) + (1,) * ndim))
        x, slope = law.rise_nodes(u, a, 8, pt.maximum(-pt.log(self.rate), 0))
        return moments_at_nodes(law, a, x, slope / (_MOMENT_NODES - 1), self.growth(level, x))


@dataclass(frozen=True)
class BoundedProcess(Process[Tensor, Tensor, Tensor, Tensor]):
    g: UnitState

    @property
    def option(self) -> str:
        names = (name for name, state in NAMED_STATES.items() if state == self.g)
        return f"[{next(names, 'custom')}]"

    def conditions(
        self, time_scale: Tensor, power: Tensor, rate: Tensor, bound: Tensor
    ) -> Conditions:
        return positive(time_scale=time_scale, power=power, rate=rate, bound=bound)

    def clock(self, time_scale: Tensor, power: Tensor, rate: Tensor, bound: Tensor) -> Clock:
        return PowerClock(0.0, power).stretched(np.log(time_scale))

    def state(self, time_scale: Tensor, power: Tensor, rate: Tensor, bound: Tensor) -> StateMap:
        return BoundedState(self.g, rate, bound)


def bounded_process(state: StateLike) -> BoundedProcess:
    return BoundedProcess("BTGP", GammaIncrements(), as_state(state))


class BTGPIncrement(ScalarFamily):
    r"""Growth of a bounded transformed gamma process between two ages.

    .. math::

        f(\delta) = g'(w + \delta)
            \frac{\Delta g^{\Delta\eta - 1} e^{-\Delta g}}{\Gamma(\Delta\eta)}

    where :math:`\Delta g = g(w + \delta) - g(w)`, and :math:`\Delta\eta` is the advance of
    :math:`\eta(t) = (t / a)^b`. See Giorgio, Postiglione and Pulcini, eq. 1.

    .. image:: /pictures/BTGPIncrement.png
        :alt: Densities for several values of one parameter

    ========  ==========================
    Support   :math:`0 < \delta < U - w`
    Mean      no closed form
    Variance  no closed form
    ========  ==========================

    Parameters
    ----------
    start, end : tensor_like of float
        The two ages, 0 <= start < end.
    level : tensor_like of float
        The level w at `start`, 0 <= level < bound.
    time_scale, power : tensor_like of float
        The clock's a and b, > 0.
    rate : tensor_like of float
        The factor :math:`\beta` of g, > 0.
    bound : tensor_like of float
        The level U that is never reached, > 0.
    state : {"log", "odds", "tan"} or callable, default "odds"
        :math:`g / \beta` as a function of u = w / U: -log(1 - u), u / (1 - u), tan(pi u / 2), or
        your own elementwise PyTensor function that rises from 0 at 0 to infinity at 1.

    Examples
    --------
    >>> with pm.Model():
    ...     growth = dg.BTGPIncrement(
    ...         "growth", 0, 1e4, 0, time_scale=2700, power=1.4, rate=19, bound=4.4
    ...     )

    >>> growth = dg.BTGPIncrement.dist(0, 11300, 0, 2682, 1.434, 18.62, 4.363)
    >>> round(float(pm.icdf(growth, 0.5).eval()), 1)
    1.3
    """

    @classmethod
    def dist(
        cls,
        start: TensorLike,
        end: TensorLike,
        level: TensorLike,
        time_scale: TensorLike,
        power: TensorLike,
        rate: TensorLike,
        bound: TensorLike,
        state: StateLike = "odds",
        **kwargs: Any,
    ) -> Tensor:
        params = [start, end, level, time_scale, power, rate, bound]
        return super().dist(params, law=IncrementLaw(bounded_process(state)), **kwargs)


class BTGPPath(PathFamily):
    r"""Levels of a bounded transformed gamma process that starts from 0 at time 0.

    .. math:: f(w_1, \dots, w_n) = \prod_i f_{\text{increment}}(w_i - w_{i-1} \mid w_{i-1})

    .. image:: /pictures/BTGPPath.png
        :alt: Draws of paths for several values of one parameter

    ========  =================================
    Support   :math:`0 < w_1 < \dots < w_n < U`
    Mean      no closed form
    Variance  no closed form
    ========  =================================

    Parameters
    ----------
    times : tensor_like of float
        Rising positive times on the last axis. Pad a shorter path with NaN or inf at its end.
    time_scale, power, rate, bound, state
        As in `BTGPIncrement`. They broadcast against the other axes of `times`.

    Examples
    --------
    >>> with pm.Model():
    ...     wear = dg.BTGPPath("wear", [1e4, 2e4], time_scale=2700, power=1.4, rate=19, bound=4.4)

    >>> path = dg.BTGPPath.dist([1e4, 2e4, 3e4], 2682, 1.434, 18.62, 4.363, shape=(8, 3))
    >>> pm.draw(path).shape
    (8, 3)
    """

    @classmethod
    def dist(
        cls,
        times: TensorLike,
        time_scale: TensorLike,
        power: TensorLike,
        rate: TensorLike,
        bound: TensorLike,
        state: StateLike = "odds",
        **kwargs: Any,
    ) -> Tensor:
        params = [times, time_scale, power, rate, bound]
        return super().dist(params, law=PathLaw(bounded_process(state)), **kwargs)


class BTGPPassageTime(ScalarFamily):
    r"""Further time until a bounded transformed gamma process passes a threshold.

    .. math:: S(t) = P(\eta(t_0 + t) - \eta(t_0),\; g(D) - g(w))

    where P is the regularised incomplete gamma function (Giorgio, Postiglione and Pulcini,
    eq. 11). The time is 0 if level >= threshold, and infinite if threshold >= bound.

    .. image:: /pictures/BTGPPassageTime.png
        :alt: Densities for several values of one parameter

    ========  ==========================
    Support   :math:`0 \le t \le \infty`
    Mean      no closed form
    Variance  no closed form
    ========  ==========================

    Parameters
    ----------
    threshold : tensor_like of float
        The failure level D.
    time_scale, power, rate, bound, state
        As in `BTGPIncrement`.
    start, level : tensor_like of float, default 0
        The present age :math:`t_0` and level w.

    Examples
    --------
    >>> with pm.Model():
    ...     life = dg.BTGPPassageTime("life", 4, time_scale=2700, power=1.4, rate=19, bound=4.4)

    >>> life = dg.BTGPPassageTime.dist(4, 2682, 1.434, 18.62, 4.363)
    >>> round(float(pm.icdf(life, 0.5).eval()), -3)
    110000.0
    """

    _law_parameters = ("threshold", "start", "level", "time_scale", "power", "rate", "bound")

    @classmethod
    def dist(
        cls,
        threshold: TensorLike,
        time_scale: TensorLike,
        power: TensorLike,
        rate: TensorLike,
        bound: TensorLike,
        state: StateLike = "odds",
        start: TensorLike = 0,
        level: TensorLike = 0,
        **kwargs: Any,
    ) -> Tensor:
        params = [threshold, start, level, time_scale, power, rate, bound]
        return super().dist(params, law=PassageLaw(bounded_process(state)), **kwargs)
