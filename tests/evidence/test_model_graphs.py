"""Whatever the model's graph, an evidence is right, flagged, or refused by name."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr

from pymc.distributions import transforms
from pymc.exceptions import ImputationWarning
from pymc.logprob.transforms import IntervalTransform
from scipy import stats

import pymc_degradation as dg

from pymc_degradation.evidence._summed_index import probability_table
from tests.evidence.exact import (
    DENSITY_METHODS,
    METHODS,
    SHAPE,
    assert_methods_agree,
    by_quadrature,
)
from tests.helpers import as_idata

pytestmark = pytest.mark.usefixtures("few_prior_draws")

normal = stats.norm.pdf


def noise(*shape):
    return np.random.default_rng(1).standard_normal((*SHAPE, *shape))


def as_smc(idata):
    idata["sample_stats"] = xr.Dataset({"log_marginal_likelihood": ("chain", [-1.0, -1.01] * 2)})
    return idata


def assert_refused(idata, message, methods=METHODS, dic=True):
    for method in methods:
        with pytest.raises(ValueError, match=message):
            dg.marginal_likelihood(idata, method=method)
    if dic:
        with pytest.raises(ValueError, match=message):
            dg.dic(idata)


def assert_product_space_refuses(model, message):
    with pytest.raises(ValueError, match=message):
        dg.product_space({"a": model, "b": model})


def assert_flagged(idata, method, message):
    evidence = dg.marginal_likelihood(idata, None, method, 1)
    assert not evidence.reliable
    assert message in evidence.reason


def test_a_prior_is_conditioned_on_its_observed_parent():
    idata = as_idata(mu=2 + np.sqrt(0.2) * noise())
    with pm.Model():
        pm.Normal("y", pm.Normal("mu", pm.Normal("x", observed=2.0), 0.5), observed=2.0)
        exact = np.log(normal(2) * normal(0, 0, np.sqrt(1.25)))
        assert_methods_agree(idata, exact, (*DENSITY_METHODS, "prior_mc"), at_most=0.05)
        assert_flagged(as_smc(idata), "smc", "'mu' from a prior that ignores the data of ['x']")


def test_a_transform_reads_the_observed_value():
    u, exact = by_quadrature(lambda u: np.exp(-2) / 2 * normal(1.5, u), 0, 2)
    with pm.Model():
        pm.Normal("y", pm.Uniform("u", 0, pm.Exponential("x", 1, observed=2.0)), observed=1.5)
        assert_methods_agree(as_idata(u=u), exact, ("bridge", "gelfand_dey"))


def test_a_cut_prior_is_normalised_given_its_observed_parent():
    mu, exact = by_quadrature(lambda mu: normal(2) * normal(mu, 2) * normal(1, mu), 0, 9)
    with pm.Model():
        parent = pm.Normal("x", observed=2.0)
        pm.Normal("y", pm.Normal("mu", parent, transform=transforms.log), observed=1.0)
        assert_methods_agree(as_idata(mu=mu), exact - stats.norm.logcdf(2), ("bridge",))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initval": 0.5}, "'x' from its initval"),
        ({"transform": transforms.log}, "ignores the transform of 'x'"),
    ],
)
def test_smc_that_did_not_start_from_the_prior_is_flagged(options, message):
    low = 0 if "transform" in options else -8
    x, _ = by_quadrature(lambda x: normal(x) * normal(1, x), low, 8)
    with pm.Model():
        pm.Normal("y", pm.Normal("x", **options), observed=1.0)
        assert_flagged(as_smc(as_idata(x=x)), "smc", message)


@pytest.mark.parametrize(
    "prior",
    [
        lambda: pm.Normal("x", 0, 5, shape=3, transform=transforms.ZeroSumTransform([-1])),
        lambda: pm.Normal("x", 0, 5, shape=3, transform=transforms.simplex),
        lambda: pm.Gamma("x", 2, 1, shape=3, default_transform=transforms.simplex),
        lambda: pm.Dirichlet("x", np.ones(3), default_transform=None),
        lambda: pm.Dirichlet("x", np.ones(3), default_transform=transforms.logodds),
        lambda: pm.ZeroSumNormal("x", shape=3, default_transform=None),
        lambda: pm.CustomDist(
            "x", np.ones(3), dist=lambda a, size: pm.Dirichlet.dist(a), signature="(n)->(n)"
        ),
    ],
)
def test_a_transform_that_changes_the_dimension_is_refused(prior):
    message = "'x' (is a density in . dimensions|have a fixed sum)"
    with pm.Model() as model:
        prior()
        assert_refused(as_idata(x=noise(3)), message, METHODS[:-1], dic=False)
    assert_product_space_refuses(model, message)


def test_a_zero_sum_normal_owns_its_transform():
    x = 5 * noise(3)
    with pm.Model():
        pm.ZeroSumNormal("x", 5, shape=3)
        assert_methods_agree(as_idata(x=x - x.mean(axis=-1, keepdims=True)), 0.0, ("bridge",))


class Root(transforms.Transform):
    """Its forward map is finite for negative values, which it cannot reach."""

    name = "root"
    ndim_supp = 0

    def forward(self, value, *inputs):
        return pt.log(value**2)

    def backward(self, value, *inputs):
        return pt.exp(value / 2)

    def log_jac_det(self, value, *inputs):
        return value / 2 - np.log(2)


def uniforms(**options):
    return pm.Mixture("x", [0.5, 0.5], [pm.Uniform.dist(0, 4), pm.Uniform.dist(0, 4)], **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "pdf", "high"),
    [
        (lambda: pm.HalfNormal("x", default_transform=None), stats.halfnorm.pdf, 9),
        (
            lambda: pm.HalfNormal("x", default_transform=transforms.log_exp_m1),
            stats.halfnorm.pdf,
            9,
        ),
        (lambda: pm.Normal("x", transform=Root()), stats.halfnorm.pdf, 9),
        (lambda: uniforms(default_transform=IntervalTransform(lambda *_: (0.0, 1.0))), np.sign, 1),
    ],
    ids=["removed", "replaced", "finite outside", "narrower"],
)
def test_other_transforms_than_the_default(prior, pdf, high):
    x, exact = by_quadrature(lambda x: pdf(x) * normal(1, x), 0, high)
    with pm.Model():
        pm.Normal("y", prior(), observed=1.0)
        assert_methods_agree(as_idata(x=x), exact)


@pytest.mark.slow
def test_a_narrower_interval_before_the_ordering():
    chain = transforms.Chain([transforms.Interval(0, 1), transforms.ordered])
    with pm.Model():
        pm.Uniform("x", 0, 2, shape=2, default_transform=chain)
        assert_methods_agree(as_idata(x=np.sort(stats.norm.cdf(noise(2)))), 0.0, ("bridge",))


@pytest.mark.filterwarnings("ignore:.*RandomVariable:DeprecationWarning")
@pytest.mark.parametrize(
    ("likelihood", "message"),
    [
        (
            lambda x, y: pm.Normal("y", x, observed=pm.Minibatch(y, batch_size=2), total_size=4),
            "'y' uses a Minibatch",
        ),
        (lambda x, y: pm.Normal("y", x, observed=y, total_size=40), "'y' is scaled by total_size"),
        (
            lambda x, y: pm.Potential("y", -((x - pm.Minibatch(y, batch_size=2)) ** 2)),
            "'y' uses a Minibatch",
        ),
        (
            lambda x, y: pm.Simulator("y", lambda rng, x, size: rng.normal(x), x, observed=y),
            "'y' is a Simulator",
        ),
        (
            lambda x, y: pm.Normal("y", x, observed=y, transform=transforms.log),
            "'y' is observed and has a transform",
        ),
    ],
)
def test_an_inexact_likelihood_is_refused(likelihood, message):
    with pm.Model() as model:
        likelihood(pm.Normal("x"), np.arange(1.0, 5))
        assert_refused(as_idata(x=noise()), message)
    assert_product_space_refuses(model, message)


def test_imputed_multivariate_data_suit_only_the_joint_density():
    mu = 0.5 + np.sqrt(0.5) * noise(2)[..., 0]
    missing = mu + 0.6 * (1 - mu) + 0.8 * noise(2)[..., 1]
    idata = as_idata(mu=mu, y_unobserved=missing[..., None])
    with pm.Model():
        with pytest.warns(ImputationWarning):
            pm.MvNormal(
                "y", pm.Normal("mu") * np.ones(2), [[1, 0.6], [0.6, 1]], observed=[1, np.nan]
            )
        assert_methods_agree(idata, np.log(normal(1, 0, np.sqrt(2))), ("bridge",))
        assert_refused(idata, "'y_unobserved' is imputed within a multivariate", METHODS[4:])


@pytest.mark.slow
@pytest.mark.parametrize("symbolic", [False, True])
def test_imputed_independent_data_with_a_child(symbolic):
    # The child sees the sum of both entries, of which the first is 1.
    missing = 0.75 + np.sqrt(0.5) * noise(1)
    with pm.Model():
        data = np.array([1, np.nan])
        with pytest.warns(ImputationWarning):
            y = (
                pm.CustomDist("y", dist=lambda size: pm.Normal.dist(size=size), observed=data)
                if symbolic
                else pm.Normal("y", observed=data)
            )
        pm.Normal("z", pm.Normal("child", y.sum(), 0.6), 0.8, observed=2.5)
        child = 0.64 * (1 + missing[..., 0]) + 0.36 * 2.5 + 0.48 * noise(2)[::-1, :, 1]
        exact = np.log(normal(1) * normal(2.5, 1, np.sqrt(2)))
        assert_methods_agree(as_idata(y_unobserved=missing, child=child), exact)


@pytest.mark.filterwarnings("ignore::pymc.distributions.mixture.MixtureTransformWarning")
@pytest.mark.parametrize(
    "prior",
    [
        lambda: pm.Censored("x", pm.Normal.dist(), lower=0, upper=None),
        lambda: pm.HurdleGamma("x", 0.5, 2, 1),
        lambda: pm.CustomDist("x", dist=lambda size: pt.clip(pm.Normal.dist(size=size), 0, 9)),
    ],
)
def test_a_prior_with_atoms_is_refused(prior):
    with pm.Model():
        pm.Normal("y", prior(), observed=1.0)
        methods = set(METHODS) - {"prior_mc"}
        assert_refused(as_idata(x=np.abs(noise())), "'x' gives single values a positive", methods)


def test_prior_draws_take_atoms():
    x, smooth = by_quadrature(lambda x: normal(x) * normal(1, x), 0, 9)
    exact = np.logaddexp(smooth, np.log(normal(1) / 2))
    x[stats.norm.cdf(noise()) > np.exp(smooth - exact)] = 0
    with pm.Model():
        pm.Normal("y", pm.Censored("x", pm.Normal.dist(), lower=0, upper=None), observed=1.0)
        assert_methods_agree(as_idata(x=x), exact, ("prior_mc",))


@pytest.mark.parametrize(
    ("logp", "options", "pdf", "low"),
    [
        (lambda x: -pt.abs(x) - np.log(2), {}, stats.laplace.pdf, -9),
        (lambda x: -x, {"transform": transforms.log}, stats.expon.pdf, 0),
        (lambda x: pt.switch(pt.abs(x - 4) < 5, -np.log(10), -np.inf), {}, lambda x: 0.1, -1),
    ],
    ids=["whole line", "support by transform", "jumps"],
)
def test_a_prior_with_only_a_logp(logp, options, pdf, low):
    x, exact = by_quadrature(lambda x: pdf(x) * normal(1, x), low, 9)
    idata = as_idata(x=x)
    with pm.Model():
        pm.Normal("y", pm.CustomDist("x", logp=logp, **options), observed=1.0)
        assert_methods_agree(idata, exact, ("bridge",))
        assert_refused(idata, "'x' is a CustomDist that cannot be drawn", ["prior_mc"], dic=False)


@pytest.mark.parametrize(
    ("logp", "signature", "message"),
    [
        (lambda x, mu: -((x - mu) ** 2) / 2, "()->()", "'x' integrates to 6.28"),
        (lambda x, mu: -((x - mu) ** 2).sum() / 2, "(n)->(n)", "'x' is multivariate"),
    ],
)
def test_a_logp_that_may_not_be_normalised_is_flagged(logp, signature, message):
    with pm.Model():
        pm.CustomDist("x", np.zeros(2), logp=logp, signature=signature)
        for method in DENSITY_METHODS[:2]:
            assert_flagged(as_idata(x=noise(2)), method, message)


def test_a_logp_is_integrated_given_its_parents():
    log_scale = noise(2)[..., 0] / 2
    idata = as_idata(s=log_scale, x=np.exp(log_scale) * noise(2)[..., 1])

    def kernel(x, s):
        return pm.logp(pm.Normal.dist(), x / pt.exp(s))

    with pm.Model():
        pm.CustomDist("x", pm.Normal("s", 0, 0.5), logp=lambda x, s: kernel(x, s) - s)
        assert_methods_agree(idata, 0.0, ("bridge",))


def test_a_logp_beside_a_prior_whose_mass_is_drawn():
    x = np.stack([np.abs(noise(2)[..., 0]), noise(2)[..., 1]])
    with pm.Model():
        pm.Normal("cut", transform=transforms.log)
        pm.CustomDist("written", logp=lambda x: pm.logp(pm.Normal.dist(), x))
        assert_methods_agree(as_idata(cut=x[0], written=x[1]), 0.0, ("bridge",))


def test_a_derived_density_without_atoms():
    with pm.Model():
        pm.CustomDist("x", pm.Normal("m"), dist=lambda m, size: m + pm.Normal.dist(size=size))
        draws = noise(2).cumsum(axis=-1)
        assert_methods_agree(as_idata(m=draws[..., 0], x=draws[..., 1]), 0.0, ("bridge",))


def test_an_improper_prior_inside_a_custom_one_is_refused():
    with pm.Model():
        pm.CustomDist("x", dist=lambda size: 1 + pm.Flat.dist(size=size))
        assert_refused(as_idata(x=noise()), "'x' is improper", ["bridge"], dic=False)


@pytest.mark.parametrize("observed", [None, np.zeros(2)])
def test_a_density_that_pymc_does_not_normalise_is_refused(observed):
    with pm.Model():
        pm.CAR("x", pm.Normal("m") * np.ones(2), 1 - np.eye(2), 0.5, 1.0, observed=observed)
        idata = as_idata(m=noise(), x=noise(2))
        assert_refused(idata, "'x' follows CAR", METHODS[:-1], dic=False)


@pytest.mark.slow
@pytest.mark.parametrize("sd", [pm.HalfNormal.dist(), pm.Normal.dist()], ids=["half", "whole"])
def test_a_cholesky_factor_is_normalised_or_refused(sd):
    angle = np.arccos(2 * stats.norm.cdf(noise(3)[..., 2]) - 1)
    first, second, _ = np.moveaxis(np.abs(noise(3)), -1, 0)
    idata = as_idata(x=np.stack([first, second * np.cos(angle), second * np.sin(angle)], axis=-1))
    with pm.Model():
        pm.LKJCholeskyCov("x", n=2, eta=1.0, sd_dist=sd, compute_corr=False)
        if pm.__version__.startswith(("6.3.", "6.4.")):
            assert_refused(idata, "'x' follows LKJCholeskyCov", ["bridge"], dic=False)
        else:
            assert_methods_agree(idata, 0.0, ("bridge",))


def test_invalid_parameters_of_a_prior_have_zero_likelihood():
    width = np.abs(noise(2)[..., 0])
    idata = as_idata(width=width, x=width * stats.norm.cdf(noise(2)[..., 1]))
    with pm.Model():
        pm.Uniform("x", 0, pm.Normal("width"))
        assert_methods_agree(idata, np.log(0.5), ("bridge",))
        assert_flagged(idata, "prior_mc", "draws of 'x' that count have zero density")


def test_a_potential_of_the_parameters_is_likelihood():
    with pm.Model():
        pm.Potential("tilt", -(pm.Normal("x") ** 2) / 2)
        assert_methods_agree(as_idata(x=noise() / np.sqrt(2)), -np.log(2) / 2)


def test_the_error_of_a_prior_mass_enters_the_probabilities():
    half, errors = np.full(2, 0.5), np.array([0.3, 0.4])
    conditional = np.full((*SHAPE, 2), 0.5)
    table = probability_table(conditional, ["a", "b"], np.zeros(2), half, "", errors)
    assert list(table["log_bayes_factor_mcse"]) == pytest.approx([0, 0.5])
    assert list(table["mcse"]) == pytest.approx([0.125, 0.125])


def test_a_latent_path_with_padding():
    # Each unit has one normal level, which is read with an error.
    readings = np.array([1.5, 0.2])
    with pm.Model() as model:
        path = dg.WienerPath("path", [[1, np.inf, np.inf]] * 2, mu=1, nu=1)
        pm.Normal("y", path[:, -1], 1, observed=readings)
    levels = np.random.default_rng(0).normal((1 + readings) / 2, 0.5**0.5, (2, 1000, 2))
    idata = as_idata(path=levels[..., None].repeat(3, axis=-1))
    found = dg.marginal_likelihood(idata, model, random_seed=1)
    assert found.log_evidence == pytest.approx(
        stats.norm(1, 2**0.5).logpdf(readings).sum(), abs=0.03
    )
