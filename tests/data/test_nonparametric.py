import numpy as np

from numpy.testing import assert_allclose
from scipy import stats

from pymc_degradation.data._nonparametric import plotting_positions


def test_right_censoring_against_scipy():
    rng = np.random.default_rng(1)
    times, running = rng.integers(1, 15, 40).astype(float), rng.random(40) < 0.3
    points = plotting_positions(times, np.where(running, np.inf, times), 0 * times, np.ones(40))
    cdf = stats.ecdf(stats.CensoredData.right_censored(times, running)).cdf
    assert_allclose(
        points.shares, (cdf.evaluate(points.times) + cdf.evaluate(points.times - 0.5)) / 2
    )


def test_overlapping_intervals_maximise_the_likelihood():
    # The masses on (1, 2] and (3, 4] have the likelihood p^3 (1 - p)^5, and the rest none.
    lower, upper, count = np.array([[0, 1, 3, 2.5], [2, 4, np.inf, 4], [3, 7, 4, 1]])
    points = plotting_positions(lower, upper, np.zeros(4), count)
    assert_allclose([points.times, points.shares], [[2], [3 / 8]], rtol=1e-6)


def test_inspections_with_late_entry_give_the_life_table():
    lower, upper, entry, count = np.array(
        [[0, 1, 2, 1, 2], [1, 2, np.inf, 2, np.inf], [0, 0, 0, 1, 1], [2, 3, 5, 1, 3]]
    )
    points = plotting_positions(lower, upper, entry, count)
    assert_allclose(
        [points.times, points.shares], [[1, 2], [0.2, 1 - 0.8 * (1 - 4 / 12)]], rtol=1e-6
    )
