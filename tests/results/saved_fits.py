"""Small fits of every model class, which later releases must open.

Run ``python -m tests.results.saved_fits`` to add the files that a new format or class lacks.
Never rewrite or delete one that has been released.
"""

import json
import warnings

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import pymc_degradation as dg

from pymc_degradation.demo import _liner_priors
from pymc_degradation.results._storage import _PLAIN_VERSION, FORMAT_VERSION
from tests.helpers import QUIET
from tests.models.simulated import (
    SENSORS,
    breakdowns,
    capped,
    curves,
    lots,
    over_a_knee,
    pumps as simulated_pumps,
    repaired_table,
)

FOLDER = Path(__file__).parent / "saved"


def cases():
    liners, devices = dg.datasets.liner_wear(), dg.datasets.device_life()
    table = liners.to_frame()
    table = table.assign(
        liner=table.liner.map("00{}".format),
        wall=10 - table.wear,
        load=1 + table.liner % 2,
        fitted=pd.Timestamp("2020-01-01"),
        note="é",
    )
    walls = dg.read_paths(table, "liner", "hours", "wall")
    stress = [dg.Arrhenius("kelvin", unit="K"), dg.InversePower("humidity")]
    modes = devices.to_frame().assign(mode=np.resize(["odd", "even", "?"], len(devices)))
    by_mode = dg.read_lifetimes(modes, upper="upper", mode="mode")
    steps = dg.read_paths(table.assign(load=1 + (table.hours > 20_000)), "liner", "hours", "wall")
    worn = 9 * np.random.default_rng(0).weibull(1.7, 40)
    ages = pd.DataFrame({"time": np.interp(worn, [0, 6, 106], [0, 6, 56]).round(3)})
    scheduled = dg.read_lifetimes(ages, schedule={"start": [0, 6], "load": [1, 2]})
    hours = np.arange(1.0, 201)
    sensor = pd.DataFrame({"unit": np.repeat([1, 2, 3], 200), "time": np.tile(hours, 3)})
    wear = sensor["unit"] * sensor["time"] / 300 + 0.2 * np.sin(sensor.index**2)
    condensed = dg.read_paths(sensor.assign(level=1 + wear)).condensed(8)
    knees = over_a_knee(0, 6, running=0.3)[0]
    knees = dg.read_paths(knees.assign(level=(0.4 * knees["level"]).round(3)))
    sensors, failures, _ = simulated_pumps(0, 7)
    pumps = dg.read_paths(sensors[sensors["time"] % 4 == 0], level=SENSORS, failures=failures)
    two_measures = dg.read_paths(
        table.assign(gap=2 * table.wear), "liner", "hours", ["wear", "gap"]
    )

    def with_dates(table):
        return table.assign(time=pd.Timestamp("2025-01-01") + pd.to_timedelta(table["time"], "D"))

    by_lot = lots(units=100, shares=(0.3, 0.7)).to_frame().eval("failed = upper < 1e9")
    by_lot = with_dates(by_lot.drop(columns=["upper", "entry"]))
    dated_lots = dg.read_lifetimes(by_lot, failed="failed", count="count", origin="2025-01-01")
    repairs = with_dates(repaired_table(3, noise=0.2).drop(columns="rate"))
    dated_repairs = dg.read_paths(repairs, repaired="mended", origin="2025-01-01")
    return {
        "GammaProcess_condensed": (
            dg.GammaProcess(True, "mu", initial="first"),
            condensed,
        ),
        "BoundedGammaProcess": (dg.BoundedGammaProcess(priors=_liner_priors()), liners),
        "GammaProcess": (
            dg.GammaProcess(True, "mu", priors={"nu": pm.Normal.dist(20, 10)}),
            liners,
        ),
        "WienerProcess": (
            dg.WienerProcess(power=None, stress=dg.InversePower("load"), initial=10),
            walls,
        ),
        "InverseGaussianProcess": (
            dg.InverseGaussianProcess(priors={"nu": 30}, pooling="none", varying="mu"),
            liners,
        ),
        "ModelAverage": (
            dg.ModelAverage(
                {
                    "by level": dg.GammaProcess(True, "mu", level_power=None),
                    "bounded": dg.BoundedGammaProcess(varying="rate"),
                }
            ),
            liners,
        ),
        "ModelAverage_history": (dg.ModelAverage({"spline": dg.GeneralPath("spline")}), knees),
        "GammaProcess_failures": (dg.GammaProcess(), breakdowns()),
        "GammaProcess_measures": (dg.GammaProcess(), two_measures),
        "ModelAverage_blend": (dg.ModelAverage({"line": dg.WienerProcess()}), pumps),
        "AcceleratedLife": (dg.AcceleratedLife("weibull", stress), devices),
        "CompetingModes": (
            dg.CompetingModes(
                {
                    "odd": dg.AcceleratedLife(limited=True, priors={"alpha": 2}),
                    "even": dg.AcceleratedLife(
                        "lognormal", [stress[0], dg.Categorical("humidity")]
                    ),
                }
            ),
            by_mode,
        ),
        "GeneralPath": (
            dg.GeneralPath("linear", stress=dg.InversePower("load"), initial=10),
            steps,
        ),
        "DestructiveTest": (
            dg.DestructiveTest("sigmoid", dg.InversePower("load"), batch="liner"),
            walls,
        ),
        "AcceleratedLife_schedule": (dg.AcceleratedLife(stress=dg.InversePower("load")), scheduled),
        "AcceleratedLife_shares": (dg.AcceleratedLife(limited=dg.Categorical("lot")), dated_lots),
        "GammaProcess_repairs": (dg.GammaProcess("student", initial=0), dated_repairs),
        "GeneralPath_bounds": (dg.GeneralPath("linear", initial=0), capped(curves(), 7)),
        "PowerPath": (dg.PowerPath("skew_normal", 20, {"coef": 6}), devices),
    }


