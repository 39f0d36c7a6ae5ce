"""The data of `observe_lifetimes` as tensors, with checks that hold after `pm.set_data`."""

from collections.abc import Hashable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from numpy.typing import ArrayLike
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorLike

from pymc_degradation._base.exceptions import DataError
from pymc_degradation._base.lifetime_rows import check_lifetime_rows, count_problems, refuse_rows
from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import Tensor, as_float, as_plain, lowered, refuse_lossy
from pymc_degradation.distributions._machinery.anatomy import depends_on_random

# A variable with an entry for each unit takes memory for each, in every draw.
MOST_ENTRIES = 10_000_000


class Columns(NamedTuple):
    """The first four have a value for each row, and the rest one for each entry of the variable.

    `mode` is the position of a failure's mode, or -1. An entry belongs to its `row`, where `repeat`
    numbers the entries, and stands for `weight` units. `checked_row` is `row`, once its length has
    been checked against that of the law.
    """

    lower: Tensor
    upper: Tensor
    entry: Tensor
    mode: Tensor
    row: Tensor
    checked_row: Tensor
    repeat: Tensor
    weight: Tensor


class Records(NamedTuple):
    columns: Columns
    observed: np.ndarray | Tensor
    enters_late: bool


def raising(x: Tensor, problems: Sequence[tuple[Tensor, str]]) -> Tensor:
    """Return `x`, whose evaluation raises at the first of the problems that a row has."""
    for bad, text in problems:
        fault = text.format(lower="...", upper="...", entry="...", count="...")
        x = CheckAndRaise(DataError, f"In a row of the lifetimes, {fault}.")(x, ~bad.any())
    return x


def _column(name: str, x: TensorLike) -> np.ndarray | Tensor:
    """Return an array, or a tensor that may change, in the precision in which it came."""
    x = as_plain(x)
    if not isinstance(x, pt.Variable):
        refuse_lossy(x)
        x = np.asarray(x)
        if x.dtype.kind == "b" and name != "count":
            raise TypeError(f"{name} must be times, and not flags; a survivor's upper end is inf.")
        return x if x.dtype.kind == "f" else x.astype("float64")
    if depends_on_random(x):
        raise TypeError(f"{name} must be data, and depend on no random variable.")
    return x.data if isinstance(x, Constant) else x


def _in_order_of(first: pd.Series | None, x: TensorLike) -> TensorLike:
    """Follow the labels of a Series that has those of `first` in another order."""
    if isinstance(first, pd.Series) and isinstance(x, pd.Series):
        same_labels = len(first) == len(x) and first.index.isin(x.index).all()
        if same_labels and first.index.is_unique:
            return x.loc[first.index]
    return x


def _in_one_precision(times: list[np.ndarray | Tensor]) -> list[Tensor]:
    """Round to the coarsest float among the times, so that times typed alike are equal."""
    floats = [np.dtype(x.dtype) for x in times if np.dtype(x.dtype).kind == "f"]
    coarsest = min(floats, key=lambda dtype: dtype.itemsize, default=np.dtype("float64"))
    return [as_float(x.astype(coarsest.name)) for x in times]


def _units_of[T: (np.ndarray, Tensor)](xp: ModuleType, counts: T) -> tuple[T, T]:
    row = xp.repeat(xp.arange(counts.shape[0]), counts)
    return row, xp.arange(row.shape[0]) - (xp.cumsum(counts) - counts)[row]


def _broadcast(given: Sequence[Tensor]) -> list[Any]:
    """Give tensors of lower, upper, entry and count one length, and check the last."""
    *times, counts = pt.broadcast_arrays(*map(pt.atleast_1d, given))
    return [*times, raising(counts, count_problems(counts))]


def mode_codes(mode: ArrayLike | None, modes: Sequence[Hashable], failed: np.ndarray) -> np.ndarray:
    """Return each failure's position among `modes`. It is -1 if unknown, and for a survivor."""
    labels = np.asarray(mode, object)
    if labels.shape != failed.shape:
        raise ValueError(f"mode must hold a label for each of the {len(failed)} rows.")
    known = failed & ~pd.isna(labels)
    known[known] = labels[known] != ""
    codes = np.where(known, pd.Index(modes, object).get_indexer(pd.Index(labels, object)), -1)
    refuse_rows(
        known & (codes < 0),
        lambda i: f"the mode {labels[i]!r} is none of {list(modes)}; an unknown one is None",
        "row {}".format,
    )
    return codes


def read_records(
    lower: TensorLike,
    upper: TensorLike,
    entry: TensorLike,
    count: TensorLike,
    mode: ArrayLike | None,
    modes: Sequence[Hashable],
    by_row: bool,
    signed: bool,
) -> Records:
    """Check the data as they are now, and return them with one length. `signed` ones may be < 0."""
    lower, upper, entry, count, mode = (
        x.to_series() if isinstance(x, xr.DataArray) and x.ndim == 1 and x.indexes else x
        for x in (lower, upper, entry, count, mode)
    )
    first = next((x for x in (lower, upper, entry) if isinstance(x, pd.Series)), None)
    upper, entry, count, mode = (_in_order_of(first, x) for x in (upper, entry, count, mode))
    named = {"lower": lower, "upper": upper, "entry": 0.0 if entry is None else entry}
    times = _in_one_precision([_column(name, x) for name, x in named.items()])
    given = [*times, as_float(_column("count", 1 if count is None else count))]
    constant = all(isinstance(x, Constant) for x in given)
    values = [x.data for x in given] if constant else numpy_function([], lowered(given))()
    try:
        now = np.broadcast_arrays(*map(np.atleast_1d, values))
    except ValueError as error:
        raise ValueError(f"lower, upper, entry and count must have one length: {error}") from None
    if now[0].ndim != 1:
        raise ValueError("The lifetimes must have at most one axis.")
    check_lifetime_rows(now[0], now[1], now[2], now[3], signed=signed)
    if not by_row and now[3].sum() > MOST_ENTRIES:
        raise DataError(
            f"The counts add up to {now[3].sum():g} units, and a variable can have an entry for "
            f"{MOST_ENTRIES:,}. Pass pointwise='row'."
        )

    if constant:
        xp, (low, high, late, counts) = np, now
        observed: np.ndarray | Tensor = low
    else:
        xp, (low, high, late, counts) = pt, _broadcast(given)
        observed = times[0] if times[0].type == as_float(low).type else low
    if by_row or count is None:
        row = xp.arange(low.shape[0])
        repeat, weight = xp.zeros_like(row), counts
    else:
        row, repeat = _units_of(xp, counts.astype("int64"))
        weight, observed = xp.ones_like(row), low[row]
    codes = xp.full_like(low, -1) if mode is None else mode_codes(mode, modes, now[1] < np.inf)
    row, repeat = pt.as_tensor(row), pt.as_tensor(repeat)
    by_rows = as_float(low), as_float(high), as_float(late), as_float(codes)
    columns = Columns(*by_rows, row, row, repeat, as_float(weight))
    return Records(columns, observed, bool(now[2].any()) if constant else entry is not None)
