"""
Bayes factors for Eyring lifetimes
==================================

Twenty-one devices failed under raised temperature and humidity. Following Smit and Raubenheimer,
a Weibull and a Birnbaum-Saunders model are compared under two priors each.
"""

import numpy as np
import pandas as pd
import pymc as pm

import pymc_degradation as dg

devices = dg.datasets.device_life()
rows = devices.to_frame()
temperature, stress = rows.kelvin / 353, np.log(rows.humidity) / np.log(0.5)
options = {"random_seed": 1, "progressbar": False}

models = {
    "Weibull, vague": (dg.EyringWeibull, 1, 0.001),
    "Weibull, Gamma(5, 1)": (dg.EyringWeibull, 5, 1),
    "Birnbaum-Saunders, vague": (dg.EyringBirnbaumSaunders, 1, 0.001),
    "Birnbaum-Saunders, Gamma(5, 1)": (dg.EyringBirnbaumSaunders, 5, 1),
}
# At the vague prior's mean of 1000 the likelihood underflows, so the chains start elsewhere.
start = {"theta": np.full(4, 3.0), "alpha": 1.0}
methods = ["bridge", "laplace_metropolis", "harmonic_mean"]
results = {}
for name, (family, shape, rate) in models.items():
    with pm.Model():
        theta, alpha = pm.Gamma("theta", shape, rate, shape=4), pm.Gamma("alpha", shape, rate)
        family("life", theta, alpha, temperature, stress, observed=rows.time)
        idata = pm.sample(2000, tune=1000, chains=4, target_accept=0.97, initvals=start, **options)
        results[name] = {m: dg.marginal_likelihood(idata, method=m, random_seed=1) for m in methods}

# %%
# A vague prior costs about 20 in log evidence. The harmonic mean does not see that at all.

print(pd.DataFrame(results).T.map(lambda evidence: round(evidence.log_evidence, 2)))
print(results["Weibull, vague"]["harmonic_mean"])

# %%
dg.plots.plot_model_probabilities(dg.compare_evidence({n: r["bridge"] for n, r in results.items()}))

# %%
# The test has three stress combinations, so its four coefficients rest on the prior. For a
# prediction, a model with three is better founded, and takes the stresses in their own units.

terms = [dg.Arrhenius("kelvin", unit="K"), dg.InversePower("humidity")]
fit = dg.AcceleratedLife("weibull", terms).fit(devices, **options)
print(fit)
fit.plot_probability()

# %%
fit.plot_life_stress("kelvin", at={"kelvin": 313, "humidity": 0.9})
print(fit.lifetime(at={"kelvin": 313, "humidity": 0.5}))
