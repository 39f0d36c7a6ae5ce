"""The sampler on plain PyMC models, by the compiled route and by the public one."""

from contextlib import nullcontext
from unittest import mock

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose
from scipy import stats

from pymc_degradation._base import pymc_internals
from pymc_degradation.sampling._diagnostics import LATENT, diagnose
from pymc_degradation.sampling._machine_code import entry, model as _compiled
from pymc_degradation.sampling._sampler import Sampler, SamplerHints
from tests.helpers import assert_mean_agrees, falls_back_once

SEEN = np.random.default_rng(0).normal(size=(4, 2, 3)) + np.arange(6).reshape(2, 3)


def normal_means():
    """Each mean has the posterior N(sum / 5, 1 / 5)."""
    with pm.Model(coords={"site": ["a", "b"], "part": range(3)}) as model:
        means = pm.Normal("means", 0, 1, dims=("site", "part"))
        pm.Deterministic("total", pt.specify_shape(means.sum(axis=1), 2))
        pm.Normal(f"{LATENT}spare")
        pm.Normal("y", means, 1, observed=pm.Data("seen", SEEN, shape=(None, 2, 3)))
    return model


@pytest.mark.parametrize(
    "route",
    ["diagonal", "dense", pytest.param("numba changed", marks=pytest.mark.slow), "nutpie changed"],
)
def test_every_route_gives_the_exact_posterior(route, monkeypatch):
    if route == "numba changed":
        monkeypatch.setattr(entry, "_LOADED", {})
        monkeypatch.setattr(pymc_internals, "c_callback", mock.Mock(side_effect=ImportError))
    if route == "nutpie changed":
        monkeypatch.setattr(_compiled, "_NUTPIE_FIELDS", {"another", *_compiled._NUTPIE_FIELDS})
    monkeypatch.setattr(pm, "sample", public := mock.Mock(wraps=pm.sample))
    sampler = Sampler(normal_means(), {"progressbar": False}, SamplerHints(dense=route == "dense"))
    for seen, data in [(SEEN, None), (-SEEN[:2], {"seen": -SEEN[:2]})]:
        with falls_back_once() if route.endswith("changed") else nullcontext():
            draws = sampler.sample(np.random.default_rng(1), data).posterior
        assert list(draws.data_vars) == ["means", "total"]
        assert draws["total"].dims == ("chain", "draw", "total_dim_0")
        assert list(draws["site"]) == ["a", "b"]
        for i, j in np.ndindex(2, 3):
            assert_mean_agrees(draws["means"][..., i, j], seen[:, i, j].sum() / (len(seen) + 1))
        assert_allclose(draws["total"].var(["chain", "draw"]), 3 / (len(seen) + 1), rtol=0.15)
    assert public.called == route.endswith("changed")


def test_a_discrete_parameter_takes_the_public_route():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("x") + pm.Bernoulli("k", 0.5), 1, observed=2.0)
    options = {"progressbar": False, "cores": 1, "chains": 2, "draws": 1000}
    with falls_back_once("k is of the type int64"):
        draws = Sampler(model, options, SamplerHints()).sample(np.random.default_rng(1)).posterior
    one, none = stats.norm.pdf(2, [1, 0], np.sqrt(2))
    assert_mean_agrees(draws["k"], one / (one + none))


def test_advice_goes_beyond_what_was_tried():
    with pm.Model() as funnel:
        pm.Normal("x", 0, pm.math.exp(pm.Normal("log_scale", 0, 8)))

    def advice(**options):
        sampler = Sampler(funnel, {"progressbar": False, **options}, SamplerHints())
        idata = sampler.sample(np.random.default_rng(1))
        return " ".join(map(str, diagnose(idata, ["x", "log_scale"])))

    after_the_retry = advice()
    assert "diverged" in after_the_retry
    assert "target_accept" not in after_the_retry
    assert "draws=16000" in after_the_retry
    as_asked = advice(target_accept=0.8, draws=500)
    assert "target_accept=0.99" in as_asked
    assert "draws=2000" in as_asked
