"""Lifetimes whose scale follows the generalised Eyring law.

The laws take log L in place of a scale, so L itself may lie beyond the range of floats.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.distributions._birnbaum_saunders import BirnbaumSaundersLaw
from pymc_degradation.distributions._machinery.law import Conditions, positive
from pymc_degradation.distributions._machinery.rv import LawDistribution
from pymc_degradation.distributions._weibull import WeibullLaw


def _log_eyring(theta: TensorLike, temperature: TensorLike, stress: TensorLike) -> Tensor:
    coefs, kelvin, v = map(as_float, (theta, temperature, stress))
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


class EyringWeibull(LawDistribution):
    r"""A Weibull lifetime under temperature and one other stress.

    .. math::

        S(t) = \exp(-t^\alpha / L), \qquad
        L = \frac{1}{T} \exp\left(\theta_1 + \frac{\theta_2}{T} + \theta_3 V
            + \frac{\theta_4 V}{T}\right)

    The support is t >= 0. This is the GEW model of Smit and Raubenheimer. The likelihood is very
    steep in `theta`, so give the sampler `initvals` near the data, or use `AcceleratedLife`.

    Parameters
    ----------
    theta : tensor_like of float
        The four coefficients, on the last axis.
    alpha : tensor_like of float
        Shape, > 0.
    temperature : tensor_like of float
        Absolute temperature T, > 0.
    stress : tensor_like of float
        The other stress V.

    Examples
    --------
    >>> life = dg.EyringWeibull.dist([-5, 8000, 0, 0], alpha=2, temperature=353, stress=0)
    >>> round(float(pm.icdf(life, 0.5).eval()))
    303
    """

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


class EyringBirnbaumSaunders(LawDistribution):
    r"""A Birnbaum-Saunders lifetime under temperature and one other stress.

    .. math:: F(t) = \Phi\left(\frac{\sqrt{t / L} - \sqrt{L / t}}{\alpha}\right), \qquad t > 0

    L is that of `EyringWeibull`. This is the GEBS model of Smit and Raubenheimer.

    Parameters
    ----------
    theta, alpha, temperature, stress : tensor_like of float
        As in `EyringWeibull`.

    Examples
    --------
    >>> life = dg.EyringBirnbaumSaunders.dist([-10, 8000, 0, 0], 0.2, temperature=353, stress=0)
    >>> round(float(pm.icdf(life, 0.5).eval()))
    895
    """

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
