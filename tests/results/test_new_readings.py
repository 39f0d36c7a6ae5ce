"""New readings reach a fit without sampling again. The references are sums over fine grids."""

from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose
from scipy import signal, stats

import pymc_degradation as dg

from tests.helpers import QUIET, fit_with, gamma_levels, local_cluster, paths_of

TIMES, NU, SPREAD, SIGMA = np.arange(1.0, 7), 0.5, 0.3, 0.6
RNG = np.random.default_rng(0)
RATES = RNG.lognormal(0, SPREAD, 40)
LEVELS = gamma_levels(RNG, TIMES, RATES, NU, 40)
NOISY = LEVELS + RNG.normal(0, SIGMA, LEVELS.shape)
POINT = {"mu_loc": np.ones(3000), "mu_scale": SPREAD, "nu": NU}
GRID = np.exp(SPREAD * np.linspace(-5, 5, 81))


def table_of(levels):
    return paths_of(levels, TIMES).to_frame()


def split(levels):
    """Return the fitted readings, and new ones: later ones of unit 0, and all of 38 and 39."""
    table = table_of(levels)
    later = (table["unit"] == 0) & (table["time"] > 2) | (table["unit"] >= 38)
    return dg.read_paths(table[~later]), dg.read_paths(table[later])


def risk_on_a_grid(readings, chance, way, wait):
    """Filter one unit's level for each rate. `chance` is that of a reading, given the level."""
    edges = np.arange(0, way + 0.01, 0.01)
    levels, risks, weights = edges[:-1], [], []
    for rate in GRID:
        step = np.diff(stats.gamma.cdf(edges - 0.005, 1 / NU**2, scale=rate * NU**2))
        law = 1.0 * (levels == 0)
        for reading in readings:
            law = signal.fftconvolve(law, step)[: len(levels)] * chance(reading, levels)
        risks.append(law @ stats.gamma.sf(way - levels, wait / NU**2, scale=rate * NU**2))
        weights.append(law.sum())
    prior = stats.norm.pdf(np.log(GRID), 0, SPREAD)
    return prior @ risks / (prior @ weights)


GAUGES = {
    "exact": ({}, LEVELS, lambda y, x: stats.norm.pdf(y, x, 0.01)),
    "noisy": ({"noise": True}, NOISY, lambda y, x: stats.norm.pdf(y, x, SIGMA)),
    "rounded": (
        {"resolution": 1},
        np.round(LEVELS),
        lambda y, x: np.clip(50.5 - 100 * abs(x - y), 0, 1),
    ),
}


@pytest.mark.parametrize(
    "gauge", ["exact", "noisy", pytest.param("rounded", marks=pytest.mark.slow)]
)
def test_each_units_rate_and_level_follow_all_its_readings(gauge):
    settings, levels, chance = GAUGES[gauge]
    old, new = split(levels)
    point = POINT | {"mu": np.ones((3000, 38))} | ({"sigma": SIGMA} if gauge == "noisy" else {})
    fit = fit_with(dg.GammaProcess(varying="mu", **settings), old, **point)
    life = fit.remaining_life(16, data=new)
    assert life.summary().index.tolist() == [0, 38, 39]
    for p, error in [(0.05, 0.008), (0.5, 0.02)]:
        waits = life.next_inspection(p).to_numpy()
        real = [
            risk_on_a_grid(y, chance, 16, t)
            for y, t in zip(levels[[0, 38, 39]], waits, strict=True)
        ]
        assert_allclose(real, p, atol=error)


def test_a_bound_of_its_own_just_above_the_readings():
    rng, bounds = np.random.default_rng(2), 10 * np.exp(0.3 * np.linspace(-6, 6, 20_001))
    prior, total = (
        stats.norm.pdf(np.log(bounds), np.log(10), 0.3),
        rng.gamma(3, size=(3, 6)).cumsum(1),
    )
    levels = rng.lognormal(np.log(10), 0.3, (3, 1)) * total / (1 + total)
    point = {"time_scale": np.full(2000, 1 / 3), "power": 1, "rate": 1, "bound_loc": 10}
    model = dg.BoundedGammaProcess(varying="bound")
    fit = fit_with(model, paths_of(LEVELS[:2], TIMES), **point, bound_scale=0.3)
    for own in levels:
        room = bounds[bounds > own[-1], None] - own
        rises = np.diff(own / room, prepend=0)
        density = (stats.gamma.pdf(rises, 3) * (room + own) / room**2).prod(axis=1)
        weights, left = density * prior[-len(room) :], room[:, -1] - 0.02 * own[-1]
        way = np.where(left > 0, 1.02 * own[-1] / left - own[-1] / room[:, -1], np.inf)
        risk = fit.remaining_life(1.02 * own[-1], data=others([own])).failure_probability(3)
        assert risk.item() == pytest.approx(
            np.average(stats.gamma.sf(way, 9), weights=weights), abs=0.03
        )


