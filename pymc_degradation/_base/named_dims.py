"""Variables with named dimensions, without importing `pymc.dims`, which registers rewrites."""

from collections.abc import Sequence

from pytensor.compile import optdb
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import DimShuffle
from pytensor.xtensor import as_xtensor
from pytensor.xtensor.basic import TensorFromXTensor, XTensorFromTensor
from pytensor.xtensor.shape import Transpose
from pytensor.xtensor.type import XTensorVariable

from pymc_degradation._base.tensors import Tensor

# These only reorder axes, or give them names.
REARRANGING = (DimShuffle, Transpose, TensorFromXTensor, XTensorFromTensor)


def has_dims(x: object) -> bool:
    return isinstance(x, XTensorVariable)


def dims_of(x: object) -> tuple[str, ...]:
    return x.type.dims if isinstance(x, XTensorVariable) else ()


def as_plain[T](x: T) -> T:
    """Drop the names of a variable's dimensions, if it has any."""
    return x.values if isinstance(x, XTensorVariable) else x


def placeholder(x: Tensor) -> tuple[Tensor, Tensor]:
    """Return a plain input, and that input with the type of `x`."""
    plain = as_plain(x).type()
    if not has_dims(x):
        return plain, plain
    return plain, as_xtensor(plain, x.type.dims)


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
