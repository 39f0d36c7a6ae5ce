"""An average of several measures with recorded failures, on simulated pumps."""

import numpy as np
import pandas as pd
import pytest

import pymc_degradation as dg

from pymc_degradation.sampling._sampler import Sampler
from tests import stub_sampler
from tests.helpers import QUIET
from tests.models import simulated as sim

pytestmark = pytest.mark.filterwarnings(
    "ignore::pymc_degradation.MisfitWarning",
    "ignore::pymc_degradation.ExtrapolationWarning",
    "ignore::pymc_degradation.UnreliableEstimateWarning",
)

# The candidates that need a sampler get a stub, so one cheap model of paths will do.
MODEL = dg.ModelAverage({"line": dg.WienerProcess()})
TABLE, FAILURES, LIVES = sim.pumps(0, 40)
SHORT = {"chains": 2, "draws": 200, **QUIET}


def read(table, failures=None):
    return dg.read_paths(table, level=sim.SENSORS, failures=failures)


@pytest.fixture(scope="module")
def fit():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Sampler, "sample", stub_sampler.sample)
        return MODEL.fit(read(TABLE, FAILURES), **SHORT)


def on_other_pumps(fit):
    """Return the share of their lives inside the 90 % interval, and the median's typical error."""
    table, failures, lives = sim.pumps(5, 200, running=1)
    table = table.assign(unit=table["unit"] + 1000)
    life = fit.remaining_life(data=read(table, failures.rename(lambda x: x + 1000)))
    low, middle, high = (life.next_inspection(p).to_series() for p in (0.05, 0.5, 0.95))
    left = (lives.rename(lambda x: x + 1000) - table.groupby("unit")["time"].max())[low.index]
    return left.between(low, high).mean(), (middle / left - 1).abs().median()


def test_the_lives_of_other_pumps_come_true(fit):
    inside, error = on_other_pumps(fit)
    assert 0.8 < inside < 0.99
    assert error < 0.12
    assert fit.skill["crps"]["joint template"] < fit.skill["crps"]["template"]


def test_only_running_pumps_have_a_life_left(fit):
    life = fit.remaining_life()
    assert set(life.summary().index) == set(LIVES.index) - set(FAILURES.index)
    assert fit.health_index.conditions == ["load"]
    assert "blends 3 of 5 measures" in repr(fit)
    assert "fall back on age" not in repr(fit) + repr(life)
    assert fit.lifetime().next_inspection(0.5) == pytest.approx(60, rel=0.12)


def test_the_blend_is_kept_for_later_readings_and_in_a_file(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded, own = dg.load(tmp_path / "fit.nc"), fit.remaining_life().next_inspection(0.5)
    pd.testing.assert_frame_equal(loaded.health_index.ranking, fit.health_index.ranking)
    for data in (read(TABLE), fit.health_index.apply(read(TABLE, FAILURES))):
        again = loaded.remaining_life(data=data).next_inspection(0.5)
        np.testing.assert_allclose(again, own, rtol=0.05)
    assert loaded.plot_paths(data=read(TABLE)).get_ylabel() == "health index"
    with pytest.raises(dg.DataError, match="not of that one"):
        loaded.remaining_life(data=dg.HealthIndex([]).fit(read(TABLE)).apply(read(TABLE)))
    with pytest.raises(dg.DataError, match="needs 'heat'"):
        loaded.remaining_life(data=dg.read_paths(TABLE, level="flow"))


def test_abrupt_failures_fall_back_on_age_and_say_so():
    table, failures, _ = sim.pumps(0, 24, abrupt=True)
    with pytest.MonkeyPatch.context() as patch:
        real = Sampler.sample

        def sample(self, *args, **kwargs):
            is_of_paths = "threshold_loc" in self._model
            return (stub_sampler.sample if is_of_paths else real)(self, *args, **kwargs)

        patch.setattr(Sampler, "sample", sample)
        fit = MODEL.fit(read(table, failures), **SHORT)
    assert fit.weights["age alone"] > 0.5
    assert all("fall back on age alone" in repr(x) for x in (fit, fit.remaining_life()))


def test_thresholds_do_not_go_with_a_blend():
    with pytest.raises(ValueError, match="without failures="):
        MODEL.fit(read(TABLE, FAILURES), {"heat": 90})


@pytest.mark.usefixtures("_with_stub_sampler")
def test_a_backtest_is_of_the_recorded_failures():
    paths = read(TABLE, FAILURES)
    rows = dg.backtest(MODEL, paths, whole=0.5, ages=35, **SHORT).table.loc[35]
    crossed = rows[rows["status"] == "crossed"]
    np.testing.assert_allclose(crossed["real"], LIVES[crossed.index] - 35)
    assert set(crossed.index) == {x for x in FAILURES.index if x % 2 == 0 and LIVES[x] > 35}
    assert crossed["inside"].mean() > 0.7
    assert np.isfinite(crossed[["log_score", "crps"]]).all(axis=None)
    with pytest.raises(dg.DataError, match="no failure to learn from"):
        dg.backtest(MODEL, paths, **SHORT)


@pytest.mark.slow
def test_the_default_candidates_foretell_other_pumps():
    inside, error = on_other_pumps(dg.ModelAverage().fit(read(TABLE, FAILURES), **QUIET))
    assert 0.8 < inside < 0.99
    assert error < 0.12
