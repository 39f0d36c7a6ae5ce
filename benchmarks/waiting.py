"""Wall time from start to result, in fresh processes with an empty and then a warm cache."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time

from contextlib import contextmanager
from pathlib import Path
from unittest import mock

from benchmarks.report import report

OPTIONS = {"random_seed": 1, "progressbar": False}
# So many smaller tables follow the whole one, each in a process of its own.
LATER = 3


@contextmanager
def compilations():
    """List the functions that Numba compiles."""
    from numba.core import event

    compiled = []
    with event.install_recorder("numba:run_pass") as passes:
        yield compiled
    compiled += {x.data["qualname"] for _, x in passes.buffer}


def child(kind, job, data_file, goal):
    """Read a table and fit it. Print the number of functions compiled."""
    import pandas as pd

    from benchmarks import jobs

    data = pd.read_csv(data_file)
    with compilations() as compiled:
        if kind == "hand":
            jobs.pm.sample(model=jobs.by_hand(job, data), chains=4, **OPTIONS)
        else:
            model, prepared = jobs.ours(job, data)
            fit = model.fit(prepared, **OPTIONS)
            if goal == "lives":
                jobs.lives(job, fit).summary()
    print(json.dumps(len(compiled)))


def run(folder, kind, job, data, goal):
    """Return a child's seconds, and the number of functions that it compiled."""
    source = Path(folder, "data.csv")
    data.to_csv(source)
    env = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={Path(folder, kind)}"}
    command = [sys.executable, "-m", __name__, kind, job, source, goal]
    started = time.perf_counter()
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
    return time.perf_counter() - started, json.loads(done.stdout.splitlines()[-1])


def import_cost():
    script = (
        "from time import perf_counter as now; a = now(); import pymc; b = now();"
        "import pymc_degradation as dg; c = now(); dg.Weibull; d = now(); dg.GammaProcess;"
        "print((c - b) / (b - a), b - a, d - c, now() - d)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", script]).split() for _ in range(5)]
    share, *later = (statistics.median(map(float, column)) for column in zip(*runs, strict=True))
    detail = "PyMC {:.1f} s, our first distribution {:.1f} s, our first model {:.1f} s"
    report("import: share added to PyMC's", share, detail.format(*later), most=0.1)


def report_wait(what, ours, hand, most):
    detail = f"{ours:.1f} against {hand:.1f} s"
    report(f"{what}: times hand-written PyMC's fit", ours / hand, detail, most=most)


def fresh_processes(job):
    from benchmarks import jobs

    kinds = ("ours", "hand")
    with tempfile.TemporaryDirectory() as folder:
        first = [run(folder, kind, job, jobs.table(job), "fit")[0] for kind in kinds]
        report_wait(f"{job}, empty cache, fit", *first, most=0.7)
        run(folder, "ours", job, jobs.table(job), "lives")
        tables = [jobs.smaller_table(job, k + 1) for k in range(LATER)]
        runs = [[run(folder, kind, job, table, "lives") for kind in kinds] for table in tables]
    ours, hand = zip(*runs, strict=True)
    waits = (statistics.median(seconds for seconds, _ in kind) for kind in (ours, hand))
    report_wait(f"{job}, warm cache, new lives", *waits, most=0.4)
    compiled = sum(count for _, count in ours)
    detail = f"hand-written PyMC {sum(count for _, count in hand)}"
    report(f"{job}, new tables, later processes: compilations", compiled, detail, most=0)


def same_process(job):
    import nutpie

    from benchmarks import jobs

    def timed(data):
        sampling, sample = [], nutpie.sample

        def clocked(*args, **kwargs):
            started = time.perf_counter()
            result = sample(*args, **kwargs)
            sampling.append(time.perf_counter() - started)
            return result

        model, prepared = jobs.ours(job, data)
        with mock.patch.object(nutpie, "sample", clocked):
            started = time.perf_counter()
            model.fit(prepared, **OPTIONS)
            return time.perf_counter() - started, sum(sampling)

    timed(jobs.table(job))
    tables = [jobs.smaller_table(job, k + 1) for k in range(LATER)]
    with compilations() as compiled:
        whole, sampling = map(statistics.median, zip(*map(timed, tables), strict=True))
    report(f"{job}, new tables, same process: compilations", len(compiled), most=0)
    detail = f"{whole:.2f} against {sampling:.2f} s"
    report(f"{job}, same process: fit over its sampling", whole / sampling, detail, most=1.5)


def main():
    from benchmarks import jobs

    import_cost()
    for job in filter(jobs.available, ("liner", "crack", "device_a")):
        fresh_processes(job)
        same_process(job)


if __name__ == "__main__":
    child(*sys.argv[1:])
