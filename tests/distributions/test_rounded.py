"""The probability of rounded readings, against brute force."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose
from scipy import signal, stats

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation.distributions._btgp import bounded_process
from pymc_degradation.distributions._gamma_process import GAMMA
from pymc_degradation.distributions._inverse_gaussian import INVERSE_GAUSSIAN
from pymc_degradation.distributions._machinery.rounded_path import RoundedPathLaw
from pymc_degradation.distributions._machinery.rv import make_rv

# With mu * nu^2 = 1, a step's rise has the mean and variance a.
RISE = {GAMMA: stats.gamma, INVERSE_GAUSSIAN: lambda a: stats.invgauss(1 / a, scale=a**2)}
PROCESSES = pytest.mark.parametrize("process", RISE, ids=lambda process: process.name)


def on_a_lattice(process, shapes, cells_moved, step, start_known, bins=2001):
    """Follow a Markov chain on a fine lattice, from the middle of a cell or anywhere in it."""
    mass = 1.0 * (np.arange(bins) == bins // 2) if start_known else np.full(bins, 1 / bins)
    total = 0.0
    for shape, moved in zip(shapes, cells_moved, strict=True):
        edges, rise = step * (moved + (np.arange(-bins, bins) + 0.5) / bins), RISE[process](shape)
        moves = np.diff(rise.cdf(edges)) if edges[0] < shape else -np.diff(rise.sf(edges))
        mass = signal.convolve(moves, mass, "valid", method="direct")
        total += np.log(mass.sum())
        mass /= mass.sum()
    return total


def path(process, times, step, *own, level=0.0, width=0.0, **kwargs):
    return make_rv(times, 0.0, level, width, step, 0.0, *own, law=RoundedPathLaw(process), **kwargs)


def value_and_gradient(process, n_own):
    readings, times, (step, width) = *pt.dvectors(2), pt.dscalars(2)
    own = pt.dvector(shape=(n_own,))
    logp = pm.logp(path(process, times, step, *own, level=width, width=width), readings)
    return numpy_function([readings, times, step, width, own], [logp, pt.grad(logp, own)])


@PROCESSES
def test_against_a_lattice_and_finite_differences(process):
    function, rng, n = value_and_gradient(process, 3), np.random.default_rng(0), 20
    for shape in (0.05, 0.3, 1, 4, 16, 400):
        for steps_a_cell in (0.05, 0.55, 1.45, 2.45, 6.1):
            for known in (True, False):
                shapes, step = shape * rng.uniform(0.5, 1.5, n), steps_a_cell * shape
                width = step * (not known)
                true = (
                    width * rng.uniform(0.5, 1.5)
                    + RISE[process](shapes).rvs(random_state=rng).cumsum()
                )
                cells = np.round(true / step)
                args, own = (step * cells, shapes.cumsum(), step, width), np.ones(3)
                value, gradient = function(*args, own)
                moved = np.diff(cells, prepend=int(not known))
                expected = on_a_lattice(process, shapes, moved, step, known) - n * np.log(step)
                assert abs(value - expected) < n * (5e-3 if shape < 16 else 1e-4)
                nudges = 1e-7 * np.eye(3)
                slopes = [function(*args, own + h)[0] - function(*args, own - h)[0] for h in nudges]
                assert_allclose(gradient, np.divide(slopes, 2e-7), rtol=1e-4, atol=1e-3)


@PROCESSES
def test_a_fine_gauge_gives_the_density_of_exact_readings(process):
    times, levels = np.array([1.0, 2.5, 2.5, 9, np.inf]), np.array([0.7, 300, 300, 301, 0])
    expected = RISE[process](np.array([1, 1.5, 6.5])).logpdf([0.7, 299.3, 1]).sum()
    function = value_and_gradient(process, 3)
    assert function(levels, times, 1e-9, 0, np.ones(3))[0] == pytest.approx(expected, abs=1e-7)
    assert function(levels[::-1], times, 1e-9, 0, np.ones(3))[0] == -np.inf


@pytest.mark.parametrize("bound", [5.0, 3.2], ids=["bound far", "bound within the last cell"])
def test_a_bounded_path_against_simulation(bound):
    rng, times = np.random.default_rng(1), np.array([1.0, 2, 4, 7])
    damage = rng.gamma(2 * np.diff(times, prepend=0), 1 / 3, (1_000_000, 4)).cumsum(axis=1)
    true = bound * damage / (1 + damage)
    own, process = np.array([0.5, 1, 3, bound]), bounded_process("odds")
    function = value_and_gradient(process, 4)
    for readings in np.array([[1.0, 2, 3, 3], [2, 2, 3, 3], [2, 3, 3, 3]]):
        matching = (np.round(true) == readings).all(axis=1)
        value, gradient = function(readings, times, 1, 0, own)
        assert value == pytest.approx(
            np.log(matching.mean()), abs=0.005 + 3 / matching.sum() ** 0.5
        )
        up, down = (function(readings, times, 1, 0, own * (1 + h))[0] for h in (1e-7, -1e-7))
        assert gradient @ own == pytest.approx((up - down) / 2e-7, rel=1e-4)
        law, many = RoundedPathLaw(process), np.zeros(4000)
        drawn = law.draw_true_path(rng, readings, times, many, 0, 0, 1, 0, *own)[:, 1:]
        assert_allclose(drawn.mean(axis=0), true[matching].mean(axis=0), atol=0.02)
        assert_allclose(drawn.std(axis=0), true[matching].std(axis=0), atol=0.02)

    draws = pm.draw(
        path(process, times, 1.0, *own, size=(20_000,)), random_seed=1, mode="FAST_COMPILE"
    )
    assert_allclose(draws.mean(axis=0), np.round(true).mean(axis=0), atol=0.025)


@pytest.mark.slow
def test_jax_agrees():
    import jax

    from pymc.sampling.jax import get_jaxified_graph

    nu, readings = pt.dscalar(), np.array([[1.0, 1, 3], [0, 2, 2]])
    logp = pm.logp(path(GAMMA, np.arange(1.0, 4), 1.0, 1.0, nu, 1.0), readings).sum()
    in_jax = get_jaxified_graph([nu], [logp])
    found = jax.value_and_grad(lambda x: in_jax(x)[0])(0.5)
    assert_allclose(found, pytensor.function([nu], [logp, pt.grad(logp, nu)])(0.5))
