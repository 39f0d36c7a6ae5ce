"""The cost rates of inspection policies, over a posterior and a population."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pymc_degradation.life._cycle import Cycle
from pymc_degradation.life._new_units import GaugeResponse, NewUnits, Policies
from pymc_degradation.life._replacement import Uncertainty, cost_rate
from pymc_degradation.life._tails import NEGLIGIBLE, RARE, horizon_of, pooled
from pymc_degradation.life._weighted import WeightedLives, joined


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
    """The new units of one model, by draw and node. `weights` are those of the draws."""

    units: NewUnits
    gauge: GaugeResponse
    threshold: float
    weights: np.ndarray

    @cached_property
    def lives(self) -> WeightedLives:
        return self.units.lives(self.threshold)

    def by_draw(self, values: np.ndarray) -> np.ndarray:
        weights = self.lives.weights
        return np.einsum("dn,dni->di", weights, values.reshape(*weights.shape, -1))

    def thinned(self, step: int) -> Self:
        weights = self.weights[::step]
        return replace(
            self,
            units=self.units.thinned(step),
            gauge=self.gauge._replace(noise=self.gauge.noise[::step]),
            weights=weights * self.weights.sum() / weights.sum(),
        )

    def cycles(self, intervals: np.ndarray, levels: np.ndarray, fineness: float) -> Iterator[Cycle]:
        policies = Policies(self.threshold, intervals, levels, fineness)
        return self.units.cycles(policies, self.gauge, pooled(self.lives, self.weights).weights[0])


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
        longest, common = (predictive.quantile(1 - x).item() for x in (NEGLIGIBLE, RARE))
        return [min(longest, horizon_of(predictive)), common]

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
