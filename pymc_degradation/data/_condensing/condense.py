"""Condense the long records of a table, and keep what a fit must know of that."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_degradation.data._condensing.blocks import block_readings, kept_positions
from pymc_degradation.data._condensing.flicker import without_flicker
from pymc_degradation.data._condensing.noise import NoiseEstimate, noise_of, without_wild_readings
from pymc_degradation.data._condensing.record import Record


class Runs(NamedTuple):
    """A number for each reading that changes with the unit and with any of the `columns`."""

    number: np.ndarray
    columns: list[str]


def runs_of(
    unit: np.ndarray, time: np.ndarray, level: np.ndarray, covariates: pd.DataFrame, per_unit: int
) -> Runs:
    """Take as many columns as leave a unit room for its start and for the end of each run.

    Rows at time 0 that all state one level are a run of their own, and so stay as they are.
    """
    is_new = np.diff(unit, prepend=-1) != 0

    def has_room(begins: np.ndarray) -> bool:
        is_end = is_new | np.append(begins[1:], True)
        return bool(np.bincount(unit, is_end).max() <= per_unit)

    begins, stated = is_new, np.unique(level[time == 0])
    if len(stated) == 1 and (np.sum(time == 0) > 1 or stated[0] == 0):
        begins = begins | ((time > 0) & (np.roll(time, 1) == 0))
    changes = {
        str(name): np.diff(pd.factorize(column)[0], prepend=-2) != 0
        for name, column in covariates.items()
    }
    taken = set()
    for name in sorted(changes, key=lambda name: changes[name].sum()):
        if has_room(begins | changes[name]):
            begins = begins | changes[name]
            taken.add(name)
    return Runs(begins.cumsum(), [name for name in changes if name in taken])


class Condensed(NamedTuple):
    """The few readings, and the noise unless they were only thinned.

    The `wild_rows` were replaced. The `leaping_rows` are last readings that were not.
    `medians` has those of the neighbours of both, by row.
    """

    record: Record
    noise: NoiseEstimate | None
    wild_rows: np.ndarray
    leaping_rows: np.ndarray
    n_flickers: int
    medians: pd.Series


def condense(record: Record, per_unit: int, noise: NoiseEstimate | None) -> Condensed:
    """Leave the short records as they are. A known `noise` says that none of the rows is wild."""
    is_long = record.last - record.first >= per_unit
    long = record[is_long].with_repeats_shuffled()
    wild_rows = leaping_rows = np.empty(0, int)
    n_flickers, medians = 0, pd.Series([], wild_rows, float)
    if noise is None and not long.is_monotone:
        long, is_wild, is_leap, median = without_wild_readings(long)
        medians = pd.Series(median, long.source)[is_wild | is_leap].sort_index()
        if (steady := without_flicker(long)) is None:
            noise = noise_of(long)
        else:
            long, n_flickers = steady, int(np.sum(steady.level != long.level))
        wild_rows, leaping_rows = np.sort(long.source[is_wild]), long.source[is_leap]
    long = long.with_repeats_averaged()
    kept = kept_positions(long, per_unit)
    few = long[kept] if noise is None else block_readings(long, kept, noise.sigma)
    few = few.merged_with(record[~is_long])
    return Condensed(few, noise, wild_rows, leaping_rows, n_flickers, medians)
