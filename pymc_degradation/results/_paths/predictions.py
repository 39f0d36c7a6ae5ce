"""Lives and levels under the posterior of any process model."""

import math

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_degradation._base.progress import progress
from pymc_degradation._base.tensors import Floats
from pymc_degradation.data import Paths
from pymc_degradation.distributions._internal import (
    blocks,
)
from pymc_degradation.life import Life
from pymc_degradation.life._internal import WeightedLives, tabulated, under_duty
from pymc_degradation.parts._internal import Fleet, ParamDraws
from pymc_degradation.results._paths.length_groups import LengthGroup, length_groups
from pymc_degradation.results._paths.new_units import Density, new_units
from pymc_degradation.results._posterior import Posterior
from pymc_degradation.stress._internal import Duty


def new_unit_life(
    fleet: Fleet, posterior: Posterior, threshold: float | None, duty: Duty, level: float | None
) -> Life:
    def lives_under(draws: slice, density: Density) -> WeightedLives:
        units = new_units(fleet, posterior, duty.first, level, draws, density=density)
        return units.lives(fleet.readings.rising_threshold(threshold, units.start))

    if fleet.dynamics.is_certain and fleet.population.varying:
        parts = progress(blocks(posterior.size, 1500), "Integrating")
        lives = tabulated(lives_under(draws, "fine") for draws in parts)
    else:
        lives = lives_under(np.s_[:], "usual")
    has_mean = fleet.dynamics.has_mean(posterior, fleet.population)
    life = Life(lives[:, None], posterior.coords, fleet.data.time_name, has_mean=has_mean)
    return under_duty(life, duty, posterior)


def _present_levels(fleet: Fleet, params: ParamDraws) -> np.ndarray:
    readings = fleet.readings
    return readings.last_level if fleet.gauge.exact else readings.sign * params["level"]


def _from_now(
    fleet: Fleet, params: ParamDraws, duty: Duty | None
) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """Return the units' ages and parameters under their own last stress, or the duty's first.

    There a unit has the age that would have given it the same exposure.
    """
    age = fleet.spans(params)[1]
    if duty is None:
        return age, fleet.unit_parameters(params)
    ratio = np.exp(duty.first.log_factor(params) - fleet.design.log_factor(params))
    return age * ratio, fleet.dynamics.unit_parameters(params, duty.first)


def remaining_life(
    fleet: Fleet, posterior: Posterior, threshold: float | None, duty: Duty | None
) -> Life:
    readings, data = fleet.readings, fleet.data
    limit = fleet.readings.rising_threshold(threshold, readings.start.level)
    level = _present_levels(fleet, posterior)
    if fleet.gauge.exact:
        # Life is a first passage, so it is over even if the level has come back since.
        peak = np.maximum(readings.highest_level, readings.start.level)
        level = np.where(peak >= limit, peak, level)
    age, own = _from_now(fleet, posterior, duty)
    lives = fleet.dynamics.lives_left(limit, age, level, *own).map(lambda x: x[..., None])
    ages = pd.Series(readings.last_time, data.units.rename(data.unit_name))
    life = Life(lives, posterior.coords, data.time_name, ages)
    return life if duty is None else under_duty(life, duty, posterior)


def forecast(
    fleet: Fleet,
    posterior: Posterior,
    times: np.ndarray,
    ahead: bool,
    duty: Duty | None,
    rng: np.random.Generator,
) -> xr.DataArray:
    readings, (rising, back) = fleet.readings, np.unique(times, return_inverse=True)
    waits = rising - (np.zeros(readings.n_units) if ahead else readings.last_time)[:, None]
    levels = np.empty((posterior.size, readings.n_units, len(times)))
    for part in progress(blocks(posterior.size, waits.size), "Forecasting"):
        params = posterior.take(part)
        age, own = _from_now(fleet, params, duty)
        spent = waits if duty is None else np.where(waits > 0, duty.exposure(params, waits), waits)
        present = _present_levels(fleet, params)
        drawn = fleet.dynamics.onward(rng, age[..., None] + spent, age, present, *own)
        levels[part] = readings.sign * drawn[..., back]
    return posterior.label(levels, "level", unit=fleet.data.units, time=times)


