"""What the figures of a fit to failure times show."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from pymc_degradation import plots
from pymc_degradation.data._internal import find_column
from pymc_degradation.life import Life
from pymc_degradation.results._interfaces import LifetimeModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type LifeAt = Callable[[Mapping[str, float]], Life]

_MAX_GROUPS = 10
_SHARES = np.array([1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.1, 0.5, 0.9])


def plot_probability(
    model: LifetimeModel, life_at: LifeAt, prob: float, ax: "Axes | None"
) -> "Axes":
    data, stress = model.data, model.stress
    conditions = pd.DataFrame(stress.conditions, index=range(len(data)))
    settings: list[dict[str, float]] = [{}]
    if stress.terms:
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
        name = stress.describe(at) or "all units"
        groups[name] = (conditions == pd.Series(at, dtype=float)).all(axis=1).to_numpy()
        fitted[name] = life_at(at).reliability(times)
    return plots.plot_probability(data, model.paper, groups, fitted, prob, ax)


def shares_near(reached: float) -> np.ndarray:
    """Return three round shares, up to about the one that has failed where the data go furthest."""
    return _SHARES[: max(np.searchsorted(_SHARES, 1.5 * reached, "right"), 3)][-3:]


def plot_life_stress(
    model: LifetimeModel,
    life_at: LifeAt,
    column: str,
    fixed: dict[str, float],
    shares: np.ndarray,
    prob: float,
    ax: "Axes | None",
) -> "Axes":
    """Draw against `column` as far as its `fixed` value, with the other stresses at theirs."""
    data, stress, conditions = model.data, model.stress, model.stress.conditions
    ends = np.append(conditions[column], fixed[column])
    if column in stress.categories:
        stresses = np.unique(ends)
    else:
        spaced = np.geomspace if stress.scale_of(column) == "log" else np.linspace
        stresses = spaced(ends.min(), ends.max(), 25)
    curves = [life_at(fixed | {column: x}).quantile(shares) for x in stresses]
    labels = [stress.as_given({column: x})[column] for x in stresses]
    quantiles = xr.concat(curves, "stress").assign_coords(stress=labels)
    rows = np.ones(len(data), bool)
    for name in conditions.keys() - {column}:
        rows &= conditions[name] == fixed[name]
    covariate, scale = find_column(data.covariates, column) or column, stress.scale_of(column)
    return plots.plot_life_stress(data, covariate, quantiles, prob, rows, ax, scale=scale)
