"""Find a stress among the columns of the data, or of their schedules."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_degradation._base.exceptions import DataError
from pymc_degradation._base.lifetime_rows import RowNames, refuse_rows
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.data._internal import (
    categories_of,
    find_column,
    refuse_dropped_column,
    row_names,
    schedules_of,
)
from pymc_degradation.stress._terms import Categorical, Categories, StressTerm

_MOST_CATEGORIES = 100


class Cells(NamedTuple):
    cells: pd.Series
    place: RowNames
    is_by_step: bool


def cells_of(data: Paths | Lifetimes, name: str) -> Cells:
    tables = [(data.covariates, row_names(data), False)]
    if (schedules := schedules_of(data)) is not None:
        tables.append((schedules.covariates, schedules.place, True))
    for table, place, is_by_step in tables:
        if (found := find_column(table.columns, name)) is not None:
            return Cells(table[found].rename(name), place, is_by_step)
    refuse_dropped_column(data, name)
    there = [column for table, *_ in tables for column in table]
    raise DataError(f"There is no stress column {name!r}; the covariates are {there}.")


def with_categories(data: Paths | Lifetimes, term: StressTerm) -> StressTerm:
    """Give a categorical term the categories of these data."""
    if not isinstance(term, Categorical):
        return term
    labels = categories_of(*cells_of(data, term.column)[:2])
    if not 1 < len(labels) <= _MOST_CATEGORIES:
        raise DataError(
            f"{term.column} has {len(labels)} distinct value(s), and dg.Categorical takes 2 to "
            f"{_MOST_CATEGORIES}."
        )
    return Categories(term.column, labels)


def numbers_in(cells: pd.Series, place: RowNames) -> np.ndarray:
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
