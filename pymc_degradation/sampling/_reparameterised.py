"""A variable whose transform may depend on other variables of the model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import Interval
from pymc.logprob.transforms import Transform

from pymc_degradation._base import pymc_internals
from pymc_degradation._base.tensors import Numeric, Size, Tensor, as_float


class ReparameterisedRV(SymbolicRandomVariable):
    """A variable with the law of its first input.

    The others are for its transform, which may read nothing but the inputs of its variable.
    """

    def __init__(self, *args: Any, label: str, transform: Transform, **kwargs: Any) -> None:
        self.extended_signature = ",".join(["()"] * len(kwargs["inputs"])) + "->()"
        self.transform = transform
        self.name = label
        pymc_internals.set_print_name(self, label)
        super().__init__(*args, **kwargs)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, ReparameterisedRV)
            and self.transform == other.transform
            and super().__eq__(other)
        )

    def __hash__(self) -> int:
        return super().__hash__()


@pymc_internals.logp_dispatch.register(ReparameterisedRV)
def _logp(
    op: ReparameterisedRV, values: Sequence[Tensor], dist: Tensor, *_: Tensor, **kwargs: Any
) -> Tensor:
    return pymc_internals.logp_dispatch(dist.owner.op, values, *dist.owner.inputs, **kwargs)


@pymc_internals.support_point_dispatch.register(ReparameterisedRV)
def _support_point(op: ReparameterisedRV, rv: Tensor, dist: Tensor, *others: Tensor) -> Tensor:
    return op.transform.backward(pt.zeros_like(dist), dist, *others)


@pymc_internals.change_size_dispatch.register(ReparameterisedRV)
def _change_size(op: ReparameterisedRV, rv: Tensor, new_size: Size, expand: bool = False) -> Tensor:
    return change_dist_size(rv.owner.inputs[0], new_size, expand)


@pymc_internals.default_transform_dispatch.register(ReparameterisedRV)
def _default_transform(op: ReparameterisedRV, rv: Tensor) -> Transform:
    return op.transform


def add_reparameterised(
    name: str, transform: Transform, prior: Tensor, *others: Numeric, dims: str | None = None
) -> Tensor:
    """Add a variable with the law `prior`, whose transform reads `others`."""
    inputs = [prior, *map(as_float, others)]
    inner = [x.type() for x in inputs]
    label = pymc_internals.print_name(prior.owner.op)
    op = ReparameterisedRV(
        inputs=inner, outputs=[inner[0].copy()], label=label, transform=transform
    )
    return pm.modelcontext(None).register_rv(
        op(*inputs), name, dims=None if dims is None else (dims,)
    )


def add_above(name: str, prior: Tensor, floor: Numeric, ceiling: float) -> Tensor:
    """Add a parameter that is sampled only above `floor`, below which the likelihood is zero."""
    transform = Interval(
        bounds_fn=lambda dist, low, high: (low, None if ceiling == np.inf else high)
    )
    return add_reparameterised(name, transform, change_dist_size(prior, ()), floor, ceiling)
