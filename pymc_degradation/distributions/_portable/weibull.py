"""The Weibull distribution."""

from typing import Any

import pytensor.tensor as pt

from pymc.distributions.continuous import PositiveContinuous
from pytensor.tensor import TensorLike, TensorVariable as Tensor

from pymc_degradation.distributions._portable import scalar
from pymc_degradation.distributions._portable.scalar import Conditions, Upper

# Below this, the log cdf equals the log cumulative hazard to rounding.
_TINY = -40.0
# Above this the cumulative hazard counts as infinite: its gradient would spoil that of an interval.
_OVERFLOW = 600.0


class WeibullFormulas(scalar.ScalarFormulas[Tensor, Tensor]):
    """Built on the log cumulative hazard, alpha (log x - log beta)."""

    def conditions(self, alpha: Tensor, beta: Tensor) -> Conditions:
        return scalar.positive(alpha=alpha, beta=beta)

    def log_scale(self, alpha: Tensor, beta: Tensor) -> Tensor:
        return pt.log(beta)

    def _standardise(self, x: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        return alpha * (pt.log(x) - self.log_scale(alpha, beta))

    def log_density(self, x: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        w = self._standardise(x, alpha, beta)
        return pt.log(alpha) - pt.log(x) + w - pt.exp(w)

    def log_density_at_lower_end(self, alpha: Tensor, beta: Tensor) -> Tensor:
        return scalar.power_law_at_zero(alpha, -self.log_scale(alpha, beta))

    def log_tail(self, upper: bool, x: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        def log_cdf(w: Tensor) -> Tensor:
            return pt.log1mexp(-pt.exp(pt.minimum(w, 7.0)))

        w = self._standardise(x, alpha, beta)
        if not upper:
            return self.only_where(w > _TINY, log_cdf, (w,), w)
        return self.only_where(~(w > _OVERFLOW), lambda w: -pt.exp(w), (w,), -float("inf"))

    def quantile(self, upper: Upper, log_prob: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        is_upper = pt.lt(scalar.tail_sign(upper), 0)
        w = self.only_where(is_upper, lambda p: pt.log(-p), (log_prob,), log_prob)
        from_cdf = ~is_upper & (log_prob > _TINY)
        w = self.only_where(from_cdf, lambda p: pt.log(-pt.log1mexp(p)), (log_prob,), w)
        return pt.exp(self.log_scale(alpha, beta) + w / alpha)

    def mean(self, alpha: Tensor, beta: Tensor) -> Tensor:
        return pt.exp(self.log_scale(alpha, beta) + pt.gammaln(1 + 1 / alpha))


class WeibullRV(scalar.FormulasRV):
    name, formulas = "Weibull", WeibullFormulas()
    extended_signature = "[rng],[size],(),()->[rng],()"
    _print_name = (name, f"\\operatorname{{{name}}}")


class Weibull(PositiveContinuous):
    r"""The Weibull distribution: a drop-in for `pymc.Weibull` that is right in both tails.

    .. math:: S(x) = \exp(-(x / \beta)^\alpha)

    .. image:: /pictures/Weibull.png
        :alt: Densities for several values of one parameter

    ========  ===================================================================
    Support   :math:`x \ge 0`
    Mean      :math:`\beta \Gamma(1 + 1 / \alpha)`
    Variance  :math:`\beta^2 (\Gamma(1 + 2 / \alpha) - \Gamma(1 + 1 / \alpha)^2)`
    ========  ===================================================================

    Parameters
    ----------
    alpha : tensor_like of float
        Shape, > 0.
    beta : tensor_like of float
        Scale, > 0.

    Examples
    --------
    >>> with pm.Model():
    ...     life = dg.Weibull("life", alpha=2, beta=1000)

    >>> round(float(pm.logccdf(dg.Weibull.dist(4, 1), 11).eval()))
    -14641
    """

    rv_type, rv_op = WeibullRV, WeibullRV.rv_op
    logp, logcdf, logccdf = rv_type.logp, rv_type.logcdf, rv_type.logccdf
    icdf, support_point = rv_type.icdf, rv_type.support_point

    @classmethod
    def dist(cls, alpha: TensorLike, beta: TensorLike, **kwargs: Any) -> Tensor:
        return super().dist([alpha, beta], **kwargs)
