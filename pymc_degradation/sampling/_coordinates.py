"""Sample a variable in other coordinates, and leave its prior and its name as they are.

Given the other parameters, the data roughly fix a rate's log at a `guess` with some `precision`.
Combined with the prior, that gives a centre and a width which a transform divides out. It is
non-centred where data are weak and centred where they are strong, so there is no funnel. The
posterior is unchanged, however poor the guess.
"""

import math

from collections.abc import Sequence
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
from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import Numeric, Size, Tensor, as_float


class _ReparameterisedRV(SymbolicRandomVariable):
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
        is_alike = isinstance(other, _ReparameterisedRV) and self.transform == other.transform
        return is_alike and super().__eq__(other)

    def __hash__(self) -> int:
        return super().__hash__()


@pymc_internals.logp_dispatch.register(_ReparameterisedRV)
def _logp(
    op: _ReparameterisedRV, values: Sequence[Tensor], dist: Tensor, *_: Tensor, **kwargs: Any
) -> Tensor:
    return pymc_internals.logp_dispatch(dist.owner.op, values, *dist.owner.inputs, **kwargs)


@pymc_internals.support_point_dispatch.register(_ReparameterisedRV)
def _support_point(op: _ReparameterisedRV, rv: Tensor, dist: Tensor, *others: Tensor) -> Tensor:
    return op.transform.backward(pt.zeros_like(dist), dist, *others)


@pymc_internals.change_size_dispatch.register(_ReparameterisedRV)
def _change_size(
    op: _ReparameterisedRV, rv: Tensor, new_size: Size, expand: bool = False
) -> Tensor:
    return change_dist_size(rv.owner.inputs[0], new_size, expand)


@pymc_internals.default_transform_dispatch.register(_ReparameterisedRV)
def _default_transform(op: _ReparameterisedRV, rv: Tensor) -> Transform:
    return op.transform


