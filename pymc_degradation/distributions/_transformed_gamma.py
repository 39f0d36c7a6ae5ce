"""The gamma process whose rate follows a power of its level (Giorgio, Guida and Pulcini 2015)."""

from typing import Any

from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Tensor
from pymc_degradation.distributions._gamma_process import GAMMA
from pymc_degradation.distributions._machinery.box_cox import transformed
from pymc_degradation.distributions._machinery.family import PathFamily, ScalarFamily
from pymc_degradation.distributions._machinery.process import FromLevel
from pymc_degradation.distributions._machinery.process_laws import IncrementLaw, PassageLaw, PathLaw

_PROCESS = transformed(GAMMA, signed=False)
_FROM_LEVEL = FromLevel(_PROCESS.name, _PROCESS.increments, _PROCESS)


class TransformedGammaIncrement(ScalarFamily):
    r"""Growth between two ages, at a rate that is proportional to a power of the level.

    .. math::

        g(w + \delta) - g(w) \sim \text{GammaIncrement}(\mu, \nu, b), \qquad
        g(w) = \frac{w^{1 - \lambda} - 1}{1 - \lambda}

    so the level grows by about :math:`\mu w^\lambda` for each unit of :math:`t^b`. At
    :math:`\lambda = 1` the map is the log, and growth is exponential. Paris's law with the exponent
    m has :math:`\lambda = m / 2`. For a level that falls towards 0, take its reciprocal and
    :math:`2 - \lambda`.

    Above :math:`\lambda = 1` a path runs away in finite time. A draw is then infinite, the upper
    tail tends to the chance of that, and the density integrates to the rest.

    .. image:: /pictures/TransformedGammaIncrement.png
        :alt: Densities for several values of one parameter

    ========  ===============================================
    Support   :math:`\delta > 0`
    Mean      no closed form; infinite if :math:`\lambda > 1`
    Variance  no closed form
    ========  ===============================================

    Parameters
    ----------
    start, end : tensor_like of float
        The two ages, 0 <= start < end.
    level : tensor_like of float
        The level w at `start`, >= 0. It must be positive if `level_power` >= 1.
    mu, nu : tensor_like of float
        Those of `GammaIncrement`, for the mapped level. `mu` is the rate at the level 1.
    level_power : tensor_like of float
        The exponent :math:`\lambda`, of either sign. 0 gives the gamma process.
    power : tensor_like of float, default 1
        The clock's exponent b, > 0.

    Examples
    --------
    >>> with pm.Model():
    ...     growth = dg.TransformedGammaIncrement(
    ...         "growth", 0, 1, level=1, mu=0.4, nu=0.3, level_power=1
    ...     )

    >>> growth = dg.TransformedGammaIncrement.dist(0, 1, level=5, mu=0.7, nu=0.01, level_power=1)
    >>> round(float(pm.icdf(growth, 0.5).eval()), 1)  # the level doubles
    5.1
    """

    _law_parameters = ("start", "end", "level", "mu", "nu", "power", "level_power")

    @classmethod
    def dist(
        cls,
        start: TensorLike,
        end: TensorLike,
        level: TensorLike,
        mu: TensorLike,
        nu: TensorLike,
        level_power: TensorLike,
        power: TensorLike = 1,
        **kwargs: Any,
    ) -> Tensor:
        params = [start, end, level, mu, nu, power, level_power]
        return super().dist(params, law=IncrementLaw(_PROCESS), **kwargs)


class TransformedGammaPath(PathFamily):
    r"""Levels of a transformed gamma process that starts from `level` at time 0.

    .. math::

        w_i - w_{i-1} \sim \text{TransformedGammaIncrement}(t_{i-1}, t_i, w_{i-1})

    .. image:: /pictures/TransformedGammaPath.png
        :alt: Draws of paths for several values of one parameter

    ========  ===============================================
    Support   :math:`w_0 < w_1 < \dots < w_n`
    Mean      no closed form; infinite if :math:`\lambda > 1`
    Variance  no closed form
    ========  ===============================================

    Parameters
    ----------
    times : tensor_like of float
        Rising positive times on the last axis. Pad a shorter path with NaN or inf at its end.
    level, mu, nu, level_power, power : tensor_like of float
        As in `TransformedGammaIncrement`. They broadcast against the other axes of `times`.

    Examples
    --------
    >>> with pm.Model():
    ...     crack = dg.TransformedGammaPath(
    ...         "crack", [1, 2], level=1, mu=0.4, nu=0.3, level_power=0.5
    ...     )

    >>> crack = dg.TransformedGammaPath.dist([1, 2, 3], level=1, mu=0.4, nu=0.01, level_power=2)
    >>> np.isinf(pm.draw(crack))  # it runs away at about 2.5
    array([False, False,  True])
    """

    _law_parameters = ("times", "level", "mu", "nu", "power", "level_power")

    @classmethod
    def dist(
        cls,
        times: TensorLike,
        level: TensorLike,
        mu: TensorLike,
        nu: TensorLike,
        level_power: TensorLike,
        power: TensorLike = 1,
        **kwargs: Any,
    ) -> Tensor:
        params = [times, level, mu, nu, power, level_power]
        return super().dist(params, law=PathLaw(_FROM_LEVEL), **kwargs)


class TransformedGammaPassageTime(ScalarFamily):
    r"""Further time until a transformed gamma process passes a threshold.

    .. math::

        S(t) = P\left(\frac{(t_0 + t)^b - t_0^b}{\nu^2}, \frac{g(D) - g(w)}{\mu \nu^2}\right)

    where P is the regularised incomplete gamma function, and g the map of
    `TransformedGammaIncrement`. The time is 0 if level >= threshold. A path that runs away has
    passed every threshold.

    .. image:: /pictures/TransformedGammaPassageTime.png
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
    level, mu, nu, level_power, power : tensor_like of float
        As in `TransformedGammaIncrement`; `level` is the present one, w.
    start : tensor_like of float, default 0
        The present age :math:`t_0`.

    Examples
    --------
    >>> with pm.Model():
    ...     life = dg.TransformedGammaPassageTime("life", 5, level=1, mu=0.4, nu=0.3, level_power=1)

    >>> life = dg.TransformedGammaPassageTime.dist(2, level=1, mu=0.4, nu=0.01, level_power=2)
    >>> round(float(pm.icdf(life, 0.5).eval()), 2)
    1.25
    """

    _law_parameters = ("threshold", "start", "level", "mu", "nu", "power", "level_power")

    @classmethod
    def dist(
        cls,
        threshold: TensorLike,
        level: TensorLike,
        mu: TensorLike,
        nu: TensorLike,
        level_power: TensorLike,
        power: TensorLike = 1,
        start: TensorLike = 0,
        **kwargs: Any,
    ) -> Tensor:
        params = [threshold, start, level, mu, nu, power, level_power]
        return super().dist(params, law=PassageLaw(_PROCESS), **kwargs)
