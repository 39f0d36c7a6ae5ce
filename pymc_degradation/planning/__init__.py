"""Plan a test: how many units, at which stresses, and for how long.

A plan is a table with a row for each group of units. It has the columns `units` and `duration`, the
stresses, and for paths the number of `readings`. A source is a `Fit`, or what `assume` returns.
"""

from pymc_degradation.planning._assumed import Assumed, assume
from pymc_degradation.planning._best import BestPlan, best_plan
from pymc_degradation.planning._demonstration import Demonstration, demonstration
from pymc_degradation.planning._evaluation import Evaluation, evaluate, simulate

__all__ = [
    "Assumed",
    "BestPlan",
    "Demonstration",
    "Evaluation",
    "assume",
    "best_plan",
    "demonstration",
    "evaluate",
    "simulate",
]
