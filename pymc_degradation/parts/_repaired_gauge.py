"""Gauges on units that were repaired.

After a repair the level starts afresh from the next reading, and the unit keeps its parameters and
its age. So each stretch between repairs counts as a unit that is followed from its first reading.
Only the stretches before any repair can have a known start, and those then are a table apart.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm

from numpy.random import Generator

from pymc_degradation._base.exceptions import DataError, Finding, each_once
from pymc_degradation._base.tensors import Floats
from pymc_degradation.data._internal import (
    as_stretches,
    longest_stretches,
    marks_of,
    since_last_repair,
)
from pymc_degradation.life._internal import present_levels
from pymc_degradation.parts._filtered_gauge import FilteredGauge, StudentGauge
from pymc_degradation.parts._gauge import ExactGauge, ProcessGauge
from pymc_degradation.parts._population import (
    Inputs,
    ParamDraws,
    Params,
    UnitDraws,
    UnitParams,
    by_row,
    count_draws,
)
from pymc_degradation.parts._readings import Exposure, Readings
from pymc_degradation.parts._rounding_gauge import RoundingGauge
from pymc_degradation.parts._start import Start


@dataclass(frozen=True)
class _OfStretches(Exposure):
    """Give each stretch the ages of the unit that is its owner."""

    of_units: Exposure
    owners: np.ndarray

    def inputs(self, name: str, times: np.ndarray, units: np.ndarray) -> dict[str, np.ndarray]:
        return self.of_units.inputs(name, times, self.owners[units])

    def ages(self, inputs: Inputs, name: str, params: Params) -> Any:
        return self.of_units.ages(inputs, name, params)


class _Part(NamedTuple):
    """A plain `gauge` on some `rows` of the table. Its units are stretches of their `owners`."""

    name: str
    gauge: ProcessGauge
    rows: np.ndarray
    owners: np.ndarray

    def among(self, some: Readings) -> Readings:
        own = self.gauge.readings
        return own[np.isin(self.rows[own.source], some.source)]

    def parameters(self, theta: Any) -> Any:
        return tuple(by_row(theta, self.owners))


class _AcrossRepairs(ProcessGauge):
    """What a gauge does otherwise when there are repairs."""

    _plain: ClassVar[type[ProcessGauge]]

    def _part(self, name: str, kept: np.ndarray, known: Start | None) -> _Part:
        sign, (stretches, owners) = self.readings.sign, as_stretches(self.readings.data, kept)
        if known is None:
            start = Start.measured(stretches, sign, averaged=False)
        else:
            start = Start.known(stretches, sign, sign * known.level[0], self.has_noise)
        seen: dict[str, Any] = {
            "readings": Readings.of(stretches, start),
            "exposure": _OfStretches(self.exposure, owners),
        }
        settings = {x.name: getattr(self, x.name) for x in fields(self)}
        return _Part(name, self._plain(**settings | seen), np.flatnonzero(kept), owners)

    @cached_property
    def _parts(self) -> list[_Part]:
        start, is_later = self.readings.start, marks_of(self.readings.data).repaired_at > -np.inf
        if start.is_reading:
            return [self._part("stretches", np.ones(len(is_later), bool), None)]
        both = ("before_repair", ~is_later, start), ("after_repair", is_later, None)
        return [self._part(name, kept, known) for name, kept, known in both if kept.any()]

    @cached_property
    def inspections(self) -> Readings:
        """Those of each unit's longest stretch."""
        longest = longest_stretches(self._sound_readings.data)
        return Readings.of(longest, Start.measured(longest, self.readings.sign)).inspections()

    @property
    def furthest_levels(self) -> np.ndarray:
        return self._sound_readings.furthest_level

    def check(self) -> None:
        for part in self._parts:
            part.gauge.check()

    def check_for_fit(self) -> None:
        if not len(self.inspections.time):
            raise DataError("No unit was read twice between two repairs, so no growth is seen.")

    def doubts(self) -> list[Finding]:
        return each_once(doubt for part in self._parts for doubt in part.gauge.doubts())

    def inputs(self, readings: Readings) -> dict[str, np.ndarray]:
        return {
            f"{part.name}_{key}": x
            for part in self._parts
            for key, x in part.gauge.inputs(part.among(readings)).items()
        }

    def observe(self, inputs: Inputs, theta: UnitParams, params: Params) -> None:
        for part in self._parts:
            if len(part.gauge.readings.time):
                own = {key.removeprefix(f"{part.name}_"): x for key, x in inputs.items()}
                with pm.Model(part.name):
                    part.gauge.observe(own, part.parameters(theta), params)

    def log_likelihoods(self, some: Readings, theta: UnitDraws, params: ParamDraws) -> np.ndarray:
        total = np.zeros((some.n_units, count_draws(params)))
        for part in self._parts:
            if len((own := part.among(some)).time):
                terms = part.gauge.log_likelihoods(own, part.parameters(theta), params)
                np.add.at(total, part.owners, terms.T)
        return total.T

    def true_paths(self, theta: UnitDraws, params: ParamDraws, rng: Generator) -> np.ndarray:
        readings, data = self.readings, self.readings.data
        levels = np.empty((count_draws(params), len(data)))
        for part in self._parts:
            paths = part.gauge.true_paths(part.parameters(theta), params, rng)
            levels[:, part.rows] = part.gauge.readings.by_row(paths)
        starts = levels[:, np.searchsorted(data.unit_index, np.arange(readings.n_units))]
        if not readings.start.is_reading:
            starts[:] = readings.start.level
        return np.dstack([starts, levels[:, readings.padded(readings.source, 0).astype(int)]])

    def present_levels(self, params: ParamDraws, limit: Floats = np.inf) -> np.ndarray:
        """Count no level that a repair has undone as a failure."""
        if not self.exact:
            return super().present_levels(params, limit)
        latest, sign = since_last_repair(self.readings.data), self.readings.sign
        furthest = Readings.of(latest, Start.measured(latest, sign)).furthest_level
        return present_levels(self.readings.last_level, furthest, limit)


class _Exact(_AcrossRepairs, ExactGauge):
    _plain = ExactGauge


class _Rounding(_AcrossRepairs, RoundingGauge):
    _plain = RoundingGauge


class _Filtered(_AcrossRepairs, FilteredGauge):
    _plain = FilteredGauge


class _Student(_AcrossRepairs, StudentGauge):
    _plain = StudentGauge


# By the plain gauge, the one that does the same across repairs.
ACROSS_REPAIRS: dict[type, Any] = {x._plain: x for x in (_Exact, _Rounding, _Filtered, _Student)}
