"""The checks that PyMC runs on its own distributions."""

import mpmath as mp
import numpy as np
import pymc as pm
import pytest

from pymc import testing
from scipy import stats

import pymc_degradation as dg

from tests.distributions.families import DIGITS, FAMILIES

# `test_contract.py` checks each family's compiled code against the plain graph.
pytestmark = pytest.mark.usefixtures("_without_compiler")

POSITIVE = testing.Domain([0, 0.5, 1, 2.5, np.inf])
REAL = testing.Domain([-np.inf, -1.5, 0, 0.7, np.inf])
SCIPY = {
    "Weibull": (
        {"alpha": POSITIVE, "beta": POSITIVE},
        lambda alpha, beta: stats.weibull_min(alpha, scale=beta),
    ),
    "Gamma": (
        {"alpha": POSITIVE, "beta": POSITIVE},
        lambda alpha, beta: stats.gamma(alpha, scale=1 / beta),
    ),
    "LogNormal": (
        {"mu": REAL, "sigma": POSITIVE},
        lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    ),
    "SkewNormal": (
        {"mu": REAL, "sigma": POSITIVE, "alpha": REAL},
        lambda mu, sigma, alpha: stats.skewnorm(alpha, mu, sigma),
    ),
    "LogLogistic": (
        {"alpha": POSITIVE, "scale": POSITIVE},
        lambda alpha, scale: stats.fisk(alpha, scale=scale),
    ),
    "BirnbaumSaunders": (
        {"alpha": POSITIVE, "scale": POSITIVE},
        lambda alpha, scale: stats.fatiguelife(alpha, scale=scale),
    ),
}


def _pymc_checks(family, domain, params, logpdf, logcdf, logsf, ppf):
    testing.check_logp(family, domain, params, logpdf, n_samples=-1)
    testing.check_logcdf(family, domain, params, logcdf, n_samples=-1)
    testing.check_logccdf(family, domain, params, logsf, n_samples=-1)
    if ppf:
        testing.check_icdf(family, params, ppf, n_samples=-1)


@pytest.mark.slow
@pytest.mark.parametrize("name", SCIPY)
def test_pymc_checks_against_scipy(name):
    params, frozen = SCIPY[name]

    def method(attribute):
        return lambda value, **kwargs: getattr(frozen(**kwargs), attribute)(value)

    domain = REAL if name == "SkewNormal" else POSITIVE
    with np.errstate(all="ignore"):
        references = map(method, ("logpdf", "logcdf", "logsf"))
        _pymc_checks(
            getattr(dg, name), domain, params, *references, lambda q, **kw: frozen(**kw).ppf(q)
        )


OTHERS = [
    f
    for f in FAMILIES
    if f.name not in SCIPY and f.name.split("-")[-1] not in ("log", "tan", "own")
]


@pytest.mark.slow
@pytest.mark.parametrize("family", OTHERS, ids=lambda family: family.name)
def test_pymc_checks_against_mpmath(family):
    """The last parameter that must be positive varies; the rest stay at their typical values."""
    name = next(k for bad in family.bad for k, v in bad.items() if v == 0)
    typical = family.params[name]

    class Wrapped:
        def __new__(cls, label, **kwargs):
            transform = {
                k: kwargs.pop(k) for k in ("default_transform", "transform") if k in kwargs
            }
            return pm.modelcontext(None).register_rv(cls.dist(**kwargs), label, **transform)

        @staticmethod
        def dist(**kwargs):
            return family.dist(**family.params | kwargs)

    def method(which):
        def reference(value, **kwargs):
            values = map(mp.mpf, map(float, (value, *(family.params | kwargs).values())))
            with mp.workdps(DIGITS):
                return float(family.exact(which, *values))

        return reference

    first, last = family.quantile([0.0, 1.0])
    domain = testing.Domain([first, *family.quantile([0.2, 0.9]), last])
    params = {name: testing.Domain([0, 0.9 * typical, typical, np.inf])}
    _pymc_checks(Wrapped, domain, params, *map(method, ("logp", "logcdf", "logccdf")), None)
    testing.check_selfconsistency_icdf(Wrapped, params)
