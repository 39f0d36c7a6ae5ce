"""The questions that a fit puts to its model, once their arguments are checked."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from numpy.random import Generator
from numpy.typing import ArrayLike

from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.evidence._internal import Fingerprint
from pymc_degradation.life import Life
from pymc_degradation.life._internal import InspectedUnits
from pymc_degradation.results._cross_validation import CrossValidation, Plan
from pymc_degradation.results._posterior import Posterior
from pymc_degradation.results._report import Report
from pymc_degradation.stress._internal import StressDesign

if TYPE_CHECKING:
    from matplotlib.axes import Axes


type At = Mapping[str, Any] | pd.DataFrame | None


class Service(NamedTuple):
    """The units to ask about, and their stress from now on. None stands for those of the fit."""

    data: Paths | Lifetimes | None = None
    at: At = None
    executor: Executor | None = None
    units: ArrayLike | None = None
    # Whether to ask if `data` fit the model, and how far they would move it.
    is_checked: bool = True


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

    @abstractmethod
    def remaining_life(self, threshold: float | None, service: Service) -> Life: ...

    def of_modes(self, modes: object) -> "Answers":
        """Return the answers with all other failure modes designed out."""
        self._needs("modes", "competing modes")

    def mode_shares(self, time: float, at: At) -> xr.DataArray:
        self._needs("mode_shares", "competing modes")

    def thermal_index(self, retention: float, time: float, at: At) -> xr.DataArray:
        self._needs("thermal_index", "a destructive test")

    def forecast(
        self, times: np.ndarray, ahead: bool, service: Service, rng: Generator
    ) -> xr.DataArray:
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

    @abstractmethod
    def cross_validate(self, plan: Plan) -> CrossValidation: ...

    def plot_paths(
        self,
        threshold: float | None,
        until: float | None,
        service: Service,
        prob: float,
        ax: "Axes | None",
    ) -> "Axes":
        self._needs("plot_paths", _PATHS)

    def plot_probability(self, prob: float, ax: "Axes | None") -> "Axes":
        self._needs("plot_probability", _FAILURE_TIMES)

    def plot_life_stress(
        self, column: str | None, at: At, shares: np.ndarray | None, prob: float, ax: "Axes | None"
    ) -> "Axes":
        self._needs("plot_life_stress", _FAILURE_TIMES)
