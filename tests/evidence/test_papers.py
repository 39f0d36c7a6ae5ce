"""The model comparisons of the source papers."""

import numpy as np
import pymc as pm
import pytest

from numpy.testing import assert_allclose

import pymc_degradation as dg

from pymc_degradation.demo import _liner_priors
from tests.helpers import QUIET

pytestmark = pytest.mark.slow

LINER_PROBABILITIES = {"log": 0.071, "odds": 0.687, "tan": 0.242}


@pytest.mark.parametrize(
    ("state", "expected"), [("log", -7.113), ("odds", -4.837), ("tan", -5.881)]
)
def test_liner_evidence(state, expected):
    fit = dg.BoundedGammaProcess(state, _liner_priors()).fit(dg.datasets.liner_wear(), **QUIET)
    evidence = fit.evidence(random_seed=1)
    print(state, evidence)
    assert evidence.reliable
    assert evidence.log_evidence == pytest.approx(expected, abs=0.05)


def test_liner_model_index():
    table = dg.datasets.liner_wear().to_frame()
    start, level = (
        table.groupby("liner")[column].shift(fill_value=0) for column in ("hours", "wear")
    )
    with pm.Model() as model:
        params = {name: model.register_rv(prior, name) for name, prior in _liner_priors().items()}
        rivals = {
            state: dg.BTGPIncrement.dist(start, table.hours, level, **params, state=state)
            for state in LINER_PROBABILITIES
        }
        dg.ModelIndex("state", rivals, observed=table.wear - level)
        result = dg.model_probabilities(
            pm.sample(25_000, chains=4, target_accept=0.9, **QUIET), "state"
        )
    print(result)
    assert_allclose(result["probability"], list(LINER_PROBABILITIES.values()), atol=0.02)


def test_liner_product_space():
    data = dg.datasets.liner_wear()
    models = {
        state: dg.BoundedGammaProcess(state, _liner_priors()).build(data)
        for state in LINER_PROBABILITIES
    }
    result = dg.product_space(models, chains=4, target_accept=0.9, **QUIET).probabilities
    print(result)
    assert_allclose(result["probability"], list(LINER_PROBABILITIES.values()), atol=0.02)


@pytest.mark.parametrize(
    ("family", "prior", "evidence", "laplace_metropolis", "aitkin", "dic"),
    [
        (dg.EyringWeibull, (1, 0.001), -166.42, -166.79, -137.18, 278.5),
        (dg.EyringWeibull, (5, 1), -145.05, -145.15, -138.72, 280.9),
        (dg.EyringWeibull, (125, 25), -176.48, -176.49, -141.35, 284.5),
        (dg.EyringBirnbaumSaunders, (1, 0.001), -169.77, -170.16, -136.82, 278.0),
        (dg.EyringBirnbaumSaunders, (2.5, 0.5), -147.59, -147.77, -137.69, 279.8),
        (dg.EyringBirnbaumSaunders, (5, 1), -151.75, -151.81, -138.89, 282.4),
    ],
)
def test_eyring(family, prior, evidence, laplace_metropolis, aitkin, dic):
    table = dg.datasets.device_life().to_frame()
    start = {"theta": np.full(4, 3.0), "alpha": 1.0}
    with pm.Model():
        theta, alpha = pm.Gamma("theta", *prior, shape=4), pm.Gamma("alpha", *prior)
        family(
            "life",
            theta,
            alpha,
            table.kelvin / 353,
            np.log(table.humidity) / np.log(0.5),
            observed=table.time,
        )
        idata = pm.sample(5000, tune=1500, chains=4, target_accept=0.97, initvals=start, **QUIET)
        ours = {
            m: dg.marginal_likelihood(idata, method=m, random_seed=1)
            for m in ("bridge", "laplace_metropolis", "aitkin")
        }
        criterion = dg.dic(idata)
    print(
        family.__name__,
        prior,
        [f"{e.log_evidence:.2f} ± {e.mcse:.2f}" for e in ours.values()],
        criterion,
    )
    assert ours["bridge"].reliable
    assert_allclose(
        [e.log_evidence for e in ours.values()],
        [evidence, laplace_metropolis, aitkin],
        rtol=0,
        atol=0.1,
    )
    assert criterion.dic == pytest.approx(dic, abs=4 * criterion.mcse + 0.05)
