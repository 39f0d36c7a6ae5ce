"""Lives as weighted sums of laws that are evaluated on arrays."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from types import EllipsisType
from typing import Self

import numpy as np

from scipy.integrate import tanhsinh
from scipy.optimize import elementwise

from pymc_degradation._base.numpy_mode import log1mexp
from pymc_degradation._base.tensors import Floats
from pymc_degradation.distributions._internal import ScalarLaw, blocks, evaluate

_INFINITY_BITS = np.float64(np.inf).view("int64")
# The density's rate of decay is read between these multiples of the 90 % quantile.
_FAR = np.array([1e40, 1e60])
# A mean is integrated up to the time that has this log chance.
_LOG_LAST = -300.0

type Index = np.ndarray | slice | tuple[slice | int | EllipsisType | None, ...]

_LOG_RANGE = 700.0
# The search for a mixture's quantile starts from that of this many of its members.
_PILOT_MEMBERS = 60
# The quantile of those few is only a starting point. This is its error in log time.
_PILOT_TOLERANCE = 2e-3
_MAX_SECANT_STEPS = 6


def _float_at(rank: np.ndarray) -> np.ndarray:
    """Map whole numbers, in order, onto all the floats."""
    return np.sign(rank) * np.array(np.abs(rank)).view("float64")


class ArrayLaw(ABC):
    """The arguments of each method broadcast together, with the parameters last."""

    # Whether all the mass lies at one time.
    is_certain = False
    # A decision counts no life for more than so many times the predictive 99 % one.
    horizon = np.inf

    @abstractmethod
    def log_tail(self, upper: bool, t: Floats, *params: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def log_density(self, t: Floats, *params: np.ndarray) -> np.ndarray:
        """Compute the log density, which at infinity is the log chance of never failing."""

    def quantile(self, upper: bool, log_prob: Floats, *params: np.ndarray) -> np.ndarray:
        """Halve the list of all floats, which needs no scale and passes over jumps and gaps."""
        shape = np.broadcast_shapes(np.shape(log_prob), *map(np.shape, params))
        low, high = np.full(shape, -_INFINITY_BITS), np.full(shape, _INFINITY_BITS)
        # The quantile at 0 is where the law begins, and not the least float.
        strict = log_prob == (0 if upper else -np.inf)
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            tail = self.log_tail(upper, _float_at(middle), *params)
            passed = tail < log_prob if upper else tail > log_prob
            reached = passed | ((tail == log_prob) & np.logical_not(strict))
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return _float_at(high)

    def lacks_mean(self, *params: np.ndarray) -> np.ndarray:
        """Say where the density falls no faster than 1 / t^2, or some lives never end."""
        scale = np.abs(self.quantile(True, self.log_tail(True, 0.0, *params) - 2.3, *params))
        near, far = (self.log_density(scale * x, *params) for x in _FAR)
        with np.errstate(invalid="ignore"):
            heavy = (near - far) / np.log(_FAR[1] / _FAR[0]) < 2 + 1e-6
        return heavy | (self.log_density(np.inf, *params) > -np.inf)

    def mean_beyond(self, age: np.ndarray, *params: np.ndarray) -> np.ndarray:
        """Return the mean of the lives above `age` where that has a formula, and else NaN."""
        return np.full(np.broadcast(age, *params).shape, np.nan)

    def mean(self, *params: np.ndarray) -> np.ndarray:
        """Integrate the survival function from 0."""
        wide = np.broadcast_arrays(*params)
        flat = [x.ravel() for x in wide]
        parts = [self._mean(*(x[part] for x in flat)) for part in blocks(wide[0].size, 500)]
        return np.concatenate(parts).reshape(wide[0].shape)

    def _mean(self, *params: np.ndarray) -> np.ndarray:
        def before(u: np.ndarray, median: np.ndarray, *values: np.ndarray) -> np.ndarray:
            return np.exp(self.log_tail(True, median * u, *values))

        def after(v: np.ndarray, median: np.ndarray, *values: np.ndarray) -> np.ndarray:
            return np.exp(self.log_tail(True, median * np.exp(v), *values) + v)

        means = np.where(self.lacks_mean(*params), np.inf, 0.0)
        log_alive = self.log_tail(True, 0.0, *params)
        rest = (means == 0) & (log_alive > -np.inf)
        values = [x[rest] for x in params]
        levels = (log_alive[rest] + x for x in (np.log(0.5), _LOG_LAST))
        median, last = (np.clip(self.quantile(True, x, *values), 1e-300, 1e300) for x in levels)
        with np.errstate(all="ignore"):
            options = {"args": (median, *values), "rtol": 1e-8, "atol": 1e-8, "maxlevel": 7}
            first = tanhsinh(before, 0, 1, **options)
            second = tanhsinh(after, 0, np.log(last) - np.log(median), **options)
        means[rest] = median * (first.integral + second.integral)
        return means


@dataclass(frozen=True)
class Formulas(ArrayLaw):
    """One of this package's laws."""

    law: ScalarLaw

    def log_tail(self, upper: bool, t: Floats, *params: np.ndarray) -> np.ndarray:
        return evaluate(self.law.log_probability, t, *params, upper=upper)

    def log_density(self, t: Floats, *params: np.ndarray) -> np.ndarray:
        return evaluate(self.law.logp, t, *params)

    def quantile(self, upper: bool, log_prob: Floats, *params: np.ndarray) -> np.ndarray:
        if not self.law.has_quantile:
            return super().quantile(upper, log_prob, *params)
        return evaluate(self.law.quantile, log_prob, *params, upper=upper)

    def mean_beyond(self, age: np.ndarray, *params: np.ndarray) -> np.ndarray:
        if type(self.law).log_share_of_mean_beyond is ScalarLaw.log_share_of_mean_beyond:
            return super().mean_beyond(age, *params)
        log_share = evaluate(self.law.log_share_of_mean_beyond, age, *params)
        return self.mean(*params) * np.exp(log_share - self.log_tail(True, age, *params))

    def lacks_mean(self, *params: np.ndarray) -> np.ndarray:
        if self.law.has_mean_formula:
            return self.mean(*params) == np.inf
        return super().lacks_mean(*params)

    def mean(self, *params: np.ndarray) -> np.ndarray:
        if not self.law.has_mean_formula:
            return super().mean(*params)
        means = evaluate(self.law.quick_mean, *params)
        if (rest := np.isnan(means)).any():
            values = (np.broadcast_to(x, rest.shape)[rest] for x in params)
            means[rest] = evaluate(self.law.mean, *values)
        return means