@pytest.mark.slow
def test_skewed_steps_under_heavy_noise():
    """The real futures of simulated units have uniform ranks among their forecasts."""
    rng, times = np.random.default_rng(0), np.arange(1.0, 32)
    true = gamma_levels(rng, times, 1, 1.3, 100)
    table = paths_of(rng.normal(true, 5)[:, :-1], times[:-1]).to_frame()
    new = dg.read_paths(table.assign(unit=table["unit"] + 100))
    model = dg.GammaProcess(noise=True, initial=0)
    fit = fit_with(model, paths_of(NOISY, TIMES), mu=np.ones(200), nu=1.3, sigma=5)
    ranks = (fit.forecast(31, 1, data=new)[0, :, :, 0] < true[:, -1]).mean("draw")
    assert stats.kstest(ranks, "uniform").pvalue > 0.01


@pytest.fixture(scope="module")
def fit():
    return dg.GammaProcess(varying="mu").fit(split(LEVELS)[0], **QUIET)


def medians(life):
    return life.next_inspection(0.5).to_series()


def test_it_agrees_with_a_refit_and_no_reading_counts_twice(fit, tmp_path):
    whole, new = table_of(LEVELS), split(LEVELS)[1]
    refit = dg.GammaProcess(varying="mu").fit(dg.read_paths(whole), **QUIET).remaining_life(30)
    life = fit.remaining_life(30, data=new)
    for p in (0.05, 0.5, 0.95):
        assert_allclose(life.next_inspection(p), refit.next_inspection(p)[[0, 38, 39]], rtol=0.03)
    fit.save(tmp_path / "fit.nc")
    again = whole[whole["unit"].isin([0, 38, 39])].astype({"unit": str})
    loaded = dg.load(tmp_path / "fit.nc").remaining_life(30, data=dg.read_paths(again))
    assert_allclose(medians(loaded), medians(life))
    assert_allclose(
        medians(fit.remaining_life(30, data=fit.data)), medians(fit.remaining_life(30)), 0.02
    )
    levels = fit.forecast(medians(life)[38], 1, ahead=True, data=new).sel(unit=38)
    assert (levels > 30).mean() == pytest.approx(0.5, abs=0.03)
    ax = fit.plot_paths(30, units=[38, 0], data=new)
    assert [x.get_text() for x in ax.get_legend().get_texts()][:2] == ["unit 0", "unit 38"]
    plt.close(ax.figure)


@pytest.mark.parametrize(
    "pool", [ThreadPoolExecutor, pytest.param(local_cluster, marks=pytest.mark.slow)]
)
def test_executors_give_the_same_lives(fit, pool):
    new = split(LEVELS)[1]
    with pool() as executor:
        shared = fit.remaining_life(30, data=new, executor=executor)
    assert medians(shared).equals(medians(fit.remaining_life(30, data=new)))


def others(levels):
    return dg.read_paths(table_of(levels).assign(unit=lambda t: t["unit"] + 100))


def test_readings_that_contradict_the_fit_or_would_move_it(fit):
    with pytest.warns(dg.UnreliableEstimateWarning) as caught:
        fit.remaining_life(300, data=others(10 * LEVELS[:1]))
    assert "mu of unit 100 lies far outside" in str(caught[-1].message)
    with pytest.warns(dg.UnreliableEstimateWarning, match="would move mu_(loc|scale) by about"):
        fit.remaining_life(30, data=others(1.4 * LEVELS[:20]))
    with pytest.raises(dg.DataError, match=r"Row 0 \(unit 0, time 1\).*give it another name"):
        fit.remaining_life(30, data=paths_of(LEVELS[5:7], TIMES))
    back = pd.DataFrame({"unit": [1], "time": 9, "level": 0.9 * LEVELS[1, -1]})
    with pytest.raises(dg.DataError, match=r"Row 0 \(unit 1, time 9\): level goes down"):
        fit.remaining_life(30, data=dg.read_paths(back))


