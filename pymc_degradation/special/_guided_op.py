"""The PyTensor Op that makes a path from its scores, with its hand-written gradient."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from pymc_degradation._base.pymc_internals import vectorize_node_dispatch
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.special._filter_op import FilterName
from pymc_degradation.special._filters import guided
from pymc_degradation.special._on_demand import load_jax_for
from pymc_degradation.special._source import compile_cached, source_key

_SOURCE = """
def kernel_guided(table):
    total, out = guided.paths(guided.{law}, table.copy().reshape((-1, 5, table.shape[-1])))
    return total.reshape(table.shape[:-2]), out.reshape(table.shape)
"""


@cache
def _compile(law: FilterName) -> Callable[..., Any]:
    return compile_cached(_SOURCE.format(law=law), "kernel_guided", guided=guided)


class GuidedPathOp(Op):
    """`guided.paths` on the last two axes. Only the densities and the levels have a gradient."""

    __props__ = ("law",)
    is_thread_safe = True

    def __init__(self, law: FilterName) -> None:
        self.law = law

    def make_node(self, table: Any) -> Apply:
        table = pt.as_tensor(table).astype("float64")
        total = pt.tensor(dtype="float64", shape=table.type.shape[:-2])
        return Apply(self, [table], [total, table.type()])

    def infer_shape(self, *args: Any) -> list[Any]:
        [shape] = args[-1]
        return [shape[:-2], shape]

    def evaluate(self, table: Any) -> tuple[np.ndarray, np.ndarray]:
        shape = np.shape(table)
        rows = np.require(table, "float64", ["C", "W"]).reshape(-1, *shape[-2:])
        total, out = _compile(self.law)(rows)
        return total.reshape(shape[:-2]), out.reshape(shape)

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        for storage, value in zip(output_storage, self.evaluate(*inputs), strict=True):
            storage[0] = value

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Variable]:
        if any(isinstance(g.type, DisconnectedType) for g in cotangents):
            reason = "a guided path has the gradient of its density and levels together"
            return [grad_not_implemented(self, 0, inputs[0], reason)]
        factor = cotangents[0][..., None, None]
        pull = cotangents[1][..., :1, :] / factor
        partials = self(pt.concatenate([inputs[0][..., :4, :], pull], axis=-2))[1]
        return [factor * pt.concatenate([partials[..., 1:, :], pt.zeros_like(pull)], axis=-2)]


load_jax_for("guided_paths", GuidedPathOp)


@register_funcify_and_cache_key(GuidedPathOp)
def _numba_paths(op: GuidedPathOp, node: Apply, **_: Any) -> tuple[Any, str | None]:
    return _compile(op.law), source_key(f"guided_{op.law}")


@vectorize_node_dispatch.register(GuidedPathOp)
def _vectorize_paths(op: GuidedPathOp, node: Apply, table: Variable) -> Apply:
    return op.make_node(table)


def guided_path(
    law: FilterName, a: Tensor, scores: Tensor, guide: Tensor, weight: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the log of the scores' density over a standard normal one, and the path's levels."""
    rows = pt.broadcast_arrays(a, scores, guide, weight, pt.zeros(()))
    total, out = GuidedPathOp(law)(pt.stack(rows, axis=-2))
    return total + 0.5 * (scores**2).sum(axis=-1), out[..., 0, :]
