"""Turn a prior into a variable of the model in context."""

from dataclasses import dataclass

import pymc as pm
import pytensor.tensor as pt

from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.transforms import Transform

from pymc_degradation._base.tensors import Numeric, Tensor, as_float
from pymc_degradation.priors._spec import DefaultPrior, PriorSpec, support
from pymc_degradation.sampling._internal import (
    Unconstrained,
    Walls,
    add_partly_centred,
    add_within_walls,
    place_on_axis,
)


@dataclass(frozen=True)
class _Standardised(Transform):
    """Sample a normal or lognormal variable about its own location, which may be another's."""

    log: bool
    name = "standardised"
    ndim_supp = 0
    keeps_prior = True

    def _step(self, scale: Tensor) -> Tensor:
        return pt.ones_like(scale) if self.log else scale / 10

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return ((pt.log(value) if self.log else value) - inputs[2]) / self._step(inputs[3])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        x = inputs[2] + self._step(inputs[3]) * value
        return pt.exp(x) if self.log else x

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return inputs[2] + value if self.log else pt.log(self._step(inputs[3])) + 0 * value


def add_parameter(
    name: str,
    prior: PriorSpec,
    dims: str | None = None,
    moves_with: Numeric = 0.0,
    divisor: Numeric = 1.0,
    transform: Transform | None = None,
) -> Tensor:
    """Add a parameter to the model in context. A fixed one is a constant, outside the model."""
    if isinstance(prior, float):
        return as_float(prior)
    if isinstance(prior, DefaultPrior):
        standardised = {"default_transform": _Standardised(prior.positive), "dims": dims}
        return prior.family(name, *prior.arguments(moves_with, divisor), **standardised)
    model = pm.modelcontext(None)
    rv = change_dist_size(prior, () if dims is None else (len(model.coords[dims]),))
    options = {} if transform is None else {"default_transform": transform}
    return model.register_rv(rv, name, dims=None if dims is None else (dims,), **options)


def add_non_centred(name: str, loc: Numeric, scale: Numeric, dims: str) -> Tensor:
    """Add normal effects, sampled as their scores."""
    return pm.Normal(name, loc, scale, dims=dims, default_transform=_Standardised(log=False))


def add_near(name: str, prior: PriorSpec, log_guess: Numeric, precision: Numeric) -> Tensor:
    """Add a positive parameter, which under a default prior would wander along a curved ridge."""
    if not isinstance(prior, DefaultPrior):
        return add_parameter(name, prior)
    moments = as_float(prior.loc), as_float(prior.scale)
    return add_partly_centred(name, pm.LogNormal.dist(*moments), moments, log_guess, precision)


def add_walled(
    name: str,
    prior: PriorSpec,
    walls: Walls | None,
    exponent: int = 0,
    near: float = 0.0,
    step: float = 1.0,
    divisor: Numeric = 1.0,
) -> Tensor:
    """Add a parameter as `add_parameter` does, but sample it within any `walls`.

    The walls confine `exponent` times its log, or if that is 0, itself. They are within some
    `step`s of `near`.
    """
    if walls is None or isinstance(prior, float):
        return add_parameter(name, prior, divisor=divisor)
    axis = Unconstrained(*support(prior), step)
    if isinstance(prior, DefaultPrior):
        mean, sd = prior.arguments(divisor=divisor)
        dist, moments = prior.family.dist(mean, sd), (mean / step, sd / step)
    else:
        dist = change_dist_size(prior, ())
        moments = axis.moments(prior, place_on_axis(near, axis, exponent))
    return add_within_walls(name, dist, moments, walls, axis, exponent)
