"""Turn what a user passes into what the code takes, or refuse it by name."""

import datetime
import numbers
import os
import re
import reprlib

from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

# Part of the JSON document in a saved fit.
type Record = dict[str, Any]
type RandomSeed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None

SECONDS = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86400,
    "weeks": 604800,
    "years": 31557600,
}
LARGEST = float(np.finfo(float).max)

_DURATIONS = (datetime.timedelta, np.timedelta64)
_SHORT_FLOATS = (np.float16, np.float32)
_DATES = (datetime.date, np.datetime64, pd.Period)
# NumPy would turn each of these into a float that means something else.
_NOT_NUMBERS = (*_DURATIONS, *_DATES, bool, np.bool_, complex, np.complexfloating, bytes)


class ArgumentError(TypeError, ValueError):
    """An argument is of the wrong kind, or out of range."""


def refuse(name: str, wanted: str, value: object) -> NoReturn:
    raise ArgumentError(f"{name} must be {wanted}, and not {reprlib.repr(value)}.")


def _cells(name: str, wanted: str, value: object) -> np.ndarray:
    """Return an array of the values as they were given, so that none is converted unseen."""
    if np.ma.is_masked(value):
        refuse(name, wanted, "a masked value")
    try:
        return np.asarray(value, object if isinstance(value, list | tuple) else None)
    except (TypeError, ValueError):
        refuse(name, wanted, value)


def _holds(cells: np.ndarray, kinds: tuple[type, ...]) -> bool:
    some = cells.flat if cells.dtype.kind == "O" else cells.flat[:1]
    return any(isinstance(np.asarray(x)[()], kinds) for x in some)


def cell_as_written(cell: object) -> object:
    return float(str(cell)) if isinstance(cell, _SHORT_FLOATS) else cell


def as_written(values: np.ndarray) -> np.ndarray:
    """Return floats of 64 bits. One with fewer becomes the shortest decimal that it stands for."""
    if values.dtype.kind == "O":
        return np.array(list(map(cell_as_written, values.flat)), "float64").reshape(values.shape)
    if not issubclass(values.dtype.type, _SHORT_FLOATS):
        return values.astype("float64")
    distinct, places = np.unique(values, return_inverse=True)
    return distinct.astype(str).astype("float64")[places].reshape(values.shape)


def _floats(name: str, wanted: str, value: object) -> np.ndarray:
    cells = _cells(name, wanted, value)
    try:
        if not _holds(cells, (*_NOT_NUMBERS, type(None))):
            return as_written(cells)
    except (TypeError, ValueError, OverflowError):
        pass
    refuse(name, wanted, value)


def number(name: str, value: object, wanted: str = "one finite number") -> float:
    array = _floats(name, wanted, value)
    if array.ndim or not np.isfinite(array):
        refuse(name, wanted, value)
    return float(array)


def positive(name: str, value: object, wanted: str = "positive and finite") -> float:
    if not (result := number(name, value, wanted)) > 0:
        refuse(name, wanted, value)
    return result


def share(name: str, value: object) -> float:
    wanted = "one number strictly between 0 and 1"
    if not 0 < (result := number(name, value, wanted)) < 1:
        refuse(name, wanted, value)
    return result


def whole_number(name: str, value: object, least: int) -> int:
    wanted = f"a whole number, at least {least}"
    if (result := number(name, value, wanted)) < least or result % 1:
        refuse(name, wanted, value)
    return int(result)


def number_list(
    name: str, value: object, least: float = -LARGEST, largest: float = LARGEST
) -> np.ndarray:
    """Return a number, or a flat list of them, as an array."""
    wanted = "a number or a flat list of numbers"
    array = _floats(name, wanted, value)
    if array.ndim > 1 or array.size == 0:
        refuse(name, wanted, value)
    if (bad := ~((array >= least) & (array <= largest))).any():
        limits = "be finite" if least == -LARGEST else f"lie from {least:g} to {largest:g}"
        raise ArgumentError(f"{name} must {limits}; {array[bad].flat[0]:g} does not.")
    return array


def times(name: str, value: object, time_name: str, largest: float = LARGEST) -> np.ndarray:
    """Return ages or waits as `number_list` does, in the unit of the column `time_name`.

    The readers end that name with the unit where they know it, as in "date (days)".
    """
    cells = _cells(name, "a number or a flat list of numbers", value)
    if cells.ndim < 2 and not any(np.ndim(x) for x in cells.flat[:10]):
        if _holds(cells, _DATES):
            refuse(name, f"in {time_name}, since dates do not say how old a unit is", value)
        if _holds(cells, _DURATIONS):
            value = _converted(name, cells, time_name)
    return number_list(name, value, 0, largest)


