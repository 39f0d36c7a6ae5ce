"""Views of paths with repairs. A stretch is a unit's readings from one repair to the next."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_degradation._base.exceptions import DataError
from pymc_degradation.data._marks import Marks
from pymc_degradation.data._paths import Paths
from pymc_degradation.data._views import last_rows, marks_of, with_rows


def has_repairs(paths: object) -> bool:
    return isinstance(paths, Paths) and paths._marks is not None and paths._marks.has_repairs


def has_bounds(paths: Paths) -> bool:
    return paths._marks is not None and bool(paths._marks.bound.any())


def refuse_marks(paths: Paths, subject: str) -> None:
    for is_marked, keyword in [(has_repairs(paths), "repaired"), (has_bounds(paths), "censored")]:
        if is_marked:
            raise DataError(f"{subject} cannot take paths that were read with {keyword}=.")


def stretch_of_rows(paths: Paths) -> np.ndarray:
    """Return each reading's stretch. Their numbers rise from 0."""
    return paths._stretch_index


def as_stretches(paths: Paths, kept: np.ndarray | None = None) -> tuple[Paths, np.ndarray]:
    """Make a unit of each stretch of the `kept` rows; also return the position of its own unit."""
    some = paths if kept is None else with_rows(paths, kept)
    if kept is None and not has_repairs(paths):
        return paths, np.arange(len(paths.units))
    stretch = some._stretch_index
    owners, marks = some.unit_index[np.diff(stretch, prepend=-1) != 0], marks_of(some)
    plain = replace(Marks.blank(len(some)), bound=marks.bound)
    split = replace(
        some, units=paths.units[owners], unit_index=stretch, _marks=plain, _lives=None, _ends=None
    )
    return split, owners


def longest_stretches(paths: Paths) -> Paths:
    """Keep that of each unit which lasted longest."""
    by_stretch = pd.Series(paths.time).groupby(paths._stretch_index)
    spans = by_stretch.transform("max") - by_stretch.transform("min")
    longest = paths._stretch_index[spans.groupby(paths.unit_index).idxmax()]
    return as_stretches(paths, np.isin(paths._stretch_index, longest))[0]


def since_last_repair(paths: Paths) -> Paths:
    if not has_repairs(paths):
        return paths
    return with_rows(paths, np.isin(paths._stretch_index, paths._stretch_index[last_rows(paths)]))


def as_if_unrepaired(paths: Paths) -> Paths:
    """Shift the levels after each repair, as if the unit had gone on at the fleet's mean rate.

    That shows where the paths start and which way they move.
    """
    if not has_repairs(paths):
        return paths
    growth, duration = (np.diff(x, prepend=0) for x in (paths.level, paths.time))
    is_step = np.diff(paths._stretch_index, prepend=-1) == 0
    is_repair = ~is_step & (np.diff(paths.unit_index, prepend=-1) == 0)
    rate = growth[is_step].sum() / (duration[is_step].sum() or 1.0)
    shifts = pd.Series(is_repair * (rate * duration - growth)).groupby(paths.unit_index).cumsum()
    return replace(paths, level=paths.level + shifts.to_numpy(), _marks=None)
