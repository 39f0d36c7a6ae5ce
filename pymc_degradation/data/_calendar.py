"""The dates behind the ages of a table that was read from dates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_degradation._base.exceptions import DataWarning, warn
from pymc_degradation._base.timeline import Timeline
from pymc_degradation.data._dates import Calendar
from pymc_degradation.data._lifetimes import Lifetimes
from pymc_degradation.data._names import positions_of_distinct
from pymc_degradation.data._paths import Paths
from pymc_degradation.data._views import last_ages, lives_of, named_units, with_original

# Dates are kept to this share of a second, so ages that are closer than that are the same.
_DIGITS_OF_SECOND = 6


def timeline_of(data: Paths | Lifetimes) -> Timeline | None:
    """Return the date at which each unit's or row's present life began, if the table had dates."""
    if isinstance(data, Lifetimes):
        seconds = Calendar("dates", data._time_unit).seconds
        return None if data._origins is None else Timeline(data._origins, seconds)
    if (calendar := data._calendar) is None:
        return None
    lives = lives_of(data)
    origins = calendar.seconds_of(lives["of"]) + lives["born"].to_numpy() * calendar.seconds
    return Timeline(origins, calendar.seconds)


def _aged(paths: Paths, shifts: np.ndarray) -> Paths:
    """Add to the ages of each unit."""
    ends = paths._ends and replace(paths._ends, age=paths._ends.age + shifts)
    by_row = shifts[paths.unit_index]
    marks = paths._marks and paths._marks.aged(by_row)
    older = replace(paths, time=paths.time + by_row, _ends=ends, _marks=marks)
    return with_original(older, lambda original: _aged(original, shifts))


def _warn_of_other_origins(new: Paths, differs: np.ndarray) -> None:
    if differs.any():
        warn(
            f"These data give {named_units(new, differs)} another origin than the fit does, so "
            "their ages do not go on from the fitted ones. Mend origin=, or leave it out.",
            DataWarning,
        )


def on_calendar_of(new: Paths, old: Paths) -> Paths:
    """Give the units of a later table the ages that they have in `old`.

    That is needed if the later one was read without an origin, and so from its own first dates.
    """
    theirs, ours = new._calendar, old._calendar
    if theirs is None or (ours is not None and ours.seconds != theirs.seconds):
        return new
    lives, known = lives_of(new), lives_of(old).groupby("of")["born"].max()
    names = lives["of"].unique()
    found = pd.Series(positions_of_distinct(names.tolist(), known.index), names)[lives["of"]]
    is_known = (found.to_numpy() >= 0) & (ours is not None)
    if theirs.is_given:
        if ours is not None:
            apart = ours.seconds_of(known.index[found]) - theirs.seconds_of(lives["of"])
            _warn_of_other_origins(new, is_known & (np.abs(apart) >= 1))
        return new
    if (is_unborn := ~is_known & (last_ages(new) == 0)).any() and not new.time.any():
        warn(
            f"The fit has no date for {named_units(new, is_unborn)}, which therefore counts as "
            "new at its reading. If it was not, read the table with origin=.",
            DataWarning,
        )
    if ours is None or not is_known.any():
        return new

    own_origins = theirs.seconds_of(lives["of"])
    origins = np.where(is_known, ours.seconds_of(known.index[found]), own_origins)
    # A first date before the fit's origin is left to be refused, as a reading that the fit lacks.
    origins = np.minimum(origins, own_origins)
    later_by = np.round(own_origins - origins, _DIGITS_OF_SECOND) / theirs.seconds
    is_first = ~np.asarray(lives.get("is_successor", lives["born"] > 0))
    renewed = known.to_numpy()[found] * is_known
    born = np.where(is_first, renewed * (renewed <= later_by), lives["born"] + later_by)
    by_name = pd.Series(origins, lives["of"]).groupby(level=0).first()
    moved = replace(
        _aged(new, is_first * (later_by - born)),
        _calendar=replace(theirs, origins=by_name, is_given=True),
    )
    if not born.any():
        return moved
    return with_original(
        replace(moved, _lives=lives.assign(born=born)),
        lambda original: replace(original, _lives=lives.assign(born=born)),
    )
