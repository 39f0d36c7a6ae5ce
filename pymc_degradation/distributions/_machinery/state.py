"""State functions of the bounded transformed gamma process.

Each is g(u) for u = level / bound. The methods take the fraction already used and the fraction
still free apart, so that nothing cancels for a tiny step or next to the bound.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Constant, equal_computations
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import graph_inputs
from scipy.special import expit

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.distributions._machinery.numerics import only_where

_QUARTER_TURN = np.pi / 2
# A cap on rises that keeps inf / inf out of the inverses.
_HUGE = np.float64(1e100)


@dataclass(frozen=True)
class UnitState(ABC):
    """g on (0, 1). A step takes `used` to ``used + step`` and `free` to ``free - step``."""

    @abstractmethod
    def rise(self, used: Tensor, step: Tensor, free: Tensor, free_after: Tensor) -> Tensor: ...

    @abstractmethod
    def log_slope(self, used: Tensor, free: Tensor) -> Tensor: ...

    @abstractmethod
    def step(self, used: Tensor, free: Tensor, rise: Tensor) -> Tensor: ...


class LogState(UnitState):
    """g(u) = -log(1 - u)."""

    def rise(self, used: Tensor, step: Tensor, free: Tensor, free_after: Tensor) -> Tensor:
        return pt.log1p(step / free_after)

    def log_slope(self, used: Tensor, free: Tensor) -> Tensor:
        return -pt.log(free)

    def step(self, used: Tensor, free: Tensor, rise: Tensor) -> Tensor:
        return -free * pt.expm1(-rise)


class OddsState(UnitState):
    """g(u) = u / (1 - u)."""

    def rise(self, used: Tensor, step: Tensor, free: Tensor, free_after: Tensor) -> Tensor:
        return step / (free * free_after)

    def log_slope(self, used: Tensor, free: Tensor) -> Tensor:
        return -2 * pt.log(free)

    def step(self, used: Tensor, free: Tensor, rise: Tensor) -> Tensor:
        odds = pt.minimum(free * rise, _HUGE)
        return free * odds / (1 + odds)


class TanState(UnitState):
    """g(u) = tan(pi u / 2)."""

    def rise(self, used: Tensor, step: Tensor, free: Tensor, free_after: Tensor) -> Tensor:
        cosines = pt.sin(_QUARTER_TURN * free) * pt.sin(_QUARTER_TURN * free_after)
        return pt.sin(_QUARTER_TURN * step) / cosines

    def log_slope(self, used: Tensor, free: Tensor) -> Tensor:
        return np.log(_QUARTER_TURN) - 2 * pt.log(pt.sin(_QUARTER_TURN * free))

    def step(self, used: Tensor, free: Tensor, rise: Tensor) -> Tensor:
        cosine, sine = pt.sin(_QUARTER_TURN * free), pt.sin(_QUARTER_TURN * used)
        rise = pt.minimum(rise, _HUGE)
        return pt.arctan(rise * cosine**2 / (1 + rise * sine * cosine)) / _QUARTER_TURN


class UserState(UnitState):
    """A user's g. Its slope comes from autodiff, and its inverse from a table and Newton.

    The function is called once, so a later change to a name that it reads has no effect.
    """

    def __init__(self, function: Callable[[Tensor], Tensor]) -> None:
        self._u = pt.dscalar("u")
        self._g = as_float(function(self._u))
        others = (x for x in graph_inputs([self._g]) if not isinstance(x, Constant))
        if self._g.ndim or any(x is not self._u for x in others):
            raise ValueError(
                "A state function must give one number for each u, and depend on no model "
                "variable or `pm.Data`."
            )
        grid = np.concatenate([np.linspace(0, 0.99, 100), 1 - np.logspace(-3, -12, 4)])
        g = self._on_grid(grid)
        self._digest = g.tobytes()
        if not abs(g[0]) <= 1e-12:
            raise ValueError(f"A state function must be 0 at 0; this one is {g[0]:g}.")
        rising = (g[1:] > g[:-1]) | (g[1:] == np.inf)
        if not rising.all():
            where = grid[1 + np.argmin(rising)]
            raise ValueError(f"A state function must rise on [0, 1); this one fails at {where:g}.")
        if g[-1] < np.inf and g[-1] - g[-2] < 0.1 * (g[-3] - g[-4]):
            raise ValueError(
                f"A state function must tend to infinity at 1; this one levels off at {g[-1]:g}."
            )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserState) and equal_computations(
            [self._g], [other._g], [self._u], [other._u]
        )

    def __hash__(self) -> int:
        return hash(self._digest)

    def function(self, u: Tensor) -> Tensor:
        return vectorize_graph(self._g, {self._u: u})

    def _on_grid(self, grid: np.ndarray) -> np.ndarray:
        u = pt.dvector()
        return numpy_function([u], self.function(u))(grid)

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """Log g, and the log odds of u, wherever g is resolved in floats."""
        log_odds = np.concatenate([np.arange(-700.0, -30), np.arange(-30, 36, 0.02)])
        g = self._on_grid(expit(log_odds))
        rises = np.isfinite(g) & (g > np.maximum.accumulate(np.append(0, g[:-1])))
        return np.log(g[rises]), log_odds[rises]

    def _slope(self, used: Tensor) -> Tensor:
        u = used.type()
        return graph_replace(pt.grad(self.function(u).sum(), u), {u: used}, strict=False)

    def _value(self, used: Tensor) -> Tensor:
        return only_where(used > 0, self.function, (used,), 0.0)

    def rise(self, used: Tensor, step: Tensor, free: Tensor, free_after: Tensor) -> Tensor:
        def by_quadrature(used: Tensor, step: Tensor) -> Tensor:
            nodes = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
            return 0.5 * step * sum(self._slope(used + node * step) for node in nodes)

        tiny = step < 1e-3 * pt.minimum(used, free_after)
        difference = self._value(used + step) - self._value(used)
        return only_where(tiny, by_quadrature, (used, step), difference)

    def log_slope(self, used: Tensor, free: Tensor) -> Tensor:
        return pt.log(self._slope(used))

    def step(self, used: Tensor, free: Tensor, rise: Tensor) -> Tensor:
        def newton(step: Tensor, used: Tensor, free: Tensor, rise: Tensor) -> Tensor:
            residual = self.rise(used, step, free, free - step) - rise
            return step - residual / disconnected_grad(self._slope(used + step))

        log_g, log_odds = self._table
        target = pt.log(self._value(used) + rise)
        step = pt.sigmoid(pt.interp(pt.clip(target, log_g[0], log_g[-1]), log_g, log_odds)) - used
        linear = rise / self._slope(used)
        step = pt.switch((used > 0) & (linear < 1e-5 * pt.minimum(used, free)), linear, step)
        inside = (target > log_g[0]) & (step < free - 1e-12)
        # Each step of Newton's method also gives one more derivative of the root.
        step = disconnected_grad(step)
        for _ in range(2):
            step = only_where(inside, newton, (step, used, free, rise), step)
        return pt.switch(target > log_g[-1], free, pt.switch(rise > 0, step, 0.0))


NAMED_STATES: dict[str, UnitState] = {"log": LogState(), "odds": OddsState(), "tan": TanState()}

type StateLike = str | Callable[[Tensor], Tensor] | UnitState


def as_state(state: StateLike) -> UnitState:
    """Resolve a name or a function."""
    if isinstance(state, UnitState):
        return state
    if callable(state):
        return UserState(state)
    if state not in NAMED_STATES:
        raise ValueError(f"state must be one of {list(NAMED_STATES)} or a function, not {state!r}.")
    return NAMED_STATES[state]
