"""Predicted lives come true on fleets that were simulated without the package."""

import warnings

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose, assert_array_equal
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

import pymc_degradation as dg

from pymc_degradation._base.numpy_mode import numpy_function
from tests.helpers import QUIET, fit_with
from tests.models.fleets import CURVED, Story, Units, all_pairs, simulate
from tests.models.test_destructive import specimens
from tests.models.test_general_path import HEAT, saturating_fleet

# Each threshold lies just beyond the readings, and some of the paths speed up.
pytestmark = pytest.mark.filterwarnings("ignore:The paths speed up, and the threshold")

STORIES = all_pairs() + CURVED
# The only story in the default suite shares its compiled model with other tests.
QUICK = Story("gamma", "falling", "read", ragged=True, varying=True)
FURTHER = [
    Story("wiener", "falling", "read", noise=True, repeats=True, ragged=True),
    Story("inverse_gaussian", "rising", "late", varying=True, clock=True, stress=True),
]
PROCESSES = {
    "gamma": dg.GammaProcess,
    "wiener": dg.WienerProcess,
    "inverse_gaussian": dg.InverseGaussianProcess,
}
HOURS, MICRONS, KELVIN = 8766, 1000, 273.15
# The stories of a batch run in one process, so that their fits also serve the test of their mean.
BATCHES = [STORIES[i::8] for i in range(8)]
# The first fleet of a story is fitted at the defaults. The others need only give two quantiles.
SHORT = {"chains": 2, "tune": 300, "draws": 300}


def in_other_units(table):
    """Shuffle the rows, reverse the order of the names, and change every unit of measure."""
    return table.sample(frac=1, random_state=1).assign(
        unit=lambda t: -t["unit"],
        time=lambda t: t["time"] * HOURS,
        level=lambda t: t["level"] * MICRONS,
        temperature=lambda t: t["temperature"] + KELVIN,
    )


def model_of(story, other_units):
    """Choose the model as the manual tells someone who knows the story to."""
    scale, temperature = (MICRONS, "K") if other_units else (1, "C")
    initial = {"given": scale * story.nominal_start, "late": "first"}.get(story.start)
    noise = story.noise or (story.rounding and story.process == "wiener")
    gauge = {"initial": initial}
    if story.rounding and not noise:
        gauge["resolution"] = scale * story.step
    stress = [dg.Arrhenius("temperature", unit=temperature)] if story.stress else []
    if story.process == "bounded":
        return dg.BoundedGammaProcess(
            priors={} if story.clock else {"power": 1},
            varying=["rate"] if story.varying else [],
            stress=stress,
            noise=noise,
            direction=story.direction,
            **gauge,
        )
    return PROCESSES[story.process](
        noise=noise,
        level_power=None if story.by_level else 0,
        varying=["mu"] if story.varying else [],
        power=None if story.clock else 1,
        stress=stress,
        **gauge,
    )


def fitted(model, data, short):
    """A short run may be worth too few draws for a summary, but it must not diverge."""
    with warnings.catch_warnings():
        if short:
            warnings.filterwarnings("ignore", "Do not trust this fit yet: the (chains|draws)")
        return model.fit(data, **(SHORT if short else {}), **QUIET)


def intervals(life):
    return np.array([life.next_inspection(risk).to_numpy() for risk in (0.05, 0.95)])


class Trial(NamedTuple):
    table: pd.DataFrame
    fit: dg.Fit
    threshold: float
    # The shares of real lives within the 90 % intervals: of units in service, and of new ones.
    coverage: tuple[float, float]


@cache
def trial(story, fleet):
    rng, other_units = np.random.default_rng([fleet, *str(story).encode()]), fleet % 2
    table, units = simulate(story, rng)
    hours, microns, kelvin = (HOURS, MICRONS, KELVIN) if other_units else (1, 1, 0)
    data = dg.read_paths(in_other_units(table) if other_units else table)
    with warnings.catch_warnings():
        # Noise and volatility may be hard to tell apart. The lives must hold all the same.
        warnings.simplefilter("ignore", dg.IdentifiabilityWarning)
        fit = fitted(model_of(story, other_units), data, short=fleet > 0)
    # Just beyond the most worn unit, so that the error in its present level matters too.
    threshold = story.sign * ((story.sign * table["level"]).max() + 1.5)
    remaining = intervals(fit.remaining_life(microns * threshold))[:, np.argsort(abs(data.units))]
    in_service = units.share_failing_between(rng, threshold, *remaining / hours, futures=400)

    new, level = Units.new(story, rng, np.full(5000, 60.0)), None
    if story.start == "late":
        new.level[:], level = story.nominal_start, microns * story.nominal_start
    at = {"temperature": 60 + kelvin} if story.stress else None
    whole = intervals(fit.lifetime(microns * threshold, at, level=level))
    when_new = new.share_failing_between(rng, threshold, *whole / hours, futures=2)
    return Trial(table, fit, threshold, (in_service, when_new))


def coverage(story):
    # Lives beyond the data hang on the bound, whose error moves one fleet's share by 9 points.
    fleets = 8 if story.process == "bounded" else 2
    return np.mean([trial(story, fleet).coverage for fleet in range(fleets)], axis=0)


def in_batch(name):
    return [pytest.mark.slow, pytest.mark.xdist_group(f"stories {name}")]


CASES = [
    pytest.param(QUICK, id=str(QUICK)),
    *(pytest.param(story, id=str(story), marks=in_batch("further")) for story in FURTHER),
    *(
        pytest.param(story, id=str(story), marks=in_batch(i))
        for i, batch in enumerate(BATCHES)
        for story in batch
    ),
]


