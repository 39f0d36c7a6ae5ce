"""A later table must mean by its units, ages and stresses what the fitted one did."""

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose

import pymc_degradation as dg

from tests.helpers import fit_with

pytestmark = pytest.mark.filterwarnings(
    "ignore::pymc_degradation.MisfitWarning", "ignore::pymc_degradation.UnreliableEstimateWarning"
)

POINT = {"mu": np.full(100, 1.0), "nu": 0.4}


def readings(units, time="time", **covariates):
    table = pd.DataFrame({"unit": pd.Series(units).repeat(3).to_numpy()})
    ages = np.tile([1.1, 2.1, 3.1], len(units))
    return table.assign(**{time: ages}, level=(ages + table.index / 100).round(2), **covariates)


def is_known(fit, unit):
    """A unit that the fit knows has readings beside which another at the same age is refused."""
    other = pd.DataFrame({"unit": [unit], "time": 3.1, "level": 5.0})
    try:
        fit.remaining_life(9, data=dg.read_paths(other))
    except dg.DataError as error:
        return "the fit has this unit" in str(error)
    return False


@pytest.mark.parametrize(
    ("fitted", "given"), [("001", 1), (1, "001"), ("1.0", "1"), (1, "1.0"), ("1.10", 1.1), (1, 1.0)]
)
def test_a_unit_is_found_however_a_program_writes_it(fitted, given):
    fit = fit_with(dg.GammaProcess(), dg.read_paths(readings([fitted, type(fitted)(5)])), **POINT)
    assert is_known(fit, given)
    assert not is_known(fit, 6)


@pytest.mark.parametrize(
    ("fitted", "given"),
    [("P1", "p1"), ("P1", "P 1"), ("P1", "P1."), ("P1", "P01"), ("001", "1"), ("1.1", "1.10")],
)
def test_a_new_unit_that_looks_like_a_fitted_one(fitted, given):
    fit = fit_with(dg.GammaProcess(), dg.read_paths(readings([fitted, "Q"])), **POINT)
    with pytest.warns(dg.DataWarning, match=rf"'{given}'\] were taken for new units.*'{fitted}'"):
        assert not is_known(fit, given)


def fit_and_later_reader(kind, name):
    """Return a fit to plain ages in the column `name`, and what it says of a table of ages."""
    if kind == "paths":
        fit = fit_with(dg.GammaProcess(), dg.read_paths(readings([1, 2], name), time=name), **POINT)

        def ask(ages, time="time", **keywords):
            table = pd.DataFrame({"unit": 3, time: ages, "level": 20.0})
            return fit.remaining_life(30, data=dg.read_paths(table, time=time, **keywords))

    else:
        data = dg.read_lifetimes(pd.DataFrame({name: [20, 30.0]}), name)
        fit = fit_with(dg.AcceleratedLife(), data, alpha=2.0, beta=30.0)

        def ask(ages, time="time", **keywords):
            table = pd.DataFrame({time: ages, "failed": 0})
            return fit.remaining_life(data=dg.read_lifetimes(table, time, "failed", **keywords))

    return ask


OTHER_UNITS = {"cycles": "cycles", "age_d": "days", "t_min": "minutes"}
OTHER_UNITS |= dict.fromkeys(["khours", "hours (x1000)"], "thousands of hours")
DATES = {"ages": ["2025-01-02"], "origin": "2025-01-01"}


@pytest.mark.parametrize("kind", ["paths", "lifetimes"])
@pytest.mark.parametrize(
    "name", ["hours", "Age (h)", "OperatingHours", "run_hrs", "hours at 1000 K"]
)
def test_ages_in_another_unit_are_refused(kind, name):
    ask = fit_and_later_reader(kind, name)
    for ages in (DATES, {"ages": pd.to_timedelta([24], "h")}, DATES | {"time_unit": "days"}):
        with pytest.raises(dg.DataError, match=r"counts in hours.*time_unit='hours'"):
            ask(**ages)
    for other, unit in OTHER_UNITS.items():
        with pytest.raises(dg.DataError, match=f"counts in hours, and .* in {unit};"):
            ask([24], other)
    risk = ask(**DATES, time_unit="hours").failure_probability(10)
    assert_allclose(risk, ask([24]).failure_probability(10))
    if kind == "lifetimes":
        assert_allclose(risk, 1 - np.exp((24**2 - 34**2) / 30**2))


