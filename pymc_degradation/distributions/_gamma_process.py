"""The gamma process, by its mean and coefficient of variation (Leadbetter et al. 2024)."""

import pytensor.tensor as pt

from pymc_degradation._base.tensors import Rng, Size, Tensor
from pymc_degradation.distributions._machinery.law import Draw
from pymc_degradation.distributions._machinery.mean_cv import (
    MeanCVIncrement,
    MeanCVPassageTime,
    MeanCVPath,
)
from pymc_degradation.distributions._machinery.numerics import only_where
from pymc_degradation.distributions._machinery.process import (
    Increments,
    MeanCVProcess,
    spread_as_square,
)
from pymc_degradation.distributions._portable.scalar import Upper
from pymc_degradation.special._internal import (
    log_gamma_density,
    log_gamma_quantile,
    log_gamma_shape_density,
    log_gamma_shape_quantile,
    log_gamma_tail,
)

# Below this log of x, the factor exp(-x) of the density is 1.
_LOG_TINY = -100.0


class GammaIncrements(Increments):
    name = "gamma"
    normal_passage = 20.0, 2 / 3

    def log_density(self, a: Tensor, x: Tensor) -> Tensor:
        return log_gamma_density(a, x)

    def log_density_at_log(self, a: Tensor, log_x: Tensor) -> Tensor:
        near_zero = (a - 1) * log_x - pt.gammaln(a)
        return only_where(log_x > _LOG_TINY, super().log_density_at_log, (a, log_x), near_zero)

    def log_tail(self, upper: bool, a: Tensor, x: Tensor) -> Tensor:
        return log_gamma_tail(a, x, upper)

    def quantile(self, upper: Upper, log_prob: Tensor, a: Tensor) -> Tensor:
        return pt.exp(log_gamma_quantile(a, log_prob, upper))

    def draw(self, rng: Rng, size: Size, a: Tensor) -> Draw:
        return pt.random.gamma(a, scale=1.0, size=size, rng=rng, return_next_rng=True)

    def draw_bridge(self, rng: Rng, before: Tensor, after: Tensor, x: Tensor) -> Draw:
        rng, share = pt.random.beta(before, after, rng=rng, return_next_rng=True)
        return rng, share * x

    def rise_nodes(
        self, u: Tensor, a: Tensor, reach: float, depth: Tensor | float
    ) -> tuple[Tensor, Tensor]:
        # A growth vanishes with x, so an integrand decays like x^(a + 1) however small a is.
        b = a + 1
        left = 8 / pt.sqrt(b) + (24 + depth) / b
        span = left + pt.log1p(reach / pt.sqrt(b) + 4.5 * reach / b)
        x = b * pt.exp(u * span - left)
        return x, span * x

    def passage_log_density(self, a: Tensor, x: Tensor) -> Tensor:
        return log_gamma_shape_density(a, x)

    def passage_log_quantile(self, upper: Upper, log_prob: Tensor, x: Tensor) -> Tensor:
        return log_gamma_shape_quantile(x, log_prob, 1 - upper)

    def passage_nodes(self, u: Tensor, x: Tensor, moment: Tensor | float) -> tuple[Tensor, Tensor]:
        reach = 7 * pt.sqrt(x)
        beyond = (24 + 3 * moment) / (2 + pt.log1p(1 / x) / 2)
        return spread_as_square(u, pt.maximum(x - reach, 0), x + reach + beyond)


GAMMA = MeanCVProcess("Gamma", GammaIncrements())


class GammaIncrement(MeanCVIncrement):
    r"""Growth of a gamma process between two ages.

    .. math::

        \delta \sim \text{Gamma}\left(\frac{\Delta(t^b)}{\nu^2}, \frac{1}{\mu \nu^2}\right)

    in shape and rate.

    .. image:: /pictures/GammaIncrement.png
        :alt: Densities for several values of one parameter

    ========  ===============================
    Support   :math:`\delta > 0`
    Mean      :math:`\mu \Delta(t^b)`
    Variance  :math:`\mu^2 \nu^2 \Delta(t^b)`
    ========  ===============================

    Parameters
    ----------
    start, end : tensor_like of float
        The two ages, 0 <= start < end.
    mu : tensor_like of float
        Mean level at time 1, > 0.
    nu : tensor_like of float
        Coefficient of variation of the level at time 1, > 0.
    power : tensor_like of float, default 1
        The clock's exponent b, > 0.

    Examples
    --------
    >>> with pm.Model():
    ...     growth = dg.GammaIncrement("growth", start=0, end=10, mu=0.5, nu=0.3)

    >>> round(float(pm.logp(dg.GammaIncrement.dist(0, 1, mu=1, nu=1), 2).eval()), 6)
    -2.0
    """

    _process = GAMMA


class GammaPath(MeanCVPath):
    r"""Levels of a gamma process that starts from 0 at time 0.

    .. math:: w_i - w_{i-1} \sim \text{GammaIncrement}(t_{i-1}, t_i)

    .. image:: /pictures/GammaPath.png
        :alt: Draws of paths for several values of one parameter

    ========  =============================
    Support   :math:`0 < w_1 < \dots < w_n`
    Mean      :math:`\mu t_i^b`
    Variance  :math:`\mu^2 \nu^2 t_i^b`
    ========  =============================

    Parameters
    ----------
    times : tensor_like of float
        Rising positive times on the last axis. Pad a shorter path with NaN or inf at its end.
    mu, nu, power : tensor_like of float
        As in `GammaIncrement`. They broadcast against the other axes of `times`.

    Examples
    --------
    >>> with pm.Model():
    ...     wear = dg.GammaPath("wear", [1, 2, 4], mu=[0.5, 0.7], nu=0.3)

    >>> path = dg.GammaPath.dist([[1, 2, 3], [1.5, 4, np.nan]], mu=[1, 2], nu=0.3)
    >>> np.isnan(pm.draw(path))
    array([[False, False, False],
           [False, False,  True]])
    """

    _process = GAMMA


class GammaPassageTime(MeanCVPassageTime):
    r"""Further time until a gamma process passes a threshold.

    .. math::

        S(t) = P\left(\frac{(t_0 + t)^b - t_0^b}{\nu^2}, \frac{D - w}{\mu \nu^2}\right)

    where P is the regularised incomplete gamma function. The time is 0 if level >= threshold.

    .. image:: /pictures/GammaPassageTime.png
        :alt: Densities for several values of one parameter

    ========  ===============
    Support   :math:`t \ge 0`
    Mean      no closed form
    Variance  no closed form
    ========  ===============

    Parameters
    ----------
    threshold : tensor_like of float
        The failure level D.
    mu, nu, power : tensor_like of float
        As in `GammaIncrement`.
    start, level : tensor_like of float, default 0
        The present age :math:`t_0` and level w.

    Examples
    --------
    >>> with pm.Model():
    ...     life = dg.GammaPassageTime("life", threshold=10, mu=0.5, nu=0.3)

    >>> life = dg.GammaPassageTime.dist(threshold=10, mu=0.0020379, nu=5.8942)
    >>> round(float(pm.icdf(life, 0.5).eval()))
    4919
    """

    _process = GAMMA
