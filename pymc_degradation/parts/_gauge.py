"""How readings come from the true levels: exactly, rounded or with noise."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import row_names
from pymc_degradation.distributions._internal import (
    IncrementLaw,
    Process,
    RoundedPathLaw,
    make_rv,
    only_where,
    rounded,
)
from pymc_degradation.parts._readings import Readings
from pymc_degradation.parts._renewals import RENEWAL_REMEDY, falls_back

# Arrays or tensors by name, and the process's parameters in order, with units on the last axis.
type Arrays = Mapping[str, Any]
type Own = tuple[Any, ...]


@dataclass(frozen=True)
class Gauge(ABC):
    """A gauge on one data set. Its methods take all the model's `params` by name."""

    process: Process
    data: Paths
    readings: Readings

    # Whether readings are the true levels. The likelihood then has a term for each step, and
    # otherwise one for each unit.
    exact: ClassVar[bool] = False

    @property
    def _repeats(self) -> np.ndarray:
        """Whether each row of the table repeats a reading, and not just a known start."""
        data, origin = self.data, self.readings.start
        again = (np.diff(data.unit_index, prepend=-1) == 0) & (np.diff(data.time, prepend=0) == 0)
        return again & ~origin.restating_rows()

    def check(self, remedy: str) -> None:  # noqa: B027
        """Refuse readings that this gauge cannot give. `remedy` says how to allow for noise."""

    def doubts(self) -> list[str]:
        """Say how the readings look unlike this gauge's."""
        return []

    @abstractmethod
    def arrays(self, readings: Readings) -> dict[str, np.ndarray]:
        """Return all that the likelihood takes from `readings`, which may be a part of the data."""

    @abstractmethod
    def likelihood(self, arrays: Arrays, own: Own, params: Arrays) -> tuple[Tensor, Any]:
        """Return a distribution and its observed value."""

    def observe(self, arrays: Arrays, own: Own, params: Arrays) -> None:
        """Add the readings to the model in context."""
        dist, values = self.likelihood(arrays, own, params)
        name = "growth" if self.exact else "readings"
        pm.modelcontext(None).register_rv(dist, name, observed=values)

    @abstractmethod
    def true_paths(self, own: Own, params: Arrays, rng: np.random.Generator) -> np.ndarray:
        """Draw the true levels by draw and unit: at the start, and then at each reading."""

    @property
    def slack(self) -> float:
        """The furthest that a reading without noise can lie from the true level."""
        return 0.0

    @property
    def scatter(self) -> float:
        """What the table alone shows of `error`."""
        return 0.0

    def error(self, params: Arrays) -> Any:
        """Return the standard deviation of a reading about the true level."""
        return self.scatter

    def next_readings(self, levels: np.ndarray) -> np.ndarray:
        """Return the lowest readings that the gauge can give at or above `levels`."""
        return levels

    def read(
        self, levels: np.ndarray, params: Arrays, rng: np.random.Generator, repeats: Any = 1
    ) -> np.ndarray:
        """Simulate the mean of `repeats` readings of levels by draw, unit and time."""
        return levels


class ExactGauge(Gauge):
    exact = True

    def check(self, remedy: str) -> None:
        data = self.data
        refuse_rows(
            self._repeats, f"the unit has two readings at this time; {remedy}", row_names(data)
        )
        self.readings.start.check(data, self.slack)
        if self.process.increments.monotone:
            _check_monotone(data, self.readings, self.slack, remedy)
            self._check_ties()

    def _check_ties(self) -> None:
        data, source = self.data, self.readings.source
        refuse_rows(
            self.readings.growth == 0,
            lambda i: (
                f"{data.level_name} stays at {data.level[source[i]]:g}; if readings are rounded, "
                "give the gauge's step as resolution="
            ),
            lambda i: row_names(data)(source[i]),
        )

    def arrays(self, readings: Readings) -> dict[str, np.ndarray]:
        return {
            "row_unit": readings.unit,
            "start": readings.previous_time,
            "end": readings.time,
            "previous": readings.previous_level,
            "gained": readings.growth,
        }

    def likelihood(self, arrays: Arrays, own: Own, params: Arrays) -> tuple[Tensor, Any]:
        by_row = [
            x if x.type.shape[-1:] in ((), (1,)) else x[..., arrays["row_unit"]]
            for x in map(as_float, own)
        ]
        step = arrays["start"], arrays["end"], arrays["previous"]
        return make_rv(*step, *by_row, law=IncrementLaw(self.process)), arrays["gained"]

    def true_paths(self, own: Own, params: Arrays, rng: np.random.Generator) -> np.ndarray:
        readings = self.readings
        levels = np.column_stack([readings.start.level, readings.padded(readings.level, np.nan)])
        return np.broadcast_to(levels, (len(own[0]), *levels.shape))


