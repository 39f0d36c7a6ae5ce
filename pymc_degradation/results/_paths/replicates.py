"""Data sets like the one that was fitted, simulated from its posterior."""

import numpy as np

from pymc_degradation.distributions._internal import draw_onward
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
        for x in (start.time, start.level, *process)
    )
    if slack := start.inherited(fleet.gauge.slack):
        low, high = fleet.dynamics.level_range(params)
        level = rng.uniform(np.maximum(level - slack, low), np.minimum(level + slack, high))
    times = np.maximum.accumulate(readings.padded(readings.time, 0.0)[units], axis=1)
    true = np.dstack([level, draw_onward(fleet.process, rng, times, time, level, *own)])
    repeats = np.column_stack([start.count, readings.padded(readings.repeats, 1)])
    levels = fleet.gauge.read(true, params, rng, repeats[units])
    if not start.is_reading:
        levels[..., 0] = level
    return np.diff(levels)[:, row, readings.position]


def with_fresh_units(fleet: Fleet, params: ParamDraws, rng: np.random.Generator) -> ParamDraws:
    """Draw each unit's own parameters anew from their population."""
    shape = (count_draws(params), fleet.readings.n_units)
    population = fleet.population
    fresh = {
        name: population.from_score(name, params, rng.normal(size=shape))
        for name in population.varying
    }
    return {**params, **fresh}
