"""What a parameter's prior may be: a fixed value, one of our defaults, or a distribution."""

import math
import numbers

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.pymc_internals import default_transform_dispatch
from pymc_degradation._base.tensors import Numeric, Tensor, as_float
from pymc_degradation.evidence._internal import is_improper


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
