"""Differentiable special functions that stay right far into the tails."""

# Importing a module registers its kernels, which a process that unpickles a graph needs.
from pymc_degradation.special import _inverse_gaussian  # noqa: F401
from pymc_degradation.special._gamma import log_gammainc, log_gammaincc
from pymc_degradation.special._lazy import after_import as _after_import
from pymc_degradation.special._normal import log_skewnorm_cdf, owens_t

__all__ = ["log_gammainc", "log_gammaincc", "log_skewnorm_cdf", "owens_t"]

_after_import("pytensor.link.jax.dispatch", "pymc_degradation.special._jax")
