"""The answers of any model of paths."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from numpy.random import Generator

from pymc_degradation import plots
from pymc_degradation.evidence._internal import Fingerprint
from pymc_degradation.life import Life
from pymc_degradation.life._internal import InspectedUnits, Readability
from pymc_degradation.parts._internal import Fleet
from pymc_degradation.results._answers import Answers, At, Service
from pymc_degradation.results._cross_validation import CrossValidation, Plan
from pymc_degradation.results._interfaces import PathModel
from pymc_degradation.results._paths import predictions
from pymc_degradation.results._paths.failure_check import check_failures
from pymc_degradation.results._paths.folds import cross_validate
from pymc_degradation.results._paths.new_units import new_units
from pymc_degradation.results._paths.reach import doubt_extrapolation, reach_of
from pymc_degradation.results._paths.service import chosen_units, units_in_service
from pymc_degradation.results._posterior import Posterior
from pymc_degradation.results._reach import against_trend, with_reach
from pymc_degradation.results._report import Report
from pymc_degradation.stress._internal import Duty

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHECKED_UNITS = 200


class PathAnswers(Answers):
    def __init__(self, model: PathModel, posterior: Posterior) -> None:
        super().__init__(model.name, model.fleet.stress, posterior)
        self.model, self._fleet = model, model.fleet

    def _duty(self, at: At) -> Duty:
        return self._stress.duty(self.posterior, at, self._fleet.dynamics.stress_acts_on_time)

    def lifetime(self, threshold: float | None, at: At, level: float | None) -> Life:
        duty, fleet = self._duty(at), self._fleet.facing(threshold, level)
        life = predictions.new_unit_life(fleet, self.posterior, threshold, duty, level)
        reached = self._stress.reached(self._stress.planned("at", at))
        return self._with_reach(life, threshold, reached, level)

    def _with_reach(
        self,
        life: Life,
        threshold: float | None,
        stresses: list[dict[str, float]],
        level: float | None = None,
    ) -> Life:
        assert threshold is not None
        fleet, readings = self._fleet.facing(threshold, level), self._fleet.readings
        if fleet is not self._fleet:
            start = readings.start.level.min() if level is None else readings.sign * level
            life = against_trend(life, readings.sign, threshold, start)
        beyond, end = self._stress.beyond(stresses), readings.last_time.max()
        return with_reach(life, reach_of(fleet, threshold), beyond, end)

    def doubt_threshold(self, threshold: float | None) -> str | None:
        if threshold is None:
            return None
        few = self.posterior.take(self.posterior.evenly_spaced(100))
        return doubt_extrapolation(self._fleet.facing(threshold), few, threshold)

    def check(self) -> Report:
        report = self.model.check(self.posterior, _CHECKED_UNITS)
        if self.model.failures is not None:
            report.add(
                "the lifetimes", check_failures(self._fleet, self.model.failures, self.posterior)
            )
        return report

    def fingerprint(self) -> Fingerprint:
        others = "" if self.model.failures is None else self.model.failures.digest()
        return {kind: x + others for kind, x in self._fleet.fingerprint().items()}

    def _in_service(self, service: Service) -> tuple[Fleet, Posterior, Duty | None]:
        duty = None if service.at is None else self._duty(service.at)
        return *units_in_service(self.model, self.posterior, service), duty

    def remaining_life(self, threshold: float | None, service: Service) -> Life:
        self._fleet.readings.rising_threshold(threshold, np.array(-np.inf))
        fleet, posterior, duty = self._in_service(service)
        life = predictions.remaining_life(fleet.facing(threshold), posterior, threshold, duty)
        ahead = fleet.stress.conditions if duty is None else self._stress.planned("at", service.at)
        return self._with_reach(life, threshold, self._stress.reached(ahead))

    def forecast(
        self, times: np.ndarray, ahead: bool, service: Service, rng: Generator
    ) -> xr.DataArray:
        fleet, posterior, duty = self._in_service(service)
        return predictions.forecast(fleet, posterior, times, ahead, duty, rng)

    def path_moments(self, times: np.ndarray, at: At, level: float | None) -> xr.Dataset:
        return predictions.path_moments(self._fleet, self.posterior, times, self._duty(at), level)

    def predictive_paths(
        self, times: np.ndarray, at: At, level: float | None, rng: Generator
    ) -> xr.DataArray:
        duty = self._duty(at)
        return predictions.predictive_paths(self._fleet, self.posterior, times, duty, level, rng)

    def true_paths(self, draws: int | None, rng: Generator) -> xr.DataArray:
        return predictions.true_paths(self._fleet, self.posterior, draws, rng)

    def inspected_units(
        self, threshold: float, at: At, level: float | None
    ) -> list[InspectedUnits]:
        fleet, gauge = self._fleet, self._fleet.gauge
        [design] = self._stress.asked_for(self.posterior, at=at)
        under = partial(new_units, fleet, self.posterior, design, level)
        if not (fleet.dynamics.is_certain or fleet.process.increments.monotone):
            raise ValueError(
                "Inspection policies are for monotone processes; a Wiener path can recover unseen."
            )
        units = InspectedUnits(
            under=under,
            threshold=fleet.readings.rising_threshold(threshold, under().start),
            sign=fleet.readings.sign,
            gauge=Readability(gauge.noise(self.posterior), gauge.slack, gauge.next_readings),
            time_name=fleet.data.time_name,
            level_name=fleet.data.level_name,
        )
        return [units]

    def cross_validate(self, plan: Plan) -> CrossValidation:
        return cross_validate(self.model, self.posterior, plan)

    def plot_paths(
        self,
        threshold: float | None,
        until: float | None,
        service: Service,
        prob: float,
        ax: "Axes | None",
    ) -> "Axes":
        few = self.posterior.thinned(draws_in_figure(self._fleet))
        return plot_bands(
            PathAnswers(self.model, few), self._fleet, threshold, until, service, prob, ax
        )


def draws_in_figure(fleet: Fleet) -> int:
    return 2000 if fleet.readings.n_units <= 20 else 500


def plot_bands(
    answers: Answers,
    fleet: Fleet,
    threshold: float | None,
    until: float | None,
    service: Service,
    prob: float,
    ax: "Axes | None",
) -> "Axes":
    """Draw the readings of `fleet`, or of the units asked for, with the bands of `answers`."""
    rng, is_chosen = np.random.default_rng(0), service.units is not None or service.data is not None
    # A new unit needs a stress, pooling and a known start; a unit's own future does not.
    has_new_unit = not (
        fleet.stress.terms
        or not fleet.population.describes_new_units
        or fleet.readings.start.time.any()
    )
    of_new_unit = not is_chosen and (has_new_unit or service.at is not None)
    at, service = service.at, Service() if of_new_unit else service
    shown = fleet if of_new_unit else chosen_units(fleet, service).fleet
    latest = float(shown.data.time.max())
    if until is None and threshold is not None:
        life = answers.remaining_life(threshold, service._replace(is_checked=False))
        left = life.quantile(0.5).median(["chain", "draw"])
        asked = chosen_units(fleet, service).fleet if of_new_unit else shown
        typical = np.median(asked.readings.last_time + left)
        until = float(np.clip(1.3 * typical, 1.1 * latest, 4 * max(latest, fleet.data.time.max())))
    times = np.linspace(0, until or 1.1 * latest, 60)
    if of_new_unit:
        bands = answers.predictive_paths(times, at, None, rng)
    else:
        bands = answers.forecast(times, False, service, rng)
    return plots.plot_paths(shown.data, bands, threshold, prob, ax)
