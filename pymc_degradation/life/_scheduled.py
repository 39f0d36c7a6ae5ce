"""Lives that follow from a known law by a change of time, such as a schedule of stress."""

import copy

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from pymc_degradation._base.tensors import Floats
from pymc_degradation.distributions._internal import Steps, evaluate
from pymc_degradation.life._life import Life
from pymc_degradation.life._remarks import with_notes
from pymc_degradation.life._weighted import ArrayLaw, WeightedLives
from pymc_degradation.stress._internal import StressPlan

type Arrays = tuple[np.ndarray, ...]

_SCORES, _WEIGHTS = hermegauss(16)


@dataclass(frozen=True)
class _Retimed(ArrayLaw):
    """Its parameters are those of a rising map of time, then those of `base`."""

    base: ArrayLaw

    @property
    def is_certain(self) -> bool:  # type: ignore[override]
        return self.base.is_certain

    @property
    def horizon(self) -> float:  # type: ignore[override]
        return self.base.horizon

    @abstractmethod
    def _split(self, params: Arrays) -> tuple[Arrays, Arrays]: ...

    @abstractmethod
    def _to_base(self, t: Floats, *of_map: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _from_base(self, t: Floats, *of_map: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _log_speed(self, t: Floats, *of_map: np.ndarray) -> np.ndarray:
        """Compute the log of the derivative of `_to_base`."""

    def log_tail(self, upper: bool, t: Floats, *params: np.ndarray) -> np.ndarray:
        of_map, of_base = self._split(params)
        return self.base.log_tail(upper, self._to_base(t, *of_map), *of_base)

    def log_density(self, t: Floats, *params: np.ndarray) -> np.ndarray:
        of_map, of_base = self._split(params)
        log_speed = np.where(np.isfinite(t) & np.greater(t, 0), self._log_speed(t, *of_map), 0.0)
        return self.base.log_density(self._to_base(t, *of_map), *of_base) + log_speed

    def quantile(self, upper: bool, log_prob: Floats, *params: np.ndarray) -> np.ndarray:
        of_map, of_base = self._split(params)
        return self._from_base(self.base.quantile(upper, log_prob, *of_base), *of_map)

    def mean(self, *params: np.ndarray) -> np.ndarray:
        """Scale the base's mean by the ratio of two sums over the same quantiles."""
        of_map, of_base = self._split(params)
        mean, totals = self.base.mean(*of_base), np.zeros((2, 1))
        for z, weight in zip(_SCORES, _WEIGHTS, strict=True):
            life = self.base.quantile(bool(z > 0), special.log_ndtr(-abs(z)), *of_base)
            both = np.broadcast_arrays(self._from_base(life, *of_map), life)
            totals = totals + weight * np.reshape(both, (2, -1))
        with np.errstate(invalid="ignore"):
            ratio = (totals[0] / totals[1]).reshape(mean.shape)
        return np.where(np.isfinite(ratio), mean * ratio, mean)


@dataclass(frozen=True)
class Scheduled(_Retimed):
    """The life under some `steps`, where `base` is that under the first."""

    steps: Steps

    def _split(self, params: Arrays) -> tuple[Arrays, Arrays]:
        return params[: self.steps.n_params], params[self.steps.n_params :]

    def _to_base(self, t: Floats, *of_map: np.ndarray) -> np.ndarray:
        return np.where(np.isinf(t), t, evaluate(self.steps.exposure, t, *of_map))

    def _from_base(self, t: Floats, *of_map: np.ndarray) -> np.ndarray:
        return evaluate(self.steps.age, t, *of_map)

    def _log_speed(self, t: Floats, *of_map: np.ndarray) -> np.ndarray:
        return evaluate(self.steps.log_speed, t, *of_map)


class Stretched(_Retimed):
    """The life target (T / centre)^factor, for a life T under `base`. Those come in this order."""

    def _split(self, params: Arrays) -> tuple[Arrays, Arrays]:
        return params[:3], params[3:]

    def _to_base(self, t: Floats, *of_map: np.ndarray) -> np.ndarray:
        target, centre, factor = of_map
        return self._from_base(t, centre, target, 1 / factor)

    def _from_base(self, t: Floats, *of_map: np.ndarray) -> np.ndarray:
        target, centre, factor = of_map
        with np.errstate(over="ignore"):
            return target * (t / centre) ** factor

    def _log_speed(self, t: Floats, *of_map: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(self._to_base(t, *of_map) / (of_map[2] * t))


def widened(life: Life, factor: float) -> Life:
    """Multiply each unit's distances from its predictive median by `factor`, in log time."""
    if factor == 1:
        return life
    medians, lives, other = life._quantiles(0.5)[:, None], life._mixture, copy.copy(life)
    has_spread = (medians > 0) & (medians < np.inf)
    centres, factors = np.where(has_spread, medians, 1.0), np.where(has_spread, factor, 1.0)
    params = centres, centres, factors, *lives.params
    other._mixture = WeightedLives.of(Stretched(lives.law), params, lives.weights)
    return other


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
