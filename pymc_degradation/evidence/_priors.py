"""Whether a model's prior is a probability distribution."""

import math

from typing import Any

import numpy as np
import pymc as pm

from pymc.distributions.transforms import Interval, Ordered
from pymc.logprob.transforms import CircularTransform
from pytensor.graph.traversal import ancestors

from pymc_degradation._pymc import default_transform_dispatch
from pymc_degradation._tensors import Tensor
from pymc_degradation.evidence._density import ModelDensity, Values

_MASS_DRAWS = 40_000
_IMPROPER = (pm.Flat, pm.HalfFlat, pm.ICAR)


def is_improper(dist: Tensor, others: tuple[Tensor, ...] = ()) -> bool:
    """Say whether `dist`, or a distribution inside it, does not integrate to 1.

    An Op declares that by a true attribute `improper`. The search stops at `others`.
    """
    inside = (x for x in ancestors([dist], blockers=others) if x.owner and x not in others)
    ops = (getattr(x.owner.op, "base_rv_op", x.owner.op) for x in inside)
    return any(isinstance(op, _IMPROPER) or getattr(op, "improper", False) for op in ops)


def require_proper(model: pm.Model) -> None:
    for rv in model.free_RVs:
        if is_improper(rv, tuple(other for other in model.basic_RVs if other is not rv)):
            raise ValueError(
                f"The prior of {rv.name!r} is improper, so the marginal likelihood is not "
                "defined. Give it a proper prior."
            )


def require_continuous(model: pm.Model, method: str) -> None:
    for rv in model.free_RVs:
        if not rv.dtype.startswith("float"):
            raise ValueError(
                f"{rv.name!r} is discrete, and {method} takes continuous parameters only. Sum it "
                "out of the model (see ModelIndex), or use method='prior_mc' or 'smc'."
            )
        if isinstance(model.rvs_to_transforms[rv], CircularTransform):
            raise ValueError(
                f"{rv.name!r} has a circular transform, under which the density has no finite "
                "integral. Give it an interval transform from -pi to pi instead."
            )


def _cuts_prior(rv: Tensor, transform: Any) -> bool:
    if transform is None or getattr(transform, "keeps_prior", False):
        return False
    default = default_transform_dispatch(rv.owner.op, rv)
    if type(transform) is not type(default):
        return True
    # Two intervals are the same if the same function gives their ends.
    return (
        isinstance(transform, Interval)
        and transform.args_fn.__code__ is not default.args_fn.__code__
    )


def restricted(model: pm.Model) -> list[Tensor]:
    """List the parameters whose transform may cut off part of the prior, as `ordered` does.

    A transform that is known to cover the whole support says so by `keeps_prior`.
    """
    return [rv for rv in model.free_RVs if _cuts_prior(rv, model.rvs_to_transforms[rv])]


def within_transforms(density: ModelDensity, values: Values) -> np.ndarray:
    """Say which points the restricting transforms can reach."""
    points = density.unconstrain(values)
    reached = np.ones(len(points), bool)
    for rv in restricted(density.model):
        reached &= ~np.isnan(points[:, density.columns[rv.name]]).any(axis=1)
    return reached


def _is_exchangeable_and_ordered(model: pm.Model, rv: Tensor) -> bool:
    transform, op = model.rvs_to_transforms[rv], rv.owner.op
    steps = getattr(transform, "transform_list", [transform])
    own = default_transform_dispatch(op, rv)
    return (
        isinstance(steps[-1], Ordered)
        and not steps[-1].positive
        and [type(step) for step in steps[:-1]] in ([], [type(own)])
        and (own is None or len(steps) == 2)
        and op.ndim_supp == 0
        and not any(op.ndims_params or [True])
        and all(p.type.shape[-1:] in ((), (1,)) for p in op.dist_params(rv.owner))
    )


def log_prior_mass(density: ModelDensity, rng: np.random.Generator) -> tuple[float, float]:
    """Return the log of the prior mass that the transforms leave, and its Monte Carlo error.

    PyMC does not renormalise: k ordered normals have the mass 1 / k!.
    """
    cut = restricted(density.model)
    if all(_is_exchangeable_and_ordered(density.model, rv) for rv in cut):
        shapes = [density.shapes[rv.name] for rv in cut]
        return -sum(math.prod(s[:-1]) * math.lgamma(s[-1] + 1) for s in shapes), 0.0
    hits = int(within_transforms(density, density.draw_prior(_MASS_DRAWS, rng)).sum())
    if hits == 0:
        raise ValueError(
            f"The transform of {[rv.name for rv in cut]} leaves too little of the prior to "
            "normalise it. Write the constraint into the prior itself."
        )
    return math.log(hits / _MASS_DRAWS), math.sqrt(1 / hits - 1 / _MASS_DRAWS)
