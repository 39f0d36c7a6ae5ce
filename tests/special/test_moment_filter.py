"""The fast filter of noisy paths, against closed forms and against a filter on a fine lattice."""

import mpmath
import numpy as np
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose
from scipy import optimize, signal, stats

from pymc_degradation.distributions._internal import (
    GAMMA,
    WIENER,
    FilteredPathLaw,
    bounded_process,
    transformed,
)
from pymc_degradation.special._table_op import MomentFilterOp
from tests.helpers import evaluate

TIMES, WEIGHTS = np.array([1.0, 2, 2.5, 4, 5, 6]), np.array([1.0, 4, 2, 9, 1, 3])
SIGMA, START, START_WEIGHT = 0.25, 2.0, 2.0


def filtered(law, *rows):
    return MomentFilterOp(law).evaluate(np.array(rows, float))


@pytest.mark.parametrize("a", [0.01, 0.3, 1, 2.5, 3.9, 4.1, 30])
@pytest.mark.parametrize("sd", [0.1, 1, 5])
def test_one_gamma_step_is_a_parabolic_cylinder_function(a, sd):
    for tilt in np.linspace(-9, 9, 25):
        gain = sd * (tilt + sd)
        integral = mpmath.exp(tilt**2 / 4) * mpmath.pcfd(-a, -tilt)
        expected = float(mpmath.log(integral * sd**a)) + stats.norm.logpdf(gain, 0, sd)
        found = filtered("gamma", [0, a], [0, gain], [0, sd**2], [0, 0], [0, 0])[0]
        assert found == pytest.approx(expected, abs=3e-3)


@pytest.mark.parametrize("law", ["gamma", "wiener"])
@pytest.mark.parametrize("a", [0.2, 2, 40])
def test_the_gradient_is_that_of_the_density(law, a):
    rng = np.random.default_rng(0)
    levels = rng.gamma(a, size=8).cumsum() + rng.normal(0, 0.7, 8)
    gauge = rng.uniform(0.3, 0.7, 8), rng.normal(0, 1, 8), rng.normal(0, 0.7, 8)
    table = np.array([a * rng.uniform(0.5, 1.5, 8), levels, *gauge])
    steps = 1e-6 * np.eye(table.size).reshape(-1, *table.shape)
    ahead, behind = (MomentFilterOp(law).evaluate(table + x)[0] for x in (steps, -steps))
    assert_allclose(filtered(law, *table)[1].ravel(), (ahead - behind) / 2e-6, 1e-5, 1e-5)


def arguments_of(readings, own):
    anchors = np.maximum(optimize.isotonic_regression(readings, weights=WEIGHTS).x, START)
    return [readings, TIMES, WEIGHTS, anchors, 0.0, START, START_WEIGHT, START, SIGMA, *own]


def log_density(law, readings, own):
    return evaluate(law.logp(*(pt.as_tensor(np.float64(x)) for x in arguments_of(readings, own))))


@pytest.mark.parametrize("start_is_read", [False, True])
def test_a_wiener_path_is_multivariate_normal(start_is_read):
    readings, mu, nu = START + np.array([0.7, 2.2, 2.0, 4.4, 4.9, 6.3]), 1.1, 0.4
    covariance = (mu * nu) ** 2 * np.minimum.outer(TIMES, TIMES) + np.diag(SIGMA**2 / WEIGHTS)
    covariance += start_is_read * SIGMA**2 / START_WEIGHT
    expected = stats.multivariate_normal.logpdf(readings, START + mu * TIMES, covariance)
    law = FilteredPathLaw(WIENER, start_is_read)
    assert log_density(law, readings, (mu, nu, 1)) == pytest.approx(expected)


def on_a_lattice(readings, shapes, to_level, start_is_read):
    """Return the log density, and the law of the last level. Rises are gamma, of scale 1."""
    rises = np.arange(-15, 4 * shapes.sum() + 15, 0.004)
    levels, edges = to_level(rises), 0.004 * (np.arange(len(rises) + 1) - 0.5)
    mass = 1.0 * (np.arange(len(rises)) == np.abs(rises).argmin())
    if start_is_read:
        mass = stats.norm.pdf(levels, START, SIGMA / np.sqrt(START_WEIGHT)) * np.gradient(levels)
    for y, shape, weight in zip(readings, shapes, WEIGHTS, strict=True):
        mass = signal.fftconvolve(mass, np.diff(stats.gamma.cdf(edges, shape)))[: len(rises)].clip(
            0
        )
        mass *= stats.norm.pdf(y, levels, SIGMA / np.sqrt(weight))
    return np.log(mass.sum()), levels, mass / mass.sum()


def odds_level(rise):
    odds = np.maximum(START / (12 - START) + rise / 60, -0.9)
    return 12 * odds / (1 + odds)


# A process, its parameters, its clock's rate, and its level after a mapped rise.
PROCESSES = {
    "jumpy": (GAMMA, (1, 1.4, 1), 1 / 1.4**2, lambda rise: START + 1.4**2 * rise),
    "smooth": (GAMMA, (1, 0.3, 1), 1 / 0.3**2, lambda rise: START + 0.3**2 * rise),
    "exponential": (
        transformed(GAMMA, signed=True),
        (0.2, 0.4, 1, 1),
        1 / 0.4**2,
        lambda rise: START * np.exp(0.2 * 0.4**2 * rise),
    ),
    "bounded": (bounded_process("odds"), (0.1, 1, 60, 12), 10, odds_level),
}


@pytest.mark.parametrize("start_is_read", [False, True])
@pytest.mark.parametrize("name", PROCESSES)
def test_a_gamma_path_and_its_last_level_are_near_those_on_a_lattice(name, start_is_read):
    process, own, rate, to_level = PROCESSES[name]
    rng, shapes = np.random.default_rng(0), rate * np.diff(TIMES, prepend=0)
    law = FilteredPathLaw(process, start_is_read)
    # The slopes of the curved maps change by a tenth within one deviation of the noise.
    error = 0.03 if process is GAMMA else 0.1
    for _ in range(3):
        readings = rng.normal(to_level(rng.gamma(shapes).cumsum()), SIGMA / np.sqrt(WEIGHTS))
        expected, levels, mass = on_a_lattice(readings, shapes, to_level, start_is_read)
        assert log_density(law, readings, own) == pytest.approx(expected, abs=error * len(TIMES))
        *others, last = arguments_of(readings, own)
        drawn = law.draw_true_path(rng, *others, np.full(4000, last))[:, -1]
        mean = mass @ levels
        spread = np.sqrt(mass @ (levels - mean) ** 2)
        assert drawn.mean() == pytest.approx(mean, abs=3 * error * spread)
        assert drawn.std() == pytest.approx(spread, rel=0.1)


@pytest.mark.parametrize("bound", [3.5, 3.6, 3.8])
def test_a_bound_just_above_the_readings_does_not_explain_them_for_nothing(bound):
    """The process is far too slow to get there, but the map is nearly flat near the bound."""
    readings, rate = np.array([2.3, 2.7, 2.8, 3.2, 3.4, 3.5]), 200

    def to_level(rise):
        odds = START / (bound - START) + rise / rate
        return bound * odds / (1 + odds)

    expected = on_a_lattice(readings, 10 * np.diff(TIMES, prepend=0), to_level, False)[0]
    law = FilteredPathLaw(bounded_process("odds"), False)
    assert log_density(law, readings, (0.1, 1, rate, bound)) < expected + 1
