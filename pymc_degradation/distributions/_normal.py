"""The normal law, which stands in for PyMC's under censoring."""

import pytensor.tensor as pt

from pymc_degradation._base.tensors import Tensor
from pymc_degradation.distributions._machinery.law import Support
from pymc_degradation.distributions._machinery.normal_score import NormalScoreLaw
from pymc_degradation.distributions._portable.scalar import Conditions, positive


class NormalLaw(NormalScoreLaw[Tensor, Tensor]):
    def conditions(self, mu: Tensor, sigma: Tensor) -> Conditions:
        return positive(sigma=sigma)

    def support(self, mu: Tensor, sigma: Tensor) -> Support:
        return None, None

    def score(self, x: Tensor, mu: Tensor, sigma: Tensor) -> tuple[Tensor, Tensor]:
        return (x - mu) / sigma, -pt.log(sigma)

    def from_score(self, z: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        return mu + sigma * z

    def mean(self, mu: Tensor, sigma: Tensor) -> Tensor:
        return mu + pt.zeros_like(sigma)
