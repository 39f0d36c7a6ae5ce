"""What the gamma, Wiener and inverse Gaussian process models share."""

import numpy as np
import pymc as pm
import pytest

from numpy.testing import assert_allclose
from scipy import integrate, stats

import pymc_degradation as dg

from pymc_degradation.evidence._density import ModelDensity
from tests.helpers import QUIET, divergences, evaluate, field_data, fit_with, gamma_levels, paths_of

TIMES = np.arange(1.0, 7)
LEVELS = gamma_levels(np.random.default_rng(1), TIMES, 2, 0.5, units=4)
DATA = paths_of(LEVELS, TIMES)
CELSIUS = dg.Arrhenius("celsius", unit="C")
GROWTH = {
    dg.GammaProcess: lambda t, mu, nu: stats.gamma(t / nu**2, scale=mu * nu**2),
    dg.WienerProcess: lambda t, mu, nu: stats.norm(mu * t, mu * nu * np.sqrt(t)),
    dg.InverseGaussianProcess: lambda t, mu, nu: stats.invgauss(nu**2 / t, scale=mu * t**2 / nu**2),
}


def survival(process, clock, distance, mu, nu):
    if process is dg.WienerProcess:
        return stats.invgauss(mu * nu**2 / distance, scale=(distance / (mu * nu)) ** 2).sf(clock)
    return GROWTH[process](clock, mu, nu).cdf(distance)


@pytest.mark.parametrize("process", GROWTH)
def test_falling_paths_from_a_level_under_a_power_clock_and_stress(process):
    celsius = np.array([50, 50, 90, 90.0])
    data = paths_of(
        np.hstack([np.full((4, 1), 100), 100 - LEVELS]), np.append(0, TIMES), celsius=celsius
    )
    point = {"mu": 2, "nu": 0.5, "power": 0.8, "activation_energy": 0.2}

    def speed(celsius):
        return np.exp(0.2 * 11604.51812 * (1 / 343.15 - 1 / (celsius + 273.15)))

    clock = (speed(celsius)[:, None] * TIMES) ** 0.8
    expected = (
        GROWTH[process](np.diff(clock, prepend=0), 2, 0.5).logpdf(np.diff(LEVELS, prepend=0)).sum()
    )
    assert evaluate(process(stress=CELSIUS, priors=point).build(data).logp()) == pytest.approx(
        expected
    )

    fit = fit_with(process(power=None, stress=CELSIUS), data, **point)
    life = fit.lifetime(threshold=80, at={"celsius": 30})
    assert life.reliability(40).item() == pytest.approx(
        survival(process, (40 * speed(30)) ** 0.8, 20, 2, 0.5)
    )
    further = (speed(celsius) * 11) ** 0.8 - clock[:, -1]
    assert_allclose(
        fit.remaining_life(80).reliability(5).squeeze(),
        survival(process, further, 20 - LEVELS[:, -1], 2, 0.5),
        rtol=1e-6,
    )
    moments = fit.path_moments([10], at={"celsius": 70})
    assert_allclose(
        [moments["mean"].item(), moments["variance"].item()], [100 - 2 * 10**0.8, 10**0.8]
    )
    with pytest.raises(ValueError, match="fall from 100"):
        fit.remaining_life(120)

    on_mu = fit_with(process(power=None, stress=CELSIUS, stress_on="mu"), data, **point)
    expected = survival(process, 40**0.8, 20, 2 * speed(30) ** 0.8, 0.5)
    assert on_mu.lifetime(80, {"celsius": 30}).reliability(40).item() == pytest.approx(expected)


@pytest.mark.parametrize("population", ["lognormal", "truncated_normal"])
@pytest.mark.parametrize("varying", [("mu",), ("mu", "nu")], ids=str)
def test_a_new_unit_integrates_over_the_population(population, varying):
    def law(loc, scale):
        return (
            stats.lognorm(scale, scale=loc)
            if population == "lognormal"
            else stats.truncnorm(-loc / scale, np.inf, loc, scale)
        )

    hyper = {"mu_loc": np.full(500, 2), "mu_scale": 0.4} | (
        {"nu_loc": 0.5, "nu_scale": 0.2} if "nu" in varying else {"nu": 0.5}
    )
    fit = fit_with(dg.GammaProcess(varying=varying, population=population), DATA, **hyper)
    p = (np.arange(400) + 0.5) / 400
    mu, nu = law(2, 0.4).ppf(p)[:, None], law(0.5, 0.2).ppf(p) if "nu" in varying else 0.5
    life = fit.lifetime(20)
    for t in (7, 13):
        assert_allclose(
            life.reliability(t), survival(dg.GammaProcess, t, 20, mu, nu).mean(), atol=2e-3
        )
    quantile = life.quantile(0.1).mean().item()
    assert survival(dg.GammaProcess, quantile, 20, mu, nu).mean() == pytest.approx(0.9, abs=1e-3)
    assert stats.binomtest(int((life.sample(1) < quantile).sum()), 500, 0.1).pvalue > 1e-3
    assert np.isinf(life.mean()).all() == (population == "truncated_normal")
    moments = fit.path_moments([10]).mean()
    assert moments["mean"] == pytest.approx(10 * law(2, 0.4).mean(), rel=1e-4)
    assert moments["variance"] == pytest.approx(
        100 * law(2, 0.4).var() + 10 * law(2, 0.4).moment(2) * np.mean(nu**2), rel=3e-3
    )
    assert (
        stats.ttest_1samp(
            fit.predictive_paths([10], random_seed=1).squeeze(), moments["mean"].item()
        ).pvalue
        > 1e-3
    )


