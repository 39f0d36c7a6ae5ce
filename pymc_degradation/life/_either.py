"""Lives whose members follow different laws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pymc_degradation._base.tensors import Floats
from pymc_degradation.life._array_laws import ArrayLaw
from pymc_degradation.life._weighted import WeightedLives


@dataclass(frozen=True)
class Either(ArrayLaw):
    """The last parameter picks one of `laws`, which takes the first `counts` of the others."""

    laws: tuple[ArrayLaw, ...]
    counts: tuple[int, ...]

    @property
    def horizon(self) -> float:  # type: ignore[override]
        return min(law.horizon for law in self.laws)

    def _each(
        self, call: Callable[..., np.ndarray], leading: Sequence[Floats], params: Sequence[Floats]
    ) -> np.ndarray:
        *arrays, choice = np.broadcast_arrays(*leading, *params)
        result = np.empty(choice.shape)
        for i, (law, count) in enumerate(zip(self.laws, self.counts, strict=True)):
            if (own := choice == i).any():
                result[own] = call(law, *(x[own] for x in arrays[: len(leading) + count]))
        return result

    def log_tail(self, upper: bool, t: Floats, *params: np.ndarray) -> np.ndarray:
        return self._each(lambda law, *own: law.log_tail(upper, *own), [t], params)

    def log_density(self, t: Floats, *params: np.ndarray) -> np.ndarray:
        return self._each(lambda law, *own: law.log_density(*own), [t], params)

    def quantile(self, upper: bool, log_prob: Floats, *params: np.ndarray) -> np.ndarray:
        return self._each(lambda law, *own: law.quantile(upper, *own), [log_prob], params)

    def mean(self, *params: np.ndarray) -> np.ndarray:
        return self._each(lambda law, *own: law.mean(*own), [], params)


def joined(parts: Sequence[WeightedLives]) -> WeightedLives:
    """Put the rows of several lives one after the other. Those with fewer members repeat them."""
    if len(parts) == 1:
        return parts[0]
    kinds = list(dict.fromkeys((part.law, len(part.params)) for part in parts))
    size, most = max(x.weights.shape[-1] for x in parts), max(count for _, count in kinds)
    columns = []
    for part in parts:
        members = np.arange(size) % part.weights.shape[-1]
        weights = part.weights[..., members] / np.bincount(members)[members]
        padding = [np.ones(weights.shape)] * (most - len(part.params))
        choice = np.full(weights.shape, kinds.index((part.law, len(part.params))))
        own = [x[..., members] for x in part.params]
        columns.append([*own, *padding, choice, weights / weights.sum(axis=-1, keepdims=True)])
    *params, weights = map(np.concatenate, zip(*columns, strict=True))
    return WeightedLives(Either(*zip(*kinds, strict=True)), tuple(params), weights)
