"""Fit each candidate to all the readings and to the early ones, and put the results together."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_degradation._base.jobs import outcome_of, run_named
from pymc_degradation.data import Paths
from pymc_degradation.models._averaging.weights import early_part, forecast_scores, weights_of
from pymc_degradation.models._machinery.process import ProcessModel
from pymc_degradation.results import AveragedFit, Fit
from pymc_degradation.sampling._internal import Options, shows_progress

# A fit to the early readings has to give only three quantiles of each forecast.
_EARLY = {"chains": 2, "tune": 300, "draws": 400, "target_accept": 0.8}
# The run of every candidate, and that of one which has a say and has sampled poorly.
_FIRST, _SECOND = {"draws": 500}, {"draws": 2000, "tune": 1000}


class _Trial(NamedTuple):
    fit: Fit
    contradicted: bool
    scores: np.ndarray | None


def _scores(
    model: ProcessModel, fit: Fit, paths: Paths, options: Options, rng: np.random.Generator
) -> np.ndarray:
    # The early readings alone might settle on another start or direction.
    conventions = fit._applied.description().conventions
    given = replace(model._given(early_part(paths)), conventions=conventions)
    sampler = {name: options[name] for name in ("nuts_sampler", "cores") if name in options}
    early = model._fit(given, {**_EARLY, **sampler, "progressbar": False, "random_seed": rng})
    return forecast_scores(early, paths, rng)


def _try(model: ProcessModel, paths: Paths, options: Options, rng: np.random.Generator) -> _Trial:
    fit = model.fit(paths, **{**options, "progressbar": False, "random_seed": rng})
    scores = outcome_of(partial(_scores, model, fit, paths, options, rng)).result
    return _Trial(fit, bool(fit._report.biases), scores if scores is None or scores.size else None)


def _averaged(trials: Mapping[str, _Trial], notes: list[str]) -> AveragedFit:
    _, contradicted, scores = zip(*trials.values(), strict=True)
    unscored = [
        f"{name!r} could not be tried on later readings, so it has an even share"
        for name, trial in trials.items()
        if trial.scores is None
    ]
    weights = weights_of(list(scores), list(contradicted))
    fits = {name: trial.fit for name, trial in trials.items()}
    return AveragedFit(fits, dict(zip(trials, weights, strict=True)), notes + unscored)


@dataclass(frozen=True)
class Trials:
    """The arguments of `ModelAverage.fit`."""

    paths: Paths
    options: Options
    executor: Executor | None
    rng: np.random.Generator

    def _run(
        self, models: Mapping[str, ProcessModel], lengths: Options, title: str
    ) -> tuple[dict[str, _Trial], dict[str, Exception]]:
        options = {**lengths, **self.options}
        jobs = {
            name: partial(outcome_of, partial(_try, x, self.paths, options, self.rng.spawn(1)[0]))
            for name, x in models.items()
        }
        outcomes = run_named(jobs, self.executor, title if shows_progress(options) else None)
        return (
            {name: x.result for name, x in outcomes.items() if x.result is not None},
            {name: x.error for name, x in outcomes.items() if x.error is not None},
        )

    def average(
        self, models: Mapping[str, ProcessModel], notes: list[str]
    ) -> tuple[AveragedFit, list[str]]:
        """Return the average of the candidates that can be fitted, and say which cannot."""
        trials, errors = self._run(models, _FIRST, "Fitting candidate")
        if not trials:
            raise next(iter(errors.values()))
        failures = [f"The candidate {n!r} failed, and is left out: {x}" for n, x in errors.items()]
        fit = _averaged(trials, notes + failures)
        poor = {name: models[name] for name, faults in fit._faults.items() if faults}
        if poor and "draws" not in self.options:
            longer = self._run(poor, _SECOND, "Sampling longer, candidate")[0]
            fit = _averaged(trials | longer, notes + failures)
        return fit, failures
