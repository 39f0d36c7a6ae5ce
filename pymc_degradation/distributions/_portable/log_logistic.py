"""The log-logistic distribution."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc.distributions.continuous import PositiveContinuous
from pytensor.tensor import TensorLike, TensorVariable as Tensor

from pymc_degradation.distributions._portable import scalar
from pymc_degradation.distributions._portable.scalar import Conditions, Upper


def _log_odds(x: Tensor, alpha: Tensor, scale: Tensor) -> Tensor:
    return alpha * (pt.log(x) - pt.log(scale))


class LogLogisticFormulas(scalar.ScalarFormulas[Tensor, Tensor]):
    def conditions(self, alpha: Tensor, scale: Tensor) -> Conditions:
        return scalar.positive(alpha=alpha, scale=scale)

    def log_density(self, x: Tensor, alpha: Tensor, scale: Tensor) -> Tensor:
        w = _log_odds(x, alpha, scale)
        return pt.log(alpha) - pt.log(x) - pt.softplus(w) - pt.softplus(-w)

    def log_density_at_lower_end(self, alpha: Tensor, scale: Tensor) -> Tensor:
        return scalar.power_law_at_zero(alpha, -pt.log(scale))

    def log_tail(self, upper: bool, x: Tensor, alpha: Tensor, scale: Tensor) -> Tensor:
        return -pt.softplus(-scalar.tail_sign(upper) * _log_odds(x, alpha, scale))

    def quantile(self, upper: Upper, log_prob: Tensor, alpha: Tensor, scale: Tensor) -> Tensor:
        log_odds = log_prob - pt.log1mexp(log_prob)
        return scale * pt.exp(scalar.tail_sign(upper) * log_odds / alpha)

    def mean(self, alpha: Tensor, scale: Tensor) -> Tensor:
        return pt.switch(alpha > 1, scale * np.pi / (alpha * pt.sin(np.pi / alpha)), np.inf)


class LogLogisticRV(scalar.FormulasRV):
    name, formulas = "LogLogistic", LogLogisticFormulas()
    extended_signature = "[rng],[size],(),()->[rng],()"
    _print_name = (name, f"\\operatorname{{{name}}}")


class LogLogistic(PositiveContinuous):
    r"""The log-logistic (Fisk) distribution.

    .. math:: S(x) = \frac{1}{1 + (x / s)^\alpha}

    .. image:: /pictures/LogLogistic.png
        :alt: Densities for several values of one parameter

    ========  =========================================================================
    Support   :math:`x \ge 0`
    Mean      :math:`s c / \sin c` with :math:`c = \pi / \alpha`, if :math:`\alpha > 1`
    Variance  :math:`s^2 (2 c / \sin 2c - c^2 / \sin^2 c)`, if :math:`\alpha > 2`
    ========  =========================================================================

    Parameters
    ----------
    alpha : tensor_like of float
        Shape, > 0. The mean is infinite unless alpha > 1.
    scale : tensor_like of float
        The median s, > 0.

    Examples
    --------
    >>> with pm.Model():
    ...     life = dg.LogLogistic("life", alpha=3, scale=1000)

    >>> round(float(pm.icdf(dg.LogLogistic.dist(2, 10), 0.9).eval()), 6)
    30.0
    """

    rv_type, rv_op = LogLogisticRV, LogLogisticRV.rv_op
    logp, logcdf, logccdf = rv_type.logp, rv_type.logcdf, rv_type.logccdf
    icdf, support_point = rv_type.icdf, rv_type.support_point

    @classmethod
    def dist(cls, alpha: TensorLike, scale: TensorLike, **kwargs: Any) -> Tensor:
        return super().dist([alpha, scale], **kwargs)
