"""The failures in a fleet whose failed units are replaced by new ones.

Time is cut into equal steps, and a failure counts as anywhere in its step. A replacement then fails
k or more steps later with the chance that a new life is over k - 1/2 steps. Under each posterior
draw the renewal equation is so solved to the second order in the step, as by Xie (1989).
"""

import math

from collections.abc import Sequence

import numpy as np
import pandas as pd

from scipy import signal

from pymc_degradation._base.jobs import progress
from pymc_degradation.life._failure_counts import Cohorts, draw_failures, table_by_period
from pymc_degradation.life._weighted import WeightedLives, odd_stride

# There are this many steps in the median of a new life, and in its interquartile range.
_STEPS_IN_LIFE = 16
_FEWEST_STEPS, _MOST_STEPS = 240, 2000
# Fewer steps than this in a median life leave an error of about 1 %.
_LEAST_STEPS_IN_MEDIAN = 3
# The draws and the simulated futures are thinned to keep the work within these.
_MOST_TAILS, _FEWEST_DRAWS = 20_000_000, 100
_MOST_BINOMIAL_DRAWS, _MOST_FUTURES = 50_000_000, 4000


def _step_edges(new: WeightedLives, horizon: float) -> np.ndarray:
    few = new[:: odd_stride(len(new.weights), 20)]
    low, median, high = (np.median(few.quantile(p)) for p in (0.25, 0.5, 0.75))
    if not median > 0:
        raise ValueError("A new unit starts beyond the threshold, so replacements never end.")
    scale = min(median, high - low) if low < high < np.inf else median
    count = int(np.clip(_STEPS_IN_LIFE * horizon / scale, _FEWEST_STEPS, _MOST_STEPS))
    if horizon / count > median / _LEAST_STEPS_IN_MEDIAN:
        raise ValueError(
            f"The times span {horizon / median:.0f} median lives, which is too many to follow. "
            "Forecast a shorter time; in the long run, a unit fails once in each mean life."
        )
    return np.linspace(0, horizon, count + 1)


def _lags(new: WeightedLives, edges: np.ndarray, until_age: float) -> np.ndarray:
    """Return the chance that a replacement fails 0, 1, ... steps after the unit before it."""
    middles = np.minimum((edges[1:] + edges[:-1]) / 2, until_age)
    failed = np.exp(new.log_tail(False, middles))
    return np.diff(failed, prepend=0.0).clip(0)


def _draw_renewals(first: np.ndarray, lags: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Take first failures by future and step, and each future's `lags`; return the later ones."""
    total, n_steps = first.copy(), first.shape[1]
    reach = 1 + np.flatnonzero(lags.max(axis=0) > 1e-12).max(initial=0)
    for step in range(n_steps):
        width, fresh = min(reach, n_steps - step), total[:, step].copy()
        # The last outcome takes what is left: a life that ends too late to count.
        chances = np.pad(lags[:, :width] * (1 - 1e-12), [(0, 0), (0, 1)])
        while fresh.any():
            later = rng.multinomial(fresh, chances)[:, :-1]
            total[:, step : step + width] += later
            fresh = later[:, 0]
    return total - first


def renewals_by_period(
    groups: Sequence[Cohorts], new: WeightedLives, ends: np.ndarray, until_age: float, prob: float
) -> pd.DataFrame:
    """Do what `failures_by_period` does, with the `new` lives by draw, row and node."""
    edges, rng = _step_edges(new[:, 0], ends[-1]), np.random.default_rng(0)
    times, counts = np.union1d(edges[1:], ends), np.concatenate([x.counts for x in groups])
    at_edges, at_ends = (np.searchsorted(times, x) for x in (edges[1:], ends))
    n_draws, cost = len(new.weights), sum(x.lives.weights[0].size for x in groups) * len(times)
    draws = range(0, n_draws, odd_stride(n_draws, max(_MOST_TAILS // cost, _FEWEST_DRAWS)))
    futures = min(_MOST_BINOMIAL_DRAWS // (len(times) * (len(times) + len(counts))), _MOST_FUTURES)
    repeats = math.ceil(max(futures, 2 * _FEWEST_DRAWS) / len(draws))

    expected, first, lags = np.zeros(len(edges)), [], []
    for draw in progress(draws, "Predicting"):
        log_alive = [x.log_alive(slice(draw, draw + 1), times) for x in groups]
        failed = np.sum([x.failures(y) for x, y in zip(groups, log_alive, strict=True)], axis=0)
        lags.append(_lags(new[draw, 0], edges, until_age))
        # Each failure, a first or a later one, is followed by others at those lags.
        feedback = signal.unit_impulse(len(edges) - 1) - lags[-1]
        expected[1:] += signal.lfilter(lags[-1], feedback, failed[at_edges]) / len(draws)
        first.append(draw_failures(np.hstack(log_alive), counts, repeats, rng)[0])

    totals = np.vstack(first)
    by_step = np.diff(totals[:, at_edges], prepend=0)
    later = _draw_renewals(by_step, np.repeat(lags, repeats, axis=0), rng).cumsum(axis=1)
    # Where a period ends within a step, the step's failures are shared out and rounded at random.
    at_random = rng.random((len(later), 1))
    later = np.array([np.interp(ends, edges, np.append(0, x)) for x in later]) + at_random
    means = sum(x.expected(ends) for x in groups) + np.interp(ends, edges, expected)
    return table_by_period(ends, means, totals[:, at_ends] + later.astype(int), prob)
