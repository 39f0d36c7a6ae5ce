"""The gamma distribution."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Rng, Size, Tensor, as_float
from pymc_degradation.distributions._machinery.family import ScalarFamily
from pymc_degradation.distributions._machinery.law import Draw, ScalarLaw
from pymc_degradation.distributions._portable.scalar import (
    Conditions,
    Upper,
    positive,
    power_law_at_zero,
)
from pymc_degradation.special._internal import log_gamma_density, log_gamma_quantile, log_gamma_tail


class GammaLaw(ScalarLaw[Tensor, Tensor]):
    def conditions(self, alpha: Tensor, beta: Tensor) -> Conditions:
        return positive(alpha=alpha, beta=beta)

    def log_density(self, x: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        return log_gamma_density(alpha, beta * x) + pt.log(beta)

    def log_density_at_lower_end(self, alpha: Tensor, beta: Tensor) -> Tensor:
        return power_law_at_zero(alpha, pt.log(beta))

    def log_tail(self, upper: bool, x: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        return log_gamma_tail(alpha, beta * x, upper)

    def quantile(self, upper: Upper, log_prob: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        return pt.exp(log_gamma_quantile(alpha, log_prob, upper)) / beta

    def mean(self, alpha: Tensor, beta: Tensor) -> Tensor:
        return alpha / beta

    centre = mean

    def log_share_of_mean_beyond(self, x: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        return self.log_probability(True, x, alpha + 1, beta)

    def draw(self, rng: Rng, size: Size, alpha: Tensor, beta: Tensor) -> Draw:
        return pt.random.gamma(alpha, scale=1 / beta, size=size, rng=rng, return_next_rng=True)


class Gamma(ScalarFamily):
    r"""The gamma distribution: a drop-in for `pymc.Gamma` that is right in both tails.

    .. math:: f(x) = \frac{\beta^\alpha x^{\alpha - 1} e^{-\beta x}}{\Gamma(\alpha)}

    .. image:: /pictures/Gamma.png
        :alt: Densities for several values of one parameter

    ========  ========================
    Support   :math:`x \ge 0`
    Mean      :math:`\alpha / \beta`
    Variance  :math:`\alpha / \beta^2`
    ========  ========================

    Parameters
    ----------
    alpha, beta : tensor_like of float
        Shape and rate, > 0.
    mu, sigma : tensor_like of float
        Mean and standard deviation, > 0, in place of `alpha` and `beta`.

    Examples
    --------
    >>> with pm.Model():
    ...     life = dg.Gamma("life", alpha=2, beta=0.01)

    >>> round(float(pm.logccdf(dg.Gamma.dist(2, 1), 800).eval()), 4)
    -793.3141
    """

    @classmethod
    def dist(
        cls,
        alpha: TensorLike | None = None,
        beta: TensorLike | None = None,
        mu: TensorLike | None = None,
        sigma: TensorLike | None = None,
        **kwargs: Any,
    ) -> Tensor:
        given = (x if x is None else as_float(x) for x in (alpha, beta, mu, sigma))
        return super().dist(list(pm.Gamma.get_alpha_beta(*given)), law=GammaLaw(), **kwargs)
