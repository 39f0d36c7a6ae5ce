"""Partial repairs: the level starts afresh, and the unit keeps its rate and its age."""

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_degradation as dg

from pymc_degradation.models._averaging.candidates import candidates_for
from tests.helpers import QUIET, fit_with, log_density_at
from tests.models.simulated import repaired_table

NU = 0.3
TABLE = pd.DataFrame(
    [
        ("a", 1, 1.1, ""),
        ("a", 2, 2.6, "x"),
        ("a", 2, 0.9, ""),
        ("a", 4, 2.2, ""),
        ("b", 1, 0.7, ""),
        ("b", 2, None, "x"),
        ("b", 3, 0.4, ""),
        ("b", 5, 1.9, ""),
        ("c", 2, 2.4, ""),
    ],
    columns=["unit", "time", "level", "mended"],
)
# The start, end and growth of each step that no repair cuts.
STEPS = np.array([(0, 1, 1.1), (1, 2, 1.5), (2, 4, 1.3), (0, 1, 0.7), (3, 5, 1.5), (0, 2, 2.4)]).T

pytestmark = pytest.mark.filterwarnings("ignore:Skipped 1 missing")


def read(table=TABLE, **keywords):
    return dg.read_paths(table, repaired="mended", **keywords)


def test_the_likelihood_leaves_out_the_steps_across_repairs_and_keeps_the_ages():
    start, end, growth = STEPS
    expected = stats.gamma.logpdf(growth, (end**1.3 - start**1.3) / NU**2, scale=0.8 * NU**2)
    found = log_density_at(dg.GammaProcess(power=1.3).build(read()), mu=0.8, nu=NU)
    assert sum(found.values()) == pytest.approx(expected.sum())


def test_with_noise_the_first_reading_after_a_repair_is_uncertain_too():
    def normal(errors, covariance):
        return stats.multivariate_normal.logpdf(errors, cov=covariance)

    one, noise = (0.8 * NU) ** 2, 0.2**2
    expected = normal([0.3, 1.0], [[one + noise, one], [one, 2 * one + noise]])
    expected += normal(-0.1, one + noise) + normal(0.8, 2 * one + noise)
    expected += normal(-0.3, 2 * one + 2 * noise) + normal(-0.1, 2 * one + 2 * noise)
    model = dg.WienerProcess(noise=True).build(read())
    assert sum(log_density_at(model, mu=0.8, nu=NU, sigma=0.2).values()) == pytest.approx(expected)


def risk(gap, start, end):
    return special.gammaincc((end**1.3 - start**1.3) / NU**2, gap / NU**2)


def test_a_life_starts_from_the_level_since_the_repair_at_the_whole_age():
    fit = fit_with(dg.GammaProcess(power=1.3), read(), mu=1.0, nu=NU)
    # The first unit had passed this threshold before its repair.
    found = fit.remaining_life(2.5).failure_probability(0.3)
    assert_allclose(found, risk(np.array([0.3, 0.6, 0.1]), np.r_[4, 5, 2], np.r_[4, 5, 2] + 0.3))
    assert_allclose(fit.true_paths().squeeze(), TABLE["level"].dropna())


@pytest.mark.filterwarnings("ignore::pymc_degradation.UnreliableEstimateWarning")
@pytest.mark.parametrize("marked_in", ["the fit", "the sheet", "both"])
def test_a_later_sheet_follows_a_repair_that_either_table_marks(marked_in):
    old, last = TABLE.copy(), TABLE.tail(1).assign(mended="x")
    sheet = pd.DataFrame({"unit": ["c"], "time": 3, "level": 1.0, "mended": ""})
    if marked_in == "the sheet":
        paths = read(old)
    else:
        old.loc[8, "mended"] = "x"
        with pytest.warns(dg.DataWarning, match="no reading of unit c since the last repair"):
            paths = read(old)
    fit = fit_with(dg.GammaProcess(power=1.3), paths, mu=np.ones(200), nu=NU)
    assert ("c" in fit.remaining_life(4).summary().index) == (marked_in == "the sheet")
    later = read(sheet if marked_in == "the fit" else pd.concat([last, sheet]))
    assert_allclose(fit.remaining_life(4, later).failure_probability(2), risk(3, 3, 5))


