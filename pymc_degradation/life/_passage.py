"""The time left until a process passes a threshold, for the model classes and users' own models."""

import numpy as np

from pymc_degradation._base.tensors import Floats
from pymc_degradation.distributions._internal import PassageLaw, Process
from pymc_degradation.life._weighted import WeightedLives


def present_levels(last: np.ndarray, furthest: np.ndarray, limit: Floats) -> np.ndarray:
    """Life is a first passage, so it is over even if the level has come back since."""
    return np.where(furthest >= limit, furthest, last)


def lives_left(
    process: Process, limit: Floats, age: Floats, level: Floats, *theta: Floats
) -> WeightedLives:
    return WeightedLives.of(PassageLaw(process), [limit, age, level, *theta])
