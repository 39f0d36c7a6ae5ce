"""The growth of any process between two ages."""

from dataclasses import dataclass

import pytensor.tensor as pt

from pymc_degradation._base.tensors import Rng, Size, Tensor
from pymc_degradation.distributions._machinery.law import Conditions, Draw, ScalarLaw, Support
from pymc_degradation.distributions._machinery.numerics import Upper
from pymc_degradation.distributions._machinery.process import Process, StateMap


def level_conditions(state: StateMap, level: Tensor) -> Conditions:
    """Return the conditions on a level. Only a bounded process has any."""
    if state.bound is None:
        return {}
    return {"0 <= level < bound": (level >= 0) & (level < state.bound)}


def reachable(state: StateMap, level: Tensor, rise: Tensor) -> Tensor:
    """Cap a rise where its level would round to the bound."""
    if state.bound is None:
        return rise
    return pt.minimum(rise, state.rise(level, (state.bound - level) * (1 - 1e-6)))


@dataclass(frozen=True)
class IncrementLaw(ScalarLaw):
    """Its parameters are start, end and level, then those of the process."""

    process: Process

    @property
    def name(self) -> str:
        return f"{self.process.name}Increment"

    def _parts(
        self, start: Tensor, end: Tensor, level: Tensor, *params: Tensor
    ) -> tuple[Tensor, Tensor, StateMap]:
        advance = self.process.clock(*params).advance(start, end - start)
        return advance, level, self.process.state(*params)

    def conditions(self, start: Tensor, end: Tensor, level: Tensor, *params: Tensor) -> Conditions:
        return (
            self.process.conditions(*params)
            | {"0 <= start < end": (start >= 0) & (end > start)}
            | level_conditions(self.process.state(*params), level)
        )

    def support(self, start: Tensor, end: Tensor, level: Tensor, *params: Tensor) -> Support:
        bound = self.process.state(*params).bound
        lower = 0.0 if self.process.increments.monotone else None
        return lower, None if bound is None else bound - level

    def log_density(self, growth: Tensor, *params: Tensor) -> Tensor:
        a, level, state = self._parts(*params)
        density = self.process.increments.log_density(a, state.rise(level, growth))
        return density + state.log_slope(level, growth)

    def log_tail(self, upper: bool, growth: Tensor, *params: Tensor) -> Tensor:
        a, level, state = self._parts(*params)
        return self.process.increments.log_tail(upper, a, state.rise(level, growth))

    def quantile(self, upper: Upper, log_prob: Tensor, *params: Tensor) -> Tensor:
        a, level, state = self._parts(*params)
        return state.growth(level, self.process.increments.quantile(upper, log_prob, a))

    def mean(self, *params: Tensor) -> Tensor:
        a, level, state = self._parts(*params)
        return state.moments(level, a)[0]

    def variance(self, *params: Tensor) -> Tensor:
        a, level, state = self._parts(*params)
        return state.moments(level, a)[1]

    def centre(self, *params: Tensor) -> Tensor:
        a, level, state = self._parts(*params)
        return state.growth(level, reachable(state, level, a))

    def draw(self, rng: Rng, size: Size, *params: Tensor) -> Draw:
        a, level, state = self._parts(*params)
        rng, rise = self.process.increments.draw(rng, size, a)
        return rng, state.growth(level, rise)
