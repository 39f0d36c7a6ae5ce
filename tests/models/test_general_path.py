"""Smooth curves. The references are the textbook's formulas, SciPy and plain simulation."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import integrate, optimize, special, stats

import pymc_degradation as dg

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation.results._reach import doubt_threshold
from tests.helpers import (
    QUIET,
    divergences,
    field_data,
    fit_with,
    gamma_levels,
    log_density_at,
    paths_of,
)

TIMES = np.arange(1.0, 10)
HEAT = dg.Arrhenius("celsius", unit="C")


def paris(t, start, rate, exponent):
    solved = integrate.solve_ivp(
        lambda _, a: rate * a * (a / start) ** (exponent - 1),
        (0, max(t)),
        [start],
        t_eval=t,
        rtol=1e-11,
        atol=0,
    )
    return solved.y[0]


# The typical age of `TIMES` is 5.
CURVES = {
    "linear": ("linear", {"initial": 9, "rate": 0.4}, lambda t: 9 - 0.4 * t),
    "power": ("power", {"initial": 1, "rate": 0.4, "power": 1.7}, lambda t: 1 + 2 * (t / 5) ** 1.7),
    "decay": ("exponential", {"initial": 9, "rate": 0.1}, lambda t: 9 * np.exp(-0.1 * t)),
    "crack": (
        "paris",
        {"initial": 2, "rate": 0.05, "level_power": 2.2},
        lambda t: paris(t, 2, 0.05, 2.2),
    ),
    "crack at 1": (
        "paris",
        {"initial": 2, "rate": 0.05, "level_power": 1},
        lambda t: 2 * np.exp(0.05 * t),
    ),
    "saturating": (
        "saturating",
        {"initial": 0, "rate": 0.2, "extent": 3},
        lambda t: 3 * np.expm1(-0.2 * t),
    ),
    "sigmoid": (
        "sigmoid",
        {"initial": 1, "rate": 0.2, "power": 3, "extent": 4},
        lambda t: 1 + 4 * special.expit(3 * np.log(t / 5)),
    ),
    "fading": (
        "sigmoid",
        {"initial": 8, "rate": 0.2, "power": 3},
        lambda t: 8 / (1 + (t / 5) ** 3),
    ),
    "own": (
        lambda t, a, b: a * pt.log1p(b * t),
        {"a": -2, "b": 0.5},
        lambda t: -2 * np.log1p(t / 2),
    ),
}


def known(model, paths, **draws):
    return fit_with(model, paths, **draws, level=np.zeros((1, len(paths.units))))


@pytest.mark.parametrize("name", CURVES)
def test_each_curve_has_its_levels_its_density_and_its_lives(name):
    path, point, curve = CURVES[name]
    levels = np.random.default_rng(0).normal(curve(TIMES), 0.01, (2, 9))
    model, paths = dg.GeneralPath(path, varying=()), paths_of(levels, TIMES)
    density = log_density_at(model.build(paths), **point, sigma=0.02)["readings"]
    assert density == pytest.approx(stats.norm.logpdf(levels, curve(TIMES), 0.02).sum())
    fit, later = known(model, paths, **point, sigma=0.02), np.array([10.0, 12])
    assert_allclose(fit.forecast(later)[0, 0], [curve(later)] * 2)
    threshold = curve(later)[1]
    assert_allclose(fit.lifetime(threshold).mean(), 12, rtol=1e-7)
    assert_allclose(fit.remaining_life(threshold).mean(), 3, rtol=1e-6)
    assert fit.remaining_life(curve(TIMES)[3]).failure_probability(0).min() == 1


def lines(rng, units=30, times=TIMES, noise=0.2):
    start, slope = rng.multivariate_normal([5, 1], [[0.25, -0.05], [-0.05, 0.04]], units).T
    return rng.normal(start[:, None] + slope[:, None] * times, noise), start, slope


LINES = {"initial_loc": 5, "rate_loc": 1, "initial_scale": 0.5, "rate_scale": 0.2}
LINES |= {"initial_rate_correlation": -0.5, "sigma": 0.2}


def test_a_new_units_life_has_the_failed_the_endless_and_the_tails():
    point = LINES | {"initial_loc": np.full(100, 5), "rate_scale": 0.6}
    life = known(
        dg.GeneralPath("linear"), paths_of(lines(np.random.default_rng(0))[0], TIMES), **point
    ).lifetime(12)
    times = np.array([2, 3, 7, 30])
    exact = stats.norm.sf(12, 5 + times, np.sqrt(0.25 - 0.3 * times + 0.36 * times**2))
    assert_allclose([life.failure_probability(t) for t in times], exact, rtol=0.03)
    assert_allclose(1 - life.reliability(times)[0, :, 2], exact[2], atol=0.01)
    assert life.summary()["p_never"].item() == pytest.approx(stats.norm.cdf(-1 / 0.6), rel=0.01)
    assert np.isinf(life.mean()).all()
    assert life.quantile(exact[1]).mean() == pytest.approx(3, rel=0.005)
    slope = np.diff(np.log(life.reliability([6.8, 7.2]).mean(["chain", "draw"]))) / 0.4
    assert life.hazard(7).mean() == pytest.approx(-slope[0], rel=0.03)


def test_a_known_start_tells_of_the_rate():
    paths = paths_of(lines(np.random.default_rng(0))[0], TIMES)
    fit = known(
        dg.GeneralPath("linear"),
        paths,
        **LINES | {"initial_loc": np.full(50, 5)},
        initial=5,
        rate=1,
    )
    rate = stats.norm(1 - 0.5 * 0.2 / 0.5, 0.2 * np.sqrt(0.75))
    assert fit.lifetime(12, level=6).failure_probability(7) == pytest.approx(
        rate.sf(6 / 7), abs=0.003
    )
    assert not doubt_threshold(fit._model, fit._posterior, 100)
    with pytest.warns(dg.ExtrapolationWarning, match="far outside the population"):
        fit.lifetime(12, level=9)


def test_a_curve_that_only_just_passes_the_threshold_at_its_peak():
    model = dg.GeneralPath(lambda t, a, b: a * t + b * t**2, varying=())
    fit = known(model, paths_of([TIMES - 0.02 * TIMES**2] * 2, TIMES), a=1, b=-0.02, sigma=0.1)
    assert_allclose(fit.lifetime(12.48).mean(), 24, rtol=1e-6)
    assert fit.lifetime(12.51).mean().item() == np.inf


def test_units_whose_curves_level_off_short_of_the_threshold():
    rng = np.random.default_rng(0)
    rate, extent = np.exp(
        rng.multivariate_normal(np.log([0.2, 3]), [[0.16, 0.04], [0.04, 0.04]], 10**6)
    ).T
    with np.errstate(invalid="ignore"):
        lives = np.where(extent > 2.5, -np.log1p(-2.5 / extent) / rate, np.inf)
    point = {"rate_loc": np.full(50, 0.2), "extent_loc": 3, "rate_scale": 0.4, "extent_scale": 0.2}
    paths = paths_of([CURVES["saturating"][2](TIMES)] * 2, TIMES)
    fit = known(
        dg.GeneralPath("saturating", initial=0),
        paths,
        **point,
        rate_extent_correlation=0.5,
        sigma=0.1,
    )
    table = fit.lifetime(-2.5).summary([0.001, 0.1, 0.7]).iloc[0]
    assert_allclose(
        table[["0.1%", "10%", "70%"]], np.quantile(lives, [0.001, 0.1, 0.7]), rtol=0.015
    )
    assert table["p_never"] == pytest.approx(np.isinf(lives).mean(), abs=0.003)


def test_new_readings_give_a_unit_its_own_line():
    levels = lines(np.random.default_rng(1), 5)[0]
    fit = known(
        dg.GeneralPath("linear"), paths_of(levels, TIMES), **LINES | {"sigma": np.full(2000, 0.2)}
    )
    new = pd.DataFrame({"unit": "new", "time": [1, 4], "level": [6.5, 10.4]})
    design, prior = np.array([[1, 1], [1, 4]]), np.linalg.inv([[0.25, -0.05], [-0.05, 0.04]])
    covariance = np.linalg.inv(prior + design.T @ design / 0.04)
    mean = covariance @ (prior @ [5, 1] + design.T @ new["level"] / 0.04)
    risk = fit.remaining_life(20, data=dg.read_paths(new)).failure_probability(7).item()
    assert risk == pytest.approx(
        stats.norm.sf(20, mean @ [1, 11], np.sqrt([1, 11] @ covariance @ [1, 11])), abs=0.015
    )
    with pytest.warns(dg.UnreliableEstimateWarning, match="rests on the last few of 2000 draws"):
        fit.remaining_life(20, data=dg.read_paths(new)).next_inspection(1e-4)


@pytest.mark.parametrize(("interval", "transform"), [(0.1, None), (2, None), (1, "log")])
def test_the_cost_of_inspections_is_that_of_simulated_cycles(interval, transform):
    rng, sigma = np.random.default_rng(0), 0.1 if transform else 0.8
    _, start, slope = lines(rng, 40_000)
    visits, life = (
        interval * np.arange(1, 40 / interval),
        np.where(slope > 0, (15 - start) / slope, np.inf),
    )
    true, errors = (
        start[:, None] + slope[:, None] * visits,
        rng.normal(0, sigma, (len(life), len(visits))),
    )
    found = (true * np.exp(errors) if transform else true + errors) >= 13.5
    replaced = np.where(found.any(axis=1), visits[found.argmax(axis=1)], visits[-1])
    length = np.minimum(replaced, life)
    cost = 0.05 * np.floor(length / interval + 1e-9) + np.where(life < replaced, 10, 1)
    model, paths = dg.GeneralPath("linear", transform=transform), paths_of(lines(rng)[0], TIMES)
    fit = known(model, paths, **LINES | {"sigma": [sigma]})
    policy = fit.inspection_policy(15, 0.05, 1, 10, intervals=[interval], levels=[13.5])
    assert policy.cost_rate == pytest.approx(cost.mean() / length.mean(), rel=0.02)
    assert policy.failure_probability == pytest.approx(np.mean(life < replaced), abs=0.005)


def test_a_few_endless_lives_do_not_decide_the_age_of_replacement():
    point = LINES | {"initial_loc": np.full(50, 5), "rate_scale": 0.26}
    fit = known(
        dg.GeneralPath("linear"), paths_of(lines(np.random.default_rng(0))[0], TIMES), **point
    )

    def alive(t):
        return stats.norm.cdf(15, 5 + t, np.sqrt(0.25 - 0.13 * t + (0.26 * t) ** 2))

    best = optimize.minimize_scalar(
        lambda t: (10 - 9 * alive(t)) / integrate.quad(alive, 0, t)[0], bounds=(3, 10)
    )
    found = fit.lifetime(15).replacement_age(1, 10)
    assert_allclose([found.age, found.cost_rate], [best.x, best.fun], rtol=0.01)


@pytest.mark.filterwarnings("ignore:The new readings would move")
@pytest.mark.parametrize("times", [[2.0], [1.0, 2], np.linspace(0.1, 3, 100)], ids=len)
def test_new_readings_on_a_narrow_curved_ridge(times):
    rng, grid = np.random.default_rng(0), np.linspace(-5, 5, 700)
    levels = rng.normal(-3.5 * np.expm1(-0.25 * np.array(times)), 0.01)
    rate, extent = 0.2 * np.exp(0.5 * grid[:, None]), 3 * np.exp(0.3 * grid)
    logs = -(grid[:, None] ** 2 + grid**2) / 2
    for t, level in zip(times, levels, strict=True):
        logs = logs - ((level + extent * np.expm1(-rate * t)) / 0.01) ** 2 / 2
    ends = (-extent * np.expm1(-rate * 12)).ravel()
    real = np.quantile(
        ends, [0.05, 0.5, 0.95], weights=special.softmax(logs).ravel(), method="inverted_cdf"
    )
    point = {
        "rate_loc": np.full(2000, 0.2),
        "extent_loc": 3,
        "rate_scale": 0.5,
        "extent_scale": 0.3,
    }
    paths = paths_of([-CURVES["saturating"][2](TIMES)] * 2, TIMES)
    fit = known(
        dg.GeneralPath("saturating", initial=0),
        paths,
        **point,
        rate_extent_correlation=0,
        sigma=0.01,
    )
    drawn = fit.forecast(
        12, data=dg.read_paths(pd.DataFrame({"unit": "new", "time": times, "level": levels}))
    )
    for x, p in zip(real, (0.05, 0.5, 0.95), strict=True):
        assert (drawn < x).mean() == pytest.approx(p, abs=3 * np.sqrt(p * (1 - p) / 2000))


def with_lines_drawn(levels, times=TIMES, **covariates):
    """Make a fit from Gibbs draws of each unit's line and of sigma, in the population `LINES`."""
    rng, design = np.random.default_rng(0), np.column_stack([np.ones(len(times)), times])
    prior, sigma, draws = np.linalg.inv([[0.25, -0.05], [-0.05, 0.04]]), 0.2, []
    for _ in range(220):
        covariance = np.linalg.inv(prior + design.T @ design / sigma**2)
        own = (prior @ [5, 1] + levels @ design / sigma**2) @ covariance
        own += rng.multivariate_normal([0, 0], covariance, len(levels))
        sigma = np.sqrt(np.sum((levels - own @ design.T) ** 2) / rng.chisquare(levels.size))
        draws.append((*own.T, sigma))
    initial, rate, sigmas = map(np.array, zip(*draws[20:], strict=True))
    model = dg.GeneralPath("linear", stress=[dg.LogLinear(x) for x in covariates])
    point = LINES | {"initial": initial, "rate": rate, "sigma": sigmas, "level": initial}
    point |= {f"{x}_slope": 0 for x in covariates}
    return fit_with(model, paths_of(levels, times, **covariates), checked=True, **point)


