"""A Wiener process with a known volatility has one parameter, so every fold is a quadrature."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytest

from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_degradation as dg

from pymc_degradation.results._paths.folds import _scores
from pymc_degradation.sampling._machine_code import model as machine_code
from tests.helpers import QUIET, gamma_levels, local_cluster, paths_of

TIMES = np.arange(1.0, 5)
LEVELS = gamma_levels(np.random.default_rng(2), TIMES, 2, 0.5, units=6) + np.random.default_rng(
    3
).normal(0, 0.3, (6, 4))
MU = np.linspace(0.5, 6, 600)


def log_density(unit, readings):
    """Return the log density of some of a unit's readings, for each mu of the grid."""
    t = TIMES[readings]
    covariances = [(mu * 0.5) ** 2 * np.minimum.outer(t, t) + 0.09 * np.eye(len(t)) for mu in MU]
    return np.array(
        [
            stats.multivariate_normal.logpdf(LEVELS[unit, readings], mu * t, c)
            for mu, c in zip(MU, covariances, strict=True)
        ]
    )


@pytest.fixture(scope="module")
def exact():
    whole = [log_density(unit, slice(None)) for unit in range(6)]
    total = sum(whole) + stats.lognorm.logpdf(MU, 0.5, scale=2)

    def predictive(held_out, terms):
        return sum(
            special.logsumexp(total - held_out + term) - special.logsumexp(total - held_out)
            for term in terms
        )

    last = [whole[unit] - log_density(unit, slice(3)) for unit in range(6)]
    return {
        ("unit", "joint"): [predictive(x, [x]) for x in whole],
        ("step", "joint"): [predictive(x, [x]) for x in last],
        ("unit", "marginal"): [
            predictive(x, [log_density(u, [i]) for i in range(4)]) for u, x in enumerate(whole)
        ],
    }


@pytest.fixture(scope="module")
def fit():
    priors = {"mu": pm.LogNormal.dist(np.log(2), 0.5), "nu": 0.5, "sigma": 0.3}
    return dg.WienerProcess(noise=True, priors=priors).fit(paths_of(LEVELS, TIMES), **QUIET)


@pytest.mark.parametrize(
    ("by", "score"), [("unit", "joint"), ("step", "joint"), ("unit", "marginal")]
)
@pytest.mark.parametrize("refit", [False, True])
def test_folds_match_quadrature(fit, exact, by, score, refit, monkeypatch):
    compiled, original = [], machine_code.CompiledModel
    monkeypatch.setattr(
        machine_code,
        "CompiledModel",
        lambda *args, **kwargs: compiled.append(1) or original(*args, **kwargs),
    )
    result = fit.cross_validate(by, score=score, refit=refit, random_seed=1)
    assert_allclose(result.pointwise, exact[by, score], atol=0.12 if score == "marginal" else 0.08)
    assert result.se == pytest.approx(np.sqrt(6) * np.std(exact[by, score], ddof=1), rel=0.1)
    assert (result.refitted == refit).all()
    assert len(compiled) == refit


def test_executors_give_the_same_refits(fit):
    alone = fit.cross_validate(refit=True, random_seed=1).pointwise
    with ThreadPoolExecutor(2) as executor:
        assert_allclose(
            fit.cross_validate(refit=True, executor=executor, random_seed=1).pointwise, alone
        )
    with local_cluster() as executor:
        assert_allclose(
            fit.cross_validate(refit=True, executor=executor, random_seed=1).pointwise,
            alone,
        )


@pytest.mark.slow
def test_only_the_failing_fold_is_refitted_and_models_compare(fit):
    levels = LEVELS.copy()
    levels[2] += [6, -5, 7, -4]
    other = dg.GammaProcess(noise=True, priors={"nu": 0.5}).fit(paths_of(levels, TIMES), **QUIET)
    with pytest.warns(dg.UnreliableEstimateWarning, match=r"failed for \[2\]"):
        assert not other.cross_validate(refit=False).reliable
    result = other.cross_validate(random_seed=1)
    assert list(result.refitted) == [False, False, True, False, False, False]

    first, second = (
        fit.cross_validate(),
        dg.WienerProcess().fit(fit.data, **QUIET).cross_validate(random_seed=1),
    )
    table = dg.compare_cross_validation({"noisy": first, "exact": second})
    assert table["elpd_diff"].iloc[1] == pytest.approx(-abs(first.elpd - second.elpd))
    assert table["dse"].iloc[1] == pytest.approx(
        np.sqrt(6) * np.std((first.pointwise - second.pointwise).to_numpy(), ddof=1)
    )
    with pytest.raises(ValueError, match="different data"):
        dg.compare_cross_validation({"a": first, "b": result})
    with pytest.raises(ValueError, match="same way"):
        dg.compare_cross_validation({"a": first, "b": fit.cross_validate("step")})


