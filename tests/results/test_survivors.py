"""The units that a fit to failure times has still running, and the failures to come."""

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import pymc_degradation as dg

from tests.helpers import QUIET, evaluate, field_data, fit_with

TABLE = pd.DataFrame(
    {
        "time": [40, 70, 20, 50, 90, 10],
        "failed": [1, 1, 0, 0, 0, 0],
        "n": [1, 1, 300, 40, 1, 0],
        "load": [1, 3, 1, 2, 3, 1],
    }
)
LIVES = dg.read_lifetimes(TABLE, failed="failed", count="n")
AGES, COUNTS, LOADS = np.array([20, 50, 90]), np.array([300, 40, 1]), np.array([1, 2, 3])
SCALES = np.array([100.0, 160.0])
LOADED = dg.AcceleratedLife(stress=dg.InversePower("load"))


@pytest.fixture(scope="module")
def fit():
    return fit_with(LOADED, LIVES, alpha=2, beta=SCALES, load_exponent=1)


def law_at(load):
    return stats.weibull_min(2, scale=SCALES[:, None] * 2 / load)


def risks(wait):
    return 1 - law_at(LOADS).sf(AGES + wait) / law_at(LOADS).sf(AGES)


def law_of_count(risks, counts):
    laws = np.zeros(sum(counts) + 1)
    for draw in risks:
        law = [1.0]
        for n, p in zip(counts, draw, strict=True):
            law = np.convolve(law, stats.binom.pmf(range(n + 1), n, p))
        laws += law / len(risks)
    return laws


def test_each_row_has_its_own_age_and_stress(fit):
    life = fit.remaining_life()
    assert_allclose(life.failure_probability(30), risks(30).mean(axis=0))
    assert_allclose(risks(life.next_inspection(0.01).to_numpy()).mean(axis=0), 0.01, rtol=1e-6)
    table = life.summary()
    assert table["count"].to_dict() == {2: 300, 3: 40, 4: 1}
    means = integrate.quad_vec(lambda t: 1 - risks(t), 0, 3000)[0]
    assert_allclose(table["mean"], means.mean(axis=0))
    assert "341 units in 3 row" in repr(life)


@pytest.mark.parametrize(
    ("family", "point", "law"),
    [
        ("lognormal", {"mu": 4, "sigma": 1.5}, stats.lognorm(1.5, scale=np.exp(4))),
        ("gamma", {"alpha": 3, "beta": 0.1}, stats.gamma(3, scale=10)),
        ("log_logistic", {"alpha": 3, "scale": 60}, stats.fisk(3, scale=60)),
    ],
)
def test_the_mean_time_left(family, point, law):
    expected = [integrate.quad(law.sf, age, np.inf)[0] / law.sf(age) for age in AGES]
    life = fit_with(dg.AcceleratedLife(family), LIVES, **point).remaining_life()
    assert_allclose(life.mean().squeeze(), expected, rtol=1e-6)


@pytest.mark.parametrize("wait", [0, 30, 200, np.inf])
def test_a_rows_count_is_that_many_units(fit, wait):
    counts = fit.remaining_life().failure_count(wait)
    assert_allclose(counts, law_of_count(risks(wait), COUNTS), atol=1e-12)


def test_billions_of_units():
    table = TABLE.assign(n=[1, 1, 4 * 10**9, 0, 0, 0])
    data = dg.read_lifetimes(table, failed="failed", count="n")
    life = fit_with(dg.AcceleratedLife(), data, alpha=1, beta=1e6).remaining_life()
    counts, law = life.failure_count(10), stats.binom(4 * 10**9, -np.expm1(-1e-5))
    assert len(counts) < 5000
    assert_allclose(counts, law.pmf(counts.index), atol=1e-10)
    assert counts.sum() == pytest.approx(1)


def test_failures_by_period_with_units_that_enter_later(fit):
    life, new = fit.remaining_life(), fit.lifetime(at={"load": 4})
    table = life.failures_by_period([10, 30, 60], entering={20: 50, 70: 9}, new=new)
    by = [np.hstack([risks(t), law_at(4).cdf(t - 20)]) for t in (0, 10, 30, 60)]
    for prefix, chances in [("", np.diff(by, axis=0)), ("total_", by[1:])]:
        for (_, row), p in zip(table.iterrows(), chances, strict=True):
            law = law_of_count(p, [*COUNTS, 50])
            assert row[f"{prefix}expected"] == pytest.approx(law @ np.arange(len(law)))
            band = np.searchsorted(law.cumsum(), [0.05, 0.95])
            assert_allclose(row[[f"{prefix}low", f"{prefix}high"]], band, atol=1)
    with pytest.raises(ValueError, match="new must be the life"):
        life.failures_by_period(10, entering={5: 1})
    with pytest.raises(ValueError, match="times must be above 0 and rising"):
        life.failures_by_period([10, 5])


def test_another_stress_from_now_on_and_other_units(fit):
    used = (AGES / law_at(LOADS).kwds["scale"], 30 / law_at(5).kwds["scale"])
    expected = -np.expm1(used[0] ** 2 - sum(used) ** 2).mean(axis=0)
    assert_allclose(fit.remaining_life(at={"load": 5}).failure_probability(30), expected)
    others = pd.DataFrame({"time": [50, 5], "failed": [0, 1], "load": 2}, index=["x", "y"])
    life = fit.remaining_life(data=dg.read_lifetimes(others, failed="failed"))
    assert life.failure_probability(30).to_series().to_dict() == {
        "x": pytest.approx(risks(30)[:, 1].mean())
    }


