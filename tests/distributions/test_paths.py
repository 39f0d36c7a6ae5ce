"""The contract of the path distributions."""

from functools import partial

import arviz as az
import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import ParameterValueError
from scipy import integrate, stats

import pymc_degradation as dg

from pymc_degradation._base.numpy_mode import numpy_function
from tests.helpers import QUIET, assert_mean_agrees, evaluate

MEAN_CV = {"mu": 0.8, "nu": 0.5, "power": 1.2}
BOUNDED = {"time_scale": 0.4, "power": 1.2, "rate": 6.0, "bound": 5.0}
PATHS = {
    "gamma": (dg.GammaPath, MEAN_CV, {}),
    "inverse Gaussian": (dg.InverseGaussianPath, MEAN_CV, {}),
    "Wiener": (dg.WienerPath, MEAN_CV, {}),
    "noisy Wiener": (dg.WienerPath, MEAN_CV | {"sigma": 0.3}, {}),
    "noisy gamma": (dg.NoisyGammaPath, MEAN_CV | {"sigma": 0.3}, {}),
    "transformed": (dg.TransformedGammaPath, MEAN_CV | {"level": 0.3, "level_power": 0.2}, {}),
    "odds": (dg.BTGPPath, BOUNDED, {}),
    "log": (dg.BTGPPath, BOUNDED, {"state": "log"}),
    "tan": (dg.BTGPPath, BOUNDED, {"state": "tan"}),
    "own": (dg.BTGPPath, BOUNDED, {"state": pt.arctanh}),
}
TIMES = np.array([1.0, 2.5, 3.5])
LEVELS = np.array([0.9, 2.0, 2.7])
PYTHON = {"mode": "FAST_COMPILE"}


@pytest.fixture(params=PATHS, scope="module")
def path(request):
    family, params, options = PATHS[request.param]
    return partial(family.dist, **params, **options), params


@pytest.mark.slow
def test_density_integrates_to_one_and_describes_the_draws(path):
    dist, _ = path
    draws = pm.draw(dist(TIMES[:2], size=3000), random_seed=1, **PYTHON)
    first, step = draws[:, 0], draws[:, 1] - draws[:, 0]
    axes = [np.linspace(x.min() - x.std(), x.max() + 3 * x.std(), 140) for x in (first, step)]
    a, b = np.meshgrid(*axes, indexing="ij")
    density = np.exp(evaluate(pm.logp(dist(TIMES[:2]), np.stack([a, a + b], axis=-1))))
    for i, sample in enumerate((first, step)):
        marginal = integrate.simpson(density, x=axes[1 - i], axis=1 - i)
        cdf = integrate.cumulative_simpson(marginal, x=axes[i], initial=0)
        assert cdf[-1] == pytest.approx(1, abs=5e-4)
        assert stats.kstest(sample, partial(np.interp, xp=axes[i], fp=cdf)).pvalue > 1e-3


