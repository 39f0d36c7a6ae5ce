"""Find where units were replaced or repaired without being renamed.

A fit takes renewals for volatility, so they are judged by the other steps and not by the model.
The functions take `growths` with a row for each data set: the readings' own, or replicates.
"""

import numpy as np

from pymc_degradation.parts._readings import Readings

RENEWAL_REMEDY = (
    "if the unit was replaced or repaired, mark its last reading before that in a column, and pass "
    "that as renewed= to dg.read_paths"
)
# A unit's own steps count for as much as this many of the fleet's.
_FLEET_WEIGHT = 3


def _unit_sums(readings: Readings, values: np.ndarray) -> np.ndarray:
    """Give each step the sum over its unit."""
    first = readings.position == 0
    return np.add.reduceat(values, np.flatnonzero(first), axis=1)[:, first.cumsum() - 1]


def falls_back(readings: Readings, growths: np.ndarray) -> np.ndarray:
    """Say which steps undo most of a unit's wear, more than a neighbouring step makes up for."""
    before = growths.cumsum(axis=1) - growths
    wear = before - before[:, np.arange(len(readings.unit)) - readings.position]
    later = readings.position > 0
    previous, following = np.roll(growths, 1, axis=1) * later, np.roll(growths * later, -1, axis=1)
    # A unit's first step may be long, and then holds all its wear without being a spike.
    duration = readings.time - readings.previous_time
    previous = previous * np.minimum(duration / np.maximum(np.roll(duration, 1), 1e-300), 1)
    undone = (-growths > np.maximum(wear, 0) / 2) & readings.follows_reading
    usual = np.median(np.abs(growths), axis=1, keepdims=True)
    return undone & (-growths > usual) & (-0.75 * growths > np.maximum(previous, following))


def renewal_scores(readings: Readings, growths: np.ndarray) -> np.ndarray:
    """Return by how many deviations of the other steps each step falls back, or else 0."""
    suspect = falls_back(readings, growths)
    duration = readings.time - readings.previous_time
    # Noise does not shrink with the step, so short steps count as typical ones.
    length = np.maximum(duration, np.median(duration))

    def pooled(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        values, weights = values * ~suspect, weights * ~suspect
        share = _FLEET_WEIGHT / len(duration)
        total, weight = (
            _unit_sums(readings, x) + share * x.sum(axis=1, keepdims=True)
            for x in (values, weights)
        )
        return total / weight

    residuals = (growths - pooled(growths, duration) * duration) / np.sqrt(length)
    scatter = np.sqrt(pooled(residuals**2, np.ones(len(duration))))
    return np.where(suspect, -residuals / scatter, 0.0)
