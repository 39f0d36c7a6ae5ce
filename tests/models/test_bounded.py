import numpy as np
import pandas as pd
import pymc as pm
import pytest

from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import pymc_degradation as dg

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation.demo import _liner_priors
from tests.helpers import (
    QUIET,
    assert_mean_agrees,
    divergences,
    evaluate,
    field_data,
    fit_with,
    paths_of,
)

LINERS = dg.datasets.liner_wear()
POINT = {"time_scale": 2682, "power": 1.434, "rate": 18.62, "bound": 4.363}


@pytest.fixture(scope="module")
def fit():
    return dg.BoundedGammaProcess(priors=_liner_priors()).fit(LINERS, **QUIET)


def test_published_posterior_and_lives(fit):
    assert divergences(fit) == 0
    for name, mean, rounding in [
        ("time_scale", 2708, 0.5),
        ("power", 1.392, 5e-4),
        ("rate", 20.28, 5e-3),
        ("bound", 4.569, 5e-4),
    ]:
        assert_mean_agrees(fit.idata.posterior[name], mean, rounding)
    assert_mean_agrees(fit.lifetime(threshold=4).mean(), 97264, 0.5)
    remaining = fit.remaining_life(threshold=4).mean()
    for liner, hours in enumerate([65463, 77215, 83126, 67997, 60211, 75040, 77009, 79136], 1):
        assert_mean_agrees(remaining.sel(unit=liner), hours, 0.5)


def test_evidence_and_pymc_functions(fit):
    assert fit.evidence(random_seed=1).log_evidence == pytest.approx(-4.837, abs=0.05)
    assert dg.marginal_likelihood(fit.idata, fit.model).log_evidence == pytest.approx(
        -4.837, abs=0.05
    )
    pointwise = pm.compute_log_likelihood(
        fit.idata, model=fit.model, extend_inferencedata=False, progressbar=False
    )
    assert pointwise["growth"].shape == (4, 1000, 23)
    assert "Sampling found no fault" in repr(fit)


@pytest.mark.slow
def test_other_units_give_the_same_lives():
    table = LINERS.to_frame().assign(
        years=lambda t: t.hours / 8766, microns=lambda t: t.wear * 1000
    )
    lives = []
    for time, level, threshold, hours in [
        ("hours", "wear", 4, 1),
        ("years", "microns", 4000, 8766),
    ]:
        fit = dg.BoundedGammaProcess().fit(dg.read_paths(table, "liner", time, level), **QUIET)
        assert divergences(fit) == 0
        lives.append(fit.remaining_life(threshold).reliability(50_000 / hours).sel(unit=5))
    difference = (lives[0] - lives[1]).to_numpy()
    assert_mean_agrees(difference, 0, 1e-6)


def test_a_poor_run_warns_in_plain_words():
    with pytest.warns(dg.UnreliableEstimateWarning, match="diverged.*chains disagree.*worth only"):
        fit = dg.BoundedGammaProcess(priors=_liner_priors()).fit(
            LINERS, draws=30, tune=10, target_accept=0.1, **QUIET
        )
    assert "DO NOT TRUST" in repr(fit)


@pytest.mark.slow
def test_a_prior_that_reaches_below_the_readings():
    """With the rest fixed, the evidence and the cross-validation are integrals over the bound."""
    priors = POINT | {"bound": pm.Uniform.dist(0, 6), "rate": 8.0, "time_scale": 5000.0}
    fit = dg.BoundedGammaProcess(priors=priors).fit(LINERS, **QUIET)
    table, bounds = LINERS.to_frame(), np.linspace(2.851, 6, 3000)[:, None]
    start, level = (
        table.groupby("liner")[c].shift(fill_value=0).to_numpy() for c in ("hours", "wear")
    )
    wear, end = table.wear.to_numpy(), table.hours.to_numpy()
    rise = 8 * (wear / (bounds - wear) - level / (bounds - level))
    terms = np.where(
        wear < bounds,
        stats.gamma.pdf(rise, (end / 5000) ** 1.434 - (start / 5000) ** 1.434)
        * 8
        * bounds
        / (bounds - wear) ** 2,
        0,
    )

    def log_evidence(rows):
        return np.log(np.trapezoid(terms[:, rows].prod(axis=1), bounds[:, 0]) / 6)

    whole = log_evidence(table.liner > 0)
    assert fit.evidence(random_seed=1).log_evidence == pytest.approx(whole, abs=0.02)
    result = fit.cross_validate(random_seed=1)
    assert result.refitted.sel(unit=5)
    assert_allclose(
        result.pointwise, [whole - log_evidence(table.liner != i) for i in range(1, 9)], atol=0.1
    )


