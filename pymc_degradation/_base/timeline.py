"""Dates, and the ages that units have at them. A date without a zone counts as UTC."""

import datetime
import re

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import DataWarning, warn

_EPOCH = pd.Timestamp(0, unit="s").as_unit("s")
_LAST_SECOND = (pd.Timestamp("9999-12-31").as_unit("s") - _EPOCH).total_seconds()
_DIGITS_OF_DATE = re.compile(r"20\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d\S*)?")


def _is_date(cell: object) -> bool:
    if isinstance(cell, str):
        return _ISO_DATE.fullmatch(cell) is not None
    return isinstance(cell, datetime.date | np.datetime64)


def as_dates(name: str, value: object) -> np.ndarray | None:
    """Return a date, or a flat list of them, as an array in UTC. Return None for a number."""
    is_listed = isinstance(value, list | tuple | pd.Index | pd.Series)
    try:
        cells = np.asarray(value, object if is_listed else None)
    except (TypeError, ValueError):
        return None
    if cells.ndim > 1 or not cells.size or not all(map(_is_date, cells.flat)):
        if any(isinstance(x, str) for x in cells.flat):
            arguments.refuse(name, "a number, or a date written as 2026-03-31", value)
        if cells.size == 1 and _DIGITS_OF_DATE.fullmatch(str(cells.flat[0])):
            warn(
                f"{name} was read as a time. If it is a date, write it as 2026-03-31.", DataWarning
            )
        return None
    dates = pd.to_datetime(
        pd.Index(list(cells.flat), object), utc=True, format="ISO8601", errors="coerce"
    )
    if dates.hasnans:
        arguments.refuse(name, "dates that exist, written as 2026-03-31", value)
    return dates.tz_localize(None).as_unit("us").to_numpy().reshape(cells.shape)


def seconds_of(dates: np.ndarray | pd.Series) -> np.ndarray:
    """Return the seconds from the start of 1970 to each date."""
    return (np.asarray(dates, "datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def written(date: np.datetime64) -> str:
    return str(pd.Timestamp(date).floor("min")).removesuffix(":00").removesuffix(" 00:00")


class Timeline(NamedTuple):
    """Each unit's date at the age 0, in seconds from 1970, and the `seconds` in a unit of age."""

    origins: np.ndarray
    seconds: float

    def of_units(self, units: np.ndarray) -> Self:
        return self._replace(origins=self.origins[units])

    def ages_at(self, dates: np.ndarray) -> np.ndarray:
        """Take one date, or one for each unit on the last axis."""
        return (seconds_of(dates) - self.origins) / self.seconds

    def dates_at(self, ages: np.ndarray) -> np.ndarray:
        """Return each unit's date at its age, to the second, or NaT after the year 9999."""
        seconds = np.round(self.origins + ages * self.seconds)
        return np.where(seconds <= _LAST_SECOND, seconds, np.nan).astype("datetime64[s]")
