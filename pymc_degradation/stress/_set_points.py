"""Group rows by stress: about the set points of a test, or else in bands."""

import numpy as np

_MOST_SET_POINTS = 12
_BANDS = 3
# The scatter about a set point is under this share of the step to any other.
_MAX_SHARE_OF_STEP = 1 / 3
# It is also under this share of the set point itself.
_MAX_SHARE_OF_SIZE = 1 / 4


def set_points(values: np.ndarray) -> np.ndarray:
    """Replace each value by the mean of its cluster, if the values fall into tight clusters."""
    distinct, place = np.unique(values, return_inverse=True)
    gaps = np.diff(distinct)
    # A few values that lie close may have been chosen so; there must be over two a cluster.
    for count in range(min(_MOST_SET_POINTS, (len(distinct) - 1) // 2), 1, -1):
        cuts = np.sort(np.argsort(gaps)[1 - count :])
        low, high = distinct[np.r_[0, cuts + 1]], distinct[np.r_[cuts, -1]]
        small = (high - low <= _MAX_SHARE_OF_SIZE * np.abs(high + low) / 2) | (
            (low < 0) & (high > 0)
        )
        if small.all() and (high - low).max() <= _MAX_SHARE_OF_STEP * gaps[cuts].min():
            cluster = np.searchsorted(cuts, place)
            return (np.bincount(cluster, values) / np.bincount(cluster))[cluster]
    return values


def bands(values: np.ndarray, count: int, weights: np.ndarray | None = None) -> np.ndarray:
    """Give each value the number of its band. There are `count` at most, of equal weight."""
    cuts = np.quantile(values, np.arange(1, count) / count, weights=weights, method="inverted_cdf")
    return np.unique(np.searchsorted(cuts, values), return_inverse=True)[1]


def stress_groups(
    table: np.ndarray, most: float | None = None, weights: np.ndarray | None = None
) -> np.ndarray:
    """Give equal rows of a `table` of stresses one number, or beyond the `most`, rows in a band.

    By default the rows are banded if those that are alike would make groups of under two.
    """
    group = np.unique(table, axis=0, return_inverse=True)[1]
    if group.max() < (max(len(table) / 2, _BANDS + 1) if most is None else most):
        return group
    banded = np.column_stack([bands(column, _BANDS, weights) for column in table.T])
    return np.unique(banded, axis=0, return_inverse=True)[1]
