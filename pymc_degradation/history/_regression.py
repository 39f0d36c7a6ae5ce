"""The regression of the life left on a unit's present state.

Each unit of the history gives its states at some landmark ages, with the life that was left then.
That is censored if the unit has not failed. Four regressions are fitted to those, and their
quantiles of the log life are averaged:

- a forest of the life left, which suits a failure that comes a set time after its signs;
- a forest of that life over the age and the gap to the threshold, which suits units that follow
  one path at different paces;
- two linear regressions on each unit's nearest landmark, which can reach beyond the history. One
  counts all units alike, and the other leans on the nearest.

No unit is ever predicted from its own landmarks.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from numpy.random import Generator
from scipy import sparse, special
from scipy.spatial import distance

from pymc_degradation.distributions._internal import blocks
from pymc_degradation.history._forest import Forest, kaplan_meier_quantiles
from pymc_degradation.history._history import FleetHistory, States, UnitRecords
from pymc_degradation.history._ridge import censored_normal_quantiles, ridge_quantiles

# The standard normal scores of the quantiles.
SCORES = np.linspace(-2.5, 2.5, 21)
_LEVELS = special.ndtr(SCORES)
_LANDMARKS = 40
# At most this many failed units are learnt from, and as many survivors.
_MAX_UNITS = 200
# The local regression halves its weights at the distance of this share of the failed units.
_NEIGHBOURHOOD = 0.6
_MIN_NEIGHBOURS = 5
# A gap to the threshold counts as no less than this share of the whole way.
_MIN_GAP = 0.01
# Rates count by their logs if they would close more than this share of the gap within the age.
_SLOW_RATE = 0.04
_QUERIES_AT_ONCE = 200
# A unit is unlike the history if the regressions' medians for it differ by over this factor.
_MAX_DISAGREEMENT = 5.0
_UNSURE = (
    "The regression is unsure of {}: few failed units have been in such a state, and its parts "
    f"differ by over {_MAX_DISAGREEMENT:g} times."
)
_AHEAD = (
    "For its age, {} has come much further than any other unit did, so the life given for it may "
    "be far too long."
)


def _log_gap(states: States) -> np.ndarray:
    return np.log(np.maximum(states.gap, _MIN_GAP))


def _closing_rates(states: States) -> np.ndarray:
    return np.arcsinh(states.rates / np.exp(_log_gap(states))[..., None] / _SLOW_RATE)


def _features(states: States, *others: np.ndarray) -> np.ndarray:
    """Put further features, with their own last axes, after those that all regressions use."""
    common = np.stack([np.log(states.age), states.start, states.progress], axis=-1)
    return np.concatenate([common, *others, states.stresses], axis=-1)


def _keys(states: States) -> np.ndarray:
    """Return what two states are compared by."""
    of_path = np.stack([np.log(states.age), states.progress, _closing_rates(states)[..., 2]], -1)
    return np.concatenate([of_path, states.stresses], axis=-1)


def _forest_offsets(states: States) -> list[np.ndarray]:
    return [np.zeros(states.age.shape), np.log(states.age) + _log_gap(states)]


def _linear_features(states: States) -> list[np.ndarray]:
    with_logs = _features(states, states.rates, _closing_rates(states), _log_gap(states)[..., None])
    return [_features(states, states.rates), with_logs]


def _landmarks(states: np.ndarray, life: float) -> np.ndarray:
    states = states[states[:, 0] < life]
    ages = states[:, 0]
    chosen = np.linspace(max(ages[0], ages[-1] / _LANDMARKS), ages[-1], _LANDMARKS)
    return np.column_stack([np.interp(chosen, ages, column) for column in states.T])


def evenly_sampled(groups: Iterable[np.ndarray], most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of up to `most` members of each group, and how many each stands for."""
    members = [np.flatnonzero(group) for group in groups]
    kept = [np.random.default_rng(0).permutation(x)[:most] for x in members]
    counts = [
        np.full(len(x), len(of) / max(len(x), 1)) for x, of in zip(kept, members, strict=True)
    ]
    order = np.argsort(np.concatenate(kept))
    return np.concatenate(kept)[order], np.concatenate(counts)[order]


