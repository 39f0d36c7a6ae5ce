"""
The distributions in a model of your own
========================================

Pumps at four sites wear at rates that differ by site. A few are inspected. For the others there is
only a failure time, or the knowledge that they are still running. Both kinds of data inform the
same parameters, and the fit ends in a maintenance plan. The data are simulated.
"""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm

import pymc_degradation as dg

rng = np.random.default_rng(2)
sites, true_rates = ["north", "east", "south", "west"], np.array([0.7, 1, 1.2, 1.6])
threshold = 10.0

# Six inspected pumps, none in the west. A shorter path is padded with an infinite time.
inspected_site = np.array([0, 0, 1, 1, 2, 2])
times = np.tile([1.0, 2, 3, 4, 5], (6, 1))
times[0, 3:] = np.inf
path = dg.WienerPath.dist(times, true_rates[inspected_site], nu=0.5, sigma=0.2)
readings = np.nan_to_num(pm.draw(path, random_seed=rng))

# Forty more, followed for nine years.
other_site = np.repeat(range(4), 10)
lives = pm.draw(dg.WienerPassageTime.dist(threshold, true_rates[other_site], 0.5), random_seed=rng)
lower, upper = np.minimum(lives, 9), np.where(lives < 9, lives, np.inf)

# %%
with pm.Model(coords={"site": sites}):
    typical = pm.Normal("typical", 0, 1)
    spread = pm.HalfNormal("spread", 0.5)
    mu = pm.LogNormal("mu", typical, spread, dims="site")
    nu = pm.LogNormal("nu", np.log(0.5), 1)

    dg.WienerPath("readings", times, mu[inspected_site], nu, sigma=0.2, observed=readings)
    life = dg.WienerPassageTime.dist(threshold, mu[other_site], nu)
    dg.observe_lifetimes("lives", life, lower, upper)

    idata = pm.sample(chains=4, target_accept=0.9, random_seed=1, progressbar=False)
    print(dg.marginal_likelihood(idata, random_seed=1))
print(az.summary(idata, var_names=["mu", "nu"], kind="stats"))

# %%
# The west's rate is learnt from failure times alone.

low, middle, high = idata.posterior["mu"].quantile([0.05, 0.5, 0.95], ["chain", "draw"]).to_numpy()
_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
ax.errorbar(sites, middle, [middle - low, high - middle], fmt="o", label="median and 90% interval")
ax.plot(sites, true_rates, "kx", label="truth")
ax.set_ylabel("wear in mm a year")
ax.legend()

# %%
# From the model to a decision
# ----------------------------
# ``Life.of`` takes the law of the pumps that are still running, and their ages.

running = np.flatnonzero(upper == np.inf)
law = dg.WienerPassageTime.dist(threshold, mu[other_site[running]], nu)
fleet = dg.Life.of(law, idata, age=lower[running], dims="pump")
spares = fleet.failure_count(1.0).cumsum().searchsorted(0.95)
print(f"{spares} spares cover next year's failures of {len(running)} pumps, 19 times in 20.")

# %%
# A new site has a rate of its own. Written as a ``.dist()``, it is integrated over. A failure costs
# five times as much as a planned replacement.

new_rate = pm.LogNormal.dist(typical, spread)
new_pump = dg.Life.of(dg.WienerPassageTime.dist(threshold, new_rate, nu), idata)
plan = new_pump.replacement_age(planned_cost=1, unplanned_cost=5)
print(plan)
plan.plot()
