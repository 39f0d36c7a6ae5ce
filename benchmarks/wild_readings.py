"""What a few wild readings do to remaining lives, and what heavy-tailed noise costs."""

import time
import warnings

import numpy as np
import pandas as pd

import pymc_degradation as dg

from benchmarks.report import report

OPTIONS = {"random_seed": 1, "progressbar": False}
FLEETS, BELTS, MONTHS = 5, 40, 120
NEW, WORN, GAUGE, WILD_SHARE = 15.0, 8.0, 0.2, 0.03


def belts(seed):
    """Return the same monthly readings clean and with wild ones, and the days that each has left.

    Each belt's age is drawn apart from its life, and one that has failed by then is not scored.
    """
    rng = np.random.default_rng(seed)
    rates = 0.009 * rng.lognormal(0, 0.25, (BELTS, 1))
    true = NEW - rng.gamma(1 / 9, 9 * rates, (BELTS, 30 * MONTHS)).cumsum(axis=1)
    lives, last = 1 + np.argmax(true <= WORN, axis=1), 30 * rng.integers(6, 23, BELTS)
    days = np.arange(1, true.shape[1] + 1)
    belt, day = np.nonzero((days % 30 == 0) & (days <= last[:, None]))
    clean = pd.DataFrame({"unit": belt, "time": days[day]})
    clean["level"] = rng.normal(true[belt, day], GAUGE)
    slips = rng.choice([-1, 1], len(day)) * rng.uniform(10, 15, len(day)) * GAUGE
    wild = clean.assign(level=clean["level"] + slips * (rng.random(len(day)) < WILD_SHARE))
    return dg.read_paths(clean), dg.read_paths(wild), pd.Series(lives - last)[lives > last]


def scores(model, paths, left):
    started = time.perf_counter()
    fit = model.fit(paths, **OPTIONS)
    seconds = time.perf_counter() - started
    table = fit.remaining_life(WORN).summary().loc[left.index]
    inside, width = left.between(table["5%"], table["95%"]), table["95%"] - table["5%"]
    return pd.DataFrame({"inside": inside, "width": width, "seconds": seconds})


def compare(name, of_clean, of_wild):
    fleets = list(map(belts, range(FLEETS)))
    clean = pd.concat([scores(of_clean, paths, left) for paths, _, left in fleets])
    wild = pd.concat([scores(of_wild, paths, left) for _, paths, left in fleets])
    detail = f"of {len(wild)}; {clean['inside'].mean():.3f} on clean readings"
    report(f"{name}: share inside", wild["inside"].mean(), detail, least=0.85)
    ratio = wild["width"].median() / clean["width"].median()
    report(f"{name}: median width, over that on clean readings", ratio, most=1.2)
    slow, quick = wild["seconds"].median(), clean["seconds"].median()
    report(
        f"{name}: time of the fit, over the same", slow / quick, f"{slow:.0f} against {quick:.0f} s"
    )


def main():
    settings = {"varying": "mu", "initial": NEW}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        normal, student = (dg.GammaProcess(noise, **settings) for noise in (True, "student"))
        compare("gamma process", normal, student)
        compare("average", dg.ModelAverage(), dg.ModelAverage())
