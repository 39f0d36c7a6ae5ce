"""The Birnbaum-Saunders distribution."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Tensor
from pymc_degradation.distributions._machinery.family import ScalarFamily
from pymc_degradation.distributions._machinery.normal_score import NormalScoreLaw
from pymc_degradation.distributions._portable.scalar import Conditions, positive


class BirnbaumSaundersLaw(NormalScoreLaw[Tensor, Tensor]):
    """The normal score is 2 sinh(h) / alpha, where h is half of log(x / scale)."""

    def conditions(self, alpha: Tensor, scale: Tensor) -> Conditions:
        return positive(alpha=alpha, scale=scale)

    def log_scale(self, scale: Tensor) -> Tensor:
        return pt.log(scale)

    def score(self, x: Tensor, alpha: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
        h = 0.5 * (pt.log(x) - self.log_scale(scale))
        log_cosh = h + pt.softplus(-2 * h) - np.log(2)
        return 2 * pt.sinh(h) / alpha, log_cosh - pt.log(alpha) - pt.log(x)

    def from_score(self, z: Tensor, alpha: Tensor, scale: Tensor) -> Tensor:
        return pt.exp(self.log_scale(scale) + 2 * pt.arcsinh(alpha * z / 2))

    def mean(self, alpha: Tensor, scale: Tensor) -> Tensor:
        return pt.exp(self.log_scale(scale)) * (1 + alpha**2 / 2)


class BirnbaumSaunders(ScalarFamily):
    r"""The Birnbaum-Saunders (fatigue life) distribution.

    .. math:: F(x) = \Phi\left(\frac{\sqrt{x / s} - \sqrt{s / x}}{\alpha}\right)

    .. image:: /pictures/BirnbaumSaunders.png
        :alt: Densities for several values of one parameter

    ========  =========================================
    Support   :math:`x > 0`
    Mean      :math:`s (1 + \alpha^2 / 2)`
    Variance  :math:`\alpha^2 s^2 (1 + 5 \alpha^2 / 4)`
    ========  =========================================

    Parameters
    ----------
    alpha : tensor_like of float
        Shape, > 0.
    scale : tensor_like of float
        The median s, > 0.

    Examples
    --------
    >>> with pm.Model():
    ...     life = dg.BirnbaumSaunders("life", alpha=0.2, scale=130)

    >>> round(float(pm.icdf(dg.BirnbaumSaunders.dist(0.17, 131.8), 0.5).eval()), 1)
    131.8
    """

    @classmethod
    def dist(cls, alpha: TensorLike, scale: TensorLike, **kwargs: Any) -> Tensor:
        return super().dist([alpha, scale], law=BirnbaumSaundersLaw(), **kwargs)
