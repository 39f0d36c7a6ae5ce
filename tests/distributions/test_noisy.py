import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose
from scipy import integrate, stats

import pymc_degradation as dg

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation.special._filter_op import FilterOp, whitened_log_joint
from tests.distributions.lattice import lattice_filter
from tests.helpers import evaluate, field_data


@pytest.fixture(scope="module")
def noisy():
    """The log-likelihood of one path and its gradient in the readings, mu, nu and sigma."""
    y, times, *params = (*pt.dvectors(2), *pt.dscalars(3))
    logp = pm.logp(dg.NoisyGammaPath.dist(times, *params), y)
    function = pytensor.function([y, times, *params], [logp, *pt.grad(logp, [y, *params])])
    assert sum(isinstance(node.op, FilterOp) for node in function.maker.fgraph.apply_nodes) == 1
    return function


def simulate(rng, shape, noise, n):
    """Return readings, times, mu, nu and sigma, for increments of mean about 1."""
    steps = rng.uniform(0.5, 1.5, n)
    y = np.cumsum(rng.gamma(shape * steps, 1 / shape)) + rng.normal(0, noise, n)
    return y, np.cumsum(steps), 1.0, shape**-0.5, noise


def reference(y, times, mu, nu, sigma, **kwargs):
    return lattice_filter(y, np.diff(times, prepend=0) / nu**2, mu * nu**2, sigma, **kwargs)


@pytest.mark.slow
def test_published_data(noisy):
    crack, single = field_data("crack_growth"), field_data("single_path")
    total = sum(
        noisy(u.crack_noisy.values, u.time.values, 0.39, 0.21, 0.03)[0]
        for _, u in crack.groupby("unit")
    )
    assert total == pytest.approx(157.8070, abs=1e-4)
    assert noisy(single.level.values, single.time.values, 10, 1.119, 4)[0] == pytest.approx(
        -75.9457, abs=1e-4
    )
    small = single[single.in_small_set == 1]
    assert noisy(small.level.values, small.time.values, 10, 0.1, 12)[0] == pytest.approx(
        -39.4861, abs=1e-4
    )


@pytest.mark.parametrize("noise", [0.01, 0.08, 0.3, 3, 100])
@pytest.mark.parametrize("shape", [0.01, 0.2, 1, 30, 1e4])
def test_against_a_lattice_and_finite_differences(noisy, shape, noise):
    y, times, *params = simulate(np.random.default_rng(5), shape, noise, 12)
    value, d_y, *slopes = noisy(y, times, *params)
    assert value == pytest.approx(reference(y, times, *params)[0], abs=12 * 1e-5)
    for i, slope in enumerate(slopes):
        up, down = (noisy(y, times, *(params * (1 + h * np.eye(3)[i])))[0] for h in (1e-4, -1e-4))
        assert slope * params[i] == pytest.approx((up - down) / 2e-4, rel=1e-4, abs=1e-4)
    nudge = 1e-4 * noise * np.cos(np.arange(12))
    change = noisy(y + nudge, times, *params)[0] - noisy(y - nudge, times, *params)[0]
    assert 2 * d_y @ nudge == pytest.approx(change, rel=1e-4, abs=1e-8)


@pytest.mark.slow
def test_random_settings_against_a_lattice(noisy):
    rng = np.random.default_rng(0)
    errors = []
    for _ in range(200):
        n = rng.choice([1, 2, 5, 20, 80])
        y, times, *params = simulate(rng, 10 ** rng.uniform(-2, 4), 10 ** rng.uniform(-2, 2), n)
        errors.append(
            abs(noisy(y, times, *params)[0] - reference(y, times, *params, points=1500)[0]) / n
        )
    print(f"largest error a reading: {max(errors):.1e}")
    assert max(errors) < 1e-5


@pytest.mark.parametrize("shape", [0.01, 1, 400])
@pytest.mark.parametrize("y", [-300, -3, 6, 12.4, 12.6, 5000])
def test_one_outlying_reading_against_the_closed_form(noisy, shape, y):
    with mp.workdps(40):
        a, shifted = mp.mpf(shape), shape - mp.mpf(y)
        exact = (
            a * mp.log(a)
            + shifted**2 / 4
            - mp.mpf(y) ** 2 / 2
            + mp.log(mp.pcfd(-a, shifted) / mp.sqrt(2 * mp.pi))
        )
    assert noisy([y], [1.0], 1, shape**-0.5, 1)[0] == pytest.approx(float(exact), abs=1e-5)


def test_outliers_and_absurd_parameters_stay_finite(noisy):
    rng = np.random.default_rng(2)
    for _ in range(400):
        y, times, *params = simulate(rng, 10 ** rng.uniform(-2, 4), 10 ** rng.uniform(-2, 2), 15)
        y[rng.integers(15)] += rng.choice([-1, 1]) * 10 ** rng.uniform(0, 6) * params[2]
        out = noisy(y, times, *(params * 10 ** rng.uniform(-2, 2, 3)))
        assert all(np.isfinite(x).all() for x in out)


def test_an_outlier_in_the_middle_against_quadrature(noisy):
    """The second reading is 60 noise deviations below the first."""
    y, value = [50.0, -10.0], noisy([50.0, -10.0], [1.0, 2.0], 10, 0.5**0.5, 1)[0]

    def joint(step, level):
        prior = stats.gamma.logpdf([level, step], 2, scale=5).sum()
        return np.exp(prior + stats.norm.logpdf(y, [level, level + step]).sum() - value)

    assert integrate.dblquad(joint, 15, 25, 0, 1, epsabs=1e-6)[0] == pytest.approx(1, abs=1e-5)


