"""Stress terms on one data set: the rows of a regression for the log of life."""

import copy

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast, overload

import numpy as np
import pandas as pd

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import (
    ExtrapolationWarning,
    Finding,
    IdentifiabilityWarning,
    warn,
)
from pymc_degradation._base.lifetime_rows import RowNames
from pymc_degradation._base.tensors import Floats, Numeric, Tensor
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.data._internal import (
    Covariate,
    covariate_of,
    final_ages,
    read_one_schedule,
    schedules_of,
)
from pymc_degradation.distributions._internal import RegressedSteps, evaluate
from pymc_degradation.priors._internal import (
    DefaultPrior,
    Priors,
    PriorSpec,
    add_parameter,
    support,
)
from pymc_degradation.sampling._internal import Affine
from pymc_degradation.stress import _plausibility
from pymc_degradation.stress._columns import finite_numbers, stress_column, with_categories
from pymc_degradation.stress._history import History, Stresses, of_rows
from pymc_degradation.stress._identifiability import confounded
from pymc_degradation.stress._set_points import set_points, stress_groups
from pymc_degradation.stress._terms import (
    Categories,
    Conditions,
    Scale,
    StressTerm,
    TemperatureTerm,
    coefficient_names,
    columns_of,
    names_of_categories,
)


@dataclass(frozen=True)
class Design:
    """What each of the coefficients `names` multiplies, in some rows, and the rest of each row."""

    names: list[str]
    matrix: np.ndarray
    offset: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return replace(self, matrix=self.matrix[rows], offset=self.offset[rows])

    @overload
    def log_factor(self, coefs: Mapping[str, np.ndarray | float]) -> np.ndarray: ...

    @overload
    def log_factor(self, coefs: Mapping[str, Numeric]) -> Tensor: ...

    def log_factor(self, coefs: Mapping[str, Numeric]) -> Numeric:
        """Return the log of each row's life over life at the reference."""
        terms = (coefs[name] * self.matrix[..., j] for j, name in enumerate(self.names))
        return sum(terms, self.offset)


@dataclass(frozen=True)
class StressPlan:
    """The stress that a prediction is for. A schedule's `steps` have the speed 1 at its `first`."""

    first: Design
    steps: RegressedSteps | None = None
    notes: Sequence[str] = ()

    def exposure(self, coefs: Mapping[str, np.ndarray], times: Floats) -> np.ndarray:
        """Return the times at the first stress that do as much. Take those by unit and time."""
        if self.steps is None:
            return np.asarray(times)
        own = (coefs[name][..., None] for name in self.first.names)
        return evaluate(self.steps.exposure, times, 0, *own)


