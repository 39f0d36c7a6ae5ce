"""Data and priors in; a PyMC model and a fit out."""

from pymc_degradation.models._accelerated_life import AcceleratedLife
from pymc_degradation.models._average import ModelAverage
from pymc_degradation.models._bounded import BoundedGammaProcess
from pymc_degradation.models._competing_modes import CompetingModes
from pymc_degradation.models._destructive import DestructiveTest
from pymc_degradation.models._gamma import GammaProcess
from pymc_degradation.models._general_path import GeneralPath
from pymc_degradation.models._inverse_gaussian import InverseGaussianProcess
from pymc_degradation.models._machinery.load import load
from pymc_degradation.models._power_path import PowerPath
from pymc_degradation.models._wiener import WienerProcess
from pymc_degradation.results import CrossValidation, Fit, compare_cross_validation
from pymc_degradation.stress import Arrhenius, Eyring, GeneralizedEyring, InversePower, LogLinear

__all__ = [
    "AcceleratedLife",
    "Arrhenius",
    "BoundedGammaProcess",
    "CompetingModes",
    "CrossValidation",
    "DestructiveTest",
    "Eyring",
    "Fit",
    "GammaProcess",
    "GeneralPath",
    "GeneralizedEyring",
    "InverseGaussianProcess",
    "InversePower",
    "LogLinear",
    "ModelAverage",
    "PowerPath",
    "WienerProcess",
    "compare_cross_validation",
    "load",
]
