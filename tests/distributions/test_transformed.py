"""What the contract cannot reach: a start at 0, paths that run away, and levels below 0."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose
from scipy import integrate, stats

import pymc_degradation as dg

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation.distributions._internal import (
    GAMMA,
    INVERSE_GAUSSIAN,
    WIENER,
    IncrementLaw,
    PassageLaw,
    evaluate as on_arrays,
    transformed,
)
from tests.helpers import evaluate

MU, NU = 0.3, 0.5
RISE = stats.gamma(2 / NU**2, scale=MU * NU**2)


def mapped(first, last, level_power):
    """Integrate the time that a unit at the rate |level|^level_power takes between two levels."""
    points = [0] * (first < 0 < last) or None
    return integrate.quad(lambda w: abs(w) ** -level_power, first, last, points=points)[0]


@pytest.mark.parametrize(
    ("level", "level_power"),
    [(0, 0.4), (0, -2), (0.8, 0), (0.8, 1 - 1e-12), (0.8, 1.002), (0.8, 2.5), (0.8, -3)],
)
def test_the_increment_is_a_gamma_one_of_the_mapped_level(level, level_power):
    def logs(point):
        dist = dg.TransformedGammaIncrement.dist(1, 3, level, point[1], NU, point[2])
        return [method(dist, point[0]) for method in (pm.logp, pm.logcdf, pm.logccdf)]

    def exact(growth, mu, power):
        law, x = stats.gamma(2 / NU**2, scale=mu * NU**2), mapped(level, level + growth, power)
        return np.array(
            [law.logpdf(x) - power * np.log(level + growth), law.logcdf(x), law.logsf(x)]
        )

    x, point = pt.dvector(), np.array([0.9, MU, level_power])
    graphs = logs(x)
    values, *slopes = numpy_function([x], [pt.stack(graphs), *(pt.grad(y, x) for y in graphs)])(
        point
    )
    assert_allclose(values, exact(*point), rtol=1e-9)
    numeric = [(exact(*point + h) - exact(*point - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    assert_allclose(np.transpose(slopes), numeric, rtol=1e-5)
    dist = dg.TransformedGammaIncrement.dist(1, 3, level, MU, NU, level_power)
    assert evaluate(pm.icdf(dist, np.exp(values[1]))) == pytest.approx(0.9, rel=1e-8)


def test_a_path_that_runs_away():
    dist = dg.TransformedGammaIncrement.dist(1, 3, 1.5, MU, NU, 2, size=4000)
    chance = RISE.sf(1 / 1.5)
    assert 0.2 < chance < 0.5
    assert_allclose(np.exp(evaluate(pm.logccdf(dist, 1e200))), chance, rtol=1e-9)
    assert np.all(evaluate(pm.icdf(dist, 1 - 0.99 * chance)) == np.inf)
    lost = np.isinf(pm.draw(dist, random_seed=1, mode="FAST_COMPILE")).sum()
    assert stats.binomtest(lost, 4000, chance).pvalue > 1e-3
    life = dg.TransformedGammaPassageTime.dist(1e12, 1.5, MU, NU, 2, start=1)
    assert np.exp(evaluate(pm.logcdf(life, 2))) == pytest.approx(chance)


@pytest.mark.parametrize("level_power", [-1, 0.5, 1, 2])
@pytest.mark.parametrize("threshold", [-0.3, 0.2])
def test_a_falling_level_reaches_zero_only_below_the_power_one(level_power, threshold):
    law = PassageLaw(transformed(GAMMA, signed=True))
    params = threshold, 1, -0.8, MU, NU, 1, level_power
    never = threshold > 0 and level_power >= 1
    expected = 0 if never else RISE.sf(mapped(-0.8, threshold, level_power))
    ours = np.exp(on_arrays(law.log_probability, 2, *params, upper=False))
    assert ours == pytest.approx(expected, rel=1e-7)
    if not never:
        law, log_prob = IncrementLaw(law.process), np.log(expected)
        growth = on_arrays(law.quantile, log_prob, 1, 3, *params[2:], upper=True)
        assert growth == pytest.approx(threshold + 0.8)


@pytest.mark.parametrize(
    ("process", "rise"),
    [
        (GAMMA, RISE),
        (INVERSE_GAUSSIAN, stats.invgauss(NU**2 / 2, scale=MU * 4 / NU**2)),
        (WIENER, stats.norm(2 * MU, MU * NU * np.sqrt(2))),
    ],
    ids=["gamma", "inverse Gaussian", "Wiener"],
)
def test_moments(process, rise):
    def ours(*params):
        law = IncrementLaw(transformed(process, signed=True))
        return [on_arrays(moment, 1, 3, *params) for moment in (law.mean, law.variance)]

    for level in (2, -2):
        mean, square = (
            rise.expect(lambda x, k=k, w=level: (w * np.expm1(np.sign(w) * x)) ** k, lb=-9, ub=30)
            for k in (1, 2)
        )
        assert_allclose(ours(level, MU, NU, 1, 1), [mean, square - mean**2], rtol=1e-6)
    assert ours(2, MU, NU, 1, 1.1) == [np.inf, np.inf]
    assert not np.isfinite(ours(2, 90, NU, 1, 1)).any()