@pytest.mark.parametrize(
    ("state", "inverse"),
    [
        ("odds", lambda g: g / (1 + g)),
        ("log", lambda g: -np.expm1(-g)),
        ("tan", lambda g: np.arctan(g) * 2 / np.pi),
    ],
)
def test_moments_and_forecasts(state, inverse):
    fit = fit_with(dg.BoundedGammaProcess(state), LINERS, **POINT | {"rate": np.full(3000, 18.62)})
    moments = fit.path_moments([0, 50, 1e4, 3e5]).isel(chain=0, draw=0)
    assert moments["mean"][0] == moments["variance"][0] == 0
    for time in moments["time"].to_numpy()[1:]:
        law = stats.gamma((time / 2682) ** 1.434)

        def expect(f, law=law):
            return integrate.tanhsinh(
                lambda p: f(4.363 * inverse(law.isf(p) / 18.62)), 0, 1, rtol=1e-11
            ).integral

        mean = expect(lambda w: w)
        assert moments["mean"].sel(time=time) == pytest.approx(mean, rel=1e-7)
        assert moments["variance"].sel(time=time) == pytest.approx(
            expect(lambda w, m=mean: (w - m) ** 2), rel=1e-5, abs=1e-20
        )

    levels = fit.forecast([50_000, 20_000, 37_310], random_seed=1)
    assert levels.sel(unit=5, time=20_000).isnull().all()
    assert_allclose(levels.sel(unit=5, time=37_310), 3.05)
    growth = dg.BTGPIncrement.dist(16_300, 50_000, 1.35, **POINT, state=state)
    cdf = np.exp(evaluate(pm.logcdf(growth, levels.sel(unit=3, time=50_000).to_numpy()[0] - 1.35)))
    assert stats.kstest(cdf, "uniform").pvalue > 1e-3
    assert (
        fit.forecast([100], ahead=True).squeeze().min("draw")
        >= LINERS.to_frame().groupby("liner").wear.max().to_numpy()
    ).all()


def test_units_that_have_failed_or_never_will():
    fit = fit_with(
        dg.BoundedGammaProcess(), LINERS, **POINT | {"bound": np.tile([3.2, 4.363, 4.363, 5], 50)}
    )
    life = fit.remaining_life(3.5)
    table = life.summary([0.5, 0.8])
    assert_allclose(table["p_never"], 0.25)
    assert np.isinf(table[["mean", "80%"]]).all(axis=None)
    assert np.isfinite(table["50%"]).all()
    assert np.isinf(life.sample(1)).sum() == 50 * 8
    assert not any(
        x.isnull().any()
        for x in (
            life.mean(),
            life.quantile([0, 0.5, 1]),
            life.hazard([0, 1e4]),
            life.reliability([0, np.inf]),
        )
    )

    life = fit.remaining_life(2.85)
    table = life.summary()
    assert list(table.index[table["p_failed"] == 1]) == [1, 5]
    assert (table.loc[[1, 5], ["mean", "5%", "95%"]] == 0).all(axis=None)
    assert (life.reliability([0, 10]).sel(unit=5) == 0).all()


def test_residual_reliability():
    life = fit_with(dg.BoundedGammaProcess(), LINERS, **POINT).remaining_life(4)
    rise = 18.62 * (4 / 0.363 - 3.05 / 1.313)
    expected = special.gammainc((107_310 / 2682) ** 1.434 - (37_310 / 2682) ** 1.434, rise)
    assert life.reliability(70_000).sel(unit=5).item() == pytest.approx(expected)
    # The paper's maximum-likelihood lives, from estimates given to four figures.
    assert_allclose(life.mean().sel(unit=[3, 5]).squeeze(), [95_542, 72_836], rtol=3e-3)


