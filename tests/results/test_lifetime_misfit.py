import time

from collections import Counter

import numpy as np
import pymc as pm
import pytest

from scipy import stats

import pymc_degradation as dg

from tests.helpers import field_data, fit_with
from tests.life_tests import FAMILIES, fitted, lifetimes, observed

SCHEMES = [
    "complete",
    "stopped",
    "withdrawn",
    "late",
    "rounded",
    "repeats",
    "inspected",
    "late inspected",
    "inspected once",
]
SHAPES = {
    "weibull": (0.8, 5),
    "lognormal": (0.2, 1.5),
    "birnbaum_saunders": (0.2, 1.2),
    "log_logistic": (1.5, 6),
    "gamma": (0.8, 10),
}
LAW, SHAPE, FAMILY = "the stress law does not", "the shape changes", "the family does not"


def four_levels(rng, units, scheme="complete", factor=1.0, shape=2.0):
    """A Weibull test whose top level has lives `factor` times as long, and its own `shape`."""
    load = np.repeat([0.0, 1, 2, 3], units)
    top = load == 3
    scale = 500 * np.exp(-0.4 * load) * np.where(top, factor, 1)
    return observed(rng, scale * rng.weibull(np.where(top, shape, 2)), scheme, load=load)


def test_the_top_field_strength_of_the_mylar_test_is_off_the_power_law():
    table, model = (
        field_data("mylar_insulation"),
        dg.AcceleratedLife("lognormal", dg.InversePower("kv_per_mm")),
    )

    def least_squares(rows):
        x, y = np.log(rows.kv_per_mm), np.log(rows.minutes)
        line = np.polynomial.Polynomial.fit(x, y, 1).convert()
        mu, sigma = line(np.log(rows.kv_per_mm.mean())), (y - line(x)).std()
        data = dg.read_lifetimes(rows, "minutes")
        return line, fit_with(
            model, data, True, mu=mu, sigma=sigma, kv_per_mm_exponent=-line.coef[1]
        )

    line, without = least_squares(table[table.kv_per_mm < 300])
    gap = np.exp(line(np.log(361.4)) - np.log(table.minutes[table.kv_per_mm > 300]).mean())
    with pytest.warns(dg.MisfitWarning, match=f"kv_per_mm 361.4 are {gap:.1f} times shorter"):
        least_squares(table)[1].lifetime(at={"kv_per_mm": 50})
    b10 = without.lifetime(at={"kv_per_mm": 50}).quantile(0.1).item()
    assert b10 == pytest.approx(11_700, rel=0.03)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_misfit_is_found_under_any_censoring(scheme):
    rng = np.random.default_rng(1)
    sound = fitted("weibull", four_levels(rng, 300, scheme))._report
    assert sound.passed == ["the stress law", "one shape at all stresses", "the family"]
    [finding] = fitted("weibull", four_levels(rng, 300, scheme, factor=0.5)).misfits
    assert finding.startswith(f"{LAW} fit: lives at load 3 are")
    assert "times shorter" in finding
    findings = fitted("weibull", four_levels(rng, 300, scheme, shape=1)).misfits
    assert any(SHAPE in x and "load 3" in x for x in findings)
    [finding] = fitted("lognormal", observed(rng, rng.weibull(2, 3000), scheme)).misfits
    assert finding.startswith(FAMILY)


def test_a_bent_law_of_a_stress_without_levels():
    rng = np.random.default_rng(1)
    load = rng.uniform(0, 3, 20_000)
    lives = np.exp(-load) * rng.weibull(2, len(load))
    assert fitted("weibull", observed(rng, lives, "withdrawn", load=load)).misfits == []
    bent = observed(rng, lives * np.exp(-0.4 * load**2), "withdrawn", load=load)
    assert fitted("weibull", bent).misfits[0].startswith(f"{LAW} fit: lives at load ")


def test_a_level_that_should_have_had_failures():
    lives = stats.weibull_min(2).ppf((np.arange(20) + 0.5) / 20)
    ends = np.concatenate([100 * lives, 200 * lives, 400 * lives])
    load, count = [*np.repeat([3, 2, 1], 20), 0], [1] * 60 + [40]
    [finding] = fitted(
        "weibull", lifetimes([*ends, 2000], [*ends, np.inf], 0, count, load=load)
    ).misfits
    assert "load 0 are far longer" in finding


def test_priors_that_the_data_contradict():
    data = four_levels(np.random.default_rng(1), 30)
    assert (
        fitted("weibull", data, {"alpha": 2, "load_slope": pm.Normal.dist(-0.4, 0.01)}).misfits
        == []
    )
    for priors in ({"alpha": 1}, {"load_slope": pm.Normal.dist(-0.8, 0.01)}, {"beta": 600}):
        assert "wider priors" in fitted("weibull", data, priors).misfits[0]


