"""The further time until any process first passes a threshold."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from numpy.polynomial.hermite_e import hermegauss
from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Tensor
from pymc_degradation.distributions._machinery.law import Conditions, ScalarLaw
from pymc_degradation.distributions._machinery.numerics import Upper, only_where, unit_legendre_sum
from pymc_degradation.distributions._machinery.process import Clock, Process

_MEAN_NODES, _BELL_NODES = 32, 6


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

    def conditions(
        self, threshold: Tensor, start: Tensor, level: Tensor, *own: Tensor
    ) -> Conditions:
        return (
            self.process.conditions(*own)
            | {"start >= 0": start >= 0}
            | self.process.state(*own).conditions(level)
        )

    def _fates(
        self, threshold: Tensor, start: Tensor, level: Tensor, *own: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return where the threshold is already passed, and where it never will be."""
        ceiling = self.process.state(*own).ceiling(level)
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
            threshold, start, level, *own = masked[len(args) :]
            rise = self.process.state(*own).rise(level, threshold - level)
            return formula(*masked[: len(args)], self.process.clock(*own), start, rise)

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
            def integrand(u: Tensor) -> Tensor:
                a, slope = increments.passage_nodes(u, rise, 1 / clock.power)
                density = pt.exp(increments.passage_log_density(a, rise))
                return clock.duration(start, pt.log(a)) * density * slope

            nodes = _MEAN_NODES if increments.monotone else 4 * _MEAN_NODES
            return unit_legendre_sum(integrand, nodes, max(p.ndim for p in params))

        return self._by_fate(formula, (), params, 0.0, np.inf)

    def quick_mean(self, *params: Tensor) -> Tensor:
        """Integrate by Gauss-Hermite, to 1e-8, where the threshold is many increments away."""
        increments, ndim = self.process.increments, max(p.ndim for p in params)
        least, exponent = increments.bell
        z, weights = (x.reshape(-1, *[1] * ndim) for x in hermegauss(_BELL_NODES))

        def formula(clock: Clock, start: Tensor, rise: Tensor) -> Tensor:
            centre = rise + exponent / 2
            ratio = 1 + exponent * pt.sqrt(rise) / centre * z
            log_a = pt.log(centre) + pt.log(ratio) / exponent
            log_density = increments.passage_log_density(pt.exp(log_a), rise)
            mass = pt.exp(log_density + log_a + z**2 / 2) * weights / ratio
            mean = (clock.duration(start, log_a) * mass).sum(axis=0) / mass.sum(axis=0)
            # A slow clock moves the weight of the mean into the bell's tail.
            return pt.switch(rise * pt.minimum(3 * clock.power, 1) ** 2 >= least, mean, np.nan)

        return self._by_fate(formula, (), params, 0.0, np.inf)