def unit_of_time(time_name: str) -> str | None:
    """Return the unit in which the name of a column of times ends, if it came from dates."""
    found = re.search(rf"\(({'|'.join(SECONDS)})\)$", str(time_name))
    return None if found is None else found[1]


def duration_label(time_name: str) -> str:
    """Return the words that follow a length of time: "days" if the table had dates."""
    return unit_of_time(time_name) or time_name


def age_label(time_name: str) -> str:
    """Return the label of an axis of ages, which a column of dates cannot lend its name to."""
    unit = unit_of_time(time_name)
    return time_name if unit is None else f"age ({unit})"


def _converted(name: str, durations: np.ndarray, time_name: str) -> np.ndarray:
    unit = unit_of_time(time_name)
    if unit is None:
        raise ArgumentError(
            f"{name} is a duration, but the table gave {time_name} as plain numbers, whose unit is "
            "not known. Give numbers in that unit."
        )
    cells = [np.asarray(x)[()] for x in durations.flat]
    for cell in cells:
        # A month or a year has no fixed length, and a bare count has none at all.
        vague = isinstance(cell, np.timedelta64) and np.datetime_data(cell.dtype)[0] in (
            ("Y", "M", "generic")
        )
        if vague or not isinstance(cell, _DURATIONS):
            refuse(name, "all numbers, or all durations in weeks or a shorter unit", cell)
    seconds = [pd.Timedelta(cell).total_seconds() for cell in cells]
    return np.reshape(seconds, durations.shape) / SECONDS[unit]


def one_time(name: str, value: object, time_name: str) -> float:
    return number(name, times(name, value, time_name)[()])


def in_order_of[T](name: str, value: T, units: pd.Index) -> T | pd.Series:
    """Put values that are labelled by unit in the order of `units`. Others stay as they are."""
    if isinstance(value, xr.DataArray) and value.ndim == 1:
        along = [key for key, labels in value.coords.items() if labels.ndim]
        keys = [key for key in (units.name, "unit", value.dims[0], *along) if key in along]
        if keys:
            value = pd.Series(value.to_numpy(), value[keys[0]].to_numpy())
    elif isinstance(value, Mapping):
        value = pd.Series(list(value.values()), list(value), object)
    if not isinstance(value, pd.Series):
        return value
    if value.index.has_duplicates:
        twice = value.index[value.index.duplicated()].tolist()[0]
        raise ArgumentError(f"{name} has several values for the unit {twice!r}.")
    if len(missing := units[~units.isin(value.index)]):
        raise ArgumentError(
            f"{name} is labelled {reprlib.repr(value.index.tolist())}, and has no value for the "
            f"unit(s) {reprlib.repr(missing.tolist())}."
        )
    return value.loc[units]


def flag(name: str, value: object) -> bool:
    plain = isinstance(value, numbers.Integral | np.bool_) and not isinstance(value, _DURATIONS)
    if not (value is None or (plain and value in (0, 1))):
        refuse(name, "True or False", value)
    return bool(value)


def choice[T](name: str, value: T, allowed: Collection[object]) -> T:
    if not (isinstance(value, str | int | np.bool_ | None) and value in allowed):
        raise ArgumentError(f"{name} takes {list(allowed)}, and not {reprlib.repr(value)}.")
    return value


def column(name: str, value: object) -> None:
    """Refuse what cannot be the label of a column."""
    if not isinstance(value, str | numbers.Real | tuple):
        refuse(name, "the name of a column", value)


def names(name: str, value: object) -> list[str]:
    """Return one name or several as a list."""
    try:
        listed = [value] if isinstance(value, str) else list(value)  # type: ignore[call-overload]
    except TypeError:
        refuse(name, "a name or a list of names", value)
    if not all(isinstance(x, str) for x in listed):
        refuse(name, "a name or a list of names", value)
    return listed


def mapping(name: str, value: object) -> dict[Any, Any]:
    """Return a mapping, a row of a table or a list of pairs as a dictionary; None is empty."""
    if value is None:
        return {}
    try:
        if isinstance(value, Iterable) and not isinstance(value, str):
            return dict(value)
    except (TypeError, ValueError):
        pass
    refuse(name, "a mapping from names to values", value)


def generator(random_seed: RandomSeed) -> np.random.Generator:
    try:
        if not isinstance(random_seed, _DURATIONS):
            return np.random.default_rng(random_seed)
    except (TypeError, ValueError):
        pass
    refuse("random_seed", "a whole number that is not negative, a Generator or None", random_seed)


def file_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        refuse(name, "the path of a file", value)
    return Path(value).expanduser()


def is_schedule(value: object) -> bool:
    """Tell a table of steps from one set of conditions."""
    if isinstance(value, Mapping):
        return np.ndim(np.asarray(value.get("start"), object)) > 0
    return isinstance(value, pd.DataFrame)
