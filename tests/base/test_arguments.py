"""The wrong kind of thing is converted or refused by name, and never misread."""

import datetime
import inspect

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from numpy.testing import assert_allclose

import pymc_degradation as dg

from tests.helpers import fit_with, gamma_levels, paths_of
from tests.results.saved_fits import FOLDER

TIMES = np.arange(1.0, 5)
LEVELS = gamma_levels(np.random.default_rng(1), TIMES, 1, 0.5, units=3)
PATHS = paths_of(LEVELS, TIMES, load=[1, 2, 3])
DEVICES, STRESS = dg.datasets.device_life(), dg.LogLinear("load")
BY_MODE = dg.read_lifetimes(pd.DataFrame({"time": [1, 2], "mode": [*"ab"]}), mode="mode")
DAY, DATE = np.timedelta64(1, "D"), np.datetime64("2026-01-01")

NEVER = [object(), "many", 1j, DATE, datetime.date(2026, 1, 1), DAY, pd.Timedelta(days=1)]
NOT_NUMBERS = [*NEVER, True, np.nan, {"a": 1}, {1.0}, np.ma.masked]
NOT_LISTS = [*NOT_NUMBERS, [], [[1, 2]], [1, [2, 3]], [1, None], [1, DAY], np.array([DAY]), [DATE]]
NOT_ONE = [*NOT_NUMBERS, [0.1, 0.2], np.inf]
NOT_NAMES = [object(), 1.5, DAY, [1, 2], np.arange(2)]
WRONG = {
    "threshold level initial level_power": NOT_ONE,
    "whole": [*NOT_ONE, -1, 1],
    "inspection_cost planned_cost unplanned_cost until power resolution": [*NOT_ONE, -1],
    "above below mean sd retention until_age discount": [*NOT_ONE, -1],
    "risk prob target_accept": [*NOT_ONE, 0, 5],
    "draws tune chains cores": [*NOT_ONE, -1, 2.5],
    "levels": NOT_LISTS,
    "as_of": [*NOT_LISTS, -1],
    "times time intervals ages": [*NOT_LISTS, -1, np.ma.array([1, 2, 3], mask=[0, 1, 0])],
    "p quantiles cuts": [*NOT_LISTS, 50],
    "at use": [*NEVER, 40, {"lode": 1}, *({"load": x} for x in NOT_ONE if x is not True)],
    "age ahead noise wide dayfirst inflection check_data quiet limited replaced": [
        *NEVER,
        "no",
        5,
        [True, False],
    ],
    "random_seed": [*NEVER, -1, 1.5],
    "ax executor lifetimes new data paths prior results evidences model models": [
        *NEVER,
        5,
        [1, "a"],
    ],
    "priors entering": [*NEVER, 5, [1, 2]],
    "units": [*NEVER, 99, [], [[0]]],
    "path source": [object(), 5, None, ["a"]],
    "stress varying modes": [*NOT_NAMES, "many"],
    "batch curve conditions": NOT_NAMES,
    "failures": [object(), 5, [1, 2]],
    "schedule": [object(), 5, [1, 2], {"load": [1]}],
    "transform family state pooling population stress_on direction uncertainty": [
        *NOT_NAMES,
        "many",
    ],
    "by score refit method time_unit decimal nuts_sampler": [*NOT_NAMES, "many"],
    "column temperature unit failed upper entry count censored mode renewed repaired": [
        object(),
        [1, 2],
        np.arange(2),
    ],
    "origin sheet encoding separator": [object(), [1, 2], 1.5],
}
WRONG = {name: values for names, values in WRONG.items() for name in names.split()}
COLUMN = WRONG["column"]


@cache
def fit_of(kind):
    if kind == "lifetimes":
        model = dg.AcceleratedLife(stress=STRESS)
        table = DEVICES.to_frame().assign(load=lambda t: t["humidity"])
        data = dg.read_lifetimes(table, DEVICES.time_name, upper="upper")
        return fit_with(model, data, alpha=[2] * 10, beta=300, load_slope=-1)
    if kind == "modes":
        point = {f"{mode}::{name}": 2 for mode in "ab" for name in ("alpha", "beta")}
        return fit_with(dg.CompetingModes(dg.AcceleratedLife()), BY_MODE, **point)
    if kind == "specimens":
        model = dg.DestructiveTest("linear", dg.Arrhenius("celsius", unit="C"))
        data = paths_of(10 - LEVELS, TIMES, celsius=[50, 60, 70])
        return fit_with(model, data, initial=10, rate=1, activation_energy=0.1, sigma=1)
    if kind == "saved":
        return dg.load(FOLDER / "BoundedGammaProcess-1.nc")
    return fit_with(dg.GammaProcess(stress=STRESS), PATHS, mu=[1] * 10, nu=0.5, load_slope=0)


