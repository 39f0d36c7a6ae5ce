"""Take the effect of operating conditions, such as load or speed, out of the measures.

Wear is slow, so the effect of a condition that changes within units shows in the steps between
readings, whatever the wear does. That of one which is steady in each unit shows in the units'
starting levels. Numbers act through a quadratic surface, and names through an offset each.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
import pandas as pd

from scipy import stats

from pymc_degradation._base.arguments import Record
from pymc_degradation._base.exceptions import DataError
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import Covariate, as_label, covariate_of, find_column

# A covariate is taken for a condition if chance would move some measure so much less often.
_FALSE_ALARM = 1e-3
# It must also explain this share of the variance of that measure's steps or starts.
_LEAST_SHARE = 0.05
# One that follows the age more closely than this is a sign of wear, and no condition.
_MOST_CORRELATION_WITH_AGE = 0.5
_MOST_CATEGORIES = 30
# A surface is quadratic only if there are this many rows for each of its terms.
_ROWS_PER_TERM = 10
# This share of a record gives the starting level.
_EARLY_SHARE = 0.05


def starting_levels(paths: Paths, levels: np.ndarray) -> np.ndarray:
    """Return the mean of each unit's first few readings, by unit and column of `levels`."""
    table = pd.DataFrame(levels)
    by_unit = table.notna().groupby(paths.unit_index)
    is_early = by_unit.cumsum() <= np.ceil(_EARLY_SHARE * by_unit.transform("sum"))
    return table.where(is_early).groupby(paths.unit_index).mean().to_numpy()


@dataclass(frozen=True)
class _Condition:
    """A column of `names`, or else of numbers that have this `centre` and `scale`."""

    column: str
    names: list[str] | None = None
    centre: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, covariate: Covariate) -> Self:
        if covariate.cells.dtype.kind not in "iufb":
            return cls(covariate.name, list(map(as_label, covariate.names("conditions"))))
        values = covariate.numbers()
        return cls(covariate.name, None, np.nanmean(values), np.nanstd(values) or 1.0)

    def values(self, paths: Paths) -> np.ndarray:
        """Return a column of standard scores, or one of flags for each name but the first."""
        if (covariate := covariate_of(paths, self.column)) is None:
            raise DataError(f"The health index allows for {self.column!r}, which the table lacks.")
        if self.names is None:
            scores = (covariate.numbers() - self.centre) / self.scale
            problem = f"{self.column} is missing, and the health index allows for it"
            refuse_rows(~np.isfinite(scores), problem, covariate.place)
            return scores[:, None]
        found = covariate.positions_among(self.names)
        problem = f"{self.column} is none of those that the health index knows, {self.names}"
        refuse_rows(found < 0, problem, covariate.place)
        return np.eye(len(self.names))[found, 1:]


def _terms(conditions: Sequence[_Condition], is_quadratic: bool, paths: Paths) -> np.ndarray:
    values = [condition.values(paths) for condition in conditions]
    numbers = [x for x, of in zip(values, conditions, strict=True) if of.names is None]
    products = [a * b for a, b in combinations_with_replacement(numbers, 2) if is_quadratic]
    return np.hstack([np.empty((len(paths), 0)), *values, *products])


