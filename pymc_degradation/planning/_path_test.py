"""A degradation test, in which each unit is read at even steps until its group's time is up.

The information of a unit is the mean outer product of its score, over many units that are simulated
from Sobol' points. The score is that of the model's own likelihood, with a unit's effects
integrated out.
"""

from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from numpy.polynomial.hermite_e import hermegauss
from scipy import special
from scipy.stats import qmc

from pymc_degradation._base.exceptions import UnreliableEstimateWarning, collected_warnings, warn
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import paths_like
from pymc_degradation.fitting._internal import PathModel, Posterior
from pymc_degradation.life._internal import Density, WeightedLives
from pymc_degradation.parts._internal import (
    FLOAT_TOLERANCE,
    CurveDynamics,
    Fleet,
    ParamDraws,
    Readings,
)
from pymc_degradation.planning._coordinates import STEP, Coordinates, gradients, outer_sum, stencil
from pymc_degradation.planning._experiment import Experiment, Goal, Information
from pymc_degradation.planning._plan import Plan
from pymc_degradation.results._internal import UnitPosterior, new_units

# So many units of each group are simulated, under all the draws together.
_UNITS, _ROUGH_UNITS, _UNITS_OF_CORRECTION = 2**13, 2**9, 2**8
# Where units have no effects, calibrated weights do as well with so many times fewer.
_GAIN_OF_CONTROLS = 4
# Weights are calibrated only if there are this many units for each condition on them.
_UNITS_PER_CONTROL = 6
# They are dropped if their mean square exceeds that of equal ones by this factor.
_MOST_UNEVEN = 1.3
# A group cannot be observed if more than this share of its units run away.
_MOST_LOST = 0.01
# The nodes over the population, and the width in normal scores of the lives that set a quantile.
_NODES_OF_GOAL, _BANDWIDTH = 2**15, 0.08
_TINY = 1e-300
_STEP_IN_DEVIATIONS, _NARROWEST = 0.02, 5e-7
# The error is doubted if more than this share of the steps of a path round to 0.
_MOST_UNDERFLOWS = 0.002


@dataclass(frozen=True)
class _WithExactSteps(Readings):
    """A gamma step can be too small to show as a difference of levels, and yet tells much."""

    steps: np.ndarray

    @property
    def growth(self) -> np.ndarray:
        return self.steps


class _Simulated(NamedTuple):
    """Arrays by unit and reading. `start` and `steps` are true, and `levels` are as read."""

    ages: np.ndarray
    start: np.ndarray
    steps: np.ndarray
    levels: np.ndarray
    is_read: np.ndarray


def _calibrated(log_ratios: np.ndarray) -> np.ndarray:
    """Return weights near to equal, under which some likelihood ratios have their true mean of 1.

    Those of nearby parameters are control variates for the outer product of the score. They leave
    no error at all in a full exponential family, such as the gamma process.
    """
    count = log_ratios.shape[1]
    controls = np.expm1(log_ratios[np.abs(log_ratios).max(axis=1) < 1])
    if count < _UNITS_PER_CONTROL * len(controls):
        return np.full(count, 1 / count)
    norms = np.linalg.norm(controls, axis=1, keepdims=True)
    rows = np.vstack([np.full(count, count**-0.5), controls / np.maximum(norms, _TINY)])
    weights = np.linalg.lstsq(rows, np.eye(len(rows))[0] * count**-0.5, rcond=1e-7)[0]
    # The ratios of an approximate filter may miss that mean by more than chance does.
    return weights if count * weights @ weights < _MOST_UNEVEN else np.full(count, 1 / count)


