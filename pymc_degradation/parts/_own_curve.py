"""A curve that a user has written, and the search for its crossings."""

import inspect

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt

from pytensor.graph.basic import Constant
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import graph_inputs

from pymc_degradation._base.tensors import Floats, Tensor, as_float
from pymc_degradation.distributions._internal import evaluate
from pymc_degradation.parts._curves import Curve, CurveParameter
from pymc_degradation.priors._internal import DefaultPrior

# A first crossing is looked for between these powers of 2 times the pivot.
_SEARCHED_POWERS_OF_TWO = (-10, 50)
_BISECTIONS = 30
_JUST_BORN = 1e-60


class Formula:
    """A user's function of the age and of real parameters, with any `guesses` in its signature.

    It is called once, so a later change to a name that it reads has no effect.
    """

    def __init__(self, function: Callable[..., Tensor]) -> None:
        arguments = list(inspect.signature(function).parameters.values())
        listed = arguments[1:]
        if not listed or any(x.kind != x.POSITIONAL_OR_KEYWORD for x in arguments):
            raise ValueError(
                "path must take the age and then each parameter by name, as in "
                "lambda t, a, b: a + b * t."
            )
        self.names = tuple(x.name for x in listed)
        self.guesses = {x.name: float(x.default) for x in listed if x.default is not x.empty}
        self._inputs = [pt.dscalar() for _ in arguments]
        self._level = as_float(function(*self._inputs))
        used = {x for x in graph_inputs([self._level]) if not isinstance(x, Constant)}
        if self._level.ndim or used != set(self._inputs):
            raise ValueError(
                "path must give one number, which depends on each of its arguments, and on no "
                "model variable or `pm.Data`."
            )

    def __call__(self, *inputs: Tensor) -> Tensor:
        return vectorize_graph(self._level, dict(zip(self._inputs, inputs, strict=True)))


def _real_parameter(name: str) -> CurveParameter:
    """Its prior takes a rough value, and a step that moves the curve by the data's spread."""

    def prior(rough: Mapping[str, tuple[float, float]]) -> DefaultPrior:
        return DefaultPrior(rough[name][0], 10 * rough[name][1], positive=False)

    return CurveParameter(name, prior, "real", spread=lambda rough: rough[name][1])


@dataclass(frozen=True)
class OwnCurve(Curve):
    """Where the formula gives NaN, the curve counts as having run away."""

    formula: Formula

    @property
    def parameters(self) -> tuple[CurveParameter, ...]:
        return tuple(map(_real_parameter, self.formula.names))

    def reversed(self) -> Curve:
        return replace(self, sign=-self.sign)

    def level(self, age: Tensor, *params: Tensor) -> Tensor:
        # At the age 0 itself, a power of it would have no gradient.
        level = self.formula(pt.maximum(age, _JUST_BORN * self.pivot), *params)
        return pt.switch(pt.isnan(level), self.sign * np.inf, level)

    def crossing(self, level: Floats, *params: Floats) -> np.ndarray:
        wide = np.broadcast_arrays(level, *params)
        limit, *own = (x.ravel() for x in wide)

        def excess(ages: Floats, some: np.ndarray) -> np.ndarray:
            levels = evaluate(self.level, ages, *(x[some] for x in own))
            return self.sign * (levels - limit[some])

        low, high = _first_bracket(excess, len(limit), self.pivot)
        found = np.flatnonzero((high > 0) & (high < np.inf))
        for _ in range(_BISECTIONS):
            middle = (low[found] + high[found]) / 2
            reached = excess(middle, found) >= 0
            high[found[reached]], low[found[~reached]] = middle[reached], middle[~reached]
        return high.reshape(wide[0].shape)


# From ages and the positions of some curves, to how far those are past their limits.
type Excess = Callable[[Floats, np.ndarray], np.ndarray]


def _peak(excess: Excess, some: np.ndarray, first: float, last: float) -> np.ndarray:
    low, high = np.full(len(some), first), np.full(len(some), last)
    for _ in range(_BISECTIONS):
        left, right = 0.51 * low + 0.49 * high, 0.49 * low + 0.51 * high
        low, high = np.where(excess(left, some) < excess(right, some), (left, high), (low, right))
    return low


def _first_bracket(excess: Excess, size: int, pivot: float) -> tuple[np.ndarray, np.ndarray]:
    """Double the age until each curve is past its limit, or was so at a peak in between."""
    ages = np.append([0.0, 0.0, 0.0], pivot * 2.0 ** np.arange(*_SEARCHED_POWERS_OF_TWO))
    low, high, short = np.zeros(size), np.full(size, np.inf), np.arange(size)
    before, has_risen = np.full(size, -np.inf), np.zeros(size, bool)
    for first, middle, last in zip(ages, ages[1:], ages[2:], strict=False):
        now = excess(last, short)
        low[short], high[short[now >= 0]] = middle, last
        if len(turned := short[has_risen & (now < before)]):
            peak = _peak(excess, turned, first, last)
            passed = excess(peak, turned) >= 0
            low[turned[passed]], high[turned[passed]] = first, peak[passed]
        going = high[short] == np.inf
        short, before, has_risen = short[going], now[going], (now > before)[going]
    return low, high
