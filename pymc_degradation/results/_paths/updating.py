"""Draw each unit's own parameters and true level from its readings, given the shared parameters.

Each draw and unit has a short Markov chain, which starts from a normal approximation. Where that is
good, it proposes whole states, and a few will do. Elsewhere the effects and a guided true path move
in turn, the path a few readings at a time, and the effects by slices (Neal 2003) if need be.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from numpy.random import Generator
from scipy import special

from pymc_degradation.parts._internal import Fleet, ParamDraws, count_draws
from pymc_degradation.results._paths.unit_problem import Gaussian, UnitPosterior

# Proposals follow Student's t.
_DEGREES_OF_FREEDOM = 8
# A true path is proposed anew for this many readings at a time.
_READINGS_PER_MOVE = 5
# Whole states are proposed until about this share of the start's error is left.
_ERROR_LEFT = 0.05
_MOST_WHOLE_STEPS = 5
# The number of sweeps in each round of moves in turn.
_ROUNDS = (2, 2, 4, 8, 16, 32)
# A chain is stuck if some kind of move was refused throughout a round. The rounds stop when under
# this share of all chains are stuck, and under twice this share of any one unit's.
_MAX_STUCK_SHARE = 0.12
_SLICE_SWEEPS = 12
_SLICE_WIDTH = 6.0
_MAX_SHRINKINGS = 30


class Updated(NamedTuple):
    """Arrays by draw and unit. The effects' `scores` have a further axis.

    `log_likelihood` is NaN for a unit where Laplace's method fails. `is_stuck` marks the draws of
    a unit whose chains have not mixed.
    """

    scores: np.ndarray
    level: np.ndarray
    log_likelihood: np.ndarray
    is_possible: np.ndarray
    is_stuck: np.ndarray


def _spread_evenly(shape: tuple[int, ...], rng: Generator) -> np.ndarray:
    """Draw from Student's t. Along the first axis, each equally likely stretch has one value."""
    values = special.stdtrit(
        _DEGREES_OF_FREEDOM, (np.arange(shape[0]) + rng.random(shape[0])) / shape[0]
    )
    return rng.permuted(np.broadcast_to(values[:, None, None], shape), axis=0)


