"""The skew-normal distribution."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc.distributions.continuous import get_tau_sigma
from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Rng, Size, Tensor, as_float
from pymc_degradation.distributions._machinery.family import ScalarFamily
from pymc_degradation.distributions._machinery.law import Draw, ScalarLaw, Support
from pymc_degradation.distributions._portable.scalar import Conditions, Upper, positive, tail_sign
from pymc_degradation.special import log_skewnorm_cdf
from pymc_degradation.special._internal import LOG_SQRT_2PI, log_normal_cdf, skewnorm_quantile


def scale_from(sigma: TensorLike | None, tau: TensorLike | None) -> Tensor:
    """Resolve PyMC's choice of a scale or a precision."""
    sigma, tau = (x if x is None else as_float(x) for x in (sigma, tau))
    return get_tau_sigma(tau=tau, sigma=sigma)[1]


class SkewNormalLaw(ScalarLaw[Tensor, Tensor, Tensor]):
    """The upper tail is the lower tail of the mirror image, whose shape is -alpha."""

    def conditions(self, mu: Tensor, sigma: Tensor, alpha: Tensor) -> Conditions:
        return positive(sigma=sigma)

    def support(self, *params: Tensor) -> Support:
        return None, None

    def log_density(self, x: Tensor, mu: Tensor, sigma: Tensor, alpha: Tensor) -> Tensor:
        z = (x - mu) / sigma
        return log_normal_cdf(alpha * z) - 0.5 * z**2 - pt.log(sigma) + (np.log(2) - LOG_SQRT_2PI)

    def log_tail(self, upper: bool, x: Tensor, mu: Tensor, sigma: Tensor, alpha: Tensor) -> Tensor:
        sign = tail_sign(upper)
        return log_skewnorm_cdf(sign * (x - mu) / sigma, sign * alpha)

    def quantile(
        self, upper: Upper, log_prob: Tensor, mu: Tensor, sigma: Tensor, alpha: Tensor
    ) -> Tensor:
        sign = tail_sign(upper)
        return mu + sigma * sign * skewnorm_quantile(log_prob, sign * alpha)

    def mean(self, mu: Tensor, sigma: Tensor, alpha: Tensor) -> Tensor:
        return mu + sigma * np.sqrt(2 / np.pi) * alpha / pt.sqrt(1 + alpha**2)

    centre = mean

    def log_mgf(self, s: Tensor, mu: Tensor, sigma: Tensor, alpha: Tensor) -> Tensor:
        """Compute log E[exp(s X)]."""
        skew = log_normal_cdf(s * sigma * alpha / pt.sqrt(1 + alpha**2))
        return np.log(2) + s * mu + 0.5 * (s * sigma) ** 2 + skew

    def draw(self, rng: Rng, size: Size, mu: Tensor, sigma: Tensor, alpha: Tensor) -> Draw:
        rng, folded = pt.random.normal(size=size, rng=rng, return_next_rng=True)
        rng, plain = pt.random.normal(size=size, rng=rng, return_next_rng=True)
        return rng, mu + sigma * (alpha * pt.abs(folded) + plain) / pt.sqrt(1 + alpha**2)


class SkewNormal(ScalarFamily):
    r"""The skew-normal distribution: a drop-in for `pymc.SkewNormal` with both tails.

    .. math:: f(x) = \frac{2}{\sigma} \phi(z) \Phi(\alpha z), \qquad z = \frac{x - \mu}{\sigma}

    .. image:: /pictures/SkewNormal.png
        :alt: Densities for several values of one parameter

    ========  ===================================================================================
    Support   :math:`x \in \mathbb{R}`
    Mean      :math:`\mu + \sigma d \sqrt{2 / \pi}` with :math:`d = \alpha / \sqrt{1 + \alpha^2}`
    Variance  :math:`\sigma^2 (1 - 2 d^2 / \pi)`
    ========  ===================================================================================

    Parameters
    ----------
    alpha : tensor_like of float, default 1
        Shape, of either sign.
    mu : tensor_like of float, default 0
        Location.
    sigma, tau : tensor_like of float
        Scale, or its inverse square, > 0. The default is 1.

    Examples
    --------
    >>> with pm.Model():
    ...     log_life = dg.SkewNormal("log_life", alpha=-3, mu=7, sigma=0.5)

    >>> round(float(pm.logcdf(dg.SkewNormal.dist(alpha=2), -6).eval()), 4)
    -97.0485
    """

    _law_parameters = ("mu", "sigma", "alpha")

    @classmethod
    def dist(
        cls,
        alpha: TensorLike = 1,
        mu: TensorLike = 0.0,
        sigma: TensorLike | None = None,
        tau: TensorLike | None = None,
        **kwargs: Any,
    ) -> Tensor:
        return super().dist([mu, scale_from(sigma, tau), alpha], law=SkewNormalLaw(), **kwargs)
