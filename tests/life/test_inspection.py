"""Inspection policies against quadrature, above all where failures are rare and costly."""

import itertools

import numpy as np
import pytest

from numpy.testing import assert_allclose
from scipy import optimize, stats

import pymc_degradation as dg

from tests.helpers import fit_with, gamma_levels, paths_of
from tests.life.cycles import Unit, cost_rate, exact_cycle, noisy_cycle

TIMES = np.arange(1.0, 5)
LEVELS = gamma_levels(np.random.default_rng(1), TIMES, 1, 0.7, units=6)
FLEET = paths_of(LEVELS, TIMES)
KNOWN = fit_with(dg.GammaProcess(), FLEET, mu=1, nu=0.5)
SCORES = np.linspace(-3.5, 6.5, 31)


def assert_cells_match(fit, cycles, threshold=10, intervals=(0.6, 2), levels=(2, 5, 8), **options):
    """`cycles` takes an interval and a level, and gives each posterior draw's cycle."""
    table = {cell: np.transpose(cycles(*cell)) for cell in itertools.product(intervals, levels)}
    for ratio in (2, 1e6):
        policy = fit.inspection_policy(
            threshold, 0.05, 1, ratio, intervals=intervals, levels=levels, **options
        )
        exact = {cell: np.mean(cost_rate(cycle, ratio)) for cell, cycle in table.items()}
        ours = [policy.costs.sel(interval=i, level=j) for i, j in exact]
        assert_allclose(ours, list(exact.values()), rtol=0.03)
        assert abs(policy.cost_rate - exact[policy.interval, policy.level]) < 2 * policy.mcse


def over_population(cycles):
    return np.average(cycles, axis=0, weights=stats.norm.pdf(SCORES))


def test_a_policy_is_not_cheap_just_because_its_failures_are_rare():
    costs = KNOWN.inspection_policy(10, 0.05, 1, 1e5, intervals=[1, 1.08], levels=[5, 6.5]).costs
    assert_allclose(np.diag(costs), [0.244, 3.22], rtol=0.003)
    best = KNOWN.inspection_policy(10, 0.05, 1, 1e5)
    cycle = exact_cycle(Unit(1, 0.5), 10, best.interval, best.level)
    assert cost_rate(cycle, 1e5) < 0.244
    assert best.failure_probability == pytest.approx(cycle[1], rel=0.01)
    assert f"1 in {round(1 / cycle[1], -5):,.0f}" in repr(best)


@pytest.mark.parametrize(
    ("nu", "inspection", "ratio"),
    [(0.5, 0.05, 2), (0.5, 0.05, 1e6), (0.1, 0.02, 1e3)]
    + [
        pytest.param(*case, marks=pytest.mark.slow)
        for case in itertools.product((0.05, 0.3, 0.8), (0.01, 0.2), (10, 1e6))
    ],
)
def test_the_default_grid_holds_the_best_policy(nu, inspection, ratio):
    fit = fit_with(dg.GammaProcess(), FLEET, mu=1, nu=nu)
    policy = fit.inspection_policy(10, inspection, 1, ratio)

    def exact(x):
        return cost_rate(exact_cycle(Unit(1, nu), 10, *x, cells=150), ratio, inspection)

    chosen = policy.interval, policy.level
    bounds = [(policy.interval / 3, 30), (0, 10)]
    best = min(
        optimize.minimize(exact, x, method="Nelder-Mead", bounds=bounds, options={"maxfev": 30}).fun
        for x in (chosen, (2 * policy.interval, policy.level / 2))
    )
    assert exact(chosen) < 1.03 * best
    assert abs(policy.cost_rate - exact(chosen)) < 2 * policy.mcse < 0.03 * best


@pytest.mark.parametrize(
    ("model", "unit"),
    [
        (dg.GammaProcess, Unit(1, 1.5)),
        (dg.GammaProcess, Unit(1, 0.1)),
        (dg.GammaProcess, Unit(0.1, 1.5, power=2)),
        (dg.GammaProcess, Unit(2.5, 0.2, power=0.6)),
        (dg.InverseGaussianProcess, Unit(0.5, 0.5, power=1.3, inverse_gaussian=True)),
    ],
)
def test_each_process_and_clock(model, unit):
    fit = fit_with(model(power=unit.power), FLEET, mu=unit.mu, nu=unit.nu)
    assert_cells_match(fit, lambda *cell: [exact_cycle(unit, 10, *cell)])


