"""Place the life of units in service in time: when each was last seen, and what it counts from."""

import numpy as np
import pandas as pd

from pymc_degradation._base import arguments
from pymc_degradation._base.timeline import as_dates
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.data._internal import (
    age_name,
    inspection_table,
    last_rows,
    marks_of,
    on_calendar_of,
    original_of,
    positions_of,
    running_rows,
    timeline_of,
    unread_since_mark,
)
from pymc_degradation.life import Life
from pymc_degradation.life._internal import (
    LastSeen,
    ages_of,
    counted_from,
    outlasting,
    with_cautions,
)

_SECONDS_IN_DAY = 86400


def with_fitted_ages[D](data: D, fitted: Paths | Lifetimes) -> D | Paths:
    """Let later paths that were read from dates count their ages as the `fitted` ones do."""
    if isinstance(data, Paths) and isinstance(fitted, Paths):
        return on_calendar_of(data, fitted)
    return data


def _levels_at(paths: Paths, ages: pd.Series) -> np.ndarray:
    """Return each unit's last level if it was read at its entry in `ages`, and was no bound."""
    if len(paths.measures) > 1:
        return np.full(len(ages), np.nan)
    read = original_of(paths)
    last = inspection_table(read).groupby("unit").last()
    last["level"] = last["level"].mask(marks_of(read).bound[last_rows(read)] != 0)
    last = last.reindex(positions_of(ages.index, paths.units))
    return np.where(np.isclose(last["time"], ages), last["level"], np.nan)


def _last_seen(ages: pd.Series, fitted: Paths | Lifetimes, later: object) -> LastSeen:
    if not isinstance(fitted, Paths):
        rows = later if isinstance(later, Lifetimes) else fitted
        timeline = timeline_of(rows)
        timeline = timeline and timeline.of_units(running_rows(rows))
        return LastSeen(ages.to_numpy(), np.full(len(ages), np.nan), timeline)
    paths = later if isinstance(later, Paths) else fitted
    levels, timeline = _levels_at(paths, ages), timeline_of(paths)
    if paths is not fitted and np.isnan(levels).any():
        levels = np.where(np.isnan(levels), _levels_at(fitted, ages), levels)
    return LastSeen(
        ages.to_numpy(),
        levels,
        timeline and timeline.of_units(positions_of(ages.index, paths.units)),
    )


def _waits(as_of: object, ages: pd.Series, seen: LastSeen, time_name: str) -> np.ndarray:
    """Return the time from each unit's last reading until `as_of`."""
    asked, leeway = arguments.in_order_of("as_of", as_of, ages.index), 0.0
    if seen.timeline is None or (dates := as_dates("as_of", asked)) is None:
        later = arguments.times("as_of", asked, time_name)
    elif dates.ndim:
        arguments.refuse("as_of", "one date, one age, or an age for each unit", as_of)
    else:
        later = seen.timeline.ages_at(dates)
        # A day without a time may be that of a reading.
        leeway = (dates == dates.astype("datetime64[D]")) * _SECONDS_IN_DAY / seen.timeline.seconds
    if later.size not in (1, len(ages)):
        raise ValueError(f"as_of has {later.size} ages for {len(ages)} units in service.")
    waits = later - seen.age
    if (is_early := (waits <= -leeway) & ~np.isclose(later, seen.age, 1e-9, 0)).any():
        i = int(is_early.argmax())
        raise ValueError(
            f"as_of is before {ages.index.name} {ages.index[i]} was last seen, at "
            f"{seen.in_words(seen.moments(seen.age)[i])}. To see what was known earlier, fit the "
            "readings up to then."
        )
    return np.maximum(waits, 0)


def _with_unread_units(life: Life, data: object) -> Life:
    """Let the life repeat what the reader has warned of."""
    if not isinstance(data, Paths) or not (names := unread_since_mark(data)):
        return life
    doubt = (
        f"There is no reading of {data.unit_name} {', '.join(names)} since the last renewal or "
        "repair, so that is left out."
    )
    return with_cautions(life, None, [doubt])


def placed_in_time(
    life: Life, fitted: Paths | Lifetimes, later: object, as_of: object, has_lasted: bool
) -> Life:
    """Count a life from `as_of`, if that is given. With `has_lasted`, all still run then."""
    ages = ages_of(life)
    seen, waits = _last_seen(ages, fitted, later), np.zeros(len(ages))
    if as_of is not None:
        time_name = fitted.time_name if isinstance(fitted, Paths) else age_name(fitted)
        waits = _waits(as_of, ages, seen, time_name)
    life = _with_unread_units(life, later or fitted)
    return counted_from(outlasting(life, waits) if has_lasted else life, seen, waits)
