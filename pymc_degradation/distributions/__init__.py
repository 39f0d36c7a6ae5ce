"""PyMC distributions for degradation paths and lifetimes."""

from pymc_degradation.distributions._birnbaum_saunders import BirnbaumSaunders
from pymc_degradation.distributions._btgp import BTGPIncrement, BTGPPassageTime, BTGPPath
from pymc_degradation.distributions._censoring.modes import first_failure
from pymc_degradation.distributions._censoring.observe import observe_lifetimes
from pymc_degradation.distributions._eyring import EyringBirnbaumSaunders, EyringWeibull
from pymc_degradation.distributions._gamma import Gamma
from pymc_degradation.distributions._gamma_process import (
    GammaIncrement,
    GammaPassageTime,
    GammaPath,
)
from pymc_degradation.distributions._inverse_gaussian import (
    InverseGaussianIncrement,
    InverseGaussianPassageTime,
    InverseGaussianPath,
)
from pymc_degradation.distributions._limited import limited
from pymc_degradation.distributions._log_logistic import LogLogistic
from pymc_degradation.distributions._lognormal import LogNormal

# Importing this registers our laws with pm.Truncated.
from pymc_degradation.distributions._machinery import truncated as _truncated  # noqa: F401
from pymc_degradation.distributions._noisy_path import NoisyGammaPath
from pymc_degradation.distributions._power_path import LogLogisticTTF, SkewNormalTTF
from pymc_degradation.distributions._skew_normal import SkewNormal
from pymc_degradation.distributions._stepped import stepped
from pymc_degradation.distributions._transformed_gamma import (
    TransformedGammaIncrement,
    TransformedGammaPassageTime,
    TransformedGammaPath,
)
from pymc_degradation.distributions._weibull import Weibull
from pymc_degradation.distributions._wiener import WienerIncrement, WienerPassageTime, WienerPath

__all__ = [
    "BTGPIncrement",
    "BTGPPassageTime",
    "BTGPPath",
    "BirnbaumSaunders",
    "EyringBirnbaumSaunders",
    "EyringWeibull",
    "Gamma",
    "GammaIncrement",
    "GammaPassageTime",
    "GammaPath",
    "InverseGaussianIncrement",
    "InverseGaussianPassageTime",
    "InverseGaussianPath",
    "LogLogistic",
    "LogLogisticTTF",
    "LogNormal",
    "NoisyGammaPath",
    "SkewNormal",
    "SkewNormalTTF",
    "TransformedGammaIncrement",
    "TransformedGammaPassageTime",
    "TransformedGammaPath",
    "Weibull",
    "WienerIncrement",
    "WienerPassageTime",
    "WienerPath",
    "first_failure",
    "limited",
    "observe_lifetimes",
    "stepped",
]
