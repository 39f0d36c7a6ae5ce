"""Inspections of units over time."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pymc_degradation._base import arguments
from pymc_degradation._base.display import Displayable
from pymc_degradation._base.exceptions import DataWarning, warn
from pymc_degradation.data._condensing.account import Condensation, doubts_of_latest, joined_strays
from pymc_degradation.data._condensing.condense import condense, runs_of
from pymc_degradation.data._condensing.record import Record
from pymc_degradation.data._covariates import Notation
from pymc_degradation.data._dates import Calendar
from pymc_degradation.data._ends import Ends
from pymc_degradation.data._marks import Marks
from pymc_degradation.data._table import find_column


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Displayable):
    """Validated readings, sorted by unit and time. `read_paths` makes them.

    Attributes
    ----------
    units : pandas.Index
        The units' names.
    unit_index : numpy.ndarray
        Each reading's position in `units`.
    time, level : numpy.ndarray
        Each reading's age and value. With several `measures`, `level` has a column for each, and
        NaN where a cell is missing.
    covariates : pandas.DataFrame
        The other columns, with a row for each reading.
    unit_name, time_name, level_name : str
        The names of the three columns.
    """

    units: pd.Index
    unit_index: np.ndarray
    time: np.ndarray
    level: np.ndarray
    covariates: pd.DataFrame
    unit_name: str
    time_name: str
    level_name: str
    _rows: np.ndarray
    # If there were renewals, by unit: the name `of` the unit in the table whose life it is, the
    # time there at which it was `born`, and whether it has `ended`. A table that was just read
    # also says whether it `is_successor` to another, which it can be even at the time 0.
    _lives: pd.DataFrame | None = None
    _condensation: "Condensation[Paths] | None" = None
    _notation: Notation = field(default_factory=Notation)
    # As the reader was given it.
    _time_unit: str | None = None
    _ends: Ends | None = None
    # If the times were dates.
    _calendar: Calendar | None = None
    # The names of the columns of `level`, if it has several.
    _measures: tuple[str, ...] = ()
    # If the level is a blend of measures, this tells it from other blends.
    _blend: str = ""
    # Further blends of those measures, which tell what the level does not. Each is a column.
    _contrasts: np.ndarray | None = None
    # If any reading is only a bound, or any unit was repaired.
    _marks: Marks | None = None

    def __len__(self) -> int:
        return len(self.time)

    @property
    def weight(self) -> np.ndarray:
        """How many readings each is as precise as: 1, unless the paths are `condensed`."""
        return np.ones(len(self)) if self._condensation is None else self._condensation.weight

    @property
    def measures(self) -> list[str]:
        """The names of what was measured."""
        return list(self._measures or [self.level_name])

    @property
    def failures(self) -> pd.Series:
        """The age at which each unit with a recorded failure failed."""
        ends = self._ends or Ends.unknown(len(self.units))
        every = ends.without_readings(self.units, np.full(len(self.units), True)).unread
        ages = every["age"][every["has_failed"]]
        return ages.rename(self.time_name).rename_axis(self.unit_name)

    def measure(self, name: str) -> "Paths":
        """Return the paths of one of the `measures`, without the rows in which it is missing."""
        arguments.column("name", name)
        if (found := find_column(self.measures, name)) is None:
            arguments.refuse("name", f"one of the measures {self.measures}", name)
        if not self._measures:
            return self
        return self._with_level(self.level[:, self._measures.index(found)], found)

    def _with_level(self, level: np.ndarray, name: str) -> "Paths":
        """Return paths of one new measure, without the rows and units in which that is NaN."""
        kept = ~np.isnan(level)
        is_read = np.bincount(self.unit_index[kept], minlength=len(self.units)) > 0
        return replace(
            self,
            units=self.units[is_read],
            unit_index=(is_read.cumsum() - 1)[self.unit_index[kept]],
            time=self.time[kept],
            level=level[kept],
            covariates=self.covariates[kept].reset_index(drop=True),
            level_name=name,
            _rows=self._rows[kept],
            _lives=None if self._lives is None else self._lives[is_read].reset_index(drop=True),
            _ends=self._ends and self._ends.without_readings(self.units, ~is_read),
            _measures=(),
            _contrasts=None if self._contrasts is None else self._contrasts[kept],
            _marks=self._marks and self._marks[kept],
        )

    def _require_one_measure(self, name: str) -> None:
        if self._measures:
            raise ValueError(
                f"{name} must have one measure, and not {len(self._measures)}. Take one with "
                "paths.measure(name), or blend them with dg.HealthIndex."
            )

    def condensed(self, per_unit: int = 30) -> "Paths":
        """Return the same paths with at most `per_unit` readings a unit, for a much faster fit.

        Each stands for a block of its neighbours and has a `weight`, so that a model with noise
        still finds the `sigma` of one reading. Wild readings are passed over. Every unit keeps its
        first and last age, and no block spans a renewal or a change of a covariate. A covariate
        that changes too often for that is left out. Each stretch between repairs counts as a unit.
        Readings that never step backwards are only
        thinned. The printed result says what was done.

        Examples
        --------
        >>> hours = np.arange(5000.0)
        >>> table = pd.DataFrame({"time": hours, "level": hours / 1000 + np.sin(hours**2)})
        >>> len(dg.read_paths(table, unit=None).condensed(20))
        20
        """
        per_unit = arguments.whole_number("per_unit", per_unit, 2)
        self._require_one_measure("Paths that are condensed")
        if np.bincount(stretch := self._stretch_index).max() <= per_unit:
            return self
        if self._marks is not None and self._marks.bound.any():
            raise ValueError("Readings that are only bounds cannot be condensed; fit them all.")
        plain = replace(self, covariates=self.covariates[[]])
        before = self._condensation or Condensation(self.weight, plain, per_unit, None, 0, ())
        runs = runs_of(stretch, self.time, self.level, self.covariates, per_unit)
        columns = stretch, runs.number, self.time, self.level, self.weight
        record = Record(*columns, np.arange(len(self)))
        few, noise, wild, leaping, n_flickers, medians = condense(record, per_unit, before.noise)
        is_latest = self._is_last & self._is_in_service[self.unit_index]
        doubts = doubts_of_latest(wild, leaping, is_latest, self._place)
        for doubt in doubts:
            warn(doubt, DataWarning)
        condensation = Condensation(
            weight=few.weight,
            original=before.original,
            per_unit=per_unit,
            noise=noise,
            n_wild=before.n_wild + len(wild),
            dropped=before.dropped + tuple(self.covariates.columns.drop(runs.columns)),
            doubts=before.doubts + doubts,
            n_flickers=before.n_flickers + n_flickers,
            strays=joined_strays(
                before.strays, self._as_strays(medians.index.to_numpy(), medians.to_numpy())
            ),
        )
        return replace(
            self,
            unit_index=self.unit_index[few.source],
            time=few.time,
            level=few.level,
            covariates=self.covariates[runs.columns].iloc[few.source].reset_index(drop=True),
            _rows=self._rows[few.source],
            _condensation=condensation,
            _contrasts=None,
            _marks=self._marks and self._marks[few.source],
        )

    @property
    def _stretch_index(self) -> np.ndarray:
        """For each reading, a number that changes with the unit and with each repair."""
        if self._marks is None:
            return self.unit_index
        since = self._marks.repaired_at
        is_new = (np.diff(self.unit_index) != 0) | (since[1:] != since[:-1])
        return np.append(0, is_new.cumsum())

    def _as_strays(self, rows: np.ndarray, expected: np.ndarray) -> pd.DataFrame:
        columns = {"row": self._rows[rows], "unit": self.units[self.unit_index[rows]]}
        of_readings = {"time": self.time[rows], "level": self.level[rows], "expected": expected}
        return pd.DataFrame(columns | of_readings)

    @property
    def _is_last(self) -> np.ndarray:
        return np.diff(self.unit_index, append=-1) != 0

    @property
    def _is_in_service(self) -> np.ndarray:
        """Whether each unit has neither failed nor been renewed, and was read after any repair."""
        is_running = ~(self._ends or Ends.unknown(len(self.units))).has_failed
        if self._marks is not None:
            is_running[self.unit_index[self._is_last & (self._marks.next_repair < np.inf)]] = False
        return is_running if self._lives is None else is_running & ~self._lives["ended"].to_numpy()

    def to_frame(self) -> pd.DataFrame:
        """Return the readings as a long table, under the user's column names.

        Paths that were condensed into blocks add their `weight`. Do not read that table again,
        since `read_paths` would take the column for a plain covariate. Any marks of repairs and of
        bounds are in the columns `repaired` and `censored`.
        """
        columns = {
            self.unit_name: self.units[self.unit_index],
            self.time_name: self.time,
            **dict(zip(self.measures, self.level.reshape(len(self), -1).T, strict=True)),
        }
        table = pd.concat([pd.DataFrame(columns), self.covariates], axis=1)
        for name, values in self._added_columns().items():
            free = name
            while free in table:
                free = f"{'condensed' if name == 'weight' else 'marked'} {free}"
            table[free] = values
        return table

    def _added_columns(self) -> dict[str, np.ndarray]:
        columns, marks = {}, self._marks
        if self._condensation is not None and self._condensation.noise is not None:
            columns["weight"] = self.weight
        if marks is not None and marks.has_repairs:
            is_end = np.diff(self._stretch_index, append=-1) != 0
            columns["repaired"] = is_end & (marks.next_repair < np.inf)
        if marks is not None and marks.bound.any():
            columns["censored"] = np.array(["", ">", "<"], object)[marks.bound]
        return columns

    def _place(self, i: int) -> str:
        """Name a reading in an error."""
        unit = self.units[self.unit_index[i]]
        row = f"row {self._rows[i]}"
        if self._condensation is not None and self._condensation.weight[i] > 1:
            row = f"the block about {row}"
        return f"{row} ({self.unit_name} {unit}, {self.time_name} {self.time[i]:g})"

    def _lines(self) -> list[str]:
        units = "1 unit" if len(self.units) == 1 else f"{len(self.units)} units"
        line = f"Paths: {len(self)} readings of {units}"
        if self._lives is not None:
            line += f", of which {self._lives['ended'].sum()} are lives that ended in a renewal"
        lines = [line]
        if self._measures:
            missing = np.isnan(self.level).sum()
            lines.append(f"{len(self._measures)} measures, with {missing} cell(s) missing")
        if "repaired" in (added := self._added_columns()):
            lines.append(f"{added['repaired'].sum()} reading(s) were followed by a repair")
        if "censored" in added:
            lines.append(f"{np.sum(added['censored'] != '')} reading(s) are only bounds")
        if self._ends is not None:
            lines.append(f"{len(self.failures)} recorded failure(s)")
        return lines if self._condensation is None else [*lines, self._condensation.describe()]

    def _table(self) -> pd.DataFrame:
        return self.to_frame()
