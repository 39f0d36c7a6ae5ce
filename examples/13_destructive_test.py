"""
A destructive test and its thermal index
========================================

Simulated bonds are aged in three ovens and then pulled apart. Those taken out together share an
error, so each such group is a batch.
"""

import numpy as np
import pandas as pd

import pymc_degradation as dg

rng = np.random.default_rng(2)
groups = [(23, 0)] + [(celsius, weeks) for celsius in (50, 60, 70) for weeks in (2, 6, 12, 16)]
table = pd.DataFrame(np.repeat(groups, 6, axis=0), columns=["celsius", "weeks"])
speed = np.exp(1.2 * 11605 * (1 / 333.15 - 1 / (table["celsius"] + 273.15)))
errors = rng.normal(0, 0.04, len(groups)).repeat(6) + rng.normal(0, 0.1, len(table))
table["newtons"] = 85 * np.exp(errors - 0.2 * np.sqrt(speed * table["weeks"]))

model = dg.DestructiveTest(
    "exponential",
    dg.Arrhenius("celsius", unit="C"),
    priors={"power": 0.5},
    transform="log",
    batch=["celsius", "weeks"],
)
fit = model.fit(dg.read_paths(table, None, "weeks", "newtons"), random_seed=1, progressbar=False)
print(fit)
fit.plot_paths(threshold=40, at={"celsius": 25})

# %%
# The ages by which bonds at 25 °C fall below 40 N, and the temperature at which a typical one keeps
# 70 % of its strength for ten years.

print(fit.lifetime(threshold=40, at={"celsius": 25}).summary([0.01, 0.1, 0.5]))
print(fit.thermal_index(retention=0.7, time=522).quantile([0.05, 0.5, 0.95]).to_series())
