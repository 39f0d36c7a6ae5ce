"""Lives and levels under the posterior of any model of paths."""

import math

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from numpy.random import Generator

from pymc_degradation._base.exceptions import DataWarning, Finding, warn_of
from pymc_degradation._base.jobs import progress
from pymc_degradation._base.tensors import Floats
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import last_rows, timeline_of
from pymc_degradation.distributions._internal import blocks
from pymc_degradation.fitting._internal import PathModel, Posterior
from pymc_degradation.life import Life
from pymc_degradation.life._internal import (
    Density,
    GaugeResponse,
    InspectedUnits,
    WeightedLives,
    tabulated,
    under_stress_plan,
    with_cautions,
)
from pymc_degradation.parts._internal import (
    NORMAL_NOISE,
    AskedThreshold,
    Fleet,
    LearntThreshold,
    ParamDraws,
    Threshold,
    blocks_of_paths,
)
from pymc_degradation.results import _questions as questions
from pymc_degradation.results._paths.latest import doubts_of_latest
from pymc_degradation.results._paths.new_units import new_units
from pymc_degradation.results._paths.service import units_in_service
from pymc_degradation.results._questions import At, NewUnit, ServiceQuery
from pymc_degradation.results._reach import against_trend, reach_of, with_reach
from pymc_degradation.stress._internal import Stresses, StressPlan


def _stress_plan(model: PathModel, posterior: Posterior, at: At) -> StressPlan:
    return model.stress.plan_for(posterior, at, model.fleet.dynamics.stress_acts_on_time)


def _with_reach(
    life: Life, fitted: Fleet, rule: Threshold, stresses: Stresses, level: float | None = None
) -> Life:
    fleet, readings = rule.faced_by(fitted, level), fitted.readings
    if fleet is not fitted:
        start = readings.start.level.min() if level is None else readings.sign * level
        life = against_trend(life, readings.sign, rule.level, start)
    beyond = fitted.stress.beyond(fitted.stress.reached(stresses))
    return with_reach(life, reach_of(fleet, rule), beyond, readings.last_time.max())


@questions.lifetime.answered_for(PathModel)
def lifetime(
    model: PathModel, posterior: Posterior, threshold: AskedThreshold, unit: NewUnit
) -> Life:
    stress_plan = _stress_plan(model, posterior, unit.at)
    rule = model.failure_rule(threshold, posterior)
    fleet = rule.faced_by(model.fleet, unit.level)

    def lives_under(draws: slice, density: Density) -> WeightedLives:
        asked = stress_plan.first, unit.level, draws
        return rule.lives(fleet, new_units(fleet, posterior, *asked, density=density, rule=rule))

    if fleet.dynamics.is_certain and (fleet.population.varying or rule.n_scores):
        parts = progress(blocks(posterior.size, 1500), "Integrating")
        lives = tabulated(lives_under(draws, "fine") for draws in parts)
    else:
        lives = lives_under(np.s_[:], "usual")
    has_mean = fleet.dynamics.has_mean(posterior, fleet.population)
    life = Life(lives[:, None], posterior.coords, fleet.data.time_name, has_mean=has_mean)
    life = under_stress_plan(life, stress_plan, posterior)
    return _with_reach(life, model.fleet, rule, model.stress.planned("at", unit.at), unit.level)


def _from_now(
    fleet: Fleet, params: ParamDraws, stress_plan: StressPlan | None
) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """Return the units' ages and parameters under their own last stress, or the plan's first.

    There a unit has the age that would have given it the same exposure.
    """
    age = fleet.spans(params)[1]
    if stress_plan is None:
        return age, fleet.unit_parameters(params)
    ratio = np.exp(stress_plan.first.log_factor(params) - fleet.design.log_factor(params))
    return age * ratio, fleet.dynamics.unit_parameters(params, stress_plan.first)


def _in_service(
    model: PathModel, posterior: Posterior, service: ServiceQuery
) -> tuple[Fleet, Posterior, StressPlan | None]:
    stress_plan = None if service.at is None else _stress_plan(model, posterior, service.at)
    return *units_in_service(model, posterior, service), stress_plan


