"""Published and independently computed values of particular families."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from tests.distributions.families import BY_NAME, LINER
from tests.helpers import evaluate, field_data


@pytest.mark.parametrize(
    ("family", "params", "expected"),
    [
        (dg.SkewNormalTTF, (1, 2, 3), [2.25051, 5.39458, 16.81208, 53.19156, 174.98335]),
        (dg.SkewNormalTTF, (0, 0.2, 3), [0.96148, 1.04932, 1.17564, 1.31916, 1.48598]),
        (dg.LogLogisticTTF, (3, 0.2), [1.09444, 1.16380, 1.27226, 1.41522, 1.65016]),
    ],
)
def test_power_path_percentiles(family, params, expected):
    quantiles = pm.icdf(family.dist(*params, coef=6, threshold=20), [0.05, 0.2, 0.5, 0.75, 0.9])
    assert_allclose(evaluate(quantiles), expected, rtol=0, atol=5e-6)


@pytest.mark.parametrize(
    ("state", "expected"), [("log", -22.182881), ("odds", 3.842996), ("tan", -0.128669)]
)
def test_liner_log_likelihood(state, expected):
    table = dg.datasets.liner_wear().to_frame()
    table["reading"] = table.groupby("liner").cumcount()
    wide = table.pivot(index="liner", columns="reading")
    path = dg.BTGPPath.dist(wide["hours"].to_numpy(), **LINER, state=state)
    assert evaluate(pm.logp(path, wide["wear"].to_numpy())).sum() == pytest.approx(
        expected, abs=1e-6
    )


def test_laser_log_likelihoods():
    table = field_data("gaas_laser").query("hours > 0")
    wide = table.pivot(index="unit", columns="hours", values="current_increase_pct")
    times, levels, mu = wide.columns.to_numpy(), wide.to_numpy(), 0.00203791
    steps = np.diff(levels, prepend=0)
    inverse_gaussian_nu = np.sqrt(np.mean((steps - mu * 250) ** 2 / steps) / mu)
    cases = [
        (dg.GammaPath.dist(times, 0.0287836 / 14.1241, 0.0287836**-0.5), 69.6352),
        (dg.InverseGaussianPath.dist(times, mu, inverse_gaussian_nu), 75.1154),
        (dg.WienerPath.dist(times, mu, 0.0126597 / mu), 45.5195),
    ]
    for path, expected in cases:
        assert evaluate(pm.logp(path, levels)).sum() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "kwargs"),
    [
        ("Weibull", {"alpha": 1, "beta": 2.0}),
        ("Gamma", {"alpha": 1, "beta": 2.0}),
        ("Gamma", {"mu": 3.0, "sigma": 2.0}),
        ("SkewNormal", {}),
        ("SkewNormal", {"alpha": -2.0, "mu": 1.0, "tau": 4.0}),
        ("LogNormal", {"mu": 1.0, "tau": 4.0}),
    ],
)
def test_drop_ins_take_pymc_arguments(name, kwargs):
    x = np.array([0.3, 1.2])
    theirs = pm.logp(getattr(pm, name).dist(**kwargs), x)
    assert_allclose(evaluate(pm.logp(getattr(dg, name).dist(**kwargs), x)), evaluate(theirs), 1e-6)


def test_density_at_zero_is_the_limit():
    alpha = np.array([0.5, 1, 2])
    assert_allclose(
        evaluate(pm.logp(dg.Weibull.dist(alpha, 2), 0)), stats.weibull_min.logpdf(0, alpha, scale=2)
    )
    assert_allclose(
        evaluate(pm.logp(dg.Gamma.dist(alpha, 2), 0)), stats.gamma.logpdf(0, alpha, scale=0.5)
    )


def test_eyring_life_beyond_the_range_of_floats():
    life = dg.EyringWeibull.dist([0, 300_000, 0, 0], alpha=100, temperature=300, stress=1)
    expected = np.exp((1000 - np.log(300) + np.log(np.log(2))) / 100)
    assert evaluate(pm.icdf(life, 0.5)) == pytest.approx(expected, rel=1e-12)
    with pytest.raises(ValueError, match="theta needs 4 entries"):
        dg.EyringWeibull.dist([1, 2, 3], 1, 300, 1)


def test_truncated_far_beyond_the_range_of_floats():
    life = pm.Truncated.dist(dg.Weibull.dist(3, 10), lower=100, upper=101, size=500)
    excess = (pm.draw(life, random_seed=1) / 10) ** 3 - 1000
    assert stats.kstest(excess, stats.truncexpon(30.301).cdf).pvalue > 1e-3
    assert_allclose(evaluate(pm.logp(life, 101)), -26.879902, atol=1e-6)
    assert_allclose(evaluate(pm.logccdf(life, 100.1)), 1000 - 10.01**3, rtol=1e-9)


@pytest.mark.parametrize("state", ["log", "odds", "tan", "own"])
def test_btgp_gradients_at_the_edges(state):
    room = LINER["bound"] - 1.1
    increments = BY_NAME[f"BTGPIncrement-{state}"]
    passages = BY_NAME[f"BTGPPassageTime-{state}"]
    for family, x, params in [
        (increments, [1e-30, 1e-12, 0.4], {"start": 0, "level": 0, "power": 0.6}),
        (increments, [1e-30, 1e-12, room * (1 - 1e-9)], {}),
        (passages, [1e-12, 5e4], {"start": 0, "level": 0, "power": 0.6}),
        (passages, [1e-12, 5e4], {"threshold": 1.1 + 1e-12}),
        (passages, [1e-12, 5e4], {"threshold": LINER["bound"] * (1 - 1e-9)}),
    ]:
        out = family.at(x, **params)
        assert all(np.isfinite(out[method]).all() for method in ("logp", "logcdf", "logccdf"))
    # The density of a tiny increment is proportional to a power of it.
    tiny = increments.at([1e-30, 1e-20])["logp"][0]
    shape = (14000 / 2682) ** 1.434 - (9000 / 2682) ** 1.434
    assert tiny[1] - tiny[0] == pytest.approx((shape - 1) * np.log(1e10), rel=1e-12)


def test_passage_when_past_the_threshold_or_below_it_for_ever():
    family = BY_NAME["BTGPPassageTime-odds"]
    for threshold, cdf, quantile in [(1.0, 1, 0), (1.1, 1, 0), (4.363, 0, np.inf), (9, 0, np.inf)]:
        out = family.at([0, 1e4], threshold=threshold)
        assert_allclose(np.exp([out["logcdf"][0], out["logccdf"][0]]), [[cdf] * 2, [1 - cdf] * 2])
        assert_allclose(out["icdf"][0], quantile)
        assert not any(out[method][1:].any() for method in out)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ("cubic", "state must be one of"),
        (lambda u: 1 / (1 - u), "must be 0 at 0"),
        (lambda u: u * (u - 0.5) / (1 - u), "must rise"),
        (lambda u: pt.expm1(u), "must tend to infinity"),
    ],
)
def test_bad_state_functions(state, message):
    with pytest.raises(ValueError, match=message):
        dg.BTGPPath.dist([1, 2], **LINER, state=state)
