import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr

from scipy import integrate, signal, special, stats

import pymc_degradation as dg

from pymc_degradation.evidence._density import ModelDensity
from pymc_degradation.evidence._draws import Draws
from pymc_degradation.evidence._marginal_likelihood import estimate
from tests.evidence.exact import SHAPE, assert_close
from tests.helpers import QUIET, as_idata


def binomial(successes=2, a=1):
    with pm.Model() as model:
        pm.Binomial("k", 10, pm.Beta("p", a, 1), observed=successes)
    return model


def binomial_draws(seed=0, shape=SHAPE):
    return as_idata(p=np.random.default_rng(seed).beta(3, 9, shape))


def correlated_normals(rng, shape, rho=0.6):
    noise = rng.standard_normal((shape[0], shape[1] + 50, *shape[2:]))
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=1)[:, 50:]


def regression(size):
    """Return a conjugate model, a sampler of autocorrelated posterior draws, and the evidence."""
    rng = np.random.default_rng(size)
    x = rng.normal(size=(size + 5, size))
    y = x @ rng.normal(size=size) + rng.normal(size=size + 5)
    with pm.Model() as model:
        pm.Normal("y", x @ pm.Normal("beta", shape=size), observed=y)
    covariance = np.linalg.inv(np.eye(size) + x.T @ x)
    mean, root = covariance @ x.T @ y, np.linalg.cholesky(covariance)

    def sample(rng, shape=SHAPE):
        return as_idata(beta=mean + correlated_normals(rng, (*shape, size)) @ root.T)

    return model, sample, stats.multivariate_normal.logpdf(y, cov=np.eye(size + 5) + x @ x.T)


@pytest.mark.parametrize("method", ["bridge", "gelfand_dey", "prior_mc", "laplace"])
def test_one_dimension(method):
    evidence = dg.marginal_likelihood(binomial_draws(), binomial(), method, random_seed=1)
    assert evidence.method == method
    assert_close(evidence, np.log(1 / 11), at_most=0.05)


@pytest.mark.parametrize("size", [10, 100])
def test_many_dimensions(size):
    model, sample, exact = regression(size)
    idata = sample(np.random.default_rng(1))
    assert_close(dg.marginal_likelihood(idata, model, random_seed=1), exact, at_most=0.1)
    assert dg.marginal_likelihood(idata, model, "laplace").log_evidence == pytest.approx(
        exact, abs=1e-3
    )


def test_the_approximations_follow_their_formulas():
    idata, model = binomial_draws(), binomial()
    p = idata.posterior["p"].to_numpy()
    likelihood = stats.binom.pmf(2, 10, p)
    expected = {
        "laplace_metropolis": np.sqrt(2 * np.pi) * p.std(ddof=1) * stats.binom.pmf(2, 10, p.mean()),
        "laplace": 45 * 0.25**3 * 0.75**9 * np.sqrt(2 * np.pi / (12 * 0.25 * 0.75)),
        "harmonic_mean": stats.hmean(likelihood.ravel()),
        "aitkin": likelihood.mean(),
    }
    results = {method: dg.marginal_likelihood(idata, model, method, 1) for method in expected}
    for method, value in expected.items():
        assert results[method].log_evidence == pytest.approx(np.log(value), abs=1e-4)
    assert not results["harmonic_mean"].reliable
    assert "no true evidence" in repr(results["aitkin"])
    result = dg.dic(idata, model)
    assert result.mean_deviance == pytest.approx(-2 * np.log(likelihood).mean())
    assert result.dic == pytest.approx(
        2 * result.mean_deviance + 2 * stats.binom.logpmf(2, 10, p.mean())
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "problem"),
    [
        ("bridge", "skewed"),
        ("bridge", 10),
        ("gelfand_dey", "skewed"),
        ("gelfand_dey", 10),
        ("laplace_metropolis", "skewed"),
        pytest.param("bridge", 100, marks=pytest.mark.slow),
        pytest.param("prior_mc", "skewed", marks=pytest.mark.slow),
        pytest.param("laplace", "skewed", marks=pytest.mark.slow),
    ],
)
def test_errors_cover_the_truth(method, problem):
    if problem == "skewed":
        model, exact = binomial(), np.log(1 / 11)

        def sample(rng, shape):
            return as_idata(p=stats.beta(3, 9).ppf(stats.norm.cdf(correlated_normals(rng, shape))))
    else:
        model, sample, exact = regression(problem)
    density, rng, scores = ModelDensity(model), np.random.default_rng(2), []
    for _ in range(100):
        draws = Draws(sample(rng, SHAPE if problem == 100 else (4, 500)), density)
        evidence = estimate(draws, method, rng, verify=problem != 100)
        scores.append((evidence.log_evidence - exact) / evidence.mcse)
    print(f"{method} on {problem}: {(np.abs(scores) < 2).sum()} of 100 covered")
    assert (np.abs(scores) < 2).sum() >= 90
    assert np.sqrt(np.mean(np.square(scores))) > 0.6


