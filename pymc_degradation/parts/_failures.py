"""Failure times of units that were not measured, as passage times of the same process."""

from dataclasses import dataclass

import numpy as np
import pymc as pm

from pymc_degradation._base.exceptions import DataError
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.data import Lifetimes
from pymc_degradation.distributions import observe_lifetimes
from pymc_degradation.distributions._internal import PassageLaw, make_rv
from pymc_degradation.evidence._internal import digest
from pymc_degradation.parts._fleet import Fleet
from pymc_degradation.parts._population import Params, PooledPopulation

_DIM = "unmeasured_unit"
# If units vary, each of these has parameters of its own to sample.
_MOST_VARYING = 5000


@dataclass(frozen=True)
class Failures:
    """The ages at which other units' true levels passed `threshold`."""

    data: Lifetimes
    threshold: float


class FleetFailures:
    """Such failures beside a fleet. Their units start from its `level`, on the rising scale."""

    def __init__(self, failures: Failures, fleet: Fleet) -> None:
        self.data, self.threshold, self._fleet = failures.data, failures.threshold, fleet
        start = fleet.readings.start
        if start.time.any() or np.ptp(start.level):
            raise DataError("Units in lifetimes need a known level at age 0; pass initial=.")
        self.level = float(start.level[0])
        fleet.readings.rising_threshold(self.threshold, start.level)
        if not fleet.population.describes_new_units:
            raise ValueError("Without pooling, lifetimes of other units say nothing of these.")
        if fleet.population.varying and self.data.count.sum() > _MOST_VARYING:
            raise DataError(
                f"With varying=, lifetimes may hold {_MOST_VARYING} units, and it has "
                f"{self.data.count.sum()}."
            )
        stress = fleet.stress.on(self.data)
        if stress.history is not None:
            raise DataError("Beside readings, each row of lifetimes must have one steady stress.")
        self.design = stress.rows

    def observe(self, params: Params) -> None:
        """Add the failures to the model in context."""
        data, fleet, population = self.data, self._fleet, self._fleet.population
        rows, count = np.arange(len(data)), data.count
        own: dict[str, Tensor] = {}
        if isinstance(population, PooledPopulation) and population.varying:
            rows, count = np.repeat(rows, count), np.ones(count.sum())
            pm.modelcontext(None).add_coord(_DIM, range(len(rows)))
            own = {n: population.add_others(n, params, _DIM, len(rows)) for n in population.varying}
        process = fleet.dynamics.unit_parameters({**params, **own}, self.design[rows])
        limit = fleet.readings.sign * self.threshold
        life = make_rv(limit, 0.0, self.level, *process, law=PassageLaw(fleet.process))
        ends = data.lower[rows], data.upper[rows], data.entry[rows]
        observe_lifetimes("life", life, *ends, count, pointwise="row")

    def digest(self) -> str:
        data, limits = self.data, np.full(len(self.data), self.threshold)
        return digest(data.lower, data.upper, data.entry, limits, counts=data.count)
