"""The log-logistic distribution."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Tensor
from pymc_degradation.distributions._machinery.law import (
    Conditions,
    ScalarLaw,
    positive,
    power_law_at_zero,
)
from pymc_degradation.distributions._machinery.numerics import Upper, tail_sign
from pymc_degradation.distributions._machinery.rv import LawDistribution


def _log_odds(x: Tensor, alpha: Tensor, scale: Tensor) -> Tensor:
    return alpha * (pt.log(x) - pt.log(scale))


class LogLogisticLaw(ScalarLaw[Tensor, Tensor]):
    def conditions(self, alpha: Tensor, scale: Tensor) -> Conditions:
        return positive(alpha=alpha, scale=scale)

    def log_density(self, x: Tensor, alpha: Tensor, scale: Tensor) -> Tensor:
        w = _log_odds(x, alpha, scale)
        return pt.log(alpha) - pt.log(x) - pt.softplus(w) - pt.softplus(-w)

    def log_density_at_lower_end(self, alpha: Tensor, scale: Tensor) -> Tensor:
        return power_law_at_zero(alpha, -pt.log(scale))

    def log_tail(self, upper: bool, x: Tensor, alpha: Tensor, scale: Tensor) -> Tensor:
        return -pt.softplus(-tail_sign(upper) * _log_odds(x, alpha, scale))

    def quantile(self, upper: Upper, log_prob: Tensor, alpha: Tensor, scale: Tensor) -> Tensor:
        return scale * pt.exp(tail_sign(upper) * (log_prob - pt.log1mexp(log_prob)) / alpha)

    def mean(self, alpha: Tensor, scale: Tensor) -> Tensor:
        return pt.switch(alpha > 1, scale * np.pi / (alpha * pt.sin(np.pi / alpha)), np.inf)

    def log_mgf(self, s: Tensor, alpha: Tensor, scale: Tensor) -> Tensor:
        """Compute log E[exp(s X)] for s > 0, which a power-law tail makes infinite."""
        return s * alpha * scale * np.inf


class LogLogistic(LawDistribution):
    r"""The log-logistic (Fisk) distribution.

    .. math:: S(x) = \frac{1}{1 + (x / s)^\alpha}, \qquad x \ge 0

    Parameters
    ----------
    alpha : tensor_like of float
        Shape, > 0. The mean is infinite unless alpha > 1.
    scale : tensor_like of float
        The median s, > 0.

    Examples
    --------
    >>> round(float(pm.icdf(dg.LogLogistic.dist(2, 10), 0.9).eval()), 6)
    30.0
    """

    @classmethod
    def dist(cls, alpha: TensorLike, scale: TensorLike, **kwargs: Any) -> Tensor:
        return super().dist([alpha, scale], law=LogLogisticLaw(), **kwargs)
