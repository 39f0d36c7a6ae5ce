r"""
An accelerated degradation test: amplifiers that lose power
===========================================================

The output of an amplifier sinks slowly towards a floor, and it counts as failed once it has lost
0.5 dB. In use, at 80 °C, that takes many years. So 21 amplifiers are run in three ovens for 3000
hours, and measured every 300. By what age will a tenth of them have failed in use?

The data
--------
The test is simulated, with values near those that Meeker and Escobar give for their device B.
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
amplifiers = dg.read_paths(table, "unit", "hours", "dB")
ovens = {f"{x} °C": celsius == x for x in np.unique(celsius)}
dg.plots.plot_paths(amplifiers, threshold=-0.5, groups=ovens)

# %%
# Each colour is an oven. The hottest amplifiers have reached their floor, and the coolest have only
# begun to sink. Within an oven, the paths are smooth but differ from each other.
#
# The model
# ---------
# In a general path model, each unit follows a smooth curve with parameters of its own, and all the
# scatter about that curve is the gauge's. Here a unit has a rate :math:`r_i` and a floor
# :math:`f_i`, whose logs are jointly normal. Heat speeds up time by Arrhenius's law, with the
# activation energy :math:`E`:
#
# .. math::
#
#    y_{ij} = -f_i \big(1 - e^{-r_i A_i t_{ij}}\big) + \sigma \varepsilon_{ij}, \qquad
#    A_i = \exp\Big(\frac{E}{k} \Big(\frac{1}{T_0} - \frac{1}{T_i}\Big)\Big).
#
# The fit, and its check
# ----------------------

model = dg.GeneralPath("saturating", stress=dg.Arrhenius("celsius", unit="C"), initial=0)
fit = model.fit(amplifiers, random_seed=1, progressbar=False)
print(fit)

# %%
# The activation energy is near the true 0.65 eV. The line on misfits matters most. If the paths
# wandered about their curves, successive errors would be correlated, and the intervals of this
# model would be far too narrow. The check finds no sign of that, and none that an oven departs from
# the law of stress.

fit.plot_life_stress(at={"celsius": 80}, threshold=-0.5)

# %%
# The crosses are the ages at which amplifiers reached the limit. Open triangles had not reached it
# by the end, and black ones had passed it at their first reading. The lines are the ages by which
# 10, 50 and 90 % fail. On these axes, Arrhenius's law is straight. The band widens towards 80 °C,
# which is far from any oven.
#
# The answer
# ----------

life = fit.lifetime(threshold=-0.5, at={"celsius": 80})
print(life.quantile_summary([0.1, 0.5]).round(-3))

# %%
# B10 is some ten years of steady running, and is known to within a factor of about 2. That interval
# assumes that the same mechanism rules at 80 °C as in the ovens, which no test at 150 °C can show.
#
# References
# ----------
# - Lu and Meeker (1993). *Using degradation measures to estimate a time-to-failure distribution.*
#   Technometrics 35.
# - Meeker and Escobar (1998). *Statistical Methods for Reliability Data.* Wiley.
