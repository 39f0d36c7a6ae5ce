"""What the search for a best plan costs, beside a fit of the same model."""

import statistics
import warnings

from functools import partial

import pandas as pd

import pymc_degradation as dg

from benchmarks.report import report
from benchmarks.service import OPTIONS, timed

HEAT = dg.Arrhenius("celsius", unit="C")
FIRST = pd.DataFrame({"units": 10, "duration": 1000, "celsius": [60, 80, 100]})
READ = FIRST.assign(readings=10)
# A model, its true values at 80 degrees, its first test, and its threshold.
CASES = {
    "Weibull lives": (dg.AcceleratedLife("weibull", HEAT), {"alpha": 2, "beta": 700}, FIRST, None),
    "gamma process": (dg.GammaProcess(stress=HEAT), {"mu": 0.01, "nu": 5}, READ, 10),
    "noisy gamma process": (
        dg.GammaProcess(True, stress=HEAT),
        {"mu": 0.01, "nu": 5, "sigma": 0.3},
        READ,
        10,
    ),
    "noisy gamma process, own rates": (
        dg.GammaProcess(True, "mu", stress=HEAT),
        {"mu_loc": 0.01, "mu_scale": 0.2, "nu": 5, "sigma": 0.3},
        READ,
        10,
    ),
    "lines": (
        dg.GeneralPath("linear", stress=HEAT, initial=0),
        {"rate_loc": 0.01, "rate_scale": 0.002, "sigma": 0.3},
        READ,
        10,
    ),
    "specimens": (
        dg.DestructiveTest("exponential", HEAT, transform="log", direction="falling"),
        {"initial": 80, "rate": 0.0005, "sigma": 0.1},
        pd.concat([FIRST.assign(duration=x) for x in (0, 300, 1000)]),
        40,
    ),
}


def median_seconds(job):
    job()
    return statistics.median(timed(job)[0] for _ in range(3))


def main():
    budget = {
        "units": 40,
        "duration": 1000,
        "limits": {"celsius": (40, 100)},
        "at": {"celsius": 25},
    }
    for name, (model, values, first, threshold) in CASES.items():
        assumed = dg.planning.assume(model, values | {"activation_energy": 0.5}, {"celsius": 80})
        fitting = partial(model.fit, dg.planning.simulate(assumed, first, 1), **OPTIONS)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            one_fit = median_seconds(fitting)
            for kind, source in {"assumed values": assumed, "a fit": fitting()}.items():
                search = partial(dg.planning.best_plan, source, threshold=threshold, **budget)
                seconds = median_seconds(search)
                detail = f"{seconds:.2f} against {one_fit:.2f} s"
                report(f"{name}, from {kind}", seconds / one_fit, detail, most=5)
