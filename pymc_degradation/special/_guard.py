"""A switch that PyTensor's rewrites do not move arithmetic across.

`pt.switch` on a formula's arguments keeps NaN out of the gradient only until
``local_merge_switch_same_cond`` rewrites ``switch(c, a, 1) / switch(c, b, 1)`` as
``switch(c, a / b, 1)``, which samplers let it do before they differentiate.
"""

from collections.abc import Callable
from typing import Any

import numba
import pytensor.scalar as ps
import pytensor.tensor as pt

from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.rewriting.basic import register_canonicalize

from pymc_degradation._tensors import Tensor, as_float


class Guard(ps.ScalarOp):
    nin = 3
    name = "guard"
    nfunc_spec = ("where", 3, 1)

    def resolve_dtypes(self, input_dtypes: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return ("bool", "float64", "float64"), ("float64",)

    def output_types(self, types: Any) -> list[ps.ScalarType]:
        """Do what `resolve_dtypes` does, for PyTensor 3.3."""
        return [ps.float64]

    def impl(self, mask: bool, x: float, fill: float) -> float:
        return x if mask else fill

    def c_code(self, node: Apply, name: str, inputs: Any, outputs: Any, sub: Any) -> str:
        return "{} = {} ? {} : {};".format(*outputs, *inputs)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Variable]:
        mask, _, fill = inputs
        zero = fill.zeros_like()
        return [mask.zeros_like(dtype="float64"), ps.switch(mask, cotangents[0], zero), zero]


_guard = Elemwise(Guard())


def guarded(mask: Tensor, x: Tensor) -> Tensor:
    """Return `x` where `mask` holds, and elsewhere 1, with no gradient."""
    return _guard(mask, as_float(x), as_float(1.0))


@register_funcify_and_cache_key(Guard)
def _numba_guard(op: Guard, node: Apply, **kwargs: Any) -> tuple[Callable[..., Any], str]:
    def guard(mask: bool, x: float, fill: float) -> float:
        return x if mask else fill

    return numba.njit(guard), "guard_where"


@register_canonicalize
@node_rewriter([_guard])
def _drop_constant_guard(fgraph: FunctionGraph, node: Apply) -> list[Variable] | None:
    mask, x, fill = node.inputs
    if not isinstance(mask, Constant) or mask.data.any() != mask.data.all():
        return None
    return [pt.broadcast_arrays(x if mask.data.all() else fill, mask, x)[0]]
