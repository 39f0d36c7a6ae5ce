"""Competing modes, limited populations and categories."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest

from numpy.testing import assert_allclose
from scipy import integrate, stats

import pymc_degradation as dg

from tests.helpers import QUIET, evaluate, field_data, fit_with, gamma_levels, paths_of

HEAT, SITE = dg.Arrhenius("celsius", unit="C"), dg.Categorical("site")
MIXED = {"wear": dg.AcceleratedLife("lognormal", HEAT), "surge": dg.AcceleratedLife()}
POINT = {"surge::alpha": 0.8, "surge::beta": 500.0, "wear::mu": np.log(200), "wear::sigma": 0.3}
POINT["wear::activation_energy"] = 0.5
SURGE = stats.weibull_min(0.8, scale=500)


def slowing(celsius, reference=60):
    return np.exp(0.5 / 8.617333262e-5 * (1 / (celsius + 273.15) - 1 / (reference + 273.15)))


def two_modes(rng, n):
    celsius = rng.choice([50, 60, 70], n)
    surge, wear = 500 * rng.weibull(0.8, n), rng.lognormal(np.log(200 * slowing(celsius)), 0.3)
    time = np.minimum(np.minimum(surge, wear), 300)
    mode = np.select([time == 300, rng.random(n) < 0.07, surge < wear], ["", "?", "surge"], "wear")
    table = pd.DataFrame({"time": time, "failed": time < 300, "mode": mode, "celsius": celsius})
    return dg.read_lifetimes(table, failed="failed", mode="mode")


LIVES = two_modes(np.random.default_rng(0), 300)


def assert_comes_back(fit, folder, ask):
    fit.save(folder / "fit.nc")
    loaded = dg.load(folder / "fit.nc")
    assert repr(loaded) == repr(fit)
    assert ask(loaded).next_inspection(0.01).equals(ask(fit).next_inspection(0.01))
    return loaded


def test_the_answers_of_competing_modes():
    fit = fit_with(dg.CompetingModes(MIXED), LIVES, **POINT)

    def wear(celsius):
        return stats.lognorm(0.3, scale=200 * slowing(celsius, fit.reference["celsius"]))

    at = {"celsius": 40}
    assert fit.lifetime(at=at).reliability(400).item() == pytest.approx(
        SURGE.sf(400) * wear(40).sf(400)
    )
    alone = fit.lifetime(at=at, modes=["wear"])
    assert alone.quantile(0.1).item() == pytest.approx(wear(40).ppf(0.1))
    for end in (None, 450):
        share = integrate.quad(lambda t: wear(40).pdf(t) * SURGE.sf(t), 0, end or 5000)[0]
        failed = 1 - SURGE.sf(end or 5000) * wear(40).sf(end or 5000)
        assert fit.mode_shares(end, at).sel(mode="wear").item() == pytest.approx(share / failed)
        chances = fit.mode_probabilities([0, end or np.inf], at).sel(mode=["wear", "surge"])
        assert_allclose(chances.squeeze(), [[0, 0], [share, failed - share]], rtol=1e-6)
    factors = fit.acceleration_factor({"celsius": 60}, at).squeeze()
    assert_allclose(factors.sel(mode=["surge", "wear"]), [1, slowing(40)])

    own = LIVES.covariates["celsius"][~LIVES.failed].to_numpy()
    for now in (None, at):
        extra = 50 * (1 if now is None else slowing(own) / slowing(40))
        alive = SURGE.sf(350) / SURGE.sf(300) * wear(own).sf(300 + extra) / wear(own).sf(300)
        assert_allclose(fit.remaining_life(at=now).failure_probability(50), 1 - alive)
    with pytest.raises(ValueError, match=r"modes takes \['surge', 'wear'\]"):
        fit.lifetime(at=at, modes="rust")


@pytest.mark.slow
def test_competing_modes_are_recovered_checked_and_saved(tmp_path):
    priors = {"surge::alpha": pm.Gamma.dist(*np.array([2.0, 2.0]))}
    fit = dg.CompetingModes(MIXED, priors).fit(LIVES, **QUIET)
    truth = POINT | {"wear::mu": np.log(200 * slowing(fit.reference["celsius"]))}
    table = fit.summary().loc[list(truth)]
    assert (abs(table["mean"] - pd.Series(truth)) < 3 * table["sd"]).all()
    assert fit.misfits == []
    assert "the stress law of wear" in repr(fit)
    loaded = assert_comes_back(fit, tmp_path, lambda x: x.remaining_life())
    assert loaded.evidence(random_seed=1).log_evidence == fit.evidence(random_seed=1).log_evidence
    assert fit.cross_validate().reliable
    plt.close(fit.plot_probability().figure)
    plt.close(fit.plot_life_stress().figure)

    wrong = dg.CompetingModes(
        dg.AcceleratedLife(stress=dg.LogLinear("celsius"), priors={"alpha": 1})
    )
    point = {f"{m}::{k}": [x] * 2 for m in MIXED for k, x in [("beta", 400), ("celsius_slope", 0)]}
    [finding] = fit_with(wrong, LIVES, checked=True, **point).misfits[:1]
    assert finding.startswith("for the mode wear, the data ask for another scatter")


def test_modes_that_cannot_be_used():
    table = pd.DataFrame({"time": [1, 2, 3], "ok": [1, 1, 0], "mode": ["a", "b", "a"]})
    with pytest.raises(dg.DataError, match="Row 2: mode is 'a', but the row counts as still"):
        dg.read_lifetimes(table, failed="ok", mode="mode")
    with pytest.raises(dg.DataError, match=r"Row 2.*survivor or a failure of unknown mode"):
        dg.read_lifetimes(table.assign(mode=["a", "b", None]), mode="mode")
    with pytest.warns(dg.DataWarning, match="both 'A' and 'a'"):
        dg.read_lifetimes(table.assign(mode=["a", "b", "A"]), mode="mode")
    with pytest.raises(dg.DataError, match="pass mode="):
        dg.CompetingModes(MIXED).build(dg.read_lifetimes(table))
    with pytest.raises(dg.DataError, match="Row 0: the mode is 'a', and there are models for"):
        dg.CompetingModes(MIXED).build(dg.read_lifetimes(table, mode="mode"))
    with pytest.raises(ValueError, match="start with a mode"):
        dg.CompetingModes(MIXED, {"alpha": 1}).build(LIVES)
    with pytest.warns(dg.IdentifiabilityWarning, match="mode rust: There are no failures"):
        dg.CompetingModes(MIXED | {"rust": dg.AcceleratedLife()}).build(LIVES)


def test_device_g():
    data = dg.read_lifetimes(field_data("device_g"), "kilocycles", "failed", mode="mode")
    point = {"surge::alpha": 0.6710, "surge::beta": 449.47}
    point |= {"wearout::alpha": 4.337, "wearout::beta": 340.38}
    logp = dg.CompetingModes(dg.AcceleratedLife(), point).build(data).logp()
    assert evaluate(logp) == pytest.approx(-148.526, abs=1e-3)
    life = fit_with(dg.CompetingModes(dg.AcceleratedLife()), data, **point).lifetime()
    assert life.reliability(100).item() == pytest.approx(0.6909, abs=1e-4)
    assert life.mean().item() == pytest.approx(196.0, abs=0.05)


@pytest.mark.slow
def test_device_g_is_fitted():
    data = dg.read_lifetimes(field_data("device_g"), "kilocycles", "failed", mode="mode")
    draws = dg.CompetingModes(dg.AcceleratedLife()).fit(data, **QUIET).idata.posterior
    assert draws["surge::alpha"].median() == pytest.approx(0.671, abs=0.16)
    assert draws["wearout::alpha"].median() == pytest.approx(4.337, abs=1.5)


LIMITED = dg.AcceleratedLife(limited=True)


def weak_few(rng, end, n=5000):
    lives = np.where(rng.random(n) < 0.02, 30 * rng.weibull(1.5, n), np.inf)
    table = pd.DataFrame({"time": np.minimum(lives, end), "failed": lives < end})
    return dg.read_lifetimes(table.value_counts().reset_index(), failed="failed", count="count")


@pytest.mark.slow
def test_a_limited_population_is_recovered_and_saved(tmp_path):
    fit = LIMITED.fit(weak_few(np.random.default_rng(0), 120), **QUIET)
    table = fit.summary().loc[["alpha", "beta", "susceptible"]]
    assert (abs(table["mean"] - [1.5, 30, 0.02]) < 3 * table["sd"]).all()
    assert fit.misfits == []
    assert fit.remaining_life().summary()["p_never"].item() > 0.9999
    assert_comes_back(fit, tmp_path, lambda x: x.lifetime())
    plt.close(fit.plot_probability().figure)


@pytest.mark.filterwarnings("ignore::pymc_degradation.UnreliableEstimateWarning")
def test_a_short_test_cannot_tell_few_weak_units_from_long_lives():
    with pytest.warns(dg.IdentifiabilityWarning, match="cannot tell a small susceptible share"):
        LIMITED.fit(weak_few(np.random.default_rng(0), 15), **QUIET)
    with pytest.raises(ValueError, match="at most 1"):
        dg.AcceleratedLife(limited=True, priors={"susceptible": 2})


@pytest.mark.slow
def test_the_integrated_circuits():
    data = dg.read_lifetimes(field_data("lfp1370"), "hours", "failed", count="count")
    point = {"susceptible": 0.006744, "beta": 28.37, "alpha": 0.4960}
    logp = dg.AcceleratedLife(limited=True, priors=point).build(data).logp()
    assert evaluate(logp) == pytest.approx(-293.033, abs=1e-3)
    by_then = fit_with(LIMITED, data, **point).lifetime().failure_probability(100)
    assert by_then / 0.006744 == pytest.approx(0.846, abs=1e-3)
    draws = LIMITED.fit(data, **QUIET).idata.posterior
    for name, error in [("susceptible", 0.0013), ("beta", 12), ("alpha", 0.075)]:
        assert draws[name].median() == pytest.approx(point[name], abs=error)


@pytest.mark.slow
def test_categories_of_lifetimes(tmp_path):
    rng, factors = np.random.default_rng(0), {"north": 1.0, "south/2": 3.0, "west": 0.5}
    site = rng.choice(list(factors), 150)
    table = pd.DataFrame({"time": 10 * rng.weibull(2, 150) * list(map(factors.get, site))})
    fit = dg.AcceleratedLife(stress=SITE).fit(dg.read_lifetimes(table.assign(site=site)), **QUIET)
    assert fit.reference == {"site": "north"}
    for name, factor in factors.items():
        medians = fit.lifetime(at={"site": name}).quantile(0.5)
        assert abs(medians.mean() - 10 * factor * np.log(2) ** 0.5) < 3 * medians.std()
    assert_comes_back(fit, tmp_path, lambda x: x.lifetime(at={"site": "south/2"}))
    ax = fit.plot_life_stress()
    assert [x.get_text() for x in ax.get_xticklabels()] == list(factors)
    plt.close(ax.figure)
    with pytest.raises(ValueError, match="site is 'east', which the fit has not seen"):
        fit.lifetime(at={"site": "east"})
    with pytest.raises(ValueError, match="no parameter 'site_north'"):
        dg.AcceleratedLife(stress=SITE, priors={"site_north": 0}).build(fit.data)
    with pytest.raises(dg.DataError, match="Row 3: site is empty"):
        dg.AcceleratedLife(stress=SITE).build(
            dg.read_lifetimes(table[:4].assign(site=[*"aba", None]))
        )


def test_categories_of_paths_may_be_numbers():
    times = np.arange(1.0, 4)
    levels = gamma_levels(np.random.default_rng(0), times, 1, 0.5, 3)
    paths = paths_of(levels, times, site=[10, 2, 7])
    fit = fit_with(dg.GammaProcess(stress=SITE), paths, mu=1, nu=0.5, site_7=np.log(2), site_10=-1)
    speeds = np.array([np.e, 1, 0.5])
    expected = stats.gamma.sf(9 - levels[:, -1], 4 * 5 * speeds, scale=0.25)
    assert_allclose(fit.remaining_life(9).failure_probability(5), expected)
    for site in (7, 7.0, "7", np.int64(7)):
        assert fit.acceleration_factor({"site": 2}, {"site": site}).item() == pytest.approx(2)
