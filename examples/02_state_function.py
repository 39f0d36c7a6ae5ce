"""
Choosing the state function
===========================

Three state functions fit the liner data with the same four parameters. Here their probabilities
are found in two independent ways.
"""

import pymc as pm

import pymc_degradation as dg

liners = dg.datasets.liner_wear()
priors = {
    "time_scale": pm.Uniform.dist(0, 50_000),
    "rate": pm.Uniform.dist(0, 200),
    "power": dg.priors.power(inflection=True, mean=1.5, sd=0.3),
    "bound": dg.priors.bound(above=4.3, mean=4.6, sd=0.3),
}
states = ["log", "odds", "tan"]
options = {"random_seed": 1, "progressbar": False}

# %%
# The first way fits each model and estimates its marginal likelihood by bridge sampling.

fits = {state: dg.BoundedGammaProcess(state, priors).fit(liners, **options) for state in states}
table = dg.compare_evidence({state: fit.evidence(random_seed=1) for state, fit in fits.items()})
print(table.round(3).to_string())
dg.plots.plot_model_probabilities(table)

# %%
# The second puts the three likelihoods in one model, and sums the index out. The chains pass to the
# "log" model and back only now and then, so they must be long.

rows = liners.to_frame()
start, level = (rows.groupby("liner")[name].shift(fill_value=0) for name in ("hours", "wear"))
with pm.Model() as model:
    params = {name: model.register_rv(prior, name) for name, prior in priors.items()}
    rivals = {s: dg.BTGPIncrement.dist(start, rows.hours, level, **params, state=s) for s in states}
    dg.ModelIndex("state", rivals, observed=rows.wear - level)
    idata = pm.sample(20_000, chains=4, target_accept=0.9, **options)
print(dg.model_probabilities(idata, "state").round(3).to_string())

# %%
# No state function is ruled out, and the choice matters: they extrapolate differently.

for state, fit in fits.items():
    print(f"{state}: median life {fit.lifetime(4.0).summary().loc['new', '50%']:,.0f} hours")
