"""Figures of paths under stress, against the passage time of a gamma process in SciPy."""

import numpy as np
import pytest

from numpy.testing import assert_allclose
from scipy import optimize, special

import pymc_degradation as dg

from tests.helpers import fit_with
from tests.models import simulated as sim

PATHS = sim.wear(heated=True, units=12)
KELVIN = PATHS.to_frame().groupby("unit")["kelvin"].first()


@pytest.fixture(scope="module")
def fit():
    return fit_with(
        dg.GammaProcess(stress=sim.HEAT), PATHS, mu=[1] * 50, nu=0.4, activation_energy=0.3
    )


def life(p, kelvin, threshold=8):
    age = optimize.brentq(lambda t: special.gammaincc(t / 0.16, threshold / 0.16) - p, 0.1, 99)
    return age / sim.speed(kelvin)


def test_each_stress_has_one_colour(fit):
    ax = fit.plot_paths(8)
    colours = [line.get_color() for line in ax.lines[:12]]
    assert len(set(colours)) == len(set(zip(colours, KELVIN, strict=True))) == 3
    assert [x.get_text() for x in ax.get_legend().texts[:3]] == [
        f"kelvin {x}" for x in (335, 350, 365)
    ]


def test_the_axes_reach_the_life_in_use_and_stop_near_the_levels(fit):
    ax = fit.plot_paths(8, at={"kelvin": 290})
    assert life(0.9, 290) < ax.get_xlim()[1] < 2 * life(0.9, 290)
    assert fit.plot_paths(8).get_ylim()[1] < 1.4 * PATHS.level.max()


def test_the_life_stress_plot_has_the_quantiles_and_the_crossings(fit):
    ax = fit.plot_life_stress(at={"kelvin": 320}, p=0.1, threshold=8)
    kelvin, ages = ax.lines[-1].get_data()
    assert kelvin[0] == 320
    assert_allclose(ages, life(0.1, np.asarray(kelvin)), rtol=1e-5)
    levels = PATHS.level.reshape(12, -1)
    crossed = [np.interp(8, x, sim.TIMES) for x in levels if x[-1] >= 8]
    assert_allclose(ax.lines[0].get_ydata(), crossed)


def test_b10_comes_with_its_interval():
    scales = np.linspace(50, 150, 1001)
    life = fit_with(dg.AcceleratedLife(), sim.lives(), alpha=2, beta=scales).lifetime()
    table = life.quantile_summary([0.1, 0.01])
    assert table.index.tolist() == ["B1", "B10"]
    expected = np.array([100, 55, 145]) * np.sqrt(-np.log(0.9))
    assert_allclose(table.loc["B10", ["median", "5%", "95%"]], expected, rtol=2e-3)
