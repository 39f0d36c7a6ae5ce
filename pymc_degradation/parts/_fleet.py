"""A model of paths on one data set, put together from its parts."""

import copy

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from pymc_degradation._base.arguments import LARGEST, Record
from pymc_degradation._base.exceptions import DataError, Finding
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation._base.tensors import Array
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import (
    as_if_unrepaired,
    as_stretches,
    condensation_of,
    ends_of,
    has_failures,
    has_repairs,
    marks_of,
    row_names,
)
from pymc_degradation.distributions._internal import MeanCVProcess, Process
from pymc_degradation.evidence._internal import Fingerprint, digest
from pymc_degradation.parts._curve_dynamics import CurveDynamics, CurveGauge
from pymc_degradation.parts._dynamics import Dynamics, ProcessDynamics
from pymc_degradation.parts._filtered_gauge import FilteredGauge, StudentGauge
from pymc_degradation.parts._gauge import ExactGauge, Gauge, ProcessGauge
from pymc_degradation.parts._guided_gauge import GuidedGauge
from pymc_degradation.parts._noise import NORMAL_NOISE, STUDENT_NOISE, Noise
from pymc_degradation.parts._noisy_gauge import LinearGauge
from pymc_degradation.parts._population import (
    ParamDraws,
    Params,
    Population,
    UnitDraws,
    count_draws,
)
from pymc_degradation.parts._readings import Readings, exposure_of
from pymc_degradation.parts._repaired_gauge import ACROSS_REPAIRS
from pymc_degradation.parts._rounding_gauge import CensoredTies, RoundingGauge
from pymc_degradation.parts._specimens import digest_of_marks
from pymc_degradation.parts._start import Direction, Initial, StartRule, settle_start
from pymc_degradation.stress._internal import StressDesign, StressTerm


@dataclass(frozen=True)
class Conventions:
    """How a table was read. A saved fit keeps them, since a later release might settle otherwise.

    `rounding` is "ties" for a fit of format 1. `outdated` says what is known to be wrong. With
    a `per_unit`, later readings are condensed to that many, and noise gets the `FilteredGauge`.
    """

    start: StartRule
    rounding: Literal["all", "ties"] = "all"
    outdated: tuple[str, ...] = ()
    per_unit: int | None = None

    @classmethod
    def of(cls, record: Record) -> Self:
        start, outdated = StartRule(**record["start"]), tuple(record["outdated"])
        return cls(start, record["rounding"], outdated, record.get("per_unit"))


class StartChoice(NamedTuple):
    """The user's settings, unless a saved fit brings its `conventions`."""

    initial: Initial
    direction: Direction
    conventions: Conventions | None
    per_unit: int | None = None


