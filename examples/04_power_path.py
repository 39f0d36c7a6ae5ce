"""
Percentiles of a power path
===========================

If a path grows as ``coef * t ** (1 / X)``, the law of X gives that of the time to failure (Ba Dakhn
and others). The failure times here are simulated, so the true percentiles are known.
"""

import pandas as pd
import pymc as pm

import pymc_degradation as dg

truth = dg.SkewNormalTTF.dist(mu=2, sigma=1, alpha=3, coef=6, threshold=20)
times = dg.read_lifetimes(pd.DataFrame({"time": pm.draw(truth, 150, random_seed=1)}))

# %%
# Failure times cannot identify ``coef``, so it is fixed at its known value.

fits = {
    family: dg.PowerPath(family, threshold=20, priors={"coef": 6}).fit(
        times, random_seed=1, progressbar=False
    )
    for family in ("skew_normal", "log_logistic")
}
shares = [0.05, 0.2, 0.5, 0.75, 0.9]
table = {
    name: fit.lifetime().quantile(shares).mean(["chain", "draw"]) for name, fit in fits.items()
}
print(pd.DataFrame(table | {"true": pm.icdf(truth, shares).eval()}, index=shares).round(2))
fits["skew_normal"].plot_probability()

# %%
# The two laws agree in the middle and differ in the tail: the log-logistic one has no mean.

evidence = {name: fit.evidence(random_seed=1) for name, fit in fits.items()}
print(dg.compare_evidence(evidence).to_string())
print(fits["log_logistic"].lifetime())