class StressDesign:
    """The terms on one data set, centred on its mean conditions.

    `weights` says how much each row tells about life. `rows` is the design of the data's rows.
    Under a schedule that changes, `history` has it; `conditions` and `rows` are then those at which
    each row ended, and `tested` has all that any row went through.

    The columns of any `others` are among the conditions too, but have no part in the design.
    """

    def __init__(
        self,
        terms: Sequence[StressTerm],
        data: Paths | Lifetimes,
        weights: np.ndarray,
        others: Sequence[StressTerm] = (),
    ) -> None:
        self.terms = [with_categories(data, term) for term in terms]
        self.names = coefficient_names(self.terms)
        read = self.terms + [with_categories(data, x) for x in others if x not in terms]
        self._read_terms = read
        self.categories = {t.column: t for t in read if isinstance(t, Categories)}
        self._take(data)
        self._units = {t._columns[0]: t.unit for t in read if isinstance(t, TemperatureTerm)}
        self.warn_of_test_at(self.tested)
        self.reference = {c: np.average(x, weights=weights) for c, x in self.conditions.items()}
        self.reference |= dict.fromkeys(self.categories, np.float64(0))
        # What the centring takes out of the intercept.
        self.centre = self._uncentred(self.reference, 1)
        self.rows = self.design_of(self.conditions, len(data))
        matrix, size = self._tested_design.matrix, np.abs(self.centre.matrix[0])
        self.spread = np.where(np.ptp(matrix, axis=0) > 0, matrix.std(axis=0), size / 10)
        self.spread[self.spread == 0] = 1.0

    def warn_of_test_at(self, conditions: Conditions) -> None:
        _warn_of(
            _plausibility.doubt_tested_temperatures(column, conditions[column], unit)
            for column, unit in self._units.items()
        )

    def _take(self, data: Paths | Lifetimes) -> None:
        situation, self._time_name = self.situation_of(data), data.time_name
        self.history = situation if isinstance(situation, History) else None
        if isinstance(situation, History):
            assert isinstance(data, Lifetimes)
            ages = final_ages(data)
            self.conditions, self.tested = situation.at(ages), situation.lived_through(ages)
            self._aged_at = self.tested
        else:
            self.conditions = self.tested = situation
            has_aged = _has_aged(data)
            self._aged_at = {column: x[has_aged] for column, x in situation.items()}

    def situation(self, rows: np.ndarray | slice = np.s_[:]) -> Stresses:
        """Return that of some of the data's rows."""
        return of_rows(self.history or self.conditions, rows)

    @property
    def _tested_design(self) -> Design:
        return self.design_at(self.tested)

    @property
    def _columns(self) -> list[str]:
        return columns_of(self._read_terms)

    def _read(self, column: Covariate) -> np.ndarray:
        """Check the cells of one stress. A category is given by its position."""
        term = self.categories.get(column.name)
        values = finite_numbers(column) if term is None else term._codes(column)
        for each in self._read_terms:
            if each._columns[0] == column.name:
                each._check({column.name: values}, column.place)
        return values

    def situation_of(self, data: Paths | Lifetimes) -> dict[str, np.ndarray] | History:
        """Return each row's stresses, or its history if a schedule changes any of them."""
        values = {name: self._read(stress_column(data, name)) for name in self._columns}
        by_step = {x: values.pop(x) for x in self._columns if covariate_of(data, x) is None}
        if (schedules := schedules_of(data)) is None or not by_step:
            return values
        return self._plainest(History.of(schedules, by_step, values))

    def _plainest(self, history: History) -> dict[str, np.ndarray] | History:
        history = replace(history, conditions={x: history.conditions[x] for x in self._columns})
        return history if history.changes else history.at(np.zeros(len(history.course)))

    def on(self, data: Paths | Lifetimes) -> Self:
        """Return the same terms and reference, on the rows of other data."""
        other = copy.copy(self)
        vars(other).pop("nominal", None)
        other._take(data)
        other.rows = self.design_of(other.conditions, len(data))
        return other

    def steps_of(self, history: History) -> RegressedSteps:
        """Return the steps, at whose speed of 1 a unit is at the reference."""
        design, shape = self.design_of(history.steps, history.starts.size), history.starts.shape
        matrix = design.matrix.reshape(*shape, len(self.names))
        return RegressedSteps(history.starts, matrix, design.offset.reshape(shape))

    def as_given(self, conditions: Mapping[str, float]) -> dict[str, float | str]:
        """Return conditions as a user writes them, with the categories by name."""
        return {
            column: self.categories[column].labels[round(x)]
            if column in self.categories
            else float(x)
            for column, x in conditions.items()
        }

    def as_table(self, conditions: Conditions) -> pd.DataFrame:
        """Do what `as_given` does, for the conditions of several rows."""
        named = {
            c: np.array(x.labels)[conditions[c].astype(int)] for c, x in self.categories.items()
        }
        return pd.DataFrame({**conditions, **named})

    def describe(self, conditions: Mapping[str, float], digits: int = 6) -> str:
        return ", ".join(
            f"{column} {x}" if isinstance(x, str) else f"{column} {x:.{digits}g}"
            for column, x in self.as_given(conditions).items()
        )

    def meanings(self, subject: str) -> dict[str, str]:
        """Say what each coefficient means, if the terms add to the log of the `subject`."""
        texts = (text for term in self.terms for text in term._meanings(subject))
        return dict(zip(self.names, texts, strict=True))

    def scale_of(self, column: str) -> Scale:
        return next(term._scale(column) for term in self._read_terms if column in term._columns)

    def _check(self, at: Conditions, place: RowNames) -> None:
        for term in self._read_terms:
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

    def design_at(self, at: Conditions | Mapping[str, float]) -> Design:
        """Return the design of one set of valid conditions, or of one for each row."""
        columns = {column: np.atleast_1d(x) for column, x in at.items()}
        return self.design_of(columns, max(map(len, columns.values()), default=1))

    def checked(self, name: str, given: object, whole: bool = True) -> dict[str, float]:
        """Check the stresses in the argument `name`, which must have them all if `whole`."""
        if isinstance(found := self.planned(name, given, whole), History):
            raise ValueError(
                f"`{name}` must be one set of conditions here, since the answer has no meaning or "
                "no method under stress that changes."
            )
        return found

    def planned(self, name: str, given: object, whole: bool = True) -> dict[str, float] | History:
        """Do what `checked` does, for one set of conditions or a schedule."""
        if not arguments.is_schedule(given):
            values = arguments.mapping(name, given)
            self._require_columns(name, list(values), whole)
            return {column: self._value(name, column, x) for column, x in values.items()}
        steps = read_one_schedule(cast(Mapping, given), arguments.unit_of_time(self._time_name))
        self._require_columns(name, list(steps.covariates) or ["start"], True)
        by_step = {x: self._read(cast(Covariate, steps.covariate(x))) for x in self._columns}
        found = self._plainest(History.of(steps, by_step, {}))
        return found if isinstance(found, History) else {c: x.item() for c, x in found.items()}

    def _require_columns(self, name: str, values: list[str], whole: bool) -> None:
        columns = self._columns
        if values and not columns:
            raise ValueError(f"The model has no stress terms, so `{name}` cannot set {values}.")
        if set(values) - set(columns) or (whole and set(columns) - set(values)):
            raise ValueError(
                f"`{name}` must give a value for {'each' if whole else 'any'} of {columns}; it has "
                f"{values}."
            )

    def _value(self, name: str, column: str, value: object) -> float:
        if column in self.categories:
            if not pd.api.types.is_scalar(value):
                arguments.refuse(f"{name}[{column!r}]", "one category", value)
            cell = Covariate(column, pd.Series([value], dtype=object), lambda _: f"in `{name}`")
            return self.categories[column]._codes(cell).item()
        # A covariate may be a flag.
        number = float(value) if isinstance(value, bool | np.bool_) else value
        return arguments.number(f"{name}[{column!r}]", number)

    def at(self, conditions: Mapping[str, float], place: str = "in `at`") -> Design:
        """Return the design of one set of `checked` conditions."""
        values = {column: np.array([value], float) for column, value in conditions.items()}
        self._check(values, lambda _: place)
        return self.design_of(values, 1)

    def asked_for(self, posterior: Mapping[str, np.ndarray], **given: object) -> list[Design]:
        """Return the design of each of a prediction's arguments, and warn of a likely slip."""
        conditions = [self.checked(name, value) for name, value in given.items()]
        self.warn_of_slips(posterior, conditions)
        return [self.at(at) for at in conditions]

    def plan_for(
        self, posterior: Mapping[str, np.ndarray] | None, at: object, may_change: bool = True
    ) -> StressPlan:
        """Return a prediction's `at`, and warn of a likely slip if there is a `posterior`."""
        planned = self.planned("at", at)
        if isinstance(planned, History) and not may_change:
            raise ValueError("A schedule in `at` needs a model with stress_on='time'.")
        if posterior is not None:
            self.warn_of_slips(posterior, self.reached(planned))
        if not isinstance(planned, History):
            return StressPlan(self.at(planned))
        steps = self.steps_of(planned)
        first = Design(self.names, steps.matrix[0, :1], steps.offset[0, :1])
        matrix, offset = steps.matrix - first.matrix, steps.offset - first.offset
        return StressPlan(
            first, replace(steps, matrix=matrix, offset=offset), self.note_on(planned)
        )

    def beyond(self, conditions: Iterable[Mapping[str, float]]) -> list[str]:
        """Say which stresses lie outside the range in which units were aged."""
        lines = []
        for column, value in dict.fromkeys(x for at in conditions for x in at.items()):
            low, high = np.quantile(self._aged_at[column], [0, 1])
            if column not in self.categories and not low <= value <= high:
                tested = f"was tested from {low:g} to {high:g}"
                gap = f"{low - value:g} below" if value < low else f"{value - high:g} above"
                lines.append(f"Beyond the data: {column} is {value:g}, and {tested}; that is {gap}")
        return lines

    def note_on(self, planned: Stresses) -> list[str]:
        if not isinstance(planned, History):
            return []
        last = self.describe({column: x[0, -1] for column, x in planned.conditions.items()})
        return [f"The schedule's last step, {last}, holds from {planned.starts[0, -1]:g} on"]

    def warn_of_slips(
        self, posterior: Mapping[str, np.ndarray], conditions: Iterable[Mapping[str, float]]
    ) -> None:
        _warn_of(doubt for at in conditions if at for doubt in self._doubts(posterior, at))

    def reached(self, situation: Stresses) -> list[dict[str, float]]:
        """Return the rows or steps that have the least or the greatest of any stress."""
        given = situation.steps if isinstance(situation, History) else situation
        conditions = {column: np.atleast_1d(x) for column, x in given.items()}
        rows = {pick(x) for x in conditions.values() for pick in (np.argmin, np.argmax)}
        return [{column: x[row] for column, x in conditions.items()} for row in sorted(rows)]

    def _doubts(self, coefs: Mapping[str, np.ndarray], at: Mapping[str, float]) -> list[str | None]:
        design, doubts = self.at(at), []
        for column, tested in self.tested.items():
            value = np.array([at[column]], float)
            if column in self._units:
                unit = self._units[column]
                doubts.append(_plausibility.doubt_temperature(column, value, unit, tested))
            else:
                doubts.append(_plausibility.doubt_magnitude(column, value, tested))
        if any(doubts):
            return doubts
        typical = {name: np.median(coefs[name]) for name in self.names}
        asked, tested = design.log_factor(typical)[0], self._tested_design.log_factor(typical)
        return [_plausibility.doubt_factor(asked, tested, self.describe(at))]

    def default_priors(self, reach: float = 10) -> dict[str, PriorSpec]:
        """Allow life to change by e^`reach` either way over one deviation of each column."""
        return {
            n: DefaultPrior(0.0, reach / float(s), positive=False)
            for n, s in zip(self.names, self.spread, strict=True)
        }

    def refuse_unknown(self, priors: Priors, prefix: str = "") -> None:
        """Refuse a prior for a category that has no coefficient."""
        for name in set(names_of_categories(self.terms, priors)) - set(self.names):
            raise ValueError(
                f"There is no parameter {prefix + name!r} to give a prior. The first category is "
                f"the reference, and the coefficients are {[prefix + x for x in self.names]}."
            )

    def add_coefficients(self, priors: Priors) -> dict[str, Tensor]:
        return {name: self.add_coefficient(name, priors[name]) for name in self.names}

    def add_coefficient(self, name: str, prior: PriorSpec, prefix: str = "") -> Tensor:
        # In such steps, the units of a coefficient do not upset the start.
        in_steps = Affine("rescaled", fixed=(0.0, self.step(name)))
        unbounded = support(prior) == (-np.inf, np.inf)
        return add_parameter(prefix + name, prior, transform=in_steps if unbounded else None)

    def step(self, name: str) -> float:
        """Return the change of a coefficient that moves life by e over the spread of its column."""
        return float(1 / self.spread[self.names.index(name)])

    @cached_property
    def nominal(self) -> dict[str, np.ndarray]:
        """The conditions, with those that were measured about set points put at them."""
        return {column: set_points(values) for column, values in self.conditions.items()}

    def groups(self, rows: np.ndarray, most: float | None = None) -> np.ndarray:
        """Give some of the data's rows the numbers of their `stress_groups`."""
        table = np.column_stack([np.zeros(len(self.rows.offset)), *self.nominal.values()])
        return stress_groups(table[rows], most)

    def typical_of(self, rows: np.ndarray | int) -> dict[str, float]:
        """Return the median conditions of some of the data's rows."""
        return {c: np.quantile(x[rows], 0.5, method="lower") for c, x in self.nominal.items()}

    def describe_rows(self, rows: np.ndarray | int) -> str:
        return self.describe(self.typical_of(rows), 4)

    def name_of_group(self, rows: np.ndarray) -> str:
        is_near = any(np.ptp(x[rows]) for x in self.nominal.values())
        return f"near {self.describe_rows(rows)}" if is_near else self.describe_rows(rows)

    def free_design(self, priors: Priors) -> tuple[np.ndarray, np.ndarray]:
        """Return the names and the scaled nominal columns of the coefficients that are fitted."""
        free = np.array([not isinstance(priors[name], float) for name in self.names], bool)
        matrix = self.design_of(self.nominal, len(self.rows.offset)).matrix / self.spread
        return np.array(self.names, object)[free], matrix[:, free]

    def unidentified(
        self, priors: Priors, informative: np.ndarray, what: str, *others: Design
    ) -> list[Finding]:
        """Say if the `informative` rows and any `others` cannot separate the free coefficients."""
        names, design = self.free_design(priors)
        more = [(x.matrix / self.spread)[:, np.isin(self.names, names)] for x in others]
        design = np.vstack([design[informative], *more])
        if not (lost := confounded(design)).any():
            return []
        fault = (
            f"The test design cannot identify {names[lost].tolist()}: there are {what} at "
            f"{len(np.unique(design, axis=0))} stress combination(s), which cannot "
            f"separate {len(names) + 1} coefficients (the scale is one). Life at other conditions "
            "will reflect the priors."
        )
        return [Finding(IdentifiabilityWarning, fault, "Drop a term, or fix a coefficient.")]


def _has_aged(data: Paths | Lifetimes) -> np.ndarray:
    """Say which rows tell of their stress. A baseline does not, nor a survivor that left early."""
    if isinstance(data, Paths):
        rows = data.time > 0
    else:
        ages = final_ages(data)
        rows = data.failed | (ages >= np.median(ages[data.failed] if data.failed.any() else ages))
    return rows if rows.any() else ~rows


def _warn_of(doubts: Iterable[str | None]) -> None:
    if found := list(dict.fromkeys(filter(None, doubts))):
        warn(f"A stress is implausible: {'; and '.join(found)}.", ExtrapolationWarning)
