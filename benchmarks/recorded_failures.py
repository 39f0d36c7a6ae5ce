"""How well `ModelAverage()` foretells recorded failures from several measures."""

import statistics
import time
import warnings

import numpy as np
import pandas as pd

import pymc_degradation as dg

from benchmarks.jobs import FIELD_DATA
from benchmarks.real_fleets import (
    OPTIONS,
    YARDSTICK,
    ignore_doubts,
    median_seconds,
    seconds_of_one_fit,
    yardstick,
)
from benchmarks.report import report

ENGINES = "cmapss_fd001_train"
SENSORS = [
    *("T2", "T24", "T30", "T50", "P2", "P15", "P30", "Nf", "Nc", "epr", "Ps30", "phi", "NRf"),
    *("NRc", "BPR", "farB", "htBleed", "Nf_dmd", "PCNfR_dmd", "W31", "W32"),
]
MEASURES = {
    "bearing_femto": ["level", "Y_rms", "X_kurtosis", "Y_kurtosis", "peak"],
    "composite_joints": ["level", "hysteresis_area", "creep"],
    "battery_hust": ["level", "cc_charge", "cc_time", "cv_charge", "cv_time"],
    "filter_esrel22": ["level", "flow"],
    ENGINES: SENSORS,
}
# By convention, the true and the predicted lives of the engines are capped at this.
CAP = 125


def quantiles_of_average(trial, measures):
    paths = dg.read_paths(trial.readings, level=measures, failures=trial.failures)
    life = dg.ModelAverage().fit(paths, **OPTIONS).remaining_life()
    columns = [life.next_inspection(p).to_series() for p in yardstick().LEVELS]
    return pd.concat(columns, axis=1).loc[trial.running]


def fleets():
    ratios = []
    for name, measures in MEASURES.items():
        cases = list(yardstick().trials(yardstick().load(name), history=True))
        ours, by_age, forest = (
            yardstick().score(predict, cases)
            for predict in (
                lambda trial, measures=measures: quantiles_of_average(trial, measures),
                yardstick().ages_only,
                yardstick().forest,
            )
        )
        crps, of_forest = (x["crps"] / by_age["crps"] for x in (ours, forest))
        detail = f"{ours['lives']:.0f} lives, {ours['inside']:.0%} inside; forest {of_forest:.3f}"
        report(f"{name}: CRPS over age alone", crps, detail, most=1.1)
        ratios.append(crps / of_forest)
    report(
        "geometric mean of the CRPS, over the forest's", statistics.geometric_mean(ratios), most=1
    )


def lives_of_test_engines():
    """Fit the 100 engines that failed and the 100 that are running, and return the lives left."""
    fleet = yardstick().load(ENGINES)
    running = pd.read_parquet(FIELD_DATA / "cmapss_fd001_test.parquet")
    table = pd.concat([fleet.readings, running.assign(unit=running["unit"] + 1000)])
    paths = dg.read_paths(table.drop(columns="level"), level=SENSORS, failures=fleet.lives)
    return dg.ModelAverage().fit(paths, **OPTIONS).remaining_life()


def engines():
    life = lives_of_test_engines()
    real = np.minimum(pd.read_csv(FIELD_DATA / "turbofan_rul.csv")["cycles"].to_numpy(), CAP)
    reliability = life.reliability(np.arange(CAP) + 0.5).mean(["chain", "draw"])
    errors = reliability.sum("time").to_numpy() - real
    low, high = (np.minimum(life.next_inspection(p).to_numpy(), CAP) for p in (0.05, 0.95))
    report("test engines: RMSE", np.sqrt(np.mean(errors**2)), most=12.5)
    report("test engines: score", np.expm1(np.maximum(-errors / 13, errors / 10)).sum(), most=270)
    report("test engines: lives inside", np.sum((low <= real) & (real <= high)), least=85, most=95)
    report("test engines: mean width", np.mean(high - low), most=30)


def waiting():
    def seconds():
        started = time.perf_counter()
        lives_of_test_engines().summary()
        return time.perf_counter() - started

    average, one = median_seconds(seconds, seconds_of_one_fit)
    detail = f"{average:.1f} against {one:.2f} s"
    report("200 engines: table to lives, over one warm fit", average / one, detail, most=30)


def main():
    if not YARDSTICK.exists():
        print("Skipped the recorded failures: their data are not here.")
        return
    with warnings.catch_warnings():
        ignore_doubts()
        fleets()
        engines()
        waiting()
