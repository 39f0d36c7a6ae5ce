"""The best plans, against published ones and against all their neighbours."""

import itertools

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose

import pymc_degradation as dg

from pymc_degradation.planning import assume, best_plan, evaluate
from tests.models import simulated as sim

# In 10,000 cycles, 0.06 % fail at 60 Nm, and all but 0.001 % at 120.
LOG_HAZARDS = np.log(-np.log1p(-np.array([0.0006, 0.99999])))
SHAFTS = assume(
    dg.AcceleratedLife("weibull", dg.InversePower("Nm")),
    {
        "alpha": 3.5,
        "beta": 1e4 * np.exp(-LOG_HAZARDS[0] / 3.5),
        "Nm_exponent": np.ptp(LOG_HAZARDS) / 3.5 / np.log(2),
    },
    {"Nm": 60},
)
BUDGET = {"units": 40, "duration": 1e4, "limits": {"Nm": (60, 120)}, "at": {"Nm": 60}}


@pytest.mark.parametrize(
    ("middle", "units", "stresses", "error"),
    [(0, [28, 12], [95.4, 120], 0.3285), (0.2, [21, 8, 11], [93.1, 105.7, 120], 0.3540)],
)
def test_the_published_life_test(middle, units, stresses, error):
    best = best_plan(SHAFTS, middle=middle, **BUDGET)
    assert best.plan["units"].tolist() == units
    assert_allclose(best.plan["Nm"], stresses, 1e-3)
    assert best.error == pytest.approx(error, 1e-3)
    assert evaluate(SHAFTS, best.plan, at={"Nm": 60}).error == pytest.approx(best.error)


def test_the_destructive_test_of_adhesive_bonds():
    heat = dg.Arrhenius("celsius", unit="C")
    model = dg.DestructiveTest("exponential", heat, {"power": 0.5}, transform="log")
    values = {"initial": np.exp(4.4713), "rate": 0.10248, "activation_energy": 2 * 0.6364}
    source = assume(model, values | {"sigma": 0.15797}, {"celsius": 50})
    goal = {"quantile": 0.01, "at": {"celsius": 25}, "threshold": 40}
    best = best_plan(source, units=88, duration=16, limits={"celsius": (25, 70)}, **goal)
    assert best.plan[["units", "duration"]].to_numpy().tolist() == [[18, 0], [56, 16], [14, 16]]
    assert_allclose(best.plan["celsius"], [np.nan, 54.76, 70], 1e-3)
    assert best.error == pytest.approx(0.330, 2e-3)


def test_the_figure_has_the_errors_of_other_plans():
    best = best_plan(SHAFTS, **BUDGET)
    stresses, errors = best.plot().lines[0].get_data()
    other = pd.DataFrame({"units": 20, "duration": 1e4, "Nm": [stresses[-8], 120]})
    assert errors[-8] == pytest.approx(evaluate(SHAFTS, other, at={"Nm": 60}).error, 2e-3)
    assert errors.min() > best.error


@pytest.mark.filterwarnings("ignore::pymc_degradation.UnreliableEstimateWarning")
def test_two_stresses_do_as_well_as_the_one_that_they_amount_to():
    """With equal slopes only the sum matters, but the plan must still tell the slopes apart."""
    values, terms = {"mu": 8, "sigma": 0.8}, [dg.LogLinear("a"), dg.LogLinear("b")]
    both = values | {"a_slope": -2, "b_slope": -2}
    two = assume(dg.AcceleratedLife("lognormal", terms), both, {"a": 0, "b": 0})
    one = assume(dg.AcceleratedLife("lognormal", terms[0]), values | {"a_slope": -2}, {"a": 0})
    budget = {"units": 300, "duration": 200}
    best = best_plan(two, limits={"a": (0, 1), "b": (0, 1)}, at={"a": 0, "b": 0}, **budget)
    bound = best_plan(one, limits={"a": (0, 2)}, at={"a": 0}, **budget)
    assert best.error == pytest.approx(bound.error, 5e-3)
    assert np.linalg.matrix_rank(best.plan[["a", "b"]].assign(c=1), 0.05) == 3
    assert best.plan["units"].sum() == 300
    assert best.plot("b").get_xlabel().startswith("b")


def test_no_plan_of_two_levels_beats_the_best_for_a_process():
    model = dg.GammaProcess(stress=sim.HEAT)
    source = assume(model, {"mu": 1, "nu": 0.4, "activation_energy": 0.3}, {"kelvin": 350})
    goal = {"at": {"kelvin": 290}, "threshold": 18}
    best = best_plan(
        source, units=20, duration=5, limits={"kelvin": (300, 380)}, readings=4, **goal
    )
    for low, units in itertools.product([300, 315, 330], [14, 17, 19]):
        plan = {"units": [units, 20 - units], "duration": 5, "readings": 4, "kelvin": [low, 380]}
        assert evaluate(source, plan, **goal).error > 0.997 * best.error


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"limits": {"Nm": (120, 60)}}, "lowest value and then the highest"),
        ({"limits": {"Nm": (0, 60)}}, "In limits.*positive stress"),
        ({"limits": {"volts": (1, 2)}}, "for each of.*Nm"),
        ({"limits": {"Nm": 80}}, "a range for one or two"),
        ({"units": 0}, "units must be"),
        ({"units": 1}, "units must be at least 2"),
        ({"duration": -1}, "duration must be"),
        ({"middle": 1}, "middle must be"),
        ({"readings": 3}, "readings must be left out"),
        ({"at": None}, "`at` must give"),
    ],
)
def test_bad_input_is_refused_by_name(change, words):
    with pytest.raises(ValueError, match=words):
        best_plan(SHAFTS, **BUDGET | change)


@pytest.mark.filterwarnings("ignore::pymc_degradation.UnreliableEstimateWarning")
@pytest.mark.parametrize("scale", [800, 20])
def test_a_middle_level_lies_between_two_real_groups(scale):
    """With the shorter life, the best plan without a middle has nearly all its units in use."""
    values = {"alpha": 2, "beta": scale, "activation_energy": 0.6}
    source = assume(dg.AcceleratedLife("weibull", sim.HEAT), values, {"kelvin": 393})
    where = {"limits": {"kelvin": (323, 403)}, "at": {"kelvin": 323}}
    plan = best_plan(source, units=60, duration=2000, middle=0.2, **where).plan
    coldness = 1 / plan["kelvin"].to_numpy()
    assert coldness[1] == pytest.approx(coldness[[0, 2]].mean(), 1e-4)
    assert np.ptp(plan["kelvin"]) > 15
    assert plan["units"][1] == 12
    assert plan["units"].min() >= 4