def test_true_lines_are_seldom_doubted():
    found = [with_lines_drawn(lines(np.random.default_rng(seed))[0]).misfits for seed in range(60)]
    assert sum(map(bool, found)) <= 1


def test_paths_that_wander_are_sent_to_a_process():
    rng = np.random.default_rng(0)
    fits = [with_lines_drawn(5 + gamma_levels(rng, TIMES, 1, 0.3, 20)) for _ in range(10)]
    assert all(any("residuals are correlated" in x for x in fit.misfits) for fit in fits)
    with pytest.warns(dg.MisfitWarning, match="fit a process, such as dg.GammaProcess"):
        fits[0].remaining_life(14)


def test_other_misfits_are_named():
    rng = np.random.default_rng(0)
    levels, load = lines(rng)[0], np.resize([1.0, 2, 3], 30)
    stray = levels + 3 * (np.arange(270).reshape(30, 9) == 13)
    for fit, finding in [
        (with_lines_drawn(stray), "the reading in row 13 (unit 1, time 5)"),
        (with_lines_drawn(levels + 0.03 * (TIMES - 5) ** 2), "does not follow the paths"),
        (with_lines_drawn(lines(rng, noise=0.05 * TIMES)[0]), "try transform='log'"),
        (
            with_lines_drawn(levels + 0.4 * np.outer(load == 2, TIMES), load=load),
            "misses at load 2",
        ),
    ]:
        assert any(finding in x for x in fit.misfits), fit.misfits


