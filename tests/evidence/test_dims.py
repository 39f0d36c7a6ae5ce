"""Models of `pymc.dims` variables."""

import subprocess
import sys

import numpy as np
import pymc as pm
import pytest

from scipy import stats

import pymc_degradation as dg

from pymc_degradation.evidence._transforms import restricted
from tests.evidence.exact import DENSITY_METHODS, SHAPE, assert_methods_agree, by_quadrature
from tests.helpers import QUIET, as_idata

pytestmark = pytest.mark.usefixtures("few_prior_draws")

COORDS = {"a": range(3), "b": range(2)}
Y = np.array([[0.3, -1.0], [1.2, 0.4], [0.0, 2.0]])
normal = stats.norm.pdf


@pytest.fixture
def pmd():
    import pymc.dims

    return pymc.dims


def means(pmd, sd=1.0):
    with pm.Model(coords=COORDS) as model:
        mu = pmd.Normal("mu", 0, sd, dims=("b", "a"))
        pmd.Normal("y", mu, 2, observed=pmd.as_xtensor(Y, dims=("a", "b")), dims=("a", "b"))
    return model, stats.norm.logpdf(Y, 0, np.hypot(sd, 2)).sum()


@pytest.mark.slow
def test_the_package_does_not_import_them():
    code = "import sys, pymc_degradation.evidence; sys.exit('pymc.dims' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_transposed_dimensions(pmd):
    model, exact = means(pmd)
    mu = np.random.default_rng(1).normal(Y.T / 5, np.sqrt(0.8), (*SHAPE, 2, 3))
    idata, likelihood = as_idata(mu=mu), stats.norm.logpdf(Y.T, mu, 2).sum(axis=(2, 3))
    with model:
        assert_methods_agree(idata, exact, (*DENSITY_METHODS, "prior_mc"), at_most=0.1)
        assert dg.dic(idata).mean_deviance == pytest.approx(-2 * likelihood.mean())
        aitkin = dg.marginal_likelihood(idata, method="aitkin")
        assert aitkin.log_evidence == pytest.approx(np.log(np.exp(likelihood).mean()))
        with pytest.raises(ValueError, match=r"'mu' is a pymc\.dims variable"):
            dg.marginal_likelihood(idata, method="smc")


@pytest.mark.slow
def test_simplex_zero_sum_potential_and_plain_variables(pmd):
    rng, counts = np.random.default_rng(1), np.array([3, 0, 5])
    z = rng.normal(size=(*SHAPE, 3, 2))
    idata = as_idata(
        w=rng.dirichlet(counts + 2, SHAPE),
        z=z - z.mean(axis=2, keepdims=True),
        rate=rng.exponential(0.5, (*SHAPE, 2)),
    )
    with pm.Model(coords=COORDS):
        w = pmd.Dirichlet("w", pmd.as_xtensor(np.full(3, 2.0), dims=("a",)), core_dims="a")
        pm.Multinomial("counts", 8, w.values, observed=counts)
        pmd.ZeroSumNormal("z", core_dims="a", dims=("a", "b"))
        pmd.Potential("tilt", -pmd.Exponential("rate", 1.0, dims="b"))
        exact = stats.dirichlet_multinomial.logpmf(counts, [2, 2, 2], 8) - 2 * np.log(2)
        assert_methods_agree(idata, exact, ("bridge",))


@pytest.mark.parametrize("cut", [False, True])
def test_bounds_and_an_observed_parent(pmd, cut):
    pdf = (lambda x: normal(x, 1) / stats.norm.cdf(1)) if cut else (lambda x: 0.125)
    x, exact = by_quadrature(lambda x: normal(1) * pdf(x) * normal(2, x), 0, 8)
    with pm.Model():
        parent = pmd.Normal("parent", observed=pmd.as_xtensor(1.0))
        log = pmd.distributions.transforms.log_transform
        prior = pmd.Normal("x", parent, transform=log) if cut else pmd.Uniform("x", 0, 8)
        pmd.Normal("y", prior, observed=pmd.as_xtensor(2.0))
        assert_methods_agree(as_idata(x=x), exact)


def test_only_a_narrower_interval_restricts(pmd):
    with pm.Model(coords=COORDS) as model:
        pmd.Uniform("whole", 0, 8, dims="a")
        pmd.TruncatedNormal("half", 0, 1, lower=0)
        pmd.Uniform("narrower", 0, 8, default_transform=pmd.IntervalTransform(0, 4))
    assert [rv.name for rv in restricted(model)] == ["narrower"]


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (lambda pmd: pmd.Flat("x", dims="a"), "'x' is improper"),
        (lambda pmd: pmd.HalfFlat("x", dims="a"), "'x' is improper"),
        (
            lambda pmd: pmd.Normal("x", dims="a", transform=pmd.ZeroSumTransform(("a",))),
            "'x' is a density in 3 dimensions",
        ),
        (
            lambda pmd: pmd.Censored("x", pmd.Normal.dist(), lower=0, dims="a"),
            "'x' gives single values",
        ),
    ],
)
def test_refusals(pmd, prior, message):
    with pm.Model(coords=COORDS):
        prior(pmd)
        with pytest.raises(ValueError, match=message):
            dg.marginal_likelihood(as_idata(x=np.ones((*SHAPE, 3))))


@pytest.mark.parametrize("constant", [np.log(2), 0.0])
def test_a_written_logp(pmd, constant):
    if not hasattr(pmd, "CustomDist"):
        pytest.skip("this PyMC has no pymc.dims.CustomDist")
    idata = as_idata(x=np.random.default_rng(1).laplace(size=(*SHAPE, 3)))
    with pm.Model(coords=COORDS):
        pmd.CustomDist("x", logp=lambda x: -abs(x) - constant, dims="a")
        if constant:
            assert_methods_agree(idata, 0.0, ("bridge",))
        else:
            assert "'x' integrates to 8" in dg.marginal_likelihood(idata, random_seed=1).reason
        with pytest.raises(ValueError, match="'x' is a CustomDist that cannot be drawn"):
            dg.marginal_likelihood(idata, method="prior_mc")


@pytest.mark.slow
def test_the_sampler_and_the_product_space(pmd):
    (narrow, first), (wide, second) = means(pmd), means(pmd, sd=2.0)
    result = dg.product_space({"narrow": narrow, "wide": wide}, chains=4, cores=1, **QUIET)
    factor, error = result.probabilities.loc["wide", ["log_bayes_factor", "log_bayes_factor_mcse"]]
    assert abs(factor - (second - first)) < 4 * error < 0.1
    with narrow:
        assert_methods_agree(result.pilots["narrow"], first, ("bridge",))
