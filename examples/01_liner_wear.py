r"""
Wear that levels off: the bounded gamma process
===============================================

The cylinder liners of a marine diesel engine must be replaced when they have worn by 4 mm. Eight
liners were measured 23 times in all, and none is near that limit yet. How long has each left?

This example builds the model of Giorgio, Postiglione and Pulcini in PyMC, checks its priors, fits
it, and turns the posterior into remaining lives.
"""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm

import pymc_degradation as dg

az.rcParams["stats.ci_prob"] = 0.9
liners = dg.datasets.liner_wear()
dg.plots.plot_paths(liners, threshold=4.0)

# %%
# The data
# --------
# Each line is one liner. The lines only rise, and they flatten as they do so. A straight line
# through them would reach the dashed limit too early.
#
# The model
# ---------
# The wear :math:`W` never passes a bound :math:`U`. A transform of it is a gamma process, whose
# increments are independent:
#
# .. math::
#
#    g(W_t) - g(W_s) \sim \text{Gamma}\big((t / a)^b - (s / a)^b,\ 1\big),
#    \qquad g(w) = \frac{\beta\, w}{U - w}.
#
# The parameters :math:`a, b, \beta, U` are called ``time_scale``, ``power``, ``rate`` and
# ``bound``. Experience with other liners says that the bound lies above 4.3 mm, and that wear first
# speeds up and then slows down. Two helpers turn that knowledge into priors.
#
# A path distribution takes a row for each unit. Shorter records are padded with an infinite time.

table = liners.to_frame().assign(visit=lambda rows: rows.groupby("liner").cumcount())
hours = table.pivot_table("hours", "liner", "visit").fillna(np.inf)
wear = table.pivot_table("wear", "liner", "visit")

with pm.Model(coords={"liner": hours.index, "visit": hours.columns}) as model:
    time_scale = pm.Uniform("time_scale", 0, 50_000)
    rate = pm.Uniform("rate", 0, 200)
    power = model.register_rv(dg.priors.power(inflection=True, mean=1.5, sd=0.3), "power")
    bound = model.register_rv(dg.priors.bound(above=4.3, mean=4.6, sd=0.3), "bound")
    parameters = time_scale, power, rate, bound
    dg.BTGPPath(
        "wear", hours.to_numpy(), *parameters, observed=wear.to_numpy(), dims=("liner", "visit")
    )
    prior = pm.sample_prior_predictive(random_seed=1)

# %%
# Do the priors allow what we saw?
# --------------------------------


def plot_draws(draws, title):
    """Draw the 90 % interval of each reading, and the reading itself."""
    low, high = draws["wear"].quantile([0.05, 0.95], ["chain", "draw"], skipna=False)
    _, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
    is_read = wear.notna().to_numpy()
    ages = hours.to_numpy()[is_read]
    ax.vlines(ages, low.to_numpy()[is_read], high.to_numpy()[is_read], label="90% interval")
    ax.plot(ages, wear.to_numpy()[is_read], "ko", label="reading")
    ax.set(title=title, xlabel="hours", ylabel="wear in mm")
    ax.legend()


plot_draws(prior["prior_predictive"], "Before the data")

# %%
# Every reading lies above its interval. The priors expect far less wear than was seen, since they
# allow very large time scales. That is a warning, but these two priors are flat, so the data can
# overrule them. We keep them, because they are the paper's.
#
# The fit, and its check
# ----------------------

with model:
    idata = pm.sample(chains=4, target_accept=0.95, random_seed=1, progressbar=False)
    pm.sample_posterior_predictive(
        idata, extend_inferencedata=True, random_seed=1, progressbar=False
    )
print(az.summary(idata).iloc[:, :7])
plot_draws(idata["posterior_predictive"], "After the data")

# %%
# An R-hat near 1 and an effective sample size of several hundred say that the chains agree. The
# intervals have shrunk, and still hold nearly all the readings. The posterior of the bound is close
# to its prior, since no liner has come near it.
#
# The answer
# ----------
# ``Life.of_path`` carries each liner on from its last reading, under every draw.

life = dg.Life.of_path("wear", idata, threshold=4.0, model=model)
print(life)
life.plot_intervals()

# %%
# Liner 5, the most worn, is at the top. The intervals are wide, because wear slows down near the
# bound, and the bound may lie only a little above the limit. The short end is the one to plan by.
# These lives lean on the prior of the bound: without it, a liner might never fail.
#
# ``dg.BoundedGammaProcess(priors=...).fit(liners)`` builds the same model from the table.
#
# References
# ----------
# - Giorgio, Postiglione and Pulcini. *Bayesian inference for the bounded transformed gamma
#   process.* The readings are those of its Table 1, from Giorgio, Guida and Pulcini (2015).
