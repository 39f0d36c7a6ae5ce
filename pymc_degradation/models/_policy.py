"""Set up the search for an inspection policy from a fit."""

from collections.abc import Mapping

import numpy as np

from pymc_degradation.distributions._internal import PassageLaw
from pymc_degradation.life import InspectionPolicy
from pymc_degradation.life._internal import (
    Choices,
    Costing,
    Mixture,
    Prices,
    RiseLaw,
    StandardUnits,
    Uncertainty,
    check_costs,
    inspection_policy,
    tail_risks,
    thin,
)
from pymc_degradation.models._model import Posterior
from pymc_degradation.models._population import NewUnits, new_units
from pymc_degradation.models._predictions import rising_threshold
from pymc_degradation.models._process_problem import ProcessProblem

# The most draws times nodes that are costed, and the fewest draws.
_MEMBERS, _DRAWS = 36_000, 200


def _lives(problem: ProcessProblem, units: NewUnits, limit: float | np.ndarray) -> Mixture:
    params = [limit, 0.0, units.start, *units.params]
    return Mixture.of(PassageLaw(problem.process), params, units.weights)


def _telling_draws(
    problem: ProcessProblem, posterior: Posterior, units: NewUnits, limit: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the draws to cost, and their weights."""
    if posterior.size < _DRAWS:  # Each repeat of a draw has other nodes.
        kept = np.repeat(np.arange(posterior.size), -(-2 * _DRAWS // posterior.size))
        return kept, np.full(len(kept), 1 / len(kept))
    # Inspections miss a unit that fails early, and one that covers a short way very quickly.
    risks = tail_risks(_lives(problem, units, limit))
    risks += tail_risks(_lives(problem, units, units.start + (limit - units.start) / 4))[:2]
    return thin(risks, max(_MEMBERS // units.weights.shape[1], _DRAWS))


def _costing(
    problem: ProcessProblem,
    posterior: Posterior,
    threshold: float,
    prices: Prices,
    at: Mapping[str, float] | None,
    level: float | None,
    uncertainty: Uncertainty,
) -> Costing:
    everyone = new_units(problem, posterior, at, level)
    limit = rising_threshold(problem, threshold, everyone.start)
    kept, weights = _telling_draws(problem, posterior, everyone, limit)
    params = posterior.take(kept)
    lives = _lives(problem, new_units(problem, params, at, level), limit)
    start, *own = (x.ravel() for x in lives.params[2:])
    # A unit that starts beyond the threshold has no cycle, so any other may stand in for it here.
    start = np.where(start < limit, start, start.min())
    sigma = np.broadcast_to(params["sigma"] if problem.noise else 0.0, lives.weights.shape).ravel()

    def units(levels: np.ndarray) -> StandardUnits:
        # From these true levels on, a reading apart from its noise reaches `levels`.
        cuts = problem.gauge.next_readings(levels) - problem.gauge.slack
        return StandardUnits.of(problem.process, limit, cuts, start, sigma, own)

    return Costing(lives, weights, RiseLaw(problem.process.increments), units, prices, uncertainty)


def best_policy(
    problem: ProcessProblem,
    posterior: Posterior,
    threshold: float,
    costs: dict[str, float],
    intervals: np.ndarray | None,
    levels: np.ndarray | None,
    at: Mapping[str, float] | None,
    level: float | None,
    uncertainty: Uncertainty,
) -> InspectionPolicy:
    if not problem.process.increments.monotone:
        raise ValueError(
            "Inspection policies are for monotone processes; a Wiener path can recover unseen."
        )
    check_costs(uncertainty, **costs)
    prices = Prices(costs["inspection_cost"], costs["planned_cost"], costs["unplanned_cost"])
    costing = _costing(problem, posterior, threshold, prices, at, level, uncertainty)
    sign = problem.readings.sign

    spans = None if intervals is None else np.unique(intervals)
    if spans is not None and not spans[0] > 0:
        raise ValueError(f"intervals must be positive, and not {spans[0]:g}.")
    limits = None if levels is None else np.unique(sign * levels)
    if limits is not None and limits[-1] > sign * threshold:
        raise ValueError(
            f"The preventive levels {levels} must not lie beyond the threshold {threshold:g}."
        )

    # From the lowest level, every unit is replaced at its first inspection.
    start = float(costing.lives.params[2].min()) - problem.gauge.slack
    lowest = start - 2 * float(np.median(posterior["sigma"])) if problem.noise else start
    (median,) = costing.lives.span(0.5)
    choices = Choices(spans, limits, median, lowest, sign * threshold, problem.gauge.next_readings)
    return inspection_policy(
        costing, choices, sign, problem.data.time_name, problem.data.level_name
    )