def test_ties_and_starting_levels():
    data = paths_of([[0.5, 1.0, 1.0], [0.2, 0.9, 1.4]], [0, 5000, 6000])
    with pytest.raises(dg.DataError, match=r"Row 2 \(unit 0, time 6000\).*resolution="):
        dg.BoundedGammaProcess().build(data)
    model = dg.BoundedGammaProcess(priors=POINT, resolution=0.05).build(data)
    terms = numpy_function([], model.logp(sum=False)[0])()

    # The first unit starts within its first cell, enters the second, and is still there.
    cells = np.array([[0.475, 0.525], [0.975, 1.025]])
    first, second = 18.62 * cells / (4.363 - cells)
    early, late = np.diff((np.array([0, 5000, 6000]) / 2682) ** 1.434)

    def stays(x):
        enters = -np.diff(stats.gamma.cdf(x - first, early)).item() / np.ptp(first)
        return enters * stats.gamma.cdf(second[1] - x, late)

    expected = np.log(integrate.quad(stays, *second)[0] / 0.05**2)
    assert terms[0] == pytest.approx(expected, abs=3e-3)


def test_bad_input():
    model = dg.BoundedGammaProcess()
    with pytest.raises(dg.DataError, match=r"Row 2.*goes down from 2 to 1.9.*noise=True"):
        model.build(paths_of([[1, 2, 1.9]], [1, 2, 3]))
    with pytest.raises(dg.DataError, match="no more than 3"):
        dg.BoundedGammaProcess(priors={"bound": 3}).build(LINERS)
    with pytest.raises(TypeError, match="read_paths"):
        model.fit(pd.DataFrame())
    with pytest.raises(ValueError, match="no parameter 'U'"):
        dg.BoundedGammaProcess(priors={"U": 5})
    with pytest.raises(ValueError, match="rate must be positive"):
        dg.BoundedGammaProcess(priors={"rate": -1})
    with pytest.raises(TypeError, match="prior of 'rate'"):
        dg.BoundedGammaProcess(priors={"rate": stats.norm()})
    fit = fit_with(model, LINERS, **POINT)
    for threshold, message in [
        (None, "one finite number"),
        (np.nan, "one finite number"),
        (-4, "move away"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.lifetime(threshold)


# The bound's tail is then so long that one run in four is doubted.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_degradation.UnreliableEstimateWarning")
def test_improper_priors_fit_but_have_no_evidence():
    priors = _liner_priors() | {
        "bound": dg.priors.bound(),
        "power": dg.priors.power(inflection=True),
    }
    fit = dg.BoundedGammaProcess(priors=priors).fit(LINERS, **QUIET)
    assert fit.idata.posterior["bound"].min() > 3.05
    with pytest.raises(ValueError, match="'power' is improper"):
        fit.evidence()


@pytest.mark.parametrize("stress_on", ["time", "rate"])
def test_stress_speeds_up_the_clock_or_the_central_path(stress_on):
    table = LINERS.to_frame().assign(load=lambda t: 1 + 3 * (t["liner"] % 2))
    paths = dg.read_paths(table, "liner", "hours", "wear")
    model = dg.BoundedGammaProcess(stress=dg.InversePower("load"), stress_on=stress_on)
    fit = fit_with(model, paths, **POINT, load_exponent=0.5)
    speed = (3 / fit.reference["load"]) ** (0.5 * 1.434)
    shape, scale = (70_000 / 2682) ** 1.434, 1 / 18.62
    law = {"time": (speed * shape, 0, scale), "rate": (shape, 0, speed * scale)}[stress_on]
    reliability = fit.lifetime(3.8, {"load": 3}).reliability(70_000).item()
    assert 0.01 < reliability < 0.99
    assert reliability == pytest.approx(stats.gamma.cdf(3.8 / (4.363 - 3.8), *law))


@pytest.mark.slow
def test_device_b_has_the_published_activation_energy():
    """Meeker and Escobar's curve gives 0.667 eV, and a B10 life of 121,000 ± 33,000 hours."""
    paths = dg.read_paths(field_data("device_b_power_drop"), "unit", "hours", "power_drop_db")
    settings = {"varying": "rate", "stress": dg.Arrhenius("celsius", unit="C")}
    on_time = dg.BoundedGammaProcess(**settings, direction="falling").fit(paths, **QUIET)
    assert any("pass stress_on='rate'" in finding for finding in on_time.misfits)

    model = dg.BoundedGammaProcess(**settings, stress_on="rate", direction="falling")
    fit = model.fit(paths, **QUIET)
    assert fit.idata.posterior["activation_energy"].mean() == pytest.approx(0.667, abs=0.032)
    b10 = fit.lifetime(-0.5, at={"celsius": 80}).quantile(0.1)
    assert b10.median() == pytest.approx(121_000, abs=33_000)
