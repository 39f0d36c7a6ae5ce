"""Differentiable special functions that stay right far into the tails."""

from pymc_degradation.special import _source  # noqa: F401 - hashes the kernels before they load

# isort: split
# Importing a module registers its kernels, which a process that unpickles a graph needs.
from pymc_degradation.special import _inverse_gaussian, _on_demand  # noqa: F401
from pymc_degradation.special._gamma import log_gammainc, log_gammaincc
from pymc_degradation.special._normal import log_skewnorm_cdf, owens_t

__all__ = ["log_gammainc", "log_gammaincc", "log_skewnorm_cdf", "owens_t"]
