"""How long `ModelAverage()` takes on real records, and how well it foretells their lives."""

import importlib.util
import json
import re
import statistics
import subprocess
import sys
import time
import warnings

from functools import cache, partial
from pathlib import Path

import pandas as pd

import pymc_degradation as dg

from benchmarks import backtests
from benchmarks.jobs import FIELD_DATA
from benchmarks.report import report

OPTIONS = {"random_seed": 1, "progressbar": False}
YARDSTICK = FIELD_DATA.parent / "yardstick.py"
FLEETS = [
    *("battery_baumhofer", "battery_harris", "battery_hust", "battery_severson", "capacitor"),
    *("coating_nist", "crack_virkler", "filter_esrel22", "mill_nasa"),
]
# A tenth of a shorter record would hardly be one.
LONG = 100
MOST_FITS = 15


@cache
def yardstick():
    spec = importlib.util.spec_from_file_location("yardstick", YARDSTICK)
    module = sys.modules["yardstick"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def seconds_to_answer(table, threshold):
    started = time.perf_counter()
    dg.ModelAverage().fit(dg.read_paths(table), threshold, **OPTIONS).remaining_life()
    return time.perf_counter() - started


def seconds_of_one_fit():
    started = time.perf_counter()
    dg.GammaProcess(varying="mu").fit(backtests.published("alloy_a")[0], **OPTIONS)
    return time.perf_counter() - started


def median_seconds(*jobs, repeats=3):
    """Run the jobs by turns, so that a busy machine slows them alike."""
    runs = [[job() for job in jobs] for _ in range(repeats)]
    return [statistics.median(seconds) for seconds in zip(*runs, strict=True)]


def whole_table(name):
    if name in FLEETS:
        fleet = yardstick().load(name)
        return fleet.readings, fleet.threshold
    paths, threshold = backtests.published(name)
    return paths.to_frame().rename(
        columns={paths.time_name: "time", paths.level_name: "level"}
    ), threshold


def child(name, repeats):
    """Print the rows, the seconds of the average and of one fit, and the peak memory."""
    table, threshold = whole_table(name)
    jobs = partial(seconds_to_answer, table, threshold), seconds_of_one_fit
    seconds = median_seconds(*jobs, repeats=int(repeats))
    # `getrusage` would report the parent's peak, if that is higher.
    kilobytes = re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]
    print(json.dumps([len(table), *seconds, int(kilobytes) * 1024 / 1e9]))


def in_fresh_process(name, repeats):
    command = [sys.executable, "-m", __name__, name, str(repeats)]
    return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])


def waiting():
    for name in [*FLEETS, "luminosity"]:
        in_fresh_process(name, 1)  # fills the cache
        rows, average, one, gigabytes = in_fresh_process(name, 3)
        detail = f"{rows} rows, {average:.1f} against {one:.2f} s"
        report(f"{name}: table to lives, over one warm fit", average / one, detail, most=15)
        report(f"{name}: GB", gigabytes, most=2)


def every(step, table):
    return table[table.groupby("unit").cumcount() % step == 0]


def longer_records():
    """Set each fleet of long records against every tenth of its readings."""
    for name in FLEETS:
        table, threshold = whole_table(name)
        if table.groupby("unit").size().median() < LONG:
            continue
        jobs = [partial(seconds_to_answer, x, threshold) for x in (table, every(10, table))]
        jobs[1]()  # fills the cache
        whole, tenth = median_seconds(*jobs)
        detail = f"{whole:.1f} against {tenth:.1f} s"
        report(f"{name}: cost of 10 times the readings", whole / tenth, detail, most=1.5)


def quantiles_of_average(trial, ratios):
    """Also add the trial's time to `ratios`, over that of one fit just after it."""
    started = time.perf_counter()
    paths = dg.read_paths(trial.readings[["unit", "time", "level"]])
    life = dg.ModelAverage().fit(paths, trial.threshold, **OPTIONS).remaining_life()
    columns = [life.next_inspection(p).to_series() for p in yardstick().LEVELS]
    seconds = time.perf_counter() - started
    ratios.append(seconds / seconds_of_one_fit())
    return pd.concat(columns, axis=1).loc[trial.running]


def with_history():
    """Time again any trial that took long, since the first of its kind compiles its models."""
    scores = []
    for name in FLEETS:
        cases, ratios = list(yardstick().trials(yardstick().load(name), history=True)), []
        ours, by_age, forest = (
            yardstick().score(predict, cases)
            for predict in (
                partial(quantiles_of_average, ratios=ratios),
                yardstick().ages_only,
                yardstick().forest,
            )
        )
        for i in [i for i, ratio in enumerate(ratios) if ratio > MOST_FITS]:
            quantiles_of_average(cases[i][0], ratios)
            ratios[i] = ratios.pop()
        crps, of_forest = (x["crps"] / by_age["crps"] for x in (ours, forest))
        detail = f"{ours['lives']:.0f} lives; forest {of_forest:.3f}"
        report(f"{name}: CRPS over age alone", crps, detail, most=min(1, 1.2 * of_forest))
        report(f"{name}: share inside", ours["inside"], f"{ours['early']:.1%} early", least=0.75)
        detail = f"median {statistics.median(ratios):.1f}"
        report(f"{name}: longest trial, over one fit", max(ratios), detail, most=MOST_FITS)
        scores.append({**ours, "crps": crps})
    table = pd.DataFrame(scores)
    report("geometric mean of the CRPS", statistics.geometric_mean(table["crps"]), most=0.39)
    report("mean share inside", table["inside"].mean(), least=0.85, most=0.95)
    report("mean share before the 1 % time", table["early"].mean(), most=0.02)


def without_history():
    for name in FLEETS:
        cases = yardstick().trials(yardstick().load(name), history=False)
        ours = yardstick().score(partial(quantiles_of_average, ratios=[]), cases)
        detail = f"of {ours['lives']:.0f}; {ours['early']:.0%} early"
        report(f"{name}, every unit cut: share inside", ours["inside"], detail)


def ignore_doubts():
    """Real fleets contradict every candidate somewhere, and the answers say so."""
    backtests.ignore_doubts()
    warnings.simplefilter("ignore", dg.DataWarning)


def main():
    if not YARDSTICK.exists():
        print("Skipped the real fleets: their data are not here.")
        return
    with warnings.catch_warnings():
        ignore_doubts()
        waiting()
        longer_records()
        with_history()
        without_history()


if __name__ == "__main__":
    ignore_doubts()
    child(*sys.argv[1:])
