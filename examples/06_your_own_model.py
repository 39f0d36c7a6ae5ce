r"""
Pumps at six sites: a hierarchical model of lifetimes
=====================================================

A company runs the same pump at six sites. Some sites have seen many failures, and one has seen
hardly any. How many spares are needed for next year, and at what age should a pump be replaced at a
new site?

A separate fit for each site would say little about the young ones, and one fit for all would hide
the differences. A hierarchical model lets the sites learn from each other.

The data
--------
The records are simulated. A pump that still runs is *censored*: we know only that its life is
longer than its age. Its row has an infinite upper end.
"""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm

import pymc_degradation as dg

az.rcParams["stats.ci_prob"] = 0.9
rng = np.random.default_rng(3)
sites = np.array(["Ash", "Birch", "Cedar", "Elm", "Fir", "Oak"])
true_scales = rng.lognormal(np.log(8), 0.3, 6)
site = np.repeat(range(6), 25)
ages = np.array([12, 10, 9, 7, 5, 3])[site] * rng.uniform(0.6, 1, 150)
lives = true_scales[site] * rng.weibull(2.5, 150)
lower, upper = np.minimum(lives, ages), np.where(lives < ages, lives, np.inf)
state = np.where(lives < ages, "failed", "running")
print(pd.crosstab(state, sites[site], rownames=["state"], colnames=["site"]))

# %%
# The model
# ---------
# Lives are Weibull, with one shape :math:`\alpha`. Each site has its own scale, from a population:
#
# .. math::
#
#    P(T > t) = \exp(-(t / \beta_s)^\alpha), \qquad \log \beta_s \sim \text{Normal}(m, \tau).
#
# ``observe_lifetimes`` takes the two ends of each life, and so handles failures and survivors in
# one variable.

with pm.Model(coords={"site": sites}) as model:
    alpha = pm.LogNormal("alpha", np.log(2), 0.4)
    typical, spread = pm.Normal("typical", np.log(10), 0.7), pm.HalfNormal("spread", 0.5)
    score = pm.Normal("score", dims="site")
    beta = pm.Deterministic("beta", np.exp(typical + spread * score), dims="site")
    dg.observe_lifetimes("life", dg.Weibull.dist(alpha, beta[site]), lower, upper)
    prior = pm.sample_prior_predictive(random_seed=1)

# %%
# What do the priors expect?
# --------------------------

print(prior["prior_predictive"]["life"].quantile([0.05, 0.5, 0.95]).to_series().round(1))

# %%
# Before the data, a pump may last from about a year to several decades. That is wide, but not
# absurd.
#
# The fit, and its check
# ----------------------

with model:
    idata = pm.sample(chains=4, target_accept=0.95, random_seed=1, progressbar=False)
    replicates = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
print(az.summary(idata, ["alpha", "typical", "spread"]).iloc[:, :7])

has_failed = replicates["posterior_predictive"]["life"].to_numpy() < ages
counts = has_failed.reshape(-1, 6, 25).sum(axis=-1)
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
left.vlines(sites, *np.quantile(counts, [0.05, 0.95], axis=0), linewidth=5, alpha=0.5)
left.plot(sites, np.bincount(site, lives < ages), "ko")
left.set_ylabel("failures so far")
right.vlines(
    sites,
    *idata["posterior"]["beta"].quantile([0.05, 0.95], ["chain", "draw"]),
    linewidth=5,
    alpha=0.5,
)
right.plot(sites, true_scales, "kx")
right.set_ylabel("scale in years")

# %%
# On the left, the dots are the failures seen at each site, and the bars are the 90 % intervals of
# the numbers that the model replicates. They agree. On the right are the scales, with crosses at
# the truth. Oak has had hardly any failures, and yet its interval is bounded on both sides, because
# it borrows from the other sites.
#
# The answer
# ----------
# ``Life.of`` takes the law of the running pumps, and their ages.

running = np.flatnonzero(upper == np.inf)
law = dg.Weibull.dist(alpha, beta[site[running]])
fleet = dg.Life.of(law, idata, age=lower[running], model=model)
spares = fleet.failure_count(1.0).cumsum().searchsorted(0.95)
print(f"{spares} spares cover next year's failures among {len(running)} pumps, 19 times in 20.")

# %%
# A new site has a scale of its own. Written as a ``.dist()``, that is integrated over. Suppose that
# a failure costs five times as much as a planned replacement.

new_pump = dg.Life.of(
    dg.Weibull.dist(alpha, pm.LogNormal.dist(typical, spread)), idata, model=model
)
plan = new_pump.replacement_age(planned_cost=1, unplanned_cost=5)
print(plan)
plan.plot()

# %%
# The curve is the cost for each year of service. Replacing too early wastes pumps, and too late
# risks failures. The minimum lies about an eighth below the dashed cost of running to failure, and
# is flat enough that a round age near it will do.
#
# References
# ----------
# - Meeker and Escobar (1998). *Statistical Methods for Reliability Data.* Wiley.