@pytest.mark.parametrize("story", CASES)
def test_the_intervals_hold_the_real_lives(story):
    # All of a fleet's units share the error of its one fit, which moves these by several points.
    in_service, when_new = coverage(story)
    print(f"{story}: {in_service:.1%} in service, {when_new:.1%} when new")
    assert 0.80 < in_service < 0.98
    assert 0.75 < when_new < 0.98


@pytest.mark.parametrize(
    "batch", [pytest.param(x, id=str(i), marks=in_batch(i)) for i, x in enumerate(BATCHES)]
)
def test_the_intervals_hold_nine_lives_in_ten(batch):
    overall = np.mean([coverage(story) for story in batch], axis=0)
    print(f"{len(batch)} stories: {overall[0]:.1%} in service, {overall[1]:.1%} when new")
    assert_allclose(overall, 0.9, atol=0.05)


def log_densities(model, draws):
    plain = remove_value_transforms(model)
    logp = numpy_function(plain.value_vars, plain.logp())
    size = len(draws[plain.value_vars[0].name])
    return np.array([logp(*(draws[x.name][i] for x in plain.value_vars)) for i in range(size)])


@pytest.mark.parametrize("story", CASES)
def test_the_order_of_rows_and_the_units_change_nothing(story):
    """In other units, the same draws have the same posterior density and give the same lives."""
    table, fit, threshold, _ = trial(story, 0)
    shuffled = dg.read_paths(table.sample(frac=1, random_state=1))
    assert_array_equal(shuffled.to_frame(), fit.data.to_frame())

    draws = {name: x[0, :20].to_numpy() for name, x in fit.idata.posterior.data_vars.items()}
    clock = HOURS ** draws.get("power", 1)
    rate = MICRONS ** (1 - draws.get("level_power", 0)) / clock
    factors = {"mu": rate, "mu_loc": rate, "nu": clock**0.5}
    factors |= {"sigma": MICRONS, "level": MICRONS, "bound": MICRONS, "time_scale": HOURS}
    moved = {name: (x.T * factors.get(name, 1)).T for name, x in draws.items()}
    moved = {name: x[:, ::-1] if x.ndim > 1 else x for name, x in moved.items()}
    if "latent_path" in draws:  # a score for each reading, unit after unit
        order = np.argsort(-fit._model.fleet.readings.unit, kind="stable")
        moved["latent_path"] = draws["latent_path"][:, order]
    model, data = model_of(story, True), dg.read_paths(in_other_units(table))
    free = [rv.name for rv in fit.model.free_RVs]
    jacobian = sum(np.log(factors.get(name, 1)) * draws[name][0].size for name in free)
    gap = log_densities(model.build(data), moved) + jacobian - log_densities(fit.model, draws)
    assert np.ptp(gap) < 1e-5

    for point in (draws, moved):  # lives rest on the last level alone
        point.pop("latent_path", None)
    before = fit_with(model_of(story, False), fit.data, **draws).remaining_life(threshold)
    after = fit_with(model, data, **moved).remaining_life(MICRONS * threshold)
    assert_allclose(intervals(after)[:, ::-1] / HOURS, intervals(before), rtol=1e-6)


@pytest.mark.slow
def test_the_intervals_of_curves_hold_the_real_lives():
    model, inside = dg.GeneralPath("saturating", stress=HEAT, initial=0), []
    for fleet in range(12):
        rng = np.random.default_rng(fleet)
        paths, rate, extent = saturating_fleet(rng, rng.integers(2, 7, 24))
        fit = fitted(model, paths, short=fleet > 0)
        ages = pd.Series(paths.time).groupby(paths.unit_index).max()
        new = saturating_fleet(rng, [1] * 3000)[1:]
        with np.errstate(invalid="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", dg.MisfitWarning)
            left, whole = (
                np.where(b > 2.4, -np.log1p(-2.4 / b) / a, np.inf) for a, b in [(rate, extent), new]
            )
            left, whole = np.maximum(left - ages, 0), whole[1::3]
            ends = intervals(fit.remaining_life(2.4)), intervals(fit.lifetime(2.4, {"celsius": 70}))
        # Lives that are certainly over or endless would be inside for nothing.
        is_open = (ends[0][0] > 0) & (ends[0][1] < np.inf)
        held = ((ends[0][0] <= left) & (left <= ends[0][1]))[is_open]
        inside.append([held.sum(), is_open.sum(), np.mean(whole < ends[1][0])])
    held, asked, early = np.sum(inside, axis=0)
    print(
        f"curves: {held / asked:.1%} of {asked:.0f} in service; {early / 12:.1%} of new ones early"
    )
    assert held / asked == pytest.approx(0.9, abs=0.06)
    assert early / 12 == pytest.approx(0.05, abs=0.03)


@pytest.mark.slow
def test_the_intervals_of_destructive_tests_hold_the_real_lives():
    model, inside = dg.DestructiveTest("exponential", HEAT, transform="log", batch="lot"), []
    rate = 0.1 * np.exp(0.6 * 11604.518 * (1 / 338.15 - 1 / 303.15))
    real = stats.norm(np.log(2) / rate, np.hypot(0.05, 0.04) / rate)
    for test in range(20):
        data = dg.read_paths(specimens(np.random.default_rng(test), 0.04), None)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dg.MisfitWarning)
            life = fitted(model, data, short=test > 0).lifetime(40, {"celsius": 30})
        inside.append(np.diff(real.cdf(intervals(life))).item())
    print(f"destructive tests: {np.mean(inside):.1%}")
    assert np.mean(inside) == pytest.approx(0.9, abs=0.06)
