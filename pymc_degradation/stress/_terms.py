"""Terms that tie life to stress. Each adds to the log of life."""

import reprlib

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, cast

import numpy as np

from scipy import constants

from pymc_degradation._base import arguments
from pymc_degradation._base.lifetime_rows import RowNames, refuse_rows
from pymc_degradation.data._internal import Covariate, as_label, hint_of_near_miss

type TemperatureUnit = Literal["C", "K", "F"]
# A Matplotlib scale by name, or a function and its inverse.
type Scale = str | tuple[Callable[[np.ndarray], np.ndarray], Callable[[np.ndarray], np.ndarray]]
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

    def _meanings(self, subject: str) -> list[str]:
        """Say what each coefficient means, if the term adds to the log of the `subject`."""
        return [""] * len(self._names)

    def _scale(self, column: str) -> Scale:
        """Return the scale of an axis of `column` on which log life is straight, or nearly so."""
        return "linear"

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

    def _meanings(self, subject: str) -> list[str]:
        return [f"in eV; the larger, the more heat lowers the {subject}"]

    def _kelvin(self, at: Conditions) -> np.ndarray:
        return constants.convert_temperature(at[self._columns[0]], self.unit, "K")

    def _from_kelvin(self, kelvin: np.ndarray) -> dict[str, np.ndarray]:
        return {self._columns[0]: constants.convert_temperature(kelvin, "K", self.unit)}

    def _coldness(self, at: Conditions) -> np.ndarray:
        return 1 / (_BOLTZMANN * self._kelvin(at))

    def _design(self, at: Conditions, reference: Conditions) -> list[np.ndarray]:
        return [self._coldness(at)]

    def _scale(self, column: str) -> Scale:
        if column != self._columns[0]:
            return "linear"
        return (
            lambda x: -1 / np.maximum(self._kelvin({column: x}), 1e-3),
            lambda y: constants.convert_temperature(-1 / np.minimum(y, -1e-9), "K", self.unit),
        )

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

    def _meanings(self, subject: str) -> list[str]:
        return [
            *super()._meanings(subject),
            *LogLinear(self.stress)._meanings(subject),
            f"change of the activation energy for each unit of {self.stress}",
        ]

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

    def _meanings(self, subject: str) -> list[str]:
        return [f"change in the log of the {subject} for each unit of {self.column}"]


class InversePower(LogLinear):
    """Life proportional to x^(-``{column}_exponent``), for the covariate x named `column`."""

    @property
    def _names(self) -> tuple[str, ...]:
        return (f"{self.column}_exponent",)

    def _design(self, at: Conditions, reference: Conditions) -> list[np.ndarray]:
        return [-np.log(at[self.column])]

    def _meanings(self, subject: str) -> list[str]:
        return [f"doubling {self.column} divides the {subject} by 2 to this power"]

    def _scale(self, column: str) -> Scale:
        return "log"

    def _invalid(self, at: Conditions) -> tuple[np.ndarray, str]:
        return at[self.column] <= 0, ", but an inverse power needs a positive stress"


@dataclass(frozen=True)
class Categorical(StressTerm):
    """A life for each category of the covariate `column`, such as a supplier, a site or a design.

    The first category in natural order is the reference. Each other has the coefficient
    ``{column}_{category}``, the log of its life over the reference's.
    """

    column: str

    @property
    def _columns(self) -> tuple[str, ...]:
        return (self.column,)

    @property
    def _names(self) -> tuple[str, ...]:
        return ()

    def _design(self, at: Conditions, reference: Conditions) -> list[np.ndarray]:
        return []


@dataclass(frozen=True)
class Categories(Categorical):
    """The term on one data set. Its condition is the position of a category among `labels`."""

    categories: tuple[object, ...]

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(as_label, self.categories))

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(f"{self.column}_{label}" for label in self.labels[1:])

    def _design(self, at: Conditions, reference: Conditions) -> list[np.ndarray]:
        return [1.0 * (at[self.column] == code) for code in range(1, len(self.labels))]

    def _meanings(self, subject: str) -> list[str]:
        first, *others = self.labels
        return [f"log of the ratio of the {subject} at {x} to that at {first}" for x in others]

    def _codes(self, column: Covariate) -> np.ndarray:
        codes = column.positions_among(self.categories)

        def describe(row: int) -> str:
            label = column.labels()[row]
            return (
                f"{self.column} is {label!r}, which the fit has not seen, and so knows nothing of; "
                f"it has {reprlib.repr(list(self.labels))}{hint_of_near_miss(label, self.labels)}"
            )

        refuse_rows(codes < 0, describe, column.place)
        return codes.astype(float)


def columns_of(terms: Iterable[StressTerm]) -> list[str]:
    return list(dict.fromkeys(column for term in terms for column in term._columns))


def refuse_mixed_use(terms: Sequence[StressTerm]) -> None:
    """Refuse a column that is a category in one term, and a number in another."""
    numeric = columns_of(x for x in terms if not isinstance(x, Categorical))
    for term in terms:
        if isinstance(term, Categorical) and term.column in numeric:
            raise ValueError(f"stress has {term.column!r} as a category, and in another term too.")


def as_terms(stress: object, name: str = "stress") -> tuple[StressTerm, ...]:
    """Return one term or several as a tuple."""
    several = np.iterable(stress) and not isinstance(stress, str)
    terms = tuple(cast(Iterable[StressTerm], stress if several else [stress]))
    for term in terms:
        if not isinstance(term, StressTerm):
            raise TypeError(f"{name} takes terms such as dg.Arrhenius(...), and not {term!r}.")
    names = coefficient_names(terms)
    if len(set(names)) < len(names):
        raise ValueError(f"Two stress terms have the same coefficient: {names}.")
    if len(set(terms)) < len(terms):
        raise ValueError(f"{name} has the same term twice: {list(terms)}.")
    refuse_mixed_use(terms)
    return terms


def _as_name(text: str) -> str:
    # A slash would make a group of the name in the results, and PyMC refuses a colon at its end.
    name = text.replace("/", "_per_")
    return f"{name}_" if name.endswith(":") else name


def coefficient_names(terms: Sequence[StressTerm]) -> list[str]:
    return [_as_name(name) for term in terms for name in term._names]


def names_of_categories(terms: Sequence[StressTerm], names: Iterable[object]) -> list[str]:
    """Return the `names` that may be those of categories. Only the data can settle that."""
    starts = tuple(_as_name(f"{x.column}_") for x in terms if isinstance(x, Categorical))
    return [name for name in names if isinstance(name, str) and name.startswith(starts)]


def parameter_names(terms: Sequence[StressTerm], priors: object) -> list[str]:
    """Return the coefficients that a user's `priors` may name."""
    given = arguments.mapping("priors", priors)
    return coefficient_names(terms) + names_of_categories(terms, given)
