"""Records of very different lengths are handled apart, and each unit keeps its own answer."""

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from pymc_degradation.parts._readings import Readings
from tests.helpers import fit_with

pytestmark = pytest.mark.filterwarnings("ignore::pymc_degradation.UnreliableEstimateWarning")

NU, SPREAD = 0.3, 0.4
LENGTHS = np.array([2, 3, 120, 2, 30, 3, 100, *[2, 3] * 20])
RATES = np.random.default_rng(0).lognormal(0, SPREAD, len(LENGTHS))
STEPS = [
    np.random.default_rng(i).gamma(NU**-2, rate * NU**2, n)
    for i, (rate, n) in enumerate(zip(RATES, LENGTHS, strict=True))
]
TABLE = pd.concat(
    pd.DataFrame({"unit": i, "time": np.arange(len(x)) + 1.0, "level": x.cumsum()})
    for i, x in enumerate(STEPS)
).reset_index(drop=True)
PATHS = dg.read_paths(TABLE)


@pytest.fixture
def padding(monkeypatch):
    """List the size of every padded table, over the number of readings in the fleet."""
    sizes, padded = [0.0], Readings.padded

    def spy(self, values, fill):
        table = padded(self, values, fill)
        sizes.append(table.size / len(TABLE))
        return table

    monkeypatch.setattr(Readings, "padded", spy)
    return sizes


def test_new_units_get_their_own_rates(padding):
    draws = {"mu_loc": np.ones(400), "mu_scale": SPREAD, "nu": NU, "mu": np.ones((400, 2))}
    fit = fit_with(dg.GammaProcess(varying="mu"), dg.read_paths(TABLE[:5]), **draws)
    later = dg.read_paths(TABLE.assign(unit=TABLE["unit"] + 100))
    levels = fit.forecast([1000], 1, ahead=True, data=later).mean(["chain", "draw"])[:, 0]
    grid = np.geomspace(0.1, 10, 2000)
    for level, steps in zip(levels, STEPS, strict=True):
        log_density = stats.gamma.logpdf(steps[:, None], NU**-2, scale=grid * NU**2).sum(axis=0)
        weights = np.exp(log_density - log_density.max()) * stats.norm.pdf(np.log(grid), 0, SPREAD)
        assert (level - steps.sum()) / 1000 == pytest.approx(
            np.average(grid, weights=weights), 0.05
        )
    # The check of the new readings looks at up to 20 of each unit's.
    assert max(padding) < 3


def test_true_paths_keep_their_rows(padding):
    own = {"mu": np.tile(RATES, (20, 1)), "mu_loc": 1, "mu_scale": SPREAD, "nu": NU}
    fit = fit_with(dg.GammaProcess(varying="mu"), PATHS, **own)
    assert_allclose(fit.true_paths()[0, -1], TABLE["level"])
    assert max(padding) < 1


def test_true_paths_follow_each_units_own_rate():
    """Readings with so much noise say nothing."""
    own = {"mu": np.tile(RATES, (20, 1)), "mu_loc": 1, "mu_scale": SPREAD, "nu": 1e-4}
    fit = fit_with(dg.WienerProcess(varying="mu", noise=True), PATHS, **own, sigma=1e3)
    assert_allclose(fit.true_paths()[0, -1], RATES[TABLE["unit"]] * TABLE["time"], rtol=1e-2)


@pytest.mark.parametrize("by", ["unit", "step"])
def test_folds_keep_their_units(by):
    fit = fit_with(dg.GammaProcess(), PATHS, mu=np.ones(100), nu=NU)
    terms = [stats.gamma.logpdf(x, NU**-2, scale=NU**2) for x in STEPS]
    expected = [x.sum() if by == "unit" else x[-1] for x in terms]
    assert_allclose(fit.cross_validate(by, refit=False).pointwise, expected)
