"""The levels of any process at a sequence of times, which lie on the last axis.

A time that is NaN or infinite pads a shorter path: its level is ignored, and drawn as NaN.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt

from pymc.logprob.transform_value import TransformedValue
from pymc.logprob.transforms import Transform
from pytensor.tensor.elemwise import Elemwise

from pymc_degradation._base.named_dims import REARRANGING
from pymc_degradation._base.tensors import Rng, Size, Tensor
from pymc_degradation.distributions._machinery.increment import IncrementLaw
from pymc_degradation.distributions._machinery.law import Conditions, Draw, Law
from pymc_degradation.distributions._machinery.numerics import only_where
from pymc_degradation.distributions._machinery.process import Process, StateMap
from pymc_degradation.special._internal import LOG_SQRT_2PI


def previous(x: Tensor) -> Tensor:
    """Shift the last axis by one place, starting from 0."""
    return pt.concatenate([pt.zeros_like(x[..., :1]), x[..., :-1]], axis=-1)


def _levels_before(levels: Tensor, origin: Tensor) -> Tensor:
    is_first = pt.eq(pt.arange(levels.shape[-1]), 0)
    return pt.switch(is_first, origin, previous(levels))


def after(first: Tensor, rest: Tensor) -> Tensor:
    """Put one value before each path's others."""
    first, rest = pt.broadcast_arrays(first[..., None], rest)
    return pt.concatenate([first[..., :1], rest], axis=-1)


def is_reading(times: Tensor) -> Tensor:
    return times < np.inf


def along_time(params: tuple[Tensor, ...]) -> list[Tensor]:
    return [param[..., None] for param in params]


def time_conditions(times: Tensor, repeats: bool) -> Conditions:
    steps = times - previous(times)
    wording = "times do not fall, from 0" if repeats else "times rise, from above 0"
    ordered = (steps >= 0 if repeats else steps > 0) | ~is_reading(times)
    return {f"{wording}, with padding only at the end": ordered}


def advances(process: Process, times: Tensor, params: tuple[Tensor, ...], idle: float) -> Tensor:
    """Compute the clock's advance before each time: `idle` for a repeat or padding."""

    def advance(start: Tensor, duration: Tensor, *own: Tensor) -> Tensor:
        return process.clock(*own).advance(start, duration)

    start = previous(times)
    moving = is_reading(times) & (times > start)
    return only_where(moving, advance, (start, times - start, *along_time(params)), idle)


def _state_and_origin(process: Process, params: tuple[Tensor, ...]) -> tuple[StateMap, Tensor]:
    own = along_time(params)
    return process.state(*own), process.origin(*own)


class _FromLogRises(Elemwise):
    """The last step of `PathTransform.backward`: a switch whose third input is the log rises."""


def _log_rises_behind(levels: Tensor) -> Tensor | None:
    """Return the log rises that a sampler holds, if `levels` come from them."""
    op = levels.owner and levels.owner.op
    if isinstance(op, _FromLogRises):
        return levels.owner.inputs[2]
    if isinstance(op, TransformedValue):
        return _log_rises_behind(levels.owner.inputs[0])
    if isinstance(op, REARRANGING):
        inner = _log_rises_behind(levels.owner.inputs[0])
        return None if inner is None else op(inner)
    return None


@dataclass(frozen=True)
class PathLaw(Law):
    """Its parameters are the times, then those of the process."""

    process: Process

    @property
    def name(self) -> str:
        return f"{self.process.name}Path"

    def signature(self, n_params: int) -> tuple[str, str]:
        return ",".join(["(t)"] + ["()"] * (n_params - 1)), "(t)"

    def conditions(self, times: Tensor, *params: Tensor) -> Conditions:
        return self.process.conditions(*params) | time_conditions(times, repeats=False)

    def logp(self, levels: Tensor, *params: Tensor) -> Tensor:
        log_rises = _log_rises_behind(levels)
        if log_rises is not None:
            return self._logp_from_log_rises(log_rises, *params)
        times, own = params[0], along_time(params[1:])
        origin = self.process.origin(*own)
        before = _levels_before(levels, origin)
        args = (levels - before, previous(times), times, before, *own)
        # A step that starts below the origin follows one that has already made the density zero.
        valid = is_reading(times)
        if self.process.increments.monotone:
            valid = valid & (before >= origin)
        return only_where(valid, IncrementLaw(self.process).logp, args, 0.0).sum(axis=-1)

    def _logp_from_log_rises(self, log_rises: Tensor, times: Tensor, *params: Tensor) -> Tensor:
        # A small rise is lost in the difference of two levels.
        def terms(a: Tensor, log_rises: Tensor, log_slopes: Tensor) -> Tensor:
            return self.process.increments.log_density_at_log(a, log_rises) + log_slopes

        a = advances(self.process, times, params, idle=1.0)
        args = (a, log_rises, self.log_slopes(log_rises, params))
        return only_where(is_reading(times), terms, args, 0.0).sum(axis=-1)

    def log_slopes(self, log_rises: Tensor, params: tuple[Tensor, ...]) -> Tensor:
        """Compute the log slope of the state map at each level, kept finite beside a bound."""
        state, origin = _state_and_origin(self.process, params)
        total = state.reachable(origin, pt.cumsum(pt.exp(log_rises), axis=-1))
        return state.log_slope(origin, state.growth(origin, total))

    def levels(self, rises: Tensor, params: tuple[Tensor, ...]) -> Tensor:
        state, origin = _state_and_origin(self.process, params)
        return origin + state.growth(origin, pt.cumsum(rises, axis=-1))

    def centre(self, times: Tensor, *params: Tensor) -> Tensor:
        a = advances(self.process, times, params, idle=0.0)
        total = a.sum(axis=-1, keepdims=True)
        state, origin = _state_and_origin(self.process, params)
        return self.levels(a * state.reachable(origin, total) / total, params)

    def draw(self, rng: Rng, size: Size, times: Tensor, *params: Tensor) -> Draw:
        a = advances(self.process, times, params, idle=1.0)
        rng, rises = self.process.increments.draw(rng, (*size, times.shape[-1]), a)
        levels = self.levels(rises * (times > previous(times)), params)
        return rng, pt.switch(is_reading(times), levels, np.nan)

    def transform(self, params: tuple[Tensor, ...]) -> Transform | None:
        return PathTransform(self.process if self.process.increments.monotone else None)


@dataclass(frozen=True)
class PathTransform(Transform):
    """Log rises for a monotone process, and otherwise the levels as they are.

    Padding has no density of its own, so the Jacobian gives it a standard normal one.
    """

    process: Process | None
    name = "path"
    ndim_supp = 1

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        free = value
        if self.process is not None:
            state, origin = _state_and_origin(self.process, inputs[3:])
            before = _levels_before(value, origin)
            free = pt.log(state.rise(before, value - before))
        padding = pt.switch(pt.isnan(value), 0.0, value)
        return pt.switch(is_reading(inputs[2]), free, padding)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        if self.process is None:
            return value
        levels = PathLaw(self.process).levels(pt.exp(value), inputs[3:])
        return _FromLogRises(ps.switch)(is_reading(inputs[2]), levels, value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        terms = pt.zeros_like(value)
        if self.process is not None:
            terms = value - PathLaw(self.process).log_slopes(value, inputs[3:])
        padding = -0.5 * value**2 - LOG_SQRT_2PI
        return pt.switch(is_reading(inputs[2]), terms, padding).sum(axis=-1)
