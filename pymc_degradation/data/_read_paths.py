"""Read a table of inspections into `Paths`."""

import re

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import DataError, DataWarning, warn
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation.data._cells import Columns, as_label, where
from pymc_degradation.data._covariates import read_covariates
from pymc_degradation.data._dates import Calendar, holds_dates, name_of_ages, read_ages
from pymc_degradation.data._ends import Ends, FailureSource, ReadUnits, Spelling, read_ends
from pymc_degradation.data._files import Source, load_table
from pymc_degradation.data._flags import read_bounds, warn_of_unused_flags
from pymc_degradation.data._marks import Marks
from pymc_degradation.data._missing_codes import warn_of_missing_codes
from pymc_degradation.data._names import DITTO_MARKS, in_natural_order, warn_of_similar_names
from pymc_degradation.data._paths import Paths
from pymc_degradation.data._renewed import repair_ages, split_lives
from pymc_degradation.data._summaries import (
    refuse_summary_rows,
    summary_labels,
    warn_of_columns_that_are_no_units,
)
from pymc_degradation.data._table import find_column
from pymc_degradation.data._views import last_ages, lives_of, named_units, with_rows

_BOUND = re.compile(r"[<>\u2264\u2265]=? ?[-+.,\d]")


def _units(columns: Columns, name: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's position among the units' labels, and those."""
    if name is None:
        unused = find_column(columns.cells, "unit")
        if unused and len(columns.coded_labels(unused)[1]) > 1:
            warn(f"With unit=None all rows are one unit, whatever {unused!r} says.", DataWarning)
        return np.zeros(len(columns.cells), int), np.array(["1"], object)
    codes, labels = columns.coded_labels(name)
    nameless = np.isin(labels, ["", *DITTO_MARKS])[codes]
    columns.refuse(nameless, name, "but every reading needs its unit; write it in each row")
    if columns.cells[name].dtype.kind in "iuf":
        codes, numbers = pd.factorize(columns.cells[name])
        return codes, np.array(numbers.tolist())
    return codes, labels


def _sorted(codes: np.ndarray, ages: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the order by unit, age and level. Most tables have each unit's ages in order."""
    order = np.argsort(codes, kind="stable")
    unit, age = codes[order], ages[order]
    stalls = np.flatnonzero((unit[1:] == unit[:-1]) & ~(age[1:] > age[:-1]))
    first, second = order[stalls], order[stalls + 1]
    if ((ages[first] == ages[second]) & (levels[first] <= levels[second])).all():
        return order
    return np.lexsort((levels, ages, codes))


def _unit_columns(columns: Columns, names: list[str], time: str) -> list[str]:
    """Return the columns of a wide table that are units, and refuse those that cannot be."""
    remarks = [name for name in names if columns.has_only_text(name)]
    if remarks:
        warn(f"The columns {remarks} hold no numbers, so they were not read as units.", DataWarning)
    units = []
    for name, is_summary in zip(names, summary_labels(names), strict=True):
        if name in remarks:
            continue
        if is_summary:
            raise DataError(f"The column {name!r} is a summary and not a unit; delete it.")
        # The second is what pandas calls a column without a name.
        if not re.fullmatch(r"column \d+|Unnamed: \d+", name):
            units.append(name)
        elif any(columns.labels(name)):
            raise DataError(f"{name!r} has no name, and in a wide table it would be a unit.")
    if not units:
        raise DataError(f"The table has no column of numbers besides {time}.")
    warn_of_columns_that_are_no_units(units)
    return units


def _warn_of_missing(count: int, first_row: str, lost: np.ndarray) -> None:
    message = f"Skipped {count} missing reading(s), the first in {first_row}."
    if len(lost):
        message += f" That leaves none of {in_natural_order(lost)}."
    warn(message, DataWarning)


def _measures(level: str | Sequence[str], wide: bool) -> list[str]:
    if not isinstance(level, list | pd.Index | np.ndarray):
        return [cast(str, level)]
    if not len(level):
        arguments.refuse("level", "the name of a column, or a list of them", level)
    if wide and len(level) > 1:
        raise ValueError("Several measures need a column each, and not a wide table.")
    return list(level)


def _check_flags(
    flags: dict[str, str | None], wide: bool, n_measures: int, has_failures: bool
) -> None:
    for keyword, name in flags.items():
        if wide and name is not None:
            raise ValueError(f"{keyword}= needs a row for each reading, and not a wide table.")
    if flags["censored"] is not None and n_measures > 1:
        raise ValueError("censored= is for one measure; read each of them by itself.")
    for keyword in ("repaired", "censored"):
        if has_failures and flags[keyword] is not None:
            raise ValueError(
                f"The level at which units fail cannot be learnt together with {keyword}=. Leave "
                "out failures=, and ask with a threshold or with a distribution of thresholds."
            )


def _levels(columns: Columns, name: str) -> np.ndarray:
    if not columns.is_numeric(name):
        columns.refuse(
            where(columns.cells[name], lambda x: bool(_BOUND.match(as_label(x)))),
            name,
            "which is only a bound. Write the number alone, put the sign in a column of its own, "
            "and pass that as censored=",
        )
    return columns.numbers(name)


def _marks(
    columns: Columns,
    repaired: str | None,
    censored: str | None,
    codes: np.ndarray,
    ages: np.ndarray,
) -> Marks | None:
    if repaired is None and censored is None:
        return None
    marks = Marks.blank(len(ages))
    if repaired is not None:
        marks = Marks(*repair_ages(columns, repaired, codes, ages), marks.bound)
    if censored is not None:
        marks = replace(marks, bound=read_bounds(columns, censored))
    return marks if marks.has_repairs or marks.bound.any() else None


def _with_marks(paths: Paths, marks: Marks) -> Paths:
    marked = replace(paths, _marks=marks)
    if (is_unread := paths._is_in_service & ~marked._is_in_service).any():
        warn(
            f"There is no reading of {named_units(paths, is_unread)} since the last repair, and so "
            "no remaining life. Add a row below the marked one, with the level after the repair.",
            DataWarning,
        )
    return marked


def _read_units(paths: Paths) -> ReadUnits:
    lives = lives_of(paths)
    names = paths.units if paths._lives is None else pd.Index(lives["of"])
    last, is_last = last_ages(paths), paths.time == last_ages(paths)[paths.unit_index]
    earlier = pd.Series(paths.time).mask(is_last).groupby(paths.unit_index).max()
    return ReadUnits(names, lives["born"].to_numpy(), last, np.fmin(earlier.to_numpy(), last))


def _with_ends(paths: Paths, ends: Ends) -> Paths:
    """Leave out the one inspection that a unit may have had after its failure."""
    is_after = (ends.has_failed[paths.unit_index]) & (paths.time > ends.age[paths.unit_index])
    if is_after.any():
        warn(
            f"Skipped {is_after.sum()} reading(s) from after a failure, the first in "
            f"{paths._place(int(is_after.argmax()))}. If that unit was repaired and is running, "
            "mark the repair in a column and pass renewed=.",
            DataWarning,
        )
    return with_rows(replace(paths, _ends=ends), ~is_after)


def read_paths(
    source: Source,
    unit: str | None = "unit",
    time: str = "time",
    level: str | Sequence[str] = "level",
    *,
    failures: FailureSource | None = None,
    wide: bool = False,
    renewed: str | None = None,
    repaired: str | None = None,
    censored: str | None = None,
    origin: Any = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> Paths:
    """Read a table of inspections.

    Missing readings are skipped with a warning. Other columns are kept as covariates.

    Parameters
    ----------
    source : pandas.DataFrame, path or open file
        A CSV, TSV, xlsx or Parquet file, of at most 200 MB and 20 million cells.
    unit, time : str
        The columns' names, in any letter case. Pass ``unit=None`` for a table of one unit.
    level : str or list of str
        The column of what was measured, or those of several measures. A row may lack some of them.
    failures : pandas.DataFrame, path, open file or pandas.Series, optional
        When units broke down: a table with the same `unit` and `time` columns, or times by unit. A
        failure may come after the unit's last reading. Units that are not listed are running, as
        are those with 0 or no in a column named ``failed``.
    wide : bool, default False
        Every column of numbers but `time` is a unit. `unit` and `level` then only label the
        result.
    renewed : str, optional
        A column in which 1, yes or x marks a reading after which the unit was replaced or made as
        good as new. Each life becomes a unit, with ages from its own start. The present one keeps
        the name, as text, and the earlier ones are "7 (life 1)" and so on. Those inform a fit, and
        get no remaining life.
    repaired : str, optional
        A column that marks in the same way a reading after which the unit was partly repaired. The
        level starts afresh from the next reading, and the unit keeps its own rate and its age. This
        is for processes and the spline, without `failures`.
    censored : str, optional
        A column that marks a reading which is only a bound: 1, yes or > if the real value is above
        it, and < if it is below. This is for `GeneralPath` and `DestructiveTest`.
    origin : str or date, optional
        Where times are dates: the column or the date of age 0. By default, each unit's first date;
        as `data=` of a fit to dates, the units that it knows keep their ages in it.
    time_unit : str, optional
        The unit of ages that come from dates or durations, from "seconds" to "years". By default
        they are in days. Plain numbers are never converted.
    decimal : {".", ","}, optional
        The decimal mark, for a file that does not show it.
    dayfirst : bool, optional
        Whether 03/04/2025 is in April, for a file that does not show it.
    sheet : str or int, optional
        The sheet of a workbook in which several have these columns.
    encoding, separator : str, optional
        Those of a text file, in place of the detected ones.

    Raises
    ------
    DataError
        With the row and the cause, or the keyword that settles an ambiguity.

    Examples
    --------
    >>> table = pd.DataFrame({"pump": ["b", "a", "a"], "hours": [90, 200, 100], "mm": [2, 3, 1]})
    >>> dg.read_paths(table, unit="pump", time="hours", level="mm").level
    array([1., 3., 2.])
    """
    wide = arguments.flag("wide", wide)
    measures = _measures(level, wide)
    flags = {"renewed": renewed, "repaired": repaired, "censored": censored}
    _check_flags(flags, wide, len(measures), failures is not None)
    level = measures[0] if len(measures) == 1 else ", ".join(map(str, measures))
    keywords = ["level"] if len(measures) == 1 else [f"level[{i}]" for i in range(len(measures))]
    long = {"unit": unit, "time": time, **dict(zip(keywords, measures, strict=True))}
    wanted = {"time": time} if wide else long | flags
    named = {keyword: name for keyword, name in wanted.items() if name is not None}
    table = load_table(source, named, sheet, encoding, separator, reads_all=wide)
    columns = Columns(table, decimal, dayfirst)
    others = [name for name in columns.cells if name not in named.values()]
    readings = _unit_columns(columns, others, time) if wide else measures
    warn_of_unused_flags(columns, others, of_paths=True, named=named)
    others = list(pd.Index(others).difference(readings, sort=False))
    columns.settle_decimal([time, *readings], list(filter(columns.is_numeric, others)))
    refuse_summary_rows(columns, others, readings[0], named.get("unit"))

    n_rows = len(columns.cells)
    row = np.tile(np.arange(n_rows), len(readings) if wide else 1)
    levels = np.column_stack([_levels(columns, name) for name in readings])
    if wide:
        levels = levels.T.reshape(-1, 1)
        codes, labels = np.repeat(np.arange(len(readings)), n_rows), np.array(readings, object)
    else:
        codes, labels = _units(columns, unit)
    groups = np.zeros(n_rows) if wide else codes
    ages, converted = read_ages(
        columns, time, origin, time_unit, lambda d: d.groupby(groups).transform("min")
    )
    ages, present = ages[row], ~np.isnan(levels).all(axis=1)
    by_measure = dict(zip(measures, levels.T, strict=True))
    for bad, problem in [
        (np.isnan(ages), f"{time} is missing"),
        (np.isinf(ages), f"{time} is infinite"),
        (ages < 0, f"{time} is {'before the origin' if converted else 'negative'}"),
        *((np.isinf(x), f"{name} is infinite") for name, x in by_measure.items()),
    ]:
        refuse_rows(bad & present, problem, lambda i: columns.row(row[i]))
    lives, table_units = None, (codes, labels)
    if renewed is not None:
        codes, labels, ages, lives = split_lives(columns, renewed, codes, labels, ages, present)
    for name, values in by_measure.items():
        if np.isnan(values).all():
            raise DataError(f"Every value of {name} is missing.")
    is_read = np.bincount(codes[present], minlength=len(labels)) > 0
    if not present.all():
        first = columns.row(int(row[~present].min()))
        _warn_of_missing(int(np.sum(~present)), first, labels[~is_read])
    ordered = in_natural_order(labels[is_read])
    units = pd.Index(ordered)
    life_codes, codes = codes, units.get_indexer(labels)[codes]
    warn_of_similar_names(ordered, "units")
    for name, values in {**by_measure, time: ages}.items():
        warn_of_missing_codes(name, values, lambda i: columns.row(row[i]))
    seen_new = np.unique(codes[(ages == 0) & (levels == 0).all(axis=1)])
    # One round of readings can only be later data, whose units keep their ages in the fit.
    age_unknown = converted and origin is None and len(seen_new) < len(units) and ages.any()
    if age_unknown and holds_dates(columns, time):  # durations are converted too
        warn(
            f"Ages count from the first date of {'the table' if wide else 'each unit'}. If the "
            "units were not new then, pass origin=, a column or a date. In the data= of a fit, "
            "the units that it knows need none.",
            DataWarning,
        )

    marks = _marks(columns, repaired, censored, life_codes, ages)
    if marks is None:
        order = _sorted(codes, ages, levels[:, 0])
    else:
        order = np.lexsort((levels[:, 0], marks.repaired_at, ages, codes))
    order = order[present[order]]
    covariates, notation = read_covariates(columns, others)
    covariates = covariates.iloc[row[order]].reset_index(drop=True)
    rows = columns.row_labels[row[order]]
    names = (unit or "unit", name_of_ages(time, time_unit, converted), level)
    lives = None if lives is None else lives.loc[units].reset_index(drop=True)
    arrays = codes[order], ages[order], levels[order] if len(measures) > 1 else levels[order, 0]
    paths = Paths(
        units, *arrays, covariates, *names, rows, lives, _notation=notation, _time_unit=time_unit
    )
    if marks is not None:
        paths = _with_marks(paths, marks[order])
    if converted or failures is not None:
        by_row = pd.Series(
            np.array(list(map(as_label, table_units[1])), object)[table_units[0]], row
        )
        calendar = Calendar.of(columns, time, origin, time_unit, by_row)
        paths = paths if calendar.origins is None else replace(paths, _calendar=calendar)
    if failures is not None:
        spelling = Spelling(unit, time, decimal, dayfirst, encoding)
        paths = _with_ends(paths, read_ends(failures, spelling, calendar, _read_units(paths)))
    return replace(paths, _measures=tuple(measures)) if len(measures) > 1 else paths
