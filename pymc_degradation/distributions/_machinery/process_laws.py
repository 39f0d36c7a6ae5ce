"""The laws that follow from a process: of an increment, a path and a passage time.

A path has its times on the last axis. One that is NaN or infinite pads a shorter path: its level is
ignored, and drawn as NaN.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt

from numpy.polynomial.hermite_e import hermegauss
from pymc.logprob.transform_value import TransformedValue
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorLike
from pytensor.tensor.elemwise import Elemwise

from pymc_degradation._base.tensors import REARRANGING, Rng, Size, Tensor
from pymc_degradation.distributions._machinery.law import Draw, Law, ScalarLaw, Support
from pymc_degradation.distributions._machinery.numerics import only_where, unit_legendre_sum
from pymc_degradation.distributions._machinery.process import Clock, Process, StateMap
from pymc_degradation.distributions._portable.scalar import Conditions, Upper
from pymc_degradation.special._internal import LOG_SQRT_2PI

_MEAN_NODES, _HERMITE_NODES = 32, 6


@dataclass(frozen=True)
class IncrementLaw(ScalarLaw):
    """Its parameters are start, end and level, then those of the process."""

    process: Process

    @property
    def name(self) -> str:
        return f"{self.process.name}Increment"

    @property
    def label(self) -> str:
        return self.name + self.process.option

    def _parts(
        self, start: Tensor, end: Tensor, level: Tensor, *params: Tensor
    ) -> tuple[Tensor, Tensor, StateMap]:
        advance = self.process.clock(*params).advance(start, end - start)
        return advance, level, self.process.state(*params)

    def conditions(self, start: Tensor, end: Tensor, level: Tensor, *params: Tensor) -> Conditions:
        return (
            self.process.conditions(*params)
            | {"0 <= start < end": (start >= 0) & (end > start)}
            | self.process.state(*params).conditions(level)
        )

    def support(self, start: Tensor, end: Tensor, level: Tensor, *params: Tensor) -> Support:
        ceiling = self.process.state(*params).ceiling(level)
        lower = 0.0 if self.process.increments.monotone else None
        return lower, None if ceiling is None else ceiling - level

    def log_density(self, growth: Tensor, *params: Tensor) -> Tensor:
        a, level, state = self._parts(*params)
        density = self.process.increments.log_density(a, state.rise(level, growth))
        return density + state.log_slope(level, growth)

    def log_tail(self, upper: bool, growth: Tensor, *params: Tensor) -> Tensor:
        a, level, state = self._parts(*params)
        return self.process.increments.log_tail(upper, a, state.rise(level, growth))

    def quantile(self, upper: Upper, log_prob: Tensor, *params: Tensor) -> Tensor:
        a, level, state = self._parts(*params)
        return state.growth(level, self.process.increments.quantile(upper, log_prob, a))

    def mean(self, *params: Tensor) -> Tensor:
        a, level, state = self._parts(*params)
        return state.moments(level, a)[0]

    def variance(self, *params: Tensor) -> Tensor:
        a, level, state = self._parts(*params)
        return state.moments(level, a)[1]

    def rough_cumulants(
        self,
        origin: Tensor,
        error: Tensor,
        start: Tensor,
        end: Tensor,
        reading: Tensor,
        *params: Tensor,
    ) -> list[Tensor]:
        """Compute the first three from a `reading` with this `error`, as if the map were straight.

        The path began at the level `origin`. The third is that of a gamma step, or else 0.
        """
        a, _, state = self._parts(start, end, reading, *params)
        level = state.near(reading, origin, error)
        growth = state.growth(level, state.reachable(level, a))
        size = pt.exp(-state.log_slope(level, growth))
        return [growth, a * size**2, 2.0 * self.process.increments.monotone * a * size**3]

    def centre(self, *params: Tensor) -> Tensor:
        a, level, state = self._parts(*params)
        return state.growth(level, state.reachable(level, a))

    def draw(self, rng: Rng, size: Size, *params: Tensor) -> Draw:
        a, level, state = self._parts(*params)
        rng, rise = self.process.increments.draw(rng, size, a)
        return rng, state.growth(level, rise)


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


def is_last_reading(times: Tensor) -> Tensor:
    return pt.eq(pt.arange(times.shape[-1]) + 1, is_reading(times).sum(axis=-1, keepdims=True))


def along_time(params: tuple[Tensor, ...]) -> list[Tensor]:
    return [param[..., None] for param in params]


def time_conditions(times: Tensor, repeats: bool) -> Conditions:
    steps = times - previous(times)
    wording = "times do not fall, from 0" if repeats else "times rise, from above 0"
    ordered = (steps >= 0 if repeats else steps > 0) | ~is_reading(times)
    return {f"{wording}, with padding only at the end": ordered}


def advances(process: Process, times: Tensor, params: tuple[Tensor, ...], idle: float) -> Tensor:
    """Compute the clock's advance before each time: `idle` for a repeat or padding."""

    def advance(start: Tensor, duration: Tensor, *theta: Tensor) -> Tensor:
        return process.clock(*theta).advance(start, duration)

    start = previous(times)
    moving = is_reading(times) & (times > start)
    return only_where(moving, advance, (start, times - start, *along_time(params)), idle)


