"""Lives that are certain once a unit's parameters are known, and laws that are given as tables."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from scipy import interpolate, special

from pymc_degradation._base.tensors import Floats
from pymc_degradation.life._weighted import ArrayLaw, WeightedLives

_SCORES, _STEP = np.linspace(-5, 5, 51, retstep=True)
# A normal population gives nearly every curve a few endless lives, which would outweigh the rest.
CURVE_HORIZON = 10.0


@dataclass(frozen=True)
class Certain(ArrayLaw):
    """Its one parameter is the life."""

    is_certain, horizon = True, CURVE_HORIZON

    def log_tail(self, upper: bool, t: Floats, *params: np.ndarray) -> np.ndarray:
        has_failed = (params[0] <= t) & (params[0] < np.inf)
        return np.where(has_failed != upper, 0.0, -np.inf)

    def log_density(self, t: Floats, *params: np.ndarray) -> np.ndarray:
        return np.where(np.isinf(t) & np.isinf(params[0]), 0.0, -np.inf)

    def quantile(self, upper: bool, log_prob: Floats, *params: np.ndarray) -> np.ndarray:
        return params[0] + np.zeros(np.shape(log_prob))

    def mean(self, *params: np.ndarray) -> np.ndarray:
        return params[0].copy()


@dataclass(frozen=True, eq=False)
class Tabulated(ArrayLaw):
    """Its parameters are a row of `log_lives`, the shares at 0 and at infinity, and the mean.

    The table has the log of the other lives at `_SCORES`, and is straight between and beyond them.
    """

    log_lives: np.ndarray

    horizon = CURVE_HORIZON

    def _cell(self, row: np.ndarray, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log life at the start of a cell, and its slope in the score."""
        first, last = (self.log_lives[row.astype(int), cell + i] for i in (0, 1))
        return first, (last - first) / _STEP

    def _score(self, t: Floats, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(divide="ignore"):
            log_t, row = np.broadcast_arrays(np.log(t), row.astype(int))
        cell = np.zeros(row.shape, int)
        for jump in (32, 16, 8, 4, 2, 1):
            further = np.minimum(cell + jump, len(_SCORES) - 2)
            cell = np.where(self.log_lives[row, further] <= log_t, further, cell)
        first, slope = self._cell(row, cell)
        return _SCORES[cell] + (log_t - first) / slope, slope

    def log_tail(self, upper: bool, t: Floats, *params: np.ndarray) -> np.ndarray:
        row, failed, never, _ = params
        z = self._score(t, row)[0]
        with np.errstate(divide="ignore"):
            inside = np.log(_rest(failed, never)) + special.log_ndtr(-z if upper else z)
            return np.logaddexp(np.log(never if upper else failed), inside)

    def log_density(self, t: Floats, *params: np.ndarray) -> np.ndarray:
        row, failed, never, _ = params
        z, slope = self._score(t, row)
        with np.errstate(all="ignore"):
            inside = np.log(_rest(failed, never) / (slope * np.sqrt(2 * np.pi))) - np.log(t)
            return np.where(
                np.isinf(t), np.log(never), np.where(z > -np.inf, inside - z**2 / 2, -np.inf)
            )

    def quantile(self, upper: bool, log_prob: Floats, *params: np.ndarray) -> np.ndarray:
        row, failed, never, _ = params
        with np.errstate(all="ignore"):
            below, above = (np.exp(log_prob), -np.expm1(log_prob))[:: -1 if upper else 1]
            below, above = np.maximum(below - failed, 0), np.maximum(above - never, 0)
            share = np.minimum(below, above) / _rest(failed, never)
            z = np.where(below <= above, 1, -1) * special.ndtri(np.nan_to_num(share))
            cell = ((z - _SCORES[0]) / _STEP).clip(0, len(_SCORES) - 2).astype(int)
            first, slope = self._cell(row, cell)
            return np.exp(first + slope * (z - _SCORES[cell]))

    def mean(self, *params: np.ndarray) -> np.ndarray:
        return params[3].copy()


def _rest(failed: np.ndarray, never: np.ndarray) -> np.ndarray:
    return np.maximum(1 - failed - never, 0)


def _log_lives(lives: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Interpolate between the sorted lives of one draw, each at the middle of its weight."""
    inside = (lives > 0) & (lives < np.inf)
    logs, weights, ramp = np.log(lives[inside]), weights[inside], 1e-9 * _SCORES
    if len(logs) < 2:
        return logs.sum() + ramp
    below, above = weights.cumsum() - weights / 2, weights[::-1].cumsum()[::-1] - weights / 2
    scores = np.where(below < above, 1, -1) * special.ndtri(
        np.minimum(below, above) / weights.sum()
    )
    beyond = _SCORES - _SCORES.clip(scores[0], scores[-1])
    return np.interp(_SCORES, scores, logs) + np.ptp(logs) / np.ptp(scores) * beyond + ramp


def tabulated(parts: Iterable[WeightedLives]) -> WeightedLives:
    """Take `Certain` lives by draw and node, some draws at a time; give each draw a smooth law."""
    rows: list[np.ndarray] = []
    columns = []
    for part in parts:
        order = np.argsort(part.params[0], axis=-1)
        lives, weights = (np.take_along_axis(x, order, -1) for x in (part.params[0], part.weights))
        rows += map(_log_lives, lives, weights)
        columns.append([np.vecdot(weights, x) for x in (lives == 0, lives == np.inf, lives)])
    params = [np.arange(len(rows)), *np.hstack(columns)]
    return WeightedLives.of(Tabulated(np.array(rows)), [x[:, None] for x in params])


def from_quantiles(scores: np.ndarray, log_lives: np.ndarray, failed: np.ndarray) -> WeightedLives:
    """Take each unit's log quantiles at normal `scores` about 0; give each tail a lognormal end.

    A unit that has `failed` has no life left.
    """
    middle = log_lives[:, [len(scores) // 2]]
    low, high = ((log_lives[:, [end]] - middle) / scores[end] for end in (0, -1))
    beyond = _SCORES - _SCORES.clip(scores[0], scores[-1])
    inner = interpolate.make_interp_spline(scores, log_lives, k=1, axis=1)(_SCORES - beyond)
    table = inner + np.where(beyond < 0, low, high) * beyond + 1e-9 * _SCORES
    means = np.exp(table) @ special.softmax(-(_SCORES**2) / 2) * ~failed
    return WeightedLives.of(Tabulated(table), [np.arange(len(table)), 1.0 * failed, 0.0, means])
