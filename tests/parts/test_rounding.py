"""With a resolution, every reading is rounded."""

import numpy as np
import pymc as pm
import pytest

from numpy.testing import assert_allclose

import pymc_degradation as dg

from tests.helpers import QUIET, evaluate, gamma_levels, paths_of

TIMES = np.arange(1.0, 21)


def rounded(levels, step):
    return step * np.round(levels / step)


def assert_recovers(fit, **truths):
    for name, truth in truths.items():
        low, high = np.quantile(fit.idata.posterior[name], [0.002, 0.998])
        assert low < truth < high, name


@pytest.fixture(scope="module")
def coarse():
    true = gamma_levels(np.random.default_rng(3), TIMES, 1, 0.5, 10)
    return true, dg.GammaProcess(resolution=1.5).fit(paths_of(rounded(true, 1.5), TIMES), **QUIET)


@pytest.mark.slow
def test_ties_are_not_counted_as_growth(coarse):
    _, fit = coarse
    assert_recovers(fit, mu=1, nu=0.5)
    assert_allclose(fit.lifetime(20).summary().loc["new", ["5%", "95%"]], [16.5, 23.9], rtol=0.07)


@pytest.mark.slow
def test_the_true_levels_lie_within_half_a_step(coarse, tmp_path):
    true, fit = coarse
    paths = fit.true_paths(200, random_seed=1).to_numpy().reshape(-1, *true.shape)
    assert np.abs(paths - rounded(true, 1.5)).max() <= 0.75
    assert (np.diff(paths) >= 0).all()
    # The neighbouring readings narrow each one down.
    assert np.std(paths.mean(axis=0) - true) < 0.9 * np.std(rounded(true, 1.5) - true)
    last = fit.idata.posterior["level"].to_numpy().reshape(-1, 10)
    assert_allclose(last.mean(axis=0), paths[..., -1].mean(axis=0), atol=0.1)
    # A reading at the threshold leaves it open whether the unit has passed it.
    top = fit.data.level.max()
    assert 0.1 < fit.remaining_life(top).failure_probability(0).max() < 0.9
    readings = fit.predictive_paths([3, 7], random_seed=1)
    assert_allclose(readings, rounded(readings, 1.5))

    fit.save(tmp_path / "fit.nc")
    loaded = dg.load(tmp_path / "fit.nc")
    assert loaded.remaining_life(30).mean().equals(fit.remaining_life(30).mean())


@pytest.mark.slow
def test_evidence_and_cross_validation_against_simulation():
    """With two readings a unit, each unit's probability can be counted."""
    rng, readings = np.random.default_rng(1), np.array([[1.0, 2], [1, 1], [0, 2], [2, 3]])
    mu = rng.lognormal(0, 0.3, 400)
    cells = np.round([gamma_levels(rng, TIMES[:2], rate, 0.5, 5000) for rate in mu])
    chances = (cells[:, :, None] == readings).all(axis=-1).mean(axis=1)
    model = dg.GammaProcess(priors={"mu": pm.LogNormal.dist(0, 0.3), "nu": 0.5}, resolution=1)
    fit, joint = model.fit(paths_of(readings, TIMES[:2]), **QUIET), chances.prod(axis=1)
    assert fit.evidence(random_seed=1).log_evidence == pytest.approx(np.log(joint.mean()), abs=0.1)
    without = [np.delete(chances, unit, axis=1).prod(axis=1).mean() for unit in range(4)]
    found = fit.cross_validate(random_seed=1).pointwise
    assert_allclose(found, np.log(joint.mean() / np.array(without)), atol=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("process", ["gamma", "inverse Gaussian", "bounded"])
def test_parameters_are_recovered_at_three_ties_in_five(process):
    rng, shape = np.random.default_rng(0), (15, len(TIMES))
    if process == "bounded":
        damage = rng.gamma(4, 1 / 60, shape).cumsum(axis=1)
        true, step = 30 * damage / (1 + damage), 2.2
        model, truths = dg.BoundedGammaProcess, {"time_scale": 0.25, "rate": 60, "bound": 30}
    else:
        gamma = process == "gamma"
        true = (rng.gamma(4, 0.25, shape) if gamma else rng.wald(1, 4, shape)).cumsum(axis=1)
        model, truths = (
            dg.GammaProcess if gamma else dg.InverseGaussianProcess,
            {"mu": 1, "nu": 0.5},
        )
        step = 2.6
    readings = rounded(true, step)
    assert 0.58 < np.mean(np.diff(readings) == 0) < 0.66
    fit = model(resolution=step).fit(paths_of(readings, TIMES), **QUIET)
    assert_recovers(fit, **truths)
    assert fit.misfits == []


def test_repeats_of_a_rounded_reading_add_nothing():
    model = dg.GammaProcess(priors={"mu": 1, "nu": 0.5}, resolution=1)
    once = model.build(paths_of([[1, 2, 2, 4]], [0, 1, 2, 3]))
    again = model.build(paths_of([[1, 1, 2, 2, 2, 4, 4]], [0, 0, 1, 2, 2, 3, 3]))
    assert evaluate(again.logp()) == pytest.approx(evaluate(once.logp()))
    with pytest.raises(dg.DataError, match=r"Row 2 .*two different readings.*noise=True"):
        model.build(paths_of([[1, 2, 3]], [1, 2, 2]))


def test_a_known_start_need_not_lie_on_the_grid():
    def build(initial, levels, times):
        model = dg.GammaProcess(priors={"mu": 1, "nu": 1}, initial=initial, resolution=1)
        return model.build(paths_of([levels], times))

    # From 0.3, the level must grow by under 0.2, and by 1.2 to 2.2 in all.
    expected = 0.2 * (np.exp(-1.2) - np.exp(-2.2))
    for levels, times in [([0, 2], [1, 2]), ([0, 0, 2], [0, 1, 2])]:
        assert np.exp(evaluate(build(0.3, levels, times).logp())) == pytest.approx(expected, 1e-3)
    with pytest.raises(dg.DataError, match=r"0 at time 0, but initial is 0\.6"):
        build(0.6, [0, 1, 2], [0, 1, 2])


@pytest.mark.parametrize(
    ("resolution", "message"), [(0.5, "multiples of 1.5"), (3, "as little as 1.5")]
)
def test_a_resolution_that_is_not_the_gauges(resolution, message):
    levels = rounded(gamma_levels(np.random.default_rng(3), TIMES, 1, 0.5, 3), 1.5)
    with pytest.warns(dg.DataWarning, match=message):
        dg.GammaProcess(resolution=resolution).build(paths_of(levels, TIMES))
