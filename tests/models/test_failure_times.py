"""Failure times of other units inform a model of paths."""

import numpy as np
import pandas as pd
import pytest

from scipy import stats

import pymc_degradation as dg

from tests.helpers import QUIET, evaluate, fit_with, gamma_levels, paths_of

TIMES, NU = np.arange(1.0, 4), 0.8


def lifetimes(rng, rates, end=25.0):
    times = np.arange(0.02, 60, 0.02)
    passed = gamma_levels(rng, times, rates, NU, len(rates)) > 20
    lives = np.where(passed[:, -1], times[passed.argmax(axis=1)] - 0.01, np.inf)
    table = pd.DataFrame({"time": np.minimum(lives, end), "failed": lives < end})
    return dg.read_lifetimes(table, failed="failed")


def test_the_likelihood_of_falling_paths_under_stress():
    levels = gamma_levels(np.random.default_rng(0), TIMES, 1, NU, 2)
    paths = paths_of(100 - levels, TIMES, load=[1, 3])
    table = pd.DataFrame({"time": [10, 8], "by": [12, np.inf], "n": [2, 500], "load": [4, 1]})
    lives = dg.read_lifetimes(table, upper="by", count="n")
    point = {"mu": 1, "nu": NU, "load_exponent": 1}
    model = dg.GammaProcess(stress=dg.InversePower("load"), priors=point, initial=100)
    gain = model.build(paths, lifetimes=lives, threshold=80).logp() - model.build(paths).logp()
    alive = stats.gamma.cdf(20, np.array([20, 24, 4]) / NU**2, scale=NU**2)
    assert evaluate(gain) == pytest.approx(2 * np.log(alive[0] - alive[1]) + 500 * np.log(alive[2]))


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0, 0.3])
def test_they_narrow_the_posterior_about_the_truth(spread, tmp_path):
    rng = np.random.default_rng(1)
    paths = paths_of(gamma_levels(rng, TIMES, rng.lognormal(0, spread, 6), NU, 6), TIMES)
    lives = lifetimes(rng, rng.lognormal(0, spread, 60))
    model, name = (dg.GammaProcess(varying="mu"), "mu_loc") if spread else (dg.GammaProcess(), "mu")
    fit = model.fit(paths, lifetimes=lives, threshold=20, **QUIET)
    rate = fit.idata.posterior[name]
    assert abs(rate.mean() - 1) < 3 * rate.std() < 0.17
    assert fit.misfits == []
    fit.save(tmp_path / "fit.nc")
    loaded = dg.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    assert "60 units" in repr(loaded)
    evidences = {"both": loaded.evidence(random_seed=1), "saved": fit.evidence(random_seed=1)}
    assert evidences["both"].log_evidence == evidences["saved"].log_evidence


def test_lifetimes_that_contradict_the_readings():
    rng = np.random.default_rng(1)
    paths = paths_of(gamma_levels(rng, TIMES, 1, NU, 6), TIMES)
    model, lives = dg.GammaProcess(), lifetimes(rng, np.ones(30))
    idata = fit_with(model, paths, mu=np.ones(60), nu=NU).idata
    for threshold, found in [(20, []), (30, ["less long"]), (14, ["longer"])]:
        fit = dg.Fit(model._apply(model._given_with(paths, lives, threshold)), idata, None)
        assert [x.split(" last ")[1].split(" than")[0] for x in fit.misfits] == found
    with pytest.raises(ValueError, match="threshold must be the level"):
        model.build(paths, lifetimes=lives)
    with pytest.raises(dg.DataError, match="known level at age 0"):
        dg.GammaProcess(initial="first").build(paths, lifetimes=lives, threshold=20)


def test_one_large_row_of_survivors_among_many_failures_keeps_its_weight():
    rng = np.random.default_rng(1)
    paths, model = paths_of(gamma_levels(rng, TIMES, 1, NU, 6), TIMES), dg.GammaProcess()
    rows = lifetimes(rng, np.ones(5000), end=16).to_frame()
    failed = rows[rows["upper"] < np.inf]
    survivors = pd.DataFrame({"time": [16], "upper": np.inf, "count": 5000 - len(failed)})
    table = pd.concat([failed[:1], survivors, failed[1:]])[["time", "upper", "count"]]
    given = model._given_with(paths, dg.read_lifetimes(table, upper="upper", count="count"), 20)
    idata = fit_with(model, paths, mu=np.ones(60), nu=NU).idata
    assert len(failed) > 300
    assert dg.Fit(model._apply(given), idata, None).misfits == []
