"""A model that does not describe the paths says so when it is asked for a prediction."""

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

    life = dg.GammaProcess(**cure).fit(paths, **QUIET).remaining_life(threshold)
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
def test_faults_in_the_table(noise, cells, shift, message):
    rng = np.random.default_rng(0)
    levels = rng.normal(gamma_levels(rng, TIMES, 1, NU, 6), noise)
    levels[cells] += shift
    fit = dg.GammaProcess(noise=noise > 0).fit(paths_of(levels, TIMES), **QUIET)
    with pytest.warns(dg.MisfitWarning, match=message):
        fit.remaining_life(60)


def sound_fleet(rng):
    """Return a fit at the very parameters that made its data, with any design and process."""
    nu, power, sigma = np.exp(rng.uniform([-2.5, -0.5, -3], [1.5, 0.5, 0.5]))
    process = rng.choice([dg.GammaProcess, dg.WienerProcess, dg.InverseGaussianProcess])
    noise = process is not dg.InverseGaussianProcess and rng.random() < 0.5
    sign, ties = rng.choice([-1, 1]), process is dg.GammaProcess and not noise
    tables = []
    for unit in range(rng.choice([1, 3, 10, 60])):
        times = np.append(0, rng.uniform(0.2, 2, rng.integers(1, 30)).cumsum())
        clock = np.diff(times**power)
        if process is dg.GammaProcess:
            growth = rng.gamma(clock / nu**2, nu**2)
        elif process is dg.WienerProcess:
            growth = rng.normal(clock, nu * np.sqrt(clock))
        else:
            growth = rng.wald(clock, clock**2 / nu**2)
        levels = rng.normal(np.append(0, growth.cumsum()), sigma * noise)
        tables.append(pd.DataFrame({"unit": unit, "time": times, "level": sign * levels + unit}))
    model = process(noise=noise, power=power, initial="first", resolution=1e-9 if ties else None)
    return fit_with(model, dg.read_paths(pd.concat(tables)), checked=True, mu=1, nu=nu, sigma=sigma)


@pytest.mark.parametrize("fleets", [40, pytest.param(1500, marks=pytest.mark.slow)])
def test_sound_fits_seldom_get_an_alarm(fleets):
    rng = np.random.default_rng(1)
    alarms = sum(bool(sound_fleet(rng).misfits) for _ in range(fleets))
    assert stats.binomtest(alarms, fleets, 0.006, alternative="greater").pvalue > 0.01


@pytest.mark.parametrize(("power", "alarms"), [(1.04, 0), (1.2, 1)])
def test_a_large_fleet_is_told_only_of_misfits_that_matter(power, alarms):
    levels = gamma_levels(np.random.default_rng(1), TIMES**power, 1, NU, 1000)
    rate = levels[:, -1].mean() / TIMES[-1]
    fit = fit_with(dg.GammaProcess(), paths_of(levels, TIMES), checked=True, mu=rate, nu=NU)
    assert len(fit.misfits) == alarms


def test_one_reading_shows_no_misfit():
    assert (
        fit_with(dg.GammaProcess(), paths_of([[50]], [1]), checked=True, mu=1, nu=NU).misfits == []
    )
