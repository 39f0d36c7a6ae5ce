"""Reading a clean CSV file of a million rows, beside `pandas.read_csv`."""

import tempfile
import timeit

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_degradation as dg

from benchmarks.report import report

UNITS, READINGS = 50_000, 20


def inspections(rng):
    unit, step = np.indices((UNITS, READINGS)).reshape(2, -1)
    level = rng.gamma(4, 0.25, (UNITS, READINGS)).cumsum(axis=1).ravel()
    names = np.char.mod("U%05d", unit)
    return pd.DataFrame({"unit": names, "time": 250 * (step + 1), "level": level.round(4)})


def failures(rng):
    life = 1000 * rng.weibull(2, UNITS * READINGS) + 1
    return pd.DataFrame({"time": life.clip(max=1500).round(2), "failed": 1 * (life < 1500)})


def main():
    readers = {
        "paths": (inspections, dg.read_paths),
        "lifetimes": (failures, partial(dg.read_lifetimes, time="time", failed="failed")),
    }
    for kind, (simulate, read) in readers.items():
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "table.csv")
            simulate(np.random.default_rng(1)).to_csv(file, index=False)
            ours, theirs = (
                min(timeit.repeat(partial(reader, file), number=1, repeat=5))
                for reader in (read, pd.read_csv)
            )
        detail = f"{ours:.2f} against {theirs:.2f} s"
        report(f"a million rows of {kind}: times pandas", ours / theirs, detail, most=5)
