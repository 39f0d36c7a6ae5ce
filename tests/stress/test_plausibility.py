import matplotlib.pyplot as plt
import numpy as np
import pytest

import pymc_degradation as dg

from tests.helpers import fit_with, paths_of
from tests.life_tests import lifetimes


def life_test(temperatures, unit, energy=0.7):
    model = dg.AcceleratedLife("weibull", dg.Arrhenius("temp", unit=unit))
    data = lifetimes([90, 10], [90, 10], temp=temperatures)
    return fit_with(model, data, alpha=2, beta=50, activation_energy=energy)


@pytest.mark.parametrize(
    ("temperatures", "unit", "meant"),
    [([60, 90], "K", "C"), ([150, 250], "K", "C"), ([333, 363], "C", "K")],
)
def test_data_declared_in_the_wrong_unit(temperatures, unit, meant):
    term = dg.Arrhenius("temp", unit=unit)
    for model, data in [
        (dg.AcceleratedLife(stress=term), lifetimes([9, 1], [9, 1], temp=temperatures)),
        (dg.WienerProcess(stress=term), paths_of([[1, 2], [2, 5]], [1, 2], temp=temperatures)),
    ]:
        with pytest.warns(dg.ExtrapolationWarning, match=f"pass unit='{meant}'") as caught:
            model.build(data)
        assert len(caught) == 1


@pytest.mark.parametrize(
    ("temperatures", "unit", "at", "message"),
    [
        ([333, 363], "K", 40, "if you meant 40 C, give 313.1"),
        ([60, 90], "C", 313, "if you meant 313 K, give 39.85"),
        ([200, 250], "C", 298, "if you meant 298 K"),
        ([140, 194], "F", 313, "if you meant 313 K, give 103.7"),
    ],
)
def test_a_prediction_in_the_wrong_unit_warns_once(temperatures, unit, at, message):
    fit = life_test(temperatures, unit)
    for predict in (fit.lifetime, fit.plot_life_stress):
        with pytest.warns(dg.ExtrapolationWarning, match=message) as caught:
            predict(at={"temp": at})
        assert len(caught) == 1
    plt.close("all")


@pytest.mark.parametrize(
    ("temperatures", "unit", "uses"),
    [
        ([200, 250], "C", [10, 50, 270]),
        ([250, 300], "C", [80, 300]),
        ([-40, 85], "C", [-55, 0, 150]),
        ([333, 523], "K", [283, 323]),
        ([257, 482], "F", [50, 300]),
    ],
)
def test_ordinary_accelerated_tests_are_silent(temperatures, unit, uses):
    fit = life_test(temperatures, unit, energy=1.1)
    lives = [fit.lifetime(at={"temp": use}).mean().item() for use in uses]
    assert np.all(np.diff(lives) < 0)


def test_another_stress_in_the_wrong_unit():
    data = lifetimes([90, 10], [90, 10], volts=[200, 400])
    power = fit_with(
        dg.AcceleratedLife(stress=dg.InversePower("volts")),
        data,
        alpha=2,
        beta=50,
        volts_exponent=3,
    )
    power.lifetime(at={"volts": 12})
    with pytest.warns(
        dg.ExtrapolationWarning, match="volts is 0.11, and the data are at 200 to 400"
    ):
        power.lifetime(at={"volts": 0.11})
    linear = fit_with(
        dg.AcceleratedLife(stress=dg.LogLinear("volts")), data, alpha=2, beta=50, volts_slope=-0.01
    )
    linear.lifetime(at={"volts": 0})
    # exp(0.01 (5000 - 400)) is 9.5e19.
    with pytest.warns(dg.ExtrapolationWarning, match="1e20 times shorter than at the harshest"):
        linear.lifetime(at={"volts": 5000})
    with pytest.warns(dg.ExtrapolationWarning, match="1e10 times longer than at the mildest"):
        linear.lifetime(at={"volts": -2100})


def test_every_prediction_of_a_process_warns_once():
    data = paths_of([[1, 2], [2, 5]], [1, 2], temp=[333, 363])
    model = dg.GammaProcess(stress=dg.Arrhenius("temp", unit="K"))
    fit, at = fit_with(model, data, mu=[1, 2], nu=0.3, activation_energy=0.01), {"temp": 40}
    for predict in (
        lambda: fit.lifetime(9, at),
        lambda: fit.acceleration_factor({"temp": 90}, at),
        lambda: fit.path_moments([1], at),
        lambda: fit.predictive_paths([1], at),
        lambda: fit.inspection_policy(9, 0.1, 1, 9, intervals=[20], levels=[5], at=at),
        lambda: fit.plot_paths(at=at),
    ):
        with pytest.warns(dg.ExtrapolationWarning, match="if you meant 40 C") as caught:
            predict()
        assert [x.category for x in caught].count(dg.ExtrapolationWarning) == 1
    plt.close("all")
