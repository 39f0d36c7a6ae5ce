"""The PyTensor Op that runs a noisy-path filter, with its hand-written gradient."""

from collections.abc import Callable
from functools import cache
from typing import Any, Literal

import numpy as np
import pytensor.tensor as pt

from pytensor.gradient import DisconnectedType, grad, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor import TensorVariable
from pytensor.tensor.rewriting.basic import register_specialize

from pymc_degradation._base.pymc_internals import vectorize_node_dispatch
from pymc_degradation.special._filters import batch, gamma, wiener
from pymc_degradation.special._op import ArrayKernelOp
from pymc_degradation.special._source import compile_cached, source_key

type IncrementName = Literal["gamma", "invgauss", "wiener"]

type Jitted = Callable[..., Any]

_ARGUMENTS = "y, clock, mu, nu, sigma"


_FILTERS = {
    "gamma": (gamma.log_likelihood, gamma.draw_path),
    "wiener": (wiener.log_likelihood, wiener.draw_path),
}
_CONTIGUOUS = ", ".join(f"fresh({name})" for name in _ARGUMENTS.split(", "))
_VALUES = f"def bound({_ARGUMENTS}):\n    return kernel({{functions}}, False, {_CONTIGUOUS})[0]"
_GRADIENTS = f"def bound({_ARGUMENTS}):\n    return kernel({{functions}}, True, {_CONTIGUOUS})"
_WHITENED = f"def bound({_ARGUMENTS}, e):\n    return kernel({_CONTIGUOUS}, fresh(e))"
_PATHS = f"def bound(rng, {_ARGUMENTS}):\n    return kernel({{functions}}, rng, {_CONTIGUOUS})"


@cache
def bind(template: str, kernel: Jitted, *functions: Jitted) -> Jitted:
    """Compile a call of `kernel` with some `functions` for its first arguments.

    Numba keeps a function on disk only if it takes no other, so they are bound in source.
    """
    by_name = {function.__name__: function for function in functions}
    label = ", ".join(f"{x.__module__}.{x.__name__}" for x in (kernel, *functions))
    source = f"# {label}\n{template.format(functions=', '.join(by_name))}"
    return compile_cached(source, "bound", kernel=kernel, fresh=batch.fresh, **by_name)


def _dense_wiener_density(*inputs: TensorVariable) -> TensorVariable:
    """Write each unit's log density as a multivariate normal one, up to a constant."""
    y, clock, *by_unit = inputs
    (mu, nu, sigma), is_read = (x[:, None] for x in by_unit), clock >= 0
    ages = pt.cumsum(pt.switch(is_read, clock, 0.0), axis=-1)
    place = pt.arange(y.shape[-1])
    shared = ages[:, pt.minimum(place[:, None], place)] * (is_read[:, None] & is_read[..., None])
    noise = pt.switch(is_read, sigma**2, 1.0)[..., None] * pt.eq(place[:, None], place)
    factor = pt.linalg.cholesky((mu * nu)[..., None] ** 2 * shared + noise)
    errors = pt.switch(is_read, y, 0.0) - is_read * mu * ages
    scores = pt.linalg.solve_triangular(factor, errors, lower=True, b_ndim=1)
    return -(scores**2 / 2 + pt.log(factor[:, place, place])).sum(axis=-1)


def _second_pullback_of_wiener(inputs: Any, cotangents: Any) -> list[Variable]:
    """Differentiate the filter's value and gradient. It takes time cubic in a unit's readings."""
    copies = [x.copy() for x in inputs]
    density = _dense_wiener_density(*copies)
    pairs = zip([density, *grad(density.sum(), copies, copies)], cotangents, strict=True)
    known = {x: g for x, g in pairs if not isinstance(g.type, DisconnectedType)}
    # The cotangents enter last, since they are not to be differentiated here.
    weights = [x.type() for x in known.values()]
    total = pt.add(*((x * weight).sum() for x, weight in zip(known, weights, strict=True)))
    gradients = grad(total, copies, copies)
    return graph_replace(gradients, dict(zip(weights, known.values(), strict=True)), strict=False)


