"""Recognise the set points of a test in stresses that were measured, and so scatter."""

import numpy as np

_MOST_SET_POINTS = 12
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
