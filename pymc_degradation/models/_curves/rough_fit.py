"""A quick fit of a curve with effects of units, by linearising it (Lindstrom and Bates 1990).

It only sets the coordinates in which the model is sampled. Parameters are on their normal scales.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scipy import sparse
from scipy.linalg import block_diag

# From the shared parameters, and the units' own by unit, to the centre of each reading.
type Centres = Callable[[np.ndarray, np.ndarray], np.ndarray]

_MAX_ITERATIONS = 60
_MAX_STEP_HALVINGS = 12
_CONVERGENCE_TOLERANCE = 1e-3


class RoughFit(NamedTuple):
    """`point` has the shared parameters and then the population's means, with their `covariance`.

    `following` says by unit how its `own` parameters move with the shared ones.
    """

    point: np.ndarray
    own: np.ndarray
    population: np.ndarray
    sigma: float
    covariance: np.ndarray
    following: np.ndarray


@dataclass(frozen=True)
class LinearisedModel:
    """`centre` and `width` are those of a weak prior on the point. Units differ within `spread`."""

    centres: Centres
    readings: np.ndarray
    unit: np.ndarray
    n_units: int
    centre: np.ndarray
    width: np.ndarray
    spread: np.ndarray

    @property
    def _n_shared(self) -> int:
        return len(self.centre) - len(self.spread)

    def _errors(self, point: np.ndarray, own: np.ndarray) -> np.ndarray:
        return self.readings - self.centres(point[: self._n_shared], own)

    def _cost(self, fit: RoughFit) -> float:
        apart = fit.own - fit.point[self._n_shared :]
        terms = (
            np.sum((self._errors(fit.point, fit.own) / fit.sigma) ** 2),
            np.sum(apart @ np.linalg.inv(fit.population) * apart),
            np.sum(((fit.point - self.centre) / self.width) ** 2),
        )
        return float(np.nan_to_num(sum(terms), nan=np.inf))

    def _slopes(self, fit: RoughFit, errors: np.ndarray) -> np.ndarray:
        """Return those of each reading's centre, in the shared parameters and then in its own."""
        m, slopes = self._n_shared, []
        for step in 1e-7 * np.diag(self.width):
            moved = self._errors(fit.point + step, fit.own + step[m:])
            slopes.append((errors - moved) / step.sum())
        return np.nan_to_num(np.reshape(slopes, (-1, len(errors))).T, posinf=0.0, neginf=0.0)

    def _by_unit(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Sum the outer products of each unit's rows."""
        n, shape = len(self.unit), (left.shape[1], right.shape[1])
        member = sparse.csr_array((np.ones(n), (self.unit, np.arange(n))), (self.n_units, n))
        products = (left[:, :, None] * right[:, None, :]).reshape(n, np.prod(shape))
        return (member @ products).reshape(self.n_units, *shape)

    def _step(self, fit: RoughFit) -> tuple[RoughFit, float]:
        """Take one of Gauss and Newton's steps, and one of EM for the variances; say the gain."""
        m, errors = self._n_shared, self._errors(fit.point, fit.own)
        shared, own = np.hsplit(self._slopes(fit, errors) / fit.sigma, [m])
        errors, tightness = errors / fit.sigma, np.linalg.inv(fit.population)
        pulls, seen = (fit.own - fit.point[m:]) @ tightness, self._by_unit(own, own)
        variance = np.linalg.inv(seen + tightness)
        cross = np.dstack([self._by_unit(own, shared), -np.broadcast_to(tightness, seen.shape)])
        own_slope = self._by_unit(own, errors[:, None])[..., 0] - pulls
        following = -variance @ cross

        precision = block_diag(shared.T @ shared, self.n_units * tightness)
        precision += np.diag(self.width**-2.0) + (cross.mT @ following).sum(axis=0)
        slope = (
            np.append(errors @ shared, pulls.sum(axis=0))
            - (fit.point - self.centre) / self.width**2
        )
        scale = np.outer(self.width, self.width)
        values, vectors = np.linalg.eigh(precision * scale)
        covariance = scale * ((vectors / values.clip(1, 1e14)) @ vectors.T)
        change = covariance @ (slope + np.einsum("uij,ui->j", following, own_slope))
        own_change = np.einsum("uij,uj->ui", variance, own_slope) + following @ change

        before, gain = self._cost(fit), 0.0
        for share in 0.5 ** np.arange(_MAX_STEP_HALVINGS):
            moved = fit._replace(point=fit.point + share * change, own=fit.own + share * own_change)
            if (cost := self._cost(moved)) < before:
                fit, gain = moved, before - cost
                break
        apart, squares = fit.own - fit.point[m:], np.sum(self._errors(fit.point, fit.own) ** 2)
        scatter = apart.T @ apart + variance.sum(axis=0) + np.diag(self.spread / 100) ** 2
        sigma = np.sqrt((squares + fit.sigma**2 * np.sum(seen * variance)) / len(errors))
        sigma = max(sigma, 1e-6 * self.readings.std(), 1e-100)
        better = RoughFit(
            fit.point, fit.own, scatter / self.n_units, sigma, covariance, following[..., :m]
        )
        return better, gain + abs(np.log(sigma / fit.sigma))

    def fit(self, point: np.ndarray) -> RoughFit:
        """Climb from a `point` at which every reading has a finite centre."""
        own, sigma = np.tile(point[self._n_shared :], (self.n_units, 1)), self.readings.std() or 1.0
        fit = RoughFit(point, own, np.diag(self.spread**2), sigma, np.empty(0), np.empty(0))
        with np.errstate(all="ignore"):
            for _ in range(_MAX_ITERATIONS):
                fit, gain = self._step(fit)
                if gain < _CONVERGENCE_TOLERANCE:
                    break
        return fit
