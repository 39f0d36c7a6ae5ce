"""Cross-validation of process models: importance sampling first, and refits where that fails."""

import uuid
import warnings

from functools import lru_cache, partial

import arviz as az
import cloudpickle
import numpy as np
import xarray as xr

from scipy.special import logsumexp

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import UnreliableEstimateWarning, warn
from pymc_degradation._base.jobs import results_of
from pymc_degradation._base.progress import progress
from pymc_degradation._base.threads import BUILDING
from pymc_degradation.parts._internal import Readings
from pymc_degradation.results._cross_validation import By, CrossValidation, Plan, standard_error
from pymc_degradation.results._interfaces import PathModel
from pymc_degradation.results._paths.scoring import Scorer, held_out
from pymc_degradation.results._posterior import Posterior
from pymc_degradation.sampling._internal import Sampler, diagnose, effective_size

# Integrating out a unit's own parameters is costly, so it is done for this many draws.
_INTEGRATED_DRAWS = 1000


def _without(readings: Readings, unit: int, by: By) -> Readings:
    return readings[~(held_out(readings, by) & (readings.unit == unit))]


def _thinned(posterior: Posterior, scorer: Scorer) -> tuple[dict[str, np.ndarray], int]:
    """Return the draws to score, and the number of chains that they form."""
    chains = posterior.coords.sizes["chain"]
    step = max(1, posterior.size // _INTEGRATED_DRAWS) if scorer.integrates else 1
    return posterior.take(np.arange(posterior.size).reshape(chains, -1)[:, ::step].ravel()), chains


@lru_cache(maxsize=1)
def _load(job: bytes) -> tuple[PathModel, Scorer, Sampler]:
    """Unpack a job once in each worker, so that all its folds share one compiled model."""
    _, model, scorer, options = cloudpickle.loads(job)
    return model, scorer, model.sampler(options)


def _refit(
    job: bytes, unit: int, marginal: bool, rng: np.random.Generator
) -> tuple[float, list[str]]:
    with BUILDING:
        model, scorer, sampler = _load(job)
    idata = sampler.sample(rng, model.inputs(_without(model.fleet.readings, unit, scorer.by)))
    params = _thinned(Posterior(idata["posterior"].to_dataset(), model.priors), scorer)[0]
    with BUILDING:
        terms = scorer.scores(params, np.array([unit]), marginal, rng)[1]
    shared = [name for name, x in params.items() if x.shape[1] == 1 and name in idata["posterior"]]
    problems = diagnose(idata, shared or list(model.fleet.unit_names), lenient=True)
    return float((logsumexp(terms, axis=0) - np.log(len(terms))).sum()), problems


def _smoothed_weights(joint: np.ndarray, chains: int) -> tuple[np.ndarray, np.ndarray]:
    """Return normalised log weights by draw and fold, and each fold's Pareto k."""
    by_chain = joint.reshape(chains, -1, joint.shape[1])
    sizes = [effective_size(np.exp(x - x.max())) for x in np.moveaxis(by_chain[..., :50], -1, 0)]
    tree = xr.DataTree.from_dict(
        {"log_likelihood": xr.Dataset({"fold": (("chain", "draw", "unit"), by_chain)})}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the folds that fail are refitted or reported
        loo = az.loo(tree, pointwise=True, reff=float(np.mean(sizes)) / len(joint))
    weights = loo.log_weights.transpose("chain", "draw", "unit").to_numpy().reshape(joint.shape)
    return weights - logsumexp(weights, axis=0), loo.pareto_k.to_numpy()


def cross_validate(model: PathModel, posterior: Posterior, plan: Plan) -> CrossValidation:
    fleet, by, executor = model.fleet, plan.by, plan.executor
    readings, rng = fleet.readings, arguments.generator(plan.options.get("random_seed"))
    units, marginal = np.flatnonzero(readings.counts), plan.score == "marginal"
    if not len(_without(readings, units[0], by).time):
        raise ValueError(f"Holding out by {by} leaves no data; more units or readings are needed.")
    scorer = Scorer(fleet, model.priors, by, posterior)
    params, chains = _thinned(posterior, scorer)
    joint, terms = scorer.scores(params, units, marginal, rng)
    weights, pareto_k = _smoothed_weights(joint, chains)
    pointwise = logsumexp(terms + weights[..., None], axis=0).sum(axis=-1)

    failed = ~(pareto_k <= min(0.7, 1 - 1 / np.log10(len(joint))))
    failed |= np.isin(units, model.must_refit(held_out(readings, by)))
    refitted = failed if plan.refit == "auto" else np.full(len(units), plan.refit)
    names = fleet.data.units[units]
    unmended = list(names[failed & ~refitted])
    doubts = [f"importance sampling failed for {unmended}"] if unmended else []
    if refitted.any():
        job = cloudpickle.dumps(
            (uuid.uuid4(), model, scorer, {"progressbar": False, **plan.options})
        )
        jobs = [partial(_refit, job, int(x), marginal, rng.spawn(1)[0]) for x in units[refitted]]
        with results_of(jobs, executor) as results:
            for fold in progress(np.flatnonzero(refitted), "Refitting"):
                pointwise[fold], problems = next(results)
                doubts += [f"in the refit without {names[fold]}, {x}" for x in problems]
    if doubts:
        warn(
            f"Do not trust this cross-validation: {'; '.join(doubts[:3])}.",
            UnreliableEstimateWarning,
        )
    by_unit = xr.DataArray(pointwise, coords={"unit": names.to_numpy()})
    return CrossValidation(
        elpd=float(pointwise.sum()),
        se=standard_error(pointwise),
        pointwise=by_unit,
        pareto_k=by_unit.copy(data=pareto_k),
        refitted=by_unit.copy(data=refitted),
        reliable=not doubts,
        by=by,
        score=plan.score,
        _data=fleet.fingerprint(),
    )
