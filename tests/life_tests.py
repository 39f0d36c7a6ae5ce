"""Simulated life tests, and fits to them that need no sampler. All is NumPy and SciPy."""

import numpy as np
import pandas as pd

from scipy import optimize, stats

import pymc_degradation as dg

from tests.helpers import applied, fit_with

# Each family's law, and its keywords, from a shape and a scale.
FAMILIES = {
    "weibull": (stats.weibull_min, lambda a, s: {"alpha": a, "beta": s}),
    "lognormal": (stats.lognorm, lambda a, s: {"sigma": a, "mu": np.log(s)}),
    "birnbaum_saunders": (stats.fatiguelife, lambda a, s: {"alpha": a, "scale": s}),
    "log_logistic": (stats.fisk, lambda a, s: {"alpha": a, "scale": s}),
    "gamma": (stats.gamma, lambda a, s: {"alpha": a, "beta": 1 / s}),
}


def lifetimes(lower, upper, entry=0.0, count=1, **covariates):
    table = pd.DataFrame({"time": lower, "upper": upper, "entry": entry, "count": count})
    return dg.read_lifetimes(table.assign(**covariates), "time", None, "upper", "entry", "count")


def log_likelihood(law, data):
    """Sum over the rows, which lie on the last axis of a frozen SciPy law."""
    lower = np.maximum(data.lower, data.entry)
    with np.errstate(all="ignore"):
        start, end = law.logsf(lower), law.logsf(data.upper)
        censored = np.where(data.failed, start + np.log(-np.expm1(end - start)), start)
        rows = np.where(lower == data.upper, law.logpdf(data.lower), censored)
        total = ((rows - law.logsf(data.entry)) * data.count).sum(axis=-1)
    return np.where(np.isfinite(total), total, -np.inf)


def observed(rng, lives, scheme, **covariates):
    """Record `lives` as a test or a fleet would."""
    entry, typical = np.zeros(len(lives)), np.median(lives)
    stop = np.full(len(lives), np.inf)
    if scheme in ("stopped", "repeats"):
        stop[:] = np.quantile(lives, rng.uniform(0.4, 0.9))
    if scheme in ("late", "late inspected"):
        entry = typical * rng.uniform(0, 1, len(lives)) * (rng.random(len(lives)) < 0.8)
    if scheme in ("late", "withdrawn"):
        stop = entry + typical * rng.exponential(2, len(lives))
    lower, upper = np.minimum(lives, stop), np.where(lives <= stop, lives, np.inf)
    if scheme == "rounded":
        step = np.quantile(lives, 0.1) * rng.uniform(0.2, 1)
        lower = upper = np.maximum(np.round(lives / step), 0.25) * step
    if scheme == "repeats":
        digit = 10 ** np.floor(np.log10(lives) - 1)
        lower = np.where(lives <= stop, np.round(lives / digit) * digit, stop)
        upper = np.where(lives <= stop, lower, np.inf)
    if scheme in ("inspected", "late inspected"):
        step = typical / 3
        visits = np.minimum(np.floor((lives - entry) / step), 8)
        lower = entry + visits * step
        upper = np.where(visits < 8, lower + step, np.inf)
    if scheme == "inspected once":
        age = typical * rng.lognormal(0, 0.7, len(lives))
        lower, upper = np.where(lives <= age, 0, age), np.where(lives <= age, age, np.inf)
    table = pd.DataFrame({"lower": lower, "upper": upper, "entry": entry, **covariates})
    rows = table[lives > entry].value_counts(sort=False).reset_index()
    return lifetimes(**{name: column.to_numpy() for name, column in rows.items()})


def fitted(family, data, priors=None, near=None):
    """Make a checked fit whose one draw is near the maximum of the likelihood.

    `near` gives that draw instead: the log shape, the log scale at the mean load, and the slope.
    """
    (law, keywords), stressed = FAMILIES[family], "load" in data.covariates
    model = dg.AcceleratedLife(family, [dg.LogLinear("load")] if stressed else [], priors)
    load = np.zeros(len(data))
    if stressed:
        load = data.covariates.load.to_numpy() - applied(model, data).stress.reference["load"]

    def cost(x):
        return -max(
            log_likelihood(law(np.exp(x[0]), scale=np.exp(x[1] + x[2] * load)), data), -1e30
        )

    start = [0, np.log(np.where(data.failed, data.upper, data.lower)).mean(), 0]
    options = {"maxiter": 1, "xtol": 0.01}
    x = near or optimize.minimize(cost, start, method="Powell", options=options).x
    draws = keywords(*np.exp(x[:2])) | ({"load_slope": x[2]} if stressed else {})
    fixed = [name for name, prior in (priors or {}).items() if np.isscalar(prior)]
    return fit_with(model, data, True, **{k: v for k, v in draws.items() if k not in fixed})
