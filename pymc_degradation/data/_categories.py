"""A column of the table as categories, such as suppliers or sites."""

import numpy as np
import pandas as pd

from pymc_degradation._base.lifetime_rows import RowNames, refuse_rows
from pymc_degradation.data._cells import as_label, each
from pymc_degradation.data._lookalikes import warn_of_similar_labels
from pymc_degradation.data._paths import in_natural_order


def category_labels(cells: pd.Series, place: RowNames) -> np.ndarray:
    """Return the cells as text, so that 7, 7.0 and "7" are one category."""
    labels = each(cells.astype(object), as_label)
    refuse_rows(labels == "", f"{cells.name} is empty; give such rows a category too", place)
    return labels


def categories_of(cells: pd.Series, place: RowNames) -> tuple[str, ...]:
    """Return the distinct labels, in order."""
    labels = in_natural_order(pd.unique(category_labels(cells, place)))
    warn_of_similar_labels(str(cells.name), labels)
    return tuple(labels)