def _state_and_origin(process: Process, params: tuple[Tensor, ...]) -> tuple[StateMap, Tensor]:
    theta = along_time(params)
    return process.state(*theta), process.origin(*theta)


class _FromLogRises(Elemwise):
    """The last step of `PathTransform.backward`: a switch that never takes its log rises."""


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

    @property
    def label(self) -> str:
        return self.name + self.process.option

    def signature(self, n_params: int) -> tuple[str, str]:
        return ",".join(["(t)"] + ["()"] * (n_params - 1)), "(t)"

    def conditions(self, times: Tensor, *params: Tensor) -> Conditions:
        return self.process.conditions(*params) | time_conditions(times, repeats=False)

    def logp(self, levels: Tensor, *params: Tensor) -> Tensor:
        log_rises = _log_rises_behind(levels)
        if log_rises is not None:
            return self._logp_from_log_rises(log_rises, *params)
        return self.log_terms(levels, *params)[0].sum(axis=-1)

    def log_terms(self, levels: Tensor, *params: Tensor) -> list[Tensor]:
        """Return one array, whose last axis adds up to `logp`: here with a term for each step."""
        times, theta = params[0], along_time(params[1:])
        origin = self.process.origin(*theta)
        before = _levels_before(levels, origin)
        args = (levels - before, previous(times), times, before, *theta)
        # A step that starts below the origin follows one that has already made the density zero.
        valid = is_reading(times)
        if self.process.increments.monotone:
            valid = valid & (before >= origin)
        return [only_where(valid, IncrementLaw(self.process).logp, args, 0.0)]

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

    Padding keeps the last real level. Its free values have no effect, so the Jacobian gives them a
    standard normal density, and `forward` gives 0 for them.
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
        return pt.switch(is_reading(inputs[2]), free, 0.0)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        read = is_reading(inputs[2])
        if self.process is None:
            last = (is_last_reading(inputs[2]) * value).sum(axis=-1, keepdims=True)
            return pt.switch(read, value, last)
        levels = PathLaw(self.process).levels(read * pt.exp(value), inputs[3:])
        return _FromLogRises(ps.switch)(pt.ones_like(read), levels, value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        terms = pt.zeros_like(value)
        if self.process is not None:
            terms = value - PathLaw(self.process).log_slopes(value, inputs[3:])
        padding = -0.5 * value**2 - LOG_SQRT_2PI
        return pt.switch(is_reading(inputs[2]), terms, padding).sum(axis=-1)


def _exponent_at_passage(clock: Clock, start: Tensor, rise: Tensor) -> Tensor:
    return clock.exponent(start + clock.duration(start, pt.log(rise + 0.5)))


@dataclass(frozen=True)
class PassageLaw(ScalarLaw):
    """Its parameters are threshold, start and level, then those of the process.

    All the mass is at 0 if the level has reached the threshold, and at infinity if the
    threshold is not below the ceiling.
    """

    process: Process

    @property
    def name(self) -> str:
        return f"{self.process.name}PassageTime"

    @property
    def label(self) -> str:
        return self.name + self.process.option

    def conditions(
        self, threshold: Tensor, start: Tensor, level: Tensor, *theta: Tensor
    ) -> Conditions:
        return (
            self.process.conditions(*theta)
            | {"start >= 0": start >= 0}
            | self.process.state(*theta).conditions(level)
        )

    def _fates(
        self, threshold: Tensor, start: Tensor, level: Tensor, *theta: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return where the threshold is already passed, and where it never will be."""
        ceiling = self.process.state(*theta).ceiling(level)
        passed = level >= threshold
        return passed, ~passed & (threshold >= (np.inf if ceiling is None else ceiling))

    def _by_fate(
        self,
        formula: Callable[..., Tensor],
        args: tuple[Tensor, ...],
        params: tuple[Tensor, ...],
        if_passed: TensorLike,
        if_never: TensorLike,
    ) -> Tensor:
        """Apply ``formula(*args, clock, start, rise)`` where the threshold lies ahead."""

        def ahead(*masked: Tensor) -> Tensor:
            threshold, start, level, *theta = masked[len(args) :]
            rise = self.process.state(*theta).rise(level, threshold - level)
            return formula(*masked[: len(args)], self.process.clock(*theta), start, rise)

        passed, never = self._fates(*params)
        otherwise = pt.switch(passed, if_passed, if_never)
        return only_where(~passed & ~never, ahead, (*args, *params), otherwise)

    def log_density(self, t: Tensor, *params: Tensor) -> Tensor:
        def formula(t: Tensor, clock: Clock, start: Tensor, rise: Tensor) -> Tensor:
            density = self.process.increments.passage_log_density(clock.advance(start, t), rise)
            return density + clock.log_speed(start + t)

        return self._by_fate(formula, (t,), params, -np.inf, -np.inf)

    def logp(self, t: Tensor, *params: Tensor) -> Tensor:
        passed, never = self._fates(*params)
        atom = (passed & pt.eq(t, 0)) | (never & pt.eq(t, np.inf))
        return pt.switch(atom, 0.0, super().logp(t, *params))

    def log_tail(self, upper: bool, t: Tensor, *params: Tensor) -> Tensor:
        def formula(t: Tensor, clock: Clock, start: Tensor, rise: Tensor) -> Tensor:
            return self.process.increments.passage_log_tail(upper, clock.advance(start, t), rise)

        certain = (-np.inf, 0.0) if upper else (0.0, -np.inf)
        return self._by_fate(formula, (t,), params, *certain)

    def log_probability(self, upper: bool, t: Tensor, *params: Tensor) -> Tensor:
        at_atom = self._fates(*params)[0] & pt.eq(t, 0)
        return pt.switch(
            at_atom, -np.inf if upper else 0.0, super().log_probability(upper, t, *params)
        )

    def quantile(self, upper: Upper, log_prob: Tensor, *params: Tensor) -> Tensor:
        def formula(log_prob: Tensor, clock: Clock, start: Tensor, rise: Tensor) -> Tensor:
            log_a = self.process.increments.passage_log_quantile(upper, log_prob, rise)
            return clock.duration(start, log_a)

        return self._by_fate(formula, (log_prob,), params, 0.0, np.inf)

    def centre(self, *params: Tensor) -> Tensor:
        def formula(clock: Clock, start: Tensor, rise: Tensor) -> Tensor:
            return clock.duration(start, pt.log(rise + 0.5))

        return self._by_fate(formula, (), params, 0.0, np.inf)

    def mean(self, *params: Tensor) -> Tensor:
        increments = self.process.increments

        def formula(clock: Clock, start: Tensor, rise: Tensor) -> Tensor:
            exponent = _exponent_at_passage(clock, start, rise)

            def integrand(u: Tensor) -> Tensor:
                a, slope = increments.passage_nodes(u, rise, 1 / exponent)
                density = pt.exp(increments.passage_log_density(a, rise))
                return clock.duration(start, pt.log(a)) * density * slope

            nodes = _MEAN_NODES if increments.monotone else 4 * _MEAN_NODES
            return unit_legendre_sum(integrand, nodes, max(p.ndim for p in params))

        return self._by_fate(formula, (), params, 0.0, np.inf)

    def quick_mean(self, *params: Tensor) -> Tensor:
        """Integrate by Gauss-Hermite, to 1e-8, where the threshold is many increments away."""
        increments, ndim = self.process.increments, max(p.ndim for p in params)
        least, exponent = increments.normal_passage
        z, weights = (x.reshape(-1, *[1] * ndim) for x in hermegauss(_HERMITE_NODES))

        def formula(clock: Clock, start: Tensor, rise: Tensor) -> Tensor:
            centre = rise + exponent / 2
            ratio = 1 + exponent * pt.sqrt(rise) / centre * z
            log_a = pt.log(centre) + pt.log(ratio) / exponent
            log_density = increments.passage_log_density(pt.exp(log_a), rise)
            mass = pt.exp(log_density + log_a + z**2 / 2) * weights / ratio
            mean = (clock.duration(start, log_a) * mass).sum(axis=0) / mass.sum(axis=0)
            # A slow clock moves the weight of the mean into the normal law's tail.
            slowness = pt.minimum(3 * _exponent_at_passage(clock, start, rise), 1)
            return pt.switch(rise * slowness**2 >= least, mean, np.nan)

        return self._by_fate(formula, (), params, 0.0, np.inf)
