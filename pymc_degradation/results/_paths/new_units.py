"""The parameters of a unit that has not been seen, as nodes and weights for each draw."""

import numpy as np

from pymc_degradation.fitting._internal import Posterior
from pymc_degradation.life._internal import WIDENING, Density, NewUnits, normal_nodes, uniform_nodes
from pymc_degradation.parts._internal import Fleet, ParamDraws, Threshold, count_draws
from pymc_degradation.stress._internal import Design


def _starts(fleet: Fleet, params: ParamDraws, level: float | None) -> np.ndarray:
    """Return a new unit's equally likely starts. Without a `level`, they are the fleet's own."""
    if level is None:
        if fleet.readings.start.time.any():
            raise ValueError("The level at age 0 is not in the data; give it as level=.")
        return fleet.gauge.new_starts(params)
    return np.array([[fleet.readings.sign * level]])


def new_units(
    fleet: Fleet,
    posterior: Posterior,
    design: Design,
    level: float | None,
    draws: np.ndarray | slice = np.s_[:],
    rng: np.random.Generator | None = None,
    density: Density | int = "usual",
    rule: Threshold | None = None,
) -> NewUnits:
    """Return quadrature nodes over the population or, given `rng`, a random unit for each draw.

    They cover the thresholds of any `rule` too.
    """
    params, starts = posterior.take(draws), _starts(fleet, posterior, level)
    if len(starts) > 1:
        starts = starts[draws]
    varying, size = fleet.population.varying, count_draws(params)
    starts_differ = bool(np.ptp(starts, axis=1).any())
    n_scores = len(varying) + (rule.n_scores if rule else 0)
    dimension = n_scores + starts_differ
    if rng is None:
        uniform = uniform_nodes(size, dimension, np.random.default_rng(0), density)
        widening = WIDENING
    else:
        uniform, widening = rng.random((dimension, size, 1)), 1.0
    scores, weights = normal_nodes(uniform[:n_scores], widening)
    params |= fleet.population.from_scores(params, scores[: len(varying)])
    if level is not None:
        known = fleet.dynamics.starting_at(level, fleet.readings.sign, posterior)
        params = fleet.population.given(params, known)
    start = starts[:, :1]
    if starts_differ:
        start = np.take_along_axis(starts, (uniform[-1] * starts.shape[1]).astype(int), axis=1)
    units = fleet.dynamics.new_units(start, fleet.dynamics.unit_parameters(params, design), weights)
    if rule is None:
        return units
    return rule.of_new_units(fleet.readings.sign, params, units, scores[len(varying) :])
