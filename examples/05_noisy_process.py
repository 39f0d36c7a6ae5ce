"""
The noisy gamma process and pooling
===================================

Ten simulated cracks grow at different rates and are read with noise, so some readings go down.
"""

import textwrap

import numpy as np
import pandas as pd
import pymc as pm

import pymc_degradation as dg

rng = np.random.default_rng(2)
years = np.arange(1.0, 9)
rates = rng.lognormal(np.log(0.4), 0.5, 10)
true = pm.draw(dg.GammaPath.dist(years, mu=rates, nu=0.3), random_seed=rng)
readings = pd.DataFrame(rng.normal(true, 0.15).T, pd.Index(years, name="years"), list("ABCDEFGHIJ"))
cracks = dg.read_paths(readings, unit="crack", time="years", level="mm", wide=True)

# %%
# One model gives all cracks the same rate. The other draws each rate from a population.

fits = {
    name: dg.GammaProcess(noise=True, varying=varying).fit(cracks, random_seed=1, progressbar=False)
    for name, varying in {"one rate": [], "own rates": ["mu"]}.items()
}
print(fits["own rates"])
fits["own rates"].plot_paths(threshold=5.0)

# %%
# The first model has to put the differences between the cracks down to chance, and its fit notices.

print(textwrap.fill(" ".join(fits["one rate"].misfits), 90))

# %%
# Which predicts a crack that it has not seen?

scores = {name: fit.cross_validate(by="unit", random_seed=1) for name, fit in fits.items()}
print(dg.compare_cross_validation(scores).round(2))

# %%
# The filtered path lies closer to the truth than the readings do.

filtered = fits["own rates"].true_paths(random_seed=1).mean(["chain", "draw"])
for name, levels in {"readings": cracks.level, "filtered": filtered.to_numpy()}.items():
    print(f"{name}: root mean square error {np.sqrt(np.mean((levels - true.ravel()) ** 2)):.3f} mm")

# %%
# Remaining life starts from the uncertain true level. ``p_failed`` is the probability that a crack
# has already passed the threshold.

life = fits["own rates"].remaining_life(threshold=5.0)
print(life)
life.plot_intervals()
