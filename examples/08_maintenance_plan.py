"""
From the liner table to a maintenance plan
==========================================

The costs here are invented: a planned change of liner costs 1, a failure at sea 8, and an
inspection 0.03.
"""

import pandas as pd
import pymc as pm

import pymc_degradation as dg

priors = {
    "time_scale": pm.Uniform.dist(0, 50_000),
    "rate": pm.Uniform.dist(0, 200),
    "power": dg.priors.power(inflection=True, mean=1.5, sd=0.3),
    "bound": dg.priors.bound(above=4.3, mean=4.6, sd=0.3),
}
fit = dg.BoundedGammaProcess(priors=priors).fit(
    dg.datasets.liner_wear(), random_seed=1, progressbar=False
)

# %%
# The liners in service
# ---------------------
# What is each one's risk by the overhaul at 80,000 hours, and how long may each run before its risk
# reaches 1 %?

fleet = fit.remaining_life(threshold=4.0)
plan = {
    "risk by 80,000 h": fleet.failure_probability(80_000, age=True).to_series().round(3),
    "inspect within (h)": fleet.next_inspection(risk=0.01).to_series().round(-2),
}
print(pd.DataFrame(plan))

# %%
# How many spares are needed by then? The liners share their uncertain parameters, so several are
# likelier to fail together than their separate risks suggest.

print(fleet.failure_count(80_000, age=True).cumsum().round(3).rename("probability of at most"))

# %%
# Future liners, without inspections
# ----------------------------------

by_age = fit.lifetime(threshold=4.0).replacement_age(planned_cost=1, unplanned_cost=8)
print(by_age)
by_age.plot()

# %%
# Future liners, with inspections
# -------------------------------
# Inspections let a slowly wearing liner stay in service, and save a little more than they cost.

policy = fit.inspection_policy(4.0, inspection_cost=0.03, planned_cost=1, unplanned_cost=8)
print(policy)
policy.plot()

# %%
# If a failure costs far more
# ---------------------------
# At 10,000 planned changes, the liners are inspected more often and changed earlier.

print(fit.inspection_policy(4.0, inspection_cost=0.03, planned_cost=1, unplanned_cost=10_000))
