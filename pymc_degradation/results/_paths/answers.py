"""The answers of any model of paths."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from numpy.random import Generator

from pymc_degradation import plots
from pymc_degradation.evidence._internal import Fingerprint
from pymc_degradation.life import Life
from pymc_degradation.life._internal import InspectedUnits, with_notes
from pymc_degradation.parts._internal import Fleet
from pymc_degradation.results._answers import Answers, At
from pymc_degradation.results._cross_validation import CrossValidation, Plan
from pymc_degradation.results._interfaces import PathModel
from pymc_degradation.results._paths import predictions
from pymc_degradation.results._paths.folds import cross_validate
from pymc_degradation.results._paths.misfit import check_paths
from pymc_degradation.results._paths.new_units import new_units
from pymc_degradation.results._paths.reach import doubt_extrapolation, reach_of
from pymc_degradation.results._posterior import Posterior
from pymc_degradation.results._report import Report
from pymc_degradation.stress._internal import Design

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PathAnswers(Answers):
    def __init__(self, model: PathModel, posterior: Posterior) -> None:
        super().__init__(model.name, model.fleet.stress, posterior)
        self.model, self._fleet = model, model.fleet

    def _design(self, at: At) -> Design:
        return self._fleet.stress.asked_for(self.posterior, at=at)[0]

    def lifetime(self, threshold: float | None, at: At, level: float | None) -> Life:
        design = self._design(at)
        life = predictions.new_unit_life(self._fleet, self.posterior, threshold, design, level)
        return self._with_reach(life, threshold)

    def _with_reach(self, life: Life, threshold: float | None) -> Life:
        return life if threshold is None else with_notes(life, [reach_of(self._fleet, threshold)])

    def doubt_threshold(self, threshold: float | None) -> str | None:
        if threshold is None:
            return None
        few = self.posterior.take(self.posterior.evenly_spaced(100))
        return doubt_extrapolation(self._fleet, few, threshold)

    def check(self) -> Report:
        return check_paths(self.model, self.posterior)

    def fingerprint(self) -> Fingerprint:
        return self._fleet.fingerprint()

    def remaining_life(self, threshold: float | None) -> Life:
        life = predictions.remaining_life(self._fleet, self.posterior, threshold)
        return self._with_reach(life, threshold)

    def forecast(self, times: np.ndarray, ahead: bool, rng: Generator) -> xr.DataArray:
        return predictions.forecast(self._fleet, self.posterior, times, ahead, rng)

    def path_moments(self, times: np.ndarray, at: At, level: float | None) -> xr.Dataset:
        return predictions.path_moments(self._fleet, self.posterior, times, self._design(at), level)

    def predictive_paths(
        self, times: np.ndarray, at: At, level: float | None, rng: Generator
    ) -> xr.DataArray:
        design = self._design(at)
        return predictions.predictive_paths(self._fleet, self.posterior, times, design, level, rng)

    def true_paths(self, draws: int | None, rng: Generator) -> xr.DataArray:
        return predictions.true_paths(self._fleet, self.posterior, draws, rng)

    def inspected_units(
        self, threshold: float, at: At, level: float | None
    ) -> list[InspectedUnits]:
        fleet, gauge = self._fleet, self._fleet.gauge
        under = partial(new_units, fleet, self.posterior, self._design(at), level)
        if not fleet.process.increments.monotone:
            raise ValueError(
                "Inspection policies are for monotone processes; a Wiener path can recover unseen."
            )
        units = InspectedUnits(
            under=under,
            threshold=predictions.rising_threshold(fleet, threshold, under().start),
            sign=fleet.readings.sign,
            noise=gauge.noise(self.posterior),
            slack=gauge.slack,
            readable=gauge.next_readings,
            time_name=fleet.data.time_name,
            level_name=fleet.data.level_name,
        )
        return [units]

    def cross_validate(self, plan: Plan) -> CrossValidation:
        return cross_validate(self.model, self.posterior, plan)

    def plot_paths(
        self, threshold: float | None, until: float | None, at: At, prob: float, ax: "Axes | None"
    ) -> "Axes":
        few = self.posterior.thinned(draws_in_figure(self._fleet))
        return plot_bands(PathAnswers(self.model, few), self._fleet, threshold, until, at, prob, ax)


def draws_in_figure(fleet: Fleet) -> int:
    return 2000 if fleet.readings.n_units <= 20 else 500


def plot_bands(
    answers: Answers,
    fleet: Fleet,
    threshold: float | None,
    until: float | None,
    at: At,
    prob: float,
    ax: "Axes | None",
) -> "Axes":
    """Draw the readings of `fleet`, with the bands of `answers`."""
    readings, rng = fleet.readings, np.random.default_rng(0)
    latest = float(fleet.data.time.max())
    if until is None and threshold is not None:
        left = answers.remaining_life(threshold).quantile(0.5).median(["chain", "draw"])
        typical = np.median(readings.last_time + left)
        until = float(np.clip(1.3 * typical, 1.1 * latest, 4 * latest))
    times = np.linspace(0, until or 1.1 * latest, 60)
    # A new unit needs a stress, pooling and a known start; a unit's own future does not.
    no_new_unit = (
        fleet.stress.terms or not fleet.population.describes_new_units or readings.start.time.any()
    )
    if at is None and no_new_unit:
        bands = answers.forecast(times, False, rng)
    else:
        bands = answers.predictive_paths(times, at, None, rng)
    return plots.plot_paths(fleet.data, bands, threshold, prob, ax)
