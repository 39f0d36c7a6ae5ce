"""The anchors of the fast filter are set against the true levels."""

import numpy as np
import pytest

import pymc_degradation as dg

from pymc_degradation.parts._filtered_gauge import anchors_of
from tests.helpers import applied, gamma_levels, paths_of

TIMES = np.repeat(np.linspace(0.5, 10, 20), [1, 2] * 10)


@pytest.mark.parametrize("initial", [0, "first"])
@pytest.mark.parametrize(("nu", "sigma", "most"), [(0.05, 0.5, 0.4), (0.5, 0.01, 0.9)])
def test_they_rise_and_lie_nearer_the_truth_than_the_readings(initial, nu, sigma, most):
    rng, (ages, again) = np.random.default_rng(0), np.unique(TIMES, return_inverse=True)
    true = gamma_levels(rng, ages, rng.lognormal(0, 0.3, 30), nu, 30)[:, again]
    paths = paths_of(rng.normal(true, sigma), TIMES)
    readings = applied(dg.GammaProcess(noise=True, initial=initial), paths).fleet.readings
    starts, anchors = anchors_of(readings, rising=True)
    errors = anchors - true.ravel()[readings.source]
    assert np.sqrt(np.mean(errors**2)) < most * sigma
    assert (np.diff(np.column_stack([starts, anchors.reshape(30, -1)])) >= 0).all()
