r"""
Planning the next test
======================

A small pilot test of a new insulation has left its life in use very uncertain. There is money for
60 more specimens, and an oven for 3000 hours. At which temperatures should they run, and how much
will we then know about B10, the age by which a tenth fail at 120 °C?

The data
--------
The pilot is simulated. It had ten specimens at each of two high temperatures, for 1000 hours.
"""

import numpy as np
import pandas as pd

import pymc_degradation as dg

rng = np.random.default_rng(3)
celsius = np.repeat([200, 240], 10)
hours = 900 * np.exp(0.7 * 11605 * (1 / (celsius + 273.15) - 1 / 473.15)) * rng.weibull(2.5, 20)
pilot = pd.DataFrame({"hours": hours.clip(max=1000), "failed": hours < 1000, "celsius": celsius})

# %%
# The model
# ---------
# Life is Weibull, and its scale follows Arrhenius's law with the activation energy :math:`E`. The
# log of B10 at the temperature :math:`T` is then
#
# .. math::
#
#    \log t_{0.1} = \log \beta + \frac{E}{k} \Big(\frac{1}{T} - \frac{1}{T_0}\Big)
#    + \frac{\log(-\log 0.9)}{\alpha}.
#
# After a test with the expected information :math:`I`, its variance is about
# :math:`g^\top (I + \Sigma^{-1})^{-1} g`. Here :math:`g` is its gradient in the parameters, and
# :math:`\Sigma` is their covariance after the pilot. The best plan makes that least, on average
# over the pilot's posterior.
#
# The fit of the pilot
# --------------------

model = dg.AcceleratedLife("weibull", dg.Arrhenius("celsius", unit="C"))
fit = model.fit(dg.read_lifetimes(pilot, "hours", "failed"), random_seed=1, progressbar=False)
use = {"celsius": 120}
print(fit.lifetime(at=use).quantile_summary(0.1).round(-2))
fit.plot_life_stress(at=use)

# %%
# The crosses are the failures. The band fans out towards 120 °C, since the slope of the line is
# poorly known.
#
# A first idea, and the best plan
# -------------------------------
# It is tempting to run the same temperatures again, since they give many failures quickly.

again = pd.DataFrame({"units": 30, "duration": 3000, "celsius": [200, 240]})
print(dg.planning.evaluate(fit, again, at=use))

# %%
# The search may use any temperature up to 240 °C, above which the material would fail in another
# way. A fifth of the specimens are kept for a middle level, so that the test can also check
# Arrhenius's law.

limits = {"celsius": (120, 240)}
best = dg.planning.best_plan(fit, units=60, duration=3000, limits=limits, at=use, middle=0.2)
print(best)
best.plot()

# %%
# The best plan puts most specimens at a much lower temperature, where only some will fail. That
# shortens the extrapolation, and gives a clearly smaller error from the same budget.
#
# In the figure, that group is moved to other temperatures and given other numbers of specimens. The
# grey band is within 5 % of the best error. It is some ten degrees wide, so a round setting of the
# oven will do. Too cool an oven gives too few failures, and the error then climbs. A larger group
# would be slightly more precise, but it would take specimens from the middle level.
#
# The check
# ---------
# These errors are large-sample figures. To check them, we simulate the planned test 100 times, and
# fit each result together with the pilot.

check = dg.planning.evaluate(
    fit, best.plan, at=use, simulations=100, random_seed=1, progressbar=False
)
print(f"large-sample error {check.error:.2f}, scatter of real fits {check.scatter:.2f}")

# %%
# The two agree within the error of 100 simulations, so the plan can be trusted to deliver that
# precision, if the model is right.
#
# References
# ----------
# - Meeker and Escobar (1998). *Statistical Methods for Reliability Data.* Wiley.
