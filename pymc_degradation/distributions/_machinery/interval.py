"""The log probability of an interval, however narrow and however far into a tail."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Tensor
from pymc_degradation.distributions._machinery.law import ScalarLaw
from pymc_degradation.distributions._machinery.numerics import logdiffexp, only_where

# Two tails closer than this on the log scale lose three digits in their difference. The density
# is then so flat that three Gauss-Legendre nodes integrate it to rounding.
_CLOSE = 1e-3
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Rows(ABC):
    """A distribution evaluated on chosen rows. The other rows give 0, with a zero gradient."""

    lower_end: TensorLike = 0.0

    @property
    def takes_negative(self) -> bool | None:
        """Whether its support reaches below 0, or None if only its parameters can tell."""
        return None

    @abstractmethod
    def logp(self, x: Tensor, rows: Tensor) -> Tensor:
        """Compute the log density."""

    @abstractmethod
    def log_tail(self, upper: bool, x: Tensor, rows: Tensor) -> Tensor:
        """Compute the log of the upper or lower tail."""

    def log_interval(self, lower: Tensor, upper: Tensor, rows: Tensor) -> Tensor:
        """Compute log P(lower < X <= upper)."""
        below, above = self.log_tail(False, upper, rows), self.log_tail(True, lower, rows)
        from_above = above < below
        larger = pt.switch(from_above, above, below)
        smaller = pt.switch(
            from_above,
            self.log_tail(True, upper, rows & from_above),
            self.log_tail(False, lower, rows & ~from_above),
        )
        width = upper - lower
        narrow = rows & (larger - smaller < _CLOSE) & (width < 0.01 * (lower - self.lower_end))
        left, middle, right = (self.logp(lower + width * (1 + x) / 2, narrow) for x in _NODES)
        integral = only_where(narrow, _log_integral, (width, left, middle, right), 0.0)
        return only_where(rows & ~narrow, logdiffexp, (larger, smaller), integral)


def _log_integral(width: Tensor, left: Tensor, middle: Tensor, right: Tensor) -> Tensor:
    sides = pt.exp(left - middle) + pt.exp(right - middle)
    return pt.log(width / 2) + middle + pt.log(_WEIGHTS[1] + _WEIGHTS[0] * sides)


@dataclass
class LawRows(Rows):
    """One of this package's laws, with its parameters."""

    law: ScalarLaw
    params: Sequence[Tensor]

    def __post_init__(self) -> None:
        self.lower_end = self.law.ends(*self.params)[0]

    @property
    def takes_negative(self) -> bool | None:
        return self.lower_end < 0 if isinstance(self.lower_end, float) else None

    def logp(self, x: Tensor, rows: Tensor) -> Tensor:
        return only_where(rows, self.law.logp, (x, *self.params), 0.0)

    def log_tail(self, upper: bool, x: Tensor, rows: Tensor) -> Tensor:
        return only_where(
            rows, lambda *args: self.law.log_probability(upper, *args), (x, *self.params), 0.0
        )
