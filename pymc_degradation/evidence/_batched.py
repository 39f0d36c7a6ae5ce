"""Evaluate a graph at many points at once."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt

from pytensor.graph.basic import Variable
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import Elemwise

from pymc_degradation._base.jobs import BUILDING
from pymc_degradation._base.numpy_mode import is_vectorised, numpy_function
from pymc_degradation._base.pymc_internals import cache_only_if_writable

_REWRITES = ("canonicalize", "local_check_parameter_to_ninf_switch", "stabilize", "specialize")
_ELEMENTS_AT_ONCE = 1_000_000
_FEW_POINTS = 50


def _suits_numpy(outputs: Sequence[Variable], inputs: Sequence[Variable]) -> bool:
    batched = set(inputs)
    for node in pytensor.graph.FunctionGraph(outputs=list(outputs), clone=False).toposort():
        if batched.isdisjoint(node.inputs):
            continue
        batched.update(node.outputs)
        if isinstance(node.op, Elemwise) and not is_vectorised(node):
            return False
        if isinstance(node.op, Blockwise) and node.op.gufunc_spec is None:
            return False
    return True


def _looped(
    inputs: Sequence[Variable], outputs: Sequence[Variable], batch: Sequence[Variable]
) -> Callable[..., list[np.ndarray]]:
    """Return a function that takes the points one by one, and is compiled once they are many."""
    at_point = numpy_function(inputs, outputs)

    def step(*point: Variable) -> list[Variable]:
        return graph_replace(outputs, dict(zip(inputs, point, strict=True)), strict=False)

    @cache
    def compiled() -> Callable[..., list[np.ndarray]]:
        with BUILDING, cache_only_if_writable():
            looped = pytensor.scan(step, sequences=batch, return_updates=False)
            looped = looped if isinstance(looped, list) else [looped]
            return pytensor.function(batch, looped, on_unused_input="ignore")

    def function(*rows: np.ndarray) -> list[np.ndarray]:
        if len(rows[0]) > _FEW_POINTS:
            return compiled()(*rows)
        return [np.stack(column) for column in zip(*map(at_point, *rows), strict=True)]

    return function


def batched_function(
    inputs: Sequence[Variable], outputs: Sequence[Variable], cost: int
) -> Callable[..., list[np.ndarray]]:
    """Return a function whose inputs and outputs have one more leading axis than the graph's.

    NumPy runs the graph if every step has an array form; otherwise it runs as a loop.
    `cost` is about the number of elements that one point needs, and sets the chunk size.
    """
    outputs = rewrite_graph(
        list(outputs), include=_REWRITES, exclude=("cxx_only", "inplace"), clone=True
    )
    # Cloning keeps the inputs' names but not their identity.
    clones = {x.name: x for x in ancestors(outputs) if x.owner is None}
    inputs = [clones.get(x.name, x) for x in inputs]
    batch = [pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in inputs]
    try:
        wide = vectorize_graph(outputs, dict(zip(inputs, batch, strict=True)))
    except NotImplementedError:
        wide = None
    if wide is not None and _suits_numpy(wide, batch):
        function = numpy_function(batch, wide)
    else:
        function = _looped(inputs, outputs, batch)
    chunk = max(1, _ELEMENTS_AT_ONCE // max(cost, 1))

    def evaluate(*arrays: np.ndarray) -> list[np.ndarray]:
        parts = []
        for start in range(0, len(arrays[0]), chunk):
            rows = [
                a[start : start + chunk].astype(x.dtype) for a, x in zip(arrays, batch, strict=True)
            ]
            with np.errstate(all="ignore"):
                results = function(*rows)
            parts.append(
                [_with_rows(r, len(rows[0]), out) for r, out in zip(results, outputs, strict=True)]
            )
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    return evaluate


def _with_rows(result: np.ndarray, rows: int, output: Variable) -> np.ndarray:
    """Repeat an output that does not depend on the inputs."""
    return np.broadcast_to(result, (rows, *result.shape[result.ndim - output.ndim :]))
