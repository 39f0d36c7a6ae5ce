"""Cross-validation of process models: importance sampling first, and refits where that fails."""

import uuid

from functools import lru_cache, partial

import cloudpickle
import numpy as np

from scipy.special import logsumexp

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import Finding
from pymc_degradation._base.jobs import BUILDING
from pymc_degradation.fitting._internal import PathModel, Posterior
from pymc_degradation.parts._internal import LengthGroup, Readings, length_groups
from pymc_degradation.results import _questions as questions
from pymc_degradation.results._cross_validation import (
    By,
    CrossValidation,
    CrossValidationPlan,
    Folds,
    smoothed_weights,
)
from pymc_degradation.results._paths.scoring import Scorer, held_out
from pymc_degradation.sampling._internal import Options, Sampler, diagnose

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
    job: bytes, marginal: bool, fold: int, _: Options, rng: np.random.Generator
) -> tuple[float, list[Finding]]:
    with BUILDING:
        model, scorer, sampler = _load(job)
    unit = np.flatnonzero(model.fleet.readings.counts)[fold]
    idata = sampler.sample(rng, model.inputs(_without(model.fleet.readings, unit, scorer.by)))
    params = _thinned(Posterior(idata["posterior"].to_dataset(), model.priors), scorer)[0]
    with BUILDING:
        terms = scorer.scores(params, np.array([unit]), marginal, rng)[1]
    shared = [name for name, x in params.items() if x.shape[1] == 1 and name in idata["posterior"]]
    problems = diagnose(idata, shared or list(model.fleet.unit_names), lenient=True)
    return float((logsumexp(terms, axis=0) - np.log(len(terms))).sum()), problems


@questions.cross_validate.answered_for(PathModel)
def cross_validate(
    model: PathModel, posterior: Posterior, plan: CrossValidationPlan
) -> CrossValidation:
    fleet, by = model.fleet, plan.by
    readings, rng = fleet.readings, arguments.generator(plan.options.get("random_seed"))
    units, marginal = np.flatnonzero(readings.counts), plan.score == "marginal"
    if not len(_without(readings, units[0], by).time):
        raise ValueError(f"Holding out by {by} leaves no data; more units or readings are needed.")
    scorer = Scorer(fleet, model.priors, by, posterior)
    params, chains = _thinned(posterior, scorer)
    groups = [x for x in length_groups(fleet) if len(x.fleet.readings.time)]
    order = np.argsort(np.concatenate([x.units[x.fleet.readings.counts > 0] for x in groups]))

    def by_importance(group: LengthGroup) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own = Scorer(group.fleet, model.priors, by, group.own(posterior))
        read = np.flatnonzero(group.fleet.readings.counts)
        joint, terms = own.scores(group.own(params), read, marginal, rng)
        weights, pareto_k, failed = smoothed_weights(joint, chains)
        return logsumexp(terms + weights[..., None], axis=0).sum(axis=-1), pareto_k, failed

    by_field = zip(*map(by_importance, groups), strict=True)
    pointwise, pareto_k, failed = (np.concatenate(parts)[order] for parts in by_field)

    failed |= np.isin(units, model.must_refit(held_out(readings, by)))
    folds, job = Folds(fleet.data.units[units], "", pointwise, pareto_k, failed), b""
    if failed.any() if plan.refit == "auto" else plan.refit:
        options = {"progressbar": False, **plan.options}
        job = cloudpickle.dumps((uuid.uuid4(), model, scorer, options))
    return plan.finish(folds, partial(_refit, job, marginal), fleet.fingerprint())