def test_an_average_takes_in_new_readings():
    old, new = split(LEVELS)
    fits = {
        name: fit_with(dg.GammaProcess(), old, mu=[mu] * 100, nu=NU)
        for name, mu in [("slow", 1.0), ("fast", 1.3)]
    }
    fit = dg.AveragedFit(fits, {"slow": 0.7, "fast": 0.3}, [])
    fit.misfits = []
    risks = [stats.gamma.sf(16 - LEVELS[[0, 38, 39], -1], 32, scale=x / 4) for x in (1, 1.3)]
    assert_allclose(
        fit.remaining_life(16, data=new).failure_probability(8), np.dot([0.7, 0.3], risks)
    )


def test_another_stress_from_now_on_keeps_the_exposure_so_far():
    loads = np.array([1.0, 2, 3])
    paths = paths_of(LEVELS[:3], TIMES, load=loads)
    model = dg.GammaProcess(power=1.5, stress=dg.InversePower("load"))
    fit = fit_with(model, paths, mu=np.ones(4000), nu=NU, load_exponent=1)
    advance = (6 * loads / 2 + 1 * 5 / 2) ** 1.5 - (6 * loads / 2) ** 1.5
    risks = fit.remaining_life(16, at={"load": 5}).failure_probability(1)
    assert_allclose(risks, stats.gamma.sf(16 - LEVELS[:3, -1], advance / NU**2, scale=NU**2))
    levels = fit.forecast([5, 7], 1, at={"load": 5})
    assert levels.sel(time=5).isnull().all()
    assert_allclose(levels.sel(time=7).mean(["chain", "draw"]), LEVELS[:3, -1] + advance, 0.01)

    later = dg.read_paths(pd.DataFrame({"unit": [1], "time": 7, "level": LEVELS[1, -1] + 3.8}))
    expected = stats.gamma.sf(16 - later.level, (8**1.5 - 7**1.5) / NU**2, scale=NU**2)
    assert_allclose(fit.remaining_life(16, data=later).failure_probability(1), expected)
    with pytest.raises(dg.DataError, match="not seen this unit, so it needs its load"):
        fit.remaining_life(16, data=others(LEVELS[:1]))


@pytest.mark.parametrize("gauge", GAUGES)
def test_a_new_unit_that_has_only_its_start(gauge):
    settings, levels, _ = GAUGES[gauge]
    model = dg.GammaProcess(initial=0, **settings)
    fit = fit_with(model, split(levels)[0], mu=np.ones(10), nu=NU, sigma=SIGMA)
    new = dg.read_paths(pd.DataFrame({"unit": ["new"], "time": 0, "level": 0}))
    risk = fit.remaining_life(5, data=new).failure_probability(4).item()
    assert risk == pytest.approx(stats.gamma.sf(5, 4 / NU**2, scale=NU**2))


def test_draws_whose_bound_a_new_reading_has_passed_are_ruled_out():
    bounds, new = np.where(np.arange(200) < 8, 9.0, 20.0), others([np.linspace(2, 10, 6)])
    point = {"time_scale": 1 / 3, "power": 1, "rate": 18, "bound": bounds}
    fit = fit_with(dg.BoundedGammaProcess(), paths_of(LEVELS[:2] / 2, TIMES), **point)
    risk = fit.remaining_life(12, data=new).failure_probability(3).item()
    assert risk == pytest.approx(stats.gamma.sf(18 * (12 / 8 - 1), 9))


@pytest.mark.filterwarnings("ignore:The new readings would move")
@pytest.mark.parametrize("doubt", [0.1, 0.5])
def test_the_rates_follow_uncertain_shared_parameters(doubt):
    """Each unit's rate has a posterior on a grid under each draw, and is drawn from that."""
    rng = np.random.default_rng(1)
    loc, scale, nu = np.exp(rng.normal(0, [[doubt], [2 * doubt], [0.1]], (3, 400))) * [
        [1],
        [SPREAD],
        [NU],
    ]
    point = {"mu_loc": loc, "mu_scale": scale, "nu": nu}
    fit = fit_with(dg.GammaProcess(varying="mu"), split(LEVELS)[0], **point)
    means = fit.remaining_life(1000, data=others(LEVELS[:5])).mean()[0].to_numpy()
    loc, scale, nu = (x[:, None, None] for x in (loc, scale, nu))
    rates = np.geomspace(0.1, 10, 1500)
    steps = np.diff(LEVELS[:5], prepend=0).T[:, :, None]
    weights = stats.norm.pdf(np.log(rates / loc) / scale)
    for step in steps:
        weights = weights * stats.gamma.pdf(step, nu**-2, scale=rates * nu**2)
    slower = rates < (1000 - LEVELS[:5, -1:]) / means[..., None]
    ranks = (weights * slower).sum(axis=-1) / weights.sum(axis=-1)
    assert stats.kstest(ranks.ravel(), "uniform").statistic < 0.02
