"""Cross-validation of process models: importance sampling first, and refits where that fails."""

import uuid
import warnings

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal

import arviz as az
import cloudpickle
import numpy as np
import pandas as pd
import xarray as xr

from scipy.special import logsumexp

from pymc_degradation._base import arguments
from pymc_degradation._base.display import Displayable
from pymc_degradation._base.exceptions import UnreliableEstimateWarning, warn
from pymc_degradation._base.progress import progress
from pymc_degradation.evidence._internal import Fingerprint, effective_size
from pymc_degradation.models._model import Posterior
from pymc_degradation.models._process_problem import ProcessProblem
from pymc_degradation.models._scoring import By, Scorer, held_out
from pymc_degradation.parts._internal import Readings
from pymc_degradation.sampling._internal import BUILDING, Sampler, diagnose, sampler_options

# Integrating out a unit's own parameters is costly, so it is done for this many draws.
_INTEGRATED_DRAWS = 1000


@dataclass(frozen=True, repr=False)
class CrossValidation(Displayable):
    """How well a model predicts readings that it has not seen. Each unit is a fold.

    Attributes
    ----------
    elpd, se : float
        The summed log predictive density, and its standard error over the units.
    pointwise : xarray.DataArray
        Each unit's term.
    pareto_k : xarray.DataArray
        The diagnostic of each unit's importance weights; above 0.7 they fail.
    refitted : xarray.DataArray
        Whether each term comes from a refit.
    reliable : bool
        False if a term rests on failed weights, or on a refit that sampled badly.
    by, score : str
        What was held out, and how it was scored.
    """

    elpd: float
    se: float
    pointwise: xr.DataArray
    pareto_k: xr.DataArray
    refitted: xr.DataArray
    reliable: bool
    by: str
    score: str
    _data: Fingerprint = field(default_factory=dict, kw_only=True)

    def _lines(self) -> list[str]:
        return [
            f"Cross-validation by {self.by} ({self.score}): elpd {self.elpd:.2f} ± {self.se:.2f}",
            f"{int(self.refitted.sum())} of {self.refitted.size} folds refitted"
            + "; NOT RELIABLE" * (not self.reliable),
        ]


def _standard_error(terms: np.ndarray) -> float:
    if len(terms) < 2 or not np.isfinite(terms).all():
        return np.inf
    return float(np.sqrt(len(terms) * np.var(terms, ddof=1)))


def _without(readings: Readings, unit: int, by: By) -> Readings:
    return readings[~(held_out(readings, by) & (readings.unit == unit))]


