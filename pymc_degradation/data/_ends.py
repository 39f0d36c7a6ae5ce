"""The recorded ends of units' lives: when each failed, or was last known to be running."""

import reprlib

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import DataError, DataWarning, warn
from pymc_degradation.data._cells import RELATIVE_TOLERANCE, Columns, as_label
from pymc_degradation.data._dates import Calendar
from pymc_degradation.data._files import Source, load_table
from pymc_degradation.data._flags import check_unused_status, read_failed
from pymc_degradation.data._missing_codes import warn_of_missing_codes
from pymc_degradation.data._names import DITTO_MARKS, near_misses, positions_of
from pymc_degradation.data._table import find_column
from pymc_degradation.data._time_axis import TimeAxis, require_same_time_axis

type FailureSource = Source | pd.Series | Mapping[object, object]

# The time from a last reading to a failure is suspect at this many times the usual one.
_LONG_GAP = 5.0


def _no_units() -> pd.DataFrame:
    return pd.DataFrame({"age": np.empty(0), "has_failed": np.empty(0, bool)})


@dataclass(frozen=True)
class Ends:
    """By unit: the `age` at which it failed or was still running, which is NaN if none is given.

    `unread` has the same two columns, by name, for the units that have no readings.
    """

    age: np.ndarray
    has_failed: np.ndarray
    unread: pd.DataFrame = field(default_factory=_no_units)

    @classmethod
    def unknown(cls, n_units: int) -> Self:
        return cls(np.full(n_units, np.nan), np.zeros(n_units, bool))

    def __getitem__(self, units: np.ndarray) -> Self:
        return type(self)(self.age[units], self.has_failed[units])

    def up_to(self, ages: np.ndarray) -> Self:
        """Keep what was known when each unit had its entry in `ages`."""
        is_known = self.age <= ages
        return type(self)(np.where(is_known, self.age, np.nan), self.has_failed & is_known)

    def without_readings(self, names: pd.Index, is_unread: np.ndarray) -> Self:
        """Move some of the units, which have these `names`, among the `unread`."""
        table = pd.DataFrame({"age": self.age, "has_failed": self.has_failed}, names)
        moved = table[is_unread].dropna()
        unread = pd.concat([self.unread, moved]) if len(self.unread) else moved
        return type(self)(self.age[~is_unread], self.has_failed[~is_unread], unread)


class ReadUnits(NamedTuple):
    """By unit that has readings: its name in the table, and the time there when its life began.

    Each life of a renewed unit has its own entry. `last_age` is that of its last inspection, and
    `earlier_age` that of the one before, or the same if there is none.
    """

    name: pd.Index
    born: np.ndarray
    last_age: np.ndarray
    earlier_age: np.ndarray


class Spelling(NamedTuple):
    """The arguments of `read_paths` that the table of failures shares."""

    unit: str | None
    time: str
    decimal: str | None
    dayfirst: bool | None
    encoding: str | None


def _columns(source: FailureSource, spelling: Spelling) -> Columns | None:
    """Return nothing for a table without rows, as when no unit has failed yet."""
    if isinstance(source, pd.Series | Mapping):
        times = pd.Series(source)
        require_same_time_axis(TimeAxis(spelling.time, None), TimeAxis(str(times.name), None))
        source = pd.DataFrame({spelling.unit or "unit": times.index, spelling.time: times.array})
    if isinstance(source, pd.DataFrame) and source.empty:
        return None
    named = {"unit": spelling.unit, "time": spelling.time}
    wanted = {keyword: name for keyword, name in named.items() if name is not None}
    try:
        table = load_table(source, wanted, None, spelling.encoding, None)
    except DataError as error:
        remedy = "It needs the same names for the unit and the time as the readings have."
        raise DataError(f"In the table of failures: {error} {remedy}") from None
    except TypeError:
        arguments.refuse("failures", "a table, a file, or a Series of times by unit", source)
    rows = table.cells.index
    return Columns(
        table, spelling.decimal, spelling.dayfirst, lambda i: f"row {rows[i]} of the failures"
    )


def _names(columns: Columns, unit: str | None, read: ReadUnits) -> np.ndarray:
    """Return each row's unit, spelt as in the readings if it has any."""
    if unit is None:
        return np.full(len(columns.cells), read.name[0], object)
    labels, known = columns.labels(unit), read.name.unique()
    columns.refuse(np.isin(labels, ["", *DITTO_MARKS]), unit, "but every row needs its unit")
    cells = columns.cells[unit].tolist()
    found = positions_of(cells, known.tolist())
    if (found < 0).all():
        raise DataError(
            f"No unit of the failures, {reprlib.repr(labels.tolist())}, is among those of the "
            f"readings, {reprlib.repr(known.tolist())}. Spell them alike."
        )
    if twins := near_misses(labels[found < 0], known):
        warn(
            f"The failures of {reprlib.repr(list(twins))} were taken for those of other units than "
            f"{reprlib.repr(list(twins.values()))}. If they are the same, spell them alike.",
            DataWarning,
        )
    is_typed = known.dtype.kind in "iuf" and columns.cells[unit].dtype.kind in "iuf"
    own = np.array(cells, object) if is_typed else labels
    return np.where(found < 0, own, known.to_numpy(object)[found])


