"""Inspections of units over time."""

import re

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_degradation._base import arguments
from pymc_degradation._base.display import Displayable
from pymc_degradation._base.exceptions import DataError, DataWarning, warn
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation.data._cells import Columns
from pymc_degradation.data._condensing.account import Condensation, doubts_of_latest
from pymc_degradation.data._condensing.condense import condense, runs_of
from pymc_degradation.data._condensing.record import Record
from pymc_degradation.data._covariates import Notation, read_covariates
from pymc_degradation.data._dates import holds_dates, name_of_ages, read_ages
from pymc_degradation.data._files import Source, load_table
from pymc_degradation.data._flags import warn_of_unused_flags
from pymc_degradation.data._missing_codes import warn_of_missing_codes
from pymc_degradation.data._names import DITTO_MARKS, in_natural_order, warn_of_similar_names
from pymc_degradation.data._renewed import split_lives
from pymc_degradation.data._summaries import (
    refuse_summary_rows,
    summary_labels,
    warn_of_columns_that_are_no_units,
)
from pymc_degradation.data._table import find_column


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Displayable):
    """Validated readings, sorted by unit and time. `read_paths` makes them.

    Attributes
    ----------
    units : pandas.Index
        The units' names.
    unit_index : numpy.ndarray
        Each reading's position in `units`.
    time, level : numpy.ndarray
        Each reading's age and value.
    covariates : pandas.DataFrame
        The other columns, with a row for each reading.
    unit_name, time_name, level_name : str
        The names of the three columns.
    """

    units: pd.Index
    unit_index: np.ndarray
    time: np.ndarray
    level: np.ndarray
    covariates: pd.DataFrame
    unit_name: str
    time_name: str
    level_name: str
    _rows: np.ndarray
    # If there were renewals, by unit: the name `of` the unit in the table whose life it is, the
    # time there at which it was `born`, and whether it has `ended`.
    _lives: pd.DataFrame | None = None
    _condensation: "Condensation[Paths] | None" = None
    _notation: Notation = field(default_factory=Notation)
    # As the reader was given it.
    _time_unit: str | None = None

    def __len__(self) -> int:
        return len(self.time)

    @property
    def weight(self) -> np.ndarray:
        """How many readings each is as precise as: 1, unless the paths are `condensed`."""
        return np.ones(len(self)) if self._condensation is None else self._condensation.weight

    def condensed(self, per_unit: int = 30) -> "Paths":
        """Return the same paths with at most `per_unit` readings a unit, for a much faster fit.

        Each stands for a block of its neighbours and has a `weight`, so that a model with noise
        still finds the `sigma` of one reading. Wild readings are passed over. Every unit keeps its
        first and last age, and no block spans a renewal or a change of a covariate. A covariate
        that changes too often for that is left out. Readings that never step backwards are only
        thinned. The printed result says what was done.

        Examples
        --------
        >>> hours = np.arange(5000.0)
        >>> table = pd.DataFrame({"time": hours, "level": hours / 1000 + np.sin(hours**2)})
        >>> len(dg.read_paths(table, unit=None).condensed(20))
        20
        """
        per_unit = arguments.whole_number("per_unit", per_unit, 2)
        if np.bincount(self.unit_index).max() <= per_unit:
            return self
        plain = replace(self, covariates=self.covariates[[]])
        before = self._condensation or Condensation(self.weight, plain, per_unit, None, 0, ())
        runs = runs_of(self.unit_index, self.time, self.level, self.covariates, per_unit)
        columns = self.unit_index, runs.number, self.time, self.level, self.weight
        record = Record(*columns, np.arange(len(self)))
        few, noise, wild, leaping, n_flickers = condense(record, per_unit, before.noise)
        is_last = np.diff(self.unit_index, append=-1) != 0
        is_latest = is_last & self._is_in_service[self.unit_index]
        doubts = doubts_of_latest(wild, leaping, is_latest, self._place)
        for doubt in doubts:
            warn(doubt, DataWarning)
        condensation = Condensation(
            weight=few.weight,
            original=before.original,
            per_unit=per_unit,
            noise=noise,
            n_wild=before.n_wild + len(wild),
            dropped=before.dropped + tuple(self.covariates.columns.drop(runs.columns)),
            doubts=before.doubts + doubts,
            n_flickers=before.n_flickers + n_flickers,
        )
        return replace(
            self,
            unit_index=few.unit,
            time=few.time,
            level=few.level,
            covariates=self.covariates[runs.columns].iloc[few.source].reset_index(drop=True),
            _rows=self._rows[few.source],
            _condensation=condensation,
        )

    @property
    def _is_in_service(self) -> np.ndarray:
        """Whether each unit is a life that has not ended in a renewal."""
        if self._lives is None:
            return np.full(len(self.units), True)
        return ~self._lives["ended"].to_numpy()

    def to_frame(self) -> pd.DataFrame:
        """Return the readings as a long table, under the user's column names.

        Paths that were condensed into blocks add their `weight`. Do not read that table again,
        since `read_paths` would take the column for a plain covariate.
        """
        columns = {
            self.unit_name: self.units[self.unit_index],
            self.time_name: self.time,
            self.level_name: self.level,
        }
        table = pd.concat([pd.DataFrame(columns), self.covariates], axis=1)
        if self._condensation is None or self._condensation.noise is None:
            return table
        name = "weight"
        while name in table:
            name = f"condensed {name}"
        return table.assign(**{name: self.weight})

    def _place(self, i: int) -> str:
        """Name a reading in an error."""
        unit = self.units[self.unit_index[i]]
        row = f"row {self._rows[i]}"
        if self._condensation is not None and self._condensation.weight[i] > 1:
            row = f"the block about {row}"
        return f"{row} ({self.unit_name} {unit}, {self.time_name} {self.time[i]:g})"

    def _lines(self) -> list[str]:
        units = "1 unit" if len(self.units) == 1 else f"{len(self.units)} units"
        line = f"Paths: {len(self)} readings of {units}"
        if self._lives is not None:
            line += f", of which {self._lives['ended'].sum()} are lives that ended in a renewal"
        return [line] if self._condensation is None else [line, self._condensation.describe()]

    def _table(self) -> pd.DataFrame:
        return self.to_frame()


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


