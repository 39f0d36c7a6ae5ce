"""Sample a positive parameter in coordinates that follow its conditional posterior.

Given the other parameters, the data roughly fix a rate's log at `guess` with some `precision`.
Combined with the prior, that gives a centre and a width which the transform divides out. It is
non-centred where data are weak and centred where they are strong, so there is no funnel. The
prior and the posterior are unchanged, however poor the guess.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import Interval
from pymc.logprob.transforms import Transform

from pymc_degradation._base import pymc_internals
from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.models._parameters import Unconstrained


class SteeredRV(SymbolicRandomVariable):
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
            isinstance(other, SteeredRV)
            and self.transform == other.transform
            and super().__eq__(other)
        )

    def __hash__(self) -> int:
        return super().__hash__()


@dataclass(frozen=True)
class _Steered(Transform):
    ceiling: float
    name = "steered"
    ndim_supp = 0

    # Below a finite ceiling the coordinate is log(x / (1 - x / ceiling)), which is nearly log x.
    def forward(self, value: Tensor, dist: Tensor, centre: Tensor, width: Tensor) -> Tensor:
        return (pt.log(value) - pt.log1p(-value / self.ceiling) - centre) / width

    def _log_value(self, u: Tensor) -> Tensor:
        return u if self.ceiling == np.inf else u - pt.softplus(u - np.log(self.ceiling))

    def backward(self, value: Tensor, dist: Tensor, centre: Tensor, width: Tensor) -> Tensor:
        return pt.exp(self._log_value(centre + width * value))

    def log_jac_det(self, value: Tensor, dist: Tensor, centre: Tensor, width: Tensor) -> Tensor:
        u = centre + width * value
        return 2 * self._log_value(u) - u + pt.log(width)


@pymc_internals.logp_dispatch.register(SteeredRV)
def _logp(op: SteeredRV, values: Any, dist: Tensor, *_: Tensor, **kwargs: Any) -> Tensor:
    return pymc_internals.logp_dispatch(dist.owner.op, values, *dist.owner.inputs, **kwargs)


@pymc_internals.support_point_dispatch.register(SteeredRV)
def _support_point(op: SteeredRV, rv: Tensor, dist: Tensor, *others: Tensor) -> Tensor:
    return op.transform.backward(pt.zeros_like(dist), dist, *others)


@pymc_internals.change_size_dispatch.register(SteeredRV)
def _change_size(op: SteeredRV, rv: Tensor, new_size: Any, expand: bool = False) -> Tensor:
    return change_dist_size(rv.owner.inputs[0], new_size, expand)


@pymc_internals.default_transform_dispatch.register(SteeredRV)
def _default_transform(op: SteeredRV, rv: Tensor) -> Transform:
    return op.transform


def log_moments(prior: Tensor, near: float) -> tuple[float, float]:
    """Return the mean and standard deviation of a prior's log, within e^20 of exp(`near`)."""
    return Unconstrained(0.0, np.inf).moments(prior, near)


def add_steered(
    name: str,
    prior: Tensor,
    prior_log_moments: tuple[Any, Any],
    guess: Tensor,
    precision: Tensor,
    ceiling: float = np.inf,
    dims: str | None = None,
) -> Tensor:
    """Add a parameter with the distribution `prior` on (0, `ceiling`) to the model in context."""
    mean, sd = prior_log_moments
    kept = 1 / (1 + precision * sd**2)
    centre = guess + kept * (mean - guess)
    start = pt.minimum(centre, np.log(ceiling / 2))
    return register_steered(name, _Steered(ceiling), prior, start, sd * pt.sqrt(kept), dims=dims)


def add_above(name: str, prior: Tensor, floor: Any, ceiling: float) -> Tensor:
    """Add a parameter that is sampled only above `floor`, below which the likelihood is zero."""
    transform = Interval(
        bounds_fn=lambda dist, low, high: (low, None if ceiling == np.inf else high)
    )
    return register_steered(name, transform, change_dist_size(prior, ()), floor, ceiling)


def register_steered(
    name: str, transform: Transform, prior: Tensor, *others: Any, dims: str | None = None
) -> Tensor:
    """Add a variable with the law `prior`, whose transform reads `others`."""
    inputs = [prior, *map(as_float, others)]
    inner = [x.type() for x in inputs]
    label = pymc_internals.print_name(prior.owner.op)
    op = SteeredRV(inputs=inner, outputs=[inner[0].copy()], label=label, transform=transform)
    return pm.modelcontext(None).register_rv(op(*inputs), name, dims=dims and (dims,))
