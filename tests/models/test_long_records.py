"""Fits to condensed records find the truth, agree with whole fits, and do all that others do."""

import io

import numpy as np
import pytest

from numpy.testing import assert_allclose
from rich.console import Console
from scipy import stats

import pymc_degradation as dg

from pymc_degradation._base import jobs
from pymc_degradation.models._averaging.candidates import candidates_for
from pymc_degradation.models._averaging.trials import Candidate
from pymc_degradation.results._fit import judged_fit
from tests.helpers import QUIET, fit_with, gamma_levels, log_density_at, paths_of

TIMES, NU, SIGMA, THRESHOLD = np.linspace(0.02, 12, 600), 0.3, 0.5, 20.0
RNG = np.random.default_rng(0)
RATES = RNG.lognormal(0, 0.2, 24)
TRUE = gamma_levels(RNG, TIMES, RATES, NU, 24)
READINGS = RNG.normal(TRUE, SIGMA)
EARLY = paths_of(READINGS[:, :500], TIMES[:500])
SHORT = {"draws": 300, "tune": 200, "chains": 2, **QUIET}
MODEL = dg.GammaProcess(noise=True, varying="mu")
pytestmark = pytest.mark.filterwarnings("ignore:Do not trust this fit yet")


def real_risks(life, p, reading):
    """Return each unit's chance of failing by its quantile, from its true level and rate."""
    wait = life.next_inspection(p).to_numpy()
    return stats.gamma.sf(THRESHOLD - TRUE[:, reading], wait / NU**2, scale=RATES * NU**2)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(EARLY.condensed(15), **SHORT)


def test_it_finds_the_noise_of_one_reading_and_the_lives(fit):
    posterior = fit.idata.posterior
    assert posterior["sigma"].median() == pytest.approx(SIGMA, rel=0.05)
    assert posterior["nu"].median() == pytest.approx(NU, rel=0.15)
    errors = posterior["level"].mean(["chain", "draw"]) - TRUE[:, 499]
    assert errors.std() < 0.45 * SIGMA
    assert (errors / posterior["level"].std(["chain", "draw"])).std() == pytest.approx(1, abs=0.35)
    for p in (0.1, 0.5, 0.9):
        risks = real_risks(fit.remaining_life(THRESHOLD), p, 499)
        assert risks.mean() == pytest.approx(p, abs=0.3 * np.sqrt(p * (1 - p)))
    assert fit.misfits == []
    assert "Condensed from 12000 readings, to at most 15 a unit" in repr(fit)


