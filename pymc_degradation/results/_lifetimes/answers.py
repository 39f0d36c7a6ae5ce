"""The answers of any model of failure times."""

import copy

from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
import xarray as xr

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import DataError, UnreliableEstimateWarning, warn
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.data._internal import age_name, clock_of, require_same_clock, row_labels
from pymc_degradation.distributions._internal import evaluate
from pymc_degradation.life import Life
from pymc_degradation.life._internal import Formulas, Remaining, WeightedLives, with_notes
from pymc_degradation.results._answers import Answers, At, Service
from pymc_degradation.results._cross_validation import CrossValidation, Plan
from pymc_degradation.results._interfaces import LifetimeModel
from pymc_degradation.results._lifetimes import figures
from pymc_degradation.results._lifetimes.folds import cross_validate
from pymc_degradation.results._lifetimes.misfit import check_modes
from pymc_degradation.results._lifetimes.modes import Modes
from pymc_degradation.results._lifetimes.steady import as_if_steady
from pymc_degradation.results._posterior import Posterior
from pymc_degradation.results._reach import with_reach
from pymc_degradation.results._report import Report
from pymc_degradation.stress._internal import History, Situation

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_DRAWS_IN_FIGURES = 1000
# Survivors keep all the draws up to so many draws times rows, and never fewer than `_FEWEST_DRAWS`.
_MOST_LIVES, _FEWEST_DRAWS = 20_000_000, 400
# Survivors are doubted if the fit gives them less than this log chance of being so old.
_LEAST_LOG_ALIVE = np.log(1e-6)