@pytest.mark.parametrize("sampler", ["nutpie", "pymc", "numpyro"])
def test_every_sampler_and_a_file(sampler, tmp_path):
    with binomial() as model:
        idata = pm.sample(500, tune=500, chains=2, cores=1, nuts_sampler=sampler, **QUIET)
    idata.to_netcdf(tmp_path / "draws.nc")
    assert_close(
        dg.marginal_likelihood(xr.load_datatree(tmp_path / "draws.nc"), model, random_seed=1),
        np.log(1 / 11),
    )
    with pytest.raises(ValueError, match=r"another log density.*'p'"):
        dg.marginal_likelihood(idata, binomial(a=1.2))
    with pytest.raises(ValueError, match="other data for 'k'"):
        dg.marginal_likelihood(idata, binomial(successes=3))


def test_smc():
    with binomial():
        idata = pm.sample_smc(1000, chains=4, cores=1, **QUIET)
        assert_close(dg.marginal_likelihood(idata, method="smc"), np.log(1 / 11), at_most=0.1)
    ragged = np.empty(4, object)
    ragged[:] = [[np.nan, -2.3], [np.nan, np.nan, -2.5], [-2.4], [np.nan, -2.4]]
    idata["sample_stats"] = xr.Dataset({"log_marginal_likelihood": ("chain", ragged)})
    expected = np.log(np.exp([-2.3, -2.5, -2.4, -2.4]).mean())
    assert dg.marginal_likelihood(idata, binomial(), "smc").log_evidence == pytest.approx(expected)


def test_half_normal_equals_a_truncated_normal():
    exact = np.log(2 * stats.norm.pdf(0.7, 0, np.sqrt(2)) * stats.norm.cdf(0.35 / np.sqrt(0.5)))
    draws = stats.truncnorm(-0.35 / np.sqrt(0.5), np.inf, 0.35, np.sqrt(0.5)).rvs(
        SHAPE, random_state=1
    )
    for prior in (
        lambda: pm.HalfNormal("x", 1),
        lambda: pm.Truncated("x", pm.Normal.dist(0, 1), lower=0),
        lambda: pm.Normal("x", 0, 1, transform=pm.distributions.transforms.log),
    ):
        with pm.Model():
            pm.Normal("y", prior(), observed=0.7)
            assert_close(dg.marginal_likelihood(as_idata(x=draws), random_seed=1), exact)


