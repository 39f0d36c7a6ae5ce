"""Prepare lifetimes for the checks of a fit: sorted, grouped by stress, and few enough."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_degradation.fitting._internal import FailureMode
from pymc_degradation.results._lifetimes.warps import Rows
from pymc_degradation.stress._internal import StressDesign, stress_groups

type Groups = dict[str, np.ndarray]

_MAX_COMBINATIONS = 12
_MAX_LEVELS = 5
_MAX_ROWS = 1500


def _unrounded(lower: np.ndarray, upper: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return both ends. Tied failure times were rounded, so each becomes an interval."""
    exact = lower == upper
    times = np.unique(upper[exact])
    tied = 1 < len(times) < count[exact].sum()
    half = exact * (np.diff(times).min() / 2 if tied else 0.0)
    # A step that is lost in the rounding of logs would leave an interval no probability.
    half[half < 1e-6 * lower] = 0.0
    return np.array([lower - half, upper + half])


def _groups(stress: StressDesign, conditions: pd.DataFrame, failures: np.ndarray) -> Groups:
    """Group rows by their stresses; if those take many values, by each stress in turn."""
    if conditions.empty:
        return {}
    is_few = len(conditions.drop_duplicates()) <= _MAX_COMBINATIONS
    groups: Groups = {}
    for table in [conditions] if is_few else [conditions[[name]] for name in conditions]:
        most = np.inf if is_few or table.columns[0] in stress.categories else _MAX_LEVELS
        group = stress_groups(table.to_numpy(), most, failures)
        for rows in (group == i for i in range(group.max() + 1)):
            low, high = table[rows].min(), table[rows].max()
            band = f"{table.columns[0]} {low.iloc[0]:.4g} to {high.iloc[0]:.4g}"
            is_level = table.shape[1] > 1 or table.iloc[:, 0].nunique() <= most
            groups[stress.describe(low.to_dict()) if is_level else band] = rows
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
    rows = Rows(times[0], times[1], times[2], count, stress.rows[row], row)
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
