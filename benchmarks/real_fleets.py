"""How long `ModelAverage()` takes on real records, and how well it foretells their lives."""

import dataclasses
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
# The CRPS of commit 2298164 in one trial of each fleet, over that of `ages_only`. It needed the
# longer records thinned, and gave no answer on the coatings.
RELEASED = {"battery_baumhofer": 1.11, "capacitor": 0.32, "mill_nasa": 0.62}
RELEASED_THINNED = {
    "battery_harris": 0.32,
    "battery_hust": 0.75,
    "battery_severson": 0.56,
    "crack_virkler": 0.40,
    "filter_esrel22": 0.97,
}
FLEETS = sorted([*RELEASED, *RELEASED_THINNED, "coating_nist"])
THINNED_UNITS, THINNED_READINGS = 24, 15
# A tenth of a shorter record would hardly be one.
LONG = 100


@cache
def yardstick():
    spec = importlib.util.spec_from_file_location("yardstick", YARDSTICK)
    module = sys.modules["yardstick"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def seconds_to_answer(table, threshold):
    started = time.perf_counter()
    dg.ModelAverage().fit(dg.read_paths(table), **OPTIONS).remaining_life(threshold)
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


def quantiles_of_average(trial):
    fit = dg.ModelAverage().fit(dg.read_paths(trial.readings), **OPTIONS)
    life = fit.remaining_life(trial.threshold)
    columns = [life.next_inspection(p).to_series() for p in yardstick().LEVELS]
    return pd.concat(columns, axis=1).loc[trial.running]


def first_units(fleet):
    lives = fleet.lives.iloc[:THINNED_UNITS]
    readings = fleet.readings[fleet.readings["unit"].isin(lives.index)]
    return dataclasses.replace(fleet, readings=readings, lives=lives)


def thinned(case):
    trial, *truth = case
    step = max(trial.readings.groupby("unit").size().max() // THINNED_READINGS, 1)
    return dataclasses.replace(trial, readings=every(step, trial.readings)), *truth


def report_score(what, cases, baseline_cases, detail=""):
    ours = yardstick().score(quantiles_of_average, cases)
    baseline = yardstick().score(yardstick().ages_only, baseline_cases)
    inside = f"{ours['inside']:.0%} of {ours['lives']:.0f} inside, {ours['early']:.0%} early"
    report(f"{what}: CRPS over ages_only", ours["crps"] / baseline["crps"], inside + detail)


def one_trial():
    """Repeat the trials of the release, and those that it needed thinned also as they are."""
    for name, released in (RELEASED | RELEASED_THINNED).items():
        fleet, detail = yardstick().load(name), f"; released {released:.2f}"
        if name in RELEASED_THINNED:
            fleet, name = first_units(fleet), f"{name}, {THINNED_UNITS} units"
        case = next(yardstick().trials(fleet, history=True, ages=(0.6,)))
        if name not in RELEASED:
            report_score(f"{name}, thinned", [thinned(case)], [case], detail)
        report_score(name, [case], [case], detail)


def all_trials():
    for name in FLEETS:
        cases = list(yardstick().trials(yardstick().load(name), history=True))
        report_score(f"{name}, {len(cases)} trials", cases, cases)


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
        one_trial()
        all_trials()


if __name__ == "__main__":
    ignore_doubts()
    child(*sys.argv[1:])
