"""Readings that are only bounds."""

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose
from scipy import integrate, stats

import pymc_degradation as dg

from pymc_degradation.results._specimens.folds import _log_likelihoods
from tests.helpers import QUIET, applied, fit_with, log_density_at

TABLE = pd.DataFrame(
    {
        "unit": [1, 1, 1, 2, 2, 2],
        "time": [1, 4, 9, 1, 4, 9],
        "level": [80, 71, 50, 80, 66, 50],
        "limit": [">", "", "<", "yes", "no", None],
    }
)
SIDES = np.array([1, 0, -1, 1, 0, 0])


def read(table=TABLE):
    return dg.read_paths(table, censored="limit")


def log_terms(law, levels=TABLE["level"]):
    return np.choose(SIDES + 1, [law.logcdf(levels), law.logpdf(levels), law.logsf(levels)])


@pytest.mark.parametrize("sigma", [3.0, 0.05])
@pytest.mark.parametrize(
    ("model", "law"),
    [
        (dg.DestructiveTest("linear"), stats.norm),
        (dg.GeneralPath("linear", ()), stats.norm),
        (dg.GeneralPath("linear", (), noise="student"), lambda *x: stats.t(3, *x)),
        (dg.DestructiveTest("linear", transform="log"), lambda mu, sd: stats.lognorm(sd, 0, mu)),
    ],
    ids=["specimens", "curves", "heavy tails", "log"],
)
def test_a_bound_counts_by_its_tail_however_far_out(model, law, sigma):
    found = log_density_at(model.build(read()), initial=80.0, rate=3.0, sigma=sigma)
    assert_allclose(found["readings"], log_terms(law(80 - 3 * TABLE["time"], sigma)).sum())


def test_a_batch_with_bounds_is_scored_with_its_effect_integrated_out():
    specimens = applied(dg.DestructiveTest("linear", batch="unit"), read()).specimens
    values = {"initial": 80, "rate": 3, "power": 1, "sigma": 2, "batch_sigma": 3}

    def density(effect):
        terms = log_terms(stats.norm(80 - 3 * TABLE["time"] + effect, 2)).reshape(2, 3)
        return np.exp(terms.sum(axis=1)) * stats.norm.pdf(effect, 0, 3)

    found = _log_likelihoods(specimens, {name: np.full((1, 1), x) for name, x in values.items()})
    assert_allclose(np.exp(found[0]), integrate.quad_vec(density, -30, 30, 0)[0], 1e-6)


def test_bounds_are_printed_drawn_and_read_back():
    assert "3 reading(s) are only bounds" in repr(read())
    again = dg.read_paths(read().to_frame(), censored="censored")
    assert again.to_frame()["censored"].tolist() == [">", "", "<", ">", "", ""]
    fit = fit_with(dg.DestructiveTest("linear"), read(), initial=80, rate=3, sigma=2)
    for ax in (dg.plots.plot_paths(read()), fit.plot_paths()):
        assert {"real value is above", "real value is below"} < {
            text.get_text() for text in ax.get_legend().get_texts()
        }


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: read(TABLE.assign(level=[">80", 1, 2, 3, 4, 5])), "Row 0.*'>80'.*censored="),
        (lambda: read(TABLE.assign(limit="maybe")), "Row 0.*'maybe'"),
        (lambda: dg.WienerProcess(initial=85).build(read()), "Row 0.*only a bound.*GeneralPath"),
        (lambda: read().condensed(2), "bounds cannot be condensed"),
        (lambda: dg.backtest(dg.GeneralPath("linear"), read(), 60), "censored="),
    ],
)
def test_what_cannot_be_done_with_bounds_says_so(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (dg.DestructiveTest("exponential"), {"initial": 100, "rate": 0.06, "sigma": 5}),
        pytest.param(
            dg.GeneralPath("exponential", "rate"),
            {"initial": 100, "rate_loc": 0.06, "rate_scale": 0.2, "sigma": 5},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["specimens", "curves"],
)
def test_the_truth_is_recovered_when_the_tester_stops_at_80(model, truth):
    rng, times = np.random.default_rng(0), np.array([0.0, 2, 4, 8, 12, 16])
    rates = 0.06 * rng.lognormal(0, truth.get("rate_scale", 0), (40, 1))
    real = rng.normal(100 * np.exp(-rates * times), 5).ravel()
    table = pd.DataFrame({"unit": np.repeat(range(40), 6), "time": np.tile(times, 40)})
    table = table.assign(level=real.clip(max=80), limit=real > 80)
    fit = model.fit(read(table), chains=2, **QUIET)
    for name, value in truth.items():
        low, high = np.quantile(fit.idata.posterior[name], [0.001, 0.999])
        assert low < value < high
    assert fit.misfits == []
    assert fit.stray_readings.empty
