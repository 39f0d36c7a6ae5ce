"""Predicted lives come true on fleets that were simulated without the package."""

import warnings

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

from numpy.testing import assert_array_equal

import pymc_degradation as dg

from tests.helpers import QUIET
from tests.models.fleets import Story, Units, all_pairs, simulate

STORIES = all_pairs()
QUICK = [
    Story("wiener", "falling", "read", noise=True, repeats=True, ragged=True),
    Story("inverse_gaussian", "rising", "late", varying=True, clock=True, stress=True),
]
PROCESSES = {
    "gamma": dg.GammaProcess,
    "wiener": dg.WienerProcess,
    "inverse_gaussian": dg.InverseGaussianProcess,
}
HOURS, MICRONS = 8766, 1000


def model_of(story, scale=1, temperature="C"):
    """Choose the model as the manual tells someone who knows the story to."""
    initial = {"given": scale * story.nominal_start, "late": "first"}.get(story.start)
    noise = story.noise or (story.rounding and story.process == "wiener")
    gauge = {"initial": initial}
    if story.rounding and not noise:
        gauge["resolution"] = scale * story.step
    if story.process == "bounded":
        return dg.BoundedGammaProcess(priors={} if story.clock else {"power": 1}, **gauge)
    return PROCESSES[story.process](
        noise=noise,
        varying=["mu"] if story.varying else [],
        power=None if story.clock else 1,
        stress=[dg.Arrhenius("temperature", unit=temperature)] if story.stress else [],
        **gauge,
    )


def fit_of(model, table):
    with warnings.catch_warnings():
        # Noise and volatility may be hard to tell apart. The lives must hold all the same.
        warnings.simplefilter("ignore", dg.IdentifiabilityWarning)
        return model.fit(dg.read_paths(table), **QUIET)


def intervals(life):
    return np.array([life.next_inspection(risk).to_numpy() for risk in (0.05, 0.95)])


class Trial(NamedTuple):
    table: object
    threshold: float
    remaining: np.ndarray
    coverage: float
    coverage_when_new: float


@cache
def trial(story):
    rng = np.random.default_rng(list(str(story).encode()))
    table, units = simulate(story, rng)
    fit = fit_of(model_of(story), table)
    # Just beyond the most worn unit, so that the error in its present level matters too.
    threshold = story.sign * ((story.sign * table["level"]).max() + 1.5)
    remaining = intervals(fit.remaining_life(threshold))
    coverage = units.share_failing_between(rng, threshold, *remaining, futures=400)

    new = Units.new(story, rng, np.full(5000, 60.0))
    level = None
    if story.start == "late":
        new.level[:] = level = story.nominal_start
    life = fit.lifetime(threshold, {"temperature": 60} if story.stress else None, level=level)
    when_new = new.share_failing_between(rng, threshold, *intervals(life), futures=2)
    return Trial(table, threshold, remaining, coverage, when_new)


def cases(quick):
    return [
        pytest.param(story, id=str(story), marks=[] if story in quick else pytest.mark.slow)
        for story in quick + STORIES
    ]


@pytest.mark.parametrize("story", cases(QUICK))
def test_the_intervals_hold_the_real_lives(story):
    # All of a fleet's units share the error of its one fit, which moves these by several points.
    assert 0.80 < trial(story).coverage < 0.97
    assert 0.75 < trial(story).coverage_when_new < 0.98


@pytest.mark.slow
def test_the_intervals_hold_nine_lives_in_ten():
    assert 0.85 < np.mean([trial(story).coverage for story in STORIES]) < 0.95
    assert 0.85 < np.mean([trial(story).coverage_when_new for story in STORIES]) < 0.95


@pytest.mark.parametrize("story", cases(QUICK[:1]))
def test_the_order_of_rows_and_the_units_change_nothing(story):
    table, threshold, remaining, *_ = trial(story)
    shuffled = table.sample(frac=1, random_state=1)
    assert_array_equal(dg.read_paths(shuffled).to_frame(), dg.read_paths(table).to_frame())

    other = shuffled.assign(
        unit=-shuffled["unit"],
        time=shuffled["time"] * HOURS,
        level=shuffled["level"] * MICRONS,
        temperature=shuffled["temperature"] + 273.15,
    )
    fit = fit_of(model_of(story, MICRONS, "K"), other)
    again = intervals(fit.remaining_life(threshold * MICRONS))[:, ::-1] / HOURS
    # The two fits differ by their Monte Carlo errors.
    assert np.abs((again - remaining) / np.ptp(remaining, axis=0)).max() < 0.06