def test_bad_input_is_named():
    paths = paths_of(lines(np.random.default_rng(0), 3)[0] - 7, TIMES)
    for call, message in [
        (lambda: dg.GeneralPath("linear", varying="extent"), "varying takes"),
        (lambda: dg.GeneralPath(lambda t: t), "then each parameter by name"),
        (lambda: dg.GeneralPath(lambda t, a, b: a * t), "depends on each of its arguments"),
        (lambda: dg.GeneralPath(lambda t, sigma: sigma * t), r"uses the names \['sigma'\]"),
        (lambda: dg.GeneralPath("linear", ["initial"], initial=0), "initial is fixed at 0"),
        (lambda: dg.GeneralPath("exponential").build(paths), "multiple of a positive level"),
        (lambda: dg.GeneralPath("linear", transform="log").build(paths), r"Row 0 .*has no log"),
        (lambda: dg.GeneralPath("linear", direction="falling").build(paths), "level rises"),
        (lambda: dg.GeneralPath("linear", (), priors={"rate_loc": 1}).build(paths), "'rate_loc'"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(dg.IdentifiabilityWarning, match="No unit has more readings"):
        dg.GeneralPath("linear").build(
            paths_of(lines(np.random.default_rng(0))[0][:, :2], TIMES[:2])
        )


def laser_line(t, b2, b1):
    return b2 + b1 * t / 1000


def amplifier(t, b1=-8, b2=0):
    return np.exp(b2) * (np.exp(-np.exp(b1) * t) - 1)


def crack(t, b1=4, b2=5):
    return (0.9 ** (1 - b2 / 2) + (1 - b2 / 2) * b1 * t) ** (2 / (2 - b2))


# The columns; the curve and its keywords; the estimates; and the log-likelihood of the readings.
PUBLISHED = {
    "gaas_laser": (
        ("unit", "hours", "current_increase_pct"),
        laser_line,
        {},
        (2.0423, 0.0121, 0.4692, 0.2003, -0.381, 0.18011),
        10.766,
    ),
    "device_b_power_drop": (
        ("unit", "hours", "power_drop_db"),
        amplifier,
        {"stress": HEAT},
        (-7.5768, 0.3548, 0.3872, 0.1324, -0.561, 0.02412),
        1105.900,
    ),
    "alloy_a": (
        ("specimen", "megacycles", "inches"),
        crack,
        {"transform": "log"},
        (3.7310, 5.1561, 0.7210, 0.4960, -0.534, 0.006139),
        788.178,
    ),
}


def published(name):
    return dg.read_paths(field_data(name), *PUBLISHED[name][0])


def unit_mode(curve, scale, ages, levels, mean, covariance, sigma):
    """Return a unit's most probable b1 and b2, and a Cholesky factor of their covariance."""
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))

    def errors(b):
        with np.errstate(invalid="ignore"):
            misses = scale(levels) - scale(curve(ages, b1=b[0], b2=b[1]))
        return np.append(misses / sigma, whiten @ (b - mean))

    best = optimize.least_squares(errors, mean - np.sqrt(np.diag(covariance)))
    return best.x, np.linalg.cholesky(np.linalg.inv(best.jac.T @ best.jac))


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_published_log_likelihoods(name):
    """Integrate each unit's two parameters out of the PyMC model's density, about their mode."""
    _, curve, settings, estimates, expected = PUBLISHED[name]
    paths, model = published(name), dg.GeneralPath(curve, **settings)
    mean, (first, second, correlation, sigma) = np.array(estimates[:2]), estimates[2:]
    covariance = np.outer([first, second], [first, second]) * [[1, correlation], [correlation, 1]]
    ages, scale = paths.time, np.log if "transform" in settings else np.asarray
    if "stress" in settings:
        kelvin = known(model, paths, sigma=1).reference["celsius"] + 273.15
        mean[0] += 0.6666 * 11605 * (1 / 468.15 - 1 / kelvin)
        colder = 1 / (paths.covariates["celsius"].to_numpy() + 273.15) - 1 / kelvin
        ages = ages * np.exp(-0.6666 * 11605 * colder)
    # The rows at the time 0 state the start, and are no readings.
    read = paths.time > 0
    rows = [read & (paths.unit_index == i) for i in range(len(paths.units))]
    found = [
        unit_mode(curve, scale, ages[x], paths.level[x], mean, covariance, sigma) for x in rows
    ]
    modes, roots = map(np.array, zip(*found, strict=True))

    plain = remove_value_transforms(model.build(paths))
    terms = plain.logp([plain["b1"], plain["b2"], plain["readings"]], sum=False)
    density = numpy_function(plain.value_vars, terms)
    point = dict(zip(["b1_loc", "b2_loc"], mean, strict=True))
    point |= {"b1_scale": first, "b2_scale": second, "sigma": sigma, "activation_energy": 0.6666}
    point |= dict.fromkeys(["b1_b2_correlation", "b2_b1_correlation"], correlation)

    def by_unit(scores):
        point["b1"], point["b2"] = (modes + roots @ scores).T
        of_b1, of_b2, of_readings = density(*(point[x.name] for x in plain.value_vars))
        return of_b1 + of_b2 + np.bincount(paths.unit_index[read], of_readings)

    nodes, weights = special.roots_hermitenorm(15)
    grid = np.stack(np.meshgrid(nodes, nodes), -1).reshape(-1, 2)
    masses = np.outer(weights, weights).ravel() * np.exp((grid**2).sum(axis=1) / 2)
    total = special.logsumexp(list(map(by_unit, grid)), 0, masses[:, None]).sum()
    total += np.linalg.slogdet(roots)[1].sum()
    total += np.log(paths.level[read]).sum() if "transform" in settings else 0
    assert total == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_degradation.MisfitWarning")
