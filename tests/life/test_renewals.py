"""Warranties and replacements, against closed forms of the renewal equation and a simulation."""

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from tests.helpers import fit_with, slow_unless

AGES, COUNTS = np.array([2.0, 9, 14]), np.array([300, 200, 100])
TABLE = pd.DataFrame({"time": [5, *AGES], "failed": [1, 0, 0, 0], "count": [1, *COUNTS]})
DATA = dg.read_lifetimes(TABLE, failed="failed", count="count")
pytestmark = pytest.mark.filterwarnings("ignore::pymc_degradation.ExtrapolationWarning")


def test_a_warranty_ends_at_each_units_own_age():
    fit, law = fit_with(dg.AcceleratedLife(), DATA, alpha=2, beta=20), stats.weibull_min(2, 0, 20)
    ends, options = np.array([2.0, 6, 20]), {"entering": {3: 50}, "new": fit.lifetime()}
    table = fit.remaining_life().failures_by_period(ends, until_age=12, **options)
    covered = np.minimum(AGES + ends[:, None], np.maximum(12, AGES))
    risks = np.column_stack([1 - law.sf(covered) / law.sf(AGES), law.cdf((ends - 3).clip(0, 12))])
    assert_allclose(table["total_expected"], risks @ [*COUNTS, 50])
    spread = np.sqrt((risks * (1 - risks)) @ [*COUNTS, 50])
    assert_allclose(table["total_high"] - table["total_expected"], 1.645 * spread, atol=1)


@pytest.mark.parametrize("shape", [0.5, 1, 3, 200])
def test_replacements_follow_the_renewal_function(shape):
    # The sum of n gamma lives is gamma, and the function is the sum of those sums' cdfs.
    rates, ends = shape / np.array([8.0, 12]), np.array([np.pi, 20, 33.3, 100])
    fit = fit_with(dg.AcceleratedLife("gamma"), DATA, alpha=shape, beta=rates)
    table = fit.lifetime().failures_by_period(ends, replaced=True)
    sums = stats.gamma(shape * np.arange(1, 200)[:, None, None], scale=1 / rates[:, None])
    assert_allclose(table["total_expected"], sums.cdf(ends).sum(axis=0).mean(axis=0), 0.005, 0.002)


@pytest.mark.parametrize("until_age", [slow_unless(False, None), 12])
def test_a_fleets_replacements_match_a_simulation(until_age):
    scales, ends, rng = (
        np.array([9.0, 10, 11]),
        np.array([0.5, 4, 15, 40]),
        np.random.default_rng(0),
    )
    fit = fit_with(dg.AcceleratedLife(), DATA, alpha=2, beta=scales)
    options = {"new": fit.lifetime(), "entering": {10: 100}, "until_age": until_age}
    table = fit.remaining_life().failures_by_period(ends, replaced=True, **options)

    age, scale = np.repeat([*AGES, 0], [*COUNTS, 100]), np.tile(scales, 500)[:, None]
    now, totals = 10.0 * (age == 0) + 0 * scale, 0
    while (now < ends[-1]).any():
        life = np.sqrt(age**2 + scale**2 * rng.exponential(size=now.shape))
        now, age = np.where(life > (until_age or np.inf), np.inf, now + life - age), 0
        totals += (now[..., None] <= ends).sum(axis=1)
    for prefix, counts in [("total_", totals), ("", np.diff(totals, prepend=0))]:
        assert_allclose(table[f"{prefix}expected"], counts.mean(axis=0), 0.005, 0.4)
        bands = table[[f"{prefix}low", f"{prefix}high"]].T - np.quantile(
            counts, [0.05, 0.95], axis=0
        )
        assert (np.abs(bands) <= 1 + 0.2 * counts.std(axis=0)).all(axis=None)


def test_what_replacement_cannot_answer_is_said():
    fit = fit_with(dg.AcceleratedLife(), DATA, alpha=2, beta=20)
    with pytest.raises(ValueError, match="new must be the life of a new unit"):
        fit.remaining_life().failures_by_period(5, replaced=True)
    with pytest.raises(ValueError, match="too many to follow"):
        fit.lifetime().failures_by_period(1e5, replaced=True)
