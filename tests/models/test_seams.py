"""A clock, a law of noise and a failure rule that are defined here alone must work rightly."""

from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import pymc_degradation as dg

from pymc_degradation.distributions._internal import GAMMA, Clock, ScalarLaw
from pymc_degradation.parts._failures import Threshold
from pymc_degradation.parts._internal import Noise, Parameter
from pymc_degradation.priors._internal import DefaultPrior
from tests.helpers import QUIET, applied, fit_with, log_density_at, paths_of


@dataclass(frozen=True)
class LogClock(Clock):
    """The age function exp(log_rate) log(1 + t / time_scale)."""

    time_scale: object

    def at(self, age):
        return np.exp(self.log_rate) * np.log1p(age / self.time_scale)

    def age_at(self, value):
        return self.time_scale * np.expm1(value * np.exp(-self.log_rate))

    def log_speed(self, age):
        return self.log_rate - np.log(self.time_scale + age)

    def stretched(self, log_factor):
        return replace(self, time_scale=self.time_scale * np.exp(log_factor))


class LogGammaProcess(dg.GammaProcess):
    _process = replace(GAMMA, clock_type=LogClock)
    _clock_parameters = (Parameter("time_scale", lambda x: DefaultPrior(np.log(x.rough.time), 2)),)


TIMES = np.array([1.0, 2, 4, 7, 12, 20, 30])
TRUTH = {"mu": 2.0, "nu": 0.25, "time_scale": 3.0}
JUMP = TRUTH["mu"] * TRUTH["nu"] ** 2


def shape_by(age, slowness=1.0):
    return np.log1p(age / TRUTH["time_scale"] / slowness) / TRUTH["nu"] ** 2


def wear(units, times=TIMES):
    shapes = np.diff(shape_by(times), prepend=0)
    return np.random.default_rng(0).gamma(shapes, JUMP, (units, len(times))).cumsum(axis=1)


def risk(gap, start, end, slowness=1.0):
    return special.gammaincc(shape_by(end, slowness) - shape_by(start, slowness), gap / JUMP)


def test_a_logarithmic_clock_is_recovered_and_foretells_the_real_risks():
    levels = wear(60)
    fit = LogGammaProcess().fit(paths_of(levels, TIMES), chains=2, draws=600, **QUIET)
    for name, value in TRUTH.items():
        low, high = np.quantile(fit.idata.posterior[name], [0.001, 0.999])
        assert low < value < high < 2 * low
    assert fit.misfits == []
    real = risk(np.maximum(6.5 - levels[:, -1], 0), 30, 80)
    assert_allclose(fit.remaining_life(6.5).failure_probability(50), real, atol=0.08)


def test_lives_under_a_logarithmic_clock_follow_its_formula():
    levels = wear(4)
    fit = fit_with(LogGammaProcess(), paths_of(levels, TIMES), **TRUTH)
    assert_allclose(fit.remaining_life(7).failure_probability(50), risk(7 - levels[:, -1], 30, 80))
    life = fit.lifetime(5)
    assert_allclose(risk(5, 0, life.quantile(0.1).item()), 0.1)
    mean = integrate.quad(lambda t: 1 - risk(5, 0, t), 0, 3000, points=[30, 100, 300])[0]
    assert_allclose(life.mean(), mean, rtol=1e-5)
    assert_allclose(fit.path_moments([9])["mean"].item(), TRUTH["mu"] * np.log(4))


def test_stress_stretches_a_logarithmic_clock():
    paths = paths_of(wear(4), TIMES, load=[1, 1, 3, 3])
    fit = fit_with(LogGammaProcess(stress=dg.LogLinear("load")), paths, **TRUTH, load_slope=-0.5)
    life = fit.lifetime(5, at={"load": 1})
    assert_allclose(life.failure_probability(40), risk(5, 0, 40, slowness=np.exp(0.5)))


def test_noisy_readings_follow_a_logarithmic_clock():
    paths = paths_of([[3.1]], [9.0])
    model = LogGammaProcess(noise=True, initial=0, direction="rising").build(paths)
    true = stats.gamma(shape_by(9.0), scale=JUMP)
    density = true.expect(lambda level: stats.norm.pdf(3.1, level, 0.3))
    found = log_density_at(model, **TRUTH, sigma=0.3)["readings"]
    assert_allclose(found, np.log(density), atol=1e-4)


