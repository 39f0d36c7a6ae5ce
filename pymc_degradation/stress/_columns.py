"""Find a stress among the columns of the data, or of their schedules."""

import numpy as np

from pymc_degradation._base.exceptions import DataError
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.data._internal import (
    Covariate,
    covariate_of,
    refuse_dropped_column,
    scheduled_covariate_of,
    schedules_of,
)
from pymc_degradation.stress._terms import Categorical, Categories, StressTerm

_MOST_CATEGORIES = 100


def stress_column(data: Paths | Lifetimes, name: str) -> Covariate:
    if found := covariate_of(data, name) or scheduled_covariate_of(data, name):
        return found
    refuse_dropped_column(data, name)
    schedules = schedules_of(data)
    there = [*data.covariates, *([] if schedules is None else schedules.covariates)]
    raise DataError(f"There is no stress column {name!r}; the covariates are {there}.")


def with_categories(data: Paths | Lifetimes, term: StressTerm) -> StressTerm:
    """Give a categorical term the categories of these data."""
    if not isinstance(term, Categorical):
        return term
    names = stress_column(data, term.column).names("categories")
    if not 1 < len(names) <= _MOST_CATEGORIES:
        raise DataError(
            f"{term.column} has {len(names)} distinct value(s), and dg.Categorical takes 2 to "
            f"{_MOST_CATEGORIES}."
        )
    return Categories(term.column, names)


def finite_numbers(column: Covariate) -> np.ndarray:
    values = column.numbers()
    refuse_rows(~np.isfinite(values), lambda i: f"{column.name} is {values[i]}", column.place)
    return values
