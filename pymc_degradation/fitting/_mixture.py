"""Several models as one, and which of its draws each gives to their posterior."""

import math

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from pymc_degradation.data import Paths
from pymc_degradation.fitting._from_history import HistoryModel
from pymc_degradation.fitting._model import Posterior
from pymc_degradation.fitting._paths import PathModel
from pymc_degradation.history._internal import FleetHistory
from pymc_degradation.parts._internal import Fleet
from pymc_degradation.stress._internal import StressDesign


def _apportioned(weights: np.ndarray, total: int) -> np.ndarray:
    """Share out `total` by the largest remainders."""
    quotas = weights / weights.sum() * total
    counts = np.floor(quotas).astype(int)
    counts[np.argsort(counts - quotas, kind="stable")[: total - counts.sum()]] += 1
    return counts


def _evenly(values: np.ndarray, count: int) -> np.ndarray:
    return values[np.linspace(0, len(values), count, endpoint=False).astype(int)]


class _Allotment:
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


@dataclass(frozen=True)
class Mixture:
    """The `candidates` by name, the heaviest first.

    If some learn from a `history`, the lives left to its threshold are widened by `widening`.
    """

    candidates: Mapping[str, PathModel | HistoryModel]
    history: FleetHistory | None = None
    widening: float = 1.0
    name = "ModelAverage"
    other_questions = ""

    @property
    def path_models(self) -> dict[str, PathModel]:
        return {name: x for name, x in self.candidates.items() if isinstance(x, PathModel)}

    @property
    def heaviest(self) -> PathModel:
        """That model of paths, which speaks for the data."""
        return next(iter(self.path_models.values()))

    @property
    def fleet(self) -> Fleet:
        return self.heaviest.fleet

    @property
    def data(self) -> Paths:
        return self.heaviest.data

    @property
    def stress(self) -> StressDesign:
        return self.heaviest.stress


class MixedPosterior(Posterior):
    """Its one variable is `candidate`, the position of the one that gave each draw.

    `candidates` has their whole posteriors by name, and `shares` the draws that they give.
    """

    def __init__(
        self,
        candidates: Mapping[str, Posterior],
        weights: Mapping[str, float],
        most: float = math.inf,
        allotment: _Allotment | None = None,
    ) -> None:
        self.candidates, self.weights, self._most = candidates, weights, most
        self._allotment = allotment or _Allotment(candidates, weights)
        self.shares = self._allotment.shares({name: weights[name] for name in candidates}, most)
        first, *others = (x.coords for x in self.shares.values())
        coords = first.followed_by(others)
        self.sources = xr.Dataset({"candidate": (("chain", "draw"), coords.source)}, dict(coords))
        super().__init__(self.sources, {}, coords)

    def thinned(self, count: int) -> Self:
        return type(self)(self.candidates, self.weights, min(count, self._most), self._allotment)

    def of_candidates(self, names: Sequence[str]) -> Self:
        weights = np.array([self.weights[name] for name in names]) + 1e-300
        shares = dict(zip(names, weights / weights.sum(), strict=True))
        kept = {name: self.candidates[name] for name in names}
        return type(self)(kept, shares, self._most, self._allotment)
