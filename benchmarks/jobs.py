"""The data and priors of each job, as our model and as a PyMC user would write it by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

FIELD_DATA = Path(__file__).parents[2] / "shared" / "data"
STATES = ["log", "odds", "tan"]
# mu ~ N+(a, b), nu ~ t+(c degrees, scale d), sigma ~ U(0, e)
NOISY_PRIORS = {"crack": [1.0, 0.2, 3.0, 0.5, 10.0], "small": [10.0, 10.0, 2.0, 1.0, 100.0]}
FILES = {"crack": "crack_growth.csv", "small": "single_path.csv", "device_a": "device_a.csv"}
NAMES = {
    "liner": ["time_scale", "power", "rate", "bound"],
    "crack": ["mu", "nu", "sigma"],
    "small": ["mu", "nu", "sigma"],
    "device_a": ["alpha", "beta", "activation_energy"],
}


def available(job):
    return job not in FILES or (FIELD_DATA / FILES[job]).exists()


def table(job):
    if job == "liner":
        import pymc_degradation as dg

        return dg.datasets.liner_wear().to_frame()
    data = pd.read_csv(FIELD_DATA / FILES[job])
    if job == "small":
        return data[data.in_small_set == 1].assign(unit=1)
    return data.rename(columns={"crack_noisy": "level"})


def smaller_table(job, fewer):
    """Return a new table, with `fewer` units or rows."""
    data = table(job)
    if job == "crack":
        return data[data.unit <= data.unit.max() - fewer]
    return data.iloc[:-fewer]


def lives(job, fit):
    if job == "device_a":
        return fit.lifetime(at={"celsius": 10})
    return fit.remaining_life({"liner": 4, "crack": 0.8}[job])


def liner_arrays(data):
    start, before = (
        data.groupby("liner")[c].shift(fill_value=0).to_numpy() for c in ("hours", "wear")
    )
    return {
        "start": start,
        "end": data.hours.to_numpy(),
        "before": before,
        "level": data.wear.to_numpy(),
    }


def noisy_arrays(data):
    wide = data.pivot(index="unit", columns="time", values="level")
    return wide.to_numpy(), np.diff(wide.columns, prepend=0)


def liner_priors():
    from pymc_degradation.demo import _liner_priors

    return _liner_priors()


def noisy_priors(job):
    a, b, c, d, e = NOISY_PRIORS[job]
    return {
        "mu": pm.TruncatedNormal.dist(a, b, lower=0),
        "nu": pm.HalfStudentT.dist(nu=c, sigma=d),
        "sigma": pm.Uniform.dist(0, e),
    }


def device_priors():
    return {
        "alpha": pm.LogNormal.dist(0.7, 2),
        "beta": pm.LogNormal.dist(8, 5),
        "activation_energy": pm.Normal.dist(0, 3),
    }


def ours(job, data):
    """Return our model and its data."""
    import pymc_degradation as dg

    if job == "liner":
        model = dg.BoundedGammaProcess(priors=liner_priors())
        return model, dg.read_paths(data, "liner", "hours", "wear")
    if job == "device_a":
        model = dg.AcceleratedLife("weibull", dg.Arrhenius("celsius", unit="C"), device_priors())
        return model, dg.read_lifetimes(data, "hours", "failed", count="count")
    return dg.GammaProcess(noise=True, priors=noisy_priors(job)), dg.read_paths(data)


def our_states(data):
    import pymc_degradation as dg

    x = liner_arrays(data)
    with pm.Model() as model:
        params = {name: model.register_rv(prior, name) for name, prior in liner_priors().items()}
        rivals = {
            s: dg.BTGPIncrement.dist(x["start"], x["end"], x["before"], **params, state=s)
            for s in STATES
        }
        dg.ModelIndex("state", rivals, observed=x["level"] - x["before"])
    return model


def by_hand(job, data):
    """Return the plain PyMC model."""
    with pm.Model() as model:
        if job == "liner":
            x = liner_arrays(data)
            scale, rate = pm.Uniform("time_scale", 0, 50_000), pm.Uniform("rate", 0, 200)
            power = pm.Deterministic("power", 1 + pm.Gamma("power_excess", 25 / 9, 50 / 9))
            bound = pm.Deterministic("bound", 4.3 + pm.Gamma("bound_excess", 1, 10 / 3))
            shape = (x["end"] / scale) ** power - (np.maximum(x["start"], 1e-9) / scale) ** power
            rise = x["level"] / (bound - x["level"]) - x["before"] / (bound - x["before"])
            slope = pt.log(bound) - 2 * pt.log(bound - x["level"])
            pm.Potential("wear", pm.logp(pm.Gamma.dist(shape, rate), rise) + slope)
        elif job == "device_a":
            alpha, beta, energy = (model.register_rv(p, n) for n, p in device_priors().items())
            centre = np.average(data.celsius, weights=data["count"] * data.failed)
            coldness = 11604.518 * (1 / (data.celsius.to_numpy() + 273.15) - 1 / (centre + 273.15))
            z = alpha * (np.log(data.hours.to_numpy()) - pt.log(beta) - energy * coldness)
            terms = data.failed.to_numpy() * (pt.log(alpha) + z) - pt.exp(z)
            pm.Potential("life", data["count"].to_numpy() * terms)
        else:
            y, dt = noisy_arrays(data)
            mu, nu, sigma = (model.register_rv(p, n) for n, p in noisy_priors(job).items())
            growth = pm.Gamma("growth", dt / nu**2, 1 / (mu * nu**2), shape=y.shape)
            pm.Normal("y", growth.cumsum(axis=1), sigma, observed=y)
    return model
