"""Units at the age 0, and how each fares under periodic inspection."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from pymc_degradation._base.tensors import Floats
from pymc_degradation.distributions._internal import PassageLaw, Process
from pymc_degradation.life._anchors import InterpolatedCycles
from pymc_degradation.life._cycle import Cycle, exact_cycle
from pymc_degradation.life._noisy_cycle import LogCdf, noisy_cycle
from pymc_degradation.life._standard import RiseLaw, StandardUnits
from pymc_degradation.life._weighted import WeightedLives

# The number of units whose cycles are worked out. A noisy one takes five times as long.
_ANCHORS = 130
_NOISY_ANCHORS = 30


class GaugeResponse(NamedTuple):
    """A gauge, with its `noise` by draw. Without that, it errs by `half_step` at most.

    `readable` moves levels up to the next reading that it can give. `log_cdf` is that of
    its errors, in units of `noise`.
    """

    noise: np.ndarray
    half_step: float
    readable: Callable[[np.ndarray], np.ndarray]
    log_cdf: LogCdf


class Policies(NamedTuple):
    """Those to work out. `fineness` scales the steps of every approximation."""

    threshold: float
    intervals: np.ndarray
    levels: np.ndarray
    fineness: float
    discount: float


@dataclass(frozen=True)
class NewUnits(ABC):
    """Arrays by draw and node. Levels are on the scale on which they rise.

    If the units fail at `own_thresholds`, the `typical_threshold` stands for those in any question.
    """

    start: np.ndarray
    params: tuple[np.ndarray, ...]
    weights: np.ndarray
    own_thresholds: np.ndarray | None = field(default=None, kw_only=True)
    typical_threshold: float = field(default=np.nan, kw_only=True)

    def _own(self, level: Floats) -> Floats:
        """Return the level that is as far on each unit's way as `level` is on a typical one."""
        if self.own_thresholds is None:
            return level
        share = (level - self.start) / (self.typical_threshold - self.start)
        return self.start + share * (self.own_thresholds - self.start)

    @abstractmethod
    def lives(self, threshold: float | np.ndarray) -> WeightedLives: ...

    @abstractmethod
    def cycles(
        self, policies: Policies, gauge: GaugeResponse, shares: np.ndarray
    ) -> Iterator[Cycle]:
        """Yield each level's cycles, by member and interval. `shares` weigh the members."""

    def lowest_level(self, gauge: GaugeResponse) -> float:
        """Return one from which nearly every unit is replaced at its first inspection."""
        return float(self.start.min()) - gauge.half_step - 2 * float(np.median(gauge.noise))

    def _members(self, *arrays: Floats) -> list[np.ndarray]:
        return [np.broadcast_to(x, self.weights.shape).ravel() for x in arrays]

    def thinned(self, step: int) -> Self:
        start, *params = (
            np.broadcast_to(x, self.weights.shape)[::step] for x in (self.start, *self.params)
        )
        own = None if self.own_thresholds is None else self.own_thresholds[::step]
        weights = self.weights[::step]
        return replace(self, start=start, params=tuple(params), weights=weights, own_thresholds=own)


@dataclass(frozen=True)
class ProcessUnits(NewUnits):
    """`params` are those of a `process`."""

    process: Process

    def lives(self, threshold: float | np.ndarray) -> WeightedLives:
        params = [self._own(threshold), 0.0, self.start, *self.params]
        return WeightedLives.of(PassageLaw(self.process), params, self.weights)

    def cycles(
        self, policies: Policies, gauge: GaugeResponse, shares: np.ndarray
    ) -> Iterator[Cycle]:
        threshold, intervals, levels, fineness, discount = policies
        own = self._own(threshold), gauge.noise, self.start, *self.params
        limit, sigma, start, *theta = self._members(*own)
        # A unit that starts beyond the threshold has no cycle, so any other may stand in for it.
        spent = start >= limit
        start, limit = np.where(spent, start.min(), start), np.where(spent, threshold, limit)
        # From these true levels on, a reading apart from its noise reaches `levels`.
        cuts = np.minimum(gauge.readable(levels) - gauge.half_step, limit[:, None])
        units = StandardUnits.of(self.process, limit, cuts, start, sigma, theta)
        if units.noise.any():
            cycle = partial(noisy_cycle, self.process, gauge.log_cdf, fineness=fineness)
            most = _NOISY_ANCHORS
        else:
            cycle, most = partial(exact_cycle, RiseLaw(self.process.increments)), _ANCHORS
        for found in InterpolatedCycles(units, shares, fineness).cycles(
            cycle, intervals, discount, most
        ):
            found.stretches[spent], found.length[spent], found.failure[spent] = 1, 0, 1
            yield found
