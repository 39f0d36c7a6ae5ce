"""The rows and columns of the user's table, as a model and its errors refer to them."""

import numpy as np
import pandas as pd

from pymc_degradation._base.lifetime_rows import RowNames
from pymc_degradation.data._clock import Clock
from pymc_degradation.data._covariates import Covariate, find_covariate
from pymc_degradation.data._lifetimes import Lifetimes
from pymc_degradation.data._paths import Paths
from pymc_degradation.data._schedule import Schedules


def source_rows(data: Paths | Lifetimes) -> np.ndarray:
    """Return the number or label that each row had in the user's table."""
    return data._rows.astype(str)


def row_names(data: Paths | Lifetimes) -> RowNames:
    """Return the function that names a row of `data`, given its position."""
    return data._place


def covariate_of(data: Paths | Lifetimes, name: str) -> Covariate | None:
    return find_covariate(data.covariates, name, data._place, data._notation)


def column_of(paths: Paths, name: str) -> Covariate | None:
    """Find a covariate, or the column of the units, the times or the levels."""
    return find_covariate(paths.to_frame(), name, paths._place, paths._notation)


def scheduled_covariate_of(data: Paths | Lifetimes, name: str) -> Covariate | None:
    """Find a column of the schedules, which has a row for each step."""
    steps = schedules_of(data)
    return None if steps is None else steps.covariate(name)


def row_labels(data: Lifetimes) -> pd.Index:
    """Return the same as `source_rows`, with whole numbers as numbers."""
    texts = pd.Index(source_rows(data), name="row")
    return texts.astype(int) if texts.str.fullmatch(r"0|-?[1-9]\d{0,17}").all() else texts


def age_name(data: Lifetimes) -> str:
    """Return what to call an age, where the column of times may hold only lower ends."""
    return data._age_name or data.time_name


def clock_of(data: Paths | Lifetimes) -> Clock:
    name = age_name(data) if isinstance(data, Lifetimes) else data.time_name
    return Clock(name, data._time_unit)


def schedules_of(data: Paths | Lifetimes) -> Schedules | None:
    return data._schedules if isinstance(data, Lifetimes) else None


def final_ages(data: Lifetimes) -> np.ndarray:
    """Return when each row was last seen running, or about when it failed."""
    return np.where(data.failed, (np.maximum(data.lower, data.entry) + data.upper) / 2, data.lower)
