"""Destructive tests, against the published analyses, SciPy and simulated specimens."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose
from pymc.distributions.distribution import support_point
from scipy import integrate, stats

import pymc_degradation as dg

from pymc_degradation._base.numpy_mode import numpy_function
from tests.helpers import QUIET, divergences, evaluate, field_data, fit_with, log_density_at

HEAT, PER_EV = dg.Arrhenius("celsius", unit="C"), 11604.518
ROOT_OF_TIME = dg.DestructiveTest("exponential", HEAT, {"power": 0.5}, transform="log")


def published(name):
    table = field_data(name)
    return dg.read_paths(table, None, "hours", table.columns[-1])


def sigmoid_point(fit, alpha, n0, n1, gamma):
    """Restate ADDT's parameters, in which x is (t / eta)^gamma."""
    eta = np.exp(n0 + n1 / (fit.reference["celsius"] + 273.16))
    pivot = np.median(fit.data.time[fit.data.time > 0])
    rate = (pivot / eta) ** gamma / pivot
    return {"initial": alpha, "rate": rate, "power": gamma, "activation_energy": n1 / PER_EV}


def test_the_published_estimates_of_adhesive_bond_b():
    data = published("adhesive_bond_b")
    reference = fit_with(ROOT_OF_TIME, data, sigma=1).reference["celsius"]
    r = 0.10248 * np.exp(0.6364 * 11605 * (1 / 323.15 - 1 / (reference + 273.15)))
    point = {"initial": np.exp(4.4713), "rate": r / np.sqrt(168 * 1008), "sigma": 0.15797}
    point["activation_energy"] = 2 * 0.6364
    density = log_density_at(ROOT_OF_TIME.build(data), **point)["readings"]
    assert density + np.log(data.level).sum() == pytest.approx(34.967, abs=0.002)
    life = fit_with(ROOT_OF_TIME, data, **point).lifetime(40, {"celsius": 25})
    assert life.quantile(0.01).item() / 168 == pytest.approx(757, abs=1.5)

    model = dg.DestructiveTest("sigmoid", HEAT)
    point = sigmoid_point(fit_with(model, data, sigma=1), 87.21, -37.25, 14917, 0.727) | {
        "sigma": 8.201
    }
    assert log_density_at(model.build(data), **point)["readings"] == pytest.approx(
        -288.906, abs=0.01
    )
    assert fit_with(model, data, **point).thermal_index(0.7, 1e5).item() == pytest.approx(
        25.6, abs=0.1
    )


