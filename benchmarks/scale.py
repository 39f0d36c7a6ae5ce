"""How time and memory grow with the number of units and of readings."""

import json
import resource
import subprocess
import sys
import time
import timeit
import tracemalloc

import numpy as np
import pandas as pd

import pymc_degradation as dg

from benchmarks.report import report


def fleet(units, readings, noise):
    rng = np.random.default_rng(units)
    levels = rng.gamma(4, 0.25, (units, readings)).cumsum(axis=1) + rng.normal(
        0, noise, (units, readings)
    )
    unit, step = np.indices(levels.shape).reshape(2, -1)
    return dg.read_paths(pd.DataFrame({"unit": unit, "time": step + 1.0, "level": levels.ravel()}))


def gradient_cost(noise, units):
    """Return the seconds to compile, and the seconds and bytes of a gradient, as `fit` has them."""
    model = dg.GammaProcess(noise=noise > 0, varying="mu")
    sampler = model._apply(model._given(fleet(units, 20, noise))).sampler({}, refittable=False)
    started = time.perf_counter()
    compiled = sampler.compiled
    compiling = time.perf_counter() - started
    point = np.zeros(compiled.size)
    seconds = min(timeit.repeat(lambda: compiled.logp_and_gradient(point), number=3, repeat=6)) / 3
    tracemalloc.start()
    compiled.logp_and_gradient(point)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return compiling, seconds, peak


def child(units, readings):
    started = time.perf_counter()
    fit = dg.GammaProcess(noise=True).fit(
        fleet(units, readings, 0.4), random_seed=1, progressbar=False
    )
    fitted = time.perf_counter()
    fit.remaining_life(1.5 * readings).summary()
    means = {
        name: round(float(fit.idata.posterior[name].mean()), 3) for name in ("mu", "nu", "sigma")
    }
    detail = (
        f"fit {fitted - started:.0f} s, table {time.perf_counter() - fitted:.0f} s; "
        f"{means} for 1, 0.5, 0.4; problems: {fit.problems}"
    )
    print(json.dumps([resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9, detail]))


def gradients():
    for noise in (0, 0.4):
        gradient_cost(noise, 30)  # fills the cache of kernels that every size shares
        costs = np.transpose([gradient_cost(noise, units) for units in (100, 1000, 10_000)])
        # Linear growth is a factor of 10 a step; the rest allows for the processor's caches.
        for what, values, most in zip(
            ("compile time", "gradient time", "gradient memory"), costs, (1.5, 15, 15), strict=True
        ):
            detail = ", ".join(f"{value:.3g}" for value in values)
            report(
                f"{'noisy' if noise else 'exact'}, {what}: growth for 10 times the units",
                max(values[1:] / values[:-1]),
                detail,
                most=most,
            )


def large_fits():
    for units, readings in [(1, 5000), (1000, 20)]:
        output = subprocess.check_output(
            [sys.executable, "-m", __name__, str(units), str(readings)], text=True
        )
        report(
            f"noisy fit and table, {units} x {readings} readings: GB",
            *json.loads(output.splitlines()[-1]),
            most=2,
        )


def main():
    # A child inherits its parent's peak memory, so these run while that is still small.
    large_fits()
    gradients()


if __name__ == "__main__":
    child(*map(int, sys.argv[1:]))
