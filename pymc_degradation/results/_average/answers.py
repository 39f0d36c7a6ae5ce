"""The answers of several models. Each gives a share of the draws, by its weight."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from numpy.random import Generator
from scipy.special import logsumexp

from pymc_degradation._base.exceptions import (
    ExtrapolationWarning,
    Finding,
    collected_warnings,
    each_once,
    through_models,
    warn,
    warn_of,
)
from pymc_degradation.fitting._internal import (
    AgeAlone,
    HistoryModel,
    MixedPosterior,
    Mixture,
    PathModel,
    Posterior,
)
from pymc_degradation.life import Life
from pymc_degradation.life._internal import (
    InspectedUnits,
    mixed_life,
    widened,
    with_failed_units,
    with_notes,
)
from pymc_degradation.parts._internal import AskedThreshold
from pymc_degradation.results import _questions as questions
from pymc_degradation.results._average.from_history import can_answer
from pymc_degradation.results._cross_validation import (
    CrossValidation,
    CrossValidationPlan,
    standard_error,
)
from pymc_degradation.results._paths import figures
from pymc_degradation.results._paths.predictions import has_policies
from pymc_degradation.results._paths.service import chosen_units, draws_for
from pymc_degradation.results._questions import At, NewUnit, PathFigure, Question, ServiceQuery

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# A candidate's own answer is printed from so many draws.
_PRINTED_DRAWS = 200
# A new unit's answer is doubted if the candidates that can give one have less weight than this.
_LEAST_FOR_NEW = 0.5
# A candidate with less weight than this does not move a 90 % interval far.
LEAST_SAY = 0.03
_MOST_OF_WEIGHT = 0.5
_OF_LIVES = (questions.lifetime, questions.remaining_life)
_MODEL_KEYWORDS = ("noise", "resolution", "initial", "varying", "pooling", "power", "stress_on")
_AS_ASSUMED = (
    "This is for a new unit that starts as the table is assumed to, but candidates that do without "
    "that start have {others:.0%} of the weight. Give level= if units start elsewhere, or add rows "
    "for time 0."
)
_FROM_LEVEL = (
    "Candidates that assume another start than level have {others:.0%} of the weight, and are left "
    "out of this answer. Add rows for time 0, so that all can have their say."
)


def error_in_average(message: str) -> str:
    """Say where to put any setting that a candidate's error advises."""
    advises_setting = any(f"{keyword}=" in message for keyword in _MODEL_KEYWORDS)
    return through_models(message) if advises_setting and "models=" not in message else message


@contextmanager
def advice_for_average() -> Iterator[None]:
    """Pass on the candidates' refusals and warnings as the average's, each warning once."""
    try:
        with collected_warnings() as doubts:
            yield
    except ValueError as error:
        error.args = tuple(error_in_average(x) if isinstance(x, str) else x for x in error.args)
        raise
    warn_of(doubt.in_average() for doubt in each_once(doubts))


def _typical_median(life: Life) -> float:
    medians = np.atleast_1d(life.next_inspection(0.5))
    return float(np.median(medians[medians > 0])) if medians.any() else 0.0


def _require_same_stresses(mixture: Mixture) -> None:
    columns = {name: sorted(x.stress.conditions) for name, x in mixture.candidates.items()}
    if len(set(map(tuple, columns.values()))) > 1:
        raise ValueError(
            f"The candidates use different stresses, {columns}, so they share no conditions "
            "for a new unit. Ask each of .fits, or give them all the same columns."
        )


def _of_new_units(
    mixture: Mixture, posterior: MixedPosterior, level: float | None
) -> MixedPosterior:
    """Keep the candidates that agree with the question on where units start.

    One fitted from an assumed start has taken any real offset for a fast beginning, and would count
    it twice from another `level`. One with its own start has no level at age 0.
    """
    _require_same_stresses(mixture)
    of_paths = {n: x for n, x in mixture.path_models.items() if n in posterior.candidates}
    starts = {name: model.fleet.readings.start for name, model in of_paths.items()}
    known = {name: x for name, x in starts.items() if not x.time.any()}
    of_history = [name for name in posterior.candidates if name not in starts]
    if of_history and not known:
        return posterior.of_candidates(of_history)
    if len(known) in (0, len(starts)):
        return posterior
    as_assumed = level is None or all((x.sign * x.level == level).all() for x in known.values())
    left_out = [name for name in starts if (name in known) != as_assumed]
    names = [name for name in posterior.candidates if name not in left_out]
    if (weight := sum(posterior.weights[name] for name in names)) < _LEAST_FOR_NEW:
        doubt = _AS_ASSUMED if as_assumed else _FROM_LEVEL
        warn(doubt.format(others=1 - weight), ExtrapolationWarning)
    return posterior.of_candidates(names)


