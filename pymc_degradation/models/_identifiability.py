"""What a test's design leaves to the priors."""

import numpy as np

from pymc_degradation.data import Lifetimes
from pymc_degradation.stress._internal import confounded


def hides_shape(data: Lifetimes, design: np.ndarray) -> bool:
    """Say whether the units were inspected at too few ages to tell the scatter of their lives."""
    failed = data.failed & (data.count > 0)
    if (failed & (data.lower == data.upper)).any():
        return False
    # A survivor that left before any failure could be seen only asks for less scatter.
    seen = (data.count > 0) & (data.lower > 0) & (failed | (data.lower >= data.upper[failed].min()))
    ages = np.log(np.concatenate([data.upper[failed], data.lower[seen]]))
    return bool(confounded(np.column_stack([np.vstack([design[failed], design[seen]]), ages]))[-1])
