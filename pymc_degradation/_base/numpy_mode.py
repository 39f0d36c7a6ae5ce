"""Evaluate a PyTensor graph with NumPy.

For a graph that is run a few times on long arrays, this is as fast as compiled code and saves
the seconds that compiling takes.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.scalar as ps

from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import GraphRewriter, MergeOptimizer
from pytensor.tensor.elemwise import Elemwise

# It returns an array for one output, and a list for several.
type ArrayFunction = Callable[..., Any]


def softplus(x: np.ndarray) -> np.ndarray:
    return np.logaddexp(0.0, x)


def log1mexp(x: np.ndarray | float) -> np.ndarray:
    return np.where(x > -np.log(2), np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def second(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.broadcast_to(y, np.broadcast_shapes(np.shape(x), np.shape(y))).copy()


# PyTensor loops over the elements in Python for scalar Ops that name no array function.
_ARRAY_FUNCTIONS = {
    ps.Softplus: f"{__name__}.softplus",
    ps.Log1mexp: f"{__name__}.log1mexp",
    ps.Second: f"{__name__}.second",
    ps.Identity: "numpy.copy",
    ps.Clip: "numpy.clip",
    ps.Reciprocal: "numpy.reciprocal",
}


def is_vectorised(node: Apply) -> bool:
    """Say whether NumPy evaluates an elementwise node without a Python loop."""
    op = node.op.scalar_op
    return bool(node.op.nfunc_spec or type(op) in _ARRAY_FUNCTIONS or isinstance(op, ps.Cast))


class _UseArrayFunctions(GraphRewriter):
    def apply(self, fgraph: FunctionGraph) -> None:
        MergeOptimizer().rewrite(fgraph)
        for node in fgraph.toposort():
            if isinstance(node.op, Elemwise) and type(node.op.scalar_op) in _ARRAY_FUNCTIONS:
                spec = (_ARRAY_FUNCTIONS[type(node.op.scalar_op)], len(node.inputs), 1)
                node.op = Elemwise(node.op.scalar_op, nfunc_spec=spec)


_MODE = Mode(linker="py", optimizer=_UseArrayFunctions())


def numpy_function(
    inputs: Sequence[Variable], outputs: Variable | Sequence[Variable]
) -> ArrayFunction:
    """Return a function that evaluates the graph as it is written, with no rewrites."""
    return pytensor.function(list(inputs), outputs, mode=_MODE, on_unused_input="ignore")