def _of_units_in_service(
    mixture: Mixture, posterior: MixedPosterior, service: ServiceQuery
) -> MixedPosterior:
    """Thin the draws beforehand, so that no candidate loses its share in taking in readings."""
    if service.data is None:
        return posterior
    # The answers themselves will give any warnings.
    with advice_for_average(), collected_warnings():
        models = [x for name, x in mixture.path_models.items() if name in posterior.shares]
        fleets = [chosen_units(model.fleet, service).fleet for model in models]
    return posterior.thinned(min(map(draws_for, fleets), default=posterior.size))


def _each[T](
    question: Question[T], mixture: Mixture, shares: Mapping[str, Posterior], *asked: object
) -> list[T]:
    """Ask the candidates that have `shares`, and give each distinct warning once."""
    # Only the heaviest model of paths says whether new readings fit, and only if it has a say.
    of_paths = sum(x.size for name, x in shares.items() if name in mixture.path_models)
    has_say = of_paths >= LEAST_SAY * sum(x.size for x in shares.values())
    checking = mixture.heaviest if has_say else None

    def for_candidate(model: object, argument: object) -> object:
        if isinstance(argument, ServiceQuery) and model is not checking:
            return argument._replace(is_checked=False)
        return argument

    with advice_for_average():
        return [
            question(model, draws, *(for_candidate(model, x) for x in asked))
            for name, draws in shares.items()
            for model in [mixture.candidates[name]]
        ]


def able_candidates(question: Question[Any], mixture: Mixture, *asked: object) -> list[str]:
    """Name those that can answer. If none can, they are all named, and give their refusal."""

    def is_able(model: PathModel | HistoryModel) -> bool:
        if isinstance(model, PathModel):
            return question is not questions.inspected_units or has_policies(model.fleet)
        return question in _OF_LIVES and can_answer(model, *asked)

    able = [name for name, model in mixture.candidates.items() if is_able(model)]
    return able or list(mixture.path_models)


def _able_to_answer(
    question: Question[Any], mixture: Mixture, posterior: MixedPosterior, *asked: object
) -> MixedPosterior:
    """Keep the candidates and the draws that suit the question, and the units that it is about."""
    if len(able := able_candidates(question, mixture, *asked)) < len(posterior.candidates):
        posterior = posterior.of_candidates(able)
    for argument in asked:
        if isinstance(argument, NewUnit):
            return _of_new_units(mixture, posterior, argument.level)
        if isinstance(argument, ServiceQuery):
            return _of_units_in_service(mixture, posterior, argument)
    return posterior


def _only_some(mixture: Mixture, posterior: MixedPosterior) -> list[str]:
    if len(posterior.candidates) == len(mixture.candidates):
        return []
    return [f"Only these candidates can answer this: {', '.join(posterior.candidates)}"]


def resting_on_age(mixture: Mixture, weights: Mapping[str, float]) -> list[str]:
    """Say so if age alone has most of the weight."""
    weight = sum(x for name, x in weights.items() if isinstance(mixture.candidates[name], AgeAlone))
    if weight <= _MOST_OF_WEIGHT:
        return []
    return [
        "The readings did not plainly help to foretell the failures so far, so lives fall back on "
        f"age alone, with {weight:.0%} of the weight"
    ]


def _joined_draws(
    question: Question[Any], mixture: Mixture, posterior: MixedPosterior, *asked: object
) -> Any:
    posterior = _able_to_answer(question, mixture, posterior, *asked)
    answers = _each(question, mixture, posterior.shares, *asked)
    joined = xr.concat(answers, "draw", coords="minimal", join="exact")
    notes = _only_some(mixture, posterior)
    return joined.assign_attrs(note=notes[0]) if notes else joined


