"""A picture of each distribution for the reference: densities, or draws of paths."""

import numpy as np
import pymc as pm

from matplotlib.figure import Figure

import pymc_degradation as dg

_BOUNDED = {"time_scale": 0.4, "power": 1.2, "rate": 6, "bound": 5}
_STATES = ("state", ["log", "odds", "tan"])
_EYRING = {"theta": [-14, 8000, -2, 0], "stress": 0.5}
_KELVIN = ("temperature", [330, 340, 350])
_CRACK = {"level": 1, "mu": 0.1, "nu": 0.4}
_LEVEL_POWER = ("level_power", [-1, 0, 1.5])
_NU = ("nu", [0.2, 0.5, 0.9])

# The fixed arguments, then the one that varies and its values.
PICTURES = {
    "Weibull": ({"beta": 1}, "alpha", [1, 1.7, 4]),
    "Gamma": ({"beta": 1}, "alpha", [1, 2, 5]),
    "LogNormal": ({"mu": 0}, "sigma", [0.2, 0.4, 0.7]),
    "SkewNormal": ({}, "alpha", [-4, 0, 2]),
    "LogLogistic": ({"scale": 1}, "alpha", [3, 5, 9]),
    "BirnbaumSaunders": ({"scale": 1}, "alpha", [0.2, 0.5, 0.9]),
    "SkewNormalTTF": ({"mu": 1, "sigma": 0.4, "coef": 6, "threshold": 20}, "alpha", [-3, 0, 3]),
    "LogLogisticTTF": ({"scale": 1, "coef": 6, "threshold": 20}, "alpha", [7, 10, 20]),
    "EyringWeibull": (_EYRING | {"alpha": 2}, *_KELVIN),
    "EyringBirnbaumSaunders": (_EYRING | {"alpha": 0.3}, *_KELVIN),
    "BTGPIncrement": (_BOUNDED | {"start": 1, "end": 3, "level": 1}, *_STATES),
    "BTGPPassageTime": (_BOUNDED | {"threshold": 4}, *_STATES),
    "BTGPPath": (_BOUNDED, *_STATES),
    "TransformedGammaIncrement": (_CRACK | {"start": 0, "end": 3}, *_LEVEL_POWER),
    "TransformedGammaPassageTime": (_CRACK | {"threshold": 2}, *_LEVEL_POWER),
    "TransformedGammaPath": (_CRACK, *_LEVEL_POWER),
    "NoisyGammaPath": ({"mu": 1, "nu": 0.5}, "sigma", [0.05, 0.5]),
}
for process in ("Gamma", "Wiener", "InverseGaussian"):
    PICTURES[f"{process}Increment"] = ({"start": 0, "end": 1, "mu": 1}, *_NU)
    PICTURES[f"{process}PassageTime"] = ({"threshold": 5, "mu": 1}, *_NU)
    PICTURES[f"{process}Path"] = ({"mu": 1}, *_NU)


def _paths(family, settings):
    times = np.linspace(0.1, 10, 100)
    dists = [family.dist(times, **params) for params in settings]
    return times, [draws.T for draws in pm.draw(dists, 3, random_seed=1, mode="FAST_COMPILE")]


def _densities(family, settings):
    dists = [family.dist(**params) for params in settings]
    ends = [pm.icdf(dist, [1e-4, 0.995]).eval(mode="FAST_COMPILE") for dist in dists]
    x = np.linspace(np.min(ends), np.max(ends), 500)
    return x, [np.exp(pm.logp(dist, x).eval(mode="FAST_COMPILE")) for dist in dists]


def draw_all(folder):
    """Write the pictures to `folder`."""
    folder.mkdir(exist_ok=True)
    for name, (fixed, keyword, values) in PICTURES.items():
        figure = Figure(figsize=(6, 3), layout="constrained")
        ax, is_path = figure.subplots(), name.endswith("Path")
        settings = [fixed | {keyword: value} for value in values]
        x, curves = (_paths if is_path else _densities)(getattr(dg, name), settings)
        for i, (value, y) in enumerate(zip(values, curves, strict=True)):
            ax.plot(x, y, color=f"C{i}", linewidth=1.2)[0].set_label(f"{keyword} = {value}")
        labels = ("time", "level") if is_path else ("value", "density")
        ax.set(xlabel=labels[0], ylabel=labels[1])
        ax.set_title(", ".join(f"{k} = {v}" for k, v in fixed.items()), fontsize="small")
        ax.legend(frameon=False)
        figure.savefig(folder / f"{name}.png", dpi=100)
