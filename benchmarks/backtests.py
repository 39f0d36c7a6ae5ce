"""Whether the remaining lives of `ModelAverage()` come true, on published and simulated paths."""

import statistics
import time
import warnings

import numpy as np
import pandas as pd

import pymc_degradation as dg

from benchmarks import fleets
from benchmarks.jobs import FIELD_DATA
from benchmarks.report import report

OPTIONS = {"random_seed": 1, "progressbar": False}
# The columns of unit, time and level, and a threshold that most units reach.
FILES = {
    "alloy_a": (("specimen", "megacycles", "inches"), 1.6),
    "gaas_laser": (("unit", "hours", "current_increase_pct"), 6.0),
    "luminosity": (("unit", "hours", "luminosity"), 0.5),
}
CUTS, FLEETS_OF_A_KIND = (0.4, 0.7), 3


def published(name):
    columns, threshold = FILES[name]
    return dg.read_paths(FIELD_DATA / f"{name}.csv", *columns), threshold


def crossed(name, whole=0.0):
    """Print a back-test, and return the rows that have a real life."""
    result = dg.backtest(dg.ModelAverage(), *published(name), CUTS, whole, **OPTIONS)
    print(f"{name}, whole={whole}\n{result}", flush=True)
    return result.table[result.table["status"] == "crossed"]


def alloy_a():
    every, half = crossed("alloy_a"), crossed("alloy_a", 0.5)
    both = pd.concat([every, half])
    report("alloy_a: share inside", both["inside"].mean(), f"of {len(both)}", least=0.8)
    report("alloy_a: units before their 1 % time", both["too_early"].sum(), most=1)
    for cut, rows in half.groupby("cut"):
        report(f"alloy_a, half, {cut}: median error", abs(rows["error"].median()), most=0.1)
        report(f"alloy_a, half, {cut}: median width", rows["width"].median(), most=0.6)


def waiting():
    def seconds(model):
        started = time.perf_counter()
        paths, threshold = published("alloy_a")
        fit = model.fit(paths, **OPTIONS)
        if isinstance(model, dg.ModelAverage):
            fit.remaining_life(threshold).summary()
        return time.perf_counter() - started

    models = dg.ModelAverage(), dg.GammaProcess(varying="mu")
    runs = [list(map(seconds, models)) for _ in range(4)][1:]
    average, one = map(statistics.median, zip(*runs, strict=True))
    detail = f"{average:.1f} against {one:.2f} s"
    report("alloy_a: table to answer, over one warm fit", average / one, detail, most=10)


def simulated_rows(kind, seed, cut):
    """Score against the true lives, which noisy readings would not show."""
    table, lives = fleets.simulate(kind, seed)
    early = table[table["time"] <= cut * lives[table["unit"]]]
    real = lives - early.groupby("unit")["time"].max().to_numpy()
    ends = []
    for model in (dg.ModelAverage(), kind.true_model()):
        life = model.fit(dg.read_paths(early), **OPTIONS).remaining_life(kind.threshold)
        ends.append([life.next_inspection(p).to_numpy() for p in (0.05, 0.95)])
    (low, high), (true_low, true_high) = ends
    with np.errstate(invalid="ignore"):
        width = np.nan_to_num((high - low) / (true_high - true_low), nan=1.0, posinf=np.inf)
    inside, true_inside = ((a <= real) & (real <= b) for a, b in ends)
    return pd.DataFrame({"inside": inside, "true_inside": true_inside, "width": width})


def simulated():
    tables = []
    for kind in fleets.KINDS:
        seeds = range(FLEETS_OF_A_KIND * len(CUTS))
        rows = pd.concat(simulated_rows(kind, seed, CUTS[seed % len(CUTS)]) for seed in seeds)
        detail = f"true model {rows['true_inside'].mean():.2f}; width {rows['width'].median():.2f}"
        report(f"{kind}: share inside", rows["inside"].mean(), detail, least=0.75)
        tables.append(rows)
    rows = pd.concat(tables)
    report("simulated: share inside", rows["inside"].mean(), f"of {len(rows)}", least=0.85)
    report("simulated: median width over the true model's", rows["width"].median(), most=2)


def ignore_doubts():
    for doubt in (dg.UnreliableEstimateWarning, dg.IdentifiabilityWarning, dg.ExtrapolationWarning):
        warnings.simplefilter("ignore", doubt)


def main():
    with warnings.catch_warnings():
        ignore_doubts()
        if all((FIELD_DATA / f"{name}.csv").exists() for name in FILES):
            alloy_a()
            waiting()
            for name in ("gaas_laser", "luminosity"):
                for cut, rows in crossed(name).groupby("cut"):
                    share, detail = rows["inside"].mean(), f"of {len(rows)}"
                    report(f"{name}, {cut}: share inside", share, detail, least=0.8)
        simulated()
