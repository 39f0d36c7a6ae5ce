"""Draw each unit's own parameters and true level from its readings, given the shared parameters.

Each draw and unit has a short Markov chain, which starts from a normal approximation. Where that is
good, it proposes the next state too; elsewhere slice sampling (Neal 2003) does. A guided true path
is renewed a few readings at a time. The chains run until few of them are stuck.
"""

from typing import NamedTuple

import numpy as np

from numpy.random import Generator

from pymc_degradation.parts._internal import Fleet, ParamDraws
from pymc_degradation.results._paths.unit_problem import Normal, UnitProblem, effects_at

# Proposals have the tails of Student's t. A path takes new scores for so many readings at a time.
_TAILS, _STRETCH = 8, 5
# The sweeps of each round. Those stop once, for each kind of move, this share of all the chains
# and twice that of any unit's stayed put throughout.
_ROUNDS, _STUCK = (2, 2, 4, 8, 16, 32), 0.12
_SLICE_SWEEPS, _SLICE_WIDTH, _SHRINKINGS = 12, 6.0, 30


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


class _Chains:
    def __init__(
        self, problem: UnitProblem, shared: ParamDraws, normal: Normal, rng: Generator
    ) -> None:
        self._problem, self._shared, self._normal, self._rng = problem, shared, normal, rng
        self._standard = rng.normal(size=normal.mean.shape)
        self.z, self._path = normal.at(self._standard), None
        if problem.is_guided:
            self._path = rng.normal(size=(len(self.z), *problem.path_shape))
        self.value, self.level = problem.weigh(shared, self.z, self._path)

    def _offer(self, z: np.ndarray, path: np.ndarray | None, least: np.ndarray) -> np.ndarray:
        """Move where the log density exceeds `least`, and say where that is."""
        value, level = self._problem.weigh(self._shared, z, path)
        moves = value > least
        self.value[moves], self.level[moves], self.z[moves] = value[moves], level[moves], z[moves]
        if self._path is not None and path is not None:
            self._path[moves] = path[moves]
        return moves

    def _lowered(self) -> np.ndarray:
        return self.value - self._rng.exponential(size=self.value.shape)

    def propose(self) -> np.ndarray:
        standard = self._rng.standard_t(_TAILS, self.z.shape)
        old, new = (np.log1p(u**2 / _TAILS).sum(axis=-1) for u in (self._standard, standard))
        least = self._lowered() + (_TAILS + 1) / 2 * (old - new)
        moves = self._offer(self._normal.at(standard), self._path, least)
        self._standard[moves] = standard[moves]
        return moves

    def leave_walls(self) -> None:
        """Look for a possible state along each axis, for the chains that lack one."""
        for offer in (
            x * axis for x in (0, 1, -1, 3, -3, 6, 12) for axis in np.eye(self.z.shape[-1])
        ):
            if (lost := self.value == -np.inf).any():
                self._offer(
                    np.broadcast_to(offer, self.z.shape),
                    self._path,
                    np.where(lost, -np.inf, np.inf),
                )

    def slice(self) -> np.ndarray:
        moved = np.ones(self.value.shape, bool)
        for axis in np.eye(self.z.shape[-1]):
            least = np.where(self.value > -np.inf, self._lowered(), np.inf)
            low = -_SLICE_WIDTH * self._rng.random(least.shape)
            high = low + _SLICE_WIDTH
            for _ in range(_SHRINKINGS):
                step = self._rng.uniform(low, high)
                least[self._offer(self.z + step[..., None] * axis, self._path, least)] = np.inf
                if (least == np.inf).all():
                    break
                low, high = np.where(step < 0, step, low), np.where(step < 0, high, step)
            moved &= least == np.inf
        return moved

    def renew_path(self) -> list[np.ndarray]:
        if self._path is None:
            return []
        moves = []
        for first in range(0, self._path.shape[-1], _STRETCH):
            path = self._path.copy()
            stretch = path[..., first : first + _STRETCH]
            stretch[...] = self._rng.normal(size=stretch.shape)
            moves.append(self._offer(self.z, path, self._lowered()))
        return moves

    def run(self, by_slices: bool) -> np.ndarray:
        """Return the units whose chains have not mixed."""
        of_effects = [self.slice if by_slices else self.propose] * bool(self.z.shape[-1])
        stuck, done = np.zeros((1, self.value.shape[1])), 0
        if by_slices:
            self.leave_walls()
        for sweeps in _ROUNDS if of_effects or self._path is not None else ():
            moves = [[*(move() for move in of_effects), *self.renew_path()] for _ in range(sweeps)]
            stuck, done = (
                (~np.any(moves, axis=0) & (self.value > -np.inf)).mean(axis=1),
                done + sweeps,
            )
            has_mixed = stuck.mean(axis=1).max() < _STUCK and stuck.max() < 2 * _STUCK
            if (
                has_mixed
                and done >= _SLICE_SWEEPS * by_slices
                and (done > sweeps or self._path is None)
            ):
                break
        return stuck.max(axis=0) >= 2 * _STUCK


def _approximated(
    fleet: Fleet, shared: ParamDraws, rng: Generator
) -> tuple[UnitProblem, Normal, np.ndarray]:
    problem = UnitProblem.of(fleet, shared)
    normal = problem.approximation(shared)
    return problem, normal, problem.is_poor(shared, normal, rng)


def log_likelihoods(fleet: Fleet, shared: ParamDraws) -> np.ndarray:
    """Return that of `update` alone."""
    with np.errstate(all="ignore"):
        _, normal, is_poor = _approximated(fleet, shared, np.random.default_rng(0))
        return np.where(is_poor, np.nan, normal.log_mass)


def update(fleet: Fleet, shared: ParamDraws, rng: Generator) -> Updated:
    with np.errstate(all="ignore"):
        problem, normal, is_poor = _approximated(fleet, shared, rng)
        scores, level = np.empty(normal.mean.shape), np.empty(normal.peak.shape)
        is_possible, is_stuck = np.empty((2, *level.shape), bool)
        for by_slices in np.unique(is_poor):
            units = np.flatnonzero(is_poor == by_slices)
            chains = _Chains(problem.of_units(units), shared, normal.of_units(units), rng)
            is_stuck[:, units] = chains.run(by_slices)
            scores[:, units], level[:, units] = chains.z, chains.level
            is_possible[:, units] = chains.value > -np.inf
        log_likelihood = np.where(is_poor, np.nan, normal.log_mass)
    if not problem.is_guided:
        paths = fleet.true_paths({**shared, **effects_at(fleet, shared, scores)}, rng)
        level = paths[:, range(fleet.readings.n_units), fleet.readings.counts]
    return Updated(scores, level, log_likelihood, is_possible, is_stuck)
