"""Demonstration tests, against published ones and against quadrature."""

import numpy as np
import pymc as pm
import pytest

from scipy import integrate, stats

import pymc_degradation as dg

from pymc_degradation.planning import assume, demonstration
from tests.helpers import fit_with
from tests.models import simulated as sim


def test_the_published_tests():
    assert demonstration(0.9, 10, 0.99, shape=2, units=5).duration == pytest.approx(29.566, 1e-4)
    assert demonstration(0.99, 1, 0.95, shape=2, duration=3.369).units == 27
    flat = demonstration(0.8, 1, 0.95, shape=1, duration=1, failures=2, prior=pm.Beta.dist(1, 1))
    assert (flat.units, round(flat.risk, 4)) == (24, 0.0431)


def test_a_product_that_is_just_good_enough_seldom_passes():
    test = demonstration(0.95, 100, 0.9, shape=1.5, units=30, failures=2)
    life = stats.weibull_min(1.5, scale=100 / (-np.log(0.95)) ** (1 / 1.5))
    assert stats.binom.cdf(2, 30, life.cdf(test.duration)) == pytest.approx(0.1)
    assert test.chance_of_passing(0.95) == pytest.approx(0.1)


def test_a_prior_gives_the_posterior_risk():
    test = demonstration(0.9, 1, 0.95, shape=2, units=8, failures=1, prior=pm.Beta.dist(12, 2))

    def passes(r):
        return stats.beta.pdf(r, 12, 2) * stats.binom.cdf(1, 8, 1 - r ** (test.duration**2))

    bad, good = (integrate.quad(passes, *ends)[0] for ends in [(0, 0.9), (0.9, 1)])
    assert bad / (bad + good) == pytest.approx(0.05, 1e-3)


def test_a_firm_prior_that_makes_a_pass_very_unlikely():
    test = demonstration(0.95, 1, 0.9, shape=2, duration=1, prior=pm.Beta.dist(5000, 300))
    assert test.units == np.argmax(stats.beta.cdf(0.95, 5000 + np.arange(2000), 300) <= 0.1)


def test_the_chance_of_passing_follows_the_source():
    test = demonstration(0.9, 3, 0.9, shape=2, units=10)
    lasting = stats.weibull_min(3, scale=[10, 20]).sf(test.duration)
    values = assume(dg.AcceleratedLife(), {"alpha": 3, "beta": 10})
    assert test.chance_of_passing(values) == pytest.approx(lasting[0] ** 10)
    fit = fit_with(dg.AcceleratedLife(), sim.lives(), alpha=3, beta=[10, 20])
    assert test.chance_of_passing(fit) == pytest.approx(np.mean(lasting**10))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "either units or duration"),
        ({"units": 3, "duration": 3}, "either units or duration"),
        ({"units": 2, "failures": 2}, "units must be.*at least 3"),
        ({"units": 3, "prior": pm.Normal.dist()}, "prior must be.*on 0 to 1"),
        ({"units": 3, "prior": pm.Beta.dist(500, 1)}, "no test is needed"),
    ],
)
def test_bad_input_is_refused_by_name(settings, words):
    with pytest.raises(ValueError, match=words):
        demonstration(0.9, 1, 0.9, shape=2, **settings)
