"""The Wiener process model."""

from pymc_degradation.distributions import WienerIncrement, WienerPath
from pymc_degradation.models._mean_cv import MeanCVModel
from pymc_degradation.models._noisy import NoisyProblem


class _NoisyWienerProblem(NoisyProblem):
    path_family = WienerPath


class WienerProcess(MeanCVModel):
    """Degradation that drifts with independent normal increments, so it may also recover.

    It takes the arguments of `GammaProcess` except `resolution`. The drift is `mu`, and the
    diffusion coefficient is ``mu * nu``. Life is the first passage through the threshold.

    Examples
    --------
    >>> [rv.name for rv in dg.WienerProcess(power=None).build(dg.datasets.liner_wear()).free_RVs]
    ['power', 'nu', 'mu']
    """

    _increment = WienerIncrement
    _noisy = _NoisyWienerProblem
