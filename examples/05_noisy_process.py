r"""
Cracks read with error: the noisy gamma process
===============================================

A crack can only grow, and yet its readings sometimes go down, because the gauge has error. Ten
cracks are measured once a year, and each must be repaired at 5 mm. How long is each really, and how
long has it left?

The data
--------
The cracks are simulated, each with its own rate, so their true lengths are known.
"""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm

import pymc_degradation as dg

az.rcParams["stats.ci_prob"] = 0.9
rng = np.random.default_rng(2)
years, names = np.arange(1.0, 9), list("ABCDEFGHIJ")
rates = rng.lognormal(np.log(0.35), 0.35, (10, 1))
true = rng.gamma(1 / 0.5**2, rates * 0.5**2, (10, 8)).cumsum(axis=1)
readings = rng.normal(true, 0.25)

# %%
# The model
# ---------
# The true length :math:`W` of crack :math:`i` is a gamma process. In a time :math:`\Delta t` it
# grows by a gamma variable with the mean :math:`\mu_i \Delta t` and the variance
# :math:`\mu_i^2 \nu^2 \Delta t`. The rates come from one population, and each reading adds an
# error:
#
# .. math::
#
#    \log \mu_i \sim \text{Normal}(m, s), \qquad y_{ij} \sim \text{Normal}(W_i(t_j), \sigma).
#
# Written out, this model would have 80 latent lengths, which NUTS samples badly. ``NoisyGammaPath``
# integrates them out, and leaves only the parameters. Short paths can hardly tell a rough process
# from a noisy gauge, so the prior of :math:`\sigma` says what a calibration would show.

with pm.Model(coords={"crack": names, "year": years}) as model:
    typical = pm.Normal("typical", np.log(0.4), 0.7)
    spread = pm.HalfNormal("spread", 0.5)
    score = pm.Normal("score", dims="crack")
    mu = pm.Deterministic("mu", np.exp(typical + spread * score), dims="crack")
    nu = pm.LogNormal("nu", np.log(0.5), 0.7)
    sigma = pm.LogNormal("sigma", np.log(0.25), 0.2)
    dg.NoisyGammaPath("length", years, mu, nu, sigma, observed=readings, dims=("crack", "year"))
    prior = pm.sample_prior_predictive(40, random_seed=1)

# %%
# What do the priors expect?
# --------------------------

_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
ax.plot(years, prior["prior_predictive"]["length"][0, :, 0].T, color="C0", alpha=0.4)
ax.plot(years, readings.T, color="black", linewidth=1)
ax.set(xlabel="years", ylabel="mm", ylim=(-1, 12))

# %%
# The blue paths are drawn from the priors, and the black ones are the data. The priors allow cracks
# that hardly grow, and others that fail within a few years. Ours lie well inside that range.
#
# The fit, and its check
# ----------------------

with model:
    idata = pm.sample(700, tune=400, chains=4, target_accept=0.9, random_seed=1, progressbar=False)
    scores = dg.path_log_likelihood("length", idata, random_seed=1)
print(az.summary(idata, ["typical", "spread", "nu", "sigma"]).iloc[:, :7])
az.plot_loo_pit(scores)

# %%
# This figure checks the prediction of each reading from the earlier ones of its crack. If those are
# well calibrated, the curve stays near 0. It does, and ArviZ marks no part of it as suspicious.
#
# The answer
# ----------
# ``true_path`` draws the real lengths behind the readings, and beyond them.

times = np.arange(0.5, 12.1, 0.5)
levels = dg.true_path("length", idata, times, model=model, random_seed=1)
low, middle, high = levels.sel(crack="A").quantile([0.05, 0.5, 0.95], ["chain", "draw"])
_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
ax.fill_between(times, low, high, alpha=0.25, label="90% band")
ax.plot(times, middle, label="median")
ax.plot(years, readings[0], "ko", label="readings")
ax.plot(years, true[0], "r+", label="truth")
ax.set(xlabel="years", ylabel="mm", title="Crack A")
ax.legend()

# %%
# The band never falls, although the readings may. It is narrower than their scatter, since every
# reading also tells of its neighbours, and it widens after the last one. Each life starts from that
# uncertain true length.

print(dg.Life.of_path("length", idata, threshold=5.0, model=model, random_seed=1))

# %%
# ``p_failed`` is the probability that a crack has passed 5 mm already. From a table,
# ``dg.GammaProcess(noise=True, varying="mu")`` builds the same model.
#
# References
# ----------
# - Leadbetter, González Caceres and Phatak (2024). *Bayesian hierarchical modelling of noisy gamma
#   processes: model formulation, identifiability, model fitting, and extensions to unit-to-unit
#   variability.*
