"""The answers of a destructive test, whose specimens keep their rank about the curve."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from numpy.random import Generator
from scipy import special, stats

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import ExtrapolationWarning, UnreliableEstimateWarning, warn
from pymc_degradation._base.tensors import Floats
from pymc_degradation.fitting._internal import Posterior, SpecimenModel
from pymc_degradation.life import Life
from pymc_degradation.life._internal import (
    CURVE_HORIZON,
    ArrayLaw,
    WeightedLives,
    under_stress_plan,
)
from pymc_degradation.parts._internal import CurveDynamics, Threshold, required_threshold
from pymc_degradation.plots._internal import plot_specimens
from pymc_degradation.results import _questions as questions
from pymc_degradation.results._questions import At, NewUnit, PathFigure
from pymc_degradation.results._reach import LevelReach, against_trend, with_reach
from pymc_degradation.stress._internal import StressPlan, temperatures_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_CURVES_IN_FIGURE = 8
_DRAWS_IN_FIGURE = 1000
# A curve may go back by this share of the scatter, and the failed share still be taken to grow.
_LEAST_RETURN = 0.05
# A curve has reached its end at this multiple of a typical age.
_LIMITING_AGE = 1e30
_SCORES = np.linspace(-6, 6, 61)


@dataclass(frozen=True)
class SpecimenLives(ArrayLaw):
    """Its parameters are the limit and the scatter on the scale of the noise, then the curve's."""

    dynamics: CurveDynamics

    horizon = CURVE_HORIZON

    def _score(self, t: Floats, params: tuple[np.ndarray, ...]) -> np.ndarray:
        limit, scatter, *theta = params
        ages = np.minimum(t, _LIMITING_AGE * self.dynamics.curve.pivot / theta[0])
        # Those that were past the limit from the start stay failed, if the curve moves away.
        centre = np.maximum(self.dynamics.centre(ages, *theta), self.dynamics.centre(0.0, *theta))
        return (centre - limit) / scatter

    def log_tail(self, upper: bool, t: Floats, *params: np.ndarray) -> np.ndarray:
        z = self._score(t, params)
        return special.log_ndtr(-z if upper else z)

    def log_density(self, t: Floats, *params: np.ndarray) -> np.ndarray:
        before, z, after = (self._score(np.multiply(t, 1 + x), params) for x in (-1e-5, 0, 1e-5))
        with np.errstate(all="ignore"):
            density = stats.norm.logpdf(z) + np.log((after - before) / np.multiply(t, 2e-5))
        return np.where(
            np.isinf(t), special.log_ndtr(-z), np.where(density < np.inf, density, -np.inf)
        )

    def _life(self, z: Floats, params: tuple[np.ndarray, ...]) -> np.ndarray:
        limit, scatter, *theta = params
        return self.dynamics.crossing(self.dynamics.from_noise_scale(limit + scatter * z), *theta)

    def quantile(self, upper: bool, log_prob: Floats, *params: np.ndarray) -> np.ndarray:
        z = special.ndtri_exp(log_prob).clip(-40, 40)
        return self._life(-z if upper else z, params)

    def mean(self, *params: np.ndarray) -> np.ndarray:
        lives = self._life(_SCORES, tuple(x[..., None] for x in params))
        return lives @ special.softmax(-(_SCORES**2) / 2)


def specimen_lives(
    dynamics: CurveDynamics, limit: float, scatter: np.ndarray, theta: tuple[np.ndarray, ...]
) -> WeightedLives:
    if dynamics.on_log and dynamics.curve.sign * limit <= 0:
        # Scatter in proportion to the level brings none to 0 before the curve gets there.
        return dynamics.lives_left(limit, 0 * scatter, 0.0, *theta)
    return WeightedLives.of(
        SpecimenLives(dynamics), [dynamics.to_noise_scale(limit), scatter, *theta]
    )


def _scatter(posterior: Posterior) -> np.ndarray:
    """Return that of a specimen from a new batch."""
    return np.hypot(posterior["sigma"], posterior.get("batch_sigma", 0.0))


