"""The Wiener process with drift, by its mean and coefficient of variation."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from numpy.typing import ArrayLike
from pytensor.tensor import TensorLike

from pymc_degradation._base.arguments import RandomSeed
from pymc_degradation._base.tensors import Rng, Size, Tensor
from pymc_degradation.distributions._inverse_gaussian import InverseGaussianIncrements
from pymc_degradation.distributions._machinery.family import PathFamily
from pymc_degradation.distributions._machinery.law import Draw
from pymc_degradation.distributions._machinery.mean_cv import MeanCVIncrement, MeanCVPassageTime
from pymc_degradation.distributions._machinery.process import (
    Increments,
    MeanCVProcess,
    spread_as_sinh,
)
from pymc_degradation.distributions._machinery.process_laws import PathLaw
from pymc_degradation.distributions._noisy_path import NoisyPathLaw
from pymc_degradation.distributions._portable.scalar import Upper, tail_sign
from pymc_degradation.special._internal import (
    LOG_SQRT_2PI,
    log_invgauss_quantile,
    log_normal_cdf,
    normal_quantile,
)

# The clock reading at first passage through x is inverse Gaussian, with mean and variance x.
_FIRST_PASSAGE = InverseGaussianIncrements()


class WienerIncrements(Increments):
    name = "wiener"
    monotone = False

    def log_density(self, a: Tensor, x: Tensor) -> Tensor:
        return -0.5 * ((x - a) ** 2 / a + pt.log(a)) - LOG_SQRT_2PI

    def log_tail(self, upper: bool, a: Tensor, x: Tensor) -> Tensor:
        return log_normal_cdf(tail_sign(upper) * (x - a) / pt.sqrt(a))

    def quantile(self, upper: Upper, log_prob: Tensor, a: Tensor) -> Tensor:
        return a + tail_sign(upper) * normal_quantile(log_prob) * pt.sqrt(a)

    def draw(self, rng: Rng, size: Size, a: Tensor) -> Draw:
        return pt.random.normal(a, pt.sqrt(a), size=size, rng=rng, return_next_rng=True)

    def draw_bridge(self, rng: Rng, before: Tensor, after: Tensor, x: Tensor) -> Draw:
        share = before / (before + after)
        return pt.random.normal(share * x, pt.sqrt(share * after), rng=rng, return_next_rng=True)

    def rise_nodes(
        self, u: Tensor, a: Tensor, reach: float, depth: Tensor | float
    ) -> tuple[Tensor, Tensor]:
        return a + reach * pt.sqrt(a) * (2 * u - 1), 2 * reach * pt.sqrt(a)

    def passage_log_density(self, a: Tensor, x: Tensor) -> Tensor:
        return _FIRST_PASSAGE.log_density(x, a)

    def passage_log_tail(self, upper: bool, a: Tensor, x: Tensor) -> Tensor:
        return _FIRST_PASSAGE.log_tail(upper, x, a)

    def passage_log_quantile(self, upper: Upper, log_prob: Tensor, x: Tensor) -> Tensor:
        return log_invgauss_quantile(x, log_prob, upper)

    def passage_nodes(self, u: Tensor, x: Tensor, moment: Tensor | float) -> tuple[Tensor, Tensor]:
        return spread_as_sinh(u, x, 14 + 2 * moment)


WIENER = MeanCVProcess("Wiener", WienerIncrements())
NOISY_WIENER = NoisyPathLaw(WIENER)


class WienerIncrement(MeanCVIncrement):
    r"""Change of a Wiener process between two ages.

    .. math::

        \delta \sim \mathcal{N}\left(\mu \Delta(t^b),\; \mu \nu \sqrt{\Delta(t^b)}\right)

    The drift is :math:`\mu` and the diffusion coefficient :math:`\mu \nu`.

    .. image:: /pictures/WienerIncrement.png
        :alt: Densities for several values of one parameter

    ========  ===============================
    Support   :math:`\delta \in \mathbb{R}`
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
    ...     growth = dg.WienerIncrement("growth", start=0, end=10, mu=0.5, nu=0.3)

    >>> round(float(pm.icdf(dg.WienerIncrement.dist(0, 4, mu=2, nu=1), 0.5).eval()), 6)
    8.0
    """

    _process = WIENER


class WienerPath(PathFamily):
    r"""Levels of a Wiener process that starts from 0 at time 0, with or without noise.

    .. math::

        w_i - w_{i-1} \sim \text{WienerIncrement}(t_{i-1}, t_i), \qquad
        y_i \sim \mathcal{N}(w_i, \sigma)

    A Kalman filter integrates the true path out exactly.

    .. image:: /pictures/WienerPath.png
        :alt: Draws of paths for several values of one parameter

    ========  ====================================
    Support   :math:`y_i \in \mathbb{R}`
    Mean      :math:`\mu t_i^b`
    Variance  :math:`\mu^2 \nu^2 t_i^b + \sigma^2`
    ========  ====================================

    Parameters
    ----------
    times, mu, nu, power : tensor_like of float
        As in `GammaPath`. With noise, times may repeat.
    sigma : tensor_like of float, optional
        Standard deviation of the noise, > 0. Leave it out for exact readings.

    Examples
    --------
    >>> with pm.Model():
    ...     drift = dg.WienerPath("drift", [1, 2, 4], mu=[0.5, 0.7], nu=0.3, sigma=0.1)

    >>> path = dg.WienerPath.dist([1.0], mu=1, nu=0.6, sigma=0.8)
    >>> round(float(pm.logp(path, [1.0]).eval()), 4)
    -0.9189
    """

    _law_parameters = ("times", "mu", "nu", "power", "sigma")

    @classmethod
    def dist(
        cls,
        times: TensorLike,
        mu: TensorLike,
        nu: TensorLike,
        sigma: TensorLike | None = None,
        power: TensorLike = 1,
        **kwargs: Any,
    ) -> Tensor:
        if sigma is None:
            return super().dist([times, mu, nu, power], law=PathLaw(WIENER), **kwargs)
        return super().dist([times, mu, nu, power, sigma], law=NOISY_WIENER, **kwargs)

    @staticmethod
    def draw_true_path(
        readings: ArrayLike,
        times: ArrayLike,
        mu: ArrayLike,
        nu: ArrayLike,
        sigma: ArrayLike,
        power: ArrayLike = 1,
        random_seed: RandomSeed = None,
    ) -> np.ndarray:
        """Draw the true levels given the readings, as `NoisyGammaPath.draw_true_path` does."""
        params = (times, mu, nu, power, sigma)
        return NOISY_WIENER.draw_true_path(readings, *params, random_seed=random_seed)


class WienerPassageTime(MeanCVPassageTime):
    r"""Further time until a Wiener process first reaches a threshold.

    .. math::

        (t_0 + T)^b - t_0^b \sim \text{InverseGaussian}\left(\frac{D - w}{\mu},\;
            \lambda = \frac{(D - w)^2}{\mu^2 \nu^2}\right)

    Both tails are computed without the textbook formula's exponential, which overflows. The
    time is 0 if level >= threshold.

    .. image:: /pictures/WienerPassageTime.png
        :alt: Densities for several values of one parameter

    ========  =============================================
    Support   :math:`t \ge 0`
    Mean      :math:`(D - w) / \mu`, if :math:`b = 1`
    Variance  :math:`\nu^2 (D - w) / \mu`, if :math:`b = 1`
    ========  =============================================

    Parameters
    ----------
    threshold, mu, nu, power, start, level : tensor_like of float
        As in `GammaPassageTime`.

    Examples
    --------
    >>> with pm.Model():
    ...     life = dg.WienerPassageTime("life", threshold=10, mu=0.5, nu=0.3)

    >>> life = dg.WienerPassageTime.dist(threshold=10, mu=1, nu=0.01)
    >>> round(float(pm.icdf(life, 0.5).eval()), 3)
    10.0
    """

    _process = WIENER
