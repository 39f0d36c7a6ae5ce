"""The answers of any model of failure times."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from pymc_degradation import plots
from pymc_degradation._base import arguments
from pymc_degradation.data._internal import find_column
from pymc_degradation.life import Life
from pymc_degradation.life._internal import WeightedLives, with_notes
from pymc_degradation.results._answers import Answers, At
from pymc_degradation.results._interfaces import LifetimeModel
from pymc_degradation.results._lifetimes.misfit import check_lifetimes
from pymc_degradation.results._posterior import Posterior
from pymc_degradation.results._report import Report
from pymc_degradation.stress._internal import Design

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MAX_GROUPS, _DRAWS_IN_FIGURES = 10, 1000


class LifetimeAnswers(Answers):
    def __init__(self, model: LifetimeModel, posterior: Posterior) -> None:
        super().__init__(model.name, model.stress, posterior)
        self._model, self._data = model, model.data

    def _life(self, posterior: Posterior, design: Design) -> Life:
        params = self._model.law_parameters(posterior, design.log_factor(posterior))
        lives = WeightedLives.of(self._model.law, [np.asarray(x)[..., None] for x in params])
        return Life(lives, posterior.coords, self._data.time_name)

    def lifetime(self, threshold: float | None, at: At, level: float | None) -> Life:
        [design] = self._stress.asked_for(self.posterior, at=at)
        if threshold is not None or level is not None:
            raise ValueError("A model of failure times takes no threshold or level here.")
        return with_notes(self._life(self.posterior, design), self._reach(at))

    def _reach(self, at: At) -> list[str]:
        ends = np.concatenate([self._data.lower, self._data.upper])
        lines = [f"The data end by the age {ends[ends < np.inf].max():.4g}"]
        for column, value in self._stress.checked("at", at).items():
            low, high = np.quantile(self._stress.conditions[column], [0, 1])
            if not low <= value <= high:
                tested = f"was tested from {low:g} to {high:g}"
                lines.append(f"Beyond the data: {column} is {value:g}, and {tested}")
        return lines

    def check(self) -> Report:
        return check_lifetimes(self._model, self.posterior)

    def plot_probability(self, prob: float, ax: "Axes | None") -> "Axes":
        data, stress, few = self._data, self._stress, self.posterior.thinned(_DRAWS_IN_FIGURES)
        conditions = pd.DataFrame(stress.conditions, index=range(len(data)))
        settings: list[dict[str, float]] = [{}]
        if stress.terms:
            settings = conditions.drop_duplicates().sort_values(list(conditions)).to_dict("records")
        if len(settings) > _MAX_GROUPS:
            raise ValueError(
                f"There are {len(settings)} stress combinations, and a probability plot shows "
                f"{_MAX_GROUPS}."
            )
        ends = np.concatenate([data.lower, data.upper, data.entry])
        ends = ends[(ends > 0) & (ends < np.inf)]
        times = np.geomspace(ends.min() / 1.5, ends.max() * 1.5, 60)
        groups, fitted = {}, {}
        for at in settings:
            name = ", ".join(f"{column} {value:g}" for column, value in at.items()) or "all units"
            groups[name] = (conditions == pd.Series(at, dtype=float)).all(axis=1).to_numpy()
            fitted[name] = self._life(few, stress.at(at)).reliability(times)
        return plots.plot_probability(data, self._model.paper, groups, fitted, prob, ax)

    def plot_life_stress(
        self, column: str | None, at: At, prob: float, ax: "Axes | None"
    ) -> "Axes":
        data, stress, few = self._data, self._stress, self.posterior.thinned(_DRAWS_IN_FIGURES)
        at, conditions = stress.checked("at", at, whole=False), stress.conditions
        if column is None and not conditions:
            raise ValueError("The life-stress plot needs a stress column; the model has [].")
        if column is None:
            column = next(iter(conditions))
        tested = conditions[arguments.choice("column", column, conditions)]
        fixed = {name: pd.Series(values).mode()[0] for name, values in conditions.items()} | at
        if at:
            stress.asked_for(few, at=fixed)
        stresses = np.linspace(
            min(tested.min(), fixed[column]), max(tested.max(), fixed[column]), 25
        )
        lives = (self._life(few, stress.at(fixed | {column: x})) for x in stresses)
        curves = [life.quantile([0.1, 0.5, 0.9]) for life in lives]
        quantiles = xr.concat(curves, "stress").assign_coords(stress=stresses)
        rows = np.ones(len(data), bool)
        for name in conditions.keys() - {column}:
            rows &= conditions[name] == fixed[name]
        covariate = find_column(data.covariates, column) or column
        return plots.plot_life_stress(data, covariate, quantiles, prob, rows, ax)
