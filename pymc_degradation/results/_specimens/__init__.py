"""The answers of a destructive test."""

# Importing these registers their answers to the questions of a fit.
from pymc_degradation.results._specimens import answers, folds, misfit  # noqa: F401
