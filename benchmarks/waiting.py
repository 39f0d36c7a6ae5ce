"""Wall time from start to result, in fresh processes with an empty and then a warm cache."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time

from pathlib import Path

from benchmarks.report import report


def child(kind, job, data_file):
    """Fit one job, and print the time of each stage."""
    import pandas as pd
    import pymc as pm

    from benchmarks import jobs

    data, stages, options = pd.read_csv(data_file), {}, {"random_seed": 1, "progressbar": False}

    def stage(name, work):
        started = time.perf_counter()
        result = work()
        stages[name] = time.perf_counter() - started
        return result

    if kind == "hand":
        stage("fit", lambda: pm.sample(model=jobs.by_hand(job, data), chains=4, **options))
    else:
        model, prepared = jobs.ours(job, data)
        fit = stage("fit", lambda: model.fit(prepared, **options))
        if job == "liner":
            stage("bridge sampling", fit.evidence)
            stage("remaining-life table", lambda: fit.remaining_life(4).summary())
    print(json.dumps(stages))


def run(cache, *args):
    """Return a child's stages, and its whole time without those that follow the fit."""
    started = time.perf_counter()
    env = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    done = subprocess.run(
        [sys.executable, "-m", __name__, *map(str, args)],
        env=env,
        capture_output=True,
        text=True,
        check=True,
    )
    stages = json.loads(done.stdout.splitlines()[-1])
    return stages | {"whole": time.perf_counter() - started - sum(stages.values()) + stages["fit"]}


def our_kernels(cache):
    return {
        path: path.stat().st_mtime for path in Path(cache).rglob("*.nbc") if "kernel_" in path.name
    }


def import_cost():
    script = (
        "from time import perf_counter as now; a = now(); import pymc; b = now();"
        "import pymc_degradation as dg; c = now(); dg.Weibull; d = now(); dg.GammaProcess;"
        "print((c - b) / (b - a), d - c, now() - d)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", script]).split() for _ in range(5)]
    share, *later = (statistics.median(map(float, column)) for column in zip(*runs, strict=True))
    detail = "first use of a distribution {:.1f} s, then of a model {:.1f} s".format(*later)
    report("import: share added to PyMC's", share, detail, most=0.1)


def main():
    from benchmarks import jobs

    import_cost()
    for job in filter(jobs.available, ("liner", "crack", "device_a")):
        with tempfile.TemporaryDirectory() as folder:
            source, data = Path(folder, "data.csv"), jobs.table(job)
            data.to_csv(source)
            runs = {
                kind: [run(Path(folder, kind), kind, job, source) for _ in range(3)]
                for kind in ("ours", "hand")
            }
            for label, chosen, most in [("empty", slice(1), 1.5), ("warm", slice(1, None), 1)]:
                ours, hand = (min(r["whole"] for r in runs[kind][chosen]) for kind in runs)
                report(
                    f"{job}, {label} cache: times hand-written PyMC's wait",
                    ours / hand,
                    f"{ours:.1f} against {hand:.1f} s",
                    most=most,
                )
            warm = runs["ours"][-1]
            for name in sorted(set(warm) - {"fit", "whole"}):
                report(
                    f"{job}, {name}: times the warm fit",
                    warm[name] / warm["fit"],
                    f"{warm[name]:.2f} against {warm['fit']:.2f} s",
                    most=1,
                )
            before = our_kernels(Path(folder, "ours"))
            data.iloc[:-2].to_csv(source)
            second = run(Path(folder, "ours"), "ours", job, source)["whole"]
            rebuilt = our_kernels(Path(folder, "ours")).items() - before.items()
            report(
                f"{job}, second data set: kernels compiled",
                len(rebuilt),
                f"of {len(before)}; {second:.1f} s in all",
                most=0,
            )


if __name__ == "__main__":
    child(*sys.argv[1:])
