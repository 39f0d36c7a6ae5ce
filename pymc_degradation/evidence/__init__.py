"""Marginal likelihoods and model probabilities, for any PyMC model."""

from pymc_degradation.evidence._compare import compare_evidence
from pymc_degradation.evidence._dic import DIC, dic
from pymc_degradation.evidence._marginal_likelihood import Evidence, marginal_likelihood
from pymc_degradation.evidence._model_index import (
    ModelIndex,
    model_index_draws,
    model_posterior,
    model_probabilities,
)
from pymc_degradation.evidence._product_space import ProductSpace, product_space

__all__ = [
    "DIC",
    "Evidence",
    "ModelIndex",
    "ProductSpace",
    "compare_evidence",
    "dic",
    "marginal_likelihood",
    "model_index_draws",
    "model_posterior",
    "model_probabilities",
    "product_space",
]
