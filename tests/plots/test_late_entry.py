import matplotlib.pyplot as plt
import numpy as np
import pytest

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from tests.helpers import fit_with
from tests.life_tests import lifetimes, observed

LAW = stats.weibull_min(3, scale=50)
SURVIVORS_OF_40 = LAW.isf(LAW.sf(40) * (np.arange(200) + 0.5) / 200)[::-1]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def points(data, alpha=3):
    fit = fit_with(dg.AcceleratedLife(), data, alpha=alpha, beta=50)
    return fit.plot_probability().lines[0].get_xydata().T


def test_exact_quantiles_after_one_entry_lie_on_the_line():
    times, shares = points(lifetimes(SURVIVORS_OF_40, SURVIVORS_OF_40, 40))
    assert_allclose(times, SURVIVORS_OF_40)
    assert_allclose(shares, LAW.cdf(times))


def test_a_wrong_model_does_not_draw_the_points_to_its_line():
    times, shares = points(lifetimes(SURVIVORS_OF_40, SURVIVORS_OF_40, 40), alpha=1.5)
    assert np.abs(shares - stats.weibull_min(1.5, scale=50).cdf(times)).max() > 0.1


def test_without_a_fit_the_legend_names_the_condition():
    ax = dg.plots.plot_probability(lifetimes(SURVIVORS_OF_40, SURVIVORS_OF_40, 40))
    assert ax.get_legend().get_texts()[0].get_text() == "all units, given survival to 40"
    assert_allclose(ax.lines[0].get_ydata(), (np.arange(200) + 0.5) / 200)


@pytest.mark.parametrize("inspected", [False, True])
@pytest.mark.parametrize("ages", ["spread", "two cohorts with a gap"])
def test_differing_entries(ages, inspected):
    rng = np.random.default_rng(1)
    entry = rng.integers(30, 60, 4000) if ages == "spread" else rng.choice([20, 50], 4000)
    lives = LAW.isf(LAW.sf(entry) * rng.random(4000))
    # The first unit to enter fails while it is alone, which takes Kaplan and Meier's estimate to 1.
    entry[0], lives[0] = 5, 9
    lower = entry + (lives - entry) // 5 * 5 if inspected else lives
    upper = np.where(lives < entry + 15, lower + 5 * inspected, np.inf)
    times, shares = points(lifetimes(np.minimum(lower, entry + 15), upper, entry))
    assert len(times) >= 6
    # Four standard errors of a share among 1000 units.
    assert_allclose(shares, LAW.cdf(times), atol=0.063)


def test_staggered_inspections_do_not_pull_failures_forward():
    rng = np.random.default_rng(1)
    times, shares = points(observed(rng, LAW.rvs(3000, random_state=rng), "late inspected"))
    assert 0.5 < shares[0] / LAW.cdf(times[0]) < 2
