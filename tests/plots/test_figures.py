import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from tests.helpers import fit_with, gamma_levels, paths_of

# Not a valid formula, so drawing fails unless it is taken as plain text.
ODD = r"_$\cost$"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def drawn(ax):
    ax.figure.canvas.draw()
    return ax


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def fleet(units):
    times = np.arange(1.0, 5)
    table = paths_of(gamma_levels(np.random.default_rng(1), times, 1, 0.5, units), times).to_frame()
    table = table.assign(unit=ODD + table.unit.astype(str)).set_axis(
        [f"{ODD} id", f"{ODD} h", f"{ODD} mm"], axis=1
    )
    return fit_with(
        dg.GammaProcess(), dg.read_paths(table, *table.columns), mu=np.ones(400), nu=0.5
    )


@pytest.mark.parametrize("units", [1, 200])
def test_figures_of_a_fleet(units):
    fit = fleet(units)
    ax = plt.subplots()[1]
    assert drawn(fit.plot_paths(threshold=9, ax=ax)) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == (f"{ODD} h", f"{ODD} mm")
    assert legend_of(ax) == [
        f"{ODD} id {ODD}0" if units == 1 else "200 units",
        "predictive median",
        "90% band",
        "threshold",
    ]
    time, median = ax.lines[units].get_xydata()[-1]
    assert median == pytest.approx(stats.gamma(time / 0.25, scale=0.25).median(), rel=0.04)

    life = fit.remaining_life(9)
    assert len(drawn(life.plot()).lines) == units
    ax = drawn(life.plot_intervals())
    assert len(ax.get_yticks()) <= 40
    medians = life.summary()["50%"].sort_values()
    assert_allclose(ax.lines[0].get_xdata(), medians)
    if units > 1:
        assert legend_of(ax) == [
            f"rank {i + 1}: {name}" for i, name in enumerate(medians.index[:15])
        ]


@pytest.mark.parametrize("units", [1, 9, 50])
def test_long_names_all_show_and_leave_room(units):
    names = [f"Main engine, port side, cylinder liner {i} (fitted 2019)" for i in range(units)]
    table = pd.DataFrame(np.arange(3 * units).reshape(-1, 3), names)
    ax = drawn(dg.plots.plot_remaining_life(table))
    assert [text.get_text() for text in ax.get_yticklabels()] == names
    boxes = [text.get_window_extent() for text in ax.get_yticklabels()]
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
    paths = dg.read_paths(pd.DataFrame({"unit": names, "time": 1, "level": 1}))
    for each in (ax, drawn(dg.plots.plot_paths(paths))):
        assert each.bbox.width > 4.5 * each.figure.dpi


def test_reliability_and_costs():
    fit = fleet(3)
    time, reliability = drawn(fit.lifetime(9).plot()).lines[0].get_xydata()[1:].T
    assert_allclose(reliability, stats.gamma(time / 0.25, scale=0.25).cdf(9))
    best = fit.lifetime(9).replacement_age(1, 5)
    assert drawn(best.plot()).lines[-1].get_xdata()[0] == best.age
    policy = fit.inspection_policy(9, 0.05, 1, 5, random_seed=1)
    assert_allclose(drawn(policy.plot()).lines[0].get_xydata(), [[policy.interval, policy.level]])
    assert ODD in repr(policy)
    assert len(drawn(fit.remaining_life(0.01).plot()).lines) == 3


def test_figures_of_a_life_test():
    table = pd.DataFrame(
        {ODD: [50, 50, 50, 90, 90], "time": [100, 300, 300, 20, 40], "failed": [1, 0, 0, 1, 1]}
    )
    data = dg.read_lifetimes(table, failed="failed")
    fit = fit_with(
        dg.AcceleratedLife(stress=dg.LogLinear(ODD)),
        data,
        alpha=2,
        beta=[70, 80],
        **{f"{ODD}_slope": -0.05},
    )
    ax = drawn(fit.plot_probability())
    assert legend_of(ax) == [f"{ODD} 50", f"{ODD} 90"]
    assert_allclose(ax.lines[0].get_xydata(), [[100, 1 / 6]])
    ax = drawn(fit.plot_life_stress(at={ODD: 20}))
    assert ax.get_xlabel() == ODD
    assert ax.lines[-1].get_xdata()[0] == 20
    plain = fit_with(dg.AcceleratedLife(), dg.datasets.device_life(), alpha=2, beta=400)
    assert legend_of(drawn(plain.plot_probability())) == ["all units"]


def test_model_probabilities():
    table = dg.compare_evidence(
        {
            ODD: dg.Evidence(0, 0.1, True, "bridge"),
            "<b>": dg.Evidence(np.log(3), 0.1, True, "bridge"),
        }
    )
    assert_allclose(
        [bar.get_width() for bar in drawn(dg.plots.plot_model_probabilities(table)).patches],
        [0.25, 0.75],
    )
    assert "&lt;b&gt;" in dg.Evidence(0, 0.1, False, "bridge", "<b>")._repr_html_()
