"""Refuse a prior that is no probability distribution, or has no density for a method to use."""

import math

from collections.abc import Collection

import pymc as pm

from pymc.distributions.multivariate import LKJCorrRV, SimplexContinuous, ZeroSumNormalRV
from pytensor.graph.basic import Variable

from pymc_degradation._base.pymc_internals import LKJCholeskyCovRV
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.evidence._density import ModelDensity
from pymc_degradation.evidence._graph import (
    core_op,
    own_ops,
    own_transform,
    parts,
    plain_rv,
    shapes_of,
)
from pymc_degradation.evidence._transforms import has_own_transform, is_circular

_IMPROPER = (pm.Flat, pm.HalfFlat, pm.ICAR)
_PYMC_VERSION = tuple(int(number) for number in pm.__version__.split(".")[:2])
_WRONG_CONSTANT = {pm.CAR: "CAR", pm.ICAR: "ICAR"}
if _PYMC_VERSION < (6, 5):
    _WRONG_CONSTANT |= {LKJCorrRV: "LKJCorr", LKJCholeskyCovRV: "LKJCholeskyCov"}


def is_improper(dist: Tensor, others: Collection[Tensor] = ()) -> bool:
    """Say whether `dist`, or a distribution inside it, does not integrate to 1.

    An Op declares that by a true attribute `improper`. The search stops at `others`.
    """
    ops = map(core_op, parts(dist, others))
    return any(isinstance(op, _IMPROPER) or getattr(op, "improper", False) for op in ops)


def require_proper(density: ModelDensity) -> None:
    """Refuse a model whose density does not integrate to its evidence."""
    model = density.model
    for rv in model.free_RVs:
        if is_improper(rv, set(model.basic_RVs) - {rv}):
            raise ValueError(
                f"The prior of {rv.name!r} is improper, so the marginal likelihood is not "
                "defined. Give it a proper prior."
            )
        _require_own_dimension(density, rv)
    for rv in model.basic_RVs:
        ops = own_ops(model, rv)
        for kind, family in _WRONG_CONSTANT.items():
            if any(isinstance(op, kind) for op in ops):
                raise ValueError(
                    f"{rv.name!r} follows {family}, whose density PyMC {pm.__version__} does not "
                    "normalise, so the marginal likelihood would be off by an unknown constant."
                )


def _require_own_dimension(density: ModelDensity, rv: Variable) -> None:
    columns = density.columns[str(rv.name)]
    sampled, entries = columns.stop - columns.start, math.prod(density.shapes[str(rv.name)])
    if not has_own_transform(density.model, rv):
        x, transform = plain_rv(rv), own_transform(rv)
        free = x if transform is None else transform.forward(x, *x.owner.inputs)
        if sampled != (own := math.prod(shapes_of([free])[0])):
            raise ValueError(
                f"The prior of {rv.name!r} is a density in {own} dimensions, but its transform "
                f"leaves {sampled}, where it does not integrate to 1. Use a distribution with its "
                "default transform, such as ZeroSumNormal or Dirichlet."
            )
    flat = SimplexContinuous | ZeroSumNormalRV
    if sampled == entries and any(isinstance(op, flat) for op in own_ops(density.model, rv)):
        raise ValueError(
            f"The entries of {rv.name!r} have a fixed sum under its prior, but are sampled "
            "freely. Use a distribution with its default transform, such as ZeroSumNormal or "
            "Dirichlet."
        )


def require_continuous(model: pm.Model, method: str) -> None:
    for rv in model.free_RVs:
        if not rv.dtype.startswith("float"):
            raise ValueError(
                f"{rv.name!r} is discrete, and {method} takes continuous parameters only. Sum it "
                "out of the model (see ModelIndex), or use method='prior_mc' or 'smc'."
            )
        if is_circular(model.rvs_to_transforms[rv]):
            raise ValueError(
                f"{rv.name!r} has a circular transform, under which the density has no finite "
                "integral. Give it an interval transform from -pi to pi instead."
            )