def test_no_pooling_has_no_new_unit():
    fit = fit_with(dg.GammaProcess(pooling="none"), DATA, mu=[[1, 2, 3, 4]], nu=[[0.5] * 4])
    assert_allclose(
        fit.remaining_life(20).reliability(3).squeeze(),
        survival(dg.GammaProcess, 3, 20 - LEVELS[:, -1], np.arange(1, 5), 0.5),
    )
    with pytest.raises(ValueError, match="Without pooling"):
        fit.lifetime(20)


def test_starting_levels():
    starts = np.array([1.0, 2, 3, 4])[:, None]
    data = paths_of(np.hstack([starts, starts + LEVELS]), np.append(0, TIMES))
    fit = fit_with(dg.GammaProcess(), data, mu=2, nu=0.5)
    assert fit.lifetime(20).reliability(9).item() == pytest.approx(
        survival(dg.GammaProcess, 9, 20 - starts, 2, 0.5).mean()
    )
    assert fit.lifetime(20, level=5).reliability(9).item() == pytest.approx(
        survival(dg.GammaProcess, 9, 15, 2, 0.5)
    )

    point, wall = {"mu": 2, "nu": 0.5}, paths_of(100 - LEVELS, TIMES)
    steps = GROWTH[dg.GammaProcess](1, 2, 0.5).logpdf(np.diff(LEVELS, prepend=0))
    assert evaluate(dg.GammaProcess(priors=point, initial=100).build(wall).logp()) == pytest.approx(
        steps.sum()
    )
    assert evaluate(
        dg.GammaProcess(priors=point, initial="first").build(wall).logp()
    ) == pytest.approx(steps[:, 1:].sum())
    for noise in (False, True):
        with pytest.raises(dg.DataError, match="initial="):
            dg.GammaProcess(noise).build(wall)
    with pytest.warns(dg.DataWarning, match="first step is far larger"):
        dg.GammaProcess().build(paths_of(100 + LEVELS, TIMES))


@pytest.mark.slow
def test_a_noisy_starting_level_is_integrated_out():
    """Given the first reading, the differences from it are jointly normal."""
    y = np.array([[10.3, 11.6, 14.4, 15.7], [7.9, 10.2, 11.5, 14.1]])
    fit = dg.WienerProcess(noise=True, priors={"mu": 2, "nu": 0.3, "sigma": 0.4}).fit(
        paths_of(y, np.arange(4.0)), **QUIET
    )
    t = np.arange(1.0, 4)
    covariance = 0.36 * np.minimum.outer(t, t) + 0.16 * (1 + np.eye(3))
    exact = stats.multivariate_normal.logpdf(y[:, 1:] - y[:, :1], 2 * t, covariance)
    assert fit.evidence(random_seed=1).log_evidence == pytest.approx(exact.sum(), abs=0.01)
    assert_allclose(fit.cross_validate(refit=False, random_seed=1).pointwise, exact, atol=0.02)
    last = y[:, -1] - 0.16 * np.linalg.solve(covariance, (y[:, 1:] - y[:, :1] - 2 * t).T)[-1]
    assert_allclose(fit.idata.posterior["level"].mean(["chain", "draw"]), last, atol=0.025)


def test_a_wiener_life_is_a_first_passage():
    fit = fit_with(
        dg.WienerProcess(), paths_of([[1, 5.2, 4.1], [1, 3, 4.1]], [1, 2, 3]), mu=1, nu=1
    )
    assert_allclose(fit.remaining_life(5).mean().squeeze(), [0, 0.9], rtol=1e-7)


