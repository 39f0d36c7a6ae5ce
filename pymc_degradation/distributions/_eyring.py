"""Lifetimes whose scale follows the generalised Eyring law.

The laws take log L in place of a scale, so L itself may lie beyond the range of floats.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.distributions._birnbaum_saunders import BirnbaumSaundersLaw
from pymc_degradation.distributions._machinery.family import ScalarFamily
from pymc_degradation.distributions._portable.scalar import Conditions, positive
from pymc_degradation.distributions._weibull import WeibullLaw


def _on_last_axis(theta: TensorLike) -> Tensor:
    """Take the coefficients as an array, or as a list of the four whose shapes may differ."""
    if not isinstance(theta, list | tuple):
        return as_float(theta)
    entries = list(map(as_float, theta))
    shapes = {x.type.shape for x in entries}
    is_table = len(shapes) == 1 and (len(entries) != 4 or shapes.pop()[-1:] in ((), (4,)))
    return as_float(theta) if is_table else pt.stack(pt.broadcast_arrays(*entries), axis=-1)


def _log_eyring(theta: TensorLike, temperature: TensorLike, stress: TensorLike) -> Tensor:
    coefs, kelvin, v = _on_last_axis(theta), as_float(temperature), as_float(stress)
    if coefs.ndim == 0 or coefs.type.shape[-1] not in (4, None):
        raise ValueError(f"theta needs 4 entries on its last axis; its shape is {coefs.type.shape}")
    coefs = pt.specify_shape(coefs, (None,) * (coefs.ndim - 1) + (4,))
    first, second, third, fourth = (coefs[..., i] for i in range(4))
    return first + third * v + (second + fourth * v) / kelvin - pt.log(kelvin)


def _conditions(alpha: Tensor, log_l: Tensor) -> Conditions:
    # log L is not a number exactly when the temperature is not positive.
    return positive(alpha=alpha) | {"temperature > 0": pt.abs(log_l) < np.inf}


class EyringWeibullLaw(WeibullLaw):
    def conditions(self, alpha: Tensor, log_l: Tensor) -> Conditions:
        return _conditions(alpha, log_l)

    def log_scale(self, alpha: Tensor, log_l: Tensor) -> Tensor:
        return log_l / alpha


class EyringBirnbaumSaundersLaw(BirnbaumSaundersLaw):
    def conditions(self, alpha: Tensor, log_l: Tensor) -> Conditions:
        return _conditions(alpha, log_l)

    def log_scale(self, log_l: Tensor) -> Tensor:
        return log_l


class EyringWeibull(ScalarFamily):
    r"""A Weibull lifetime under temperature and one other stress.

    .. math::

        S(t) = \exp(-t^\alpha / L), \qquad
        L = \frac{1}{T} \exp\left(\theta_1 + \frac{\theta_2}{T} + \theta_3 V
            + \frac{\theta_4 V}{T}\right)

    This is the GEW model of Smit and Raubenheimer. The likelihood is very steep in `theta`, so give
    the sampler `initvals` near the data, or use `AcceleratedLife`.

    .. image:: /pictures/EyringWeibull.png
        :alt: Densities for several values of one parameter

    ========  ==========================================================================
    Support   :math:`t \ge 0`
    Mean      :math:`L^{1 / \alpha} \Gamma(1 + 1 / \alpha)`
    Variance  :math:`L^{2 / \alpha} (\Gamma(1 + 2 / \alpha) - \Gamma(1 + 1 / \alpha)^2)`
    ========  ==========================================================================

    Parameters
    ----------
    theta : tensor_like of float
        The four coefficients, on the last axis, or a list of the four with any shapes that
        broadcast. A list of four vectors of the length 4 is read as four sets of coefficients.
    alpha : tensor_like of float
        Shape, > 0.
    temperature : tensor_like of float
        Absolute temperature T, > 0.
    stress : tensor_like of float
        The other stress V.

    Examples
    --------
    >>> with pm.Model():
    ...     life = dg.EyringWeibull("life", [-5, 8000, -2, 0], 2, temperature=353, stress=0.5)

    >>> life = dg.EyringWeibull.dist([-5, 8000, 0, 0], alpha=2, temperature=353, stress=0)
    >>> round(float(pm.icdf(life, 0.5).eval()))
    303
    """

    _law_parameters = ("alpha", "theta")

    @classmethod
    def dist(
        cls,
        theta: TensorLike,
        alpha: TensorLike,
        temperature: TensorLike,
        stress: TensorLike,
        **kwargs: Any,
    ) -> Tensor:
        params = [alpha, _log_eyring(theta, temperature, stress)]
        return super().dist(params, law=EyringWeibullLaw(), **kwargs)


class EyringBirnbaumSaunders(ScalarFamily):
    r"""A Birnbaum-Saunders lifetime under temperature and one other stress.

    .. math:: F(t) = \Phi\left(\frac{\sqrt{t / L} - \sqrt{L / t}}{\alpha}\right)

    L is that of `EyringWeibull`. This is the GEBS model of Smit and Raubenheimer.

    .. image:: /pictures/EyringBirnbaumSaunders.png
        :alt: Densities for several values of one parameter

    ========  =========================================
    Support   :math:`t > 0`
    Mean      :math:`L (1 + \alpha^2 / 2)`
    Variance  :math:`\alpha^2 L^2 (1 + 5 \alpha^2 / 4)`
    ========  =========================================

    Parameters
    ----------
    theta, alpha, temperature, stress : tensor_like of float
        As in `EyringWeibull`.

    Examples
    --------
    >>> with pm.Model():
    ...     life = dg.EyringBirnbaumSaunders("life", [-10, 8000, -2, 0], 0.2, 353, stress=0.5)

    >>> life = dg.EyringBirnbaumSaunders.dist([-10, 8000, 0, 0], 0.2, temperature=353, stress=0)
    >>> round(float(pm.icdf(life, 0.5).eval()))
    895
    """

    _law_parameters = ("alpha", "theta")

    @classmethod
    def dist(
        cls,
        theta: TensorLike,
        alpha: TensorLike,
        temperature: TensorLike,
        stress: TensorLike,
        **kwargs: Any,
    ) -> Tensor:
        params = [alpha, _log_eyring(theta, temperature, stress)]
        return super().dist(params, law=EyringBirnbaumSaundersLaw(), **kwargs)
