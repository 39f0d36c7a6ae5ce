"""Stress terms on one data set: the rows of a regression for the log of life."""

import copy

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, overload

import numpy as np
import pandas as pd

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import DataError, ExtrapolationWarning, warn
from pymc_degradation._base.lifetime_rows import RowNames, refuse_rows
from pymc_degradation._base.tensors import Numeric, Tensor
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.data._internal import categories_of, find_column, row_names
from pymc_degradation.priors._internal import (
    DefaultPrior,
    Priors,
    PriorSpec,
    add_parameter,
    support,
)
from pymc_degradation.sampling._internal import Rescaled
from pymc_degradation.stress import _plausibility
from pymc_degradation.stress._identifiability import confounded
from pymc_degradation.stress._set_points import set_points
from pymc_degradation.stress._terms import (
    Categorical,
    Categories,
    Conditions,
    Scale,
    StressTerm,
    TemperatureTerm,
    coefficient_names,
    names_of_categories,
)

_MOST_CATEGORIES = 100


@dataclass(frozen=True)
class Design:
    """What each of the coefficients `names` multiplies, in some rows, and the rest of each row."""

    names: list[str]
    matrix: np.ndarray
    offset: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> Self:
        return replace(self, matrix=self.matrix[rows], offset=self.offset[rows])

    @overload
    def log_factor(self, coefs: Mapping[str, np.ndarray | float]) -> np.ndarray: ...

    @overload
    def log_factor(self, coefs: Mapping[str, Numeric]) -> Tensor: ...

    def log_factor(self, coefs: Mapping[str, Numeric]) -> Numeric:
        """Return the log of each row's life over life at the reference."""
        terms = (coefs[name] * self.matrix[:, j] for j, name in enumerate(self.names))
        return sum(terms, self.offset)


