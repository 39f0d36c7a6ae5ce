"""Stress terms on one data set: the rows of a regression for the log of life."""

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
from pymc_degradation.data._internal import find_column, row_names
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
    Conditions,
    StressTerm,
    TemperatureTerm,
    coefficient_names,
)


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
        self.terms, self.names, place = terms, coefficient_names(terms), row_names(data)
        self.conditions = {
            c: _column(data.covariates, c, place) for term in terms for c in term._columns
        }
        self._check(self.conditions, place)
        self._units = {t._columns[0]: t.unit for t in terms if isinstance(t, TemperatureTerm)}
        _warn_of(
            _plausibility.doubt_tested_temperatures(column, self.conditions[column], unit)
            for column, unit in self._units.items()
        )
        self.reference = {c: np.average(x, weights=weights) for c, x in self.conditions.items()}
        # What the centring takes out of the intercept.
        self.centre = self._uncentred(self.reference, 1)
        self.rows = self._centred(self.conditions, len(data))
        varies, size = np.ptp(self.rows.matrix, axis=0) > 0, np.abs(self.centre.matrix[0])
        self.spread = np.where(varies, self.rows.matrix.std(axis=0), size / 10)
        self.spread[self.spread == 0] = 1.0

    def _check(self, at: Conditions, place: RowNames) -> None:
        for term in self.terms:
            term._check(at, place)

    def _uncentred(self, at: Conditions, n: int) -> Design:
        columns = [
            np.broadcast_to(x, n) for term in self.terms for x in term._design(at, self.reference)
        ]
        offset = sum((term._offset(at) for term in self.terms), np.zeros(n))
        return Design(self.names, np.reshape(columns, (-1, n)).T, np.asarray(offset))

    def _centred(self, at: Conditions, n: int) -> Design:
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
        # A covariate may be a flag.
        values = {c: float(x) if isinstance(x, bool | np.bool_) else x for c, x in values.items()}
        return {c: arguments.number(f"{name}[{c!r}]", x) for c, x in values.items()}

    def at(self, conditions: Mapping[str, float]) -> Design:
        """Return the design of one set of `checked` conditions."""
        values = {column: np.array([value], float) for column, value in conditions.items()}
        self._check(values, lambda _: "in `at`")
        return self._centred(values, 1)

    def asked_for(self, posterior: Mapping[str, np.ndarray], **given: object) -> list[Design]:
        """Return the design of each of a prediction's arguments, and warn of a likely slip."""
        conditions = [self.checked(name, value) for name, value in given.items()]
        _warn_of(doubt for at in conditions if at for doubt in self._doubts(posterior, at))
        return [self.at(at) for at in conditions]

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
        where = ", ".join(f"{column} {value:g}" for column, value in at.items())
        asked, tested = design.log_factor(typical)[0], self.rows.log_factor(typical)
        return [_plausibility.doubt_factor(asked, tested, where)]

    def default_priors(self) -> dict[str, PriorSpec]:
        """Allow life to change by e^10 either way over one standard deviation of each column."""
        return {
            n: DefaultPrior(0.0, 10 / float(s), positive=False)
            for n, s in zip(self.names, self.spread, strict=True)
        }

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
        matrix = self._centred(self.nominal, len(self.rows.offset)).matrix / self.spread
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


def _column(covariates: pd.DataFrame, name: str, place: RowNames) -> np.ndarray:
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
