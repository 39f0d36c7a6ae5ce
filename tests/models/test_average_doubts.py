"""An average carries the doubts of its weighty candidates, with advice that its user can take."""

import numpy as np
import pymc as pm
import pytest

import pymc_degradation as dg

from pymc_degradation._base.exceptions import Finding
from pymc_degradation.sampling._sampler import Sampler
from tests import stub_sampler
from tests.helpers import QUIET, applied, as_idata, fit_with, gamma_levels, paths_of

TIMES, NU = np.arange(1.0, 11), 0.3
LEVELS = gamma_levels(np.random.default_rng(0), TIMES, 1, NU, 8)
PATHS = paths_of(LEVELS, TIMES)


def candidate(draws=1000, power=1.0):
    """Make a fit with 4 chains of independent draws about the rate that suits the last readings."""
    rates = 10 ** (1 - power) * np.random.default_rng(2).lognormal(0, 0.03, (4, draws))
    model = dg.GammaProcess(power=power, priors={"nu": NU, "mu": pm.HalfNormal.dist(5)})
    return dg.Fit(applied(model, PATHS), as_idata(mu=rates), model.build(PATHS))


def average(**weighted):
    fits, weights = ({name: x[i] for name, x in weighted.items()} for i in (0, 1))
    return dg.AveragedFit(fits, weights, [])


@pytest.fixture(scope="module")
def sound():
    return candidate()


@pytest.fixture(scope="module")
def too_bent():
    return candidate(power=1.5)


def test_sound_candidates_raise_no_doubt_and_weightless_ones_have_no_say(sound, too_bent):
    text = repr(average(a=(sound, 0.98), b=(candidate(10), 0.01), c=(too_bent, 0.01)))
    assert "Sampling found no fault" in text
    assert not any(word in text for word in ("TRUST", "CAUTION", "worth", "slow down"))


def test_a_run_that_only_suits_predictions_is_named_without_alarm(sound):
    short = candidate(80)
    assert "DO NOT TRUST: the draws of mu are worth only" in repr(short)
    fit = average(a=(sound, 0.9), b=(short, 0.1))
    text = repr(fit)
    assert "Sampling is good enough for predictions" in text
    assert "  b: the draws of mu are worth only" in text
    assert not any(word in text for word in ("no fault", "TRUST", "CAUTION"))
    assert fit.problems == []


def test_a_run_that_spoils_predictions_is_not_trusted(sound):
    text = repr(average(a=(sound, 0.9), b=(candidate(10), 0.1)))
    assert "DO NOT TRUST: in the candidate 'b'" in text
    assert not any(word in text for word in ("no fault", "good enough"))


def test_a_light_candidate_that_fits_does_not_hide_a_heavy_misfit(sound, too_bent):
    fit = average(bent=(too_bent, 0.9), straight=(sound, 0.1))
    assert "DO NOT TRUST: candidates with 90% of the weight fail a check" in repr(fit)
    assert "no fault" not in repr(fit)
    with pytest.warns(dg.MisfitWarning, match=r"slow down.*\.fits\['straight'\] passes"):
        fit.lifetime(8)


def test_a_light_misfit_is_named_without_alarm(sound, too_bent):
    fit = average(bent=(too_bent, 0.1), straight=(sound, 0.9))
    assert "Under 'bent', with 10% of the weight, the paths slow down" in repr(fit)
    assert "TRUST" not in repr(fit)
    assert fit.misfits == []


def test_the_cautions_of_every_weighty_candidate_are_printed_once(monkeypatch):
    fits = candidate(), candidate()
    for fit, doubts in zip(fits, [["one", "both"], ["both", "other"]], strict=True):
        found = [Finding(dg.IdentifiabilityWarning, doubt) for doubt in doubts]
        monkeypatch.setattr(fit._model, "doubts_before", found.copy)
    lines = repr(average(a=(fits[0], 0.6), b=(fits[1], 0.4))).splitlines()
    assert [x[9:] for x in lines if x.startswith("CAUTION: ")] == ["one", "both", "other"]


BACKWARDS = paths_of(np.where(np.arange(10) == 4, LEVELS[:, [3]] - 0.05, LEVELS), TIMES)


def test_refusals_advise_models(sound):
    table = BACKWARDS.to_frame()
    later = dg.read_paths(table.assign(unit=table["unit"] + 100))
    fit = average(a=(sound, 1.0))
    for ask in [
        lambda: fit.remaining_life(20, data=later),
        lambda: fit.forecast([20], data=later),
        lambda: fit.plot_paths(data=later),
        lambda: dg.ModelAverage([dg.GammaProcess()]).fit(BACKWARDS, **QUIET),
    ]:
        with pytest.raises(dg.DataError, match=r"error, pass noise=True.* in models="):
            ask()


def test_a_candidate_that_is_left_out_advises_models(monkeypatch):
    monkeypatch.setattr(Sampler, "sample", stub_sampler.sample)
    models = {"exact": dg.GammaProcess(), "other": dg.WienerProcess()}
    with pytest.warns(dg.UnreliableEstimateWarning) as caught:
        text = repr(dg.ModelAverage(models).fit(BACKWARDS, draws=20, **QUIET))
    for said in (text, str(caught[0].message)):
        assert "error, pass noise=True" in said
        assert "through its candidates, in models=" in said


def test_misfits_of_new_readings_do_not_advise_an_average(sound):
    table = paths_of(gamma_levels(np.random.default_rng(1), TIMES**2 / 10, 1, 0.1, 8), TIMES)
    table = table.to_frame()
    later = dg.read_paths(table.assign(unit=table["unit"] + 100))
    with pytest.warns(dg.UnreliableEstimateWarning) as caught:
        average(a=(sound, 1.0)).remaining_life(9, data=later)
    said = " ".join(str(x.message) for x in caught)
    assert "no candidate follows that" in said
    assert "ModelAverage" not in said
    assert "pass power=" not in said


def test_advice_on_a_model_goes_through_models():
    rng = np.random.default_rng(0)
    uneven = paths_of(gamma_levels(rng, TIMES, np.linspace(0.5, 2, 12), 0.1, 12), TIMES)
    fit = fit_with(dg.GammaProcess(), uneven, checked=True, mu=np.full(200, 1.25), nu=0.4)
    fit.model = fit._model.build()
    [alone] = [x for x in fit.misfits if "units differ" in x]
    [averaged] = [x for x in average(a=(fit, 1.0)).misfits if "units differ" in x]
    assert alone.endswith("pass varying='mu'")
    assert f"{alone} (an average takes such settings through its candidates" in averaged
