"""Readings of a monotone path from a gauge that rounds, the true path being integrated out."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from numpy.typing import ArrayLike
from pymc.logprob.transforms import Transform

from pymc_degradation._base.tensors import Rng, Size, Tensor
from pymc_degradation.distributions._machinery.arrays import evaluate, evaluate_on_paths
from pymc_degradation.distributions._machinery.law import Draw
from pymc_degradation.distributions._machinery.numerics import only_where
from pymc_degradation.distributions._machinery.process_laws import (
    PathLaw,
    advances,
    after,
    along_time,
    is_reading,
    previous,
    time_conditions,
)
from pymc_degradation.distributions._portable.scalar import Conditions, positive
from pymc_degradation.special._internal import RoundedFilterOp


def rounded[T: (np.ndarray, Tensor)](levels: T, step: T | float, grid: T | float) -> T:
    """Round to the nearest level that is a whole number of steps from `grid`."""
    return grid + step * np.floor((levels - grid) / step + 0.5)


@dataclass(frozen=True)
class RoundedPathLaw(PathLaw):
    """Its parameters are times, start, level, width, step and grid, then those of the process.

    At the age `start` the path is anywhere within `width` / 2 of `level`. It is read as `rounded`
    has it. Each reading's probability is divided by `step`, which makes a density that tends to
    that of exact readings.
    """

    @property
    def name(self) -> str:
        return f"Rounded{super().name}"

    def conditions(self, times: Tensor, *params: Tensor) -> Conditions:
        _, _, _, step, _, *theta = params
        gauge = positive(resolution=step) | time_conditions(times, repeats=True)
        return self.process.conditions(*theta) | gauge

    def _first_cell(self, level: Tensor, width: Tensor, *theta: Tensor) -> tuple[Tensor, Tensor]:
        low = level - width / 2
        if (floor := self.process.state(*theta).floor) > -np.inf:
            low = pt.maximum(low, floor)
        return low, level + width / 2 - low

    def _cells(self, readings: Tensor, times: Tensor, *params: Tensor) -> tuple[Tensor, Tensor]:
        """Return the lower edges of the cells, and the cells as the filter takes them."""
        start, level, width, step, _, *theta = params
        floor, first_width = self._first_cell(level, width, *theta)
        edges = readings - step[..., None] / 2
        cut = pt.maximum(floor[..., None] - edges, 0)
        lows, widths = after(floor, edges + cut), after(first_width, step[..., None] - cut)
        ages = after(start, times)
        a = pt.switch(is_reading(ages), advances(self.process, ages, tuple(theta), idle=0.0), -1.0)
        bound = self.process.state(*along_time(tuple(theta))).ceiling(floor[..., None])

        def rise(low: Tensor, growth: Tensor) -> Tensor:
            def mapped(low: Tensor, growth: Tensor, *theta: Tensor) -> Tensor:
                return self.process.state(*theta).rise(low, growth)

            inside = is_reading(ages) & (low + growth < (np.inf if bound is None else bound))
            args = (low, growth, *along_time(tuple(theta)))
            return only_where(inside, mapped, args, pt.switch(is_reading(ages), np.inf, 0.0))

        before = after(floor, lows[..., :-1])
        gaps, widths = rise(before, lows - before), rise(lows, widths)
        if bound is not None:
            # A cell that holds the bound has no upper edge, so it ends where no path gets to.
            clock = pt.cumsum(after(pt.zeros(()), pt.maximum(a[..., 1:], 0)), axis=-1)
            to_last = gaps.sum(axis=-1, keepdims=True) - pt.cumsum(gaps, axis=-1)
            widths = pt.minimum(widths, to_last + clock + 10 * pt.sqrt(clock + 25))
        return lows, pt.stack(pt.broadcast_arrays(a, gaps, widths), axis=-2)

    def logp(self, readings: Tensor, *params: Tensor) -> Tensor:
        times, start, _, _, step, *_ = params
        cells = self._cells(readings, *params)[1]
        inspections = is_reading(times) & (times > pt.maximum(previous(times), start[..., None]))
        log_probability = RoundedFilterOp(self.process.increments.name)(cells)[0]
        return log_probability - inspections.sum(axis=-1) * pt.log(step)

    def centre(self, times: Tensor, *params: Tensor) -> Tensor:
        return params[1][..., None] + pt.zeros_like(times)

    def draw(self, rng: Rng, size: Size, times: Tensor, *params: Tensor) -> Draw:
        start, level, width, step, grid, *theta = params
        floor, first_width = self._first_cell(level, width, *theta)
        rng, share = pt.random.uniform(size=size, rng=rng, return_next_rng=True)
        ages = after(start, times)
        a = advances(self.process, ages, tuple(theta), idle=1.0)[..., 1:]
        rng, rises = self.process.increments.draw(rng, (*size, times.shape[-1]), a)
        first = (floor + share * first_width)[..., None]
        total = pt.cumsum(rises * (times > ages[..., :-1]), axis=-1)
        levels = first + self.process.state(*along_time(tuple(theta))).growth(first, total)
        readings = rounded(levels, step[..., None], grid[..., None])
        return rng, pt.switch(is_reading(times), readings, np.nan)

    def transform(self, params: tuple[Tensor, ...]) -> Transform | None:
        return None

    def draw_true_path(
        self, rng: np.random.Generator, readings: np.ndarray, times: np.ndarray, *params: ArrayLike
    ) -> np.ndarray:
        """Draw the true levels at the start and at the readings, from arrays."""
        lows, cells = evaluate_on_paths(self._cells, 2, readings, times, *params)
        heights = RoundedFilterOp(self.process.increments.name).draw_positions(rng, cells)
        theta = (np.expand_dims(x, -1) for x in params[5:])
        return evaluate(self.process.level_after, heights, lows, *theta)