class Prediction(NamedTuple):
    """By unit: the log life left at the `SCORES`, and whether each of some `doubts` holds for it.

    A doubt is a sentence with a place for the units' names.
    """

    log_lives: np.ndarray
    doubts: dict[str, np.ndarray]


class StateRegression:
    """The regressions on one `history`. Its two `forests` are grown unless they are given."""

    title = "regression"
    units_to_narrow = 4

    def __init__(self, history: FleetHistory, forests: Sequence[Forest] | Generator) -> None:
        self.history, records = history, history.records
        groups = (history.has_trend & (records.has_failed == x) for x in (True, False))
        self._units, counts = evenly_sampled(groups, _MAX_UNITS)
        self._has_failed = records.has_failed[self._units]
        self._weights = counts / counts[self._has_failed].mean()
        tables = [_landmarks(records.states[i], records.life[i]) for i in self._units]
        self._states = States.of(np.array(tables))
        self._log_left = np.log(records.life[self._units, None] - self._states.age)
        self.forests = self._grown(forests) if isinstance(forests, Generator) else forests

    def _forest_features(self, states: States) -> np.ndarray:
        # The trees work in 32 bits, and take features that differ by under 1e-7 as equal.
        typical_age = np.median(self._states.age[:, -1])
        speeds = states.rates * typical_age / states.age[..., None]
        growth = (states.progress - states.start)[..., None]
        return _features(states, growth, _closing_rates(states), speeds).astype("float32")

    def _grown(self, rng: Generator) -> list[Forest]:
        features, forests = self._forest_features(self._states), []
        for offset in _forest_offsets(self._states):
            # A plain log would spend the trees on the last moments of each life.
            log_left = self._log_left - offset
            targets = np.logaddexp(log_left, np.median(log_left[self._has_failed]) - np.log(10))
            forests.append(Forest.grown(features, targets, self._has_failed, rng))
        return forests

    @cached_property
    def _rows_by_leaf(self) -> list[sparse.csr_array]:
        """For each forest, the weights by node and landmark. A leaf's failed rows add up to 1."""
        features = np.vstack(list(self._forest_features(self._states)))
        weights, failed = (x.repeat(_LANDMARKS) for x in (self._weights, self._has_failed))
        members = [forest.by_leaf(features, weights[:, None]).T for forest in self.forests]
        return [sparse.diags_array(1 / np.maximum(x @ failed, 1e-9)) @ x for x in members]

    def _by_forests(self, states: States, is_self: np.ndarray) -> Iterator[np.ndarray]:
        features, failed = self._forest_features(states), self._has_failed.repeat(_LANDMARKS)
        offsets = zip(_forest_offsets(self._states), _forest_offsets(states), strict=True)
        for forest, rows, (offset, of_query) in zip(
            self.forests, self._rows_by_leaf, offsets, strict=True
        ):
            votes = 1.0 - 1.0 * is_self @ forest.has_seen.T
            weights = (forest.by_leaf(features, votes) @ rows).toarray()
            weights *= ~is_self.repeat(_LANDMARKS, axis=1)
            values = (self._log_left - offset).ravel()
            yield kaplan_meier_quantiles(values, failed, weights, _LEVELS) + of_query[:, None]

    def _by_lines(self, states: States, is_self: np.ndarray) -> Iterator[np.ndarray]:
        keys, failed = _keys(self._states), self._has_failed
        spread = np.maximum(keys[failed].std(axis=(0, 1)), 0.01)
        distances = distance.cdist(_keys(states) / spread, np.vstack(list(keys / spread)))
        distances = distances.reshape(*is_self.shape, -1) ** 2
        nearest, distances = (np.arange(len(failed)), distances.argmin(-1)), distances.min(-1)
        rank = min(max(round(_NEIGHBOURHOOD * failed.sum()), _MIN_NEIGHBOURS), failed.sum() - 1)
        radius = np.sort(distances[:, failed], axis=1)[:, [rank]] + 0.01
        closeness = ~is_self / (1 + (distances / radius) ** 2)
        closeness = (closeness / closeness[:, failed].max(axis=1, keepdims=True)).clip(max=1)

        log_ages = np.log(self._states.age[nearest] / states.age[:, None])
        features = zip(_linear_features(self._states), _linear_features(states), strict=True)
        for (known, asked), weights in zip(features, [~is_self, closeness], strict=True):
            least_spread = 0.1 * known[failed].std(axis=(0, 1)) + 1e-6
            # Without other evidence, the life left is in proportion to the age.
            x, y = known[nearest] - asked[:, None], self._log_left[nearest] - log_ages
            yield ridge_quantiles(x, y, failed, weights * self._weights, least_spread, _LEVELS)

    def _is_ahead(self, states: States, is_self: np.ndarray) -> np.ndarray:
        """Say whose growth leads the greatest of that age by more than that leads the median."""
        known = self._states
        growths = np.transpose(
            [
                np.interp(states.age, ages, growth, left=np.nan, right=end)
                for ages, growth, end in zip(
                    known.age,
                    known.progress - known.start,
                    np.where(self._has_failed, np.inf, np.nan),
                    strict=True,
                )
            ]
        )
        others = pd.DataFrame(growths).mask(is_self)
        limits = (2 * others.max(axis=1) - others.median(axis=1)).to_numpy()
        is_known = others.count(axis=1).to_numpy() >= _MIN_NEIGHBOURS
        return is_known & (states.progress - states.start > limits)

    def _by_age_alone(self, age: float) -> np.ndarray:
        """Return the log quantiles of the life left to a unit that has no state."""
        records = self.history.records
        left = records.life - age
        if np.sum(records.has_failed & (left > 0)) < 2:
            left = records.life
        y, failed = np.log(left[None, left > 0]), records.has_failed[left > 0]
        normal, equal = censored_normal_quantiles(y[0], failed, _LEVELS)[None], np.ones(y.shape)
        return _mean_quantiles([normal], [kaplan_meier_quantiles(y[0], failed, equal, _LEVELS)])[0]

    def of_new_unit(self) -> np.ndarray:
        return self._by_age_alone(0.0)[None]

    def predict(self, records: UnitRecords) -> Prediction:
        log_lives = np.empty((len(records.age), len(SCORES)))
        disagreement, is_ahead = np.zeros(len(records.age)), np.zeros(len(records.age), bool)
        has_state = np.array([len(states) > 0 for states in records.states])
        for age in np.unique(records.age[~has_state]):
            log_lives[~has_state & (records.age == age)] = self._by_age_alone(age)
        known = np.flatnonzero(has_state)
        for units in (known[part] for part in blocks(len(known), 1, _QUERIES_AT_ONCE)):
            states = States.of(np.array([records.states[i][-1] for i in units]))
            is_self = records.positions[units, None] == self._units
            lines, forests = (
                list(self._by_lines(states, is_self)),
                list(self._by_forests(states, is_self)),
            )
            log_lives[units] = _mean_quantiles(lines, forests)
            medians = np.array([*lines, *forests])[..., len(SCORES) // 2]
            disagreement[units] = np.nanmax(medians, axis=0) - np.nanmin(medians, axis=0)
            is_ahead[units] = self._is_ahead(states, is_self)
        is_unsure = disagreement > np.log(_MAX_DISAGREEMENT)
        return Prediction(log_lives, {_UNSURE: is_unsure, _AHEAD: is_ahead})


def _mean_quantiles(whole: list[np.ndarray], censored: list[np.ndarray]) -> np.ndarray:
    """Average sets of quantiles. Where a `censored` one is left open, it takes the others'."""
    fallback = np.mean(whole, axis=0)
    filled = [np.maximum.accumulate(np.where(np.isnan(x), fallback, x), axis=1) for x in censored]
    return np.mean([*whole, *filled], axis=0)
