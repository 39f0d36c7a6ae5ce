"""Turn a column of times, durations or dates into ages."""

import datetime
import re

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_degradation._base.arguments import SECONDS
from pymc_degradation._base.exceptions import DataError, DataWarning, collected_warnings, warn
from pymc_degradation._base.timeline import seconds_of
from pymc_degradation.data._cells import Columns, as_label, each, is_missing, where
from pymc_degradation.data._numbers import spelling
from pymc_degradation.data._table import find_column
from pymc_degradation.data._time_axis import DEFAULT_UNIT

_YEAR = r"(\d{4}|\d{2})"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DAY = r"\d{1,2}(?:st|nd|rd|th)?"
_GAP = r"[\s,./-]*"
_YEAR_LAST = rf"^(\d{{1,2}})([/.-])(\d{{1,2}})\2{_YEAR}\b"
# A day, a month and a year must all be written, or the parser would make up the rest.
_DATE = re.compile(
    rf"{_YEAR_LAST}|\d{{4}}[/.-]\d{{1,2}}[/.-]\d{{1,2}}|\d{{4}}{_GAP}{_MONTH}{_GAP}{_DAY}"
    rf"|(?:[a-z]+,?\s+)?(?:{_DAY}{_GAP}{_MONTH}|{_MONTH}{_GAP}{_DAY}\b){_GAP}{_YEAR}(?![\d:])"
    rf"|(?:[a-z]+\s+)?{_MONTH}\s+\d+\s+[\d:]+\s+(?:[a-z]+\s+)?\d{{4}}$"
)
# All that may follow a date. The parser would take much else for a time or a zone, or pass over it.
_TIME = re.compile(
    r"""
    (?:
        [t\s,_-]+ (?:at\s+)? (?P<hour>\d\d?)
        (?:
            (?P<mark> [:.h] | -(?=\d\d-) | (?<=\d\d)(?=\d\d) ) (?P<minute> \d\d | (?<=:)\d )
            (?: (?:(?P=mark)|m) (?P<second> \d\d | (?<=:)\d ) (?P<fraction>[.,]\d+)? s? )?
            | (?= \s*[ap]\.?m | h?$ | z )
        )
        \s* (?: (?P<half>[ap])\.?m\.? | h | hrs )?
    )?
    \s* (?:z|utc|gmt)? \s*
    (?: (?P<sign>[+-]) (?P<hours>\d\d?) (?::?(?P<minutes>\d\d))? (?:\s*\(.*\))? )?
    (?: [\s,(]* (?:mon|tue|wed|thu|fri|sat|sun)[a-z]* \)? )? \.?
    """,
    re.VERBOSE,
)
# A spreadsheet counts days from 1900 or 1904, and shows a number or a duration as such a date.
_SERIAL_YEARS = 1899, 1920
# Databases write such years for "never".
_OPEN_ENDED_YEAR = 2999
# Dates that are written as plain numbers: the range that they lie in, and their widest spread.
_DISGUISES = {
    "calendar years": (1950, 2070, 60),
    "a spreadsheet's serial numbers of dates": (36_526, 55_000, 4000),
    "dates written as 20250331": (19_500_101, 20_701_231, np.inf),
    "Unix timestamps": (1e9, 3e9, 4e8),
}


def _plainly_timed(text: str) -> str | None:
    """Write the time and zone after a date as ISO 8601 does. Return None if they are in doubt.

    "UTC+2" is two hours ahead of UTC, as people and ISO 8601 mean it. POSIX and the parser do not.
    """
    text = spelling(text)
    if (date := _DATE.match(text)) is None:
        return None
    if (time := _TIME.fullmatch(text, date.end())) is None:
        return None
    day = date[0].upper()
    if time["hour"] is None and time["sign"] is None:
        return day
    clock = ":".join(f"{time[part] or 0:0>2}" for part in ("hour", "minute", "second"))
    clock += (time["fraction"] or "").replace(",", ".")
    half = f" {time['half'].upper()}M" if time["half"] else ""
    zone = f"{time['sign']}{time['hours']:0>2}:{time['minutes'] or '00'}" if time["sign"] else ""
    return f"{day} {clock}{half}{zone}"


def _is_date(cell: object) -> bool:
    if isinstance(cell, str):
        return _DATE.match(spelling(cell)) is not None
    return isinstance(cell, datetime.date | np.datetime64)


def holds_dates(columns: Columns, name: str) -> bool:
    column = columns.cells[name]
    if column.dtype.kind != "O":
        return column.dtype.kind == "M"
    if columns.is_numeric(name):
        return False
    known = each(column, lambda cell: None if is_missing(cell) else _is_date(cell))
    return bool((known == 1).sum() > (known == 0).sum())


