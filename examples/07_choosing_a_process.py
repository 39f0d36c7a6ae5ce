"""
Gamma, Wiener or inverse Gaussian?
==================================

The three processes have the same mean and variance at the same ``mu`` and ``nu``, so they can share
their priors and differ only in the shape of an increment. These paths are simulated from the
inverse Gaussian process.
"""

import numpy as np
import pandas as pd
import pymc as pm

import pymc_degradation as dg

hours = np.arange(250.0, 4001, 250)
levels = pm.draw(dg.InverseGaussianPath.dist(hours, mu=0.002, nu=9), 15, random_seed=1)
table = pd.DataFrame(levels.T, pd.Index(hours, name="hours"))
paths = dg.read_paths(table, time="hours", level="drift in %", wide=True)

models = {
    "gamma": dg.GammaProcess(),
    "Wiener": dg.WienerProcess(),
    "inverse Gaussian": dg.InverseGaussianProcess(),
}
fits = {name: model.fit(paths, random_seed=1, progressbar=False) for name, model in models.items()}
fits["inverse Gaussian"].plot_paths(threshold=10)

# %%
# The evidence asks which model made these data more probable.

evidence = dg.compare_evidence({name: fit.evidence(random_seed=1) for name, fit in fits.items()})
print(evidence.round(3).to_string())
dg.plots.plot_model_probabilities(evidence)

# %%
# Cross-validation asks which predicts a new unit best, and depends far less on the priors. A
# difference is clear when it is several times ``dse``.

scores = {name: fit.cross_validate(by="unit", random_seed=1) for name, fit in fits.items()}
print(dg.compare_cross_validation(scores).round(2))

# %%
# The models agree on the median life. They differ on early failures, which drive maintenance.

lives = {name: fit.lifetime(10).summary([0.001, 0.1, 0.5]).loc["new"] for name, fit in fits.items()}
print(pd.DataFrame(lives).T[["0.1%", "10%", "50%"]].round())
