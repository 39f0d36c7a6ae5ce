"""The questions that a fit puts to its model, once their arguments are checked."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import xarray as xr

from numpy.random import Generator

from pymc_degradation.evidence._internal import Fingerprint
from pymc_degradation.life import Life
from pymc_degradation.life._internal import InspectedUnits
from pymc_degradation.results._cross_validation import CrossValidation, Plan
from pymc_degradation.results._posterior import Posterior
from pymc_degradation.results._report import Report
from pymc_degradation.stress._internal import StressDesign

if TYPE_CHECKING:
    from matplotlib.axes import Axes


type At = Mapping[str, float] | None

_PATHS, _FAILURE_TIMES = "degradation paths", "failure times"


class Answers(ABC):
    """What a posterior says. Each kind of model overrides the questions that it can answer.

    The methods are those of `Fit`. `at` is as the user gave it.
    """

    def __init__(self, model_name: str, stress: StressDesign, posterior: Posterior) -> None:
        self._model_name, self._stress, self.posterior = model_name, stress, posterior

    def _needs(self, question: str, kind: str) -> NoReturn:
        raise TypeError(f"{question} needs a model of {kind}, and not {self._model_name}.")

    @abstractmethod
    def lifetime(self, threshold: float | None, at: At, level: float | None) -> Life: ...

    def check(self) -> Report:
        """Compare the data with those that the posterior would produce."""
        return Report(skipped=["whether the model fits"])

    def doubt_threshold(self, threshold: float | None) -> str | None:
        """Say why an answer about this threshold rests on what the data have not shown."""
        return None

    def acceleration_factor(self, at: At, use: At) -> xr.DataArray:
        stress, posterior = self._stress, self.posterior
        if not stress.terms:
            raise ValueError("The model has no stress terms.")
        fast, slow = (x.log_factor(posterior) for x in stress.asked_for(posterior, at=at, use=use))
        return posterior.label(np.exp(slow - fast)[:, 0], "acceleration_factor")

    def fingerprint(self) -> Fingerprint:
        """Digest the data in a form that does not depend on the model."""
        return {}

    def remaining_life(self, threshold: float | None) -> Life:
        self._needs("remaining_life", _PATHS)

    def forecast(self, times: np.ndarray, ahead: bool, rng: Generator) -> xr.DataArray:
        self._needs("forecast", _PATHS)

    def path_moments(self, times: np.ndarray, at: At, level: float | None) -> xr.Dataset:
        self._needs("path_moments", _PATHS)

    def predictive_paths(
        self, times: np.ndarray, at: At, level: float | None, rng: Generator
    ) -> xr.DataArray:
        self._needs("predictive_paths", _PATHS)

    def true_paths(self, draws: int | None, rng: Generator) -> xr.DataArray:
        self._needs("true_paths", _PATHS)

    def inspected_units(
        self, threshold: float, at: At, level: float | None
    ) -> list[InspectedUnits]:
        self._needs("inspection_policy", _PATHS)

    def cross_validate(self, plan: Plan) -> CrossValidation:
        self._needs("cross_validate", _PATHS)

    def plot_paths(
        self, threshold: float | None, until: float | None, at: At, prob: float, ax: "Axes | None"
    ) -> "Axes":
        self._needs("plot_paths", _PATHS)

    def plot_probability(self, prob: float, ax: "Axes | None") -> "Axes":
        self._needs("plot_probability", _FAILURE_TIMES)

    def plot_life_stress(
        self, column: str | None, at: At, prob: float, ax: "Axes | None"
    ) -> "Axes":
        self._needs("plot_life_stress", _FAILURE_TIMES)