def test_the_published_posteriors():
    lasers = dg.GeneralPath("linear", ["initial", "rate"]).fit(published("gaas_laser"), **QUIET)
    assert 1000 * lasers.idata.posterior["rate_loc"].mean() == pytest.approx(2.0423, abs=0.03)
    failed = 1 - lasers.lifetime(10).reliability(4000)
    assert abs(failed.median() - 0.1575) < failed.std() / 2
    assert any("residuals are correlated" in x for x in lasers.misfits)

    devices = dg.GeneralPath("saturating", stress=HEAT).fit(
        published("device_b_power_drop"), **QUIET
    )
    energy = devices.idata.posterior["activation_energy"]
    assert_allclose([energy.mean(), energy.std()], [0.6666, 0.032], atol=0.008)
    b10 = devices.lifetime(-0.5, {"celsius": 80}).quantile(0.1)
    assert b10.median() == pytest.approx(121_000, abs=11_000)

    cracks = dg.GeneralPath("paris", transform="log").fit(published("alloy_a"), **QUIET)
    assert 2 * cracks.idata.posterior["level_power_loc"].mean() == pytest.approx(5.1561, abs=0.04)
    assert cracks.lifetime(1.6).quantile(0.5).mean() == pytest.approx(0.1198, abs=0.0046)
    assert not any(map(divergences, (lasers, devices, cracks)))


