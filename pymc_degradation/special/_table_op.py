"""The Ops that take each path as a table, and have a hand-written gradient."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt

from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from pymc_degradation._base.pymc_internals import vectorize_node_dispatch
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.special._filter_op import IncrementName, Jitted, bind
from pymc_degradation.special._filters import guided, moments, rounded, student
from pymc_degradation.special._op import ArrayKernelOp
from pymc_degradation.special._source import source_key

_ON_TABLES = """
def bound(tables):
    paths = tables.copy().reshape((-1, tables.shape[-2], tables.shape[-1]))
    values, others = kernel({functions}, paths)
    return values.reshape(tables.shape[:-2]), others.reshape(tables.shape)
"""
_ON_ARGUMENTS = """
def bound(arguments):
    return kernel({functions}, *arguments)
"""


class TableOp(ArrayKernelOp):
    """A kernel that gives a number and a like table for each table on the last two axes."""

    __props__ = ("law",)
    is_thread_safe = True
    # It takes the functions of an increment law, and then the tables on one first axis.
    on_paths: ClassVar[Jitted]
    functions_by_law: ClassVar[dict[str, tuple[Jitted, ...]]]

    def __init__(self, law: str) -> None:
        self.law = law

    @property
    def kernel(self) -> Callable[..., Any]:
        return bind(_ON_TABLES, self.on_paths, *self.functions_by_law[self.law])

    def make_node(self, tables: Any) -> Apply:
        tables = pt.as_tensor(tables).astype("float64")
        value = pt.tensor(dtype="float64", shape=tables.type.shape[:-2])
        return Apply(self, [tables], [value, tables.type()])

    def infer_shape(self, *args: Any) -> list[Any]:
        [shape] = args[-1]
        return [shape[:-2], shape]

    def evaluate(self, *inputs: Any) -> tuple[np.ndarray, ...]:
        [tables] = inputs
        shape = np.shape(tables)
        values, gradients = self.kernel(by_path(tables))
        return values.reshape(shape[:-2]), gradients.reshape(shape)


class TableFilterOp(TableOp):
    """The log density of each table, and its gradient."""

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Variable]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            reason = "the filter of a path has first derivatives only"
            return [grad_not_implemented(self, 0, inputs[0], reason)]
        return [cotangents[0][..., None, None] * outputs[1]]


class RoundedFilterOp(TableFilterOp):
    """Each table has the cells in which a path was read."""

    on_paths = staticmethod(rounded.log_probabilities)
    functions_by_law: ClassVar = {
        "gamma": (rounded.gamma_constant, rounded.gamma_varying, rounded.gamma_mass),
        "invgauss": (rounded.invgauss_constant, rounded.invgauss_varying, rounded.invgauss_mass),
    }

    def draw_positions(self, rng: np.random.Generator, cells: np.ndarray) -> np.ndarray:
        """Draw how far above the lower edge of each of its cells a path lies."""
        paths = by_path(cells)
        draw = bind(_ON_ARGUMENTS, rounded.positions, *self.functions_by_law[self.law])
        uniform = rng.random((len(paths), cells.shape[-1]))
        return draw((paths, uniform)).reshape(*cells.shape[:-2], -1)


class MomentFilterOp(TableFilterOp):
    """Each table is a path, laid out as `_filters.moments` says."""

    on_paths = staticmethod(moments.log_densities)
    _draw_levels = staticmethod(moments.draw_levels)
    functions_by_law: ClassVar = {"gamma": (moments.gamma_step,), "wiener": (moments.wiener_step,)}

    def draw_levels(
        self, monotone: bool, rng: np.random.Generator, tables: np.ndarray
    ) -> np.ndarray:
        """Draw the true level behind each column of the tables."""
        draw = bind(_ON_ARGUMENTS, self._draw_levels, *self.functions_by_law[self.law])
        return draw((monotone, rng, by_path(tables))).reshape(*tables.shape[:-2], -1)


class StudentFilterOp(MomentFilterOp):
    """The same with errors that follow Student's t, as `_filters.student` says."""

    on_paths = staticmethod(student.log_densities)
    _draw_levels = staticmethod(student.draw_levels)


class GuidedPathOp(TableOp):
    """It makes a path from its scores. Only the densities and the levels have a gradient."""

    on_paths = staticmethod(guided.paths)
    functions_by_law: ClassVar = {"gamma": (guided.gamma,), "wiener": (guided.wiener,)}

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Variable]:
        if any(isinstance(g.type, DisconnectedType) for g in cotangents):
            reason = "a guided path has the gradient of its density and levels together"
            return [grad_not_implemented(self, 0, inputs[0], reason)]
        factor = cotangents[0][..., None, None]
        pull = cotangents[1][..., :1, :] / factor
        partials = self(pt.concatenate([inputs[0][..., :4, :], pull], axis=-2))[1]
        return [factor * pt.concatenate([partials[..., 1:, :], pt.zeros_like(pull)], axis=-2)]


def guided_path(
    law: IncrementName, a: Tensor, scores: Tensor, guide: Tensor, weight: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the log of the scores' density over a standard normal one, and the path's levels."""
    rows = pt.broadcast_arrays(a, scores, guide, weight, pt.zeros(()))
    total, out = GuidedPathOp(law)(pt.stack(rows, axis=-2))
    return total + 0.5 * (scores**2).sum(axis=-1), out[..., 0, :]


def by_path(tables: np.ndarray) -> np.ndarray:
    """Put the tables on one first axis, in the one layout for which the kernels are compiled."""
    return np.require(tables, "float64", ["C", "W"]).reshape(-1, *np.shape(tables)[-2:])


@register_funcify_and_cache_key(TableOp)
def _numba_kernel(op: TableOp, node: Apply, **_: Any) -> tuple[Any, str | None]:
    return op.kernel, source_key(f"{type(op).__name__}_{op.law}")


@vectorize_node_dispatch.register(TableOp)
def _vectorize_kernel(op: TableOp, node: Apply, tables: Variable) -> Apply:
    return op.make_node(tables)
