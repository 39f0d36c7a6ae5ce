"""An average that learns from failed units, on simulated fleets with a knee.

The regression needs no sampler, so the quick tests have a stub for the other candidates.
"""

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose

import pymc_degradation as dg

from pymc_degradation.sampling._sampler import Sampler
from tests import stub_sampler
from tests.helpers import QUIET
from tests.models import simulated as sim

pytestmark = pytest.mark.filterwarnings(
    "ignore::pymc_degradation.MisfitWarning",
    "ignore::pymc_degradation.ExtrapolationWarning",
    "ignore::pymc_degradation.UnreliableEstimateWarning",
)

TABLE, LIVES = sim.over_a_knee(0, 50)


def with_stub(table, threshold=10):
    model = dg.ModelAverage({"line": dg.WienerProcess(initial="first")})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Sampler, "sample", stub_sampler.sample)
        return model.fit(dg.read_paths(table), threshold, chains=2, draws=200, **QUIET)


@pytest.fixture(scope="module")
def fit():
    return with_stub(TABLE)


def on_other_units(fit, **settings):
    """Return the share of their lives inside the 90 % interval, and the median's typical error."""
    table, lives = sim.over_a_knee(5, 300, running=1, **settings)
    table = table.assign(unit=table["unit"] + 1000)
    left = pd.Series(lives, range(1000, 1300)) - table.groupby("unit")["time"].max()
    life = fit.remaining_life(data=dg.read_paths(table))
    low, middle, high = (life.next_inspection(p).to_series() for p in (0.05, 0.5, 0.95))
    return left.between(low, high)[left > 0].mean(), (middle / left - 1)[left > 0].abs().median()


def test_the_knee_is_foretold_for_other_units(fit):
    inside, error = on_other_units(fit)
    assert 0.8 < inside < 0.98
    assert error < 0.2


def test_the_skill_is_tabulated_and_printed(fit):
    skill = fit.skill
    assert set(skill.index) == {"line", "age alone", "regression", "template", "mixture"}
    assert skill["weight"].drop("mixture").sum() == pytest.approx(1)
    assert skill["crps"]["age alone"] == 1
    assert skill["crps"]["mixture"] < 0.7 * skill["crps"]["line"]
    assert skill["weight"].drop("mixture").idxmax() in ("regression", "template")
    assert f"it did {1 - skill['crps']['mixture']:.0%} better than age alone" in repr(fit)


def test_failed_units_have_no_life_left(fit):
    has_failed = TABLE.groupby("unit")["level"].max() >= 10
    medians = fit.remaining_life().next_inspection(0.5).to_series()
    assert ((medians == 0) == has_failed).all()


def test_survivors_lengthen_the_life_of_a_new_unit():
    """The test stops at the median life, so the failures alone would give one of 87."""
    table = sim.over_a_knee(1, 80, running=0)[0].query("time <= 104")
    fit = with_stub(table)
    assert fit.fits["regression"].lifetime().next_inspection(0.5) == pytest.approx(100, rel=0.06)


@pytest.mark.parametrize(
    ("levels", "message"),
    [([0, 2.6, 3.4, 5.5], "has come much further"), ([0, 1, 10.5, 2], "reached 10 and come back")],
)
def test_a_unit_that_is_unlike_the_history_is_named(fit, levels, message):
    unit = pd.DataFrame({"unit": 99, "time": [0, 8, 16, 24], "level": levels})
    with pytest.warns((dg.DataWarning, dg.ExtrapolationWarning)) as caught:
        fit.remaining_life(data=dg.read_paths(unit))
    assert any(message in str(x.message) and "99" in str(x.message) for x in caught)
    assert message not in repr(fit.remaining_life())


def test_counts_warn_of_the_failures_that_are_past(fit):
    has_failed = TABLE.groupby("unit")["level"].transform("max") >= 10
    with pytest.warns(dg.DataWarning, match=f"{TABLE['unit'][has_failed].nunique()} unit"):
        fit.remaining_life().failures_by_period([1])
    running = fit.remaining_life(data=dg.read_paths(TABLE[~has_failed]))
    assert running.failures_by_period([1])["expected"].item() < 2


def test_a_threshold_behind_the_start_is_refused():
    with pytest.raises(ValueError, match="move away from the threshold -5"):
        dg.ModelAverage().fit(dg.read_paths(TABLE), -5)


def test_other_questions_go_to_the_models_of_paths_and_say_so(fit):
    with pytest.warns(dg.MisfitWarning, match="rests on the models of paths"):
        life = fit.remaining_life(14)
    assert "Only these candidates can answer this: line" in repr(life)
    own = fit.fits["line"].remaining_life(14)
    assert_allclose(life.next_inspection(0.3), own.next_inspection(0.3), rtol=0.02)
    assert "Only these" not in repr(fit.remaining_life())
    assert "line" in fit.forecast([200.0]).attrs["note"]
    with pytest.raises(ValueError, match="knows only of units that reached 10"):
        fit.fits["regression"].remaining_life(14)


@pytest.mark.parametrize(("failed", "share"), [(0, 0), (2, 0), (4, 0.5), (6, 1)])
def test_the_say_of_the_history_grows_with_the_failed_units(failed, share):
    ended = TABLE.groupby("unit")["level"].max().ge(10).loc[lambda x: x].index
    fit = with_stub(TABLE[~TABLE["unit"].isin(ended[failed:])])
    assert 1 - fit.weights["line"] == pytest.approx(share, abs=0.15)
    assert ("to learn or test from" in repr(fit)) == (share == 0)
    assert ("No unit has reached the threshold" in repr(fit.remaining_life())) == (failed == 0)


def test_a_back_test_gives_an_average_the_threshold(monkeypatch):
    monkeypatch.setattr(Sampler, "sample", stub_sampler.sample)
    model = dg.ModelAverage({"regression": dg.WienerProcess(initial="first")})
    paths = dg.read_paths(sim.over_a_knee(3, 40, running=0)[0])
    test = dg.backtest(model, paths, 10, ages=60, whole=0.5, chains=2, draws=50, **QUIET)
    assert test.summary()["within_20_percent"][60] > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("heated", [False, True])
def test_the_default_candidates_foretell_a_knee(heated):
    table, _ = sim.over_a_knee(1, 45, running=0.4, heated=heated)
    fit = dg.ModelAverage(stress=[sim.HEAT] * heated).fit(dg.read_paths(table), 10, **QUIET)
    assert fit.problems == fit.misfits == []
    inside, error = on_other_units(fit, heated=heated)
    assert 0.82 < inside < 0.98
    assert error < 0.17
    at, speed = ({"kelvin": 325}, sim.speed(325)) if heated else (None, 1)
    assert fit.lifetime(at=at).next_inspection(0.5) == pytest.approx(100 / speed, rel=0.15)
    assert np.isfinite(fit.inspection_policy(10, 0.1, 1, 5, at=at).cost_rate)
