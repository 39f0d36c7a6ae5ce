"""The inverse Gaussian process model.

growth of unit i from s to t ~ InverseGaussian(mean=mu_i d, variance=(mu_i nu_i)^2 d),
    with d = t^power - s^power
reading = the level, or the level rounded
"""

from pymc_degradation.distributions._internal import INVERSE_GAUSSIAN
from pymc_degradation.models._machinery.mean_cv import MeanCVModel


class InverseGaussianProcess(MeanCVModel):
    """Degradation that grows by independent inverse Gaussian increments.

    It takes the arguments of `GammaProcess` except `noise`. At the same mean and variance it has
    fewer tiny increments than the gamma process, and more large ones.

    Examples
    --------
    >>> [rv.name for rv in dg.InverseGaussianProcess().build(dg.datasets.liner_wear()).free_RVs]
    ['nu', 'mu']
    """

    _process = INVERSE_GAUSSIAN
