"""Every distribution under JAX, which must differentiate the log density itself."""

import jax
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose
from pymc.sampling.jax import get_jaxified_logp

import pymc_degradation as dg

from pymc_degradation._base.numpy_mode import numpy_function
from tests.distributions.families import FAMILIES
from tests.distributions.test_paths import LEVELS, PATHS, TIMES
from tests.helpers import QUIET, assert_mean_agrees, paths_of

SCALARS = {f.name: f for f in FAMILIES if f.name.split("-")[-1] not in ("log", "tan", "own")}


def model_of(name):
    """Observe the distribution, censored if it is scalar, with one parameter unknown."""
    with pm.Model() as model:
        factor = pt.exp(0.1 * pm.Normal("x"))
        if name in PATHS:
            family, params, options = PATHS[name]
            family(
                "y",
                TIMES,
                **params | {"power": params["power"] * factor},
                **options,
                observed=LEVELS,
            )
        else:
            family = SCALARS[name]
            key = next(
                k for bad in family.bad for k, v in bad.items() if k not in ("start", "threshold")
            )
            values = family.quantile([0.1, 0.5, 0.8])
            dist = family.dist(**family.params | {key: family.params[key] * factor})
            pm.Censored("y", dist, values[0], values[2], observed=values)
    return model


def log_density_and_slope(model):
    [x] = model.value_vars
    return numpy_function([x], [model.logp(), pt.grad(model.logp(), x)])


@pytest.mark.parametrize("name", ["Weibull", "LogNormal", "noisy gamma", "noisy Wiener", "own"])
def test_jax_gradient(name):
    model = model_of(name)
    logp = get_jaxified_logp(model)
    assert_allclose(
        jax.jit(jax.value_and_grad(lambda x: logp([x])))(0.3),
        log_density_and_slope(model)(0.3),
        rtol=1e-9,
    )


@pytest.mark.slow
def test_jax_differentiates_a_guided_path():
    paths = paths_of([[1.2, 1.1, 1.9], [1.1, 1.6, 2.5]], [1, 2, 3])
    model = dg.GammaProcess(noise=True, level_power=None, initial=1).build(paths)
    rng, plain = np.random.default_rng(0), numpy_function(model.value_vars, model.logp())
    shapes = [np.shape(x) for x in model.initial_point(0).values()]
    point, way = ([rng.normal(0, 0.3, shape) for shape in shapes] for _ in range(2))
    value, gradient = jax.value_and_grad(get_jaxified_logp(model))(point)
    behind, here, ahead = (
        plain(*(x + step * d for x, d in zip(point, way, strict=True))) for step in (-1e-5, 0, 1e-5)
    )
    assert_allclose(value, here, rtol=1e-9)
    assert_allclose(sum(map(np.vdot, gradient, way)), (ahead - behind) / 2e-5, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*SCALARS, *PATHS])
def test_numpyro_samples_the_right_posterior(name):
    model = model_of(name)
    idata = pm.sample(
        600,
        tune=200,
        chains=1,
        model=model,
        nuts_sampler="numpyro",
        compute_convergence_checks=False,
        **QUIET,
    )
    function, grid = log_density_and_slope(model), np.linspace(-6, 6, 121)
    density = np.exp([function(x)[0] for x in grid])
    assert_mean_agrees(idata.posterior["x"], np.average(grid, weights=density))


@pytest.mark.slow
def test_numpyro_samples_censored_lifetimes():
    with pm.Model():
        dg.observe_lifetimes(
            "life",
            dg.Gamma.dist(1, pm.Gamma("rate", 2, 1)),
            [1, 2, 3],
            [1, np.inf, 3 + 1e-9],
            entry=[0, 1, 0],
        )
        idata = pm.sample(
            600,
            tune=200,
            chains=1,
            nuts_sampler="numpyro",
            compute_convergence_checks=False,
            **QUIET,
        )
    assert_mean_agrees(idata.posterior["rate"], 4 / 6)
