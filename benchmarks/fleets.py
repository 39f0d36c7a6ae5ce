"""Fleets of four shapes, simulated in plain NumPy, each with the model that is true of it."""

import itertools

from typing import NamedTuple

import numpy as np
import pandas as pd

import pymc_degradation as dg

SHAPES = ["straight", "bent by age", "bent by level", "bounded"]
UNITS, START, THRESHOLD = 12, 1.0, 2.0
# A typical unit fails at the age 1, after so many inspections. Records run for three times that.
INSPECTIONS, LENGTH = 20, 3
# At that age its damage has this coefficient of variation.
VOLATILITY, RATE_SPREAD, NOISE = 0.07, 0.2, 0.025
# The exponents of the age and of the level, and the bound, lie in these ranges.
POWERS, LEVEL_POWERS, BOUNDS = (1.3, 2.0), (1.0, 3.0), (1.3, 1.8)
_FINE = 10


class Kind(NamedTuple):
    shape: str
    noise: bool
    varying: bool

    def __str__(self):
        options = {"noisy": self.noise, "varying": self.varying}
        return ", ".join([self.shape, *(name for name, is_set in options.items() if is_set)])

    @property
    def origin(self):
        return 0.0 if self.shape == "bounded" else START

    @property
    def threshold(self):
        return self.origin + THRESHOLD - START

    def true_model(self):
        """Return the right family, with its parameters still to be estimated."""
        shared = {"noise": self.noise, "initial": self.origin}
        if self.shape == "bounded":
            varying = ["rate"] if self.varying else []
            return dg.BoundedGammaProcess(priors={"power": 1}, varying=varying, **shared)
        return dg.GammaProcess(
            varying=["mu"] if self.varying else [],
            power=None if self.shape == "bent by age" else 1,
            level_power=None if self.shape == "bent by level" else 0,
            **shared,
        )


KINDS = [Kind(*x) for x in itertools.product(SHAPES, [False, True], [False, True])]


def _levels(kind, damage, rng):
    """Map the damage, which is 1 at the threshold, to the level."""
    if kind.shape == "bent by level":
        rest = 1 - rng.uniform(*LEVEL_POWERS)
        mapped = START**rest + damage * (THRESHOLD**rest - START**rest)
        return np.maximum(mapped, 10.0**rest) ** (1 / rest)
    if kind.shape == "bounded":
        bound = rng.uniform(*BOUNDS)
        return bound * damage / (bound - 1 + damage)
    return START + damage * (THRESHOLD - START)


def simulate(kind, seed):
    """Return the readings, each unit's ending soon after its failure, and the true lives."""
    rng = np.random.default_rng([seed, *str(kind).encode()])
    times = np.arange(LENGTH * INSPECTIONS * _FINE + 1) / (INSPECTIONS * _FINE)
    clock = times ** (rng.uniform(*POWERS) if kind.shape == "bent by age" else 1)
    shocks = rng.gamma(np.diff(clock) / VOLATILITY**2, VOLATILITY**2, (UNITS, len(times) - 1))
    rates = rng.lognormal(0, RATE_SPREAD * kind.varying, (UNITS, 1))
    damage = np.column_stack([np.zeros(UNITS), rates * shocks.cumsum(axis=1)])
    lives = np.array([np.interp(1, row, times) for row in damage])
    levels = rng.normal(_levels(kind, damage, rng), NOISE * kind.noise * (times > 0))
    read = (np.arange(len(times)) % _FINE == 0) & (times < lives[:, None] + 1 / INSPECTIONS)
    unit, step = np.nonzero(read)
    return pd.DataFrame({"unit": unit, "time": times[step], "level": levels[unit, step]}), lives
