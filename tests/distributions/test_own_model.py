"""`observe_lifetimes` in a user's model: data that change, other people's laws, PyMC's tools."""

import datetime

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from pymc_degradation._base.numpy_mode import numpy_function
from tests.distributions.test_censoring import ROWS, pointwise, scipy_rows
from tests.helpers import QUIET, as_idata, evaluate

INF = np.inf
PYTHON = {"mode": "FAST_COMPILE"}
GOOD = {"lower": [2.0, 3], "upper": [2.0, INF], "entry": [0.0, 1], "count": [1.0, 2]}


@pytest.fixture(
    scope="module",
    params=[numpy_function, pytest.param(pytensor.function, marks=pytest.mark.slow)],
    ids=["plain", "compiled"],
)
def changeable(request):
    with pm.Model() as model:
        data = {name: pm.Data(name, values) for name, values in GOOD.items()}
        dg.observe_lifetimes("life", dg.Weibull.dist(2, 3), **data)
    return model, request.param([], model.logp(sum=False)[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"entry": [5, 0]}, "is after the failure"),
        ({"entry": [0, 4]}, "after the unit was last seen"),
        ({"lower": [2.5, 3]}, "is below the lower end"),
        ({"lower": [-1, 3]}, "is negative"),
        ({"entry": [-1, 0]}, "entry time ... is negative"),
        ({"lower": [0, 3], "upper": [0, INF]}, "a failure at time 0"),
        ({"count": [1.5, 1]}, "not a whole number"),
        ({"count": [-1, 1]}, "not a whole number"),
    ],
)
def test_set_data_cannot_pass_the_row_conditions(changeable, change, message):
    model, logp = changeable
    pm.set_data(GOOD | change, model=model)
    with pytest.raises(dg.DataError, match=message):
        logp()


def test_under_jax_an_impossible_row_has_no_density():
    with pm.Model() as model:
        entry = pm.Data("entry", [0.0, 0])
        dg.observe_lifetimes("life", dg.Weibull.dist(2, 3), [2, 3], [2, 3], entry)
        pm.set_data({"entry": [0, 4]})
    with pytest.warns(UserWarning, match="Skipping"):
        logp = model.logp(sum=False)[0].eval(mode="JAX")
    assert_allclose(logp, [stats.weibull_min(2, scale=3).logpdf(2), -INF])


def test_counts_follow_set_data(changeable):
    model, logp = changeable
    pm.set_data(GOOD | {"count": [3, 1]}, model=model)
    law = stats.weibull_min(2, scale=3)
    assert_allclose(logp(), [*[law.logpdf(2)] * 3, law.logsf(3) - law.logsf(1)])
    prior = pm.sample_prior_predictive(2, model, compile_kwargs=PYTHON)
    assert prior.prior_predictive["life"].shape == (1, 2, 4)
    assert_allclose(prior.observed_data["life"], [2, 2, 2, 3])


@pytest.mark.parametrize("family", [dg.Weibull, pm.Wald])
def test_a_covariate_of_another_length_is_refused(family):
    with pm.Model() as model:
        load = pm.Data("load", [1.0, 2, 3])
        dg.observe_lifetimes("life", family.dist(2, pm.HalfNormal("b") * load), [1] * 3, [1] * 3)
        idata = as_idata(b=np.ones((1, 4)))
        options = {"compile_kwargs": PYTHON, **QUIET}
        predicted = pm.sample_posterior_predictive(idata, **options).posterior_predictive
        assert predicted["life"].shape == (1, 4, 3)
        pm.set_data({"load": np.arange(1.0, 6)})
        with pytest.raises(ValueError, match=r"differ in length|shape"):
            pm.sample_posterior_predictive(idata, **options)
        with pytest.raises(ValueError, match=r"differ in length|shape"):
            model.compile_logp(**PYTHON)({"b_log__": 0.0})


@pytest.mark.parametrize("container", [pm.Data, lambda name, x: x, lambda name, x: np.float32(x)])
@pytest.mark.parametrize("float_x", ["float32", "float64"])
def test_single_precision(container, float_x):
    with pytensor.config.change_flags(floatX=float_x), pm.Model() as model:
        lower = container("lower", [1.3, 2.3])
        dg.observe_lifetimes("life", dg.Weibull.dist(2, 1.65), lower, [1.3, INF])
        logp = evaluate(model.logp())
    law = stats.weibull_min(2, scale=1.65)
    assert logp == pytest.approx(law.logpdf(1.3) + law.logsf(2.3), rel=1e-6)


@pytest.mark.parametrize("container", [pm.Data, lambda name, x: x])
def test_other_values_are_refused(container):
    with pm.Model() as model:
        dg.observe_lifetimes("life", dg.Weibull.dist(2, 3), container("t", [1.0, 2]), [1, INF])
    assert np.isfinite(evaluate(model.copy().logp()))
    with pytest.raises(ValueError, match="only at its own data"):
        evaluate(pm.observe(model, {"life": [1.5, 2]}).logp())


DAYS = pd.to_timedelta([1, 2], "D")


