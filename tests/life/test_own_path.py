"""`true_path`, `Life.of_path` and `path_log_likelihood`, against a grid filter and SciPy."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pymc.dims as pmd
import pytest
import xarray as xr

from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import pymc_degradation as dg

from tests.distributions.lattice import lattice_filter
from tests.helpers import as_idata, fit_with, gamma_levels, paths_of

pytestmark = pytest.mark.usefixtures("_without_compiler")

DRAWS, NU, SIGMA = 4000, 0.5, 0.3
TIMES = np.array([[1, 2, 3, 4.0], [1.5, 3, np.inf, np.inf]])
READINGS = np.array([[0.7, 0.5, 1.6, 1.7], [2.0, 3.6, 99, 99]])
COORDS = {"pump": ["a", "b"], "visit": range(4)}
# Each pump's mu is `rate` times its load.
RATE, LOADS = 0.5, np.array([1.0, 2.4])
IDATA = as_idata(rate=np.full((2, DRAWS // 2), RATE))


def noisy_model(family=dg.NoisyGammaPath, power=1):
    with pm.Model(coords=COORDS) as model:
        times = pm.Data("times", TIMES, dims=("pump", "visit"))
        mu = pm.Deterministic("mu", pm.Flat("rate") * pm.Data("load", LOADS, dims="pump"))
        family("y", times, mu, NU, SIGMA, power, observed=READINGS, dims=("pump", "visit"))
    return model


def noisy_model_with_dims():
    with pm.Model(coords=COORDS) as model:
        times = pmd.Data("times", TIMES, dims=("pump", "visit"))
        readings = pmd.Data("readings", READINGS.T, dims=("visit", "pump"))
        mu = pmd.Normal("rate") * pmd.Data("load", LOADS, dims="pump")
        dg.dims.NoisyGammaPath("y", times, mu, NU, SIGMA, core_dims="visit", observed=readings)
    return model


BOTH_KINDS = pytest.mark.parametrize("make", [noisy_model, noisy_model_with_dims])


def filtered(pump, count=4):
    """Return the log-likelihood of a pump's first readings, and the law of its last level."""
    read = np.flatnonzero(TIMES[pump] < np.inf)[:count]
    shapes = np.diff(TIMES[pump, read], prepend=0) / NU**2
    return lattice_filter(READINGS[pump, read], shapes, RATE * LOADS[pump] * NU**2, SIGMA, 200)


def follows(draws, cdf):
    return stats.kstest(np.ravel(draws), cdf).pvalue > 1e-3


@BOTH_KINDS
def test_the_last_and_later_levels_are_those_of_a_grid_filter(make):
    model = make()
    own = dg.true_path("y", IDATA, model=model, random_seed=1)
    later = dg.true_path("y", IDATA, [6, 5], model=model, random_seed=1)
    assert own.dims == ("chain", "draw", "pump", "visit")
    assert_array_equal(own.isnull().all(["chain", "draw"]), np.isinf(TIMES))
    assert (later.sel(time=6) > later.sel(time=5)).all()
    for i, (pump, last) in enumerate([("a", 3), ("b", 1)]):
        _, levels, chances = filtered(i)
        growth = stats.gamma((6 - TIMES[i, last]) / NU**2, scale=RATE * LOADS[i] * NU**2)
        now, then = own.sel(pump=pump, visit=last), later.sel(pump=pump, time=6)
        assert follows(now, lambda x: np.interp(x, levels, chances.cumsum()))  # noqa: B023
        grid = np.linspace(0, 15, 300)
        cdf = growth.cdf(grid[:, None] - levels) @ chances
        assert follows(then, lambda x: np.interp(x, grid, cdf))  # noqa: B023