def test_inspections_follow_a_logarithmic_clock():
    fit = fit_with(LogGammaProcess(), paths_of(wear(4), TIMES), **TRUTH)
    policy = fit.inspection_policy(5, 1, 10, 100, intervals=[4], levels=[4])
    ages = np.arange(1, 4001) / 10
    levels = wear(4000, ages)
    failure = (levels < 5).sum(axis=1) / 10 + 0.05
    visit = 4 * ((levels[:, 39::40] < 4).sum(axis=1) + 1)
    length = np.minimum(failure, visit)
    costs = length // 4 + np.where(failure < visit, 100, 10)
    assert_allclose(policy.cost_rate, costs.mean() / length.mean(), rtol=0.05)


class LogisticLaw(ScalarLaw):
    def conditions(self, centre, scale):
        return {"scale > 0": scale > 0}

    def support(self, centre, scale):
        return None, None

    def log_density(self, x, centre, scale):
        z = (x - centre) / scale
        return -pt.softplus(z) - pt.softplus(-z) - pt.log(scale)

    def log_tail(self, upper, x, centre, scale):
        return -pt.softplus((1 if upper else -1) * (x - centre) / scale)

    def quantile(self, upper, log_prob, centre, scale):
        return centre + scale * (1 - 2 * upper) * (log_prob - pt.log1mexp(log_prob))


class LogisticNoise(Noise):
    law = LogisticLaw()

    def draw(self, rng, levels, sigma):
        return rng.logistic(levels, sigma)

    def log_cdf(self, errors):
        return special.log_expit(errors)


def test_a_curve_takes_another_law_of_noise():
    class LogisticLines(dg.GeneralPath):
        _noise_law = LogisticNoise()

    levels, model = wear(2), LogisticLines("linear", varying=(), initial=0)
    paths, values = paths_of(levels, TIMES), {"rate": 0.2, "sigma": 0.4}
    expected = stats.logistic.logpdf(levels, 0.2 * TIMES, 0.4).sum()
    assert_allclose(log_density_at(model.build(paths), **values)["readings"], expected)
    fit = fit_with(model, paths, rate=np.full(4000, 0.2), sigma=0.4)
    readings = fit.predictive_paths([10], random_seed=1).to_numpy().ravel()
    assert stats.kstest(readings, stats.logistic(2, 0.4).cdf).pvalue > 1e-3


def test_a_process_takes_another_law_of_noise():
    class LogisticGamma(dg.GammaProcess):
        _noise_law = LogisticNoise()

    model = LogisticGamma(noise=True, initial=0, direction="rising")
    fleet = applied(model, paths_of([[3.1]], [3.0])).fleet
    values = {"mu": 1.0, "nu": 0.5, "power": 1.0, "sigma": 0.2}
    draws = {name: np.full((2000, 1), x) for name, x in values.items()}
    estimates = fleet.gauge.log_likelihoods(fleet.readings, fleet.unit_parameters(draws), draws)
    density = stats.gamma(12, scale=0.25).expect(lambda x: stats.logistic.pdf(3.1, x, 0.2))
    assert_allclose(np.exp(estimates).mean(), density, rtol=0.05)
    with pytest.raises(ValueError, match="needs single readings from a known start"):
        LogisticGamma(noise=True, initial="first").build(paths_of(wear(2), TIMES))


def test_what_a_new_clock_cannot_do_is_refused(tmp_path):
    with pytest.raises(ValueError, match="need a clock that is a power of time"):
        LogGammaProcess(stress_on="mu")
    with pytest.raises(TypeError, match="no class of this package"):
        fit_with(LogGammaProcess(), paths_of(wear(4), TIMES), **TRUTH).save(tmp_path / "fit.nc")


def test_every_answer_follows_the_failure_rule():
    class WithMargin(Threshold):
        def limit(self, sign, starts):
            return super().limit(sign, starts) - 2

    class CautiousProcess(LogGammaProcess):
        _failure_rule = WithMargin

    levels = wear(4)
    fit = fit_with(CautiousProcess(), paths_of(levels, TIMES), **TRUTH)
    assert_allclose(fit.lifetime(7).failure_probability(40), risk(5, 0, 40))
    assert_allclose(fit.remaining_life(9).failure_probability(50), risk(7 - levels[:, -1], 30, 80))
    mean_life = integrate.quad(lambda t: 1 - risk(5, 0, t), 0, 3000, points=[30, 100, 300])[0]
    policy = fit.inspection_policy(7, 1, 10, 100, intervals=[4], levels=[4])
    assert_allclose(policy.run_to_failure_cost_rate, 100 / mean_life, rtol=0.01)
