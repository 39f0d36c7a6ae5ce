"""Cross-validation of process models: importance sampling first, and refits where that fails."""

import uuid

from functools import lru_cache, partial

import cloudpickle
import numpy as np
import xarray as xr

from scipy.special import logsumexp

from pymc_degradation._base import arguments
from pymc_degradation._base.jobs import results_of
from pymc_degradation._base.progress import progress
from pymc_degradation._base.threads import BUILDING
from pymc_degradation.parts._internal import Readings
from pymc_degradation.results._cross_validation import (
    By,
    CrossValidation,
    Plan,
    smoothed_weights,
    standard_error,
    warn_of_folds,
)
from pymc_degradation.results._interfaces import PathModel
from pymc_degradation.results._paths.scoring import Scorer, held_out
from pymc_degradation.results._posterior import Posterior
from pymc_degradation.sampling._internal import Sampler, diagnose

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


def cross_validate(model: PathModel, posterior: Posterior, plan: Plan) -> CrossValidation:
    fleet, by, executor = model.fleet, plan.by, plan.executor
    readings, rng = fleet.readings, arguments.generator(plan.options.get("random_seed"))
    units, marginal = np.flatnonzero(readings.counts), plan.score == "marginal"
    if not len(_without(readings, units[0], by).time):
        raise ValueError(f"Holding out by {by} leaves no data; more units or readings are needed.")
    scorer = Scorer(fleet, model.priors, by, posterior)
    params, chains = _thinned(posterior, scorer)
    joint, terms = scorer.scores(params, units, marginal, rng)
    weights, pareto_k, failed = smoothed_weights(joint, chains)
    pointwise = logsumexp(terms + weights[..., None], axis=0).sum(axis=-1)

    failed |= np.isin(units, model.must_refit(held_out(readings, by)))
    refitted, names = plan.folds_to_refit(failed), fleet.data.units[units]
    problems: dict[str, list[str]] = {}
    if refitted.any():
        job = cloudpickle.dumps(
            (uuid.uuid4(), model, scorer, {"progressbar": False, **plan.options})
        )
        jobs = [partial(_refit, job, int(x), marginal, rng.spawn(1)[0]) for x in units[refitted]]
        with results_of(jobs, executor) as results:
            for fold in progress(np.flatnonzero(refitted), "Refitting"):
                pointwise[fold], problems[names[fold]] = next(results)
    reliable = not warn_of_folds(list(names[failed & ~refitted]), problems)
    by_unit = xr.DataArray(pointwise, coords={"unit": names.to_numpy()})
    return CrossValidation(
        elpd=float(pointwise.sum()),
        se=standard_error(pointwise),
        pointwise=by_unit,
        pareto_k=by_unit.copy(data=pareto_k),
        refitted=by_unit.copy(data=refitted),
        reliable=reliable,
        by=by,
        score=plan.score,
        _data=fleet.fingerprint(),
    )
