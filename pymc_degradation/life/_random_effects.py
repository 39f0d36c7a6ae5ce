"""Nodes for integrals over random effects, such as the `.dist()` among a law's parameters."""

import math

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.random.type import RandomType
from pytensor.xtensor.vectorization import XElemwise
from scipy import special
from scipy.stats import qmc

from pymc_degradation._base import pymc_internals
from pymc_degradation._base.tensors import REARRANGING, Tensor
from pymc_degradation.distributions._internal import is_random, parameters, without_dims
from pymc_degradation.life._scenarios import Scenarios

# Nodes are spread this much wider than the population, so that they reach its tails.
WIDENING = 2.2
# They stop this many deviations out, beyond which lies 1e-12 of the population.
_MAX_DEVIATIONS = 7.0
# In more dimensions, wide nodes would waste their weight.
_WIDENING_BY_DIMENSION = {1: WIDENING, 2: 1.7, 3: 1.4}


type Density = Literal["coarse", "usual", "fine"]

# Rank-1 lattices by dimension, from 0: the number of points and the generating vector.
_LATTICES: dict[Density, list[tuple[int, tuple[int, ...]]]] = {
    "coarse": [(1, ()), (24, (1,)), (50, (1, 19)), (98, (1, 17, 37)), (152, (1, 37, 67, 99))],
    "usual": [(1, ()), (60, (1,)), (144, (1, 89)), (233, (1, 56, 107)), (307, (1, 42, 229, 101))],
    "fine": [
        (1, ()),
        (200, (1,)),
        (987, (1, 610)),
        (1201, (1, 253, 356)),
        (1499, (1, 63, 971, 1213)),
    ],
}
# Steps by which the shifts of successive draws fill the cube evenly.
_STEPS = np.sqrt([[[2.0]], [[3.0]], [[7.0]], [[11.0]]])


def uniform_nodes(
    draws: int, dimension: int, rng: np.random.Generator, density: Density | int = "usual"
) -> np.ndarray:
    """Return uniform points by dimension, draw and node. A `density` that is a number counts them.

    Each draw shifts the points, so that the errors of the draws cancel in their average.
    """
    if not isinstance(density, int) and dimension >= len(_LATTICES[density]):
        density = 2 ** math.ceil(math.log2(_LATTICES[density][-1][0]))
    if isinstance(density, int):
        points = qmc.Sobol(dimension, scramble=dimension > 1, rng=rng).random(density).T
        shifts = rng.random((dimension, draws, 1))
    else:
        size, generator = _LATTICES[density][dimension]
        points = np.outer(generator, np.arange(size)) / size
        shifts = (
            rng.random((dimension, 1, 1)) + _STEPS[:dimension] * np.arange(draws)[:, None]
        ) % 1
    return (points[:, None] + shifts) % 1


def normal_nodes(uniform: np.ndarray, widening: float) -> tuple[np.ndarray, np.ndarray]:
    """Turn uniform points by dimension, draw and node into normal scores and their weights."""
    beyond = special.ndtr(-_MAX_DEVIATIONS / widening)
    scores = special.ndtri(beyond + (1 - 2 * beyond) * uniform)
    weights = np.exp(-0.5 * (widening**2 - 1) * (scores**2).sum(axis=0))
    return widening * scores, weights / weights.sum(axis=1, keepdims=True)


def random_effects_of(dist: Tensor, known: Sequence[Tensor]) -> list[Tensor]:
    """List the effects of `dist`, each after those on which it depends."""
    own = parameters(dist)
    stops = [*known, *filter(is_random, ancestors(own))]
    direct = [x for x in ancestors(own, blockers=stops) if is_random(x) and x not in known]
    return list(dict.fromkeys(e for x in direct for e in (*random_effects_of(x, known), x)))


def _is_one_a_unit(effect: Tensor, dist: Tensor) -> bool:
    """Say whether each entry of an effect reaches only the same entry of `dist`."""
    reached = {effect}
    for node in toposort([dist], blockers=[effect]):
        if reached.isdisjoint(node.inputs):
            continue
        reached.update(node.outputs)
        is_law = isinstance(node.op, RNGConsumerOp) and not isinstance(
            node.op, pymc_internals.AnyMixtureRV
        )
        by_entry = is_law or isinstance(node.op, (Elemwise, XElemwise, *REARRANGING))
        if not by_entry or getattr(node.op, "ndim_supp", None):
            return False
    arrays = (x for x in reached if not isinstance(x.type, RandomType))
    return not getattr(effect.owner.op, "ndim_supp", 0) and all(x.ndim == 1 for x in arrays)


def _from_scores(effect: Tensor, scenarios: Scenarios, z: np.ndarray) -> np.ndarray:
    """Return the values of an effect that have these normal scores, by draw and node."""
    op = effect.owner.op
    if isinstance(op, pm.MvNormal):
        mean, cov = op.dist_params(effect.owner)
        wide = pt.atleast_Nd(mean, n=effect.ndim), pt.atleast_Nd(cov, n=effect.ndim + 1)
        means, covs = scenarios.compute(wide)
        return means + (np.linalg.cholesky(covs) @ z[..., None])[..., 0]
    if getattr(op, "ndim_supp", None) != 0:
        family = pymc_internals.print_name(op)
        raise TypeError(f"A random effect must be scalar or multivariate normal, not {family}.")
    law, params = scenarios.law_of(effect)
    scores = z if effect.ndim else z[..., None]
    values = law.quantile(True, special.log_ndtr(-scores), *params)
    return values if effect.ndim else values[..., 0]


def with_random_effects(
    dist: Tensor, scenarios: Scenarios, draws: int, nodes: int
) -> tuple[Scenarios, np.ndarray]:
    """Give the effects of `dist` values at nodes; return the weights too, by draw and node."""
    effects = random_effects_of(dist, list(scenarios.values))
    if not effects:
        return scenarios, np.ones((draws, 1))
    plain, shapes, central = {x: without_dims(x) for x in effects}, {}, scenarios.of_draws(slice(1))
    for x in effects:
        shapes[x] = central.shape_of(plain[x])
        central = central.given(x, _from_scores(plain[x], central, np.zeros((1, 1, *shapes[x]))))
    # Each unit is integrated by itself, so units can share a dimension.
    free = {x: (1,) if _is_one_a_unit(x, dist) else shapes[x] for x in effects}
    ends = np.cumsum([math.prod(shape) for shape in free.values()])
    uniform = uniform_nodes(draws, ends[-1], np.random.default_rng(0), nodes)
    scores, weights = normal_nodes(uniform, _WIDENING_BY_DIMENSION.get(ends[-1], 1.0))
    for x, own in zip(effects, np.split(scores, ends[:-1]), strict=True):
        z = np.moveaxis(own, 0, -1).reshape(draws, nodes, *free[x])
        values = _from_scores(plain[x], scenarios, z)
        scenarios = scenarios.given(x, np.broadcast_to(values, (draws, nodes, *shapes[x])))
    return scenarios, weights
