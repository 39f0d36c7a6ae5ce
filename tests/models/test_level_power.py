"""Growth that depends on the level, against SciPy on the mapped levels and against simulation."""

import numpy as np
import pytest

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from tests.helpers import QUIET, applied, field_data, fit_with, gamma_levels, paths_of

TIMES = np.arange(9.0)
MU, NU = 0.05, 0.3

pytestmark = pytest.mark.filterwarnings("ignore:The paths speed up, and the threshold")


def box_cox(level, power):
    return np.log(level) if power == 1 else level ** (1 - power) / (1 - power)


def grown(level, damage, power):
    if power == 1:
        return level * np.exp(damage)
    return np.maximum(level ** (1 - power) + (1 - power) * damage, 1e-99) ** (1 / (1 - power))


def levels_of(rng, power, sign=1, units=6, mu=MU):
    damage = np.column_stack([np.zeros(units), gamma_levels(rng, TIMES[1:], mu, NU, units)])
    return grown(1.0, sign * damage, power)


def log_likelihood(model, paths, **point):
    fit = fit_with(model, paths, **point)
    fleet, draws = applied(model, paths).fleet, fit._posterior
    return fleet.gauge.log_likelihoods(fleet.readings, fleet.unit_parameters(draws), draws)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("power", [-0.5, 1, 2.5])
@pytest.mark.parametrize(
    ("process", "law"),
    [
        (dg.GammaProcess, stats.gamma(1 / NU**2, scale=MU * NU**2)),
        (dg.WienerProcess, stats.norm(MU, MU * NU)),
        (dg.InverseGaussianProcess, stats.invgauss(NU**2, scale=MU / NU**2)),
    ],
)
def test_the_likelihood_is_that_of_the_users_levels(process, law, power, sign):
    levels = levels_of(np.random.default_rng(0), power, sign)
    steps = sign * np.diff(box_cox(levels, power))
    expected = (law.logpdf(steps) - power * np.log(levels[:, 1:])).sum(axis=1)
    found = log_likelihood(process(level_power=power), paths_of(levels, TIMES), mu=MU, nu=NU)
    assert_allclose(found[0], expected, rtol=1e-9)


@pytest.mark.parametrize(("sign", "threshold"), [(1, 4.0), (-1, 0.5)])
def test_lives_are_first_passages_of_the_mapped_level(sign, threshold):
    levels = levels_of(np.random.default_rng(0), 2.5, sign)
    fit = fit_with(dg.GammaProcess(level_power=2.5), paths_of(levels, TIMES), mu=MU, nu=NU)
    for life, start in [
        (fit.remaining_life(threshold), levels[:, -1]),
        (fit.lifetime(threshold), 1),
    ]:
        way, wait = abs(box_cox(threshold, 2.5) - box_cox(start, 2.5)), life.next_inspection(0.1)
        assert_allclose(stats.gamma.sf(way, wait / NU**2, scale=MU * NU**2), 0.1, rtol=1e-6)


def test_a_forecast_says_when_paths_run_away():
    levels = levels_of(np.random.default_rng(0), 2.5)
    model, paths = dg.GammaProcess(level_power=2.5), paths_of(levels, TIMES)
    fit = fit_with(model, paths, mu=np.full(4000, MU), nu=NU)
    assert np.isfinite(fit.forecast([8.5], 1)).all()
    with pytest.warns(dg.ExtrapolationWarning, match="can run away"):
        late = fit.forecast([13], 1)
    expected = stats.gamma.sf(-box_cox(levels[:, -1], 2.5), 5 / NU**2, scale=MU * NU**2)
    assert_allclose(np.isinf(late).mean(["chain", "draw", "time"]), expected, atol=0.03)


def test_a_start_at_zero_needs_a_power_below_one():
    paths = paths_of(gamma_levels(np.random.default_rng(0), TIMES[1:], 1, NU, 3), TIMES[1:])
    for model in (dg.GammaProcess(level_power=1), dg.GammaProcess(varying="level_power")):
        with pytest.raises(dg.DataError, match=r"Row 0 .*starts from 0"):
            model.build(paths)
    drawn = dg.GammaProcess(level_power=None).prior_paths(paths, [1, 100], random_seed=1)
    assert np.isfinite(drawn).all()


@pytest.mark.parametrize("process", [dg.GammaProcess, dg.WienerProcess])
@pytest.mark.parametrize(("power", "sign"), [(2.0, 1), (1.0, -1)])
def test_noisy_readings_have_the_density_that_simulation_gives(process, power, sign):
    rng, sigma, times = np.random.default_rng(0), 0.03, TIMES[1:4]
    size = (400_000, 3)
    if process is dg.GammaProcess:
        steps = rng.gamma(1 / NU**2, 2 * MU * NU**2, size)
    else:
        steps = rng.normal(2 * MU, 2 * MU * NU, size)
    true = grown(1.0, sign * steps.cumsum(axis=1), power)
    readings = rng.normal(true[:3], sigma)
    expected = [np.log(stats.norm.pdf(x, true, sigma).prod(axis=1).mean()) for x in readings]
    model = process(noise=True, level_power=power, initial=1)
    point = {"mu": np.full(300, 2 * MU), "nu": NU, "sigma": sigma}
    found = log_likelihood(model, paths_of(readings, times), **point)
    assert_allclose(np.log(np.exp(found).mean(axis=0)), expected, atol=0.03)


@pytest.mark.slow
def test_the_power_is_recovered_and_wins_the_evidence():
    rng = np.random.default_rng(1)
    rates = rng.lognormal(np.log(MU), 0.15, 15)
    paths = paths_of(1000 * levels_of(rng, 2.0, units=15, mu=rates), TIMES)
    fit = dg.GammaProcess(level_power=None, varying="mu").fit(paths, **QUIET)
    power = fit.idata.posterior["level_power"]
    assert abs(power.mean() - 2) < 3 * power.std() < 0.8
    straight = dg.GammaProcess(varying="mu").fit(paths, **QUIET)
    evidences = {"level": fit.evidence(random_seed=1), "straight": straight.evidence(random_seed=1)}
    assert dg.compare_evidence(evidences).index[0] == "level"
    assert "speed up" in straight.misfits[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_degradation.IdentifiabilityWarning")
def test_a_negligible_power_gives_the_evidence_of_the_filter():
    rng = np.random.default_rng(2)
    paths = paths_of(rng.normal(levels_of(rng, 0.0)[:, 1:], 0.02), TIMES[1:])
    priors = {"nu": NU, "sigma": 0.02}
    plain, curved = (
        dg.GammaProcess(True, priors=priors, initial=1, level_power=power)
        .fit(paths, **QUIET)
        .evidence(random_seed=1)
        for power in (0, 1e-9)
    )
    assert curved.log_evidence == pytest.approx(plain.log_evidence, abs=0.05)
    assert len(dg.compare_evidence({"plain": plain, "curved": curved})) == 2


@pytest.mark.slow
@pytest.mark.parametrize("varying", ["mu", ["mu", "level_power"]])
def test_alloy_a_follows_paris_law(varying):
    """Meeker and Escobar's exponent is 5.16, which is twice the power."""
    paths = dg.read_paths(field_data("alloy_a"), "specimen", "megacycles", "inches")
    fit = dg.GammaProcess(level_power=None, varying=varying, resolution=0.01).fit(paths, **QUIET)
    assert fit.idata.posterior["level_power"].mean() == pytest.approx(2.57, abs=0.1)
    assert fit.lifetime(1.6).next_inspection(0.5) == pytest.approx(0.12, abs=0.005)
