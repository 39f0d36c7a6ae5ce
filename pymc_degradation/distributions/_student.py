"""Student's t law with 3 degrees of freedom, for the errors of a gauge that is wild at times."""

import math

import pytensor.tensor as pt

from pymc_degradation._base.tensors import Rng, Size, Tensor
from pymc_degradation.distributions._machinery.law import Draw, ScalarLaw, Support
from pymc_degradation.distributions._portable.scalar import Conditions, Upper, positive
from pymc_degradation.special._internal import DEGREES_OF_FREEDOM

_ROOT = math.sqrt(DEGREES_OF_FREEDOM)
# Below this angle x - sin(x) comes from its series, since the difference would lose its digits.
_SMALL_ANGLE = 0.02


class StudentLaw(ScalarLaw[Tensor, Tensor]):
    has_quantile = False

    def conditions(self, mu: Tensor, sigma: Tensor) -> Conditions:
        return positive(sigma=sigma)

    def support(self, mu: Tensor, sigma: Tensor) -> Support:
        return None, None

    def log_density(self, x: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        scale = _ROOT * sigma
        return pt.log(2 / (math.pi * scale)) - 2 * pt.log1p(((x - mu) / scale) ** 2)

    def log_tail(self, upper: bool, x: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        angle = 2 * pt.arctan2(_ROOT * sigma, x - mu if upper else mu - x)
        series = angle**3 / 6 * (1 - angle**2 / 20 * (1 - angle**2 / 42))
        return pt.log(pt.switch(angle < _SMALL_ANGLE, series, angle - pt.sin(angle)) / math.tau)

    def quantile(self, upper: Upper, log_prob: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        raise NotImplementedError("Student's t has no formula for its quantiles.")

    def centre(self, mu: Tensor, sigma: Tensor) -> Tensor:
        return mu + pt.zeros_like(sigma)

    def draw(self, rng: Rng, size: Size, mu: Tensor, sigma: Tensor) -> Draw:
        return pt.random.t(DEGREES_OF_FREEDOM, mu, sigma, size=size, rng=rng, return_next_rng=True)


class LogStudentLaw(StudentLaw):
    """The law of a variable whose log follows Student's t."""

    def support(self, mu: Tensor, sigma: Tensor) -> Support:
        return 0.0, None

    def log_density(self, x: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        return super().log_density(pt.log(x), mu, sigma) - pt.log(x)

    def log_tail(self, upper: bool, x: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        return super().log_tail(upper, pt.log(x), mu, sigma)

    def centre(self, mu: Tensor, sigma: Tensor) -> Tensor:
        return pt.exp(super().centre(mu, sigma))

    def draw(self, rng: Rng, size: Size, mu: Tensor, sigma: Tensor) -> Draw:
        rng, logs = super().draw(rng, size, mu, sigma)
        return rng, pt.exp(logs)
