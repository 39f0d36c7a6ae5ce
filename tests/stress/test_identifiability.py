"""A test that leaves life to the priors says so, and goes on saying so."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from numpy.testing import assert_allclose

import pymc_degradation as dg

from pymc_degradation.stress._set_points import set_points
from tests.helpers import applied, fit_with, gamma_levels, paths_of

INF = np.inf
CELSIUS = dg.Arrhenius("celsius", unit="C")
READOUTS = [(0, 168, 2, 85), (168, 500, 4, 85), (500, 1000, 11, 85), (1000, INF, 13, 85)]


def lifetimes(rows):
    table = pd.DataFrame(rows, columns=["lower", "upper", "count", "celsius"])
    return dg.read_lifetimes(table, "lower", upper="upper", count="count")


def measured(rows):
    rng = np.random.default_rng(0)
    return [(*row[:2], 1, row[3] + rng.normal(0, 0.3)) for row in rows for _ in range(row[2])]


@pytest.mark.parametrize("spread", [list, measured])
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*READOUTS, (0, 168, 30, 125)], "activation_energy.*one side only"),
        ([*READOUTS, (1000, INF, 30, 55)], "cannot identify.*activation_energy"),
        ([(0, 168, 9, 85), (0, 500, 9, 125)], "Every unit was found failed"),
        ([(0, 900, 5, 85), (900, INF, 9, 85), (0, 90, 8, 125), (90, INF, 3, 125)], "too few ages"),
    ],
)
def test_designs_that_leave_life_to_the_priors(rows, message, spread):
    with pytest.warns(dg.IdentifiabilityWarning, match=message):
        dg.AcceleratedLife(stress=CELSIUS).build(lifetimes(spread(rows)))


def test_one_inspection_age_tells_no_shape():
    data = lifetimes([(0, 1000, 200, 0), (1000, INF, 800, 0), (500, INF, 5, 0)])
    with pytest.warns(dg.IdentifiabilityWarning, match="too few ages"):
        dg.AcceleratedLife().build(data)
    assert applied(dg.AcceleratedLife(priors={"alpha": 2}), data).doubts_before() == []


def test_designs_that_are_enough():
    rng = np.random.default_rng(1)
    celsius, seen = rng.uniform(60, 120, 60), rng.uniform(200, 900, 60)
    failed = rng.weibull(2, 60) * 500 * np.exp((90 - celsius) / 40) < seen
    ends = np.where(failed, 0, seen), np.where(failed, seen, INF)
    once = zip(*ends, [1] * 60, celsius, strict=True)
    hot = [*READOUTS, (0, 168, 28, 125), (168, 500, 2, 125)]
    for rows in (hot, measured(hot), list(once)):
        assert applied(dg.AcceleratedLife(stress=CELSIUS), lifetimes(rows)).doubts_before() == []


def test_a_saved_fit_keeps_its_doubts(tmp_path):
    data = lifetimes([(1000, INF, 20, 0)])
    fit_with(dg.AcceleratedLife(), data, alpha=[1, 2, 3, 4], beta=3000).save(tmp_path / "fit.nc")
    with pytest.warns(dg.IdentifiabilityWarning, match="no failures at all"):
        fit = dg.load(tmp_path / "fit.nc")
    fit.problems = []
    assert any(line.startswith("CAUTION: There are no failures") for line in fit._lines())


@pytest.mark.parametrize(
    "chosen",
    [[1, 10, 100, 1e3, 1e4], [1, 3, 10, 30, 100], [100, 105, 150, 155], np.linspace(40, 90, 30)],
)
def test_chosen_stresses_are_not_taken_for_scatter(chosen):
    assert_allclose(set_points(np.repeat(chosen, 3)), np.repeat(chosen, 3))


@pytest.mark.parametrize("scatter", [0.3, 1, 6])
@pytest.mark.parametrize(("excess", "findings"), [(1, 0), (3, 1)])
def test_measured_stresses_do_not_hide_a_wrong_law(scatter, excess, findings):
    rng, times, nominal = np.random.default_rng(2), np.arange(1.0, 7), np.repeat([0, 1, 2, 3], 8)
    load = 60 + 20 * nominal + rng.normal(0, scatter, 32).round(2)
    mu = np.exp(0.02 * (load - load.mean())) * np.where(nominal == 3, excess, 1)
    slope, intercept = np.polyfit(load - load.mean(), np.log(mu), 1)
    paths = paths_of(gamma_levels(rng, times, mu, 0.2, 32), times, load=load)
    model = dg.GammaProcess(stress=dg.LogLinear("load"), stress_on="mu")
    fit = fit_with(model, paths, checked=True, mu=np.exp(intercept), nu=0.2, load_slope=-slope)
    assert sum("stress law misses" in text for text in fit.misfits) == findings
    assert "the stress law" not in fit._report.skipped


def test_labels_that_are_not_an_index_are_followed():
    fit = fit_with(dg.GammaProcess(), paths_of([[1], [2], [3]], [1]), mu=1, nu=0.5)
    life = fit.remaining_life(5)
    times = xr.DataArray([3.0, 1, 2], dims="row", coords={"unit": ("row", [2, 0, 1])})
    assert_allclose(life.failure_probability(times), life.failure_probability([1, 2, 3]))
