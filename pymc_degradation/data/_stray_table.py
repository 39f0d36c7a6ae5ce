"""The table of the readings that are out of line."""

import numpy as np
import pandas as pd

from pymc_degradation.data._names import positions_of
from pymc_degradation.data._paths import Paths
from pymc_degradation.data._views import last_ages, row_labels


def stray_table(paths: Paths, rows: np.ndarray, expected: np.ndarray) -> pd.DataFrame:
    """Take the positions of some readings, and the levels that were `expected` there."""
    return paths._as_strays(rows, expected).assign(row=row_labels(paths, rows))


def with_wild_readings(strays: pd.DataFrame, paths: Paths) -> pd.DataFrame:
    """Add those that condensing met in these units. They go before a block at the same time."""
    if paths._condensation is None or (wild := paths._condensation.strays) is None:
        return strays
    units = positions_of(wild["unit"].tolist(), paths.units)
    is_kept = (units >= 0) & (wild["time"] <= last_ages(paths)[units])
    wild = wild.assign(unit=paths.units[units])[is_kept]
    pairs = [pd.MultiIndex.from_frame(x[["unit", "time"]]) for x in (strays, wild)]
    others = strays[~pairs[0].isin(pairs[1])]
    both = pd.concat([wild, others]) if len(others) else wild
    order = np.lexsort((both["time"], paths.units.get_indexer(both["unit"])))
    return both.iloc[order].reset_index(drop=True)


def latest_among(strays: pd.DataFrame, paths: Paths) -> pd.DataFrame:
    """Keep the latest readings of units in service, one for each. Their index is its position."""
    units = paths.units.get_indexer(strays["unit"])
    is_latest = paths._is_in_service[units] & (strays["time"] == last_ages(paths)[units])
    latest = strays.set_axis(units)[is_latest.to_numpy()]
    return latest[~latest.index.duplicated()]
