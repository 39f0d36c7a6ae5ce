"""A gauge that rounds, and flickers between two values as the level passes from one to the next.

Its errors last for as long as it shows one value, so the mean of a block is no better than one
reading. A model with noise would take each of its steps for a jump of the path.
"""

from dataclasses import replace

import numpy as np

from scipy import optimize

from pymc_degradation.data._condensing.record import Record

# If a larger share of the readings flicker, the noise spans the gauge's step, and means do help.
_MOST_FLICKERS = 0.2
_OFF_GRID = 1e-3


def without_flicker(record: Record) -> Record | None:
    """Return the nearest record that never steps backwards, if flicker is all that it takes out."""
    steps = record.steps(record.level)
    if np.mean(steps == 0) < 1 - 2 * _MOST_FLICKERS or not steps.any():
        return None
    resolution = np.abs(steps[steps != 0]).min()
    levels, cells = np.unique(record.level, return_inverse=True)
    if np.abs(steps / resolution - np.round(steps / resolution)).max() > _OFF_GRID:
        return None
    is_rising = bool(steps.sum() > 0)
    by_unit = np.split(cells.astype(float), np.unique(record.first)[1:])
    fitted = [optimize.isotonic_regression(x, increasing=is_rising).x for x in by_unit]
    steady = levels[np.concatenate(fitted).round().astype(int)]
    changes = np.abs(steady - record.level) / resolution
    if changes.max() > 1 + _OFF_GRID or np.mean(changes > 0) > _MOST_FLICKERS:
        return None
    return replace(record, level=steady)
