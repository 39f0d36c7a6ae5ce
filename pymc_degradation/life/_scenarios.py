"""The values of any expression of a model's variables, for each draw and node."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pymc.pytensorf import resolve_shapes
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors

from pymc_degradation._named_dims import REARRANGING, as_plain, lowered, placeholder
from pymc_degradation._numpy_mode import numpy_function
from pymc_degradation._tensors import Tensor
from pymc_degradation.distributions._anatomy import attached, detached, is_random
from pymc_degradation.distributions._foreign import as_own
from pymc_degradation.distributions._law import Conditions
from pymc_degradation.distributions._rv import ScalarRV
from pymc_degradation.life._array_laws import ArrayLaw, Formulas
from pymc_degradation.life._traced import Traced, cuts_of


@dataclass(frozen=True)
class Scenarios:
    """Values of random variables. The first two axes are draws and nodes, or have length 1."""

    values: Mapping[Any, np.ndarray]

    def given(self, variable: Any, values: np.ndarray) -> Self:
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

    def _require(self, conditions: Conditions) -> None:
        for text, holds in zip(conditions, self.compute(list(conditions.values())), strict=True):
            if not holds.all():
                raise ValueError(
                    f"The parameters do not always satisfy {text}. A random effect must keep "
                    "within the range of its parameter, even far out in its tails."
                )

    def law_of(self, dist: Tensor) -> tuple[ArrayLaw, list[np.ndarray]]:
        """Return a law, and its parameters by draw, node and the axes of `dist` (at least one)."""
        dist = as_own(dist)
        op = dist.owner.op
        if isinstance(op, ScalarRV):
            params = op.dist_params(dist.owner)
            self._require(op.law.conditions(*params) | _numbers(params))
            ndim = max(dist.ndim, 1)
            return Formulas(op.law), self.compute([pt.atleast_Nd(x, n=ndim) for x in params])
        cuts = cuts_of(dist)
        for cut in cuts:
            self._require(cut.conditions)
        tables = [self.compute(cut.pieces) for cut in cuts]
        sizes = np.broadcast_shapes((1, 1, 1), *(x.shape[:3] for own in tables for x in own))
        law = Traced(cuts, tables, discrete=not dist.dtype.startswith("float"))
        return law, list(np.indices(sizes, sparse=True))


def _numbers(params: Sequence[Tensor]) -> Conditions:
    return {"the need to be numbers, and not NaN": ~pt.stack([pt.isnan(x).any() for x in params])}


def _with_axes(x: np.ndarray, ndim: int) -> np.ndarray:
    return np.asarray(x).reshape((1,) * (ndim - np.ndim(x)) + np.shape(x))


def _is_model_variable(x: Any) -> bool:
    """Say whether `x` is a random variable with a name, which `.dist()` does not give."""
    if x.name is None:
        return False
    while x.owner is not None and isinstance(x.owner.op, REARRANGING):
        x = x.owner.inputs[0]
    return is_random(x)


def _in_model_order(array: xr.DataArray, model: pm.Model | None) -> xr.DataArray:
    dims = model.named_vars_to_dims.get(array.name, ()) if model is not None else ()
    own = [dim for dim in dims if dim in array.dims]
    array = array.transpose("chain", "draw", *(own if len(own) == array.ndim - 2 else [...]))
    for dim in own:
        labels = model.coords[dim] if model is not None else None
        if labels is None or dim not in array.indexes or list(array.indexes[dim]) == list(labels):
            continue
        places = array.indexes[dim].get_indexer_for(list(labels))
        if (places < 0).any() or len(places) != len(labels):
            raise ValueError(
                f"{array.name!r} has no draws for some {dim} of the model. The effect of a new "
                f"{dim} is a `.dist()` of the population's parameters."
            )
        array = array.isel({dim: places})
    return array


def from_posterior(
    graphs: Sequence[Tensor], posterior: xr.Dataset, model: pm.Model | None
) -> Scenarios:
    """Look up the model variables on which `graphs` depend. Observed ones are their data."""
    named = [x for x in ancestors(graphs) if _is_model_variable(x)]
    values = {}
    for x in (x for x in ancestors(graphs, blockers=named) if x in named):
        observed = getattr(x.tag, "observations", None)
        if observed is not None:
            values[x] = Scenarios({}).compute([as_plain(observed)])[0]
        elif x.name not in posterior:
            raise ValueError(f"dist depends on {x.name!r}, of which idata has no draws.")
        else:
            draws = _in_model_order(posterior[x.name], model).to_numpy()
            lengths = zip(draws.shape[2:], x.type.shape, strict=False)
            if draws.ndim != 2 + x.ndim or any(m not in (None, n) for n, m in lengths):
                raise ValueError(
                    f"The draws of {x.name!r} have the shape {draws.shape[2:]}, and the model's "
                    f"variable has {x.type.shape}."
                )
            values[x] = draws.reshape(-1, 1, *draws.shape[2:])
    return Scenarios(values)
