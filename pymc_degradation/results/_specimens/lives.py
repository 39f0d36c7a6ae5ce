"""The life of specimens that keep their rank about the curve."""

from dataclasses import dataclass

import numpy as np

from scipy import special, stats

from pymc_degradation._base.tensors import Floats
from pymc_degradation.life._internal import CURVE_HORIZON, ArrayLaw, WeightedLives
from pymc_degradation.parts._internal import CurveDynamics

# A curve has reached its end at this multiple of a typical age.
_LIMITING_AGE = 1e30
_SCORES = np.linspace(-6, 6, 61)


@dataclass(frozen=True)
class SpecimenLives(ArrayLaw):
    """Its parameters are the limit and the scatter on the scale of the noise, then the curve's."""

    dynamics: CurveDynamics

    horizon = CURVE_HORIZON

    def _score(self, t: Floats, params: tuple[np.ndarray, ...]) -> np.ndarray:
        limit, scatter, *own = params
        ages = np.minimum(t, _LIMITING_AGE * self.dynamics.curve.pivot / own[0])
        # Those that were past the limit from the start stay failed, if the curve moves away.
        centre = np.maximum(self.dynamics.centre(ages, *own), self.dynamics.centre(0.0, *own))
        return (centre - limit) / scatter

    def log_tail(self, upper: bool, t: Floats, *params: np.ndarray) -> np.ndarray:
        z = self._score(t, params)
        return special.log_ndtr(-z if upper else z)

    def log_density(self, t: Floats, *params: np.ndarray) -> np.ndarray:
        before, z, after = (self._score(np.multiply(t, 1 + x), params) for x in (-1e-5, 0, 1e-5))
        with np.errstate(all="ignore"):
            density = stats.norm.logpdf(z) + np.log((after - before) / np.multiply(t, 2e-5))
        return np.where(
            np.isinf(t), special.log_ndtr(-z), np.where(density < np.inf, density, -np.inf)
        )

    def _life(self, z: Floats, params: tuple[np.ndarray, ...]) -> np.ndarray:
        limit, scatter, *own = params
        return self.dynamics.crossing(self.dynamics.from_noise_scale(limit + scatter * z), *own)

    def quantile(self, upper: bool, log_prob: Floats, *params: np.ndarray) -> np.ndarray:
        z = special.ndtri_exp(log_prob).clip(-40, 40)
        return self._life(-z if upper else z, params)

    def mean(self, *params: np.ndarray) -> np.ndarray:
        lives = self._life(_SCORES, tuple(x[..., None] for x in params))
        return lives @ special.softmax(-(_SCORES**2) / 2)


def specimen_lives(
    dynamics: CurveDynamics, limit: float, scatter: np.ndarray, own: tuple[np.ndarray, ...]
) -> WeightedLives:
    if dynamics.on_log and dynamics.curve.sign * limit <= 0:
        # Scatter in proportion to the level brings none to 0 before the curve gets there.
        return dynamics.lives_left(limit, 0 * scatter, 0.0, *own)
    return WeightedLives.of(
        SpecimenLives(dynamics), [dynamics.to_noise_scale(limit), scatter, *own]
    )
