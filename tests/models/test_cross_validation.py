"""A Wiener process with a known volatility has one parameter, so every fold is a quadrature."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytest

from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_degradation as dg

from pymc_degradation.models import _sampling
from tests.helpers import QUIET, gamma_levels, paths_of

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
    compiled, original = [], _sampling.NativeModel
    monkeypatch.setattr(
        _sampling,
        "NativeModel",
        lambda *args, **kwargs: compiled.append(1) or original(*args, **kwargs),
    )
    result = fit.cross_validate(by, score=score, refit=refit, random_seed=1)
    assert_allclose(result.pointwise, exact[by, score], atol=0.12 if score == "marginal" else 0.08)
    assert result.se == pytest.approx(np.sqrt(6) * np.std(exact[by, score], ddof=1), rel=0.1)
    assert (result.refitted == refit).all()
    assert len(compiled) == refit


def test_executors_give_the_same_refits(fit):
    from distributed import Client, LocalCluster

    alone = fit.cross_validate(refit=True, random_seed=1).pointwise
    with ThreadPoolExecutor(2) as executor:
        assert_allclose(
            fit.cross_validate(refit=True, executor=executor, random_seed=1).pointwise, alone
        )
    options = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        assert_allclose(
            fit.cross_validate(refit=True, executor=client.get_executor(), random_seed=1).pointwise,
            alone,
        )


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