@BOTH_KINDS
@pytest.mark.parametrize("draws", [1, DRAWS // 2])
def test_the_lives_are_those_of_a_grid_filter(make, draws):
    limits, waits = {"b": 3.8, "a": 3.0}, np.array([0.2, 1, 3])
    few = IDATA.isel(draw=slice(draws))
    life = dg.Life.of_path("y", few, limits, model=make(), random_seed=1)
    for i, pump in enumerate("ab"):
        _, levels, chances = filtered(i)
        rises = np.maximum(limits[pump] - levels, 0) / (RATE * LOADS[i] * NU**2)
        expected = special.gammainc(waits[:, None] / NU**2, rises) @ chances
        found = life.reliability(waits).sel(pump=pump).mean(["chain", "draw"])
        assert_allclose(found, expected, atol=0.02)
        passed = chances[levels >= limits[pump]].sum()
        assert_allclose(life.failure_probability(0).sel(pump=pump), passed, atol=0.02)
    assert_allclose(life.failure_probability(5, age=True), life.failure_probability([1, 2]))


def test_a_noisy_wiener_path_is_a_gaussian_process_at_any_times():
    asked, power = np.array([3.5, 0.4, 7, 2, 3.2, 0.4, 0]), 1.3
    model = noisy_model(dg.WienerPath, power)
    found = dg.true_path("y", IDATA, asked, model=model, random_seed=1)
    for i, pump in enumerate("ab"):
        read, mu = TIMES[i] < np.inf, RATE * LOADS[i]
        known, new = TIMES[i, read] ** power, asked**power

        def covariance(s, t, mu=mu):
            return (mu * NU) ** 2 * np.minimum.outer(s, t)

        noisy = covariance(known, known) + SIGMA**2 * np.eye(len(known))
        gain = covariance(new, known) @ np.linalg.inv(noisy)
        mean = mu * new + gain @ (READINGS[i, read] - mu * known)
        expected = covariance(new, new) - gain @ covariance(known, new)
        draws, sd = found.sel(pump=pump).to_numpy().reshape(DRAWS, -1), np.sqrt(expected.diagonal())
        assert (np.abs(draws.mean(axis=0) - mean) <= 4 * sd / DRAWS**0.5).all()
        assert (np.abs(np.cov(draws.T) - expected) <= 0.09 * np.outer(sd, sd)).all()


def gamma_step(mu):
    return lambda s, t: stats.gamma((t**1.2 - s**1.2) / NU**2, scale=mu * NU**2)


def inverse_gaussian_step(s, t):
    mean, shape = 0.8 * (t**1.2 - s**1.2), 0.8 * (t**1.2 - s**1.2) ** 2 / NU**2
    return stats.invgauss(mean / shape, scale=shape)


def wiener_step(s, t):
    return stats.norm(0.8 * (t**1.2 - s**1.2), 0.8 * NU * np.sqrt(t**1.2 - s**1.2))


# The parameters, the law of a step of the mapped level, that map, and the level at the age 0.
EXACT = {
    dg.GammaPath: ((0.8, NU), gamma_step(0.8), np.asarray, 0),
    dg.InverseGaussianPath: ((0.8, NU), inverse_gaussian_step, np.asarray, 0),
    dg.WienerPath: ((0.8, NU), wiener_step, np.asarray, 0),
    dg.TransformedGammaPath: ((0.5, 0.4, NU, 1), gamma_step(0.4), np.log, 0.5),
    dg.BTGPPath: (
        (0.5,),
        lambda s, t: stats.gamma((2 * t) ** 1.2 - (2 * s) ** 1.2),
        lambda w: 6 * w / (5 - w),
        0,
    ),
}


def exact_model(family):
    more = {"rate": 6, "bound": 5} if family is dg.BTGPPath else {}
    with pm.Model() as model:
        family("y", [1, 3], *EXACT[family][0], power=1.2, **more, observed=[1.0, 2.5])
    return model


def test_every_exact_path_is_tested():
    paths = {getattr(dg, name) for name in dg.distributions.__all__ if name.endswith("Path")}
    assert paths == {*EXACT, dg.NoisyGammaPath}


@pytest.mark.parametrize("family", EXACT)
def test_exact_readings_are_bridged_and_carried_on(family):
    _, step, mapped, start = EXACT[family]
    found = dg.true_path(
        "y", IDATA, [0, 0.6, 1, 1.5, 2.4, 3, 4], model=exact_model(family), random_seed=1
    )
    assert found.dims == ("chain", "draw", "time")
    assert_allclose(found.sel(time=[0, 1, 3]) - [start, 1, 2.5], 0, atol=1e-12)
    assert follows(mapped(found.sel(time=4)) - mapped(2.5), step(3, 4).cdf)
    for time, ages, levels in [
        (0.6, (0, 1), (start, 1)),
        *((t, (1, 3), (1, 2.5)) for t in (1.5, 2.4)),
    ]:
        rise, x = mapped(levels[1]) - mapped(levels[0]), np.linspace(-2, 3, 100_001)
        density = step(ages[0], time).pdf(x * rise) * step(time, ages[1]).pdf((1 - x) * rise)
        cdf = integrate.cumulative_trapezoid(density, x, initial=0)
        shares = (mapped(found.sel(time=time)) - mapped(levels[0])) / rise
        assert follows(shares, lambda share: np.interp(share, x, cdf / cdf[-1]))  # noqa: B023


@pytest.mark.parametrize("family", EXACT)
def test_exact_readings_give_lives_and_scores_in_closed_form(family):
    (_, step, mapped, start), model, few = EXACT[family], exact_model(family), IDATA.isel(draw=[0])
    rise = mapped(4) - mapped(2.5)
    expected = step(3, 4).cdf(rise)
    if family is dg.WienerPath:
        shape = (rise / 0.8 / NU) ** 2
        expected = stats.invgauss(rise / 0.8 / shape, scale=shape).sf(4**1.2 - 3**1.2)
    assert_allclose(dg.Life.of_path("y", few, 4, model=model).reliability(1), expected)

    terms = dg.path_log_likelihood("y", few, model=model)["log_likelihood"]["y"][0, 0]
    levels = np.array([start, 1, 2.5])
    slopes = (mapped(levels[1:] + 1e-6) - mapped(levels[1:] - 1e-6)) / 2e-6
    densities = step(np.array([0, 1]), np.array([1, 3])).pdf(np.diff(mapped(levels)))
    assert_allclose(terms, np.log(densities * slopes), 1e-6)


def test_a_wiener_path_that_has_come_back_has_failed():
    with pm.Model():
        dg.WienerPath("y", [1, 2], 1, 1, observed=[[3.0, 1.0], [0.5, 1.0]])
        assert_array_equal(dg.Life.of_path("y", IDATA, 2).failure_probability(0), [1, 0])


def test_the_model_classes_give_the_same_lives():
    times, mu = np.arange(1.0, 5), np.linspace(0.8, 1.2, 7)
    levels = gamma_levels(np.random.default_rng(0), times, 1, NU, 3)
    fit = fit_with(dg.GammaProcess(), paths_of(levels, times), mu=mu, nu=NU)
    with pm.Model():
        dg.GammaPath("y", times, pm.Flat("mu"), NU, observed=levels)
        life = dg.Life.of_path("y", as_idata(mu=mu[None]), 6)
    xr.testing.assert_allclose(life.quantile(0.1), fit.remaining_life(6).quantile(0.1))


def test_each_draw_has_its_own_effects_and_threshold():
    rng = np.random.default_rng(0)
    mu, limit = rng.uniform(0.5, 2, (2, 3, 2)), rng.uniform(4, 5, (2, 3))
    posterior = xr.Dataset(
        {"mu": (("chain", "draw", "pump"), mu[..., ::-1]), "limit": (("chain", "draw"), limit)},
        {"pump": ["b", "a"]},
    )
    with pm.Model(coords=COORDS):
        own, threshold = pm.Flat("mu", dims="pump"), pm.Flat("limit")
        dg.GammaPath("y", [1, 2], own, NU, observed=[[1, 2.0], [1, 3]])
        life = dg.Life.of_path("y", posterior, threshold + np.array([0, 1]))
    rises = (limit[..., None] + [0, 1] - [2, 3]) / (mu * NU**2)
    assert_allclose(life.reliability(1.5), special.gammainc(1.5 / NU**2, rises))


def test_several_axes_of_units_and_times_for_each():
    levels = np.arange(1.0, 7).reshape(2, 3, 1)
    with pm.Model(coords={"site": ["x", "y"], "pump": [*"abc"], "visit": [0]}):
        dg.GammaPath("y", [1], 1, 1e-3, observed=levels, dims=("site", "pump", "visit"))
        waits = xr.DataArray([[4, 5], [3, 4], [2, 3]], {"pump": [*"cba"]}, ["pump", "k"])
        found = dg.true_path("y", IDATA, waits)
        medians = dg.Life.of_path("y", IDATA.isel(draw=[0]), 10).summary()["50%"]
    assert_array_equal(found["time"].sel(site="y", pump="a"), [2, 3])
    assert_allclose(found.mean(["chain", "draw"]), levels + found["time"].to_numpy() - 1, 1e-3)
    assert medians[("y", "a")] == pytest.approx(6, rel=1e-3)


def test_labelled_times_and_thresholds_go_by_unit():
    with noisy_model_with_dims():
        found = dg.true_path("y", IDATA.isel(draw=[0]), pd.Series({"b": 7, "a": 5}))
        with pytest.raises(ValueError, match="along the units' dimensions"):
            dg.Life.of_path("y", IDATA, pmd.as_xtensor(np.array([5.0, 6]), dims=["other"]))
    assert_array_equal(found["time"], [[5], [7]])


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
def test_latent_and_imputed_levels_come_from_the_posterior():
    with pm.Model():
        dg.GammaPath("latent", [1, 2], 1, NU)
        dg.GammaPath("gappy", [1, 2], 1, NU, observed=[1.0, np.nan])
        last = np.array([[1.5, 2.5]])
        idata = as_idata(latent=np.stack([last / 2, last], -1), gappy_unobserved=last[..., None])
        lives = [dg.Life.of_path(name, idata, 3) for name in ("latent", "gappy")]
    for life in lives:
        assert_allclose(life.reliability(1), special.gammainc(4, (3 - last) * 4))


@BOTH_KINDS
def test_each_reading_is_scored_and_predicted_given_the_earlier_ones(make):
    few = IDATA.isel(draw=slice(500))
    scores = dg.path_log_likelihood("y", few, model=make(), random_seed=1)
    terms, draws = (scores[x]["y"] for x in ("log_likelihood", "posterior_predictive"))
    so_far = [[filtered(pump, n)[0] for n in range(1, count)] for pump, count in [(0, 5), (1, 3)]]
    assert_allclose(terms[0, 0], np.concatenate([np.diff(x, prepend=0) for x in so_far]), 0, 1e-4)
    assert_array_equal(scores["observed_data"]["y"], READINGS[np.inf > TIMES])
    assert_array_equal(terms["pump"], [*"aaaabb"])
    assert_array_equal(terms["time"], TIMES[np.inf > TIMES])

    rng, (_, levels, chances) = np.random.default_rng(0), filtered(0, 2)
    expected = rng.choice(levels, 20_000, p=chances) + rng.gamma(4, RATE / 4, 20_000)
    assert follows(draws.sel(reading=2), rng.normal(expected, SIGMA))

    by_unit = dg.path_log_likelihood("y", few, "unit", model=make(), random_seed=1)
    assert_allclose(by_unit["log_likelihood"]["y"][0, 0], [x[-1] for x in so_far], 0, 1e-4)
    assert_array_equal(by_unit["observed_data"]["y"], [1.7, 3.6])
    expected = rng.normal(rng.gamma(12, RATE * LOADS[1] / 4, 20_000), SIGMA)
    assert follows(by_unit["posterior_predictive"]["y"].sel(pump="b"), expected)


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")
def test_arviz_gives_the_exact_leave_one_out():
    # The steps are exponential, so a gamma prior on their rate is conjugate.
    rng = np.random.default_rng(0)
    times = np.where(np.arange(6) < rng.integers(2, 7, (8, 1)), np.arange(1.0, 7), np.inf)
    growth = rng.exponential(1, times.shape)
    steps = growth[times < np.inf]
    idata = as_idata(rate=rng.gamma(2 + len(steps), 1 / (2 + steps.sum()), (2, 2000)))
    with pm.Model():
        dg.GammaPath("y", times, 1 / pm.Gamma("rate", 2, 2), 1, observed=growth.cumsum(axis=1))
        scores = dg.path_log_likelihood("y", idata, random_seed=1)
        by_unit = dg.path_log_likelihood("y", idata, "unit", random_seed=1)
    held_out = stats.lomax(1 + len(steps), scale=2 + steps.sum() - steps)
    assert_allclose(az.loo(scores, pointwise=True).elpd_i, held_out.logpdf(steps), atol=0.03)
    assert_allclose(az.loo_pit(scores)["y"], held_out.cdf(steps), atol=0.03)
    errors = held_out.mean() - steps
    assert az.loo_metrics(scores, "rmse").mean == pytest.approx(np.mean(errors**2) ** 0.5, abs=0.06)
    assert az.loo_pit(by_unit)["y"].shape == (8,)


def test_what_would_be_misread_is_refused():
    model = noisy_model()
    with model:
        dg.GammaPath("warped", model["rate"] * np.array([1, 2]), 1, 1, observed=[1, 2.0])
        dg.GammaPath("falls", [1, 2], 1, 1, observed=[[1, 2.0], [2, 1]])
        refusals = {
            "not one of this package's path": lambda: dg.true_path("mu", IDATA),
            "one of the model's variables": lambda: dg.true_path("z", IDATA),
            "depend on a random variable": lambda: dg.Life.of_path("warped", IDATA, 3),
            "Reading 1 of unit 1": lambda: dg.true_path("falls", IDATA),
            "times must lie from 0": lambda: dg.true_path("y", IDATA, [-1]),
            "a list for each unit": lambda: dg.true_path("y", IDATA, [[1]] * 3),
            "not above the level": lambda: dg.Life.of_path("y", IDATA, -3),
            "3 values for 2 units": lambda: dg.Life.of_path("y", IDATA, [3, 4, 5]),
            "no value for the unit": lambda: dg.Life.of_path("y", IDATA, pd.Series([3, 4])),
            "model's variables, and not": lambda: dg.Life.of_path("y", IDATA, pm.Normal.dist(4)),
            "no draws": lambda: dg.true_path("y", as_idata(other=np.ones((1, 2)))),
            "mu > 0": lambda: dg.true_path("y", as_idata(rate=-np.ones((1, 2)))),
        }
        for message, call in refusals.items():
            with pytest.raises((TypeError, ValueError), match=message):
                call()
        pm.set_data({"times": np.tile(np.arange(1.0, 6), (2, 1))}, coords={"visit": range(5)})
        with pytest.raises(ValueError, match="later ones go to"):
            dg.true_path("y", IDATA)
    with pytest.raises(TypeError, match="model="):
        dg.true_path("y", IDATA)
