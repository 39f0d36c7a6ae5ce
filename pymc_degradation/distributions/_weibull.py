"""The Weibull distribution."""

from typing import Any

import pytensor.tensor as pt

from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.distributions._machinery.law import (
    Conditions,
    ScalarLaw,
    positive,
    power_law_at_zero,
)
from pymc_degradation.distributions._machinery.numerics import Upper, only_where
from pymc_degradation.distributions._machinery.rv import LawDistribution

# Below this, the log cdf equals the log cumulative hazard to rounding.
_TINY = -40.0
# Above this the cumulative hazard counts as infinite: its gradient would spoil that of an interval.
_OVERFLOW = 600.0


def _log_cdf(log_hazard: Tensor) -> Tensor:
    def direct(w: Tensor) -> Tensor:
        return pt.log1mexp(-pt.exp(pt.minimum(w, 7.0)))

    return only_where(log_hazard > _TINY, direct, (log_hazard,), log_hazard)


class WeibullLaw(ScalarLaw[Tensor, Tensor]):
    """Built on the log cumulative hazard, alpha (log x - log beta)."""

    def conditions(self, alpha: Tensor, beta: Tensor) -> Conditions:
        return positive(alpha=alpha, beta=beta)

    def log_scale(self, alpha: Tensor, beta: Tensor) -> Tensor:
        return pt.log(beta)

    def _standardise(self, x: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        return alpha * (pt.log(x) - self.log_scale(alpha, beta))

    def log_density(self, x: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        w = self._standardise(x, alpha, beta)
        return pt.log(alpha) - pt.log(x) + w - pt.exp(w)

    def log_density_at_lower_end(self, alpha: Tensor, beta: Tensor) -> Tensor:
        return power_law_at_zero(alpha, -self.log_scale(alpha, beta))

    def log_tail(self, upper: bool, x: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        w = self._standardise(x, alpha, beta)
        if not upper:
            return _log_cdf(w)
        return only_where(~(w > _OVERFLOW), lambda w: -pt.exp(w), (w,), -float("inf"))

    def quantile(self, upper: Upper, log_prob: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        def from_cdf(log_cdf: Tensor) -> Tensor:
            return only_where(
                log_cdf > _TINY, lambda p: pt.log(-pt.log1mexp(p)), (log_cdf,), log_cdf
            )

        is_upper = as_float(upper) > 0
        w = only_where(is_upper, lambda p: pt.log(-p), (log_prob,), 0.0)
        w = only_where(~is_upper, from_cdf, (log_prob,), w)
        return pt.exp(self.log_scale(alpha, beta) + w / alpha)

    def mean(self, alpha: Tensor, beta: Tensor) -> Tensor:
        return pt.exp(self.log_scale(alpha, beta) + pt.gammaln(1 + 1 / alpha))

    def log_share_of_mean_beyond(self, x: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        return pt.log(pt.gammaincc(1 + 1 / alpha, pt.exp(self._standardise(x, alpha, beta))))


class Weibull(LawDistribution):
    r"""The Weibull distribution: a drop-in for `pymc.Weibull` that is right in both tails.

    .. math:: S(x) = \exp(-(x / \beta)^\alpha), \qquad x \ge 0

    Parameters
    ----------
    alpha : tensor_like of float
        Shape, > 0.
    beta : tensor_like of float
        Scale, > 0.

    Examples
    --------
    >>> round(float(pm.logccdf(dg.Weibull.dist(4, 1), 11).eval()))
    -14641
    """

    @classmethod
    def dist(cls, alpha: TensorLike, beta: TensorLike, **kwargs: Any) -> Tensor:
        return super().dist([alpha, beta], law=WeibullLaw(), **kwargs)
