"""Turn columns of cells into numbers, dates and flags, and refuse to guess."""

import datetime
import re

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_degradation._exceptions import DataError, DataWarning, warn
from pymc_degradation._lifetime_rows import refuse_rows
from pymc_degradation.data._files import Table, clean, find_column

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "-", "--", "–", "—", "?", "."}
_FLAGS = {
    True: {"1", "1.0", "1,0", "true", "t", "yes", "y", "failed", "fail", "failure"},
    False: {
        "0",
        "0.0",
        "0,0",
        "false",
        "no",
        "n",
        "s",
        "c",
        "suspended",
        "suspension",
        "censored",
        "running",
    },
}
_NUMERIC_DATE = r"^(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d{2})\b"
_DATE = (
    rf"{_NUMERIC_DATE}|^\d{{4}}[/.-]\d{{1,2}}[/.-]\d{{1,2}}|(?=.*\d{{1,2}}\D.*\d\d)(?=.*[a-z]{{3}})"
)


def _number_pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"
    return re.compile(
        rf"[+-]?(?:(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:e[+-]?\d+)?|inf|infinity)"
    )


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_SPELLING: dict[int, str] = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "∞": "inf"}
)
_SPELLING |= {0xFF00 + i: chr(0x20 + i) for i in range(1, 0x5F)}  # full-width forms
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def _spelling(cell: Any) -> str:
    return clean(cell).translate(_SPELLING).casefold()


def is_missing(cell: Any) -> bool:
    return _spelling(cell) in _MISSING if isinstance(cell, str) else bool(pd.isna(cell))


def _number(cell: Any, decimal: str) -> float | None:
    """Return a cell's value: NaN if it is missing, and None if it is no number."""
    if isinstance(cell, str):
        text = _spelling(cell)
        if _PATTERNS[decimal].fullmatch(text):
            return float(text.translate(_TO_PYTHON[decimal]))
    elif pd.api.types.is_number(cell) and not isinstance(cell, bool | np.bool_ | complex):
        return float(cell)
    return np.nan if is_missing(cell) else None


