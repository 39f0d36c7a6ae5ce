"""Growth whose rate is proportional to a power of the level: the Box-Cox state map.

With c = 1 - level_power, the map is sign(w) |w|^c / c, or the log at c = 0. It is never formed
for a single level, since that cancels for a small step or a small c.

For c > 0 it takes the whole line, and a path can start from 0 or pass through it. Otherwise a path
stays on its side of 0. For c < 0, one that moves away from 0 becomes infinite at a finite rise.
"""

import math

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.distributions._machinery.numerics import guarded, only_where
from pymc_degradation.distributions._machinery.process import (
    Clock,
    Increments,
    MeanCVProcess,
    Process,
    StateMap,
    moments_at_nodes,
)
from pymc_degradation.distributions._portable.scalar import Conditions

_MOMENT_NODES, _MOMENT_REACH = 192, 24.0
# Below this size, the gradient of a quotient cancels and a series takes over.
_SMALL = 0.003


def _expm1_over(x: Tensor) -> Tensor:
    series = 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720))))
    return only_where(pt.abs(x) > _SMALL, lambda x: pt.expm1(x) / x, (x,), series)


def _log1p_over(x: Tensor) -> Tensor:
    series = 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5 - x / 6))))
    return only_where(pt.abs(x) > _SMALL, lambda x: pt.log1p(x) / x, (x,), series)


def _signed_power(x: Tensor, power: Tensor) -> Tensor:
    def formula(x: Tensor, power: Tensor) -> Tensor:
        return pt.sign(x) * pt.exp(power * pt.log(pt.abs(x)))

    return only_where(pt.neq(x, 0), formula, (x, power), 0.0)


@dataclass
class BoxCoxState(StateMap):
    """The map whose slope is |level|^-level_power / scale. Only if `signed` can a level be < 0."""

    increments: Increments
    scale: Tensor
    level_power: Tensor
    signed: bool

    def conditions(self, level: Tensor) -> Conditions:
        moves = {"level != 0 unless level_power < 1": pt.neq(level, 0) | (self.level_power < 1)}
        return moves if self.signed else {"level >= 0": level >= 0} | moves

    def ceiling(self, level: Tensor) -> Tensor | None:
        if not self.signed:
            return None
        return pt.switch((level < 0) & (self.level_power >= 1), 0.0, np.inf)

    def reachable(self, level: Tensor, rise: Tensor) -> Tensor:
        def capped(level: Tensor, rise: Tensor, scale: Tensor, level_power: Tensor) -> Tensor:
            # Further out, the map of a steep law would be flat to the last digit.
            log_ratio = pt.sign(level) * 12 / level_power
            return pt.minimum(rise, _rise(level, level * pt.expm1(log_ratio), level_power) / scale)

        args = level, rise, self.scale, self.level_power
        return only_where(self.level_power >= 1, capped, args, rise)

    def near(self, reading: Tensor, start: Tensor, margin: Tensor) -> Tensor:
        side = pt.switch(start < 0, -1.0, 1.0)
        return side * pt.sqrt(pt.maximum(side * reading, 0) ** 2 + margin**2)

    def rise(self, level: Tensor, growth: Tensor) -> Tensor:
        return _rise(level, growth, self.level_power) / self.scale

    def log_slope(self, level: Tensor, growth: Tensor) -> Tensor:
        return -self.level_power * pt.log(pt.abs(level + growth)) - pt.log(self.scale)

    def growth(self, level: Tensor, rise: Tensor) -> Tensor:
        def on_its_side(level: Tensor, share: Tensor, bent: Tensor) -> Tensor:
            return level * pt.expm1(share * _log1p_over(bent))

        def through_zero(level: Tensor, rise: Tensor, c: Tensor) -> Tensor:
            return _signed_power(_signed_power(level, c) + c * rise, pt.reciprocal(c)) - level

        rise, c = rise * self.scale, as_float(1) - self.level_power
        share = rise * _signed_power(level, -c)
        stays = pt.neq(level, 0) & (c * share > -1)
        runaway = pt.switch(level < 0, -np.inf, np.inf)
        beyond = only_where(~stays & (c > 0), through_zero, (level, rise, c), runaway)
        return only_where(stays, on_its_side, (level, share, c * share), beyond)

    def moments(self, level: Tensor, a: Tensor) -> tuple[Tensor, Tensor]:
        """Give infinity where a path can run away, and NaN where the nodes miss a long tail."""
        ndim = max(x.ndim for x in (level, a, self.scale, self.level_power))
        u = pt.as_tensor(np.linspace(0, 1, _MOMENT_NODES).reshape((-1,) + (1,) * ndim))
        x, slope = self.increments.rise_nodes(u, a, _MOMENT_REACH, 20.0)
        width, growth = slope / (_MOMENT_NODES - 1), self.growth(level, x)
        mean, variance = moments_at_nodes(self.increments, a, x, width, growth)
        log_last = self.increments.log_density(a, x[-1]) + pt.log((width * pt.ones_like(u))[-1])
        mean, variance = (
            pt.switch(
                log_last + k * pt.log(pt.abs(growth[-1] / moment ** (1 / k))) < math.log(1e-7),
                moment,
                np.nan,
            )
            for k, moment in [(1, mean), (2, variance)]
        )
        runs_away = (self.level_power > 1) & ((level > 0) | np.array(not self.increments.monotone))
        runaway = pt.switch(level < 0, -np.inf, np.inf)
        return pt.switch(runs_away, runaway, mean), pt.switch(runs_away, np.inf, variance)


def _rise(level: Tensor, growth: Tensor, level_power: Tensor) -> Tensor:
    # No mask depends on the power, so that the logs of a model's data are taken only once.
    def on_its_side(level: Tensor, growth: Tensor, c: Tensor, mapped: Tensor) -> Tensor:
        log_ratio = pt.log1p(growth / level)
        return mapped * log_ratio * _expm1_over(c * log_ratio)

    def through_zero(end: Tensor, c: Tensor, mapped: Tensor) -> Tensor:
        passable = guarded(c > 0, c)
        endless = pt.switch(growth < 0, -np.inf, np.inf)
        return pt.switch(c > 0, (_signed_power(end, passable) - mapped) / passable, endless)

    stays, c = pt.sign(level) * (level + growth) > 0, as_float(1) - level_power
    mapped = _signed_power(level, c)
    beyond = only_where(~stays, through_zero, (level + growth, c, mapped), 0.0)
    return only_where(stays, on_its_side, (level, growth, c, mapped), beyond)


@dataclass(frozen=True)
class TransformedProcess(Process):
    """A process whose mapped level is `base`. A falling path is one that rises from below 0.

    Its parameters are those of `base`, and then level_power.
    """

    base: MeanCVProcess
    signed: bool

    def conditions(self, *params: Tensor) -> Conditions:
        finite = {"level_power is finite": pt.abs(params[-1]) < np.inf}
        return self.base.conditions(*params[:-1]) | finite

    def clock(self, *params: Tensor) -> Clock:
        return self.base.clock(*params[:-1])

    def state(self, *params: Tensor) -> StateMap:
        *of_base, level_power = params
        scale = self.base.state(*of_base).scale
        return BoxCoxState(self.increments, scale, level_power, self.signed)


def transformed(base: MeanCVProcess, signed: bool) -> TransformedProcess:
    return TransformedProcess(f"Transformed{base.name}", base.increments, base, signed)
