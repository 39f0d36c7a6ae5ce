"""Work out what the figures of a fit show."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_degradation import plots
from pymc_degradation.data._internal import find_column
from pymc_degradation.models import _predictions
from pymc_degradation.models._lifetime_models import LifetimeProblem
from pymc_degradation.models._model import Posterior
from pymc_degradation.models._process_problem import ProcessProblem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_GROUPS = 10


def paths_figure(
    problem: ProcessProblem,
    posterior: Posterior,
    threshold: float | None,
    until: float | None,
    at: Any,
    prob: float,
    ax: "Axes | None",
) -> "Axes":
    readings, rng = problem.readings, np.random.default_rng(0)
    latest = float(problem.data.time.max())
    if until is None and threshold is not None:
        medians = (
            _predictions.remaining_life(problem, posterior, threshold)
            .quantile(0.5)
            .median(["chain", "draw"])
        )
        until = float(
            np.clip(1.3 * np.median(readings.last_time + medians), 1.1 * latest, 4 * latest)
        )
    times = np.linspace(0, until or 1.1 * latest, 60)
    # A new unit is undefined without pooling, a stress or a known start; each unit's future is not.
    if at is None and (
        problem.stress.terms or None in problem.effects.values() or readings.start.time.any()
    ):
        bands = _predictions.forecast(problem, posterior, times, False, rng)
    else:
        problem.stress.asked_for(posterior, at=at)
        bands = _predictions.predictive_paths(problem, posterior, times, at, None, rng)
    return plots.plot_paths(problem.data, bands, threshold, prob, ax)


def probability_figure(
    problem: LifetimeProblem, posterior: Posterior, prob: float, ax: "Axes | None"
) -> "Axes":
    data = problem.data
    conditions = pd.DataFrame(problem.stress.conditions, index=range(len(data)))
    settings: list[dict[Any, float]] = [{}]
    if problem.stress.terms:
        settings = conditions.drop_duplicates().sort_values(list(conditions)).to_dict("records")
    if len(settings) > _MAX_GROUPS:
        raise ValueError(
            f"There are {len(settings)} stress combinations, and a probability plot shows "
            f"{_MAX_GROUPS}."
        )
    ends = np.concatenate([data.lower, data.upper, data.entry])
    ends = ends[(ends > 0) & (ends < np.inf)]
    times = np.geomspace(ends.min() / 1.5, ends.max() * 1.5, 60)
    groups, fitted = {}, {}
    for at in settings:
        name = ", ".join(f"{column} {value:g}" for column, value in at.items()) or "all units"
        groups[name] = (conditions == pd.Series(at, dtype=float)).all(axis=1).to_numpy()
        fitted[name] = problem.life_at(posterior, at).reliability(times)
    return plots.plot_probability(data, problem.paper, groups, fitted, prob, ax)


def life_stress_figure(
    problem: LifetimeProblem,
    posterior: Posterior,
    column: str | None,
    at: Mapping[str, float] | None,
    prob: float,
    ax: "Axes | None",
) -> "Axes":
    conditions = problem.stress.conditions
    column = next(iter(conditions), None) if column is None else column
    if column not in conditions:
        raise ValueError(
            f"The life-stress plot needs a stress column; the model has {list(conditions)}."
        )
    commonest = {name: pd.Series(values).mode()[0] for name, values in conditions.items()}
    fixed = commonest | dict(at or {})
    if at:
        problem.stress.asked_for(posterior, at=fixed)
    stresses = np.linspace(
        min(conditions[column].min(), fixed[column]),
        max(conditions[column].max(), fixed[column]),
        25,
    )
    curves = [
        problem.life_at(posterior, fixed | {column: x}).quantile([0.1, 0.5, 0.9]) for x in stresses
    ]
    quantiles = xr.concat(curves, "stress").assign_coords(stress=stresses)
    rows = np.ones(len(problem.data), bool)
    for name in conditions.keys() - {column}:
        rows &= conditions[name] == fixed[name]
    covariate = find_column(problem.data.covariates, column) or column
    return plots.plot_life_stress(problem.data, covariate, quantiles, prob, rows, ax)
