"""How time and memory grow with the number of units and of readings."""

import json
import os
import resource
import subprocess
import sys
import time
import timeit
import tracemalloc

import arviz as az
import numpy as np
import pandas as pd

import pymc_degradation as dg

from benchmarks import released
from benchmarks.report import report


def fleet(units, readings, noise):
    rng = np.random.default_rng(units)
    levels = rng.gamma(4, 0.25, (units, readings)).cumsum(axis=1) + rng.normal(
        0, noise, (units, readings)
    )
    unit, step = np.indices(levels.shape).reshape(2, -1)
    return dg.read_paths(pd.DataFrame({"unit": unit, "time": step + 1.0, "level": levels.ravel()}))


def gradient_cost(noise, units):
    """Return the seconds to prepare, and the seconds and bytes of a gradient, as `fit` has them."""
    model = dg.GammaProcess(noise=noise > 0, varying="mu")
    sampler = model._apply(model._given(fleet(units, 20, noise))).sampler({}, refittable=False)
    started = time.perf_counter()
    density = sampler.compiled.density()
    preparing = time.perf_counter() - started
    point = np.zeros(sampler.compiled.size)
    seconds = min(timeit.repeat(lambda: density(point), number=3, repeat=6)) / 3
    tracemalloc.start()
    density(point)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return preparing, seconds, peak


def child(units, readings):
    """Fit a noisy fleet and tabulate its lives, after a small one has filled the cache."""
    for size in [(min(units, 5), 20), (units, readings)]:
        data, started = fleet(*size, 0.4), time.perf_counter()
        fit = dg.GammaProcess(noise=True).fit(data, random_seed=1, progressbar=False)
        fitted = time.perf_counter()
        table = fit.remaining_life(1.5 * size[1]).summary()
    posterior = {name: fit.idata.posterior[name].to_numpy() for name in ("mu", "nu", "sigma")}
    result = {
        "fit": fitted - started,
        "table": time.perf_counter() - fitted,
        "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
        "means": {name: round(float(x.mean()), 4) for name, x in posterior.items()},
        "effective draws": int(min(map(az.ess, posterior.values()))),
        "problems": fit.problems,
        "lives": table["mean"].tolist(),
        "source": dg.__file__,
    }
    print(json.dumps(result))


def large_fit(units, readings, env=None):
    env = env or os.environ | {"PYTHONPATH": str(released.ROOT)}
    command = [sys.executable, "-P", "-m", __name__, str(units), str(readings)]
    return json.loads(subprocess.check_output(command, env=env, text=True).splitlines()[-1])


def described(run):
    return (
        f"fit {run['fit']:.0f} s, table {run['table']:.1f} s; {run['means']} for 1, 0.5, 0.4; "
        f"{run['effective draws']} effective draws; problems: {run['problems']}"
    )


def gradients():
    for noise in (0, 0.4):
        gradient_cost(noise, 30)  # compiles the code that every size shares
        costs = np.transpose([gradient_cost(noise, units) for units in (100, 1000, 10_000)])
        # Linear growth is a factor of 10 a step; the rest allows for the processor's caches.
        for what, values in zip(
            ("preparation", "gradient time", "gradient memory"), costs, strict=True
        ):
            detail = ", ".join(f"{value:.3g}" for value in values)
            report(
                f"{'noisy' if noise else 'exact'}, {what}: growth for 10 times the units",
                max(values[1:] / values[:-1]),
                detail,
                most=15,
            )


def large_fits():
    for units, readings in [(1, 5000), (1000, 20)]:
        ours = large_fit(units, readings)
        what = f"noisy fit and table, {units} x {readings} readings: GB"
        report(what, ours["GB"], described(ours), most=2)
    with released.environment() as env:
        if env is None:
            print(f"Skipped the release: git does not find the commit {released.COMMIT}.")
            return
        theirs = large_fit(units, readings, env)
    if theirs["source"] == ours["source"]:
        raise RuntimeError("The release was not the version imported.")
    gap = np.abs(np.divide(ours["lives"], theirs["lives"]) - 1).max()
    for stage, detail, least in [
        ("fit", f"released: {described(theirs)}", 4),
        ("table", f"the units' mean lives differ by at most {gap:.2%}", 5),
    ]:
        what = f"noisy {stage}, {units} x {readings}: times the release's speed"
        report(what, theirs[stage] / ours[stage], detail, least=least)


def main():
    # A child inherits its parent's peak memory, so these run while that is still small.
    large_fits()
    gradients()


if __name__ == "__main__":
    child(*map(int, sys.argv[1:]))
