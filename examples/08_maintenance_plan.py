r"""
Conveyor belts: from monthly readings to a maintenance plan
===========================================================

A plant measures the thickness of its 16 conveyor belts about once a month. A belt is new at 15 mm,
and must be changed at 8 mm. Which belts are due, and when? And is it worth measuring so often?

The data
--------
The table is simulated. It has dates, a gauge error of 0.2 mm, and one reading with a slipped digit.
"""

import tempfile

from pathlib import Path

import numpy as np
import pandas as pd

import pymc_degradation as dg

rng, rows = np.random.default_rng(4), []
for belt in range(1, 17):
    months = rng.integers(6, 19)
    fitted = pd.Timestamp("2026-06-01") - pd.Timedelta(days=30 * months + rng.integers(25))
    thickness = 15 - rng.gamma(3, rng.lognormal(np.log(0.1), 0.2), months).cumsum()
    for month, mm in enumerate(rng.normal(thickness, 0.2), 1):
        rows.append((f"B{belt}", fitted, fitted + pd.Timedelta(days=30 * month), round(mm, 1)))
table = pd.DataFrame(rows, columns=["belt", "fitted", "date", "mm"])
table.loc[18, "mm"] -= 3
belts = dg.read_paths(table, "belt", "date", "mm", origin="fitted")
dg.plots.plot_paths(belts, threshold=8)

# %%
# The belts thin at different rates, and their lines wobble with the gauge's error. The sharp dip is
# the slipped digit.
#
# The model
# ---------
# The loss of belt :math:`i` is a gamma process :math:`W_i`, with its own mean rate :math:`\mu_i`
# from a lognormal population. The errors of the readings follow Student's t, whose heavy tails keep
# a wild reading from moving the answer:
#
# .. math::
#
#    y_{ij} = 15 - W_i(t_{ij}) + \sigma\, \varepsilon_{ij}, \qquad \varepsilon_{ij} \sim t_3.
#
# The fit, and its check
# ----------------------

model = dg.GammaProcess(noise="student", varying="mu", initial=15)
fit = model.fit(belts, random_seed=1, progressbar=False)
print(fit)
print(fit.stray_readings.round(1))

# %%
# The printed fit lists the checks that it has passed. It has found the slipped digit, and gives its
# row in the table, so that it can be mended at the source.
#
# What is due?
# ------------
# A belt is due when its chance of having reached 8 mm is 5 %. ``as_of`` counts from a date, so a
# belt that was last read long ago gets no false comfort.

life = fit.remaining_life(threshold=8, as_of="2026-06-15")
due = life.due(risk=0.05)
print(due.head())
fit.plot_paths(threshold=8, units=due.index[:3])

# %%
# The figure follows the three most urgent belts. Each is due about when the lower edge of its band
# meets the dashed limit. ``fit.report`` writes all of this up as one page for a colleague.
#
# Next month
# ----------
# A saved fit takes in new readings without sampling again. The sheet needs only this month's rows.

with tempfile.TemporaryDirectory() as folder:
    fit.save(Path(folder) / "belts.nc")
    saved = dg.load(Path(folder) / "belts.nc")
july = due[:3].reset_index().assign(date="2026-07-01", mm=lambda rows: rows["level"] - 0.4)
sheet = dg.read_paths(july[["belt", "date", "mm"]], "belt", "date", "mm")
print(saved.remaining_life(threshold=8, data=sheet, as_of="2026-07-01").due())

# %%
# How often should we measure?
# ----------------------------
# Suppose that a planned change costs 1, a torn belt 10, and a measurement 0.02. A policy has an
# interval between inspections, and a level at which the belt is changed.

policy = fit.inspection_policy(8, inspection_cost=0.02, planned_cost=1, unplanned_cost=10)
print(policy)
policy.plot()

# %%
# The star is the cheapest policy, and the lightest colours cost within a few per cent of it. Longer
# intervals need an earlier change, at a greater thickness. The best interval is longer than a
# month, so the plant could measure less often.
#
# References
# ----------
# - Leadbetter, González Caceres and Phatak (2024). *Bayesian hierarchical modelling of noisy gamma
#   processes.*
