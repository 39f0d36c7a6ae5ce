"""Data sets like the one that was fitted, simulated from its posterior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_degradation.fitting._internal import PathModel
from pymc_degradation.parts._internal import Fleet, ParamDraws, Readings, count_draws


def replicated_growths(
    fleet: Fleet, params: ParamDraws, readings: Readings, rng: np.random.Generator
) -> np.ndarray:
    """Simulate the growths of `readings` again, by draw and reading."""
    start, size = readings.start, count_draws(params)
    units, row = np.unique(readings.unit, return_inverse=True)
    process = fleet.unit_parameters(params)
    time, level, *own = (
        np.broadcast_to(x, (size, readings.n_units))[:, units]
        for x in (fleet.spans(params)[0], start.level, *process)
    )
    if slack := start.inherited(fleet.gauge.slack):
        low, high = fleet.dynamics.level_range(params)
        level = rng.uniform(np.maximum(level - slack, low), np.minimum(level + slack, high))
    times = np.maximum.accumulate(readings.padded(readings.time, 0.0)[units], axis=1)
    ages = fleet.exposure.ages(fleet.exposure.inputs("", times, units[:, None]), "", params)
    true = np.dstack([level, fleet.dynamics.onward(rng, ages, time, level, *own)])
    if fleet.dynamics.can_run_away(params):
        # A test would have been stopped long before. The sums over replicates must stay finite.
        seen = np.append(readings.level, start.level)
        true = true.clip(seen.min() - 2 * np.ptp(seen), seen.max() + 2 * np.ptp(seen))
    weights = np.column_stack([start.weight, readings.padded(readings.weight, 1.0)])
    levels = fleet.gauge.read(true, params, rng, weights[units])
    if not start.is_reading:
        levels[..., 0] = level
    return np.diff(levels)[:, row, readings.position]


def with_fresh_units(fleet: Fleet, params: ParamDraws, rng: np.random.Generator) -> ParamDraws:
    """Draw each unit's own parameters anew from their population."""
    shape = (count_draws(params), fleet.readings.n_units)
    scores = (rng.normal(size=shape) for _ in fleet.population.varying)
    return {**params, **fleet.population.from_scores(params, scores)}


def standardised(values: np.ndarray) -> np.ndarray:
    # The data's own row counts too, or it alone could lie many deviations out in a skewed column.
    return np.nan_to_num((values - values.mean(axis=0)) / values.std(axis=0))


def is_highest(statistic: np.ndarray, but_for: int = 0) -> bool:
    """Say whether the data's value, the first, exceeds those of the replicates that have one."""
    own, replicates = statistic[0], statistic[1:]
    return bool(np.sum(replicates >= own) <= but_for < np.sum(replicates < own))


@dataclass
class Replicated:
    """Some of the readings, beside their replicates under the draws `params`."""

    model: PathModel
    fleet: Fleet
    params: ParamDraws
    readings: Readings
    rng: np.random.Generator

    def _with_replicates(self, params: ParamDraws, readings: Readings) -> np.ndarray:
        """Return growths by reading: the data's own in the first row, and then the replicates."""
        replicates = replicated_growths(self.fleet, params, readings, self.rng)
        return np.vstack([readings.growth, replicates])

    @cached_property
    def _growths(self) -> np.ndarray:
        return self._with_replicates(self.params, self.readings)

    @cached_property
    def _residuals(self) -> np.ndarray:
        scores = standardised(self._growths)
        return scores - scores.mean(axis=1, keepdims=True)

    @cached_property
    def _scatter(self) -> np.ndarray:
        return self._residuals.std(axis=1)

    def _within_units(self, values: np.ndarray) -> np.ndarray:
        """Take each unit's own mean out of each row."""
        first = self.readings.position == 0
        unit = np.cumsum(first) - 1
        means = np.add.reduceat(values, np.flatnonzero(first), axis=1) / np.bincount(unit)
        return values - means[:, unit]
