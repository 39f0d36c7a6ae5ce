"""Noisy readings of any path, with the true path integrated out by a fast approximate filter.

The state map is made straight about an `anchor` near each reading's true level, as in an extended
Kalman filter. That is right where the map's slope changes little within the reading's noise. The
density is corrected for the map's curvature, so that it is not too high anywhere else.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt

from numpy.typing import ArrayLike
from pymc.logprob.transforms import Transform

from pymc_degradation._base.tensors import Rng, Size, Tensor
from pymc_degradation.distributions._machinery.arrays import evaluate, evaluate_on_paths
from pymc_degradation.distributions._machinery.law import Draw, ScalarLaw
from pymc_degradation.distributions._machinery.process_laws import (
    PathLaw,
    advances,
    after,
    along_time,
    is_last_reading,
    is_reading,
    time_conditions,
)
from pymc_degradation.distributions._normal import NormalLaw
from pymc_degradation.distributions._portable.scalar import Conditions, positive
from pymc_degradation.distributions._student import StudentLaw
from pymc_degradation.special._internal import MomentFilterOp, StudentFilterOp

# The curvature comes from the slope this share of the noise further on.
_NUDGE = 0.01
# The moments of a last level come from a tilt of this size, in units of the noise.
_TILT = 0.01


@dataclass(frozen=True)
class FilteredPathLaw(PathLaw):
    """Its parameters are times, weights and anchors on a last axis; then the `Start`, and sigma.

    Those of the process follow. The `Start` is an age, a level, and that level's weight and anchor.
    A reading's noise has the variance sigma^2 / weight. Unless `start_is_read`, the start is exact.
    """

    start_is_read: bool

    _errors: ClassVar[ScalarLaw] = NormalLaw()
    _filter_type: ClassVar[type[MomentFilterOp]] = MomentFilterOp

    @property
    def _filter(self) -> MomentFilterOp:
        return self._filter_type(self.process.increments.name)

    @property
    def name(self) -> str:
        return f"Filtered{super().name}"

    def signature(self, n_params: int) -> tuple[str, str]:
        return ",".join(["(t)"] * 3 + ["()"] * (n_params - 3)), "(t)"

    def conditions(self, times: Tensor, *params: Tensor) -> Conditions:
        sigma, *theta = params[6:]
        gauge = positive(sigma=sigma) | time_conditions(times, repeats=True)
        return self.process.conditions(*theta) | gauge

    def _origin(self, *params: Tensor) -> Tensor:
        """Return the level from which the mapped levels count."""
        _, _, _, _, level, weight, anchor, sigma, *theta = params
        if not self.start_is_read:
            return level
        return self.process.state(*theta).near(anchor, anchor, sigma / pt.sqrt(weight))

    def _tables(self, readings: Tensor, *params: Tensor) -> tuple[Tensor, Tensor]:
        """Return the paths as the filter takes them, and the map's log slope at each reading."""
        times, weights, anchors, start, level, weight, _, sigma, *theta = params
        origin, read, errors = self._origin(*params), is_reading(times), sigma[..., None]
        errors = errors / pt.sqrt(weights)
        state, base = self.process.state(*along_time(tuple(theta))), origin[..., None]
        mapped, log_slopes = state.straightened(readings, anchors, base, errors)
        slopes, touching = pt.exp(log_slopes), state.near(anchors, base, errors)
        nudged = state.log_slope(base, touching - base + _NUDGE * errors)
        curvatures = (nudged - log_slopes) / (2 * _NUDGE * errors * slopes)
        first, spread = pt.zeros(()), pt.zeros(())
        if self.start_is_read:
            slope = pt.exp(self.process.state(*theta).log_slope(origin, pt.zeros(())))
            first, spread = slope * (level - origin), (slope * sigma) ** 2 / weight
        a = advances(self.process, after(start, times), tuple(theta), idle=0.0)[..., 1:]
        rows = [
            after(pt.zeros(()), pt.switch(read, a, -1.0)),
            after(first, mapped),
            after(spread, (errors * slopes) ** 2),
            after(pt.zeros(()), slopes * (readings - touching)),
            after(pt.zeros(()), curvatures),
        ]
        return pt.stack(pt.broadcast_arrays(*rows), axis=-2), pt.switch(read, log_slopes, 0.0)

    def logp(self, readings: Tensor, *params: Tensor) -> Tensor:
        tables, log_slopes = self._tables(readings, *params)
        return self._filter(tables)[0] + log_slopes.sum(axis=-1)

    def last_derivatives(self, readings: Tensor, *params: Tensor) -> tuple[Tensor, Tensor]:
        """Compute the first two of `logp` in each path's last reading, in units of its noise."""
        tables, is_last = self._tables(readings, *params)[0], is_last_reading(params[0])
        noise = after(pt.zeros(()), pt.switch(is_last, pt.sqrt(tables[..., 2, 1:]), 0.0))
        shifts = np.outer([-1, 0, 1], np.arange(5) == 1).reshape(3, *[1] * (tables.ndim - 2), 5, 1)
        moved = tables + shifts * noise[..., None, :]
        logp = self._filter(moved)[0]
        return (logp[2] - logp[0]) / 2, logp[2] + logp[0] - 2 * logp[1]

    def last_error(self, readings: Tensor, *params: Tensor) -> tuple[Tensor, Tensor]:
        """Compute the mean and variance of the last level less its reading, in units of the noise.

        This is Tweedie's formula.
        """
        score, curvature = self.last_derivatives(readings, *params)
        return score, curvature + 1

    def centre(self, times: Tensor, *params: Tensor) -> Tensor:
        return params[1]

    def draw(self, rng: Rng, size: Size, times: Tensor, *params: Tensor) -> Draw:
        weights, _, start, level, weight, _, sigma, *theta = params
        if self.start_is_read:
            error = sigma / pt.sqrt(weight)
            rng, level = self._errors.draw(rng, size, level, error)
            level = self.process.state(*theta).near(level, params[5], pt.zeros(()))
        ages, level = after(start, times), level[..., None]
        a = advances(self.process, ages, tuple(theta), idle=1.0)[..., 1:]
        rng, rises = self.process.increments.draw(rng, (*size, times.shape[-1]), a)
        total = pt.cumsum(rises * (times > ages[..., :-1]), axis=-1)
        levels = level + self.process.state(*along_time(tuple(theta))).growth(level, total)
        errors = sigma[..., None] / pt.sqrt(weights)
        rng, readings = self._errors.draw(rng, tuple(levels.shape), levels, errors)
        return rng, pt.switch(is_reading(times), readings, np.nan)

    def transform(self, params: tuple[Tensor, ...]) -> Transform | None:
        return None

    def draw_true_path(self, rng: np.random.Generator, *arguments: ArrayLike) -> np.ndarray:
        """Draw the true levels at the start and at the readings.

        The arguments are arrays that broadcast: the readings, and then the law's parameters.
        """
        tables, origin = evaluate_on_paths(self._tables_and_origin, 4, *arguments)
        rises = self._filter.draw_levels(self.process.increments.monotone, rng, tables)
        theta = (np.expand_dims(x, -1) for x in (origin, *arguments[9:]))
        return evaluate(self.process.level_after, rises, *theta)

    def _tables_and_origin(self, readings: Tensor, *params: Tensor) -> list[Tensor]:
        return [self._tables(readings, *params)[0], self._origin(*params)]


class StudentPathLaw(FilteredPathLaw):
    """The same with errors that follow Student's t, of the scale sigma / sqrt(weight)."""

    _errors = StudentLaw()
    _filter_type = StudentFilterOp

    def last_error(self, readings: Tensor, *params: Tensor) -> tuple[Tensor, Tensor]:
        """Take differences in the filter's tilt, since Tweedie's formula needs normal errors."""
        tables, is_last = self._tables(readings, *params)[0], is_last_reading(params[0])
        variance = pt.switch(is_last, tables[..., 2, 1:], 0.0).sum(axis=-1)
        variance = pt.switch(is_last.any(axis=-1), variance, 1.0)
        tilts = _TILT * np.reshape([-1, 0, 1], (3, *[1] * (tables.ndim - 2))) / pt.sqrt(variance)
        logp = self._filter(pt.stack([tables] * 3)[..., 0, 0].set(tilts))[0]
        return (logp[2] - logp[0]) / (2 * _TILT), (logp[2] + logp[0] - 2 * logp[1]) / _TILT**2