def test_the_published_estimates_of_the_seals():
    from pymc_degradation.results._specimens.folds import _log_likelihoods

    data, model = (
        published("seal_strength"),
        dg.DestructiveTest("sigmoid", HEAT, batch=["celsius", "hours"]),
    )
    point = sigmoid_point(fit_with(model, data, sigma=1), 30.58, 0.299, 3868, 1.656)
    fit = fit_with(model, data, **point, sigma=2.878, batch_sigma=4.738)
    assert _log_likelihoods(fit._model.specimens, fit._posterior).sum() == pytest.approx(
        -555.017, abs=0.005
    )
    assert fit.thermal_index(0.7, 1e5).item() == pytest.approx(56.7, abs=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_degradation.MisfitWarning")
def test_the_published_posteriors():
    bonds = published("adhesive_bond_b")
    root, sigmoid = (
        x.fit(bonds, **QUIET) for x in (ROOT_OF_TIME, dg.DestructiveTest("sigmoid", HEAT))
    )
    assert root.idata.posterior["activation_energy"].mean() / 2 == pytest.approx(0.6364, abs=0.02)
    assert root.lifetime(40, {"celsius": 25}).quantile(0.01).median() / 168 == pytest.approx(
        757, abs=100
    )
    index = sigmoid.thermal_index(0.7, 1e5)
    assert_allclose([index.mean(), index.std()], [25.6, 3.1], atol=0.8)
    seals = published("seal_strength")
    alone, batched = (
        dg.DestructiveTest("sigmoid", HEAT, batch=x).fit(seals, **QUIET)
        for x in (None, ["celsius", "hours"])
    )
    index, naive = (x.thermal_index(0.7, 1e5) for x in (batched, alone))
    # The posterior is skewed. A plain Metropolis sampler with nearly these priors gives 89.
    assert index.median() == pytest.approx(89, abs=8)
    assert index.quantile(0.1) < 56.7 < index.median()
    assert naive.std() == pytest.approx(10, abs=2)
    assert index.std() > 28
    assert any("pass batch=" in x for x in alone.misfits)
    assert not any(map(divergences, (root, sigmoid, alone, batched)))


def specimens(rng, batch_sigma=0.0, celsius=(50, 65, 80)):
    cells = pd.DataFrame([(np.nan, 0)] + [(c, t) for c in celsius for t in (1, 2, 4, 8)])
    table = cells.set_axis(["celsius", "time"], axis=1).assign(lot=range(len(cells)))
    table = table.loc[table.index.repeat(6)].reset_index(drop=True)
    speed = np.exp(0.6 * PER_EV * (1 / 338.15 - 1 / (table["celsius"].fillna(20) + 273.15)))
    errors = rng.normal(0, 0.05, len(table)) + rng.normal(0, batch_sigma, len(cells))[table["lot"]]
    return table.assign(level=80 * np.exp(errors - 0.1 * speed * table["time"]))


MODEL = dg.DestructiveTest("exponential", HEAT, transform="log")
POINT = {"initial": 80, "rate": 0.1, "activation_energy": 0.6, "sigma": 0.05}


def test_lives_moments_and_the_index_of_specimens_from_a_new_batch():
    table = specimens(np.random.default_rng(0)).eval("fahrenheit = 32 + 1.8 * celsius")
    model = dg.DestructiveTest(
        "exponential", dg.Arrhenius("fahrenheit", unit="F"), transform="log", batch="lot"
    )
    fit = fit_with(model, dg.read_paths(table, None), **POINT, batch_sigma=0.12)
    assert fit.reference == {"fahrenheit": pytest.approx(149)}
    rate = 0.1 * np.exp(0.6 * PER_EV * (1 / 338.15 - 1 / 313.15))
    law, use = stats.norm(np.log(80 / 60) / rate, 0.13 / rate), {"fahrenheit": 104}
    life, times = fit.lifetime(60, use), np.array([0.5, 10, 30])
    assert_allclose(life.reliability(times)[0, 0], law.sf(times), rtol=1e-6)
    assert_allclose(life.hazard(times)[0, 0], law.pdf(times) / law.sf(times), rtol=1e-5)
    assert_allclose(life.quantile([0.001, 0.1])[0, 0], [0, law.ppf(0.1)], rtol=1e-6)
    assert_allclose(life.mean(), integrate.quad(law.sf, 0, 200)[0], rtol=1e-3)
    level = stats.lognorm(0.13, scale=80 * np.exp(-10 * rate))
    assert_allclose(fit.path_moments(10, use).to_dataarray().squeeze(), level.stats(), rtol=1e-6)
    assert_allclose(fit.thermal_index(0.75, law.mean()), 104, rtol=1e-6)
    duty = pd.DataFrame({"start": [0, 5], "fahrenheit": [104, 149]})
    assert_allclose(fit.lifetime(60, duty).reliability(7), law.sf(5 + 0.2 / rate), rtol=1e-6)
    with pytest.warns(dg.ExtrapolationWarning, match="retention of 0.01"):
        fit.thermal_index(0.01, 100)
    with pytest.raises(ValueError, match="retention must be a share below 1"):
        fit.thermal_index(70, 100)
    with pytest.raises(TypeError, match="follows no unit over time"):
        fit.remaining_life(60)


def test_bad_tables_are_named():
    table = specimens(np.random.default_rng(0))
    with pytest.raises(dg.DataError, match=r"Row 9 .*celsius is nan"):
        MODEL.build(
            dg.read_paths(table.assign(celsius=table["celsius"].mask(table.index == 9)), None)
        )
    with pytest.raises(dg.DataError, match="no batch column 'day'"):
        dg.DestructiveTest("linear", batch="day").build(dg.read_paths(table, None))
    with pytest.warns(dg.IdentifiabilityWarning, match="aged specimens at 1 stress"):
        MODEL.build(dg.read_paths(specimens(np.random.default_rng(0), celsius=[65]), None))


def test_a_simulated_test_is_recovered_scored_drawn_and_saved(tmp_path):
    data = dg.read_paths(specimens(np.random.default_rng(1)), None)
    fit = MODEL.fit(data, **QUIET)
    for name, true in POINT.items():
        assert abs(fit.idata.posterior[name].mean() - true) < 3 * fit.idata.posterior[name].std()
    assert fit.misfits == []
    speed = np.exp(
        0.6 * PER_EV * (1 / 338.15 - 1 / (data.covariates["celsius"].fillna(20) + 273.15))
    )
    best = stats.lognorm.logpdf(data.level, 0.05, scale=80 * np.exp(-0.1 * speed * data.time)).sum()
    assert fit.cross_validate().elpd == pytest.approx(best - 2, abs=4)
    ax = fit.plot_paths(40, at={"celsius": 25})
    assert [x.get_text() for x in ax.get_legend().get_texts()][:2] == ["unaged", "celsius 50"]
    plt.close(ax.figure)
    fit.save(tmp_path / "fit.nc")
    assert dg.load(tmp_path / "fit.nc").thermal_index(0.5, 100).equals(fit.thermal_index(0.5, 100))
    shared = MODEL.fit(dg.read_paths(specimens(np.random.default_rng(1), 0.08), None), **QUIET)
    assert any("pass batch=" in x for x in shared.misfits)


def test_readings_that_begin_late_keep_their_slope():
    times = np.repeat(np.linspace(100, 104, 5), 3)
    table = pd.DataFrame({"time": times, "level": 150 - times + np.tile([-0.7, 0, 0.7], 5)})
    rate = (
        dg.DestructiveTest("linear")
        .fit(dg.read_paths(table, None), **QUIET)
        .idata.posterior["rate"]
    )
    assert rate.mean() == pytest.approx(1, abs=0.03)


def test_ones_own_curve_has_a_gradient_at_the_age_zero_and_priors_that_allow_for_stress():
    def stretched(t, initial, scale, power):
        return initial * np.exp(-((t / scale) ** power))

    model = dg.DestructiveTest(stretched, HEAT).build(
        dg.read_paths(specimens(np.random.default_rng(0)), None)
    )
    start = model.initial_point()
    gradient = numpy_function(model.value_vars, model.dlogp())(
        *(start[x.name] for x in model.value_vars)
    )
    assert np.isfinite(gradient).all()
    assert evaluate(support_point(model["scale"].owner.inputs[0])) == pytest.approx(10, rel=0.1)
