"""Log-space arithmetic and masking that keep gradients finite."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt

from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor import TensorLike
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.rewriting.basic import register_canonicalize

from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation._version import __version__
from pymc_degradation.distributions._portable.scalar import Upper


class Guard(ps.ScalarOp):
    """A switch that PyTensor's rewrites do not move arithmetic across.

    `pt.switch` on a formula's arguments keeps NaN out of the gradient only until
    ``local_merge_switch_same_cond`` rewrites ``switch(c, a, 1) / switch(c, b, 1)`` as
    ``switch(c, a / b, 1)``, which samplers let it do before they differentiate.
    """

    nin = 3
    name = "guard"
    nfunc_spec = ("where", 3, 1)

    def resolve_dtypes(self, input_dtypes: object) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return ("bool", "float64", "float64"), ("float64",)

    def output_types(self, types: object) -> list[ps.ScalarType]:
        """Do what `resolve_dtypes` does, for PyTensor 3.3."""
        return [ps.float64]

    def impl(self, mask: bool, x: float, fill: float) -> float:
        return x if mask else fill

    def c_code(
        self, node: Apply, name: str, inputs: list[str], outputs: list[str], sub: object
    ) -> str:
        return "{} = {} ? {} : {};".format(*outputs, *inputs)

    def pullback(self, inputs: list[Any], outputs: object, cotangents: list[Any]) -> list[Variable]:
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

    # Cached machine code imports the module that it came from.
    return numba.njit(guard), f"{__name__}.guard {__version__}"


@node_rewriter([_guard])
def _drop_constant_guard(fgraph: FunctionGraph, node: Apply) -> list[Variable] | None:
    mask, x, fill = node.inputs
    if not isinstance(mask, Constant) or mask.data.any() != mask.data.all():
        return None
    return [pt.broadcast_arrays(x if mask.data.all() else fill, mask, x)[0]]


# A copy of this module in another package then has a name of its own for the rewrite.
register_canonicalize(_drop_constant_guard, name=f"{__name__}.drop_constant_guard")


def only_where(
    mask: Tensor, function: Callable[..., Tensor], args: Sequence[Tensor], otherwise: TensorLike
) -> Tensor:
    """Take ``function(*args)`` where `mask` holds, and `otherwise` elsewhere.

    A plain switch would multiply the unused side's gradient by zero, and so pass on its NaN.
    Guarding the arguments as well discards that gradient.
    """
    # A constant has no gradient, but PyTensor's rewrites must not meet a division by a literal 0.
    masked = (x if isinstance(x, Constant) and x.data.any() else guarded(mask, x) for x in args)
    return pt.switch(mask, function(*masked), otherwise)


def logaddexp(a: Tensor, b: Tensor) -> Tensor:
    """Compute log(exp(a) + exp(b)), also where both are -inf."""
    larger, smaller = pt.switch(a > b, a, b), pt.switch(a > b, b, a)
    return larger + only_where(
        smaller > -np.inf, lambda x, y: pt.softplus(y - x), (larger, smaller), 0.0
    )


def log_sum(terms: Tensor, weights: Tensor | float = 1.0) -> Tensor:
    """Compute the log of the weighted sum of exp(terms) over the last axis. Some may be -inf."""
    largest = disconnected_grad(terms.max(axis=-1)).clip(as_float(-1e300), as_float(1e300))
    total = (weights * pt.exp(terms - largest[..., None])).sum(axis=-1)
    return largest + only_where(total > 0, pt.log, (total,), -np.inf)


def logdiffexp(larger: Tensor, smaller: Tensor) -> Tensor:
    """Compute log(exp(larger) - exp(smaller)), which is -inf unless larger > smaller."""
    return only_where(
        larger > smaller, lambda x, y: x + pt.log1mexp(y - x), (larger, smaller), -np.inf
    )


def as_tail(log_prob: Tensor, upper: Upper, wanted_upper: bool) -> Tensor:
    """Restate the log probability of the upper or lower tail as that of the wanted one."""
    if isinstance(upper, bool):
        return log_prob if upper == wanted_upper else pt.log1mexp(log_prob)
    return only_where(pt.neq(upper, int(wanted_upper)), pt.log1mexp, (log_prob,), log_prob)


def unit_legendre_sum(function: Callable[[Tensor], Tensor], n: int, ndim: int) -> Tensor:
    """Integrate over (0, 1) by Gauss-Legendre; `function` gets the nodes on a new first axis."""
    nodes, weights = np.polynomial.legendre.leggauss(n)
    shape = (n,) + (1,) * ndim
    values = function(pt.as_tensor((nodes.reshape(shape) + 1) / 2))
    return (values * weights.reshape(shape) / 2).sum(axis=0)


def _tanh_sinh(step: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
    u = np.arange(-reach, reach + step / 2, step)
    odds = np.exp(np.pi * np.sinh(u))
    return odds / (1 + odds), step * np.pi * np.cosh(u) / (odds + 2 + 1 / odds)


# Nodes and weights on (0, 1) that crowd towards both ends, where a density may be infinite.
TANH_SINH = _tanh_sinh(1 / 16, 3.5)