class StressDesign:
    """The terms on one data set, centred on its mean conditions.

    `weights` says how much each row tells about life. `rows` is the design of the data's rows.
    """

    def __init__(
        self, terms: Sequence[StressTerm], data: Paths | Lifetimes, weights: np.ndarray
    ) -> None:
        self.terms = [_on(data, term) for term in terms]
        self.names = coefficient_names(self.terms)
        self.categories = {t.column: t for t in self.terms if isinstance(t, Categories)}
        self.conditions = self.conditions_in(data)
        self._units = {t._columns[0]: t.unit for t in terms if isinstance(t, TemperatureTerm)}
        _warn_of(
            _plausibility.doubt_tested_temperatures(column, self.conditions[column], unit)
            for column, unit in self._units.items()
        )
        self.reference = {c: np.average(x, weights=weights) for c, x in self.conditions.items()}
        self.reference |= dict.fromkeys(self.categories, np.float64(0))
        # What the centring takes out of the intercept.
        self.centre = self._uncentred(self.reference, 1)
        self.rows = self.design_of(self.conditions, len(data))
        varies, size = np.ptp(self.rows.matrix, axis=0) > 0, np.abs(self.centre.matrix[0])
        self.spread = np.where(varies, self.rows.matrix.std(axis=0), size / 10)
        self.spread[self.spread == 0] = 1.0

    def conditions_in(self, data: Paths | Lifetimes) -> dict[str, np.ndarray]:
        """Return each row's stresses. A category is given by its position."""
        place, found = row_names(data), {}
        for column in (column for term in self.terms for column in term._columns):
            cells, term = _cells(data, column), self.categories.get(column)
            found[column] = _numbers(cells, place) if term is None else term._codes(cells, place)
        self._check(found, place)
        return found

    def on(self, data: Paths | Lifetimes) -> Self:
        """Return the same terms and reference, on the rows of other data."""
        other = copy.copy(self)
        vars(other).pop("nominal", None)
        other.conditions = self.conditions_in(data)
        other.rows = self.design_of(other.conditions, len(data))
        return other

    def as_given(self, conditions: Mapping[str, float]) -> dict[str, float | str]:
        """Return conditions as a user writes them, with the categories by name."""
        return {
            column: self.categories[column].labels[round(x)]
            if column in self.categories
            else float(x)
            for column, x in conditions.items()
        }

    def describe(self, conditions: Mapping[str, float], digits: int = 6) -> str:
        return ", ".join(
            f"{column} {x}" if isinstance(x, str) else f"{column} {x:.{digits}g}"
            for column, x in self.as_given(conditions).items()
        )

    def scale_of(self, column: str) -> Scale:
        return next(term._scale(column) for term in self.terms if column in term._columns)

    def _check(self, at: Conditions, place: RowNames) -> None:
        for term in self.terms:
            term._check(at, place)

    def _uncentred(self, at: Conditions, n: int) -> Design:
        columns = [
            np.broadcast_to(x, n) for term in self.terms for x in term._design(at, self.reference)
        ]
        offset = sum((term._offset(at) for term in self.terms), np.zeros(n))
        return Design(self.names, np.reshape(columns, (-1, n)).T, np.asarray(offset))

    def design_of(self, at: Conditions, n: int) -> Design:
        """Return the design of `n` rows of valid conditions."""
        own, centre = self._uncentred(at, n), self.centre
        return Design(self.names, own.matrix - centre.matrix, own.offset - centre.offset)

    def checked(self, name: str, given: object, whole: bool = True) -> dict[str, float]:
        """Check the stresses in the argument `name`, which must have them all if `whole`."""
        values, columns = arguments.mapping(name, given), list(self.conditions)
        if values and not columns:
            raise ValueError(
                f"The model has no stress terms, so `{name}` cannot set {list(values)}."
            )
        if set(values) - set(columns) or (whole and set(columns) - set(values)):
            raise ValueError(
                f"`{name}` must give a value for {'each' if whole else 'any'} of {columns}; it has "
                f"{list(values)}."
            )
        return {column: self._value(name, column, x) for column, x in values.items()}

    def _value(self, name: str, column: str, value: object) -> float:
        if column in self.categories:
            arguments.column(
                f"{name}[{column!r}]", value.item() if isinstance(value, np.generic) else value
            )
            cell = pd.Series([value], dtype=object, name=column)
            return self.categories[column]._codes(cell, lambda _: f"in `{name}`").item()
        # A covariate may be a flag.
        number = float(value) if isinstance(value, bool | np.bool_) else value
        return arguments.number(f"{name}[{column!r}]", number)

    def at(self, conditions: Mapping[str, float]) -> Design:
        """Return the design of one set of `checked` conditions."""
        values = {column: np.array([value], float) for column, value in conditions.items()}
        self._check(values, lambda _: "in `at`")
        return self.design_of(values, 1)

    def asked_for(self, posterior: Mapping[str, np.ndarray], **given: object) -> list[Design]:
        """Return the design of each of a prediction's arguments, and warn of a likely slip."""
        conditions = [self.checked(name, value) for name, value in given.items()]
        self.warn_of_slips(posterior, conditions)
        return [self.at(at) for at in conditions]

    def warn_of_slips(
        self, posterior: Mapping[str, np.ndarray], conditions: Iterable[Mapping[str, float]]
    ) -> None:
        _warn_of(doubt for at in conditions if at for doubt in self._doubts(posterior, at))

    def extremes(self, conditions: Conditions) -> list[dict[str, float]]:
        """Return the rows that have the least or the greatest of any stress."""
        rows = {pick(x) for x in conditions.values() for pick in (np.argmin, np.argmax)}
        return [{column: x[row] for column, x in conditions.items()} for row in sorted(rows)]

    def _doubts(self, coefs: Mapping[str, np.ndarray], at: Mapping[str, float]) -> list[str | None]:
        design, doubts = self.at(at), []
        for column, tested in self.conditions.items():
            value = np.array([at[column]], float)
            if column in self._units:
                unit = self._units[column]
                doubts.append(_plausibility.doubt_temperature(column, value, unit, tested))
            else:
                doubts.append(_plausibility.doubt_magnitude(column, value, tested))
        if any(doubts):
            return doubts
        typical = {name: np.median(coefs[name]) for name in self.names}
        asked, tested = design.log_factor(typical)[0], self.rows.log_factor(typical)
        return [_plausibility.doubt_factor(asked, tested, self.describe(at))]

    def default_priors(self) -> dict[str, PriorSpec]:
        """Allow life to change by e^10 either way over one standard deviation of each column."""
        return {
            n: DefaultPrior(0.0, 10 / float(s), positive=False)
            for n, s in zip(self.names, self.spread, strict=True)
        }

    def refuse_unknown(self, priors: Priors) -> None:
        """Refuse a prior for a category that has no coefficient."""
        for name in set(names_of_categories(self.terms, priors)) - set(self.names):
            raise ValueError(
                f"There is no parameter {name!r} to give a prior. The first category is the "
                f"reference, and the coefficients are {self.names}."
            )

    def add_coefficients(self, priors: Priors) -> dict[str, Tensor]:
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
        matrix = self.design_of(self.nominal, len(self.rows.offset)).matrix / self.spread
        return np.array(self.names, object)[free], matrix[:, free]

    def unidentified(
        self, priors: Priors, informative: np.ndarray, what: str, *others: Design
    ) -> list[str]:
        """Say if the `informative` rows and any `others` cannot separate the free coefficients."""
        names, design = self.free_design(priors)
        more = [(x.matrix / self.spread)[:, np.isin(self.names, names)] for x in others]
        design = np.vstack([design[informative], *more])
        if not (lost := confounded(design)).any():
            return []
        return [
            f"The test design cannot identify {names[lost].tolist()}: there are {what} at "
            f"{len(np.unique(design, axis=0))} stress combination(s), which cannot "
            f"separate {len(names) + 1} coefficients (the scale is one). Life at other conditions "
            "will reflect the priors. Drop a term, or fix a coefficient."
        ]


