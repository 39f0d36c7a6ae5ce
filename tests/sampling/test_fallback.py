"""What the compiled route cannot take goes through `pm.sample`, with one warning."""

import sys

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytest

from scipy import stats

import pymc_degradation as dg

from pymc_degradation.sampling._machine_code import model as machine_code
from pymc_degradation.sampling._sampler import Sampler, SamplerHints
from tests import stub_sampler
from tests.helpers import QUIET, assert_mean_agrees, falls_back_once, gamma_levels, paths_of

LIVES = 100 * np.random.default_rng(0).weibull(2, 10)
DATA = dg.read_lifetimes(pd.DataFrame({"time": LIVES}))
TIMES = np.arange(1.0, 7)
PATHS = paths_of(gamma_levels(np.random.default_rng(0), TIMES, 1, 0.3, 3), TIMES)


def power_of_exponential():
    """This is the Weibull law of shape 2.5."""
    return pm.CustomDist.dist(0.4, dist=lambda p, size: pm.Exponential.dist(1.0, size=size) ** p)


@pytest.mark.slow
def test_a_prior_that_is_a_power_has_its_exact_posterior():
    model = dg.AcceleratedLife(priors={"alpha": power_of_exponential(), "beta": 100.0})
    with falls_back_once("Pow"):
        fit = model.fit(DATA, **QUIET)
    grid = np.linspace(0.01, 6, 2000)
    density = stats.weibull_min.pdf(LIVES[:, None], grid, scale=100).prod(axis=0)
    density *= stats.weibull_min.pdf(grid, 2.5)
    assert_mean_agrees(fit.idata.posterior["alpha"], np.average(grid, weights=density))


@pytest.fixture
def _public_route_is_a_stub(monkeypatch):
    """Its draws mix poorly, so every run that may be tried again is."""

    def run(self, rng, data, options):
        idata = stub_sampler.sample(self, rng, data)
        draws = idata["posterior"].to_dataset()
        idata["posterior"] = draws.map(lambda x: x.copy(data=np.sort(x, axis=1)))
        return idata

    monkeypatch.setattr(Sampler, "_run_pymc", run)


@pytest.mark.usefixtures("_public_route_is_a_stub")
class TestOneWarning:
    def test_for_a_prior(self):
        with falls_back_once("Pow"):
            dg.AcceleratedLife(priors={"alpha": power_of_exponential()}).fit(DATA, **QUIET)

    def test_none_for_the_users_own_options(self):
        model = dg.AcceleratedLife(priors={"alpha": power_of_exponential()})
        with pytest.warns(dg.UnreliableEstimateWarning):  # any other is an error
            model.fit(DATA, nuts_sampler="pymc", **QUIET)

    def test_for_a_name_that_pymc_has_lost(self, monkeypatch):
        monkeypatch.delattr("pymc.initial_point.convert_str_to_rv_dict")
        monkeypatch.delitem(sys.modules, machine_code.__name__)
        with falls_back_once("convert_str_to_rv_dict"):
            dg.AcceleratedLife().fit(DATA, **QUIET)

    def test_for_a_fault_in_nutpie(self, monkeypatch):
        monkeypatch.setattr(nutpie, "sample", lambda model: None)
        with pm.Model() as model:
            pm.Normal("x")
        with falls_back_once("seed"):
            Sampler(model, QUIET, SamplerHints()).sample(np.random.default_rng(1))

    @pytest.mark.slow
    def test_for_both_forms_of_a_noisy_model(self, monkeypatch):
        monkeypatch.delattr("nutpie.compile_pymc.CompiledPyMCModel")
        with falls_back_once():
            dg.GammaProcess(noise=True).fit(PATHS, chains=1, **QUIET)

    def test_for_all_the_runs_of_one_call(self, monkeypatch):
        monkeypatch.delattr("nutpie.compile_pymc.CompiledPyMCModel")
        with falls_back_once("CompiledPyMCModel"):
            fit = dg.AcceleratedLife().fit(DATA, draws=20, **QUIET)
        with falls_back_once():
            fit.cross_validate(refit=True, draws=20)
        with falls_back_once():
            dg.ModelAverage([dg.GammaProcess(), dg.WienerProcess()]).fit(PATHS, draws=20, **QUIET)
