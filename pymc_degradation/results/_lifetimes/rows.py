"""Prepare lifetimes for the checks of a fit: sorted, grouped by stress, and few enough."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_degradation.fitting._internal import FailureMode
from pymc_degradation.results._lifetimes.warps import Rows
from pymc_degradation.stress._internal import StressDesign

type Groups = dict[str, np.ndarray]

_MAX_COMBINATIONS, _MAX_LEVELS, _BANDS = 12, 5, 3
_MAX_ROWS = 1500


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return np.quantile(values, shares, weights=weights, method="inverted_cdf")


def _unrounded(lower: np.ndarray, upper: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return both ends. Tied failure times were rounded, so each becomes an interval."""
    exact = lower == upper
    times = np.unique(upper[exact])
    tied = 1 < len(times) < count[exact].sum()
    half = exact * (np.diff(times).min() / 2 if tied else 0.0)
    # A step that is lost in the rounding of logs would leave an interval no probability.
    half[half < 1e-6 * lower] = 0.0
    return np.array([lower - half, upper + half])


def _levels(stress: StressDesign, table: pd.DataFrame) -> Groups:
    return {
        stress.describe(dict(zip(table, level, strict=True))): (table.to_numpy() == level).all(
            axis=1
        )
        for level in np.unique(table.to_numpy(), axis=0)
    }


def _groups(stress: StressDesign, conditions: pd.DataFrame, failures: np.ndarray) -> Groups:
    """Group rows by their stresses; if those take many values, into bands of equal failures."""
    if conditions.empty:
        return {}
    if len(conditions.drop_duplicates()) <= _MAX_COMBINATIONS:
        return _levels(stress, conditions)
    groups: Groups = {}
    for name, column in conditions.items():
        values = column.to_numpy()
        if column.nunique() <= _MAX_LEVELS or name in stress.categories:
            groups |= _levels(stress, column.to_frame())
            continue
        cuts = weighted_quantiles(values, failures, np.arange(1, _BANDS) / _BANDS)
        band = np.searchsorted(cuts, values)
        for rows in (band == i for i in np.unique(band)):
            groups[f"{name} {values[rows].min():.4g} to {values[rows].max():.4g}"] = rows
    return groups


def sorted_rows(model: FailureMode) -> tuple[Rows, Groups]:
    """Merge equal rows and sort them. There must be a failure."""
    data, stress = model.data, model.stress
    keys = [data.upper, data.lower, data.entry, *stress.conditions.values()]
    informative = (data.count > 0) & (data.failed | (data.lower > data.entry))
    table = pd.DataFrame({"row": np.arange(len(data)), "count": data.count})[informative]
    merged = table.groupby([key[informative] for key in keys]).agg({"row": "first", "count": "sum"})
    row, count = merged["row"].to_numpy(), merged["count"].to_numpy(float)
    lower, upper = _unrounded(data.lower[row], data.upper[row], count)
    times = np.log([np.maximum(lower, data.entry[row]), upper, data.entry[row]])
    rows = Rows(times[0], times[1], times[2], count, stress.rows[row])
    conditions = pd.DataFrame({name: x[row] for name, x in stress.nominal.items()})
    return rows, _groups(stress, conditions, count * rows.failed)


def thinned(rows: Rows, groups: Groups, weight: np.ndarray) -> tuple[Rows, Groups]:
    """Replace the rows of each large group by an evenly spaced sample of its units.

    A row is picked in proportion to the `weight` of its units, from 0 to 1, and stands for more of
    them the less that is. So a few failures among a great many survivors are all kept.
    """
    if len(rows.count) <= _MAX_ROWS:
        return rows, groups
    cells = pd.DataFrame({"": True, **groups}, index=range(len(weight)))
    members = cells.groupby(list(cells)).indices.values()
    count, most = rows.count.copy(), _MAX_ROWS // len(members)
    for index in (x for x in members if len(x) > most):
        total = np.cumsum(count[index] * weight[index])
        step = total[-1] / most
        picks = np.diff(np.floor(total / step + 0.5), prepend=0)
        whole = count[index] * weight[index] >= step
        stands_for = np.where(whole, count[index], picks * step / np.maximum(weight[index], 1e-300))
        # A sample must not claim the precision of all the units that it was drawn from.
        count[index] = stands_for / max(step, 1.0)
    kept = count > 0
    return replace(rows, count=count)[kept], {name: x[kept] for name, x in groups.items()}
