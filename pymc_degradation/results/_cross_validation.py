"""What cross-validation is asked for, what it gives, and how models compare by it."""

import warnings

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from arviz_stats.base import array_stats
from scipy.special import logsumexp

from pymc_degradation._base import arguments
from pymc_degradation._base.display import Displayable
from pymc_degradation._base.exceptions import (
    Finding,
    UnreliableEstimateWarning,
    each_once,
    warn,
    warn_of,
)
from pymc_degradation._base.jobs import check_executor, outcome_of, progress, results_of
from pymc_degradation.evidence._internal import Fingerprint
from pymc_degradation.sampling._internal import Options, diagnose, effective_size, sampler_options

type By = Literal["unit", "step"]
# From a fold's position, sampling options and a generator, to a run without that fold and the
# fold's log densities under its draws, by draw and term.
type Refit = Callable[[int, Options, np.random.Generator], tuple[xr.DataTree, np.ndarray]]


class Folds(NamedTuple):
    """What importance sampling gave. In a message, `kind` goes before a fold's name."""

    names: pd.Index
    kind: str
    terms: np.ndarray
    pareto_k: np.ndarray
    failed: np.ndarray


def _score_of_refit(
    refit: Refit, fold: int, options: Options, rng: np.random.Generator
) -> tuple[float, list[Finding]]:
    """Also judge the sampling of the shared parameters, or of the units' own if there are none."""
    idata, terms = refit(fold, options, rng)
    draws = idata["posterior"].data_vars
    names = [str(name) for name, x in draws.items() if x.ndim == 2] or list(map(str, draws))
    score = (logsumexp(terms, axis=0) - np.log(len(terms))).sum()
    return float(score), diagnose(idata, names, lenient=True)


@dataclass(frozen=True)
class CrossValidationPlan:
    """The arguments of `Fit.cross_validate`."""

    by: By
    score: Literal["joint", "marginal"]
    refit: bool | Literal["auto"]
    executor: Executor | None
    options: Options

    def __post_init__(self) -> None:
        arguments.choice("by", self.by, ("unit", "step"))
        scores = ("joint", "marginal") if self.by == "unit" else ("joint",)
        arguments.choice("score", self.score, scores)
        arguments.choice("refit", self.refit, ("auto", True, False))
        check_executor(self.executor)
        sampler_options(self.options)

    def require_whole_units(self, what: str) -> None:
        if self.by != "unit":
            arguments.refuse("by", f"'unit' for {what}", self.by)

    def finish(
        self, folds: Folds, refit: Refit, data: Fingerprint, counts: np.ndarray | int = 1
    ) -> "CrossValidation":
        """Refit the folds that need it, and sum up. A fold stands for `counts` equal ones."""
        failed, terms = folds.failed, folds.terms.copy()
        refitted = failed if self.refit == "auto" else np.full(len(failed), bool(self.refit))
        rng = arguments.generator(self.options.get("random_seed"))
        options, chosen = {"progressbar": False, **self.options}, np.flatnonzero(refitted)
        refits = [
            partial(_score_of_refit, refit, int(fold), options, rng.spawn(1)[0]) for fold in chosen
        ]
        jobs, said = [partial(outcome_of, job) for job in refits], []
        unmended = folds.names[failed & ~refitted].tolist()
        doubts = [f"importance sampling failed for {folds.kind}{unmended}"] if unmended else []
        with results_of(jobs, self.executor) as results:
            for fold in progress(chosen, "Refitting"):
                outcome = next(results)
                terms[fold], problems = outcome.unwrapped()
                said += outcome.warnings
                name = f"{folds.kind}{folds.names[fold]}"
                doubts += [f"in the refit without {name}, {x}" for x in problems]
        warn_of(each_once(said))
        if doubts:
            text = f"Do not trust this cross-validation: {'; '.join(doubts[:3])}."
            warn(text, UnreliableEstimateWarning)
        sums = xr.DataArray(counts * terms, coords={"unit": folds.names.to_numpy()})
        return CrossValidation(
            elpd=float(np.sum(counts * terms)),
            se=standard_error(counts * terms, counts),
            pointwise=sums,
            pareto_k=sums.copy(data=folds.pareto_k),
            refitted=sums.copy(data=refitted),
            reliable=not doubts,
            by=self.by,
            score=self.score,
            _data=data,
            _counts=counts,
        )


@dataclass(frozen=True, repr=False)
class CrossValidation(Displayable):
    """How well a model predicts readings that it has not seen. Each unit is a fold.

    Attributes
    ----------
    elpd, se : float
        The summed log predictive density, and its standard error over the units.
    pointwise : xarray.DataArray
        Each unit's term. For failure times, the sum of those of each row's units.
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
    _counts: np.ndarray | int = field(default=1, kw_only=True)

    def _lines(self) -> list[str]:
        verdict = "" if self.reliable else "; NOT RELIABLE"
        return [
            f"Cross-validation by {self.by} ({self.score}): elpd {self.elpd:.2f} ± {self.se:.2f}",
            f"{int(self.refitted.sum())} of {self.refitted.size} folds refitted{verdict}",
        ]


def standard_error(sums: np.ndarray, counts: np.ndarray | int = 1) -> float:
    """Return that of the total, where each of the `sums` is of `counts` equal terms."""
    counts = np.broadcast_to(counts, sums.shape)
    if (n := counts.sum()) < 2 or not np.isfinite(sums).all():
        return np.inf
    return float(np.sqrt(n / (n - 1) * (counts @ (sums / counts - sums.sum() / n) ** 2)))


def smoothed_weights(joint: np.ndarray, chains: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return normalised log weights by draw and fold, each fold's Pareto k, and if that fails."""
    weights, pareto_k = np.zeros(joint.shape), np.zeros(joint.shape[1])
    with np.errstate(invalid="ignore"):
        ranges = np.nan_to_num(np.ptp(joint, axis=0), nan=np.inf)
    if (varies := ranges > 1e-9).any():
        by_chain = joint[:, varies].reshape(chains, -1, varies.sum())
        some = np.moveaxis(by_chain[..., :50], -1, 0)
        sizes = [effective_size(np.exp(x - x.max())) for x in some]
        efficiency = float(np.mean(sizes)) / len(joint)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the folds that fail are refitted or reported
            smoothed = array_stats.psislw(joint[:, varies].T, efficiency, axis=-1)
        weights[:, varies], pareto_k[varies] = smoothed[0].T, smoothed[1]
    failed = ~(pareto_k <= min(0.7, 1 - 1 / np.log10(len(joint))))
    return weights - logsumexp(weights, axis=0), pareto_k, failed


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
            standard_error((r.pointwise - best.pointwise).to_numpy(), r._counts),
            r.reliable,
        )
        for name, r in results.items()
    }
    table = pd.DataFrame.from_dict(
        rows, "index", columns=["elpd", "se", "elpd_diff", "dse", "reliable"]
    )
    return table.rename_axis("model").sort_values("elpd", ascending=False)
