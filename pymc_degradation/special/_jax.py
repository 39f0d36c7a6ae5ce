"""The Ops as JAX functions that JAX can differentiate.

The special functions are traced natively. The filters of paths choose their own sizes as they
go, which XLA cannot, so they run on the host through a callback.
"""

from collections.abc import Callable
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp

from jax.scipy import special
from pytensor.link.jax.dispatch import jax_funcify

from pymc_degradation.special._filter_op import FilterOp
from pymc_degradation.special._op import Kernel, KernelOp
from pymc_degradation.special._table_op import GuidedPathOp, TableFilterOp


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(partial(jnp.where, condition), if_true, if_false)


def _branch(condition: Any, if_true: Any, if_false: Any, args: tuple[Any, ...]) -> Any:
    return _where(condition, if_true(*args), if_false(*args))


def _loop(step: Any, state: tuple[Any, ...], args: tuple[Any, ...]) -> tuple[Any, ...]:
    return jax.lax.while_loop(lambda s: s[0], lambda s: step(s, *args), state)


_FROM_NUMPY = ["exp", "expm1", "hypot", "log", "log1p", "logical_not", "maximum", "minimum", "sqrt"]
_NAMESPACE = SimpleNamespace(
    **{name: getattr(jnp, name) for name in _FROM_NUMPY},
    decay=jnp.exp,
    moderate_expm1=jnp.expm1,
    erf=special.erf,
    erfc=special.erfc,
    lgamma=special.gammaln,
    where=_where,
    branch=_branch,
    loop=_loop,
)


@cache
def _translate(kernel: Kernel) -> Callable[..., tuple[jax.Array, ...]]:
    function = jax.custom_jvp(jax.jit(jnp.vectorize(partial(kernel.function, _NAMESPACE))))

    @function.defjvp
    def jvp(inputs: Any, tangents: Any) -> Any:
        outputs = function(*inputs)

        def tangent(i: int) -> jax.Array:
            if i not in kernel.partials:
                return jnp.full_like(outputs[i], jnp.nan) * sum(tangents)
            return sum(outputs[j] * t for j, t in zip(kernel.partials[i], tangents, strict=False))

        return outputs, tuple(tangent(i) for i in range(kernel.n_outputs))

    return lambda *inputs: function(*(jnp.asarray(x, dtype=jnp.float64) for x in inputs))


@jax_funcify.register(KernelOp)
def _jax_kernel(op: KernelOp, **kwargs: Any) -> Callable[..., tuple[jax.Array, ...]]:
    return _translate(op.kernel)


def _on_host(op: FilterOp, *inputs: jax.Array) -> tuple[jax.Array, ...]:
    like = [inputs[2], *(inputs if op.gradient else ())]
    if op.kind == "whitened":
        like.append(inputs[2])
    shapes = tuple(jax.ShapeDtypeStruct(x.shape, jnp.float64) for x in like)
    return jax.pure_callback(op.evaluate, shapes, *inputs, vmap_method="sequential")


@jax_funcify.register(FilterOp)
def _jax_filter(op: FilterOp, **kwargs: Any) -> Callable[..., Any]:
    function = jax.custom_jvp(partial(_on_host, op))

    @function.defjvp
    def jvp(inputs: Any, tangents: Any) -> Any:
        value, *rest = _on_host(FilterOp(op.kind, gradient=True), *inputs)
        terms = [partial * t for partial, t in zip(rest, tangents, strict=False)]
        tangent = (terms[0] + terms[1]).sum(axis=1) + sum(terms[2:5])
        if op.kind == "whitened":
            tangent = tangent.at[0].add(terms[5].sum())
        others = rest if op.gradient else []
        return (value, *others), (tangent, *(jnp.nan * x * tangent.sum() for x in others))

    def run(*inputs: Any) -> Any:
        outputs = function(*(jnp.asarray(x, dtype=jnp.float64) for x in inputs))
        return outputs if op.gradient else outputs[0]

    return run


def _table_on_host(op: TableFilterOp | GuidedPathOp, table: jax.Array) -> tuple[jax.Array, ...]:
    shapes = tuple(jax.ShapeDtypeStruct(s, jnp.float64) for s in (table.shape[:-2], table.shape))
    return jax.pure_callback(op.evaluate, shapes, table, vmap_method="expand_dims")


@jax_funcify.register(GuidedPathOp)
def _jax_guided_path(op: GuidedPathOp, **kwargs: Any) -> Callable[..., Any]:
    function = jax.custom_vjp(partial(_table_on_host, op))

    def backward(table: jax.Array, cotangents: Any) -> tuple[jax.Array]:
        factor = cotangents[0][..., None, None]
        pull = cotangents[1][..., :1, :] / factor
        partials = _table_on_host(op, jnp.concatenate([table[..., :4, :], pull], axis=-2))[1]
        return (factor * jnp.concatenate([partials[..., 1:, :], jnp.zeros_like(pull)], axis=-2),)

    function.defvjp(lambda table: (_table_on_host(op, table), table), backward)
    return lambda table: function(jnp.asarray(table, dtype=jnp.float64))


@jax_funcify.register(TableFilterOp)
def _jax_table_filter(op: TableFilterOp, **kwargs: Any) -> Callable[..., Any]:
    function = jax.custom_jvp(partial(_table_on_host, op))

    @function.defjvp
    def jvp(inputs: Any, tangents: Any) -> Any:
        value, gradient = function(*inputs)
        tangent = (gradient * tangents[0]).sum(axis=(-2, -1))
        return (value, gradient), (tangent, jnp.zeros_like(gradient))

    return lambda tables: function(jnp.asarray(tables, dtype=jnp.float64))
