"""Laws that serve only as priors."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pymc.logprob.transforms import Transform

from pymc_degradation._base.tensors import Rng, Size, Tensor
from pymc_degradation.distributions._gamma import GammaLaw
from pymc_degradation.distributions._machinery.law import Draw, ScalarLaw, Support
from pymc_degradation.distributions._machinery.numerics import as_tail
from pymc_degradation.distributions._portable.scalar import Conditions, Upper, positive
from pymc_degradation.special._internal import LOG_SQRT_2PI, log_normal_cdf, normal_quantile


@dataclass(frozen=True)
class ShiftedLaw(ScalarLaw):
    """A positive law moved up. Its parameters are the shift, then those of `base`."""

    base: ScalarLaw

    @property
    def name(self) -> str:
        return f"Shifted{self.base.name}"

    def conditions(self, shift: Tensor, *params: Tensor) -> Conditions:
        return self.base.conditions(*params)

    def support(self, shift: Tensor, *params: Tensor) -> Support:
        return shift, None

    def log_density(self, x: Tensor, shift: Tensor, *params: Tensor) -> Tensor:
        return self.base.log_density(x - shift, *params)

    def log_tail(self, upper: bool, x: Tensor, shift: Tensor, *params: Tensor) -> Tensor:
        return self.base.log_tail(upper, x - shift, *params)

    def quantile(self, upper: Upper, log_prob: Tensor, shift: Tensor, *params: Tensor) -> Tensor:
        return shift + self.base.quantile(upper, log_prob, *params)

    def transform(self, params: tuple[Tensor, ...]) -> Transform | None:
        return (
            _Softplus(self.base) if isinstance(self.base, GammaLaw) else super().transform(params)
        )

    def centre(self, shift: Tensor, *params: Tensor) -> Tensor:
        return shift + self.base.centre(*params)

    def draw(self, rng: Rng, size: Size, shift: Tensor, *params: Tensor) -> Draw:
        rng, x = self.base.draw(rng, size, *params)
        return rng, shift + x


@dataclass(frozen=True)
class _Softplus(Transform):
    """Logarithmic near the shift and linear beyond the mean.

    On the log scale a gamma law ends in a wall, which costs the sampler half of its efficiency.
    """

    base: ScalarLaw
    name = "softplus"
    ndim_supp = 0

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        excess = (value - inputs[2]) / self.base.mean(*inputs[3:])
        return excess + pt.log1mexp(-excess)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return inputs[2] + self.base.mean(*inputs[3:]) * pt.softplus(value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(self.base.mean(*inputs[3:])) - pt.softplus(-value)


class ImproperReciprocalLaw(ScalarLaw[Tensor]):
    """The density 1 / x above a floor. It has no tails or quantiles, and its draws are NaN."""

    improper = True

    def conditions(self, floor: Tensor) -> Conditions:
        return {"floor >= 0": floor >= 0}

    def support(self, floor: Tensor) -> Support:
        return floor, None

    def log_density(self, x: Tensor, floor: Tensor) -> Tensor:
        return -pt.log(x)

    def log_tail(self, *args: object) -> Tensor:
        raise NotImplementedError("An improper prior has no cdf.")

    quantile = log_tail

    def centre(self, floor: Tensor) -> Tensor:
        return pt.switch(floor > 0, 1.5 * floor, 1.0)

    def draw(self, rng: Rng, size: Size, floor: Tensor) -> Draw:
        rng, u = pt.random.uniform(size=size, rng=rng, return_next_rng=True)
        return rng, np.nan * u


class PositiveNormalLaw(ScalarLaw[Tensor, Tensor]):
    """A normal law truncated at 0."""

    def conditions(self, loc: Tensor, scale: Tensor) -> Conditions:
        return positive(scale=scale)

    def log_density(self, x: Tensor, loc: Tensor, scale: Tensor) -> Tensor:
        normal = -0.5 * ((x - loc) / scale) ** 2 - pt.log(scale) - LOG_SQRT_2PI
        return normal - log_normal_cdf(loc / scale)

    def log_tail(self, upper: bool, x: Tensor, loc: Tensor, scale: Tensor) -> Tensor:
        return as_tail(log_normal_cdf((loc - x) / scale) - log_normal_cdf(loc / scale), True, upper)

    def quantile(self, upper: Upper, log_prob: Tensor, loc: Tensor, scale: Tensor) -> Tensor:
        z = normal_quantile(as_tail(log_prob, upper, True) + log_normal_cdf(loc / scale))
        return pt.maximum(loc - scale * z, 1e-14 * scale)

    def from_score(self, z: Tensor, loc: Tensor, scale: Tensor) -> Tensor:
        """Return the value that has the normal score `z`."""
        return self.quantile(True, log_normal_cdf(-z), loc, scale)

    def log_moments(self, loc: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
        """Return roughly the mean and standard deviation of the log."""
        centre = pt.sqrt(loc**2 + 0.4 * scale**2)
        return pt.log(centre), scale / pt.sqrt(loc**2 + scale**2)
