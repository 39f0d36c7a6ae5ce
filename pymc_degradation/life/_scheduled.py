"""A life under a schedule of stress, from the life under its first step."""

import copy

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from pymc_degradation._base.tensors import Floats
from pymc_degradation.distributions._internal import Steps, evaluate
from pymc_degradation.life._life import Life, with_notes
from pymc_degradation.life._weighted import ArrayLaw, WeightedLives
from pymc_degradation.stress._internal import StressPlan

_SCORES, _WEIGHTS = hermegauss(16)


@dataclass(frozen=True)
class Scheduled(ArrayLaw):
    """Its parameters are those of `steps`, then those of `base`."""

    base: ArrayLaw
    steps: Steps

    @property
    def is_certain(self) -> bool:  # type: ignore[override]
        return self.base.is_certain

    @property
    def horizon(self) -> float:  # type: ignore[override]
        return self.base.horizon

    def _of_base(self, params: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
        return params[self.steps.n_params :]

    def _of_steps(self, params: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
        return params[: self.steps.n_params]

    def _exposure(self, t: Floats, params: tuple[np.ndarray, ...]) -> np.ndarray:
        return np.where(np.isinf(t), t, evaluate(self.steps.exposure, t, *self._of_steps(params)))

    def log_tail(self, upper: bool, t: Floats, *params: np.ndarray) -> np.ndarray:
        return self.base.log_tail(upper, self._exposure(t, params), *self._of_base(params))

    def log_density(self, t: Floats, *params: np.ndarray) -> np.ndarray:
        is_inside = np.isfinite(t) & np.greater(t, 0)
        log_speed = np.where(
            is_inside, evaluate(self.steps.log_speed, t, *self._of_steps(params)), 0.0
        )
        return self.base.log_density(self._exposure(t, params), *self._of_base(params)) + log_speed

    def quantile(self, upper: bool, log_prob: Floats, *params: np.ndarray) -> np.ndarray:
        exposure = self.base.quantile(upper, log_prob, *self._of_base(params))
        return evaluate(self.steps.age, exposure, *self._of_steps(params))

    def mean(self, *params: np.ndarray) -> np.ndarray:
        """Scale the base's mean by the ratio of two sums over the same quantiles."""
        mean = self.base.mean(*self._of_base(params))
        base_params = self._of_base(params)
        totals = np.zeros((2, 1))
        for z, weight in zip(_SCORES, _WEIGHTS, strict=True):
            life = self.base.quantile(bool(z > 0), special.log_ndtr(-abs(z)), *base_params)
            both = np.broadcast_arrays(
                evaluate(self.steps.age, life, *self._of_steps(params)), life
            )
            totals = totals + weight * np.reshape(both, (2, -1))
        with np.errstate(invalid="ignore"):
            ratio = (totals[0] / totals[1]).reshape(mean.shape)
        return np.where(np.isfinite(ratio), mean * ratio, mean)


def under_stress_plan(life: Life, stress_plan: StressPlan, coefs: Mapping[str, np.ndarray]) -> Life:
    """Take a life under the plan's first stress, and the draws of the stress coefficients."""
    if stress_plan.steps is None:
        return life
    lives, other = life._mixture, copy.copy(life)
    params = [
        np.zeros(1),
        *(coefs[name][..., None] for name in stress_plan.first.names),
        *lives.params,
    ]
    other._mixture = WeightedLives.of(
        Scheduled(lives.law, stress_plan.steps), params, lives.weights
    )
    return with_notes(other, list(stress_plan.notes))
