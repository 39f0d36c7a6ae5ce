import arviz as az
import numpy as np
import pymc as pm
import pytest

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from pymc_degradation.parts import _noisy_gauge
from tests.helpers import (
    QUIET,
    applied,
    assert_mean_agrees,
    divergences,
    evaluate,
    field_data,
    gamma_levels,
    paths_of,
)

slow = pytest.mark.slow
UNSEPARATED = pytest.mark.filterwarnings("ignore::pymc_degradation.IdentifiabilityWarning")


def crack_fit(*varying, **options):
    centres = {
        "mu": pm.TruncatedNormal.dist(1, 0.2, lower=0),
        "nu": pm.HalfStudentT.dist(nu=3, sigma=0.5),
    }
    priors = {"sigma": pm.Uniform.dist(0, 10)}
    for name, spread in {"mu": 1, "nu": 0.2}.items():
        priors |= (
            {f"{name}_loc": centres[name], f"{name}_scale": pm.HalfCauchy.dist(spread)}
            if name in varying
            else {name: centres[name]}
        )
    model = dg.GammaProcess(
        noise=True, varying=varying, population="truncated_normal", priors=priors
    )
    fit = model.fit(
        dg.read_paths(field_data("crack_growth"), level="crack_noisy"), **QUIET, **options
    )
    assert divergences(fit) == 0
    assert fit.summary()["r_hat"].max() <= 1.01
    return fit


def single_path_fit(small):
    table = field_data("single_path")
    priors = {
        "mu": pm.TruncatedNormal.dist(10, 10, lower=0),
        "nu": pm.HalfStudentT.dist(nu=2, sigma=1),
        "sigma": pm.Uniform.dist(0, 100),
    }
    return dg.GammaProcess(noise=True, priors=priors).fit(
        dg.read_paths(table[table.in_small_set >= small], unit=None), **QUIET
    )


def assert_reproduces(fit, means, sds, evidence, rounding):
    assert divergences(fit) == 0
    for name, mean, sd, step in zip(["mu", "nu", "sigma"], means, sds, rounding, strict=True):
        draws = fit.idata.posterior[name]
        assert_mean_agrees(draws, mean, step)
        assert_mean_agrees((draws - mean) ** 2, sd**2, 2 * sd * step)
    assert fit.evidence(random_seed=1).log_evidence == pytest.approx(evidence, abs=0.1)


@pytest.mark.slow
def test_crack_growth():
    fit = crack_fit()
    assert_reproduces(fit, [0.3905, 0.2148, 0.0292], [0.0315, 0.0363, 0.0034], 142.03, [5e-5] * 3)
    # The levels from the sampler and those from the filter are two routes to one posterior.
    filtered = fit.true_paths(random_seed=1)
    last = filtered.isel(reading=(filtered["time"] == 0.9).to_numpy())
    sampled = fit.idata.posterior["level"]
    assert_allclose(last.mean(["chain", "draw"]), sampled.mean(["chain", "draw"]), atol=0.003)
    assert_allclose(last.std(["chain", "draw"]), sampled.std(["chain", "draw"]), rtol=0.1)
    passed = fit.remaining_life(0.4).summary()["p_failed"]
    assert_allclose(passed, (sampled >= 0.4).mean(["chain", "draw"]))
    assert ((passed > 0.05) & (passed < 0.95)).any()


@UNSEPARATED
def test_single_path():
    assert_reproduces(
        single_path_fit(False),
        [11.36, 1.113, 5.80],
        [3.05, 0.402, 2.63],
        -81.69,
        [5e-3, 5e-4, 5e-3],
    )


