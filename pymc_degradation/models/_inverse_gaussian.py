"""The inverse Gaussian process model."""

from pymc_degradation.distributions import InverseGaussianIncrement
from pymc_degradation.models._mean_cv import MeanCVModel


class InverseGaussianProcess(MeanCVModel):
    """Degradation that grows by independent inverse Gaussian increments.

    It takes the arguments of `GammaProcess` except `noise`. At the same mean and variance it has
    fewer tiny increments than the gamma process, and more large ones.

    Examples
    --------
    >>> [rv.name for rv in dg.InverseGaussianProcess().build(dg.datasets.liner_wear()).free_RVs]
    ['nu', 'mu']
    """

    _increment = InverseGaussianIncrement
