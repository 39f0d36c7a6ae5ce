"""A monotone unit in standard form: its rise has the mean and variance that its clock shows."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pytensor.tensor as pt

from pymc_degradation._base.tensors import Floats, Tensor
from pymc_degradation.distributions._internal import (
    Clock,
    Conditions,
    Increments,
    PassageLaw,
    Process,
    ScalarLaw,
    Upper,
    evaluate,
    positive,
)

# Stands for the rise to a threshold that is never reached.
_OUT_OF_REACH = 1e12


@dataclass(frozen=True)
class RiseLaw(ScalarLaw[Tensor]):
    """The rise x over a clock advance a."""

    increments: Increments

    def conditions(self, a: Tensor) -> Conditions:
        return positive(a=a)

    def log_density(self, x: Tensor, a: Tensor) -> Tensor:
        return self.increments.log_density(a, x)

    def log_tail(self, upper: bool, x: Tensor, a: Tensor) -> Tensor:
        return self.increments.log_tail(upper, a, x)

    def quantile(self, upper: Upper, log_prob: Tensor, a: Tensor) -> Tensor:
        return self.increments.quantile(upper, log_prob, a)


class StateFunctions(PassageLaw):
    """Exposes the state map of a process to `evaluate`."""

    def rise(self, *params: Tensor) -> Tensor:
        return self._by_fate(lambda clock, start, rise: rise, (), params, 0.0, np.inf)

    def size(self, threshold: Tensor, level: Tensor, *theta: Tensor) -> Tensor:
        return self.process.state(*theta).rise(level, self._half_way(threshold, level, *theta)) * 2

    def slope(self, threshold: Tensor, level: Tensor, *theta: Tensor) -> Tensor:
        half = self._half_way(threshold, level, *theta)
        return pt.exp(self.process.state(*theta).log_slope(level, half))

    def growth(self, rise: Tensor, level: Tensor, *theta: Tensor) -> Tensor:
        return self.process.state(*theta).growth(level, rise)

    def _half_way(self, threshold: Tensor, level: Tensor, *theta: Tensor) -> Tensor:
        ceiling = self.process.state(*theta).ceiling(level)
        return ((threshold if ceiling is None else pt.minimum(threshold, ceiling)) - level) / 2


class StandardUnits(NamedTuple):
    """One unit, or several on the first axis.

    `limit` is the rise to failure, `cuts` are the rises to the preventive levels, on a last axis,
    and `noise` is the standard deviation of a reading half way. `size` is twice the rise over that
    half, which is `limit` for a linear process and finite for a bounded one.

    In the user's units, `marks` are the growths to the preventive levels. `user_values` has sigma,
    the starting level and the process's parameters on a last axis.
    """

    clock: Clock
    limit: np.ndarray
    size: np.ndarray
    cuts: np.ndarray
    noise: np.ndarray
    marks: np.ndarray
    user_values: np.ndarray

    @classmethod
    def of(
        cls,
        process: Process,
        threshold: Floats,
        levels: np.ndarray,
        start: np.ndarray,
        sigma: np.ndarray,
        params: list[np.ndarray],
    ) -> Self:
        """Take one entry of `start`, `sigma` and each parameter for each unit."""
        parts, columns = StateFunctions(process), [x[:, None] for x in (start, *params)]
        limit = evaluate(parts.rise, threshold, 0.0, start, *params)
        cuts = evaluate(parts.rise, levels, 0.0, *columns)
        slope, marks = evaluate(parts.slope, threshold, start, *params), levels - start[:, None]
        if sigma.any():  # A noisy reading may lie below the start.
            cuts = np.where(marks < 0, marks * slope[:, None], cuts)
        return cls(
            process.clock(*params),
            np.minimum(limit, _OUT_OF_REACH),
            evaluate(parts.size, threshold, start, *params),
            cuts,
            sigma * slope,
            marks,
            np.column_stack([sigma, start, *params]),
        )

    def take(self, index: int | np.ndarray) -> Self:
        return type(self)(self.clock[index], *(x[index] for x in self[1:]))