def _curves(
    model: SpecimenModel, posterior: Posterior, stress_plan: StressPlan, level: float | None
) -> tuple[np.ndarray, ...]:
    params = dict(posterior)
    if level is not None:
        params |= model.specimens.dynamics.starting_at(level, model.sign, params)
    return tuple(
        map(np.asarray, model.specimens.dynamics.unit_parameters(params, stress_plan.first))
    )


def _centres(
    model: SpecimenModel, posterior: Posterior, times: np.ndarray, unit: NewUnit
) -> np.ndarray:
    stress_plan = model.stress.plan_for(posterior, unit.at)
    ages = stress_plan.exposure(posterior, times)
    theta = _curves(model, posterior, stress_plan, unit.level)
    centres = model.specimens.dynamics.centre(ages, *(x[..., None] for x in theta))
    return np.broadcast_to(centres, (posterior.size, 1, len(times)))[:, 0]


def _refuse_return(
    posterior: Posterior, dynamics: CurveDynamics, theta: tuple[np.ndarray, ...]
) -> None:
    ages = np.append(0.0, dynamics.curve.pivot * np.geomspace(1e-3, 1e3, 60))
    centres = dynamics.centre(ages, 1.0, *map(np.median, theta[1:]))
    with np.errstate(invalid="ignore"):
        back = np.maximum.accumulate(centres) - np.maximum(centres, centres[0])
    if (back > _LEAST_RETURN * np.median(_scatter(posterior))).any():
        raise ValueError("The fitted curve turns back, so specimens have no one time of failure.")


@questions.lifetime.answered_for(SpecimenModel)
def lifetime(
    model: SpecimenModel, posterior: Posterior, threshold: float | None, unit: NewUnit
) -> Life:
    stress_plan, dynamics = model.stress.plan_for(posterior, unit.at), model.specimens.dynamics
    theta = _curves(model, posterior, stress_plan, unit.level)
    threshold = required_threshold(threshold)
    start = np.median(dynamics.level(0.0, *theta))
    if model.sign * threshold < start:
        dynamics = dynamics.reversed() or dynamics
    sign = dynamics.curve.sign
    limit = Threshold(threshold).limit(sign, sign * model.sign * start)
    _refuse_return(posterior, dynamics, theta)
    lives = specimen_lives(dynamics, limit, _scatter(posterior), theta).map(lambda x: x[..., None])
    life = Life(lives, posterior.coords, model.data.time_name)
    if sign != model.sign:
        life = against_trend(life, model.sign, sign * limit, float(start))
    beyond = model.stress.beyond(model.stress.reached(model.stress.planned("at", unit.at)))
    passed = sign * model.data.level >= limit
    account = f"{passed.sum()} of {len(passed)} specimens have reached {sign * limit + 0:.10g}"
    life = under_stress_plan(life, stress_plan, posterior)
    return with_reach(life, LevelReach(passed.any(), account), beyond, model.data.time.max())


@questions.thermal_index.answered_for(SpecimenModel)
def thermal_index(
    model: SpecimenModel, posterior: Posterior, retention: float, time: float, at: At
) -> xr.DataArray:
    dynamics = model.specimens.dynamics
    theta = [posterior[name] for name in dynamics.curve.names]
    start = model.sign * dynamics.level(0.0, 1.0, *theta)
    if not np.median(start) > 0:
        raise ValueError("A retention needs a level that is positive before ageing.")
    if model.sign * (retention - 1) <= 0:
        wanted = "above 1 for a rising level" if model.sign > 0 else "a share below 1"
        arguments.refuse("retention", wanted, retention)
    lives = dynamics.crossing(model.sign * retention * start, 1.0, *theta)[:, 0]
    with np.errstate(divide="ignore"):
        index = temperatures_for(model.stress, posterior, at, np.log(time / lives))
    if np.isnan(index).any():
        warn(
            f"Under {np.isnan(index).mean():.2%} of the draws cold does not lengthen life, so "
            "they have no index, and are NaN. The others alone are too hopeful.",
            UnreliableEstimateWarning,
        )
    some = posterior.evenly_spaced(200)
    seen = np.median(model.specimens.centres(some), axis=0).max()
    if dynamics.to_noise_scale(model.sign * retention * np.median(start)) > seen:
        warn(
            f"No part of the test has come to a retention of {retention:g}, so the index rests "
            "on the shape of the curve beyond the data.",
            ExtrapolationWarning,
        )
    return posterior.label(index, "thermal_index")


