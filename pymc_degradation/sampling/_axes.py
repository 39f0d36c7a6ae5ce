"""Maps from a parameter's range to the real line."""

import math

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc.logprob.transforms import Transform

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import Tensor, as_float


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

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value / self.step

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value * self.step

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.full_like(value, math.log(self.step))