def test_gradients_match_finite_differences(path):
    dist, params = path
    point = np.concatenate([TIMES, LEVELS, list(params.values())])
    x = pt.dvector(shape=point.shape)
    times = pt.concatenate([x[:3], [np.nan]])
    logp = pm.logp(
        dist(times, **dict(zip(params, x[6:], strict=True))), pt.concatenate([x[3:6], [np.nan]])
    )
    function = numpy_function([x], [logp, pt.grad(logp, x)])
    numeric = [
        (function(point + h)[0] - function(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(len(point))
    ]
    assert_allclose(function(point)[1], numeric, rtol=1e-5, atol=1e-7)


def test_units_have_their_own_times_lengths_and_parameters(path):
    dist, params = path
    name, value = next(iter(params.items()))
    times = np.array([TIMES, [0.5, 2, np.nan], [3, np.inf, np.inf]])
    own = value * np.array([[1, 1.1, 1.2], [1.3, 1.4, 1.5]])
    batch = dist(times, **{name: own})
    logp = evaluate(pm.logp(batch, LEVELS))
    for (i, j), result in np.ndenumerate(logp):
        alone = dist(times[j, : 3 - j], **{name: own[i, j]})
        assert result == pytest.approx(evaluate(pm.logp(alone, LEVELS[: 3 - j])))
    draws = pm.draw(batch, **PYTHON)
    assert (np.isnan(draws) == np.broadcast_to(~np.isfinite(times), (2, 3, 3))).all()
    assert np.isfinite(evaluate(pm.logp(batch, support_point(batch)))).all()


def test_transform_keeps_the_density(path):
    dist, _ = path
    with pm.Model() as model:
        rv = model.register_rv(dist([1.0, np.nan]), "path")
    grid = np.linspace(-9, 7, 150)
    function = numpy_function(model.value_vars, model.logp())
    along = np.exp([function([v, 0.5]) for v in grid])
    assert integrate.simpson(along, x=grid) == pytest.approx(stats.norm.pdf(0.5), rel=1e-4)
    transform, inputs = model.rvs_to_transforms[rv], rv.owner.inputs
    free = transform.forward(pt.as_tensor([0.7, 0.2]), *inputs)
    assert_allclose(evaluate(transform.backward(free, *inputs)), [0.7, 0.7])


def test_bad_parameters_are_refused(path):
    dist, params = path
    for bad in [dist(TIMES, **{name: -1}) for name in params.keys() - {"level_power"}] + [
        dist([2, 1, 3]),
        dist([1, np.nan, 3]),
        dist([-1, 1, 3]),
    ]:
        with pytest.raises(ParameterValueError):
            evaluate(pm.logp(bad, LEVELS))
    with pytest.raises(ValueError, match="times must be an array"):
        dist(1.0)


def test_levels_outside_the_support():
    for levels in ([1, 0.5, 2], [-1, 1, 2], [1, 5.5, 6], [1, 2, 5]):
        assert evaluate(pm.logp(dg.BTGPPath.dist(TIMES, **BOUNDED), levels)) == -np.inf


@pytest.mark.slow
def test_in_a_model_with_data_dims_and_predictions():
    times = np.array([TIMES, [0.5, 2, np.inf]])
    with pm.Model(coords={"unit": ["a", "b"], "reading": range(3)}):
        rate = pm.Gamma("rate", 3, 1)
        params = BOUNDED | {"rate": rate}
        dg.BTGPPath(
            "wear",
            pm.Data("times", times),
            **params,
            observed=[LEVELS, LEVELS],
            dims=("unit", "reading"),
        )
        dg.BTGPPassageTime("life", 4, **params)
        idata = pm.sample(**QUIET)
        pm.compute_log_likelihood(idata, progressbar=False)
        assert pm.sample_prior_predictive(5).prior_predictive["wear"].shape == (1, 5, 2, 3)
        pm.set_data({"times": 100 * times})
        with np.errstate(invalid="ignore"):  # PyMC subtracts the old padding from the new
            predicted = pm.sample_posterior_predictive(idata, **QUIET).posterior_predictive["wear"]
    # The rate is conjugate: the likelihood is rate^(total shape) exp(-rate * total odds).
    shape = ((np.array([3.5, 2]) / 0.4) ** 1.2).sum()
    assert_mean_agrees(idata.posterior["rate"], (3 + shape) / (1 + 2.7 / 2.3 + 2 / 3))
    assert idata.log_likelihood["wear"].dims == ("chain", "draw", "unit")
    assert 4.8 < predicted.sel(unit="a", reading=2).mean() < 5
    assert az.rhat(idata)["life"] < 1.01


def test_every_path_distribution_has_a_row():
    public = {name for name in dg.distributions.__all__ if name.endswith("Path")}
    assert {family.__name__ for family, _, _ in PATHS.values()} == public


@pytest.mark.parametrize("name", PATHS)
def test_times_and_readings_must_match(name):
    family, params, options = PATHS[name]
    levels = np.array([LEVELS, LEVELS + 0.1])
    for times, observed in [(TIMES[:, None], levels.T), ([1.0], LEVELS), (TIMES, levels[:, :1])]:
        with pm.Model(), pytest.raises(ValueError, match="differ in length"):
            family("y", times, **params, **options, observed=observed)
        with pytest.raises(ValueError, match="differ in length"):
            pm.logp(family.dist(times, **params, **options), observed)
    with pm.Model() as model:
        family("y", pm.Data("t", TIMES), **params, **options, observed=pm.Data("data", LEVELS))
        pm.set_data({"t": [1.0]})
    with pytest.raises(ValueError, match="differ in length"):
        evaluate(model.logp())
    with pm.Model(coords={"time": TIMES, "unit": range(3)}):
        times = pm.Data("t", TIMES, dims="time")
        with pytest.raises(ValueError, match="dims must end in 'time'"):
            family("y", times, **params, **options, dims=("time", "unit"))


def test_true_paths_need_a_reading_for_each_time():
    with pytest.raises(ValueError, match="differ in length"):
        dg.NoisyGammaPath.draw_true_path(LEVELS, [1.0], 1, 0.5, 0.3)


def test_durations_and_masks_are_refused(path):
    dist, _ = path
    for times in (np.array([1, 2], "m8[D]"), np.ma.array([1.0, 2], mask=[0, 1])):
        with pytest.raises(TypeError, match=r"durations|mask"):
            dist(times)


@pytest.mark.parametrize("name", PATHS)
def test_padding_is_not_imputed(name):
    family, params, options = PATHS[name]
    with pm.Model() as model:
        family("y", [1, 2.5, np.nan], **params, **options, observed=np.array([0.9, 2, np.nan]))
    alone = pm.logp(family.dist(TIMES[:2], **params, **options), LEVELS[:2])
    assert not model.free_RVs
    assert evaluate(model.logp()) == pytest.approx(evaluate(alone))


def test_a_state_function_is_read_when_the_distribution_is_made():
    factor = 1.0

    def state(u):
        return factor * u / (1 - u)

    def mean_and_density(**own):
        dist = dg.BTGPIncrement.dist(0, 1, 0, 0.25, 1, bound=5, size=2000, **own)
        return pm.draw(dist, random_seed=1, **PYTHON).mean(), evaluate(pm.logp(dist, 1.0))[0]

    for factor in (1.0, 10.0):
        expected = mean_and_density(rate=factor, state="odds")
        assert_allclose(mean_and_density(rate=1, state=state), expected, rtol=1e-9)
    with pytest.raises(ValueError, match="no model variable"):
        mean_and_density(rate=1, state=lambda u: pm.HalfNormal.dist() * u / (1 - u))


@pytest.mark.parametrize("name", ["gamma", "inverse Gaussian", "odds", "log", "tan", "own"])
@pytest.mark.parametrize("shape", [0.01, 3.0])
def test_a_latent_path_keeps_rises_that_its_levels_lose(name, shape):
    family, params, options = PATHS[name]
    clock = {"nu": shape**-0.5} if "nu" in params else {"time_scale": 1 / shape}
    with pm.Model() as model:
        family("path", np.arange(1.0, 6), **params | clock | {"power": 1}, **options)
    law = stats.loggamma(shape).logpdf
    log_rises = np.array([0.5, -40, -2000, 6.0, -3])
    if name == "inverse Gaussian":
        log_rises = np.array([3, -12, -14, 6.0, -3])

        def law(z):
            return stats.invgauss(1 / shape, scale=shape**2).logpdf(np.exp(z)) + z

    [value], logp = model.value_vars, model.logp()
    ours, slope = numpy_function([value], [logp, pt.grad(logp, value)])(log_rises)
    assert ours == pytest.approx(law(log_rises).sum(), rel=1e-10)
    assert_allclose(slope, (law(log_rises + 1e-5) - law(log_rises - 1e-5)) / 2e-5, 1e-5, 1e-6)


@pytest.mark.slow
def test_a_latent_path_leaves_its_prior_as_it_is():
    with pm.Model():
        nu = pm.LogNormal("nu", np.log(4), 0.5)
        dg.GammaPath("path", np.arange(1.0, 11), 1, nu)
        idata = pm.sample(chains=4, draws=2000, **QUIET)
    log_nu = np.log(idata.posterior["nu"])
    assert_mean_agrees(log_nu, np.log(4))
    assert_mean_agrees((log_nu - np.log(4)) ** 2, 0.25)


RAGGED = np.array([[1, 2, 3, 4], [3, 6, np.inf, np.inf]])


@pytest.mark.parametrize("family", [dg.GammaPath, dg.WienerPath])
def test_a_latent_path_keeps_its_last_level_at_its_padding(family):
    with pm.Model() as model:
        path = family("path", RAGGED, 1, 0.5)
    free = np.random.default_rng(0).normal(size=RAGGED.shape)
    levels = numpy_function(model.value_vars, model.replace_rvs_by_values([path])[0])(free)
    real = np.exp(free[1, :2]).cumsum() / 4 if family is dg.GammaPath else free[1, :2]
    assert_allclose(levels[1], real[[0, 1, 1, 1]])


@pytest.mark.usefixtures("_without_compiler")
@pytest.mark.parametrize("family", [dg.GammaPath, partial(dg.WienerPath, sigma=0.3)])
@pytest.mark.parametrize("kind", ["NaN", "zero", "Data", "dims"])
def test_padding_is_no_observed_value(kind, family):
    levels = np.array([[1, 2, 3, 4], [2.5, 6, np.nan, np.nan]])
    with pm.Model(coords={"unit": range(2), "visit": range(4)}) as model:
        dims, filled = ("unit", "visit"), np.nan_to_num(levels)
        if kind == "dims":
            times, data = pmd.Data("t", RAGGED, dims=dims), pmd.Data("y", filled, dims=dims)
            named = dg.dims.GammaPath if family is dg.GammaPath else dg.dims.WienerPath
            named("path", times, pmd.HalfNormal("mu"), 0.5, core_dims="visit", observed=data)
        else:
            data = {"NaN": levels, "zero": filled, "Data": pm.Data("y", filled)}[kind]
            family("path", RAGGED, pm.HalfNormal("mu"), 0.5, observed=data, dims=dims)
    idata = pm.sample_prior_predictive(2, model, random_seed=1)
    assert_allclose(idata["observed_data"]["path"], levels)
    assert np.isfinite(model.compile_dlogp()(model.initial_point())).all()
