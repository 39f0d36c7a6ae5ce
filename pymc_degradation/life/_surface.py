"""The cost rates of inspection policies, over a posterior and a population."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from pymc_degradation.life._anchors import Anchored
from pymc_degradation.life._cycle import Cycle, exact_cycle
from pymc_degradation.life._noisy_cycle import noisy_cycle
from pymc_degradation.life._replacement import Uncertainty, cost_rate
from pymc_degradation.life._standard import RiseLaw, StandardUnits
from pymc_degradation.life._tails import NEGLIGIBLE, RARE, pooled
from pymc_degradation.life._weighted import WeightedLives

# The number of units whose cycles are worked out. A noisy one takes five times as long.
_ANCHORS, _NOISY_ANCHORS = 130, 30


class Prices(NamedTuple):
    inspection: float
    planned: float
    unplanned: float


class Surface(NamedTuple):
    """Arrays by interval and level."""

    rates: np.ndarray
    without_long_lives: np.ndarray
    failure: np.ndarray
    sampling_error: np.ndarray


@dataclass(frozen=True)
class Costing:
    """New units by draw and node, and what their upkeep costs.

    `units` takes preventive levels, and returns the members of `lives` in one row.
    """

    lives: WeightedLives
    weights: np.ndarray
    law: RiseLaw
    units: Callable[[np.ndarray], StandardUnits]
    prices: Prices
    uncertainty: Uncertainty

    @cached_property
    def _predictive(self) -> WeightedLives:
        return pooled(self.lives, self.weights)

    @cached_property
    def _longest(self) -> list[float]:
        """The longest cycle that counts, and the same without the rare long lives."""
        return [self._predictive.quantile(1 - share).item() for share in (NEGLIGIBLE, RARE)]

    def _by_draw(self, values: np.ndarray) -> np.ndarray:
        weights = self.lives.weights
        return np.einsum("dn,dni->di", weights, values.reshape(*weights.shape, -1))

    def run_to_failure(self) -> list[float]:
        """Return the cost rate with no inspections, and the same without the rare long lives."""
        means = self.lives.law.mean(*self.lives.params)
        lengths = (self._by_draw(np.minimum(means, longest))[:, 0] for longest in self._longest)
        cost = np.full(len(self.weights), self.prices.unplanned)
        return [float(cost_rate(cost, x, self.weights, self.uncertainty)) for x in lengths]

    def _costs(self, cycle: Cycle, intervals: np.ndarray, longest: float) -> list[np.ndarray]:
        """Return a cycle's cost, length and risk by draw and interval, cut short at `longest`."""
        longest = min(longest, 1e100 * intervals.max())
        stretches = np.minimum(cycle.stretches, longest / intervals + 1)
        visits, failure = self._by_draw(stretches), self._by_draw(cycle.failure).clip(0, 1)
        cost = (
            self.prices.inspection * (visits - failure).clip(0)
            + self.prices.planned * (1 - failure)
            + self.prices.unplanned * failure
        )
        return [cost, self._by_draw(np.minimum(cycle.length, longest)), failure]

    def _summarise(self, cycle: Cycle, intervals: np.ndarray) -> Surface:
        threshold, _, start = self.lives.params[:3]
        spent = (start >= threshold).ravel()
        cycle.stretches[spent], cycle.length[spent], cycle.failure[spent] = 1, 0, 1
        (cost, length, failure), cut = (self._costs(cycle, intervals, x) for x in self._longest)
        rates = cost_rate(cost, length, self.weights, self.uncertainty)
        scale = length if self.uncertainty == "shared" else self.weights @ length
        influence = self.weights[:, None] * (cost - rates * length) / scale
        return Surface(
            rates,
            cost_rate(cut[0], cut[1], self.weights, self.uncertainty),
            self.weights @ failure,
            np.linalg.norm(influence, axis=0),
        )

    def thinned(self) -> Self:
        """Return the same for a few of the draws."""
        members = np.arange(self.lives.weights.size).reshape(self.lives.weights.shape)
        kept = slice(None, None, max(members.size // 4000, 1))
        return replace(
            self,
            lives=self.lives[kept],
            weights=self.weights[kept] / self.weights[kept].sum(),
            units=lambda levels: self.units(levels).take(members[kept].ravel()),
        )

    def surface(self, intervals: np.ndarray, levels: np.ndarray, fineness: float = 1.0) -> Surface:
        """Cost each policy. `fineness` scales the steps of every approximation."""
        units = self.units(levels)
        anchored = Anchored(units, self._predictive.weights[0], fineness)
        if units.noise.any():
            cycle = partial(noisy_cycle, self.law, fineness=fineness)
            cycles = anchored.cycles(cycle, intervals, _NOISY_ANCHORS)
        else:
            cycles = anchored.cycles(partial(exact_cycle, self.law), intervals, _ANCHORS)
        return Surface(*np.stack([self._summarise(x, intervals) for x in cycles], axis=-1))
