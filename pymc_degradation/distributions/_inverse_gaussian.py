"""The inverse Gaussian process, by its mean and coefficient of variation."""

import pytensor.tensor as pt

from pymc_degradation._base.tensors import Rng, Size, Tensor
from pymc_degradation.distributions._machinery.law import Draw
from pymc_degradation.distributions._machinery.mean_cv import (
    MeanCVIncrement,
    MeanCVPassageTime,
    MeanCVPath,
)
from pymc_degradation.distributions._machinery.process import (
    Increments,
    MeanCVProcess,
    spread_as_sinh,
    spread_as_square,
)
from pymc_degradation.distributions._portable.scalar import Upper
from pymc_degradation.special._internal import (
    log_invgauss_density,
    log_invgauss_quantile,
    log_invgauss_shape_density,
    log_invgauss_shape_quantile,
    log_invgauss_tail,
)


class InverseGaussianIncrements(Increments):
    name = "invgauss"
    has_filter = False
    normal_passage = 30.0, 1.0

    def log_density(self, a: Tensor, x: Tensor) -> Tensor:
        return log_invgauss_density(a, x)

    def log_tail(self, upper: bool, a: Tensor, x: Tensor) -> Tensor:
        return log_invgauss_tail(a, x, upper)

    def quantile(self, upper: Upper, log_prob: Tensor, a: Tensor) -> Tensor:
        return pt.exp(log_invgauss_quantile(a, log_prob, upper))

    def draw(self, rng: Rng, size: Size, a: Tensor) -> Draw:
        # Michael, Schucany and Haas (1976), from the larger root, which does not cancel.
        rng, z = pt.random.normal(size=size, rng=rng, return_next_rng=True)
        rng, u = pt.random.uniform(size=size, rng=rng, return_next_rng=True)
        larger = (pt.abs(z) + pt.sqrt(z**2 + 4 * a)) ** 2 / 4
        return rng, pt.switch(u * (a + larger) < a, larger, a**2 / larger)

    def draw_bridge(self, rng: Rng, before: Tensor, after: Tensor, x: Tensor) -> Draw:
        # The ratio s of the second rise to the first has a density in proportion to
        # (1 + s) s^(-3/2) exp(-(before^2 s + after^2 / s) / (2 x)). By the first of those two terms
        # s is inverse Gaussian, and by the second 1 / s is.
        rng, w = self.draw(rng, x.shape, before * after / x)
        rng, u = pt.random.uniform(size=x.shape, rng=rng, return_next_rng=True)
        ratio = pt.switch(u * (before + after) < before, x * w / before**2, after**2 / (x * w))
        return rng, pt.switch(x > 0, x / (1 + ratio), 0.0)

    def rise_nodes(
        self, u: Tensor, a: Tensor, reach: float, depth: Tensor | float
    ) -> tuple[Tensor, Tensor]:
        return spread_as_sinh(u, a, reach**2 / 4)

    def passage_log_density(self, a: Tensor, x: Tensor) -> Tensor:
        return log_invgauss_shape_density(a, x)

    def passage_log_quantile(self, upper: Upper, log_prob: Tensor, x: Tensor) -> Tensor:
        return log_invgauss_shape_quantile(x, log_prob, 1 - upper)

    def passage_nodes(self, u: Tensor, x: Tensor, moment: Tensor | float) -> tuple[Tensor, Tensor]:
        root = pt.sqrt(x)
        return spread_as_square(u, pt.maximum(x - 7 * root, 0), x + (6.5 + pt.sqrt(moment)) * root)


INVERSE_GAUSSIAN = MeanCVProcess("InverseGaussian", InverseGaussianIncrements())


class InverseGaussianIncrement(MeanCVIncrement):
    r"""Growth of an inverse Gaussian process between two ages.

    .. math::

        \delta \sim \text{InverseGaussian}\left(\mu \Delta(t^b),\;
            \lambda = \frac{\mu \Delta(t^b)^2}{\nu^2}\right)

    .. image:: /pictures/InverseGaussianIncrement.png
        :alt: Densities for several values of one parameter

    ========  ===============================
    Support   :math:`\delta > 0`
    Mean      :math:`\mu \Delta(t^b)`
    Variance  :math:`\mu^2 \nu^2 \Delta(t^b)`
    ========  ===============================

    Parameters
    ----------
    start, end, mu, nu, power : tensor_like of float
        As in `GammaIncrement`.

    Examples
    --------
    >>> with pm.Model():
    ...     growth = dg.InverseGaussianIncrement("growth", start=0, end=10, mu=0.5, nu=0.3)

    >>> growth = dg.InverseGaussianIncrement.dist(0, 1, mu=1, nu=1)
    >>> round(float(pm.logp(growth, 1).eval()), 4)
    -0.9189
    """

    _process = INVERSE_GAUSSIAN


class InverseGaussianPath(MeanCVPath):
    r"""Levels of an inverse Gaussian process that starts from 0 at time 0.

    .. math::

        w_i - w_{i-1} \sim \text{InverseGaussianIncrement}(t_{i-1}, t_i)

    .. image:: /pictures/InverseGaussianPath.png
        :alt: Draws of paths for several values of one parameter

    ========  =============================
    Support   :math:`0 < w_1 < \dots < w_n`
    Mean      :math:`\mu t_i^b`
    Variance  :math:`\mu^2 \nu^2 t_i^b`
    ========  =============================

    Parameters
    ----------
    times, mu, nu, power : tensor_like of float
        As in `GammaPath`.

    Examples
    --------
    >>> with pm.Model():
    ...     wear = dg.InverseGaussianPath("wear", [1, 2, 4], mu=[0.5, 0.7], nu=0.3)

    >>> pm.draw(dg.InverseGaussianPath.dist([1, 2, 3], mu=[1, 2], nu=0.3)).shape
    (2, 3)
    """

    _process = INVERSE_GAUSSIAN


class InverseGaussianPassageTime(MeanCVPassageTime):
    r"""Further time until an inverse Gaussian process passes a threshold.

    .. math::

        S(t) = \Phi\left(\frac{x - a}{\sqrt{x}}\right)
            + e^{2a} \Phi\left(-\frac{x + a}{\sqrt{x}}\right)

    where :math:`a = ((t_0 + t)^b - t_0^b) / \nu^2` and :math:`x = (D - w) / (\mu \nu^2)`. It is
    computed without the exponential. The time is 0 if level >= threshold.

    .. image:: /pictures/InverseGaussianPassageTime.png
        :alt: Densities for several values of one parameter

    ========  ===============
    Support   :math:`t \ge 0`
    Mean      no closed form
    Variance  no closed form
    ========  ===============

    Parameters
    ----------
    threshold, mu, nu, power, start, level : tensor_like of float
        As in `GammaPassageTime`.

    Examples
    --------
    >>> with pm.Model():
    ...     life = dg.InverseGaussianPassageTime("life", threshold=10, mu=0.5, nu=0.3)

    >>> life = dg.InverseGaussianPassageTime.dist(threshold=10, mu=1, nu=0.01)
    >>> round(float(pm.icdf(life, 0.5).eval()), 3)
    10.0
    """

    _process = INVERSE_GAUSSIAN
