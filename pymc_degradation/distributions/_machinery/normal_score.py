"""Laws under which an increasing function of the variable is standard normal."""

from abc import abstractmethod

import pytensor.tensor as pt

from pymc_degradation._base.tensors import Rng, Size, Tensor
from pymc_degradation.distributions._machinery.law import Draw, ScalarLaw
from pymc_degradation.distributions._portable.scalar import Upper, tail_sign
from pymc_degradation.special._internal import LOG_SQRT_2PI, log_normal_cdf, normal_quantile


class NormalScoreLaw[*Params](ScalarLaw[*Params]):
    @abstractmethod
    def score(self, x: Tensor, /, *params: *Params) -> tuple[Tensor, Tensor]:
        """Return the normal score, and the log of its slope."""

    @abstractmethod
    def from_score(self, z: Tensor, /, *params: *Params) -> Tensor:
        """Invert `score`."""

    def log_density(self, x: Tensor, *params: *Params) -> Tensor:
        z, log_slope = self.score(x, *params)
        return log_slope - 0.5 * z**2 - LOG_SQRT_2PI

    def log_tail(self, upper: bool, x: Tensor, *params: *Params) -> Tensor:
        return log_normal_cdf(tail_sign(upper) * self.score(x, *params)[0])

    def quantile(self, upper: Upper, log_prob: Tensor, *params: *Params) -> Tensor:
        return self.from_score(tail_sign(upper) * normal_quantile(log_prob), *params)

    def centre(self, *params: *Params) -> Tensor:
        return self.from_score(pt.zeros(()), *params)

    def draw(self, rng: Rng, size: Size, *params: *Params) -> Draw:
        rng, z = pt.random.normal(size=size, rng=rng, return_next_rng=True)
        return rng, self.from_score(z, *params)