@pytest.mark.slow
def test_simplex_dependent_bounds_potentials_and_several_observed_variables():
    counts, rng = np.array([3, 0, 5]), np.random.default_rng(1)
    with pm.Model() as model:
        pm.Multinomial("counts", 8, pm.Dirichlet("w", [1.0, 2, 3]), observed=counts)
        inner = pm.Uniform("inner", 0, pm.Gamma("outer", 2, 1))
        pm.Exponential("wait", inner, observed=0.5)
        pm.Potential("tilt", -inner)
    # Inner is exponential a priori, and outer exceeds it by another exponential.
    inner = rng.gamma(2, 1 / 2.5, SHAPE)
    idata = as_idata(
        w=rng.dirichlet(counts + np.array([1, 2, 3]), SHAPE),
        inner=inner,
        outer=inner + rng.exponential(size=SHAPE),
    )
    exact = stats.dirichlet_multinomial.logpmf(counts, [1, 2, 3], 8) - 2 * np.log(2.5)
    for method in ("bridge", "prior_mc"):
        assert_close(dg.marginal_likelihood(idata, model, method, 1), exact)
    assert (
        abs(dg.marginal_likelihood(idata, model, "laplace_metropolis", 1).log_evidence - exact)
        < 0.5
    )


@pytest.mark.slow
@pytest.mark.parametrize("means", [0.0, np.array([-1.0, 0, 0.5])], ids=["exchangeable", "not"])
def test_an_ordered_prior_is_normalised(means):
    with pm.Model() as model:
        x = pm.Normal("x", means, shape=3, transform=pm.distributions.transforms.ordered)
        pm.Normal("y", x.sum(), observed=1.0)
    # The order of the entries is independent of their sum, which is all that is observed.
    rng = np.random.default_rng(1)
    prior = rng.normal(means, size=(40_000, 3))
    prior = prior[(np.diff(prior) > 0).all(axis=1)][:4000]
    total = 3 * np.mean(means)
    sums = rng.normal((total + 3) / 4, np.sqrt(0.75), (4000, 1))
    idata = as_idata(x=(prior - prior.mean(axis=1, keepdims=True) + sums / 3).reshape(*SHAPE, 3))
    for method in ("bridge", "prior_mc"):
        evidence = dg.marginal_likelihood(idata, model, method, 1)
        assert_close(evidence, stats.norm.logpdf(1, total, 2))
        assert "normalised" in evidence.reason


@pytest.mark.slow
def test_a_graph_that_numpy_cannot_batch():
    y = np.array([0.3, -0.2, 0.8, 0.4])
    with pm.Model() as model:
        rho = pm.Uniform("rho", -1, 1)
        pm.MvNormal(
            "y", 0, rho ** pt.abs(np.subtract.outer(range(4), range(4))) / (1 - rho**2), observed=y
        )

    def joint(rho):
        return (
            stats.norm.pdf(y[0], 0, (1 - rho**2) ** -0.5)
            * stats.norm.pdf(y[1:, None], y[:-1, None] * rho).prod(axis=0)
            / 2
        )

    grid = np.linspace(-1, 1, 4001)[1:-1]
    cdf = integrate.cumulative_trapezoid(joint(grid), grid, initial=0)
    idata = as_idata(rho=np.interp(np.random.default_rng(1).random(SHAPE), cdf / cdf[-1], grid))
    assert_close(dg.marginal_likelihood(idata, model, random_seed=1), np.log(cdf[-1]))


@pytest.mark.parametrize(
    "prior",
    [
        lambda: pm.Flat("x"),
        lambda: pm.HalfFlat("x"),
        lambda: pm.modelcontext(None).register_rv(dg.priors.power(), "x"),
    ],
)
def test_improper_priors_are_refused(prior):
    with pm.Model():
        pm.Normal("y", prior(), observed=1.0)
        with pytest.raises(ValueError, match="'x' is improper"):
            dg.marginal_likelihood(as_idata(x=np.ones(SHAPE)))


