"""Answers do not change when levels are shifted or scaled, rows shuffled, or units renamed.

The stub sampler stays at the starting values, so the default priors, the checks of the table and
the predictions are all on trial here.
"""

from dataclasses import dataclass

import numpy as np
import pytest

from numpy.testing import assert_allclose

import pymc_degradation as dg

from pymc_degradation.models._averaging.candidates import candidates_for
from tests import stub_sampler
from tests.helpers import QUIET, applied, slow_unless
from tests.models import simulated as sim

pytestmark = [
    pytest.mark.usefixtures("_with_stub_sampler"),
    pytest.mark.filterwarnings(
        "ignore::pymc_degradation.MisfitWarning",
        "ignore::pymc_degradation.ExtrapolationWarning",
        "ignore::pymc_degradation.UnreliableEstimateWarning",
        # The draws are all one point, for which R-hat is 0 / 0.
        "ignore:.* encountered in .*divide:RuntimeWarning",
    ),
]


@pytest.fixture(autouse=True)
def _without_jitter(monkeypatch):
    monkeypatch.setattr(stub_sampler, "_JITTER", 0.0)
    monkeypatch.setattr(stub_sampler, "_POINTS", 1)


@dataclass(frozen=True)
class Change:
    shift: float = 0.0
    scale: float = 1.0
    seed: int | None = None

    def __call__(self, level):
        return self.shift + self.scale * level

    def of(self, paths):
        """Return the changed paths, and the new names of the units in their old order."""
        table, names = paths.to_frame(), paths.units
        if self.seed is not None:
            rng = np.random.default_rng(self.seed)
            names = [f"1.{10**i}" for i in rng.permutation(len(names))]
            table["unit"] = np.array(names)[paths.unit_index]
            table = table.sample(frac=1, random_state=rng)
        return dg.read_paths(table.assign(level=self(table["level"]))), list(names)


CHANGES = {
    "far from 0": Change(shift=1e8),
    "tiny": Change(scale=1e-9),
    "huge and falling": Change(shift=3e9, scale=-1e8),
    "shuffled and renamed": Change(seed=1),
}
# A model, given the change of levels; its data; and whether the default suite runs it.
MODELS = {
    "gamma": (lambda to: dg.GammaProcess(initial=to(0)), sim.wear, True),
    "gamma, own rates, own start": (
        lambda to: dg.GammaProcess(varying="mu", initial="first"),
        lambda: sim.wear(spread=0.2),
        False,
    ),
    "gamma, rounded": (
        lambda to: dg.GammaProcess(resolution=abs(to.scale), initial=to(0)),
        lambda: sim.wear(step=1),
        False,
    ),
    "gamma, noisy": (
        lambda to: dg.GammaProcess(noise=True, initial=to(0)),
        lambda: sim.wear(noise=0.3),
        False,
    ),
    "Wiener, bent": (
        lambda to: dg.WienerProcess(power=None, initial=to(0)),
        lambda: sim.wear("wiener"),
        True,
    ),
    "inverse Gaussian": (
        lambda to: dg.InverseGaussianProcess(initial=to(0)),
        lambda: sim.wear("inverse gaussian"),
        False,
    ),
    "lines": (lambda to: dg.GeneralPath("linear", ["rate"]), sim.curves, True),
    "curves that level off": (
        lambda to: dg.GeneralPath("saturating", initial=to(0)),
        lambda: sim.curves(levels_off=True),
        False,
    ),
}


def medians(model, paths, change):
    changed, names = change.of(paths)
    fit = model(change).fit(changed, chains=2, draws=200, **QUIET)
    return fit.remaining_life(change(10)).next_inspection(0.5).sel(unit=names)


@pytest.mark.parametrize(
    ("model", "data"), [slow_unless(quick, *row, id=name) for name, (*row, quick) in MODELS.items()]
)
def test_remaining_lives(model, data):
    expected = medians(model, data(), Change())
    assert (expected > 0).any()
    for name, change in CHANGES.items():
        # True levels behind noise or rounding are drawn at random.
        is_drawn = getattr(model(change), "resolution", None) or model(change).noise
        slack = 0.05 if is_drawn and not isinstance(model(change), dg.GeneralPath) else 1e-3
        assert_allclose(medians(model, data(), change), expected, slack, slack, err_msg=name)


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_back_tests(change):
    def table(change):
        paths, names = change.of(sim.wear())
        model = dg.GammaProcess(initial=change(0))
        test = dg.backtest(model, paths, change(6), 0.5, chains=2, draws=20, **QUIET)
        return test.table.droplevel("cut").loc[names].select_dtypes("number")

    assert_allclose(table(change), table(Change()), 1e-4, 1e-4)


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
@pytest.mark.parametrize(
    "options", [{}, {"step": 0.01, "shape": np.sqrt}, {"step": 1}, {"noise": 1}]
)
def test_the_gauge_that_an_average_assumes(change, options):
    paths = sim.wear(**options)
    if "shape" in options:  # one tie among steps that are otherwise many times the resolution
        table = paths.to_frame()
        paths = dg.read_paths(
            table.assign(level=table["level"].mask(table.index == 1, table["level"][0]))
        )
    straight = candidates_for(change.of(paths)[0])[0]["straight"]
    assert straight.noise == ("noise" in options)
    assert (straight.resolution or 0) == pytest.approx(options.get("step", 0) * abs(change.scale))


def test_levels_of_32_bits():
    table = sim.wear(step=1).to_frame().assign(level=lambda x: np.float32(120 + x["level"] / 100))
    assert candidates_for(dg.read_paths(table))[0]["straight"].resolution == 0.01
    table = table.assign(time=table["time"] - 1, level=np.float32(0.9 + (table["time"] - 1) / 7))
    for initial in (0.9, np.float32(0.9)):
        assert (
            applied(
                dg.GammaProcess(initial=initial), dg.read_paths(table)
            ).fleet.readings.start.level[0]
            == 0.9
        )
