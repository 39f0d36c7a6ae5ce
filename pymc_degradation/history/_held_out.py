"""Whole units that are held out and cut at several ages, and the scores of predictions for them.

The ages are shares of a typical life, so a cut says nothing of a unit's own. The CRPS is the
integral over time of the Brier score. A survivor counts for as long as it was watched, and the
others then stand in for it, by the inverse of their chance of being watched (Graf et al. 1999).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from scipy import optimize, special, stats

from pymc_degradation.data import Paths
from pymc_degradation.data._internal import as_own_original, rows_up_to, with_rows, without_ends
from pymc_degradation.history._history import FleetHistory, UnitRecords
from pymc_degradation.history._regression import evenly_sampled

_SHARES_OF_LIFE = (0.3, 0.55, 0.8)
# At most this many failed units are held out, and as many survivors.
_MAX_UNITS = 32
# A prediction is scored up to this multiple of the longest life.
_HORIZON = 2.0
_GRID = np.linspace(0, 1, 129) ** 2
# No unit stands in for more than this many others.
_MAX_WEIGHT = 10.0
_BOOTSTRAPS = 50
_NOMINAL_COVERAGE = 0.9
_WIDENINGS = np.geomspace(1, 3, 24)
# Credit for a gain in the CRPS rises between these shares, and between these standard errors.
_GAINS, _SCORES = (0.1, 0.2), (2.0, 3.0)


def _cut_copies(paths: Paths, units: np.ndarray, ages: np.ndarray) -> Paths:
    """Return a unit of its own for each of `units`, with the readings up to its entry in `ages`."""
    firsts, ends = np.searchsorted(paths.unit_index, units), rows_up_to(paths, units, ages, "right")
    rows = np.concatenate(list(map(np.arange, firsts, ends)))
    copies = with_rows(replace(without_ends(paths), _lives=None), rows)
    index = np.repeat(np.arange(len(units)), ends - firsts)
    copies = replace(copies, units=pd.RangeIndex(len(units)), unit_index=index)
    return as_own_original(copies)


def _chance_of_being_watched(
    lives: np.ndarray, has_failed: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """Return Kaplan and Meier's estimate of the chance that a record reaches the ages `at`."""
    order = np.lexsort((~has_failed, lives))
    kept = np.cumprod(1 - ~has_failed[order] / np.arange(len(lives), 0, -1))
    return np.append(1.0, kept)[np.searchsorted(lives[order], at)]