def _thinned(posterior: Posterior, scorer: Scorer) -> tuple[dict[str, np.ndarray], int]:
    """Return the draws to score, and the number of chains that they form."""
    chains = posterior.coords.sizes["chain"]
    step = max(1, posterior.size // _INTEGRATED_DRAWS) if scorer.effects else 1
    return posterior.take(np.arange(posterior.size).reshape(chains, -1)[:, ::step].ravel()), chains


@lru_cache(maxsize=1)
def _load(job: bytes) -> tuple[Scorer, Sampler]:
    """Unpack a job once in each worker, so that all its folds share one compiled model."""
    _, scorer, options = cloudpickle.loads(job)
    return scorer, scorer.problem.sampler(options)


def _refit(
    job: bytes, unit: int, marginal: bool, rng: np.random.Generator
) -> tuple[float, list[str]]:
    with BUILDING:
        scorer, sampler = _load(job)
    problem = scorer.problem
    idata = sampler.sample(rng, problem.arrays(_without(problem.readings, unit, scorer.by)))
    params = _thinned(Posterior(idata["posterior"].to_dataset(), problem.priors), scorer)[0]
    with BUILDING:
        terms = scorer.scores(params, np.array([unit]), marginal, rng)[1]
    shared = [name for name, x in params.items() if x.shape[1] == 1 and name in idata["posterior"]]
    problems = diagnose(idata, shared or list(problem.effects), lenient=True)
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


def cross_validate(
    problem: ProcessProblem,
    posterior: Posterior,
    by: By,
    score: Literal["joint", "marginal"],
    refit: bool | Literal["auto"],
    executor: Executor | None,
    options: Mapping[str, Any],
) -> CrossValidation:
    arguments.choice("by", by, ("unit", "step"))
    arguments.choice("score", score, ("joint", "marginal") if by == "unit" else ("joint",))
    arguments.choice("refit", refit, ("auto", True, False))
    if executor is not None and not hasattr(executor, "submit"):
        arguments.refuse("executor", "a concurrent.futures.Executor", executor)
    sampler_options(options)
    readings, rng = problem.readings, arguments.generator(options.get("random_seed"))
    units, marginal = np.flatnonzero(readings.counts), score == "marginal"
    if not len(_without(readings, units[0], by).time):
        raise ValueError(f"Holding out by {by} leaves no data; more units or readings are needed.")
    scorer = Scorer(problem, by, posterior)
    params, chains = _thinned(posterior, scorer)
    joint, terms = scorer.scores(params, units, marginal, rng)
    weights, pareto_k = _smoothed_weights(joint, chains)
    pointwise = logsumexp(terms + weights[..., None], axis=0).sum(axis=-1)

    failed = ~(pareto_k <= min(0.7, 1 - 1 / np.log10(len(joint))))
    failed |= np.isin(units, problem.must_refit(held_out(readings, by)))
    refitted = failed if refit == "auto" else np.full(len(units), refit)
    names = problem.data.units[units]
    unmended = list(names[failed & ~refitted])
    doubts = [f"importance sampling failed for {unmended}"] if unmended else []
    if refitted.any():
        job = cloudpickle.dumps((uuid.uuid4(), scorer, {"progressbar": False, **options}))
        tasks = [(job, int(unit), marginal, rng.spawn(1)[0]) for unit in units[refitted]]
        futures = [executor.submit(_refit, *task) for task in tasks] if executor else []
        try:
            for i, fold in progress(enumerate(np.flatnonzero(refitted)), "Refitting"):
                pointwise[fold], problems = futures[i].result() if executor else _refit(*tasks[i])
                doubts += [f"in the refit without {names[fold]}, {problem}" for problem in problems]
        finally:  # Ctrl-C or an error must not leave the other refits queued.
            for future in futures:
                future.cancel()
    if doubts:
        warn(
            f"Do not trust this cross-validation: {'; '.join(doubts[:3])}.",
            UnreliableEstimateWarning,
        )
    by_unit = xr.DataArray(pointwise, coords={"unit": names.to_numpy()})
    return CrossValidation(
        elpd=float(pointwise.sum()),
        se=_standard_error(pointwise),
        pointwise=by_unit,
        pareto_k=by_unit.copy(data=pareto_k),
        refitted=by_unit.copy(data=refitted),
        reliable=not doubts,
        by=by,
        score=score,
        _data=problem.fingerprint(),
    )


def compare_cross_validation(results: Mapping[str, CrossValidation]) -> pd.DataFrame:
    """Compare models by their cross-validation on the same folds.

    Returns
    -------
    pandas.DataFrame
        By name, best first: `elpd` and its `se`, `elpd_diff` from the best, `dse`, the standard
        error of that difference over the paired folds, and `reliable`.
    """
    results = arguments.mapping("results", results)
    if len(results) < 2 or not all(isinstance(x, CrossValidation) for x in results.values()):
        raise ValueError("results must hold the cross-validation of at least two models, by name.")
    (first, one), best = next(iter(results.items())), max(results.values(), key=lambda r: r.elpd)
    for name, result in results.items():
        if (result.by, result.score) != (one.by, one.score):
            raise ValueError(
                f"{first!r} and {name!r} were not held out and scored in the same way."
            )
        if result._data != one._data or not result.pointwise["unit"].equals(one.pointwise["unit"]):
            raise ValueError(f"{first!r} and {name!r} were fitted to different data.")
    rows = {
        name: (
            r.elpd,
            r.se,
            r.elpd - best.elpd,
            _standard_error((r.pointwise - best.pointwise).to_numpy()),
            r.reliable,
        )
        for name, r in results.items()
    }
    table = pd.DataFrame.from_dict(
        rows, "index", columns=["elpd", "se", "elpd_diff", "dse", "reliable"]
    )
    return table.rename_axis("model").sort_values("elpd", ascending=False)