def saturating_fleet(rng, counts):
    rate, extent = np.exp(
        rng.multivariate_normal(np.log([0.2, 3]), [[0.09, -0.02], [-0.02, 0.02]], len(counts))
    ).T
    unit = np.repeat(np.arange(len(counts)), counts)
    time = np.concatenate([np.linspace(0, rng.uniform(4, 10), n + 1)[1:] for n in counts])
    celsius = np.resize([50.0, 70, 90], len(counts))
    rate *= np.exp(0.2 * 11604.5 * (1 / 343.15 - 1 / (celsius + 273.15)))
    level = rng.normal(-extent[unit] * np.expm1(-rate[unit] * time), 0.03)
    table = pd.DataFrame({"unit": unit, "time": time, "level": level, "celsius": celsius[unit]})
    return dg.read_paths(table), rate, extent


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No unit has more readings")
@pytest.mark.parametrize(
    "counts", [[2] * 40, [200] * 9, [2, 5, 200, 1, 3] * 4], ids=["2", "200", "mixed"]
)
def test_two_readings_or_two_hundred_sample_cleanly(counts):
    paths = saturating_fleet(np.random.default_rng(0), counts)[0]
    fit = dg.GeneralPath("saturating", stress=HEAT, initial=0).fit(paths, **QUIET)
    assert not divergences(fit)
    for name, true in {"activation_energy": 0.2, "extent_loc": 3, "sigma": 0.03}.items():
        assert abs(fit.idata.posterior[name].mean() - true) < 3 * fit.idata.posterior[name].std()


