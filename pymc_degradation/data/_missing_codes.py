"""Numbers that stand for a missing value."""

from collections.abc import Callable

import numpy as np

from pymc_degradation._base.exceptions import DataWarning, warn

_MISSING_CODES = [-99, -999, -9999, -99_999, 999, 9999, 99_999, 999_999]


def warn_of_missing_codes(name: str, values: np.ndarray, row: Callable[[int], str]) -> None:
    """Warn of a value such as -999 that lies far from all the others."""
    code = np.isin(values, _MISSING_CODES)
    if not code.any():
        return
    others = values[~code & np.isfinite(values)]
    far = code & (np.abs(values) > 5 * np.abs(others).max(initial=0))
    if len(others) > 1 and far.any():
        first = int(far.argmax())
        warn(
            f"{name} is {values[first]:g} in {row(first)}, and was read as a number. If that "
            f"stands for a missing value, empty the {far.sum()} such cell(s).",
            DataWarning,
        )
