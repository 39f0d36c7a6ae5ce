"""The cost rates of inspection policies, over a posterior and a population."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from pymc_degradation.distributions._internal import Process
from pymc_degradation.life._anchors import Anchored
from pymc_degradation.life._cycle import Cycle, exact_cycle
from pymc_degradation.life._either import joined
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
class Cohort:
    """The new units of one model, by draw and node. `weights` are those of the draws.

    `units` takes preventive levels, and returns the members of `lives` in one row.
    """

    lives: WeightedLives
    weights: np.ndarray
    process: Process
    units: Callable[[np.ndarray], StandardUnits]

    def by_draw(self, values: np.ndarray) -> np.ndarray:
        weights = self.lives.weights
        return np.einsum("dn,dni->di", weights, values.reshape(*weights.shape, -1))

    def thinned(self, step: int) -> Self:
        members = np.arange(self.lives.weights.size).reshape(self.lives.weights.shape)
        weights = self.weights[::step]
        return replace(
            self,
            lives=self.lives[::step],
            weights=weights * self.weights.sum() / weights.sum(),
            units=lambda levels: self.units(levels).take(members[::step].ravel()),
        )

    def cycles(self, intervals: np.ndarray, levels: np.ndarray, fineness: float) -> Iterator[Cycle]:
        """Yield each level's cycles, by member and interval."""
        units = self.units(levels)
        anchored = Anchored(units, pooled(self.lives, self.weights).weights[0], fineness)
        if units.noise.any():
            cycle, most = partial(noisy_cycle, self.process, fineness=fineness), _NOISY_ANCHORS
        else:
            cycle, most = partial(exact_cycle, RiseLaw(self.process.increments)), _ANCHORS
        threshold, _, start = self.lives.params[:3]
        spent = (start >= threshold).ravel()
        for found in anchored.cycles(cycle, intervals, most):
            found.stretches[spent], found.length[spent], found.failure[spent] = 1, 0, 1
            yield found


@dataclass(frozen=True)
class Costing:
    """What the upkeep of new units costs. The weights of all the cohorts' draws add up to 1."""

    cohorts: Sequence[Cohort]
    prices: Prices
    uncertainty: Uncertainty

    @cached_property
    def lives(self) -> WeightedLives:
        return joined([cohort.lives for cohort in self.cohorts])

    @cached_property
    def _weights(self) -> np.ndarray:
        return np.concatenate([cohort.weights for cohort in self.cohorts])

    @cached_property
    def _longest(self) -> list[float]:
        """The longest cycle that counts, and the same without the rare long lives."""
        predictive = pooled(self.lives, self._weights)
        return [predictive.quantile(1 - share).item() for share in (NEGLIGIBLE, RARE)]

    def _by_draw(self, values: Iterable[np.ndarray], most: np.ndarray | float) -> np.ndarray:
        """Average each cohort's values over the nodes, counting none for more than `most`."""
        pairs = zip(self.cohorts, values, strict=True)
        return np.concatenate([cohort.by_draw(np.minimum(x, most)) for cohort, x in pairs])

    def run_to_failure(self) -> list[float]:
        """Return the cost rate with no inspections, and the same without the rare long lives."""
        means = [cohort.lives.law.mean(*cohort.lives.params) for cohort in self.cohorts]
        lengths = (self._by_draw(means, longest)[:, 0] for longest in self._longest)
        cost = np.full(len(self._weights), self.prices.unplanned)
        return [float(cost_rate(cost, x, self._weights, self.uncertainty)) for x in lengths]

    def _costs(
        self, cycles: Sequence[Cycle], intervals: np.ndarray, longest: float
    ) -> list[np.ndarray]:
        """Return a cycle's cost, length and risk by draw and interval, cut short at `longest`."""
        longest = min(longest, 1e100 * intervals.max())
        visits = self._by_draw((x.stretches for x in cycles), longest / intervals + 1)
        failure = self._by_draw((x.failure for x in cycles), np.inf).clip(0, 1)
        cost = (
            self.prices.inspection * (visits - failure).clip(0)
            + self.prices.planned * (1 - failure)
            + self.prices.unplanned * failure
        )
        return [cost, self._by_draw((x.length for x in cycles), longest), failure]

    def _summarise(self, cycles: Sequence[Cycle], intervals: np.ndarray) -> Surface:
        weights = self._weights
        (cost, length, failure), cut = (self._costs(cycles, intervals, x) for x in self._longest)
        rates = cost_rate(cost, length, weights, self.uncertainty)
        scale = length if self.uncertainty == "shared" else weights @ length
        influence = weights[:, None] * (cost - rates * length) / scale
        return Surface(
            rates,
            cost_rate(cut[0], cut[1], weights, self.uncertainty),
            weights @ failure,
            np.linalg.norm(influence, axis=0),
        )

    def thinned(self) -> Self:
        """Return the same for a few of the draws."""
        step = max(sum(cohort.lives.weights.size for cohort in self.cohorts) // 4000, 1)
        return replace(self, cohorts=[cohort.thinned(step) for cohort in self.cohorts])

    def surface(self, intervals: np.ndarray, levels: np.ndarray, fineness: float = 1.0) -> Surface:
        """Cost each policy. `fineness` scales the steps of every approximation."""
        cycles = (cohort.cycles(intervals, levels, fineness) for cohort in self.cohorts)
        by_level = [self._summarise(x, intervals) for x in zip(*cycles, strict=True)]
        return Surface(*np.stack(by_level, axis=-1))
