"""Rough estimates from moments. They scale default priors and tune the sampler, nothing more."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pymc_degradation.parts._internal import Fleet, Gauge, Parameter, Readings


def _power(readings: Readings) -> float:
    """Regress log growth on log time within units."""
    gained = readings.level - readings.start.level[readings.unit]
    usable = (gained > 0) & (readings.time > 0) & (readings.start.time[readings.unit] == 0)
    unit, x, y = readings.unit[usable], np.log(readings.time[usable]), np.log(gained[usable])
    x = x - (np.bincount(unit, x) / np.maximum(np.bincount(unit), 1))[unit] if len(x) else x
    return float(np.clip(x @ y / (x @ x), 0.2, 4)) if x @ x > 1e-9 else 1.0


def _trust_in_line(readings: Readings, residual: np.ndarray) -> float:
    """Weigh the errors of a unit's line and of its last reading, as guesses of its true growth."""
    later = np.flatnonzero(readings.position > 0)
    if not len(later):
        return 1.0
    noise = max(-np.mean(residual[later] * residual[later - 1]), 0.0)
    process = max(np.mean(residual**2) - 2 * noise, 0.0) * readings.counts.mean()
    # A line misses the end of a Brownian path by a fifth of that end's variance.
    return float(noise / (noise + process / 5)) if noise else 0.0


@dataclass(frozen=True)
class RoughEstimates:
    power: float
    time: float  # a typical age at the last reading
    growth: float  # a typical growth by then
    unit_growth: np.ndarray
    unit_cv: np.ndarray  # the coefficient of variation of that growth
    step: float  # the root mean square change between readings
    shape: float  # of a typical increment, were it gamma

    @classmethod
    def of(cls, readings: Readings, power: float | None, gauge: Gauge) -> Self:
        """Take one reading for each inspection, and the clock's `power` if it is fixed."""
        power = _power(readings) if power is None else power
        unit, growth = readings.unit, readings.growth
        step = max(float(np.sqrt(np.mean(growth**2))), gauge.scatter) or 1.0
        total = readings.last_level - readings.start.level
        read = readings.last_time > readings.start.time
        typical = max(float(np.median(total[read])), float(total[read].mean()) / 3, step / 2)
        total = np.maximum(total, typical / 100)
        clock = readings.last_time**power - readings.start.time**power
        whole = np.where(read, clock, 1)[unit]
        share = (readings.time**power - readings.previous_time**power) / whole
        expected = share * total[unit]
        residual = growth - expected
        if not gauge.exact:
            # Where noise outweighs the process, a line through all the readings beats the last.
            x = (readings.time**power - readings.start.time[unit] ** power) / whole
            sums = [
                np.bincount(unit, x * y, readings.n_units)
                for y in (readings.level - readings.start.level[unit], x)
            ]
            line = np.maximum(sums[0] / np.maximum(sums[1], 1), typical / 100)
            total = total + _trust_in_line(readings, residual) * (line - total)
        variance = (
            np.bincount(unit, residual**2, readings.n_units)
            * readings.counts
            / np.maximum(readings.counts - 1, 1)
        )
        # Noise is symmetric, so the third moment belongs to the process.
        by_variance = np.mean(expected**2) / max(np.mean(residual**2), 1e-12 * step**2)
        by_skew = np.sqrt(2 * np.mean(expected**3) / max(np.mean(residual**3), 1e-12 * step**3))
        return cls(
            power=power,
            time=float(np.median(readings.last_time[read])),
            growth=typical,
            unit_growth=total,
            unit_cv=np.maximum(np.sqrt(variance) / total, 1e-4),
            step=step,
            shape=float(max(by_variance, by_skew)),
        )


@dataclass(frozen=True)
class PathScales:
    """What the default priors of a model of paths take from its data."""

    fleet: Fleet
    rough: RoughEstimates


NOISE = Parameter[PathScales]("sigma", lambda x: x.fleet.gauge.noise_prior(x.rough.step))
