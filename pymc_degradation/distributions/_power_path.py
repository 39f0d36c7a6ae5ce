"""Times at which a path coef t^(1 / X) with a random X reaches a threshold."""

from dataclasses import dataclass
from typing import Any

import pytensor.tensor as pt

from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Rng, Size, Tensor
from pymc_degradation.distributions._log_logistic import LogLogisticLaw
from pymc_degradation.distributions._machinery.family import ScalarFamily
from pymc_degradation.distributions._machinery.law import Draw, ScalarLaw, Support
from pymc_degradation.distributions._portable.scalar import Conditions, Upper, positive
from pymc_degradation.distributions._skew_normal import SkewNormalLaw


def _split(params: tuple[Tensor, ...]) -> tuple[Tensor, tuple[Tensor, ...]]:
    """Return log(threshold / coef) and the parameters of X."""
    return pt.log(params[-1] / params[-2]), params[:-2]


@dataclass(frozen=True)
class PowerPathLaw(ScalarLaw):
    """The law of (threshold / coef)^X. Its parameters are those of X, coef and threshold."""

    exponent: SkewNormalLaw | LogLogisticLaw

    @property
    def name(self) -> str:
        return f"{self.exponent.name}TTF"

    def conditions(self, *params: Tensor) -> Conditions:
        *of_exponent, coef, threshold = params
        ordered = {"threshold > coef": threshold > coef}
        return self.exponent.conditions(*of_exponent) | positive(coef=coef) | ordered

    def support(self, *params: Tensor) -> Support:
        return 0.0 if self.exponent.support(*params[:-2])[0] is None else 1.0, None

    def log_density(self, t: Tensor, *params: Tensor) -> Tensor:
        span, of_exponent = _split(params)
        return self.exponent.log_density(pt.log(t) / span, *of_exponent) - pt.log(span) - pt.log(t)

    def log_tail(self, upper: bool, t: Tensor, *params: Tensor) -> Tensor:
        span, of_exponent = _split(params)
        return self.exponent.log_tail(upper, pt.log(t) / span, *of_exponent)

    def quantile(self, upper: Upper, log_prob: Tensor, *params: Tensor) -> Tensor:
        span, of_exponent = _split(params)
        return pt.exp(span * self.exponent.quantile(upper, log_prob, *of_exponent))

    def mean(self, *params: Tensor) -> Tensor:
        span, of_exponent = _split(params)
        return pt.exp(self.exponent.log_mgf(span, *of_exponent))

    def centre(self, *params: Tensor) -> Tensor:
        span, of_exponent = _split(params)
        return pt.exp(span * self.exponent.centre(*of_exponent))

    def draw(self, rng: Rng, size: Size, *params: Tensor) -> Draw:
        span, of_exponent = _split(params)
        rng, x = self.exponent.draw(rng, size, *of_exponent)
        return rng, pt.exp(span * x)


class SkewNormalTTF(ScalarFamily):
    r"""Time to failure of a power path whose exponent is skew-normal.

    .. math:: T = (D / \varphi)^X, \qquad X \sim \text{SkewNormal}(\mu, \sigma, \alpha)

    See Ba Dakhn et al., eq. 7 and 8.

    .. image:: /pictures/SkewNormalTTF.png
        :alt: Densities for several values of one parameter

    ========  =================================================================================
    Support   :math:`t > 0`
    Mean      :math:`M(k)` with :math:`k = \log(D / \varphi)`, where M is the moment generating
              function of X
    Variance  :math:`M(2k) - M(k)^2`
    ========  =================================================================================

    Parameters
    ----------
    mu, sigma, alpha : tensor_like of float
        Location, scale (> 0) and shape of X.
    coef : tensor_like of float
        The path's level :math:`\varphi` at time 1, > 0.
    threshold : tensor_like of float
        The failure level D, > coef.

    Examples
    --------
    >>> with pm.Model():
    ...     life = dg.SkewNormalTTF("life", mu=1, sigma=2, alpha=3, coef=6, threshold=20)

    >>> life = dg.SkewNormalTTF.dist(mu=1, sigma=2, alpha=3, coef=6, threshold=20)
    >>> round(float(pm.icdf(life, 0.5).eval()), 3)
    16.812
    """

    @classmethod
    def dist(
        cls,
        mu: TensorLike,
        sigma: TensorLike,
        alpha: TensorLike,
        coef: TensorLike,
        threshold: TensorLike,
        **kwargs: Any,
    ) -> Tensor:
        law = PowerPathLaw(SkewNormalLaw())
        return super().dist([mu, sigma, alpha, coef, threshold], law=law, **kwargs)


class LogLogisticTTF(ScalarFamily):
    r"""Time to failure of a power path whose exponent is log-logistic.

    .. math:: T = (D / \varphi)^X, \qquad X \sim \text{LogLogistic}(\alpha, s)

    See Ba Dakhn et al., eq. 14.

    .. image:: /pictures/LogLogisticTTF.png
        :alt: Densities for several values of one parameter

    ========  =============
    Support   :math:`t > 1`
    Mean      infinite
    Variance  undefined
    ========  =============

    Parameters
    ----------
    alpha, scale : tensor_like of float
        Shape and median s of X, > 0.
    coef : tensor_like of float
        The path's level :math:`\varphi` at time 1, > 0.
    threshold : tensor_like of float
        The failure level D, > coef.

    Examples
    --------
    >>> with pm.Model():
    ...     life = dg.LogLogisticTTF("life", alpha=3, scale=0.2, coef=6, threshold=20)

    >>> life = dg.LogLogisticTTF.dist(alpha=3, scale=0.2, coef=6, threshold=20)
    >>> round(float(pm.icdf(life, 0.5).eval()), 4)
    1.2723
    """

    @classmethod
    def dist(
        cls,
        alpha: TensorLike,
        scale: TensorLike,
        coef: TensorLike,
        threshold: TensorLike,
        **kwargs: Any,
    ) -> Tensor:
        law = PowerPathLaw(LogLogisticLaw())
        return super().dist([alpha, scale, coef, threshold], law=law, **kwargs)