@pytest.mark.slow
def test_a_unit_read_once_does_not_make_the_sampler_diverge():
    """Its rate and extent lie on a narrow, curved ridge. The sampler gets no second try."""
    paths = saturating_fleet(np.random.default_rng(2), [2, 5, 12, 1, 3] * 4)[0]
    model = dg.GeneralPath("saturating", stress=HEAT, initial=0)
    assert divergences(model.fit(paths, target_accept=0.95, **QUIET)) == 0


@pytest.mark.slow
def test_scores_back_tests_figures_and_files(tmp_path):
    levels = lines(np.random.default_rng(3), 12)[0]
    paths, priors = paths_of(levels, TIMES), {k: x for k, x in LINES.items() if k != "rate_loc"}

    def line(t, initial, rate):
        return initial + rate * t

    model = dg.GeneralPath(line, priors=priors | {"rate_loc": dg.SkewNormal.dist(0, 1, 0.3)})
    fit = model.fit(paths, **QUIET)
    design = np.column_stack([np.ones(9), TIMES])
    noise = design @ [[0.25, -0.05], [-0.05, 0.04]] @ design.T + 0.04 * np.eye(9)

    def evidence(rows, without=()):
        shared = 0.09 * np.outer(*[np.tile(TIMES, len(rows))] * 2)
        covariance = np.kron(np.eye(len(rows)), noise) + shared
        kept = np.delete(np.arange(rows.size), np.array(without, int))
        errors = (rows - 5 - TIMES).ravel()[kept]
        return stats.multivariate_normal.logpdf(errors, cov=covariance[np.ix_(kept, kept)])

    assert fit.evidence(random_seed=1).log_evidence == pytest.approx(evidence(levels), abs=0.05)
    held = [evidence(levels) - evidence(np.delete(levels, i, 0)) for i in range(12)]
    assert_allclose(fit.cross_validate(random_seed=1).pointwise, held, atol=0.05)
    assert_allclose(
        fit.cross_validate(refit=True, draws=300, random_seed=1).pointwise, held, atol=0.08
    )
    last = [evidence(levels) - evidence(levels, 9 * i + 8) for i in range(12)]
    assert_allclose(fit.cross_validate("step", random_seed=1).pointwise, last, atol=0.15)
    assert dg.backtest(model, paths, 11, cuts=0.8, **QUIET).summary()["error"].abs().max() < 0.2
    plt.close(fit.plot_paths(15, units=[1]).figure)
    fit.save(tmp_path / "fit.nc")
    assert repr(dg.load(tmp_path / "fit.nc", curve=line)) == repr(fit)
    with pytest.raises(ValueError, match="your curve 'line'; pass it as curve="):
        dg.load(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="not those that were fitted"):
        dg.load(tmp_path / "fit.nc", curve=lambda t, initial, rate: initial + 2 * rate * t)
