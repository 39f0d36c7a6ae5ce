"""Tables of stress that changes in steps."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_degradation._base.exceptions import DataError
from pymc_degradation._base.lifetime_rows import RowNames, refuse_rows
from pymc_degradation.data._cells import Columns, as_label
from pymc_degradation.data._covariates import Covariate, Notation, find_covariate, read_covariates
from pymc_degradation.data._dates import holds_dates, read_ages
from pymc_degradation.data._files import Source, load_table
from pymc_degradation.data._names import positions_of, warn_of_similar_names
from pymc_degradation.data._summaries import refuse_summary_rows
from pymc_degradation.data._table import find_column

type ScheduleSource = Source | Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Schedules:
    """Steps, sorted by the schedule that they are `of` and by their `start`.

    `followed` has the schedule of each row of lifetimes.
    """

    of: np.ndarray
    start: np.ndarray
    covariates: pd.DataFrame
    rows: np.ndarray
    followed: np.ndarray
    notation: Notation = field(default_factory=Notation)

    def place(self, i: int) -> str:
        return f"row {self.rows[i]} of the schedule"

    def covariate(self, name: str) -> Covariate | None:
        return find_covariate(self.covariates, name, self.place, self.notation)


@dataclass(frozen=True)
class Spelling:
    """How a table is written. `time_unit` is None if its ages are plain numbers."""

    time_unit: str | None
    origin: Any = None
    decimal: str | None = None
    dayfirst: bool | None = None


def _columns(source: ScheduleSource, spelling: Spelling) -> Columns:
    try:
        table = pd.DataFrame(dict(source)) if isinstance(source, Mapping) else source
        loaded = load_table(table, {"schedule": "start"}, None, None, None, reads_all=True)
    except (TypeError, ValueError) as error:
        said = str(error).split(" Name the right one")[0]
        raise DataError(f"A schedule is a table with the column 'start'. {said}") from None
    rows = loaded.cells.index
    columns = Columns(
        loaded, spelling.decimal, spelling.dayfirst, lambda i: f"row {rows[i]} of the schedule"
    )
    columns.settle_decimal(list(filter(columns.is_numeric, columns.cells)))
    refuse_summary_rows(columns, columns.cells, None)
    return columns


def _ages(columns: Columns, name: str, spelling: Spelling) -> np.ndarray:
    if holds_dates(columns, name) and spelling.origin is None:
        raise DataError(
            f"The schedule's {name} holds dates, which do not say how old a unit is. Give ages."
        )
    origin = spelling.origin if holds_dates(columns, name) else None
    ages, converted = read_ages(columns, name, origin, spelling.time_unit)
    if converted and spelling.time_unit is None:
        raise DataError(
            f"The schedule's {name} holds durations, but the ages are plain numbers, whose unit is "
            "not known. Give numbers in that unit."
        )
    return ages


def _keys(own: Covariate, theirs: Covariate) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels of a column of the schedule, and in their spelling those of the rows."""
    (own_codes, known), (codes, names) = own.coded_names(), theirs.coded_names()
    labels = np.array([as_label(name) for name in (*known, *names)], object)
    warn_of_similar_names(labels[: len(known)], "schedules", own.name)
    found = positions_of(names, known)
    found = np.where(found < 0, len(known) + np.arange(len(names)), found)
    return labels[own_codes], labels[found][codes]


def _joined(keys: list[np.ndarray], n_rows: int) -> pd.Index:
    rows = zip(*keys, strict=True) if keys else [()] * n_rows
    return pd.Index([", ".join(map(repr, key)) for key in rows])


def _check_steps(steps: Schedules, end: np.ndarray, shared: list[str]) -> None:
    start, is_first = steps.start, np.diff(steps.of, prepend=-1) > 0
    told_by = f" (schedules are told apart by {shared}, which both tables have)" if shared else ""
    refuse_rows(
        is_first & (start > 0),
        lambda i: f"there is a gap before this first step, from 0 to {start[i]:g}{told_by}",
        steps.place,
    )
    several = told_by or "; only a column that lifetimes share tells schedules apart"
    refuse_rows(
        ~is_first & (start == np.roll(start, 1)),
        lambda i: f"it overlaps row {steps.rows[i - 1]}, which starts at {start[i]:g} too{several}",
        steps.place,
    )
    refuse_rows(end <= start, lambda i: f"it ends at {end[i]:g}, by its own start", steps.place)
    before = np.where(is_first | np.isnan(np.roll(end, 1)), start, np.roll(end, 1))
    refuse_rows(
        ~np.isclose(before, start, rtol=1e-9, atol=0),
        lambda i: (
            f"there is {'a gap' if before[i] < start[i] else 'an overlap'}: the step before ends "
            f"at {before[i]:g}, and this one starts at {start[i]:g}"
        ),
        steps.place,
    )


def read_schedules(
    source: ScheduleSource,
    spelling: Spelling,
    covariates: pd.DataFrame,
    notation: Notation,
    last_ages: np.ndarray,
    place: RowNames,
) -> Schedules:
    """Read the schedules of rows that have these `covariates`, and were seen up to `last_ages`."""
    columns = _columns(source, spelling)
    if isinstance(spelling.origin, str) and find_column(covariates, spelling.origin):
        # Each row has its own origin, which gives a schedule one only if it has that column too.
        spelling = replace(spelling, origin=find_column(columns.cells, spelling.origin))
    start, end_name = _ages(columns, "start", spelling), find_column(columns.cells, "end")
    columns.refuse(~((start >= 0) & (start < np.inf)), "start", "but must be an age, from 0")
    end = np.full(len(start), np.nan) if end_name is None else _ages(columns, end_name, spelling)
    stresses, own = read_covariates(
        columns, [x for x in columns.cells if x not in ("start", end_name)]
    )
    shared = {
        name: _keys(Covariate(name, stresses[name], columns.row, own), theirs)
        for name in stresses
        if (theirs := find_covariate(covariates, name, place, notation))
    }
    of, names = pd.factorize(_joined([keys for keys, _ in shared.values()], len(stresses)))
    wanted = _joined([keys for _, keys in shared.values()], len(covariates))
    order, followed = np.lexsort((start, of)), names.get_indexer(wanted)
    stresses = stresses.drop(columns=list(shared)).iloc[order].reset_index(drop=True)
    steps = Schedules(of[order], start[order], stresses, columns.row_labels[order], followed, own)
    _check_steps(steps, end[order], list(shared))
    refuse_rows(
        followed < 0,
        lambda i: f"{', '.join(shared)} is {wanted[i]}, for which there is no schedule",
        place,
    )
    last_end = end[order][np.searchsorted(steps.of, followed, "right") - 1]
    refuse_rows(
        last_ages > last_end * (1 + 1e-9),
        lambda i: f"the age is {last_ages[i]:g}, but its schedule ends at {last_end[i]:g}",
        place,
    )
    return steps


def read_one_schedule(source: ScheduleSource, time_unit: str | None) -> Schedules:
    one_row = pd.DataFrame(index=[0])
    return read_schedules(source, Spelling(time_unit), one_row, Notation(), np.zeros(1), str)
