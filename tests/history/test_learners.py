"""The parts of the regression on a unit's state, against SciPy and scikit-learn."""

import numpy as np
import pytest

from numpy.testing import assert_allclose
from scipy import stats
from sklearn.tree import ExtraTreeRegressor

from pymc_degradation.history._forest import Forest, kaplan_meier_quantiles
from pymc_degradation.history._ridge import censored_normal_quantiles, ridge_quantiles

LEVELS = np.array([0.05, 0.31, 0.52, 0.95])


def test_weighted_quantiles_are_those_of_kaplan_and_meier():
    rng = np.random.default_rng(0)
    lives, counts = rng.weibull(2, 40), rng.integers(0, 4, 40)
    ends = np.minimum(rng.uniform(0, 3, 40), 1.2)
    seen, values = lives < ends, np.minimum(lives, ends)
    sample = stats.CensoredData.right_censored(values.repeat(counts), ~seen.repeat(counts))
    cdf = stats.ecdf(sample).cdf
    expected = [cdf.quantiles[cdf.probabilities >= p][0] for p in LEVELS[:-1]]
    [found] = kaplan_meier_quantiles(values, seen, counts[None], LEVELS)
    assert_allclose(found, [*expected, np.nan])


def test_the_arrays_lead_to_the_leaves_that_the_trees_do(monkeypatch):
    trees, fit = [], ExtraTreeRegressor.fit
    monkeypatch.setattr(ExtraTreeRegressor, "fit", lambda *x: trees.append(fit(*x)) or trees[-1])
    rng = np.random.default_rng(0)
    features, has_failed = rng.normal(size=(10, 20, 3)).astype("float32"), np.arange(10) < 7
    forest = Forest.grown(features, features[..., 0] ** 2, has_failed, rng)
    queries = rng.normal(size=(50, 3)).astype("float32")
    assert_allclose(
        forest.leaves(queries) - forest.roots, np.transpose([x.apply(queries) for x in trees])
    )
    assert not forest.has_seen[:, ~has_failed].any()


def predicted(x, y, is_seen, at):
    ones = np.ones((1, len(y)))
    return ridge_quantiles(
        (x - at)[None], y[None], is_seen, ones, np.full(x.shape[1], 1e-6), LEVELS
    )[0]


def test_without_features_the_prediction_is_students():
    y = np.random.default_rng(0).normal(3, 2, 9)
    law = stats.t(8, y.mean(), y.std(ddof=1) * np.sqrt(1 + 1 / 9))
    assert_allclose(predicted(np.zeros((9, 1)), y, np.ones(9, bool), 0), law.ppf(LEVELS), atol=1e-4)


@pytest.mark.parametrize("end", [np.inf, 1.0])
def test_a_line_is_found_though_half_of_the_responses_are_censored(end):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 3))
    y = rng.normal(1 + x[:, 0], 0.5)
    found = predicted(x, np.minimum(y, end), y < end, np.array([0.5, 1, -1]))
    assert_allclose(found, stats.norm(1.5, 0.5).ppf(LEVELS), atol=0.13)


def test_a_law_is_found_from_its_lowest_tenth():
    y = stats.norm(3, 0.4).ppf((np.arange(200) + 0.5) / 200)
    found = censored_normal_quantiles(np.minimum(y, y[20]), y < y[20], LEVELS)
    assert_allclose(found, stats.norm(3, 0.4).ppf(LEVELS), atol=0.15)
