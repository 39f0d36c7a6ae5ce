"""
A step-stress test, and a planned duty
======================================

Simulated capacitors run at a voltage that rises in steps. There are two schedules, since one alone
barely tells a steep law of voltage from lives of little scatter.
"""

import numpy as np
import pandas as pd

import pymc_degradation as dg

schedule = pd.DataFrame(
    {
        "plan": ["slow"] * 3 + ["fast"] * 3,
        "start": [0, 400, 800, 0, 100, 200],
        "volts": [30, 40, 50] * 2,
    }
)
rng, tables = np.random.default_rng(1), []
for plan, steps in schedule.groupby("plan"):
    ages = np.append(steps["start"], 1e5)
    exposure = np.append(0, np.cumsum(np.diff(ages) * (steps["volts"] / 40) ** 4))
    hours = np.interp(600 * rng.weibull(2, 30), exposure, ages)
    tables.append(pd.DataFrame({"plan": plan, "hours": hours.clip(0, 950), "failed": hours < 950}))

data = dg.read_lifetimes(pd.concat(tables), "hours", "failed", schedule=schedule)
model = dg.AcceleratedLife("weibull", dg.InversePower("volts"))
fit = model.fit(data, random_seed=1, progressbar=False)
print(fit)
fit.plot_probability()

# %%
# In service the voltage will be 20 for 3000 hours, and 28 from then on.

life = fit.lifetime(at=pd.DataFrame({"start": [0, 3000], "volts": [20, 28]}))
print(life)
life.plot()
