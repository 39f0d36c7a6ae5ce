r"""
From a degradation law to a law of life: the power path
=======================================================

Sometimes physics tells us how damage grows, but all that was recorded is when each unit failed. The
law of the paths then implies a law of the failure times, which we can fit. This example estimates
the age by which 5 % of the units fail, for paths that grow as a power of time.

The model
---------
A unit's damage is :math:`\varphi\, t^{1 / X}`, where the exponent :math:`X` differs between units.
It fails at the level :math:`D`, so its life is

.. math::

   T = (D / \varphi)^X, \qquad X \sim \text{SkewNormal}(\mu, \sigma, \alpha).

Only :math:`\log(D / \varphi)` times :math:`X` matters, so failure times cannot tell :math:`\varphi`
from the scale of :math:`X`. We take :math:`\varphi = 6` and :math:`D = 20` as known.

The data
--------
The 150 failure times are simulated, so we can compare the answer with the truth.
"""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm

from scipy import stats

import pymc_degradation as dg

az.rcParams["stats.ci_prob"] = 0.9
options = {"random_seed": 1, "progressbar": False}
true_exponents = stats.skewnorm(3, loc=2, scale=1)
exponents = true_exponents.rvs(150, np.random.default_rng(1))
times = (20 / 6) ** exponents

ages = np.linspace(0, 100, 200)
_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
ax.plot(ages, 6 * ages[:, None] ** (1 / exponents[:25]), color="C0", linewidth=0.7)
ax.plot(times[:25], np.full(25, 20), "kx")
ax.set(xlim=(0, 100), ylim=(0, 24), xlabel="age", ylabel="damage")

# %%
# These are the paths of 25 units. We never see the curves, but only the crosses where they reach
# 20. Small differences in the exponent make lives that differ tenfold.
#
# What do the priors expect?
# --------------------------

with pm.Model() as model:
    mu, sigma = pm.Normal("mu", 2, 1), pm.HalfNormal("sigma", 1.5)
    alpha = pm.Normal("alpha", 0, 5)
    law = dg.SkewNormalTTF.dist(mu, sigma, alpha, coef=6, threshold=20)
    dg.SkewNormalTTF("life", mu, sigma, alpha, coef=6, threshold=20, observed=times)
    prior = pm.sample_prior_predictive(random_seed=1)


def plot_draws(draws, title):
    """Draw the share failed in 50 simulated data sets, and in the real one."""
    _, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
    for simulated in az.extract(draws, var_names="life", num_samples=50, random_seed=1).T:
        ax.ecdf(simulated, color="C0", alpha=0.25)
    ax.ecdf(times, color="black")
    ax.set(xscale="log", xlim=(0.1, 1e4), xlabel="age", ylabel="share failed", title=title)


plot_draws(prior["prior_predictive"].to_dataset(), "Before the data")

# %%
# Each blue curve is a data set that the priors might give, and the black one is ours. The priors
# allow typical lives from under 1 to several hundred, and ours lies among them.
#
# The fit, and its check
# ----------------------
# The likelihood is flat in :math:`\alpha` at 0, where a chain may linger. So the chains start on
# the side to which the logs of the data lean.

with model:
    idata = pm.sample(chains=4, target_accept=0.95, initvals={"alpha": 2}, **options)
    pm.sample_posterior_predictive(idata, extend_inferencedata=True, **options)
print(az.summary(idata).iloc[:, :7])
plot_draws(idata["posterior_predictive"].to_dataset(), "After the data")

# %%
# The true values 2, 1 and 3 lie within the intervals, although the skew is known only roughly. Data
# sets from the posterior now form a narrow band about the real one, with no stretch where it leaves
# them.
#
# The answer
# ----------

shares = [0.05, 0.5, 0.9]
table = dg.Life.of(law, idata, model=model).quantile_summary(shares)
print(table.assign(truth=(20 / 6) ** true_exponents.ppf(shares)).round(1))

# %%
# B5 is the age by which 5 % have failed. It is known far better than B90, since the law has a long
# right tail. With a log-logistic exponent, ``dg.LogLogisticTTF``, that tail is so long that the
# life has no mean. ``dg.PowerPath`` fits either law from a table.
#
# References
# ----------
# - Ba Dakhn, Abu Bakar, Tajuddin and Ibrahim (2024). *Bayesian approach for estimating the
#   parameters of the time-to-failure distribution and its percentiles under power degradation
#   model.*
