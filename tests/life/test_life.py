import numpy as np
import pytest

from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import pymc_degradation as dg

from tests.helpers import fit_with, gamma_levels, paths_of

DEVICES = dg.datasets.device_life()
TIMES = np.arange(1.0, 5)
FLEET = paths_of(gamma_levels(np.random.default_rng(1), TIMES, 1, 0.7, units=7), TIMES)
RATES = np.tile([0.8, 1.0, 1.3, 0.9, 1.1], 200)


def weibull_life(alpha, beta):
    return fit_with(dg.AcceleratedLife("weibull"), DEVICES, alpha=alpha, beta=beta).lifetime()


def test_the_summary_is_of_the_predictive_law():
    scales = np.random.default_rng(1).lognormal(3, 0.5, 300)
    life = weibull_life(2, scales)
    row = life.summary([1e-6, 0.5, 0.999]).loc["new"]
    cdf = [
        stats.weibull_min(2, scale=scales).cdf(t).mean() for t in row[["0.0001%", "50%", "99.9%"]]
    ]
    assert_allclose(cdf, [1e-6, 0.5, 0.999], rtol=1e-6)
    assert row["mean"] == pytest.approx(scales.mean() * np.sqrt(np.pi) / 2)
    assert stats.kstest(life.sample(1).squeeze() / scales, stats.weibull_min(2).cdf).pvalue > 1e-3
    assert life.reliability([1, 2]).dims == ("chain", "draw", "time")
    assert "<table" in life._repr_html_()


def test_a_mean_that_rests_on_one_draw_says_so():
    with pytest.warns(dg.UnreliableEstimateWarning, match="few extreme draws"):
        weibull_life(np.append(np.ones(999), 0.05), 1).summary()


def test_a_failed_unit_does_not_hide_the_extreme_mean_of_another():
    mu = np.ones((1000, 3))
    mu[0, 1] = 1e-6
    fleet = paths_of([[4, 9], [1, 2], [1, 2]], [1, 2])
    fit = fit_with(dg.GammaProcess(varying="mu", pooling="none"), fleet, mu=mu, nu=0.5)
    with pytest.warns(dg.UnreliableEstimateWarning, match="life of unit 1 rests on a few"):
        assert fit.remaining_life(8).summary()["p_failed"][0] == 1


@pytest.mark.parametrize("process", [dg.GammaProcess, dg.InverseGaussianProcess, dg.WienerProcess])
@pytest.mark.parametrize(("nu", "power"), [(0.01, 1), (1, 0.25), (3, 4), (30, 1), (3000, 0.7)])
def test_mean_life_is_the_integral_of_the_reliability(process, nu, power):
    life = fit_with(process(power=power), FLEET, mu=1, nu=nu).lifetime(10)
    edges = np.log(
        life.quantile([1e-12, 1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9, 1 - 1e-15])
        .squeeze()
        .to_numpy()
    )

    def integrand(x):
        return life.reliability(np.exp(x).ravel()).to_numpy().reshape(x.shape) * np.exp(x)

    expected = (
        np.exp(edges[0])
        + integrate.tanhsinh(integrand, edges[:-1], edges[1:], rtol=1e-8).integral.sum()
    )
    assert life.mean().item() == pytest.approx(expected, rel=1e-5)


def test_fleet_decisions_against_simulation():
    life = fit_with(dg.GammaProcess(), FLEET, mu=RATES, nu=0.7).remaining_life(8)
    rng, level = np.random.default_rng(2), FLEET.level[3::4]
    mu = rng.choice(RATES, (100_000, 1))

    def failed_within(wait):
        return level + rng.gamma(np.maximum(wait, 1e-9) / 0.49, mu * 0.49, (len(mu), 7)) >= 8

    failed = failed_within(4)
    assert_allclose(life.failure_probability(4), failed.mean(axis=0), atol=0.006)
    assert_allclose(life.failure_probability(8, age=True), life.failure_probability(4))
    assert_allclose(
        life.failure_count(4), np.bincount(failed.sum(axis=1), minlength=8) / len(mu), atol=0.006
    )
    assert_allclose(
        failed_within(life.next_inspection(0.05).to_numpy()).mean(axis=0), 0.05, atol=0.003
    )


@pytest.mark.parametrize(("alpha", "ratio"), [(2, 5), (1.3, 20), (6, 1.5), (3, 1e4)])
def test_age_replacement_finds_the_weibull_optimum(alpha, ratio):
    law = stats.weibull_min(alpha, scale=1000)

    def condition(t):
        return (
            law.pdf(t) / law.sf(t) * integrate.quad(law.sf, 0, t)[0] - law.cdf(t) - 1 / (ratio - 1)
        )

    age = optimize.brentq(condition, 1, 2000)
    best = weibull_life(alpha, 1000).replacement_age(planned_cost=1, unplanned_cost=ratio)
    assert best.age == pytest.approx(age, rel=2e-3)
    assert best.cost_rate == pytest.approx((ratio - 1) * law.pdf(age) / law.sf(age), rel=1e-4)
    assert best.run_to_failure_cost_rate == pytest.approx(ratio / law.mean(), rel=1e-4)


@pytest.mark.parametrize("uncertainty", ["shared", "independent"])
def test_age_replacement_against_simulation(uncertainty):
    scales, rng = np.array([600.0, 1000, 1800]), np.random.default_rng(1)
    best = weibull_life(3, scales).replacement_age(1, 6, uncertainty)
    lives = scales[:, None] * rng.weibull(3, (3, 300_000))
    axis = 1 if uncertainty == "shared" else None

    def rate(age):
        return np.mean(np.where(lives < age, 6, 1).sum(axis) / np.minimum(lives, age).sum(axis))

    assert best.cost_rate == pytest.approx(rate(best.age), rel=0.005)
    assert rate(best.age) < min(rate(0.85 * best.age), rate(1.15 * best.age))