def later_readings(
    fleet: Fleet, posterior: Posterior, later: Paths, rng: np.random.Generator
) -> np.ndarray:
    """Draw what each unit will read at the end of its record in `later`, by draw and unit."""
    whole = fleet.on(later)
    age, own = _from_now(fleet, posterior, Duty(whole.design))
    # The two ages of a unit that is not read again differ by rounding only.
    end = np.maximum(whole.spans(posterior)[1], age)[..., None]
    true = fleet.dynamics.onward(rng, end, age, _present_levels(fleet, posterior), *own)
    weights = later.weight[np.diff(later.unit_index, append=-1) != 0, None]
    return fleet.readings.sign * fleet.gauge.read(true, posterior, rng, weights)[..., 0]


def predictive_paths(
    fleet: Fleet,
    posterior: Posterior,
    times: np.ndarray,
    duty: Duty,
    level: float | None,
    rng: np.random.Generator,
) -> xr.DataArray:
    rising, back = np.unique(times, return_inverse=True)
    unit, ages = (
        new_units(fleet, posterior, duty.first, level, rng=rng),
        duty.exposure(posterior, rising),
    )
    true = fleet.dynamics.onward(rng, ages, 0 * unit.weights, unit.start, *unit.params)
    readings = fleet.gauge.read(true, posterior, rng)
    return posterior.label(fleet.readings.sign * readings[:, 0, back], "reading", time=times)


def path_moments(
    fleet: Fleet, posterior: Posterior, times: np.ndarray, duty: Duty, level: float | None
) -> xr.Dataset:
    units, ages = new_units(fleet, posterior, duty.first, level), duty.exposure(posterior, times)
    means, variances = np.empty((2, posterior.size, len(times)))
    for i, time in progress(enumerate(times), "Integrating"):
        own: list[Floats] = [0.0, ages[..., i], units.start, *units.params]
        growth, spread = fleet.dynamics.growth_moments(*own) if time else (0.0, 0.0)
        levels = units.start + growth
        means[:, i] = (units.weights * levels).sum(axis=1)
        variances[:, i] = (units.weights * (spread + (levels - means[:, i, None]) ** 2)).sum(axis=1)
    moments = {"mean": fleet.readings.sign * means, "variance": variances}
    return xr.Dataset({name: posterior.label(x, name, time=times) for name, x in moments.items()})


def _blocks_of_paths(fleet: Fleet, draws: int) -> list[tuple[LengthGroup, slice]]:
    return [
        (group, part)
        for group in length_groups(fleet)
        for part in blocks(draws, len(group.units) * group.fleet.readings.counts.max(), 200_000)
    ]


def last_levels(fleet: Fleet, posterior: Posterior, rng: np.random.Generator) -> xr.DataArray:
    """Draw each unit's true level at its last reading, as a posterior holds it."""
    levels = np.empty((posterior.size, fleet.readings.n_units))
    for group, part in progress(_blocks_of_paths(fleet, posterior.size), "Drawing true levels"):
        paths = group.fleet.true_paths(group.own(posterior.take(part)), rng)
        levels[part, group.units] = paths[:, range(len(group.units)), group.fleet.readings.counts]
    return posterior.label(fleet.readings.sign * levels, "level", unit=fleet.data.units)


def true_paths(
    fleet: Fleet, posterior: Posterior, draws: int | None, rng: np.random.Generator
) -> xr.DataArray:
    readings, data = fleet.readings, fleet.data
    per_chain = posterior.coords.sizes["draw"]
    step = 1 if draws is None else math.ceil(posterior.size / draws)
    kept = np.flatnonzero(np.arange(posterior.size) % per_chain % step == 0)
    levels = np.empty((len(kept), len(data)))
    for group, part in progress(_blocks_of_paths(fleet, len(kept)), "Drawing true paths"):
        by_unit = group.fleet.true_paths(group.own(posterior.take(kept[part])), rng)
        rows, own = np.flatnonzero(np.isin(data.unit_index, group.units)), group.fleet.readings
        levels[part, rows] = by_unit[:, own.data.unit_index, 0]
        levels[part, rows[own.source]] = by_unit[:, own.unit, own.position + 1]
    coords: dict[str, Any] = {
        "chain": posterior.coords["chain"].to_numpy(),
        "draw": posterior.coords["draw"].to_numpy()[::step],
        "unit": ("reading", data.units.to_numpy()[data.unit_index]),
        "time": ("reading", data.time),
    }
    values = readings.sign * levels.reshape(len(coords["chain"]), -1, len(data))
    return xr.DataArray(values, coords, ["chain", "draw", "reading"], name="level")
