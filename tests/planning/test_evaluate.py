"""The errors of given plans, against published ones and against information in closed form."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import pymc_degradation as dg

from pymc_degradation.planning import assume, evaluate, simulate
from tests.helpers import QUIET, fit_with
from tests.models import simulated as sim
from tests.results.saved_fits import FOLDER

# A Weibull life with F(500) = 0.12 and F(1000) = 0.2.
SHAPE = np.log2(np.log(0.8) / np.log(0.88))
SCALE = 1000 / (-np.log(0.8)) ** (1 / SHAPE)
WEIBULL = assume(dg.AcceleratedLife(), {"alpha": SHAPE, "beta": SCALE})
FIFTY = pd.DataFrame({"units": [50], "duration": [1000]})
HEATED = assume(
    dg.AcceleratedLife("weibull", sim.HEAT),
    {"alpha": 3, "beta": 10, "activation_energy": 0.3},
    {"kelvin": 350},
)
TWO_LEVELS = pd.DataFrame({"units": [30, 20], "duration": 15, "kelvin": [340, 370]})
USE = {"kelvin": 310}


def jacobian(function, x):
    steps = 1e-6 * np.diag(np.abs(x))
    return np.array([(function(x + h) - function(x - h)) / (2 * h.sum()) for h in steps])


def error_of(information, log_life, x):
    gradient = jacobian(log_life, x)
    return np.sqrt(gradient @ np.linalg.solve(information, gradient))


def of_normal(moments, x):
    """Return the information of one multivariate normal vector."""
    precision = np.linalg.inv(moments(x)[1])
    means, covariances = (jacobian(lambda y, i=i: moments(y)[i], x) for i in (0, 1))
    scaled = precision @ covariances
    return means @ precision @ means.T + np.einsum("aij,bji->ab", scaled, scaled) / 2


@pytest.mark.parametrize(("quantile", "error"), [(0.1, 0.4748), (0.3, 0.4420), (0.5, 0.6021)])
def test_a_censored_weibull_test_has_the_published_errors(quantile, error):
    result = evaluate(WEIBULL, FIFTY, quantile=quantile)
    assert result.error == pytest.approx(error, abs=1e-4)
    assert result.factor == pytest.approx(np.exp(1.6449 * error), 1e-3)
    assert result.table["expected_failures"].item() == pytest.approx(10)
    assert "for the new test alone" in repr(result)


def two_modes(x, t):
    wear, surge = stats.weibull_min(x[0], scale=x[1]), stats.lognorm(x[3], scale=np.exp(x[2]))
    return [wear.pdf(t) * surge.sf(t), surge.pdf(t) * wear.sf(t)], wear.sf(t) * surge.sf(t)


def limited_gamma(x, t):
    law = stats.gamma(x[0], scale=1 / x[1])
    return [x[2] * law.pdf(t)], 1 - x[2] * law.cdf(t)


@pytest.mark.parametrize(
    ("model", "values", "law"),
    [
        (
            dg.CompetingModes({"a": dg.AcceleratedLife(), "b": dg.AcceleratedLife("lognormal")}),
            {"a::alpha": 3, "a::beta": 10, "b::mu": 3, "b::sigma": 1.2},
            two_modes,
        ),
        (
            dg.AcceleratedLife("gamma", limited=True),
            {"alpha": 2, "beta": 0.5, "susceptible": 0.4},
            limited_gamma,
        ),
    ],
)
def test_other_laws_of_life_agree_with_quadrature(model, values, law):
    x = np.array(list(values.values()), float)

    def term(chance):
        return np.outer(*[jacobian(chance, x)] * 2) / chance(x)

    def at_time(t):
        return sum(term(lambda y, k=k: law(y, t)[0][k]) for k in range(len(law(x, t)[0])))

    information = term(lambda y: law(y, 12)[1])
    nodes, weights = special.roots_sh_legendre(24)
    information += sum(at_time(12 * u**2) * 24 * u * w for u, w in zip(nodes, weights, strict=True))

    def log_life(y):
        return np.log(optimize.brentq(lambda t: law(y, t)[1] - 0.9, 0.01, 50, xtol=1e-13))

    found = evaluate(assume(model, values), {"units": 80, "duration": 12}).error
    assert found == pytest.approx(error_of(80 * information, log_life, x), 1e-3)


@pytest.mark.parametrize(("readings", "error"), [(1, 0.0319), (4, 0.0268), (16, 0.0253)])
def test_a_gamma_process_has_the_errors_of_its_closed_form(readings, error):
    source = assume(dg.GammaProcess(), {"mu": 0.03 * 0.07, "nu": 0.03**-0.5})
    result = evaluate(source, {"units": 15, "duration": 4000, "readings": readings}, threshold=10)
    assert result.error == pytest.approx(error, 2.5e-3)
    assert result.life == pytest.approx(4272, 1e-3)


def test_steps_too_small_to_show_in_the_level_still_count():
    x, step = np.array([0.03, 0.07]), 2.0

    def log_life(y):
        return np.log(
            optimize.brentq(lambda t: special.gammaincc(y[0] * t, 1 / y[1]) - 0.1, 1, 1e4)
        )

    cross = step / x[1]
    of_step = [[step**2 * special.polygamma(1, x[0] * step), cross], [cross, cross * x[0] / x[1]]]
    source = assume(dg.GammaProcess(), {"mu": x.prod(), "nu": x[0] ** -0.5})
    found = evaluate(source, {"units": 15, "duration": 20, "readings": 10}, threshold=1).error
    assert found == pytest.approx(error_of(150 * np.array(of_step), log_life, x), 5e-3)


def test_a_noisy_falling_wiener_process_under_stress():
    values = {"mu": 1.0, "nu": 0.4, "sigma": 0.3, "activation_energy": 0.3}
    x, times = np.array(list(values.values())), np.arange(1, 7) * 2.0

    def moments_at(kelvin):
        def moments(y):
            ages = times * sim.speed(kelvin) ** (y[3] / 0.3)
            wandering = (y[0] * y[1]) ** 2 * np.minimum.outer(ages, ages)
            return y[0] * ages, wandering + y[2] ** 2 * np.eye(len(ages))

        return moments

    def log_life(y):
        shape = (20 / (y[0] * y[1])) ** 2
        age = stats.invgauss(20 / y[0] / shape, scale=shape).ppf(0.1)
        return np.log(age / sim.speed(310) ** (y[3] / 0.3))

    information = 30 * of_normal(moments_at(340), x) + 20 * of_normal(moments_at(370), x)
    model = dg.WienerProcess(noise=True, stress=sim.HEAT, initial=100)
    plan = TWO_LEVELS.assign(duration=12, readings=6)
    found = evaluate(assume(model, values, {"kelvin": 350}), plan, at=USE, threshold=80).error
    assert found == pytest.approx(error_of(information, log_life, x), 5e-3)


def test_own_rates_read_with_slight_noise_are_as_good_as_read_exactly():
    """The two likelihoods share no code: one is a filter, and the other a gamma density."""
    values = {"mu_loc": 1.0, "mu_scale": 0.2, "nu": 0.3}
    plan = {"units": 15, "duration": 4, "readings": 4}
    models = dg.GammaProcess(True, "mu", priors={"sigma": 0.01}), dg.GammaProcess(False, "mu")
    noisy, exact = (evaluate(assume(x, values), plan, threshold=10).error for x in models)
    assert noisy == pytest.approx(exact, 0.01)


@pytest.mark.parametrize("sigma", [1e-4, 0.02, 0.5])
def test_lines_with_their_own_starts_and_rates(sigma):
    values = {"initial_loc": 1, "initial_scale": 0.3, "rate_loc": 2, "rate_scale": 0.4}
    values |= {"initial_rate_correlation": -0.3, "sigma": sigma}
    x = np.array(list(values.values()))

    def moments(y, times=np.arange(1, 9) / 2, noise=1):  # noqa: B008
        design = np.column_stack([np.ones_like(times), times])
        spread = np.outer(y[[1, 3]], y[[1, 3]]) * [[1, y[4]], [y[4], 1]]
        return design @ y[[0, 2]], design @ spread @ design.T + noise * y[5] ** 2 * np.eye(
            len(times)
        )

    def log_life(y):
        def failed(t):
            mean, variance = moments(y, np.array([t]), 0)
            return stats.norm.sf(10, mean.item(), np.sqrt(variance.item()))

        return np.log(optimize.brentq(lambda t: failed(t) - 0.1, 0.1, 50, xtol=1e-13))

    source = assume(dg.GeneralPath("linear"), values)
    found = evaluate(source, {"units": 20, "duration": 4, "readings": 8}, threshold=10).error
    assert found == pytest.approx(error_of(20 * of_normal(moments, x), log_life, x), 5e-3)


def test_specimens_in_batches():
    values = {"initial": 80, "rate": 2, "sigma": 3, "batch_sigma": 2}
    x, plan = np.array(list(values.values()), float), {"units": [6, 3, 8], "duration": [0, 5, 10]}
    information = sum(
        of_normal(
            lambda y, n=n, t=t: (np.full(n, y[0] - y[1] * t), y[3] ** 2 + y[2] ** 2 * np.eye(n)), x
        )
        for n, t in zip(*plan.values(), strict=True)
    )

    def log_life(y):
        return np.log((y[0] - 40 + special.ndtri(0.1) * np.hypot(y[2], y[3])) / y[1])

    source = assume(dg.DestructiveTest("linear", batch="lot"), values)
    found = evaluate(source, plan, threshold=40).error
    assert found == pytest.approx(error_of(information, log_life, x), 1e-4)


@pytest.mark.parametrize(("bend", "hours"), [(0, 1), (1e-9, 1), (0, 1000), (1e-15, 1000)])
def test_a_coefficient_near_zero_in_any_unit_of_time(bend, hours):
    ages = np.array([0.0, 4, 8, 12])
    design, life = np.column_stack([ages**0, -ages, -(ages**2)]), (40 - 1.28155 * 3) / 2
    gradient = np.array([1, -life, -(life**2)]) / (2 * life)
    variance = gradient @ np.linalg.solve(5 * design.T @ design / 9, gradient)
    variance += (1.28155 / (2 * life)) ** 2 * 9 / 40
    model = dg.DestructiveTest(lambda t, a, b, c: a - b * t - c * t**2)
    source = assume(model, {"a": 80, "b": 2 / hours, "c": bend, "sigma": 3})
    found = evaluate(source, {"units": 5, "duration": ages * hours}, threshold=40).error
    assert found == pytest.approx(np.sqrt(variance), 1e-3)


def test_steps_that_no_number_can_hold_are_warned_of():
    source = assume(dg.GammaProcess(), {"mu": 0.01, "nu": 400})
    with pytest.warns(dg.UnreliableEstimateWarning, match="rare jumps"):
        evaluate(source, {"units": 20, "duration": 100, "readings": 10}, threshold=1000)


def test_a_fit_counts_and_is_averaged_over():
    """An exponential life whose log scale is normal, and whose information is its failures."""
    scales = np.exp(5 + 0.5 * special.ndtri((np.arange(2000) + 0.5) / 2000))
    fit = fit_with(dg.AcceleratedLife(priors={"alpha": 1}), sim.lives(), beta=scales)

    def variance(z, before):
        return stats.norm.pdf(z) / (before - 40 * np.expm1(-50 / np.exp(5 + 0.5 * z)))

    result = evaluate(fit, {"units": 40, "duration": 50})
    expected = [np.sqrt(integrate.quad(variance, -8, 8, (x,))[0]) for x in (4, 0)]
    assert_allclose([result.error, result.error_alone], expected, 0.01)
    assert "counts what the fit has shown already" in repr(result)


def test_a_plan_that_cannot_identify_the_model_says_so():
    with pytest.warns(dg.IdentifiabilityWarning, match="activation_energy.*cannot estimate B10"):
        assert evaluate(HEATED, TWO_LEVELS.assign(kelvin=370), at=USE).error == np.inf
    with pytest.warns(dg.IdentifiabilityWarning, match="does not depend on that"):
        error = evaluate(HEATED, TWO_LEVELS.assign(kelvin=370), at={"kelvin": 370}).error
    alone = assume(dg.AcceleratedLife(), {"alpha": 3, "beta": 10 / sim.speed(370)})
    assert error == pytest.approx(evaluate(alone, {"units": 50, "duration": 15}).error)


def test_a_level_with_few_failures_is_named():
    expected = -30 * np.expm1(-((1.5 * sim.speed(315)) ** 3))
    with pytest.warns(dg.UnreliableEstimateWarning, match=f"{expected:.2g} at kelvin 315"):
        result = evaluate(HEATED, TWO_LEVELS.assign(kelvin=[315, 370]), at=USE)
    assert "CAUTION" in repr(result)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"units": 0}, "plan has no units"),
        ({"units": [5, -1]}, "Row 2 of the plan.*units is -1"),
        ({"duration": [0, 3]}, "Row 1 of the plan.*duration is 0"),
        ({"duration": [np.nan, 3]}, "duration in row 1"),
        ({"kelvin": [300, -4]}, "row 2 of the plan.*absolute zero"),
        ({"kelvin": [300, "hot"]}, "row 2 of the plan.*kelvin"),
        ({"volts": 3}, r"\['volts'\]"),
    ],
)
def test_a_bad_plan_is_refused_by_row(change, words):
    with pytest.raises(ValueError, match=words):
        evaluate(HEATED, TWO_LEVELS.assign(**change), at=USE)


@pytest.mark.parametrize(
    ("model", "values", "reference", "words"),
    [
        (dg.AcceleratedLife(), {"alpha": 2}, None, "must give each of.*beta"),
        (dg.AcceleratedLife(), {"alpha": -2, "beta": 1}, None, "alpha.*between 0"),
        (dg.AcceleratedLife(priors={"alpha": 1}), {"alpha": 2, "beta": 1}, None, "fixes alpha"),
        (HEATED.model, HEATED.parameters, None, "reference must give.*kelvin"),
        (dg.ModelAverage(), {}, None, "one model with a likelihood"),
    ],
)
def test_bad_planning_values_are_refused_by_name(model, values, reference, words):
    with pytest.raises(ValueError, match=words):
        assume(model, values, reference)


def test_simulated_lifetimes_follow_the_assumed_law():
    data = simulate(HEATED, TWO_LEVELS.assign(units=2000), random_seed=1)
    for kelvin in (340, 370):
        law = stats.weibull_min(3, scale=10 / sim.speed(kelvin))
        rows = (data.covariates["kelvin"] == kelvin).to_numpy()
        assert data.failed[rows].mean() == pytest.approx(law.cdf(15), abs=0.035)
        assert (
            stats.kstest(law.cdf(data.lower[rows & data.failed]) / law.cdf(15), "uniform")[1] > 0.01
        )


def test_simulated_paths_follow_the_assumed_process():
    model = dg.GammaProcess(initial=50, direction="falling")
    plan = {"units": [900, 3], "duration": [4, 6], "readings": [2, 3]}
    table = simulate(assume(model, {"mu": 2, "nu": 0.5}), plan, random_seed=1).to_frame()
    assert table["time"].value_counts().to_dict() == {2: 903, 4: 903, 6: 3}
    lost = 50 - table["level"][table["time"] == 4]
    assert stats.kstest(lost, stats.gamma(16, scale=0.5).cdf)[1] > 0.01


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.usefixtures("_with_stub_sampler")
@pytest.mark.parametrize(
    ("name", "threshold", "at"),
    [
        ("BoundedGammaProcess-2", 3, {}),
        ("GeneralPath-2", 6, {"load": 1}),
        ("DestructiveTest-2", 6, {"load": 1}),
        ("PowerPath-2", None, {}),
        ("AcceleratedLife_shares-3", None, {"lot": "B"}),
        pytest.param("GammaProcess-2", 4, {}, marks=pytest.mark.slow),
        pytest.param("WienerProcess-2", 6, {"load": 1}, marks=pytest.mark.slow),
        pytest.param(
            "CompetingModes-2", None, {"kelvin": 350, "humidity": 0.8}, marks=pytest.mark.slow
        ),
    ],
)
def test_each_kind_of_fit_is_sharpened_by_a_test_and_refitted_with_it(name, threshold, at):
    fit = dg.load(FOLDER / f"{name}.nc")
    ages = fit.data.time if isinstance(fit.data, dg.Paths) else fit.data.lower
    plan = pd.DataFrame({"units": 8, "duration": ages.max() * np.array([0.5, 1]), **at})
    plan = plan.assign(readings=4) if "Process" in name or "General" in name else plan
    options = {"simulations": 2, "draws": 20, **QUIET}
    result = evaluate(fit, plan, at=at, threshold=threshold, **options)
    now = np.log(fit.lifetime(threshold, at).quantile(0.1)).std(ddof=1)
    assert 0 < result.error < min(now, result.error_alone)
    assert len(result.fits) == 2


@pytest.mark.usefixtures("_with_stub_sampler")
@pytest.mark.filterwarnings("ignore:Of the simulated tests")
def test_the_fits_show_progress_and_are_the_same_on_an_executor(capsys):
    options = {"simulations": 4, "random_seed": 1, "draws": 200}
    alone = evaluate(WEIBULL, FIFTY, **options)
    assert "Simulated test 4 of 4" in capsys.readouterr().err
    with ThreadPoolExecutor(2) as pool:
        shared = evaluate(WEIBULL, FIFTY, executor=pool, progressbar=False, **options)
    pd.testing.assert_frame_equal(alone.fits, shared.fits)
    assert_allclose(alone.fits["truth"], SCALE * (-np.log(0.9)) ** (1 / SHAPE))


def test_the_intervals_of_a_few_real_fits_hold_the_truth():
    fits = evaluate(WEIBULL, FIFTY.assign(units=200), simulations=12, **QUIET).fits
    assert_allclose(fits["truth"], stats.weibull_min(SHAPE, scale=SCALE).ppf(0.1))
    assert fits["truth"].between(fits["low"], fits["high"]).sum() >= 8
    assert fits["estimate"].nunique() == 12


@pytest.mark.slow
def test_real_fits_scatter_as_maximum_likelihood_does():
    result = evaluate(WEIBULL, FIFTY, simulations=400, **QUIET)
    assert result.scatter == pytest.approx(0.495, abs=3 * 0.495 / 800**0.5)
    assert result.bias == pytest.approx(0.057, abs=3 * 0.495 / 400**0.5)
