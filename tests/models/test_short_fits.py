"""Every model class is really sampled once, and finds the truth of a small simulation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest

from scipy import optimize, stats

import pymc_degradation as dg

from tests.helpers import QUIET, divergences
from tests.models import simulated as sim
from tests.models.simulated import HEAT, LOAD
from tests.models.test_contract import model_classes

# A short run is worth fewer draws than a summary wants. Any other warning is an error.
pytestmark = pytest.mark.filterwarnings("ignore:Do not trust this fit yet. the (chains|draws)")


class Case(NamedTuple):
    """`median` is the true median life of a new unit, for the arguments `asked` of `lifetime`."""

    model: object
    data: Callable
    truths: dict[str, float]
    asked: tuple
    median: float


def median_of(alive):
    return optimize.brentq(lambda t: alive(t) - 0.5, 0.1, 100)


def gamma_median(damage):
    return median_of(lambda t: stats.gamma.cdf(damage, t / 0.16, scale=0.16))


MEAN_CV, WEIBULL_MEDIAN = {"mu": 1, "nu": 0.4}, stats.weibull_min(3, scale=10).median()
CASES = {
    "gamma": Case(dg.GammaProcess(), lambda: sim.wear(units=20), MEAN_CV, (10,), gamma_median(10)),
    "gamma, rounded": Case(
        dg.GammaProcess(resolution=0.25),
        lambda: sim.wear(units=10, step=0.25),
        MEAN_CV,
        (10,),
        gamma_median(10),
    ),
    "gamma, under a schedule": Case(
        dg.GammaProcess(stress=LOAD),
        lambda: sim.wear_under_steps(20),
        {"load_exponent": 1},
        (10, sim.DUTY),
        2 + gamma_median(10) / 2,
    ),
    "Wiener": Case(
        dg.WienerProcess(),
        lambda: sim.wear("wiener", units=20),
        MEAN_CV,
        (10,),
        stats.invgauss(0.016, scale=625).median(),
    ),
    "inverse Gaussian": Case(
        dg.InverseGaussianProcess(),
        lambda: sim.wear("inverse gaussian", units=20),
        MEAN_CV,
        (10,),
        median_of(lambda t: stats.invgauss.cdf(10, 0.16 / t, scale=t**2 / 0.16)),
    ),
    "bounded": Case(
        dg.BoundedGammaProcess(),
        lambda: sim.wear(units=40, shape=sim.levelling),
        {"bound": 12, "power": 1},
        (8,),
        gamma_median(10),
    ),
    "lines": Case(
        dg.GeneralPath("linear", initial=0),
        lambda: sim.curves(units=30),
        {"rate_loc": 1, "rate_scale": 0.15, "sigma": 0.1},
        (10,),
        10,
    ),
    "specimens": Case(
        dg.DestructiveTest("exponential", HEAT, transform="log"),
        sim.specimens,
        {"initial": 80, "rate": 0.1, "activation_energy": 0.3, "sigma": 0.05},
        (40, {"kelvin": 320}),
        10 * np.log(2) / sim.speed(320),
    ),
    "Weibull, heated": Case(
        dg.AcceleratedLife("weibull", HEAT),
        lambda: sim.lives(units=150, heated=True),
        {"alpha": 3, "activation_energy": 0.3},
        (None, {"kelvin": 330}),
        WEIBULL_MEDIAN / sim.speed(330),
    ),
    "competing modes": Case(
        dg.CompetingModes(dg.AcceleratedLife()),
        lambda: sim.lives_by_mode(200),
        {"wear::alpha": 3, "wear::beta": 10, "surge::alpha": 1},
        (),
        median_of(lambda t: np.exp(-((t / 10) ** 3) - t / 20)),
    ),
    "power paths": Case(
        dg.PowerPath("log_logistic", 20, {"coef": 6}),
        lambda: sim.lives_of_power_paths(100),
        {"alpha": 9, "scale": 1.2},
        (),
        (20 / 6) ** 1.2,
    ),
    # Half the units are faster than 1, and the median of the damage is nearly its mean.
    "average": Case(dg.ModelAverage(), lambda: sim.wear(units=20, spread=0.2), {}, (10,), 10.05),
}


def test_every_model_class_has_a_case():
    assert {type(case.model) for case in CASES.values()} == model_classes()


@pytest.mark.parametrize("name", CASES)
def test_the_truth_is_found(name):
    """It lies within three posterior deviations, which are small beside it."""
    model, data, truths, asked, median = CASES[name]
    fit = model.fit(data(), chains=2, draws=300, **QUIET)
    assert not any(map(divergences, getattr(fit, "fits", {name: fit}).values()))
    assert fit.misfits == []
    for parameter, truth in truths.items():
        draws = fit.idata.posterior[parameter]
        assert abs(draws.mean() - truth) < 3 * draws.std() < 0.6 * truth, parameter
    draws = fit.lifetime(*asked).quantile(0.5)
    assert abs(draws.mean() - median) < 3 * draws.std() < 0.3 * median
