"""The rows of the user's table, as an error names them."""

import numpy as np
import pandas as pd

from pymc_degradation._base.lifetime_rows import RowNames
from pymc_degradation.data._lifetimes import Lifetimes
from pymc_degradation.data._paths import Paths
from pymc_degradation.data._schedule import Schedules


def source_rows(data: Paths | Lifetimes) -> np.ndarray:
    """Return the number or label that each row had in the user's table."""
    return data._rows.astype(str)


def row_names(data: Paths | Lifetimes) -> RowNames:
    """Return the function that names a row of `data`, given its position."""
    return data._place


def row_labels(data: Lifetimes) -> pd.Index:
    """Return the same as `source_rows`, with whole numbers as numbers."""
    texts = pd.Index(source_rows(data), name="row")
    return texts.astype(int) if texts.str.fullmatch(r"0|-?[1-9]\d{0,17}").all() else texts


def age_name(data: Lifetimes) -> str:
    """Return what to call an age, where the column of times may hold only lower ends."""
    return data._age_name or data.time_name


def schedules_of(data: Paths | Lifetimes) -> Schedules | None:
    return data._schedules if isinstance(data, Lifetimes) else None


def final_ages(data: Lifetimes) -> np.ndarray:
    """Return when each row was last seen running, or about when it failed."""
    return np.where(data.failed, (np.maximum(data.lower, data.entry) + data.upper) / 2, data.lower)
