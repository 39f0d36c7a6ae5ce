"""The readings after each unit's start, the ages that stress gives them, and signs of renewals.

Stress may change between readings, and acts by cumulative exposure. A unit's parameters are those
of its last stress. Each of its earlier ages is replaced by the one at which that stress alone would
have worn it as far.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pymc_degradation._base.arguments import LARGEST
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import (
    Scatter,
    Steps,
    Strays,
    find_strays,
    marks_of,
    rough_steps,
    row_names,
    rows_up_to,
    with_level_at,
)
from pymc_degradation.parts._population import Inputs, Params
from pymc_degradation.parts._start import Start
from pymc_degradation.stress._internal import Design, StressDesign

# Levels closer than this, relative to their size, differ by floating-point rounding only.
FLOAT_TOLERANCE = 1e-12

RENEWAL_REMEDY = (
    "if the unit was replaced or repaired, mark its last reading before that in a column, and pass "
    "that as renewed= or repaired= to dg.read_paths"
)
# A unit's own steps count for as much as this many of the fleet's.
_FLEET_WEIGHT = 3


@dataclass(frozen=True)
class Readings:
    """The readings after each unit's `start`. Levels are the user's times `sign`."""

    data: Paths
    start: Start
    unit: np.ndarray
    time: np.ndarray
    level: np.ndarray
    source: np.ndarray  # each reading's position in the `Paths`
    weight: np.ndarray  # how many single readings each is as precise as

    @classmethod
    def of(cls, data: Paths, start: Start) -> Self:
        kept = np.flatnonzero(~start.used)
        columns = data.unit_index[kept], data.time[kept], start.sign * data.level[kept]
        return cls(data, start, *columns, kept, data.weight[kept])

    def row_name(self, i: int) -> str:
        return row_names(self.data)(self.source[i])

    @property
    def sign(self) -> float:
        return self.start.sign

    @property
    def n_units(self) -> int:
        return len(self.start.time)

    def __getitem__(self, keep: np.ndarray) -> Self:
        columns = ("unit", "time", "level", "source", "weight")
        return replace(self, **{name: getattr(self, name)[keep] for name in columns})

    @property
    def is_repeat(self) -> np.ndarray:
        """Whether each reading has the time of the unit's reading before it."""
        return (self.position > 0) & (self.time == self.previous_time)

    @property
    def repeated_rows(self) -> np.ndarray:
        """Whether each row of the table is a further reading of the unit at the same time."""
        data = self.data
        again = (np.diff(data.unit_index, prepend=-1) == 0) & (np.diff(data.time, prepend=0) == 0)
        return again & ~self.start.restating_rows

    @property
    def follows_reading(self) -> np.ndarray:
        """Whether the step to each reading starts from another, and not from a known level."""
        return (self.position > 0) | self.start.is_reading

    def _after_starts(self, values: np.ndarray, of_starts: np.ndarray | float) -> np.ndarray:
        """Put a value for each unit's start before those of its readings."""
        return np.insert(values, self.counts.cumsum() - self.counts, of_starts)

    def strays(self, steps: Steps | None = None, scatter: Scatter | None = None) -> Strays:
        """Find those among readings that are `one_by_one`, by a model's `steps` or without."""
        start, units = self.start, np.arange(self.n_units)
        first_rows = np.where(start.is_reading, np.searchsorted(self.data.unit_index, units), -1)
        repaired_at = marks_of(self.data).repaired_at
        at_start = np.where(start.is_reading, repaired_at[first_rows], -np.inf)
        since = repaired_at[self.source]
        begins = self._after_starts(since != self._before(since, at_start), True)
        if steps is None:
            columns = (self.time, start.time), (self.level, start.level)
            steps = rough_steps(begins.cumsum(), *(self._after_starts(*x) for x in columns))
        else:
            steps = Steps(*(np.where(begins, np.nan, self._after_starts(x, 0.0)) for x in steps))
        return find_strays(self._after_starts(self.source, first_rows), steps, scatter)

    def less(self, rows: np.ndarray, excess: np.ndarray) -> Self:
        """Take an `excess` off the levels in some `rows` of the table."""
        data = with_level_at(self.data, rows, self.data.level[rows] - self.sign * excess)
        return self.of(data, self.start.on(data))

    def one_by_one(self) -> Self:
        """Return the same with no mean for a start, but a single reading."""
        if not self.start.is_reading:
            return self
        return self.of(self.data, Start.measured(self.data, self.sign, averaged=False))

    def inspections(self) -> Self:
        """Return one level for each unit and time.

        Repeats are sorted by value, so the steps between them say nothing of the process.
        """
        start = Start.measured(self.data, self.sign) if self.start.is_reading else self.start
        every = self.of(self.data, start)
        first = np.flatnonzero(~every.is_repeat)
        weight, total = (np.add.reduceat(every.weight * x, first) for x in (1.0, every.level))
        return replace(every[first], level=total / weight, weight=weight)

    @cached_property
    def position(self) -> np.ndarray:
        """Each reading's place within its unit."""
        return np.arange(len(self.unit)) - np.searchsorted(self.unit, self.unit)

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.unit, minlength=self.n_units)

    def _before(self, values: np.ndarray, start: np.ndarray) -> np.ndarray:
        return np.where(self.position == 0, start[self.unit], np.roll(values, 1))

    @property
    def previous_time(self) -> np.ndarray:
        return self._before(self.time, self.start.time)

    @property
    def previous_level(self) -> np.ndarray:
        return self._before(self.level, self.start.level)

    @property
    def noise_of_steps(self) -> np.ndarray:
        """The variance that a gauge's errors give each step, over that of a single reading."""
        of_starts = self.start.is_reading / self.start.weight
        return 1 / self.weight + self._before(1 / self.weight, of_starts)

    @property
    def growth(self) -> np.ndarray:
        growth = self.level - self.previous_level
        return np.where(np.abs(growth) <= FLOAT_TOLERANCE * np.abs(self.level), 0.0, growth)

    def _last(self, values: np.ndarray, start: np.ndarray) -> np.ndarray:
        return np.where(self.counts > 0, np.append(values, 0)[self.counts.cumsum() - 1], start)

    @property
    def last_time(self) -> np.ndarray:
        return self._last(self.time, self.start.time)

    @property
    def last_level(self) -> np.ndarray:
        return self._last(self.level, self.start.level)

    @property
    def last_weight(self) -> np.ndarray:
        return self._last(self.weight, self.start.weight)

    @property
    def highest_level(self) -> np.ndarray:
        """Each unit's highest reading after its start, or -inf."""
        highest = np.full(self.n_units, -np.inf)
        np.maximum.at(highest, self.unit, self.level)
        return highest

    @property
    def furthest_level(self) -> np.ndarray:
        """Each unit's highest level, its start included."""
        return np.maximum(self.highest_level, self.start.level)

    def by_row(self, paths: np.ndarray) -> np.ndarray:
        """Take levels by draw and unit at the start and at each reading; return them by row."""
        levels = paths[:, self.data.unit_index, 0]
        levels[:, self.source] = paths[:, self.unit, self.position + 1]
        return levels

    def padded(self, values: np.ndarray, fill: float) -> np.ndarray:
        """Arrange one value for each reading as a row for each unit."""
        table = np.full((self.n_units, max(self.counts.max(), 1)), fill)
        table[self.unit, self.position] = values
        return table