def _contrasts(
    paths: Paths, terms: np.ndarray, level: np.ndarray, is_steady: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return what tells of the conditions: the units' starts, or the steps between readings."""
    both = np.column_stack([terms, level])
    if is_steady:
        rows = starting_levels(paths, both)
        rows = rows[~np.isnan(rows[:, -1])]
    else:
        is_read = ~np.isnan(level)
        rows = np.diff(both[is_read], axis=0)[np.diff(paths.unit_index[is_read]) == 0]
    rows = rows - rows.sum(axis=0) / max(len(rows), 1)
    return rows[:, :-1], rows[:, -1]


def _regressed(terms: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the coefficients, and the chance of so good a fit by accident: 1 for a poor fit."""
    coefficients, _, rank, _ = np.linalg.lstsq(terms, level, rcond=1e-8)
    left, whole, spare = np.sum((level - terms @ coefficients) ** 2), level @ level, len(level) - 1
    if not (0 < rank < spare and left < (1 - _LEAST_SHARE) * whole):
        return coefficients, 1.0
    ratio = (whole - left) / rank / max(left / (spare - rank), 1e-300 * whole)
    return coefficients, float(stats.f.sf(ratio, rank, spare - rank))


@dataclass(frozen=True)
class ConditionEffects:
    """The `coefficients` are by term and measure. At the mean terms, the effects are 0."""

    conditions: list[_Condition]
    is_quadratic: bool
    mean_terms: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def fitted(
        cls, paths: Paths, levels: np.ndarray, conditions: list[_Condition], is_steady: bool
    ) -> Self:
        n_rows = len(paths.units) if is_steady else len(paths) - len(paths.units)
        is_quadratic = n_rows >= _ROWS_PER_TERM * _terms(conditions, True, paths).shape[1]
        terms = _terms(conditions, is_quadratic, paths)
        fits = [_regressed(*_contrasts(paths, terms, x, is_steady))[0] for x in levels.T]
        return cls(conditions, is_quadratic, terms.mean(axis=0), np.transpose(fits))

    def on(self, paths: Paths) -> np.ndarray:
        terms = _terms(self.conditions, self.is_quadratic, paths)
        return (terms - self.mean_terms) @ self.coefficients

    def record(self) -> Record:
        conditions = [vars(condition) for condition in self.conditions]
        arrays = {name: getattr(self, name).tolist() for name in ("mean_terms", "coefficients")}
        return {"conditions": conditions, "is_quadratic": bool(self.is_quadratic), **arrays}

    @classmethod
    def of(cls, record: Record) -> Self:
        arrays = np.array(record["mean_terms"]), np.array(record["coefficients"])
        return cls([_Condition(**x) for x in record["conditions"]], record["is_quadratic"], *arrays)


def _may_be_condition(paths: Paths, cells: pd.Series) -> bool:
    if cells.dtype.kind not in "iufb":
        labels = pd.Series(cells.unique()).map(as_label)
        return cells.dtype.kind == "O" and len(labels) <= _MOST_CATEGORIES and labels.all()
    table = pd.DataFrame({"age": paths.time, "value": cells.to_numpy(float, na_value=np.nan)})
    if not np.isfinite(table["value"]).all():
        return False
    by_unit = table.groupby(paths.unit_index)
    spreads = by_unit.transform("std").where(by_unit.transform("max") > by_unit.transform("min"))
    scores = ((table - by_unit.transform("mean")) / spreads).fillna(0.0)
    return abs(np.mean(scores["age"] * scores["value"])) <= _MOST_CORRELATION_WITH_AGE


def _moves_a_measure(
    paths: Paths, levels: np.ndarray, condition: _Condition, is_steady: bool
) -> bool:
    terms = _terms([condition], not is_steady, paths)
    chances = [_regressed(*_contrasts(paths, terms, x, is_steady))[1] for x in levels.T]
    return min(chances) * len(chances) < _FALSE_ALARM


def effects_of_conditions(
    paths: Paths, levels: np.ndarray, columns: Sequence[str] | None
) -> list[ConditionEffects]:
    """Fit those that change within units, and then the steady ones. Without `columns`, choose."""
    covariates, is_chosen = paths.covariates, columns is not None
    if columns is None:
        columns = [name for name, cells in covariates.items() if _may_be_condition(paths, cells)]
    by_steadiness: dict[bool, list[_Condition]] = {False: [], True: []}
    for column in columns:
        if (covariate := covariate_of(paths, column)) is None:
            raise DataError(f"There is no covariate {column!r}; there are {list(covariates)}.")
        cells = covariates[find_column(covariates, column)]
        if cells.nunique() > 1:
            is_steady = cells.groupby(paths.unit_index).nunique().max() == 1
            by_steadiness[bool(is_steady)].append(_Condition.of(covariate))
    effects = []
    for is_steady, conditions in by_steadiness.items():
        kept = [x for x in conditions if is_chosen or _moves_a_measure(paths, levels, x, is_steady)]
        if kept:
            effects.append(ConditionEffects.fitted(paths, levels, kept, is_steady))
            levels = levels - effects[-1].on(paths)
    return effects