@dataclass(frozen=True)
class HeldOut:
    """Each case is a unit's record up to a cut. Predictions are cdfs by case and `times` left.

    `left` is the life that the case had left if it `has_failed`, and else the time for which it was
    still watched. `weights` are those of the squared errors, by case and time, and `case_weights`
    those of whole lives.
    """

    cases: UnitRecords
    times: np.ndarray
    left: np.ndarray
    has_failed: np.ndarray
    weights: np.ndarray
    case_weights: np.ndarray

    @classmethod
    def of(cls, history: FleetHistory, factors: np.ndarray) -> Self | None:
        """Take the factor by which stress lengthens each unit's life. There may be no cases."""
        records = history.records
        lives, has_failed = records.life / factors, records.has_failed
        cuts = np.outer(factors, np.median(lives[has_failed]) * np.array(_SHARES_OF_LIFE))
        second_age = np.array([x[0, 0] if len(x) else np.inf for x in records.states])
        can_cut = (second_age[:, None] <= cuts) & (cuts < records.life[:, None])
        groups = (can_cut.any(axis=1) & (has_failed == x) for x in (True, False))
        sampled, counts = evenly_sampled(groups, _MAX_UNITS)
        place, share = np.nonzero(can_cut[sampled])
        units, counts = sampled[place], counts[place]
        if len(np.unique(units[has_failed[units]])) < 2:
            return None
        cases = history.records_of(_cut_copies(records.paths, units, cuts[units, share]), units)

        # Beyond a survivor that outlasts all the other units, no life can be told from another.
        watched = partial(_chance_of_being_watched, lives, has_failed)
        end = lives.max() * (_HORIZON if watched(np.array(np.inf)) > 0 else 1.0)
        factor, age, life = (x[:, None] for x in (factors[units], cases.age, records.life[units]))
        times, failed = (end * factor - age) * _GRID, has_failed[units, None]
        at_cut = watched(cuts[units, share, None] / factor)
        later = watched(np.minimum(age + times, life) / factor)
        stands_for = counts[:, None] / np.maximum(later / at_cut, 1 / _MAX_WEIGHT).clip(max=1)
        weights = (
            stands_for * (failed | (age + times <= life)) * np.gradient(times, axis=1) / factor
        )
        outlasts_failures = lives[units] >= lives[has_failed].max()
        last_failure = watched(np.array(lives[has_failed].max()))
        of_survivors = (
            outlasts_failures * counts / np.maximum(last_failure / at_cut[:, 0], 1 / _MAX_WEIGHT)
        )
        case_weights = np.where(failed[:, 0], stands_for[:, -1], of_survivors)
        return cls(cases, times, (life - age)[:, 0], failed[:, 0], weights, case_weights)

    @property
    def n_failed_units(self) -> int:
        return len(np.unique(self.cases.positions[self.has_failed]))

    def _errors(self, cdf: np.ndarray) -> np.ndarray:
        return cdf - (self.has_failed[:, None] & (self.times >= self.left[:, None]))

    def crps(self, cdf: np.ndarray) -> float:
        """Return it up to a factor that is the same for all predictions."""
        return float(np.sum(self.weights * self._errors(cdf) ** 2))

    def credit(self, cdf: np.ndarray, baseline: np.ndarray) -> float:
        """Say from 0 to 1 how plainly a prediction does better than a `baseline`.

        Weights that were chosen on the same lives gain a little by chance. So a gain gets credit
        only if it is large, or is far beyond its standard error.
        """
        unit = np.unique(self.cases.positions, return_inverse=True)[1]
        own, other = (
            np.bincount(unit, np.sum(self.weights * self._errors(x) ** 2, axis=1))
            for x in (cdf, baseline)
        )
        gains = (other - own) / other.mean()
        score = gains.mean() / max(stats.sem(gains), 1e-12)
        by_size = np.interp(gains.mean(), _GAINS, [0, 1])
        return float(max(by_size, np.interp(score, _SCORES, [0, 1])))

    def _ranks(self, cdf: np.ndarray) -> np.ndarray:
        return np.array(list(map(np.interp, self.left, self.times, cdf))).clip(1e-6, 1 - 1e-6)

    def coverage(self, cdf: np.ndarray) -> float:
        """Return the share inside the 90 % interval. A survivor counts by its chance of that."""
        ranks, low = self._ranks(cdf), (1 - _NOMINAL_COVERAGE) / 2
        chance = (1 - low - ranks.clip(low, 1 - low)) / (1 - ranks)
        inside = np.where(self.has_failed, (low <= ranks) & (ranks <= 1 - low), chance)
        return float(np.average(inside, weights=self.case_weights))

    def dispersion(self, cdf: np.ndarray) -> float:
        """Return the mean size of the lives' normal scores, over what it should be."""
        scores = special.ndtri(self._ranks(cdf))
        # A survivor's score lies above the one that it has reached.
        tail = 2 * stats.norm.pdf(0) * (scores < 0) + np.where(scores < 0, -1, 1) * stats.norm.pdf(
            scores
        )
        sizes = np.where(self.has_failed, np.abs(scores), tail / special.ndtr(-scores))
        return float(np.average(sizes, weights=self.case_weights) / np.sqrt(2 / np.pi))

    def widened(self, cdf: np.ndarray, factor: float) -> np.ndarray:
        """Multiply each case's distances from its median by `factor`, in log time."""
        rows = []
        for times, row in zip(self.times, cdf, strict=True):
            median = max(np.interp(0.5, row, times), times[1])
            rows.append(np.interp(median * (times / median) ** (1 / factor), times, row))
        return np.array(rows)

    def least_widening(self, cdf: np.ndarray) -> float:
        """Return the least that brings the coverage within a standard error of 90 %."""
        error = np.sqrt(_NOMINAL_COVERAGE * (1 - _NOMINAL_COVERAGE) / self.n_failed_units)
        for factor in _WIDENINGS:
            if self.coverage(self.widened(cdf, factor)) >= _NOMINAL_COVERAGE - error:
                break
        return float(factor)

    def stacking_weights(self, cdfs: Sequence[np.ndarray]) -> np.ndarray:
        """Return the weights whose mixture has the least CRPS.

        They are averaged over Bayesian bootstraps of the units, so a lead that chance can give wins
        only a part of the weight.
        """
        errors = np.array(list(map(self._errors, cdfs)))
        by_case = np.einsum("ict,jct,ct->cij", errors, errors, self.weights, optimize=True)
        unit = np.unique(self.cases.positions, return_inverse=True)[1]
        found = []
        for shares in np.random.default_rng(0).exponential(size=(_BOOTSTRAPS, unit.max() + 1)):
            products = np.tensordot(shares[unit], by_case, 1)
            products = products / products.diagonal().min() + 1e-6 * np.eye(len(cdfs))
            # Up to a factor, the w >= 0 with the least w'Pw - 2 sum(w) is the best on the simplex.
            factor = np.linalg.cholesky(products)
            weights = optimize.nnls(factor.T, np.linalg.solve(factor, np.ones(len(cdfs))))[0]
            found.append(weights / weights.sum())
        return np.mean(found, axis=0)
