"""Paths, lifetimes, lives and evidence in `pymc.dims` models. Scalar laws are in the contract."""

import cloudpickle
import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytest
import xarray as xr

from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_degradation as dg

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import lowered
from tests.distributions.test_paths import LEVELS, PATHS, PYTHON, TIMES
from tests.helpers import QUIET, assert_mean_agrees

INF = np.inf
COORDS = {"unit": ["a", "b"], "time": range(3)}


def logp_of(model, *point):
    return numpy_function(model.value_vars, lowered([model.logp()])[0])(*point)


def test_every_family_has_its_version():
    assert dg.dims.__all__ == dg.distributions.__all__
    assert cloudpickle.loads(cloudpickle.dumps(dg.dims.Weibull)) is dg.dims.Weibull


@pytest.mark.parametrize("name", PATHS)
@pytest.mark.parametrize("latent", [False, True])
def test_a_path_may_have_time_on_any_axis(name, latent):
    family, params, options = PATHS[name]
    key, value = next(iter(params.items()))
    times, own = np.array([TIMES, [0.5, 2, INF]]), value * np.array([1, 1.3])
    levels = np.array([LEVELS, LEVELS + 0.2])
    with pm.Model(coords=COORDS) as plain:
        family("y", times, **params | {key: own}, **options, observed=None if latent else levels)
    with pm.Model(coords=COORDS) as named:
        rv = getattr(dg.dims, family.__name__)(
            "y",
            pmd.Data("times", times.T, dims=("time", "unit")),
            **params | {key: pmd.as_xtensor(own, dims=("unit",))},
            **options,
            core_dims="time",
            dims=("time", "unit"),
            observed=None if latent else xr.DataArray(levels, dims=("unit", "time")),
        )
    # The second rise is lost in the levels.
    point = [np.array([[0.5, -5 if "inverse" in name else -90, 0], [1, 0.2, 0.3]])] * latent
    assert logp_of(named, *(x.T for x in point)) == pytest.approx(logp_of(plain, *point))
    assert (np.isnan(pm.draw(rv, **PYTHON)) == np.isinf(times.T)).all()


def test_refusals():
    times = pmd.as_xtensor(np.array([TIMES, TIMES]), dims=("unit", "time"))
    for call, message in [
        (lambda: dg.dims.GammaPath.dist(TIMES, 1, 1), "times has axes without names"),
        (lambda: dg.dims.GammaPath.dist(times, 1, 1), "core_dims must name"),
        (lambda: dg.dims.GammaPath.dist(times, times, 1, core_dims="time"), "mu cannot vary"),
        (lambda: dg.dims.Weibull.dist(1, 1, core_dims="time"), "takes no core_dims"),
        (lambda: dg.dims.Weibull.dist(1, xr.DataArray(np.array([1], "m8[s]"))), "durations"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
    with pm.Model(coords=COORDS) as model:
        one = pmd.as_xtensor([1.0], dims=("time",))
        dg.dims.WienerPath("y", one, 1, 1, observed=xr.DataArray(LEVELS, dims="time"))
    with pytest.raises(ValueError, match="differ in length"):
        logp_of(model)


def test_pymc_can_censor_one():
    with pm.Model(coords=COORDS) as model:
        data = xr.DataArray([1.0, 40], dims="unit")
        pmd.Censored("y", dg.dims.Weibull.dist(2, 1), lower=None, upper=40, observed=data)
    assert logp_of(model) == pytest.approx(np.log(2) - 1 - 1600)


@pytest.mark.parametrize("family", [dg.dims.Weibull, pmd.Weibull])
def test_lifetimes_take_named_laws_and_data(family):
    with pm.Model(coords=COORDS) as model:
        dist = family.dist(2, pmd.Data("scale", [2.0, 3], dims="unit"))
        lower = pmd.Data("lower", [1.0, 2], dims="unit")
        dg.dims.observe_lifetimes("life", dist, lower, [1, INF], entry=0.5)
        with pytest.raises(ValueError, match="share one dimension"):
            dg.observe_lifetimes("other", dist, pmd.as_xtensor([1.0, 2], dims=("time",)), INF)
    law = stats.weibull_min(2, scale=[2, 3])
    expected = law.logpdf(1)[0] + law.logsf(2)[1] - law.logsf(0.5).sum()
    assert logp_of(model) == pytest.approx(expected)
    assert model.named_vars_to_dims["life"] == ("unit",)


@pytest.mark.slow
def test_from_data_to_evidence_and_life():
    load, lives = np.array([1.0, 2]), np.array([3.0, 4])
    with pm.Model(coords=COORDS) as model:
        rate = dg.dims.Gamma("rate", 3, 2)
        dist = dg.dims.Weibull.dist(1, 1 / (rate * pmd.Data("load", load, dims="unit")))
        dg.observe_lifetimes("life", dist, lives, [3, INF])
        dg.dims.GammaPath("path", pmd.as_xtensor(TIMES, dims=("time",)), 1, 0.5)
        idata = pm.sample(**QUIET)
        evidence = dg.marginal_likelihood(idata, random_seed=1)
        life = dg.Life.of(dist, idata, age=lives)
        predicted = pm.sample_posterior_predictive(idata, compile_kwargs=PYTHON, **QUIET)
    # The rate is conjugate, with one failure in a loaded time of 11.
    exact = 3 * np.log(2) + special.gammaln(4) - special.gammaln(3) - 4 * np.log(13)
    assert evidence.reliable
    assert evidence.log_evidence == pytest.approx(exact, abs=4 * evidence.mcse)
    assert_mean_agrees(life.reliability(1).sel(unit="b"), (13 / 15) ** 4)
    assert predicted.posterior_predictive["life"].dims == ("chain", "draw", "unit")
    assert model.str_repr().count("Gamma") == 2


def test_a_named_random_effect():
    with pm.Model(coords=COORDS):
        loc = pmd.Normal("loc", dims="unit")
        dist = dg.dims.LogNormal.dist(pmd.Normal.dist(loc, 0.3), 0.4)
    draws = xr.Dataset({"loc": (("chain", "draw", "unit"), [[[0.0, 1]]])}, {"unit": ["a", "b"]})
    reliability = dg.Life.of(dist, draws).reliability(2).sel(unit=["a", "b"])
    assert_allclose(reliability[0, 0], stats.lognorm(0.5, scale=[1, np.e]).sf(2), atol=3e-3)
