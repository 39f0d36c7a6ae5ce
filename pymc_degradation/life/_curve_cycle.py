"""The cycles of units that follow smooth curves, whose readings alone are random.

A unit is still in service after a visit if every reading so far has fallen short of the preventive
level. Only the visits at which it is near that level are in doubt.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pymc_degradation._base.tensors import Floats
from pymc_degradation.life._cycle import Cycle, discounted_time
from pymc_degradation.life._new_units import GaugeResponse, NewUnits, Policies
from pymc_degradation.life._noisy_cycle import LogCdf
from pymc_degradation.life._tabulated import Certain
from pymc_degradation.life._weighted import WeightedLives

# A reading is in doubt if the level is within this many deviations of the preventive one.
_DOUBTFUL_DEVIATIONS = 5.0
# The visits in doubt are cut into at most this many blocks, each with one chance of passing.
_MAX_BLOCKS = 16
# A curve that lingers near the level is followed to this multiple of the age at which it got there.
_LINGERING = 30.0


class ReadCurve(Protocol):
    """A curve on the scale on which it rises, and a further scale to which its noise is added."""

    def level(self, age: Floats, *theta: Floats) -> np.ndarray: ...

    def crossing(self, level: Floats, *theta: Floats) -> np.ndarray: ...

    def to_noise_scale(self, level: Floats) -> np.ndarray: ...

    def from_noise_scale(self, x: Floats) -> np.ndarray: ...


@dataclass(frozen=True)
class CurveUnits(NewUnits):
    curve: ReadCurve

    def lives(self, threshold: float | np.ndarray) -> WeightedLives:
        lives = self.curve.crossing(self._own(threshold), *self.params)
        return WeightedLives.of(Certain(), [lives], self.weights)

    def lowest_level(self, gauge: GaugeResponse) -> float:
        start = self.curve.to_noise_scale(np.median(self.start))
        return float(self.curve.from_noise_scale(start - 2 * np.median(gauge.noise)))

    def cycles(
        self, policies: Policies, gauge: GaugeResponse, shares: np.ndarray
    ) -> Iterator[Cycle]:
        limit, sigma, *theta = self._members(
            self._own(policies.threshold), gauge.noise, *self.params
        )
        life, curve = self.curve.crossing(limit, *theta), self.curve
        for level in curve.to_noise_scale(policies.levels):
            near, past = (
                curve.crossing(curve.from_noise_scale(level + x * sigma), *theta)
                for x in (-_DOUBTFUL_DEVIATIONS, _DOUBTFUL_DEVIATIONS)
            )
            visits = _Visits(
                curve,
                level,
                sigma,
                gauge.log_cdf,
                theta,
                round(_MAX_BLOCKS * policies.fineness),
                policies.discount,
            )
            with np.errstate(all="ignore"):
                each = [visits.cycle(x, near, past, life) for x in policies.intervals]
            yield Cycle(*np.stack(each, axis=-1))


@dataclass(frozen=True)
class _Visits:
    curve: ReadCurve
    level: float
    sigma: np.ndarray
    log_cdf: LogCdf
    theta: list[np.ndarray]
    blocks: int
    discount: float

    def _log_kept(self, ages: np.ndarray, units: np.ndarray) -> np.ndarray:
        true = self.curve.to_noise_scale(self.curve.level(ages, *(x[units] for x in self.theta)))
        return self.log_cdf((self.level - true) / self.sigma[units]).clip(-700, -1e-300)

    def cycle(self, interval: float, near: np.ndarray, past: np.ndarray, life: np.ndarray) -> Cycle:
        """Take the ages at which the doubt begins and ends, and at which each unit fails."""
        last = np.floor(life / interval)
        done = np.minimum(np.floor(near / interval), last)
        end = np.minimum(np.floor(past / interval) + 1, _LINGERING * (done + self.blocks))
        size = np.ceil((np.minimum(end, last) - done) / self.blocks).clip(1)
        # The discounted chance of being kept at every visit so far, and its sum from the age 0.
        per_visit = self.discount * interval
        kept = np.exp(-per_visit * np.nan_to_num(done, posinf=1e100))
        total = discounted_time(done + 1, per_visit) / discounted_time(1.0, per_visit)
        units = np.flatnonzero(done < last)
        for block in range(self.blocks + 1):
            left = last[units] - done[units]
            count = np.minimum(size[units], left) if block < self.blocks else left
            middle = done[units] + (np.minimum(count, size[units]) + 1) / 2
            log_kept = self._log_kept(middle * interval, units) - per_visit
            total[units] -= kept[units] * np.expm1(count * log_kept) / np.expm1(-log_kept)
            kept[units] *= np.exp(count * log_kept)
            done[units] += count
            units = units[(done[units] < last[units]) & (kept[units] > 1e-12)]
            if not len(units):
                break
        at_failure = kept * np.exp(-self.discount * (life - interval * last))
        failure = np.where((done >= last) & (life < np.inf), at_failure, 0.0)
        # The last stretch ends at the failure.
        lost = np.nan_to_num(failure * discounted_time(interval * (last + 1) - life, self.discount))
        return Cycle(total, discounted_time(interval, self.discount) * total - lost, failure)
