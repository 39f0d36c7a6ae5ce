"""What a contributor's model class gets from the machinery, and what it is told."""

import numpy as np
import pytest

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from pymc_degradation.distributions._internal import GAMMA
from pymc_degradation.fitting._paths import PathModel
from pymc_degradation.models._machinery.process import (
    NOISE,
    PathScales,
    ProcessModel,
    RoughEstimates,
)
from pymc_degradation.parts._internal import LogNormalPopulation, ProcessDynamics
from pymc_degradation.parts._population import Parameter, prior_domains
from pymc_degradation.priors._internal import DefaultPrior
from tests.helpers import fit_with, gamma_levels, paths_of

TIMES = np.arange(1.0, 5)
PATHS = paths_of(gamma_levels(np.random.default_rng(0), TIMES, 1, 0.5, 3), TIMES)
PARAMETERS = [
    Parameter("jump", lambda _: DefaultPrior(0, 2), may_vary=True),
    Parameter("log_rate", lambda _: DefaultPrior(0, 2, positive=False), "real"),
]


class ByJumps(ProcessDynamics):
    def unit_parameters(self, params, design):
        rate = np.exp(params["log_rate"])
        return rate * params["jump"], rate**-0.5, 1.0


class JumpProcess(ProcessModel):
    def __init__(self, noise=False, priors=None):
        self.noise = noise
        self._set_gauge(None, None)
        super().__init__(priors, prior_domains([*PARAMETERS, NOISE], pooled=["jump"]))

    def _apply(self, given):
        fleet = self._fleet(given, ByJumps(GAMMA, "time"), LogNormalPopulation(("jump",)))
        scales = PathScales(fleet, RoughEstimates.of(fleet.inspections, 1.0, fleet.gauge))
        parameters = [*PARAMETERS, NOISE] if self.noise else PARAMETERS
        defaults = fleet.population.default_priors(parameters, scales)
        return PathModel(given, fleet, defaults)


@pytest.mark.usefixtures("_without_compiler")
def test_a_population_gives_each_unit_its_own_value():
    model = JumpProcess(priors={"jump_loc": 0.3, "jump_scale": 0.5, "log_rate": 1}).build(PATHS)
    jump = np.array([0.2, 0.3, 0.5])
    logps = model.point_logps({"jump_log__": np.log(jump)}, round_vals=9)
    steps = np.diff(PATHS.level.reshape(3, -1), prepend=0)
    assert_allclose(logps["jump"], stats.norm(np.log(0.3), 0.5).logpdf(np.log(jump)).sum())
    assert_allclose(logps["growth"], stats.gamma(np.e, 0, jump[:, None]).logpdf(steps).sum())


def test_a_constant_parameter_of_the_process_suits_a_noisy_gauge():
    draws = {"jump": [[0.25] * 3] * 20, "log_rate": 1.4, "sigma": 1e-3}
    levels = fit_with(JumpProcess(noise=True), PATHS, **draws).true_paths(random_seed=1)
    assert_allclose(levels[0, 0], PATHS.level, atol=0.01)


def test_a_fit_is_saved_only_as_it_was_fitted(tmp_path):
    path, model = tmp_path / "fit.nc", dg.GammaProcess(power=1.5)
    fit = fit_with(model, PATHS, mu=1, nu=0.5)
    model.power = 1
    fit.save(path)
    assert "power=1.5" in repr(dg.load(path)._model._spec)

    model = dg.BoundedGammaProcess("odds")
    model.state = "log"
    with pytest.raises(ValueError, match="would not load as it was fitted"):
        fit_with(model, PATHS, rate=1).save(path)
    with pytest.raises(TypeError, match="no class of this package"):
        fit_with(JumpProcess(), PATHS, log_rate=1).save(path)