def _settle_dayfirst(columns: Columns, name: str, parts: pd.DataFrame) -> bool:
    """Find the order of the dates that `_YEAR_LAST` has split into `parts`, and hold all to it."""
    first, second, last = (parts[i].to_numpy(float, na_value=np.nan) for i in (0, 2, 3))
    dayfirst = columns.dayfirst
    if dayfirst is None:
        if not ((first > 12) | (second > 12) | (parts[1] == ".")).any():
            columns.refuse(
                abs(first - second) > 0,
                name,
                "and nothing shows whether the day or the month comes first; pass dayfirst=True or "
                "dayfirst=False",
            )
        dayfirst = not (second > 12).any()
        # Inspections span fewer years than they use days of the month.
        split = ~np.isnan(last)
        if dayfirst and (first > 12).any() and last[split].max() <= 31:
            columns.refuse(
                split & (np.ptp(first[split]) < np.ptp(last[split])),
                name,
                "and the year may come first or last; pass dayfirst=True if it is last, or else "
                "write it with four digits",
            )
    month = second if dayfirst else first
    columns.refuse(month > 12, name, f"but the {'day' if dayfirst else 'month'} comes first")
    return dayfirst


def _warn_if_swapped(name: str, column: pd.Series, parts: pd.DataFrame) -> None:
    """Warn of a spreadsheet that read dates in its own order, and left the misfits as text."""
    typed = parts[[0, 2]].dropna().astype(int)
    if typed.empty or not (typed.max(axis=1) > 12).all():
        return
    true = [cell for cell in column.dropna() if isinstance(cell, datetime.date)]
    if all(date.day <= 12 for date in true) and any(date.day != date.month for date in true):
        warn(
            f"{name} holds its dates after the 12th of a month as text, and the others as dates. "
            "The spreadsheet may have swapped day and month in those; check them at the source.",
            DataWarning,
        )


def _parsed_dates(columns: Columns, name: str) -> pd.Series:
    column = columns.cells[name].reset_index(drop=True)
    missing = where(column, is_missing)
    columns.refuse(~missing & ~where(column, _is_date), name, "which is not a date")
    text = pd.Series(each(column, lambda cell: _plainly_timed(as_label(cell))), dtype=object)
    columns.refuse(
        ~missing & text.isna().to_numpy(),
        name,
        "whose time or zone is in doubt; write them as in 2025-03-31 14:30:00+02:00",
    )
    parts = text.fillna("").str.extract(_YEAR_LAST)
    if _settle_dayfirst(columns, name, parts):
        text = text.str.replace(_YEAR_LAST, r"\3/\1/\4", regex=True)
    _warn_if_swapped(name, column, parts)
    dates = pd.to_datetime(text, format="mixed", utc=True, errors="coerce")
    columns.refuse(dates.isna().to_numpy() & ~missing, name, "which is not a date")
    short = ~text.fillna("0000").str.contains(r"\d{4}")
    columns.refuse(
        (short & (dates.dt.year > datetime.date.today().year + 20)).to_numpy(bool),
        name,
        "which leaves the century open; write the year with four digits",
    )
    return dates


def _read_dates(columns: Columns, name: str) -> pd.Series:
    """Read a column of dates, in UTC where it has a time zone."""
    column = columns.cells[name].reset_index(drop=True)
    is_typed = pd.api.types.is_datetime64_any_dtype(column) and not isinstance(
        column.dtype, pd.ArrowDtype
    )
    dates = pd.to_datetime(column, utc=True) if is_typed else _parsed_dates(columns, name)
    if (never := (dates.dt.year >= _OPEN_ENDED_YEAR).to_numpy()).any():
        first = int(never.argmax())
        warn(
            f"{name} is in the year {dates[first].year} in {columns.row(first)}, and was read as a "
            f"date. If that stands for never, or not yet, mend the {never.sum()} such cell(s).",
            DataWarning,
        )
    return dates


def _warn_of_disguised_dates(name: str, ages: np.ndarray) -> None:
    known = ages[np.isfinite(ages)]
    for what, (low, high, spread) in _DISGUISES.items():
        if len(known) and low <= known.min() < known.max() <= min(known.min() + spread, high):
            warn(
                f"{name} was read as ages, but looks like {what}. If so, give dates or ages.",
                DataWarning,
            )


def _origin(columns: Columns, origin: Any, dates: pd.Series) -> Any:
    if isinstance(origin, str) and (found := find_column(columns.cells.columns, origin)):
        zero = _read_dates(columns, found)
        columns.refuse((zero.isna() & dates.notna()).to_numpy(), found, "which is not a date")
        return zero
    if re.match(r"\d{4}-\d\d-\d\d", str(origin)) and (text := _plainly_timed(str(origin))):
        return pd.to_datetime(text, utc=True)
    raise DataError(f"origin={origin!r} is neither a column nor a date written as 2025-03-31.")


