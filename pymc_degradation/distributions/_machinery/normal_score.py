"""Laws under which an increasing function of the variable is standard normal."""

from abc import abstractmethod
from typing import Any

import pytensor.tensor as pt

from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Tensor
from pymc_degradation.distributions._machinery.law import Draw, ScalarLaw
from pymc_degradation.distributions._machinery.numerics import tail_sign
from pymc_degradation.special._internal import LOG_SQRT_2PI, log_normal_cdf, normal_quantile


class NormalScoreLaw(ScalarLaw):
    @abstractmethod
    def score(self, *args: Any, **_: Any) -> tuple[Tensor, Tensor]:
        """Take x and the parameters; return the normal score and the log of its slope."""

    @abstractmethod
    def from_score(self, *args: Any, **_: Any) -> Tensor:
        """Take a normal score and the parameters; return x."""

    def log_density(self, x: Tensor, *params: Tensor) -> Tensor:
        z, log_slope = self.score(x, *params)
        return log_slope - 0.5 * z**2 - LOG_SQRT_2PI

    def log_tail(self, upper: bool, x: Tensor, *params: Tensor) -> Tensor:
        return log_normal_cdf(tail_sign(upper) * self.score(x, *params)[0])

    def quantile(self, upper: TensorLike, log_prob: Tensor, *params: Tensor) -> Tensor:
        return self.from_score(tail_sign(upper) * normal_quantile(log_prob), *params)

    def centre(self, *params: Tensor) -> Tensor:
        return self.from_score(pt.zeros(()), *params)

    def draw(self, rng: Any, size: Any, *params: Tensor) -> Draw:
        rng, z = pt.random.normal(size=size, rng=rng, return_next_rng=True)
        return rng, self.from_score(z, *params)