def _mixed_life(
    question: Question[Life], mixture: Mixture, posterior: MixedPosterior, *asked: object
) -> Life:
    posterior = _able_to_answer(question, mixture, posterior, *asked)
    life = mixed_life(_each(question, mixture, posterior.shares, *asked))
    service, has_all = asked[-1], len(posterior.candidates) == len(mixture.candidates)
    if mixture.history is not None and isinstance(service, ServiceQuery):
        life = widened(life, mixture.widening if has_all else 1.0)
        if asked[0] == mixture.history.threshold:
            life = with_failed_units(
                life, mixture.history.in_service(service.data).has_failed.sum()
            )
    life = with_notes(life, _only_some(mixture, posterior))
    if has_all and question is questions.remaining_life:
        life = with_notes(life, resting_on_age(mixture, posterior.weights))
    return with_notes(life, partial(_medians_of_candidates, question, mixture, posterior, *asked))


def _medians_of_candidates(
    question: Question[Life], mixture: Mixture, posterior: MixedPosterior, *asked: object
) -> list[str]:
    few = {name: draws.thinned(_PRINTED_DRAWS) for name, draws in posterior.candidates.items()}
    whose = "it" if question is questions.lifetime else "a typical unit in service"
    lines = [f"The candidates, with the median that each gives {whose}:"]
    with collected_warnings():
        medians = list(map(_typical_median, _each(question, mixture, few, *asked)))
    for name, median in zip(few, medians, strict=True):
        said = f"{median:.4g}" if median < np.inf else "it never fails"
        lines.append(f"  {name}, weight {posterior.weights[name]:.0%}: {said}")
    return lines


for _question in _OF_LIVES:
    _question.answered_for(Mixture)(partial(_mixed_life, _question))
for _by_draw in (questions.forecast, questions.path_moments, questions.predictive_paths):
    _by_draw.answered_for(Mixture)(partial(_joined_draws, _by_draw))


@questions.doubt_threshold.answered_for(Mixture)
def doubt_threshold(
    mixture: Mixture, posterior: MixedPosterior, threshold: AskedThreshold
) -> list[Finding]:
    if len(mixture.candidates) > 1:
        return []
    [draws] = posterior.shares.values()
    return [x.in_average() for x in questions.doubt_threshold(mixture.heaviest, draws, threshold)]


@questions.acceleration_factor.answered_for(Mixture)
def acceleration_factor(
    mixture: Mixture, posterior: MixedPosterior, at: At, use: At
) -> xr.DataArray:
    _require_same_stresses(mixture)
    return _joined_draws(questions.acceleration_factor, mixture, posterior, at, use)


@questions.true_paths.answered_for(Mixture)
def true_paths(
    mixture: Mixture, posterior: MixedPosterior, draws: int | None, rng: Generator
) -> xr.DataArray:
    few = posterior if draws is None else posterior.thinned(draws)
    return _joined_draws(questions.true_paths, mixture, few, None, rng)


@questions.inspected_units.answered_for(Mixture)
def inspected_units(
    mixture: Mixture, posterior: MixedPosterior, threshold: AskedThreshold, unit: NewUnit
) -> list[InspectedUnits]:
    posterior = _able_to_answer(questions.inspected_units, mixture, posterior, unit)
    each = _each(questions.inspected_units, mixture, posterior.shares, threshold, unit)
    pairs = zip(posterior.shares.values(), each, strict=True)
    return [replace(units, share=draws.size / posterior.size) for draws, [units] in pairs]


@questions.cross_validate.answered_for(Mixture)
def cross_validate(
    mixture: Mixture, posterior: MixedPosterior, plan: CrossValidationPlan
) -> CrossValidation:
    """Mix the candidates' densities of each fold. The weights are those from all the data."""
    if plan.score != "joint":
        raise ValueError("An average is scored only with score='joint'.")
    posterior = _able_to_answer(questions.cross_validate, mixture, posterior)
    names = [name for name, weight in posterior.weights.items() if weight > 0]
    whole = {name: posterior.candidates[name] for name in names}
    results = _each(questions.cross_validate, mixture, whole, plan)
    first = results[0]
    if any(x._data != first._data for x in results):
        raise ValueError("The candidates start or round differently; score each of .fits.")
    weights = np.array([[posterior.weights[name]] for name in names])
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


@questions.plot_paths.answered_for(Mixture)
def plot_paths(mixture: Mixture, posterior: MixedPosterior, figure: PathFigure) -> "Axes":
    with advice_for_average():
        return figures.plot_paths(mixture, posterior, figure)
