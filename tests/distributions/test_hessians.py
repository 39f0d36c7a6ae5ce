"""Second derivatives, against central differences of the gradients, which mpmath vouches for."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose
from pytensor.gradient import NullTypeGradError

import pymc_degradation as dg

from pymc_degradation._base.numpy_mode import numpy_function
from tests.distributions.families import FAMILIES
from tests.helpers import slow_unless

TIMES, READINGS = [[1, 2, 2, 4], [1, 3, np.inf, np.inf]], [[1, 1.5, 1.9, 4], [0.4, 3, np.nan, 0]]
QUICK = ("SkewNormal", "InverseGaussianIncrement", "Gamma")


def check_hessian(function, point):
    x = pt.dvector(shape=(len(point),))
    gradient = pytensor.grad(function(*(x[i] for i in range(len(point)))).sum(), x)
    rows = [pytensor.grad(gradient[i], x) for i in range(len(point))]
    first, scale = numpy_function([x], gradient), np.abs(point) + (np.array(point) == 0)
    with np.errstate(all="ignore"):
        differences = [first(point + h) - first(point - h) for h in np.diag(1e-6 * scale)]
        found = np.array(numpy_function([x], rows)(np.array(point, float))) * np.outer(scale, scale)
    expected = np.array(differences) * scale / 2e-6
    assert np.isfinite(found).all()
    assert_allclose(found, expected, rtol=1e-4, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("point", [(0.7, 1.3), (-6, 0.2), (-9, 4), (3, -30), (0, 0)])
@pytest.mark.parametrize("function", [dg.special.owens_t, dg.special.log_skewnorm_cdf])
def test_special_functions(function, point):
    check_hessian(lambda h, a: function(h * np.array([[1], [1.1]]), a + np.zeros(3)), point)


@pytest.mark.parametrize("method", ["logp", "logcdf", "logccdf", "icdf"])
@pytest.mark.parametrize("family", [slow_unless(f.name in QUICK, f, id=f.name) for f in FAMILIES])
def test_every_scalar_family(family, method):
    shares = np.array([1e-6, 0.3, 0.999])
    values = shares if method == "icdf" else family.quantile(shares)
    free = {name: x for name, x in family.params.items() if x}

    def function(factor, *params):
        dist = family.dist(**family.params | dict(zip(free, params, strict=True)))
        return getattr(pm, method)(dist, factor * values)

    of_gamma = family.name.startswith(("Gamma", "BTGP", "TransformedGamma"))
    if method == "logp" and of_gamma and "PassageTime" in family.name:
        with pytest.raises(NullTypeGradError, match="no derivative of this order"):
            check_hessian(function, [1, *free.values()])
    else:
        check_hessian(function, [1, *free.values()])


def test_a_censored_wald_life():
    def logp(mu, lam):
        with pm.Model():
            ends = [1, 2, 0, 0.5], [1, np.inf, 0.3, 4]
            return pm.logp(dg.observe_lifetimes("y", pm.Wald.dist(mu, lam), *ends), ends[0])

    check_hessian(logp, [1.5, 2])


@pytest.mark.parametrize("sigma", [None, 0.3])
def test_wiener_paths(sigma):
    times = np.array(TIMES) + np.array([0, 0, 0.5 * (sigma is None), 0])

    def logp(mu, nu, power, factor):
        noise = sigma and factor * sigma
        path = dg.WienerPath.dist(times, mu * np.array([1, 1.2]), nu, noise, power)
        return pm.logp(path, factor * np.nan_to_num(READINGS)) ** 2

    check_hessian(logp, [0.9, 0.5, 1.1, 1])


def test_a_noisy_gamma_path_says_that_it_has_none():
    with pytest.raises(NullTypeGradError, match="first derivatives only"):
        check_hessian(lambda mu: pm.logp(dg.NoisyGammaPath.dist(TIMES, mu, 1, 1), READINGS), [1.0])
