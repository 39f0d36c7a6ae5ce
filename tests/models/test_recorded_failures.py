"""The law of the level at which units fail: its likelihood, its lives and its checks."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import pymc_degradation as dg

from pymc_degradation._base.tensors import as_float
from pymc_degradation.parts._recorded_failures import log_gamma_normal_overlap
from tests.helpers import QUIET, applied, evaluate, fit_with
from tests.models import simulated as sim

MU, NU, LOC, SCALE = 1.0, 0.4, 10.0, 1.2
LAW = stats.norm(LOC, SCALE)
TRUTH = {"mu": MU, "nu": NU, "threshold_loc": LOC, "threshold_scale": SCALE}
MANY = {**TRUTH, "mu": np.full(4000, MU)}
pytestmark = pytest.mark.filterwarnings("ignore:Only . failure")


def read(levels, ends, failed, time=8.0):
    """Each unit has one reading, after a start from 0."""
    table = pd.DataFrame({"unit": range(len(levels)), "time": time, "level": levels})
    return dg.read_paths(table, failures=table[["unit"]].assign(time=ends, failed=failed))


def growth(time):
    return stats.gamma(time / NU**2, scale=MU * NU**2)


def survival(level, wait, law=LAW):
    """Return the chance that a threshold lies beyond the level after a wait."""
    if not wait:
        return law.sf(level)
    return integrate.quad(lambda d: law.pdf(d) * growth(wait).cdf(d - level), level, 25)[0]


def density(level, wait, law=LAW):
    return (survival(level, wait * 0.999, law) - survival(level, wait * 1.001, law)) / (
        0.002 * wait
    )


def log_likelihoods(model, paths, **params):
    draws = {name: np.array([[x]], float) for name, x in {"power": 1, **params}.items()}
    return applied(model, paths).recorded.log_likelihoods(draws)[0]


@pytest.mark.parametrize("shape", [0.6, 1.5, 30])
@pytest.mark.parametrize(("mean", "sd"), [(-3, 1), (0.2, 0.1), (1, 1), (25, 0.5), (10, 20)])
def test_the_overlap_of_a_gamma_and_a_normal_law(shape, mean, sd):
    log_x = np.linspace(-60, 6, 400_001)
    terms = stats.gamma.logpdf(np.exp(log_x), shape) + stats.norm.logpdf(np.exp(log_x), mean, sd)
    expected = special.logsumexp(terms + log_x) + np.log(log_x[1] - log_x[0])
    found = evaluate(log_gamma_normal_overlap(*map(as_float, (shape, mean, sd**2))))
    assert found == pytest.approx(expected, abs=0.045 / shape)


@pytest.mark.parametrize("scale", [1.2, 0.3])
def test_the_ends_of_exact_paths_agree_with_quadrature(scale):
    levels, waits = [9.7, 9, 6, 9.5, 8], [0.05, 0.8, 4.5, 0, 1.5]
    paths, law = read(levels, np.add(8, waits), [1, 1, 1, 0, 0]), stats.norm(LOC, scale)
    chances = [density] * 3 + [survival] * 2
    expected = [f(x, t, law) for f, x, t in zip(chances, levels, waits, strict=True)]
    found = log_likelihoods(dg.GammaProcess(), paths, **{**TRUTH, "threshold_scale": scale})
    assert_allclose(found, np.log(expected), atol=0.03)


def test_a_reading_at_the_failure_holds_the_last_jump():
    def by_last_jump(jump):
        intensity = np.exp(-jump / (MU * NU**2)) / (jump * NU**2)
        return growth(8).pdf(9 - jump) * intensity * (LAW.cdf(9) - LAW.cdf(9 - jump))

    expected = integrate.quad(by_last_jump, 0, 9)[0] / growth(8).pdf(9)
    found = log_likelihoods(dg.GammaProcess(), read([9], 8, 1), **TRUTH)
    assert found == pytest.approx(np.log(expected), abs=0.03)


def true_level(reading, sigma):
    """Return nodes and weights of the true level at the age 8."""
    levels = np.linspace(4, 14, 81)
    weights = growth(8).pdf(levels) * stats.norm.pdf(reading, levels, sigma)
    return levels, weights / weights.sum()


def test_the_ends_of_noisy_paths_agree_with_quadrature():
    levels, weights = true_level(9.5, 0.7)
    expected = [weights @ [f(x, t) for x in levels] for f, t in [(density, 1), (survival, 0)]]
    paths = read([9.5, 9.5], [9, 8], [1, 0])
    found = log_likelihoods(dg.GammaProcess(noise=True), paths, **TRUTH, sigma=0.7)
    assert_allclose(found, np.log(expected), atol=0.03)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_ends_of_lines_are_exact(sign):
    model = dg.GeneralPath("linear", [], initial=0)
    paths = read(sign * np.array([8, 8]), [9, 8.5], [1, 0])
    truth = {"rate": 1.1, "initial": 0, "sigma": 1, "threshold_scale": SCALE}
    found = log_likelihoods(model, paths, **truth, threshold_loc=sign * LOC)
    assert_allclose(np.exp(found), [1.1 * LAW.pdf(9.9), LAW.sf(9.35)], rtol=1e-6)


def test_a_survivors_threshold_lies_beyond_its_level():
    fit = fit_with(
        dg.GammaProcess(), read([9, 4, 9, 11.5, 8], [9, 8, 8, 8, 10], [1, 0, 0, 0, 0]), **MANY
    )
    life = fit.remaining_life()
    assert life.summary().index.tolist() == [1, 2, 3, 4]
    for wait in (0.5, 3, 6):
        known = zip([4, 9, 11.5, 8], [0, 0, 0, 2], strict=True)
        expected = [survival(x, max(wait, seen)) / survival(x, seen) for x, seen in known]
        assert_allclose(1 - life.failure_probability(wait), expected, atol=0.01)
    assert_allclose(1 - fit.lifetime().failure_probability(8), survival(0, 8), atol=1e-3)


@pytest.mark.filterwarnings("ignore::pymc_degradation.UnreliableEstimateWarning")
def test_survival_makes_a_noisy_units_lower_levels_likelier():
    levels, weights = true_level(11.5, 1.0)
    expected = weights @ [survival(x, 1) for x in levels] / (weights @ LAW.sf(levels))
    drawn = np.random.default_rng(0).choice(levels, (4000, 2), p=weights)
    paths = read([9, 11.5], 8, [1, 0])
    fit = fit_with(dg.GammaProcess(noise=True), paths, **MANY, sigma=1.0, level=drawn)
    later = dg.read_paths(pd.DataFrame({"unit": [7], "time": 8, "level": 11.5}))
    for life in (fit.remaining_life(), fit.remaining_life(data=later)):
        assert 1 - life.failure_probability(1).item() == pytest.approx(expected, abs=0.02)


def test_failed_units_stay_out_of_later_questions():
    fit = fit_with(dg.GammaProcess(), read([9, 4], [9, 8], [1, 0]), **MANY)
    table = fit.data.to_frame()
    assert fit.remaining_life(12).summary().index.tolist() == [1]
    assert fit.remaining_life(data=dg.read_paths(table)).summary().index.tolist() == [1]
    with pytest.raises(dg.DataError, match="had failed by then"):
        fit.remaining_life(data=dg.read_paths(table.assign(time=10, level=9.5)))
    with pytest.raises(dg.DataError, match="Every unit has failed"):
        fit_with(dg.GammaProcess(), read([9], 9, 1), **TRUTH).remaining_life()
    with pytest.warns(dg.ExtrapolationWarning, match="unit 1 is past nearly all"):
        fit.remaining_life(data=dg.read_paths(table[1:].assign(time=14, level=15)))


def test_a_law_whose_mean_lies_behind_the_start_still_gives_lives():
    law, draws = stats.norm(-3, 6), {**MANY, "threshold_loc": -3, "threshold_scale": 6}
    life = fit_with(dg.GammaProcess(), read([9, 4], [9, 8], [1, 0]), **draws).remaining_life()
    expected = survival(4, 2, law) / law.sf(4)
    assert 1 - life.failure_probability(2).item() == pytest.approx(expected, abs=0.01)


def test_a_new_units_life_warns_of_failures_that_had_no_readings():
    with pytest.warns(dg.DataWarning, match="have no readings"):
        paths = dg.read_paths(read([9], 9, 1).to_frame(), failures={0: 9, 5: 1})
    with pytest.warns(dg.DataWarning, match="1 failed unit.* no part in this life"):
        fit_with(dg.GammaProcess(), paths, **TRUTH).lifetime()


def test_a_renewed_unit_does_not_inherit_its_earlier_survival():
    fit = fit_with(dg.GammaProcess(), read([9, 4], [9, 30], [1, 0]), **MANY)
    later = pd.DataFrame({"unit": 1, "time": [31, 33], "level": [9, 2], "new": [1, 0]})
    life = fit.remaining_life(data=dg.read_paths(later, renewed="new"))
    assert 1 - life.failure_probability(8).item() == pytest.approx(survival(2, 8), abs=0.01)


def test_an_inspection_policy_allows_for_each_units_threshold():
    rng, interval, level = np.random.default_rng(0), 2.0, 6.5
    paths = sim.damage(rng, np.tile(np.arange(1, 801) / 40, (10_000, 1)))
    lives = (np.argmax(paths >= LAW.rvs((10_000, 1), rng), axis=1) + 0.5) / 40
    visits = np.argmax(paths[:, 79::80] >= level, axis=1) + 1
    fails = lives < visits * interval
    costs = np.where(fails, 100 + lives // interval, 10 + visits)
    expected = costs.mean() / np.minimum(lives, visits * interval).mean()
    fit = fit_with(dg.GammaProcess(), read([9, 4], 9, [1, 0]), **TRUTH)
    policy = fit.inspection_policy(None, 1, 10, 100, intervals=[interval], levels=[level])
    assert policy.cost_rate == pytest.approx(expected, rel=0.04)
    assert policy.failure_probability == pytest.approx(fails.mean(), abs=0.01)


def test_priors_of_the_law_need_failures_and_few_failures_are_doubted():
    priors = {"threshold_loc": pm.Normal.dist(10, 1), "threshold_scale": 1}
    model = dg.GammaProcess(priors=priors, initial=0)
    with pytest.warns(dg.IdentifiabilityWarning, match="Only 1 failure"):
        names = [x.name for x in model.build(read([9, 4], 9, [1, 0])).free_RVs]
    assert sorted(names) == ["mu", "nu", "threshold_loc"]
    with pytest.raises(ValueError, match="no unit has a recorded failure"):
        model.build(sim.wear())


def misfits_of(table, failures):
    model, paths = dg.GammaProcess(), dg.read_paths(table, failures=failures)
    return " ".join(fit_with(model, paths, checked=True, **TRUTH).misfits)


def test_failures_that_the_level_does_not_explain_are_reported():
    table, failures, _ = sim.to_failure(0, 100, read_at_failure=True)
    assert not misfits_of(table, failures)
    sudden = table[(table["unit"] > 0) | (table["time"] <= 2)]
    assert "unit 0 failed far short" in misfits_of(sudden, {**failures, 0: 2.2})
    assert "age matters" in misfits_of(*sim.to_failure(0, 100, spread=0.2, by_age=True)[:2])


def recovery(model, units, **settings):
    table, failures, lives = sim.to_failure(1, units, **settings)
    fit = model.fit(dg.read_paths(table, failures=failures), chains=2, **QUIET)
    for name in ("threshold_loc", "threshold_scale"):
        draws = fit.idata["posterior"][name]
        assert abs(draws.mean() - TRUTH[name]) < 3 * draws.std() < 0.6
    life, left = fit.remaining_life(), lives - table.groupby("unit")["time"].max()
    low, high = (life.next_inspection(p).to_series() for p in (0.05, 0.95))
    assert 0.8 < left[low.index].between(low, high).mean() < 0.98
    return fit


@pytest.mark.parametrize("read_at_failure", [False, True])
def test_the_law_is_recovered(read_at_failure):
    fit = recovery(dg.GammaProcess(), 200, read_at_failure=read_at_failure)
    assert "Units fail at about the level" in repr(fit)


@pytest.mark.slow
def test_the_evidence_counts_the_ends():
    priors = {**TRUTH, "threshold_loc": pm.Normal.dist(10, 1)}
    fit = dg.GammaProcess(priors=priors, initial=0).fit(read([9, 9.5], [9, 8], [1, 0]), **QUIET)

    def of_ends(loc):
        law = stats.norm(loc, SCALE)
        return stats.norm.pdf(loc, 10, 1) * density(9, 1, law) * law.sf(9.5)

    expected = growth(8).logpdf([9, 9.5]).sum() + np.log(integrate.quad(of_ends, 5, 15)[0])
    assert fit.evidence(random_seed=1).log_evidence == pytest.approx(expected, abs=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_degradation.UnreliableEstimateWarning")
def test_the_law_is_recovered_through_noise():
    recovery(dg.GammaProcess(noise=True, varying="mu"), 120, noise=0.4, spread=0.2)


@pytest.mark.filterwarnings("ignore::pymc_degradation.UnreliableEstimateWarning")
def test_cross_validation_scores_a_unit_with_its_end():
    fit = fit_with(
        dg.GammaProcess(),
        read([9, 8], [9, 8], [1, 0]),
        **{**TRUTH, "mu": np.linspace(1, 1.0001, 200)},
    )
    expected = growth(8).logpdf([9, 8]) + np.log([density(9, 1), survival(8, 0)])
    assert_allclose(fit.cross_validate(refit=False).pointwise, expected, atol=0.03)
    with pytest.raises(ValueError, match="by='unit'"):
        fit.cross_validate("step")
