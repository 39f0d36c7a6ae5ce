"""Lives that are finite mixtures of one law. The members of each lie on the arrays' last axis."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from types import EllipsisType
from typing import Self

import numpy as np

from scipy.optimize import elementwise
from scipy.special import logsumexp

from pymc_degradation._base.tensors import Floats
from pymc_degradation.distributions._internal import ScalarLaw
from pymc_degradation.life._array_laws import ArrayLaw, Formulas

type Index = np.ndarray | slice | tuple[slice | int | EllipsisType | None, ...]

_LOG_RANGE = 700.0


def odd_stride(size: int, wanted: int) -> int:
    """Return a step that keeps about `wanted` entries. An even one can skip half of a Sobol set."""
    step = size // wanted
    return step if step % 2 else step + 1


@dataclass(frozen=True)
class WeightedLives:
    """`weights` and every parameter have one shape; most are broadcast views."""

    law: ArrayLaw
    params: tuple[np.ndarray, ...]
    weights: np.ndarray

    @classmethod
    def of(cls, law: ScalarLaw | ArrayLaw, params: Iterable[Floats], weights: Floats = 1.0) -> Self:
        *wide, weights = np.broadcast_arrays(*params, weights)
        return cls(Formulas(law) if isinstance(law, ScalarLaw) else law, tuple(wide), weights)

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Index or reshape all the arrays alike."""
        return type(self)(self.law, tuple(map(function, self.params)), function(self.weights))

    def __getitem__(self, index: Index) -> Self:
        return self.map(lambda x: x[index])

    def _log_average(self, log_values: np.ndarray) -> np.ndarray:
        if log_values.shape[-1] == 1:
            return log_values[..., 0]
        total = self.weights.sum(axis=-1)
        with np.errstate(divide="ignore"):
            return logsumexp(log_values, b=self.weights, axis=-1) - np.log(total)

    def log_tail(self, upper: bool, t: Floats) -> np.ndarray:
        t = np.asarray(t)[..., None]
        return np.minimum(self._log_average(self.law.log_tail(upper, t, *self.params)), 0)

    def log_density(self, t: Floats) -> np.ndarray:
        return self._log_average(self.law.log_density(np.asarray(t)[..., None], *self.params))

    def _member_means(self) -> np.ndarray:
        return np.where(self.weights > 0, self.law.mean(*self.params), 0)

    def mean(self) -> np.ndarray:
        return np.average(self._member_means(), axis=-1, weights=self.weights)

    def share_of_mean_from(self, rarest: float) -> np.ndarray:
        """Return the part of the mean that is owed to the longest lives, of weight `rarest`."""
        weights = self.weights / self.weights.sum(axis=-1, keepdims=True)
        means = self._member_means()
        order = np.argsort(-means, axis=-1)
        weights, means = (np.take_along_axis(x, order, axis=-1) for x in (weights, means))
        with np.errstate(invalid="ignore"):
            parts = weights * means
            owed = (parts * (weights.cumsum(axis=-1) < rarest)).sum(axis=-1)
            return np.nan_to_num(owed / parts.sum(axis=-1))

    def member_quantiles(self, log_prob: Floats, upper: bool = False) -> np.ndarray:
        return self.law.quantile(upper, np.asarray(log_prob)[..., None], *self.params)

    def quantile(self, p: float) -> np.ndarray:
        """Return the least time by which each mixture has the probability `p`."""
        size = self.weights.shape[-1]
        with np.errstate(divide="ignore"):
            if size == 1 or p in (0, 1):
                members = self.member_quantiles(np.log(p))
                return members.max(axis=-1) if p else members.min(axis=-1)
            flat = self.map(lambda x: x.reshape(-1, size))
            rough = np.log(flat[:, :: odd_stride(size, 60)].member_quantiles(np.log(p)))
        rough = np.clip(rough, -_LOG_RANGE, _LOG_RANGE)
        upper = p > 0.5
        target = np.log1p(-p) if upper else np.log(p)

        def excess(log_t: np.ndarray, row: np.ndarray) -> np.ndarray:
            gap = flat[row.astype(int)].log_tail(upper, np.exp(log_t)) - target
            return np.clip(-gap if upper else gap, -1e3, 1e3)

        # The members' quantiles bracket the mixture's, so a few of them nearly always do.
        rows = np.arange(len(rough))
        root = np.empty(len(rows))
        for low, high in [
            (rough.min(axis=1) - 1e-6, rough.max(axis=1) + 1e-6),
            (-_LOG_RANGE, _LOG_RANGE),
        ]:
            found = elementwise.find_root(
                excess, (low, high), args=(rows,), tolerances={"xatol": 1e-8, "fatol": 1e-10}
            )
            root[rows] = np.where(
                found.success, found.x, np.where(found.f_bracket[0] > 0, -np.inf, np.inf)
            )
            rows = rows[~found.success]
            if not len(rows):
                break
        return np.exp(root).reshape(self.weights.shape[:-1])

    def span(self, *shares: float) -> list[float]:
        """Return rough quantiles of the lives that are neither over nor endless, over all rows."""
        pooled = self[:: odd_stride(self.weights.size, 20_000)].map(lambda x: x.reshape(1, -1))
        failed = np.exp(pooled.log_tail(False, 0.0)).item()
        ahead = 1 - failed - np.exp(pooled.log_density(np.inf)).item()
        if ahead < 1e-9:
            raise ValueError("Every unit has passed the threshold already, or never will.")
        times = (pooled.quantile(failed + share * ahead).item() for share in shares)
        return [min(max(time, 1e-300), 1e300) for time in times]
