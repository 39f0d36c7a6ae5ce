"""The keywords of `fit`, its advice, and stopping it."""

import os
import signal
import threading

import numpy as np
import nutpie
import pymc as pm
import pytest

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from tests.helpers import QUIET, gamma_levels, paths_of

TIMES = np.arange(1.0, 7)
LEVELS = gamma_levels(np.random.default_rng(1), TIMES, 2, 0.5, units=4)
DATA = paths_of(LEVELS, TIMES)


@pytest.mark.parametrize(
    ("module", "options"),
    [(nutpie, {}), (nutpie, {"draws": 300_000}), (pm, {"nuts_sampler": "pymc", "cores": 1})],
    ids=["defaults", "draws", "pymc"],
)
def test_ctrl_c_stops_a_fit(monkeypatch, module, options):
    runs, sample = [], module.sample

    def press():
        os.kill(os.getpid(), signal.SIGINT)

    def interrupted(*args, **kwargs):
        runs.append(kwargs)
        if module is pm:
            kwargs["callback"] = lambda trace, draw: draw.draw_idx == 1100 and press()
        else:
            kwargs["draws"] = 300_000
            threading.Timer(0.3, press).start()
        return sample(*args, **kwargs)

    # A process that was started in the background ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(module, "sample", interrupted)
    with pytest.raises(KeyboardInterrupt):
        dg.GammaProcess().fit(DATA, **options, **QUIET)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert len(runs) == 1


def test_other_spellings_give_the_same_draws():
    def draws(**options):
        return dg.GammaProcess().fit(DATA, **QUIET | options).idata.posterior.to_dataset()

    usual = draws()
    assert draws(quiet=True, progressbar=True).equals(usual)
    assert draws(var_names=["nu", "mu"], discard_tuned_samples=True, init="auto").equals(usual)
    careful = draws(target_accept=0.95)
    assert not careful.equals(usual)
    assert draws(nuts_sampler_kwargs={"target_accept": 0.95}).equals(careful)
    assert draws(nuts={"target_accept": 0.95}).equals(careful)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"var_names": ["mu"]}, r"var_names leaves out \['nu'\]"),
        ({"target_accept": 0.9, "nuts": {"target_accept": 0.95}}, "target_accept was given twice"),
        ({"idata_kwargs": {"log_likelihood": ["wear"]}}, "log_likelihood.*growth"),
        ({"model": pm.Model()}, "model="),
        ({"drawz": 5}, "drawz"),
    ],
)
def test_keywords_that_cannot_work_are_refused_before_sampling(monkeypatch, options, message):
    monkeypatch.setattr(nutpie, "sample", lambda *args, **kwargs: pytest.fail("It sampled."))
    with pytest.raises((ValueError, TypeError), match=message):
        dg.GammaProcess().fit(DATA, **options, **QUIET)


@pytest.mark.slow
def test_the_log_likelihood_of_noisy_paths_has_the_true_path_integrated_out():
    readings = np.array([[1.1], [2.3], [1.6]])
    model = dg.GammaProcess(noise=True, priors={"nu": 0.2, "sigma": 0.4}, initial=0)
    groups = {"log_likelihood": True, "log_prior": True}
    idata = model.fit(paths_of(readings, [1]), idata_kwargs=groups, **QUIET).idata
    true, mu = np.linspace(0, 8, 4001), idata.posterior["mu"][0, 0].item()
    joint = stats.gamma.pdf(true, 25, scale=mu / 25) * stats.norm.pdf(readings, true, 0.4)
    expected = np.log(np.trapezoid(joint, true))
    assert_allclose(idata.log_likelihood["readings"][0, 0], expected, atol=1e-5)
    assert list(idata.log_prior.data_vars) == ["mu"]