def test_falling_paths_with_differing_starts():
    starts = np.array([20, 20, 19, 19, 17, 17.0])
    walls = paths_of(starts[:, None] - np.c_[np.zeros(6), LEVELS], np.arange(5.0))

    def cycles(interval, level):
        units = [Unit(1, 0.4, start=-start) for start in starts[::2]]
        return [np.mean([exact_cycle(unit, -10, interval, -level) for unit in units], axis=0)]

    assert_cells_match(
        fit_with(dg.GammaProcess(), walls, mu=1, nu=0.4), cycles, levels=(18, 15, 12)
    )


def test_a_unit_that_starts_beyond_the_threshold_fails_at_once():
    starts = np.array([0, 0, 0, 0, 0, 11.0])
    data = paths_of(starts[:, None] + np.c_[np.zeros(6), LEVELS], np.arange(5.0))

    def cycles(*cell):
        return [np.average([exact_cycle(Unit(1, 0.4), 10, *cell), (0, 1, 0)], 0, [5, 1])]

    assert_cells_match(fit_with(dg.GammaProcess(), data, mu=1, nu=0.4), cycles)


def test_stress_speeds_up_the_cycle():
    data = paths_of(LEVELS, TIMES, load=[0, 0, 0, 2, 2, 2])
    model = dg.GammaProcess(stress=dg.LogLinear("load"))
    fit = fit_with(model, data, mu=1, nu=0.5, load_slope=-np.log(2))
    unit = Unit(2, 0.5 / np.sqrt(2))
    assert_cells_match(fit, lambda *cell: [exact_cycle(unit, 10, *cell)], at={"load": 2})


def test_a_rounded_reading_decides():
    data = paths_of(0.5 + 2 * np.arange(1, 5) * np.ones((6, 1)), TIMES)
    fit = fit_with(dg.GammaProcess(resolution=2, initial=0.5), data, mu=1, nu=0.5)
    # The gauge shows 0.5, 2.5, 4.5 and so on, so it shows 5 or more from a true 5.5.
    true = {2.5: 1.5, 5: 5.5, 6.5: 5.5}
    unit = Unit(1, 0.5, start=0.5)
    assert_cells_match(fit, lambda t, x: [exact_cycle(unit, 10, t, true[x])], levels=tuple(true))
    assert fit.inspection_policy(10, 0.05, 1, 100).level % 2 == 0.5


@pytest.mark.parametrize(("sigma", "power"), [(0.05, 1), (1, 1), (0.5, 1.3)])
def test_noisy_readings(sigma, power):
    mu = 10 ** (1 - power)
    fit = fit_with(dg.GammaProcess(noise=True, power=power), FLEET, mu=mu, nu=0.4, sigma=sigma)
    assert_cells_match(fit, lambda *cell: [noisy_cycle(Unit(mu, 0.4, power), sigma, 10, *cell)])


def test_the_fast_tail_of_the_population_drives_the_cost():
    fit = fit_with(dg.GammaProcess(varying="mu"), FLEET, mu_loc=1, mu_scale=0.25, nu=0.3)
    units = [Unit(mu, 0.3) for mu in np.exp(0.25 * SCORES)]
    assert_cells_match(
        fit,
        lambda *cell: [over_population([exact_cycle(u, 10, *cell, cells=100) for u in units])],
        intervals=(1, 2),
        levels=(2, 5),
    )


def test_a_few_fast_draws_drive_the_cost():
    mu = np.where(np.arange(4000) % 1999 == 1000, 2.5, 1.0)
    fit = fit_with(dg.GammaProcess(varying="mu"), FLEET, mu_loc=mu, mu_scale=1e-3, nu=0.4)

    def cycles(*cell):
        usual, fast = (exact_cycle(Unit(x, 0.4), 10, *cell) for x in (1, 2.5))
        return np.where(mu[:, None] > 1, fast, usual)

    assert_cells_match(fit, cycles)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["inverse Gaussian", "bounded", "noisy"])
