import numpy as np

from numpy.testing import assert_allclose
from scipy import stats

from pymc_degradation.data._nonparametric import plotting_positions


def test_right_censoring_against_scipy():
    rng = np.random.default_rng(1)
    times, running = rng.integers(1, 15, 40).astype(float), rng.random(40) < 0.3
    at, shares = plotting_positions(times, np.where(running, np.inf, times), 0 * times, np.ones(40))
    cdf = stats.ecdf(stats.CensoredData.right_censored(times, running)).cdf
    assert_allclose(shares, (cdf.evaluate(at) + cdf.evaluate(at - 0.5)) / 2)


def test_inspections_with_late_entry_give_the_life_table():
    lower, upper, entry, count = np.array(
        [[0, 1, 2, 1, 2], [1, 2, np.inf, 2, np.inf], [0, 0, 0, 1, 1], [2, 3, 5, 1, 3]]
    )
    at, shares = plotting_positions(lower, upper, entry, count)
    assert_allclose([at, shares], [[1, 2], [0.2, 1 - 0.8 * (1 - 4 / 12)]], rtol=1e-6)