def test_power_paths():
    exponents = stats.skewnorm(-3, 5, 1).rvs(300, random_state=1)
    data = lifetimes((20 / 6) ** exponents, (20 / 6) ** exponents)
    right = fit_with(dg.PowerPath("skew_normal", 20), data, True, mu=5, sigma=1, alpha=-3, coef=6)
    assert right._report.passed == ["the family"]
    wrong = fit_with(dg.PowerPath("log_logistic", 20), data, True, alpha=7, scale=4.3, coef=6)
    assert wrong.misfits[0].startswith(FAMILY)


def test_the_printed_fit_says_what_the_data_could_not_show():
    rng = np.random.default_rng(1)
    load = np.repeat([0.0, 1], 40)
    two_levels = observed(rng, np.exp(-load) * rng.weibull(2, 80), "complete", load=load)
    two_visits = lifetimes([0, 1, 2], [1, 2, np.inf], count=[200, 300, 500])
    one_failure = lifetimes([5, 6], [5, np.inf], count=[1, 1000])
    for data, subject in [
        (two_levels, "the stress law"),
        (two_visits, "the family"),
        (one_failure, "the family"),
    ]:
        *passed, unchecked = fitted("weibull", data)._report.lines()
        assert unchecked.startswith(f"Not checked: {subject};")
        assert subject not in "".join(passed)


def test_neither_the_order_of_rows_nor_the_unit_of_time_matters():
    rng = np.random.default_rng(1)
    data = four_levels(rng, 2000, "late", factor=0.6, shape=1.4)
    order = rng.permutation(len(data))
    times = (3600 * x[order] for x in (data.lower, data.upper, data.entry))
    other = lifetimes(*times, data.count[order], load=data.covariates.load.to_numpy()[order])
    first, second = (fitted("weibull", x).misfits for x in (data, other))
    assert first == second != []


@pytest.mark.parametrize(("factor", "findings"), [(0.97, 0), (0.7, 1)])
def test_millions_of_units_are_quick_and_show_only_what_matters(factor, findings):
    edges, load = np.append(np.arange(0.0, 1000, 50), np.inf), np.arange(4.0)[:, None]
    scale = 500 * np.exp(-0.4 * load) * np.where(load == 3, factor, 1)
    count = np.round(2e6 * np.diff(stats.weibull_min(2, scale=scale).cdf(edges)))
    columns = (x.ravel() for x in np.broadcast_arrays(edges[:-1], edges[1:], 0, count, load))
    *rows, loads = columns
    fit, start = fitted("weibull", lifetimes(*rows, load=loads)), time.process_time()
    assert len(fit.misfits) == findings
    assert time.process_time() - start < 3


def sound_fit(seed):
    rng = np.random.default_rng(seed)
    family, scheme = list(FAMILIES)[seed % 5], SCHEMES[seed % 9]
    units, levels = rng.choice([15, 30, 60, 150, 500]), rng.choice([1, 2, 3, 4, 6, 1000])
    load = rng.integers(levels, size=units) / levels
    shape = rng.uniform(*SHAPES[family])
    lives = FAMILIES[family][0].rvs(shape, size=units, random_state=rng)
    covariates = {"load": load} if levels > 1 else {}
    data = observed(rng, 7 * lives * np.exp(-1.5 * load), scheme, **covariates)
    return fitted(family, data, near=[np.log(shape), np.log(7) - 1.5 * load.mean(), -1.5])


@pytest.mark.slow
def test_false_alarms_are_under_one_in_a_hundred():
    reports = [sound_fit(seed)._report for seed in range(1000)]
    alarms = {seed: x.findings for seed, x in enumerate(reports) if x.findings}
    print(alarms, Counter(subject for x in reports for subject in x.passed))
    assert sum(bool(x.passed) for x in reports) > 700
    assert len(alarms) < 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("finding", "family", "simulate"),
    [
        (LAW, "weibull", lambda rng: four_levels(rng, 20, factor=0.4)),
        (SHAPE, "weibull", lambda rng: four_levels(rng, 30, shape=0.9)),
        (FAMILY, "lognormal", lambda rng: observed(rng, rng.weibull(2, 200), "complete")),
    ],
)
def test_power(finding, family, simulate):
    fits = (fitted(family, simulate(np.random.default_rng(seed))) for seed in range(50))
    share = np.mean([any(x.startswith(finding) for x in fit.misfits) for fit in fits])
    print(finding, share)
    assert share > 0.7
