"""What the models read of `Paths` and `Lifetimes`: rows, columns, inspections and parts."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Literal, cast

import numpy as np
import pandas as pd

from pymc_degradation._base.exceptions import DataError
from pymc_degradation._base.lifetime_rows import RowNames
from pymc_degradation.data._cells import as_label
from pymc_degradation.data._condensing.account import Condensation
from pymc_degradation.data._condensing.noise import FEWEST_READINGS
from pymc_degradation.data._covariates import Covariate, find_covariate
from pymc_degradation.data._ends import Ends
from pymc_degradation.data._lifetimes import Lifetimes
from pymc_degradation.data._marks import Marks
from pymc_degradation.data._paths import Paths
from pymc_degradation.data._schedule import Schedules
from pymc_degradation.data._table import find_column
from pymc_degradation.data._time_axis import TimeAxis


def source_rows(data: Paths | Lifetimes) -> np.ndarray:
    """Return the number or label that each row had in the user's table."""
    return data._rows.astype(str)


def row_names(data: Paths | Lifetimes) -> RowNames:
    """Return the function that names a row of `data`, given its position."""
    return data._place


def named_rows(paths: Paths, rows: np.ndarray) -> str:
    """Name the first few in full, and the others by their number."""
    named, others = ", ".join(map(paths._place, rows[:10])), paths._rows[rows[10:]]
    return f"{named}, and rows {', '.join(map(str, others))}" if len(others) else named


def named_units(paths: Paths, which: np.ndarray) -> str:
    names = paths.units[which]
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return f"{paths.unit_name} {', '.join(map(str, names[:5]))}{more}"


def covariate_of(data: Paths | Lifetimes, name: str) -> Covariate | None:
    return find_covariate(data.covariates, name, data._place, data._notation)


def column_of(paths: Paths, name: str) -> Covariate | None:
    """Find a covariate, or the column of the units, the times or the levels."""
    return find_covariate(paths.to_frame(), name, paths._place, paths._notation)


def scheduled_covariate_of(data: Paths | Lifetimes, name: str) -> Covariate | None:
    """Find a column of the schedules, which has a row for each step."""
    steps = schedules_of(data)
    return None if steps is None else steps.covariate(name)


def row_labels(data: Paths | Lifetimes, rows: np.ndarray | slice = np.s_[:]) -> pd.Index:
    """Return the same as `source_rows` for some of them, with whole numbers as numbers."""
    texts = pd.Index(data._rows[rows].astype(str), name="row")
    return texts.astype(int) if texts.str.fullmatch(r"0|-?[1-9]\d{0,17}").all() else texts


def running_rows(data: Lifetimes) -> np.ndarray:
    return np.flatnonzero(~data.failed & (data.count > 0))


def age_name(data: Lifetimes) -> str:
    """Return what to call an age, where the column of times may hold only lower ends."""
    return data._age_name or data.time_name


def time_axis_of(data: Paths | Lifetimes) -> TimeAxis:
    name = age_name(data) if isinstance(data, Lifetimes) else data.time_name
    return TimeAxis(name, data._time_unit)


def schedules_of(data: Paths | Lifetimes) -> Schedules | None:
    return data._schedules if isinstance(data, Lifetimes) else None


def final_ages(data: Lifetimes) -> np.ndarray:
    """Return when each row was last seen running, or about when it failed."""
    return np.where(data.failed, (np.maximum(data.lower, data.entry) + data.upper) / 2, data.lower)


def inspection_table(paths: Paths) -> pd.DataFrame:
    """Return the mean level of each unit at each of its times, and whether that is its first."""
    rows = pd.DataFrame({"unit": paths.unit_index, "time": paths.time, "level": paths.level})
    table = rows.groupby(["unit", "time"], as_index=False).mean()
    return table.assign(first=table["unit"].diff() != 0)


def with_rows(paths: Paths, kept: np.ndarray) -> Paths:
    condensation = paths._condensation
    return replace(
        paths,
        unit_index=paths.unit_index[kept],
        time=paths.time[kept],
        level=paths.level[kept],
        covariates=paths.covariates.iloc[kept].reset_index(drop=True),
        _rows=paths._rows[kept],
        _condensation=condensation and replace(condensation, weight=condensation.weight[kept]),
        _contrasts=None if paths._contrasts is None else paths._contrasts[kept],
        _marks=paths._marks and paths._marks[kept],
    )


