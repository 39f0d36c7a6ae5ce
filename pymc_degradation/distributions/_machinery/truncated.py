"""What `pm.Truncated` makes of our laws: a law that stays right in both far tails."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.tensor.random.utils import normalize_size_param

from pymc_degradation._base import pymc_internals
from pymc_degradation._base.tensors import Rng, Size, Tensor
from pymc_degradation.distributions._machinery.interval import LawRows
from pymc_degradation.distributions._machinery.law import ScalarLaw, Support
from pymc_degradation.distributions._machinery.numerics import as_tail, logaddexp, only_where
from pymc_degradation.distributions._machinery.rv import ScalarRV, make_rv
from pymc_degradation.distributions._portable.scalar import Conditions, Upper


@dataclass(frozen=True)
class TruncatedLaw(ScalarLaw):
    """`base` restricted to an interval. Its parameters are the two ends, then those of `base`."""

    base: ScalarLaw
    has_lower: bool
    has_upper: bool

    @property
    def name(self) -> str:
        return f"Truncated{self.base.name}"

    @property
    def improper(self) -> bool:  # type: ignore[override]
        return self.base.improper

    def conditions(self, lower: Tensor, upper: Tensor, *params: Tensor) -> Conditions:
        return self.base.conditions(*params) | {"lower < upper": lower < upper}

    def support(self, lower: Tensor, upper: Tensor, *params: Tensor) -> Support:
        first, last = self.base.support(*params)
        if self.has_lower:
            first = lower if first is None else pt.maximum(lower, first)
        if self.has_upper:
            last = upper if last is None else pt.minimum(upper, last)
        return first, last

    def _log_mass(
        self, lower: Tensor | None, upper: Tensor | None, params: tuple[Tensor, ...]
    ) -> Tensor:
        if lower is None:
            assert upper is not None
            return self.base.log_probability(False, upper, *params)
        if upper is None:
            return self.base.log_probability(True, lower, *params)
        return LawRows(self.base, params).log_interval(lower, upper, lower < upper)

    def _bounds(self, lower: Tensor, upper: Tensor) -> tuple[Tensor | None, Tensor | None]:
        return lower if self.has_lower else None, upper if self.has_upper else None

    def log_density(self, x: Tensor, lower: Tensor, upper: Tensor, *params: Tensor) -> Tensor:
        return self.base.logp(x, *params) - self._log_mass(*self._bounds(lower, upper), params)

    def logp(self, x: Tensor, *params: Tensor) -> Tensor:
        # Unlike a law's own ends, the truncation points belong to the support.
        return only_where(
            (x >= params[0]) & (x <= params[1]), self.log_density, (x, *params), -np.inf
        )

    def log_tail(
        self, above: bool, x: Tensor, lower: Tensor, upper: Tensor, *params: Tensor
    ) -> Tensor:
        first, last = self._bounds(lower, upper)
        part = self._log_mass(x, last, params) if above else self._log_mass(first, x, params)
        return pt.minimum(part - self._log_mass(first, last, params), 0.0)

    def quantile(
        self, above: Upper, log_prob: Tensor, lower: Tensor, upper: Tensor, *params: Tensor
    ) -> Tensor:
        mass = self._log_mass(*self._bounds(lower, upper), params)
        cdf, survival = (mass + as_tail(log_prob, above, wanted) for wanted in (False, True))
        if self.has_lower:
            cdf = logaddexp(cdf, self.base.log_probability(False, lower, *params))
        if self.has_upper:
            survival = logaddexp(survival, self.base.log_probability(True, upper, *params))
        from_above = survival < cdf
        x = self.base.quantile(from_above, pt.switch(from_above, survival, cdf), *params)
        return pt.clip(x, lower, upper)


@pymc_internals.truncated_dispatch.register(ScalarRV)
def _truncate(
    op: ScalarRV,
    lower: Tensor | None,
    upper: Tensor | None,
    size: Size,
    rng: Rng,
    base_size: Size,
    *params: Tensor,
) -> Tensor:
    law = TruncatedLaw(op.law, lower is not None, upper is not None)
    ends = [-np.inf if lower is None else lower, np.inf if upper is None else upper]
    if rv_size_is_none(normalize_size_param(size)) and not rv_size_is_none(base_size):
        size = pt.broadcast_shape(pt.empty(base_size), *map(pt.as_tensor, ends))
    return make_rv(*ends, *params, law=law, size=size)
