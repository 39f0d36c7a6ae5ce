"""The ages of units whose stress may change between readings, by cumulative exposure.

A unit's parameters are those of its last stress. Each of its earlier ages is replaced by the one at
which that stress alone would have worn it as far.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_degradation._base.arguments import LARGEST
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import row_names
from pymc_degradation.parts._parameters import Inputs, Params
from pymc_degradation.parts._readings import Readings
from pymc_degradation.stress._internal import Design, StressDesign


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


def _in_order(units: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Pack pairs into complex numbers, which NumPy sorts by unit and then by time."""
    return units + 1j * np.minimum(times, LARGEST)


@dataclass(frozen=True)
class ChangingExposure(Exposure):
    """The tables are by unit and row, after a column for the age 0.

    `relative` is the design of each of the `durations`, less that of the unit's last.
    """

    data: Paths
    durations: np.ndarray
    relative: Design

    changes = True

    def inputs(self, name: str, times: np.ndarray, units: np.ndarray) -> dict[str, np.ndarray]:
        unit, units = self.data.unit_index, np.broadcast_to(units, times.shape)
        beyond = np.searchsorted(_in_order(unit, self.data.time), _in_order(units, times), "right")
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

    matrix, offset = (
        stress.rows.matrix - design.matrix[unit],
        stress.rows.offset - design.offset[unit],
    )
    return design, ChangingExposure(
        data, table(durations), Design(design.names, table(matrix), table(offset))
    )
