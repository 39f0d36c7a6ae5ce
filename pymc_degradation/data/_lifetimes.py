"""Failure times, with their censoring."""

import itertools
import re

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymc_degradation._base.display import Displayable
from pymc_degradation._base.exceptions import DataWarning, warn
from pymc_degradation._base.lifetime_rows import check_lifetime_rows
from pymc_degradation.data._cells import Columns, is_missing, where
from pymc_degradation.data._covariates import Notation, read_covariates
from pymc_degradation.data._dates import Calendar, name_of_ages, read_ages
from pymc_degradation.data._files import Source, load_table
from pymc_degradation.data._flags import SURVIVOR_WORDS, read_failed, warn_of_unused_flags
from pymc_degradation.data._missing_codes import warn_of_missing_codes
from pymc_degradation.data._names import DITTO_MARKS, warn_of_similar_names
from pymc_degradation.data._schedule import Schedules, ScheduleSource, Spelling, read_schedules
from pymc_degradation.data._summaries import refuse_summary_rows, warn_of_unlabelled_summary
from pymc_degradation.data._table import name_key
from pymc_degradation.data._time_axis import (
    DEFAULT_UNIT,
    UNITS_BY_WORD,
    TimeAxis,
    require_one_time_axis,
)

_UNKNOWN_MODES = ("?", "unknown", "unk", "undetermined", "notknown")
_NO_MODES = tuple(map(name_key, SURVIVOR_WORDS))
_ENDS = ("bound", "end", "limit", "interval", "seen", "inspection", "at")


@dataclass(frozen=True, eq=False, repr=False)
class Lifetimes(Displayable):
    """Validated lifetimes, in the order of their rows. `read_lifetimes` makes them.

    Attributes
    ----------
    lower, upper, entry, count : numpy.ndarray
        Each row's values, as `observe_lifetimes` takes them.
    covariates : pandas.DataFrame
        The other columns.
    time_name : str
        The name of the column of times.
    mode : numpy.ndarray or None
        Each failure's mode as text. It is empty where that is unknown, and for a survivor.
    """

    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray
    count: np.ndarray
    covariates: pd.DataFrame
    time_name: str
    _rows: np.ndarray
    mode: np.ndarray | None = None
    # What to call an age, if `time_name` is that of a lower end.
    _age_name: str | None = None
    _schedules: Schedules | None = None
    _notation: Notation = field(default_factory=Notation)
    # As the reader was given it.
    _time_unit: str | None = None
    # If the times were dates, that of each row's age 0, in seconds from 1970.
    _origins: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def failed(self) -> np.ndarray:
        """Whether each row's units are known to have failed."""
        return self.upper < np.inf

    def to_frame(self) -> pd.DataFrame:
        """Return the rows as a table."""
        own = {
            self.time_name: self.lower,
            "upper": self.upper,
            "entry": self.entry,
            "count": self.count,
        }
        if self.mode is not None:
            own["mode"] = self.mode
        return pd.concat([pd.DataFrame(own), self.covariates], axis=1)

    def _place(self, i: int) -> str:
        """Name a row in an error."""
        return f"row {self._rows[i]}"

    def _lines(self) -> list[str]:
        total, failed = self.count.sum(), self.count[self.failed].sum()
        line = f"Lifetimes: {total} units, of which {failed} failed"
        if self._schedules is not None:
            line += f", under {len(set(self._schedules.followed))} schedule(s)"
        return [line]

    def _table(self) -> pd.DataFrame:
        return self.to_frame()


def _ages_on_one_clock(
    columns: Columns,
    time: str,
    upper: str | None,
    entry: str | None,
    origin: Any,
    time_unit: str | None,
) -> tuple[dict[str, np.ndarray], set[str]]:
    """Read the columns of ages, and say which of them held dates or durations."""
    ages, converted, clocks = {}, set(), []
    for name in (name for name in (time, upper, entry) if name is not None):
        ages[name], is_converted = read_ages(columns, name, origin, time_unit)
        if is_converted:
            converted.add(name)
        # An age of 0, or without end, is the same in every unit.
        if (np.isfinite(ages[name]) & (ages[name] != 0)).any():
            # As the lower of two ends, "age min" is not in minutes.
            called = name.removesuffix("min") if upper is not None and name == time else name
            clocks.append(TimeAxis(name_of_ages(called, time_unit, is_converted), time_unit))
    for pair in itertools.combinations(clocks, 2):
        require_one_time_axis(*pair)
    return ages, converted


