"""What every model class must do under each of its main options. A new one needs only a row.

The sampler is a stub, so these tests know nothing of the posterior; `test_short_fits.py` does.
"""

import inspect
import warnings

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import pymc_degradation as dg

from pymc_degradation.sampling._sampler import Sampler
from tests import stub_sampler
from tests.helpers import QUIET
from tests.models import simulated as sim
from tests.models.simulated import DUTY, HEAT, LOAD

# The stub's draws do not fit the data, and the package rightly says so.
pytestmark = pytest.mark.filterwarnings(
    "ignore::pymc_degradation.MisfitWarning",
    "ignore::pymc_degradation.ExtrapolationWarning",
    "ignore::pymc_degradation.IdentifiabilityWarning",
    "ignore::pymc_degradation.UnreliableEstimateWarning",
)


@dataclass
class Row:
    """A model, the function that makes its data, and the arguments of its questions."""

    model: object
    data: Callable
    threshold: float | None = None
    at: dict | None = None
    level: float | None = None
    keywords: Callable = dict  # gives further ones for `fit`


USE = {"kelvin": 340}
ROWS = {
    "gamma": Row(dg.GammaProcess(), sim.wear, 14),
    "gamma, noisy, own rates": Row(
        dg.GammaProcess(noise=True, varying="mu"), lambda: sim.wear(spread=0.2, noise=0.3), 14
    ),
    "gamma, rounded, bent by age": Row(
        dg.GammaProcess(resolution=1, power=None), lambda: sim.wear(step=1), 14
    ),
    "gamma, bent by level": Row(
        dg.GammaProcess(level_power=None, initial=1), lambda: sim.wear(shape=sim.growing), 6
    ),
    "gamma, noisy, bent by level": Row(
        dg.GammaProcess(noise=True, level_power=None, initial=1),
        lambda: sim.wear(shape=sim.growing, noise=0.05),
        6,
    ),
    "gamma, condensed, own rates": Row(dg.GammaProcess(noise=True, varying="mu"), sim.sensors, 14),
    "gamma, heavy-tailed noise, bent by level": Row(
        dg.GammaProcess(noise="student", level_power=None, initial=1),
        lambda: sim.wear(shape=sim.growing, noise=0.05),
        6,
    ),
    "gamma, heavy-tailed noise, with failures": Row(
        dg.GammaProcess(noise="student"), lambda: sim.breakdowns(noise=0.3)
    ),
    "lines, heavy-tailed noise": Row(
        dg.GeneralPath("linear", initial=0, noise="student"), sim.curves, 14
    ),
    "gamma, repaired, own rates": Row(dg.GammaProcess(varying="mu"), sim.repaired, 9),
    "bounded, noisy, repaired": Row(
        dg.BoundedGammaProcess(noise=True), lambda: sim.repaired(noise=0.3), 8
    ),
    "average, repaired": Row(dg.ModelAverage(), sim.repaired, keywords=lambda: {"threshold": 8}),
    "lines, with bounds": Row(
        dg.GeneralPath("linear", initial=0), lambda: sim.capped(sim.curves(), 7), 14
    ),
    "gamma, under a schedule": Row(dg.GammaProcess(stress=LOAD), sim.wear_under_steps, 14, DUTY),
    "gamma, with lifetimes": Row(
        dg.GammaProcess(), sim.wear, 14, keywords=lambda: {"lifetimes": sim.lives(), "threshold": 9}
    ),
    "gamma, with failures": Row(dg.GammaProcess(), sim.breakdowns),
    "gamma, noisy, with failures": Row(
        dg.GammaProcess(noise=True, varying="mu"), lambda: sim.breakdowns(noise=0.3, spread=0.2)
    ),
    "bounded, with failures": Row(
        dg.BoundedGammaProcess(), lambda: sim.breakdowns(read_at_failure=True)
    ),
    "lines, with failures": Row(dg.GeneralPath("linear", initial=0), sim.breakdowns),
    "Wiener, falling, noisy, from the first reading": Row(
        dg.WienerProcess(noise=True, initial="first"),
        lambda: sim.wear("wiener", noise=0.3, shape=np.negative),
        -14,
        level=0,
    ),
    "Wiener, condensed": Row(dg.WienerProcess(noise=True), lambda: sim.sensors("wiener"), 14),
    "inverse Gaussian, heated": Row(
        dg.InverseGaussianProcess(stress=HEAT),
        lambda: sim.wear("inverse gaussian", heated=True),
        18,
        USE,
    ),
    "bounded": Row(dg.BoundedGammaProcess(), lambda: sim.wear(shape=sim.levelling), 9),
    "bounded, rounded, own rates": Row(
        dg.BoundedGammaProcess("log", varying="rate", resolution=0.5),
        lambda: sim.wear(shape=sim.levelling, spread=0.2, step=0.5),
        9,
    ),
    "bounded, condensed": Row(
        dg.BoundedGammaProcess(noise=True), lambda: sim.sensors(shape=sim.levelling), 9
    ),
    "lines, condensed": Row(dg.GeneralPath("linear", initial=0), sim.sensors, 14),
    "lines, heated": Row(
        dg.GeneralPath("linear", stress=HEAT, initial=0), lambda: sim.curves(heated=True), 18, USE
    ),
    "curves that level off": Row(
        dg.GeneralPath("saturating", initial=0), lambda: sim.curves(levels_off=True), 10.5
    ),
    "spline, heated": Row(
        dg.GeneralPath("spline", stress=HEAT), lambda: sim.knees(units=6, heated=True), 14, USE
    ),
    "specimens in lots": Row(
        dg.DestructiveTest("exponential", HEAT, transform="log", batch="lot"),
        sim.specimens,
        40,
        USE,
    ),
    "Weibull, heated": Row(
        dg.AcceleratedLife("weibull", HEAT), lambda: sim.lives(heated=True), at=USE
    ),
    "lognormal, few susceptible": Row(
        dg.AcceleratedLife("lognormal", limited=True), lambda: sim.lives(susceptible=0.6)
    ),
    "Weibull, a susceptible share for each lot": Row(
        dg.AcceleratedLife(limited=dg.Categorical("lot")),
        lambda: sim.lots(units=60, shares=(0.5, 0.8)),
        at={"lot": "B"},
    ),
    "Weibull, under a schedule": Row(
        dg.AcceleratedLife("weibull", LOAD), sim.lives_under_steps, at=DUTY
    ),
    "competing modes": Row(dg.CompetingModes(dg.AcceleratedLife()), sim.lives_by_mode),
    "power paths": Row(dg.PowerPath("skew_normal", 20), sim.lives_of_power_paths),
    "average": Row(dg.ModelAverage(), lambda: sim.wear(spread=0.2), 14),
    "average with a history": Row(
        dg.ModelAverage(), lambda: sim.knees(units=7), keywords=lambda: {"threshold": 10}
    ),
    "average of several measures": Row(dg.ModelAverage(), sim.monitored_pumps),
    "average of given models": Row(
        dg.ModelAverage([dg.WienerProcess(), dg.GeneralPath("linear", initial=0)]), sim.curves, 14
    ),
}


