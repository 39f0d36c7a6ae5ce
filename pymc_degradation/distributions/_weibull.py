"""The Weibull distribution, with what this package adds to its portable form."""

import pytensor.tensor as pt

from pymc_degradation._base.tensors import Tensor
from pymc_degradation.distributions._machinery.family import ScalarFamily
from pymc_degradation.distributions._machinery.law import ScalarLaw
from pymc_degradation.distributions._portable import weibull


class WeibullLaw(weibull.WeibullFormulas, ScalarLaw[Tensor, Tensor]):
    def log_share_of_mean_beyond(self, x: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        return pt.log(pt.gammaincc(1 + 1 / alpha, pt.exp(self._standardise(x, alpha, beta))))


class Weibull(weibull.Weibull, ScalarFamily):
    __doc__ = weibull.Weibull.__doc__
    _law = WeibullLaw()