@dataclass(frozen=True)
class RoundingGauge(Gauge):
    """Every reading says only that the level is within half a `step` of it."""

    step: float

    @property
    def grid(self) -> float:
        """One of the levels that the gauge can show."""
        return float(self.readings.level.min())

    def check(self, remedy: str) -> None:
        data = self.data
        differs = np.abs(np.diff(data.level, prepend=0)) > 1e-6 * self.step
        problem = f"the unit has two different readings at this time; {remedy}"
        refuse_rows(self._repeats & differs, problem, row_names(data))
        self.readings.start.check(data, self.slack)
        _check_monotone(data, self.readings, self.slack, remedy)

    def doubts(self) -> list[str]:
        readings, name = self.readings, self.data.level_name
        between = readings.follows_reading
        steps = readings.growth[between & (readings.growth > 0)] / self.step
        if not len(steps):
            return []
        if steps.min() < 0.75:
            return [
                f"resolution is {self.step:g}, but {name} changes by as little as "
                f"{steps.min() * self.step:g}. It should be the gauge's whole step."
            ]
        whole = np.round(steps)
        factor = np.gcd.reduce(whole.astype(int)) if np.allclose(steps, whole, 0, 0.01) else 1
        if factor > 1 and float(factor) ** -len(steps) < 1e-4:
            return [
                f"resolution is {self.step:g}, but {name} only ever changes by multiples of "
                f"{factor * self.step:g}. If that is the gauge's step, give it as resolution=."
            ]
        return []

    def arrays(self, readings: Readings) -> dict[str, np.ndarray]:
        return {
            "times": readings.padded(readings.time, np.inf),
            "levels": readings.padded(readings.level, 0.0),
        }

    def _law_arguments(self, arrays: Arrays, own: Own) -> tuple[Any, ...]:
        origin = self.readings.start
        first = origin.time, origin.level, origin.inherited(self.step)
        return arrays["times"], *first, self.step, self.grid, *own

    def likelihood(self, arrays: Arrays, own: Own, params: Arrays) -> tuple[Tensor, Any]:
        law = RoundedPathLaw(self.process)
        return make_rv(*self._law_arguments(arrays, own), law=law), arrays["levels"]

    def true_paths(self, own: Own, params: Arrays, rng: np.random.Generator) -> np.ndarray:
        arrays, law = self.arrays(self.readings), RoundedPathLaw(self.process)
        return law.draw_true_path(rng, arrays["levels"], *self._law_arguments(arrays, own))

    @property
    def slack(self) -> float:
        return self.step / 2

    @property
    def scatter(self) -> float:
        return self.step / np.sqrt(12)

    def next_readings(self, levels: np.ndarray) -> np.ndarray:
        return self.grid + self.step * np.ceil((levels - self.grid) / self.step - 1e-6)

    def read(
        self, levels: np.ndarray, params: Arrays, rng: np.random.Generator, repeats: Any = 1
    ) -> np.ndarray:
        return rounded(levels, self.step, self.grid)