@questions.path_moments.answered_for(SpecimenModel)
def path_moments(
    model: SpecimenModel, posterior: Posterior, times: np.ndarray, unit: NewUnit
) -> xr.Dataset:
    centres = model.sign * _centres(model, posterior, times, unit)
    mean, variance = centres, np.broadcast_to(_scatter(posterior) ** 2, centres.shape)
    if model.specimens.dynamics.on_log:
        mean = np.exp(centres + variance / 2)
        variance = mean**2 * np.expm1(variance)
    moments = {"mean": mean, "variance": variance}
    return xr.Dataset({n: posterior.label(x, n, time=times) for n, x in moments.items()})


def _levels(
    model: SpecimenModel, posterior: Posterior, centres: np.ndarray, times: np.ndarray
) -> xr.DataArray:
    levels = model.sign * model.specimens.dynamics.from_noise_scale(centres)
    return posterior.label(levels, "reading", time=times)


@questions.predictive_paths.answered_for(SpecimenModel)
def predictive_paths(
    model: SpecimenModel, posterior: Posterior, times: np.ndarray, unit: NewUnit, rng: Generator
) -> xr.DataArray:
    centres = _centres(model, posterior, times, unit)
    return _levels(model, posterior, centres + rng.normal(0, _scatter(posterior)), times)


def _end_in_use(
    model: SpecimenModel, posterior: Posterior, threshold: float | None, at: At
) -> float:
    """Return an age by which most specimens have failed, or have aged as far as any tested."""
    typical = {name: np.median(posterior[name]) for name in model.stress.names}
    use = model.stress.plan_for(None, at).first.log_factor(typical)
    as_far = np.max(model.data.time * np.exp(use - model.stress.rows.log_factor(typical)))
    if threshold is None:
        return float(as_far)
    late = lifetime(model, posterior, threshold, NewUnit(at)).quantile(0.9).median().item()
    return float(min(1.5 * late, 30 * as_far))


@questions.plot_paths.answered_for(SpecimenModel)
def plot_paths(model: SpecimenModel, posterior: Posterior, figure: PathFigure) -> "Axes":
    threshold, until, service, prob, ax = figure
    assert not isinstance(threshold, Threshold)
    if isinstance(until, np.datetime64):
        arguments.refuse("until", "an age, for specimens", until)
    if service.units is not None or service.data is not None:
        raise TypeError(f"units or data needs a model of units in service. {model.other_questions}")
    data, at = model.data, service.at
    few = posterior.thinned(_DRAWS_IN_FIGURE)
    has_use = at is not None or not model.stress.terms
    end = until or max(
        1.2 * data.time.max(), _end_in_use(model, few, threshold, at) if has_use else 0
    )
    first = min(data.time[data.time > 0].min(), end / 2)
    times = np.append(np.linspace(0, first, 20, endpoint=False), np.geomspace(first, end, 100))
    rows, fitted = {}, {}
    for name, conditions, members in model.specimens.by_stress(_MAX_CURVES_IN_FIGURE):
        centres = _centres(model, few, times, NewUnit(model.stress.as_given(conditions)))
        rows[name], fitted[name] = members, _levels(model, few, centres, times)
    rng = np.random.default_rng(0)
    use = predictive_paths(model, few, times, NewUnit(at), rng) if has_use else None
    return plot_specimens(data, rows, fitted, use, threshold, prob, ax)
