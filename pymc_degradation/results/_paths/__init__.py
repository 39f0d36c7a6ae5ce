"""What the posterior of a model of paths says."""

# Importing these registers their answers to the questions of a fit.
from pymc_degradation.results._paths import figures, folds, misfit, predictions  # noqa: F401
