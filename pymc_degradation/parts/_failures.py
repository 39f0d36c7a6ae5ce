"""The rule by which a unit fails, and the failure times of units that were not measured."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pymc as pm

from pymc_degradation._base.exceptions import DataError
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.data import Lifetimes
from pymc_degradation.distributions import observe_lifetimes
from pymc_degradation.distributions._internal import PassageLaw, make_rv
from pymc_degradation.evidence._internal import digest
from pymc_degradation.life._internal import NewUnits, WeightedLives
from pymc_degradation.parts._fleet import Fleet
from pymc_degradation.parts._population import ParamDraws, Params, PooledPopulation, UnitDraws

_DIM = "unmeasured_unit"
# If units vary, each of these has parameters of its own to sample.
_MOST_VARYING = 5000


@dataclass(frozen=True)
class Threshold:
    """A unit fails when its true level first reaches `level`, which is in the user's units.

    Every life of a path comes from `lives` or `lives_left`, and an inspection policy from `limit`.
    """

    level: float

    # How many normal scores set a new unit's own threshold.
    n_scores: ClassVar[int] = 0

    def moving_away(self, sign: float, start: float) -> ValueError:
        return ValueError(
            f"The paths {'rise' if sign > 0 else 'fall'} from {sign * start + 0:g}, so they move "
            f"away from the threshold {self.level:.10g}."
        )

    def limit(self, sign: float, starts: np.ndarray) -> float:
        """Return the level on the scale on which paths rise, refusing one behind every start."""
        if sign * self.level <= starts.min():
            raise self.moving_away(sign, starts.min())
        return sign * self.level

    def faced_by(self, fleet: Fleet, start: float | None = None) -> Fleet:
        """Return the fleet on the scale on which it rises to failure, if it can move that way.

        Units begin at the level `start`, or else as the fleet's own did.
        """
        sign = fleet.readings.sign
        lowest = fleet.readings.start.level.min() if start is None else sign * start
        return fleet if sign * self.level >= lowest else fleet.reversed()

    def of_new_units(
        self, sign: float, params: ParamDraws, units: NewUnits, scores: np.ndarray
    ) -> NewUnits:
        """Give the `units` their own thresholds, if those differ."""
        return units

    def lives(self, fleet: Fleet, units: NewUnits) -> WeightedLives:
        return units.lives(self.limit(fleet.readings.sign, units.start))

    def lives_left(
        self, fleet: Fleet, params: ParamDraws, ages: np.ndarray, theta: UnitDraws
    ) -> WeightedLives:
        """Return those of the fleet's units, by draw, unit and node."""
        limit = self.limit(fleet.readings.sign, fleet.readings.start.level)
        levels = fleet.gauge.present_levels(params, limit)
        return fleet.dynamics.lives_left(limit, ages, levels, *theta).map(lambda x: x[..., None])


def required_threshold(threshold: float | None) -> float:
    if threshold is None:
        raise ValueError(
            "threshold must be one finite number, the level at which a unit fails. If that is not "
            "known, give dg.read_paths the failures= from which to learn it."
        )
    return threshold


@dataclass(frozen=True)
class Failures:
    """The ages at which other units' true levels passed `threshold`."""

    data: Lifetimes
    threshold: float


class FleetFailures:
    """Such failures beside a fleet. Their units start from its `level`, on the rising scale."""

    def __init__(self, data: Lifetimes, rule: Threshold, fleet: Fleet) -> None:
        self.data, self.rule, self._fleet = data, rule, fleet
        start = fleet.readings.start
        if start.time.any() or np.ptp(start.level):
            raise DataError("Units in lifetimes need a known level at age 0; pass initial=.")
        self.level = float(start.level[0])
        self._limit = self.rule.limit(start.sign, start.level)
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
        effects: dict[str, Tensor] = {}
        if isinstance(population, PooledPopulation) and population.varying:
            rows, count = np.repeat(rows, count), np.ones(count.sum())
            pm.modelcontext(None).add_coord(_DIM, range(len(rows)))
            effects = {
                n: population.add_others(n, params, _DIM, len(rows)) for n in population.varying
            }
        process = fleet.dynamics.unit_parameters({**params, **effects}, self.design[rows])
        life = make_rv(self._limit, 0.0, self.level, *process, law=PassageLaw(fleet.process))
        ends = data.lower[rows], data.upper[rows], data.entry[rows]
        observe_lifetimes("life", life, *ends, count, pointwise="row")

    def digest(self) -> str:
        data, limits = self.data, np.full(len(self.data), self.rule.level)
        return digest(data.lower, data.upper, data.entry, limits, counts=data.count)
