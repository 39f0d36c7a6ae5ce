"""The answers of several models of paths. Each gives a share of the draws, by its weight."""

import math

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
import xarray as xr

from numpy.random import Generator
from scipy.special import logsumexp

from pymc_degradation._base.exceptions import ExtrapolationWarning, collected_warnings, warn
from pymc_degradation.life import Life
from pymc_degradation.life._internal import InspectedUnits, mixed_life, with_notes
from pymc_degradation.results._answers import Answers, At, Service
from pymc_degradation.results._average.advice import advice_for_average, for_average
from pymc_degradation.results._average.allotment import Allotment
from pymc_degradation.results._cross_validation import CrossValidation, Plan, standard_error
from pymc_degradation.results._paths.answers import PathAnswers, draws_in_figure, plot_bands
from pymc_degradation.results._paths.service import chosen_units, draws_for
from pymc_degradation.results._posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A candidate's own answer is printed from so many draws.
_PRINTED_DRAWS = 200
# A new unit's answer is doubted if the candidates that can give one have less weight than this.
_LEAST_FOR_NEW = 0.5
_AS_ASSUMED = (
    "This is for a new unit that starts as the table is assumed to, but candidates that do without "
    "that start have {others:.0%} of the weight. Give level= if units start elsewhere, or add rows "
    "for time 0."
)
_FROM_LEVEL = (
    "Candidates that assume another start than level have {others:.0%} of the weight, and are left "
    "out of this answer. Add rows for time 0, so that all can have their say."
)


def _typical_median(life: Life) -> float:
    medians = np.atleast_1d(life.next_inspection(0.5))
    return float(np.median(medians[medians > 0])) if medians.any() else 0.0


