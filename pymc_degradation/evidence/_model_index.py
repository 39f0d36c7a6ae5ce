"""Rival likelihoods over shared parameters, inside one model."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import change_dist_size
from pymc.util import check_dist_not_registered
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from pymc_degradation._base import pymc_internals
from pymc_degradation._base.arguments import RandomSeed
from pymc_degradation._base.exceptions import UnreliableEstimateWarning, warn
from pymc_degradation._base.tensors import Tensor, as_plain, dims_of
from pymc_degradation.distributions._internal import without_dims
from pymc_degradation.evidence._compare import ModelPrior, prior_weights
from pymc_degradation.evidence._index_ops import ObservedValue, PredictiveWeights
from pymc_degradation.evidence._summed_index import guard, probability_table


class ModelIndexRV(SymbolicRandomVariable):
    """A whole data set from one candidate.

    Its inputs are a draw, the data, their log density, and then that under each candidate.
    """

    name = "ModelIndex"

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        pymc_internals.set_print_name(self, self.name)
        super().__init__(*args, **kwargs)


@pymc_internals.logp_dispatch.register(ModelIndexRV)
def _logp(
    op: ModelIndexRV,
    values: Any,
    draw: Tensor,
    data: Tensor,
    logp: Tensor,
    *terms: Tensor,
    **_: Any,
) -> Tensor:
    # The copies of a graph each have their own node for the data.
    uses = [x for x in ancestors([logp]) if x.owner and x.owner.op is data.owner.op]
    value = data.type.filter_variable(values[0].astype(data.dtype))
    return graph_replace(logp, dict.fromkeys(uses, value))


@pymc_internals.support_point_dispatch.register(ModelIndexRV)
def _support_point(
    op: ModelIndexRV, rv: Tensor, draw: Tensor, data: Tensor, *logps: Tensor
) -> Tensor:
    return data.owner.inputs[0]


def _as_data(name: str, observed: Any) -> Tensor:
    data = pt.as_tensor(
        as_plain(observed) if isinstance(observed, pt.Variable) else np.asarray(observed)
    )
    known = data.data if isinstance(data, pt.TensorConstant) else np.zeros(0)
    if np.isnan(known).any() or np.ma.is_masked(observed):
        raise ValueError(
            f"The observed values of {name!r} hold NaN or a masked entry; ModelIndex does not "
            "impute."
        )
    return data


def _draws_and_logp(
    label: Hashable, dist: Tensor, data: Tensor, dims: tuple[Hashable, ...]
) -> tuple[Tensor, Tensor]:
    """Return a replicate of the data under one candidate, and their log density."""
    own, order = dims_of(dist), list(range(data.ndim))
    if own and dims:
        if not set(own) <= set(dims):
            raise ValueError(f"The candidate {label!r} has the dims {own}, and the data {dims}.")
        order = [dims.index(x) for x in (*(x for x in dims if x not in own), *own)]
    is_made = isinstance(dist, pt.Variable) and dist.owner is not None
    plain = without_dims(dist) if is_made else None
    if plain is None or not hasattr(plain.owner.op, "ndim_supp"):
        raise TypeError(f"The candidate {label!r} must be a distribution made with `.dist()`.")
    check_dist_not_registered(dist)
    arranged = data.transpose(order)
    draws = change_dist_size(plain, tuple(arranged.shape)[: data.ndim - plain.owner.op.ndim_supp])
    return draws.transpose(np.argsort(order)), pm.logp(draws, arranged, warn_rvs=False).sum()


def ModelIndex(
    name: str, candidates: Mapping[Hashable, Tensor], *, observed: Any, prior: ModelPrior = None
) -> Tensor:
    """Add rival likelihoods for one data set, with the index of the true one summed out.

    Unlike `pymc.Mixture`, one candidate generates all of the data. The model stays continuous,
    so NUTS samples it. The posterior gains the variable `name`: each candidate's probability given
    that draw. The observed variable is ``f"{name}_observed"``. Its posterior replicates come from
    a candidate that is drawn by those probabilities, and its prior ones by `prior`.

    Parameters
    ----------
    name : str
        The name to pass to `model_probabilities`.
    candidates : mapping
        Distributions from ``.dist()``, by label. Their parameters may be shared or not.
    observed : array_like or pm.Data
        The data.
    prior : mapping or sequence of float, optional
        The candidates' prior weights; equal by default.

    Examples
    --------
    >>> with pm.Model():
    ...     scale = pm.LogNormal("scale", 0, 1)
    ...     rivals = {"wear-out": dg.Weibull.dist(3, scale), "random": dg.Weibull.dist(1, scale)}
    ...     _ = dg.ModelIndex("kind", rivals, observed=[0.8, 1.1, 1.3, 0.7])
    ...     idata = pm.sample(progressbar=False)
    >>> dg.model_probabilities(idata, "kind")["probability"].idxmax()
    'wear-out'
    """
    model = pm.modelcontext(None)
    labels, weights = list(candidates), prior_weights(prior, list(candidates))
    given = _as_data(name, observed)
    data = ObservedValue()(given)
    dims = observed.dims if isinstance(observed, xr.DataArray) else dims_of(observed)
    terms, safe_terms, draws = [], [], []
    for label, dist in candidates.items():
        draw, logp = _draws_and_logp(label, dist, data, dims)
        draws.append(draw)
        used = set(ancestors([logp], blockers=model.basic_RVs))
        terms.append(logp)
        safe_terms.append(guard(logp, [rv for rv in model.free_RVs if rv in used]))
    if len({draw.dtype.startswith("float") for draw in draws}) > 1:
        raise ValueError("The candidates must be all continuous or all discrete.")
    is_whole = not isinstance(given, pt.TensorConstant) or not (given.data % 1).any()
    if not draws[0].dtype.startswith("float") and not is_whole:
        raise ValueError(f"The candidates of {name!r} are discrete, but the data are not whole.")

    dim = f"{name}_model"
    model.add_coord(dim, labels)
    shared = pm.Data(f"{name}_prior", weights, dims=dim)
    joint = pt.stack(safe_terms) + pt.log(shared)
    probabilities = pm.Deterministic(name, pt.special.softmax(joint, axis=0), dims=dim)
    chosen = pm.Categorical.dist(PredictiveWeights(name, probabilities)(shared, probabilities))
    inputs = [pt.stack(draws)[chosen], data, pt.logsumexp(joint), *terms]
    inner = [x.type() for x in inputs]
    rv = ModelIndexRV(inputs=inner, outputs=[inner[0].copy()], ndim_supp=data.ndim)(*inputs)
    model.register_rv(rv, f"{name}_observed", observed=given)
    return probabilities


def _conditional(idata: xr.DataTree, name: str) -> xr.DataArray:
    has_prior = "constant_data" in idata and f"{name}_prior" in idata["constant_data"]
    if name not in idata["posterior"] or not has_prior:
        raise ValueError(f"These draws hold no ModelIndex named {name!r}.")
    return idata["posterior"].to_dataset()[name].transpose("chain", "draw", ...)


def model_probabilities(idata: xr.DataTree, name: str) -> pd.DataFrame:
    """Estimate the posterior probabilities of the candidates of a `ModelIndex`.

    It averages their conditional probabilities, which is more precise than counting an index,
    and warns if the chains did not move between the candidates. `product_space` cures that.

    Returns
    -------
    pandas.DataFrame
        By label: `probability` and its `mcse`, `log_bayes_factor` against the candidate of
        highest evidence and its error, `strength` (Kass and Raftery) and `reliable`.
    """
    conditional = _conditional(idata, name)
    prior = idata["constant_data"].to_dataset()[f"{name}_prior"].to_numpy()
    labels = conditional[conditional.dims[-1]].to_numpy().tolist()
    cure = "pass the model to dg.product_space, which makes their posteriors overlap"
    return probability_table(conditional.to_numpy(), labels, np.log(prior), prior, cure)


def model_index_draws(
    idata: xr.DataTree, name: str, random_seed: RandomSeed = None
) -> xr.DataArray:
    """Draw the label of the true candidate of a `ModelIndex`, for each chain and draw."""
    conditional = _conditional(idata, name)
    dim = str(conditional.dims[-1])
    noise = np.random.default_rng(random_seed).exponential(size=conditional.shape)
    return (conditional / noise).idxmax(dim).rename(name)


def model_posterior(
    idata: xr.DataTree, name: str, label: Hashable, random_seed: RandomSeed = None
) -> xr.Dataset:
    """Return the draws of one candidate's own posterior, as a single chain.

    They are the draws at which `model_index_draws` picks it, so an improbable one gets few.
    """
    conditional = _conditional(idata, name)
    labels = conditional[conditional.dims[-1]].to_numpy().tolist()
    if label not in labels:
        raise ValueError(f"{name!r} has the candidates {labels}, and not {label!r}.")
    chains, draws = np.nonzero(model_index_draws(idata, name, random_seed).to_numpy() == label)
    if len(draws) < 100:
        warn(f"Only {len(draws)} draws fell to {label!r}; fit it alone.", UnreliableEstimateWarning)
    where = {"chain": xr.Variable("kept", chains), "draw": xr.Variable("kept", draws)}
    kept = idata["posterior"].to_dataset().drop_dims([conditional.dims[-1]]).isel(where)
    kept = kept.drop_vars(["chain", "draw"], errors="ignore").rename(kept="draw")
    return kept.assign_coords(draw=np.arange(len(draws))).expand_dims(chain=[0])