def answers(fit):
    """Return predictions, and a number that depends on the data, the priors and the model."""
    if isinstance(fit, dg.FitByMeasure):
        life = fit.remaining_life({"wear": 4, "gap": 9})
        return [*life.next_inspection(0.1).to_numpy().tolist(), *answers(fit.fits["wear"])]
    if "lot" in fit.reference:
        life = fit.lifetime(at={"lot": "B"})
    elif isinstance(fit.data, dg.Lifetimes) and "load" in fit.reference:
        life = fit.lifetime(at={"load": 1})
    elif isinstance(fit.data, dg.Lifetimes):
        humidity = 0.5 if fit.data.mode is None else 0.8
        life = fit.lifetime(at=fit.reference and {"kelvin": 313, "humidity": humidity})
    elif fit._model.name == "DestructiveTest":
        life = fit.lifetime(6, {"load": 1})
    elif len(fit.data.to_frame().columns.intersection(["repaired", "censored"])):
        life = fit.remaining_life(12)
    elif len(fit.data.failures):
        life = fit.remaining_life()
    else:
        life = fit.remaining_life(6 if "wall" in fit.data.level_name else 4)
    if isinstance(fit, dg.AveragedFit):
        own = [x for candidate in fit.fits.values() for x in answers(candidate)]
        return [*life.next_inspection(0.1).to_numpy().tolist(), *fit.weights.values(), *own]
    if fit.model is None:
        return life.next_inspection(0.1).to_numpy().tolist()
    draws = {
        name: fit._posterior[name].reshape(-1, *shape)
        for name, shape in fit._density.shapes.items()
    }
    density = np.add(*fit._density.log_prior_and_likelihood(draws)).mean()
    return [*life.quantile(0.1).mean(["chain", "draw"]).to_numpy().ravel().tolist(), float(density)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, (model, data) in cases().items():
        is_condensed = isinstance(data, dg.Paths) and data.weight.max() > 1
        learnt = {"threshold": 4} if name.endswith("history") else {}
        later = ("failures", "measures", "blend", "shares", "repairs", "bounds")
        is_plain = not (is_condensed or learnt or name.endswith(later))
        path = FOLDER / f"{name}-{_PLAIN_VERSION if is_plain else FORMAT_VERSION}.nc"
        if not path.exists():
            fit = model.fit(data, draws=40, chains=2, **learnt, **QUIET)
            for each in getattr(fit, "fits", {name: fit}).values():
                if each.model is not None:
                    stats = each.idata["sample_stats"].to_dataset()
                    each.idata["sample_stats"] = stats[["diverging"]]
            fit.save(path)
            path.with_suffix(".json").write_text(json.dumps(answers(fit)) + "\n")