def test_later_readings_are_condensed_and_none_counts_twice(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = dg.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    table = paths_of(READINGS[:3], TIMES).to_frame()
    whole, later = dg.read_paths(table), dg.read_paths(table[table["time"] > TIMES[499]])
    first, *others = (
        x.forecast([0], 1, ahead=True, data=data).to_numpy()[..., 0].reshape(-1, 3)
        for x, data in [(fit, later), (loaded, whole), (loaded, whole.condensed(60))]
    )
    assert_allclose(others[0], first)
    for levels in (first, others[1]):
        assert_allclose(levels.mean(axis=0), TRUE[:3, -1], atol=3 * levels.std(axis=0).max())
        assert levels.std(axis=0).max() < 0.5 * SIGMA
    table.loc[7, "level"] += 1
    with pytest.raises(dg.DataError, match=r"Row 7 \(unit 0, time 0.16\).*not this reading"):
        loaded.remaining_life(THRESHOLD, data=dg.read_paths(table))


def test_a_doubtful_latest_reading_is_named_in_every_answer(tmp_path):
    readings = READINGS[:, :500].copy()
    readings[2, -1] += 30
    with pytest.warns(dg.DataWarning, match="passed over as wild"):
        few = paths_of(readings, TIMES[:500]).condensed(15)
    MODEL.fit(few, **SHORT | {"draws": 50}).save(tmp_path / "fit.nc")
    with pytest.warns(dg.DataWarning, match="row 1499") as caught:
        life = dg.load(tmp_path / "fit.nc").remaining_life(THRESHOLD)
    assert any("If it is real, the median life left is 0" in str(x.message) for x in caught)
    assert "CAUTION: The latest reading of 1 unit(s)" in repr(life)


def test_a_curve_takes_the_weights():
    few = paths_of(RNG.normal(TIMES, SIGMA, (2, 600)), TIMES).condensed(8)
    model = dg.GeneralPath("linear", varying=(), initial=0).build(few)
    expected = stats.norm.logpdf(few.level, 1.01 * few.time, 0.4 / np.sqrt(few.weight)).sum()
    assert few.weight.max() > 10
    assert log_density_at(model, rate=1.01, sigma=0.4)["readings"] == pytest.approx(expected)
    with pytest.raises(dg.DataError, match="not condensed"):
        dg.DestructiveTest("linear").build(few)


@pytest.mark.parametrize("model", [MODEL, dg.ModelAverage([MODEL])], ids=["one", "average"])
def test_a_fit_that_will_take_minutes_says_so_before_it_starts(model):
    # Warnings are errors here, so the fit goes no further.
    with pytest.raises(dg.DataWarning, match=r"12000 readings may take minutes.*condensed\(\)"):
        model.fit(EARLY, **QUIET)


def test_the_gauge_of_the_candidates_is_that_of_the_whole_table():
    few = paths_of(RNG.normal(TRUE, 0.05), TIMES).condensed(6)
    assert (np.diff(few.level.reshape(24, -1)) > 0).all()
    assert all(model.noise for model in candidates_for(few)[0].values())
    models, notes = candidates_for(paths_of(np.round(TRUE), TIMES).condensed())
    assert models["straight"].noise
    assert "stands for their rounding to 1" in notes[0]


@pytest.mark.filterwarnings("ignore:The new readings would move")
def test_few_draws_for_many_new_readings_are_named_in_the_answer():
    times, rng = np.arange(1.0, 5), np.random.default_rng(0)
    old = paths_of(gamma_levels(rng, times, 1, NU, 2), times)
    # The risk of failing early comes from the few draws with the highest rates.
    rates = rng.lognormal(0, 0.3, 4000)
    known = fit_with(dg.GammaProcess(), old, mu=rates, nu=NU)
    table = paths_of(gamma_levels(rng, times, 1, NU, 2500), times).to_frame()
    table["unit"] += 2
    with pytest.warns(dg.UnreliableEstimateWarning) as caught:
        life = known.remaining_life(THRESHOLD, data=dg.read_paths(table))
    assert "under only 400 draws, so a unit's risk of 1% may be off" in str(caught[-1].message)
    assert "CAUTION: So many readings" in repr(life)
    assert "CAUTION" not in repr(known.remaining_life(THRESHOLD, data=dg.read_paths(table[:4])))


def test_one_bar_moves_through_all_the_stages_and_the_sampler(monkeypatch):
    screen, shares = io.StringIO(), []
    terminal = Console(file=screen, force_terminal=True, force_interactive=True)
    monkeypatch.setattr(jobs, "Console", lambda stderr: terminal)
    update = jobs.Progress.update

    def recorded(display, task, **changes):
        shares.append((id(display), changes["completed"]))
        update(display, task, **changes, refresh=True)

    monkeypatch.setattr(jobs.Progress, "update", recorded)
    models = {"[red]a": MODEL, "b": MODEL}
    dg.ModelAverage(models).fit(EARLY.condensed(4), draws=300, chains=2, random_seed=1)
    displays, done = zip(*shares, strict=True)
    assert len(set(displays)) == 1
    assert list(done) == sorted(done)
    assert len(set(done)) > 4
    assert "Fitting candidate 1 of 2: [red]a" in screen.getvalue()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A fit to these")
@pytest.mark.parametrize(
    "settings", [{}, {"initial": "first", "power": None}], ids=["from 0", "bent, own start"]
)
def test_condensed_and_whole_fits_agree(settings):
    paths = paths_of(READINGS[:10, 1:300:2], TIMES[1:300:2])
    model = dg.GammaProcess(noise=True, varying="mu", **settings)
    whole, few = (model.fit(x, draws=400, **QUIET) for x in (paths, paths.condensed()))
    for name in ("mu_loc", "nu", "level"):
        ours, theirs = (x.idata.posterior[name].stack(all=["chain", "draw"]) for x in (few, whole))
        assert (abs(ours.mean("all") - theirs.mean("all")) < 1.2 * ours.std("all")).all()
    lives = [x.remaining_life(THRESHOLD).summary()[["5%", "50%", "95%"]] for x in (few, whole)]
    assert_allclose(*lives, rtol=0.08)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_degradation.IdentifiabilityWarning")
def test_the_filter_does_not_take_noise_for_a_bend():
    """Early noisy readings say little of a `level_power`, so any bias of the filter shows."""
    rng, times = np.random.default_rng(0), np.linspace(0.05, 0.4, 8)
    true = 1 + gamma_levels(rng, times, rng.lognormal(-0.5, 0.2, 12), 0.07, 12)
    paths = paths_of(rng.normal(true, 0.025), times)
    model = dg.GammaProcess(noise=True, varying="mu", level_power=None, power=None, initial=1)
    exact, filtered = (
        judged_fit(given, SHORT).idata.posterior["level_power"]
        for given in (Candidate(model, paths, n).given(paths) for n in (None, 30))
    )
    assert abs(filtered.median() - exact.median()) < 0.7 * exact.std()


@pytest.mark.slow
def test_the_average_answers_on_a_sensor_table_with_wild_readings():
    rng = np.random.default_rng(1)
    table = EARLY.to_frame().assign(heat=rng.random(len(EARLY)))
    table.loc[(rng.random(len(table)) < 0.01) & (table["time"] < 9.9), "level"] = -30
    fit = dg.ModelAverage().fit(dg.read_paths(table), **QUIET)
    assert "Condensed from 12000 readings" in repr(fit)
    assert fit.problems == []
    life = fit.remaining_life(THRESHOLD)
    assert np.mean(real_risks(life, 0.95, 499) - real_risks(life, 0.05, 499)) > 0.85
    assert real_risks(life, 0.5, 499).mean() == pytest.approx(0.5, abs=0.15)
    assert list(life.summary().index) == list(range(24))
