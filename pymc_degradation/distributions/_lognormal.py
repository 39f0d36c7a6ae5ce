"""The lognormal distribution."""

from typing import Any

import pytensor.tensor as pt

from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Tensor
from pymc_degradation.distributions._machinery.family import ScalarFamily
from pymc_degradation.distributions._machinery.normal_score import NormalScoreLaw
from pymc_degradation.distributions._portable.scalar import Conditions, positive
from pymc_degradation.distributions._skew_normal import scale_from


class LogNormalLaw(NormalScoreLaw[Tensor, Tensor]):
    def conditions(self, mu: Tensor, sigma: Tensor) -> Conditions:
        return positive(sigma=sigma)

    def score(self, x: Tensor, mu: Tensor, sigma: Tensor) -> tuple[Tensor, Tensor]:
        return (pt.log(x) - mu) / sigma, -pt.log(sigma) - pt.log(x)

    def from_score(self, z: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        return pt.exp(mu + sigma * z)

    def mean(self, mu: Tensor, sigma: Tensor) -> Tensor:
        return pt.exp(mu + 0.5 * sigma**2)

    def log_share_of_mean_beyond(self, x: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        return self.log_probability(True, x, mu + sigma**2, sigma)


class MedianLogNormalLaw(LogNormalLaw):
    """A lognormal law by its median."""

    def log_moments(self, loc: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
        return pt.log(loc), scale

    def score(self, x: Tensor, loc: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
        return super().score(x, pt.log(loc), scale)

    def from_score(self, z: Tensor, loc: Tensor, scale: Tensor) -> Tensor:
        return super().from_score(z, pt.log(loc), scale)

    def mean(self, loc: Tensor, scale: Tensor) -> Tensor:
        return super().mean(pt.log(loc), scale)


class LogNormal(ScalarFamily):
    r"""The lognormal distribution: a drop-in for `pymc.LogNormal` that is right in both tails.

    .. math:: F(x) = \Phi\left(\frac{\log x - \mu}{\sigma}\right)

    .. image:: /pictures/LogNormal.png
        :alt: Densities for several values of one parameter

    ========  ===================================================
    Support   :math:`x > 0`
    Mean      :math:`\exp(\mu + \sigma^2 / 2)`
    Variance  :math:`(\exp(\sigma^2) - 1) \exp(2 \mu + \sigma^2)`
    ========  ===================================================

    Parameters
    ----------
    mu : tensor_like of float, default 0
        Mean of the log.
    sigma, tau : tensor_like of float
        Standard deviation of the log, or its inverse square, > 0. The default is 1.

    Examples
    --------
    >>> with pm.Model():
    ...     life = dg.LogNormal("life", mu=7, sigma=0.5)

    >>> round(float(pm.icdf(dg.LogNormal.dist(0, 1), 0.5).eval()), 6)
    1.0
    """

    @classmethod
    def dist(
        cls,
        mu: TensorLike = 0,
        sigma: TensorLike | None = None,
        tau: TensorLike | None = None,
        **kwargs: Any,
    ) -> Tensor:
        return super().dist([mu, scale_from(sigma, tau)], law=LogNormalLaw(), **kwargs)