def read_paths(
    source: Source,
    unit: str | None = "unit",
    time: str = "time",
    level: str = "level",
    *,
    wide: bool = False,
    renewed: str | None = None,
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
    unit, time, level : str
        The columns' names, in any letter case. Pass ``unit=None`` for a table of one unit.
    wide : bool, default False
        Every column of numbers but `time` is a unit. `unit` and `level` then only label the
        result.
    renewed : str, optional
        A column in which 1, yes or x marks a reading after which the unit was replaced or made as
        good as new. Each life becomes a unit, with ages from its own start. The present one keeps
        the name, as text, and the earlier ones are "7 (life 1)" and so on. Those inform a fit, and
        get no remaining life.
    origin : str or date, optional
        Where times are dates: the column or the date of age 0. By default, each unit's first date.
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
    if wide and renewed is not None:
        raise ValueError("renewed= needs a row for each reading, and not a wide table.")
    long = {"unit": unit, "time": time, "level": level, "renewed": renewed}
    wanted = {"time": time} if wide else long
    named = {keyword: name for keyword, name in wanted.items() if name is not None}
    table = load_table(source, named, sheet, encoding, separator, reads_all=wide)
    columns = Columns(table, decimal, dayfirst)
    others = [name for name in columns.cells if name not in named.values()]
    readings = _unit_columns(columns, others, time) if wide else [level]
    warn_of_unused_flags(columns, others, of_paths=True, named=named)
    others = list(pd.Index(others).difference(readings, sort=False))
    columns.settle_decimal([time, *readings], list(filter(columns.is_numeric, others)))
    refuse_summary_rows(columns, others, readings[0], named.get("unit"))

    n_rows = len(columns.cells)
    row = np.tile(np.arange(n_rows), len(readings))
    levels = np.concatenate([columns.numbers(name) for name in readings])
    if wide:
        codes, labels = np.repeat(np.arange(len(readings)), n_rows), np.array(readings, object)
    else:
        codes, labels = _units(columns, unit)
    groups = np.zeros(n_rows) if wide else codes
    ages, converted = read_ages(
        columns, time, origin, time_unit, lambda d: d.groupby(groups).transform("min")
    )
    ages, present = ages[row], ~np.isnan(levels)
    for bad, problem in [
        (np.isnan(ages), f"{time} is missing"),
        (np.isinf(ages), f"{time} is infinite"),
        (ages < 0, f"{time} is {'before the origin' if converted else 'negative'}"),
        (np.isinf(levels), f"{level} is infinite"),
    ]:
        refuse_rows(bad & present, problem, lambda i: columns.row(row[i]))
    lives = None
    if renewed is not None:
        codes, labels, ages, lives = split_lives(columns, renewed, codes, labels, ages, present)
    if not present.any():
        raise DataError(f"Every value of {level} is missing.")
    is_read = np.bincount(codes[present], minlength=len(labels)) > 0
    if not present.all():
        _warn_of_missing((~present).sum(), columns.row(int(row[~present].min())), labels[~is_read])
    ordered = in_natural_order(labels[is_read])
    units = pd.Index(ordered)
    codes = units.get_indexer(labels)[codes]
    warn_of_similar_names(ordered, "units")
    warn_of_missing_codes(level, levels, lambda i: columns.row(row[i]))
    warn_of_missing_codes(time, ages, lambda i: columns.row(row[i]))
    seen_new = np.unique(codes[(ages == 0) & (levels == 0)])
    age_unknown = converted and origin is None and len(seen_new) < len(units)
    if age_unknown and holds_dates(columns, time):  # durations are converted too
        warn(
            f"Ages count from the first date of {'the table' if wide else 'each unit'}. If the "
            "units were not new then, pass origin=, a column or a date.",
            DataWarning,
        )

    order = _sorted(codes, ages, levels)
    order = order[present[order]]
    covariates, notation = read_covariates(columns, others)
    covariates = covariates.iloc[row[order]].reset_index(drop=True)
    rows = columns.row_labels[row[order]]
    names = (unit or "unit", name_of_ages(time, time_unit, converted), level)
    lives = None if lives is None else lives.loc[units].reset_index(drop=True)
    arrays = codes[order], ages[order], levels[order]
    return Paths(
        units, *arrays, covariates, *names, rows, lives, _notation=notation, _time_unit=time_unit
    )