def _lives_left(
    rule: Threshold,
    stress_plan: StressPlan | None,
    fleet: Fleet,
    params: ParamDraws,
    levels: np.ndarray | None = None,
) -> WeightedLives:
    """Return them from the units' true levels, or from other `levels` on the fleet's scale."""
    faced = rule.faced_by(fleet)
    ages, theta = _from_now(faced, params, stress_plan)
    if levels is not None:
        turned = faced.readings.sign * fleet.readings.sign * levels
        params, ages = faced.placed_at(turned, params, ages, theta)
    return rule.lives_left(faced, params, ages, theta)


@questions.remaining_life.answered_for(PathModel)
def remaining_life(
    model: PathModel, posterior: Posterior, threshold: AskedThreshold, service: ServiceQuery
) -> Life:
    rule = model.failure_rule(threshold, posterior)
    if isinstance(rule, LearntThreshold):
        rule = replace(rule, of_own_units=service.data is None)
    fitted, (fleet, posterior, stress_plan) = posterior, _in_service(model, posterior, service)
    readings, data = fleet.readings, fleet.data
    lives = _lives_left(rule, stress_plan, fleet, posterior)
    ages = pd.Series(readings.last_time, data.units.rename(data.unit_name))
    life = Life(lives, posterior.coords, data.time_name, ages)
    if service.is_checked:
        # Draws that are taken in again have not seen that the units still run.
        anew = replace(rule, of_own_units=False) if isinstance(rule, LearntThreshold) else rule
        at_present_stress = partial(_lives_left, anew, None)
        doubts = doubts_of_latest(model, fitted, fleet, posterior, at_present_stress)
        life = with_cautions(life, DataWarning, doubts)
    if stress_plan is None:
        return _with_reach(life, model.fleet, rule, fleet.stress.conditions)
    life = under_stress_plan(life, stress_plan, posterior)
    return _with_reach(life, model.fleet, rule, model.stress.planned("at", service.at))


@questions.forecast.answered_for(PathModel)
def forecast(
    model: PathModel,
    posterior: Posterior,
    times: np.ndarray,
    ahead: bool,
    service: ServiceQuery,
    rng: Generator,
) -> xr.DataArray:
    fitted, (fleet, posterior, stress_plan) = posterior, _in_service(model, posterior, service)
    if service.is_checked:
        doubts = doubts_of_latest(model, fitted, fleet, posterior, None)
        warn_of(Finding(DataWarning, doubt) for doubt in doubts)
    readings, (rising, back) = fleet.readings, np.unique(times, return_inverse=True)
    if times.dtype.kind == "M" and (timeline := timeline_of(fleet.data)) is not None:
        waits = (timeline.ages_at(rising[:, None]) - readings.last_time).T
    else:
        waits = rising - (np.zeros(readings.n_units) if ahead else readings.last_time)[:, None]
    levels = np.empty((posterior.size, readings.n_units, len(times)))
    for part in progress(blocks(posterior.size, waits.size), "Forecasting"):
        params = posterior.take(part)
        age, theta = _from_now(fleet, params, stress_plan)
        spent = waits
        if stress_plan is not None:
            spent = np.where(waits > 0, stress_plan.exposure(params, waits), waits)
        present = fleet.gauge.present_levels(params)
        drawn = fleet.dynamics.onward(rng, age[..., None] + spent, age, present, *theta)
        levels[part] = readings.sign * drawn[..., back]
    return posterior.label(levels, "level", unit=fleet.data.units, time=times)


def later_readings(fleet: Fleet, posterior: Posterior, later: Paths, rng: Generator) -> np.ndarray:
    """Draw what each unit will read at the end of its record in `later`, by draw and unit."""
    whole = fleet.on(later)
    age, theta = _from_now(fleet, posterior, StressPlan(whole.design))
    # The two ages of a unit that is not read again differ by rounding only.
    end = np.maximum(whole.spans(posterior)[1], age)[..., None]
    true = fleet.dynamics.onward(rng, end, age, fleet.gauge.present_levels(posterior), *theta)
    weights = later.weight[last_rows(later), None]
    return fleet.readings.sign * fleet.gauge.read(true, posterior, rng, weights)[..., 0]