def test_repeated_readings_and_time_zero(noisy):
    y = np.array([0.2, 1.3, 0.7, 2.4])
    value = noisy(y, [0.0, 1, 1, 2], 1, 0.5, 0.4)[0]

    def joint(step, level):
        levels = [0, level, level, level + step]
        return (
            stats.gamma.pdf([level, step], 4, scale=0.25).prod()
            * stats.norm.pdf(y, levels, 0.4).prod()
        )

    grid = np.linspace(0, 4, 61)
    values = [[joint(a, b) for a in grid] for b in grid]
    assert value == pytest.approx(
        np.log(integrate.simpson(integrate.simpson(values, x=grid), x=grid)), abs=1e-4
    )


@pytest.mark.parametrize(("shape", "noise"), [(0.05, 0.3), (0.5, 0.05), (2, 1), (300, 2)])
def test_true_paths_follow_the_lattice_posterior(shape, noise):
    y, times, mu, nu, sigma = simulate(np.random.default_rng(3), shape, noise, 6)
    paths = dg.NoisyGammaPath.draw_true_path(y, times, np.full(2000, mu), nu, sigma, random_seed=1)
    assert (np.diff(paths, prepend=0) >= 0).all()
    _, levels, mass = reference(y, times, mu, nu, sigma)
    for p in (0.3, 0.6, 0.95):
        i = np.searchsorted(mass.cumsum(), p)
        below = (paths[:, -1] <= (levels[i] + levels[i + 1]) / 2).sum()
        assert stats.binomtest(below, 2000, mass[: i + 1].sum()).pvalue > 1e-3


def test_true_paths_refuse_bad_input():
    with pytest.raises(Exception, match="sigma > 0"):
        dg.NoisyGammaPath.draw_true_path([1, 2], [1, 2], 1, 1, -1)
    with pytest.raises(ValueError, match="missing"):
        dg.NoisyGammaPath.draw_true_path([1, np.nan], [1, 2], 1, 1, 1)


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "noise"), [(0.3, 1), (2, 0.2), (1e4, 5)])
def test_the_whitened_form_integrates_to_the_lattice_likelihood(shape, noise):
    y, times, *params = simulate(np.random.default_rng(4), shape, noise, 2)
    point = np.concatenate([[0.3, -1.2], y, np.diff(times, prepend=0), params])
    x = pt.dvector(shape=point.shape)
    logp = whitened_log_joint(x[:2], x[None, 2:4], x[None, 4:6], *x[6:])[0]
    function = numpy_function([x], [logp, pt.grad(logp, x)])
    grid = np.linspace(-5.5, 5.5, 81)
    density = np.exp([[function(np.r_[a, b, point[2:]])[0] for a in grid] for b in grid])
    total = np.trapezoid(np.trapezoid(density, grid), grid)
    assert np.log(total) == pytest.approx(reference(y, times, *params)[0], abs=1e-4)
    nudges = 1e-6 * np.diag(point)
    numeric = [(function(point + h)[0] - function(point - h)[0]) / 2e-6 for h in nudges]
    assert_allclose(function(point)[1] * point, numeric, rtol=1e-4, atol=1e-6)


def test_ragged_units_whitened_side_by_side_are_as_each_alone():
    rng, units = np.random.default_rng(5), 130
    counts, (nu, sigma) = rng.integers(0, 8, units), 10 ** rng.uniform(-2, 0.5, (2, units))
    clock = rng.uniform(0.2, 2, (units, 7)) * (rng.random((units, 7)) > 0.2)
    y = clock.cumsum(axis=1) + sigma[:, None] * rng.normal(size=clock.shape)
    clock[np.arange(7) >= counts[:, None]] = -1
    arrays, scores = (y, clock, np.ones(units), nu, sigma), rng.normal(0, 2, counts.sum())
    whiten = FilterOp("whitened", gradient=True).evaluate
    alone = [
        whiten(*(x[j : j + 1] for x in arrays), own)
        for j, own in enumerate(np.split(scores, counts.cumsum()[:-1]))
    ]
    together = whiten(*arrays, scores)
    assert np.isfinite(together[0]).all()
    for found, parts in zip(together, zip(*alone, strict=True), strict=True):
        assert_allclose(found, np.concatenate(parts), rtol=1e-7, atol=1e-7)
    direction = 1e-6 * rng.normal(size=len(scores))
    rise = whiten(*arrays, scores + direction)[0] - whiten(*arrays, scores - direction)[0]
    assert rise.sum() / 2 == pytest.approx(together[6] @ direction, rel=1e-4)


def test_noisy_wiener_against_its_covariance_matrix():
    times, y = np.array([0, 0.5, 2, 2, 3.5]), np.array([0.1, 0.2, 2.9, 2.2, 2.0])
    clock = times**1.3
    signal = (0.8 * 0.6) ** 2 * np.minimum.outer(clock, clock)
    covariance = signal + 0.3**2 * np.eye(5)
    logp = evaluate(pm.logp(dg.WienerPath.dist(times, 0.8, 0.6, sigma=0.3, power=1.3), y))
    assert logp == pytest.approx(stats.multivariate_normal.logpdf(y, 0.8 * clock, covariance))
    paths = dg.WienerPath.draw_true_path(
        y, times, np.full(40_000, 0.8), 0.6, 0.3, 1.3, random_seed=1
    )
    gain = signal @ np.linalg.inv(covariance)
    assert_allclose(paths.mean(axis=0), 0.8 * clock + gain @ (y - 0.8 * clock), atol=0.005)
    assert_allclose(np.cov(paths.T), signal - gain @ signal, atol=0.002)
