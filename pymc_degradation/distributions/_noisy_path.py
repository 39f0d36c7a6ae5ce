"""Readings of a path with normal noise, the true path being integrated out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from numpy.typing import ArrayLike
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorLike

from pymc_degradation._base.arguments import RandomSeed
from pymc_degradation._base.tensors import Rng, Size, Tensor, as_float, refuse_lossy
from pymc_degradation.distributions._gamma_process import GAMMA
from pymc_degradation.distributions._machinery.arrays import evaluate_on_paths
from pymc_degradation.distributions._machinery.family import PathFamily
from pymc_degradation.distributions._machinery.law import Draw
from pymc_degradation.distributions._machinery.process_laws import (
    PathLaw,
    PathTransform,
    advances,
    is_reading,
    time_conditions,
)
from pymc_degradation.distributions._machinery.rv import checked, one_for_each_time
from pymc_degradation.distributions._portable.scalar import Conditions, positive
from pymc_degradation.special._internal import draw_true_paths, noisy_log_likelihood


def clock_steps(times: Tensor, power: Tensor) -> Tensor:
    """Return each step's advance of t^power as the filters take it, with -1 for padding."""
    one = pt.as_tensor(1.0, dtype="float64")
    return pt.switch(is_reading(times), advances(GAMMA, times, (one, one, power), idle=0.0), -1.0)


@dataclass(frozen=True)
class NoisyPathLaw(PathLaw):
    """Its parameters are times, mu, nu, power and sigma."""

    @property
    def name(self) -> str:
        return f"Noisy{super().name}"

    def conditions(self, times: Tensor, *params: Tensor) -> Conditions:
        return (
            self.process.conditions(*params[:-1])
            | positive(sigma=params[-1])
            | time_conditions(times, repeats=True)
        )

    def logp(self, readings: Tensor, *params: Tensor) -> Tensor:
        times, mu, nu, power, sigma = params
        return noisy_log_likelihood(
            self.process.increments.name, readings, clock_steps(times, power), mu, nu, sigma
        )

    def log_terms(self, readings: Tensor, *params: Tensor) -> list[Tensor]:
        return [self.logp(readings, *params)[..., None]]

    def centre(self, times: Tensor, *params: Tensor) -> Tensor:
        return self.levels(advances(self.process, times, params[:-1], idle=0.0), params[:-1])

    def draw(self, rng: Rng, size: Size, times: Tensor, *params: Tensor) -> Draw:
        rng, levels = super().draw(rng, size, times, *params[:-1])
        return pt.random.normal(levels, params[-1][..., None], rng=rng, return_next_rng=True)

    def transform(self, params: tuple[Tensor, ...]) -> Transform | None:
        return PathTransform(None)

    def _checked_clock(self, *params: Tensor) -> list[Tensor]:
        return [checked(clock_steps(params[0], params[3]), self, params)]

    def draw_true_path(
        self, readings: ArrayLike, *params: ArrayLike, random_seed: RandomSeed = None
    ) -> np.ndarray:
        """Draw the true levels given the readings, from arrays."""
        for x in (readings, *params):
            refuse_lossy(x)
        y, times, mu, nu, power, sigma = (np.asarray(x, "float64") for x in (readings, *params))
        y, times = np.atleast_1d(y, times)
        one_for_each_time(y.shape[-1], as_float(times))
        [clock] = evaluate_on_paths(self._checked_clock, 1, times, mu, nu, power, sigma)
        if not np.all(np.isfinite(y) | (clock < 0)):
            raise ValueError("A reading is missing or infinite where its time is not padding.")
        rng = np.random.default_rng(random_seed)
        return draw_true_paths(self.process.increments.name, rng, y, clock, mu, nu, sigma)


NOISY_GAMMA = NoisyPathLaw(GAMMA)


class NoisyGammaPath(PathFamily):
    r"""Readings of a gamma process with normal measurement error.

    .. math::

        f(y) = \int \prod_i \mathcal{N}(y_i \mid w_i, \sigma) \, f_{\text{GammaPath}}(w) \, dw

    A deterministic filter takes the integral, in time linear in the number of readings. The
    model is that of Leadbetter, González Caceres and Phatak (2024).

    .. image:: /pictures/NoisyGammaPath.png
        :alt: Draws of paths for several values of one parameter

    ========  ====================================
    Support   :math:`y_i \in \mathbb{R}`
    Mean      :math:`\mu t_i^b`
    Variance  :math:`\mu^2 \nu^2 t_i^b + \sigma^2`
    ========  ====================================

    Parameters
    ----------
    times : tensor_like of float
        Times >= 0 in order on the last axis; they may repeat. Pad a shorter path with NaN or inf
        at its end, and its readings with any number.
    mu, nu : tensor_like of float
        As in `GammaIncrement`. They broadcast against the other axes of `times`.
    sigma : tensor_like of float
        Standard deviation of the noise, > 0.
    power : tensor_like of float, default 1
        The clock's exponent, > 0.

    Examples
    --------
    >>> with pm.Model():
    ...     wear = dg.NoisyGammaPath("wear", [1, 2, 4], mu=[0.5, 0.7], nu=0.3, sigma=0.1)

    >>> path = dg.NoisyGammaPath.dist([1, 2, 3], mu=1, nu=0.5, sigma=0.3)
    >>> bool(np.isfinite(pm.logp(path, [1.2, 0.9, 3.1]).eval()))
    True
    """

    _law_parameters = ("times", "mu", "nu", "power", "sigma")

    @classmethod
    def dist(
        cls,
        times: TensorLike,
        mu: TensorLike,
        nu: TensorLike,
        sigma: TensorLike,
        power: TensorLike = 1,
        **kwargs: Any,
    ) -> Tensor:
        return super().dist([times, mu, nu, power, sigma], law=NOISY_GAMMA, **kwargs)

    @staticmethod
    def draw_true_path(
        readings: ArrayLike,
        times: ArrayLike,
        mu: ArrayLike,
        nu: ArrayLike,
        sigma: ArrayLike,
        power: ArrayLike = 1,
        random_seed: RandomSeed = None,
    ) -> np.ndarray:
        """Draw the true levels given the readings.

        The arguments are arrays that broadcast as the distribution's do, so posterior draws of
        the parameters give one path each. Padding comes back as NaN.

        Examples
        --------
        >>> mu = np.full(500, 1.0)
        >>> paths = dg.NoisyGammaPath.draw_true_path([1.2, 0.9, 3.1], [1, 2, 3], mu, 0.5, 0.3)
        >>> paths.shape, bool((np.diff(paths) >= 0).all())
        ((500, 3), True)
        """
        params = (times, mu, nu, power, sigma)
        return NOISY_GAMMA.draw_true_path(readings, *params, random_seed=random_seed)
