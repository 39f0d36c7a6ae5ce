"""The rows of the user's table, as an error names them."""

import numpy as np

from pymc_degradation._base.lifetime_rows import RowNames
from pymc_degradation.data._lifetimes import Lifetimes
from pymc_degradation.data._paths import Paths


def source_rows(data: Paths | Lifetimes) -> np.ndarray:
    """Return the number or label that each row had in the user's table."""
    return data._rows.astype(str)


def row_names(data: Paths | Lifetimes) -> RowNames:
    """Return the function that names a row of `data`, given its position."""
    return data._place