@pytest.mark.parametrize(
    "times",
    [
        DAYS.to_numpy(),
        pd.Series(DAYS),
        [datetime.timedelta(1), datetime.timedelta(2)],
        pd.Series(pd.Timestamp("2026-01-01", tz="UTC") + DAYS),
        np.ma.array([1.0, 2], mask=[0, 1]),
    ],
    ids=["array", "series", "list", "dates", "masked"],
)
def test_durations_and_masks_are_refused(times):
    calls = [
        lambda: pointwise(dg.Weibull.dist(2, 1), times, INF),
        lambda: pointwise(dg.Weibull.dist(2, 1), [1, 2], times),
        lambda: pointwise(dg.Weibull.dist(2, 1), [3, 3], INF, times),
        lambda: dg.NoisyGammaPath.draw_true_path([1, 2], times, 1, 1, 1),
    ]
    for call in calls:
        with pytest.raises(TypeError, match=r"Dates and durations|mask"):
            call()


@pytest.mark.parametrize("kind", [pd.Series, xr.DataArray])
def test_columns_are_matched_by_their_labels(kind):
    rows = pd.DataFrame(ROWS | {"count": [1, 2, 1, 1, 1]}, index=list("abcde"))
    turned = {name: kind(x if name == "lower" else x[::-1]) for name, x in rows.items()}
    law = stats.weibull_min(2, scale=3)
    expected = scipy_rows(law.pdf, law.sf).repeat(rows["count"])
    assert_allclose(evaluate(pointwise(dg.Weibull.dist(2, 3), **turned)), expected)
    with pytest.raises(TypeError, match="upper must be times, and not flags"):
        pointwise(dg.Weibull.dist(2, 3), [0.5, 1], [True, True])


def custom(expression, *params):
    def dist(*args):
        *own, size = args
        return expression(pm.Weibull.dist(1.7, 3, size=size), *own)

    return pm.CustomDist.dist(*params, dist=dist)


def weibull(loc=0.0, scale=1.0):
    return stats.weibull_min(1.7, loc, 3 * scale)


def mixed(k):
    return stats.Mixture(
        [3 * stats.make_distribution(stats.weibull_min)(c=1.7) + k, stats.Uniform(a=0, b=9)],
        weights=[0.3, 0.7],
    )


# PyTensor 3.3 takes the log of a small whole number in single precision, hence np.float64.
MOVED = {
    "shifted": (lambda k: custom(lambda x, k: k + x, k), lambda k: weibull(loc=k)),
    "scaled": (lambda k: custom(lambda x, k: x * k, k), lambda k: weibull(scale=k)),
    "both": (lambda k: custom(lambda x, k: x / k - k, k), lambda k: weibull(-k, 1 / k)),
    "mirrored": (
        lambda k: custom(lambda x, k: 9 - k * 4 * x, k),
        lambda k: stats.weibull_max(1.7, 9, 12 * k),
    ),
    "inverted": (
        lambda k: custom(lambda x, k: 9 * k / x, k),
        lambda k: stats.invweibull(1.7, scale=3 * k),
    ),
    "exponential": (
        lambda k: pm.CustomDist.dist(k, dist=lambda k, n: pt.exp(pm.Logistic.dist(k, 1, size=n))),
        lambda k: stats.fisk(1, scale=np.exp(k)),
    ),
    "mixed": (
        lambda k: pm.Mixture.dist(
            [0.3, 0.7], [custom(lambda x, k: k + x, k), pm.Uniform.dist(0, np.float64(9))]
        ),
        mixed,
    ),
    "truncated": (
        lambda k: pm.Truncated.dist(pm.Weibull.dist(1.7, np.float64(3)), k, 8),
        lambda k: stats.truncweibull_min(1.7, k / 3, 8 / 3, scale=3),
    ),
    "Wald": (lambda k: pm.Wald.dist(3, 4 * k), lambda k: stats.invgauss(0.75 / k, scale=4 * k)),
    "Weibull mixture": (
        lambda k: pm.Mixture.dist([0.5, 0.5], pm.Weibull.dist(1.7, pt.stack([3 * k, 3 * k]))),
        lambda k: weibull(scale=k),
    ),
}


def survival(law):
    return law.sf if hasattr(law, "sf") else law.ccdf


def cases(quick, *others):
    """Give each law of MOVED a case. Those that are not `quick` are slow to build."""
    return [
        pytest.param(name, *others, marks=() if name in quick else pytest.mark.slow)
        for name in MOVED
    ]