def _origins_of(columns: Columns, name: str | None, origin: Any) -> np.ndarray | None:
    rows = pd.Series(range(len(columns.cells)))
    origins = Calendar.of(columns, str(name), origin, None, rows).origins
    return None if origins is None else origins.to_numpy()


def _lower_ends(columns: Columns, name: str, ends: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Make the open lower ends of units that were found failed 0."""
    empty = np.isnan(ends)
    is_open = empty | (ends == -np.inf)
    columns.refuse(
        is_open & ~np.isfinite(upper),
        name,
        "and the upper end is open too, so the row says nothing; give the age at which the unit "
        "was last seen running or was found failed, or delete the row",
    )
    if empty.any():
        warn(
            f"{empty.sum()} row(s) with no {name} were read as found failed, at some age up to "
            "the upper end. For a failure at a known age, give that age as both ends.",
            DataWarning,
        )
    return np.where(is_open, 0.0, ends)


def _upper_ends(
    columns: Columns, name: str, ends: np.ndarray, lower: np.ndarray, failed: np.ndarray | None
) -> np.ndarray:
    """Make the upper ends of running units infinite, and check them against the flags."""
    if failed is None:
        if (empty := np.isnan(ends)).any():
            warn(f"{empty.sum()} row(s) with no {name} were read as still running.", DataWarning)
        return np.where(empty, np.inf, ends)
    finite = np.isfinite(ends)
    columns.refuse(
        failed & ~finite,
        name,
        "but the row's flag says that it failed; give the age by which it had, or mend the flag",
    )
    columns.refuse(
        ~failed & finite & (ends != lower),
        name,
        "but the row's flag says that it is running; empty that cell, or if the unit had failed "
        "by then, flag it as failed",
    )
    return np.where(failed, ends, np.inf)


def _modes(columns: Columns, name: str, failed: np.ndarray, has_status: bool) -> np.ndarray:
    labels = columns.labels(name)
    unknown = where(columns.cells[name], lambda x: is_missing(x) or name_key(x) in _UNKNOWN_MODES)
    no_failure = where(columns.cells[name], lambda x: name_key(x) in _NO_MODES)
    if not has_status:
        columns.refuse(
            unknown | no_failure,
            name,
            "which may be a survivor or a failure of unknown mode; say which with failed=",
        )
    columns.refuse(failed & no_failure, name, "but the row counts as a failure")
    columns.refuse(failed & np.isin(labels, DITTO_MARKS), name, "a ditto mark; write the mode")
    modes = np.where(failed & ~unknown, labels, "")
    named = set(modes) - {""}
    columns.refuse(
        ~failed & np.isin(labels, list(named)), name, "but the row counts as still running"
    )
    warn_of_similar_names(sorted(named), "modes", name)
    return modes


def _age_name(lower: str, upper: str) -> str:
    """Return what the names of the two ends share, or else a unit that either of them gives."""
    first, second = (re.findall(r"[^\W_]+", str(name)) for name in (lower, upper))
    shared = [x for x in first if x.casefold() in map(str.casefold, second)]
    units = [x for x in first + second if x.casefold().endswith(tuple(UNITS_BY_WORD.values()))]
    return " ".join(x for x in shared if x.casefold() not in _ENDS) or next(iter(units), "age")


def _warn_of_unused_columns(covariates: pd.DataFrame, assumed: dict[str, np.ndarray]) -> None:
    """Warn of a column that has a keyword's name, and other values than those assumed for it."""
    for name in covariates:
        keyword = name_key(name)
        if keyword in assumed and not np.array_equal(covariates[name], assumed[keyword]):
            warn(f"The column {name!r} was not used; to use it, pass {keyword}=.", DataWarning)


def read_lifetimes(
    source: Source,
    time: str = "time",
    failed: str | None = None,
    upper: str | None = None,
    entry: str | None = None,
    count: str | None = None,
    *,
    censored: str | None = None,
    mode: str | None = None,
    schedule: ScheduleSource | None = None,
    origin: Any = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> Lifetimes:
    """Read a table of failure times. Other columns are kept as covariates.

    Parameters
    ----------
    source : pandas.DataFrame, path or open file
        As in `read_paths`.
    time : str
        The column of ages at failure, or when last seen running. With `upper`, the lower ends:
        0, empty or ``*`` for a unit that was found failed.
    failed : str, optional
        A column of 1/0, yes/no, true/false or F/S. By default every unit failed.
    upper : str, optional
        The column of ages by which each unit had failed; inf, empty or ``*`` for one still running.
    entry : str, optional
        The column of ages at which the units came under observation.
    count : str, optional
        The column of the number of identical units in each row.
    censored : str, optional
        In place of `failed`: a column in which 1, yes or true marks a unit that is still running.
    mode : str, optional
        The column of each failure's mode, for `CompetingModes`; empty, ``?`` or ``unknown`` if that
        is not known.
    schedule : pandas.DataFrame, mapping, path or open file, optional
        Stress that changes: a row for each step, with the age of its `start` and its stresses. The
        last step goes on for ever, unless a column `end` says otherwise. A column that both tables
        have says which schedule each row followed.
    origin : str or date, optional
        Where times are dates: the column or the date of age 0. Lives then answer in dates too.
    time_unit, decimal, dayfirst, sheet, encoding, separator
        As in `read_paths`.

    Examples
    --------
    >>> table = pd.DataFrame({"hours": [310, 500], "state": ["F", "S"]})
    >>> dg.read_lifetimes(table, time="hours", failed="state").upper
    array([310.,  inf])
    """
    if failed is not None and censored is not None:
        raise ValueError("Pass failed= or censored=, and not both.")
    numeric = {"time": time, "upper": upper, "entry": entry, "count": count}
    wanted = numeric | {"failed": failed, "censored": censored, "mode": mode}
    named = {keyword: name for keyword, name in wanted.items() if name is not None}
    columns = Columns(load_table(source, named, sheet, encoding, separator), decimal, dayfirst)
    others = [name for name in columns.cells if name not in named.values()]
    columns.settle_decimal(
        [name for name in numeric.values() if name is not None],
        list(filter(columns.is_numeric, others)),
    )
    refuse_summary_rows(columns, others if mode is None else [mode, *others], time)

    ages, dated = _ages_on_one_clock(columns, time, upper, entry, origin, time_unit)
    lower, converted = ages[time], time in dated or upper in dated
    if upper is None:
        columns.refuse(
            np.isnan(lower),
            time,
            "but every row needs its time; if the unit was found failed, name the column of that "
            "age with upper=",
        )
    flag = censored if failed is None else failed
    flags = None if flag is None else read_failed(columns, flag, yes_is_failure=censored is None)
    if upper is not None:
        lower = _lower_ends(columns, time, lower, ages[upper])
        ends = _upper_ends(columns, upper, ages[upper], lower, flags)
    elif flags is not None:
        ends = np.where(flags, lower, np.inf)
    else:
        ends = lower.copy()
    warn_of_unused_flags(columns, others, of_paths=False, named=named)
    entries = np.zeros_like(lower)
    if entry is not None:
        entries = ages[entry]
        columns.refuse(np.isnan(entries), entry, "but a unit watched from new needs an entry of 0")
    counts = np.ones_like(lower) if count is None else columns.numbers(count)
    check_lifetime_rows(lower, ends, entries, counts, columns.row)
    warn_of_unlabelled_summary(columns, time, lower)
    for name, values in ages.items():
        warn_of_missing_codes(name, values, columns.row)
    covariates, notation = read_covariates(columns, others)
    assumed = {"upper": ends, "entry": entries, "count": counts}
    _warn_of_unused_columns(covariates, {k: x for k, x in assumed.items() if k not in named})
    has_status = flag is not None or upper is not None
    schedules = None
    if schedule is not None:
        spelling = Spelling(
            (time_unit or DEFAULT_UNIT) if converted else None, origin, decimal, dayfirst
        )
        last_ages = np.where(ends < np.inf, ends, lower)
        schedules = read_schedules(schedule, spelling, covariates, notation, last_ages, columns.row)
    return Lifetimes(
        lower,
        ends,
        entries,
        counts.astype(int),
        covariates,
        name_of_ages(time, time_unit, converted),
        columns.row_labels,
        None if mode is None else _modes(columns, mode, ends < np.inf, has_status),
        None if upper is None else name_of_ages(_age_name(time, upper), time_unit, converted),
        schedules,
        notation,
        time_unit,
        _origins_of(columns, time if time in dated else upper, origin) if converted else None,
    )
