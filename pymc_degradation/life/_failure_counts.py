"""The number of failures in a fleet, by one time or period by period."""

import math

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from scipy import special
from scipy.signal import fftconvolve

from pymc_degradation._base.jobs import progress
from pymc_degradation.distributions._internal import blocks
from pymc_degradation.life._weighted import WeightedLives

# A count is followed for this many deviations, plus this many units, to each side of its mean. By
# Bernstein's inequality, less than 1e-14 of its probability lies beyond.
_DEVIATIONS = 8.0
_MARGIN = 22.0
# Up to this many units every number is listed, and beyond it only those that can happen.
_FULLY_LISTED = 1_000_000
_MOST_LISTED = 50_000_000
# A band rests on up to this many simulated futures, and fewer if they need more binomial draws.
_MAX_FUTURES = 20_000
_MAX_BINOMIAL_DRAWS = 20_000_000


def _window(moments: np.ndarray) -> tuple[np.ndarray, int]:
    """Take the means, variances and largest values; return where windows start, and their width."""
    mean, variance, most = moments
    half = _DEVIATIONS * np.sqrt(variance) + _MARGIN
    start = np.maximum(np.floor(mean - half), 0)
    return start.astype(int), int((np.minimum(np.ceil(mean + half), most) - start).max()) + 1


def _binomial(start: np.ndarray, width: int, counts: np.ndarray, risks: np.ndarray) -> np.ndarray:
    """Return the probabilities in each window, by the ratios of successive ones."""
    k = start[..., None] + np.arange(width - 1)
    with np.errstate(divide="ignore"):
        odds = special.logit(risks).clip(-750, 750)[..., None]
        ratios = np.log(np.maximum(counts[:, None] - k, 0) / (k + 1)) + odds
    return special.softmax(np.pad(ratios.cumsum(axis=-1), [(0, 0), (0, 0), (1, 0)]), axis=-1)


