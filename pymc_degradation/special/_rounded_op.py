"""The PyTensor Op that runs the filter of a rounded path, with its hand-written gradient."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, Literal

import numpy as np
import pytensor.tensor as pt

from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from pymc_degradation._base.pymc_internals import vectorize_node_dispatch
from pymc_degradation.special._filters import rounded
from pymc_degradation.special._on_demand import load_jax_for
from pymc_degradation.special._source import compile_cached, source_key

type RiseName = Literal["gamma", "invgauss"]

_PROBABILITIES = """
def kernel_rounded(cells):
    by_unit = cells.copy().reshape((-1, 3, cells.shape[-1]))
    values, gradients = rounded.log_probabilities({law}, by_unit)
    return values.reshape(cells.shape[:-2]), gradients.reshape(cells.shape)
"""
_POSITIONS = """
def kernel_rounded(cells, uniform):
    return rounded.positions({law}, cells, uniform)
"""


@cache
def _compile(template: str, law: RiseName) -> Callable[..., Any]:
    functions = (f"rounded.{law}_{part}" for part in ("constant", "varying", "mass"))
    source = template.format(law=", ".join(functions))
    return compile_cached(source, "kernel_rounded", rounded=rounded)


class RoundedFilterOp(Op):
    """The log probability of the cells on the last two axes, and its gradient."""

    __props__ = ("law",)

    def __init__(self, law: RiseName) -> None:
        self.law = law

    @property
    def kernel(self) -> Callable[..., Any]:
        return _compile(_PROBABILITIES, self.law)

    def make_node(self, cells: Any) -> Apply:
        cells = pt.as_tensor(cells).astype("float64")
        value = pt.tensor(dtype="float64", shape=cells.type.shape[:-2])
        return Apply(self, [cells], [value, cells.type()])

    def infer_shape(self, *args: Any) -> list[Any]:
        [shape] = args[-1]
        return [shape[:-2], shape]

    def evaluate(self, cells: Any) -> tuple[np.ndarray, np.ndarray]:
        shape = np.shape(cells)
        values, gradients = self.kernel(np.array(cells, "float64").reshape(-1, *shape[-2:]).copy())
        return values.reshape(shape[:-2]), gradients.reshape(shape)

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        for storage, value in zip(output_storage, self.evaluate(*inputs), strict=True):
            storage[0] = value

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Variable]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            reason = "the filter of a rounded path has first derivatives only"
            return [grad_not_implemented(self, 0, inputs[0], reason)]
        return [cotangents[0][..., None, None] * outputs[1]]


load_jax_for("rounded_filters", RoundedFilterOp)


@register_funcify_and_cache_key(RoundedFilterOp)
def _numba_filter(op: RoundedFilterOp, node: Apply, **_: Any) -> tuple[Any, str | None]:
    return op.kernel, source_key(f"rounded_{op.law}")


@vectorize_node_dispatch.register(RoundedFilterOp)
def _vectorize_filter(op: RoundedFilterOp, node: Apply, cells: Variable) -> Apply:
    return op.make_node(cells)


def draw_positions(law: RiseName, rng: np.random.Generator, cells: np.ndarray) -> np.ndarray:
    """Draw how far above the lower edge of each of its cells a path lies."""
    by_unit = np.array(cells, "float64", order="C").reshape(-1, *cells.shape[-2:])
    uniform = rng.random((len(by_unit), cells.shape[-1]))
    return _compile(_POSITIONS, law)(by_unit, uniform).reshape(*cells.shape[:-2], -1)
