"""Conversion to tensors, also from named dimensions.

`pymc.dims` itself is not imported, since it registers rewrites.
"""

import datetime

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt

from pytensor.compile import optdb
from pytensor.graph.basic import Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorLike
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.variable import TensorVariable
from pytensor.xtensor import as_xtensor
from pytensor.xtensor.basic import TensorFromXTensor, XTensorFromTensor
from pytensor.xtensor.shape import Transpose
from pytensor.xtensor.type import XTensorVariable

type Tensor = TensorVariable
# A generator, and a size or its absence, in a graph.
type Rng = Variable
type Size = Variable | tuple[Variable, ...]
# What a formula may take while a model is built, and when it is evaluated on draws.
type Numeric = Tensor | np.ndarray | float
type Array = Tensor | np.ndarray
type Floats = np.ndarray | float

_TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)
# These only reorder axes, or give them names.
REARRANGING = (DimShuffle, Transpose, TensorFromXTensor, XTensorFromTensor)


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


def has_dims(x: object) -> bool:
    return isinstance(x, XTensorVariable)


def dims_of(x: object) -> tuple[str, ...]:
    return x.type.dims if isinstance(x, XTensorVariable) else ()


def as_plain[T](x: T) -> T:
    """Drop the names of a variable's dimensions, if it has any."""
    return x.values if isinstance(x, XTensorVariable) else x


def with_dims_of(x: Tensor, plain: Tensor) -> Tensor:
    """Give a `plain` tensor the names of the dimensions of `x`, if that has any."""
    return as_xtensor(plain, x.type.dims) if has_dims(x) else plain


def placeholder(x: Tensor) -> tuple[Tensor, Tensor]:
    """Return a plain input, and that input with the type of `x`."""
    plain = as_plain(x).type()
    return plain, with_dims_of(x, plain)


def lowered(graphs: Sequence[Tensor], inline: bool = True) -> list[Tensor]:
    """Rewrite graphs in plain tensors. Only their inputs stay the same objects.

    `inline` opens the Ops that hold such graphs. The result is not for drawing from: PyMC would
    not advance its random generators.
    """
    outputs = [as_plain(x) for x in graphs]
    if not any(map(has_dims, ancestors(outputs))):
        return outputs
    graph = FunctionGraph(outputs=outputs, copy_inputs=False)
    tags = ["+lower_xtensor", "+inline_ofg_expansion_xtensor"] if inline else ["+lower_xtensor"]
    optdb.query(*tags).rewrite(graph)
    return list(graph.outputs)
