"""Cross-validation of a destructive test. A fold is a batch, whose effect is integrated out."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from scipy.special import log_ndtr, logsumexp, roots_hermitenorm

from pymc_degradation._base import arguments
from pymc_degradation.data._internal import source_rows
from pymc_degradation.fitting._internal import Posterior, SpecimenModel
from pymc_degradation.parts._internal import ParamDraws, Specimens
from pymc_degradation.results import _questions as questions
from pymc_degradation.results._cross_validation import (
    CrossValidation,
    CrossValidationPlan,
    Folds,
    smoothed_weights,
)
from pymc_degradation.sampling._internal import Options

_NODES, _WEIGHTS = roots_hermitenorm(32)


def _log_likelihoods(specimens: Specimens, params: ParamDraws) -> np.ndarray:
    """Return that of each batch, by draw."""
    order, sizes = np.argsort(specimens.batch), np.bincount(specimens.batch)
    sum_up = partial(np.add.reduceat, indices=sizes.cumsum() - sizes, axis=-1)
    errors = ((specimens.scaled - specimens.centres(params)) / params["sigma"])[:, order]
    sides, ratio = specimens.sides[order], (params.get("batch_sigma", 0.0) / params["sigma"]) ** 2
    is_exact = 1.0 * (sides == 0)
    counts, total = sum_up(is_exact), sum_up(is_exact * errors)
    # The variance of a batch's effect given its exact readings, in units of sigma squared.
    variance = ratio / (1 + counts * ratio)
    squares = sum_up(is_exact * errors**2) - variance * total**2
    spread = counts * np.log(2 * np.pi * params["sigma"] ** 2) + np.log1p(counts * ratio)
    log_levels = np.log(specimens.data.level[order]) if specimens.dynamics.on_log else 0.0
    of_exact = -(squares + spread) / 2 - sum_up(is_exact * log_levels)
    if is_exact.all():
        return of_exact
    effects = (np.repeat(variance * total + x * np.sqrt(variance), sizes, -1) for x in _NODES)
    of_bounds = [sum_up(np.abs(sides) * log_ndtr(sides * (x - errors))) for x in effects]
    return of_exact + logsumexp(of_bounds, axis=0, b=(_WEIGHTS / _WEIGHTS.sum())[:, None, None])


def _refit(
    model: SpecimenModel, batch: int, options: Options, rng: np.random.Generator
) -> tuple[xr.DataTree, np.ndarray]:
    idata = model.refit(np.flatnonzero(model.specimens.batch != batch), rng, options)
    posterior = Posterior(idata["posterior"].to_dataset(), model.priors)
    return idata, _log_likelihoods(model.specimens, posterior)[:, batch]


@questions.cross_validate.answered_for(SpecimenModel)
def cross_validate(
    model: SpecimenModel, posterior: Posterior, plan: CrossValidationPlan
) -> CrossValidation:
    if plan.score != "joint":
        arguments.refuse("score", "'joint' for a destructive test", plan.score)
    specimens = model.specimens
    plan.require_whole_units("a destructive test")
    joint = _log_likelihoods(specimens, posterior)
    weights, pareto_k, failed = smoothed_weights(joint, posterior.coords.sizes["chain"])
    has_batches = bool(len(specimens.batches))
    names = pd.Index(specimens.batches if has_batches else source_rows(specimens.data))
    terms = logsumexp(joint + weights, axis=0)
    folds = Folds(names, "batch " if has_batches else "row ", terms, pareto_k, failed)
    return plan.finish(folds, partial(_refit, model), specimens.fingerprint())
