"""The posterior of each unit's own effects given the shared parameters, and a normal law near it.

Every draw and unit is a small problem of its own, in the normal scores of those effects. Arrays are
by draw and unit, with the effects on a last axis.
"""

from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple, Self

import numpy as np

from scipy import linalg, special

from pymc_degradation.data._internal import of_units
from pymc_degradation.parts._internal import Fleet, NoisyGauge, ParamDraws, Readings, count_draws

_PILOT_STEPS = 40
# The search ends once it has converged. An outlying draw with precise readings takes over a dozen.
_NEWTON_STEPS = 20
# In standard deviations of the population.
_LONGEST_STEP = 1.5
_FURTHEST_EFFECT = 30.0
# A normal law is poor if it puts this share of the probability in the wrong place.
_MOST_MISPLACED = 0.05
# The least number of points at which that is judged.
_PROBES = 40
# An interpolated approximation is checked at this many other draws.
_CHECKED_DRAWS = 10
# It fails if it is off by this many of its own deviations.
_MAX_INTERPOLATION_ERROR = 0.3
_AXES_AT_ONCE = 20


class Gaussian(NamedTuple):
    """It has a square-root `factor` of its covariance, and the log density at its `peak`."""

    mean: np.ndarray
    factor: np.ndarray
    peak: np.ndarray

    @property
    def log_mass(self) -> np.ndarray:
        """Laplace's estimate of the unit's log-likelihood."""
        return self.peak + np.linalg.slogdet(self.factor).logabsdet

    @property
    def basis(self) -> np.ndarray:
        """Steps for differences: the columns of `factor`, shortened where they are long."""
        return self.factor / np.maximum(2 * np.linalg.norm(self.factor, axis=-2, keepdims=True), 1)

    def at(self, standard: np.ndarray) -> np.ndarray:
        return self.mean + np.einsum("duij,duj->dui", self.factor, standard)

    def of_units(self, units: np.ndarray) -> "Gaussian":
        return Gaussian(*(x[:, units] for x in self))


def unit_log_likelihoods(fleet: Fleet, readings: Readings, params: ParamDraws) -> np.ndarray:
    """Return the log-likelihood of `readings` by draw and unit."""
    if not len(readings.time):
        return np.zeros((count_draws(params), readings.n_units))
    return fleet.gauge.log_likelihoods(readings, fleet.unit_parameters(params), params)


