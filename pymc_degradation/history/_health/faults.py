"""Notice a sensor that is stuck, or that disagrees with the others."""

import numpy as np
import pandas as pd

from scipy import stats

from pymc_degradation.data import Paths
from pymc_degradation.history._health.blend import Blend

# A run of equal readings shows a stuck sensor if the usual share of ties makes it this unlikely.
_FALSE_ALARM = 1e-7
# It must also have this many readings, and be this many times a typical unit's longest run.
_SHORTEST_RUN, _LONGER_THAN_USUAL = 5, 3
# A measure disagrees if it moves the mean index of the latest few readings by this many
# deviations, and by this share of the way to failure.
_LATEST, _DEVIATIONS, _LEAST_SHIFT = 3, 5.0, 0.03


def _runs(paths: Paths, level: np.ndarray) -> pd.DataFrame:
    """Give each reading its `place` in its run of equal ones, and the `size` of that."""
    table = pd.DataFrame({"unit": paths.unit_index, "level": level}).dropna()
    run = table.diff().ne(0).any(axis=1).cumsum()
    by_run = run.groupby(run)
    is_first = run == run.groupby(table["unit"]).transform("first")
    return table.assign(place=by_run.cumcount() + 1, size=by_run.transform("size"), first=is_first)


def stuck_lengths(paths: Paths, levels: np.ndarray) -> np.ndarray:
    """Return for each measure how many equal readings in a row show that it is stuck."""
    lengths = []
    for level in levels.T:
        runs = _runs(paths, level)
        ties = (runs["place"] > 1).groupby(runs["unit"]).mean().median()
        by_chance = np.log(_FALSE_ALARM) / np.log(np.clip(ties, 1e-9, 1 - 1e-9))
        usual = runs.groupby("unit")["size"].max().median()
        lengths.append(max(_SHORTEST_RUN, by_chance, _LONGER_THAN_USUAL * usual))
    return np.array(lengths, float)


def stuck_cells(paths: Paths, levels: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Mark a run from where it is too long, so that later readings leave earlier ones as they are.

    A sensor that has never shown anything else is stuck from the start.
    """
    is_stuck = np.zeros(levels.shape, bool)
    for i, (level, length) in enumerate(zip(levels.T, lengths, strict=True)):
        runs = _runs(paths, level)
        is_stuck[runs.index, i] = runs["size"].where(runs["first"], runs["place"]) >= length
    return is_stuck


def shifts_by_measure(blend: Blend, levels: np.ndarray) -> np.ndarray:
    """Return by row and measure how far that measure moves the index; NaN if it is alone."""
    index, shifts = blend.index(levels)[0], np.full(levels.shape, np.nan)
    for i in np.flatnonzero(blend.is_used):
        without, variances = blend.index(np.where(np.arange(levels.shape[1]) == i, np.nan, levels))
        shifts[:, i] = np.where(np.isfinite(variances), index - without, np.nan)
    return shifts


def usual_shifts(blend: Blend, levels: np.ndarray) -> np.ndarray:
    """Return their deviations: as the blend expects them, or as they are if that is more."""
    few = levels[:: len(levels) // 5000 + 1]
    seen = pd.DataFrame(shifts_by_measure(blend, few)).abs().median() / stats.norm.ppf(0.75)
    variances = [blend.weights(kept)[1] for kept in ~np.eye(levels.shape[1], dtype=bool)]
    return np.fmax(
        np.sqrt(np.maximum(np.subtract(variances, blend.weights()[1]), 0)), seen.to_numpy()
    )


def odd_measures(paths: Paths, levels: np.ndarray, blend: Blend, usual: np.ndarray) -> np.ndarray:
    """Return the measure that disagrees most in each unit's latest readings, or -1 if none does."""
    units = pd.Series(paths.unit_index)
    latest = units.groupby(units).tail(_LATEST)
    shifts = pd.DataFrame(shifts_by_measure(blend, levels[latest.index]))
    sizes = shifts.groupby(latest.to_numpy()).mean().abs().fillna(0.0).to_numpy()
    scores = np.where(sizes > _LEAST_SHIFT, sizes / np.maximum(usual, 1e-12), 0.0)
    return np.where(scores.max(axis=1) > _DEVIATIONS, scores.argmax(axis=1), -1)