def marks_of(paths: Paths) -> Marks:
    return paths._marks or Marks.blank(len(paths))


def with_level_at(paths: Paths, rows: np.ndarray, levels: np.ndarray) -> Paths:
    level = paths.level.copy()
    level[rows] = levels
    return replace(paths, level=level)


def with_original(paths: Paths, change: Callable[[Paths], Paths]) -> Paths:
    """Make the `change` that condensed paths have had to the readings that they stand for."""
    if (condensation := paths._condensation) is None:
        return paths
    original = change(condensation.original)
    return replace(paths, _condensation=replace(condensation, original=original))


def condensation_of(paths: Paths) -> Condensation[Paths] | None:
    return paths._condensation


def is_screened(paths: Paths) -> np.ndarray:
    """Say for each unit whether it was long enough for condensing to judge all its readings."""
    counts = np.bincount(original_of(paths).unit_index)
    return (counts >= FEWEST_READINGS) & (counts > np.bincount(paths.unit_index))


def refuse_dropped_column(data: object, name: str) -> None:
    """Say so if the covariate `name` is missing because the paths were condensed."""
    condensation = data._condensation if isinstance(data, Paths) else None
    if condensation is not None and find_column(condensation.dropped, name) is not None:
        raise DataError(
            f"{name} changes too often for {condensation.per_unit} readings a unit, so condensing "
            "left it out. Raise per_unit, round it to its set points, or fit the whole table."
        )


def original_of(paths: Paths) -> Paths:
    """Return the readings that condensed paths stand for, and any others as they are."""
    return paths if paths._condensation is None else paths._condensation.original


def as_own_original(paths: Paths) -> Paths:
    """Let condensed paths keep their weights, and stand for no other readings."""
    return with_original(paths, lambda _: replace(paths, _condensation=None))


def cut_at(paths: Paths, ages: np.ndarray) -> Paths:
    """Keep each unit's readings up to its entry in `ages`, and its first inspection in any case."""
    first = paths.time[np.searchsorted(paths.unit_index, np.arange(len(paths.units)))]
    kept = paths.time <= np.maximum(ages, first)[paths.unit_index]
    early = with_rows(paths, kept)
    # The doubts are of readings that may now be gone.
    condensation = early._condensation and replace(early._condensation, doubts=())
    ends = paths._ends and paths._ends.up_to(ages)
    if (marks := early._marks) is not None:
        is_known = marks.next_repair <= ages[early.unit_index]
        marks = replace(marks, next_repair=np.where(is_known, marks.next_repair, np.inf))
    early = replace(early, _lives=None, _condensation=condensation, _ends=ends, _marks=marks)
    return with_original(early, partial(cut_at, ages=ages))


def of_units(paths: Paths, units: np.ndarray) -> Paths:
    """Keep the units at these rising positions."""
    some = with_rows(paths, np.isin(paths.unit_index, units))
    some = replace(
        some,
        units=paths.units[units],
        unit_index=np.searchsorted(units, some.unit_index),
        _lives=None if paths._lives is None else paths._lives.iloc[units].reset_index(drop=True),
        _ends=paths._ends and paths._ends[units],
    )
    return with_original(some, partial(of_units, units=units))


def lives_of(paths: Paths) -> pd.DataFrame:
    """Return `Paths._lives`, also where every unit is in its first life."""
    if paths._lives is not None:
        return paths._lives
    return pd.DataFrame({"of": list(map(as_label, paths.units)), "born": 0.0, "ended": False})


def ends_of(paths: Paths) -> Ends:
    """Return when each unit failed or else was last seen, be that at its last reading."""
    ends = paths._ends or Ends.unknown(len(paths.units))
    return replace(ends, age=np.fmax(ends.age, last_ages(paths)))


def has_failures(paths: Paths) -> bool:
    """Say whether some unit with readings has a recorded failure."""
    return paths._ends is not None and bool(paths._ends.has_failed.any())


def without_ends(paths: Paths) -> Paths:
    return with_original(replace(paths, _ends=None), without_ends)