@questions.predictive_paths.answered_for(PathModel)
def predictive_paths(
    model: PathModel, posterior: Posterior, times: np.ndarray, unit: NewUnit, rng: Generator
) -> xr.DataArray:
    stress_plan = _stress_plan(model, posterior, unit.at)
    fleet, (rising, back) = model.fleet, np.unique(times, return_inverse=True)
    new = new_units(fleet, posterior, stress_plan.first, unit.level, rng=rng)
    ages = stress_plan.exposure(posterior, rising)
    true = fleet.dynamics.onward(rng, ages, 0 * new.weights, new.start, *new.params)
    readings = fleet.gauge.read(true, posterior, rng)
    return posterior.label(fleet.readings.sign * readings[:, 0, back], "reading", time=times)


@questions.path_moments.answered_for(PathModel)
def path_moments(
    model: PathModel, posterior: Posterior, times: np.ndarray, unit: NewUnit
) -> xr.Dataset:
    fleet, stress_plan = model.fleet, _stress_plan(model, posterior, unit.at)
    units = new_units(fleet, posterior, stress_plan.first, unit.level)
    ages = stress_plan.exposure(posterior, times)
    means, variances = np.empty((2, posterior.size, len(times)))
    for i, time in progress(enumerate(times), "Integrating"):
        growing: list[Floats] = [0.0, ages[..., i], units.start, *units.params]
        growth, spread = fleet.dynamics.growth_moments(*growing) if time else (0.0, 0.0)
        levels = units.start + growth
        means[:, i] = (units.weights * levels).sum(axis=1)
        variances[:, i] = (units.weights * (spread + (levels - means[:, i, None]) ** 2)).sum(axis=1)
    moments = {"mean": fleet.readings.sign * means, "variance": variances}
    return xr.Dataset({name: posterior.label(x, name, time=times) for name, x in moments.items()})


@questions.true_paths.answered_for(PathModel)
def true_paths(
    model: PathModel, posterior: Posterior, draws: int | None, rng: Generator
) -> xr.DataArray:
    fleet, readings, data = model.fleet, model.fleet.readings, model.data
    # A chain keeps every so many of its draws, and together they have `draws` at most.
    step = 1 if draws is None else math.ceil(posterior.size / draws)
    kept = posterior.of_each_chain(np.s_[::step])
    levels = np.empty((kept.size, len(data)))
    for group, part in progress(blocks_of_paths(fleet, kept.size), "Drawing true paths"):
        by_unit = group.fleet.true_paths(group.draws_of(kept.take(part)), rng)
        levels[part, np.isin(data.unit_index, group.units)] = group.fleet.readings.by_row(by_unit)
    units = data.units.to_numpy()[data.unit_index]
    by_chain = readings.sign * levels.reshape(kept.coords.sizes["chain"], -1, len(data))
    labels = {dim: kept.coords[dim].to_numpy() for dim in ("chain", "draw")}
    of_readings = {"unit": ("reading", units), "time": ("reading", data.time)}
    return xr.DataArray(by_chain, labels | of_readings, ["chain", "draw", "reading"], name="level")


def has_policies(fleet: Fleet) -> bool:
    return fleet.dynamics.is_certain or fleet.process.increments.monotone


@questions.inspected_units.answered_for(PathModel)
def inspected_units(
    model: PathModel, posterior: Posterior, threshold: AskedThreshold, unit: NewUnit
) -> list[InspectedUnits]:
    fleet, gauge = model.fleet, model.fleet.gauge
    [design] = model.stress.asked_for(posterior, at=unit.at)
    rule = model.failure_rule(threshold, posterior)
    under = partial(new_units, fleet, posterior, design, unit.level, rule=rule)
    if not has_policies(fleet):
        raise ValueError(
            "Inspection policies are for monotone processes; a Wiener path can recover unseen, and "
            "so can one that wanders about a spline."
        )
    log_cdf = (fleet.noise or NORMAL_NOISE).log_cdf
    units = InspectedUnits(
        under=under,
        threshold=rule.limit(fleet.readings.sign, under().start),
        sign=fleet.readings.sign,
        gauge=GaugeResponse(
            gauge.noise_scale(posterior), gauge.half_step, gauge.next_readings, log_cdf
        ),
        time_name=fleet.data.time_name,
        level_name=fleet.data.level_name,
    )
    return [units]
