"""Find a model's variables among a posterior's draws, and the labels of its units."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pytensor.compile import SharedVariable
from pytensor.graph.traversal import ancestors

from pymc_degradation._base.tensors import REARRANGING, Tensor, as_plain, dims_of
from pymc_degradation.distributions._internal import is_random
from pymc_degradation.life._scenarios import Scenarios


def _is_model_variable(x: Tensor) -> bool:
    """Say whether `x` is a random variable with a name, which `.dist()` does not give."""
    if x.name is None:
        return False
    while x.owner is not None and isinstance(x.owner.op, REARRANGING):
        x = x.owner.inputs[0]
    return is_random(x)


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
