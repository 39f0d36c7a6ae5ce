"""The answers of any model of failure times."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import DataError, UnreliableEstimateWarning, warn
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.data._internal import (
    age_name,
    require_same_time_axis,
    row_labels,
    running_rows,
    time_axis_of,
)
from pymc_degradation.distributions._internal import evaluate
from pymc_degradation.fitting._internal import LifetimeModel, Modes, Posterior
from pymc_degradation.life import Life
from pymc_degradation.life._internal import Formulas, Remaining, WeightedLives, with_notes
from pymc_degradation.results import _questions as questions
from pymc_degradation.results._life_stress import draw_life_stress, held_stresses
from pymc_degradation.results._lifetimes import figures
from pymc_degradation.results._lifetimes.steady import as_if_steady
from pymc_degradation.results._questions import At, LifeStressFigure, NewUnit, ServiceQuery
from pymc_degradation.results._reach import with_reach
from pymc_degradation.stress._internal import History, Stresses

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_DRAWS_IN_FIGURES = 1000
# The draws are thinned for a large table of survivors, to save memory.
_MAX_DRAWS_TIMES_ROWS = 20_000_000
_MIN_DRAWS = 400
# Survivors are doubted if the fit gives them less than this log chance of being so old.
_LEAST_LOG_ALIVE = np.log(1e-6)


def _planned(model: LifetimeModel, modes: Modes, at: At) -> Stresses:
    planned = model.stress.planned("at", at)
    if not isinstance(planned, History):
        model.stress.at(planned)
    modes.warn_of_slips(model.stress.reached(planned))
    return planned


def _asked_for(model: LifetimeModel, modes: Modes, name: str, at: At) -> dict[str, float]:
    conditions = model.stress.checked(name, at)
    _planned(model, modes, model.stress.as_given(conditions))
    return conditions


def _life(
    model: LifetimeModel, posterior: Posterior, conditions: Stresses, modes: Modes | None = None
) -> Life:
    law, params = (modes or Modes(model.modes, posterior)).law(conditions)
    lives = WeightedLives.of(law, params, np.ones((posterior.size, 1)))
    return Life(lives.map(lambda x: x[..., None]), posterior.coords, age_name(model.data))


@questions.lifetime.answered_for(LifetimeModel)
@questions.lifetime_by_modes.answered_for(LifetimeModel)
def lifetime(
    model: LifetimeModel,
    posterior: Posterior,
    threshold: float | None,
    unit: NewUnit,
    kept_modes: object = None,
) -> Life:
    modes = Modes(model.modes, posterior)
    if kept_modes is not None:
        if len(model.modes) < 2:
            questions.lifetime_by_modes.refuse(model)
        modes = modes.only(kept_modes)
    planned = _planned(model, modes, unit.at)
    if threshold is not None or unit.level is not None:
        raise ValueError("A model of failure times takes no threshold or level here.")
    life = _with_reach(
        model, _life(model, posterior, planned, modes), model.stress.reached(planned)
    )
    return with_notes(life, model.stress.note_on(planned))


def _with_reach(model: LifetimeModel, life: Life, stresses: list[dict[str, float]]) -> Life:
    ends = np.concatenate([model.data.lower, model.data.upper])
    return with_reach(life, None, model.stress.beyond(stresses), ends[ends < np.inf].max())


def _in_service(
    model: LifetimeModel, data: Paths | Lifetimes | None
) -> tuple[Lifetimes, np.ndarray]:
    data = model.data if data is None else data
    if not isinstance(data, Lifetimes):
        arguments.refuse("data", "the Lifetimes that dg.read_lifetimes returns", data)
    if data is not model.data:
        require_same_time_axis(time_axis_of(model.data), time_axis_of(data))
    running = running_rows(data)
    if not len(running):
        raise DataError(
            "No unit in the data is still running; read_lifetimes takes the status as failed=. "
            "For a new unit, ask for fit.lifetime()."
        )
    return data, running


@questions.remaining_life.answered_for(LifetimeModel)
def remaining_life(
    model: LifetimeModel, posterior: Posterior, threshold: float | None, service: ServiceQuery
) -> Life:
    if threshold is not None:
        raise arguments.ArgumentError(
            "A model of failure times takes no threshold; that is for degradation paths."
        )
    data, rows = _in_service(model, service.data)
    conditions = model.stress.on(data).situation(rows)
    reached, notes = model.stress.reached(conditions), []
    every_draw = Modes(model.modes, posterior)
    every_draw.warn_of_slips(reached)
    posterior = posterior.thinned(max(_MAX_DRAWS_TIMES_ROWS // len(rows), _MIN_DRAWS))
    modes, ages = Modes(model.modes, posterior), data.lower[rows]
    if service.at is None:
        starts, (law, params) = ages, modes.law(conditions)
    else:
        planned = _planned(model, every_draw, service.at)
        reached, notes = reached + model.stress.reached(planned), model.stress.note_on(planned)
        starts, (law, params) = modes.moved(ages, conditions, planned)
    log_alive = evaluate(law.log_probability, starts, *params, upper=True)
    index = row_labels(data)[rows]
    _warn_of_improbable_ages(log_alive, data.entry[rows] > 0, index)
    everyone = np.ones((posterior.size, len(rows)))
    lives = WeightedLives.of(Remaining(Formulas(law)), [starts, log_alive, *params], everyone)
    life = Life(
        lives.map(lambda x: x[..., None]),
        posterior.coords,
        age_name(model.data),
        pd.Series(ages, index),
        counts=data.count[rows],
    )
    return with_notes(_with_reach(model, life, reached), notes)


@questions.acceleration_factor.answered_for(LifetimeModel)
def acceleration_factor(
    model: LifetimeModel, posterior: Posterior, at: At, use: At
) -> xr.DataArray:
    if not model.stress.terms:
        raise ValueError("The model has no stress terms.")
    modes = Modes(model.modes, posterior)
    asked = _asked_for(model, modes, "at", at), _asked_for(model, modes, "use", use)
    pairs = zip(*map(modes.log_factors, asked), strict=True)
    everyone = np.ones((posterior.size, 1))
    factors = np.hstack([np.exp(slow - fast) * everyone for fast, slow in pairs])
    if len(model.modes) == 1:
        return posterior.label(factors[:, 0], "acceleration_factor")
    return posterior.label(factors, "acceleration_factor", mode=list(model.modes))


@questions.mode_shares.answered_for(LifetimeModel)
def mode_shares(model: LifetimeModel, posterior: Posterior, time: float, at: At) -> xr.DataArray:
    if len(model.modes) < 2:
        questions.mode_shares.refuse(model)
    modes = Modes(model.modes, posterior)
    shares = modes.shares(_planned(model, modes, at), time)
    return posterior.label(shares, "share", mode=list(model.modes))


@questions.mode_probabilities.answered_for(LifetimeModel)
def mode_probabilities(
    model: LifetimeModel, posterior: Posterior, times: np.ndarray, at: At
) -> xr.DataArray:
    if len(model.modes) < 2:
        questions.mode_probabilities.refuse(model)
    modes = Modes(model.modes, posterior)
    planned = _planned(model, modes, at)
    chances = np.stack([modes.probabilities(planned, time) for time in times], axis=1)
    return posterior.label(chances, "probability", time=times, mode=list(model.modes))


@questions.plot_probability.answered_for(LifetimeModel)
def plot_probability(
    model: LifetimeModel, posterior: Posterior, prob: float, ax: "Axes | None"
) -> "Axes":
    life_at = partial(_life, model, posterior.thinned(_DRAWS_IN_FIGURES))
    return figures.plot_probability(model, life_at, prob, ax)


def _share_reached(model: LifetimeModel, posterior: Posterior) -> float:
    """Return the greatest share that has failed by any row's last age, under the fit."""
    data, few = model.data, posterior.thinned(20)
    law, params = Modes(model.modes, few).law(model.stress.situation())
    last = np.where(data.failed, data.upper, data.lower)
    failed = evaluate(law.log_probability, last, *params, upper=False)
    return float(np.exp(np.median(failed, axis=0).max()))