@pytest.mark.parametrize("name", cases({"shifted", "scaled", "exponential", "Weibull mixture"}))
def test_whatever_pm_censored_takes(name):
    dist, law = MOVED[name]
    with pm.Model() as model:
        dg.observe_lifetimes("life", dist(pm.Flat("k")), **ROWS)
    [k], logp = model.value_vars, model.logp(sum=False)[1]
    value, slope = numpy_function([k], [logp, pt.grad(logp.sum(), k)])(0.7)

    def exact(k):
        return scipy_rows(law(k).pdf, survival(law(k)))

    assert_allclose(value, exact(0.7))
    assert slope == pytest.approx((exact(0.7 + 1e-6) - exact(0.7 - 1e-6)).sum() / 2e-6, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "entry"), [*cases({"Wald", "Weibull mixture"}, [0.5, 2]), ("scaled", [0, 0])]
)
def test_draws_given_entry_follow_a_random_parameter(name, entry):
    dist, law = MOVED[name]
    with pm.Model() as model:
        k = pm.Uniform("k", 0.4, 1.5)
        dg.observe_lifetimes("life", dist(k), [3, 4], [3, INF], entry, count=[40, 40])
    with pytensor.config.change_flags(cxx=""):  # or the inside of a loop is compiled as C
        prior = pm.sample_prior_predictive(3, model, random_seed=1, compile_kwargs=PYTHON)
    shares = []
    for k, lives in zip(prior.prior["k"][0], prior.prior_predictive["life"][0], strict=True):
        alive = survival(law(float(k)))
        shares.append(alive(lives.to_numpy()) / alive(np.repeat(entry, 40)))
    assert stats.kstest(np.ravel(shares), "uniform").pvalue > 1e-3


def test_a_three_parameter_weibull():
    dist = pm.CustomDist.dist(450.0, dist=lambda s, size: s + pm.Weibull.dist(1.7, 300, size=size))
    assert evaluate(pointwise(dist, [520, 900], [520, INF]).sum()) == pytest.approx(-8.268405)
    rows = {"lower": [9e4, 400, 400, 0, 0], "upper": [INF, INF, 400, 400, 500]}
    expected = [-((89_550 / 300) ** 1.7), 0, -INF, -INF, np.log(-np.expm1(-((1 / 6) ** 1.7)))]
    assert_allclose(evaluate(pointwise(dist, **rows)), expected)


def test_a_density_is_never_nan():
    for dist in (
        pm.Uniform.dist(0, 1),
        pm.Beta.dist(2, 2),
        pm.Pareto.dist(2, 9),
        MOVED["Wald"][0](1),
    ):
        assert not np.isnan(evaluate(pointwise(dist, **ROWS))).any()


def test_the_hessian_of_a_censored_normal():
    point = pt.dvector(shape=(2,))
    total = pointwise(pm.Normal.dist(point[0], point[1]), **ROWS).sum()
    rows = [pt.grad(slope, point) for slope in pt.grad(total, point)]

    def exact(p):
        law = stats.norm(*p)
        return scipy_rows(law.pdf, law.sf).sum()

    at, steps = np.array([2.5, 1.2]), 1e-4 * np.eye(2)
    expected = [
        [sum(i * j * exact(at + i * a + j * b) for i in (1, -1) for j in (1, -1)) for a in steps]
        for b in steps
    ]
    assert_allclose(numpy_function([point], rows)(at), np.array(expected) / 4e-8, rtol=1e-5)


def test_what_cannot_be_done_says_why():
    mu = pt.dscalar()
    noisy = pm.logp(dg.NoisyGammaPath.dist([1, 2], mu, 0.5, 0.3), [1, 2])
    with pytest.raises(pytensor.gradient.NullTypeGradError, match="first derivatives only"):
        pt.grad(pt.grad(noisy, mu), mu)
    with pytest.raises(NotImplementedError, match="has no C code"):
        dg.special.log_gammaincc(mu, 3).eval({mu: 2.0}, mode="C")


def test_a_model_prints_the_law_and_its_data():
    with pm.Model() as model:
        scale = pm.HalfNormal("scale")
        dg.observe_lifetimes("life", dg.Weibull.dist(2, scale), [1, 2], [1, INF], [0, 1])
    expected = "life ~ Lifetimes(Weibull(2, scale), <constant>, <constant>, <constant>)"
    assert model.str_repr().splitlines()[-1].strip() == expected


def test_arviz_draws_the_censored_curve():
    lower, upper = [1, 2, 3, 4], np.array([1, INF, 3, INF])
    with pm.Model():
        dg.observe_lifetimes("life", dg.Weibull.dist(2, pm.HalfNormal("b")), lower, upper)
        idata = as_idata(b=np.full((1, 40), 3.0))
        idata = pm.sample_posterior_predictive(idata, compile_kwargs=PYTHON, **QUIET)
    idata["constant_data"] = xr.Dataset({"life": ("unit", np.isfinite(upper))})
    figure = az.plot_ppc_censored(idata, num_samples=5, backend="matplotlib")
    heights = figure.viz["observed_km"]["life"].item().get_ydata()
    assert set(heights[np.isfinite(heights)]) == {0.75, 0.375}


def test_the_evidence_with_counts_as_data():
    rate = np.random.default_rng(0).gamma(7, 1 / 8, (2, 500))
    with pm.Model():
        dist = pm.Gamma.dist(1, pm.Gamma("rate", 4, 1))
        dg.observe_lifetimes("life", dist, [1, 2], [1, INF], count=pm.Data("count", [3, 2]))
        evidence = dg.marginal_likelihood(as_idata(rate=rate), random_seed=1)
    assert evidence.log_evidence == pytest.approx(np.log(720 / 6 / 8**7), abs=0.02)
