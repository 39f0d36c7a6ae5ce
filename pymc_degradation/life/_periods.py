"""A fleet's failures in successive periods, with the units that will join it."""

import math

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_degradation._base.jobs import progress
from pymc_degradation.distributions._internal import blocks
from pymc_degradation.life._failure_counts import draw_failures
from pymc_degradation.life._weighted import WeightedLives

# A band rests on up to so many simulated futures, and takes about so many binomial draws at most.
_FUTURES, _EFFORT = 20_000, 20_000_000


class Cohorts(NamedTuple):
    """Lives by draw and row. Each row has `counts` units, whose time runs from its `starts`.

    If `lives` are only those that go with the draws of other cohorts, `unthinned` has them all.
    """

    lives: WeightedLives
    counts: np.ndarray
    starts: np.ndarray
    unthinned: WeightedLives | None = None

    def log_alive(self, draws: slice, ends: np.ndarray) -> np.ndarray:
        waits = ends - self.starts[:, None]
        tails = self.lives[draws][:, :, None].log_tail(True, np.maximum(waits, 0))
        return np.where(waits > 0, tails, 0.0)

    def failures(self, log_alive: np.ndarray) -> np.ndarray:
        """Return the expected number failed by each time, summed over the draws."""
        return self.counts @ -np.expm1(log_alive).sum(axis=0)

    def expected_unthinned(self, ends: np.ndarray) -> np.ndarray:
        assert self.unthinned is not None
        whole, (draws, _, nodes) = self._replace(lives=self.unthinned), self.unthinned.weights.shape
        parts = blocks(draws, len(self.counts) * len(ends) * nodes)
        return np.sum([self.failures(whole.log_alive(x, ends)) for x in parts], axis=0) / draws


def failures_by_period(groups: Sequence[Cohorts], ends: np.ndarray, prob: float) -> pd.DataFrame:
    """Tabulate the failures up to each of the rising `ends`, and since the one before."""
    counts, draws = np.concatenate([x.counts for x in groups]), len(groups[0].lives.weights)
    cost = len(counts) * len(ends)
    repeats = int(np.clip(_EFFORT // (draws * cost), 1, math.ceil(_FUTURES / draws)))
    nodes = max(x.lives.weights.shape[-1] for x in groups)
    rng, expected, futures = np.random.default_rng(0), np.zeros(len(ends)), []
    for part in progress(blocks(draws, cost * max(nodes, repeats)), "Predicting"):
        log_alive = [x.log_alive(part, ends) for x in groups]
        pairs = zip(groups, log_alive, strict=True)
        expected += sum(x.failures(alive) for x, alive in pairs if x.unthinned is None) / draws
        failed = draw_failures(np.hstack(log_alive), counts, repeats, rng)
        futures.append(failed.reshape(-1, len(ends)))
    expected += sum(x.expected_unthinned(ends) for x in groups if x.unthinned is not None)
    totals, shares = np.vstack(futures), [(1 - prob) / 2, (1 + prob) / 2]
    columns: dict[str, np.ndarray] = {}
    for prefix, mean, drawn in [
        ("", np.diff(expected, prepend=0), np.diff(totals, prepend=0)),
        ("total_", expected, totals),
    ]:
        low, high = np.quantile(drawn, shares, axis=0, method="inverted_cdf")
        columns |= {f"{prefix}expected": mean, f"{prefix}low": low, f"{prefix}high": high}
    return pd.DataFrame(columns, ends)
