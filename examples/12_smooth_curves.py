"""
Units that follow smooth curves
===============================

The output of simulated amplifiers sinks towards a floor, faster when they are hot. Each has its own
rate and floor, and is read with noise. How long will one last at 80 °C?
"""

import numpy as np
import pandas as pd

import pymc_degradation as dg

rng = np.random.default_rng(3)
celsius = np.repeat([150, 190, 230], 7)
rate, floor = np.exp(rng.multivariate_normal([-7.6, 0.35], [[0.15, -0.03], [-0.03, 0.02]], 21)).T
rate *= np.exp(0.65 * 11605 * (1 / 463.15 - 1 / (celsius + 273.15)))
unit, hours = np.repeat(range(21), 10), np.tile(range(300, 3300, 300), 21)
change = rng.normal(floor[unit] * np.expm1(-rate[unit] * hours), 0.025)
table = pd.DataFrame({"unit": unit, "hours": hours, "dB": change, "celsius": celsius[unit]})

model = dg.GeneralPath("saturating", stress=dg.Arrhenius("celsius", unit="C"), initial=0)
fit = model.fit(dg.read_paths(table, "unit", "hours", "dB"), random_seed=1, progressbar=False)
print(fit)

# %%
# The checks find no wandering about the curves, so each unit's forecast can be trusted. The cool
# ones have not yet shown their floor, and borrow it from the others.

fit.plot_paths(threshold=-0.5, units=[0, 1, 7, 14], until=10_000)

# %%
# A new unit's life integrates over the population.

life = fit.lifetime(threshold=-0.5, at={"celsius": 80})
print(life)
life.plot()