@pytest.mark.parametrize("form", ["whitened", pytest.param("filtered", marks=slow)])
def test_small_set_has_the_right_funnel(form, monkeypatch):
    if form == "filtered":
        monkeypatch.setattr(_noisy_gauge, "_JUMPY", np.inf)
    with pytest.warns(dg.IdentifiabilityWarning, match="cannot separate nu"):
        fit = single_path_fit(True)
    assert (fit._model.latent_form is not None) == (form == "whitened")
    assert_reproduces(fit, [10.71, 0.679, 12.79], [2.43, 0.554, 5.58], -45.30, [5e-3, 5e-4, 5e-3])
    assert (fit.idata.posterior["nu"] < 0.1).mean() == pytest.approx(0.107, abs=0.02)


# Mean, 2.5 %, 50 % and 97.5 %, and the paper's effective sample size.
TABLES = {
    ("mu",): {
        "sigma": (0.03, 0.02, 0.03, 0.04, 846),
        "mu 1": (0.37, 0.26, 0.37, 0.49, 1869),
        "mu 2": (0.44, 0.34, 0.43, 0.59, 1646),
        "mu 3": (0.36, 0.25, 0.35, 0.48, 1105),
        "mu 4": (0.35, 0.23, 0.35, 0.47, 998),
        "nu": (0.18, 0.10, 0.18, 0.27, 263),
        "mu_loc": (0.40, 0.33, 0.40, 0.51, 1766),
        "mu_scale": (0.08, 0.01, 0.07, 0.19, 456),
    },
    ("nu",): {
        "sigma": (0.03, 0.02, 0.03, 0.04, 5116),
        "nu 1": (0.21, 0.11, 0.21, 0.32, 2274),
        "nu 2": (0.22, 0.14, 0.22, 0.33, 2896),
        "nu 3": (0.22, 0.14, 0.22, 0.34, 2555),
        "nu 4": (0.23, 0.14, 0.22, 0.34, 2503),
        "mu": (0.39, 0.33, 0.39, 0.46, 5561),
        "nu_loc": (0.22, 0.15, 0.22, 0.31, 2004),
        # The published nu_scale disagrees with quadrature, so it has a test of its own.
    },
    ("mu", "nu"): {},
    (): {},
}
TABLE_4 = {
    (): (154.74, 15.41),
    ("mu",): (152.82, 14.17),
    ("nu",): (153.48, 15.10),
    ("mu", "nu"): (154.45, 15.18),
}


@slow
@UNSEPARATED
@pytest.mark.parametrize("varying", TABLES, ids=str)
def test_crack_growth_tables(varying):
    fit = crack_fit(*varying)
    for label, published in TABLES[varying].items():
        name, *unit = label.split()
        draws = (
            fit.idata.posterior[name].sel(unit=int(unit[0])) if unit else fit.idata.posterior[name]
        )
        assert_mean_agrees(
            draws, published[0], 0.005 + 2 * float(draws.std()) / np.sqrt(published[-1])
        )
        # Ours may be off by four Monte Carlo errors and the paper's by two, as for the mean.
        errors = 4 + 2 * np.sqrt(az.ess(draws.to_numpy()) / published[-1])
        for p, point in [(0.025, published[1]), (0.975, published[3])]:
            error = errors * az.mcse(draws.to_numpy(), method="quantile", prob=p)
            assert np.quantile(draws, p) == pytest.approx(point, abs=0.005 + error), (label, p)
        assert_mean_agrees(draws < published[2] + 0.005, 0.75, 0.25)
        assert_mean_agrees(draws < published[2] - 0.005, 0.25, 0.25)
    scores = [fit.cross_validate(by, random_seed=1) for by in ("unit", "step")]
    assert_allclose([score.elpd for score in scores], TABLE_4[varying], atol=2)