class LifetimeAnswers(Answers):
    def __init__(self, model: LifetimeModel, posterior: Posterior) -> None:
        super().__init__(model.name, model.stress, posterior)
        self._model, self._data = model, model.data
        self._modes = Modes(model.modes, posterior)

    def _require_modes(self, question: str) -> None:
        if len(self._model.modes) < 2:
            self._needs(question, "competing modes")

    def of_modes(self, modes: object) -> Self:
        self._require_modes("modes")
        other = copy.copy(self)
        other._modes = self._modes.only(modes)
        return other

    def _planned(self, at: At) -> Situation:
        planned = self._stress.planned("at", at)
        if not isinstance(planned, History):
            self._stress.at(planned)
        self._modes.warn_of_slips(self._stress.reached(planned))
        return planned

    def _asked_for(self, name: str, at: At) -> dict[str, float]:
        conditions = self._stress.checked(name, at)
        self._planned(self._stress.as_given(conditions))
        return conditions

    def _life(self, posterior: Posterior, conditions: Situation) -> Life:
        law, params = Modes(self._modes.by_name, posterior).law(conditions)
        lives = WeightedLives.of(law, params, np.ones((posterior.size, 1)))
        return Life(lives.map(lambda x: x[..., None]), posterior.coords, age_name(self._data))

    def lifetime(self, threshold: float | None, at: At, level: float | None) -> Life:
        planned = self._planned(at)
        if threshold is not None or level is not None:
            raise ValueError("A model of failure times takes no threshold or level here.")
        life = self._with_reach(self._life(self.posterior, planned), self._stress.reached(planned))
        return with_notes(life, self._stress.note_on(planned))

    def _with_reach(self, life: Life, stresses: list[dict[str, float]]) -> Life:
        ends = np.concatenate([self._data.lower, self._data.upper])
        return with_reach(life, None, self._stress.beyond(stresses), ends[ends < np.inf].max())

    def _in_service(self, data: Paths | Lifetimes | None) -> tuple[Lifetimes, np.ndarray]:
        data = self._data if data is None else data
        if not isinstance(data, Lifetimes):
            arguments.refuse("data", "the Lifetimes that dg.read_lifetimes returns", data)
        if data is not self._data:
            require_same_clock(clock_of(self._data), clock_of(data))
        running = np.flatnonzero(~data.failed & (data.count > 0))
        if not len(running):
            raise DataError(
                "No unit in the data is still running; read_lifetimes takes the status as failed=. "
                "For a new unit, ask for fit.lifetime()."
            )
        return data, running

    def remaining_life(self, threshold: float | None, service: Service) -> Life:
        if threshold is not None:
            raise arguments.ArgumentError(
                "A model of failure times takes no threshold; that is for degradation paths."
            )
        data, rows = self._in_service(service.data)
        conditions = self._stress.on(data).situation(rows)
        reached, notes = self._stress.reached(conditions), []
        self._modes.warn_of_slips(reached)
        posterior = self.posterior.thinned(max(_MOST_LIVES // len(rows), _FEWEST_DRAWS))
        modes, ages = Modes(self._model.modes, posterior), data.lower[rows]
        if service.at is None:
            starts, (law, params) = ages, modes.law(conditions)
        else:
            planned = self._planned(service.at)
            reached, notes = reached + self._stress.reached(planned), self._stress.note_on(planned)
            starts, (law, params) = modes.moved(ages, conditions, planned)
        log_alive = evaluate(law.log_probability, starts, *params, upper=True)
        index = row_labels(data)[rows]
        _warn_of_improbable_ages(log_alive, data.entry[rows] > 0, index)
        everyone = np.ones((posterior.size, len(rows)))
        lives = WeightedLives.of(Remaining(Formulas(law)), [starts, log_alive, *params], everyone)
        life = Life(
            lives.map(lambda x: x[..., None]),
            posterior.coords,
            age_name(self._data),
            pd.Series(ages, index),
            counts=data.count[rows],
        )
        return with_notes(self._with_reach(life, reached), notes)

    def acceleration_factor(self, at: At, use: At) -> xr.DataArray:
        if not self._stress.terms:
            raise ValueError("The model has no stress terms.")
        asked = self._asked_for("at", at), self._asked_for("use", use)
        pairs = zip(*map(self._modes.log_factors, asked), strict=True)
        everyone = np.ones((self.posterior.size, 1))
        factors = np.hstack([np.exp(slow - fast) * everyone for fast, slow in pairs])
        if len(self._model.modes) == 1:
            return self.posterior.label(factors[:, 0], "acceleration_factor")
        return self.posterior.label(factors, "acceleration_factor", mode=list(self._model.modes))

    def mode_shares(self, time: float, at: At) -> xr.DataArray:
        self._require_modes("mode_shares")
        shares = self._modes.shares(self._planned(at), time)
        return self.posterior.label(shares, "share", mode=list(self._model.modes))

    def check(self) -> Report:
        return check_modes(self._model, self.posterior)

    def cross_validate(self, plan: Plan) -> CrossValidation:
        return cross_validate(self._model, self.posterior, plan)

    def plot_probability(self, prob: float, ax: "Axes | None") -> "Axes":
        life_at = partial(self._life, self.posterior.thinned(_DRAWS_IN_FIGURES))
        return figures.plot_probability(self._model, life_at, prob, ax)

    def _share_reached(self) -> float:
        """Return the greatest share that has failed by any row's last age, under the fit."""
        data, few = self._data, self.posterior.thinned(20)
        law, params = Modes(self._model.modes, few).law(self._stress.situation())
        last = np.where(data.failed, data.upper, data.lower)
        failed = evaluate(law.log_probability, last, *params, upper=False)
        return float(np.exp(np.median(failed, axis=0).max()))

    def plot_life_stress(
        self, column: str | None, at: At, shares: np.ndarray | None, prob: float, ax: "Axes | None"
    ) -> "Axes":
        given, conditions = self._stress.checked("at", at, whole=False), self._stress.conditions
        if column is None and not conditions:
            raise ValueError("The life-stress plot needs a stress column; the model has [].")
        column = next(iter(conditions)) if column is None else column
        arguments.choice("column", column, conditions)
        fixed = {name: pd.Series(values).mode()[0] for name, values in conditions.items()} | given
        if given:
            self._asked_for("at", self._stress.as_given(fixed))
        shares = figures.shares_near(self._share_reached()) if shares is None else shares
        life_at = partial(self._life, self.posterior.thinned(_DRAWS_IN_FIGURES))
        data = as_if_steady(self._model, self.posterior)
        return figures.plot_life_stress(
            data, self._stress, life_at, column, fixed, shares, prob, ax
        )


def _warn_of_improbable_ages(log_alive: np.ndarray, late: np.ndarray, rows: pd.Index) -> None:
    """Object to survivors that by the fit should not exist, unless they were picked as such."""
    odd = (np.quantile(log_alive, 0.95, axis=0) < _LEAST_LOG_ALIVE) & ~late
    if odd.any():
        warn(
            f"The fit gives under one unit in a million the age of row {rows[odd][0]} "
            f"({odd.sum()} such in all), so their time left rests on a tail that no data show. "
            "Check the units of age and stress.",
            UnreliableEstimateWarning,
        )
