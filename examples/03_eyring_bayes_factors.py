r"""
Bayes factors for an accelerated life test
==========================================

Twenty-one devices were run to failure under raised temperature and humidity. Is their life better
described by a Weibull law or by a Birnbaum-Saunders law? Following Smit and Raubenheimer, this
example answers with a Bayes factor, and shows how much that depends on the priors and on the way in
which it is estimated.
"""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

import pymc_degradation as dg

az.rcParams["stats.ci_prob"] = 0.9
options = {"random_seed": 1, "progressbar": False}
devices = dg.datasets.device_life()
rows = devices.to_frame()
print(rows.groupby(["kelvin", "humidity"])["time"].agg(["size", "min", "median", "max"]))

# %%
# The data and the model
# ----------------------
# There are three combinations of stress, and lives of some hundreds of hours at each. In the
# generalised Eyring law, the scale of life depends on a temperature :math:`T` and another stress
# :math:`V`:
#
# .. math::
#
#    L = \frac{1}{T} \exp(\theta_1 + \theta_2 / T + \theta_3 V + \theta_4 V / T).
#
# The Weibull model has the survival :math:`\exp(-t^\alpha / L)`. The Birnbaum-Saunders model has
# the median :math:`L` and the shape :math:`\alpha`. Both stresses are scaled to be near 1. Each
# model gets two sets of gamma priors: a vague one with the mean 1000, and one with the mean 5.

temperature, stress = rows["kelvin"] / 353, np.log(rows["humidity"]) / np.log(0.5)
families = {"Weibull": dg.EyringWeibull, "Birnbaum-Saunders": dg.EyringBirnbaumSaunders}
models = {}
for family, distribution in families.items():
    for prior, (shape, rate) in {"vague": (1, 0.001), "mean 5": (5, 1)}.items():
        with pm.Model() as models[f"{family}, {prior}"]:
            theta, alpha = pm.Gamma("theta", shape, rate, shape=4), pm.Gamma("alpha", shape, rate)
            distribution("life", theta, alpha, temperature, stress, observed=rows["time"])

# %%
# What do the priors expect?
# --------------------------

expected = {}
for name, model in models.items():
    lives = pm.sample_prior_predictive(model=model, random_seed=1)["prior_predictive"]["life"]
    expected[name] = np.quantile(lives, [0.05, 0.5, 0.95], method="nearest")
print(pd.DataFrame(expected, ["5%", "50%", "95%"]).T.map("{:.2g}".format))

# %%
# These are quantiles of life in hours before any data. The vague priors spread it over an absurd
# range, or overflow. Under the Birnbaum-Saunders model, even the narrower ones expect lives that
# are far too long. The evidence is the density of the data averaged over the prior, so a model pays
# for every prediction that is wasted in this way.
#
# The fits, and their check
# -------------------------
# At the mean of the vague priors the likelihood underflows, so the chains start elsewhere.

start = {"theta": np.full(4, 3.0), "alpha": 1.0}
methods, results, checks = ["bridge", "laplace_metropolis", "harmonic_mean"], {}, {}
for name, model in models.items():
    with model:
        idata = pm.sample(2000, tune=1000, chains=4, target_accept=0.97, initvals=start, **options)
        results[name] = {m: dg.marginal_likelihood(idata, method=m, random_seed=1) for m in methods}
    checks[name] = az.summary(idata, round_to="none").agg({"r_hat": "max", "ess_bulk": "min"})
print(pd.DataFrame(checks).T.round(2))

# %%
# The chains agree under all four models. Here is the log evidence by three estimators.

print(pd.DataFrame(results).T.map(lambda evidence: round(evidence.log_evidence, 1)))
print(results["Weibull, vague"]["harmonic_mean"])

# %%
# Bridge sampling and the Laplace approximation agree, and show that a vague prior costs about 20 in
# the log. The harmonic mean hardly sees the prior at all, which is why the package always flags it.
#
# The answer
# ----------

table = dg.compare_evidence({name: found["bridge"] for name, found in results.items()})
dg.plots.plot_model_probabilities(table)

# %%
# The bars give nearly all the probability to the Weibull model with the narrower priors. After the
# prior check we know why: those priors suit that model, and not its rival. The Bayes factor
# compares models together with their priors, and says little about the two laws themselves.
#
# Three combinations of stress also cannot identify four coefficients. To predict life in use, take
# ``dg.AcceleratedLife`` with one term for each stress.
#
# References
# ----------
# - Smit and Raubenheimer. *Bayes factors for accelerated life testing models.* The failure times
#   are those of its Table 1, from ReliaSoft (2020).
