"""A fit, and what stands behind it: predictions, checks, cross-validation and saving."""

from pymc_degradation.results import _lifetimes, _paths, _specimens  # noqa: F401
from pymc_degradation.results._average.fit import AveragedFit
from pymc_degradation.results._cross_validation import CrossValidation, compare_cross_validation
from pymc_degradation.results._fit import Fit
from pymc_degradation.results._measures.fit import FitByMeasure

__all__ = ["AveragedFit", "CrossValidation", "Fit", "FitByMeasure", "compare_cross_validation"]
