"""The cycles of many units, interpolated between those of a few anchors.

A cycle changes sharply with a unit's speed, but speed only rescales the interval. So each anchor is
worked out on a fine scale of intervals relative to its own life, and what is left to interpolate
between anchors, such as volatility and the clock's power, is smooth. So is the effect of a discount
rate, which is also relative to a unit's life, and for which each anchor is worked out a few times.
"""

from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np

from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import BarycentricInterpolator, RBFInterpolator
from scipy.special import expit

from pymc_degradation._base.jobs import progress
from pymc_degradation.life._cycle import Cycle, discounted_time
from pymc_degradation.life._standard import StandardUnits

# Risks are resolved down to this, which is far below the inverse of any cost ratio in use.
_LEAST_RISK = 1e-16
# The slowest and steadiest units, up to this share, take the shape of cycle of the next ones.
_SLOWEST = 5e-4
_SAME = 1e-7
_MOST_DISCOUNTS = 8


def _quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


def _spline(known: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Interpolate with a polyharmonic spline, along the directions in which `known` varies."""
    centre = known.mean(axis=0)
    _, spreads, directions = np.linalg.svd(known - centre, full_matrices=False)
    axes = directions[spreads > max(_SAME, 1e-3 * spreads[0])].T
    if not axes.size:
        return np.tile(values[0], (len(wanted), 1))
    spline = RBFInterpolator((known - centre) @ axes, values, kernel="cubic", smoothing=1e-9)
    return spline((wanted - centre) @ axes)


class _Scale:
    """Nodes that cover some log relative intervals, and a cubic rule that leads back to those."""

    def __init__(self, wanted: np.ndarray, deviation: float, fineness: float) -> None:
        # Where an interval exceeds the `deviation` of the log life, each visit leaves its mark.
        x = np.linspace(wanted.min(), wanted.max(), 500)
        marked = expit(3 * (x - np.log(deviation) - 0.3)) * expit(6 * (1 - x))
        density = fineness * (3.5 + marked * min(1.2 / deviation, 80))
        counted = cumulative_trapezoid(density, x, initial=0)
        size = max(int(counted[-1]) + 2, 4)
        self.nodes = np.unique(wanted)
        if len(self.nodes) <= 2 * size:
            self._terms = [(np.searchsorted(self.nodes, wanted), np.ones(wanted.shape))]
            return
        counted *= (size - 1) / counted[-1]
        self.nodes = np.interp(np.arange(size), counted, x)
        place = np.interp(wanted, x, counted)
        first = (place.astype(int) - 1).clip(0, size - 4)
        self._terms = [
            (
                first + i,
                np.prod([(place - first - j) / (i - j) for j in range(4) if j != i], axis=0),
            )
            for i in range(4)
        ]

    def read(self, table: np.ndarray) -> np.ndarray:
        """Take values by unit, node and quantity; return them by quantity, unit and interval."""
        rows, offsets = table.reshape(-1, 3), len(self.nodes) * np.arange(len(table))[:, None]
        terms = (rows.take(offsets + i, axis=0) * w[..., None] for i, w in self._terms)
        return np.moveaxis(reduce(np.add, terms), -1, 0)


class InterpolatedCycles:
    """Units with these weights. `fineness` scales the steps between anchors and intervals."""

    def __init__(self, units: StandardUnits, weights: np.ndarray, fineness: float) -> None:
        self.units, self.weights, self.fineness = units, weights, fineness
        self._typical_life = units.clock.age_at(units.size + 0.5)
        self._exponent = units.clock.exponent(self._typical_life)
        self._steadiest = _quantile(units.size, weights, 1 - _SLOWEST)
        self._steadiness = np.sqrt(_quantile(units.size, weights, 0.5) + 1)

    def _places(self, level: int) -> np.ndarray:
        """Return coordinates in which one level's cycles change about as fast every way."""
        units = self.units
        cut = units.cuts[:, level].clip(-3 * units.noise, units.limit)
        sharpness = np.clip(self._steadiness / 2, 2, 15)
        return np.column_stack(
            [
                np.log(np.minimum(units.size, self._steadiest)),
                sharpness * np.arcsinh(cut / units.size),
                8 * units.size / units.limit,
                0.5 * np.log(1.01 - cut / units.limit),
                sharpness * np.log(self._exponent),
                np.log(units.noise / units.limit + 0.01),
            ]
        )

    def _choose(self, most: int) -> np.ndarray:
        """Choose up to `most` anchors, each far from those before it."""
        last = self.units.cuts.shape[1] - 1
        points = np.hstack([self._places(level) for level in (0, last // 2, last)]) / np.sqrt(3)
        # Even a rare unit may cause most failures, so its weight counts for little.
        claim = (self.weights / self.weights.max()) ** 0.1 * (self.units.size <= self._steadiest)
        # A level next to a bound takes ages to reach, which is slow to follow and easy to predict.
        furthest = np.where(np.isfinite(self.units.cuts), self.units.cuts, 0).max(axis=1)
        claim /= 1 + (furthest / (10 * self.units.size)) ** 4
        centre = np.average(points, axis=0, weights=self.weights)
        chosen = [int((claim / (1 + ((points - centre) ** 2).sum(axis=1))).argmax())]
        distance = np.full(len(points), np.inf)
        while True:
            offsets = points - points[chosen[-1]]
            distance = np.minimum(distance, claim * np.einsum("ij,ij->i", offsets, offsets))
            near = 0.18 / self.fineness if len(chosen) >= 8 * self.fineness else _SAME
            if distance.max() < near**2 or len(chosen) >= most * self.fineness**2:
                return np.array(chosen)
            chosen.append(int(distance.argmax()))

    def _discounts(self, discount: float) -> tuple[np.ndarray, np.ndarray]:
        """Return a few rates for each typical life, and by rate each unit's weight of it."""
        own = np.log1p(discount * self._typical_life)
        low, high = (_quantile(own, self.weights, x) for x in (_SLOWEST, 1 - _SLOWEST))
        if high - low < _SAME:
            return np.expm1([low]), np.ones((1, len(own)))
        count = int(min(2 + 3 * self.fineness * (high - low), _MOST_DISCOUNTS))
        nodes = low + (high - low) * (1 + np.polynomial.chebyshev.chebpts1(count)) / 2
        return np.expm1(nodes), BarycentricInterpolator(nodes, np.eye(count))(own.clip(low, high)).T

    def cycles(
        self, cycle: Callable[..., Cycle], intervals: np.ndarray, discount: float, most: int
    ) -> Iterator[Cycle]:
        """Yield each level's cycles by unit and interval, given how to work out an anchor's."""
        units, anchors = self.units, self._choose(most)
        life = self._typical_life
        relative = intervals / life[:, None]
        shortest = _quantile(relative[:, 0], self.weights, _SLOWEST)
        followed = relative.clip(shortest)
        deviation = 1 / (self._steadiness * np.median(self._exponent))
        scale = _Scale(np.log(followed), deviation, self.fineness)
        rates, rate_weights = self._discounts(discount)
        spans, discounts = (x.ravel() for x in np.meshgrid(np.exp(scale.nodes), rates))
        known = np.array(
            [
                cycle(units.take(i), life[i] * spans, discounts / life[i])
                for i in progress(anchors, "Costing")
            ]
        )
        known[:, 1] /= life[anchors, None, None]
        known[:, :2] = np.log(known[:, :2])
        # On this scale a risk is close to linear, as a normal score is.
        known[:, 2] = np.sqrt(1 - np.log(known[:, 2].clip(_LEAST_RISK, 1)))

        for level, ends in enumerate(np.isfinite(units.cuts).T):
            found = np.zeros((3, *relative.shape))
            if (usable := ends[anchors]).any():
                places = self._places(level)
                values = known[usable, ..., level].swapaxes(1, 2).reshape(usable.sum(), -1)
                by_rate = _spline(places[anchors[usable]], values, places).reshape(
                    len(life), len(rates), -1
                )
                found = scale.read(np.einsum("ru,urv->uv", rate_weights, by_rate))
            stretches, length = np.exp(found[:2].clip(-300, 300))
            failure = np.exp(1 - found[2].clip(0.95) ** 2)
            endless = ~(ends & usable.any())
            stretches, length = stretches * followed / relative, length * life[:, None]
            length[endless], failure[endless] = discounted_time(np.inf, discount), 0
            stretches[endless] = length[endless] / discounted_time(intervals, discount)
            yield Cycle(stretches, length, failure)