def _by_modes(fit, modes):
    return fit.lifetime(modes=modes)


def methods(owner, **valid):
    """Pair each public method of `owner` with those of the `valid` arguments that it takes."""
    for name, method in inspect.getmembers(type(owner), inspect.isfunction):
        if not name.startswith("_"):
            own = {k: v for k, v in valid.items() if k in inspect.signature(method).parameters}
            yield f"{type(owner).__name__}.{name}", (getattr(owner, name), own)


@cache
def calls():
    """Return every public method and what else takes a user's values, with valid arguments."""
    at, costs = {"load": 2}, {"inspection_cost": 0.1, "planned_cost": 1, "unplanned_cost": 5}
    valid = {"threshold": 9, "at": at, "use": at, "times": 5, "time": 5, "p": 0.1, "risk": 0.1}
    valid |= costs | {"path": "never written.nc"}
    fit, new = fit_of("paths"), fit_of("paths").lifetime(9, at)
    of_lifetimes = dict(methods(fit_of("lifetimes"), **valid | {"threshold": None}))
    policy = fit.inspection_policy(9, **costs, at=at, intervals=[1, 2], levels=[5, 6])
    evidences = {name: dg.Evidence(-1, 0.1, True, "bridge") for name in "ab"}
    table = dict(methods(fit, **valid)) | dict(methods(fit.remaining_life(9), **valid))
    table |= {name: of_lifetimes[name] for name in ("Fit.plot_probability", "Fit.plot_life_stress")}
    table |= {
        "Fit.mode_shares": (fit_of("modes").mode_shares, {}),
        "Fit.mode_probabilities": (fit_of("modes").mode_probabilities, {"times": 5}),
        "Fit.thermal_index": (fit_of("specimens").thermal_index, {"retention": 0.7, "time": 5}),
        "Fit.lifetime of modes": (partial(_by_modes, fit_of("modes")), {}),
        "Fit.evidence": (fit_of("saved").evidence, {}),
        "Life.replacement_age": (new.replacement_age, {"planned_cost": 1, "unplanned_cost": 5}),
        **dict(methods(policy)),
        **dict(methods(new.replacement_age(1, 5))),
    }
    for model, settings, data in [
        (dg.GammaProcess, {}, PATHS),
        (dg.WienerProcess, {}, PATHS),
        (dg.InverseGaussianProcess, {}, PATHS),
        (dg.BoundedGammaProcess, {}, PATHS),
        (dg.GeneralPath, {"path": "linear"}, PATHS),
        (dg.DestructiveTest, {"path": "linear"}, PATHS),
        (dg.AcceleratedLife, {}, DEVICES),
        (dg.CompetingModes, {"model": dg.AcceleratedLife()}, BY_MODE),
        (dg.PowerPath, {"family": "skew_normal", "threshold": 20, "priors": {"coef": 6}}, DEVICES),
    ]:
        table[model.__name__] = model, settings
        table |= dict(methods(model(**settings), data=data, times=5))
    for function, arguments in [
        (dg.Arrhenius, {"column": "x", "unit": "C"}),
        (dg.Eyring, {"column": "x", "unit": "C"}),
        (dg.GeneralizedEyring, {"temperature": "x", "stress": "y", "unit": "C"}),
        (dg.InversePower, {"column": "x"}),
        (dg.Categorical, {"column": "x"}),
        (dg.LogLinear, {"column": "x"}),
        (dg.read_paths, {"source": PATHS.to_frame()}),
        (dg.read_lifetimes, {"source": pd.DataFrame({"time": [1, 2]})}),
        (dg.load, {"path": FOLDER / "BoundedGammaProcess-1.nc"}),
        (dg.compare_evidence, {"evidences": evidences}),
        (dg.compare_cross_validation, {}),
        (dg.ModelAverage, {}),
        (dg.HealthIndex, {}),
        (dg.HealthIndex().fit, {"paths": PATHS}),
        (dg.ModelAverage().fit, {"paths": PATHS}),
        (dg.backtest, {"model": dg.GammaProcess(), "paths": PATHS, "threshold": 3}),
        (dg.priors.bound, {"above": 0.5}),
        (dg.priors.power, {}),
    ]:
        table[function.__qualname__] = function, arguments
    return table