@dataclass(frozen=True)
class Remaining(ArrayLaw):
    """The time left after an age. Its parameters are the age, `log_alive`, then those of `base`.

    `log_alive` is the log chance of what is known to have happened: that of outliving the age, or
    0 if nothing is known. Then a life that ended before has no time left.
    """

    base: ArrayLaw

    def log_tail(self, upper: bool, t: Floats, *params: np.ndarray) -> np.ndarray:
        age, log_alive, *base_params = params
        with np.errstate(all="ignore"):
            tail = self.base.log_tail(True, age + t, *base_params) - log_alive
            tail = np.where(log_alive > -np.inf, np.minimum(tail, 0), -np.inf)
            return tail if upper else log1mexp(tail)

    def log_density(self, t: Floats, *params: np.ndarray) -> np.ndarray:
        age, log_alive, *base_params = params
        with np.errstate(invalid="ignore"):
            density = self.base.log_density(age + t, *base_params) - log_alive
        return np.where(log_alive > -np.inf, density, -np.inf)

    def quantile(self, upper: bool, log_prob: Floats, *params: np.ndarray) -> np.ndarray:
        age, log_alive, *base_params = params
        with np.errstate(all="ignore"):
            level = log_alive + (log_prob if upper else log1mexp(log_prob))
        left = np.maximum(self.base.quantile(True, level, *base_params) - age, 0)
        return np.where(log_alive > -np.inf, left, 0.0)

    def lacks_mean(self, *params: np.ndarray) -> np.ndarray:
        return self.base.lacks_mean(*params[2:]) & (params[1] > -np.inf)

    def mean(self, *params: np.ndarray) -> np.ndarray:
        age, log_alive, *base_params = wide = np.broadcast_arrays(*params)
        with np.errstate(all="ignore"):
            left = self.base.mean_beyond(age, *base_params) - age
            means = left * np.exp(self.base.log_tail(True, age, *base_params) - log_alive)
        # Far out in the tail, that difference has lost its digits.
        if (rest := ~((left > 1e-4 * age) & (means < np.inf))).any():
            means[rest] = super().mean(*(x[rest] for x in wide))
        return means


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
        tails = self.law.log_tail(upper, t, *self.params)
        if np.isposinf(t).any():
            # A life that never ends has not ended by then either.
            never = np.minimum(self.law.log_density(np.inf, *self.params), 0)
            with np.errstate(divide="ignore"):
                tails = np.where(np.isposinf(t), never if upper else log1mexp(never), tails)
        return np.minimum(self._log_average(tails), 0)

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
        few = flat[:, :: odd_stride(size, _PILOT_MEMBERS)]
        root = np.full(len(flat.weights), np.nan)
        if size > 8 * _PILOT_MEMBERS:
            root = flat._by_secants(p, few)
        if (rest := np.isnan(root)).any():
            root[rest] = flat[rest]._by_brackets(p, few[rest])
        return np.exp(root).reshape(self.weights.shape[:-1])

    def _excess(self, p: float, log_t: np.ndarray) -> np.ndarray:
        """Return how far the smaller tail's log has gone past its value at the quantile."""
        if p > 0.5:
            return np.clip(np.log1p(-p) - self.log_tail(True, np.exp(log_t)), -1e3, 1e3)
        return np.clip(self.log_tail(False, np.exp(log_t)) - np.log(p), -1e3, 1e3)

    def _by_brackets(self, p: float, few: Self, tolerance: float = 1e-8) -> np.ndarray:
        """Find each row's log quantile, whatever its shape."""

        def excess(log_t: np.ndarray, row: np.ndarray) -> np.ndarray:
            return self[row.astype(int)]._excess(p, log_t)

        with np.errstate(divide="ignore"):
            rough = np.clip(np.log(few.member_quantiles(np.log(p))), -_LOG_RANGE, _LOG_RANGE)
        # The members' quantiles bracket the mixture's, so a few of them nearly always do.
        is_over = rough.min(axis=1) == -_LOG_RANGE
        if is_over.any():
            is_over[is_over] = self[is_over]._excess(p, np.full(is_over.sum(), -np.inf)) > 0
        rows, root = np.flatnonzero(~is_over), np.full(len(rough), -np.inf)
        for low, high in [
            (rough[rows].min(axis=1) - 1e-6, rough[rows].max(axis=1) + 1e-6),
            (-_LOG_RANGE, _LOG_RANGE),
        ]:
            if not len(rows):
                break
            found = elementwise.find_root(
                excess, (low, high), args=(rows,), tolerances={"xatol": tolerance, "fatol": 1e-10}
            )
            root[rows] = np.where(
                found.success, found.x, np.where(found.f_bracket[0] > 0, -np.inf, np.inf)
            )
            rows = rows[~found.success]
        return root

    def _by_secants(self, p: float, few: Self) -> np.ndarray:
        """Go on from the quantile and slope of a `few` members. An unsettled row is NaN."""
        root = np.full(len(self.weights), np.nan)
        with np.errstate(all="ignore"):
            x, rows = few._by_brackets(p, few[:, ::7], _PILOT_TOLERANCE), np.arange(len(root))
            slope = (few._excess(p, x + 1e-5) - few._excess(p, x)) / 1e-5
            step = before = np.full(len(x), np.nan)
            for _ in range(_MAX_SECANT_STEPS):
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


@dataclass(frozen=True)
class SelectedLaw(ArrayLaw):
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
            if (chosen := choice == i).any():
                result[chosen] = call(law, *(x[chosen] for x in arrays[: len(leading) + count]))
        return result

    def log_tail(self, upper: bool, t: Floats, *params: np.ndarray) -> np.ndarray:
        return self._each(lambda law, *values: law.log_tail(upper, *values), [t], params)

    def log_density(self, t: Floats, *params: np.ndarray) -> np.ndarray:
        return self._each(lambda law, *values: law.log_density(*values), [t], params)

    def quantile(self, upper: bool, log_prob: Floats, *params: np.ndarray) -> np.ndarray:
        return self._each(lambda law, *values: law.quantile(upper, *values), [log_prob], params)

    def mean(self, *params: np.ndarray) -> np.ndarray:
        return self._each(lambda law, *values: law.mean(*values), [], params)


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
        values = [x[..., members] for x in part.params]
        columns.append([*values, *padding, choice, weights / weights.sum(axis=-1, keepdims=True)])
    *params, weights = map(np.concatenate, zip(*columns, strict=True))
    return WeightedLives(SelectedLaw(*zip(*kinds, strict=True)), tuple(params), weights)
