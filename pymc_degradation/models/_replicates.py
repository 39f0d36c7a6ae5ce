"""Data sets like the one that was fitted, simulated from its posterior."""

from collections.abc import Mapping

import numpy as np

from pymc_degradation.distributions._internal import draw_onward
from pymc_degradation.models._population import from_score
from pymc_degradation.models._process_problem import ProcessProblem
from pymc_degradation.parts._internal import Readings

type Params = Mapping[str, np.ndarray]


def replicated_growths(
    problem: ProcessProblem, params: Params, readings: Readings, rng: np.random.Generator
) -> np.ndarray:
    """Simulate the growths of `readings` again, by draw and reading."""
    origin, size = readings.start, len(params["power"])
    units, row = np.unique(readings.unit, return_inverse=True)
    process = problem.unit_parameters(params, problem.unit_design)
    time, level, *own = (
        np.broadcast_to(x, (size, readings.n_units))[:, units]
        for x in (origin.time, origin.level, *process)
    )
    if slack := origin.inherited(problem.gauge.slack):
        low, high = problem.level_range(params)
        level = rng.uniform(np.maximum(level - slack, low), np.minimum(level + slack, high))
    times = np.maximum.accumulate(readings.padded(readings.time, 0.0)[units], axis=1)
    true = np.dstack([level, draw_onward(problem.process, rng, times, time, level, *own)])
    repeats = np.column_stack([origin.count, readings.padded(readings.repeats, 1)])
    levels = problem.gauge.read(true, params, rng, repeats[units])
    if not origin.is_reading:
        levels[..., 0] = level
    return np.diff(levels)[:, row, readings.position]


def with_fresh_units(problem: ProcessProblem, params: Params, rng: np.random.Generator) -> Params:
    """Draw each unit's own parameters anew from their population."""
    shape = (len(params["power"]), problem.readings.n_units)
    varying = [name for name in problem.effects if name in problem.names]
    fresh = {name: from_score(problem, name, params, rng.normal(size=shape)) for name in varying}
    return {**params, **fresh}
