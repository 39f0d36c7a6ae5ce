"""`Life.of`, against SciPy and quadrature."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr

from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import pymc_degradation as dg

from tests.distributions.families import FAMILIES
from tests.distributions.test_own_model import MOVED, survival
from tests.helpers import QUIET, as_idata, fit_with, gamma_levels, paths_of

K = np.array([0.6, 0.9, 1.3])
IDATA = as_idata(k=K[None])
LAWS = MOVED | {
    "Weibull": (lambda k: pm.Weibull.dist(2, 3 * k), lambda k: stats.weibull_min(2, scale=3 * k)),
    "Normal": (lambda k: pm.Normal.dist(3 * k, 2), lambda k: stats.norm(3 * k, 2)),
    "Gumbel": (lambda k: pm.Gumbel.dist(3 * k, 1), lambda k: stats.gumbel_r(3 * k)),
    "Pareto": (lambda k: pm.Pareto.dist(2 + k, 1), lambda k: stats.pareto(2 + k)),
    "InverseGamma": (
        lambda k: pm.InverseGamma.dist(3, 9 * k),
        lambda k: stats.invgamma(3, scale=9 * k),
    ),
    "our truncated": (
        lambda k: pm.Truncated.dist(dg.Weibull.dist(1.7, 3), k, 8),
        MOVED["truncated"][1],
    ),
}
del LAWS["exponential"]


def variable(name="k", **kwargs):
    with pm.Model():
        return pm.Flat(name, **kwargs)


def root(function, target):
    return optimize.brentq(lambda t: function(t) - target, 0, 1e4, xtol=1e-12)


@pytest.mark.parametrize("age", [None, 2.0])
@pytest.mark.parametrize("name", LAWS)
def test_any_law_with_a_cdf(name, age):
    dist, law = LAWS[name]
    life, laws, start = dg.Life.of(dist(variable()), IDATA, age=age), list(map(law, K)), age or 0

    def alive(t, law):
        return survival(law)(start + t) / (1 if age is None else survival(law)(age))

    t = np.array([0.5, 1.5])
    assert_allclose(life.reliability(t)[0], [alive(t, law) for law in laws], rtol=1e-9)
    hazards = [law.pdf(start + t) / survival(law)(start + t) for law in laws]
    assert_allclose(life.hazard(t)[0], hazards, rtol=1e-8)
    medians = [root(lambda t, law=law: alive(t, law), 0.1) for law in laws]
    assert_allclose(life.quantile(0.9)[0], medians, rtol=1e-7)
    means = [
        sum(integrate.quad(alive, *ends, (law,))[0] for ends in [(0, 9), (9, np.inf)])
        for law in laws
    ]
    assert_allclose(life.mean()[0], means, rtol=1e-4)
    wait = life.next_inspection(0.8)
    assert wait.dims == ()
    assert np.mean([alive(float(wait), law) for law in laws]) == pytest.approx(0.2, rel=1e-6)


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
def test_every_family(family):
    name, value = list(family.params.items())[-1]
    dist = family.dist(**family.params | {name: value * variable()})
    age, later = family.quantile([0.4, 0.7])
    life = dg.Life.of(dist, as_idata(k=np.ones((1, 2))), age=age)
    assert life.failure_probability(later - age) == pytest.approx(0.5)
    assert life.next_inspection(0.5) == pytest.approx(later - age)


@pytest.mark.parametrize(
    ("dist", "law"),
    [
        (pm.Moyal.dist(50, 3), stats.moyal(50, 3)),
        (pm.ExGaussian.dist(50, 3, nu=6), stats.exponnorm(2, 50, 3)),
        (pm.StudentT.dist(5, mu=500, sigma=3), stats.t(5, 500, 3)),
        (pm.Triangular.dist(1, 5, 2), stats.triang(0.25, 1, 4)),
        (pm.Beta.dist(2, 3), stats.beta(2, 3)),
        (pm.Laplace.dist(90, 2), stats.laplace(90, 2)),
        (pm.Wald.dist(1e4, 1e7), stats.invgauss(1e-3, scale=1e7)),
        (pm.TruncatedNormal.dist(1, 2, lower=0), stats.truncnorm(-0.5, np.inf, 1, 2)),
    ],
)
def test_the_search_passes_over_the_overflows_of_pymc(dist, law):
    table = dg.Life.of(dist, IDATA).summary().loc["new"]
    expected = [law.mean(), *law.ppf([0.05, 0.5, 0.95]), 0]
    assert_allclose(table[["mean", "5%", "50%", "95%", "p_never"]], expected, rtol=1e-4)


def test_a_mean_that_does_not_exist():
    for dist in (pm.HalfCauchy.dist(variable()), dg.LogLogistic.dist(0.5 * variable(), 1)):
        for age in (None, 3):
            assert (dg.Life.of(dist, IDATA, age=age).mean() == np.inf).all()
    never = dg.BTGPPassageTime.dist(1, 1, 1, 1, bound=variable())
    assert dg.Life.of(never, IDATA, age=1).summary()["p_never"].item() == pytest.approx(2 / 3)


@pytest.mark.parametrize("family", [dg.Weibull, pm.Wald])
def test_units_follow_data_and_labels(family):
    pumps = ["a", "b", "c"]
    with pm.Model(coords={"pump": pumps, "site": ["x", "y"]}) as model:
        rate = pm.Deterministic("rate", 2 * pm.Flat("k", dims="site"))
        load = pm.Data("load", [1.0, 1, 1], dims="pump")
        dist = family.dist(2, rate[np.array([0, 1, 1])] * load)
        pm.set_data({"load": [1, 2, 3]})
    k = np.array([[1.0, 2], [1.5, 0.7]])
    posterior = xr.Dataset({"k": (("chain", "draw", "site"), k[None])}, {"site": ["x", "y"]})
    idata = xr.DataTree.from_dict({"posterior": posterior.sel(site=["y", "x"])})
    age = pd.Series({"c": 3.0, "a": 1, "b": 2})
    life = dg.Life.of(dist, idata, age=age, dims="pump", model=model)

    second = 2 * k[:, [0, 1, 1]] * [1, 2, 3]
    law = stats.weibull_min(2, scale=second)
    if family is pm.Wald:
        law = stats.invgauss(2 / second, scale=second)
    risks = 1 - law.sf(np.array([2, 3, 4])) / law.sf([1, 2, 3])
    assert_allclose(life.failure_probability(1).sel(pump=pumps), risks.mean(axis=0))
    assert_allclose(life.failure_probability([2, 3, 4], age=True), risks.mean(axis=0))
    assert life.failure_count(1)[3] == pytest.approx(risks.prod(axis=1).mean())
    assert life.sample(1).dims == ("chain", "draw", "pump")
    assert list(life.summary().index) == pumps
    assert life.plot().get_xlabel() == "further time"
    assert len(life.plot_intervals().get_yticklabels()) == 3
    with pytest.raises(ValueError, match="a new unit"):
        life.replacement_age(1, 5)


@pytest.mark.parametrize("age", [None, 4.0])
@pytest.mark.parametrize("shape", [(), (5,)])
def test_a_gamma_frailty_gives_a_lomax_life(shape, age):
    rate = pm.Gamma.dist(3, variable(), shape=shape)
    life = dg.Life.of(pm.Exponential.dist(rate), IDATA, age=age)
    law = stats.lomax(3, scale=K + (age or 0))
    for t in (0.2, 2):
        expected = np.broadcast_to(law.sf(t), (*shape, 3))
        assert_allclose(life.reliability(t)[0].T, expected, atol=1.5e-3)
    if not shape:
        assert_allclose(life.mean()[0], law.mean(), rtol=5e-3)
        hazard = np.mean(3 / law.kwds["scale"])
        assert life.next_inspection(1e-6) == pytest.approx(1e-6 / hazard, rel=2e-3)


def two_levels(k):
    return pm.Normal.dist(pm.Normal.dist(k, 0.3), 0.4)


def correlated(k):
    return pm.MvNormal.dist(pt.stack([k, 0]), [[0.16, -0.055], [-0.055, 0.2]]).sum()


def apart(k):
    effects = pm.Normal.dist(0, [0.3, 0.4])
    return k + effects[0] - effects[1]


def without_a_quantile_of_ours(k):
    return pm.Mixture.dist([0.5, 0.5], pm.Normal.dist(pt.stack([k, k]), 0.5))


@pytest.mark.parametrize("effect", [two_levels, correlated, apart, without_a_quantile_of_ours])
@pytest.mark.parametrize("sigma", [pytest.param(0.6, marks=pytest.mark.slow), 0.05])
def test_normal_effects_widen_a_lognormal_life(effect, sigma):
    life = dg.Life.of(dg.LogNormal.dist(effect(variable()), sigma), IDATA)
    law = stats.lognorm(np.hypot(0.5, sigma), scale=np.exp(K))
    assert_allclose(life.reliability([1, 4])[0].T, law.sf([[1], [4]]), atol=0.01)


def test_a_discrete_effect():
    dist = dg.Weibull.dist(2, pt.switch(pm.Bernoulli.dist(0.3), 1.0, 5.0) * variable())
    life = dg.Life.of(dist, as_idata(k=np.ones((1, 200))))
    expected = 1 - 0.3 * np.exp(-4) - 0.7 * np.exp(-0.16)
    assert life.failure_probability(2) == pytest.approx(expected, abs=2e-3)


def test_an_observed_variable_is_its_data():
    with pm.Model() as model:
        pm.Deterministic("scale", pm.Flat("k") * pm.Normal("x", 0, 1, observed=4.0))
    for changes, expected in [({}, 4 * K), ({"x": 7.0}, 7 * K), ({"k": 2.0}, 8)]:
        changed = pm.observe(model, changes)
        life = dg.Life.of(dg.Weibull.dist(1, changed["scale"]), IDATA, model=changed)
        assert_allclose(life.mean()[0], expected)
    with pytest.raises(ValueError, match="pass its model"):
        dg.Life.of(dg.Weibull.dist(1, model["scale"]), IDATA)


def test_an_imputed_covariate():
    with pm.Model():
        with pytest.warns(pm.exceptions.ImputationWarning):
            dist = dg.Weibull.dist(1, pm.LogNormal("x", observed=np.array([4, np.nan])))
        life = dg.Life.of(dist, as_idata(x_unobserved=K[None, :, None]))
    assert_allclose(life.mean()[0].T, [[4] * 3, K])


def test_ages_that_name_their_dimension_are_followed():
    with pm.Model(coords={"pump": list("abc")}):
        dist = dg.Weibull.dist(2, pm.Data("scale", [1.0, 2, 4], dims="pump"))
        age = xr.DataArray([3.0, 1, 2], {"pump": list("cab")})
        risk = dg.Life.of(dist, IDATA, age=age).failure_probability(1)
        with pytest.raises(ValueError, match="Pass dims='pump'"):
            dg.Life.of(dist, IDATA, age={"c": 3, "a": 1, "b": 2})
        idata = IDATA.copy()
        idata["constant_data"] = xr.Dataset({"scale": ("pump", [4.0, 2, 1])}, {"pump": list("cba")})
    assert_allclose(risk.sel(pump=list("abc")), -np.expm1([-3, -5 / 4, -7 / 16]))
    with pytest.raises(ValueError, match="out of date"):
        dg.Life.of(dist, idata, dims="pump")


def test_units_that_never_fail():
    cured = pm.Mixture.dist(
        [0.3, 0.7], [pm.Weibull.dist(3, variable()), pm.DiracDelta.dist(np.inf)]
    )
    table = dg.Life.of(cured, IDATA).summary().loc["new"]
    assert_allclose(table[["p_never", "mean", "50%"]], [0.7, np.inf, np.inf])


def test_a_mean_that_an_effect_makes_infinite():
    life = dg.Life.of(pm.Exponential.dist(pm.Gamma.dist(1, variable())), IDATA)
    with pytest.warns(dg.UnreliableEstimateWarning, match="may not exist"):
        life.mean()


def test_refusals():
    k = variable()
    good = dg.Weibull.dist(2, k)

    def hidden(scale):
        return pm.CustomDist.dist(dist=lambda size: 1 + pm.Weibull.dist(2, scale(), size=size))

    def log_cdf(t, k):
        return pt.log1mexp(-((t - k) ** 2.5))

    unguarded = pm.CustomDist.dist(k, logp=log_cdf, logcdf=log_cdf)
    with pytest.raises(ValueError, match=r"NaN at 0\.1"):
        dg.Life.of(unguarded, IDATA).reliability(0.1)
    for dist, options, message in [
        (hidden(pm.LogNormal.dist), {}, "second random variable"),
        (hidden(lambda: k), {}, "second random variable"),
        (pm.Gumbel.dist(np.array([1, np.nan]), k), {}, "is NaN"),
        (k + 1, {}, "continuous scalar"),
        (dg.GammaPath.dist([1, 2], k, 1), {}, "continuous scalar"),
        (dg.Weibull.dist(2, variable("other")), {}, "'other', of which idata has no draws"),
        (dg.Weibull.dist(2, variable(shape=2)), {}, "draws of 'k' have the shape"),
        (dg.Weibull.dist(2, k, shape=(2, 2)), {}, "at most one axis"),
        (dg.Weibull.dist(2, k, shape=3), {"age": [1, 2]}, "dist has 3, age has 2"),
        (dg.Weibull.dist(2, k - 1), {}, "beta > 0"),
        (pm.Gumbel.dist(2, k - 1), {}, "beta > 0"),
        (dg.Weibull.dist(2, pm.Normal.dist(k, 0.3)), {}, "beta > 0"),
        (dg.Weibull.dist(2, pm.Dirichlet.dist([1, 1])[0]), {}, "not Dirichlet"),
        (pm.VonMises.dist(k, 1), {}, "cdf is needed"),
        (pm.Uniform.dist(0, k), {"age": 2}, "chance of reaching the age 2"),
        (good, {"age": -1}, "age must lie"),
        (good, {"age": np.timedelta64(1, "D")}, "age is a duration"),
        (good, {"age": k}, "age must be data"),
        (good, {"dims": 3}, "dims must be"),
        (good, {"model": 3}, "model must be"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            dg.Life.of(dist, IDATA, **options)
    with pytest.raises(TypeError, match="idata must be"):
        dg.Life.of(good, {"k": K})
    with pytest.warns(dg.UnreliableEstimateWarning, match="66.7% of the draws"):
        dg.Life.of(pm.Uniform.dist(0, k), IDATA, age=1)


def assert_same_advice(ours, fitted, rtol):
    assert_allclose(ours.summary(), fitted.summary(), rtol=rtol)
    own, other = (life.replacement_age(1, 10) for life in (ours, fitted))
    assert_allclose([own.age, own.cost_rate], [other.age, other.cost_rate], rtol=rtol)


def test_the_same_draws_give_the_life_of_a_fit():
    rng, times = np.random.default_rng(3), np.arange(1.0, 5)
    draws = {
        "mu_loc": rng.lognormal(0, 0.1, 100),
        "mu_scale": rng.uniform(0.2, 0.4, 100),
        "nu": rng.uniform(0.3, 0.5, 100),
    }
    paths = paths_of(gamma_levels(rng, times, 1, 0.4, 3), times)
    fit = fit_with(dg.GammaProcess(varying="mu"), paths, mu=np.ones((100, 3)), **draws)
    loc, scale, nu = map(variable, draws)
    dist = dg.GammaPassageTime.dist(10, pm.LogNormal.dist(pt.log(loc), scale), nu)
    assert_same_advice(dg.Life.of(dist, fit.idata), fit.lifetime(10), 3e-3)


@pytest.mark.slow
def test_one_model_written_both_ways():
    lives = 100 * np.random.default_rng(5).weibull(2.5, 60)
    lower, upper = np.minimum(lives, 110), np.where(lives < 110, lives, np.inf)
    data = dg.read_lifetimes(pd.DataFrame({"time": lower, "upper": upper}), upper="upper")
    priors = {"alpha": pm.LogNormal.dist(0.5, 1), "beta": pm.LogNormal.dist(5, 1)}
    fit = dg.AcceleratedLife("weibull", priors=priors).fit(data, draws=4000, **QUIET)
    with pm.Model():
        dist = pm.Weibull.dist(pm.LogNormal("alpha", 0.5, 1), pm.LogNormal("beta", 5, 1))
        dg.observe_lifetimes("life", dist, lower, upper)
        idata = pm.sample(draws=4000, chains=4, **QUIET)
    assert_same_advice(dg.Life.of(dist, idata), fit.lifetime(), 0.01)


def test_a_changed_model_lends_its_variables_to_the_originals_dist():
    with pm.Model() as model:
        load, age = pm.Data("load", 1.0), pm.Data("age", 0.0)
        life = dg.Weibull.dist(2, pm.Deterministic("scale", pm.LogNormal("k") / load))
    for change, scales in [({"k": 10.0}, 10), ({"load": 0.5}, 2 * K), ({"scale": 3.0}, 3)]:
        found = dg.Life.of(life, IDATA, model=pm.do(model, change)).reliability(1)
        assert_allclose(found[0], np.exp(-1.0 / np.square(scales)))
    with model:
        pm.Normal("y", model["k"], observed=1)
    with pytest.raises(ValueError, match="'scale', which the given model does not have"):
        dg.Life.of(life, IDATA, model=pm.do(model, {"scale": 3.0}, prune_vars=True))
    later = dg.Life.of(life, IDATA, age=age, model=pm.do(model, {"age": 1.0})).reliability(1)
    assert_allclose(later[0], np.exp(-3 / K**2))


def test_old_effects_are_not_paired_with_new_units_outside_the_model():
    with pm.Model(coords={"unit": [*"abc"]}) as model:
        load = pm.Data("load", [1.0, 2, 3], dims="unit")
        life = dg.Weibull.dist(2, pm.LogNormal("effect", dims="unit") / load)
    idata = as_idata(effect=np.ones((1, 4, 3)))
    assert dg.Life.of(life, idata).reliability(1).shape == (1, 4, 3)
    model.set_data("load", [5.0], coords={"unit": ["new"]})
    with pytest.raises(ValueError, match="The effect of a new unit"):
        dg.Life.of(life, idata)


def gompertz(rate):
    def log_cdf(t, rate):
        return pt.log1mexp(-0.024 / rate * pt.expm1(rate * t))

    def logp(t, rate):
        return np.log(0.024) + rate * t - 0.024 / rate * pt.expm1(rate * t)

    return pm.CustomDist.dist(rate, logp=logp, logcdf=log_cdf)


@pytest.mark.parametrize(
    ("dist", "never"),
    [
        (lambda k: gompertz(-0.03 + 0 * k), np.exp(-0.8)),
        (lambda k: dg.BTGPPassageTime.dist(4, 1, 1, 1, bound=4 * k), 2 / 3),
        (lambda k: dg.limited(dg.Weibull.dist(2, k), 0.3), 0.7),
        (lambda k: dg.Weibull.dist(2, k), 0),
    ],
)
def test_a_life_that_never_ends_has_not_ended_at_infinity(dist, never):
    life = dg.Life.of(dist(variable()), IDATA)
    assert_allclose(life.failure_probability(np.inf), 1 - never)
    assert_allclose(life.reliability([1, np.inf]).mean(["chain", "draw"])[1], never)
    assert_allclose(life.failure_count(np.inf).get(0, 0), never, atol=1e-12)