def _each[T](column: pd.Series, function: Callable[[Any], T]) -> np.ndarray:
    """Apply `function` once to each distinct cell."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return np.array([function(cell) for cell in distinct], dtype=object)[codes]


class Columns:
    """The columns of one table. Its text numbers share one decimal mark."""

    def __init__(self, table: Table, decimal: str | None, dayfirst: bool | None) -> None:
        if decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
        self.cells, self.decimal, self.dayfirst = table.cells, decimal, dayfirst
        self._suggests_point = table.suggests_point
        self._parsed: dict[tuple[str, str], np.ndarray] = {}

    def row(self, i: int) -> str:
        return f"row {self.cells.index[i]}"

    def refuse(self, bad: np.ndarray, name: str, problem: str) -> None:
        """Raise a `DataError` that quotes the first bad cell of the column `name`."""
        refuse_rows(
            bad, lambda i: f"{name} is {clean(self.cells[name].iloc[i])!r}, {problem}", self.row
        )

    def _parse(self, name: str, decimal: str) -> np.ndarray:
        if (name, decimal) not in self._parsed:
            self._parsed[name, decimal] = _each(
                self.cells[name], lambda cell: _number(cell, decimal)
            )
        return self._parsed[name, decimal]

    def _fails(self, name: str, decimal: str) -> np.ndarray:
        return np.equal(self._parse(name, decimal), None)  # type: ignore[call-overload]

    def _is_text(self, name: str) -> bool:
        return self.cells[name].dtype.kind not in "iuf"

    def settle_decimal(self, *groups: Sequence[str]) -> None:
        """Take the decimal mark from the first group of columns that shows one."""
        for names in groups:
            text = [name for name in names if self._is_text(name)]
            votes = {
                mark: sum(int((self._fails(n, other) & ~self._fails(n, mark)).sum()) for n in text)
                for mark, other in (".,", ",.")
            }
            if self.decimal is None and any(votes.values()):
                self.decimal = max(votes, key=votes.__getitem__)

    def _ambiguous(self, name: str) -> np.ndarray:
        if self.decimal is not None:
            return np.zeros(len(self.cells), bool)
        point, comma = (self._parse(name, mark).astype(float) for mark in ".,")
        differs = np.abs(np.nan_to_num(point) - np.nan_to_num(comma)) > 0
        if self._suggests_point and not _each(self.cells[name], lambda c: "," in str(c)).any():
            return np.zeros_like(differs)
        return differs

    def is_numeric(self, name: str) -> bool:
        return not self._is_text(name) or not all(self._fails(name, m).any() for m in ".,")

    def numbers(self, name: str) -> np.ndarray:
        """Read a column of numbers, with NaN for the missing ones."""
        if not self._is_text(name):
            return self.cells[name].to_numpy("float64", na_value=np.nan, copy=True)
        mark = self.decimal or "."
        self.refuse(self._fails(name, ".") & self._fails(name, ","), name, "which is not a number")
        self.refuse(self._fails(name, mark), name, f"but the table's decimal mark is {mark!r}")
        self.refuse(
            self._ambiguous(name),
            name,
            "and nothing shows whether that mark separates decimals or thousands; "
            "pass decimal='.' or decimal=','",
        )
        return self._parse(name, mark).astype(float)

    def covariates(self, names: Sequence[str]) -> pd.DataFrame:
        """Keep other columns: as numbers where that is certain, and otherwise as they are."""
        kept = self.cells[list(names)].reset_index(drop=True)
        for name in names:
            if kept[name].dtype.kind != "O":
                continue
            padded = _each(kept[name], lambda cell: re.match(r"0\d", clean(cell)) is not None).any()
            if (
                padded
                or self._fails(name, self.decimal or ".").any()
                or self._ambiguous(name).any()
            ):
                kept[name] = pd.Series(self.labels(name), dtype=object)
            else:
                kept[name] = self.numbers(name)
        return kept

    def labels(self, name: str) -> np.ndarray:
        """Read a column as text, with "" for an empty cell."""
        return _each(self.cells[name], lambda cell: "" if pd.isna(cell) else clean(cell))

    def flags(self, name: str) -> np.ndarray:
        """Read a column that says whether each unit failed."""
        words = _each(self.cells[name], _spelling)
        failed, running = (np.isin(words, list(_FLAGS[value])) for value in (True, False))
        # F is "failed" beside S or C, and "false" beside T.
        letter = words == "f"
        if "t" in words:
            self.refuse(letter & np.isin(words, ["s", "c"]).any(), name, "beside both T and S")
            running |= letter
        else:
            failed |= letter
        self.refuse(~failed & ~running, name, "which is not 1/0, yes/no, true/false or F/S")
        return failed

    def holds_dates(self, name: str) -> bool:
        column = self.cells[name]
        if column.dtype.kind != "O":
            return column.dtype.kind == "M"
        known = _each(column, lambda cell: None if is_missing(cell) else _is_date(cell))
        return bool((known == 1).sum() > (known == 0).sum())

    def dates(self, name: str) -> pd.Series:
        """Read a column of dates, in UTC where it has a time zone."""
        column = self.cells[name].reset_index(drop=True)
        missing = _each(column, is_missing).astype(bool)
        self.refuse(~missing & ~_each(column, _is_date).astype(bool), name, "which is not a date")
        text = pd.Series(_each(column, clean), dtype=object).mask(missing, None)
        parts = text.fillna("").str.extract(_NUMERIC_DATE)
        first, second = parts[0].astype(float), parts[2].astype(float)
        dayfirst = self.dayfirst
        if dayfirst is None and ((first > 12) | (second > 12) | (parts[1] == ".")).any():
            dayfirst = not (second > 12).any()
        if dayfirst is None:
            self.refuse(
                (abs(first - second) > 0).to_numpy(),
                name,
                "and nothing shows whether the day or the month comes first; "
                "pass dayfirst=True or dayfirst=False",
            )
        order = "day" if dayfirst else "month"
        self.refuse(
            ((second if dayfirst else first) > 12).to_numpy(), name, f"but the {order} comes first"
        )
        if dayfirst:
            text = text.str.replace(_NUMERIC_DATE, r"\3/\1/\4", regex=True)
        dates = pd.to_datetime(text, format="mixed", utc=True, errors="coerce")
        self.refuse(dates.isna().to_numpy() & ~missing, name, "which is not a date")
        return dates


def _is_date(cell: Any) -> bool:
    if isinstance(cell, str):
        return re.match(_DATE, _spelling(cell)) is not None
    return isinstance(cell, datetime.date | np.datetime64)


_TIME_UNITS = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86400,
    "weeks": 604800,
    "years": 31557600,
}


def in_time_unit(durations: pd.Series, unit: str) -> np.ndarray:
    """Express durations in `unit`; a year is 365.25 days."""
    if unit not in _TIME_UNITS:
        raise ValueError(f"time_unit must be one of {list(_TIME_UNITS)}, not {unit!r}.")
    return pd.to_timedelta(durations).dt.total_seconds().to_numpy() / _TIME_UNITS[unit]


def read_ages(
    columns: Columns,
    name: str,
    origin: Any,
    time_unit: str,
    first_of: Callable[[pd.Series], Any] | None = None,
) -> tuple[np.ndarray, bool]:
    """Read a column of times as ages; also say whether they were dates or durations.

    Dates count from `origin`, a column or a date. Without one, `first_of` supplies it.
    """
    column = columns.cells[name]
    if pd.api.types.infer_dtype(column).startswith("timedelta"):
        return in_time_unit(column, time_unit), True
    if not columns.holds_dates(name):
        if origin is not None:
            raise DataError(f"origin= is for dates, but {name} holds none.")
        ages = columns.numbers(name)
        known = ages[np.isfinite(ages)]
        if len(known) > 1 and 36_526 <= known.min() < known.max() < min(known.min() + 4000, 55_000):
            warn(
                f"{name} was read as ages, but looks like a spreadsheet's serial numbers of dates. "
                "If it holds dates, format the column as dates.",
                DataWarning,
            )
        return ages, False
    dates = columns.dates(name)
    if origin is None:
        if first_of is None:
            raise DataError(f"{name} holds dates. Pass origin=, a column or a date, for age 0.")
        zero = first_of(dates)
    elif isinstance(origin, str) and (found := find_column(columns.cells.columns, origin)):
        zero = columns.dates(found)
        columns.refuse((zero.isna() & dates.notna()).to_numpy(), found, "which is not a date")
    elif isinstance(origin, str) and not re.match(r"\d{4}-\d\d-\d\d", origin):
        raise DataError(f"origin={origin!r} is neither a column nor a date written as 2025-03-31.")
    else:
        zero = pd.to_datetime(origin, utc=True)
    return in_time_unit(dates - zero, time_unit), True
