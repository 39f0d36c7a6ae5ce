"""The cost rates of inspection policies, over a posterior and a population."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from pymc_degradation.life._cycle import Cycle, discounted_time
from pymc_degradation.life._new_units import GaugeResponse, NewUnits, Policies
from pymc_degradation.life._replacement import Uncertainty, cost_rate
from pymc_degradation.life._tails import NEGLIGIBLE, RARE, horizon_of, pooled
from pymc_degradation.life._weighted import WeightedLives, joined

_LIFE_NODES = 12


class Prices(NamedTuple):
    inspection: float
    planned: float
    unplanned: float
    # A continuous rate for each unit of time.
    discount: float = 0.0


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

    def mean_lives(self, discount: float) -> np.ndarray:
        """Return each member's expected time in service up to its failure, discounted."""
        if not discount:
            return self.lives.law.mean(*self.lives.params)
        scores, weights = hermegauss(_LIFE_NODES)
        lives = [
            self.lives.member_quantiles(special.log_ndtr(-abs(x)), bool(x > 0)) for x in scores
        ]
        return np.average(discounted_time(np.array(lives), discount), axis=0, weights=weights)

    def thinned(self, step: int) -> Self:
        weights = self.weights[::step]
        return replace(
            self,
            units=self.units.thinned(step),
            gauge=self.gauge._replace(noise=self.gauge.noise[::step]),
            weights=weights * self.weights.sum() / weights.sum(),
        )

    def cycles(
        self, intervals: np.ndarray, levels: np.ndarray, fineness: float, discount: float
    ) -> Iterator[Cycle]:
        policies = Policies(self.threshold, intervals, levels, fineness, discount)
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
        price, discount = self.prices.unplanned, self.prices.discount
        means = [cohort.mean_lives(discount) for cohort in self.cohorts]
        lengths = [self._by_draw(means, discounted_time(x, discount))[:, 0] for x in self._longest]
        costs = (price * (1 - discount * np.nan_to_num(x)) for x in lengths)
        return [
            float(cost_rate(*x, self._weights, self.uncertainty))
            for x in zip(costs, lengths, strict=True)
        ]

    def _costs(
        self, cycles: Sequence[Cycle], intervals: np.ndarray, longest: float
    ) -> list[np.ndarray]:
        """Return a cycle's cost, length and risk by draw and interval, cut short at `longest`."""
        longest = min(longest, 1e100 * intervals.max())
        visits = self._by_draw((x.stretches for x in cycles), longest / intervals + 1)
        failure = self._by_draw((x.failure for x in cycles), np.inf).clip(0, 1)
        length = self._by_draw((x.length for x in cycles), longest)
        # The discount factor at the end of a cycle is 1 less the rate times its discounted length.
        planned = 1 - self.prices.discount * length - failure
        cost = (
            self.prices.inspection * (visits - 1 + planned).clip(0)
            + self.prices.planned * planned.clip(0)
            + self.prices.unplanned * failure
        )
        return [cost, length, failure]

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

    def undiscounted(self) -> Self:
        return replace(self, prices=self.prices._replace(discount=0.0))

    def thinned(self) -> Self:
        """Return the same for a few of the draws."""
        step = max(sum(cohort.lives.weights.size for cohort in self.cohorts) // 4000, 1)
        return replace(self, cohorts=[cohort.thinned(step) for cohort in self.cohorts])

    def surface(self, intervals: np.ndarray, levels: np.ndarray, fineness: float = 1.0) -> Surface:
        """Cost each policy. `fineness` scales the steps of every approximation."""
        cycles = (
            cohort.cycles(intervals, levels, fineness, self.prices.discount)
            for cohort in self.cohorts
        )
        by_level = [self._summarise(x, intervals) for x in zip(*cycles, strict=True)]
        return Surface(*np.stack(by_level, axis=-1))
