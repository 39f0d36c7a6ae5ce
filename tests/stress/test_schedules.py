"""Stress that changes. The references add up exposure by hand, and use SciPy's laws."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest

from numpy.testing import assert_allclose
from scipy import integrate, stats

import pymc_degradation as dg

from tests.helpers import (
    QUIET,
    as_idata,
    divergences,
    evaluate,
    field_data,
    fit_with,
    gamma_levels,
    log_density_at,
    paths_of,
)

LOAD = dg.InversePower("load")
PLANS = pd.DataFrame({"plan": [*"aaabb"], "start": [0, 4, 7, 0, 5], "load": [1.0, 2, 3, 3, 1]})
ROWS = pd.DataFrame(
    [
        ("a", 3, 3, 0, 1),
        ("a", 7, 7, 0, 1),
        ("a", 8, np.inf, 5, 4),
        ("a", 0, 6, 0, 2),
        ("b", 4, 9, 1, 1),
        ("b", 6, 6, 2, 1),
        ("b", 2, np.inf, 0, 3),
    ],
    columns=["plan", "time", "by", "since", "n"],
)
COLUMNS = {"upper": "by", "entry": "since", "count": "n"}
FAMILIES = {
    "weibull": ({"alpha": 1.7, "beta": 9}, stats.weibull_min(1.7, scale=9)),
    "lognormal": ({"mu": 2, "sigma": 0.6}, stats.lognorm(0.6, scale=np.exp(2))),
    "birnbaum_saunders": ({"alpha": 0.7, "scale": 9}, stats.fatiguelife(0.7, scale=9)),
    "log_logistic": ({"alpha": 2.5, "scale": 9}, stats.fisk(2.5, scale=9)),
    "gamma": ({"alpha": 3, "beta": 0.4}, stats.gamma(3, scale=2.5)),
}
WEIBULL, LAW = FAMILIES["weibull"]


def speed(t, plan, reference, exponent=2):
    steps = PLANS[PLANS["plan"] == plan]
    return (steps["load"].iloc[max(np.sum(steps["start"] < t) - 1, 0)] / reference) ** exponent


def exposure(t, *others):
    """The steps start at whole numbers, so each unit of time has one speed."""
    if t == np.inf:
        return t
    return sum(speed(k + 0.5, *others) * min(t - k, 1) for k in range(int(np.ceil(t))))


def lifetimes(rows=ROWS, schedule=PLANS, **more):
    return dg.read_lifetimes(rows, **COLUMNS, schedule=schedule, **more)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_and_kind_of_row(family):
    (point, law), model = FAMILIES[family], dg.AcceleratedLife(family, LOAD)
    reference, total = fit_with(model, lifetimes(), **point).reference["load"], 0
    for plan, *ages, count in ROWS.itertuples(index=False):
        low, high, entry = (exposure(t, plan, reference) for t in ages)
        density = law.pdf(low) * speed(ages[0], plan, reference)
        total += count * np.log(
            (density if low == high else law.sf(low) - law.sf(high)) / law.sf(entry)
        )
    found = log_density_at(model.build(lifetimes()), **point, load_exponent=2)["life"]
    assert found == pytest.approx(total)


def test_a_constant_schedule_gives_the_answer_of_constant_stress():
    plans, model = PLANS.assign(load=[2, 2, 2, 3, 3]), dg.AcceleratedLife("weibull", LOAD)
    plain = dg.read_lifetimes(ROWS.assign(load=ROWS["plan"].map({"a": 2, "b": 3})), **COLUMNS)
    point, both = WEIBULL | {"load_exponent": 2}, (plain, lifetimes(schedule=plans))
    assert log_density_at(model.build(both[0]), **point) == log_density_at(
        model.build(both[1]), **point
    )
    fit = fit_with(model, plain, **point)
    for second in (2, 2 + 1e-9):
        life = fit.lifetime(at={"start": [0, 5], "load": [2, second]})
        assert_allclose(life.summary(), fit.lifetime(at={"load": 2}).summary(), rtol=1e-6)


def test_lives_under_a_planned_duty_and_under_their_own_schedule():
    fit = fit_with(dg.AcceleratedLife("weibull", LOAD), lifetimes(), **WEIBULL, load_exponent=2)
    reference, duty = fit.reference["load"], PLANS[:3].drop(columns="plan")

    def alive(t, before=0.0, plan="a"):
        return LAW.sf(before + exposure(t, plan, reference)) / LAW.sf(before)

    life = fit.lifetime(at=duty)
    assert_allclose(life.reliability([2, 5.5, 9])[0, 0], [alive(t) for t in (2, 5.5, 9)])
    assert_allclose(life.quantile(1 - alive(7.5)), 7.5)
    mean = integrate.quad(
        lambda t: LAW.sf(np.interp(t, [0, 4, 7, 47], np.array([0, 4, 16, 376]) / reference**2)),
        0,
        47,
    )
    assert_allclose(life.mean(), mean[0], rtol=1e-4)
    own = fit.remaining_life().failure_probability(4)
    assert_allclose(1 - own, [alive(12) / alive(8), alive(6, plan="b") / alive(2, plan="b")])
    worn = exposure(8, "a", reference), exposure(2, "b", reference)
    assert_allclose(
        1 - fit.remaining_life(at=duty).failure_probability(5), [alive(5, x) for x in worn]
    )
    assert_allclose(
        1 - fit.remaining_life(at={"load": 1}).failure_probability(3), [alive(3, x) for x in worn]
    )
    assert np.isfinite(fit.remaining_life(at=duty).mean()).all()
    with pytest.raises(ValueError, match="`at` must be one set of conditions here"):
        fit.acceleration_factor(duty, {"load": 1})


@pytest.mark.filterwarnings("ignore::pymc_degradation.IdentifiabilityWarning")
def test_each_mode_ages_at_its_own_pace():
    rows = ROWS.assign(mode=["x", "y", "", "x", "y", "?", ""])
    data, model = (
        lifetimes(rows, mode="mode"),
        dg.CompetingModes(dg.AcceleratedLife("weibull", LOAD)),
    )
    point = {
        f"{m}::{k}": x
        for m, n in [("x", 2), ("y", -1)]
        for k, x in (WEIBULL | {"load_exponent": n}).items()
    }
    reference, total = fit_with(model, data, **point).reference["load"], 0

    def alive(t, plan):
        return np.prod([LAW.sf(exposure(t, plan, reference, n)) for n in (2, -1)])

    def density(t, plan, mode):
        exponents = {"x": [2], "y": [-1], "?": [2, -1]}[mode]
        ages = [(exposure(t, plan, reference, n), speed(t, plan, reference, n)) for n in exponents]
        return alive(t, plan) * sum(LAW.pdf(u) / LAW.sf(u) * v for u, v in ages)

    for plan, low, high, entry, count, mode in rows.itertuples(index=False):
        if high == np.inf or low == high:
            chance = alive(low, plan) if high == np.inf else density(low, plan, mode)
        else:
            chance = integrate.quad(density, low, high, (plan, mode), points=[4, 5])[0]
        total += count * np.log(chance / alive(entry, plan))
    # The quadrature over an interval meets a jump at each step within it.
    assert log_density_at(model.build(data), **point)["life"] == pytest.approx(total, abs=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": [1, 4, 7, 0, 5]}, "Row 0 of the schedule: there is a gap before"),
        ({"start": [0, 4, 4, 0, 5]}, "Row 2 of the schedule: it overlaps row 1"),
        ({"end": [3, 7, 20, 5, 20]}, "Row 1 of the schedule: there is a gap: .* ends at 3"),
        ({"end": [4, 8, 20, 5, 20]}, "Row 2 of the schedule: there is an overlap"),
        ({"end": [4, 7, 20, 5, 8]}, "Row 4: the age is 9, but its schedule ends at 8"),
        ({"plan": [*"aaacc"]}, "Row 4: plan is 'b', for which there is no schedule"),
        ({"start": [0, None, 7, 0, 5]}, "Row 1 of the schedule: start is ''"),
        ({"load": [1, 2, 0, 3, 1]}, "Row 2 of the schedule: load is 0"),
    ],
)
def test_a_faulty_schedule_is_named(change, message):
    with pytest.raises(dg.DataError, match=message):
        dg.AcceleratedLife(stress=LOAD).build(lifetimes(schedule=PLANS.assign(**change)))


def test_a_schedule_may_be_in_any_order_and_must_be_used():
    model = dg.AcceleratedLife(stress=LOAD)
    first, second = (model.build(lifetimes(schedule=x)) for x in (PLANS, PLANS[::-1]))
    point = WEIBULL | {"load_exponent": 2}
    assert log_density_at(first, **point) == pytest.approx(log_density_at(second, **point))
    with pytest.warns(dg.DataWarning, match="schedule was not used"):
        dg.AcceleratedLife().build(lifetimes())


def test_exposure_in_a_model_of_ones_own():
    with pm.Model() as model:
        exponent = pm.Normal("exponent")
        loads = np.array([[1, 2, 3], [3, 3, 1]])
        life = dg.stepped(pm.Weibull.dist(1.7, 9), [[0, 4, 7], [0, 0, 5]], loads**exponent)
        dg.observe_lifetimes("life", life, [5, 6], [5, np.inf])
        lives = dg.Life.of(life, as_idata(exponent=[[2.0]]))
    worn = np.array([exposure(5, "a", 1), exposure(6, "b", 1)])
    expected = np.log(4 * LAW.pdf(worn[0]) * LAW.sf(worn[1]))
    assert log_density_at(model, exponent=2)["life"] == pytest.approx(expected)
    assert_allclose(lives.failure_probability([5, 6]), LAW.cdf(worn))
    single = dg.stepped(dg.Weibull.dist(1.7, 9), [0, 4, 7], [1, 4, 9])
    draws = pm.draw(single, 500, random_seed=1, mode="FAST_COMPILE")
    assert stats.kstest([exposure(t, "a", 1) for t in draws], LAW.cdf).pvalue > 0.01
    assert evaluate(pm.icdf(single, LAW.cdf(8))) == pytest.approx(5)


TIMES, LOADS = np.arange(1.0, 6), np.array([[1, 1, 2, 2, 3], [3, 1, 1, 2, 1], [2, 2, 2, 2, 2]])
AGES = ((LOADS / LOADS.mean()) ** 2).cumsum(axis=1)


def stepped_paths(levels):
    return dg.read_paths(paths_of(levels, TIMES).to_frame().assign(load=LOADS.ravel()))


MEAN_CV = {"mu": 1.2, "nu": 0.3, "power": 1.3, "sigma": 0.3}
BOUNDED = {"time_scale": 0.2, "power": 1.3, "rate": 9, "bound": 40}
LINE = {"initial": 0.1, "rate": 1.2, "sigma": 0.3}


@pytest.mark.parametrize(
    ("make", "settings", "point"),
    [
        (dg.GammaProcess, {"power": None}, MEAN_CV),
        (dg.GammaProcess, {"power": None, "noise": True}, MEAN_CV),
        (dg.InverseGaussianProcess, {"resolution": 0.1, "initial": "first"}, MEAN_CV),
        (dg.WienerProcess, {"power": None, "noise": True, "initial": "first"}, MEAN_CV),
        (dg.BoundedGammaProcess, {"priors": {"bound": 40}}, BOUNDED),
        (dg.GeneralPath, {"path": "linear", "varying": ()}, LINE),
    ],
)
def test_paths_under_changing_stress_are_those_at_the_equivalent_ages(make, settings, point):
    levels = np.round(gamma_levels(np.random.default_rng(0), AGES, 1.2, 0.3, 3), 1)
    changing, plain = make(**settings, stress=LOAD), make(**settings)
    point = point | {"initial_error": np.array([0.3, -1, 0.5])}
    found = log_density_at(changing.build(stepped_paths(levels)), **point, load_exponent=2)
    assert found == pytest.approx(log_density_at(plain.build(paths_of(levels, AGES)), **point))


def test_forecasts_of_units_whose_stress_has_changed_and_will():
    levels = gamma_levels(np.random.default_rng(0), AGES**1.3, 1, 0.3, 3)
    model, paths = dg.GammaProcess(power=1.3, stress=LOAD), stepped_paths(levels)
    fit = fit_with(model, paths, checked=True, mu=np.ones(400), nu=0.3, load_exponent=2)
    assert fit.misfits == []
    fit._with_misfits = lambda prediction, threshold=None: prediction
    duty, reference = PLANS[:3].drop(columns="plan"), LOADS.mean()

    def risk(more, age=AGES[:, -1], level=levels[:, -1]):
        return stats.gamma.sf(25 - level, ((age + more) ** 1.3 - age**1.3) / 0.09, scale=0.09)

    assert_allclose(
        fit.remaining_life(25).failure_probability(4), risk(4 * (LOADS[:, -1] / reference) ** 2)
    )
    more = exposure(7.5, "a", reference)
    assert_allclose(fit.remaining_life(25, at=duty).failure_probability(7.5), risk(more))
    mean = levels[:, -1] + (AGES[:, -1] + more) ** 1.3 - AGES[:, -1] ** 1.3
    assert_allclose(fit.forecast(12.5, 1, at=duty).mean(["chain", "draw"])[:, 0], mean, rtol=0.01)
    life = fit.lifetime(25, duty)
    assert_allclose(life.failure_probability(9.5), risk(exposure(9.5, "a", reference), 0, 0))
    alive = integrate.quad(lambda t: 1 - risk(exposure(t, "a", reference), 0, 0), 0, 14, points=[7])
    assert_allclose(life.mean(), alive[0], rtol=1e-3)
    assert_allclose(fit.path_moments(7.5, duty)["mean"], more**1.3)
    later = dg.read_paths(
        pd.DataFrame({"unit": [1], "time": 6, "level": levels[1, -1] + 6, "load": 3})
    )
    step = (3 / reference) ** 2
    found = fit.remaining_life(25, data=later).failure_probability(2)
    assert_allclose(found, risk(2 * step, AGES[1, -1] + step, levels[1, -1] + 6))
    with pytest.raises(dg.DataError, match=r"Row 0 .*changes within the unit.*stress_on='time'"):
        dg.GammaProcess(stress=LOAD, stress_on="mu").build(paths)


VOLTS = pd.DataFrame({"start": [0, 250, 350, 370, 380, 390], "volts": range(2, 8)})
PUBLISHED = {
    "alta": (VOLTS, dg.InversePower("volts"), {"volts": 2}),
    "solar": (
        {"start": [0, 500], "kelvin": [293, 353]},
        dg.Arrhenius("kelvin", unit="K"),
        {"kelvin": 293},
    ),
}


def published(name):
    schedule, term, use = PUBLISHED[name]
    data = dg.read_lifetimes(
        field_data(f"{name}_step_stress"), "hours", "failed", schedule=schedule
    )
    return dg.AcceleratedLife("weibull", term), data, use


@pytest.mark.parametrize(
    ("name", "expected", "b10"), [("alta", -48.889, 507.944), ("solar", -198.639, 113.0)]
)
def test_the_published_estimates(name, expected, b10):
    model, data, use = published(name)
    [reference] = fit_with(model, data, alpha=1).reference.values()
    if name == "alta":
        point = {"alpha": 2.6783, "volts_exponent": 3.9985, "beta": (11.722 / reference) ** 3.9985}
    else:
        point = {"alpha": 1.181, "activation_energy": 0.3618}
        point["beta"] = 759.2 * np.exp(0.3618 * 11605 * (1 / reference - 1 / 293))
    assert log_density_at(model.build(data), **point)["life"] == pytest.approx(expected, abs=0.001)
    assert_allclose(fit_with(model, data, **point).lifetime(at=use).quantile(0.1), b10, rtol=1e-3)


@pytest.mark.slow
def test_the_published_posteriors():
    model, data, use = published("alta")
    with pytest.warns(dg.IdentifiabilityWarning, match="barely separate the shape from"):
        alta = model.fit(data, **QUIET)
    assert 0.25 < (alta.lifetime(at=use).quantile(0.1) < 507.944).mean() < 0.75
    model, data, use = published("solar")
    solar = model.fit(data, **QUIET)
    assert solar.idata.posterior["activation_energy"].mean() == pytest.approx(0.3618, abs=0.04)
    assert solar.idata.posterior["alpha"].mean() == pytest.approx(1.181, abs=0.14)
    assert not divergences(alta) + divergences(solar)


def simulated(rng, speeds):
    """Run 300 units through the loads 1, 2 and 3, and stop at the age 9."""
    knots = np.cumsum([0, *np.multiply([4, 3, 1000], speeds)])
    ages = np.interp(LAW.rvs(300, rng), knots, [0, 4, 7, 1007])
    table = pd.DataFrame({"time": np.minimum(ages, 9), "failed": ages < 9})
    return dg.read_lifetimes(table, failed="failed", schedule=PLANS[:3].drop(columns="plan"))


@pytest.mark.slow
def test_a_step_test_is_recovered_checked_drawn_and_saved(tmp_path):
    model, rng = dg.AcceleratedLife("weibull", LOAD), np.random.default_rng(0)
    fit = model.fit(simulated(rng, [1, 2, 3]), **QUIET)
    for name, true in {"alpha": 1.7, "load_exponent": 1}.items():
        assert abs(fit.idata.posterior[name].mean() - true) < 3 * fit.idata.posterior[name].std()
    assert fit.misfits == []
    assert fit.cross_validate().reliable
    fit.plot_probability(), fit.plot_life_stress(at={"load": 0.5})
    plt.close("all")
    fit.save(tmp_path / "fit.nc")
    assert dg.load(tmp_path / "fit.nc").remaining_life().mean().equals(fit.remaining_life().mean())
    assert "stress law does not fit" in model.fit(simulated(rng, [1, 0.7, 6]), **QUIET).misfits[0]


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.3])
def test_a_process_under_steps_is_recovered(noise):
    rng = np.random.default_rng(0)
    loads = rng.choice([1.0, 2, 3], (25, 4)).repeat(2, axis=1)
    levels = rng.normal(
        gamma_levels(rng, (loads**1.5).cumsum(axis=1), rng.lognormal(0, 0.2, 25), 0.5, 25), noise
    )
    paths = dg.read_paths(paths_of(levels, np.arange(1.0, 9)).to_frame().assign(load=loads.ravel()))
    fit = dg.GammaProcess(noise > 0, "mu", stress=LOAD).fit(paths, **QUIET)
    exponent = fit.idata.posterior["load_exponent"]
    assert abs(exponent.mean() - 1.5) < 3 * exponent.std() < 0.25
    assert fit.misfits == []
    assert np.isfinite(fit.cross_validate("step", refit=False).elpd)
    with pytest.raises(dg.DataError, match="load changes after the cut"):
        dg.backtest(dg.GammaProcess(noise > 0, "mu", stress=LOAD), paths, 20, 0.5, **QUIET)
