"""The growth of any process between two ages."""

from dataclasses import dataclass

from pymc_degradation._base.tensors import Rng, Size, Tensor
from pymc_degradation.distributions._machinery.law import Conditions, Draw, ScalarLaw, Support
from pymc_degradation.distributions._machinery.numerics import Upper
from pymc_degradation.distributions._machinery.process import Process, StateMap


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
            | self.process.state(*params).conditions(level)
        )

    def support(self, start: Tensor, end: Tensor, level: Tensor, *params: Tensor) -> Support:
        ceiling = self.process.state(*params).ceiling(level)
        lower = 0.0 if self.process.increments.monotone else None
        return lower, None if ceiling is None else ceiling - level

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
        return state.growth(level, state.reachable(level, a))

    def draw(self, rng: Rng, size: Size, *params: Tensor) -> Draw:
        a, level, state = self._parts(*params)
        rng, rise = self.process.increments.draw(rng, size, a)
        return rng, state.growth(level, rise)
