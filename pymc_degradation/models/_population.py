"""The parameters of a unit that has not been seen, as nodes and weights for each draw."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from scipy import special

from pymc_degradation.distributions._internal import evaluate
from pymc_degradation.life._internal import WIDENING, normal_nodes
from pymc_degradation.models._process_problem import ProcessProblem

# Rank-1 lattices by dimension: the number of points and the generating vector.
_LATTICES = {0: (1, ()), 1: (60, (1,)), 2: (144, (1, 89)), 3: (233, (1, 56, 107))}
_COARSE = {0: (1, ()), 1: (24, (1,)), 2: (50, (1, 19)), 3: (98, (1, 17, 37))}
# Steps by which the shifts of successive draws fill the cube evenly.
_STEPS = np.sqrt([[[2.0]], [[3.0]], [[7.0]]])


def lattice(
    draws: int, dimension: int, rng: np.random.Generator, coarse: bool = False
) -> np.ndarray:
    """Return uniform points by dimension, draw and node. Each draw has its own shift."""
    size, generator = (_COARSE if coarse else _LATTICES)[dimension]
    shifts = (rng.random((dimension, 1, 1)) + _STEPS[:dimension] * np.arange(draws)[:, None]) % 1
    return (np.outer(generator, np.arange(size))[:, None] / size + shifts) % 1


def from_score(
    problem: ProcessProblem, name: str, params: Mapping[str, np.ndarray], z: np.ndarray
) -> np.ndarray:
    """Return the value of a varying parameter that has the normal score `z` in its population."""
    law = problem.effects[name]
    if law is None:
        raise ValueError(
            "Without pooling, the fit says nothing about a new unit. Use pooling='partial', or ask "
            "about the units in service."
        )
    hyper = params[f"{name}_loc"], params[f"{name}_scale"]
    return evaluate(law, "quantile", special.log_ndtr(-z), *hyper, upper=True)


class NewUnits(NamedTuple):
    """Arrays by draw and node."""

    start: np.ndarray
    params: tuple[np.ndarray, ...]
    weights: np.ndarray


def new_units(
    problem: ProcessProblem,
    params: Mapping[str, np.ndarray],
    at: Any,
    level: float | None,
    rng: np.random.Generator | None = None,
) -> NewUnits:
    """Return quadrature nodes over the population or, given `rng`, a random unit for each draw.

    Without a `level`, a new unit starts as one of the units in the data did.
    """
    readings, draws = problem.readings, len(params["power"])
    if level is None and readings.start.time.any():
        raise ValueError("The level at age 0 is not in the data; give it as level=.")
    problem.check_level(level, params)
    starts = problem.new_starts(params) if level is None else np.array([[readings.sign * level]])
    varying = [name for name in problem.effects if name in problem.names]
    dimension = len(varying) + int(np.ptp(starts, axis=1).any())
    if rng is None:
        uniform, widening = lattice(draws, dimension, np.random.default_rng(0)), WIDENING
    else:
        uniform, widening = rng.random((dimension, draws, 1)), 1.0
    scores, weights = normal_nodes(uniform[: len(varying)], widening)
    own = {n: from_score(problem, n, params, z) for n, z in zip(varying, scores, strict=True)}
    start = starts[:, :1]
    if dimension > len(varying):
        start = np.take_along_axis(starts, (uniform[-1] * starts.shape[1]).astype(int), axis=1)
    process = problem.unit_parameters({**params, **own}, problem.stress.at(at or {}))
    return NewUnits(start, process, weights)