class FilterOp(ArrayKernelOp):
    """Each unit's log density and, with `gradient`, its derivative in every input."""

    __props__ = ("kind", "gradient")

    def __init__(self, kind: str, gradient: bool) -> None:
        self.kind = kind
        self.gradient = gradient

    @property
    def kernel(self) -> Callable[..., Any]:
        if self.kind == "whitened":
            return bind(_WHITENED, batch.whitened_joints)
        template = _GRADIENTS if self.gradient else _VALUES
        return bind(template, batch.likelihoods, _FILTERS[self.kind][0])

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(x).astype("float64") for x in inputs]
        per_unit = tensors[2].type
        outputs = [per_unit()] + [x.type() for x in tensors if self.gradient]
        if self.kind == "whitened":
            outputs.append(per_unit())
        return Apply(self, tensors, outputs)

    def infer_shape(self, *args: Any) -> list[Any]:
        node, shapes = args[-2:]
        return [shapes[2], *shapes, shapes[2]][: len(node.outputs)]

    def evaluate(self, *inputs: Any) -> tuple[np.ndarray, ...]:
        result = self.kernel(*(np.array(x, dtype="float64", order="C") for x in inputs))
        return result if self.gradient else (result,)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Variable]:
        if any(not isinstance(g.type, DisconnectedType) for g in cotangents[1:]):
            if self.kind == "wiener":
                return _second_pullback_of_wiener(inputs, cotangents)
            reason = "the filter of a noisy gamma path has first derivatives only"
            return [grad_not_implemented(self, j, x, reason) for j, x in enumerate(inputs)]
        partials = (outputs if self.gradient else FilterOp(self.kind, True)(*inputs))[1:]
        g = cotangents[0]
        # The whitened density is only ever summed over the units, so their cotangents agree.
        weights = (g[:, None], g[:, None], g, g, g, g[0])
        return [w * partial for w, partial, _ in zip(weights, partials, inputs, strict=False)]


@register_funcify_and_cache_key(FilterOp)
def _numba_filter(op: FilterOp, node: Apply, **kwargs: Any) -> tuple[Any, str | None]:
    return op.kernel, source_key(f"filter_{op.kind}_{op.gradient}")


@node_rewriter([FilterOp])
def _take_value_from_gradient(fgraph: FunctionGraph, node: Apply) -> list[Variable] | None:
    """Run a filter once where both its value and its gradient are wanted."""
    if not node.op.gradient:
        for other, _ in fgraph.clients[node.inputs[0]]:
            if other.op == FilterOp(node.op.kind, True) and other.inputs == node.inputs:
                return other.outputs[:1]
    return None


register_specialize(_take_value_from_gradient, name=f"{__name__}.take_value_from_gradient")


def _stack_units(*inputs: TensorVariable) -> tuple[list[TensorVariable], tuple[Any, ...]]:
    """Broadcast the arguments, and flatten their batch axes into one axis of units."""
    wide = pt.broadcast_arrays(*inputs[:2], *(x[..., None] for x in inputs[2:]))
    shape = tuple(wide[0].shape)
    if len(shape) != 2:
        wide = [x.reshape((-1, shape[-1])) for x in wide]
        return [*wide[:2], *(x[:, 0] for x in wide[2:])], shape[:-1]
    return [*wide[:2], *(pt.broadcast_to(x, shape[:1]) for x in inputs[2:])], shape[:-1]


def noisy_log_likelihood(kind: IncrementName, *inputs: TensorVariable) -> TensorVariable:
    """Take y and clock, with time on the last axis, then mu, nu and sigma."""
    stacked, shape = _stack_units(*inputs)
    result = FilterOp(kind, gradient=False)(*stacked)
    return result if len(shape) == 1 else result.reshape(shape)


def whitened_log_joint(e: TensorVariable, *inputs: TensorVariable) -> tuple[TensorVariable, ...]:
    """Return the joint log density of e and all readings, and each unit's last true level."""
    outputs = FilterOp("whitened", gradient=True)(*_stack_units(*inputs)[0], e)
    return outputs[0].sum(), outputs[-1]


@vectorize_node_dispatch.register(FilterOp)
def _vectorize_filter(op: FilterOp, node: Apply, *inputs: TensorVariable) -> Any:
    if op.gradient:
        raise NotImplementedError("Only the value of a noisy-path filter can be vectorised.")
    return noisy_log_likelihood(op.kind, *inputs).owner  # type: ignore[arg-type]


def draw_true_paths(
    kind: IncrementName, rng: np.random.Generator, *inputs: np.ndarray
) -> np.ndarray:
    """Take the arguments of `noisy_log_likelihood` as arrays, and draw the true levels."""
    wide = np.broadcast_arrays(*inputs[:2], *(np.asarray(x)[..., None] for x in inputs[2:]))
    rows = [x.reshape(-1, x.shape[-1]) for x in wide]
    arrays = [np.array(x, "float64", order="C") for x in (*rows[:2], *(x[:, 0] for x in rows[2:]))]
    kernel = bind(_PATHS, batch.true_paths, _FILTERS[kind][1])
    return kernel(rng, *arrays).reshape(wide[0].shape)
