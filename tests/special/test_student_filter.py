"""The filter for errors that follow Student's t, against one on a fine lattice."""

import numpy as np
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose
from scipy import signal, stats

from pymc_degradation.distributions._internal import (
    GAMMA,
    WIENER,
    LogStudentLaw,
    StudentLaw,
    StudentPathLaw,
)
from pymc_degradation.special._table_op import StudentFilterOp
from tests.helpers import evaluate

TIMES, SIGMA, SPACING = np.arange(1.0, 8), 0.3, 0.01
LEVELS = np.arange(-3000, 5000) * SPACING


def on_a_lattice(readings, step, start_is_read):
    """Return the log density given the start, and the law of each true level."""
    moves = np.diff(step.cdf(SPACING * np.arange(-1500.5, 1501)))
    errors = stats.t.pdf(readings[:, None], 3, LEVELS, SIGMA)
    forward, backward = [errors[0] * SPACING if start_is_read else 1.0 * (LEVELS == 0)], [1.0]
    for ahead, behind in zip(errors[1:], errors[:0:-1], strict=True):
        forward.append(signal.fftconvolve(forward[-1], moves, "same").clip(0) * ahead)
        backward.insert(0, signal.fftconvolve(backward[0] * behind, moves[::-1], "same").clip(0))
    masses = np.array([a * b for a, b in zip(forward, backward, strict=True)])
    return np.log(forward[-1].sum()), masses / masses.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("wild", [None, 0, 3, 7])
@pytest.mark.parametrize("start_is_read", [False, True])
@pytest.mark.parametrize(
    ("process", "nu", "step"),
    [
        (GAMMA, 0.3, stats.gamma(1 / 0.09, scale=0.09)),
        (GAMMA, 1.0, stats.gamma(1)),
        (WIENER, 0.4, stats.norm(1, 0.4)),
    ],
)
def test_the_density_and_the_true_levels_are_near_those_on_a_lattice(
    process, nu, step, start_is_read, wild
):
    rng = np.random.default_rng(0)
    readings = rng.normal(np.append(0, step.rvs(7, rng).cumsum()), SIGMA)
    readings += 12 * SIGMA * (np.arange(8) == wild) * (-1 if wild == 7 else 1)
    start = readings[0] if start_is_read else 0.0
    given = [readings[1:], TIMES, np.ones(7), readings[1:], 0, start, 1, start, SIGMA, 1, nu]
    law, tensors = (
        StudentPathLaw(process, start_is_read),
        [*map(pt.as_tensor, map(np.float64, [*given, 1]))],
    )
    expected, masses = on_a_lattice(readings, step, start_is_read)
    assert evaluate(law.logp(*tensors)) == pytest.approx(
        expected, abs=0.15 if wild is None else 0.4
    )

    means = masses @ LEVELS
    spreads = np.sqrt(masses @ LEVELS**2 - means**2)
    drawn = law.draw_true_path(rng, *given, np.ones(3000))
    # Two moments cannot hold the skew of a level, which shows most in the earlier ones.
    assert (np.abs(drawn.mean(axis=0) - means) <= spreads + 1e-9).all()
    assert drawn[:, -1].mean() == pytest.approx(means[-1], abs=0.35 * spreads[-1])
    # After a wild last reading of a jumpy path, the level is left vaguer than it is.
    widest = 1.45 if (nu, wild) == (1, 7) else 1.25
    assert 0.85 < drawn[:, -1].std() / spreads[-1] < widest
    shift, variance = evaluate(list(law.last_error(*tensors)))
    assert readings[-1] + SIGMA * shift == pytest.approx(means[-1], abs=0.35 * spreads[-1])
    assert 0.85 < SIGMA * np.sqrt(variance) / spreads[-1] < widest


@pytest.mark.parametrize("law", ["gamma", "wiener"])
@pytest.mark.parametrize("a", [0.2, 2, 40])
def test_the_gradient_is_that_of_the_density(law, a):
    rng = np.random.default_rng(0)
    levels = rng.gamma(a, size=8).cumsum() + rng.normal(0, 0.7, 8) + 9 * (np.arange(8) == 4)
    gauge = rng.uniform(0.3, 0.7, 8), rng.normal(0, 1, 8), rng.normal(0, 0.02, 8)
    table = np.array([a * rng.uniform(0.5, 1.5, 8), levels, *gauge])
    table[0, 0], op = 0.02, StudentFilterOp(law)
    steps = 1e-6 * np.eye(table.size).reshape(-1, *table.shape)
    ahead, behind = (op.evaluate(table + x)[0] for x in (steps, -steps))
    assert_allclose(op.evaluate(table)[1].ravel(), (ahead - behind) / 2e-6, 1e-4, 1e-4)


def test_the_law_of_one_error_is_that_of_scipy_far_into_both_tails():
    x = 2 + 0.5 * np.array([-1e9, -400, -170, -3, 0, 0.1, 170, 1e9])
    tensors, reference = [pt.as_tensor(np.float64(a)) for a in (x, 2, 0.5)], stats.t(3, 2, 0.5)
    law = StudentLaw()
    assert_allclose(evaluate(law.logp(*tensors)), reference.logpdf(x))
    assert_allclose(evaluate(law.log_tail(True, *tensors)), reference.logsf(x), 1e-9, 1e-15)
    assert_allclose(evaluate(law.log_tail(False, *tensors)), reference.logcdf(x), 1e-9, 1e-15)
    of_log = evaluate(LogStudentLaw().logp(pt.exp(tensors[0][1:-1]), *tensors[1:]))
    assert_allclose(of_log, reference.logpdf(x[1:-1]) - x[1:-1])