class Exposure:
    """That of units under a steady stress, whose ages stay as they are.

    Times are those of readings, or 0, or infinite for padding. `units` says whose each is.
    """

    changes = False

    def inputs(self, name: str, times: np.ndarray, units: np.ndarray) -> dict[str, np.ndarray]:
        """Return what a likelihood needs to get the `ages` of some times."""
        return {name: times}

    def ages(self, inputs: Inputs, name: str, params: Params) -> Any:
        return inputs[name]

    def by_unit(self, times: np.ndarray, params: Params) -> Any:
        """Return the ages of times that have the units on their first axis."""
        units = np.arange(len(times)).reshape(-1, *[1] * (times.ndim - 1))
        return self.ages(self.inputs("", times, units), "", params)

    def restated(self, readings: Readings, params: Params) -> Readings:
        """Return readings at their ages under one draw."""
        time = self.ages(self.inputs("", readings.time, readings.unit), "", params)
        start = replace(readings.start, time=self.by_unit(readings.start.time, params).ravel())
        return replace(readings, time=time.ravel(), start=start)


@dataclass(frozen=True)
class _ChangingExposure(Exposure):
    """The tables are by unit and row, after a column for the age 0.

    `relative` is the design of each of the `durations`, less that of the unit's last.
    """

    data: Paths
    durations: np.ndarray
    relative: Design

    changes = True

    def inputs(self, name: str, times: np.ndarray, units: np.ndarray) -> dict[str, np.ndarray]:
        unit, units = self.data.unit_index, np.broadcast_to(units, times.shape)
        beyond = rows_up_to(self.data, units, times, "right")
        rows = beyond - np.searchsorted(unit, units)
        return {name: times, f"{name}_unit": units.copy(), f"{name}_row": rows}

    def ages(self, inputs: Inputs, name: str, params: Params) -> Any:
        coefs = {x: params[x][..., None] for x in self.relative.names}
        table = (np.exp(-self.relative.log_factor(coefs)) * self.durations).cumsum(axis=-1)
        padding = inputs[name] * (inputs[name] > LARGEST)
        return table[..., inputs[f"{name}_unit"], inputs[f"{name}_row"]] + padding


