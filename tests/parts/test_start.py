"""Where units start and which way they move, or a question if the table cannot say."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from tests.helpers import QUIET, evaluate, fit_with, gamma_levels, paths_of

POINT = {"mu": 1, "nu": 0.3}
TIMES = np.array([2.0, 4, 6])
LEVELS = gamma_levels(np.random.default_rng(1), TIMES, 1, 0.3, 8)


def with_rows_at_zero(levels, **by_unit):
    rows = [{"unit": int(unit[1:]), "time": 0.0, "level": x} for unit, x in by_unit.items()]
    return dg.read_paths(pd.concat([paths_of(levels, TIMES).to_frame(), pd.DataFrame(rows)]))


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_noise_neither_moves_nor_spreads_a_new_units_start(spread):
    rng = np.random.default_rng(1)
    starts = spread * stats.norm.ppf((np.arange(30) + 0.5) / 30)[:, None]
    true = np.hstack([starts, rng.normal(1, 0.2, (30, 6))]).cumsum(axis=1)
    data = paths_of(rng.normal(true.repeat(3, axis=1), 0.8), np.arange(7.0).repeat(3))
    fit = dg.WienerProcess(noise=True).fit(data, **QUIET)
    life = fit.lifetime(8).summary().loc["new", ["5%", "50%", "95%"]]
    # What these 30 units show, by generalised least squares with the true variances.
    t, y = np.arange(7.0), data.level.reshape(30, 7, 3).mean(axis=-1)
    precision = np.linalg.inv(0.04 * np.minimum.outer(t, t) + 0.64 / 3 * np.eye(7))
    line = np.column_stack([np.ones(7), t])
    _, mu = np.linalg.solve(line.T @ precision @ line, line.T @ precision @ y.mean(axis=0))
    seen = (y - mu * t) @ precision.sum(axis=0) / precision.sum()
    real_share = max(1 - 1 / precision.sum() / seen.var(ddof=1), 0)
    distance = 8 - seen.mean() - np.sqrt(real_share) * (seen - seen.mean())
    lives = rng.wald(distance / mu, (distance / 0.2) ** 2, (5000, 30))
    assert_allclose(life, np.quantile(lives, [0.05, 0.5, 0.95]), atol=0.15)
    if not spread:  # the fleet's own line leaves these uncertain by about 0.14
        assert_allclose(life, [7.10, 7.98, 8.96], atol=3 * 0.14)
    assert fit.true_paths().sel(reading=data.time == 0).mean() == pytest.approx(0, abs=0.15)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_likelihood_is_conditional_on_any_one_of_the_first_readings(sign):
    y, times = np.array([10.3, 9.6, 10.9, 11.2, 12.4, 11.9]), np.array([0.0, 0, 0, 1, 2, 2])
    direction = "rising" if sign > 0 else "falling"
    model = dg.WienerProcess(True, priors=POINT | {"sigma": 0.4}, direction=direction)
    built = model.build(paths_of([sign * y], times))
    logp, errors = built.compile_logp(mode="FAST_COMPILE"), np.linspace(-6, 6, 61)
    total = sum(np.exp(logp({"initial_error": [e]})) for e in errors) * 0.2
    covariance = 0.09 * np.minimum.outer(times[1:], times[1:]) + 0.16 * (1 + np.eye(5))
    assert total == pytest.approx(
        stats.multivariate_normal.pdf(y[1:] - y[0], times[1:], covariance)
    )


@pytest.mark.parametrize("stated", [{"u0": 1.0}, {"u0": 3.0, "u1": 3.0}, {"u0": 1.0, "u1": 0.5}])
def test_some_units_start_is_not_given_to_the_others(stated):
    levels = LEVELS.copy()
    levels[: len(stated)] += np.array(list(stated.values()))[:, None]
    with pytest.raises(dg.DataError, match=r"no reading at time 0.*add its row.*initial="):
        dg.GammaProcess().build(with_rows_at_zero(levels, **stated))


@pytest.mark.parametrize(("start", "sign"), [(0, 1), (100, -1)])
def test_units_that_plainly_share_a_start(start, sign):
    data = with_rows_at_zero(start + sign * LEVELS, u0=start, u1=start)
    steps = stats.gamma(2 / 0.09, scale=0.09).logpdf(np.diff(LEVELS, prepend=0))
    assert evaluate(dg.GammaProcess(priors=POINT).build(data).logp()) == pytest.approx(steps.sum())


def walls(seed, nu=0.5, ages=None):
    rng = np.random.default_rng(seed)
    ages = rng.uniform(5, 25, (30, 1)) if ages is None else np.broadcast_to(ages, (30, 1))
    return paths_of(10 - rng.gamma(ages / nu**2, 0.1 * nu**2), ages)


@pytest.mark.parametrize(
    "model",
    [dg.GammaProcess(), dg.WienerProcess(noise=True), dg.GammaProcess(direction="falling")],
    ids=["gamma", "noisy Wiener", "falling"],
)
def test_walls_read_once_are_not_taken_to_rise_from_zero(model):
    for seed in range(10):
        with pytest.raises(dg.DataError, match=r"towards 0 from about 8.*initial="):
            model.build(walls(seed))


def test_walls_read_once_from_a_given_start():
    fit = dg.GammaProcess(initial=10).fit(walls(0), **QUIET)
    assert fit.lifetime(6).summary().loc["new", "50%"] == pytest.approx(40, rel=0.07)
    assert "Not checked: renewals; the starting level" in repr(fit)


def test_noisy_walls_are_not_taken_to_rise_from_zero():
    rng = np.random.default_rng(0)
    data = paths_of(rng.normal(10 - 0.1 * TIMES, 0.5, (30, 3)), TIMES)
    with pytest.raises(dg.DataError, match="initial="):
        dg.GammaProcess(noise=True).build(data)


def test_what_the_table_cannot_say_is_asked():
    with pytest.warns(dg.DataWarning, match="rise from 0, but nothing in the table shows"):
        dg.GammaProcess().build(walls(0, ages=10))
    dg.GammaProcess(initial=0).build(walls(0, ages=10))

    flat = paths_of([[1, -1, 0.5], [-1, 0.2, -0.4], [0.3, 1, 0.2]], TIMES)
    with pytest.warns(dg.DataWarning, match="barely shows which way.*direction="):
        dg.WienerProcess().build(flat)
    dg.WienerProcess(direction="falling").build(flat)
    with pytest.raises(dg.DataError, match="rise from 0, but the model is of falling"):
        dg.GammaProcess(noise=True, direction="falling").build(paths_of(LEVELS, TIMES))


def test_copied_rows_are_not_taken_for_a_perfect_gauge():
    data = paths_of(LEVELS.repeat(2, axis=1), TIMES.repeat(2))
    with pytest.warns(dg.DataWarning, match="Every repeated reading.*keep one of each"):
        dg.GammaProcess(noise=True).build(data)


@pytest.mark.slow
def test_the_bound_lies_above_a_unit_that_was_read_once():
    lone = pd.DataFrame({"liner": [9], "hours": [50_000], "wear": [4.8]})
    table = pd.concat([dg.datasets.liner_wear().to_frame(), lone])
    model = dg.BoundedGammaProcess(initial="first", priors={"bound": pm.Uniform.dist(3, 6)})
    fit = model.fit(dg.read_paths(table, "liner", "hours", "wear"), **QUIET)
    assert fit.idata.posterior["bound"].min() > 4.8


@pytest.mark.parametrize(("sign", "threshold"), [(1, 40), (-1, 60)])
def test_a_threshold_behind_every_first_reading(sign, threshold):
    data = paths_of(50 + sign * LEVELS, TIMES)
    fit = fit_with(dg.GammaProcess(initial="first"), data, **POINT)
    for ask in (
        lambda: fit.remaining_life(threshold),
        lambda: fit.lifetime(threshold, level=50),
        lambda: fit.inspection_policy(threshold, 0.1, 1, 5, level=50),
    ):
        with pytest.raises(ValueError, match=f"move away from the threshold {threshold}"):
            ask()