def as_strangers(paths: Paths) -> Paths:
    """Return the same readings, as those of running units that no fit has seen."""
    names = pd.Index([f"copy {i} of {unit}" for i, unit in enumerate(paths.units)])
    return replace(paths, units=names, _lives=None, _ends=None, _calendar=None, _condensation=None)


def paths_like(
    other: Paths, unit: np.ndarray, time: np.ndarray, level: np.ndarray, covariates: pd.DataFrame
) -> Paths:
    """Take sorted readings of units that are numbered from 0, and the `other`'s column names."""
    names = other.unit_name, other.time_name, other.level_name
    units, rows = pd.RangeIndex(1, unit[-1] + 2), np.arange(1, len(time) + 1)
    table = covariates.reset_index(drop=True)
    return Paths(units, unit, time, level, table, *names, rows, _time_unit=other._time_unit)


def as_blend(paths: Paths, level: np.ndarray, contrasts: np.ndarray, name: str, key: str) -> Paths:
    """Return the paths of a blend of the measures, without the rows in which that is NaN."""
    paths = replace(paths, _blend=key, _contrasts=contrasts if contrasts.size else None)
    return paths._with_level(level, name)


def count_of_contrasts(paths: Paths) -> int:
    return 0 if paths._contrasts is None else paths._contrasts.shape[1]


def contrasts_of(paths: Paths, count: int) -> np.ndarray:
    """Return `count` columns of a blend's contrasts, with NaN where the paths have none."""
    if count_of_contrasts(paths) < max(count, 1):
        return np.full((len(paths), count), np.nan)
    return cast(np.ndarray, paths._contrasts)[:, :count]


def of_lone_measure(value: object, paths: Paths) -> object:
    """Unpack a mapping whose only key is the paths' one measure. Leave all else as it is."""
    if isinstance(value, Mapping) and list(value) == [paths.level_name]:
        return value[paths.level_name]
    return value


def is_blend(paths: Paths) -> bool:
    """Say whether the level is a blend, in which each unit starts from a level of its own."""
    return bool(paths._blend)


def last_rows(paths: Paths) -> np.ndarray:
    """Return the position of each unit's last reading."""
    return np.flatnonzero(paths._is_last)


def last_ages(paths: Paths) -> np.ndarray:
    return paths.time[last_rows(paths)]


def unread_since_mark(paths: Paths) -> list[str]:
    """Name the units that are running, but were not read since their last renewal or repair."""
    lives = lives_of(paths)
    is_renewed = lives["ended"].groupby(lives["of"]).transform("all").to_numpy()
    is_repaired = marks_of(paths).next_repair[last_rows(paths)] < np.inf
    return lives["of"][is_renewed | (is_repaired & ~lives["ended"])].unique().tolist()


def has_units_in_service(paths: Paths) -> bool:
    return bool(paths._is_in_service.any())


def in_service(paths: Paths) -> np.ndarray:
    """Return the positions of the units that have ended in neither a renewal nor a failure."""
    units = np.flatnonzero(paths._is_in_service)
    if not len(units) and has_failures(paths):
        raise DataError(
            "Every unit has failed or been renewed. Pass running units as data=, or ask for "
            "fit.lifetime()."
        )
    if not len(units):
        raise DataError(
            "No unit has a reading since its last renewal or repair; ask for fit.lifetime()."
        )
    return units


def require_paths(name: str, value: object, several_measures: bool = False) -> None:
    if not isinstance(value, Paths):
        raise TypeError(
            f"{name} must be the Paths that dg.read_paths returns, and not a "
            f"{type(value).__name__}."
        )
    if not several_measures:
        value._require_one_measure(name)


def rows_up_to(
    paths: Paths, units: np.ndarray, times: np.ndarray, side: Literal["left", "right"]
) -> np.ndarray:
    """Return where each pair of a unit and a time goes among the rows, as `searchsorted` does."""
    ages = np.unique(paths.time)
    keys = paths.unit_index * (len(ages) + 1) + np.searchsorted(ages, paths.time)
    return np.searchsorted(keys, units * (len(ages) + 1) + np.searchsorted(ages, times, side))