@pytest.mark.parametrize("kind", ["paths", "lifetimes"])
def test_days_are_not_assumed_in_silence(kind):
    ask = fit_and_later_reader(kind, "age")
    with pytest.warns(dg.DataWarning, match="nothing shows the unit.*'age'.*time_unit="):
        ask(**DATES)
    ask(**DATES, time_unit="days")


@pytest.mark.parametrize(
    ("term", "fitted", "same", "other"),
    [
        (dg.Arrhenius("x", unit="C"), [50, 90], ["50.0", None], 90),
        (dg.Categorical("x"), ["1.1", "1.10"], ["1.1", ""], "1.10"),
    ],
)
def test_a_fitted_reading_under_another_stress(term, fitted, same, other):
    table = readings([1, 2], x=np.repeat(fitted, 3))
    draws = POINT | {"activation_energy": 0.5, "x_1.10": -1.0}
    fit = fit_with(dg.GammaProcess(stress=term), dg.read_paths(table), **draws)
    own = fit.remaining_life(9).failure_probability(5).sel(unit=1)
    for stress in same:
        left = fit.remaining_life(9, data=dg.read_paths(table.iloc[[2]].assign(x=stress)))
        assert_allclose(left.failure_probability(5), own)
    with pytest.warns(dg.DataWarning, match=r"no column 'x'.*\['x_now'\] holds that"):
        fit.remaining_life(9, data=dg.read_paths(table.rename(columns={"x": "x_now"})))
    for row in (1, 2):
        with pytest.raises(dg.DataError, match=f"Row {row} .*x is {other}, but the fit has this"):
            fit.remaining_life(9, data=dg.read_paths(table.iloc[[row]].assign(x=other)))


def test_a_corrected_reading_is_noticed_far_from_zero():
    table = readings([1, 2]).assign(level=lambda x: x.level + 1e8)
    fit = fit_with(dg.GammaProcess(initial=1e8), dg.read_paths(table), **POINT)
    with pytest.raises(dg.DataError, match="but not this reading"):
        fit.remaining_life(1e8 + 9, data=dg.read_paths(table.assign(level=table.level + 0.004)))


def test_readings_that_were_fitted_in_32_bits_are_recognised():
    table = readings([1, 2])
    as_stored = table.astype({"time": "float32", "level": "float32"}).astype(float)
    fit = fit_with(dg.GammaProcess(), dg.read_paths(as_stored), **POINT)
    again = fit.remaining_life(9, data=dg.read_paths(table))
    assert_allclose(again.failure_probability(5), fit.remaining_life(9).failure_probability(5))


@pytest.mark.parametrize(
    ("units", "lifetimes"),
    [
        ([1, 2], {"Unit": [2, 3]}),
        (["001", "002"], {"serial": [2, 3]}),
        (["P1", "P2"], {"pump": ["p2", "p3"]}),
    ],
)
def test_units_both_in_the_paths_and_in_the_lifetimes(units, lifetimes):
    paths = dg.read_paths(readings(units))

    def build(**columns):
        ends = dg.read_lifetimes(pd.DataFrame({"time": [8, 9], **columns}))
        return dg.GammaProcess().build(paths, lifetimes=ends, threshold=9)

    with pytest.warns(dg.DataWarning, match=r"1 unit\(s\) are both in .* count twice"):
        build(**lifetimes)
    build(unit=["P7", "P8"], load=[1, 2])


def test_lifetimes_count_age_as_the_paths_do():
    paths = dg.read_paths(readings([1, 2], "hours"), time="hours")
    ends = dg.read_lifetimes(pd.DataFrame({"time": pd.to_timedelta([8, 9], "h")}))
    with pytest.raises(dg.DataError, match="time_unit='hours'"):
        dg.GammaProcess().build(paths, lifetimes=ends, threshold=9)
