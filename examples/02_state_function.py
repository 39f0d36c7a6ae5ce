r"""
Choosing between models: the product space
==========================================

Three versions of the bounded gamma process fit the wear of eight cylinder liners about equally
well. They differ in how wear slows down near its bound, which no liner has reached yet, so they
give different lives. How probable is each version, given the data?

This example puts all three into one PyMC model, and reads their probabilities from one run.
"""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

import pymc_degradation as dg

az.rcParams["stats.ci_prob"] = 0.9
options = {"random_seed": 1, "progressbar": False}
rows = dg.datasets.liner_wear().to_frame()
start, level = (rows.groupby("liner")[name].shift(fill_value=0) for name in ("hours", "wear"))
growth = rows["wear"] - level
print(rows.assign(start=start, growth=growth).head())

# %%
# The data and the model
# ----------------------
# Each row is one step of a liner: its growth between two ages, from a known level. In all three
# models, :math:`g(W_t)` is a gamma process with the shape :math:`(t / a)^b`. They differ in the
# state function :math:`g`, where :math:`x = w / U` is the share of the bound that has been used:
#
# .. math::
#
#    g_\text{log} = -\beta \log(1 - x), \qquad
#    g_\text{odds} = \frac{\beta x}{1 - x}, \qquad
#    g_\text{tan} = \beta \tan\frac{\pi x}{2}.
#
# A product-space model has an index :math:`k` that says which of them made all of the data. NUTS
# cannot sample a discrete index, so ``ModelIndex`` sums it out:
#
# .. math::
#
#    p(y \mid \theta) = \sum_k P(k)\, p_k(y \mid \theta).

with pm.Model() as model:
    parameters = {
        "time_scale": pm.Uniform("time_scale", 0, 50_000),
        "rate": pm.Uniform("rate", 0, 200),
        "power": model.register_rv(dg.priors.power(inflection=True, mean=1.5, sd=0.3), "power"),
        "bound": model.register_rv(dg.priors.bound(above=4.3, mean=4.6, sd=0.3), "bound"),
    }
    rivals = {
        state: dg.BTGPIncrement.dist(start, rows["hours"], level, **parameters, state=state)
        for state in ("log", "odds", "tan")
    }
    dg.ModelIndex("state", rivals, observed=growth)
    prior = pm.sample_prior_predictive(random_seed=1)

# %%
# Do the priors allow what we saw?
# --------------------------------
# Model probabilities depend on the priors far more than estimates do, so this check matters here.

mean_growth = prior["prior_predictive"]["state_observed"].to_numpy().mean(axis=-1)
print("mean step under the priors:", np.quantile(mean_growth, [0.05, 0.5, 0.95]).round(2))
print("mean step in the data:", round(growth.mean(), 2))

# %%
# The real mean step lies above the 95 % point of the priors, which expect less wear. That lowers
# the evidence of all three models about alike, since they share the priors. We keep them, as the
# paper does.
#
# The fit, and its check
# ----------------------
# Plain ``pm.sample`` would work, but the three models favour different parameters, so the chains
# would seldom pass from one to another. ``product_space`` first gives each model coordinates in
# which their posteriors overlap.

result = dg.product_space(model, **options)
print(result.probabilities.round(3).to_string())
dg.plots.plot_model_probabilities(result.probabilities)

# %%
# The bars are the posterior probabilities. No model is ruled out. The table gives their Monte Carlo
# errors, and says that the chains did pass between the models. Each model's own posterior comes
# from its pilot run, which ArviZ can check as usual.

summaries = {name: az.summary(x, list(parameters)) for name, x in result.pilots.items()}
print(pd.concat(summaries)[["mean", "sd", "ess_bulk", "r_hat"]].astype(float).round(2))

# %%
# The answer
# ----------
# The choice matters, as the life of a new liner under each model shows.

lives = {}
for state, pilot in result.pilots.items():
    passage = dg.BTGPPassageTime.dist(4.0, **parameters, state=state)
    lives[state] = dg.Life.of(passage, pilot).summary().loc["new", ["5%", "50%", "95%"]]
print(pd.DataFrame(lives).T.round(-3))

# %%
# The "log" model gives the shortest life. It is the least probable of the three, but the data do
# not exclude it, so a cautious plan would allow for it until a liner has worn further.
#
# References
# ----------
# - Giorgio, Postiglione and Pulcini (2024). *Model selection for bounded transformed gamma
#   processes: Bayesian approach.* ESREL 2024.
