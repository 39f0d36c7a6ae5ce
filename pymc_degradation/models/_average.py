"""A mixture of the predictive laws of several models of paths."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any, cast

import numpy as np

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import (
    DataError,
    UnreliableEstimateWarning,
    collected_warnings,
    warn,
    warn_of,
)
from pymc_degradation._base.jobs import Bar, check_executor
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import has_failures, of_lone_measure, require_paths
from pymc_degradation.history import FittedHealthIndex
from pymc_degradation.history._internal import FleetHistory, cross_fitted_index
from pymc_degradation.models._averaging.candidates import (
    PRIOR_ODDS,
    candidates_for,
    most_general,
    with_useful_covariates,
)
from pymc_degradation.models._averaging.effort import Effort, readings_per_unit
from pymc_degradation.models._averaging.stacking import TAKEN_NAMES
from pymc_degradation.models._averaging.trials import Candidate, Trials
from pymc_degradation.models._machinery.process import ProcessModel
from pymc_degradation.results import AveragedFit, FitByMeasure
from pymc_degradation.results._internal import (
    RegressionFit,
    advice_for_average,
    by_measure,
    fit_each_measure,
    path_model_of,
    warn_after_sampling,
)
from pymc_degradation.sampling._internal import Options, shows_progress
from pymc_degradation.stress._internal import StressTerm, as_terms

# Candidates get noise if their intervals are otherwise this many times too wide.
_TOO_WIDE = 2.0


def _lacks_noise(fit: AveragedFit) -> bool:
    processes = (x for x in fit._fits_of_paths.values() if path_model_of(x).fleet.noise is None)
    if next(processes, None) is None:
        return False
    return fit._of_paths._spokesman._report.widening > _TOO_WIDE


def _warn_if_slow(models: Mapping[str, ProcessModel], paths: Paths) -> None:
    with collected_warnings() as waits:
        for model in models.values():
            with suppress(ValueError):  # the trial of that candidate will report it
                model._apply(model._given(paths)).warn_if_slow()
    warn_of(waits[:1])


def _average_of_own_choice(
    trials: Trials, paths: Paths, stress: Sequence[StressTerm]
) -> tuple[AveragedFit, list[str]]:
    per_unit = readings_per_unit(paths)
    is_long = np.bincount(paths.unit_index).max() > per_unit
    few = with_useful_covariates(paths, stress).condensed(per_unit) if is_long else paths
    # A spline cannot go beyond the units that have come furthest, which stress or time takes far.
    with_spline = bool(stress) or (trials.history is not None and trials.history.n_failed > 0)

    def average(zigzag: bool) -> tuple[AveragedFit, list[str]]:
        try:
            models, notes = candidates_for(few, stress, with_spline, zigzag)
        except DataError as error:
            error.add_note("For an average, add rows for time 0, or pass models= with initial=.")
            raise
        straight = Candidate(models["straight"], few, per_unit)
        cost = straight.model._apply(straight.given(few)).gradient_cost
        if trials.history_decides:
            models = most_general(models)
        candidates = {
            name: Candidate(model, few, per_unit, PRIOR_ODDS.get(name, 1.0))
            for name, model in models.items()
        }
        effort = Effort.within_budget(cost, len(candidates))
        effort = effort if trials.learnt is None else effort.beside_history()
        return trials.average(candidates, effort, notes)

    fit, doubts = average(zigzag=False)
    return average(zigzag=True) if _lacks_noise(fit) else (fit, doubts)


def _one_threshold(threshold: object, paths: Paths) -> float | None:
    threshold = of_lone_measure(threshold, paths)
    wanted = "one number here; values by unit and distributions go to remaining_life"
    return None if threshold is None else arguments.number("threshold", threshold, wanted)


def _named(models: object) -> dict[str, ProcessModel]:
    wanted = "a mapping from names to models of paths, or a list of such models"
    if isinstance(models, Mapping):
        named = {str(name): model for name, model in models.items()}
    elif isinstance(models, Sequence):
        named = {f"{i} {type(model).__name__}": model for i, model in enumerate(models, 1)}
    else:
        arguments.refuse("models", wanted, models)
    if not named or not all(isinstance(model, ProcessModel) for model in named.values()):
        arguments.refuse("models", wanted, models)
    return named


class ModelAverage:
    """Several models at once, so that the answer does not rest on one kind of path.

    Early readings cannot tell growth with age from growth with the level, and the two part ways
    beyond the data. So several candidates are fitted, and their predictive laws are mixed.

    The units that have a recorded failure, or have reached a threshold, are the fleet's history.
    They train further candidates: a spline, age alone, a template of a whole life's path, and a
    regression of the life left on a unit's state. The weights are then those under which the
    mixture best predicts the lives of held-out units.

    Without such units, each candidate is weighted by how well it foretells every unit's last
    reading from the first 60 % of them.

    Parameters
    ----------
    models : mapping or sequence of models, optional
        The models of paths, by name. By default they are gamma processes that are straight, bent by
        age, by level or by both, or that level off, with the direction, start, noise and rounding
        that the table shows, and a rate for each unit. Those condense long records. Models that you
        give are fitted to the table as it is.
    stress : sequence of terms
        As in `AcceleratedLife`, for every default candidate. A spline is then among them.

    Examples
    --------
    >>> models = {"straight": dg.GammaProcess(), "bent": dg.GammaProcess(power=None)}
    >>> fit = dg.ModelAverage(models).fit(dg.datasets.liner_wear(), progressbar=False)
    >>> sorted(fit.weights)
    ['bent', 'straight']
    """

    def __init__(
        self,
        models: Mapping[str, ProcessModel] | Sequence[ProcessModel] | None = None,
        *,
        stress: StressTerm | Sequence[StressTerm] = (),
    ) -> None:
        self.models, self.stress = None if models is None else _named(models), as_terms(stress)
        if self.models is not None and self.stress:
            raise ValueError("stress is for the default candidates; give each of models its own.")

    def __repr__(self) -> str:
        stress = f"stress={self.stress!r}" if self.stress else ""
        return f"ModelAverage({stress if self.models is None else list(self.models)})"

    def _history(
        self, paths: Paths, threshold: float | None, index: FittedHealthIndex | None
    ) -> FleetHistory:
        """Take the stress terms of the user's models, if they all have the same."""
        stresses = {model.stress for model in (self.models or {}).values()}
        terms = stresses.pop() if len(stresses) == 1 else self.stress
        history = FleetHistory(with_useful_covariates(paths, terms), threshold, terms, index)
        # Only models that the user gives can move both ways.
        if threshold is not None and history.is_against_trend and self.models is None:
            raise ValueError(f"The paths move away from the threshold {threshold:.10g}.")
        return history

    def fit(
        self,
        paths: Paths,
        threshold: float | Mapping[str, float] | None = None,
        executor: Executor | None = None,
        **sample_kwargs: Any,
    ) -> AveragedFit:
        """Fit and weigh the candidates. One that fails is left out, with a warning.

        Parameters
        ----------
        paths : Paths
            The data. Any recorded failures are learnt from, and several measures are then blended
            into a `HealthIndex`. Without failures, each measure is fitted alone, which gives a
            `FitByMeasure`.
        threshold : float or mapping, optional
            The level at which a unit fails, or that of each measure. The units that have reached it
            are learnt from, and the fit's questions then need no threshold.
        executor : concurrent.futures.Executor, optional
            Where to fit the candidates.
        **sample_kwargs
            For each candidate, as in `GammaProcess.fit`. By default each takes 500 draws a chain,
            or fewer on a large table, and one that has a say and samples poorly is run again for
            longer.
        """
        require_paths("paths", paths, several_measures=True)
        if executor is None and hasattr(threshold, "submit"):
            # An executor may stand in the second place too.
            threshold, executor = None, cast(Executor, threshold)
        check_executor(executor)
        if len(paths.measures) == 1:
            return self._fit(paths, _one_threshold(threshold, paths), None, executor, sample_kwargs)
        if not has_failures(paths):
            return cast(AveragedFit, self._fit_each(paths, threshold, executor, sample_kwargs))
        if threshold is not None:
            raise ValueError(
                "Several measures with recorded failures are blended, which needs no threshold. "
                "To use thresholds by measure instead, read the table without failures=."
            )
        index = cross_fitted_index(paths)
        return self._fit(index._fitted, None, index, executor, sample_kwargs)

    def _fit_each(
        self, paths: Paths, threshold: object, executor: Executor | None, sample_kwargs: Options
    ) -> FitByMeasure:
        limits = dict.fromkeys(paths.measures)
        if threshold is not None:
            limits = by_measure("threshold", threshold, paths.measures)

        def fit(one: Paths, **options: Any) -> AveragedFit:
            return self.fit(one, limits[one.level_name], executor, **options)

        return fit_each_measure(paths, list(limits), fit, sample_kwargs)

    def _fit(
        self,
        paths: Paths,
        threshold: float | None,
        index: FittedHealthIndex | None,
        executor: Executor | None,
        sample_kwargs: Options,
    ) -> AveragedFit:
        has_history = threshold is not None or has_failures(paths)
        history = self._history(paths, threshold, index) if has_history else None
        rng = arguments.generator(sample_kwargs.get("random_seed"))
        if self.models is not None:
            _warn_if_slow(self.models, paths)
        with Bar(shows_progress(sample_kwargs)) as bar, advice_for_average():
            trials = Trials(sample_kwargs, executor, rng, bar, history)
            if self.models is None:
                fit, doubts = _average_of_own_choice(trials, paths, self.stress)
            else:
                taken = () if history is None else TAKEN_NAMES
                candidates = {
                    f"{name} (given)" if name in taken else name: Candidate(model, paths)
                    for name, model in self.models.items()
                }
                fit, doubts = trials.average(candidates, Effort.unlimited(), [])

        for doubt in doubts:
            warn(doubt, UnreliableEstimateWarning)
        with advice_for_average():
            weighty = [
                x for x in fit._weighty_candidates.values() if not isinstance(x, RegressionFit)
            ]
            for candidate in weighty:
                warn_of(candidate._model.doubts_before())
            warn_after_sampling(fit.problems, weighty)
        return fit
