"""What a prior may be, and how it becomes a variable of a PyMC model."""

import math
import numbers

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.transforms import Transform

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.pymc_internals import default_transform_dispatch
from pymc_degradation._base.tensors import Numeric, Tensor, as_float
from pymc_degradation.evidence._internal import is_improper
from pymc_degradation.sampling._internal import (
    Affine,
    SoftBounds,
    Unconstrained,
    add_partly_centred,
    add_within_walls,
    place_on_axis,
)


@dataclass(frozen=True)
class DefaultPrior:
    """A default prior: lognormal, or normal if not `positive`.

    If the parameter's units depend on another, such as the clock's power, `loc` moves by
    `per_unit` times that one. If it is a ratio, as in a power path, the law is divided by it.
    """

    loc: float
    scale: float
    positive: bool = True
    per_unit: float = 0.0

    def arguments(self, moves_with: Numeric = 0.0, divisor: Numeric = 1.0) -> tuple[Tensor, Tensor]:
        """Return the mean and standard deviation of the parameter, or of its log."""
        loc, scale = as_float(self.loc + self.per_unit * moves_with), as_float(self.scale)
        if self.positive:
            return loc - pt.log(as_float(divisor)), scale
        return loc / divisor, scale / divisor

    @property
    def median(self) -> float:
        return math.exp(self.loc) if self.positive else self.loc

    @property
    def family(self) -> type[pm.Continuous]:
        return pm.LogNormal if self.positive else pm.Normal


type PriorSpec = float | DefaultPrior | Tensor
type Priors = Mapping[str, PriorSpec]


def _is_continuous_scalar(x: Tensor) -> bool:
    is_scalar_law = x.owner is not None and getattr(x.owner.op, "ndim_supp", None) == 0
    return is_scalar_law and x.ndim == 0 and x.dtype.startswith("float")


def checked_priors(priors: Mapping[str, object], names: list[str]) -> dict[str, PriorSpec]:
    """Check that the user's priors are numbers or scalar distributions of known parameters."""
    checked: dict[str, PriorSpec] = {}
    for name, prior in priors.items():
        if name not in names:
            raise ValueError(f"There is no parameter {name!r} to give a prior; there are {names}.")
        if isinstance(prior, numbers.Real):
            if not math.isfinite(prior):
                raise ValueError(f"{name} cannot be fixed at {prior}.")
            checked[name] = float(prior)
            continue
        if not (isinstance(prior, pt.TensorVariable) and _is_continuous_scalar(prior)):
            raise TypeError(
                f"The prior of {name!r} must be a number or one continuous distribution, such as "
                "pm.HalfNormal.dist(1)."
            )
        checked[name] = prior
    return checked


def support(prior: PriorSpec) -> tuple[float, float]:
    """Return the ends of a prior's support."""
    if isinstance(prior, float):
        return prior, prior
    if isinstance(prior, DefaultPrior):
        return 0.0 if prior.positive else -math.inf, math.inf
    transform = default_transform_dispatch(prior.owner.op, prior)
    if transform is None:
        return -math.inf, math.inf
    ends = transform.backward(as_float([-np.inf, np.inf]), *prior.owner.inputs)
    with np.errstate(all="ignore"):
        low, high = sorted(numpy_function([], ends)())
    return float(low), float(high)


def allows(prior: PriorSpec, x: float) -> bool:
    low, high = support(prior)
    return low < x < high


def as_positive(name: str, prior: PriorSpec) -> PriorSpec:
    """Truncate the prior of a positive parameter at 0."""
    low, high = support(prior)
    if high <= 0:
        raise ValueError(f"{name} must be positive, but its prior allows nothing above {high:g}.")
    if low >= 0 or isinstance(prior, float | DefaultPrior):
        return prior
    return pm.HalfFlat.dist() if is_improper(prior) else pm.Truncated.dist(prior, lower=0.0)


def cut_above(prior: PriorSpec, limit: float) -> PriorSpec:
    """Truncate a prior that has some of its mass below `limit`."""
    if isinstance(prior, float) or support(prior)[1] <= limit:
        return prior
    if isinstance(prior, DefaultPrior):
        prior = prior.family.dist(*prior.arguments())
    low = support(prior)[0]
    return pm.Truncated.dist(prior, None if low == -math.inf else low, limit)


class _Standardised(Affine):
    """Sample a normal or lognormal variable about its own location, which may be another's."""

    def centre_and_width(self, inputs: Sequence[Tensor]) -> Sequence[Numeric]:
        location, scale = inputs[-2:]
        return location, 1.0 if self.log else scale / 10


_STANDARDISED = partial(_Standardised, "standardised")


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
        standardised = {"default_transform": _STANDARDISED(prior.positive), "dims": dims}
        return prior.family(name, *prior.arguments(moves_with, divisor), **standardised)
    model = pm.modelcontext(None)
    rv = change_dist_size(prior, () if dims is None else (len(model.coords[dims]),))
    options = {} if transform is None else {"default_transform": transform}
    return model.register_rv(rv, name, dims=None if dims is None else (dims,), **options)


def add_non_centred(name: str, loc: Numeric, scale: Numeric, dims: str) -> Tensor:
    """Add normal effects, sampled as their scores."""
    return pm.Normal(name, loc, scale, dims=dims, default_transform=_STANDARDISED())


def add_near(name: str, prior: PriorSpec, log_guess: Numeric, precision: Numeric) -> Tensor:
    """Add a positive parameter, which under a default prior would wander along a curved ridge."""
    if not isinstance(prior, DefaultPrior):
        return add_parameter(name, prior)
    moments = as_float(prior.loc), as_float(prior.scale)
    return add_partly_centred(name, pm.LogNormal.dist(*moments), moments, log_guess, precision)


def add_walled(
    name: str,
    prior: PriorSpec,
    walls: SoftBounds | None,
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
