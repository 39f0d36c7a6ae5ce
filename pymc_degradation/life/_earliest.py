"""The life that ends at the first of several independent ones."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import pandas as pd

from numpy.polynomial.legendre import leggauss
from scipy import special

from pymc_degradation._base.numpy_mode import log1mexp
from pymc_degradation._base.tensors import Floats
from pymc_degradation.life._life import Life
from pymc_degradation.life._weighted import ArrayLaw, Remaining, WeightedLives

# A population of new units is stood for by this many equally likely ones under each draw.
_NODES = 32
# A mean is integrated between the times that have this log chance, and over no wider a ratio.
_LOG_END, _WIDEST = -14.0, 1e4
_PLACES, _WEIGHTS = leggauss(40)


@dataclass(frozen=True)
class _Earliest(ArrayLaw):
    """Its parameters are those of the `laws` in turn, which have `counts` of them."""

    laws: tuple[ArrayLaw, ...]
    counts: tuple[int, ...]

    @property
    def horizon(self) -> float:  # type: ignore[override]
        return min(law.horizon for law in self.laws)

    def _parts(self, params: Sequence[np.ndarray]) -> Iterator[tuple[ArrayLaw, Sequence]]:
        ends = accumulate(self.counts)
        for law, count, end in zip(self.laws, self.counts, ends, strict=True):
            yield law, params[end - count : end]

    def _log_alive(self, t: Floats, params: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
        return np.broadcast_arrays(*(law.log_tail(True, t, *x) for law, x in self._parts(params)))

    def log_tail(self, upper: bool, t: Floats, *params: np.ndarray) -> np.ndarray:
        alive = np.sum(self._log_alive(t, params), axis=0)
        with np.errstate(divide="ignore"):
            return alive if upper else log1mexp(alive)

    def log_density(self, t: Floats, *params: np.ndarray) -> np.ndarray:
        own = np.broadcast_arrays(*(law.log_density(t, *x) for law, x in self._parts(params)))
        alive = self._log_alive(np.where(np.isinf(t), 0.0, t), params)
        by_cause = [x + np.delete(alive, i, axis=0).sum(axis=0) for i, x in enumerate(own)]
        return np.where(np.isinf(t), np.sum(own, axis=0), special.logsumexp(by_cause, axis=0))

    def mean(self, *params: np.ndarray) -> np.ndarray:
        wide = np.broadcast_arrays(*params)
        first, last = (
            np.min([law.quantile(upper, _LOG_END, *x) for law, x in self._parts(wide)], axis=0)
            for upper in (False, True)
        )
        is_long = np.isinf(last)
        last = np.where(is_long, 1.0, last).clip(1e-300)
        first = first.clip(last / _WIDEST, last)
        half, means = np.log(last / first) / 2, first * np.exp(self.log_tail(True, first, *wide))
        for place, weight in zip(_PLACES, _WEIGHTS, strict=True):
            t = first * np.exp(half * (1 + place))
            means += weight * half * t * np.exp(self.log_tail(True, t, *wide))
        means = np.where(half > 0, means, last)
        if is_long.any():
            means[is_long] = super().mean(*(x[is_long] for x in wide))
        return means


def _equally_likely(lives: WeightedLives, size: int, rng: np.random.Generator) -> WeightedLives:
    """Draw `size` nodes by their weights, systematically, and put them in a random order."""
    totals = lives.weights.cumsum(axis=-1)
    marks = (np.arange(size) + rng.random((*totals.shape[:2], 1))) / size * totals[..., -1:]
    nodes = rng.permuted((marks[..., None] > totals[:, :, None]).sum(axis=-1), axis=-1)
    chosen = lives.map(lambda x: np.take_along_axis(x, nodes, axis=-1))
    return WeightedLives(lives.law, chosen.params, np.ones(nodes.shape))


def earliest(by_name: Mapping[str, Life]) -> Life:
    """Take independent lives of the same units. Their times count from the latest of their ages."""
    lives = list(by_name.values())
    first, rng = lives[0], np.random.default_rng(0)
    per_chain = min(life._n_draws for life in lives) // first._draws.sizes["chain"]
    places = np.linspace(0, first._draws.sizes["draw"], per_chain, endpoint=False).astype(int)
    rows = np.arange(first._n_draws).reshape(first._draws.sizes["chain"], -1)[:, places].ravel()
    known = [life._ages for life in lives if life._ages is not None]
    ages = pd.concat(known, axis=1).max(axis=1) if known else None
    size, parts = 1 if all(life._n_nodes == 1 for life in lives) else _NODES, []
    for life in lives:
        # An average keeps its candidates' draws in order, so those of two must be shuffled.
        own = rows if life is first else rng.permutation(life._n_draws)[: len(rows)]
        part = _equally_likely(life._mixture[own], size, rng)
        if ages is not None and (lags := (ages - life._ages).to_numpy()).any():
            part = WeightedLives.of(Remaining(part.law), [lags[:, None], 0.0, *part.params])
        parts.append(part)
    law = _Earliest(tuple(x.law for x in parts), tuple(len(x.params) for x in parts))
    mixture = WeightedLives.of(law, [x for part in parts for x in part.params])
    joint = Life(mixture, first._draws.of_each_chain(places), first._time_name, ages)
    joint._cautions = [f"For {name}: {x}" for name, life in by_name.items() for x in life._cautions]
    return joint
