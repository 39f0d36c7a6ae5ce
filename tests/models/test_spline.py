"""The learnt curve, against SciPy's splines and normal laws, and on a simulated knee."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

from numpy.testing import assert_allclose
from scipy import integrate, interpolate, stats

import pymc_degradation as dg

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation.parts._spline import BENDS, KNOTS, SplineClock
from tests.helpers import QUIET, applied, divergences, fit_with, log_density_at, paths_of
from tests.models import simulated as sim

STEPS = np.array([-1.0, -0.3, 0.1, 0.4, 0.9, 0.5])
SHAPE = dict(zip(BENDS, STEPS, strict=True))
TIMES, PACES = np.array([1.0, 2, 4, 7, 9]), np.array([0.8, 1, 1.3])
LEVELS = np.array([[2, 2.6, 3.9, 5, 7], [2.2, 3, 4, 7, 9.5], [2.5, 3, 5, 9, 15]])
PATHS, MODEL = paths_of(LEVELS, TIMES), dg.GeneralPath("spline", initial=0)
SPAN = applied(MODEL, PATHS).fleet.dynamics.span
SHARED = {"extent": 10.0, "nu": 0.1, "sigma": 0.2, "pace_loc": 1.0, "pace_scale": 0.2, **SHAPE}


def curve(share):
    """Integrate the speed, which is straight between the knots and constant after them."""
    speeds = np.exp(np.cumsum([0, *STEPS, 0]))
    area = interpolate.make_interp_spline([*KNOTS, 1e3], speeds, k=1).antiderivative()
    return area(share) / area(1)


def test_the_clock_is_the_integral_of_its_speed_and_has_an_inverse():
    speeds = np.exp(np.cumsum([0, *STEPS]))
    clock = SplineClock(0.0, 5.0, *speeds / integrate.trapezoid(speeds, KNOTS))
    ages = np.array([0, 0.01, 0.5, 1.7, 4.99, 5, 30])
    assert_allclose(clock.at(ages), curve(ages / 5), atol=1e-14)
    assert_allclose(clock.age_at(curve(ages / 5)), ages, atol=1e-12)
    slopes = (curve((ages + 1e-7) / 5) - curve(ages / 5)) / 1e-7
    assert_allclose(np.exp(clock.log_speed(ages)), slopes, rtol=1e-5)


def test_the_readings_are_jointly_normal_about_the_curve():
    expected = 0
    for levels, pace in zip(LEVELS, PACES, strict=True):
        progress = curve(pace * TIMES / SPAN)
        covariance = np.minimum.outer(progress, progress) + 0.2**2 * np.eye(len(TIMES))
        expected += stats.multivariate_normal(10 * progress, covariance).logpdf(levels)
    found = log_density_at(MODEL.build(PATHS), **SHARED, pace=PACES)
    assert sum(found.values()) == pytest.approx(expected)


def test_the_life_left_is_an_inverse_gaussian_stretch_of_the_curve():
    fit = fit_with(MODEL, PATHS, **SHARED, pace=[PACES], level=[LEVELS[:, -1]])
    waits = np.array([1.0, 3, 6])
    for unit, pace in enumerate(PACES):
        way = (20 - LEVELS[unit, -1]) / 10
        law = stats.invgauss(0.1**2 / way, scale=(way / 0.1) ** 2)
        ahead = curve(pace * (9 + waits) / SPAN) - curve(pace * 9 / SPAN)
        found = fit.remaining_life(20).reliability(waits).sel(unit=unit).squeeze()
        assert_allclose(found, law.sf(ahead), rtol=1e-6, atol=1e-12)


def test_placing_the_fleet_on_the_knots_leaves_the_prior_proper():
    """The potential has the mean 1 under the other terms of the prior, so evidences are right."""
    model, rng = MODEL.build(PATHS), np.random.default_rng(0)
    variables = [model["pace"], model["pace_scale"]]
    potential = numpy_function(variables, model["place_on_knots"])
    scatter, shifts = rng.normal(0, 0.5, (30, 3)), np.linspace(-2, 2, 401)
    masses = [
        integrate.trapezoid(
            [np.exp(potential(np.exp(x + s), 0.5)) for s in shifts] * stats.norm.pdf(shifts), shifts
        )
        for x in scatter
    ]
    assert np.mean(masses) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"transform": "log"}, "transform"),
        ({"varying": "nu"}, "varying"),
        ({"priors": {"pace_loc": pm.LogNormal.dist()}}, "pace_loc takes no prior"),
        ({"priors": {"rate": 1}}, "rate"),
    ],
)
def test_settings_that_do_not_suit_it_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        dg.GeneralPath("spline", **settings).build(PATHS)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_degradation.MisfitWarning")
@pytest.mark.filterwarnings("ignore:The new readings would move", "ignore:So many readings")
def test_it_learns_a_knee_and_foretells_other_units_lives():
    fit = MODEL.fit(dg.read_paths(sim.over_a_knee(1, 30, running=0.3)[0]), **QUIET)
    assert not divergences(fit)
    new = fit.lifetime(10)
    assert_allclose([new.next_inspection(p) for p in (0.1, 0.5, 0.9)], [77, 100, 129], rtol=0.1)
    ages = np.array([10.0, 40, 70])
    assert_allclose(
        fit.path_moments(ages)["mean"].mean(["chain", "draw"]), sim.knee(ages / 100), rtol=0.2
    )

    table, lives = sim.over_a_knee(2, 150, running=1)
    table = table.assign(unit=table["unit"] + 100)
    left = pd.Series(lives, range(100, 250)) - table.groupby("unit")["time"].max()
    life = fit.remaining_life(10, data=dg.read_paths(table))
    low, high = (life.next_inspection(p).to_series() for p in (0.05, 0.95))
    assert 0.82 < left.between(low, high)[left > 0].mean() < 0.98
    assert fit.evidence(random_seed=1).reliable
