"""What the gauges on a process share, and the one that makes no error."""

from dataclasses import dataclass

import numpy as np

from numpy.random import Generator

from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation._base.tensors import Array, Numeric, Tensor, as_float
from pymc_degradation.data._internal import row_names
from pymc_degradation.distributions._internal import IncrementLaw, Process, make_rv
from pymc_degradation.parts._gauge import Gauge
from pymc_degradation.parts._parameters import (
    Inputs,
    ParamDraws,
    Params,
    UnitDraws,
    UnitParams,
    by_row,
    count_draws,
)
from pymc_degradation.parts._readings import Readings
from pymc_degradation.parts._renewals import RENEWAL_REMEDY, falls_back


@dataclass(frozen=True)
class ProcessGauge(Gauge):
    """A gauge on a `process`. `noise_remedy` says how the model class allows for noise."""

    process: Process
    noise_remedy: str

    @property
    def remedy(self) -> str:
        return self.noise_remedy

    def _padded_times(self, readings: Readings) -> dict[str, np.ndarray]:
        units = np.arange(readings.n_units)[:, None]
        return self.exposure.inputs("times", readings.padded(readings.time, np.inf), units)

    def _ages(self, inputs: Inputs, params: Params) -> tuple[Array, Array]:
        """Return the ages at the `_padded_times`, and those at the start."""
        start = self.exposure.by_unit(self.readings.start.time, params)
        return self.exposure.ages(inputs, "times", params), start


class ExactGauge(ProcessGauge):
    """Every reading is the true level."""

    exact = by_reading = True

    def check(self) -> None:
        readings, data = self.readings, self.readings.data
        problem = f"the unit has two readings at this time; {self.noise_remedy}"
        refuse_rows(readings.repeated_rows, problem, row_names(data))
        readings.start.check(data, self.slack)
        if self.process.increments.monotone:
            refuse_steps_back(self)
            self._check_ties()

    def _check_ties(self) -> None:
        data, source = self.readings.data, self.readings.source
        refuse_rows(
            self.readings.growth == 0,
            lambda i: (
                f"{data.level_name} stays at {data.level[source[i]]:g}; if readings are rounded, "
                "give the gauge's step as resolution="
            ),
            self.readings.row_name,
        )

    @property
    def remedy(self) -> str:
        if self.process.increments.monotone:
            return f"if readings are rounded, give resolution=, and {self.noise_remedy}"
        return self.noise_remedy

    def inputs(self, readings: Readings) -> dict[str, np.ndarray]:
        return {
            "row_unit": readings.unit,
            **self.exposure.inputs("start", readings.previous_time, readings.unit),
            **self.exposure.inputs("end", readings.time, readings.unit),
            "previous": readings.previous_level,
            "gained": readings.growth,
        }

    def likelihood(self, inputs: Inputs, own: UnitParams, params: Params) -> tuple[Tensor, Numeric]:
        start, end = (self.exposure.ages(inputs, name, params) for name in ("start", "end"))
        step = start, end, inputs["previous"], *by_row(map(as_float, own), inputs["row_unit"])
        return make_rv(*step, law=IncrementLaw(self.process)), inputs["gained"]

    def true_paths(self, own: UnitDraws, params: ParamDraws, rng: Generator) -> np.ndarray:
        readings = self.readings
        levels = np.column_stack([readings.start.level, readings.padded(readings.level, np.nan)])
        return np.broadcast_to(levels, (count_draws(params), *levels.shape))


def refuse_steps_back(gauge: ProcessGauge) -> None:
    """Refuse what a monotone process cannot do. A reading may lie a little behind a known start."""
    readings, sign = gauge.readings, gauge.readings.sign
    allowed = np.where(readings.follows_reading, 0.0, gauge.slack)
    backwards = (readings.growth < 0) & (readings.growth <= -allowed)
    if not backwards.any():
        return
    renewed = falls_back(readings, readings.growth[None])[0]
    rows, remedy = (renewed, RENEWAL_REMEDY) if renewed.any() else (backwards, gauge.noise_remedy)
    refuse_rows(
        rows,
        lambda i: (
            f"{readings.data.level_name} goes {'down' if sign > 0 else 'up'} from "
            f"{sign * readings.previous_level[i] + 0:g} to {sign * readings.level[i] + 0:g}, which "
            f"the process cannot do; {remedy}"
        ),
        readings.row_name,
    )
