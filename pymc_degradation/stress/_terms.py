"""Terms that tie life to stress. Each adds to the log of life."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, cast

import numpy as np

from scipy import constants

from pymc_degradation._base import arguments
from pymc_degradation._base.lifetime_rows import RowNames, refuse_rows

type TemperatureUnit = Literal["C", "K", "F"]
type Conditions = Mapping[str, np.ndarray]

_BOLTZMANN = constants.physical_constants["Boltzmann constant in eV/K"][0]


class StressTerm(ABC):
    """The base of the terms. Their private methods are for `StressDesign`."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            arguments.column(name, value)

    @property
    @abstractmethod
    def _columns(self) -> tuple[str, ...]:
        """The covariates that the term reads."""

    @property
    @abstractmethod
    def _names(self) -> tuple[str, ...]:
        """The names of its coefficients."""

    @abstractmethod
    def _design(self, at: Conditions, reference: Conditions) -> list[np.ndarray]:
        """Return what each coefficient multiplies."""

    def _offset(self, at: Conditions) -> np.ndarray | float:
        return 0.0

    def _invalid(self, at: Conditions) -> tuple[np.ndarray, str]:
        """Return where the first column is out of range, and how."""
        return np.zeros(1, bool), ""

    def _check(self, at: Conditions, place: RowNames) -> None:
        (bad, problem), column = self._invalid(at), self._columns[0]
        refuse_rows(bad, lambda i: f"{column} is {at[column][i]:g}{problem}", place)


class TemperatureTerm(StressTerm):
    unit: TemperatureUnit

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.unit not in ("C", "K", "F"):
            raise ValueError(f"unit must be 'C', 'K' or 'F', not {self.unit!r}.")

    @property
    def _names(self) -> tuple[str, ...]:
        return ("activation_energy",)

    def _kelvin(self, at: Conditions) -> np.ndarray:
        return constants.convert_temperature(at[self._columns[0]], self.unit, "K")

    def _coldness(self, at: Conditions) -> np.ndarray:
        return 1 / (_BOLTZMANN * self._kelvin(at))

    def _design(self, at: Conditions, reference: Conditions) -> list[np.ndarray]:
        return [self._coldness(at)]

    def _invalid(self, at: Conditions) -> tuple[np.ndarray, str]:
        return self._kelvin(at) <= 0, f" {self.unit}, which is at or below absolute zero"


@dataclass(frozen=True)
class Arrhenius(TemperatureTerm):
    """Life proportional to exp(activation_energy / (k T)), with the energy in eV.

    Parameters
    ----------
    column : str
        The covariate that holds the temperature.
    unit : {"C", "K", "F"}
        Its scale.
    """

    column: str
    _: KW_ONLY
    unit: TemperatureUnit

    @property
    def _columns(self) -> tuple[str, ...]:
        return (self.column,)


class Eyring(Arrhenius):
    """Life proportional to exp(activation_energy / (k T)) / T. It takes `Arrhenius`'s arguments."""

    def _offset(self, at: Conditions) -> np.ndarray:
        return -np.log(self._kelvin(at))


@dataclass(frozen=True)
class GeneralizedEyring(TemperatureTerm):
    """`Eyring`, with a second stress V that interacts with temperature.

    It adds ``{stress}_slope`` V + ``{stress}_interaction`` (V - V0) (1 / kT - 1 / kT0) to the log
    of life, where T0 and V0 are `Fit.reference`. So the activation energy is that at V0, the
    slope is that at T0, and the interaction is in eV for each unit of V.

    Parameters
    ----------
    temperature, stress : str
        The covariates that hold T and V.
    unit : {"C", "K", "F"}
        The scale of the temperature.
    """

    temperature: str
    stress: str
    _: KW_ONLY
    unit: TemperatureUnit

    @property
    def _columns(self) -> tuple[str, ...]:
        return self.temperature, self.stress

    @property
    def _names(self) -> tuple[str, ...]:
        return "activation_energy", f"{self.stress}_slope", f"{self.stress}_interaction"

    def _design(self, at: Conditions, reference: Conditions) -> list[np.ndarray]:
        coldness, v = self._coldness(at), at[self.stress]
        return [coldness, v, (v - reference[self.stress]) * (coldness - self._coldness(reference))]

    _offset = Eyring._offset


@dataclass(frozen=True)
class LogLinear(StressTerm):
    """Life proportional to exp(``{column}_slope`` x), for the covariate x named `column`."""

    column: str

    @property
    def _columns(self) -> tuple[str, ...]:
        return (self.column,)

    @property
    def _names(self) -> tuple[str, ...]:
        return (f"{self.column}_slope",)

    def _design(self, at: Conditions, reference: Conditions) -> list[np.ndarray]:
        return [at[self.column]]


class InversePower(LogLinear):
    """Life proportional to x^(-``{column}_exponent``), for the covariate x named `column`."""

    @property
    def _names(self) -> tuple[str, ...]:
        return (f"{self.column}_exponent",)

    def _design(self, at: Conditions, reference: Conditions) -> list[np.ndarray]:
        return [-np.log(at[self.column])]

    def _invalid(self, at: Conditions) -> tuple[np.ndarray, str]:
        return at[self.column] <= 0, ", but an inverse power needs a positive stress"


def as_terms(stress: object) -> tuple[StressTerm, ...]:
    """Return one term or several as a tuple."""
    several = np.iterable(stress) and not isinstance(stress, str)
    terms = tuple(cast(Iterable[StressTerm], stress if several else [stress]))
    for term in terms:
        if not isinstance(term, StressTerm):
            raise TypeError(f"stress takes terms such as dg.Arrhenius(...), and not {term!r}.")
    names = coefficient_names(terms)
    if len(set(names)) < len(names):
        raise ValueError(f"Two stress terms have the same coefficient: {names}.")
    return terms


def coefficient_names(terms: Sequence[StressTerm]) -> list[str]:
    # A slash would make a group of the name in the results.
    return [name.replace("/", "_per_") for term in terms for name in term._names]
