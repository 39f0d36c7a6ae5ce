"""Readings as a process sees them: rising, and each unit from a known origin."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from pymc_degradation._exceptions import DataError
from pymc_degradation._lifetime_rows import refuse_rows
from pymc_degradation.data import Paths

type Initial = float | Literal["first"] | None
type Direction = Literal["rising", "falling"] | None

# Levels closer than this, relative to their size, differ by floating-point rounding only.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Readings:
    """The readings after each unit's origin. Levels are the user's times `sign`."""

    sign: float
    unit: np.ndarray
    time: np.ndarray
    level: np.ndarray
    source: np.ndarray  # each reading's position in the `Paths`
    origin_time: np.ndarray
    origin_level: np.ndarray
    origin_is_reading: bool

    @property
    def n_units(self) -> int:
        return len(self.origin_time)

    def __getitem__(self, keep: np.ndarray) -> Self:
        return replace(
            self, **{k: getattr(self, k)[keep] for k in ("unit", "time", "level", "source")}
        )

    @cached_property
    def position(self) -> np.ndarray:
        """Each reading's place within its unit."""
        return np.arange(len(self.unit)) - np.searchsorted(self.unit, self.unit)

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.unit, minlength=self.n_units)

    def _before(self, values: np.ndarray, origin: np.ndarray) -> np.ndarray:
        return np.where(self.position == 0, origin[self.unit], np.roll(values, 1))

    @property
    def start(self) -> np.ndarray:
        return self._before(self.time, self.origin_time)

    @property
    def previous(self) -> np.ndarray:
        return self._before(self.level, self.origin_level)

    @property
    def growth(self) -> np.ndarray:
        growth = self.level - self.previous
        return np.where(np.abs(growth) <= _ROUNDING * np.abs(self.level), 0.0, growth)

    def _last(self, values: np.ndarray, origin: np.ndarray) -> np.ndarray:
        return np.where(self.counts > 0, np.append(values, 0)[self.counts.cumsum() - 1], origin)

    @property
    def last_time(self) -> np.ndarray:
        return self._last(self.time, self.origin_time)

    @property
    def last_level(self) -> np.ndarray:
        return self._last(self.level, self.origin_level)

    def padded(self, values: np.ndarray, fill: float) -> np.ndarray:
        """Arrange one value for each reading as a row for each unit."""
        table = np.full((self.n_units, max(self.counts.max(), 1)), fill)
        table[self.unit, self.position] = values
        return table


def _origins(
    paths: Paths, initial: Initial, first: np.ndarray, noise: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """Return the origins' times and levels, the rows used up, and whether origins are readings."""
    n, at_zero = len(paths.units), paths.time == 0
    is_first = np.isin(np.arange(len(paths)), first)
    if initial == "first":
        return paths.time[first], paths.level[first], is_first, True
    levels = np.unique(paths.level[at_zero])
    if initial is None and (len(levels) > 1 or (at_zero.sum() == 1 == n and levels.any())):
        problem = (
            "other units have differing levels at time 0, and this one has none; pass initial="
        )
        refuse_rows(is_first & ~at_zero, problem, paths._place)
        return np.zeros(n), paths.level[first], is_first, True
    start = float(initial if initial is not None else levels[0] if len(levels) else 0.0)
    if not noise:
        refuse_rows(
            at_zero & (paths.level != start),
            lambda i: (
                f"{paths.level_name} is {paths.level[i]:g} at time 0, but initial is {start:g}"
            ),
            paths._place,
        )
    # A noisy gauge does not hit the starting level every time, so such rows only restate it.
    restated = at_zero & bool(np.all(levels == start))
    return np.zeros(n), np.full(n, start), restated, False


def prepare(paths: Paths, initial: Initial, direction: Direction, noise: bool) -> Readings:
    """Find the direction and each unit's origin."""
    first = np.searchsorted(paths.unit_index, np.arange(len(paths.units)))
    origin_time, origin_level, used, is_reading = _origins(paths, initial, first, noise)
    kept = np.flatnonzero(~used)
    columns = (paths.unit_index[kept], paths.time[kept], paths.level[kept], kept)
    readings = Readings(1.0, *columns, origin_time, origin_level, is_reading)
    elapsed = readings.time - origin_time[readings.unit]
    if not elapsed.any():
        raise DataError("No unit has a reading after its start, so there is nothing to fit.")
    trend = elapsed @ (readings.level - origin_level[readings.unit])
    sign = {"rising": 1.0, "falling": -1.0, None: -1.0 if trend < 0 else 1.0}[direction]
    if initial is None and not (paths.time == 0).any():
        _check_start_at_zero(readings, paths)
    if sign * trend <= 0 and not noise and trend:
        raise DataError(
            f"The paths {'rise' if trend > 0 else 'fall'}, but the model is of {direction} ones."
        )
    return replace(
        readings, sign=sign, level=sign * readings.level, origin_level=sign * origin_level
    )


def _check_start_at_zero(readings: Readings, paths: Paths) -> None:
    """Refuse paths that move towards 0 from far away, such as a wall's thickness."""
    later = readings.growth[readings.position > 0]
    start = np.median(readings.level[readings.position == 0])
    if len(later) < 2:
        return
    inwards = start * later.sum() < 0 and np.mean(start * later < 0) > 0.5
    if inwards and abs(start) > 5 * later.std():
        raise DataError(
            f"The paths are taken to start from 0, but {paths.level_name} moves towards 0 from "
            f"about {start:g}. Give the level at time 0 as initial=, or pass initial='first'."
        )


def check_exact(
    readings: Readings, paths: Paths, monotone: bool, resolution: float | None, remedy: str
) -> None:
    """Refuse readings that a process without noise cannot produce."""
    name, user = paths.level_name, readings.sign

    def place(i: int) -> str:
        return paths._place(readings.source[i])

    refuse_rows(
        readings.time == readings.start,
        f"the unit has two readings at this time; {remedy}",
        place,
    )
    if not monotone:
        return
    refuse_rows(
        readings.growth < 0,
        lambda i: (
            f"{name} goes {'down' if user > 0 else 'up'} from {user * readings.previous[i]:g} to "
            f"{user * readings.level[i]:g}, which the process cannot do; {remedy}"
        ),
        place,
    )
    if resolution is None:
        refuse_rows(
            readings.growth == 0,
            lambda i: (
                f"{name} stays at {user * readings.level[i]:g}; if readings are rounded, give the "
                "gauge's step as resolution="
            ),
            place,
        )
