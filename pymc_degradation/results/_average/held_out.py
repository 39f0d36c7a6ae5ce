"""What each kind of candidate predicts for held-out units.

A fitted model's draws are weighed by the inverse of a unit's likelihood, which gives the posterior
without that unit. The weights are truncated as by Ionides (2008). The unit's own effects then come
from its readings up to the cut alone.
"""

from dataclasses import replace

import numpy as np

from scipy import special

from pymc_degradation.data import Paths
from pymc_degradation.data._internal import of_units
from pymc_degradation.fitting._internal import AgeAlone, Posterior, RegressionModel
from pymc_degradation.history._internal import HeldOut
from pymc_degradation.life._internal import WeightedLives
from pymc_degradation.results._average.fit import path_model_of
from pymc_degradation.results._fit import Fit
from pymc_degradation.results._paths.service import shared_draws, taken_in
from pymc_degradation.results._paths.updating import log_likelihoods
from pymc_degradation.results._questions import ServiceQuery

_DRAWS = 64
_COARSE_STRIDE = 8
_FINE_TIMES = 12
# A cdf rises while its normal score is within this of 0.
_RISE = 2.5


def _on_grid(lives: WeightedLives, times: np.ndarray) -> np.ndarray:
    """Interpolate each case's normal scores between a few times, most of them where it rises."""

    def scores_at(some: np.ndarray) -> np.ndarray:
        return special.ndtri_exp(lives.log_tail(False, some)).clip(-8, 8)

    coarse = times[:, ::_COARSE_STRIDE]
    scores = scores_at(coarse)
    is_early, is_late = scores < -_RISE, scores > _RISE
    begins = np.where(is_early, coarse, 0.0).max(axis=1)
    ends = np.where(is_late, coarse, coarse[:, -1:]).min(axis=1)
    fine = np.linspace(begins, ends, _FINE_TIMES + 2, axis=1)[:, 1:-1]
    known, scores = np.hstack([coarse, fine]), np.hstack([scores, scores_at(fine)])
    order = known.argsort(axis=1)
    known, scores = (np.take_along_axis(x, order, axis=1) for x in (known, scores))
    return special.ndtr(list(map(np.interp, times, known, scores)))


def _cdf(held: HeldOut, lives: WeightedLives, of_whole_units: np.ndarray) -> np.ndarray:
    """Take lives by draw, case and node, and the log-likelihood of each case's whole unit."""
    # Where the likelihood is not known, the draws keep their weights.
    is_known = np.isfinite(of_whole_units).all(axis=0)
    weights = special.softmax(-np.where(is_known, of_whole_units, 0.0), axis=0)
    weights = np.minimum(weights, len(weights) ** -0.5)[..., None] * lives.weights
    by_case = replace(lives, weights=weights).map(lambda x: x[..., 0].T[:, None])
    return _on_grid(by_case, held.times)


def cdf_by_paths(fit: Fit, held: HeldOut, cases: Paths, threshold: float | None) -> np.ndarray:
    """`cases` are those of `held`, condensed as the fit's own data were."""
    model, few = path_model_of(fit), fit._posterior.thinned(_DRAWS)
    rule, fleet = model.failure_rule(threshold, few), model.fleet.on(cases)
    theirs, updated = taken_in(model, few, fleet, np.random.default_rng(0), ServiceQuery())
    fleet = rule.faced_by(fleet)
    lives = rule.lives_left(fleet, theirs, fleet.spans(theirs)[1], fleet.unit_parameters(theirs))
    # A draw that cannot give a unit's readings has taken it for failed, or for immortal.
    lives = replace(lives, weights=np.where(updated.is_possible, 1.0, 1e-12)[..., None])
    units, case_of = np.unique(held.cases.positions, return_inverse=True)
    whole = model.fleet.on(of_units(model.data, units))
    by_unit = log_likelihoods(whole, shared_draws(model, few))
    if model.recorded is not None:
        by_unit += model.recorded.log_likelihoods(few)[:, units]
    return _cdf(held, lives, by_unit[:, case_of])


def cdf_by_age(model: AgeAlone, posterior: Posterior, held: HeldOut) -> np.ndarray:
    few = posterior.thinned(3 * _DRAWS)
    by_case = model.log_likelihoods(few)[:, held.cases.positions]
    return _cdf(held, model.lives_left(few, held.cases), by_case)


def cdf_by_state(model: RegressionModel, log_lives: np.ndarray, held: HeldOut) -> np.ndarray:
    lives = model.predictive(log_lives, held.cases.has_failed)
    return np.exp(lives[:, None, None].log_tail(False, held.times))
