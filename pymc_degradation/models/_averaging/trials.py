"""Fit each candidate to the early readings and to them all, and put the results together."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pymc_degradation._base.exceptions import FallbackWarning, warn_of
from pymc_degradation._base.jobs import BUILDING, Bar, Outcome, outcome_of, run_named
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import inspection_table, of_units
from pymc_degradation.fitting._internal import ModelInputs
from pymc_degradation.history._internal import FleetHistory, Stacking
from pymc_degradation.models._averaging.effort import Effort
from pymc_degradation.models._averaging.stacking import (
    Learnt,
    cases_for_paths,
    learn_from,
    stacked,
    trust_in,
)
from pymc_degradation.models._averaging.weights import early_part, forecast_scores, weights_of
from pymc_degradation.models._general_path import GeneralPath
from pymc_degradation.models._machinery.process import ProcessModel
from pymc_degradation.results import AveragedFit, Fit
from pymc_degradation.results._internal import cdf_by_paths, error_in_average, unjudged_fit
from pymc_degradation.sampling._internal import Options, sampler_options

# A costly candidate is left out if its forecasts give it less weight than this.
_LEAST_WEIGHT = 0.01
_SHARED_OPTIONS = ("chains", "draws", "tune", "cores", "nuts_sampler")


class Candidate(NamedTuple):
    """A model on the table. The default candidates have a `per_unit`, as in `ModelInputs`."""

    model: ProcessModel
    paths: Paths
    per_unit: int | None = None
    prior_odds: float = 1.0

    def given(self, paths: Paths) -> ModelInputs[Paths]:
        return replace(self.model._given(paths), per_unit=self.per_unit)

    @property
    def learns_its_shape(self) -> bool:
        return isinstance(self.model, GeneralPath) and self.model.path == "spline"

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

    def whole_fit(self, options: Options, rng: np.random.Generator) -> Fit:
        return self._fit(self.given(self.paths), options, rng)

    def checked_fit(self, options: Options, rng: np.random.Generator) -> Fit:
        fit = self.whole_fit(options, rng)
        _ = fit.misfits  # so that a worker runs the checks too
        return fit


type _Scores = Mapping[str, np.ndarray | None]


def _weights(
    candidates: Mapping[str, Candidate], scores: _Scores, fits: Mapping[str, Fit]
) -> dict[str, float]:
    """Weigh the candidates that have `scores`. One without a fit is taken to pass its checks."""
    contradicted = [name in fits and bool(fits[name]._report.biases) for name in scores]
    odds = [candidates[name].prior_odds for name in scores]
    return dict(zip(scores, weights_of(list(scores.values()), contradicted, odds), strict=True))


@dataclass
class Trials:
    """The arguments of `ModelAverage.fit`, and its progress."""

    options: Options
    executor: Executor | None
    rng: np.random.Generator
    bar: Bar
    history: FleetHistory | None = None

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

    @cached_property
    def learnt(self) -> Learnt | None:
        if self.history is None:
            return None
        # The options of the sampler that do not name any model's parameters.
        shared = {name: x for name, x in self.options.items() if name in _SHARED_OPTIONS}
        return learn_from(self.history, shared, self.rng.spawn(1)[0])

    @property
    def history_decides(self) -> bool:
        return self.learnt is not None and trust_in(self.learnt.history) == 1

    def _held_out_cdfs(
        self, fits: Mapping[str, Fit], per_unit: int | None
    ) -> dict[str, np.ndarray]:
        """Return the predictions of the candidates that can take the held-out readings."""
        if (learnt := self.learnt) is None:
            return {}
        cases, threshold = cases_for_paths(learnt.held, per_unit), learnt.history.threshold
        jobs = {
            name: partial(outcome_of, partial(cdf_by_paths, fit, learnt.held, cases, threshold))
            for name, fit in fits.items()
        }
        outcomes = run_named(
            jobs, self.executor, self.bar.steps("Testing candidate", list(jobs), 0.5)
        )
        cdfs = {name: x.result for name, x in outcomes.items() if x.result is not None}
        return {name: cdf for name, cdf in cdfs.items() if np.isfinite(cdf).all()}

    def _averaged(
        self,
        candidates: Mapping[str, Candidate],
        fits: Mapping[str, Fit],
        scores: _Scores,
        cdfs: Mapping[str, np.ndarray],
        notes: list[str],
    ) -> AveragedFit:
        judged = {} if self.history_decides and cdfs else fits
        weights = _weights(candidates, {name: scores[name] for name in fits}, judged)
        untried = [name for name in fits if scores[name] is None and name not in cdfs]
        share = "no weight" if self.history_decides and cdfs else "an even share"
        notes = notes + [
            f"{x!r} could not be tried on later readings, so it has {share}" for x in untried
        ]
        if self.learnt is None:
            untested = None if self.history is None else Stacking(self.history)
            return AveragedFit(fits, weights, notes, untested)
        return stacked(self.learnt, AveragedFit(fits, weights, notes), cdfs)

    def _scores(self, candidates: Mapping[str, Candidate], effort: Effort) -> _Scores:
        if self.history_decides:
            return dict.fromkeys(candidates)
        sampler = {x: self.options[x] for x in ("nuts_sampler", "cores") if x in self.options}
        options = {**effort.early, **sampler}
        count = len(next(iter(candidates.values())).paths.units)
        units = np.sort(np.random.default_rng(0).permutation(count)[: effort.most_early_units])
        task = partial(Candidate.scores, units=units)
        # Early readings cannot show a spline the rest of its curve.
        tried = {name: x for name, x in candidates.items() if not x.learns_its_shape}
        outcomes = self._run(task, tried, options, "Trying candidate", 0.25)
        return dict.fromkeys(candidates) | {name: x.result for name, x in outcomes.items()}

    def _first_fits(
        self, candidates: Mapping[str, Candidate], scores: _Scores, effort: Effort
    ) -> tuple[dict[str, Fit], dict[str, Exception]]:
        """Fit every candidate that has weight, which one may gain if others fail."""
        fits: dict[str, Fit] = {}
        errors: dict[str, Exception] = {}
        options = self._with_users_options(effort.first)
        while len(errors) < len(candidates):
            weights = _weights(candidates, {n: x for n, x in scores.items() if n not in errors}, {})
            least = _LEAST_WEIGHT if effort.costly else 0.0
            scored = sorted(
                (n for n in weights if scores[n] is not None), key=lambda n: -weights[n]
            )
            wanted = [n for n in weights if scores[n] is None or n in scored[: effort.most_scored]]
            due = {n: candidates[n] for n in wanted if n not in fits and weights[n] >= least}
            if not due:
                break
            task = Candidate.whole_fit if self.history_decides else Candidate.checked_fit
            outcomes = self._run(task, due, options, "Fitting candidate", 0.8)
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
            notes.append(f"Left out, since their forecasts were too far behind: {names}")
        per_unit = next(iter(candidates.values())).per_unit
        cdfs = self._held_out_cdfs(fits, per_unit)
        fit = self._averaged(candidates, fits, scores, cdfs, notes)
        poor = {name: x for name, x in candidates.items() if fit._faults.get(name)}
        if poor and "draws" not in self.options:
            options = self._with_users_options(effort.second)
            again = self._run(Candidate.checked_fit, poor, options, "Sampling longer,", 0.8)
            fits |= {name: x.result for name, x in again.items() if x.result is not None}
            fit = self._averaged(candidates, fits, scores, cdfs, notes)
        return fit, failures