def test_readings_that_need_noise_or_a_resolution():
    with pytest.raises(
        dg.DataError, match=r"Row 2 \(unit 0, time 3\): level goes down.*noise=True"
    ):
        dg.GammaProcess().build(paths_of([[1, 2, 1.9, 4]], [1, 2, 3, 4]))
    with pytest.raises(dg.DataError, match=r"two readings at this time.*noise=True"):
        dg.WienerProcess().build(paths_of([[1, 2, 2.1]], [1, 2, 2]))
    tied = paths_of([[0.1, 0.1 + 0.2, 0.3]], [1, 2, 3])
    model = dg.GammaProcess(priors={"mu": 0.1, "nu": 1}, resolution=0.1).build(tied)
    # Exponential steps: the density is exp(-last level), over ordered levels in their cells.
    chance = integrate.quad(lambda last: (last - 2.5) * np.exp(-last), 2.5, 3.5)[0]
    assert evaluate(model.logp()) == pytest.approx(np.log(chance / 0.1**3), abs=2e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dg.GammaProcess(varying=["sigma"]), "varying takes"),
        (lambda: dg.GammaProcess(power=0), "power must be positive"),
        (lambda: dg.GammaProcess(varying="mu", priors={"mu": 1}), "mu_loc"),
        (lambda: dg.GammaProcess(noise=True, resolution=0.1), "sigma includes the rounding"),
        (lambda: dg.InverseGaussianProcess(noise=True), "no noisy form"),
        (lambda: dg.GammaProcess(stress=CELSIUS, pooling="none"), "nothing for stress"),
        (
            lambda: dg.GammaProcess(stress=dg.LogLinear("x"), stress_on="mu").build(
                dg.read_paths(DATA.to_frame().assign(x=range(24)))
            ),
            "changes within the unit",
        ),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_default_priors_follow_the_units():
    """In other units, the density of the same unconstrained point changes by a constant."""
    rng, densities = np.random.default_rng(2), []
    noisy = LEVELS + rng.normal(0, 0.3, LEVELS.shape)
    for hours, microns in [(1, 1), (8766, 1000)]:
        model = dg.GammaProcess(noise=True, varying=("mu", "nu"), power=None)
        density = ModelDensity(model.build(paths_of(noisy * microns, TIMES * hours)))
        points = np.random.default_rng(3).normal(0, 0.3, (5, density.size))
        points[:, density.columns["sigma"]] += np.log(microns)
        densities.append(density.log_joint(points))
    assert_allclose(densities[0] - densities[1], 24 * np.log(1000), atol=1e-5)


def test_prior_paths():
    model = dg.GammaProcess(priors={"mu": pm.Gamma.dist(20, 10), "nu": 0.5})
    levels = model.prior_paths(DATA, [1, 10], draws=2000, random_seed=1)
    assert stats.ttest_1samp(levels.sel(time=10).squeeze(), 20).pvalue > 1e-3


def test_hierarchical_posterior_against_quadrature():
    """With nu and the population known, each unit's rate has a one-dimensional posterior."""
    fit = dg.GammaProcess(varying="mu", priors={"nu": 0.5, "mu_loc": 1.5, "mu_scale": 0.3}).fit(
        DATA, **QUIET
    )
    mu = np.linspace(0.3, 6, 1500)[:, None, None]
    joint = GROWTH[dg.GammaProcess](1, mu, 0.5).pdf(np.diff(LEVELS, prepend=0)).prod(
        axis=-1
    ) * stats.lognorm.pdf(mu[..., 0], 0.3, scale=1.5)
    marginal = integrate.simpson(joint, x=mu.ravel(), axis=0)
    assert fit.evidence(random_seed=1).log_evidence == pytest.approx(
        np.log(marginal).sum(), abs=0.02
    )
    means = integrate.simpson(joint * mu[..., 0], x=mu.ravel(), axis=0) / marginal
    assert_allclose(fit.idata.posterior["mu"].mean(["chain", "draw"]), means, rtol=0.015)
    assert_allclose(
        fit.cross_validate(refit=False, random_seed=1).pointwise, np.log(marginal), atol=0.02
    )


def test_laser():
    data = dg.read_paths(field_data("gaas_laser"), time="hours", level="current_increase_pct")
    point = {"mu": 0.0287836 / 14.1241, "nu": 0.0287836**-0.5}
    assert evaluate(dg.GammaProcess(priors=point).build(data).logp()) == pytest.approx(
        69.6352, abs=1e-4
    )
    assert fit_with(dg.GammaProcess(), data, **point).lifetime(10).quantile(
        0.5
    ).item() == pytest.approx(4919, abs=0.5)
    fit = dg.GammaProcess().fit(data, **QUIET)
    with pytest.warns(dg.MisfitWarning, match="units differ"):
        life = fit.lifetime(10)
    for draws, estimate in [
        *((fit.idata.posterior[n], x) for n, x in point.items()),
        (life.quantile(0.5), 4919),
    ]:
        assert 0.3 < (draws < estimate).mean() < 0.7