class Fleet:
    """Units that grow by `dynamics` under `stress`, differ by `population`, and meet a `gauge`.

    `design` has each unit's last stress, and `exposure` its ages under that. `doubts` are
    what the table leaves open about it all. Readings have `noise`, or are rounded to a
    `resolution`, or are exact.
    """

    def __init__(
        self,
        data: Paths,
        dynamics: Dynamics,
        population: Population,
        stress: Sequence[StressTerm],
        start: StartChoice,
        noise: Noise | None = None,
        resolution: float | None = None,
    ) -> None:
        self.dynamics, self.population = dynamics, population
        self.noise, self.resolution = noise, resolution
        self.learns_threshold = has_failures(data)
        self._take_units(data, StressDesign(stress, data, np.ones(len(data))))
        self.conventions, self.doubts = self._settle(start)
        if (condensation := condensation_of(data)) is not None:
            self.conventions = replace(self.conventions, per_unit=condensation.per_unit)
        self._take_readings()
        self.gauge.check_for_fit()
        self.doubts += self.gauge.doubts()

    def _take_units(self, data: Paths, stress: StressDesign) -> None:
        self.data, self.stress = data, stress
        self.design, self.exposure = exposure_of(data, stress, self.dynamics.stress_acts_on_time)

    def _kind_of_process_gauge(self) -> type[ProcessGauge]:
        if self.noise is None:
            if self.resolution is None:
                return ExactGauge
            return CensoredTies if self.conventions.rounding == "ties" else RoundingGauge
        if self.noise != NORMAL_NOISE:
            return StudentGauge if self.noise == STUDENT_NOISE else GuidedGauge
        is_condensed = self.conventions.per_unit or condensation_of(self.data)
        if is_condensed or self.learns_threshold or has_repairs(self.data):
            return FilteredGauge
        # The exact filter rests on a linear state map.
        return LinearGauge if isinstance(self.process, MeanCVProcess) else GuidedGauge

    def _choose_gauge(self) -> Gauge:
        data, noise = self.data, self.noise
        readings = Readings.of(data, self.conventions.start.start_of(data, noise is not None))
        if isinstance(self.dynamics, CurveDynamics):
            return CurveGauge(readings, self.exposure, self.dynamics, noise or NORMAL_NOISE)
        refuse_rows(
            marks_of(data).bound != 0,
            "the reading is only a bound, which a process cannot take. Fit a curve of "
            "dg.GeneralPath or dg.DestructiveTest, or leave out those rows",
            row_names(data),
        )
        kind: Any = self._kind_of_process_gauge()
        # A mean of the first readings would hide a wild one among them.
        readings = readings.one_by_one() if kind is StudentGauge else readings
        if has_repairs(data):
            if kind not in ACROSS_REPAIRS:
                raise DataError("This fit's gauge cannot take repairs; fit all the data again.")
            kind = ACROSS_REPAIRS[kind]
        settings = (x for x in (noise, self.resolution) if x is not None)
        return kind(readings, self.exposure, self.process, *settings)

    def _take_readings(self) -> None:
        self.gauge = self._choose_gauge()
        self.gauge.check()
        self.readings = self.gauge.readings

    @property
    def inspections(self) -> Readings:
        return self.gauge.inspections

    def on(self, data: Paths) -> Self:
        """Return other units of the same model, whose parameters keep their meaning."""
        other = copy.copy(self)
        other._take_units(data, self.stress.on(data))
        other._take_readings()
        return other

    def from_known_start(self, data: Paths, level: float, is_quick: bool) -> Self:
        """Return other units that all begin at a known `level`, with no path left to sample.

        Noise goes through the approximate filter if there is no other, or if that `is_quick`.
        """
        other, rule = copy.copy(self), replace(self.conventions.start, level=level)
        is_filtered = is_quick or isinstance(self.gauge, GuidedGauge)
        per_unit = self.conventions.per_unit or (len(data) if is_filtered else None)
        other.conventions = replace(self.conventions, start=rule, per_unit=per_unit)
        return other.on(data)

    def between_repairs(self) -> tuple[Self, np.ndarray]:
        """Return each stretch as a unit from its first reading, and the position of its own."""
        stretches, owners = as_stretches(self.data)
        if stretches is self.data:
            return self, owners
        other, rule = copy.copy(self), replace(self.conventions.start, level=None)
        other.conventions = replace(self.conventions, start=rule)
        return other.on(stretches), owners

    def reversed(self) -> Self:
        """Return the fleet on the opposite scale, if its units can go against the trend."""
        if (dynamics := self.dynamics.reversed()) is None:
            return self
        other, rule = copy.copy(self), replace(self.conventions.start, sign=-self.readings.sign)
        other.dynamics, other.conventions = dynamics, replace(self.conventions, start=rule)
        other._take_readings()
        return other

    def _settle(self, start: StartChoice) -> tuple[Conventions, list[Finding]]:
        if start.conventions is not None:
            return start.conventions, []
        rule, doubts = settle_start(
            as_if_unrepaired(self.data),
            start.initial,
            start.direction,
            self.design.matrix,
            monotone=self.process.increments.monotone and self.noise is None,
            rounded=self.resolution is not None,
        )
        return Conventions(rule, per_unit=start.per_unit), doubts

    @property
    def process(self) -> Process:
        """That of the dynamics, for the parts that only a random process has."""
        assert isinstance(self.dynamics, ProcessDynamics)
        return self.dynamics.process

    @property
    def unit_names(self) -> tuple[str, ...]:
        """The parameters of which each unit has its own."""
        return *self.population.varying, *self.gauge.unit_errors

    def effects_at(self, shared: ParamDraws, z: np.ndarray) -> dict[str, np.ndarray]:
        """Return the `unit_names`, from their normal scores on the last axis."""
        scores, count = np.moveaxis(z, -1, 0), len(self.population.varying)
        errors = dict(zip(self.gauge.unit_errors, scores[count:], strict=True))
        return {**self.population.from_scores(shared, scores[:count]), **errors}

    def unit_parameters[T: Array](self, params: Mapping[str, T]) -> tuple[T, ...]:
        """Return the process's parameters, with the fleet's units on the last axis."""
        return self.dynamics.unit_parameters(params, self.design)

    def spans(self, params: Params, some: Readings | None = None) -> tuple[Any, Any]:
        """Return the units' ages under `design` at both ends of their readings, or of `some`."""
        readings = self.readings if some is None else some
        ends = readings.start.time, readings.last_time
        first, last = (self.exposure.by_unit(x, params) for x in ends)
        return first, last

    def true_levels(
        self, params: ParamDraws, ages: np.ndarray, theta: UnitDraws
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each unit's at its last reading, and the furthest that it is known to have had."""
        if isinstance(self.dynamics, CurveDynamics):
            return (level := self.dynamics.level(ages, *theta)), level
        return self.gauge.present_levels(params), self.gauge.present_levels(params, -np.inf)

    def placed_at(
        self, levels: np.ndarray, params: ParamDraws, ages: np.ndarray, theta: UnitDraws
    ) -> tuple[ParamDraws, np.ndarray]:
        """Return the parameters and ages that give the units these true `levels` now."""
        if isinstance(self.dynamics, CurveDynamics):
            return params, np.minimum(self.dynamics.crossing(levels, *theta), LARGEST)
        low, high = self.dynamics.level_range(params)
        within = np.clip(levels, low, np.nextafter(high, -np.inf))
        shape = count_draws(params), len(levels)
        return {**params, "level": np.broadcast_to(self.readings.sign * within, shape)}, ages

    def true_paths(self, params: ParamDraws, rng: np.random.Generator) -> np.ndarray:
        """Draw the true levels by draw and unit: at the start, and then at each reading."""
        return self.gauge.true_paths(self.unit_parameters(params), params, rng)

    def fingerprint(self) -> Fingerprint:
        """Digest the data in a form that does not depend on the model."""
        readings = self.readings
        ties = (readings.growth == 0) * (self.resolution or 0.0)
        ends = ends_of(self.data)
        of_ends = digest(ends.age, ends.has_failed) if self.learns_threshold else ""
        of_readings = digest(readings.time, readings.sign * readings.level, ties)
        return {"paths": of_readings + of_ends + digest_of_marks(self.data)}
