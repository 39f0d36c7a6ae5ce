r"""
A destructive test: the strength of an adhesive
===============================================

To measure the strength of a glued joint, you must pull it apart. So no joint can be followed over
time: each is aged in an oven, and then gives one reading. A joint is too weak below 40 N. How long
will it take at 25 °C until 1 % are that weak?

The data
--------
Six joints are tested unaged, and six more at each of four ages in each of three ovens. The test is
simulated. Joints that were taken out and pulled together share an error, as they often do in a
laboratory.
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
print(table.pivot_table("newtons", "celsius", "weeks").round())

# %%
# The table has the mean strength of each group. It falls with age, and faster when hot.
#
# The model
# ---------
# The log of the strength falls with the root of time, as it does when diffusion sets the pace. Heat
# speeds up time by Arrhenius's factor :math:`A`. Each batch adds an error :math:`b`, and each joint
# one of its own:
#
# .. math::
#
#    \log y = \log y_0 - r \sqrt{A t} + b + \varepsilon, \qquad
#    b \sim \text{Normal}(0, \sigma_b), \quad \varepsilon \sim \text{Normal}(0, \sigma).
#
# Without the batches, the model would count 78 independent joints, and be too sure of its answer.
#
# The fit, and its check
# ----------------------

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
# The checks find no misfit, and the activation energy is near the true 1.2 eV. In the figure, each
# colour is an oven with its fitted curve. The grey band holds 90 % of the joints at 25 °C. The axis
# of time is logarithmic, because those take tens or hundreds of times as long to weaken as the
# joints in the ovens.
#
# The answer
# ----------

life = fit.lifetime(threshold=40, at={"celsius": 25})
print((life.quantile_summary([0.01, 0.5]) / 52.2).round(), "years")

# %%
# B1 is about two decades, and its interval spans a factor of several. Most of that comes from the
# step from the coolest oven down to 25 °C.
#
# Materials are often rated by a *thermal index* instead. That is the temperature at which a typical
# specimen keeps a given share of its strength for a given time, here 70 % for ten years.

index = fit.thermal_index(retention=0.7, time=522)
print(index.quantile([0.05, 0.5, 0.95]).to_series().round(1))

# %%
# For a rating, use the low quantile.
#
# References
# ----------
# - Escobar, Meeker, Kugler and Kramer (2003). *Accelerated destructive degradation tests: data,
#   models, and analysis.* The simulated test follows the layout of their adhesive bond B.
