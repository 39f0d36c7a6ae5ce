"""A model that does not describe the paths says so when it is asked for a prediction."""

import re

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from scipy import stats

import pymc_degradation as dg

from tests.helpers import QUIET, fit_with, gamma_levels, paths_of

TIMES = np.arange(1.0, 11)
NU = 0.3


def coverage(life, paths, threshold, mu, power):
    """Return the true probability of the predicted 90 % intervals, averaged over the units."""
    ends = life.summary([0.05, 0.95])[["5%", "95%"]].to_numpy().T
    clock = (TIMES[-1] + ends) ** power - TIMES[-1] ** power
    left = threshold - paths.level[paths.time == TIMES[-1]]
    early, late = stats.gamma.sf(left, clock / NU**2, scale=mu * NU**2)
    return np.mean(late - early)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spread", "power", "message", "cure"),
    [
        (0.3, 1, "units differ.*varying='mu'", {"varying": "mu"}),
        (0, 1.4, "speed up.*too long.*power=None", {"power": None}),
        pytest.param(0, 0.7, "slow down.*too short", {"power": None}, marks=pytest.mark.slow),
    ],
)
def test_wrong_lives_get_a_warning_whose_advice_cures_them(spread, power, message, cure):
    rng = np.random.default_rng(0)
    mu, threshold = rng.lognormal(0, spread, 40), 2.5 * TIMES[-1] ** power
    paths = paths_of(gamma_levels(rng, TIMES**power, mu, NU, 40), TIMES)
    fit = dg.GammaProcess().fit(paths, **QUIET)
    assert fit.problems == []
    assert "DO NOT TRUST" in repr(fit)
    with pytest.warns(dg.MisfitWarning, match=message):
        life = fit.remaining_life(threshold)
    assert coverage(life, paths, threshold, mu, power) < 0.65
    for predict in (fit.lifetime, fit.forecast):
        with pytest.warns(dg.MisfitWarning):
            predict(threshold)

    cured = dg.GammaProcess(**cure).fit(paths, **QUIET)
    beyond = pytest.warns(dg.ExtrapolationWarning, match="speed up.*ModelAverage")
    with beyond if power > 1 else nullcontext():
        life = cured.remaining_life(threshold)
    assert coverage(life, paths, threshold, mu, power) == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize(
    ("noise", "cells", "shift", "message"),
    [
        (0, np.s_[:], 5, "first steps are too large.*start from 0, give initial="),
        (0, np.s_[2, 9], 30, r"reading in row 29 \(unit 2, time 10\)"),
        pytest.param(0.3, np.s_[2, 4], 30, r"row 24 \(unit 2, time 5\)", marks=pytest.mark.slow),
        pytest.param(0.3, np.s_[2, 7:], -7, r"row 27 .*replaced", marks=pytest.mark.slow),
    ],
    ids=["offset", "last reading mistyped", "middle reading mistyped", "replaced"],
)
@pytest.mark.filterwarnings("ignore::pymc_degradation.IdentifiabilityWarning")
@pytest.mark.filterwarnings("ignore:The latest reading of unit 2")
def test_faults_in_the_table(noise, cells, shift, message):
    rng = np.random.default_rng(0)
    levels = rng.normal(gamma_levels(rng, TIMES, 1, NU, 6), noise)
    levels[cells] += shift
    fit = dg.GammaProcess(noise=noise > 0).fit(paths_of(levels, TIMES), **QUIET)
    with pytest.warns(dg.MisfitWarning, match=message):
        fit.remaining_life(60)


def renewed_levels(rng, renewals):
    """Return 6 units of 14 readings, each of which starts anew at the readings listed for it."""
    steps = rng.gamma(10, 0.03, (6, 14))
    pieces = [np.split(row, renewals(unit)) for unit, row in enumerate(steps)]
    return np.array([np.concatenate([part.cumsum() for part in row]) for row in pieces])