@dataclass(frozen=True)
class NoisyGauge(Gauge):
    """Readings carry independent normal errors, and `path_family` is their distribution.

    Where a unit starts from its first inspection, its true level then is the mean reading plus a
    standard normal `initial_error` times that mean's error. The likelihood is conditional on the
    first reading, whichever of the repeats is called the first.
    """

    path_family: Any

    def doubts(self) -> list[str]:
        data, again = self.data, self._repeats
        if not again.any() or np.diff(data.level, prepend=0)[again].any():
            return []
        example = row_names(data)(int(again.argmax()))
        return [
            f"Every repeated reading, such as {example}, equals the one before it. Copies, or "
            "readings rounded alike, make sigma far too small; keep one of each."
        ]

    def start_error(self, params: Arrays) -> Any:
        """Return each unit's true starting level less its origin's."""
        origin = self.readings.start
        if not origin.is_reading:
            return 0.0
        return params["sigma"] * params["initial_error"] / np.sqrt(origin.count)

    def arrays(self, readings: Readings) -> dict[str, np.ndarray]:
        gained = readings.level - readings.start.level[readings.unit]
        return {
            "times": readings.padded(readings.time, np.inf),
            "gained": readings.padded(gained, 0.0),
        }

    def path_arguments(self, arrays: Arrays, own: Own, params: Arrays) -> tuple[Tensor, ...]:
        """Return each reading's t^power since its origin, then mu, nu and sigma."""
        mu, nu, power = map(as_float, own)
        times, origin = as_float(arrays["times"]), self.readings.start.time[:, None]
        clock = only_where(
            times < np.inf, lambda t, b: t**b - origin**b, (times, power[..., None]), np.inf
        )
        return clock, mu, nu, as_float(params["sigma"])

    def gained(self, arrays: Arrays, params: Arrays) -> Any:
        """Return the readings less the true start."""
        if not self.readings.start.is_reading:
            return arrays["gained"]
        return arrays["gained"] - self.start_error(params)[..., None]

    def likelihood(self, arrays: Arrays, own: Own, params: Arrays) -> tuple[Tensor, Any]:
        dist = self.path_family.dist(*self.path_arguments(arrays, own, params))
        return dist, self.gained(arrays, params)

    def observe(self, arrays: Arrays, own: Own, params: Arrays) -> None:
        if not self.readings.start.is_reading:
            return super().observe(arrays, own, params)

        def shifted(start: Tensor, *own: Tensor) -> Tensor:
            return start + self.path_family.dist(*own[:-1])

        start = pt.broadcast_to(self.start_error(params)[:, None], arrays["gained"].shape)
        pm.CustomDist(
            "readings",
            start,
            *self.path_arguments(arrays, own, params),
            dist=shifted,
            observed=arrays["gained"],
            signature="(t),(t),(),(),()->(t)",
        )
        return self.observe_first_repeats(params)

    def observe_first_repeats(self, params: Arrays) -> None:
        """Add how far each repeat of a first reading lies from the mean of those before it."""
        origin = self.readings.start
        if origin.count.max() < 2:
            return
        unit = self.data.unit_index[origin.used]
        deviation = origin.sign * self.data.level[origin.used] - origin.level[unit]
        earlier = np.arange(len(unit)) - np.searchsorted(unit, unit)
        # Each unit's deviations add up to 0, so one running sum serves them all.
        surprise = deviation - (deviation.cumsum() - deviation) / np.maximum(earlier, 1)
        spread = params["sigma"] * np.sqrt(1 + 1 / earlier[earlier > 0])
        pm.Normal("first_repeats", 0.0, spread, observed=surprise[earlier > 0])

    def true_paths(self, own: Own, params: Arrays, rng: np.random.Generator) -> np.ndarray:
        arrays, origin, (mu, nu, power) = self.arrays(self.readings), self.readings.start, own
        clock = arrays["times"] ** power[..., None] - origin.time[:, None] ** power[..., None]
        gained = self.path_family.draw_true_path(
            self.gained(arrays, params), clock, mu, nu, params["sigma"], random_seed=rng
        )
        start = origin.level + self.start_error(params)
        return start[..., None] + np.pad(gained, [(0, 0), (0, 0), (1, 0)])

    @property
    def scatter(self) -> float:
        data, inspection = self.data, np.cumsum(~self._repeats) - 1
        means = np.bincount(inspection, data.level) / np.bincount(inspection)
        return np.sqrt(np.sum((data.level - means[inspection]) ** 2) / max(self._repeats.sum(), 1))

    def error(self, params: Arrays) -> Any:
        return params["sigma"]

    def read(
        self, levels: np.ndarray, params: Arrays, rng: np.random.Generator, repeats: Any = 1
    ) -> np.ndarray:
        return rng.normal(levels, params["sigma"][..., None] / np.sqrt(repeats))


def _check_monotone(data: Paths, readings: Readings, slack: float, remedy: str) -> None:
    """Refuse a step backwards. A first reading may lie `slack` behind a known start."""
    sign, from_known = readings.sign, ~readings.follows_reading
    backwards = (readings.growth < 0) & (readings.growth <= -slack * from_known)
    renewed = falls_back(readings, readings.growth[None])[0]
    refuse_rows(
        renewed if renewed.any() else backwards,
        lambda i: (
            f"{data.level_name} goes {'down' if sign > 0 else 'up'} from "
            f"{sign * readings.previous_level[i] + 0:g} to {sign * readings.level[i] + 0:g}, which the "
            f"process cannot do; {RENEWAL_REMEDY if renewed.any() else remedy}"
        ),
        lambda i: row_names(data)(readings.source[i]),
    )
