"""Thresholds that differ between units: known for each, drawn from a given law, or learnt."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from pytensor.graph.basic import Variable
from scipy import special

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import ExtrapolationWarning, warn
from pymc_degradation._base.tensors import Floats, Tensor
from pymc_degradation.data._internal import named_units
from pymc_degradation.life._internal import NewUnits, WeightedLives, quantiles_of, reweighted
from pymc_degradation.parts._failures import Threshold
from pymc_degradation.parts._fleet import Fleet
from pymc_degradation.parts._population import ParamDraws, UnitDraws, count_draws
from pymc_degradation.parts._recorded_failures import RecordedFailures

# A given law is tabulated at these normal scores, beyond which lies 1e-9 of it.
_SCORES = np.linspace(-6, 6, 1201)
# A running unit contradicts the law of the thresholds if that gives it less chance than this.
_LEAST_SURVIVAL = 0.005
_WANTED = "one finite number, a value for each unit, or a distribution from .dist()"

# What a question holds, once its `threshold` is checked.
type AskedThreshold = float | Threshold | None


@dataclass(frozen=True, eq=False)
class UnitThresholds(Threshold):
    """Each unit in service has its own among the `values`. Their median is the `level`."""

    values: Any

    def of_new_units(
        self, sign: float, params: ParamDraws, units: NewUnits, scores: np.ndarray
    ) -> NewUnits:
        raise ValueError("A new unit has no threshold of its own. Give a number or a distribution.")

    def in_order_of(self, units: pd.Index) -> pd.Series:
        levels = arguments.number_list(
            "threshold", arguments.in_order_of("threshold", self.values, units)
        )
        if len(levels) != len(units):
            raise ValueError(
                f"threshold has {len(levels)} values for {len(units)} units in service."
            )
        return pd.Series(levels, units)

    def lives_left(
        self, fleet: Fleet, params: ParamDraws, ages: np.ndarray, theta: UnitDraws
    ) -> WeightedLives:
        readings, units = fleet.readings, fleet.data.units.rename(fleet.data.unit_name)
        levels, lowest = self.in_order_of(units).to_numpy(), readings.start.level.min()
        limits = readings.sign * levels
        if (is_behind := limits <= lowest).any():
            error = Threshold(levels[is_behind][0]).moving_away(readings.sign, lowest)
            raise ValueError(f"{error} That is the one of {named_units(fleet.data, is_behind)}.")
        present = fleet.gauge.present_levels(params, limits)
        return fleet.dynamics.lives_left(limits, ages, present, *theta).map(lambda x: x[..., None])


def _stratified_log_tails(draws: int, units: int) -> np.ndarray:
    """Return logs of uniform numbers. Each unit has one from each of equally likely stretches."""
    rng = np.random.default_rng(0)
    ranks = rng.permuted(np.tile(np.arange(draws)[:, None], units), axis=0)
    return np.log((ranks + 1 - rng.random(ranks.shape)) / draws)


@dataclass(frozen=True, eq=False)
class RandomThreshold(Threshold, ABC):
    """Each unit has its own from one law, whose median is about `level`.

    A unit that is new or in service has not failed, so its own lies beyond its true level.
    """

    n_scores = 1

    @abstractmethod
    def _at_score(self, sign: float, params: ParamDraws, scores: np.ndarray) -> np.ndarray:
        """Return the threshold with a normal score, both on the scale on which paths rise."""

    @abstractmethod
    def _score_of(self, sign: float, params: ParamDraws, levels: Floats) -> np.ndarray:
        """Invert `_at_score`."""

    def _log_beyond(self, sign: float, params: ParamDraws, levels: Floats) -> np.ndarray:
        return special.log_ndtr(-self._score_of(sign, params, levels))

    def _beyond(
        self, sign: float, params: ParamDraws, levels: Floats, log_tails: np.ndarray
    ) -> np.ndarray:
        """Return quantiles of the thresholds that lie beyond `levels`, or those if none does."""
        scores = -special.ndtri_exp(log_tails + self._log_beyond(sign, params, levels))
        return np.maximum(self._at_score(sign, params, scores), levels)

    def limit(self, sign: float, starts: np.ndarray) -> float:
        """Return one beyond every start, from which `of_new_units` measures."""
        typical = super().limit(sign, starts)
        return max(typical, starts.max() + 1e-3 * (typical - starts.min()))

    def of_new_units(
        self, sign: float, params: ParamDraws, units: NewUnits, scores: np.ndarray
    ) -> NewUnits:
        own = self._beyond(sign, params, units.start, special.log_ndtr(-scores[0]))
        return replace(units, own_thresholds=own, typical_threshold=self.limit(sign, units.start))

    def _log_chance_in_fit(self, fleet: Fleet, params: ParamDraws) -> Floats:
        """Return what the draws have already been weighed by, for each unit's survival."""
        return 0.0

    def lives_left(
        self, fleet: Fleet, params: ParamDraws, ages: np.ndarray, theta: UnitDraws
    ) -> WeightedLives:
        sign, starts = fleet.readings.sign, fleet.readings.start.level
        present, furthest = fleet.true_levels(params, ages, theta)
        log_tails = _stratified_log_tails(count_draws(params), len(starts))
        limits = self._beyond(sign, params, furthest, log_tails)
        lives = fleet.dynamics.lives_left(limits, ages, present, *theta)
        lives = WeightedLives.of(lives.law, lives.params, np.ones(limits.shape))

        # That a unit still runs also makes its lower levels and its slower rates likelier.
        with np.errstate(invalid="ignore"):
            now, at_start = (self._log_beyond(sign, params, x) for x in (furthest, starts))
            log_alive = np.broadcast_to(now - at_start, limits.shape)
            log_weights = log_alive - self._log_chance_in_fit(fleet, params)
        if (is_beyond := ~(np.exp(log_alive).mean(axis=0) > _LEAST_SURVIVAL)).any():
            warn(
                f"The level of {named_units(fleet.data, is_beyond)} is past nearly all those at "
                "which units fail. Check whether it has failed; if not, its life left is a guess.",
                ExtrapolationWarning,
            )
        return reweighted(lives, log_weights).map(lambda x: x[..., None])


