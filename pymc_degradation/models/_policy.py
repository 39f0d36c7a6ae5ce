"""Set up the search for an inspection policy from a fit."""

from typing import Any

import numpy as np
import xarray as xr

from numpy.typing import ArrayLike

from pymc_degradation.life import InspectionPolicy
from pymc_degradation.life._inspection import N_DRAWS, N_PATHS, N_STEPS, inspection_policy
from pymc_degradation.life._replacement import Uncertainty, check_costs
from pymc_degradation.models._model import Posterior
from pymc_degradation.models._population import new_units
from pymc_degradation.models._predictions import new_unit_life, simulate_new
from pymc_degradation.models._process_problem import ProcessProblem


def best_policy(
    problem: ProcessProblem,
    posterior: Posterior,
    threshold: float,
    costs: dict[str, float],
    intervals: ArrayLike | None,
    levels: ArrayLike | None,
    at: Any,
    level: float | None,
    uncertainty: Uncertainty,
    rng: np.random.Generator,
) -> InspectionPolicy:
    if not problem.process.increments.monotone:
        raise ValueError(
            "Inspection policies are for monotone processes; a Wiener path can recover unseen."
        )
    check_costs(uncertainty, **costs)
    life = new_unit_life(problem, posterior, threshold, at, level)
    median, late = life._span(0.5, 0.9995)
    horizon = min(late, 8 * median)
    sign = problem.readings.sign
    start = new_units(problem, posterior.take(slice(1)), at, level).start.min()

    if intervals is None:
        # Whole numbers of the simulation's steps, up to a little beyond the median life.
        steps = np.geomspace(2, max(1.2 * N_STEPS * median / horizon, 40), 40)
        intervals = np.unique(steps.round()) * horizon / N_STEPS
    spans = np.unique(np.asarray(intervals, float))
    if not (len(spans) and np.all((spans > 0) & (spans < np.inf))):
        raise ValueError(f"intervals must be positive and finite, not {intervals!r}.")
    limits = (
        np.linspace(start, sign * threshold, 41)[1:]
        if levels is None
        else np.unique(sign * np.asarray(levels, float))
    )
    if not len(limits) or not limits[-1] <= sign * threshold:
        raise ValueError(
            f"The preventive levels {levels!r} must not lie beyond the threshold {threshold:g}."
        )

    chosen = posterior.evenly_spaced(N_DRAWS)

    def simulate(part: slice, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return simulate_new(problem, posterior.take(chosen[part]), times, at, level, rng, N_PATHS)

    grid = xr.Coordinates(
        {
            "interval": ("interval", spans, {"long_name": problem.data.time_name}),
            "level": ("level", sign * limits, {"long_name": problem.data.level_name}),
        }
    )
    means = life._means[chosen, 0]
    prices = (costs["inspection_cost"], costs["planned_cost"], costs["unplanned_cost"])
    return inspection_policy(simulate, threshold, horizon, grid, sign, prices, means, uncertainty)
