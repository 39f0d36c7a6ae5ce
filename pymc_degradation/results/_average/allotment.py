"""Which of its draws each candidate gives to an average, and under which labels."""

import math

from collections.abc import Mapping

import numpy as np

from pymc_degradation.results._posterior import Posterior


def _apportioned(weights: np.ndarray, total: int) -> np.ndarray:
    """Share out `total` by the largest remainders."""
    quotas = weights / weights.sum() * total
    counts = np.floor(quotas).astype(int)
    counts[np.argsort(counts - quotas, kind="stable")[: total - counts.sum()]] += 1
    return counts


def _evenly(values: np.ndarray, count: int) -> np.ndarray:
    return values[np.linspace(0, len(values), count, endpoint=False).astype(int)]


class Allotment:
    """A draw of a candidate has one label in all the answers of an average.

    The draws of the whole average are numbered from 0, candidate by candidate. An answer with
    fewer draws takes some of those. One from fewer candidates takes all of theirs, and further
    draws, whose labels come after those of the whole average.
    """

    def __init__(self, posteriors: Mapping[str, Posterior], weights: Mapping[str, float]) -> None:
        self._posteriors, self._names = posteriors, list(posteriors)
        self._weights = [weights[name] for name in posteriors]
        self._chains = posteriors[self._names[0]].coords.sizes["chain"]
        self._lengths = [x.coords.sizes["draw"] for x in posteriors.values()]
        self._total = min(self._lengths)
        self._counts = _apportioned(np.array(self._weights), self._total)

    def shares(self, weights: Mapping[str, float], most: float) -> dict[str, Posterior]:
        """Share out about `most` draws or fewer. A candidate that gets none is left out."""
        places = [self._names.index(name) for name in weights]
        counts = _apportioned(np.array(list(weights.values())), self._total)
        counts = np.maximum(counts, self._counts[places])
        if most < self._chains * self._total:
            counts = _apportioned(counts, math.ceil(most / self._chains))
        return {self._names[i]: self._share(i, n) for i, n in zip(places, counts, strict=True) if n}

    def _share(self, place: int, count: int) -> Posterior:
        everything = np.arange(self._lengths[place])
        usual = _evenly(everything, self._counts[place])
        labels = self._total + sum(self._lengths[:place]) + everything
        labels[usual] = self._counts[:place].sum() + np.arange(len(usual))
        if count <= len(usual):
            kept = _evenly(usual, count)
        else:
            kept = np.append(usual, _evenly(np.setdiff1d(everything, usual), count - len(usual)))
        share = self._posteriors[self._names[place]].of_each_chain(kept)
        candidates = [x.coords for x in self._posteriors.values()]
        return share.under(share.coords.in_average(labels[kept], candidates, self._weights, place))
