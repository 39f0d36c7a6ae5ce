"""Cross-validation of models of paths: importance sampling first, and refits where that fails.

True paths and a held-out unit's own parameters are integrated out of its density.
"""

import uuid

from functools import lru_cache, partial

import cloudpickle
import numpy as np
import xarray as xr

from scipy import special, stats
from scipy.special import logsumexp

from pymc_degradation._base import arguments
from pymc_degradation._base.jobs import BUILDING
from pymc_degradation.data._internal import of_units
from pymc_degradation.distributions._internal import blocks
from pymc_degradation.fitting._internal import PathModel, Posterior
from pymc_degradation.life._internal import uniform_nodes
from pymc_degradation.parts._internal import (
    Fleet,
    LengthGroup,
    ParamDraws,
    Readings,
    RecordedFailures,
    count_draws,
    length_groups,
)
from pymc_degradation.results import _questions as questions
from pymc_degradation.results._cross_validation import (
    By,
    CrossValidation,
    CrossValidationPlan,
    Folds,
    smoothed_weights,
)
from pymc_degradation.results._paths.unit_problem import (
    Gaussian,
    UnitPosterior,
    unit_log_likelihoods,
)
from pymc_degradation.sampling._internal import LATENT, Options, Sampler

# Integrating out a unit's own parameters is costly, so it is done for this many draws.
_INTEGRATED_DRAWS = 1000
_NEAR_THE_PEAK = stats.t(5, scale=1.2)


def held_out(readings: Readings, by: By) -> np.ndarray:
    """Say which readings are predicted: all of a unit's, or those at its last time."""
    return (
        np.ones(len(readings.time), bool)
        if by == "unit"
        else readings.time == readings.last_time[readings.unit]
    )


def _without(readings: Readings, unit: int, by: By) -> Readings:
    return readings[~(held_out(readings, by) & (readings.unit == unit))]


def _scored_draws(fleet: Fleet, by: By, posterior: Posterior) -> Posterior:
    return posterior.thinned(_INTEGRATED_DRAWS) if by == "unit" and fleet.unit_names else posterior


def _whole_log_likelihoods(fleet: Fleet, part: Readings, params: ParamDraws) -> np.ndarray:
    """Return those of a `part` of the readings, and of the units' ends if failures are recorded."""
    of_ends = RecordedFailures(fleet).log_likelihoods(params) if fleet.learns_threshold else 0.0
    return unit_log_likelihoods(fleet, part, params) + of_ends


def _as_new_units(
    fleet: Fleet, part: Readings, shared: ParamDraws, near: Gaussian, rng: np.random.Generator
) -> np.ndarray:
    """Return the log density of a `part` of the readings, by draw and unit.

    Half of the nodes for a unit's effects come from the population. The others come from `near`
    their posterior, which precise readings make far too narrow for those to find.
    """
    # What a path says of its rate grows with the root of the time that it spans.
    whole, seen = (x.last_time - x.start.time for x in (fleet.readings, part))
    widening = np.sqrt(np.divide(whole, seen, out=np.ones(len(seen)), where=seen > 0))
    integrals = []
    for block in blocks(count_draws(shared), 60 * len(seen)):
        mean, factor = near.mean[block, None], near.factor[block, None] * widening[:, None, None]
        uniform = uniform_nodes(len(mean), mean.shape[-1], rng, "coarse").clip(1e-12, 1 - 1e-12)
        uniform, n_nodes = np.moveaxis(uniform, 0, -1)[:, :, None], uniform.shape[-1]
        z = mean + (factor @ _NEAR_THE_PEAK.ppf(uniform)[..., None])[..., 0]
        z[:, ::2] = special.ndtri(uniform[:, ::2])
        standard = (np.linalg.inv(factor) @ (z - mean)[..., None])[..., 0]
        log_near = _NEAR_THE_PEAK.logpdf(standard).sum(-1) - np.linalg.slogdet(factor).logabsdet
        log_weights = np.log(2 / n_nodes) - np.logaddexp(0, log_near - stats.norm.logpdf(z).sum(-1))
        wide = {name: np.repeat(x[block], n_nodes, axis=0) for name, x in shared.items()}
        wide |= fleet.effects_at(wide, z.reshape(-1, *z.shape[2:]))
        terms = _whole_log_likelihoods(fleet, part, wide).reshape(log_weights.shape)
        integrals.append(logsumexp(terms + log_weights, axis=1))
    return np.concatenate(integrals) * (part.counts > 0)


