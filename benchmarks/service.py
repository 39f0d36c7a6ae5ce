"""What units in service cost: many in few rows, and many with new readings."""

import resource
import time
import warnings

from functools import partial

import numpy as np
import pandas as pd

import pymc_degradation as dg

from benchmarks.report import report

OPTIONS = {"random_seed": 1, "progressbar": False}


def timed(job):
    started = time.perf_counter()
    result = job()
    return time.perf_counter() - started, result


def rows():
    def seconds(units):
        table = pd.DataFrame({"from": [0, 50, 100], "to": [50, 100, np.inf]})
        table["n"] = np.round(units * np.array([0.05, 0.15, 0.8]))
        data = dg.read_lifetimes(table, "from", upper="to", count="n")
        fitting, fit = timed(lambda: dg.AcceleratedLife().fit(data, **OPTIONS))
        life = fit.remaining_life()
        jobs = {
            "evidence": fit.evidence,
            "failures by period": lambda: life.failures_by_period([10, 20, 30]),
            "the law of the count": lambda: life.failure_count(10),
        }
        return {"fit": fitting} | {name: timed(job)[0] for name, job in jobs.items()}

    seconds(1000)
    few, many = (pd.DataFrame([seconds(n) for _ in range(3)]).median() for n in (1000, 3e6))
    for name, ratio in (many / few).items():
        report(
            f"three rows, 3 million units over 1000: {name}", ratio, f"{many[name]:.2f} s", most=1.5
        )


def fleet(rng, first, units, noise, readings=20):
    rates = rng.lognormal(0, 0.3, (units, 1))
    levels = rng.normal(rng.gamma(4, rates / 4, (units, readings)).cumsum(axis=1), noise)
    unit, step = np.indices(levels.shape).reshape(2, -1)
    return dg.read_paths(
        pd.DataFrame({"unit": first + unit, "time": step + 1, "level": levels.ravel()})
    )


def new_readings(noise):
    rng, model = np.random.default_rng(0), dg.GammaProcess(noise=noise > 0, varying="mu")
    old, new = fleet(rng, 0, 100, noise), fleet(rng, 100, 10_000, noise)
    model.fit(old, draws=10, tune=10, **OPTIONS).remaining_life(40, data=fleet(rng, 100, 2, noise))
    fitting, fit = timed(lambda: model.fit(old, **OPTIONS))
    updating = timed(lambda: fit.remaining_life(40, data=new))[0]
    gauge, detail = "noisy" if noise else "exact", f"{updating:.0f} against {fitting:.0f} s"
    report(f"{gauge}: 10,000 new units, over the fit of 100", updating / fitting, detail, most=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    report(f"{gauge}: the most memory so far, in GB", peak, most=2)


def uneven_records(noise, readings):
    rng, model = np.random.default_rng(0), dg.GammaProcess(noise=noise > 0, varying="mu")
    fit = model.fit(fleet(rng, 0, 30, noise), **OPTIONS)
    short, long = fleet(rng, 100, 300, noise, 3), fleet(rng, 1000, 1, noise, readings)
    both = dg.read_paths(pd.concat([short.to_frame(), long.to_frame()]))
    fit.remaining_life(2000, data=fleet(rng, 100, 2, noise))
    *apart, together = (
        timed(partial(fit.remaining_life, 2000, data=x))[0] for x in (short, long, both)
    )
    what = f"{'noisy' if noise else 'exact'}: 300 short records and a long one, over the two apart"
    report(what, together / sum(apart), f"{together:.1f} against {sum(apart):.1f} s", most=1.5)


def main():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dg.UnreliableEstimateWarning)
        rows()
        new_readings(0.0)
        new_readings(0.5)
        uneven_records(0.0, 1000)
        uneven_records(0.5, 100)
