"""Thresholds by unit, from a distribution, and by measure."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

from numpy.testing import assert_allclose
from scipy import integrate, stats

import pymc_degradation as dg

from tests.helpers import QUIET, fit_with, paths_of
from tests.models import simulated as sim

LEVELS = np.array([4.0, 9])
DRAWS = {"mu": np.ones(2000), "nu": 0.4}


def alive(gap, wait):
    return stats.gamma.cdf(gap, wait / 0.16, scale=0.16)


@pytest.fixture(scope="module", params=[1, -1], ids=["rising", "falling"])
def sign(request):
    return request.param


@pytest.fixture(scope="module")
def fit(sign):
    return fit_with(dg.GammaProcess(), paths_of(sign * LEVELS[:, None], [8]), **DRAWS)


@pytest.mark.parametrize("form", [list, lambda x: {1: x[1], 0: x[0]}, lambda x: pd.Series(x)[::-1]])
def test_each_unit_has_its_own(fit, sign, form):
    life = fit.remaining_life(form(sign * np.array([7, 11.0])))
    assert_allclose(1 - life.failure_probability(2.5), alive([3, 2], 2.5))


def test_bad_thresholds_by_unit_are_refused(fit, sign):
    for threshold, message in [
        ({0: 7 * sign}, r"no value for the unit\(s\) \[1\]"),
        ([7 * sign] * 3, "3 values for 2 units"),
        ([7 * sign, np.nan], "finite"),
        ([-sign, 12 * sign], "the one of unit 0"),
        (pm.Poisson.dist(9), "continuous"),
        (pm.Normal.dist(pm.Normal.dist(9, 1), 1), "fixed parameters"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.remaining_life(threshold)
    with pytest.raises(ValueError, match="new unit has no threshold of its own"):
        fit.lifetime(sign * np.array([7, 11]))


def test_a_distribution_gives_each_unit_one_beyond_its_level(fit, sign):
    dist, law = (
        pm.Triangular.dist(*sorted([8 * sign, 12 * sign]), 9 * sign),
        stats.triang(0.25, 8, 4),
    )

    def expected(level, wait):
        beyond = integrate.quad(lambda d: law.pdf(d) * alive(d - level, wait), max(level, 8), 12)
        return beyond[0] / law.sf(level)

    found = 1 - fit.remaining_life(dist).failure_probability([5, 1])
    assert_allclose(found, [expected(4, 5), expected(9, 1)], atol=1e-3)
    assert_allclose(1 - fit.lifetime(dist).failure_probability(9), expected(0, 9), atol=1e-3)


def test_a_unit_beyond_all_of_a_distribution_has_failed(fit, sign):
    with pytest.warns(dg.ExtrapolationWarning, match="unit 1 is past"):
        life = fit.remaining_life(pm.Uniform.dist(*sorted([6 * sign, 7 * sign])))
    assert life.failure_probability(0).to_numpy().tolist() == [0, 1]


def test_curves_take_a_distribution():
    model = dg.GeneralPath("linear", [], initial=0)
    fit = fit_with(model, paths_of([[4.0]], [4]), rate=np.ones(1000), sigma=0.1)
    dist = pm.Normal.dist(10, 1)
    assert fit.remaining_life(dist).failure_probability(5).item() == pytest.approx(0.159, abs=2e-3)
    assert fit.lifetime(dist).failure_probability(9).item() == pytest.approx(0.159, abs=2e-3)


@pytest.fixture(scope="module")
def by_measure():
    """The second unit's gap was last read at the age 7."""
    table = pd.DataFrame({"unit": [0, 1, 1], "time": [8, 7, 8], "wear": [6, np.nan, 8]})
    paths = dg.read_paths(table.assign(gap=[-7, -5, np.nan]), level=["wear", "gap"])
    fits = {x: fit_with(dg.GammaProcess(), paths.measure(x), **DRAWS) for x in paths.measures}
    return dg.FitByMeasure(fits, paths)


def test_the_first_measure_to_pass_ends_the_life(by_measure):
    def expected(wait):
        return alive([4, 2], wait) * alive([2, 4], wait + np.array([0, 1]))

    life = by_measure.remaining_life({"wear": 10, "Gap": -9})
    assert_allclose(1 - life.failure_probability(2), expected(2))
    medians = life.next_inspection(0.5).to_numpy()
    assert_allclose(expected(medians), 0.5, rtol=1e-5)
    assert_allclose(life.summary()["mean"], integrate.quad_vec(expected, 0, 20)[0], rtol=1e-3)
    new = by_measure.lifetime({"wear": 10, "gap": -9})
    assert_allclose(1 - new.failure_probability(9), alive(10, 9) * alive(9, 9))
    slope = (np.log(alive(10, 8.999) * alive(9, 8.999)) - np.log(alive(10, 9) * alive(9, 9))) / 1e-3
    assert_allclose(new.hazard(9).mean(), slope, rtol=1e-2)
    assert_allclose(
        1 - by_measure.remaining_life({"wear": 10}).failure_probability(2), alive([4, 2], 2)
    )


@pytest.mark.parametrize("threshold", [None, 10, {"wear": 10, "play": 3}, {}])
def test_several_measures_need_thresholds_by_measure(by_measure, threshold):
    with pytest.raises(ValueError, match=r"mapping from some of the measures \['wear', 'gap'\]"):
        by_measure.remaining_life(threshold)


def two_measures(shared):
    rng, ages = np.random.default_rng(0), np.tile(sim.TIMES, (12, 1))
    wear, other = (sim.damage(rng, ages) for _ in range(2))
    table = paths_of(wear, sim.TIMES).to_frame()
    table["gap"] = -(shared * wear + (1 - shared) * other).ravel()
    return dg.read_paths(table, level=["level", "gap"])


@pytest.mark.usefixtures("_with_stub_sampler")
@pytest.mark.filterwarnings("ignore:For (level|gap)")
@pytest.mark.parametrize("model", [dg.GammaProcess(), dg.ModelAverage([dg.GammaProcess()])])
def test_a_fit_by_measure_checks_their_independence_and_is_saved(model, tmp_path):
    limits, settings = {"level": 14, "gap": -14}, {"chains": 2, "draws": 20, **QUIET}
    with pytest.warns(dg.MisfitWarning, match="steps of level and gap .* too short"):
        model.fit(two_measures(0.6), **settings).remaining_life(limits)
    fit = model.fit(two_measures(0), **settings)
    assert not any("correlation" in x for x in fit.misfits)
    fit.save(tmp_path / "fit.nc")
    loaded = dg.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    first, again = (x.remaining_life(limits, fit.data).reliability(5) for x in (fit, loaded))
    assert first.equals(again)
    assert set(fit.forecast([9])) == {"level", "gap"}
