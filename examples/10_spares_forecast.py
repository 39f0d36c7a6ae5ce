"""
How many spares will the fleet need?
====================================

The fleet here is simulated: 3000 pumps from two suppliers, put into service over three years. Few
have failed yet.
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

model = dg.AcceleratedLife("weibull", dg.Categorical("supplier"))
fit = model.fit(records, random_seed=1, progressbar=False)
print(fit)
fit.plot_probability()

# %%
# Each running pump has its own age and supplier. This many spares cover the next year with a
# probability of 95 %:

fleet = fit.remaining_life()
print(fleet.failure_count(12).cumsum().searchsorted(0.95), "spares")
print(np.sum((age < life) & (life < age + 12)), "pumps of the simulation do fail")

# %%
# By quarter, with 500 more from Birch that will enter service in half a year:

quarters = fleet.failures_by_period(
    np.arange(3, 25, 3), entering={6: 500}, new=fit.lifetime(at={"supplier": "Birch"})
)
print(quarters.round(1))
dg.plots.plot_failures(quarters)
