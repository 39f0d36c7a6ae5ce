"""Failure times, with their censoring."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_degradation._display import Displayable
from pymc_degradation._exceptions import DataWarning, warn
from pymc_degradation._lifetime_rows import check_lifetime_rows
from pymc_degradation.data._cells import Columns, read_ages
from pymc_degradation.data._files import Source, load_table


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
    """

    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray
    count: np.ndarray
    covariates: pd.DataFrame
    time_name: str
    _rows: np.ndarray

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
        return pd.concat([pd.DataFrame(own), self.covariates], axis=1)

    def _place(self, i: int) -> str:
        """Name a row in an error."""
        return f"row {self._rows[i]}"

    def _lines(self) -> list[str]:
        return [
            f"Lifetimes: {self.count.sum()} units, of which {self.count[self.failed].sum()} failed"
        ]

    def _table(self) -> pd.DataFrame:
        return self.to_frame()


def read_lifetimes(
    source: Source,
    time: str = "time",
    failed: str | None = None,
    upper: str | None = None,
    entry: str | None = None,
    count: str | None = None,
    *,
    origin: Any = None,
    time_unit: str = "days",
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> Lifetimes:
    """Read a table of failure times. Other columns are kept as covariates.

    Parameters
    ----------
    source : pandas.DataFrame or path
        As in `read_paths`.
    time : str
        The column of ages at failure, or when last seen running. With `upper`, the lower ends.
    failed : str, optional
        A column of 1/0, yes/no, true/false or F/S. Without it or `upper`, every unit failed.
    upper : str, optional
        The column of ages by which each unit had failed; inf or empty for one still running.
    entry : str, optional
        The column of ages at which the units came under observation.
    count : str, optional
        The column of the number of identical units in each row.
    origin : str or date, optional
        Where times are dates: the column or the date of age 0.
    time_unit, decimal, dayfirst, sheet, encoding, separator
        As in `read_paths`.

    Examples
    --------
    >>> table = pd.DataFrame({"hours": [310, 500], "state": ["F", "S"]})
    >>> dg.read_lifetimes(table, time="hours", failed="state").upper
    array([310.,  inf])
    """
    wanted = {"time": time, "failed": failed, "upper": upper, "entry": entry, "count": count}
    named = {keyword: name for keyword, name in wanted.items() if name is not None}
    columns = Columns(load_table(source, named, sheet, encoding, separator), decimal, dayfirst)
    others = [name for name in columns.cells if name not in named.values()]
    numeric = [name for keyword, name in named.items() if keyword != "failed"]
    columns.settle_decimal(numeric, list(filter(columns.is_numeric, others)))

    lower, converted = read_ages(columns, time, origin, time_unit)
    columns.refuse(np.isnan(lower), time, "but every row needs its time")
    flags = None if failed is None else columns.flags(failed)
    if upper is None:
        ends = lower.copy() if flags is None else np.where(flags, lower, np.inf)
    else:
        ends = read_ages(columns, upper, origin, time_unit)[0]
        if flags is not None:
            columns.refuse(flags & ~np.isfinite(ends), upper, f"but {failed} says that it failed")
            columns.refuse(
                ~flags & np.isfinite(ends) & (ends != lower),
                upper,
                f"but {failed} says that it is running",
            )
            ends = np.where(flags, ends, np.inf)
        elif (empty := np.isnan(ends)).any():
            warn(f"{empty.sum()} row(s) with no {upper} were read as still running.", DataWarning)
            ends = np.where(empty, np.inf, ends)
    if failed is None and upper is None:
        _warn_of_unused_flags(others)
    entries = (
        np.zeros_like(lower) if entry is None else read_ages(columns, entry, origin, time_unit)[0]
    )
    counts = np.ones_like(lower) if count is None else columns.numbers(count)
    check_lifetime_rows(lower, ends, entries, counts, columns.row)
    rows = np.array(list(map(str, columns.cells.index)))
    name = f"{time} ({time_unit})" if converted else time
    return Lifetimes(
        lower, ends, entries, counts.astype(int), columns.covariates(others), name, rows
    )


def _warn_of_unused_flags(names: list[str]) -> None:
    for name in names:
        if name.casefold() in ("failed", "status", "event", "censored", "cens"):
            warn(
                f"Every row counts as a failure. To use the column {name!r}, pass failed=.",
                DataWarning,
            )
