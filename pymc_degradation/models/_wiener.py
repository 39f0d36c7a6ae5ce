"""The Wiener process model.

change of unit i from s to t ~ Normal(mu_i d, mu_i nu_i sqrt(d)), with d = t^power - s^power
reading ~ Normal(level, sigma), or the level itself
"""

from pymc_degradation.distributions._internal import WIENER
from pymc_degradation.models._machinery.mean_cv import MeanCVModel


class WienerProcess(MeanCVModel):
    """Degradation that drifts with independent normal increments, so it may also recover.

    It takes the arguments of `GammaProcess` except `resolution`. The drift is `mu`, and the
    diffusion coefficient is ``mu * nu``. Life is the first passage through the threshold.

    Examples
    --------
    >>> [rv.name for rv in dg.WienerProcess(power=None).build(dg.datasets.liner_wear()).free_RVs]
    ['power', 'nu', 'mu']
    """

    _process = WIENER
