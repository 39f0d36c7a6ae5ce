"""Weigh models by how well their fits to the early readings foretell the last ones.

The posterior probability of a model goes to 0 or 1 with the number of readings, even where all the
models are wrong, and it rewards the next small step. Here each forecast spans a large part of the
record, and a whole fleet counts for a few units only, since a wrong model errs alike on all. A
weight falls with the square of the gap in score, so a gap that chance can give costs little.
"""

import numpy as np

from numpy.typing import ArrayLike
from scipy import special, stats

from pymc_degradation.data import Paths
from pymc_degradation.data._internal import (
    cut_at,
    inspection_table,
    since_last_repair,
    without_ends,
)
from pymc_degradation.results import Fit
from pymc_degradation.results._internal import later_readings, path_model_of

_EARLY_SHARE = 0.6
_MOST_UNITS = 3.0
# Each chain gives at least so many forecasts, if need be several from each of its draws.
_FORECASTS = 400
# Forecasts are scored with the tails of Student's t.
_FORECAST_LAW = stats.t(4)
# No one unit can put a candidate further behind than this, in log score.
_MAX_SCORE_GAP = 8.0
# The weight of a candidate that the whole record contradicts, beside one that it does not.
_CONTRADICTED = 0.05


def early_part(paths: Paths) -> Paths:
    """Keep the first inspections of each unit, but never its last one unless it has no other.

    With repairs, that holds for the inspections since the last.
    """
    times = inspection_table(since_last_repair(paths)).groupby("unit")["time"]
    counts = times.transform("size")
    kept = times.cumcount() < np.minimum(np.ceil(_EARLY_SHARE * counts), counts - 1).clip(1)
    return cut_at(without_ends(paths), times.obj[kept].groupby(times.ngroup()).max().to_numpy())


def forecast_scores(early: Fit, paths: Paths, rng: np.random.Generator) -> np.ndarray:
    """Return the log density of the last inspection of each unit that the `early` fit lacks."""
    fleet, last = (
        path_model_of(early).fleet,
        inspection_table(since_last_repair(paths)).groupby("unit").last(),
    )
    ages, levels = last["time"].to_numpy(), last["level"].to_numpy()
    again = early._posterior.coords.sizes["draw"]
    posterior = early._posterior.of_each_chain(np.arange(max(again, _FORECASTS)) % again)
    drawn = later_readings(fleet, posterior, paths, rng)
    low, middle, high = np.quantile(
        drawn, _FORECAST_LAW.cdf([-1, 0, 1]), axis=0, method="inverted_cdf"
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        # A scale for each side, since a path that may run away has no moments.
        scale = np.maximum(
            np.where(levels < middle, middle - low, high - middle), fleet.gauge.half_step
        )
        scores = _FORECAST_LAW.logpdf((levels - middle) / scale) - np.log(scale)
    return np.where(np.isnan(scores), -np.inf, scores)[ages > fleet.readings.last_time]


def weights_of(
    scores: list[np.ndarray | None], contradicted: list[bool], prior_odds: ArrayLike = 1.0
) -> np.ndarray:
    """Take each candidate's scores. One that has none is not ruled out, and gets an even share."""
    known = np.array([x is not None for x in scores])
    weights = np.full(len(scores), 1 / len(scores))
    if known.any():
        table = np.array([x for x in scores if x is not None])
        with np.errstate(invalid="ignore"):
            behind = np.nan_to_num(table - table.max(axis=0), nan=0.0).clip(-_MAX_SCORE_GAP)
        gaps = behind.mean(axis=1).max() - behind.mean(axis=1)
        say = special.softmax(-0.5 * min(table.shape[1], _MOST_UNITS) * gaps**2)
        weights[known] = known.mean() * say
    weights *= np.where(contradicted, _CONTRADICTED, 1.0) * prior_odds
    return weights / weights.sum()
