"""Rows kept as rows, limited populations and competing modes, against SciPy."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose
from scipy import integrate, stats

import pymc_degradation as dg

from pymc_degradation._base.numpy_mode import numpy_function
from tests.helpers import as_idata, evaluate

INF = np.inf
SURGE, WEAR = stats.weibull_min(0.4, scale=450), stats.lognorm(0.15, scale=340)
LOWER = np.array([10, 300, 300, 250, 0, 100, 0, 320, 50])
UPPER = np.array([10, 300, INF, 250, 400, 600, 30, 320 + 1e-9, 60])
ENTRY = np.array([0, 100, 50, 0, 0, 0, 0, 0, 55])
MODES = ["surge", "wear", None, None, "surge", "wear", np.nan, "wear", "surge"]


def modes(scale=450.0):
    return {"wear": pm.LogNormal.dist(np.log(340), 0.15), "surge": dg.Weibull.dist(0.4, scale)}


def terms(*arguments, **options):
    with pm.Model() as model:
        dg.observe_lifetimes("life", *arguments, **options)
    return evaluate(model.logp(sum=False)[0])


def competing(surge):
    rates = {
        "surge": lambda t: surge.pdf(t) * WEAR.sf(t),
        "wear": lambda t: WEAR.pdf(t) * surge.sf(t),
    }
    expected = []
    for low, high, entry, mode in zip(LOWER, UPPER, ENTRY, MODES, strict=True):
        own = [rates[mode]] if mode in rates else rates.values()
        if high == INF:
            chance = surge.sf(low) * WEAR.sf(low)
        elif low == high:
            chance = sum(rate(low) for rate in own)
        else:
            chance = sum(integrate.quad(f, max(low, entry), high, epsabs=0)[0] for f in own)
        expected.append(np.log(chance / surge.sf(entry) / WEAR.sf(entry)))
    return np.array(expected)


def test_a_row_holds_the_sum_of_its_units():
    life, law = dg.Weibull.dist(2, 400), stats.weibull_min(2, scale=400)
    rows = [100, 200, 0, 9e9], [100, INF, 50, 9e9], None
    expected = [3 * law.logpdf(100), 1e12 * law.logsf(200), 2 * law.logcdf(50), 0]
    for count in ([3, 1e12, 2, 0], pt.as_tensor([3, 1e12, 2, 0]) + 0):
        assert_allclose(terms(life, *rows, count, pointwise="row"), expected)
    with pytest.raises(dg.DataError, match="pointwise='row'"):
        terms(life, *rows, [3, 1e12, 2, 0])


@pytest.mark.parametrize("changing", [False, True])
def test_each_kind_of_row_under_competing_modes(changing):
    with pm.Model() as model:
        scale = pm.Flat("scale")
        lower = pm.Data("lower", LOWER) if changing else LOWER
        dg.observe_lifetimes("life", modes(scale), lower, UPPER, ENTRY, mode=MODES)
    [x], logp = model.value_vars, model.logp(sum=False)[1]
    values, slope = numpy_function([x], [logp, pt.grad(logp.sum(), x)])(450.0)
    assert_allclose(values, competing(SURGE), atol=2e-5)
    behind, ahead = (competing(stats.weibull_min(0.4, scale=x)).sum() for x in (449.5, 450.5))
    assert_allclose(slope, ahead - behind, rtol=1e-3)


def test_a_first_failure_in_both_far_tails():
    life, times = dg.first_failure(*modes().values()), np.array([1e-200, 300, 1e5])
    alive = SURGE.logsf(times) + WEAR.logsf(times)
    assert_allclose(evaluate(pm.logccdf(life, times)), alive)
    assert_allclose(evaluate(pm.logcdf(life, times[:2])), np.log(-np.expm1(alive[:2])))


@pytest.mark.parametrize("share", [1e-9, 0.3, 1 - 1e-9, 1])
def test_a_limited_population(share):
    law = stats.weibull_min(2, scale=100)
    lower, upper = np.array([50, 1e-8, 900, 0, 80]), np.array([50, INF, INF, 20, 120])
    expected = [
        np.log(share) + law.logpdf(50),
        -share * 1e-20,
        np.log(1 - share + share * law.sf(900)) if share > 0.1 else np.log1p(-share),
        np.log(share * law.cdf(20)),
        np.log(share * (law.sf(80) - law.sf(120))),
    ]
    assert_allclose(terms(dg.limited(pm.Weibull.dist(2, 100), share), lower, upper), expected, 1e-6)


def test_their_lives_in_an_own_model():
    with pm.Model():
        share = pm.Uniform("share")
        early = dg.limited(dg.Weibull.dist(0.4, 450), share)
        both = dg.first_failure(early, modes()["wear"])
    idata = as_idata(share=[[0.2, 0.4]])

    def alive(t):
        return 1 - np.array([0.2, 0.4]) * SURGE.cdf(t)

    life = dg.Life.of(early, idata, age=100)
    table = life.summary([0.1, 0.5])
    assert_allclose(table["p_never"], np.mean([0.8, 0.6] / alive(100)))
    assert np.isinf(table[["mean", "50%"]]).all(axis=None)
    assert np.mean(alive(100 + table["10%"].item()) / alive(100)) == pytest.approx(0.9)

    life = dg.Life.of(both, idata)
    wait = life.next_inspection(0.4).item()
    assert alive(wait).mean() * WEAR.sf(wait) == pytest.approx(0.6)
    assert_allclose(life.mean()[0], integrate.quad_vec(lambda t: alive(t) * WEAR.sf(t), 0, 2e3)[0])


@pytest.mark.slow
def test_their_draws_given_entry():
    with pm.Model():
        both = dg.observe_lifetimes("a", modes(), [300], [INF], [200], [4000], mode=[None])
        some = dg.limited(dg.Weibull.dist(0.4, 450), 0.6)
        some = dg.observe_lifetimes("b", some, [300], [INF], [200], [4000])
    first, second = pm.draw([both, some], random_seed=1)
    left = SURGE.sf(first) * WEAR.sf(first) / SURGE.sf(200) / WEAR.sf(200)
    assert stats.kstest(left, "uniform").pvalue > 0.01
    assert np.isinf(second).mean() == pytest.approx(0.4 / (1 - 0.6 * SURGE.cdf(200)), abs=0.03)


def test_bad_input():
    with pytest.raises(ValueError, match="mode= and a mapping"):
        terms(modes(), [1], [1])
    with pytest.raises(dg.DataError, match="Row 1: the mode 'rust' is none of"):
        terms(modes(), [1, 2], [1, 2], mode=["wear", "rust"])
    with pytest.raises(ValueError, match="label for each of the 2 rows"):
        terms(modes(), [1, 2], [1, 2], mode=["wear"])
    with pytest.raises(TypeError, match="one of this package's"):
        dg.limited(pm.Pareto.dist(2, 1), 0.5)


def test_a_mode_that_struck_at_any_earlier_log_age():
    with pm.Model() as model:
        modes = {"a": pm.Normal.dist(0.3, 1), "b": pm.Normal.dist(1, 1)}
        dg.observe_lifetimes("y", modes, [-np.inf], [1], mode=["a"])
    chance = integrate.quad(lambda x: stats.norm.pdf(x, 0.3) * stats.norm.sf(x, 1), -np.inf, 1)[0]
    assert evaluate(model.logp()) == pytest.approx(np.log(chance))