def _typical_shape(fleet: Fleet, shared: ParamDraws) -> float:
    """Return the gamma shape of a typical increment of a typical unit."""
    readings = fleet.inspections
    if not len(readings.time):
        return np.inf
    centre = {name: np.median(x, axis=0, keepdims=True) for name, x in shared.items()}
    own = fleet.population.from_scores(centre, np.zeros((len(fleet.population.varying), 1)))
    middle = np.argsort(readings.time - readings.previous_time)[len(readings.time) // 2]
    step = readings.previous_time[middle], readings.time[middle], readings.start.level[0]
    params = fleet.unit_parameters({**centre, **own})
    mean, variance = fleet.dynamics.growth_moments(*step, *params)
    return float(np.median(mean**2 / variance))


def _interpolation_weights(shared: ParamDraws) -> tuple[np.ndarray, np.ndarray]:
    """Return a few of the draws, and by draw their weights in a quadratic through them."""
    columns = [np.log(x) if (x > 0).all() else x for x in shared.values() if np.ptp(x)]
    linear = [np.ones((count_draws(shared), 1)), *((x - x.mean()) / x.std() for x in columns)]
    terms = np.hstack([a * b for a, b in combinations_with_replacement(linear, 2)])
    chosen = linalg.qr(terms.T, mode="r", pivoting=True)[1][: terms.shape[1]]
    return chosen, terms @ np.linalg.pinv(terms[chosen], rcond=1e-8)


def _typical_draw(shared: ParamDraws) -> dict[str, np.ndarray]:
    table = np.hstack(list(shared.values()))
    distance = np.abs(table - np.median(table, axis=0)) / (table.std(axis=0) + 1e-300)
    return {name: x[[distance.max(axis=1).argmin()]] for name, x in shared.items()}


@dataclass(frozen=True)
class UnitPosterior:
    """The scores of a guided path are taken from its `centre`, by unit and reading."""

    fleet: Fleet
    is_guided: bool
    centre: np.ndarray

    @classmethod
    def of(cls, fleet: Fleet, shared: ParamDraws) -> Self:
        gauge, readings = fleet.gauge, fleet.readings
        if not (isinstance(gauge, NoisyGauge) and gauge.is_guided(_typical_shape(fleet, shared))):
            return cls(fleet, False, np.zeros((readings.n_units, 0)))
        return cls(fleet, True, readings.padded(0 * readings.time, 0.0))._centred(shared)

    def _centred(self, shared: ParamDraws) -> Self:
        """Move the centre by the gradient of the log weight, which flattens that weight."""
        typical, size = _typical_draw(shared), self.centre.shape[1]
        z, gradients = self._at_one_draw(typical).mean, []
        both = {name: np.repeat(x, 2 * _AXES_AT_ONCE, axis=0) for name, x in typical.items()}
        for first in range(0, size, _AXES_AT_ONCE):
            axes = np.eye(_AXES_AT_ONCE, size, first)
            paths = np.vstack([axes, -axes])[:, None] + self.centre
            ahead, behind = np.split(
                self.log_density(both, np.repeat(z, len(paths), 0), paths)[0], 2
            )
            gradients.append((ahead - behind) / 2)
        return replace(self, centre=np.nan_to_num(np.vstack(gradients)[:size].T).clip(-1, 1))

    def of_units(self, units: np.ndarray) -> Self:
        if len(units) == self.fleet.readings.n_units:
            return self
        fleet = self.fleet.on(of_units(self.fleet.data, units))
        centre = self.centre[units, : max(fleet.readings.counts.max(), 1)]
        return replace(self, fleet=fleet, centre=centre)

    def log_density(
        self, shared: ParamDraws, z: np.ndarray, path: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the log density of the scores, and a guided path's last level.

        Without its `path`, that density is taken along the central one, which is nearly the same.
        """
        fleet, params = self.fleet, {**shared, **self.fleet.effects_at(shared, z)}
        readings, prior = fleet.readings, -0.5 * (z**2).sum(axis=-1)
        if not self.is_guided:
            return unit_log_likelihoods(fleet, readings, params) + prior, np.zeros(prior.shape)
        path = np.zeros((len(z), *self.centre.shape)) if path is None else path
        scores = self.centre + path
        prior = prior - np.vecdot(self.centre, (scores + path) / 2)
        assert isinstance(fleet.gauge, NoisyGauge)
        weights, levels = fleet.gauge.trace(scores, fleet.unit_parameters(params), params)
        return weights + prior, levels[:, range(readings.n_units), readings.counts]

    def _newton(
        self, shared: ParamDraws, z: np.ndarray, basis: np.ndarray
    ) -> tuple[Gaussian, np.ndarray, np.ndarray]:
        """Fit a parabola by differences over the columns of `basis`.

        Also return where that worked, and the value at `z`.
        """
        size, steps = z.shape[-1], np.moveaxis(basis, -1, 0)
        value = self.log_density(shared, z)[0]
        ahead, behind = (
            np.reshape(
                [self.log_density(shared, z + sign * x)[0] for x in steps], (size, *value.shape)
            )
            for sign in (1, -1)
        )
        gradient, curvature = np.moveaxis(ahead - behind, 0, -1) / 2, np.zeros((*z.shape, size))
        curvature[..., range(size), range(size)] = np.moveaxis(2 * value - ahead - behind, 0, -1)
        for i, j in combinations(range(size), 2):
            both = self.log_density(shared, z + steps[i] + steps[j])[0]
            curvature[..., i, j] = curvature[..., j, i] = ahead[i] + ahead[j] - value - both
        works = np.isfinite(curvature).all(axis=(-2, -1)) & np.isfinite(value)
        curvature[~works], gradient[~works] = np.eye(size), 0.0
        inverse = np.linalg.inv(basis)
        precisions, directions = np.linalg.eigh(inverse.mT @ curvature @ inverse)
        # Data cannot leave a unit much less certain than its population.
        factor = directions / np.sqrt(precisions.clip(0.5, 1e16))[..., None, :]
        standard = np.einsum("duij,dui->duj", inverse @ factor, gradient)
        step = np.einsum("duij,duj->dui", factor, standard)
        step /= np.maximum(np.abs(step).max(axis=-1, keepdims=True, initial=0) / _LONGEST_STEP, 1)
        peak = value + 0.5 * (standard**2).sum(axis=-1)
        return (
            Gaussian((z + step).clip(-_FURTHEST_EFFECT, _FURTHEST_EFFECT), factor, peak),
            works,
            value,
        )

    def _maximise(
        self, shared: ParamDraws, z: np.ndarray, basis: np.ndarray, steps: int
    ) -> Gaussian:
        """Take Newton's steps until the error left is a small part of a standard deviation."""
        best, highest = z, np.full(z.shape[:2], -np.inf)
        for _ in range(steps):
            normal, works, value = self._newton(shared, z, basis)
            is_worse = (value < highest - 1)[..., None]
            best, highest = np.where(is_worse, best, z), np.maximum(value, highest)
            narrowest = np.linalg.norm(normal.factor, axis=-2).min(
                axis=-1, keepdims=True, initial=1
            )
            spans = np.linalg.norm(np.linalg.solve(normal.factor, basis), axis=-2)
            is_far = ((normal.mean - z) ** 2 > narrowest / 2) | (spans > 3) | is_worse
            z = np.where(is_worse, (z + best) / 2, normal.mean)
            basis = np.where(works[..., None, None], normal.basis, basis / 2)
            if not is_far[np.isfinite(highest)].any():
                break
        return normal

    def _at_one_draw(self, draw: ParamDraws) -> Gaussian:
        """Find the mode for one draw, from the best of a few starts."""
        size, units = len(self.fleet.unit_names), self.fleet.readings.n_units
        starts = np.vstack([np.zeros((1, size)), *(x * np.eye(size) for x in (-2, 2, 4))])
        values = [self.log_density(draw, np.broadcast_to(x, (1, units, size)))[0] for x in starts]
        z = starts[np.argmax(values, axis=0)]
        return self._maximise(
            draw, z, np.broadcast_to(0.1 * np.eye(size), (*z.shape, size)), _PILOT_STEPS
        )

    def approximation(self, shared: ParamDraws) -> Gaussian:
        """Find the mode for a typical draw, and from there for them all."""
        pilot = self._at_one_draw(_typical_draw(shared))
        z, basis = (np.repeat(x, count_draws(shared), axis=0) for x in (pilot.mean, pilot.basis))
        return self._maximise(shared, z, basis, _NEWTON_STEPS)

    def interpolated(
        self, shared: ParamDraws, rng: np.random.Generator
    ) -> tuple[Gaussian, np.ndarray]:
        """Return the `approximation` from a few of the draws, and the units where it is poor."""
        chosen, weights = _interpolation_weights(shared)
        normal = self.approximation({name: x[chosen] for name, x in shared.items()})
        again = np.resize(np.arange(len(chosen)), max(_PROBES, len(chosen)))
        probed = {name: x[chosen[again]] for name, x in shared.items()}
        is_poor = self.is_poor(probed, Gaussian(*(x[again] for x in normal)), rng)
        # Only the symmetric factor changes smoothly from one draw to the next.
        directions = normal.factor / np.linalg.norm(normal.factor, axis=-2, keepdims=True)
        smooth = normal._replace(factor=normal.factor @ directions.mT)
        is_poor |= ~np.isfinite(normal.peak).all(axis=0)
        normal = Gaussian(*(np.tensordot(weights, x, 1) for x in smooth))
        others = np.setdiff1d(np.arange(len(weights)), chosen)
        if len(others) and self.fleet.unit_names:
            # The quadratic is furthest off where it leans hardest on the draws that it has.
            others = others[np.argsort(-np.abs(weights[others]).sum(axis=1))]
            tried = np.union1d(
                others[: _CHECKED_DRAWS // 2], others[:: 1 + 2 * len(others) // _CHECKED_DRAWS]
            )
            some = {name: x[tried] for name, x in shared.items()}
            is_poor |= self._is_misplaced(some, Gaussian(*(x[tried] for x in normal)))
        return normal, is_poor

    def _is_misplaced(self, shared: ParamDraws, normal: Gaussian) -> np.ndarray:
        """Say for each unit whether one of Newton's steps would change `normal` much."""
        better = self._newton(shared, normal.mean, normal.basis)[0]
        moved = np.linalg.solve(better.factor, (better.mean - normal.mean)[..., None])[..., 0]
        stretched = np.log(np.linalg.norm(np.linalg.solve(better.factor, normal.factor), axis=-1))
        return ~(
            np.sqrt((moved**2 + stretched**2).sum(axis=-1).mean(axis=0)) < _MAX_INTERPOLATION_ERROR
        )

    def is_poor(self, shared: ParamDraws, normal: Gaussian, rng: np.random.Generator) -> np.ndarray:
        """Say for each unit whether `normal` is far off, as it is next to a wall."""
        if not self.fleet.unit_names:
            return np.zeros(self.fleet.readings.n_units, bool)
        # Wide probes find a long tail too, which proposals would seldom reach.
        standard = rng.standard_t(2, normal.mean.shape)
        log_probe = -1.5 * np.log1p(standard**2 / 2).sum(axis=-1)
        real = np.nan_to_num(
            self.log_density(shared, normal.at(standard))[0] - normal.peak, nan=-np.inf
        )
        assumed = -0.5 * (standard**2).sum(axis=-1)
        shares = special.softmax([real - log_probe, assumed - log_probe], axis=1)
        return ~(np.abs(shares[0] - shares[1]).sum(axis=0) / 2 < _MOST_MISPLACED)