class MixedAnswers(Answers):
    """The `posterior` holds only `candidate`, the position of the one that gave each draw."""

    def __init__(
        self,
        candidates: Mapping[str, PathAnswers],
        weights: Mapping[str, float],
        most: float = math.inf,
        allotment: Allotment | None = None,
    ) -> None:
        self._candidates, self._weights, self._most = candidates, weights, most
        posteriors = {name: x.posterior for name, x in candidates.items()}
        self._allotment = allotment or Allotment(posteriors, weights)
        shares = self._allotment.shares({name: weights[name] for name in candidates}, most)
        self._shares = [PathAnswers(candidates[name].model, x) for name, x in shares.items()]
        self._fleet = next(iter(candidates.values())).model.fleet
        first, *others = (x.coords for x in shares.values())
        coords = first.followed_by(others)
        self.sources = xr.Dataset({"candidate": (("chain", "draw"), coords.source)}, dict(coords))
        super().__init__("ModelAverage", self._fleet.stress, Posterior(self.sources, {}, coords))

    def _thinned(self, count: float) -> Self:
        return type(self)(self._candidates, self._weights, count, self._allotment)

    def _require_same_stresses(self) -> None:
        columns = {name: sorted(x._stress.conditions) for name, x in self._candidates.items()}
        if len(set(map(tuple, columns.values()))) > 1:
            raise ValueError(
                f"The candidates use different stresses, {columns}, so they share no conditions "
                "for a new unit. Ask each of .fits, or give them all the same columns."
            )

    def _of_new_units(self, level: float | None) -> Self:
        """Keep the candidates that agree with the question on where units start.

        One fitted from an assumed start has taken any real offset for a fast beginning, and would
        count it twice from another `level`. One with its own start has no level at age 0.
        """
        self._require_same_stresses()
        starts = {name: x.model.fleet.readings.start for name, x in self._candidates.items()}
        known = {name: x for name, x in starts.items() if not x.time.any()}
        if len(known) in (0, len(starts)):
            return self
        as_assumed = level is None or all((x.sign * x.level == level).all() for x in known.values())
        names = [name for name in starts if (name in known) == as_assumed]
        weights = np.array([self._weights[name] for name in names]) + 1e-300
        if weights.sum() < _LEAST_FOR_NEW:
            doubt = _AS_ASSUMED if as_assumed else _FROM_LEVEL
            warn(doubt.format(others=1 - weights.sum()), ExtrapolationWarning)
        kept = {name: self._candidates[name] for name in names}
        shares = dict(zip(names, weights / weights.sum(), strict=True))
        return type(self)(kept, shares, self._most, self._allotment)

    def _each[T](self, ask: Callable[[PathAnswers], T]) -> list[T]:
        """Ask every candidate that has draws, and give each distinct warning once."""
        with advice_for_average():
            return list(map(ask, self._shares))

    def _joined[T: (xr.DataArray, xr.Dataset)](self, ask: Callable[[PathAnswers], T]) -> T:
        return xr.concat(self._each(ask), "draw", coords="minimal", join="exact")

    def _own_answers(self, ask: Callable[[PathAnswers], Life], whose: str) -> list[str]:
        lines = [f"The candidates, with the median that each gives {whose}:"]
        for name, answers in self._candidates.items():
            few = PathAnswers(answers.model, answers.posterior.thinned(_PRINTED_DRAWS))
            with collected_warnings():
                median = _typical_median(ask(few))
            said = f"{median:.4g}" if median < np.inf else "it never fails"
            lines.append(f"  {name}, weight {self._weights[name]:.0%}: {said}")
        return lines

    def _mixed(self, ask: Callable[[PathAnswers], Life], whose: str) -> Life:
        life = mixed_life(self._each(ask))
        return with_notes(life, partial(self._own_answers, ask, whose))

    def lifetime(self, threshold: float | None, at: At, level: float | None) -> Life:
        ask = partial(PathAnswers.lifetime, threshold=threshold, at=at, level=level)
        return self._of_new_units(level)._mixed(ask, "it")

    def _for(self, service: Service) -> Self:
        """Thin the draws beforehand, so that no candidate loses its share in taking in readings."""
        if service.data is None:
            return self
        # The answers themselves will give any warnings.
        with advice_for_average(), collected_warnings():
            fleets = [chosen_units(x.model.fleet, service).fleet for x in self._shares]
        return self._thinned(min(self._most, *map(draws_for, fleets)))

    def _own(self, service: Service, answers: PathAnswers) -> Service:
        """Only the heaviest candidate says whether new readings fit."""
        return service._replace(is_checked=service.is_checked and answers is self._shares[0])

    def remaining_life(self, threshold: float | None, service: Service) -> Life:
        mix = self._for(service)
        ask = partial(mix._remaining_life, threshold=threshold, service=service)
        return mix._mixed(ask, "a typical unit in service")

    def _remaining_life(
        self, answers: PathAnswers, threshold: float | None, service: Service
    ) -> Life:
        return answers.remaining_life(threshold, self._own(service, answers))

    def doubt_threshold(self, threshold: float | None) -> str | None:
        alone = len(self._candidates) == 1
        doubt = self._shares[0].doubt_threshold(threshold) if alone else None
        return doubt and for_average(doubt)

    def acceleration_factor(self, at: At, use: At) -> xr.DataArray:
        self._require_same_stresses()
        return self._joined(lambda x: x.acceleration_factor(at, use))

    def forecast(
        self, times: np.ndarray, ahead: bool, service: Service, rng: Generator
    ) -> xr.DataArray:
        mix = self._for(service)
        return mix._joined(lambda x: x.forecast(times, ahead, mix._own(service, x), rng))

    def path_moments(self, times: np.ndarray, at: At, level: float | None) -> xr.Dataset:
        return self._of_new_units(level)._joined(lambda x: x.path_moments(times, at, level))

    def predictive_paths(
        self, times: np.ndarray, at: At, level: float | None, rng: Generator
    ) -> xr.DataArray:
        return self._of_new_units(level)._joined(
            lambda x: x.predictive_paths(times, at, level, rng)
        )

    def true_paths(self, draws: int | None, rng: Generator) -> xr.DataArray:
        few = self if draws is None else self._thinned(draws)
        return few._joined(lambda x: x.true_paths(None, rng))

    def inspected_units(
        self, threshold: float, at: At, level: float | None
    ) -> list[InspectedUnits]:
        mix = self._of_new_units(level)
        by_candidate = mix._each(lambda x: x.inspected_units(threshold, at, level))
        return [
            replace(units, share=answers.posterior.size / mix.posterior.size)
            for answers, [units] in zip(mix._shares, by_candidate, strict=True)
        ]

    def cross_validate(self, plan: Plan) -> CrossValidation:
        """Mix the candidates' densities of each fold. The weights are those from all the data."""
        if plan.score != "joint":
            raise ValueError("An average is scored only with score='joint'.")
        names = [name for name in self._candidates if self._weights[name] > 0]
        with advice_for_average():
            results = [self._candidates[name].cross_validate(plan) for name in names]
        first = results[0]
        if any(x._data != first._data for x in results):
            raise ValueError("The candidates start or round differently; score each of .fits.")
        weights = np.array([[self._weights[name]] for name in names])
        terms = logsumexp([x.pointwise for x in results], axis=0, b=weights)
        return replace(
            first,
            elpd=float(terms.sum()),
            se=standard_error(terms),
            pointwise=first.pointwise.copy(data=terms),
            pareto_k=first.pareto_k.copy(data=np.max([x.pareto_k for x in results], axis=0)),
            refitted=first.refitted.copy(data=np.any([x.refitted for x in results], axis=0)),
            reliable=all(x.reliable for x in results),
        )

    def plot_paths(
        self,
        threshold: float | None,
        until: float | None,
        service: Service,
        prob: float,
        ax: "Axes | None",
    ) -> "Axes":
        few = self._thinned(draws_in_figure(self._fleet))
        with advice_for_average():
            return plot_bands(few, self._fleet, threshold, until, service, prob, ax)
