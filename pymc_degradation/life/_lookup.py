"""Find a model's variables among a posterior's draws, and the labels of its units."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pymc.pytensorf import resolve_shapes
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_degradation._base import arguments
from pymc_degradation._base.tensors import Tensor, as_plain, dims_of, lowered
from pymc_degradation.distributions._internal import (
    attached,
    depends_on_random,
    is_random,
    unwrapped,
)
from pymc_degradation.life._scenarios import Scenarios


def posterior_of(idata: object) -> xr.Dataset:
    if isinstance(idata, xr.DataTree):
        idata = idata.children.get("posterior", idata).to_dataset()
    if not isinstance(idata, xr.Dataset) or not {"chain", "draw"} <= set(idata.dims):
        arguments.refuse("idata", "the result of pm.sample, or one of its groups of draws", idata)
    return idata


def model_or_context(model: pm.Model | None) -> pm.Model | None:
    if model is not None and not isinstance(model, pm.Model):
        arguments.refuse("model", "a pm.Model", model)
    return model or pm.Model.get_context(error_if_none=False)


def in_model(graphs: Sequence[Any], model: pm.Model) -> list[Any]:
    """Swap the variables of another model, such as the original of `pymc.do`, for their namesakes.

    What is not a tensor stays as it is.
    """
    tensors = [x for x in graphs if isinstance(x, Variable)]
    named = [x for x in ancestors(tensors) if x.name in model.named_vars]
    swaps = {}
    for x in ancestors(tensors, blockers=named):
        if x in named and (own := model[x.name]) is not x:
            try:
                swaps[x] = x.type.filter_variable(own.astype(x.dtype))
            except TypeError:
                raise ValueError(
                    f"This {x.name!r} belongs to another model, and the given one's has another "
                    "shape. Build the expression from the given model's variables."
                ) from None
    return [swaps.get(x, attached(x, swaps)) if isinstance(x, Variable) else x for x in graphs]


def require_in_model(graph: object, model: pm.Model) -> None:
    """Refuse variables that `model` lacks, as when `pymc.do` has pruned them with their change."""
    graphs = [graph] if isinstance(graph, Variable) else []
    for x in ancestors(graphs, [x for x in ancestors(graphs) if x.name in model.named_vars]):
        # PyMC gives each variable of a model this method.
        if hasattr(x, "str_repr") and x.name and x.name not in model.named_vars:
            raise ValueError(
                f"dist depends on {x.name!r}, which the given model does not have. Build dist from "
                "that model's variables, and do not let pm.do prune them."
            )


def _is_model_variable(x: Tensor) -> bool:
    """Say whether `x` is a random variable with a name, which `.dist()` does not give."""
    return x.name is not None and is_random(unwrapped(x))


def _in_model_order(x: Tensor, array: xr.DataArray, model: pm.Model | None) -> xr.DataArray:
    dims = model.named_vars_to_dims.get(array.name, ()) if model is not None else dims_of(x)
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


def _require_present_shape(x: Tensor, drawn: tuple[int, ...]) -> None:
    """Refuse the draws of a variable that `pymc.set_data` has given another length since."""
    if None not in x.type.shape:
        return
    [shape] = resolve_shapes([lowered([x], inline=False)[0].shape])
    if depends_on_random(shape):
        return
    if (now := tuple(Scenarios({}).compute([shape])[0][0, 0].tolist())) != drawn:
        raise ValueError(
            f"{x.name!r} now has the shape {now}, and its draws have {drawn}. To choose among the "
            "sampled units by label, pass model=. The effect of a new unit is a `.dist()` of the "
            "population's parameters."
        )


def from_posterior(
    graphs: Sequence[Tensor], posterior: xr.Dataset, model: pm.Model | None
) -> Scenarios:
    """Look up the model variables on which `graphs` depend. Observed ones are their data."""
    named = [x for x in ancestors(graphs) if _is_model_variable(x)]
    values = {}
    for x in (x for x in ancestors(graphs, blockers=named) if x in named):
        if model is not None and x in model.observed_RVs:
            values[x] = Scenarios({}).compute([as_plain(model.rvs_to_values[x])])[0]
        elif hasattr(x.tag, "observations") and (model is None or x not in model.free_RVs):
            raise ValueError(f"dist depends on the observed {x.name!r}; pass its model as model=.")
        elif x.name not in posterior:
            raise ValueError(f"dist depends on {x.name!r}, of which idata has no draws.")
        else:
            draws = _in_model_order(x, posterior[x.name], model).to_numpy()
            lengths = zip(draws.shape[2:], x.type.shape, strict=False)
            if draws.ndim != 2 + x.ndim or any(m not in (None, n) for n, m in lengths):
                raise ValueError(
                    f"The draws of {x.name!r} have the shape {draws.shape[2:]}, and the model's "
                    f"variable has {x.type.shape}."
                )
            _require_present_shape(x, draws.shape[2:])
            values[x] = draws.reshape(-1, 1, *draws.shape[2:])
    return Scenarios(values)


def _require_same_data(graphs: Sequence[Tensor], dim: str, idata: xr.DataTree | xr.Dataset) -> None:
    groups = idata.children if isinstance(idata, xr.DataTree) else {}
    recorded = groups["constant_data"].data_vars if "constant_data" in groups else {}
    for x in (x for x in ancestors(graphs) if isinstance(x, SharedVariable)):
        along = x.name in recorded and dim in recorded[x.name].dims
        if along and not np.array_equal(recorded[x.name], x.get_value()):
            raise ValueError(
                f"{x.name!r} has changed since sampling, so the labels of {dim!r} in idata may be "
                "out of date. Pass model=."
            )


def known_labels(
    idata: xr.DataTree | xr.Dataset, model: pm.Model | None
) -> dict[Hashable, pd.Index]:
    """Return the labels of each dimension: the model's if it has them, or else those of `idata`."""
    groups = idata.subtree if isinstance(idata, xr.DataTree) else [idata]
    found = {dim: index for group in groups for dim, index in group.indexes.items()}
    if model is not None:
        for dim, labels in model.coords.items():
            if labels is None:
                labels = range(Scenarios({}).compute([model.dim_lengths[dim]])[0].item())
            found[dim] = pd.Index(labels)
    return {dim: index for dim, index in found.items() if dim not in ("chain", "draw")}


def labels_of(
    dim: str, graphs: Sequence[Tensor], idata: xr.DataTree | xr.Dataset, model: pm.Model | None
) -> pd.Index | None:
    """Return the labels of the units along `dim`, if they are known."""
    if model is None:
        _require_same_data(graphs, dim, idata)
    return known_labels(idata, model).get(dim)