@pytest.mark.parametrize(
    "renewals",
    [lambda u: [6 + u], lambda u: [9] * (u == 2), lambda u: [4, 8, 12]],
    ids=["each unit", "one unit", "every fourth reading"],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_renewals_are_named_however_many_there_are(renewals, sign):
    levels = renewed_levels(np.random.default_rng(0), renewals)
    paths, steps = paths_of(sign * levels, 100 * np.arange(1.0, 15)), np.diff(levels, prepend=0)
    # At its maximum-likelihood values, the model has taken the renewals for volatility.
    point = {"mu": steps.mean() / 100, "nu": 10 * steps.std() / steps.mean()}
    fit = fit_with(dg.WienerProcess(), paths, checked=True, **point)
    with pytest.warns(dg.MisfitWarning, match="renewal.*pass that as renewed="):
        fit.lifetime(4 * sign)
    [finding] = fit.misfits
    named = re.findall(r"\d+", re.sub(r"\(.*?\)", "", finding.split(" in ")[1]))
    assert list(map(int, named)) == [14 * u + i for u in range(6) for i in renewals(u)]

    with pytest.raises(dg.DataError, match="replaced or repaired") as error:
        dg.GammaProcess().build(paths)
    assert "noise" not in str(error.value)


def test_a_renewal_is_found_in_a_fleet_too_large_for_the_other_checks():
    times = np.arange(1.0, 31)
    levels = np.random.default_rng(0).normal(1, NU, (500, 30)).cumsum(axis=1)
    levels[7, 20:] -= levels[7, 19]
    fit = fit_with(dg.WienerProcess(), paths_of(levels, times), checked=True, mu=1, nu=NU)
    assert "1 time(s), in row 230 (unit 7, time 21);" in fit.misfits[0]


def test_several_stray_readings_do_not_mask_each_other():
    levels = np.random.default_rng(0).normal(1, NU, (8, 10)).cumsum(axis=1)
    levels[range(5), range(2, 7)] += 6
    nu = np.diff(levels).std()
    fit = fit_with(dg.WienerProcess(), paths_of(levels, TIMES), checked=True, mu=1, nu=nu)
    assert re.findall(r"row (\d+)", fit.misfits[0]) == ["2", "13", "24", "35", "46"]


@pytest.mark.parametrize(
    ("process", "cure"), [(dg.GammaProcess, "resolution="), (dg.WienerProcess, "noise=True")]
)
def test_errors_of_the_gauge_are_not_taken_for_volatility(process, cure):
    levels = 0.7 * np.round(gamma_levels(np.random.default_rng(0), TIMES, 1, 0.08, 20) / 0.7)
    nu = np.diff(levels).std()
    fit = fit_with(process(), paths_of(levels, TIMES), checked=True, mu=1, nu=nu)
    assert re.search(f"steps alternate.*{cure}", fit.misfits[0])


def test_a_rate_that_dips_in_the_middle_is_seen():
    clock = np.cumsum(np.repeat([1.4, 0.9, 0.8, 0.9, 1.2], 2))
    levels = gamma_levels(np.random.default_rng(0), clock, 1, NU, 20)
    fit = fit_with(dg.GammaProcess(), paths_of(levels, TIMES), checked=True, mu=1.04, nu=0.37)
    assert re.search("faster early and late.*too long.*ModelAverage", fit.misfits[0])


def test_growth_with_the_level_is_told_from_growth_with_age():
    """The clock slows just enough to keep the mean path straight."""
    clock = np.log1p(TIMES / 2)
    levels = 2 * np.exp(gamma_levels(np.random.default_rng(0), clock, 1, 0.25, 150)) - 2
    steps = np.diff(levels, prepend=0)
    point = {"mu": steps.mean(), "nu": steps.std() / steps.mean()}
    fit = fit_with(dg.GammaProcess(), paths_of(levels, TIMES), checked=True, **point)
    assert any(re.search("depends on the level.*level_power=None", x) for x in fit.misfits)


def test_a_life_says_how_far_it_reaches():
    fit = fit_with(dg.GammaProcess(), paths_of([[1, 2], [2, 4]], [1, 2]), mu=1.5, nu=NU)
    assert "10 is 2.5 times as far from the start as the furthest" in repr(fit.remaining_life(10))
    assert "Within the data: 1 of 2 units have reached 3" in repr(fit.lifetime(3))


def test_a_bend_shows_between_units_that_were_read_once():
    rng = np.random.default_rng(0)
    ages = rng.uniform(1, 20, (60, 1))
    levels = gamma_levels(rng, ages**1.5, 1, NU, 60)
    mu = levels.sum() / ages.sum()
    nu = np.std((levels / mu - ages) / np.sqrt(ages))
    fit = fit_with(dg.GammaProcess(), paths_of(levels, ages), checked=True, mu=mu, nu=nu)
    assert "speed up" in fit.misfits[0]


@pytest.mark.parametrize("varying", [(), ("mu",)], ids=["pooled", "varying"])
@pytest.mark.parametrize("excess", [1, 1.6])
def test_a_stress_law_that_misses_a_level(varying, excess):
    rng, load = np.random.default_rng(0), np.repeat([1.0, 2, 3], 10)
    rates = (
        np.exp(load / 2) * np.where(load == 2, excess, 1) * rng.lognormal(0, 0.1 * len(varying), 30)
    )
    levels = gamma_levels(rng, rates[:, None] * TIMES, 1, NU, 30)
    slope, centre = np.polyfit(load - 2, np.log(levels[:, -1] / 10), 1)
    own = levels[:, -1] / 10 / np.exp(slope * (load - 2))
    point = {"mu": np.exp(centre), "nu": NU / np.exp(centre / 2), "load_slope": -slope}
    if varying:
        point |= {"mu": [own], "mu_loc": np.exp(centre), "mu_scale": np.log(own).std()}
    model = dg.GammaProcess(varying=varying, stress=dg.LogLinear("load"))
    fit = fit_with(model, paths_of(levels, TIMES, load=load), checked=True, **point)
    assert any("misses: the units at load 2" in finding for finding in fit.misfits) == (excess > 1)


def sound_fleet(rng):
    """Return a fit at the very parameters that made its data, with any design and process."""
    nu, power, sigma = np.exp(rng.uniform([-2.5, -0.5, -3], [1.5, 0.5, 0.5]))
    process = rng.choice([dg.GammaProcess, dg.WienerProcess, dg.InverseGaussianProcess])
    noise = process is not dg.InverseGaussianProcess and rng.random() < 0.5
    monotone = not noise and process is not dg.WienerProcess
    step = rng.choice([1e-9, 0.3, 2]) if monotone else None
    sign, repeats = rng.choice([-1, 1]), rng.choice([1, 3]) if noise else 1
    late_entry = rng.random() < 0.5
    tables = []
    for unit in range(rng.choice([1, 3, 10, 60])):
        times = np.append(0, rng.uniform(0.2, 2, rng.integers(1, 30)).cumsum())
        times += late_entry * rng.uniform(0, 20)
        clock = np.diff(times**power)
        if process is dg.GammaProcess:
            growth = rng.gamma(clock / nu**2, nu**2)
        elif process is dg.WienerProcess:
            growth = rng.normal(clock, nu * np.sqrt(clock))
        else:
            growth = rng.wald(clock, clock**2 / nu**2)
        true = np.append(late_entry * rng.uniform(0, 20), growth).cumsum()
        levels = rng.normal(true.repeat(repeats), sigma * noise)
        levels = levels if step is None else step * np.round(levels / step)
        columns = {"unit": unit, "time": times.repeat(repeats), "level": sign * levels}
        tables.append(pd.DataFrame(columns))
    model = process(
        noise=noise,
        power=power,
        initial="first" if late_entry else 0,
        direction="rising" if sign > 0 else "falling",
        resolution=step,
    )
    return fit_with(model, dg.read_paths(pd.concat(tables)), checked=True, mu=1, nu=nu, sigma=sigma)


@pytest.mark.slow
@pytest.mark.parametrize("fleets", [40, pytest.param(1500, marks=pytest.mark.slow)])
def test_sound_fits_seldom_get_an_alarm(fleets):
    rng = np.random.default_rng(1)
    alarms = sum(bool(sound_fleet(rng).misfits) for _ in range(fleets))
    assert stats.binomtest(alarms, fleets, 0.0115, alternative="greater").pvalue > 0.01
    assert fleets < 1000 or alarms < fleets / 100


@pytest.mark.parametrize(("power", "alarms"), [(1.04, 0), (1.2, 1)])
def test_a_large_fleet_is_told_only_of_misfits_that_matter(power, alarms):
    levels = gamma_levels(np.random.default_rng(1), TIMES**power, 1, NU, 1000)
    rate = levels[:, -1].mean() / TIMES[-1]
    fit = fit_with(dg.GammaProcess(), paths_of(levels, TIMES), checked=True, mu=rate, nu=NU)
    assert len(fit.misfits) == alarms


def test_the_printed_fit_says_what_could_not_be_checked():
    fit = fit_with(dg.GammaProcess(), paths_of([[50]], [1]), checked=True, mu=np.ones(10), nu=NU)
    assert fit.misfits == []
    [verdict] = fit._report.lines()
    assert verdict.startswith("Not checked: renewals; stray readings; the starting level; bends")
