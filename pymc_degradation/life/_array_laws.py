"""Laws of lives on arrays. What a law has no formula for is found from its survival function."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from scipy.integrate import tanhsinh

from pymc_degradation._base.numpy_mode import log1mexp
from pymc_degradation._base.tensors import Floats
from pymc_degradation.distributions._internal import ScalarLaw, blocks, evaluate

_INFINITY_BITS = np.float64(np.inf).view("int64")
# The density's rate of decay is read between these multiples of the 90 % quantile.
_FAR = np.array([1e40, 1e60])
# A mean is integrated up to the time that has this log chance.
_LOG_LAST = -300.0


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
        def before(u: np.ndarray, median: np.ndarray, *own: np.ndarray) -> np.ndarray:
            return np.exp(self.log_tail(True, median * u, *own))

        def after(v: np.ndarray, median: np.ndarray, *own: np.ndarray) -> np.ndarray:
            return np.exp(self.log_tail(True, median * np.exp(v), *own) + v)

        means = np.where(self.lacks_mean(*params), np.inf, 0.0)
        log_alive = self.log_tail(True, 0.0, *params)
        rest = (means == 0) & (log_alive > -np.inf)
        own = [x[rest] for x in params]
        levels = (log_alive[rest] + x for x in (np.log(0.5), _LOG_LAST))
        median, last = (np.clip(self.quantile(True, x, *own), 1e-300, 1e300) for x in levels)
        with np.errstate(all="ignore"):
            options = {"args": (median, *own), "rtol": 1e-8, "atol": 1e-8, "maxlevel": 7}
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
            own = (np.broadcast_to(x, rest.shape)[rest] for x in params)
            means[rest] = evaluate(self.law.mean, *own)
        return means


@dataclass(frozen=True)
class Remaining(ArrayLaw):
    """The time left after an age. Its parameters are the age, `log_alive`, then those of `base`.

    `log_alive` is the log chance of what is known to have happened: that of outliving the age, or
    0 if nothing is known. Then a life that ended before has no time left.
    """

    base: ArrayLaw

    def log_tail(self, upper: bool, t: Floats, *params: np.ndarray) -> np.ndarray:
        age, log_alive, *own = params
        with np.errstate(all="ignore"):
            tail = self.base.log_tail(True, age + t, *own) - log_alive
            tail = np.where(log_alive > -np.inf, np.minimum(tail, 0), -np.inf)
            return tail if upper else log1mexp(tail)

    def log_density(self, t: Floats, *params: np.ndarray) -> np.ndarray:
        age, log_alive, *own = params
        with np.errstate(invalid="ignore"):
            density = self.base.log_density(age + t, *own) - log_alive
        return np.where(log_alive > -np.inf, density, -np.inf)

    def quantile(self, upper: bool, log_prob: Floats, *params: np.ndarray) -> np.ndarray:
        age, log_alive, *own = params
        with np.errstate(all="ignore"):
            level = log_alive + (log_prob if upper else log1mexp(log_prob))
        left = np.maximum(self.base.quantile(True, level, *own) - age, 0)
        return np.where(log_alive > -np.inf, left, 0.0)

    def lacks_mean(self, *params: np.ndarray) -> np.ndarray:
        return self.base.lacks_mean(*params[2:]) & (params[1] > -np.inf)

    def mean(self, *params: np.ndarray) -> np.ndarray:
        age, log_alive, *own = wide = np.broadcast_arrays(*params)
        with np.errstate(all="ignore"):
            left = self.base.mean_beyond(age, *own) - age
            means = left * np.exp(self.base.log_tail(True, age, *own) - log_alive)
        # Far out in the tail, that difference has lost its digits.
        if (rest := ~((left > 1e-4 * age) & (means < np.inf))).any():
            means[rest] = super().mean(*(x[rest] for x in wide))
        return means
