"""The values of any expression of a model's variables, for each draw and node."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt

from pymc.pytensorf import resolve_shapes
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors, walk
from pytensor.tensor.shape import Shape, Shape_i

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import Tensor, lowered, placeholder
from pymc_degradation.distributions._internal import (
    Conditions,
    ScalarRV,
    all_parameters,
    as_own,
    attached,
    detached,
    is_random,
)
from pymc_degradation.life._traced import Traced, cuts_of
from pymc_degradation.life._weighted import ArrayLaw, Formulas


@dataclass(frozen=True)
class Scenarios:
    """Values of random variables. The first two axes are draws and nodes, or have length 1."""

    values: Mapping[Tensor, np.ndarray]

    def given(self, variable: Tensor, values: np.ndarray) -> Self:
        return type(self)({**self.values, variable: values})

    def of_draws(self, draws: slice) -> Self:
        return type(self)({k: x[draws] if len(x) > 1 else x for k, x in self.values.items()})

    def compute(self, graphs: Sequence[Tensor]) -> list[np.ndarray]:
        """Evaluate graphs that depend on no other random variable."""
        if not graphs:
            return []
        present = set(ancestors(graphs, blockers=self.values))
        holders = {x: placeholder(x) for x in self.values if x in present}
        if holders:
            graphs = graph_replace(graphs, {x: named for x, (_, named) in holders.items()})
        if any(map(is_random, _needed_by(graphs))):
            raise TypeError(
                "A CustomDist in dist holds a second random variable, or uses a model variable "
                "that it was not given. Pass each as one of its parameters."
            )
        arrays = [self.values[x].astype(x.dtype, copy=False) for x in holders]
        wide = {
            plain: pt.tensor(
                dtype=plain.dtype,
                shape=(*(1 if n == 1 else None for n in array.shape[:2]), *plain.type.shape),
            )
            for (plain, _), array in zip(holders.values(), arrays, strict=True)
        }
        outputs = vectorize_graph(lowered(list(graphs)), wide)
        with np.errstate(all="ignore"):
            results = numpy_function(list(wide.values()), outputs)(*arrays)
        return [_with_axes(x, 2 + g.ndim) for x, g in zip(results, graphs, strict=True)]

    def shape_of(self, dist: Tensor) -> tuple[int, ...]:
        template, stands_for = detached(dist)
        [shape] = self.compute([attached(resolve_shapes([template.shape])[0], stands_for)])
        return tuple(shape[0, 0].tolist())

    def require(self, conditions: Conditions) -> None:
        for text, holds in zip(conditions, self.compute(list(conditions.values())), strict=True):
            if not holds.all():
                raise ValueError(
                    f"The parameters do not always satisfy {text}. Any random effect must keep "
                    "within the range of its parameter, even far out in its tails."
                )

    def law_of(self, dist: Tensor) -> tuple[ArrayLaw, list[np.ndarray]]:
        """Return a law, and its parameters by draw, node and the axes of `dist` (at least one)."""
        dist = as_own(dist)
        if any(np.isnan(x).any() for x in self.compute(all_parameters(dist))):
            raise ValueError("A parameter of dist is NaN; look for gaps in its data.")
        op = dist.owner.op
        if isinstance(op, ScalarRV):
            params = op.law_params(dist.owner)
            self.require(op.law.conditions(*params))
            ndim = max(dist.ndim, 1)
            return Formulas(op.law), self.compute([pt.atleast_Nd(x, n=ndim) for x in params])
        cuts = cuts_of(dist)
        for cut in cuts:
            self.require(cut.conditions)
        tables = [self.compute(cut.pieces) for cut in cuts]
        sizes = np.broadcast_shapes((1, 1, 1), *(x.shape[:3] for own in tables for x in own))
        law = Traced(cuts, tables, discrete=not dist.dtype.startswith("float"))
        return law, list(np.indices(sizes, sparse=True))


def _needed_by(graphs: Sequence[Tensor]) -> Iterator[Tensor]:
    """Walk through the variables whose values matter, and not their shapes alone."""

    def inputs(x: Tensor) -> list[Tensor] | None:
        if x.owner is None or isinstance(x.owner.op, Shape | Shape_i):
            return None
        is_fill = isinstance(getattr(x.owner.op, "scalar_op", None), ps.Second)
        return x.owner.inputs[1:] if is_fill else x.owner.inputs

    return walk(graphs, inputs)


def _with_axes(x: np.ndarray, ndim: int) -> np.ndarray:
    return np.asarray(x).reshape((1,) * (ndim - np.ndim(x)) + np.shape(x))