def add_reparameterised(
    name: str, transform: Transform, prior: Tensor, *others: Numeric, dims: str | None = None
) -> Tensor:
    """Add a variable with the law `prior`, whose transform reads `others`."""
    inputs = [prior, *map(as_float, others)]
    inner = [x.type() for x in inputs]
    label = pymc_internals.print_name(prior.owner.op)
    op = _ReparameterisedRV(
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


@dataclass(frozen=True)
class Unconstrained:
    """The rising map from (`low`, `high`) to the real line: a logit, a log, or steps of `step`."""

    low: float
    high: float
    step: float = 1.0

    def forward(self, x: Tensor) -> Tensor:
        if self.low == -np.inf:
            return x / self.step if self.high == np.inf else -pt.log(self.high - x)
        return pt.log(x - self.low) - (0.0 if self.high == np.inf else pt.log(self.high - x))

    def backward(self, v: Tensor) -> Tensor:
        if self.low == -np.inf:
            return v * self.step if self.high == np.inf else self.high - pt.exp(-v)
        if self.high == np.inf:
            return self.low + pt.exp(v)
        return self.low + (self.high - self.low) * pt.sigmoid(v)

    def log_slope(self, v: Tensor) -> Tensor:
        """Compute the log of the derivative of `backward`."""
        if self.low == -np.inf:
            return pt.full_like(v, math.log(self.step)) if self.high == np.inf else -v
        if self.high == np.inf:
            return v
        return math.log(self.high - self.low) - pt.softplus(v) - pt.softplus(-v)

    def log_density(self, prior: Tensor, v: Tensor) -> Tensor:
        return pm.logp(prior, self.backward(v)) + self.log_slope(v)

    def moments(self, prior: Tensor, near: float) -> tuple[float, float]:
        """Return a prior's mean and standard deviation on the real line, within 20 of `near`."""
        grid = near + np.linspace(-20, 20, 8001)
        with np.errstate(all="ignore"):
            log_density = numpy_function([], self.log_density(prior, as_float(grid)))()
        log_density = np.nan_to_num(log_density, nan=-1e300)
        weights = np.exp(log_density - log_density.max())
        mean = np.average(grid, weights=weights)
        return float(mean), float(np.sqrt(np.average((grid - mean) ** 2, weights=weights) + 1e-6))


@dataclass(frozen=True)
class Affine(Transform):
    """Sample a variable, or its `log`, in steps of a width from a centre.

    `name` is part of the value variable's name. The centre and width are `fixed`, or else the last
    two inputs of the variable. Below a finite `ceiling`, the log is that of x / (1 - x / ceiling).
    """

    name: str
    log: bool = False
    ceiling: float = np.inf
    fixed: tuple[float, float] | None = None
    ndim_supp = 0

    @property
    def keeps_prior(self) -> bool:
        return self.ceiling == np.inf

    def centre_and_width(self, inputs: Sequence[Tensor]) -> Sequence[Any]:
        return self.fixed or inputs[-2:]

    def _log_value(self, u: Tensor) -> Tensor:
        return u if self.ceiling == np.inf else u - pt.softplus(u - np.log(self.ceiling))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, width = self.centre_and_width(inputs)
        u = pt.log(value) - pt.log1p(-value / self.ceiling) if self.log else value
        return (u - centre) / width

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, width = self.centre_and_width(inputs)
        u = centre + width * value
        return pt.exp(self._log_value(u)) if self.log else u

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, width = self.centre_and_width(inputs)
        u = centre + width * value
        return pt.log(width) + (2 * self._log_value(u) - u if self.log else pt.zeros_like(u))


def log_moments(prior: Tensor, near: float) -> tuple[float, float]:
    """Return the mean and standard deviation of a prior's log, within e^20 of exp(`near`)."""
    return Unconstrained(0.0, np.inf).moments(prior, near)


def add_partly_centred(
    name: str,
    prior: Tensor,
    prior_log_moments: tuple[Numeric, Numeric],
    guess: Numeric,
    precision: Numeric,
    ceiling: float = np.inf,
    dims: str | None = None,
) -> Tensor:
    """Add a parameter with the distribution `prior` on (0, `ceiling`) to the model in context."""
    mean, sd = prior_log_moments
    kept = 1 / (1 + precision * sd**2)
    centre = guess + kept * (mean - guess)
    start = pt.minimum(centre, np.log(ceiling / 2))
    transform = Affine("steered", log=True, ceiling=ceiling)
    return add_reparameterised(name, transform, prior, start, sd * pt.sqrt(kept), dims=dims)


@dataclass(frozen=True)
class _NonCentredAbove(Transform):
    """Non-centred well above a floor, and logarithmic in the distance next to it."""

    name = "above"
    ndim_supp = 0

    def forward(
        self, value: Tensor, dist: Tensor, floor: Tensor, mean: Tensor, sd: Tensor
    ) -> Tensor:
        height = pt.log(value / floor) / sd
        return height + pt.log1mexp(-height) - (mean - pt.log(floor)) / sd

    def backward(
        self, value: Tensor, dist: Tensor, floor: Tensor, mean: Tensor, sd: Tensor
    ) -> Tensor:
        return floor * pt.exp(sd * pt.softplus(value + (mean - pt.log(floor)) / sd))

    def log_jac_det(
        self, value: Tensor, dist: Tensor, floor: Tensor, mean: Tensor, sd: Tensor
    ) -> Tensor:
        u = value + (mean - pt.log(floor)) / sd
        return pt.log(floor * sd) + sd * pt.softplus(u) - pt.softplus(-u)


def add_non_centred_above(
    name: str, prior: Tensor, prior_log_moments: tuple[Numeric, Numeric], floor: Numeric, dims: str
) -> Tensor:
    """Add a parameter that is sampled only above `floor`, below which the likelihood is zero."""
    return add_reparameterised(
        name, _NonCentredAbove(), prior, floor, *prior_log_moments, dims=dims
    )


def add_centred(
    name: str,
    prior: Tensor,
    centre: Numeric,
    width: Numeric,
    dims: str | None = None,
    log: bool = False,
) -> Tensor:
    """Add a real parameter, or with `log` a positive one, sampled in `width`s from `centre`."""
    return add_reparameterised(name, Affine("affine", log), prior, centre, width, dims=dims)
