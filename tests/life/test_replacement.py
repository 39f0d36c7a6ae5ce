"""Age replacement where the tails of the life decide."""

import numpy as np
import pytest

from scipy import integrate, special, stats

import pymc_degradation as dg

from tests.helpers import fit_with, paths_of

FLEET = paths_of([[1, 2.5], [0.5, 2]], [1, 2])
DEVICES = dg.datasets.device_life()


def assert_is_best(life, cdf, ratio, uncertainty="shared"):
    """`cdf` takes a column of ages, and gives each draw's probabilities."""
    best = life.replacement_age(1, ratio, uncertainty)
    ages = best.age * np.append(0, np.logspace(-3, 1, 801))
    failed = cdf(ages[:, None])
    cost = (1 + (ratio - 1) * failed)[1:]
    length = integrate.cumulative_trapezoid(1 - failed, ages, axis=0)
    shared = uncertainty == "shared"
    rates = (cost / length).mean(axis=1) if shared else cost.mean(axis=1) / length.mean(axis=1)
    assert best.cost_rate == pytest.approx(rates[600], rel=0.01)
    assert rates[600] < 1.01 * rates.min()


@pytest.mark.parametrize("ratio", [2, 1e3, 1e6])
@pytest.mark.parametrize("alpha", [2, 300])
def test_the_search_reaches_the_best_age(alpha, ratio):
    life = fit_with(dg.AcceleratedLife("weibull"), DEVICES, alpha=alpha, beta=50).lifetime()
    with np.errstate(over="ignore"):
        assert_is_best(life, stats.weibull_min([alpha], scale=50).cdf, ratio)


@pytest.mark.slow
@pytest.mark.parametrize(("ratio", "uncertainty"), [(2, "independent"), (1e6, "shared")])
def test_thinning_keeps_the_few_draws_with_a_wide_population(ratio, uncertainty):
    scales = np.where(np.arange(2000) % 500 == 123, 0.4, 0.15)
    fit = fit_with(dg.GammaProcess(varying="mu"), FLEET, mu_loc=1, mu_scale=scales, nu=0.2)
    z = np.linspace(-8, 8, 161)

    def cdf(ages):
        narrow, wide = (
            special.gammaincc(ages / 0.04, 250 / np.exp(s * z)) @ special.softmax(-(z**2) / 2)
            for s in (0.15, 0.4)
        )
        return np.where(scales > 0.2, wide[:, None], narrow[:, None])

    assert_is_best(fit.lifetime(10), cdf, ratio, uncertainty)


def test_running_to_failure_for_the_sake_of_a_few_heavy_draws_says_so():
    alpha = np.where(np.arange(1000) < 3, 0.08, 4)
    life = fit_with(dg.AcceleratedLife("weibull"), DEVICES, alpha=alpha, beta=50).lifetime()
    assert not life.replacement_age(1, 10).run_to_failure
    with pytest.warns(dg.UnreliableEstimateWarning, match="longest 1 % of lives"):
        life.replacement_age(1, 10, "independent")


def test_a_best_age_at_the_start_of_the_search_says_so():
    life = fit_with(dg.AcceleratedLife("weibull"), DEVICES, alpha=3, beta=50).lifetime()
    with pytest.warns(dg.UnreliableEstimateWarning, match="earliest"):
        life.replacement_age(0, 1)