@dataclass(frozen=True, eq=False)
class GivenLaw(RandomThreshold):
    """A law that is known by its `quantiles` at the `_SCORES`."""

    quantiles: np.ndarray

    @classmethod
    def of(cls, dist: Tensor) -> Self:
        quantiles = quantiles_of("threshold", dist, _SCORES)
        return cls(float(np.median(quantiles)), quantiles)

    def lives_left(
        self, fleet: Fleet, params: ParamDraws, ages: np.ndarray, theta: UnitDraws
    ) -> WeightedLives:
        self.limit(fleet.readings.sign, fleet.readings.start.level)
        return super().lives_left(fleet, params, ages, theta)

    def _rising(self, sign: float) -> np.ndarray:
        return self.quantiles if sign > 0 else -self.quantiles[::-1]

    def _at_score(self, sign: float, params: ParamDraws, scores: np.ndarray) -> np.ndarray:
        return np.interp(scores, _SCORES, self._rising(sign))

    def _score_of(self, sign: float, params: ParamDraws, levels: Floats) -> np.ndarray:
        return np.interp(np.asarray(levels), self._rising(sign), _SCORES, -np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class LearntThreshold(RandomThreshold):
    """The normal law of a fit to recorded failures. If `of_own_units`, it saw those asked about."""

    of_own_units: bool = False

    @classmethod
    def of(cls, fleet: Fleet, params: ParamDraws) -> Self:
        """Find the median of the part of the law that lies beyond a typical start."""
        sign, start = fleet.readings.sign, np.median(fleet.readings.start.level)
        medians = cls(np.nan)._beyond(sign, params, start, np.log(0.5))
        return cls(sign * float(np.median(medians)))

    def _at_score(self, sign: float, params: ParamDraws, scores: np.ndarray) -> np.ndarray:
        return sign * params["threshold_loc"] + params["threshold_scale"] * scores

    def _score_of(self, sign: float, params: ParamDraws, levels: Floats) -> np.ndarray:
        return (levels - sign * params["threshold_loc"]) / params["threshold_scale"]

    def _log_chance_in_fit(self, fleet: Fleet, params: ParamDraws) -> Floats:
        return RecordedFailures(fleet).log_likelihoods(params) if self.of_own_units else 0.0


def checked_threshold(value: object) -> AskedThreshold:
    if value is None or isinstance(value, Threshold):
        return value
    if isinstance(value, Variable):
        return GivenLaw.of(value)
    if not isinstance(value, Mapping | list | tuple) and not getattr(value, "ndim", 0):
        return arguments.number("threshold", value, _WANTED)
    listed = list(value.values()) if isinstance(value, Mapping) else value
    return UnitThresholds(float(np.median(arguments.number_list("threshold", listed))), value)
