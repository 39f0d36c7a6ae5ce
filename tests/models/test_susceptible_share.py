"""A susceptible share that differs between groups, against SciPy's Weibull law."""

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_degradation as dg

from tests.helpers import QUIET, fit_with, log_density_at
from tests.models import simulated as sim

LOT, LIFE = dg.Categorical("lot"), stats.weibull_min(3, scale=10)
LOG_ODDS_RATIO = special.logit(0.2) - special.logit(0.02)
TRUTH = {"alpha": 3.0, "beta": 10.0, "susceptible": 0.02, "susceptible_lot_B": LOG_ODDS_RATIO}


def test_the_density_gives_each_lot_its_share():
    data = sim.lots(units=300, end=12)
    share = np.where(data.covariates["lot"] == "A", 0.02, 0.2)
    chances = np.where(data.failed, share * LIFE.pdf(data.lower), 1 - share * LIFE.cdf(data.lower))
    found = log_density_at(dg.AcceleratedLife(limited=LOT).build(data), **TRUTH)
    assert_allclose(found["life"], data.count @ np.log(chances))


def test_new_units_and_survivors_have_the_share_of_their_lot():
    data = sim.lots(units=300, end=8)
    fit = fit_with(dg.AcceleratedLife(limited=LOT), data, **TRUTH)
    assert_allclose(fit.lifetime(at={"lot": "B"}).failure_probability(9), 0.2 * LIFE.cdf(9))
    share = np.where(data.covariates["lot"] == "A", 0.02, 0.2)[~data.failed]
    later = share * (LIFE.cdf(11) - LIFE.cdf(8)) / (1 - share * LIFE.cdf(8))
    assert_allclose(fit.remaining_life().failure_probability(3), later)
    # Whether a unit can fail was settled when it was made.
    assert_allclose(fit.remaining_life(at={"lot": "B"}).failure_probability(3), later)
    assert "At lot B, 20% are susceptible" in "\n".join(fit._model.notes(fit._posterior))


def test_one_share_for_two_lots_is_what_the_check_blames():
    model, data = dg.AcceleratedLife(stress=LOT, limited=True), sim.lots()
    wrong = {"alpha": 2.8, "beta": 55, "lot_B": -1.7, "susceptible": 0.19}
    [misfit] = fit_with(model, data, checked=True, **wrong).misfits
    assert "the susceptible share differs between groups" in misfit
    assert "limited=" in misfit
    assert not fit_with(dg.AcceleratedLife(limited=LOT), data, checked=True, **TRUTH).misfits


def test_a_share_cannot_follow_a_schedule():
    with pytest.raises(ValueError, match="load changes in the schedule"):
        dg.AcceleratedLife(limited=sim.LOAD).build(sim.lives_under_steps())


def test_a_prior_for_the_reference_lot_is_refused():
    model = dg.AcceleratedLife(limited=LOT, priors={"susceptible_lot_A": 0})
    with pytest.raises(ValueError, match=r"susceptible_lot_A.*susceptible_lot_B"):
        model.build(sim.lots())


def test_each_mode_may_have_terms_of_its_own():
    table = pd.DataFrame({"time": [1, 2, 3, 4], "mode": [*"abab"], "lot": [*"AABB"]})
    model = dg.CompetingModes({"a": dg.AcceleratedLife(limited=LOT), "b": dg.AcceleratedLife()})
    draws = {f"a::{name}": x for name, x in TRUTH.items()} | {"b::alpha": 1, "b::beta": 50}
    fit = fit_with(model, dg.read_lifetimes(table, mode="mode"), **draws)
    alive = (1 - 0.2 * LIFE.cdf(9)) * np.exp(-9 / 50)
    assert_allclose(fit.lifetime(at={"lot": "B"}).reliability(9), alive)


@pytest.mark.parametrize("stress", [(), pytest.param(LOT, marks=pytest.mark.slow)])
def test_shares_of_2_and_20_percent_are_recovered(stress):
    fit = dg.AcceleratedLife(stress=stress, limited=LOT).fit(sim.lots(units=4000), **QUIET)
    for lot, share in {"A": 0.02, "B": 0.2}.items():
        failed = 1 - fit.lifetime(at={"lot": lot}).reliability(1e3)
        assert abs(failed.mean() - share) < 3 * failed.std() < share
    assert fit.remaining_life().failures_by_period(100)["expected"].item() < 0.5
