"""
A saved fit meets new readings
==============================

Fit once, and keep the file. Later inspections then take no sampling. The brake pads here are
simulated, and each wears at its own rate.
"""

import tempfile

from pathlib import Path

import numpy as np
import pandas as pd

import pymc_degradation as dg

rng = np.random.default_rng(1)
rates = rng.lognormal(np.log(0.5), 0.25, (32, 1))
wear = pd.DataFrame(rng.gamma(8, rates / 8, (32, 8)).cumsum(axis=1), columns=range(1, 9))
table = wear.rename_axis(index="pad", columns="months").stack().reset_index(name="mm")
is_new = (table["pad"] >= 30) | ((table["pad"] == 0) & (table["months"] > 3))

earlier = dg.read_paths(table[~is_new], "pad", "months", "mm")
fit = dg.GammaProcess(varying="mu").fit(earlier, random_seed=1, progressbar=False)
with tempfile.TemporaryDirectory() as folder:
    fit.save(Path(folder) / "pads.nc")
    saved = dg.load(Path(folder) / "pads.nc")

# %%
# Pad 0 had been read three times. Its forecast was wide, since its own rate was hardly known.

saved.plot_paths(threshold=8, units=[0], until=25)

# %%
# Now five more of its readings arrive, and two pads that the fit has never seen.

today = dg.read_paths(table[is_new], "pad", "months", "mm")
print(saved.remaining_life(threshold=8, data=today))
saved.plot_paths(threshold=8, data=today, until=25)
