"""Data and priors in; a PyMC model and a fit out."""

from pymc_degradation.models._bounded import BoundedGammaProcess
from pymc_degradation.models._cross_validation import CrossValidation, compare_cross_validation
from pymc_degradation.models._fit import Fit
from pymc_degradation.models._gamma import GammaProcess
from pymc_degradation.models._inverse_gaussian import InverseGaussianProcess
from pymc_degradation.models._lifetime_models import AcceleratedLife, PowerPath
from pymc_degradation.models._storage import load
from pymc_degradation.models._wiener import WienerProcess
from pymc_degradation.stress import Arrhenius, Eyring, GeneralizedEyring, InversePower, LogLinear

__all__ = [
    "AcceleratedLife",
    "Arrhenius",
    "BoundedGammaProcess",
    "CrossValidation",
    "Eyring",
    "Fit",
    "GammaProcess",
    "GeneralizedEyring",
    "InverseGaussianProcess",
    "InversePower",
    "LogLinear",
    "PowerPath",
    "WienerProcess",
    "compare_cross_validation",
    "load",
]
