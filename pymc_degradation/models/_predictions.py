"""Lives and levels under the posterior of any process model."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_degradation._base.progress import progress
from pymc_degradation.distributions._internal import (
    IncrementLaw,
    PassageLaw,
    blocks,
    draw_onward,
    evaluate,
)
from pymc_degradation.life import Life
from pymc_degradation.life._internal import Mixture
from pymc_degradation.models._model import Posterior
from pymc_degradation.models._population import new_units
from pymc_degradation.models._process_problem import ProcessProblem


def rising_threshold(problem: ProcessProblem, threshold: float | None, starts: np.ndarray) -> float:
    """Return the threshold on the scale on which levels rise, refusing one behind every start."""
    if threshold is None:
        raise ValueError("threshold must be one finite number, the level at which a unit fails.")
    sign = problem.readings.sign
    if sign * threshold <= starts.min():
        raise ValueError(
            f"The paths {'rise' if sign > 0 else 'fall'} from {sign * starts.min() + 0:g}, so they "
            f"move away from the threshold {threshold:g}."
        )
    return sign * threshold


def new_unit_life(
    problem: ProcessProblem,
    posterior: Posterior,
    threshold: float | None,
    at: Any,
    level: float | None,
) -> Life:
    units = new_units(problem, posterior, at, level)
    params = [rising_threshold(problem, threshold, units.start), 0.0, units.start, *units.params]
    mixture = Mixture.of(PassageLaw(problem.process), params, units.weights)[:, None]
    has_mean = problem.has_mean(posterior)
    return Life(mixture, posterior.coords, problem.data.time_name, has_mean=has_mean)


def _present_levels(problem: ProcessProblem, params: Any) -> np.ndarray:
    readings = problem.readings
    return readings.last_level if problem.gauge.exact else readings.sign * params["level"]


def remaining_life(problem: ProcessProblem, posterior: Posterior, threshold: float | None) -> Life:
    readings, data = problem.readings, problem.data
    limit = rising_threshold(problem, threshold, readings.start.level)
    level = _present_levels(problem, posterior)
    if problem.gauge.exact:
        # Life is a first passage, so it is over even if the level has come back since.
        peak = np.maximum(
            readings.padded(readings.level, -np.inf).max(axis=1), readings.start.level
        )
        level = np.where(peak >= limit, peak, level)
    params = [
        limit,
        readings.last_time,
        level,
        *problem.unit_parameters(posterior, problem.unit_design),
    ]
    mixture = Mixture.of(PassageLaw(problem.process), params).map(lambda x: x[..., None])
    ages = pd.Series(readings.last_time, data.units.rename(data.unit_name))
    return Life(mixture, posterior.coords, data.time_name, ages)


def forecast(
    problem: ProcessProblem,
    posterior: Posterior,
    times: np.ndarray,
    ahead: bool,
    rng: np.random.Generator,
) -> xr.DataArray:
    readings, (rising, back) = problem.readings, np.unique(times, return_inverse=True)
    ages = rising + ahead * readings.last_time[:, None]
    levels = np.empty((posterior.size, readings.n_units, len(times)))
    for part in progress(blocks(posterior.size, ages.size), "Forecasting"):
        params = posterior.take(part)
        state = (
            readings.last_time,
            _present_levels(problem, params),
            *problem.unit_parameters(params, problem.unit_design),
        )
        levels[part] = readings.sign * draw_onward(problem.process, rng, ages, *state)[..., back]
    return posterior.label(levels, "level", unit=problem.data.units, time=times)


def predictive_paths(
    problem: ProcessProblem,
    posterior: Posterior,
    times: np.ndarray,
    at: Any,
    level: float | None,
    rng: np.random.Generator,
) -> xr.DataArray:
    rising, back = np.unique(times, return_inverse=True)
    unit = new_units(problem, posterior, at, level, rng)
    true = draw_onward(problem.process, rng, rising, 0 * unit.weights, unit.start, *unit.params)
    readings = problem.gauge.read(true, posterior, rng)
    return posterior.label(problem.readings.sign * readings[:, 0, back], "reading", time=times)


def path_moments(
    problem: ProcessProblem, posterior: Posterior, times: np.ndarray, at: Any, level: float | None
) -> xr.Dataset:
    law, units = IncrementLaw(problem.process), new_units(problem, posterior, at, level)
    means, variances = np.empty((2, posterior.size, len(times)))
    for i, time in progress(enumerate(times), "Integrating"):
        own = (0.0, time, units.start, *units.params)
        growth, spread = (evaluate(law, m, *own) if time else 0.0 for m in ("mean", "variance"))
        levels = units.start + growth
        means[:, i] = (units.weights * levels).sum(axis=1)
        variances[:, i] = (units.weights * (spread + (levels - means[:, i, None]) ** 2)).sum(axis=1)
    moments = {"mean": problem.readings.sign * means, "variance": variances}
    return xr.Dataset({name: posterior.label(x, name, time=times) for name, x in moments.items()})


def true_paths(
    problem: ProcessProblem, posterior: Posterior, draws: int | None, rng: np.random.Generator
) -> xr.DataArray:
    readings, data = problem.readings, problem.data
    per_chain = posterior.coords.sizes["draw"]
    step = 1 if draws is None else max(1, -(-posterior.size // draws))
    kept = np.flatnonzero(np.arange(posterior.size) % per_chain % step == 0)
    levels = np.empty((len(kept), len(data)))
    for part in progress(
        blocks(len(kept), readings.n_units * readings.counts.max(), 200_000), "Drawing true paths"
    ):
        by_unit = problem.true_paths(posterior.take(kept[part]), rng)
        levels[part] = by_unit[:, data.unit_index, 0]
        levels[part, readings.source] = by_unit[:, readings.unit, readings.position + 1]
    coords: dict[str, Any] = {
        "chain": posterior.coords["chain"].to_numpy(),
        "draw": posterior.coords["draw"].to_numpy()[::step],
        "unit": ("reading", data.units.to_numpy()[data.unit_index]),
        "time": ("reading", data.time),
    }
    values = readings.sign * levels.reshape(len(coords["chain"]), -1, len(data))
    return xr.DataArray(values, coords, ["chain", "draw", "reading"], name="level")
