"""
Sensors and breakdowns, with no threshold
=========================================

A plant has 36 pumps with five sensors each, and a list of the 24 that broke down. No one knows
which sensors show wear, or at what level a pump fails. These data are simulated, so the real lives
of the 12 running pumps are known too.
"""

import numpy as np
import pandas as pd

import pymc_degradation as dg

rng = np.random.default_rng(2)
lives = pd.Series(rng.lognormal(np.log(400), 0.25, 36))
stops = np.where(lives.index < 24, np.inf, rng.uniform(0.4, 0.9, 36) * lives)
pump, day = np.nonzero(np.arange(1000) < np.minimum(lives, stops).to_numpy()[:, None])
wear = np.expm1(3 * day / lives.to_numpy()[pump]) / np.expm1(3)
load = rng.uniform(0.5, 1, len(day))
sensors = {
    "temperature": rng.normal(40 + 15 * wear + 30 * load, 1.5),
    "flow": rng.normal(50 - 8 * wear + rng.normal(0, 0.4, 36)[pump], 1),
    "vibration": rng.normal(2 + 3 * wear * rng.lognormal(0, 0.4, 36)[pump], 0.1),
    "noise": rng.normal(70, 2, len(day)),
    "voltage": 400,
}
table = pd.DataFrame({"pump": pump, "day": day, "load": load, **sensors})
paths = dg.read_paths(table, "pump", "day", list(sensors), failures=lives[lives < stops])

# %%
# Vibration is the smoothest sensor, but pumps fail at very different levels of it.

dg.plots.plot_paths(paths.measure("vibration"))

# %%
# The health index therefore leans on the temperature and the flow, once it has taken the load out
# of them.

fit = dg.ModelAverage().fit(paths, random_seed=1, progressbar=False)
print(fit.health_index)
fit.health_index.plot()

# %%
# The candidates were tested on pumps that they had not seen. A ``crps`` below 1 is better than age
# alone.

print(fit.skill.round(2))

# %%
# Only the running pumps have a life left.

life = fit.remaining_life()
real = lives - table.groupby("pump")["day"].max()
print(life.summary()[["5%", "50%", "95%"]].assign(real=real).round())
life.plot_intervals()