def _moments(risks: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return counts * np.array([risks, risks * (1 - risks), np.ones_like(risks)])


def _of_sums(risks: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each draw's least count, and the probabilities from there.

    The rows' generating polynomials are multiplied in pairs, in n log^2 n time.
    """
    spare = 2 ** (len(counts) - 1).bit_length() - len(counts)
    risks, counts = np.pad(risks, [(0, 0), (0, spare)]), np.pad(counts, (0, spare))
    moments = _moments(risks, counts)
    start, width = _window(moments)
    terms = _binomial(start, width, counts, risks)
    while terms.shape[1] > 1:
        terms = fftconvolve(terms[:, ::2], terms[:, 1::2], axes=-1)
        start, moments = (x[..., ::2] + x[..., 1::2] for x in (start, moments))
        first, width = _window(moments)
        if width < terms.shape[-1]:
            dropped = np.clip(first - start, 0, terms.shape[-1] - width)
            terms = np.take_along_axis(terms, dropped[..., None] + np.arange(width), axis=-1)
            start = start + dropped
    return start[:, 0], terms[:, 0].clip(0)


def count_distribution(risks: np.ndarray, counts: np.ndarray) -> pd.Series:
    """Return the law of the number of failures, averaged over the draws of the `risks`."""
    total = counts.sum()
    start, width = _window(_moments(risks, counts).sum(axis=-1))
    likely = start.min(), min(start.max() + width, total)
    low, high = (0, total) if total <= _FULLY_LISTED else likely
    if high - low > _MOST_LISTED:
        raise ValueError(
            f"From {low:,} to {high:,} units may fail, which is too many to list; use "
            "failures_by_period."
        )
    law, widest = np.zeros(high - low + 1), _window(_moments(risks.max(axis=0) / 2, counts))[1]
    for part in blocks(len(risks), 8 * len(counts) * widest):
        start, terms = _of_sums(risks[part], counts)
        places = (start[:, None] + np.arange(terms.shape[1]) - low).clip(0, high - low)
        np.add.at(law, places.ravel(), terms.ravel())
    return pd.Series(
        law / len(risks), pd.RangeIndex(low, high + 1, name="failures"), name="probability"
    )


def draw_failures(
    log_alive: np.ndarray, counts: np.ndarray, repeats: int, rng: np.random.Generator
) -> np.ndarray:
    """Take the log survival by draw, row and time; draw the number failed by each time."""
    left = np.broadcast_to(counts, (repeats, *log_alive.shape[:2]))
    with np.errstate(invalid="ignore"):
        risks = np.nan_to_num(-np.expm1(np.diff(log_alive, prepend=0.0))).clip(0, 1)
    failed = []
    for risk in np.moveaxis(risks, -1, 0):
        left = left - rng.binomial(left, risk)
        failed.append(counts.sum() - left.sum(axis=-1))
    return np.stack(failed, axis=-1).swapaxes(0, 1)


class Cohorts(NamedTuple):
    """Lives by draw and row. Each row has `counts` units, whose time runs from its `starts`.

    A failure counts only within a row's `cover`, which is a time from its start.
    If `lives` are only those that go with the draws of other cohorts, `unthinned` has them all.
    """

    lives: WeightedLives
    counts: np.ndarray
    starts: np.ndarray
    cover: np.ndarray
    unthinned: WeightedLives | None = None

    def log_alive(self, draws: slice, ends: np.ndarray) -> np.ndarray:
        waits = np.minimum(ends - self.starts[:, None], self.cover[:, None])
        tails = self.lives[draws][:, :, None].log_tail(True, np.maximum(waits, 0))
        return np.where(waits > 0, tails, 0.0)

    def failures(self, log_alive: np.ndarray) -> np.ndarray:
        """Return the expected number failed by each time, summed over the draws."""
        return self.counts @ -np.expm1(log_alive).sum(axis=0)

    def expected(self, ends: np.ndarray) -> np.ndarray:
        """Return the expected number failed by each time, over all the draws that there are."""
        whole = self if self.unthinned is None else self._replace(lives=self.unthinned)
        draws, _, nodes = whole.lives.weights.shape
        parts = blocks(draws, len(self.counts) * len(ends) * nodes)
        return np.sum([self.failures(whole.log_alive(x, ends)) for x in parts], axis=0) / draws


def table_by_period(
    ends: np.ndarray, expected: np.ndarray, totals: np.ndarray, prob: float
) -> pd.DataFrame:
    """Take the `expected` number failed by each of the `ends`, and those in simulated futures."""
    columns: dict[str, np.ndarray] = {}
    shares = [(1 - prob) / 2, (1 + prob) / 2]
    for prefix, mean, drawn in [
        ("", np.diff(expected, prepend=0), np.diff(totals, prepend=0)),
        ("total_", expected, totals),
    ]:
        low, high = np.quantile(drawn, shares, axis=0, method="inverted_cdf")
        columns |= {f"{prefix}expected": mean, f"{prefix}low": low, f"{prefix}high": high}
    return pd.DataFrame(columns, ends)


def failures_by_period(groups: Sequence[Cohorts], ends: np.ndarray, prob: float) -> pd.DataFrame:
    """Tabulate the failures up to each of the rising `ends`, and since the one before."""
    counts, draws = np.concatenate([x.counts for x in groups]), len(groups[0].lives.weights)
    cost = len(counts) * len(ends)
    repeats = int(
        np.clip(_MAX_BINOMIAL_DRAWS // (draws * cost), 1, math.ceil(_MAX_FUTURES / draws))
    )
    nodes = max(x.lives.weights.shape[-1] for x in groups)
    rng, expected, futures = np.random.default_rng(0), np.zeros(len(ends)), []
    for part in progress(blocks(draws, cost * max(nodes, repeats)), "Predicting"):
        log_alive = [x.log_alive(part, ends) for x in groups]
        pairs = zip(groups, log_alive, strict=True)
        expected += sum(x.failures(alive) for x, alive in pairs if x.unthinned is None) / draws
        failed = draw_failures(np.hstack(log_alive), counts, repeats, rng)
        futures.append(failed.reshape(-1, len(ends)))
    expected += sum(x.expected(ends) for x in groups if x.unthinned is not None)
    return table_by_period(ends, expected, np.vstack(futures), prob)