def _have_failed(columns: Columns, spelling: Spelling, has_time: np.ndarray) -> np.ndarray:
    time = spelling.time
    if (flag := find_column(columns.cells, "failed")) is not None:
        has_failed = read_failed(columns, flag, yes_is_failure=True)
        columns.refuse(has_failed & ~has_time, time, "but the unit has failed")
        return has_failed
    check_unused_status(columns, [x for x in columns.cells if x not in (spelling.unit, time)])
    if not has_time.all():
        warn(
            f"{(~has_time).sum()} unit(s) have no {time} of failure, the first in "
            f"{columns.row(int(has_time.argmin()))}, and count as running.",
            DataWarning,
        )
    return has_time


def _lives_at(names: np.ndarray, times: np.ndarray, read: ReadUnits) -> np.ndarray:
    """Return the position of the life that each unit was in at its time, or -1."""
    lives: dict[object, list[int]] = {}
    for life in np.argsort(read.born, kind="stable"):
        lives.setdefault(read.name[life], []).append(life)
    own = [lives.get(name, [-1]) for name in names]
    begun = (np.searchsorted(read.born[x], time) for x, time in zip(own, times, strict=True))
    return np.array([x[max(count - 1, 0)] for x, count in zip(own, begun, strict=True)])


def _warn_of_unread(names: np.ndarray, has_age: np.ndarray) -> None:
    if has_age.any():
        warn(
            f"{reprlib.repr(names[has_age].tolist())} of the failures have no readings, so no "
            "model of paths can learn from them. Check that they are spelt as in the readings.",
            DataWarning,
        )
    if not has_age.all():
        warn(
            f"{reprlib.repr(names[~has_age].tolist())} of the failures have no readings, and so no "
            "date from which their ages would count. They were left out.",
            DataWarning,
        )


def _warn_of_long_gaps(ends: Ends, read: ReadUnits, time: str) -> None:
    """Warn of failures that come so long after the readings that their times may be wrong."""
    if not (failed := ends.has_failed & (read.last_age > 0)).any():
        return
    last, gaps = read.last_age[failed], (ends.age - read.last_age)[failed]
    steps = last - read.earlier_age[failed]
    usual = np.maximum(np.quantile(gaps, 0.75, method="lower"), np.where(steps > 0, steps, last))
    is_late = (gaps > _LONG_GAP * usual) & (gaps > last / 2)
    if np.median(gaps / last) > _LONG_GAP:
        fault = f"Units fail at about {np.median(gaps / last) + 1:.3g} times the age of their last"
        warn(f"{fault} reading. Check that {time} is in one unit in both tables.", DataWarning)
    elif is_late.any():
        warn(
            f"{reprlib.repr(read.name[failed][is_late].tolist())} failed far longer after their "
            f"last readings than the others did. Check their {time}, since it bears on every life.",
            DataWarning,
        )


def read_ends(
    source: FailureSource, spelling: Spelling, calendar: Calendar, read: ReadUnits
) -> Ends:
    """Read a table of failures. The `calendar` is that of the readings."""
    ends, time = Ends.unknown(len(read.name)), spelling.time
    if (columns := _columns(source, spelling)) is None:
        return ends
    columns.settle_decimal([time])
    names = _names(columns, spelling.unit, read)
    times, has_time = calendar.read(columns, time, list(map(as_label, names)))
    warn_of_missing_codes(time, times, columns.row)
    has_failed = _have_failed(columns, spelling, has_time)
    life = _lives_at(names, times, read)
    ages = times - np.where(life < 0, 0.0, read.born[life])
    last = np.where(life < 0, 0.0, read.last_age[life])
    ages = np.where(np.isclose(ages, last, rtol=RELATIVE_TOLERANCE, atol=0), last, ages)
    columns.refuse(has_failed & (ages <= 0), time, "which is not after the unit was new")
    columns.refuse(
        has_failed & (life >= 0) & (ages < read.earlier_age[life]),
        time,
        "but the unit has later readings. Delete the readings after its failure or, if it was "
        "repaired, mark that in a column and pass renewed=",
    )
    rows = pd.DataFrame({"name": names, "life": life, "age": ages, "has_failed": has_failed})
    # That a unit was running is no news beside a later row.
    is_outdated = ~has_failed & (ages < rows.groupby(["name", "life"])["age"].transform("max"))
    rows["is_kept"] = has_time & ~rows.duplicated() & ~is_outdated
    columns.refuse(
        (rows.duplicated(["name", "life", "is_kept"]) & rows["is_kept"]).to_numpy(),
        time,
        "but an earlier row gives this unit another end. If it was repaired in between, mark that "
        "in a column of the readings and pass renewed=",
    )
    rows = rows[rows["is_kept"]]
    is_news = (life >= 0) & (has_failed | (ages >= last))
    unread, rows = rows[rows["life"] < 0], rows[is_news[rows.index]]
    ends.age[rows["life"]], ends.has_failed[rows["life"]] = rows["age"], rows["has_failed"]
    _warn_of_long_gaps(ends, read, time)
    _warn_of_unread(unread["name"].to_numpy(), unread["age"].notna().to_numpy())
    unread = unread[unread["age"] > 0]
    by_name = unread[["age", "has_failed"]].set_axis(pd.Index(unread["name"].tolist()))
    return Ends(ends.age, ends.has_failed, by_name)