def model_classes():
    public = (getattr(dg, name) for name in dg.__all__)
    return {x for x in public if inspect.isclass(x) and hasattr(x, "fit")} - {dg.HealthIndex}


def test_every_model_class_has_a_row():
    assert {type(row.model) for row in ROWS.values()} == model_classes()


@pytest.fixture(params=ROWS, scope="module")
def row(request):
    return ROWS[request.param]


@pytest.fixture(scope="module")
def fit(row):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Sampler, "sample", stub_sampler.sample)
        return row.model.fit(row.data(), **row.keywords(), chains=2, draws=20, **QUIET)


def lives_of(row, fit):
    """Return that of a new unit, and those of the units in service if there are any."""
    new = fit.lifetime(row.threshold, row.at, level=row.level)
    if isinstance(row.model, dg.DestructiveTest):
        return [new]
    return [new, fit.remaining_life(row.threshold, at=row.at)]


def test_it_prints_its_parameters_and_its_checks(row, fit):
    printed, table = repr(fit), fit.summary(kind="stats")
    assert np.isfinite(table["mean"]).all()
    if isinstance(row.model, dg.ModelAverage):
        names = list(fit.weights)
        assert sum(fit.weights.values()) == pytest.approx(1)
    else:
        names = [type(row.model).__name__, *(x.name for x in fit.model.free_RVs if not x.ndim)]
    assert all(name in printed for name in names)
    # The candidates that have the say after a history may need no sampler.
    sampled = fit.fits["age alone"] if "age alone" in getattr(fit, "fits", ()) else fit
    assert any("worth only" in problem for problem in sampled.problems)
    assert all(f"DO NOT TRUST: {fault}" in printed for fault in fit.problems + fit.misfits)
    assert "<table" in fit._repr_html_()
    for each in getattr(fit, "fits", {"": fit}).values():
        if each.model is not None:
            assert list(each._table())[2:] == ["5%", "95%", "meaning"]
            assert all(each._table()["meaning"])


