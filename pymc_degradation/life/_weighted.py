"""Lives that are finite mixtures of one law. The members of each lie on the arrays' last axis."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from types import EllipsisType
from typing import Self

import numpy as np

from scipy.optimize import elementwise

from pymc_degradation._base.tensors import Floats
from pymc_degradation.distributions._internal import ScalarLaw
from pymc_degradation.life._array_laws import ArrayLaw, Formulas

type Index = np.ndarray | slice | tuple[slice | int | EllipsisType | None, ...]

_LOG_RANGE = 700.0
# A quantile starts from this many of the members, and takes at most so many secant steps.
_FEW, _SECANTS = 60, 6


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
        if not self.weights.all():
            log_values = np.where(self.weights > 0, log_values, -np.inf)
        largest = log_values.max(axis=-1, keepdims=True)
        shift = np.where(np.isfinite(largest), largest, 0.0)
        with np.errstate(divide="ignore", over="ignore"):
            total = np.vecdot(self.weights, np.exp(log_values - shift))
            return shift[..., 0] + np.log(total / self.weights.sum(axis=-1))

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
        if size == 1 or p in (0, 1):
            with np.errstate(divide="ignore"):
                members = self.member_quantiles(np.log(p))
            return members.max(axis=-1) if p else members.min(axis=-1)
        flat = self.map(lambda x: x.reshape(-1, size))
        few = flat[:, :: odd_stride(size, _FEW)]
        root = np.full(len(flat.weights), np.nan)
        if size > 8 * _FEW:
            root = flat._by_secants(p, few)
        if (rest := np.isnan(root)).any():
            root[rest] = flat[rest]._by_brackets(p, few[rest])
        return np.exp(root).reshape(self.weights.shape[:-1])

    def _excess(self, p: float, log_t: np.ndarray) -> np.ndarray:
        """Return how far the smaller tail's log has gone past its value at the quantile."""
        if p > 0.5:
            return np.clip(np.log1p(-p) - self.log_tail(True, np.exp(log_t)), -1e3, 1e3)
        return np.clip(self.log_tail(False, np.exp(log_t)) - np.log(p), -1e3, 1e3)

    def _by_brackets(self, p: float, few: Self) -> np.ndarray:
        """Find each row's log quantile, whatever its shape."""

        def excess(log_t: np.ndarray, row: np.ndarray) -> np.ndarray:
            return self[row.astype(int)]._excess(p, log_t)

        with np.errstate(divide="ignore"):
            rough = np.clip(np.log(few.member_quantiles(np.log(p))), -_LOG_RANGE, _LOG_RANGE)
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
        return root

    def _by_secants(self, p: float, few: Self) -> np.ndarray:
        """Go on from the quantile and slope of a `few` members. An unsettled row is NaN."""
        root = np.full(len(self.weights), np.nan)
        with np.errstate(all="ignore"):
            x, rows = few._by_brackets(p, few[:, ::7]), np.arange(len(root))
            slope = (few._excess(p, x + 1e-5) - few._excess(p, x)) / 1e-5
            step = before = np.full(len(x), np.nan)
            for _ in range(_SECANTS):
                going = np.isfinite(x) & (slope > 0)
                rows, x, slope, step, before = (a[going] for a in (rows, x, slope, step, before))
                if not len(rows):
                    break
                excess = (self if len(rows) == len(root) else self[rows])._excess(p, x)
                slope = np.where(np.isnan(step), slope, (excess - before) / step)
                # The error after a secant step is about the product of it and the one before.
                change = -excess / slope
                settled = (np.abs(change * step) < 1e-9) & (np.abs(excess) < 1e-4) & (slope > 0)
                root[rows[settled]] = (x + change)[settled]
                x, step, before = np.where(settled, np.nan, x + change), change, excess
        return root

    def span(self, *shares: float) -> list[float]:
        """Return rough quantiles of the lives that are neither over nor endless, over all rows."""
        pooled = self[:: odd_stride(self.weights.size, 20_000)].map(lambda x: x.reshape(1, -1))
        failed = np.exp(pooled.log_tail(False, 0.0)).item()
        ahead = 1 - failed - np.exp(pooled.log_density(np.inf)).item()
        if ahead < 1e-9:
            raise ValueError("Every unit has passed the threshold already, or never will.")
        times = (pooled.quantile(failed + share * ahead).item() for share in shares)
        return [min(max(time, 1e-300), 1e300) for time in times]
