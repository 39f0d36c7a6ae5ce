"""What the posterior of a model of failure times says."""

# Importing these registers their answers to the questions of a fit.
from pymc_degradation.results._lifetimes import answers, folds, misfit  # noqa: F401