def _warn_of(doubts: Iterable[str | None]) -> None:
    if found := list(dict.fromkeys(filter(None, doubts))):
        warn(f"A stress is implausible: {'; and '.join(found)}.", ExtrapolationWarning)


def _cells(data: Paths | Lifetimes, name: str) -> pd.Series:
    found = find_column(data.covariates.columns, name)
    if found is None:
        raise DataError(
            f"There is no stress column {name!r}; the covariates are {list(data.covariates)}."
        )
    return data.covariates[found].rename(name)


def _on(data: Paths | Lifetimes, term: StressTerm) -> StressTerm:
    """Give a categorical term the categories of these data."""
    if not isinstance(term, Categorical):
        return term
    labels = categories_of(_cells(data, term.column), row_names(data))
    if not 1 < len(labels) <= _MOST_CATEGORIES:
        raise DataError(
            f"{term.column} has {len(labels)} distinct value(s), and dg.Categorical takes 2 to "
            f"{_MOST_CATEGORIES}."
        )
    return Categories(term.column, labels)


def _numbers(cells: pd.Series, place: RowNames) -> np.ndarray:
    name = cells.name
    if cells.dtype.kind not in "iufb":
        bad = pd.to_numeric(cells, errors="coerce").isna().to_numpy()
        hint = f"; for categories, use dg.Categorical({name!r})" if bad.all() else ""
        refuse_rows(bad, lambda i: f"{name} is {cells[i]!r}, which is not a number{hint}", place)
        raise DataError(
            f"The stress {name} was read as text, such as {cells[0]!r}; pass decimal= "
            "to the reader."
        )
    values = cells.to_numpy("float64", na_value=np.nan)
    refuse_rows(~np.isfinite(values), lambda i: f"{name} is {values[i]}", place)
    return values