def test_a_whole_posterior(kind):
    a, b, c, d = np.exp(
        np.random.default_rng(3).normal(size=(4, 200)) * [[0.15], [0.15], [0.05], [0.3]]
    )
    if kind == "bounded":
        model = dg.BoundedGammaProcess()
        draws = {"time_scale": 0.3 * a, "rate": 15 * b, "power": c, "bound": 8.5 + 5 * d}
        clock = draws["time_scale"] ** c
        parts = zip(1 / (15 * b * clock), np.sqrt(clock), c, draws["bound"], strict=True)
        units = [Unit(mu, nu, power, bound=bound) for mu, nu, power, bound in parts]
    else:
        noisy = kind == "noisy"
        model = (
            dg.GammaProcess(noise=True, power=None)
            if noisy
            else dg.InverseGaussianProcess(power=None)
        )
        draws = {"mu": a, "nu": 0.4 * b, "power": c, "sigma": 0.4 * d}
        units = [Unit(*x, inverse_gaussian=not noisy) for x in zip(a, 0.4 * b, c, strict=True)]

    def cycles(*cell):
        if kind == "noisy":
            return [noisy_cycle(u, s, 10, *cell, 300) for u, s in zip(units, 0.4 * d, strict=True)]
        return [exact_cycle(unit, 10, *cell, cells=100) for unit in units]

    data = paths_of(LEVELS / 2, TIMES)
    assert_cells_match(fit_with(model, data, **draws), cycles, intervals=(1, 3), levels=(3, 6))


def bounded_fit(bound):
    data = paths_of(LEVELS / 2, TIMES)
    return fit_with(dg.BoundedGammaProcess(), data, time_scale=0.25, power=1, rate=20, bound=bound)


def test_a_bounded_process_of_which_some_draws_never_fail():
    bounds = [9, 13, 16]
    units = [Unit(0.2, 0.5, bound=bound) for bound in bounds]
    assert_cells_match(
        bounded_fit(bounds),
        lambda *cell: [exact_cycle(unit, 10, *cell) for unit in units],
        levels=(3, 7),
    )


@pytest.mark.slow
@pytest.mark.parametrize("uncertainty", ["shared", "independent"])
def test_a_unit_ten_deviations_out_does_not_decide(uncertainty):
    model = dg.GammaProcess(varying="mu", population="truncated_normal")
    fit = fit_with(model, FLEET, mu_loc=1, mu_scale=0.1, nu=0.2)
    units = [Unit(mu, 0.2) for mu in 1 + 0.1 * SCORES]
    life = over_population([10 / unit.mu + 0.02 for unit in units])
    policy = fit.inspection_policy(10, 0.02, 1, 10, uncertainty=uncertainty)
    cycle = over_population([exact_cycle(u, 10, policy.interval, policy.level) for u in units])
    assert policy.cost_rate == pytest.approx(cost_rate(cycle, 10, 0.02), rel=0.01)
    assert policy.cost_rate == pytest.approx(0.127, rel=0.03)
    by_age = fit.lifetime(10).replacement_age(1, 10, uncertainty)
    for advice in (policy, by_age):
        assert not advice.run_to_failure
        assert advice.run_to_failure_cost_rate == pytest.approx(10 / life, rel=0.003)


@pytest.mark.parametrize(("endless", "message"), [(2, "longest 1 % of lives"), (100, "never fail")])
def test_advice_that_rests_on_endless_lives_says_so(endless, message):
    fit = bounded_fit(np.where(np.arange(1000) < endless, 9, 15))
    for advise in (
        lambda uncertainty: fit.inspection_policy(10, 0.02, 1, 10, uncertainty=uncertainty),
        lambda uncertainty: fit.lifetime(10).replacement_age(1, 10, uncertainty),
    ):
        assert not advise("shared").run_to_failure
        with pytest.warns(dg.UnreliableEstimateWarning, match=message):
            assert advise("independent").run_to_failure


def test_an_optimum_at_the_end_of_the_default_grid_says_so():
    steady = fit_with(dg.GammaProcess(), FLEET, mu=1, nu=0.03)
    with pytest.warns(dg.UnreliableEstimateWarning, match="end of those tried"):
        steady.inspection_policy(10, 0, 1, 100, levels=[9.995])
    assert KNOWN.inspection_policy(10, 2, 1, 1.1).run_to_failure
