"""The questions that a fit puts to its model, once their arguments are checked.

Each kind of model registers a function of the model and a posterior for every question that it can
answer. The other arguments are those of the method of `Fit`, and `at` is as the user gave it.
"""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import singledispatch
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from numpy.typing import ArrayLike

from pymc_degradation._base.exceptions import Finding, MisfitWarning
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.fitting._internal import ModelOnData, Posterior
from pymc_degradation.life import Life
from pymc_degradation.life._internal import InspectedUnits
from pymc_degradation.parts._internal import AskedThreshold
from pymc_degradation.results._cross_validation import CrossValidation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type At = Mapping[str, Any] | pd.DataFrame | None


class ServiceQuery(NamedTuple):
    """The units to ask about, and their stress from now on. None stands for those of the fit."""

    data: Paths | Lifetimes | None = None
    at: At = None
    executor: Executor | None = None
    units: ArrayLike | None = None
    # Whether to ask if `data` fit the model, and how far they would move it.
    is_checked: bool = True


class NewUnit(NamedTuple):
    """The stress of a new unit, and its level at the age 0. None stands for the data's own."""

    at: At = None
    level: float | None = None


class PathFigure(NamedTuple):
    """The arguments of `Fit.plot_paths`."""

    threshold: AskedThreshold
    until: float | np.datetime64 | None
    service: ServiceQuery
    prob: float
    ax: "Axes | None"


class LifeStressFigure(NamedTuple):
    """The arguments of `Fit.plot_life_stress`."""

    column: str | None
    at: At
    shares: np.ndarray | None
    threshold: AskedThreshold
    prob: float
    ax: "Axes | None"


def misfit(fault: str, remedy: str = "", remedy_in_average: str | None = None) -> Finding:
    return Finding(MisfitWarning, fault, remedy, remedy_in_average)


@dataclass
class Report:
    """What the checks of a fit found. `passed` and `skipped` name checks, as "the stress law"."""

    findings: list[Finding] = field(default_factory=list)
    passed: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)

    def run(
        self, subject: str, check: Callable[[], Finding | None], possible: bool | np.bool_ = True
    ) -> bool:
        """Run a check if the data make it `possible`, and say whether it found a misfit."""
        if not possible:
            self.skipped.append(subject)
        elif (finding := check()) is None:
            self.passed.append(subject)
        else:
            self.findings.append(finding)
            return True
        return False

    @property
    def biases(self) -> list[Finding]:
        """The findings that can put a real life outside its interval."""
        return [finding for finding in self.findings if finding.widening is None]

    @property
    def widening(self) -> float:
        """The factor by which the other findings make intervals too wide."""
        return max((finding.widening or 1.0 for finding in self.findings), default=1.0)

    def lines(self) -> list[str]:
        """Say how far the absence of a finding goes."""
        lines = []
        if self.passed:
            lines.append(f"No misfit seen in: {'; '.join(self.passed)}")
        unchecked = [*self.skipped, "anything beyond the range of the data"]
        return [*lines, f"Not checked: {'; '.join(unchecked)}"]


class Question[Answer]:
    """A function that dispatches on the class of a model, and says what it `needs` otherwise."""

    def __init__(self, name: str, needs: str = "another kind") -> None:
        self._name, self._needs = name, needs
        self._functions = singledispatch(self.refuse)

    def answered_for[F: Callable[..., Any]](self, kind: type) -> Callable[[F], F]:
        return self._functions.register(kind)  # type: ignore[return-value]

    def refuse(self, model: Any, *_: object) -> NoReturn:
        fault = f"{self._name} needs a model of {self._needs}, and not {model.name}."
        raise TypeError(f"{fault} {model.other_questions}".strip())

    def __call__(self, model: object, posterior: Posterior, *arguments: object) -> Answer:
        return self._functions(model, posterior, *arguments)


_PATHS = "degradation paths"
_IN_SERVICE = "units in service"
_FAILURE_TIMES = "failure times"
_MODES = "competing modes"

check = Question[Report]("misfits")
stray_readings = Question[pd.DataFrame]("stray_readings", "readings")
cross_validate = Question[CrossValidation]("cross_validate")
doubt_threshold = Question[list[Finding]]("lifetime")
lifetime = Question[Life]("lifetime")
acceleration_factor = Question[xr.DataArray]("acceleration_factor")
remaining_life = Question[Life]("remaining_life", _IN_SERVICE)
lifetime_by_modes = Question[Life]("modes", _MODES)
mode_shares = Question[xr.DataArray]("mode_shares", _MODES)
mode_probabilities = Question[xr.DataArray]("mode_probabilities", _MODES)
thermal_index = Question[xr.DataArray]("thermal_index", "a destructive test")
forecast = Question[xr.DataArray]("forecast", _PATHS)
path_moments = Question[xr.Dataset]("path_moments", _PATHS)
predictive_paths = Question[xr.DataArray]("predictive_paths", _PATHS)
true_paths = Question[xr.DataArray]("true_paths", _PATHS)
inspected_units = Question[list[InspectedUnits]]("inspection_policy", _PATHS)
plot_paths: "Question[Axes]" = Question("plot_paths", _PATHS)
plot_probability: "Question[Axes]" = Question("plot_probability", _FAILURE_TIMES)
plot_life_stress: "Question[Axes]" = Question("plot_life_stress")


@doubt_threshold.answered_for(ModelOnData)
def _no_doubt(model: object, posterior: Posterior, threshold: AskedThreshold) -> list[Finding]:
    """Only a model of paths can tell when a threshold lies too far beyond its data."""
    return []


@acceleration_factor.answered_for(ModelOnData)
def _acceleration_factor(
    model: ModelOnData[Any], posterior: Posterior, at: At, use: At
) -> xr.DataArray:
    if not model.stress.terms:
        raise ValueError("The model has no stress terms.")
    fast, slow = (
        x.log_factor(posterior) for x in model.stress.asked_for(posterior, at=at, use=use)
    )
    return posterior.label(np.exp(slow - fast)[:, 0], "acceleration_factor")