def test_bad_input(fit):
    with pytest.raises(ValueError, match="takes no threshold"):
        fit.remaining_life(4)
    with pytest.raises(dg.DataError, match="No unit in the data is still running"):
        fit.remaining_life(data=dg.read_lifetimes(TABLE[["time", "load"]]))
    in_minutes = dg.read_lifetimes(TABLE.assign(time=60 * TABLE["time"]), failed="failed")
    with pytest.warns(dg.UnreliableEstimateWarning, match="Check the units of age"):
        fit.remaining_life(data=in_minutes)


def grouped(survivors):
    table = pd.DataFrame({"time": [2.0, 3, 5, 8, 9, 30, 10], "failed": [1] * 6 + [0]})
    return table.assign(n=[1, 2, 1, 1, 3, 1, survivors])


def test_a_model_lists_its_units_only_while_they_are_few():
    def entries(survivors):
        data = dg.read_lifetimes(grouped(survivors), failed="failed", count="n")
        model = dg.AcceleratedLife().build(data)
        return len(evaluate(model.rvs_to_values[model["life"]]))

    assert (entries(1000), entries(3 * 10**9)) == (1009, 7)


def test_evidence_and_cross_validation_of_rows_are_those_of_their_units():
    table, shape, rate = grouped(20), 2.0, 30.0
    prior = {"alpha": 1, "beta": dg.Gamma.dist(shape, rate)}
    fit = dg.AcceleratedLife("gamma", priors=prior).fit(
        dg.read_lifetimes(table, failed="failed", count="n"), **QUIET
    )

    def log_evidence(n):
        a, b = shape + n @ table["failed"], rate + n @ table["time"]
        return special.gammaln(a) - a * np.log(b) + shape * np.log(rate) - special.gammaln(shape)

    n = table["n"].to_numpy()
    evidence = fit.evidence(random_seed=1)
    assert evidence.log_evidence == pytest.approx(log_evidence(n), abs=0.02)
    by_unit = dg.marginal_likelihood(fit.idata, fit.model, random_seed=1)
    assert len(dg.compare_evidence({"rows": evidence, "units": by_unit})) == 2

    terms = np.array([log_evidence(n) - log_evidence(n - x) for x in np.eye(len(n))])
    for refit in (False, True):
        result = fit.cross_validate(refit=refit, random_seed=1)
        assert_allclose(result.pointwise / n, terms, atol=0.03)
        assert result.elpd == pytest.approx(n @ terms, abs=0.3)
        assert result.se == pytest.approx(terms.repeat(n).std(ddof=1) * np.sqrt(n.sum()), rel=0.02)


def published(name):
    table = field_data(name)
    time, failed, other = table.columns
    return dg.read_lifetimes(table, time, failed, **{other: other})


@pytest.mark.parametrize(
    ("name", "point", "wait", "expected", "log_likelihood"),
    [
        ("bearing_cage", (2.0353, 11792), 300, 5.0582, -76.437),
        ("power_transformer", (3.46597, 81.443), 10, 176.09, -1698.243),
    ],
)
def test_published_forecasts(name, point, wait, expected, log_likelihood):
    data = published(name)
    point = dict(zip(("alpha", "beta"), point, strict=True))
    logp = dg.AcceleratedLife(priors=point).build(data).logp()
    assert evaluate(logp) == pytest.approx(log_likelihood, abs=1e-3)
    life = fit_with(dg.AcceleratedLife(), data, **point).remaining_life()
    assert life.failures_by_period(wait)["expected"].item() == pytest.approx(expected, rel=2e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Do not trust this prediction. the family does not fit")
@pytest.mark.parametrize(
    ("name", "wait", "band"),
    [("bearing_cage", 300, (1, 11)), ("power_transformer", 10, (151, 202))],
)
def test_published_bands(name, wait, band):
    counts = dg.AcceleratedLife().fit(published(name), **QUIET).remaining_life().failure_count(wait)
    assert_allclose(np.searchsorted(counts.cumsum(), [0.05, 0.95]), band, atol=1.5)


@pytest.mark.slow
def test_counts_of_failures_are_calibrated():
    """A randomised rank of the real count in its predicted law is uniform over the fleets."""
    rng, ranks = np.random.default_rng(0), []
    for _ in range(150):
        ages = rng.choice([20.0, 40, 60, 80], 600)
        lives = rng.uniform(150, 300) * rng.weibull(rng.uniform(1.2, 3), len(ages))
        table = pd.DataFrame({"time": np.minimum(lives, ages), "failed": lives < ages})
        rows = table.value_counts().reset_index()
        fit = dg.AcceleratedLife().fit(
            dg.read_lifetimes(rows, failed="failed", count="count"),
            progressbar=False,
            random_seed=rng,
        )
        fit.misfits = []
        law, real = (
            fit.remaining_life().failure_count(30),
            np.sum((ages < lives) & (lives < ages + 30)),
        )
        ranks.append(law.iloc[:real].sum() + rng.random() * law[real])
    print(f"{np.mean(np.abs(np.array(ranks) - 0.5) < 0.45):.1%} inside the 90 % band")
    assert stats.kstest(ranks, "uniform").pvalue > 0.01