def test_a_repair_among_the_fitted_readings_needs_a_new_fit():
    fit = fit_with(dg.GammaProcess(), read(), mu=1.0, nu=NU)
    sheet = pd.DataFrame(
        {"unit": "b", "time": [3, 5, 6], "level": [0.4, 1.9, 2], "mended": [1, 0, 0]}
    )
    with pytest.raises(dg.DataError, match=r"Row 1.*of which the fit does not know"):
        fit.remaining_life(4, read(sheet))


def test_what_cannot_take_repairs_says_so():
    with pytest.raises(dg.DataError, match=r"cannot start afresh.*GammaProcess"):
        dg.GeneralPath("linear").build(read())
    with pytest.raises(dg.DataError, match=r"back-test.*repaired="):
        dg.backtest(dg.GammaProcess(), read(), 2)
    with pytest.raises(ValueError, match="together with repaired="):
        read(failures=pd.Series({"c": 3}))
    with pytest.warns(dg.DataWarning, match="column 'repair', pass repaired="):
        dg.read_paths(TABLE.rename(columns={"mended": "repair"}))


def test_repairs_pass_neither_for_noise_nor_for_strays_nor_for_renewals():
    table = repaired_table(units=12)
    assert not any(x.noise for x in candidates_for(read(table))[0].values())
    fit = fit_with(dg.GammaProcess(), read(table), checked=True, mu=np.ones(50), nu=NU)
    assert fit.misfits == []
    assert fit.stray_readings.empty


def test_no_block_of_condensed_paths_spans_a_repair():
    hours = np.arange(1.0, 1201)
    true = hours % 400.5 / 100
    noisy = np.random.default_rng(0).normal(true, 0.1)
    table = pd.DataFrame(
        {"unit": 1, "time": hours, "level": noisy, "mended": np.diff(true, append=9) < 0}
    )
    few = read(table).condensed(10)
    assert few.to_frame().query("repaired")["time"].tolist() == [400, 800]
    assert_allclose(few.level, few.time % 400.5 / 100, atol=0.1)


@pytest.mark.parametrize(
    ("settings", "gauge"),
    [
        ({}, {}),
        pytest.param({"noise": True}, {"noise": 0.3}, marks=pytest.mark.slow),
        pytest.param({"noise": "student"}, {"noise": 0.3}, marks=pytest.mark.slow),
        pytest.param({"resolution": 0.5}, {"step": 0.5}, marks=pytest.mark.slow),
    ],
    ids=["exact", "normal", "student", "rounded"],
)
def test_the_rates_and_the_bend_with_age_are_recovered(settings, gauge):
    table = repaired_table(units=30, power=1.3, spread=0.25, **gauge)
    model = dg.GammaProcess(varying="mu", power=None, **settings)
    fit = model.fit(read(table.drop(columns="rate")), chains=2, draws=700, tune=500, **QUIET)
    for name, value in {"power": 1.3, "nu": NU, "mu_loc": 1, "mu_scale": 0.25}.items():
        low, high = np.quantile(fit.idata.posterior[name], [0.001, 0.999])
        assert low < value < high
    rates = fit.idata.posterior["mu"].mean(["chain", "draw"])
    # They are as good as each unit's growth between repairs, over the time on the true clock.
    units = table.assign(clock=table["time"] ** 1.3).groupby("unit")
    steps = units[["level", "clock"]].diff()[~units["mended"].shift(fill_value=True)]
    totals, true = steps.groupby(table["unit"]).sum(), units["rate"].first()
    by_hand = true.corr(totals["level"] / totals["clock"])
    assert np.corrcoef(rates, true)[0, 1] > by_hand - 0.01 > 0.8
    assert fit.misfits == []
