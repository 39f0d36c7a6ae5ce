"""The life of a unit that fails by the first of several independent modes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate, pairwise
from typing import Self

import numpy as np
import pytensor.tensor as pt

from pytensor.gradient import disconnected_grad

from pymc_degradation._base.tensors import Rng, Size, Tensor, as_float
from pymc_degradation.distributions._machinery.law import Draw, ScalarLaw, Support
from pymc_degradation.distributions._machinery.numerics import (
    TANH_SINH,
    log_sum,
    logaddexp,
    only_where,
)
from pymc_degradation.distributions._portable.scalar import Conditions, Upper

_LOG_NEGLIGIBLE = -40.0


@dataclass(frozen=True)
class FirstLaw(ScalarLaw):
    """Its parameters are those of each of the `laws` in turn, which have `counts` of them."""

    laws: tuple[ScalarLaw, ...]
    counts: tuple[int, ...]

    has_quantile = False

    @classmethod
    def of[T](cls, modes: Iterable[tuple[ScalarLaw, Sequence[T]]]) -> tuple[Self, list[T]]:
        """Take each mode's law and parameters, and return those of the first failure."""
        laws, params = zip(*modes, strict=True)
        return cls(laws, tuple(map(len, params))), [x for own in params for x in own]

    name = "FirstFailure"

    def _modes(self, params: Sequence[Tensor]) -> list[tuple[ScalarLaw, Sequence[Tensor]]]:
        ends = pairwise(accumulate(self.counts, initial=0))
        return [(law, params[a:b]) for law, (a, b) in zip(self.laws, ends, strict=True)]

    def _tails(self, upper: bool, x: Tensor, params: Sequence[Tensor]) -> list[Tensor]:
        return [law.log_probability(upper, x, *own) for law, own in self._modes(params)]

    def conditions(self, *params: Tensor) -> Conditions:
        return {
            f"{text} in mode {i}": holds
            for i, (law, own) in enumerate(self._modes(params))
            for text, holds in law.conditions(*own).items()
        }

    def support(self, *params: Tensor) -> Support:
        ends = (law.support(*own)[0] for law, own in self._modes(params))
        from_zero = all(isinstance(end, float) and end >= 0 for end in ends)
        return 0.0 if from_zero else None, None

    def _log_densities(self, x: Tensor, params: Sequence[Tensor]) -> list[Tensor]:
        """Return for each mode the log density of failing by it."""
        alive = self._tails(True, x, params)
        return [
            sum(alive[:k] + alive[k + 1 :], law.logp(x, *own))
            for k, (law, own) in enumerate(self._modes(params))
        ]

    def log_density(self, x: Tensor, /, *params: Tensor) -> Tensor:
        return reduce(logaddexp, self._log_densities(x, params))

    def logp(self, x: Tensor, /, *params: Tensor) -> Tensor:
        never = sum(law.logp(as_float(np.inf), *own) for law, own in self._modes(params))
        return only_where(pt.neq(x, np.inf), self.log_density, (x, *params), never)

    def log_tail(self, upper: bool, x: Tensor, /, *params: Tensor) -> Tensor:
        alive = self._tails(True, x, params)
        if upper:
            return pt.add(*alive)
        # Some mode has struck, and none of those before it in the list has.
        struck = self._tails(False, x, params)
        return reduce(logaddexp, (sum(alive[:k], own) for k, own in enumerate(struck)))

    def log_probability(self, upper: bool, x: Tensor, /, *params: Tensor) -> Tensor:
        return self.log_tail(upper, x, *params)

    def log_share(
        self, mode: Tensor, x: Tensor, log_weights: np.ndarray, *params: Tensor
    ) -> Tensor:
        """Return the log chance of a `mode`, given a failure at the nodes on the last axis."""
        densities = self._log_densities(x, [p[..., None] for p in params])
        masses = [log_sum(density + log_weights) for density in densities]
        own = pt.add(*(pt.switch(pt.eq(mode, k), mass, 0.0) for k, mass in enumerate(masses)))
        return own - reduce(logaddexp, masses)

    def log_share_at(self, mode: Tensor, x: Tensor, *params: Tensor) -> Tensor:
        """Return the log chance of a `mode`, given a failure at `x`."""
        return self.log_share(mode, x[..., None], np.zeros(1), *params)

    def _earliest(self, high: Tensor, params: Sequence[Tensor]) -> Tensor:
        """Return a time before which lies a negligible part of the failures up to `high`."""
        starts = (
            law.quantile(False, law.log_probability(False, high, *own) + _LOG_NEGLIGIBLE, *own)
            if law.has_quantile
            else as_float(-np.inf)
            for law, own in self._modes(params)
        )
        return reduce(pt.minimum, starts)

    def log_share_between(self, mode: Tensor, low: Tensor, high: Tensor, *params: Tensor) -> Tensor:
        """Return the same, given a failure between two times."""
        nodes, weights = TANH_SINH
        if any(law.support(*own)[0] is None for law, own in self._modes(params)):
            low = pt.maximum(low, disconnected_grad(self._earliest(high, params)))
        times = low[..., None] + (high - low)[..., None] * nodes
        return self.log_share(mode, times, np.log(weights), *params)

    def quantile(self, upper: Upper, log_prob: Tensor, /, *params: Tensor) -> Tensor:
        raise NotImplementedError("The first of several failures has no formula for its quantiles.")

    def centre(self, *params: Tensor) -> Tensor:
        return reduce(pt.minimum, (law.centre(*own) for law, own in self._modes(params)))

    def draw(self, rng: Rng, size: Size, *params: Tensor) -> Draw:
        lives = []
        for law, own in self._modes(params):
            rng, life = law.draw(rng, size, *own)
            lives.append(life)
        return rng, reduce(pt.minimum, lives)
