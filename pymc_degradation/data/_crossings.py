"""When the readings show each unit to have reached a threshold."""

import math

import numpy as np
import pandas as pd

from scipy import ndimage

from pymc_degradation._base.exceptions import DataError
from pymc_degradation.data._paths import Paths
from pymc_degradation.data._strays import enclosed_strays
from pymc_degradation.data._views import ends_of, inspection_table

# A reading that was once held in 32 bits can miss a threshold that it equals by this share.
_RELATIVE_TOLERANCE = 1e-7
# A reading that misses it by more than this share of the range of all readings is short of it.
_MAX_SHARE_OF_RANGE = 1e-5
# From this many inspections on, a running median hardly moves a crossing.
_LONG_RECORD = 40
_MEDIAN_WINDOW = 5
_COLUMNS = ("unit", "time", "level")


def direction_of(table: pd.DataFrame) -> float:
    moved = table[["time", "level"]] - table.groupby("unit")[["time", "level"]].transform("first")
    return -1.0 if moved["time"] @ moved["level"] < 0 else 1.0


def level_reached_by_half(table: pd.DataFrame, sign: float) -> float | None:
    """Return a round level that about half of the units have passed since they were first read."""
    rising = (sign * table["level"]).groupby(table["unit"])
    furthest = float(rising.max().quantile(0.5, interpolation="lower"))
    gone = furthest - float(rising.first().median())
    if not gone > 0:
        return None
    decimals = 1 - math.floor(math.log10(gone))
    return sign * round(math.floor(furthest * 10.0**decimals) / 10.0**decimals, decimals) + 0


def _testable_threshold(table: pd.DataFrame, sign: float) -> str:
    if (level := level_reached_by_half(table, sign)) is None:
        return "The readings do not move far enough for any threshold to be tested."
    rising = (sign * table["level"]).groupby(table["unit"])
    count = int(((rising.max() >= sign * level) & (rising.first() < sign * level)).sum())
    return (
        f"The {'lower' if sign > 0 else 'higher'} threshold {level:.10g} can be tested, "
        f"which {count} of {rising.ngroups} units have reached."
    )


def without_spikes(table: pd.DataFrame) -> pd.DataFrame:
    """Pass the long records of an `inspection_table` through a running median, and mend short ones.

    The readings at both ends of a record stay as they are.
    """
    by_unit, half = table.groupby("unit")["level"], _MEDIAN_WINDOW // 2
    place, count = by_unit.cumcount(), by_unit.transform("size")
    is_inner = (count >= _LONG_RECORD) & (place >= half) & (place < count - half)
    medians = ndimage.median_filter(table["level"].to_numpy(), _MEDIAN_WINDOW)
    level = np.where(is_inner, medians, table["level"])
    if len(short := np.flatnonzero(count < _LONG_RECORD)):
        rows, expected = enclosed_strays(*(table[x].to_numpy()[short] for x in _COLUMNS))
        level[short[rows]] = expected
    return table.assign(level=level)


def crossings(table: pd.DataFrame, threshold: float, sign: float) -> pd.DataFrame:
    """Return by unit the ages between which it first reached `threshold`, and the one interpolated.

    `latest` is infinite for a unit that has not, and `earliest` is NaN for one that had at its
    first inspection. `first` and `end` are the ages of the first and the last. The `table` is an
    `inspection_table`.
    """
    before = table.groupby("unit")[["time", "level"]].shift()
    share = ((threshold - before["level"]) / (table["level"] - before["level"])).clip(upper=1)
    steps = pd.DataFrame(
        {
            "unit": table["unit"],
            "earliest": before["time"],
            "real": before["time"] + share * (table["time"] - before["time"]),
            "latest": table["time"],
        }
    )
    slack = min(_RELATIVE_TOLERANCE * abs(threshold), _MAX_SHARE_OF_RANGE * np.ptp(table["level"]))
    reached = steps[sign * (table["level"] - threshold) >= -slack].drop_duplicates("unit")
    end = table.groupby("unit")["time"].max()
    ages = pd.DataFrame({"earliest": end, "real": np.nan, "latest": np.inf, "end": end})
    ages["first"] = table.groupby("unit")["time"].min()
    columns = ["earliest", "real", "latest"]
    ages.loc[reached["unit"], columns] = reached[columns].to_numpy()
    return ages


def crossings_to_test(paths: Paths, threshold: float) -> pd.DataFrame:
    """Return the `crossings`, of which there must be one after a first inspection."""
    table = inspection_table(paths)
    sign = direction_of(table)
    ages = crossings(table, threshold, sign)
    if ages["real"].isna().all():
        fault = "No unit has reached"
        if ages["earliest"].isna().all():
            fault = "At its first inspection, every unit had passed"
        raise DataError(
            f"{fault} {paths.level_name} = {threshold:g}, so there is no real life to compare "
            f"with. {_testable_threshold(table, sign)}"
        )
    return ages


def recorded_ends(paths: Paths) -> pd.DataFrame:
    """Return the table of `crossings` for recorded failures, whose ages are known exactly."""
    ends = ends_of(paths)
    real = np.where(ends.has_failed, ends.age, np.nan)
    first = paths.time[np.diff(paths.unit_index, prepend=-1) != 0]
    earliest = np.where(ends.has_failed & (ends.age == first), np.nan, ends.age)
    ages = {"earliest": earliest, "real": real, "latest": np.nan_to_num(real, nan=np.inf)}
    return pd.DataFrame({**ages, "end": ends.age, "first": first})
