"""Discounted costs, against quadrature and simulated cycles."""

import numpy as np
import pytest

from scipy import optimize, stats

import pymc_degradation as dg

from tests.helpers import fit_with, slow_unless
from tests.life.test_inspection import FLEET

DEVICES = dg.datasets.device_life()
pytestmark = pytest.mark.filterwarnings("ignore::pymc_degradation.ExtrapolationWarning")


@pytest.mark.parametrize(("discount", "share"), [(1e-6, 1), (0.02, 1), (0.02, 0.8)])
def test_age_replacement_has_the_least_present_value(discount, share):
    model, laws = dg.AcceleratedLife(limited=True), [stats.weibull_min(3, 0, x) for x in (40, 60)]
    life = fit_with(model, DEVICES, alpha=3, beta=[40, 60], susceptible=share).lifetime()

    def rate(age, law):
        failures = share * law.expect(lambda t: np.exp(-discount * t), ub=min(age, 400))
        planned = np.exp(-discount * age) * (1 - share * law.cdf(age))
        return discount * (20 * failures + planned) / (1 - failures - planned)

    def mean_rate(age):
        return np.mean([rate(age, law) for law in laws])

    best = life.replacement_age(1, 20, discount=discount)
    exact = optimize.minimize_scalar(mean_rate, bounds=(5, 60))
    assert (best.age, best.cost_rate) == pytest.approx((exact.x, exact.fun), rel=5e-3)
    assert best.run_to_failure_cost_rate == pytest.approx(mean_rate(np.inf), rel=1e-3)
    assert f"worth {best.cost_rate / discount:.4g} now" in repr(best)


def test_a_yearly_rate_on_hours_is_warned_of():
    life = fit_with(dg.AcceleratedLife(), DEVICES, alpha=3, beta=40_000).lifetime()
    with pytest.warns(dg.UnreliableEstimateWarning, match="divide a yearly rate"):
        life.replacement_age(1, 20, discount=0.05)


def process_paths(rng, times, spread):
    mu = rng.lognormal(0, spread, (20_000, 1))
    return rng.gamma(np.diff(times, prepend=0) / 0.25, mu * 0.25).cumsum(axis=1)


def lines(rng, times, spread):
    return rng.normal(1, spread, (20_000, 1)) * times


CASES = {
    "exact": (dg.GammaProcess(), {"mu": 1, "nu": 0.5}, process_paths, 0),
    "noisy": (dg.GammaProcess(noise=True), {"mu": 1, "nu": 0.5, "sigma": 0.7}, process_paths, 0),
    "varying": (
        dg.GammaProcess(varying="mu"),
        {"mu_loc": 1, "mu_scale": 0.4, "nu": 0.5},
        process_paths,
        0.4,
    ),
    "line": (
        dg.GeneralPath("linear", varying="rate"),
        {"initial": 0, "rate_loc": 1, "rate_scale": 0.2, "sigma": 0.7},
        lines,
        0.2,
    ),
}


@pytest.mark.parametrize("case", [slow_unless(x != "varying", x) for x in CASES])
def test_an_inspection_policy_costs_what_simulated_cycles_do(case):
    (model, values, draw, spread), rng, discount = CASES[case], np.random.default_rng(0), 0.08
    fit, times = fit_with(model, FLEET, **values), np.arange(1, 641) / 8
    policy = fit.inspection_policy(10, 0.3, 1, 8, intervals=3, levels=6.5, discount=discount)

    levels = draw(rng, times, spread)
    life = np.where(levels[:, -1] < 10, np.inf, times[(levels >= 10).argmax(axis=1)] - 1 / 16)
    visits, read = times[23::24], rng.normal(levels[:, 23::24], values.get("sigma", 0)) >= 6.5
    end = np.minimum(life, np.where(read.any(axis=1), visits[read.argmax(axis=1)], np.inf))
    inspections = (visits <= end[:, None]) @ np.exp(-discount * visits)
    factor = np.exp(-discount * end)
    cost = 0.3 * inspections + np.where(end == life, 8, 1) * factor
    assert policy.cost_rate == pytest.approx(discount * cost.mean() / (1 - factor.mean()), rel=0.02)
    assert policy.failure_probability == pytest.approx(np.mean(end == life), abs=0.01)
    unmanaged = np.exp(-discount * life).mean()
    assert policy.run_to_failure_cost_rate == pytest.approx(
        8 * discount / (1 / unmanaged - 1), rel=0.02
    )