@pytest.mark.parametrize(("alpha", "planned"), [(1, 1), (0.7, 1), (3, 5), (3, 9)])
def test_running_to_failure_can_be_best(alpha, planned):
    best = weibull_life(alpha, 1000).replacement_age(planned, 5)
    assert best.run_to_failure
    assert "Running to failure is best" in repr(best)


def simulate_policy(rng, interval, level, mu, sigma, n=20_000):
    """Follow units one inspection at a time; return the cost rate under costs 0.05, 1 and 5."""
    wear, active, cost, length = np.zeros(n), np.ones(n, bool), 0.0, 0.0
    while active.any():
        for _ in range(20):
            wear += rng.gamma(interval / 20 / 0.49, mu * 0.49, n)
            failed = active & (wear >= 8)
            length += interval / 20 * (active.sum() - failed.sum() / 2)
            cost += 5 * failed.sum()
            active &= ~failed
        replaced = active & (rng.normal(wear, sigma) >= level)
        cost += 0.05 * active.sum() + replaced.sum()
        active &= ~replaced
    return cost / length


@pytest.mark.parametrize("sigma", [0, 0.8])
def test_inspection_policy_against_simulation(sigma):
    fit = fit_with(
        dg.GammaProcess(noise=sigma > 0), FLEET, mu=np.repeat([0.8, 1.3], 200), nu=0.7, sigma=sigma
    )
    best = fit.inspection_policy(8, 0.05, 1, 5, random_seed=1)
    rng = np.random.default_rng(2)

    def simulated(interval, level):
        return np.mean([simulate_policy(rng, interval, level, mu, sigma) for mu in (0.8, 1.3)])

    assert best.cost_rate == pytest.approx(simulated(best.interval, best.level), rel=0.02)
    chosen = fit.inspection_policy(
        8, 0.05, 1, 5, intervals=[0.7, 3.3], levels=[3, 7.5], random_seed=1
    ).costs
    expected = [[simulated(interval, level) for level in (3, 7.5)] for interval in (0.7, 3.3)]
    assert_allclose(chosen, expected, rtol=0.02)
    assert best.cost_rate < np.min(expected)
    assert not best.run_to_failure


def test_bad_decisions_are_refused():
    fit = fit_with(dg.GammaProcess(), FLEET, mu=RATES, nu=0.7)
    for call, message in [
        (
            lambda: fit.lifetime(8).replacement_age(-1, 5),
            "planned_cost must be finite and not negative",
        ),
        (lambda: fit.remaining_life(8).replacement_age(1, 5), "new unit"),
        (lambda: fit.inspection_policy(8, -0.1, 1, 5), "inspection_cost"),
        (lambda: fit.inspection_policy(8, 0.1, 1, 5, levels=[7, 9]), "beyond the threshold"),
        (lambda: fit.inspection_policy(8, 0.1, 1, 5, intervals=[0]), "intervals must be positive"),
        (
            lambda: fit_with(dg.WienerProcess(), FLEET, mu=1, nu=1).inspection_policy(8, 0, 1, 5),
            "monotone",
        ),
        (lambda: fit.remaining_life(8).next_inspection(1.5), "risk"),
        (lambda: fit.remaining_life(8).reliability([-1]), "times must lie"),
        (lambda: fit.remaining_life(8).quantile(50), "p must lie"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("process", [dg.GammaProcess, dg.InverseGaussianProcess])
@pytest.mark.parametrize("power", [0.1, 0.4, 1, 5])
def test_mean_lives_from_few_increments_to_many(process, power):
    """Far thresholds take a quicker rule than near ones."""
    nus = np.geomspace(0.02, 2, 25)
    lives = fit_with(process(power=power), FLEET, mu=1, nu=nus).lifetime(10)
    for nu, mean in zip(nus, lives.mean().to_numpy().ravel(), strict=True):

        def integrand(log_clock, nu=nu):
            shape = np.exp(log_clock) / nu**2
            laws = {
                dg.GammaProcess: stats.gamma(shape),
                dg.InverseGaussianProcess: stats.invgauss(1 / shape, scale=shape**2),
            }
            return laws[process].cdf(10 / nu**2) * np.exp(log_clock / power) / power

        edges = np.log(10) + np.array([-200, -2 * nu, 0, 2 * nu, 7])
        parts = integrate.tanhsinh(integrand, edges[:-1], edges[1:], rtol=1e-10).integral
        assert mean == pytest.approx(parts.sum(), rel=1e-6)


@pytest.mark.parametrize("scales", [(1, 1.2), (1, 30), (1, 1e6)])
@pytest.mark.parametrize("share", [0.5, 0.1001, 0.002])
def test_quantiles_of_many_draws_that_fall_into_two_camps(scales, share):
    rng = np.random.default_rng(2)
    beta = np.where(rng.random(4000) < share, *scales) * rng.lognormal(0, 0.05, 4000)
    levels = [1e-4, 0.1, 0.5, 0.9]
    found = weibull_life(8, beta).summary(levels).iloc[0][["0.01%", "10%", "50%", "90%"]]
    cdf = [stats.weibull_min(8, scale=beta).cdf(t).mean() for t in found]
    assert_allclose(cdf, levels, rtol=1e-6)
