"""Sample the bounded process's parameters in coordinates that follow what the data say of them.

The data fix the clock's advance by a typical age, and the rate given all the rest.
"""

import math

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from pymc_degradation._base.tensors import Array, Numeric, Tensor, as_float
from pymc_degradation.distributions._internal import make_rv
from pymc_degradation.parts._internal import Fleet, LogNormalPopulation
from pymc_degradation.priors._internal import Priors, add_near
from pymc_degradation.sampling._internal import add_non_centred_above, add_partly_centred

# The shape of a whole path's rise that the default priors expect.
TYPICAL_SHAPE = 20.0


class _Totals(NamedTuple):
    """By unit: the clock's advance, the mapped rise at a rate of 1, and the gauge's blur of it."""

    advance: Tensor
    rise: Tensor
    blur: Numeric


@dataclass(frozen=True)
class BoundedRates:
    """`params` grows as parameters are added. No level counts for more than `floor`, if given."""

    fleet: Fleet
    priors: Priors
    params: dict[str, Tensor]
    floor: Array | None
    in_use: Array

    def _of_units(self, name: str) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        """Return the population of a varying parameter, and the moments of its log."""
        law = LogNormalPopulation.law
        own = self.params[f"{name}_loc"], self.params[f"{name}_scale"]
        return make_rv(*own, law=law, size=(self.fleet.readings.n_units,)), law.log_moments(*own)

    def _add_to_units(self, name: str, guess: Numeric = 0.0, precision: Numeric = 0.0) -> None:
        self.params[name] = add_partly_centred(
            name, *self._of_units(name), guess, precision, dims="unit"
        )

    def _add_typical(self, name: str, guess: Numeric, precision: Numeric) -> Tensor:
        key = f"{name}_loc" if name in self.fleet.population.varying else name
        self.params[key] = add_near(key, self.priors[key], guess, precision)
        return self.params[key]

    def add_own_bounds(self) -> None:
        if self.floor is None:
            self._add_to_units("bound")
        else:
            dist, moments = self._of_units("bound")
            self.params["bound"] = add_non_centred_above("bound", dist, moments, self.floor, "unit")

    def _totals(self, time_scale: Tensor, moved: np.ndarray) -> _Totals:
        fleet, readings, half_step = self.fleet, self.fleet.inspections, self.fleet.gauge.half_step
        start, error = readings.start, fleet.gauge.error(self.params)
        own = fleet.unit_parameters(self.params | {"time_scale": time_scale, "rate": as_float(1)})
        first_age, last_age = map(as_float, fleet.spans(self.params, readings))
        duration = last_age - first_age + ~moved * readings.time.max()
        advance = fleet.process.clock(*own).advance(first_age, duration)
        state = fleet.process.state(*own)
        ends = [as_float(x - half_step) for x in (start.level, readings.last_level)]
        if self.floor is None:
            first, last = (state.near(x, x, as_float(error)) for x in ends)
            last = pt.maximum(last, first + error / 2)
        else:
            first, last = (pt.clip(x, 0, self.floor) for x in ends)
        growth = max(np.mean((readings.last_level - start.level)[moved]), half_step)
        return _Totals(advance, state.rise(first, last - first) + 1e-9, (error / growth) ** 2)

    def add_time_scale_and_rate(self) -> None:
        readings, varying = self.fleet.inspections, self.fleet.population.varying
        power, moved = self.params["power"], readings.last_time > readings.start.time
        log_scale = math.log(np.median(readings.time)) - math.log(TYPICAL_SHAPE) / power
        time_scale = self._add_typical("time_scale", log_scale, (2 * power) ** 2)

        advance, rise, blur = self._totals(time_scale, moved)
        # How far a unit's own time scale and rate move the log of its rise.
        spread = sum(
            (self.params[f"{name}_scale"] * factor) ** 2
            for name, factor in [("time_scale", power), ("rate", 1.0)]
            if name in varying
        )
        whole = (advance * moved).sum()
        guess = pt.log(whole / (rise * moved).sum())
        # As an integer, a count of 2 would be taken for a part of the formula, and compiled in.
        count = as_float(moved.sum())
        rate = self._add_typical("rate", guess, 1 / (1 / whole + (blur + spread) / count))

        read = moved * (self.in_use > 0)
        if "rate" in varying:
            if "time_scale" in varying:
                self._add_to_units("time_scale")
                advance = self._totals(self.params["time_scale"], moved).advance
            self._add_to_units("rate", pt.log(advance / rise), read / (1 / advance + blur))
        elif "time_scale" in varying:
            guess = pt.log(time_scale) + pt.log(advance / (rate * rise)) / power
            self._add_to_units("time_scale", guess, read * power**2 / (1 / (rate * rise) + blur))
