r"""
A step-stress test, and a planned duty
======================================

In a step-stress test the stress is raised from time to time, so that nearly every unit fails before
the test ends. Sixty capacitors are tested in this way at 30, 40 and 50 volts. In service they will
see 20 volts for 3000 hours, and 28 from then on. How reliable will they be?

The data
--------
The test is simulated. Half of the capacitors follow a slow schedule, and half a fast one. With a
single schedule, failures that bunch up could mean either a steep law of voltage or lives of little
scatter.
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
print(schedule)

# %%
# The column ``plan`` is in both tables, and so says which schedule each capacitor followed.
#
# The model
# ---------
# At a steady voltage :math:`V`, life is Weibull with a scale that follows an inverse power law.
# Under steps, a unit uses up its life at the speed of each step in turn, and only the total counts.
# This is called cumulative exposure:
#
# .. math::
#
#    P(T > t) = \exp\Big(-\Big(\int_0^t \frac{du}{\eta(V(u))}\Big)^\alpha\Big), \qquad
#    \eta(V) = \beta\, (V / V_0)^{-n}.
#
# The fit, and its check
# ----------------------

model = dg.AcceleratedLife("weibull", dg.InversePower("volts"))
fit = model.fit(data, random_seed=1, progressbar=False)
print(fit)
fit.plot_probability()

# %%
# The true shape is 2 and the true exponent 4, and both lie within their intervals. In the figure,
# the dots are the shares that had failed under each schedule. At a steady stress the model's lines
# would be straight. Here they turn upwards at each step, and the dots turn with them. That both
# schedules fit with the same parameters is some evidence for cumulative exposure.
#
# The answer
# ----------
# A prediction takes a schedule in the same form.

life = fit.lifetime(at=pd.DataFrame({"start": [0, 3000], "volts": [20, 28]}))
print(life.quantile_summary([0.1, 0.5]).round(-1))
life.plot()

# %%
# The line is the probability that a capacitor still works. It falls slowly for 3000 hours, and much
# faster after the voltage is raised. The band shows how well the test has fixed that curve. It is
# wide, since 20 volts lies below every step of the test.
#
# References
# ----------
# - Han and Kundu (2014) analyse a step-stress test of solar lights with cumulative exposure.