def _scores(
    fleet: Fleet, params: ParamDraws, by: By, marginal: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each fold's log density by draw and unit, then the terms to average.

    The terms have a further axis: one joint density, or each reading's own if `marginal`.
    """
    readings = fleet.readings
    params = {n: x for n, x in params.items() if n != "level" and not n.startswith(LATENT)}
    if by == "step":
        before = unit_log_likelihoods(fleet, readings[~held_out(readings, "step")], params)
        joint = unit_log_likelihoods(fleet, readings, params) - before
        return joint, joint[..., None]
    parts = [readings]
    if marginal:
        parts += [readings[readings.position == i] for i in range(readings.counts.max())]
    if fleet.unit_names:
        shared = {name: x for name, x in params.items() if name not in fleet.unit_names}
        with np.errstate(all="ignore"):
            near = UnitPosterior.of(fleet, shared).approximation(shared)
            each = [_as_new_units(fleet, part, shared, near, rng) for part in parts]
    else:
        each = [_whole_log_likelihoods(fleet, part, params) for part in parts]
    stacked = np.stack(each, axis=-1)
    return each[0], stacked[..., 1:] if marginal else stacked


@lru_cache(maxsize=1)
def _load(job: bytes) -> tuple[PathModel, Sampler]:
    """Unpack a job once in each worker, so that all its folds share one compiled model."""
    _, model, options = cloudpickle.loads(job)
    return model, model.sampler(options)


def _refit(
    job: bytes, by: By, marginal: bool, fold: int, _: Options, rng: np.random.Generator
) -> tuple[xr.DataTree, np.ndarray]:
    with BUILDING:
        model, sampler = _load(job)
    fleet, unit = model.fleet, np.flatnonzero(model.fleet.readings.counts)[[fold]]
    idata = sampler.sample(rng, model.inputs(_without(fleet.readings, unit.item(), by)))
    draws = _scored_draws(fleet, by, Posterior(idata["posterior"].to_dataset(), model.priors))
    alone = LengthGroup(fleet, unit, fleet.on(of_units(fleet.data, unit)))
    with BUILDING:
        return idata, _scores(alone.fleet, alone.draws_of(draws), by, marginal, rng)[1][:, 0]


@questions.cross_validate.answered_for(PathModel)
def cross_validate(
    model: PathModel, posterior: Posterior, plan: CrossValidationPlan
) -> CrossValidation:
    fleet, by = model.fleet, plan.by
    readings, rng = fleet.readings, arguments.generator(plan.options.get("random_seed"))
    units, marginal = np.flatnonzero(readings.counts), plan.score == "marginal"
    if fleet.learns_threshold and (by == "step" or marginal):
        raise ValueError(
            "A recorded failure is scored with its whole unit: by='unit', score='joint'."
        )
    if not len(_without(readings, units[0], by).time):
        raise ValueError(f"Holding out by {by} leaves no data; more units or readings are needed.")
    draws = _scored_draws(fleet, by, posterior)
    groups = [x for x in length_groups(fleet) if len(x.fleet.readings.time)]
    order = np.argsort(np.concatenate([x.units[x.fleet.readings.counts > 0] for x in groups]))

    def by_importance(group: LengthGroup) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        read = group.fleet.readings.counts > 0
        scores = _scores(group.fleet, group.draws_of(draws), by, marginal, rng)
        joint, terms = (x[:, read] for x in scores)
        weights, pareto_k, failed = smoothed_weights(joint, draws.coords.sizes["chain"])
        return logsumexp(terms + weights[..., None], axis=0).sum(axis=-1), pareto_k, failed

    by_field = zip(*map(by_importance, groups), strict=True)
    pointwise, pareto_k, failed = (np.concatenate(parts)[order] for parts in by_field)

    failed |= np.isin(units, model.must_refit(held_out(readings, by)))
    folds, job = Folds(fleet.data.units[units], "", pointwise, pareto_k, failed), b""
    if failed.any() if plan.refit == "auto" else plan.refit:
        options = {"progressbar": False, **plan.options}
        job = cloudpickle.dumps((uuid.uuid4(), model, options))
    return plan.finish(folds, partial(_refit, job, by, marginal), fleet.fingerprint())