def precise_fleet():
    rng, times = np.random.default_rng(4), np.arange(1.0, 7)
    return gamma_levels(rng, times, rng.lognormal(0, 0.3, 8), 0.002, units=8), times


@pytest.mark.slow
@pytest.mark.parametrize(
    ("score", "refit"),
    [("joint", False), ("joint", True), ("marginal", False)],
)
def test_very_precise_paths_score_as_their_rates_do(score, refit):
    levels, times = precise_fleet()
    priors = {"mu_loc": pm.LogNormal.dist(0, 1), "mu_scale": 0.3, "nu": 0.002}
    fit = dg.GammaProcess(varying="mu", priors=priors).fit(paths_of(levels, times), **QUIET)
    # Each log rate is known to 0.001, so the others give a normal law for the one held out.
    rates, variance = np.log(levels[:, -1] / 6), 1 / (1 + 7 / 0.09)
    exact = []
    for unit, path in enumerate(levels):
        law = stats.norm(variance * (rates.sum() - rates[unit]) / 0.09, np.sqrt(variance + 0.09))
        x = rates[unit] + np.linspace(-0.03, 0.03, 2001)[:, None]
        scale = np.exp(x) * 0.002**2
        if score == "joint":
            steps = stats.gamma.logpdf(np.diff(path, prepend=0), 0.002**-2, scale=scale)
            terms = steps.sum(axis=1, keepdims=True)
        else:
            terms = stats.gamma.logpdf(path, times / 0.002**2, scale=scale)
        exact.append((special.logsumexp(terms + law.logpdf(x), axis=0) + np.log(3e-5)).sum())
    result = fit.cross_validate(score=score, refit=refit, random_seed=1)
    assert_allclose(result.pointwise, exact, atol=0.1 if score == "joint" else 0.3)


@pytest.mark.slow
def test_every_kind_of_effect_is_integrated_where_its_likelihood_is_narrow():
    """Both parameters and the start vary, and the rates are tied to an uncertain power."""
    rng, times = np.random.default_rng(5), np.arange(0.0, 13)
    true = rng.normal(0, 0.004, (5, 13)).cumsum(axis=1) + rng.lognormal(0, 0.3, (5, 1)) * times
    levels = true + np.arange(5)[:, None] + rng.normal(0, 0.003, true.shape)
    priors = {"mu_loc": pm.LogNormal.dist(0, 1), "mu_scale": 0.3, "nu_loc": 0.004, "nu_scale": 0.3}
    model = dg.WienerProcess(True, ["mu", "nu"], None, priors=priors | {"sigma": 0.003})
    fit = model.fit(paths_of(levels, times), **QUIET)
    params = fit._posterior.take(np.arange(0, 4000, 400))
    ours = _scores(fit._model.fleet, params, "unit", False, rng)[0]

    def exact(draw, unit):
        clock, gained = times[1:] ** params["power"][draw], levels[unit, 1:] - levels[unit, 0]
        x = np.log(gained[-1] / clock[-1]) + np.linspace(-0.02, 0.02, 101)[:, None]
        z = np.linspace(-5, 5, 21)
        spread = (np.exp(x) * 0.004 * np.exp(0.3 * z))[..., None, None]
        covariance = spread**2 * np.minimum.outer(clock, clock) + 0.003**2 * (np.eye(12) + 1)
        residual = (gained - np.exp(x) * clock)[:, None, :, None]
        square = (residual * np.linalg.solve(covariance, residual)).sum(axis=(-2, -1))
        terms = -(square + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2 + stats.norm.logpdf(z)
        terms += stats.norm.logpdf(x, np.log(params["mu_loc"][draw]), 0.3)
        return special.logsumexp(terms) + np.log(0.0004 * 0.5)

    errors = ours - [[exact(draw, unit) for unit in range(5)] for draw in range(10)]
    assert abs(errors.mean()) < 0.02
    assert errors.std() < 0.05