class PathTest(Experiment[PathModel]):
    draws, draws_in_search, is_exact = 16, 4, False

    def __init__(self, model: PathModel, coordinates: Coordinates) -> None:
        super().__init__(model, coordinates)
        model.fleet.population.require_new_units()
        start = model.fleet.readings.start
        if start.time.any():
            raise ValueError(
                "The level at the age 0 is not in the fitted data, so new units cannot be "
                "simulated. Fit with initial=, or plan from dg.planning.assume."
            )
        # A typical level at the age 0, on the scale on which paths rise.
        self._start = float(np.median(start.level))

    def _count_of_shares(self, plan: Plan) -> int:
        """Return how many uniform numbers make a unit: its effects, its steps and its errors."""
        fleet = self.model.fleet
        per_reading = (not fleet.dynamics.is_certain) + (fleet.noise is not None)
        return len(fleet.population.varying) + per_reading * plan.readings.max()

    def _read(self, params: ParamDraws, levels: np.ndarray, shares: np.ndarray) -> np.ndarray:
        gauge, noise = self.model.fleet.gauge, self.model.fleet.noise
        if noise is None:
            return gauge.read(levels, params, np.random.default_rng(0))  # which draws nothing
        return gauge.less_error(levels, -params["sigma"] * noise.quantile(shares))

    def _paths_at(self, params: ParamDraws, units: Plan, shares: np.ndarray) -> _Simulated:
        """Take uniform numbers by unit."""
        fleet, longest = self.model.fleet, units.readings.max()
        of_effects, of_path = np.split(shares.T, [len(fleet.population.varying)])
        own = {**params, **fleet.population.from_scores(params, special.ndtri(of_effects))}
        theta = fleet.dynamics.unit_parameters(own, fleet.stress.design_at(units.conditions))
        ages = np.outer(np.arange(longest + 1), units.duration / units.readings)
        start = np.full((1, len(units)), self._start)
        if isinstance(fleet.dynamics, CurveDynamics):
            start = fleet.dynamics.level(0 * start, *theta)
        level, steps = start[0], np.empty((longest, len(units)))
        for i in range(longest):
            steps[i] = fleet.dynamics.growth_at(of_path[i], ages[i], ages[i + 1], level, *theta)
            level = level + steps[i]
        true = start + steps.cumsum(axis=0)
        if fleet.gauge.exact:
            # The reader would take a step that is lost in rounding for a tie.
            least = 4 * FLOAT_TOLERANCE * np.abs(true) + _TINY
            levels = start + np.where(np.abs(steps) < least, least, steps).cumsum(axis=0)
        else:
            levels = self._read(params, true, of_path[-longest:])
        is_read = np.arange(longest) < units.readings[:, None]
        return _Simulated(ages[1:].T, start.T, steps.T, levels.T, is_read)

    def _as_paths(
        self, units: Plan, ages: np.ndarray, levels: np.ndarray, kept: np.ndarray
    ) -> Paths:
        fleet, unit = self.model.fleet, np.nonzero(kept)[0]
        covariates = fleet.stress.as_table(units[unit].conditions).reindex(range(len(unit)))
        return paths_like(
            fleet.data, unit, ages[kept], fleet.readings.sign * levels[kept], covariates
        )

    def simulate(self, truth: Posterior, plan: Plan, rng: np.random.Generator) -> Paths:
        fleet, (units, _) = self.model.fleet, plan.by_unit()
        shares = rng.random((len(units), self._count_of_shares(plan)))
        ages, start, _, levels, kept = self._paths_at(truth, units, shares)
        if not np.isfinite(levels[kept]).all():
            raise ValueError("A path has run away within the plan's duration; shorten that.")
        if self.model.needs_rows_at_zero:
            is_read = fleet.readings.start.is_reading
            first = self._read(truth, start, rng.random(start.shape)) if is_read else start
            ages, levels = np.hstack([0 * first, ages]), np.hstack([first, levels])
            kept = np.pad(kept, [(0, 0), (1, 0)], constant_values=True)
        return self._as_paths(units, ages, levels, kept)

    def _simulated_fleet(
        self, params: ParamDraws, plan: Plan, count: int, seed: int, is_quick: bool
    ) -> tuple[Fleet, np.ndarray] | None:
        """Return `count` units of each group, and which of them did not run away, if any did not.

        All the groups share their random numbers, so that the information is smooth in the stress.
        """
        fleet, units = self.model.fleet, plan[np.repeat(np.arange(len(plan)), count)]
        shares = qmc.Sobol(self._count_of_shares(plan), rng=seed).random(count)
        shares = np.tile(shares.clip(1e-12, 1 - 1e-12), (len(plan), 1))
        ages, _, steps, levels, kept = self._paths_at(params, units, shares)
        is_sound = (np.isfinite(levels) | ~kept).all(axis=1)
        # A unit that has run away is given a sound one's readings, and is left out later.
        sound = np.where(is_sound, np.arange(len(units)), is_sound.argmax())
        steps, levels = steps[sound], levels[sound]
        if not np.isfinite(levels[kept]).all():
            return None
        paths = self._as_paths(units, ages, levels, kept)
        other = fleet.from_known_start(paths, fleet.readings.sign * self._start, is_quick)
        readings = other.readings
        if other.gauge.exact:
            own = {x.name: getattr(readings, x.name) for x in fields(readings)}
            readings = _WithExactSteps(
                **own, steps=np.where(np.abs(steps) < _TINY, _TINY, steps)[kept]
            )
            other.gauge, other.readings = replace(other.gauge, readings=readings), readings
        return other, is_sound

    def _scores_over_effects(self, fleet: Fleet, point: np.ndarray) -> np.ndarray:
        """Average each unit's score over the posterior of its effects, by Gauss-Hermite nodes."""
        truth, size = self.coordinates.posterior_at(point), len(fleet.unit_names)
        problem = UnitPosterior(fleet, False, np.zeros((fleet.readings.n_units, 0)))
        normal, (nodes, weights) = problem.approximation(truth), hermegauss(5 if size < 2 else 3)
        # A step must move a unit's effects by only a little of what its readings leave open.
        narrowest = np.quantile(np.linalg.norm(normal.factor, axis=-2).min(axis=-1), 0.01)
        if narrowest < _NARROWEST:
            raise ValueError(
                "sigma is so small that the readings fix each unit to over six digits, which "
                "rounding cannot follow. A somewhat larger one will give the same error."
            )
        step = min(STEP, _STEP_IN_DEVIATIONS * narrowest)
        steps, log_weights, scores = (
            self.coordinates.posterior_at(stencil(point, step=step)),
            [],
            [],
        )
        for index in map(list, product(range(len(nodes)), repeat=size)):
            z = normal.at(np.broadcast_to(nodes[index], normal.mean.shape))
            values = problem.log_density(steps, np.repeat(z, steps.size, axis=0))[0]
            scores.append(gradients(values, len(point), step))
            is_finite = np.isfinite(scores[-1]).all(axis=-1)
            of_node = np.log(weights[index]).sum() + nodes[index] @ nodes[index] / 2
            log_weights.append(np.where(is_finite, values[0] + of_node, -np.inf))
        shares = special.softmax(log_weights, axis=0)[..., None]
        return (shares * np.nan_to_num(scores, posinf=0, neginf=0)).sum(axis=0)

    def _per_unit(self, point: np.ndarray, fleet: Fleet, is_sound: np.ndarray) -> np.ndarray:
        """Take which of the `fleet` count, by group and unit."""
        if fleet.unit_names:
            scores = self._scores_over_effects(fleet, point)
            log_ratios = np.empty((0, len(scores)))
        else:
            steps = self.coordinates.posterior_at(stencil(point, with_pairs=True))
            theta = fleet.unit_parameters(steps)
            values = fleet.gauge.log_likelihoods(fleet.readings, theta, steps)
            scores, log_ratios = gradients(values, len(point)), values[1:] - values[0]
        is_sound = is_sound & np.isfinite(scores).all(axis=1).reshape(is_sound.shape)
        by_group = np.full((len(is_sound), len(point), len(point)), np.nan)
        for group in np.flatnonzero(is_sound.mean(axis=1) >= 1 - _MOST_LOST):
            sound = group * is_sound.shape[1] + np.flatnonzero(is_sound[group])
            by_group[group] = outer_sum(_calibrated(log_ratios[:, sound]), scores[sound])
        return by_group

    def _count_of_units(self, draws: int, rough: bool) -> int:
        """Return how many of each group to simulate under each draw. It is a power of 2."""
        size = len(self.coordinates)
        total = _ROUGH_UNITS if rough else _UNITS
        if not self.model.fleet.population.varying:
            total //= _GAIN_OF_CONTROLS
        least = _UNITS_PER_CONTROL * size * (size + 3) // 2
        return 1 << (max(total // draws, min(least, total)) - 1).bit_length()

    def information(self, points: np.ndarray, plan: Plan, rough: bool = False) -> Information:
        fleet, count = self.model.fleet, self._count_of_units(len(points), rough)
        simulated = partial(self._simulated_information, points, plan, warns=not rough)
        # The error of the fast filter for noise is small beside that of an average over few draws.
        is_quick = rough or len(points) > 1
        has_filter = fleet.gauge.has_noise and not fleet.dynamics.is_certain
        if is_quick or not (has_filter and fleet.population.varying):
            return Information(simulated(count, is_quick))
        # At every node of a unit's effects, the exact filter is slow. Its difference from the fast
        # one varies little between units, so a few of them are enough to measure it.
        correction = simulated(_UNITS_OF_CORRECTION, False) - simulated(_UNITS_OF_CORRECTION, True)
        return Information(simulated(count, True) + correction)

    def _simulated_information(
        self, points: np.ndarray, plan: Plan, count: int, is_quick: bool, warns: bool
    ) -> np.ndarray:
        """Return that of one unit by draw and group, as the mean over `count` of them."""
        by_draw, earlier, underflows = [], None, 0.0
        for seed, point in enumerate(points):
            truth = self.coordinates.posterior_at(point)
            with collected_warnings(), np.errstate(all="ignore"):
                if (found := self._simulated_fleet(truth, plan, count, seed, is_quick)) is None:
                    by_draw.append(np.full((len(plan), len(point), len(point)), np.nan))
                    continue
                fleet, is_sound = found
                earlier = earlier or fleet.gauge
                underflows += fleet.gauge.exact * np.mean(np.abs(fleet.readings.growth) <= _TINY)
                fleet.gauge.reuse_graphs_of(earlier)
                by_draw.append(self._per_unit(point, fleet, is_sound.reshape(len(plan), count)))
        if warns and underflows > _MOST_UNDERFLOWS * len(points):
            warn(
                "The paths are a few rare jumps, and many steps are too small for any number to "
                "hold, so the error may be too hopeful. Read less often, or give the model the "
                "gauge's resolution= or noise=.",
                UnreliableEstimateWarning,
            )
        return np.array(by_draw)

    def _lives(self, points: np.ndarray, goal: Goal) -> WeightedLives:
        """Return those of new units by draw and node. The nodes do not depend on the `points`."""
        model, posterior = self.model, self.coordinates.posterior_at(points)
        rule = model.failure_rule(goal.threshold, posterior)
        fleet, design = rule.faced_by(model.fleet), model.stress.plan_for(None, goal.at).first
        density: Density | int = "usual"
        if fleet.dynamics.is_certain and (fleet.population.varying or rule.n_scores):
            density = 1 << (_NODES_OF_GOAL // len(points)).bit_length() - 1
        units = new_units(fleet, posterior, design, None, density=density, rule=rule)
        return rule.lives(fleet, units)

    def gradient_of_goal(self, points: np.ndarray, goal: Goal) -> np.ndarray:
        lives = [self._lives(x, goal) for x in stencil(points)]
        if not lives[0].law.is_certain:
            return gradients(np.log([x.quantile(goal.quantile) for x in lives]), points.shape[1])
        # Each node has one life. The quantile moves as those nearest to it do, on average.
        with np.errstate(all="ignore"):
            ages = np.log([x.member_quantiles(np.log(0.5)) for x in lives])
            slopes = gradients(ages, points.shape[1])
        order = np.argsort(ages[0], axis=1)
        weights = np.take_along_axis(lives[0].weights, order, axis=1)
        slopes = np.take_along_axis(slopes, order[..., None], axis=1)
        ranks = special.ndtri((weights.cumsum(axis=1) - weights / 2).clip(1e-15, 1 - 1e-15))
        apart = (ranks - special.ndtri(goal.quantile)) / _BANDWIDTH
        nearness = np.where(
            np.isfinite(slopes).all(axis=-1), np.log(weights) + (ranks**2 - apart**2) / 2, -np.inf
        )
        return np.vecmat(
            special.softmax(nearness, axis=1), np.nan_to_num(slopes, posinf=0, neginf=0)
        )