# Where a keyword means something else than it usually does.
EXCEPTIONS = {
    ("read_paths", "time"): COLUMN,
    ("read_paths", "level"): [object(), [], [["a"], "b"]],
    ("read_lifetimes", "time"): COLUMN,
    ("GeneralizedEyring", "stress"): COLUMN,
}


def keywords(function):
    for name, parameter in inspect.signature(function).parameters.items():
        if name == "sample_kwargs":
            yield from ("draws", "tune", "chains", "cores", "target_accept", "random_seed")
            yield from ("quiet", "nuts_sampler")
        elif parameter.kind is not parameter.VAR_KEYWORD:
            yield name


def test_every_public_method_refuses_the_wrong_kinds_by_name():
    classes = [x for x in map(partial(getattr, dg), dg.models.__all__) if inspect.isclass(x)]
    assert {x.__name__ for x in classes if hasattr(x, "fit")} <= set(calls())
    faults = []
    for label, (function, valid) in calls().items():
        for name in keywords(function):
            for value in EXCEPTIONS.get((label, name), WRONG[name]):
                try:
                    function(**valid | {name: value})
                    faults.append(f"{label}({name}={value!r}) was accepted")
                except Exception as error:
                    words = "".join(c if c.isalnum() or c == "_" else " " for c in str(error))
                    if not isinstance(error, TypeError | ValueError) or name not in words.split():
                        faults.append(f"{label}({name}={value!r}): {error!r}")
    assert not faults, "\n".join(faults)


def test_numbers_may_come_as_text_or_in_any_container():
    fit = fit_of("paths")
    expected = fit.lifetime(9.0, {"load": 2.0}).reliability([5.0, 8.0])
    for threshold, at, times in [
        ("9", {"load": "2"}, ("5", 8)),
        (np.array(9), pd.Series({"load": 2}), pd.Series([5, 8], dtype="Int64")),
        (xr.DataArray(9), {"load": np.float32(2)}, range(5, 9, 3)),
    ]:
        assert fit.lifetime(threshold, at).reliability(times).equals(expected)


def test_durations_are_converted_where_the_table_had_dates():
    table = PATHS.to_frame().assign(time=lambda t: DATE + pd.to_timedelta(7 * t["time"], "D"))
    data = dg.read_paths(table, origin="2026-01-01", time_unit="weeks")
    fit = fit_with(dg.GammaProcess(), data, mu=1, nu=0.5)
    life = fit.remaining_life(6)
    expected = life.failure_probability(2)
    assert 0.01 < expected.max() < 0.99
    for wait in [
        np.timedelta64(2, "W"),
        np.timedelta64(14, "D"),
        datetime.timedelta(hours=336),
        pd.to_timedelta([14] * 3, "D"),
        pd.Series(pd.Timedelta(weeks=2), data.units),
        [np.timedelta64(2, "W"), 14 * DAY, pd.Timedelta(weeks=2)],
    ]:
        assert_allclose(life.failure_probability(wait), expected)
    assert life.reliability([7 * DAY]).equals(life.reliability([1]))
    assert fit.forecast([42 * DAY], 1).equals(fit.forecast([6], 1))
    for wrong in (np.timedelta64(1, "M"), np.timedelta64("NaT", "D"), [1, DAY], [1, DATE]):
        with pytest.raises(ValueError, match="times"):
            fit.forecast(wrong)


def test_labels_are_followed():
    table = PATHS.to_frame().assign(unit=lambda t: t["unit"].map({0: "c", 1: "a", 2: "b"}))
    life = fit_with(dg.GammaProcess(), dg.read_paths(table), mu=1, nu=0.5).remaining_life(6)
    waits = life.next_inspection(0.05)
    assert np.ptp(waits.to_numpy()) > 0.3
    for order in (waits.sortby(waits), waits.sortby(-waits)):
        for labelled in (order, order.to_series(), order.to_series().to_dict()):
            assert_allclose(life.failure_probability(labelled), 0.05, rtol=1e-6)
        assert life.failure_count(order)[0] == pytest.approx(0.95**3)
    with pytest.raises(ValueError, match=r"time .*no value for the unit\(s\) \['a'\]"):
        life.failure_probability(waits[1:])
    with pytest.raises(ValueError, match="time has several values for the unit 'a'"):
        life.failure_probability(waits[[0, 0, 1, 2]])
    with pytest.raises(ValueError, match="time must be one number, or one for each of 3 units"):
        life.failure_probability([1, 2])
