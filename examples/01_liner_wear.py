"""
Liner wear and remaining life
=============================

Eight cylinder liners of a marine engine were measured 23 times in all. A liner must be replaced at
4 mm of wear. How long has each left? The model and the priors are those of Giorgio, Postiglione and
Pulcini.
"""

import pymc as pm

import pymc_degradation as dg

liners = dg.datasets.liner_wear()

# %%
# Wear slows as it nears a bound. Experience with other liners says that the bound is above 4.3 mm,
# and that wear first speeds up and then slows down.

priors = {
    "time_scale": pm.Uniform.dist(0, 50_000),
    "rate": pm.Uniform.dist(0, 200),
    "power": dg.priors.power(inflection=True, mean=1.5, sd=0.3),
    "bound": dg.priors.bound(above=4.3, mean=4.6, sd=0.3),
}
fit = dg.BoundedGammaProcess(priors=priors).fit(liners, random_seed=1, progressbar=False)
print(fit)

# %%
fit.plot_paths(threshold=4.0)

# %%
# Each liner's life counts from its own last reading. The quantiles allow both for the randomness of
# wear and for the uncertainty of the parameters.

life = fit.remaining_life(threshold=4.0)
print(life)
life.plot_intervals()

# %%
# For a new liner, the band shows how uncertain the reliability curve itself is.

fit.lifetime(threshold=4.0).plot()

# %%
# No liner has worn beyond 3.05 mm, so these lives lean on the prior for the bound. Without that
# knowledge the bound may lie below 4 mm, and a liner may never fail.

vague = dg.BoundedGammaProcess().fit(liners, random_seed=1, progressbar=False)
print(vague.lifetime(threshold=4.0))
