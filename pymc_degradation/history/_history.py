"""A fleet's records: which units have failed and when, and their states.

A unit has failed if that was recorded, or if it has reached a threshold. Its state sums up its
readings so far. Levels count as progress, which is 0 where a typical unit starts and 1 at the
threshold, or else at a typical failure.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from scipy import special, stats

from pymc_degradation._base.tensors import Floats
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.data._internal import (
    as_if_unrepaired,
    contrasts_of,
    count_of_contrasts,
    crossings,
    direction_of,
    ends_of,
    has_bounds,
    has_repairs,
    in_service,
    inspection_table,
    last_ages,
    last_rows,
    of_units,
    original_of,
    require_paths,
    rows_up_to,
    since_last_repair,
    source_rows,
    with_earlier_readings,
    without_spikes,
)
from pymc_degradation.history._health.index import FittedHealthIndex
from pymc_degradation.stress._internal import StressDesign, StressTerm

# A rate is the slope of a line through the latest share of the record. The last gives the level.
_WINDOWS = (1.0, 0.5, 0.25, 0.1)
_WELL_SHORT = 0.15
# A spike lies this many times as far from the running median as is usual.
_SPIKE = 5.0


@dataclass(frozen=True)
class States:
    """Arrays of one shape. `rates` and `stresses` have a further axis."""

    age: np.ndarray
    start: np.ndarray
    progress: np.ndarray
    # The progress that a unit which is still running has yet to make, on average.
    gap: np.ndarray
    # Progress in a time as long as the age, at the rate over each of the windows.
    rates: np.ndarray
    stresses: np.ndarray

    @classmethod
    def of(cls, table: np.ndarray) -> Self:
        """Take the fields side by side, on the last axis."""
        rates, stresses = np.split(table[..., 4:], [len(_WINDOWS)], axis=-1)
        return cls(table[..., 0], table[..., 1], table[..., 2], table[..., 3], rates, stresses)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[index] for field in fields(self)))


def _gaps(progress: np.ndarray, scatter: float) -> np.ndarray:
    """Return the mean way to a normal level of failure that lies ahead, of mean 1."""
    if not scatter:
        return 1 - progress
    scores = (1 - progress) / scatter
    return scatter * (scores + np.exp(stats.norm.logpdf(scores) - special.log_ndtr(scores)))


def _state_table(
    ages: np.ndarray, progress: np.ndarray, stresses: np.ndarray, scatter: float
) -> np.ndarray:
    """Return a unit's state at each inspection after its first, as `States.of` takes it.

    Units fail at a progress of 1, give or take `scatter`.
    """
    span = ages[-1] - ages[0]
    x, last = (ages - ages[0]) / span, np.arange(1, len(ages))
    terms = [np.ones(len(x)), x, progress, x * x, x * progress]
    sums = np.pad(np.cumsum(terms, axis=1), [(0, 0), (1, 0)])

    def line(first: np.ndarray, last: np.ndarray, at: Floats) -> tuple[np.ndarray, np.ndarray]:
        count, sum_x, sum_y, sum_xx, sum_xy = sums[:, last + 1] - sums[:, first]
        spread = np.maximum(sum_xx - sum_x**2 / count, 1e-14)
        slope = (sum_xy - sum_x * sum_y / count) / spread
        return sum_y / count + slope * (at - sum_x / count), slope * ages[1:] / span

    firsts = (np.minimum(np.searchsorted(x, x[last] * (1 - w)), last - 1) for w in _WINDOWS)
    levels, rates = zip(*(line(first, last, x[last]) for first in firsts), strict=True)
    earliest = np.maximum(np.searchsorted(x, x[last] * _WINDOWS[-1], "right") - 1, 1)
    start = line(0 * last, earliest, 0.0)[0]
    gaps = _gaps(levels[-1], scatter)
    return np.column_stack([ages[1:], start, levels[-1], gaps, *rates, stresses[1:]])


def _trimmed(table: pd.DataFrame) -> pd.Series:
    """Return the levels as they were read, but smoothed at spikes. Their means are sharper so."""
    read = table.dropna(subset="level")
    smoothed = without_spikes(read)["level"]
    errors = (read["level"] - smoothed).abs()
    usual = errors.where(errors > 0).groupby(read["unit"]).transform("median")
    return read["level"].mask(errors > _SPIKE * usual, smoothed).reindex(table.index)


@dataclass(frozen=True)
class UnitRecords:
    """Some units' readings. `positions` has the place of each among the fleet's own, or -1.

    `age` is that of a unit's last reading. `life` is its age at failure if it `has_failed`, and
    else when it was last known to be running. A unit has a table of `states`, which is empty if it
    shows no rate yet.
    """

    paths: Paths
    positions: np.ndarray
    stress: StressDesign
    age: np.ndarray
    life: np.ndarray
    has_failed: np.ndarray
    states: list[np.ndarray]
    # By unit: a row of the ages of its inspections, one of its progress at them, and one for each
    # contrast of a blend.
    series: list[np.ndarray]

    @property
    def last_rows(self) -> np.ndarray:
        return last_rows(self.paths)

    @property
    def has_come_back(self) -> np.ndarray:
        """Whether each unit has reached the threshold, though its latest level is well short."""
        latest = [States.of(states[-1]).progress if len(states) else 1.0 for states in self.states]
        has_crossed = self.has_failed & ~ends_of(self.paths).has_failed
        return has_crossed & (np.array(latest) < 1 - _WELL_SHORT)

    @property
    def ages_by_name(self) -> pd.Series:
        return pd.Series(self.age, self.paths.units.rename(self.paths.unit_name))


class FleetHistory:
    """The whole `records` of a fleet, whose units fail as recorded, or at any `threshold`.

    If the paths are a blend of several measures, `health_index` makes those of other units.
    """

    def __init__(
        self,
        paths: Paths,
        threshold: float | None,
        terms: Sequence[StressTerm],
        health_index: FittedHealthIndex | None = None,
    ) -> None:
        self.threshold, self.terms, self.health_index = threshold, tuple(terms), health_index
        self.stress = StressDesign(terms, paths, np.ones(len(paths)))
        table = inspection_table(as_if_unrepaired(self._whole(paths)))
        self._first_age, self._start = table[table["first"]][["time", "level"]].median()
        if threshold == self._start:
            raise ValueError(f"The paths start from the threshold {threshold:.10g}.")
        self._way, self._scatter = self._way_to_failure(table, ends_of(paths).has_failed)
        self._sign, self.n_contrasts = np.sign(self._way), count_of_contrasts(self._whole(paths))
        self.records = self.records_of(self._whole(paths), np.arange(len(paths.units)))
        self.is_against_trend = self._sign != direction_of(table)

    def _way_to_failure(self, table: pd.DataFrame, has_failed: np.ndarray) -> tuple[float, float]:
        """Return the change of level by a typical failure, and its scatter as a share of it."""
        if self.threshold is not None:
            return self.threshold - self._start, 0.0
        last = without_spikes(table).groupby("unit")["level"].last().to_numpy()
        ways = last[has_failed] - self._start
        way = np.median(ways) or table["level"].std() or 1.0
        return way, float(stats.median_abs_deviation(ways / way, scale="normal"))

    @property
    def is_marked(self) -> bool:
        """Whether repairs or bounds keep the records from showing whole lives."""
        return has_repairs(self.records.paths) or has_bounds(self.records.paths)

    @property
    def fate(self) -> str:
        """What the units of the history have done, as in "3 units have ..."."""
        return "failed" if self.threshold is None else f"reached {self.threshold:.10g}"

    def _whole(self, paths: Paths) -> Paths:
        """Return the readings behind condensed ones, unless their stresses are needed."""
        return paths if self.stress.terms else original_of(paths)

    @property
    def n_failed(self) -> int:
        """The number of units whose failure was seen to come."""
        return int(np.sum(self.records.has_failed & self.has_trend))

    @cached_property
    def has_trend(self) -> np.ndarray:
        """Whether each unit has a state from before any failure. Marked tables teach nothing."""
        if self.is_marked:
            return np.zeros(len(self.records.life), bool)
        pairs = zip(self.records.states, self.records.life, strict=True)
        return np.array([len(states) > 0 and states[0, 0] < life for states, life in pairs])

    def records_of(self, paths: Paths, positions: np.ndarray) -> UnitRecords:
        read, stress = inspection_table(since_last_repair(paths)), self.stress.on(paths)
        table = without_spikes(read)
        ends = ends_of(paths)
        life, has_failed = ends.age, ends.has_failed
        if self.threshold is not None:
            ages = crossings(table, self.threshold, self._sign)
            life = np.where(has_failed, life, last_ages(paths))
            life = np.minimum(ages["real"].fillna(ages["latest"]).to_numpy(), life)
            has_failed = has_failed | np.isfinite(ages["latest"].to_numpy())

        unit, time = table["unit"].to_numpy(), table["time"].to_numpy()
        progress = (table["level"].to_numpy() - self._start) / self._way
        stresses = (stress.rows.matrix / self.stress.spread)[rows_up_to(paths, unit, time, "left")]
        cuts = np.flatnonzero(np.diff(unit)) + 1
        by_unit = zip(*(np.split(x, cuts) for x in (time, progress, stresses)), strict=True)
        states = [self._states_of_unit(*columns) for columns in by_unit]
        lives = last_ages(paths), life, has_failed
        contrasts = [
            _trimmed(inspection_table(replace(paths, level=contrast)))
            for contrast in contrasts_of(paths, self.n_contrasts).T
        ]
        series = np.array([time, (_trimmed(read) - self._start) / self._way, *contrasts])
        return UnitRecords(paths, positions, stress, *lives, states, np.split(series, cuts, axis=1))

    def _states_of_unit(
        self, ages: np.ndarray, progress: np.ndarray, stresses: np.ndarray
    ) -> np.ndarray:
        if len(ages) > 1:
            return _state_table(ages, progress, stresses, self._scatter)
        if ages[0] <= self._first_age:
            return np.empty((0, 0))
        # A lone reading is taken to have come from a typical start.
        ages, progress = np.append(self._first_age, ages), np.append(0.0, progress)
        return _state_table(ages, progress, np.repeat(stresses, 2, axis=0), self._scatter)

    def in_service(self, data: object) -> UnitRecords:
        """Return the fleet's units in service, or those of `data` with their earlier readings."""
        own = self.records.paths
        if data is None:
            kept = in_service(own)
            is_whole = len(kept) == len(own.units)
            return self.records if is_whole else self.records_of(of_units(own, kept), kept)
        require_paths("data", data)
        later, stress = self._whole(cast(Paths, data)), self.stress
        return self.records_of(
            *with_earlier_readings(later, own, stress.conditions, stress.categories)
        )

    def lifetimes(self) -> Lifetimes:
        """Return the ages at failure, and those of the survivors, each at its last stress."""
        records = self.records
        paths, has_run = records.paths, records.life > 0
        last, life = records.last_rows[has_run], records.life[has_run]
        first = paths.time[np.searchsorted(paths.unit_index, np.flatnonzero(has_run))]
        failed = records.has_failed[has_run]
        is_late = failed & (life == first) & ~ends_of(paths).has_failed[has_run]
        return Lifetimes(
            lower=np.where(is_late, 0.0, life),
            upper=np.where(failed, life, np.inf),
            entry=np.zeros(len(life)),
            count=np.ones(len(life), int),
            covariates=paths.covariates.iloc[last].reset_index(drop=True),
            time_name=paths.time_name,
            _rows=source_rows(paths)[last],
            _notation=paths._notation,
            _time_unit=paths._time_unit,
        )
