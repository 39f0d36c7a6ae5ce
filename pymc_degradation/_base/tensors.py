"""Conversion to tensors."""

import datetime

import numpy as np
import pytensor.tensor as pt

from pytensor.graph.basic import Variable
from pytensor.tensor import TensorLike
from pytensor.tensor.variable import TensorVariable

type Tensor = TensorVariable
# A generator, and a size or its absence, in a graph.
type Rng = Variable
type Size = Variable | tuple[Variable, ...]
# What a formula may take while a model is built, and when it is evaluated on draws.
type Numeric = Tensor | np.ndarray | float
type Array = Tensor | np.ndarray
type Floats = np.ndarray | float

_TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


def refuse_dates(x: object) -> None:
    """Refuse dates and durations, which NumPy would turn into counts of microseconds."""
    if isinstance(x, pt.Variable):
        return
    try:
        cells = np.asarray(x)
    except (TypeError, ValueError):  # a list that holds tensors
        return
    some = cells.flat if cells.dtype.kind == "O" else cells.flat[:1]
    if any(isinstance(cell, _TIMES) for cell in some):
        raise TypeError(
            "Dates and durations have no unit here. Give numbers, such as "
            "`durations / np.timedelta64(1, 'h')`."
        )


def refuse_lossy(x: object) -> None:
    """Refuse what would change its meaning as an array of floats."""
    refuse_dates(x)
    if np.ma.is_masked(x):
        raise TypeError("A masked array would lose its mask. Drop or fill the masked entries.")


def as_float(x: TensorLike) -> Tensor:
    """Convert to a float64 tensor. A number or an array stays a constant."""
    if not isinstance(x, pt.Variable):
        refuse_lossy(x)
        try:
            return pt.constant(np.array(x, dtype="float64"), dtype="float64")
        except (TypeError, ValueError):  # a list that holds tensors
            pass
    return pt.as_tensor(x).astype("float64")
