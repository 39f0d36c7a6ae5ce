"""The log-logistic distribution, with what this package adds to its portable form."""

import numpy as np

from pymc_degradation._base.tensors import Tensor
from pymc_degradation.distributions._machinery.family import ScalarFamily
from pymc_degradation.distributions._machinery.law import ScalarLaw
from pymc_degradation.distributions._portable import log_logistic


class LogLogisticLaw(log_logistic.LogLogisticFormulas, ScalarLaw[Tensor, Tensor]):
    def log_mgf(self, s: Tensor, alpha: Tensor, scale: Tensor) -> Tensor:
        """Compute log E[exp(s X)] for s > 0, which a power-law tail makes infinite."""
        return s * alpha * scale * np.inf


class LogLogistic(log_logistic.LogLogistic, ScalarFamily):
    __doc__ = log_logistic.LogLogistic.__doc__
    _law = LogLogisticLaw()
