"""Lives of units that are known not to have failed yet."""

import copy

from dataclasses import dataclass

import numpy as np

from scipy import special

from pymc_degradation._base.numpy_mode import log1mexp
from pymc_degradation._base.tensors import Floats
from pymc_degradation.life._life import Life
from pymc_degradation.life._weighted import ArrayLaw, Remaining, WeightedLives


def _resampled(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Resample systematically, but leave every draw that is kept in its own place."""
    size, rows = len(log_weights), np.arange(len(log_weights))
    if not np.isfinite(log_weights).any():
        return rows
    weights = special.softmax(np.where(np.isfinite(log_weights), log_weights, -np.inf))
    marks = np.floor(size * weights.cumsum() + 0.5).clip(max=size)
    counts = np.diff(marks, prepend=0).astype(int)
    rows[counts == 0] = rng.permutation(np.repeat(rows, np.maximum(counts - 1, 0)))
    return rows


def reweighted(lives: WeightedLives, log_weights: np.ndarray) -> WeightedLives:
    """Resample each unit's draws, which are on the first axis, by weights by draw and unit.

    Most stay in their places if the weights are nearly equal, and so stay paired between units.
    """
    rng = np.random.default_rng(0)
    rows = np.transpose([_resampled(x, rng) for x in log_weights.T])
    return lives.map(lambda x: x[rows, np.arange(rows.shape[1])])


@dataclass(frozen=True)
class _Outlasting(ArrayLaw):
    """A life that is longer than a wait. Its parameters are those of the `Remaining` after that."""

    remaining: Remaining

    @property
    def is_certain(self) -> bool:  # type: ignore[override]
        return self.remaining.base.is_certain

    def log_tail(self, upper: bool, t: Floats, *params: np.ndarray) -> np.ndarray:
        alive = self.remaining.log_tail(True, np.maximum(t - params[0], 0), *params)
        alive = np.where(t < params[0], 0.0, alive)
        with np.errstate(divide="ignore"):
            return alive if upper else log1mexp(alive)

    def log_density(self, t: Floats, *params: np.ndarray) -> np.ndarray:
        density = self.remaining.log_density(np.maximum(t - params[0], 0), *params)
        return np.where(t < params[0], -np.inf, density)

    def quantile(self, upper: bool, log_prob: Floats, *params: np.ndarray) -> np.ndarray:
        return params[0] + self.remaining.quantile(upper, log_prob, *params)

    def mean(self, *params: np.ndarray) -> np.ndarray:
        if self.is_certain:
            return self.quantile(True, -1.0, *params)
        return params[0] + self.remaining.mean(*params)


def outlasting(life: Life, waits: np.ndarray) -> Life:
    """Return the same life, given that each unit was still running after its entry in `waits`."""
    if not waits.any():
        return life
    lives, other = life._mixture, copy.copy(life)
    waits = waits[:, None]
    log_alive = np.where(waits > 0, lives.law.log_tail(True, waits, *lives.params), 0.0)
    law = _Outlasting(Remaining(lives.law))
    lives = WeightedLives.of(law, [waits, log_alive, *lives.params], lives.weights)
    other._mixture = reweighted(lives, log_alive[..., 0])
    return other