def _kind_of_times(columns: Columns, name: str) -> str:
    if pd.api.types.infer_dtype(columns.cells[name]).startswith("timedelta"):
        return "durations"
    return "dates" if holds_dates(columns, name) else "plain numbers"


def read_ages(
    columns: Columns,
    name: str,
    origin: Any,
    time_unit: str | None,
    first_of: Callable[[pd.Series], Any] | None = None,
) -> tuple[np.ndarray, bool]:
    """Read a column of times as ages; also say whether they were dates or durations.

    Dates count from `origin`, a column or a date. Without one, `first_of` supplies it.
    """
    time_unit = DEFAULT_UNIT if time_unit is None else time_unit
    if not isinstance(time_unit, str) or time_unit not in SECONDS:
        raise ValueError(f"time_unit must be one of {list(SECONDS)}, not {time_unit!r}.")
    if (kind := _kind_of_times(columns, name)) == "durations":
        durations = columns.cells[name]
    elif kind == "dates":
        dates = _read_dates(columns, name)
        if origin is None:
            columns.refuse(
                dates.dt.year.between(*_SERIAL_YEARS).to_numpy(),
                name,
                "which is how a spreadsheet shows a number or a duration in a cell for dates or "
                "times of day; format the column as a number or as [h]:mm, or if it is a true "
                "date, pass origin=",
            )
        if origin is not None:
            durations = dates - _origin(columns, origin, dates)
        elif first_of is not None:
            durations = dates - first_of(dates)
        else:
            raise DataError(f"{name} holds dates. Pass origin=, a column or a date, for age 0.")
    else:
        ages = columns.numbers(name)
        if origin is not None and np.isfinite(ages).any():
            raise DataError(f"origin= is for dates, but {name} holds none.")
        _warn_of_disguised_dates(name, ages)
        return ages, False
    return pd.to_timedelta(durations).dt.total_seconds().to_numpy() / SECONDS[time_unit], True


def name_of_ages(name: str, time_unit: str | None, converted: bool) -> str:
    """Add the unit to the name of a column whose dates or durations were `converted`."""
    return f"{name} ({time_unit or DEFAULT_UNIT})" if converted else name


@dataclass(frozen=True)
class Calendar:
    """How one table's times became ages, so that those of another can too.

    If they were dates, `origins` has the date of each unit's age 0 by its label, in seconds from
    1970. Unless that `is_given`, it is the unit's first date in the table.
    """

    kind: str
    time_unit: str | None
    origins: pd.Series | None = None
    is_given: bool = False

    @property
    def seconds(self) -> float:
        """The length of a unit of age."""
        return SECONDS[self.time_unit or DEFAULT_UNIT]

    def seconds_of(self, labels: Iterable[str]) -> np.ndarray:
        """Return the origins of these units, with NaN for one that has none."""
        assert self.origins is not None
        return self.origins.reindex(list(labels)).to_numpy()

    @classmethod
    def of(
        cls, columns: Columns, name: str, origin: Any, time_unit: str | None, units: pd.Series
    ) -> Self:
        """Take the labels of the `units`, by the position of each of their rows."""
        if (kind := _kind_of_times(columns, name)) != "dates":
            return cls(kind, time_unit)
        with collected_warnings():  # The first reading of the column gave them.
            dates = _read_dates(columns, name)
            zeros = dates if origin is None else _origin(columns, origin, dates)
        by_row = pd.Series(zeros, dates.index)[units.index].set_axis(units)
        first = by_row.groupby(level=0).min().dt.tz_localize(None)
        return cls(kind, time_unit, pd.Series(seconds_of(first), first.index), origin is not None)

    def read(self, columns: Columns, name: str, units: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """Return the ages of these `units`, and whether each cell holds a time at all."""
        is_given = ~where(columns.cells[name], is_missing)
        if not is_given.any():
            return np.full(len(units), np.nan), is_given
        if (kind := _kind_of_times(columns, name)) != self.kind:
            columns.refuse(
                is_given, name, f"and so holds {kind}, but that of the readings holds {self.kind}"
            )
        zeros = None
        if self.origins is not None:
            microseconds = np.round(1e6 * self.seconds_of(units))
            zeros = pd.to_datetime(pd.Series(microseconds), unit="us", utc=True)
        ages = read_ages(columns, name, None, self.time_unit, lambda _: zeros)[0]
        return ages, is_given & (ages != np.inf)
