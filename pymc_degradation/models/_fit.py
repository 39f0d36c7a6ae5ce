"""A fitted model, and the questions that it answers."""

import os

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from numpy.typing import ArrayLike

from pymc_degradation._base import arguments
from pymc_degradation._base.display import Displayable
from pymc_degradation._base.exceptions import MisfitWarning, warn
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.evidence import Evidence
from pymc_degradation.evidence._internal import Draws, ModelDensity, estimate
from pymc_degradation.life import InspectionPolicy, Life
from pymc_degradation.life._internal import Uncertainty
from pymc_degradation.models import _figures, _predictions
from pymc_degradation.models._cross_validation import CrossValidation, cross_validate
from pymc_degradation.models._lifetime_models import LifetimeProblem
from pymc_degradation.models._model import Model, Posterior, Problem
from pymc_degradation.models._policy import best_policy
from pymc_degradation.models._process_problem import ProcessProblem
from pymc_degradation.models._report import Report
from pymc_degradation.sampling._internal import diagnose

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type At = Mapping[str, float] | None


def _level(name: str, value: float | None) -> float | None:
    return None if value is None else arguments.number(name, value)


class Fit(Displayable):
    """A model's posterior on one data set. A model's `fit`, or `load`, makes one.

    Where a method takes `at`, it maps each stress column to a value in that column's units. Where
    it takes `level`, that is a new unit's level at age 0; by default it starts as those in the
    data did. Times are numbers in the unit of the data, or durations if the table had dates or
    durations.

    Attributes
    ----------
    idata : xarray.DataTree
        The ArviZ result. Parameters have their distribution's keywords and the user's units.
    model : pymc.Model
        The PyMC model.
    """

    def __init__(self, spec: Model, problem: Problem, idata: xr.DataTree, model: pm.Model) -> None:
        self._spec, self._problem = spec, problem
        self.idata, self.model = idata, model

    @property
    def data(self) -> Paths | Lifetimes:
        """The data that were fitted."""
        return self._problem.data

    @property
    def reference(self) -> dict[str, float]:
        """The stresses to which the distribution's own parameters refer."""
        return {column: float(value) for column, value in self._problem.stress.reference.items()}

    @cached_property
    def problems(self) -> list[str]:
        """What is wrong with the sampling, in plain words; empty if nothing was found."""
        return diagnose(self.idata, [rv.name for rv in self.model.free_RVs])

    @cached_property
    def _report(self) -> Report:
        return self._problem.check_fit(self._posterior)

    @cached_property
    def misfits(self) -> list[str]:
        """How the data contradict the model, in plain words; empty if nothing was found.

        The printed fit says what was looked for, and what these data could not show.
        """
        return self._report.findings

    def _warn_of_misfits(self) -> None:
        if self.misfits:
            warn(f"Do not trust this prediction: {'; and '.join(self.misfits)}.", MisfitWarning)

    @property
    def _posterior(self) -> Posterior:
        return self._problem.posterior(self.idata["posterior"].to_dataset())

    def _process(self, what: str) -> ProcessProblem:
        if not isinstance(self._problem, ProcessProblem):
            raise TypeError(
                f"{what} needs a model of degradation paths, and not {type(self._spec).__name__}."
            )
        return self._problem

    def _lifetimes(self, what: str) -> LifetimeProblem:
        if not isinstance(self._problem, LifetimeProblem):
            raise TypeError(
                f"{what} needs a model of failure times, and not {type(self._spec).__name__}."
            )
        return self._problem

    def _times(self, times: ArrayLike, name: str = "times") -> np.ndarray:
        return np.atleast_1d(arguments.times(name, times, self.data.time_name))

    def summary(self, **kwargs: Any) -> pd.DataFrame:
        """Tabulate the posterior, unrounded. The keywords are those of `arviz.summary`."""
        return az.summary(self.idata, **{"round_to": "none", **kwargs})

    def lifetime(
        self, threshold: float | None = None, at: At = None, *, level: float | None = None
    ) -> Life:
        """Return the life of a new unit, over the whole population if units vary.

        A model of paths needs the `threshold` at which a unit fails.
        """
        threshold, level = _level("threshold", threshold), _level("level", level)
        life = self._problem.lifetime(
            self._posterior, threshold, self._problem.stress.checked("at", at), level
        )
        self._warn_of_misfits()
        return life

    def remaining_life(self, threshold: float) -> Life:
        """Return the time until each unit passes `threshold`, from its last reading."""
        problem, limit = self._process("remaining_life"), _level("threshold", threshold)
        life = _predictions.remaining_life(problem, self._posterior, limit)
        self._warn_of_misfits()
        return life

    def acceleration_factor(
        self, at: Mapping[str, float], use: Mapping[str, float]
    ) -> xr.DataArray:
        """Return life at the conditions `use` over life at the conditions `at`, by draw."""
        posterior, stress = self._posterior, self._problem.stress
        if not stress.terms:
            raise ValueError("The model has no stress terms.")
        at, use = self._problem.stress.checked("at", at), self._problem.stress.checked("use", use)
        self._warn_of_misfits()
        stress.asked_for(posterior, at=at, use=use)
        slow, fast = (stress.at(where).log_factor(posterior) for where in (use, at))
        return posterior.label(np.exp(slow - fast)[:, 0], "acceleration_factor")

    def forecast(
        self, times: ArrayLike, random_seed: Any = None, *, ahead: bool = False
    ) -> xr.DataArray:
        """Draw each unit's true level at the ages `times`; NaN for one before its last reading.

        With `ahead`, the times count from each unit's last reading instead.
        """
        problem, rng = self._process("forecast"), arguments.generator(random_seed)
        times, ahead = self._times(times), arguments.flag("ahead", ahead)
        self._warn_of_misfits()
        return _predictions.forecast(problem, self._posterior, times, ahead, rng)

    def path_moments(
        self, times: ArrayLike, at: At = None, *, level: float | None = None
    ) -> xr.Dataset:
        """Return the `mean` and `variance` of a new unit's true level, under each draw."""
        problem, times = self._process("path_moments"), self._times(times)
        at, level = self._problem.stress.checked("at", at), _level("level", level)
        problem.stress.asked_for(self._posterior, at=at)
        return _predictions.path_moments(problem, self._posterior, times, at, level)

    def predictive_paths(
        self,
        times: ArrayLike,
        at: At = None,
        random_seed: Any = None,
        *,
        level: float | None = None,
    ) -> xr.DataArray:
        """Draw the readings of one new unit for each posterior draw, noise included."""
        problem, rng = self._process("predictive_paths"), arguments.generator(random_seed)
        times, at, level = (
            self._times(times),
            self._problem.stress.checked("at", at),
            _level("level", level),
        )
        problem.stress.asked_for(self._posterior, at=at)
        return _predictions.predictive_paths(problem, self._posterior, times, at, level, rng)

    def true_paths(self, draws: int | None = 1000, random_seed: Any = None) -> xr.DataArray:
        """Draw the true level behind every reading, for about `draws` of the posterior draws."""
        rng = arguments.generator(random_seed)
        draws = None if draws is None else arguments.whole_number("draws", draws, 1)
        return _predictions.true_paths(self._process("true_paths"), self._posterior, draws, rng)

    def inspection_policy(
        self,
        threshold: float,
        inspection_cost: float,
        planned_cost: float,
        unplanned_cost: float,
        *,
        intervals: ArrayLike | None = None,
        levels: ArrayLike | None = None,
        at: At = None,
        level: float | None = None,
        uncertainty: Uncertainty = "shared",
        random_seed: Any = None,
    ) -> InspectionPolicy:
        """Find the inspection interval and preventive level with the lowest long-run cost.

        A unit is replaced when a reading has reached the preventive level, or at once when it
        passes `threshold`.

        Parameters
        ----------
        threshold : float
            The failure level.
        inspection_cost, planned_cost, unplanned_cost : float
            The cost of an inspection, of a preventive replacement and of one after a failure.
        intervals, levels : array_like, optional
            The intervals and preventive levels to try; by default, about 24 of each.
        uncertainty : {"shared", "independent"}, default "shared"
            As in `Life.replacement_age`.
        random_seed : optional
            It has no effect, since costs are integrated and not simulated.
        """
        costs = {
            "inspection_cost": inspection_cost,
            "planned_cost": planned_cost,
            "unplanned_cost": unplanned_cost,
        }
        problem = self._process("inspection_policy")
        arguments.generator(random_seed)
        costs = {name: arguments.number(name, cost) for name, cost in costs.items()}
        threshold = arguments.number("threshold", threshold)
        at, level = problem.stress.checked("at", at), _level("level", level)
        spans = None if intervals is None else self._times(intervals, "intervals")
        limits = None if levels is None else arguments.number_list("levels", levels)
        self._warn_of_misfits()
        problem.stress.asked_for(self._posterior, at=at)
        return best_policy(
            problem, self._posterior, threshold, costs, spans, limits, at, level, uncertainty
        )

    @cached_property
    def _density(self) -> ModelDensity:
        return ModelDensity(self.model)

    def evidence(self, method: str = "bridge", random_seed: Any = None) -> Evidence:
        """Estimate the log marginal likelihood, as `marginal_likelihood` does."""
        result = estimate(Draws(self.idata, self._density), method, random_seed, verify=False)
        return replace(result, _data=self._problem.fingerprint() | result._data)

    def cross_validate(
        self,
        by: Literal["unit", "step"] = "unit",
        *,
        score: Literal["joint", "marginal"] = "joint",
        refit: bool | Literal["auto"] = "auto",
        executor: Executor | None = None,
        **sample_kwargs: Any,
    ) -> CrossValidation:
        """Estimate how well the model predicts held-out readings.

        Parameters
        ----------
        by : {"unit", "step"}, default "unit"
            Hold out each whole unit in turn, or each unit's last inspection.
        score : {"joint", "marginal"}, default "joint"
            By unit: score the joint density of its readings, or the sum of each reading's own
            (eq. 9 of Leadbetter et al.), which ignores their dependence.
        refit : "auto" or bool, default "auto"
            Refit the folds where Pareto-smoothed importance sampling fails, all, or none.
        executor : concurrent.futures.Executor, optional
            Where to run the refits. Each worker compiles the model once.
        **sample_kwargs
            For the refits, as in `fit`. `random_seed` also seeds the integration.
        """
        problem = self._process("cross_validate")
        return cross_validate(problem, self._posterior, by, score, refit, executor, sample_kwargs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, for `load` or ArviZ. A failure leaves any old file whole."""
        from pymc_degradation.models._storage import save

        save(self, arguments.file_path("path", path))

    def _sparse(self, draws: int) -> Posterior:
        posterior = self.idata["posterior"].to_dataset()
        step = max(1, posterior.sizes["chain"] * posterior.sizes["draw"] // draws)
        return self._problem.posterior(posterior.isel(draw=slice(None, None, step)))

    def plot_paths(
        self,
        threshold: float | None = None,
        until: float | None = None,
        at: At = None,
        prob: float = 0.9,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the readings with a predictive band up to the age `until`, and the threshold.

        The band is that of a new unit. Where there is none to speak of (no pooling, or stress
        terms without `at`), each unit gets its own forecast.
        """
        problem = self._process("plot_paths")
        threshold, prob = _level("threshold", threshold), arguments.share("prob", prob)
        if until is not None:
            until = arguments.one_time("until", until, self.data.time_name)
        at = None if at is None else self._problem.stress.checked("at", at)
        draws = 2000 if problem.readings.n_units <= 20 else 500
        return _figures.paths_figure(problem, self._sparse(draws), threshold, until, at, prob, ax)

    def plot_probability(self, prob: float = 0.9, ax: "Axes | None" = None) -> "Axes":
        """Draw a probability plot of the data and the fit, for each stress combination."""
        prob = arguments.share("prob", prob)
        return _figures.probability_figure(
            self._lifetimes("plot_probability"), self._sparse(1000), prob, ax
        )

    def plot_life_stress(
        self, column: str | None = None, at: At = None, prob: float = 0.9, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw life against the stress `column`, as far as its value in `at`.

        Other stresses are held at their values in `at`, or else at their commonest in the data.
        """
        at, prob = (
            self._problem.stress.checked("at", at, whole=False),
            arguments.share("prob", prob),
        )
        if column is not None:
            arguments.choice("column", column, self._problem.stress.conditions)
        return _figures.life_stress_figure(
            self._lifetimes("plot_life_stress"), self._sparse(1000), column, at, prob, ax
        )

    def _lines(self) -> list[str]:
        sizes = self.idata["posterior"].sizes
        verdict = [] if self.problems else ["Sampling found no fault"]
        verdict += [f"DO NOT TRUST: {fault}" for fault in self.problems + self.misfits]
        doubts = [*self._problem.unidentified(), *self._problem.doubts_after(self._posterior)]
        verdict += [f"CAUTION: {doubt}" for doubt in doubts]
        stresses = ", ".join(f"{column} {value:.5g}" for column, value in self.reference.items())
        reference = [f"Parameters are at {stresses}"] * bool(stresses)
        title = f"{type(self._spec).__name__} fit: {sizes['chain']} chains of {sizes['draw']} draws"
        return [title, *self.data._lines(), *reference, *verdict, *self._report.lines()]

    def _table(self) -> pd.DataFrame:
        draws = self.idata["posterior"].to_dataset()
        shared = [name for name, x in draws.data_vars.items() if x.ndim == 2]
        return self.summary(var_names=shared or None, kind="stats")
