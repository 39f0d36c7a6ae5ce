"""The answers of a destructive test."""

from typing import TYPE_CHECKING, NoReturn

import numpy as np
import xarray as xr

from numpy.random import Generator

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import ExtrapolationWarning, UnreliableEstimateWarning, warn
from pymc_degradation.evidence._internal import Fingerprint
from pymc_degradation.life import Life
from pymc_degradation.life._internal import under_duty
from pymc_degradation.parts._internal import CurveDynamics, rising_threshold
from pymc_degradation.plots._internal import plot_specimens
from pymc_degradation.results._answers import Answers, At, Service
from pymc_degradation.results._cross_validation import CrossValidation, Plan
from pymc_degradation.results._interfaces import SpecimenModel
from pymc_degradation.results._posterior import Posterior
from pymc_degradation.results._reach import LevelReach, against_trend, with_reach
from pymc_degradation.results._report import Report
from pymc_degradation.results._specimens.folds import cross_validate
from pymc_degradation.results._specimens.lives import specimen_lives
from pymc_degradation.results._specimens.misfit import check_specimens
from pymc_degradation.stress._internal import Duty, temperatures_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GROUPS, _DRAWS_IN_FIGURE = 8, 1000
# A curve may go back by this share of the scatter, and the failed share still be taken to grow.
_LEAST_RETURN = 0.05


