"""What a posterior says about failure times, and the decisions that follow."""

from pymc_degradation.life._inspection import InspectionPolicy
from pymc_degradation.life._life import Life
from pymc_degradation.life._own_path import path_log_likelihood, true_path
from pymc_degradation.life._replacement import AgeReplacement

__all__ = ["AgeReplacement", "InspectionPolicy", "Life", "path_log_likelihood", "true_path"]
