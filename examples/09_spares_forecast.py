r"""
How many spares will the fleet need?
====================================

Three thousand pumps from two suppliers have been put into service over three years. Few have failed
so far, but the fleet is ageing. How many spares will it need next year, and how many of the
failures will fall within the warranty?

The data
--------
The fleet is simulated. A failure is known only to the month, so its row has two ends. A pump that
still runs has its age as the lower end, and no upper one. Equal rows are counted together.
"""

import numpy as np
import pandas as pd

import pymc_degradation as dg

rng = np.random.default_rng(1)
supplier = rng.choice(["Alder", "Birch"], 3000)
age = rng.integers(1, 37, 3000)
life = np.where(supplier == "Alder", 120, 80) * rng.weibull(2.5, 3000)
pumps = pd.DataFrame(
    {
        "months from": np.where(life < age, np.floor(life), age),
        "months to": np.where(life < age, np.ceil(life), np.inf),
        "supplier": supplier,
    }
)
rows = pumps.value_counts().reset_index()
records = dg.read_lifetimes(rows, "months from", upper="months to", count="count")
print(rows.sort_values("months from").tail())

# %%
# The model
# ---------
# Lives are Weibull, with one shape :math:`\alpha`. The supplier multiplies the scale:
#
# .. math::
#
#    P(T > t) = \exp\big(-(t / \eta)^\alpha\big), \qquad \eta = \beta\, e^{c\, [\text{Birch}]}.
#
# A shape above 1 means that pumps wear out. The failure rate of the past would then be far too low
# as a forecast.
#
# The fit, and its check
# ----------------------

model = dg.AcceleratedLife("weibull", dg.Categorical("supplier"))
fit = model.fit(records, random_seed=1, progressbar=False)
print(fit)
fit.plot_probability()

# %%
# On these axes a Weibull law is a straight line, and a common shape makes the lines parallel. The
# dots are the shares that had failed by each age, estimated without any model. They follow the
# lines, and scatter most at the youngest ages, where each stands for a few failures. Birch's pumps
# fail sooner.
#
# The answer
# ----------
# Each running pump has its own age and supplier. They all share the uncertain parameters, so the
# number of failures is less certain than that of independent coin tosses.

fleet = fit.remaining_life()
print(fleet.failure_count(12).cumsum().searchsorted(0.95), "spares are enough, 19 times in 20")
print(np.sum((age < life) & (life < age + 12)), "pumps of the simulation do fail within the year")

# %%
# Here is the forecast by quarter, with 500 more pumps from Birch that enter service in half a year.

ends, new = np.arange(3, 25, 3), fit.lifetime(at={"supplier": "Birch"})
quarters = fleet.failures_by_period(ends, entering={6: 500}, new=new)
dg.plots.plot_failures(quarters)

# %%
# The line is the expected number in each quarter, and the band holds it with a probability of 90 %.
# Failures rise steadily as the fleet ages. The band widens too, since later quarters rest on ages
# that no pump has reached yet.
#
# If the warranty runs for 36 months, only some of those failures can be claimed.

claims = fleet.failures_by_period(ends, entering={6: 500}, new=new, until_age=36)
print(pd.DataFrame({"failures": quarters["expected"], "claims": claims["expected"]}).round())

# %%
# The failures more than double, but the claims stay level, as the older pumps leave their warranty.
#
# References
# ----------
# - Meeker and Escobar (1998). *Statistical Methods for Reliability Data.* Wiley.
