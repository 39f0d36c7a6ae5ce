"""The base of the Ops that take each path as a table, and have a hand-written gradient."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from pymc_degradation._base.pymc_internals import vectorize_node_dispatch
from pymc_degradation.special._op import ArrayKernelOp
from pymc_degradation.special._source import source_key


class TableOp(ArrayKernelOp):
    """A kernel that gives a number and a like table for each table on the last two axes."""

    __props__ = ("law",)
    is_thread_safe = True

    def __init__(self, law: str) -> None:
        self.law = law

    @property
    def kernel(self) -> Callable[..., Any]:
        """The Numba function from the tables to both outputs."""
        raise NotImplementedError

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


def by_path(tables: np.ndarray) -> np.ndarray:
    """Put the tables on one first axis, in the one layout for which the kernels are compiled."""
    return np.require(tables, "float64", ["C", "W"]).reshape(-1, *np.shape(tables)[-2:])


@register_funcify_and_cache_key(TableOp)
def _numba_kernel(op: TableOp, node: Apply, **_: Any) -> tuple[Any, str | None]:
    return op.kernel, source_key(f"{type(op).__name__}_{op.law}")


@vectorize_node_dispatch.register(TableOp)
def _vectorize_kernel(op: TableOp, node: Apply, tables: Variable) -> Apply:
    return op.make_node(tables)
