"""Cross-validation of failure times. One unit is left out, so a row's units share their term."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from scipy.special import logsumexp

from pymc_degradation._base.jobs import BUILDING, progress
from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import as_float
from pymc_degradation.data import Lifetimes
from pymc_degradation.data._internal import row_labels
from pymc_degradation.distributions._internal import blocks, make_rv, mode_codes, row_log_likelihood
from pymc_degradation.evidence._internal import digest
from pymc_degradation.fitting._internal import LifetimeModel, Modes, Posterior
from pymc_degradation.results import _questions as questions
from pymc_degradation.results._cross_validation import (
    CrossValidation,
    CrossValidationPlan,
    Folds,
    smoothed_weights,
)
from pymc_degradation.sampling._internal import Options


def _mode_codes(model: LifetimeModel) -> np.ndarray:
    data, named = model.data, list(filter(None, model.modes))
    return mode_codes(data.mode, named, data.failed) if named else np.full(len(data), -1)


def _log_likelihoods(model: LifetimeModel, posterior: Posterior, rows: np.ndarray) -> np.ndarray:
    """Return that of one unit, by draw and row."""
    data: Lifetimes = model.data
    law, params = Modes(model.modes, posterior).law(model.stress.situation(rows))
    columns = (as_float(x[rows]) for x in (data.lower, data.upper, data.entry, _mode_codes(model)))
    with BUILDING:
        symbols = [pt.dmatrix() for _ in params]
        function = numpy_function(symbols, row_log_likelihood(make_rv(*symbols, law=law), *columns))
    with np.errstate(all="ignore"):
        return function(*(np.broadcast_to(x, (posterior.size, len(rows))) for x in params))


def _refit(
    model: LifetimeModel, fold: int, options: Options, rng: np.random.Generator
) -> tuple[xr.DataTree, np.ndarray]:
    row = np.flatnonzero(model.data.count)[fold]
    idata = model.refit(model.data.count - (np.arange(len(model.data)) == row), rng, options)
    posterior = Posterior(idata["posterior"].to_dataset(), model.priors)
    return idata, _log_likelihoods(model, posterior, np.array([row]))


@questions.cross_validate.answered_for(LifetimeModel)
def cross_validate(
    model: LifetimeModel, posterior: Posterior, plan: CrossValidationPlan
) -> CrossValidation:
    data = model.data
    plan.require_whole_units("failure times")
    if data.count.sum() < 2:
        raise ValueError("Holding out by unit leaves no data; more units are needed.")
    rows = np.flatnonzero(data.count)
    terms, pareto_k, failed = np.empty(len(rows)), np.empty(len(rows)), np.empty(len(rows), bool)
    for part in progress(blocks(len(rows), posterior.size, 400_000), "Scoring"):
        joint = _log_likelihoods(model, posterior, rows[part])
        weights, pareto_k[part], failed[part] = smoothed_weights(
            joint, posterior.coords.sizes["chain"]
        )
        # A survivor's weights can have a long tail and yet lie within a factor of e of each other.
        failed[part] &= ~(np.ptp(joint, axis=0) <= 1)
        terms[part] = logsumexp(joint + weights, axis=0)

    folds = Folds(row_labels(data)[rows], "row ", terms, pareto_k, failed)
    columns = data.lower, data.upper, data.entry, _mode_codes(model)
    digests = {"records": digest(*columns, counts=data.count)}
    joint_plan = replace(plan, score="joint")
    return joint_plan.finish(folds, partial(_refit, model), digests, data.count[rows])