def _log_proposal(standard: np.ndarray) -> np.ndarray:
    return -(_DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(standard**2 / _DEGREES_OF_FREEDOM).sum(axis=-1)


@dataclass
class _Chains:
    """`standard` is the place of `z` in `normal`, for as long as only that proposes it."""

    problem: UnitPosterior
    shared: ParamDraws
    normal: Gaussian
    rng: Generator
    standard: np.ndarray
    z: np.ndarray
    path: np.ndarray
    value: np.ndarray
    level: np.ndarray

    @classmethod
    def start(
        cls, problem: UnitPosterior, shared: ParamDraws, normal: Gaussian, rng: Generator
    ) -> Self:
        standard = _spread_evenly(normal.mean.shape, rng)
        z, path = normal.at(standard), rng.normal(size=(len(standard), *problem.centre.shape))
        return cls(
            problem, shared, normal, rng, standard, z, path, *problem.log_density(shared, z, path)
        )

    def of_units(self, units: np.ndarray) -> Self:
        problem = self.problem.of_units(units)
        return replace(
            self,
            problem=problem,
            normal=self.normal.of_units(units),
            standard=self.standard[:, units],
            z=self.z[:, units],
            path=self.path[:, units, : problem.centre.shape[1]],
            value=self.value[:, units],
            level=self.level[:, units],
        )

    def _offer(self, z: np.ndarray, path: np.ndarray, least: np.ndarray) -> np.ndarray:
        """Move where the log density exceeds `least`, and say where that is."""
        value, level = self.problem.log_density(self.shared, z, path)
        moves = value > least
        self.value[moves], self.level[moves] = value[moves], level[moves]
        self.z[moves], self.path[moves] = z[moves], path[moves]
        return moves

    def _lowered(self) -> np.ndarray:
        return self.value - self.rng.exponential(size=self.value.shape)

    def propose_all(self) -> np.ndarray:
        """Return for each unit how far the weights of the two states differed, from 0 to 1."""
        other = self.start(self.problem, self.shared, self.normal, self.rng)
        old, new = (x.value - _log_proposal(x.standard) for x in (self, other))
        moves = new > old - self.rng.exponential(size=old.shape)
        for name in ("standard", "z", "path", "value", "level"):
            getattr(self, name)[moves] = getattr(other, name)[moves]
        return np.nan_to_num(-np.expm1(-np.abs(new - old)), nan=1.0).mean(axis=0)

    def _propose_effects(self) -> np.ndarray:
        standard = _spread_evenly(self.z.shape, self.rng)
        least = self._lowered() + _log_proposal(standard) - _log_proposal(self.standard)
        moves = self._offer(self.normal.at(standard), self.path, least)
        self.standard[moves] = standard[moves]
        return moves

    def _leave_walls(self) -> None:
        """Look for a possible state along each axis, for the chains that lack one."""
        for score in (0, 1, -1, 3, -3, 6, 12):
            for axis in np.eye(self.z.shape[-1]):
                if (lost := self.value == -np.inf).any():
                    offer = np.broadcast_to(score * axis, self.z.shape)
                    self._offer(offer, self.path, np.where(lost, -np.inf, np.inf))

    def _slice_effects(self) -> np.ndarray:
        moved = np.ones(self.value.shape, bool)
        axes = self.normal.factor / np.linalg.norm(self.normal.factor, axis=-2, keepdims=True)
        for axis in np.moveaxis(axes, -1, 0):
            least = np.where(self.value > -np.inf, self._lowered(), np.inf)
            low = -_SLICE_WIDTH * self.rng.random(least.shape)
            high = low + _SLICE_WIDTH
            for _ in range(_MAX_SHRINKINGS):
                step = self.rng.uniform(low, high)
                least[self._offer(self.z + step[..., None] * axis, self.path, least)] = np.inf
                if (least == np.inf).all():
                    break
                low, high = np.where(step < 0, step, low), np.where(step < 0, high, step)
            moved &= least == np.inf
        return moved

    def _sweep(self, by_slices: bool) -> list[np.ndarray]:
        """Make each kind of move once, and say where it was taken."""
        moves = []
        if self.z.shape[-1]:
            moves.append(self._slice_effects() if by_slices else self._propose_effects())
        for first in range(0, self.path.shape[-1], _READINGS_PER_MOVE):
            path = self.path.copy()
            stretch = path[..., first : first + _READINGS_PER_MOVE]
            stretch[...] = self.rng.normal(size=stretch.shape)
            moves.append(self._offer(self.z, path, self._lowered()))
        return moves

    def move_in_turn(self, by_slices: bool) -> np.ndarray:
        """Return the units whose chains have not mixed."""
        if not self.z.shape[-1] + self.path.shape[-1]:
            return np.zeros(self.value.shape[1], bool)
        if by_slices:
            self._leave_walls()
        # The first round only leaves the start behind.
        done, fewest = 0, _SLICE_SWEEPS if by_slices else sum(_ROUNDS[:2])
        for sweeps in _ROUNDS:
            moved = np.any([self._sweep(by_slices) for _ in range(sweeps)], axis=0)
            stuck, done = (~moved & (self.value > -np.inf)).mean(axis=1), done + sweeps
            if (
                done >= fewest
                and stuck.mean(axis=1).max() < _MAX_STUCK_SHARE
                and stuck.max() < 2 * _MAX_STUCK_SHARE
            ):
                break
        return stuck.max(axis=0) >= 2 * _MAX_STUCK_SHARE


def _keep(updated: Updated, units: np.ndarray, chains: _Chains) -> None:
    updated.scores[:, units], updated.level[:, units] = chains.z, chains.level
    updated.is_possible[:, units] = chains.value > -np.inf


def _by_whole_states(
    problem: UnitPosterior, shared: ParamDraws, rng: Generator, updated: Updated
) -> np.ndarray:
    """Fill in `updated`, and return the units for which that way will not do."""
    normal, is_poor = problem.interpolated(shared, rng)
    updated.log_likelihood[...] = normal.log_mass
    chains, units = _Chains.start(problem, shared, normal, rng), np.arange(len(is_poor))
    # The start is off by about this much, and each step leaves about this share of that.
    mismatch = chains.propose_all()
    is_hard = is_poor | (mismatch ** (_MOST_WHOLE_STEPS + 1) > _ERROR_LEFT)
    _keep(updated, units, chains)
    for done in range(1, _MOST_WHOLE_STEPS):
        going = np.flatnonzero((~is_hard & (mismatch ** (done + 1) > _ERROR_LEFT))[units])
        if not len(going):
            break
        chains, units = chains.of_units(going), units[going]
        chains.propose_all()
        _keep(updated, units, chains)
    return np.flatnonzero(is_hard)


def _in_turn(
    problem: UnitPosterior, shared: ParamDraws, rng: Generator, updated: Updated, units: np.ndarray
) -> None:
    problem = problem.of_units(units)
    normal = problem.approximation(shared)
    is_poor = problem.is_poor(shared, normal, rng)
    updated.log_likelihood[:, units] = np.where(is_poor, np.nan, normal.log_mass)
    for by_slices in np.unique(is_poor):
        some = np.flatnonzero(is_poor == by_slices)
        chains = _Chains.start(problem.of_units(some), shared, normal.of_units(some), rng)
        updated.is_stuck[:, units[some]] = chains.move_in_turn(by_slices)
        _keep(updated, units[some], chains)


def log_likelihoods(fleet: Fleet, shared: ParamDraws) -> np.ndarray:
    """Return Laplace's estimate of each unit's log-likelihood, or NaN where that is poor."""
    with np.errstate(all="ignore"):
        problem = UnitPosterior.of(fleet, shared)
        normal, is_poor = problem.interpolated(shared, np.random.default_rng(0))
        return np.where(is_poor, np.nan, normal.log_mass)


def update(fleet: Fleet, shared: ParamDraws, rng: Generator) -> Updated:
    shape = count_draws(shared), fleet.readings.n_units
    scores = np.empty((*shape, len(fleet.unit_names)))
    updated = Updated(scores, *np.empty((2, *shape)), *np.zeros((2, *shape), bool))
    with np.errstate(all="ignore"):
        problem = UnitPosterior.of(fleet, shared)
        if len(hard := _by_whole_states(problem, shared, rng, updated)):
            _in_turn(problem, shared, rng, updated, hard)
    if problem.is_guided:
        return updated
    paths = fleet.true_paths({**shared, **fleet.effects_at(shared, scores)}, rng)
    return updated._replace(level=paths[:, range(shape[1]), fleet.readings.counts])