def test_its_lives_are_distributions(row, fit):
    for life in lives_of(row, fit):
        # The soonest that the risk of any unit with some life left reaches 11 %.
        waits = np.atleast_1d(life.next_inspection(0.11))
        wait = waits[waits > 0].min()
        before, after = (np.atleast_1d(life.failure_probability(x * wait)) for x in (0.98, 1.02))
        assert before[waits > 0].max() < 0.11 < after[waits > 0].max()
        alive = life.reliability([0, wait, 2 * wait])
        assert ((alive >= 0) & (alive <= 1)).all()
        assert (alive.diff("time") <= 1e-12).all()


def test_its_figures_show_the_data(row, fit):
    if isinstance(fit.data, dg.Lifetimes):
        ax, count = fit.plot_probability(), fit.data.failed.sum()
    else:
        ax, count = fit.plot_paths(row.threshold, at=row.at), len(fit.data)
    markers = [len(x.get_xdata()) for x in ax.lines if x.get_marker() != "None"]
    assert sum(markers) + sum(len(x.get_offsets()) for x in ax.collections) >= count
    assert ax.get_xlabel()
    assert ax.get_ylabel()


def test_a_model_with_stress_draws_its_life_against_that(row, fit):
    if not fit.reference:
        with pytest.raises(ValueError, match="needs a stress column"):
            fit.plot_life_stress(threshold=row.threshold)
        return
    ax = fit.plot_life_stress(p=0.1, threshold=row.threshold)
    assert ax.get_xlabel() in fit.reference
    assert np.isfinite(ax.lines[-1].get_ydata()).any()


@pytest.mark.slow
def test_it_reports_on_every_unit_in_service(row, fit, tmp_path):
    if isinstance(row.model, dg.DestructiveTest):
        with pytest.raises(TypeError, match="units in service"):
            fit.report(tmp_path / "page.html", row.threshold)
        return
    with warnings.catch_warnings(action="ignore", category=dg.DataWarning):
        fit.report(tmp_path / "page.html", row.threshold)
        units = fit.remaining_life(row.threshold).due().index
    page = (tmp_path / "page.html").read_text()
    assert all(f"><td>{unit}</td>" in page for unit in units)
    assert "<img" in page


def test_it_comes_back_from_a_file(row, fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = dg.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.data.to_frame(), fit.data.to_frame(), check_dtype=False)
    for again, life in zip(lives_of(row, loaded), lives_of(row, fit), strict=True):
        assert again.reliability(3).equals(life.reliability(3))
