"""Fit each candidate to the early readings and to them all, and put the results together."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_degradation._base.exceptions import FallbackWarning, warn_of
from pymc_degradation._base.jobs import BUILDING, Bar, Outcome, outcome_of, run_named
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import inspection_table, of_units
from pymc_degradation.fitting._internal import ModelInputs
from pymc_degradation.models._averaging.effort import Effort
from pymc_degradation.models._averaging.weights import early_part, forecast_scores, weights_of
from pymc_degradation.models._machinery.process import ProcessModel
from pymc_degradation.results import AveragedFit, Fit
from pymc_degradation.results._internal import error_in_average, unjudged_fit
from pymc_degradation.sampling._internal import Options, sampler_options

# A costly candidate is left out if its forecasts give it less weight than this.
_LEAST_WEIGHT = 0.01


class Candidate(NamedTuple):
    """A model on the table. The default candidates have a `per_unit`, as in `ModelInputs`."""

    model: ProcessModel
    paths: Paths
    per_unit: int | None = None

    def given(self, paths: Paths) -> ModelInputs[Paths]:
        return replace(self.model._given(paths), per_unit=self.per_unit)

    def _fit(self, given: ModelInputs[Paths], options: Options, rng: np.random.Generator) -> Fit:
        quiet = {**options, "progressbar": False, "random_seed": rng}
        return unjudged_fit(given, quiet)

    def scores(
        self, options: Options, rng: np.random.Generator, units: np.ndarray
    ) -> np.ndarray | None:
        """Score the forecasts for some `units` from their early readings, if they have others."""
        with BUILDING:
            # The early readings alone might settle on another start or direction.
            conventions = self.model._apply(self.given(self.paths)).fleet.conventions
        tried = of_units(self.paths, units)
        early = early_part(tried)
        if conventions.start.level is None and inspection_table(early)["first"].all():
            return None  # each unit's start is all that is left
        given = replace(self.given(early), conventions=asdict(conventions))
        scores = forecast_scores(self._fit(given, options, rng), tried, rng)
        return scores if scores.size else None

    def checked_fit(self, options: Options, rng: np.random.Generator) -> Fit:
        fit = self._fit(self.given(self.paths), options, rng)
        _ = fit.misfits  # so that a worker runs the checks too
        return fit


type _Scores = Mapping[str, np.ndarray | None]


def _weights(scores: _Scores, fits: Mapping[str, Fit]) -> dict[str, float]:
    """Weigh the candidates that have `scores`. One without a fit is taken to pass its checks."""
    contradicted = [name in fits and bool(fits[name]._report.biases) for name in scores]
    return dict(zip(scores, weights_of(list(scores.values()), contradicted), strict=True))


def _averaged(fits: Mapping[str, Fit], scores: _Scores, notes: list[str]) -> AveragedFit:
    weights = _weights({name: scores[name] for name in fits}, fits)
    unscored = [
        f"{name!r} could not be tried on later readings, so it has an even share"
        for name in fits
        if scores[name] is None
    ]
    return AveragedFit(fits, weights, notes + unscored)


@dataclass(frozen=True)
class Trials:
    """The arguments of `ModelAverage.fit`, and its progress."""

    options: Options
    executor: Executor | None
    rng: np.random.Generator
    bar: Bar

    def _run[R](
        self,
        task: Callable[[Candidate, Options, np.random.Generator], R],
        candidates: Mapping[str, Candidate],
        options: Options,
        title: str,
        share_of_bar: float,
    ) -> dict[str, Outcome[R]]:
        if {"nuts_sampler", "step"} & set(sampler_options(options)):
            # The limit on the depth is in nutpie's terms.
            options = {**options, "nuts": self.options.get("nuts")}
        jobs = {
            name: partial(outcome_of, partial(task, x, options, self.rng.spawn(1)[0]))
            for name, x in candidates.items()
        }
        outcomes = run_named(jobs, self.executor, self.bar.steps(title, list(jobs), share_of_bar))
        # The average gives the candidates' other warnings itself, once it knows who has a say.
        said = (x for outcome in outcomes.values() for x in outcome.warnings)
        warn_of(x for x in said if x.kind is FallbackWarning)
        return outcomes

    def _with_users_options(self, options: Options) -> Options:
        merged = {**options, **self.options}
        if "target_accept" in sampler_options(self.options):
            # The user may have given it among the options of `nuts`.
            merged["target_accept"] = sampler_options(self.options)["target_accept"]
        return merged

    def _scores(self, candidates: Mapping[str, Candidate], effort: Effort) -> _Scores:
        sampler = {x: self.options[x] for x in ("nuts_sampler", "cores") if x in self.options}
        options = {**effort.early, **sampler}
        count = len(next(iter(candidates.values())).paths.units)
        units = np.sort(np.random.default_rng(0).permutation(count)[: effort.most_early_units])
        task = partial(Candidate.scores, units=units)
        outcomes = self._run(task, candidates, options, "Trying candidate", 0.25)
        return {name: x.result for name, x in outcomes.items()}

    def _first_fits(
        self, candidates: Mapping[str, Candidate], scores: _Scores, effort: Effort
    ) -> tuple[dict[str, Fit], dict[str, Exception]]:
        """Fit every candidate that has weight, which one may gain if others fail."""
        fits: dict[str, Fit] = {}
        errors: dict[str, Exception] = {}
        options = self._with_users_options(effort.first)
        while len(errors) < len(candidates):
            weights = _weights({n: x for n, x in scores.items() if n not in errors}, {})
            least = _LEAST_WEIGHT if effort.costly else 0.0
            due = {n: candidates[n] for n, x in weights.items() if n not in fits and x >= least}
            if not due:
                break
            outcomes = self._run(Candidate.checked_fit, due, options, "Fitting candidate", 0.8)
            fits |= {name: x.result for name, x in outcomes.items() if x.result is not None}
            errors |= {name: x.error for name, x in outcomes.items() if x.error is not None}
        return fits, errors

    def average(
        self, candidates: Mapping[str, Candidate], effort: Effort, notes: list[str]
    ) -> tuple[AveragedFit, list[str]]:
        """Return the average of the candidates that can be fitted, and say which cannot."""
        scores = self._scores(candidates, effort)
        fits, errors = self._first_fits(candidates, scores, effort)
        if not fits:
            raise next(iter(errors.values()))
        failures = [
            f"The candidate {name!r} failed, and is left out: {error_in_average(str(error))}"
            for name, error in errors.items()
        ]
        notes = notes + failures
        if ruled_out := [name for name in candidates if name not in fits | errors]:
            names = ", ".join(map(repr, ruled_out))
            notes.append(f"Left out, since their forecasts rule them out: {names}")
        fit = _averaged(fits, scores, notes)
        poor = {name: candidates[name] for name, faults in fit._faults.items() if faults}
        if poor and "draws" not in self.options:
            options = self._with_users_options(effort.second)
            again = self._run(Candidate.checked_fit, poor, options, "Sampling longer,", 0.8)
            fits |= {name: x.result for name, x in again.items() if x.result is not None}
            fit = _averaged(fits, scores, notes)
        return fit, failures
