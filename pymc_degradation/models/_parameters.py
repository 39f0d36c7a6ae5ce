"""Turn a prior into a variable of the model in context."""

import math
import numbers

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.transforms import Transform

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.pymc_internals import default_transform_dispatch
from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.evidence._internal import is_improper


@dataclass(frozen=True)
class Vague:
    """A default prior: lognormal, or normal if not `positive`.

    If the parameter's units depend on another, such as the clock's power, `loc` moves by
    `per_unit` times that one. If it is a ratio, as in a power path, the law is divided by it.
    """

    loc: float
    scale: float
    positive: bool = True
    per_unit: float = 0.0

    def arguments(self, moves_with: Any = 0.0, divisor: Any = 1.0) -> tuple[Tensor, Tensor]:
        """Return the mean and standard deviation of the parameter, or of its log."""
        loc, scale = as_float(self.loc + self.per_unit * moves_with), as_float(self.scale)
        if self.positive:
            return loc - pt.log(as_float(divisor)), scale
        return loc / divisor, scale / divisor

    @property
    def family(self) -> type[pm.Continuous]:
        return pm.LogNormal if self.positive else pm.Normal


type Prior = float | Vague | Tensor


def checked_priors(priors: Mapping[str, Any] | None, names: list[str]) -> dict[str, Prior]:
    """Check that the user's priors are numbers or scalar distributions of known parameters."""
    checked: dict[str, Prior] = {}
    for name, prior in (priors or {}).items():
        if name not in names:
            raise ValueError(f"There is no parameter {name!r} to give a prior; there are {names}.")
        if isinstance(prior, numbers.Real):
            if not math.isfinite(prior):
                raise ValueError(f"{name} cannot be fixed at {prior}.")
            checked[name] = float(prior)
            continue
        op = prior.owner.op if isinstance(prior, pt.TensorVariable) and prior.owner else None
        if getattr(op, "ndim_supp", None) != 0 or prior.ndim or not prior.dtype.startswith("float"):
            raise TypeError(
                f"The prior of {name!r} must be a number or one continuous distribution, such as "
                "pm.HalfNormal.dist(1)."
            )
        checked[name] = prior
    return checked


def support(prior: Prior) -> tuple[float, float]:
    """Return the ends of a prior's support."""
    if isinstance(prior, float):
        return prior, prior
    if isinstance(prior, Vague):
        return 0.0 if prior.positive else -math.inf, math.inf
    transform = default_transform_dispatch(prior.owner.op, prior)
    if transform is None:
        return -math.inf, math.inf
    ends = transform.backward(as_float([-np.inf, np.inf]), *prior.owner.inputs)
    with np.errstate(all="ignore"):
        low, high = sorted(numpy_function([], ends)())
    return float(low), float(high)


def as_positive(name: str, prior: Prior) -> Prior:
    """Truncate the prior of a positive parameter at 0."""
    low, high = support(prior)
    if high <= 0:
        raise ValueError(f"{name} must be positive, but its prior allows nothing above {high:g}.")
    if low >= 0:
        return prior
    return pm.HalfFlat.dist() if is_improper(prior) else pm.Truncated.dist(prior, lower=0.0)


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
class Rescaled(Transform):
    """Sample a real parameter in steps of `step`, so that its units do not upset the start."""

    step: float
    name = "rescaled"
    ndim_supp = 0
    keeps_prior = True

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return value / self.step

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        return value * self.step

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.full_like(value, math.log(self.step))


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
    prior: Prior,
    dims: str | None = None,
    moves_with: Any = 0.0,
    divisor: Any = 1.0,
    transform: Transform | None = None,
) -> Tensor:
    """Add a parameter to the model in context. A fixed one is a constant, outside the model."""
    if isinstance(prior, float):
        return as_float(prior)
    if isinstance(prior, Vague):
        standardised = {"default_transform": _Standardised(prior.positive), "dims": dims}
        return prior.family(name, *prior.arguments(moves_with, divisor), **standardised)
    model = pm.modelcontext(None)
    rv = change_dist_size(prior, () if dims is None else (len(model.coords[dims]),))
    options = {} if transform is None else {"default_transform": transform}
    return model.register_rv(rv, name, dims=None if dims is None else (dims,), **options)