def exposure_of(data: Paths, stress: StressDesign, may_change: bool) -> tuple[Design, Exposure]:
    """Return each unit's last stress, and how it got there. One at the age 0 counts for nothing."""
    unit, place = data.unit_index, row_names(data)
    last = np.searchsorted(unit, np.arange(len(data.units)), "right") - 1
    position = np.arange(len(data)) - np.searchsorted(unit, unit)
    durations = np.where(position > 0, np.diff(data.time, prepend=0), data.time)
    changes = False
    for column, x in stress.conditions.items():
        differs = (x != x[last][unit]) & (data.time > 0)
        refuse_rows(
            (x != np.roll(x, 1)) & (durations == 0) & (data.time > 0),
            f"{column} differs between two readings of the unit at this time",
            place,
        )
        refuse_rows(
            differs & (not may_change),
            f"{column} changes within the unit, which needs stress_on='time'",
            place,
        )
        changes |= bool(differs.any())
    design = stress.rows[last]
    if not changes:
        return design, Exposure()

    def table(by_row: np.ndarray) -> np.ndarray:
        cells = np.zeros((len(last), position.max() + 2, *by_row.shape[1:]))
        cells[unit, position + 1] = by_row
        return cells

    matrix = stress.rows.matrix - design.matrix[unit]
    offset = stress.rows.offset - design.offset[unit]
    return design, _ChangingExposure(
        data, table(durations), Design(design.names, table(matrix), table(offset))
    )


def _unit_sums(readings: Readings, values: np.ndarray) -> np.ndarray:
    """Give each step the sum over its unit."""
    first = readings.position == 0
    return np.add.reduceat(values, np.flatnonzero(first), axis=1)[:, first.cumsum() - 1]


def falls_back(readings: Readings, growths: np.ndarray) -> np.ndarray:
    """Say which steps undo most of a unit's wear, more than a neighbouring step makes up for."""
    before = growths.cumsum(axis=1) - growths
    wear = before - before[:, np.arange(len(readings.unit)) - readings.position]
    later = readings.position > 0
    previous, following = np.roll(growths, 1, axis=1) * later, np.roll(growths * later, -1, axis=1)
    # A unit's first step may be long, and then holds all its wear without being a spike.
    duration = readings.time - readings.previous_time
    previous = previous * np.minimum(duration / np.maximum(np.roll(duration, 1), 1e-300), 1)
    undone = (-growths > np.maximum(wear, 0) / 2) & readings.follows_reading
    usual = np.median(np.abs(growths), axis=1, keepdims=True)
    return undone & (-growths > usual) & (-0.75 * growths > np.maximum(previous, following))


def renewal_scores(readings: Readings, growths: np.ndarray) -> np.ndarray:
    """Return by how many deviations of the other steps each step falls back, or else 0.

    A fit takes renewals for volatility, so they are judged by the other steps and not by the model.
    `growths` has a row for each data set: the readings' own, or replicates.
    """
    suspect = falls_back(readings, growths)
    duration = readings.time - readings.previous_time
    # Noise does not shrink with the step, so short steps count as typical ones.
    length = np.maximum(duration, np.median(duration))

    def pooled(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        values, weights = values * ~suspect, weights * ~suspect
        share = _FLEET_WEIGHT / len(duration)
        total, weight = (
            _unit_sums(readings, x) + share * x.sum(axis=1, keepdims=True)
            for x in (values, weights)
        )
        return total / weight

    residuals = (growths - pooled(growths, duration) * duration) / np.sqrt(length)
    scatter = np.sqrt(pooled(residuals**2, np.ones(len(duration))))
    return np.where(suspect, -residuals / scatter, 0.0)
