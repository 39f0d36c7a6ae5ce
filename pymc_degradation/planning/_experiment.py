"""What planning needs of a kind of model: to simulate a test, and to say what a test will tell."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.fitting._internal import ModelOnData, Posterior
from pymc_degradation.life import Life
from pymc_degradation.parts._internal import AskedThreshold
from pymc_degradation.planning._coordinates import Coordinates, gradients, stencil
from pymc_degradation.planning._plan import Plan
from pymc_degradation.results._internal import At, NewUnit, questions


class Goal(NamedTuple):
    """What a test is to estimate: the age by which a share `quantile` fails under `at`."""

    quantile: float
    at: At
    threshold: AskedThreshold

    @property
    def name(self) -> str:
        return f"B{100 * self.quantile:g}"


@dataclass(frozen=True)
class Information:
    """The expected information of each group's units, by draw, group and two parameters."""

    per_unit: np.ndarray

    def of(self, units: np.ndarray) -> np.ndarray:
        """Return that of each whole group."""
        return units[:, None, None] * self.per_unit

    def of_groups(self, groups: np.ndarray) -> Self:
        return type(self)(*(x[:, groups] for x in vars(self).values()))

    def joined(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(np.concatenate(pair, axis=1) for pair in pairs))


class Experiment[M: ModelOnData[Any]](ABC):
    """A test of new units under a `model`. Its methods take `points` by draw and parameter."""

    # The numbers of posterior draws used to evaluate a plan, and to search for one.
    draws: ClassVar[int] = 400
    draws_in_search: ClassVar[int] = 40
    # Whether its information is worked out quickly and exactly, and not by simulation.
    is_exact: ClassVar[bool] = True

    def __init__(self, model: M, coordinates: Coordinates) -> None:
        self.model, self.coordinates = model, coordinates

    @abstractmethod
    def information(self, points: np.ndarray, plan: Plan, rough: bool = False) -> Information:
        """Return NaN for a group that cannot be observed. If `rough`, speed comes first."""

    @abstractmethod
    def simulate(self, truth: Posterior, plan: Plan, rng: np.random.Generator) -> Paths | Lifetimes:
        """Return the data of a test, under the one draw of `truth`."""

    def life(self, points: np.ndarray, at: At, threshold: AskedThreshold) -> Life:
        posterior = self.coordinates.posterior_at(points)
        return questions.lifetime(self.model, posterior, threshold, NewUnit(at))

    def log_goal(self, points: np.ndarray, goal: Goal) -> np.ndarray:
        ages = self.life(points, goal.at, goal.threshold).quantile(goal.quantile)
        with np.errstate(divide="ignore"):
            return np.log(ages.to_numpy()).reshape(points.shape[:-1])

    def gradient_of_goal(self, points: np.ndarray, goal: Goal) -> np.ndarray:
        return gradients(self.log_goal(stencil(points), goal), len(self.coordinates))