def nu_scale_by_quadrature():
    """Return the posterior of nu_scale on a grid, with no sampler and no whitened path."""
    wide = field_data("crack_growth").pivot(index="unit", columns="time", values="crack_noisy")
    edges = np.append(np.linspace(0, 0.6, 61), np.geomspace(0.6, 3, 16)[1:])
    grid = np.meshgrid(np.linspace(0.24, 0.66, 15), np.linspace(0.016, 0.049, 12))
    mu, sigma = (x.reshape(-1, 1, 1) for x in grid)
    path = dg.NoisyGammaPath.dist(wide.columns.to_numpy(), mu, (edges[1:] + edges[:-1]) / 2, sigma)
    # By (mu, sigma), unit and cell of nu.
    likelihood = np.exp(evaluate(pm.logp(path, wide.to_numpy()[:, None])))
    locs, scales = np.arange(0.0025, 0.6, 0.005), np.arange(0.001, 1, 0.002)
    prior = stats.norm(1, 0.2).pdf(mu.ravel())[:, None] * stats.t(3, scale=0.5).pdf(locs)
    mass = []
    for scale in scales:
        cells = np.diff(stats.norm(locs, scale).cdf(edges[:, None]), axis=0)
        cells /= stats.norm(locs, scale).sf(0)
        mass.append(((likelihood @ cells).prod(axis=1) * prior).sum())
    mass *= stats.cauchy(scale=0.2).pdf(scales)
    return scales, mass / mass.sum()


@slow
@UNSEPARATED
def test_nu_scale_against_quadrature():
    scales, mass = nu_scale_by_quadrature()
    # The chains enter the upper tail seldom, so a short run understates its own error there.
    draws = crack_fit("nu", draws=20_000).idata.posterior["nu_scale"]
    assert_mean_agrees(draws, scales @ mass)
    for point in (0.01, 0.03, 0.1, 0.16):
        assert_mean_agrees(draws < point, mass[scales < point].sum())


@pytest.mark.slow
def test_both_forms_agree_on_a_jumpy_process_with_repeated_readings(monkeypatch):
    rng = np.random.default_rng(3)
    times = np.repeat(np.arange(1.0, 7), 2)
    true = np.repeat(gamma_levels(rng, times[::2], 1, 2.5, units=2), 2, axis=1)
    data, tables = paths_of(true + rng.normal(0, 0.2, true.shape), times), []
    for limit in (0, np.inf):
        monkeypatch.setattr(_noisy_gauge, "_JUMPY", limit)
        fit = dg.GammaProcess(noise=True).fit(data, draws=600, **QUIET)
        assert ("logp" in fit.idata.sample_stats) == bool(limit)
        tables.append(fit.summary().sort_index())
    first, second = tables
    assert (
        abs(first["mean"] - second["mean"]) < 4 * np.hypot(first["mcse_mean"], second["mcse_mean"])
    ).all()
    assert first.loc["sigma", "eti89_lb"] < 0.2 < first.loc["sigma", "eti89_ub"]


@slow
def test_simulation_based_calibration():
    """Over draws from the prior, the truth's rank among the posterior draws is uniform."""
    rng, times = np.random.default_rng(1), np.arange(1.0, 7)
    laws = {"mu": (0, 0.5), "nu": (-1, 0.6), "sigma": (-1, 0.6)}
    model = dg.GammaProcess(
        noise=True, priors={name: pm.LogNormal.dist(*law) for name, law in laws.items()}
    )
    on_data = applied(model, paths_of(gamma_levels(rng, times, 1, 0.4, 3), times))
    sampler, ranks = on_data.sampler({"chains": 1, "draws": 990, "progressbar": False}), []
    for _ in range(400):
        truth = {name: rng.lognormal(*law) for name, law in laws.items()}
        levels = gamma_levels(rng, times, truth["mu"], truth["nu"], 3)
        posterior = sampler.sample(rng, {"gained": rng.normal(levels, truth["sigma"])}).posterior
        thinned = posterior.to_dataset().isel(chain=0, draw=slice(None, None, 10))
        ranks.append(
            [int((thinned[n] < x).sum()) for n, x in truth.items()]
            + [int((thinned["level"][:, 0] < levels[0, -1]).sum())]
        )
    p_values = [
        stats.chisquare(np.bincount(column // 10, minlength=10)).pvalue
        for column in np.transpose(ranks)
    ]
    print(p_values)
    assert min(p_values) > 0.005
