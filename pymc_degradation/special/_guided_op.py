"""The PyTensor Op that makes a path from its scores, with its hand-written gradient."""

from collections.abc import Callable
from functools import cache
from typing import Any

import pytensor.tensor as pt

from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Variable

from pymc_degradation._base.tensors import Tensor
from pymc_degradation.special._filter_op import IncrementName
from pymc_degradation.special._filters import guided
from pymc_degradation.special._source import compile_cached
from pymc_degradation.special._table_op import TableOp

_SOURCE = """
def kernel_guided(table):
    total, out = guided.paths(guided.{law}, table.copy().reshape((-1, 5, table.shape[-1])))
    return total.reshape(table.shape[:-2]), out.reshape(table.shape)
"""


@cache
def _compile(law: str) -> Callable[..., Any]:
    return compile_cached(_SOURCE.format(law=law), "kernel_guided", guided=guided)


class GuidedPathOp(TableOp):
    """`guided.paths` on the last two axes. Only the densities and the levels have a gradient."""

    @property
    def kernel(self) -> Callable[..., Any]:
        return _compile(self.law)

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