@questions.plot_life_stress.answered_for(LifetimeModel)
def plot_life_stress(
    model: LifetimeModel, posterior: Posterior, figure: LifeStressFigure
) -> "Axes":
    stress = model.stress
    if figure.threshold is not None:
        raise ValueError("A model of failure times takes no threshold.")
    held = held_stresses(stress, figure)[1]
    if arguments.mapping("at", figure.at):
        _asked_for(model, Modes(model.modes, posterior), "at", stress.as_given(held))
    if figure.shares is None:
        figure = figure._replace(shares=figures.shares_near(_share_reached(model, posterior)))
    life_at = partial(_life, model, posterior.thinned(_DRAWS_IN_FIGURES))
    data = as_if_steady(model, posterior)
    return draw_life_stress(data, stress.conditions, stress, life_at, figure)


def _warn_of_improbable_ages(log_alive: np.ndarray, late: np.ndarray, rows: pd.Index) -> None:
    """Object to survivors that by the fit should not exist, unless they were picked as such."""
    odd = (np.quantile(log_alive, 0.95, axis=0) < _LEAST_LOG_ALIVE) & ~late
    if odd.any():
        warn(
            f"The fit gives under one unit in a million the age of row {rows[odd][0]} "
            f"({odd.sum()} such in all), so their time left rests on a tail that no data show. "
            "Check the units of age and stress.",
            UnreliableEstimateWarning,
        )
