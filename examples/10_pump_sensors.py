r"""
Sensors and breakdowns, with no threshold
=========================================

A plant has 36 pumps with five sensors each, and a list of the 24 that broke down. No one knows
which sensors show wear, or at what level a pump fails. How long has each of the 12 running pumps
left?

The data
--------
The records are simulated, so the real lives of the running pumps are known too. Wear raises the
temperature and the vibration, and lowers the flow. The load, which changes from day to day, also
raises the temperature. Two sensors show nothing.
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
dg.plots.plot_paths(paths.measure("vibration"))

# %%
# Vibration is the smoothest sensor, and looks like the obvious choice. But the crosses, which mark
# the breakdowns, lie at very different levels of it. A limit on vibration would be too early for
# some pumps and too late for others.
#
# The model
# ---------
# The sensors :math:`x` are first blended into one health index, after the effect of the load is
# taken out. Let :math:`m` be their mean change over a life, :math:`N` the covariance of their
# noise, and :math:`E` that of their levels at failure. The index is
#
# .. math::
#
#    h = w^\top x + c, \qquad w \propto (N + E)^{-1} m,
#
# scaled to be 0 for a new pump and 1 at a typical failure. It favours sensors that are both smooth
# and alike at failure. ``ModelAverage`` then fits several models of that index, and mixes their
# forecasts.
#
# The fit
# -------

fit = dg.ModelAverage().fit(paths, random_seed=1, progressbar=False)
print(fit.health_index)
fit.health_index.plot()

# %%
# The index leans on the temperature and the flow, and leaves out the two useless sensors. Its paths
# are noisier than those of the vibration, but they all end near 1.
#
# The check
# ---------
# Each candidate has foretold the lives of failed pumps that it had not seen. A ``crps`` below 1 is
# a smaller error than that of a forecast from age alone, and ``coverage`` should be near 0.9.

print(fit.skill.round(2))

# %%
# The answer
# ----------

life = fit.remaining_life()
real = lives - table.groupby("pump")["day"].max()
print(life.summary()[["5%", "50%", "95%"]].assign(real=real).sort_values("50%").round())
life.plot_intervals()

# %%
# The most urgent pump is at the top. Pumps near their end have narrow intervals, because their
# index is already rising fast. For younger ones the intervals are wider. The table shows that
# nearly all the real lives lie within them.
#
# References
# ----------
# - Yao, Vehtari, Simpson and Gelman (2018). *Using stacking to average Bayesian predictive
#   distributions.* Bayesian Analysis 13. The weights of the candidates are found in this way.