@pytest.mark.slow
@pytest.mark.parametrize(
    "process",
    [dg.GammaProcess, *(pytest.param(p, marks=pytest.mark.slow) for p in list(GROWTH)[1:])],
)
def test_a_known_activation_energy_is_recovered(process):
    rng, celsius, times = (
        np.random.default_rng(4),
        np.repeat([60.0, 90, 120], 8),
        np.arange(100.0, 1100, 100),
    )
    speed = np.exp(-0.55 * 11604.518 * (1 / (celsius + 273.15) - 1 / 363.15))
    steps = GROWTH[process](np.diff((speed[:, None] * times) ** 0.7, prepend=0), 0.05, 1.2).rvs(
        random_state=rng
    )
    fit = process(power=None, stress=[CELSIUS]).fit(
        paths_of(steps.cumsum(axis=1), times, celsius=celsius), **QUIET
    )
    assert divergences(fit) == 0
    for name, truth in [("activation_energy", 0.55), ("power", 0.7)]:
        draws = fit.idata.posterior[name]
        assert abs(draws.mean() - truth) < 3 * draws.std() < 0.12


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_degradation.IdentifiabilityWarning")
@pytest.mark.parametrize(
    "model",
    [
        dg.WienerProcess(power=None, stress=CELSIUS),
        dg.GammaProcess(True, power=None, stress=CELSIUS),
    ],
    ids=["Wiener", "gamma"],
)
@pytest.mark.parametrize(
    ("name", "level", "threshold", "use"),
    [
        ("carbon_film_resistor", "resistance_increase_pct", 5, 50),
        ("device_b_power_drop", "power_drop_db", -0.5, 80),
    ],
)
def test_accelerated_field_data(model, name, level, threshold, use):
    fit = model.fit(dg.read_paths(field_data(name), time="hours", level=level), **QUIET)
    # A power clock is straight on log scales, and these data bend away from it.
    hottest = fit.data.to_frame().query("celsius == celsius.max() and hours > 0")
    path = hottest.groupby("hours")[level].mean().abs()
    bend = np.polyfit(np.log(path.index), np.log(path), 2)[0]
    with pytest.warns(dg.MisfitWarning, match="speed up" if bend > 0 else "slow down"):
        life = fit.lifetime(threshold, {"celsius": use}).summary()
    assert divergences(fit) == 0
    assert fit.data.time.max() < life.loc["new", "5%"]

    draws = {name: x.to_numpy().ravel() for name, x in fit.idata.posterior.data_vars.items()}

    def clock(hours, celsius):
        colder = 1 / (celsius + 273.15) - 1 / (fit.reference["celsius"] + 273.15)
        return (hours * np.exp(-draws["activation_energy"] * 11604.518 * colder)) ** draws["power"]

    # For all that bend, the fit follows the mean level at the end of the hottest test.
    reached = draws["mu"] * clock(path.index[-1], hottest["celsius"].max())
    assert reached.mean() == pytest.approx(path.iloc[-1], rel=0.15)
    for column, share in [("5%", 0.05), ("95%", 0.95)]:
        used = clock(life.loc["new", column], use)
        alive = survival(type(model), used, abs(threshold), draws["mu"], draws["nu"])
        assert 1 - alive.mean() == pytest.approx(share, abs=0.005)


def test_unit_rates_that_follow_the_stress_are_reported():
    celsius = np.repeat([50.0, 90], 5)
    data = paths_of(
        gamma_levels(np.random.default_rng(1), TIMES, 2, 0.5, 10), TIMES, celsius=celsius
    )
    rates = np.exp(celsius / 20 + np.linspace(0, 0.1, 10))
    fit = fit_with(dg.GammaProcess(varying="mu", stress=CELSIUS), data, mu=[rates], nu=0.5)
    [doubt] = fit._model.doubts_after(fit._posterior)
    assert doubt.kind is dg.UnreliableEstimateWarning
    assert "stress_on='mu'" in str(doubt)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "numpyro"])
def test_other_samplers(sampler):
    noisy = paths_of(LEVELS + np.random.default_rng(2).normal(0, 0.3, LEVELS.shape), TIMES)
    model = dg.GammaProcess(noise=True, priors={"sigma": 0.3})
    ours, theirs = (
        model.fit(noisy, **options, **QUIET).summary()
        for options in ({}, {"nuts_sampler": sampler, "cores": 1})
    )
    theirs = theirs.loc[ours.index]
    assert (
        abs(ours["mean"] - theirs["mean"]) < 4 * np.hypot(ours["mcse_mean"], theirs["mcse_mean"])
    ).all()
