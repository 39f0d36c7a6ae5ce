"""Draws from a model's prior, in which an observed variable has its observed value."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc.distributions.distribution import PartialObservedRV
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors, toposort

from pymc_degradation._base.jobs import BUILDING
from pymc_degradation._base.pymc_internals import cache_only_if_writable, lacks_random
from pymc_degradation._base.tensors import has_dims
from pymc_degradation.evidence._graph import own_ops


def can_draw(model: pm.Model, rv: Variable) -> bool:
    return not any(map(lacks_random, own_ops(model, rv)))


def observed_parents(model: pm.Model, rv: Variable) -> list[Variable]:
    inside = set(ancestors(rv.owner.inputs, blockers=model.basic_RVs))
    return [other for other in model.observed_RVs if other in inside]


def _resizes(model: pm.Model, rv: Variable) -> bool:
    """Say whether one draw of a larger size makes many independent draws."""
    return (
        not has_dims(rv)
        and not isinstance(rv.owner.op, PartialObservedRV)
        and set(model.basic_RVs).isdisjoint(ancestors(rv.owner.inputs))
    )


def _given(rvs: Sequence[Variable], fixed: Mapping[Variable, Variable]) -> list[Variable]:
    """Copy the graphs of `rvs`, with a value in the place of each variable in `fixed`."""
    copies = dict(fixed)
    for node in toposort(rvs, blockers=fixed):
        inputs = [copies.get(x, x) for x in node.inputs]
        outputs = node.clone_with_new_inputs(inputs, strict=False).outputs
        copies = dict(zip(node.outputs, outputs, strict=True)) | copies
    return [copies[rv] for rv in rvs]


def draw_prior(
    model: pm.Model,
    wanted: Sequence[Variable],
    size: int,
    rng: np.random.Generator,
    given: Mapping[str, np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """Draw the `wanted` parameters and those that they depend on, unless these are `given`."""
    fixed = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
    for name, value in (given or {}).items():
        rv = model.named_vars[name]
        fixed[rv] = rv.type.filter_variable(pt.constant(value, dtype=rv.dtype))
    needed = set(ancestors(wanted, blockers=fixed))
    rvs = [rv for rv in model.free_RVs if rv in needed and rv not in fixed]
    for rv in rvs:
        if not can_draw(model, rv):
            raise ValueError(
                f"The prior of {rv.name!r} is a CustomDist that cannot be drawn from, and this "
                "estimate needs its draws. Give it `random` or `dist`."
            )
    with BUILDING, cache_only_if_writable():
        if all(_resizes(model, rv) for rv in rvs):
            wide = [change_dist_size(rv, size, expand=True) for rv in rvs]
            draws = pm.draw(wide, random_seed=rng)
        else:
            draws = pm.draw(_given(rvs, fixed), size, random_seed=rng)
    return {rv.name: x for rv, x in zip(rvs, draws, strict=True)}
