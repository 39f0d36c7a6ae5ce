"""Rough true levels, about which the `FilteredGauge` makes a state map straight.

An anchor that follows its own reading's error lets an extreme bend fit the noise. So the readings
pass through the smoother of a noisy Brownian path, with a drift for each unit. Its share of noise
is found by restricted maximum likelihood.
"""

from typing import NamedTuple

import numpy as np

from scipy import linalg, optimize

from pymc_degradation.parts._readings import Readings

# What the path's variance may gain in a typical step, over that of a typical reading's noise.
_WANDERINGS = np.geomspace(1e4, 1e-2, 19)


class _Smoothed(NamedTuple):
    deviance: float
    errors_of_starts: np.ndarray
    errors: np.ndarray


def _smoothed(readings: Readings, wandering: float) -> _Smoothed:
    """Work on the steps, whose covariance is tridiagonal: an error enters two of them."""
    start, unit, is_first = readings.start, readings.unit, readings.position == 0
    durations, noise = readings.time - readings.previous_time, 1 / readings.weight
    noise_of_starts = start.is_reading / start.weight
    before = np.where(is_first, noise_of_starts[unit], np.roll(noise, 1))
    own = wandering * noise.mean() * durations / durations.mean()
    factor = linalg.cholesky_banded([-before * ~is_first, own + noise + before])
    by_time, by_growth = (
        linalg.cho_solve_banded((factor, False), x) for x in (durations, readings.growth)
    )
    precision, total = (np.bincount(unit, durations * x) for x in (by_time, by_growth))
    has_drift = precision > 0
    drift = np.divide(total, precision, out=np.zeros(len(total)), where=has_drift)
    scores = by_growth - drift[unit] * by_time

    squares = max(scores @ readings.growth, np.finfo(float).tiny)
    determinants = 2 * np.log(factor[1]).sum() + np.log(precision[has_drift]).sum()
    return _Smoothed(
        (len(unit) - has_drift.sum()) * np.log(squares) + determinants,
        -noise_of_starts * np.bincount(unit, scores * is_first, readings.n_units),
        noise * (scores - np.roll(scores * ~is_first, -1)),
    )


def anchors_of(readings: Readings, rising: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return those of the units' starts, and of the readings. They never fall if `rising`."""
    start = readings.start
    starts, levels = start.level, readings.level
    if (readings.last_time > start.time).any():
        best = min((_smoothed(readings, x) for x in _WANDERINGS), key=lambda x: x.deviance)
        starts, levels = starts - best.errors_of_starts, levels - best.errors
    if not rising:
        return starts, levels
    cuts = readings.counts.cumsum()[:-1]
    by_unit = zip(np.split(levels, cuts), np.split(readings.weight, cuts), strict=True)
    levels = np.concatenate([optimize.isotonic_regression(x, weights=w).x for x, w in by_unit])
    if start.is_reading:
        starts = starts.copy()
        np.minimum.at(starts, readings.unit, levels)
    return starts, np.maximum(levels, starts[readings.unit])
