"""The figure of life against a stress, for any model."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_degradation import plots
from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import collected_warnings
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.data._internal import (
    crossings,
    direction_of,
    has_failures,
    has_repairs,
    inspection_table,
    last_rows,
    recorded_ends,
)
from pymc_degradation.fitting._internal import Mixture, PathModel, Posterior, SpecimenModel
from pymc_degradation.life import Life
from pymc_degradation.parts._internal import AskedThreshold
from pymc_degradation.results import _questions as questions
from pymc_degradation.results._questions import LifeStressFigure, NewUnit
from pymc_degradation.stress._internal import Conditions, StressDesign

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHARES = np.array([0.1, 0.5, 0.9])
# The life of a path takes an integral for each draw and stress.
_DRAWS, _STRESSES_OF_PATHS = 200, 9


def held_stresses(stress: StressDesign, figure: LifeStressFigure) -> tuple[str, dict[str, float]]:
    """Return the column to draw against, and a value of each: as given, or else the commonest."""
    given, conditions = stress.checked("at", figure.at, whole=False), stress.conditions
    if figure.column is None and not conditions:
        raise ValueError("The life-stress plot needs a stress column; the model has [].")
    column = next(iter(conditions)) if figure.column is None else figure.column
    arguments.choice("column", column, conditions)
    return column, {name: pd.Series(x).mode()[0] for name, x in conditions.items()} | given


def draw_life_stress(
    data: Lifetimes,
    conditions: Conditions,
    stress: StressDesign,
    life_at: Callable[[dict[str, float]], Life],
    figure: LifeStressFigure,
    points: int = 25,
) -> "Axes":
    """Draw `data`, whose rows have these `conditions`, and lines through so many `points`."""
    column, held = held_stresses(stress, figure)
    ends, scale = np.append(stress.tested[column], held[column]), stress.scale_of(column)
    if column in stress.categories:
        stresses = np.unique(ends)
    else:
        spaced = np.geomspace if scale == "log" else np.linspace
        stresses = spaced(ends.min(), ends.max(), points)
    shares = _SHARES if figure.shares is None else figure.shares
    curves = [life_at(held | {column: x}).quantile(shares) for x in stresses]
    labels = [stress.as_given({column: x})[column] for x in stresses]
    quantiles = xr.concat(curves, "stress").assign_coords(stress=labels)
    rows = np.ones(len(data), bool)
    for name in conditions.keys() - {column}:
        rows &= conditions[name] == held[name]
    return plots.plot_life_stress(
        data, column, quantiles, figure.prob, rows, figure.ax, scale=scale
    )


def _lives_seen(paths: Paths, stress: StressDesign, threshold: AskedThreshold) -> pd.DataFrame:
    """Return the ends of each life, by its unit's last row, where one stress held all through."""
    if isinstance(threshold, float) and not has_repairs(paths):
        table = inspection_table(paths)
        ages = crossings(table, threshold, direction_of(table))
    elif has_failures(paths):
        ages = recorded_ends(paths)
    else:
        return pd.DataFrame(columns=["lower", "upper"], index=np.empty(0, int), dtype=float)
    is_steady, aged = np.ones(len(ages), bool), paths.time > 0
    for values in stress.nominal.values():
        is_other = values != values[last_rows(paths)][paths.unit_index]
        is_steady[paths.unit_index[is_other & aged]] = False
    lower, upper = (ages["real"].fillna(ages[x]) for x in ("earliest", "latest"))
    ends = pd.DataFrame({"lower": lower.fillna(0.0), "upper": upper})
    return ends.set_axis(last_rows(paths))[is_steady]


@questions.plot_life_stress.answered_for(PathModel)
@questions.plot_life_stress.answered_for(SpecimenModel)
@questions.plot_life_stress.answered_for(Mixture)
def plot_life_stress(
    model: PathModel | SpecimenModel | Mixture, posterior: Posterior, figure: LifeStressFigure
) -> "Axes":
    stress, paths, few = model.stress, model.data, posterior.thinned(_DRAWS)

    def life_at(conditions: dict[str, float]) -> Life:
        return questions.lifetime(
            model, few, figure.threshold, NewUnit(stress.as_given(conditions))
        )

    # This checks the question, and gives its warnings once.
    life_at(held_stresses(stress, figure)[1])
    # A specimen is measured once, and shows no life of its own.
    ends = _lives_seen(
        paths, stress, None if isinstance(model, SpecimenModel) else figure.threshold
    )
    rows: Any = ends.index.to_numpy()
    conditions = {name: x[rows] for name, x in stress.conditions.items()}
    data = Lifetimes(
        ends["lower"].to_numpy(),
        ends["upper"].to_numpy(),
        np.zeros(len(rows)),
        np.ones(len(rows), int),
        stress.as_table(conditions),
        f"life in {arguments.duration_label(paths.time_name)}",
        rows,
    )
    with collected_warnings():
        return draw_life_stress(data, conditions, stress, life_at, figure, _STRESSES_OF_PATHS)
