"""A fit that mixes the predictive laws of several models."""

# Importing these registers their answers to the questions of a fit.
from pymc_degradation.results._average import answers  # noqa: F401
