"""The part of a prior that its transform can reach."""

import math

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc.distributions.transforms import Chain, Ordered
from pymc.logprob.transforms import IntervalTransform, LogTransform, Transform
from pytensor.graph.basic import Variable, equal_computations
from pytensor.tensor.exceptions import NotScalarConstantError

from pymc_degradation._base.pymc_internals import LKJCholeskyCovRV
from pymc_degradation._base.tensors import has_dims
from pymc_degradation.evidence._density import ModelDensity, Values
from pymc_degradation.evidence._graph import is_custom, own_ops, own_transform, plain_rv
from pymc_degradation.evidence._prior_draws import can_draw, draw_prior

_MASS_DRAWS = 40_000


def _steps(transform: Transform | None) -> list[Transform]:
    if isinstance(transform, Chain):
        return [step for link in transform.transform_list for step in _steps(link)]
    return [] if transform is None else [transform]


def is_circular(transform: Transform | None) -> bool:
    return any(step.name == "circular" for step in _steps(transform))


def _has_ends_of(rv: Variable, step: Transform, own: IntervalTransform) -> bool:
    """Compare an interval of `pymc.dims`, whose ends are constants, with the default one."""
    low, high = own.args_fn(*plain_rv(rv).owner.inputs)
    ends = {"lower": -np.inf if low is None else low, "upper": np.inf if high is None else high}
    try:
        return all(
            np.all(getattr(step, side).data == pt.get_underlying_scalar_constant_value(end))
            for side, end in ends.items()
        )
    except (AttributeError, NotScalarConstantError):
        return False


def _is_same(rv: Variable, step: Transform, own: Transform) -> bool:
    if has_dims(rv):
        # `pymc.dims` has classes of its own under the same names.
        is_interval = isinstance(own, IntervalTransform)
        return _has_ends_of(rv, step, own) if is_interval else step.name == own.name
    if type(step) is not type(own):
        return False
    if not isinstance(step, IntervalTransform):
        return True
    x = rv.type()
    mine, theirs = (transform.backward(x, *rv.owner.inputs) for transform in (step, own))
    return equal_computations([mine], [theirs])


def _are_own(rv: Variable, steps: Sequence[Transform]) -> bool:
    own = _steps(own_transform(rv))
    return len(steps) == len(own) and all(
        _is_same(rv, *pair) for pair in zip(steps, own, strict=True)
    )


def has_own_transform(model: pm.Model, rv: Variable) -> bool:
    return _are_own(rv, _steps(model.rvs_to_transforms[rv]))


def may_cut(model: pm.Model, rv: Variable) -> bool:
    """Say whether the transform may cut off part of the prior, as `ordered` does.

    A transform that is known to cover the whole support says so by `keeps_prior`.
    """
    transform = model.rvs_to_transforms[rv]
    if transform is None or getattr(transform, "keeps_prior", False):
        return False
    if isinstance(rv.owner.op, LKJCholeskyCovRV):
        deviations = rv.owner.inputs[-1]
        if not isinstance(own_transform(deviations), LogTransform):
            return True
    return not has_own_transform(model, rv)


def restricted(model: pm.Model) -> list[Variable]:
    """List the parameters whose prior is to be normalised over what the transform reaches.

    The transform of a prior that has only a `logp` counts as the statement of its support.
    """
    return [rv for rv in model.free_RVs if may_cut(model, rv) and can_draw(model, rv)]


def within_transform(density: ModelDensity, name: str, values: Values) -> np.ndarray:
    """Say which values of a parameter its transform can reach."""
    x = values[name]
    tolerance = 1e-6 * (np.abs(x) + np.median(np.abs(x)))
    with np.errstate(invalid="ignore"):
        same = np.abs(density.round_trip(name, values) - x) <= tolerance
    return same.reshape(len(x), -1).all(axis=1)


def within_transforms(density: ModelDensity, values: Values) -> np.ndarray:
    """Say which points all the restricting transforms can reach."""
    reached = np.ones(len(next(iter(values.values()))), bool)
    for rv in restricted(density.model):
        reached &= within_transform(density, str(rv.name), values)
    return reached


def _is_exchangeable_and_ordered(model: pm.Model, rv: Variable) -> bool:
    *steps, last = _steps(model.rvs_to_transforms[rv])
    op = rv.owner.op
    return (
        isinstance(last, Ordered)
        and not last.positive
        and _are_own(rv, steps)
        and not any(map(is_custom, own_ops(model, rv)))
        and op.ndim_supp == 0
        and not any(op.ndims_params or [True])
        and all(p.type.shape[-1:] in ((), (1,)) for p in op.dist_params(rv.owner))
    )


def log_prior_mass(density: ModelDensity, rng: np.random.Generator) -> tuple[float, float]:
    """Return the log of the prior mass that the transforms leave, and its Monte Carlo error.

    PyMC does not renormalise: k ordered normals have the mass 1 / k!.
    """
    model = density.model
    cut = restricted(model)
    if all(_is_exchangeable_and_ordered(model, rv) for rv in cut):
        shapes = [density.shapes[str(rv.name)] for rv in cut]
        return -sum(math.prod(s[:-1]) * math.lgamma(s[-1] + 1) for s in shapes), 0.0
    hits = int(within_transforms(density, draw_prior(model, cut, _MASS_DRAWS, rng)).sum())
    if hits == 0:
        raise ValueError(
            f"The transform of {[rv.name for rv in cut]} leaves too little of the prior to "
            "normalise it. Write the constraint into the prior itself."
        )
    return math.log(hits / _MASS_DRAWS), math.sqrt(1 / hits - 1 / _MASS_DRAWS)