class SpecimenAnswers(Answers):
    def __init__(self, model: SpecimenModel, posterior: Posterior) -> None:
        super().__init__(model.name, model.specimens.stress, posterior)
        self._model, self._specimens = model, model.specimens
        self._dynamics, self._data = model.specimens.dynamics, model.specimens.data
        self._sign = self._dynamics.curve.sign

    def _needs(self, question: str, kind: str) -> NoReturn:
        raise TypeError(
            f"{question} needs a model of {kind}. A destructive test follows no unit over time; "
            "ask for lifetime() or thermal_index()."
        )

    @property
    def _scatter(self) -> np.ndarray:
        """That of a specimen from a new batch."""
        return np.hypot(self.posterior["sigma"], self.posterior.get("batch_sigma", 0.0))

    def _curves(self, duty: Duty, level: float | None) -> tuple[np.ndarray, ...]:
        params = dict(self.posterior)
        if level is not None:
            params |= self._dynamics.starting_at(level, self._sign, params)
        return tuple(map(np.asarray, self._dynamics.unit_parameters(params, duty.first)))

    def _centres(self, duty: Duty, times: np.ndarray, level: float | None = None) -> np.ndarray:
        ages, own = duty.exposure(self.posterior, times), self._curves(duty, level)
        centres = self._dynamics.centre(ages, *(x[..., None] for x in own))
        return np.broadcast_to(centres, (self.posterior.size, 1, len(times)))[:, 0]

    def _refuse_return(self, dynamics: CurveDynamics, own: tuple[np.ndarray, ...]) -> None:
        ages = np.append(0.0, dynamics.curve.pivot * np.geomspace(1e-3, 1e3, 60))
        centres = dynamics.centre(ages, 1.0, *map(np.median, own[1:]))
        with np.errstate(invalid="ignore"):
            back = np.maximum.accumulate(centres) - np.maximum(centres, centres[0])
        if (back > _LEAST_RETURN * np.median(self._scatter)).any():
            raise ValueError(
                "The fitted curve turns back, so specimens have no one time of failure."
            )

    def lifetime(self, threshold: float | None, at: At, level: float | None) -> Life:
        duty, dynamics = self._stress.duty(self.posterior, at), self._dynamics
        own = self._curves(duty, level)
        start = np.median(dynamics.level(0.0, *own))
        if threshold is not None and self._sign * threshold < start:
            dynamics = dynamics.reversed() or dynamics
        sign = dynamics.curve.sign
        limit = rising_threshold(sign, threshold, sign * self._sign * start)
        self._refuse_return(dynamics, own)
        lives = specimen_lives(dynamics, limit, self._scatter, own).map(lambda x: x[..., None])
        life = Life(lives, self.posterior.coords, self._data.time_name)
        if sign != self._sign:
            life = against_trend(life, self._sign, sign * limit, float(start))
        beyond = self._stress.beyond(self._stress.reached(self._stress.planned("at", at)))
        passed = sign * self._data.level >= limit
        account = f"{passed.sum()} of {len(passed)} specimens have reached {sign * limit + 0:.10g}"
        life = under_duty(life, duty, self.posterior)
        return with_reach(life, LevelReach(passed.any(), account), beyond, self._data.time.max())

    def remaining_life(self, threshold: float | None, service: Service) -> Life:
        self._needs("remaining_life", "units in service")

    def thermal_index(self, retention: float, time: float, at: At) -> xr.DataArray:
        posterior, dynamics = self.posterior, self._dynamics
        own = [posterior[name] for name in dynamics.curve.names]
        start = self._sign * dynamics.level(0.0, 1.0, *own)
        if not np.median(start) > 0:
            raise ValueError("A retention needs a level that is positive before ageing.")
        if self._sign * (retention - 1) <= 0:
            wanted = "above 1 for a rising level" if self._sign > 0 else "a share below 1"
            arguments.refuse("retention", wanted, retention)
        lives = dynamics.crossing(self._sign * retention * start, 1.0, *own)[:, 0]
        with np.errstate(divide="ignore"):
            index = temperatures_for(self._stress, posterior, at, np.log(time / lives))
        if np.isnan(index).any():
            warn(
                f"Under {np.isnan(index).mean():.2%} of the draws cold does not lengthen life, so "
                "they have no index, and are NaN. The others alone are too hopeful.",
                UnreliableEstimateWarning,
            )
        some = posterior.take(posterior.evenly_spaced(200))
        seen = np.median(self._specimens.centres(some), axis=0).max()
        if dynamics.to_noise_scale(self._sign * retention * np.median(start)) > seen:
            warn(
                f"No part of the test has come to a retention of {retention:g}, so the index rests "
                "on the shape of the curve beyond the data.",
                ExtrapolationWarning,
            )
        return posterior.label(index, "thermal_index")

    def path_moments(self, times: np.ndarray, at: At, level: float | None) -> xr.Dataset:
        centres = self._sign * self._centres(self._stress.duty(self.posterior, at), times, level)
        mean, variance = centres, np.broadcast_to(self._scatter**2, centres.shape)
        if self._dynamics.on_log:
            mean = np.exp(centres + variance / 2)
            variance = mean**2 * np.expm1(variance)
        moments = {"mean": mean, "variance": variance}
        return xr.Dataset({n: self.posterior.label(x, n, time=times) for n, x in moments.items()})

    def _levels(self, centres: np.ndarray, times: np.ndarray) -> xr.DataArray:
        levels = self._sign * self._dynamics.from_noise_scale(centres)
        return self.posterior.label(levels, "reading", time=times)

    def predictive_paths(
        self, times: np.ndarray, at: At, level: float | None, rng: Generator
    ) -> xr.DataArray:
        centres = self._centres(self._stress.duty(self.posterior, at), times, level)
        return self._levels(centres + rng.normal(0, self._scatter), times)

    def check(self) -> Report:
        return check_specimens(self._specimens, self.posterior)

    def fingerprint(self) -> Fingerprint:
        return self._specimens.fingerprint()

    def cross_validate(self, plan: Plan) -> CrossValidation:
        if plan.score != "joint":
            arguments.refuse("score", "'joint' for a destructive test", plan.score)
        return cross_validate(self._model, self.posterior, plan)

    def _end_in_use(self, threshold: float | None, at: At) -> float:
        """Return an age by which most specimens have failed, or have aged as far as any tested."""
        typical = {name: np.median(self.posterior[name]) for name in self._stress.names}
        use = self._stress.duty(None, at).first.log_factor(typical)
        as_far = np.max(self._data.time * np.exp(use - self._stress.rows.log_factor(typical)))
        if threshold is None:
            return float(as_far)
        late = self.lifetime(threshold, at, None).quantile(0.9).median().item()
        return float(min(1.5 * late, 30 * as_far))

    def plot_paths(
        self,
        threshold: float | None,
        until: float | None,
        service: Service,
        prob: float,
        ax: "Axes | None",
    ) -> "Axes":
        if service.units is not None or service.data is not None:
            self._needs("units or data", "units in service")
        data, at = self._data, service.at
        few = SpecimenAnswers(self._model, self.posterior.thinned(_DRAWS_IN_FIGURE))
        has_use = at is not None or not self._stress.terms
        end = until or max(1.2 * data.time.max(), few._end_in_use(threshold, at) if has_use else 0)
        first = min(data.time[data.time > 0].min(), end / 2)
        times = np.append(np.linspace(0, first, 20, endpoint=False), np.geomspace(first, end, 100))
        rows, fitted = {}, {}
        for name, conditions, members in self._specimens.by_stress(_MOST_GROUPS):
            centres = few._centres(Duty(self._stress.at(conditions)), times)
            rows[name], fitted[name] = members, few._levels(centres, times)
        use = few.predictive_paths(times, at, None, np.random.default_rng(0)) if has_use else None
        return plot_specimens(data, rows, fitted, use, threshold, prob, ax)
