"""Terms that tie life to stress. Each adds to the log of life."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from scipy import constants

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import (
    DataError,
    ExtrapolationWarning,
    warn,
)
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.data._internal import find_column
from pymc_degradation.models import _plausibility
from pymc_degradation.models._identifiability import confounded
from pymc_degradation.models._set_points import set_points
from pymc_degradation.priors._internal import (
    DefaultPrior,
    Priors,
    PriorSpec,
    add_parameter,
    support,
)
from pymc_degradation.sampling._internal import Rescaled

type TemperatureUnit = Literal["C", "K", "F"]
type Conditions = Mapping[str, np.ndarray]

_BOLTZMANN = constants.physical_constants["Boltzmann constant in eV/K"][0]


class StressTerm(ABC):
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

    def _offset(self, at: Conditions) -> Any:
        return 0.0

    def _invalid(self, at: Conditions) -> tuple[np.ndarray, str]:
        """Return where the first column is out of range, and how."""
        return np.zeros(1, bool), ""

    def _check(self, at: Conditions, place: Callable[[int], str]) -> None:
        (bad, problem), column = self._invalid(at), self._columns[0]
        refuse_rows(bad, lambda i: f"{column} is {at[column][i]:g}{problem}", place)


class _TemperatureTerm(StressTerm):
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
class Arrhenius(_TemperatureTerm):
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
class GeneralizedEyring(_TemperatureTerm):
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


def as_terms(stress: StressTerm | Sequence[StressTerm]) -> tuple[StressTerm, ...]:
    several = np.iterable(stress) and not isinstance(stress, str)
    terms: tuple[Any, ...] = tuple(stress) if several else (stress,)  # type: ignore[arg-type]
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


class StressDesign:
    """The terms on one data set, centred on its mean conditions.

    `weights` says how much each row tells about life.
    """

    def __init__(
        self,
        terms: Sequence[StressTerm],
        covariates: pd.DataFrame,
        place: Callable[[int], str],
        weights: np.ndarray,
    ) -> None:
        self.terms, self.names = terms, coefficient_names(terms)
        self.conditions = {
            c: _column(covariates, c, place) for term in terms for c in term._columns
        }
        self._check(self.conditions, place)
        self._units = {t._columns[0]: t.unit for t in terms if isinstance(t, _TemperatureTerm)}
        _warn_of(
            _plausibility.doubt_tested_temperatures(column, self.conditions[column], unit)
            for column, unit in self._units.items()
        )
        self.reference = {c: np.average(x, weights=weights) for c, x in self.conditions.items()}
        self.matrix, self.offset = self._centred(self.conditions, len(covariates))
        spread = self.matrix.std(axis=0)
        self.spread = np.where(
            np.ptp(self.matrix, axis=0) > 0, spread, np.abs(self._raw(self.reference, 1)[0][0]) / 10
        )
        self.spread[self.spread == 0] = 1.0

    def _check(self, at: Conditions, place: Callable[[int], str]) -> None:
        for term in self.terms:
            term._check(at, place)

    def _raw(self, at: Conditions, n: int) -> tuple[np.ndarray, np.ndarray]:
        columns = [
            np.broadcast_to(x, n) for term in self.terms for x in term._design(at, self.reference)
        ]
        offset = sum((term._offset(at) for term in self.terms), np.zeros(n))
        return np.reshape(columns, (-1, n)).T, offset

    def _centred(self, at: Conditions, n: int) -> tuple[np.ndarray, np.ndarray]:
        (matrix, offset), (centre, shift) = self._raw(at, n), self._raw(self.reference, 1)
        return matrix - centre, offset - shift

    def at(self, conditions: Mapping[str, Any] | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the centred design row and offset of one set of conditions."""
        given = dict(conditions or {})
        if set(given) != set(self.conditions):
            if not self.conditions:
                raise ValueError(
                    f"The model has no stress terms, so `at` cannot set {list(given)}."
                )
            raise ValueError(
                f"`at` must give a value for each of {list(self.conditions)}; it has {list(given)}."
            )
        for column, value in given.items():
            if np.ndim(value) or not np.isfinite(value):
                raise ValueError(f"`at` must give {column} one finite number, not {value}.")
        values = {column: np.array([value], float) for column, value in given.items()}
        self._check(values, lambda _: "in `at`")
        return self._centred(values, 1)

    def log_factor(self, coefs: Mapping[str, Any], matrix: Any, offset: Any) -> Any:
        """Return the log of life over life at the reference, for arrays or tensors."""
        return sum((coefs[name] * matrix[:, j] for j, name in enumerate(self.names)), offset)

    def _doubts(self, coefs: Mapping[str, np.ndarray], at: Mapping[str, float]) -> list[str]:
        design, doubts = self.at(at), []
        for column, tested in self.conditions.items():
            value = np.array([at[column]], float)
            if column in self._units:
                unit = self._units[column]
                doubts.append(_plausibility.doubt_temperature(column, value, unit, tested))
            else:
                doubts.append(_plausibility.doubt_magnitude(column, value, tested))
        typical = {name: np.median(coefs[name]) for name in self.names}
        factor = _plausibility.doubt_factor(
            self.log_factor(typical, *design)[0],
            self.log_factor(typical, self.matrix, self.offset),
            ", ".join(f"{column} {float(value):g}" for column, value in at.items()),
        )
        return list(filter(None, doubts)) or list(filter(None, [factor]))

    def warn_if_implausible(
        self, posterior: Mapping[str, np.ndarray], *conditions: Mapping[str, float] | None
    ) -> None:
        """Warn, once for all the `conditions` of a prediction, of those that look like a slip."""
        _warn_of(doubt for at in conditions if at for doubt in self._doubts(posterior, at))

    def log_factor_at_zero(self, coefs: Mapping[str, Any]) -> Any:
        """Return what the centring took out of the intercept."""
        return -self.log_factor(coefs, *self._raw(self.reference, 1))

    def default_priors(self) -> dict[str, PriorSpec]:
        """Allow life to change by e^10 either way over one standard deviation of each column."""
        return {
            n: DefaultPrior(0.0, 10 / float(s), positive=False)
            for n, s in zip(self.names, self.spread, strict=True)
        }

    def add_coefficients(self, priors: Priors) -> dict[str, Any]:
        return {name: self.add_coefficient(name, priors[name]) for name in self.names}

    def add_coefficient(self, name: str, prior: PriorSpec) -> Tensor:
        unbounded = support(prior) == (-np.inf, np.inf)
        return add_parameter(
            name, prior, transform=Rescaled(self.step(name)) if unbounded else None
        )

    def step(self, name: str) -> float:
        """Return the change of a coefficient that moves life by e over the spread of its column."""
        return float(1 / self.spread[self.names.index(name)])

    @cached_property
    def nominal(self) -> dict[str, np.ndarray]:
        """The conditions, with those that were measured about set points put at them."""
        return {column: set_points(values) for column, values in self.conditions.items()}

    def free_design(self, priors: Priors) -> tuple[np.ndarray, np.ndarray]:
        """Return the names and the scaled nominal columns of the coefficients that are fitted."""
        free = np.array([not isinstance(priors[name], float) for name in self.names], bool)
        matrix = self._centred(self.nominal, len(self.matrix))[0] / self.spread
        return np.array(self.names, object)[free], matrix[:, free]

    def unidentified(self, priors: Priors, informative: np.ndarray, what: str) -> list[str]:
        """Say if the `informative` rows cannot separate the coefficients that are not fixed."""
        names, design = self.free_design(priors)
        if not (lost := confounded(design[informative])).any():
            return []
        return [
            f"The test design cannot identify {names[lost].tolist()}: there are {what} at "
            f"{len(np.unique(design[informative], axis=0))} stress combination(s), which cannot "
            f"separate {len(names) + 1} coefficients (the scale is one). Life at other conditions "
            "will reflect the priors. Drop a term, or fix a coefficient."
        ]


def _warn_of(doubts: Iterable[str | None]) -> None:
    if found := list(dict.fromkeys(filter(None, doubts))):
        warn(f"A stress is implausible: {'; and '.join(found)}.", ExtrapolationWarning)


def _column(covariates: pd.DataFrame, name: str, place: Callable[[int], str]) -> np.ndarray:
    found = find_column(covariates.columns, name)
    if found is None:
        raise DataError(
            f"There is no stress column {name!r}; the covariates are {list(covariates)}."
        )
    cells = covariates[found]
    if cells.dtype.kind not in "iufb":
        bad = pd.to_numeric(cells, errors="coerce").isna().to_numpy()
        refuse_rows(bad, lambda i: f"{name} is {cells[i]!r}, which is not a number", place)
        raise DataError(
            f"The stress {name} was read as text, such as {cells[0]!r}; pass decimal= "
            "to the reader."
        )
    values = cells.to_numpy("float64", na_value=np.nan)
    refuse_rows(~np.isfinite(values), lambda i: f"{name} is {values[i]}", place)
    return values