def test_discrete_parameters_suit_only_some_methods():
    with pm.Model():
        pm.Normal("y", pm.Bernoulli("z", 0.5), observed=1.0)
        idata = as_idata(z=np.random.default_rng(1).binomial(1, special.expit(0.5), SHAPE))
        with pytest.raises(ValueError, match="'z' is discrete"):
            dg.marginal_likelihood(idata)
        assert_close(
            dg.marginal_likelihood(idata, None, "prior_mc", 1),
            np.log(stats.norm.pdf([0, 1]).mean()),
        )


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        (lambda p: {"q": p}, "lack the variable 'p'"),
        (lambda p: {"p": p[..., None]}, "'p' has the shape"),
        (lambda p: {"p": p + 0.5}, "'p' has values outside"),
        (lambda p: {"p": p**0.7}, "'p' does not follow its posterior"),
        (lambda p: {"p": 0.25 + (p - 0.25) / 2}, "'p' does not follow its posterior"),
    ],
)
def test_draws_of_another_model_are_refused(draws, message):
    with pytest.raises(ValueError, match=message):
        dg.marginal_likelihood(
            as_idata(**draws(binomial_draws().posterior["p"].to_numpy())), binomial()
        )


def test_doubtful_estimates_are_flagged():
    stuck = as_idata(p=np.sort(binomial_draws().posterior["p"], axis=None).reshape(SHAPE))
    assert (
        "chains disagree on 'p'" in dg.marginal_likelihood(stuck, binomial(), random_seed=1).reason
    )
    model, sample, _ = regression(10)
    assert not dg.marginal_likelihood(
        sample(np.random.default_rng(1)), model, "prior_mc", 1
    ).reliable
    with pm.Model():
        pm.Normal("y", pm.Normal("x", 0, 3) ** 2, observed=9.0)
        grid = np.linspace(-5, 5, 4001)
        cdf = np.cumsum(stats.norm.pdf(grid, 0, 3) * stats.norm.pdf(9, grid**2))
        two_modes = as_idata(
            x=np.interp(np.random.default_rng(1).random(SHAPE), cdf / cdf[-1], grid)
        )
        for method in ("laplace", "laplace_metropolis", "gelfand_dey"):
            assert not dg.marginal_likelihood(two_modes, method=method, random_seed=1).reliable
        with pytest.warns(dg.UnreliableEstimateWarning, match="p_d is negative"):
            dg.dic(two_modes)


def test_compare_evidence():
    table = dg.compare_evidence(
        {
            name: dg.Evidence(value, 0.01, True, "bridge")
            for name, value in zip("abcde", [-5.1, 0, -0.9, -1.1, -3.1], strict=True)
        },
        prior={"a": 1, "b": 1, "c": 4, "d": 1, "e": 1},
    )
    assert list(table.index) == list("cbdea")
    assert list(table["strength"]) == [
        "not worth more than a bare mention",
        "best",
        "positive",
        "strong",
        "very strong",
    ]
    assert table.loc["c", "probability"] / table.loc["b", "probability"] == pytest.approx(
        4 * np.exp(-0.9)
    )

    first, second, aitkin, harmonic = (
        dg.marginal_likelihood(binomial_draws(seed), binomial(), method, seed)
        for seed, method in enumerate(["bridge", "bridge", "aitkin", "harmonic_mean"])
    )
    twice = dg.compare_evidence({"a": first, "b": second})
    assert abs(twice["log_bayes_factor"]).max() < 3 * np.hypot(*twice["mcse"])
    other = dg.marginal_likelihood(
        as_idata(p=np.random.default_rng(1).beta(4, 8, SHAPE)), binomial(3)
    )
    with pytest.raises(ValueError, match="different data"):
        dg.compare_evidence({"a": first, "b": other})
    with pytest.raises(ValueError, match="Aitkin"):
        dg.compare_evidence({"a": first, "b": aitkin})
    with pytest.raises(ValueError, match="positive weight"):
        dg.compare_evidence({"a": first, "b": second}, prior=[1, -1])
    with pytest.warns(dg.UnreliableEstimateWarning, match="'b' is not reliable"):
        dg.compare_evidence({"a": first, "b": harmonic})
