"""Posteriors and evidences that are known without a sampler."""

import numpy as np

from scipy import integrate

import pymc_degradation as dg

SHAPE = (4, 1000)
DENSITY_METHODS = ("bridge", "gelfand_dey", "laplace", "laplace_metropolis")
METHODS = (*DENSITY_METHODS, "prior_mc", "harmonic_mean", "smc", "aitkin")


def assert_close(evidence, exact, at_most=0.03):
    assert evidence.reliable, evidence.reason
    assert evidence.mcse < at_most
    assert abs(evidence.log_evidence - exact) < 4 * evidence.mcse + 1e-9


def assert_methods_agree(idata, exact, methods=("bridge", "prior_mc"), at_most=0.03):
    """The model in context has the log evidence `exact`."""
    for method in methods:
        assert_close(dg.marginal_likelihood(idata, None, method, 1), exact, at_most)


def by_quadrature(joint, low, high):
    """Return posterior draws of one parameter, and the log integral of `joint`."""
    grid = np.linspace(low, high, 20_001)[1:-1]
    cdf = integrate.cumulative_trapezoid(joint(grid), grid, initial=0)
    return np.interp(np.random.default_rng(1).random(SHAPE), cdf / cdf[-1], grid), np.log(cdf[-1])
