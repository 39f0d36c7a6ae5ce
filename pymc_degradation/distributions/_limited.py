"""The life of a population of which only a share can fail (Meeker 1987)."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Numeric, Rng, Size, Tensor, as_float, as_plain
from pymc_degradation.distributions._censoring.foreign import own_law
from pymc_degradation.distributions._machinery.law import Draw, ScalarLaw, Support
from pymc_degradation.distributions._machinery.numerics import as_tail, only_where
from pymc_degradation.distributions._machinery.rv import make_rv
from pymc_degradation.distributions._portable.scalar import Conditions, Upper


@dataclass(frozen=True)
class LimitedLaw(ScalarLaw):
    """Its parameters are the share that follows `base`, then those of `base`.

    The rest of the mass is at infinity, and stays in the upper tail there.
    """

    base: ScalarLaw

    @property
    def name(self) -> str:
        return f"Limited{self.base.name}"

    @property
    def has_quantile(self) -> bool:  # type: ignore[override]
        return self.base.has_quantile

    @property
    def has_mean_formula(self) -> bool:
        return self.base.has_mean_formula

    def conditions(self, share: Tensor, *params: Tensor) -> Conditions:
        return self.base.conditions(*params) | {"0 < susceptible <= 1": (share > 0) & (share <= 1)}

    def support(self, share: Tensor, *params: Tensor) -> Support:
        return self.base.support(*params)[0], None

    def log_density(self, x: Tensor, share: Tensor, *params: Tensor) -> Tensor:
        return pt.log(share) + self.base.logp(x, *params)

    def logp(self, x: Tensor, /, *params: Tensor) -> Tensor:
        def never(share: Tensor, *own: Tensor) -> Tensor:
            return pt.log1p(share * pt.expm1(self.base.logp(as_float(np.inf), *own)))

        return only_where(pt.eq(x, np.inf), never, params, self.log_density(x, *params))

    def log_tail(self, upper: bool, x: Tensor, share: Tensor, *params: Tensor) -> Tensor:
        failed = pt.log(share) + self.base.log_probability(False, x, *params)
        if not upper:
            return failed

        def from_survivors(share: Tensor, alive: Tensor) -> Tensor:
            return only_where(
                share < 1, lambda p, s: pt.log(1 - p + p * pt.exp(s)), (share, alive), alive
            )

        few, alive = failed < np.log(0.5), self.base.log_probability(True, x, *params)
        many = only_where(~few, from_survivors, (share, alive), 0.0)
        return only_where(few, lambda p: pt.log1p(-pt.exp(p)), (failed,), many)

    def log_probability(self, upper: bool, x: Tensor, /, *params: Tensor) -> Tensor:
        return self.log_tail(upper, x, *params)

    def quantile(self, upper: Upper, log_prob: Tensor, share: Tensor, *params: Tensor) -> Tensor:
        within = as_tail(log_prob, upper, False) - pt.log(share)
        reached = only_where(
            within < 0, lambda *x: self.base.quantile(False, *x), (within, *params), np.inf
        )
        return pt.switch(share < 1, reached, self.base.quantile(upper, log_prob, *params))

    def mean(self, share: Tensor, *params: Tensor) -> Tensor:
        return pt.switch(share < 1, np.inf, self.base.mean(*params))

    def centre(self, share: Tensor, *params: Tensor) -> Tensor:
        return self.base.centre(*params)

    def draw(self, rng: Rng, size: Size, share: Tensor, *params: Tensor) -> Draw:
        rng, life = self.base.draw(rng, size, *params)
        rng, uniform = pt.random.uniform(size=size, rng=rng, return_next_rng=True)
        return rng, pt.switch(uniform < share, life, np.inf)


def with_odds_times(share: Numeric, log_ratio: Numeric) -> Numeric:
    """Return the share whose odds are exp(log_ratio) times those of `share`."""
    return share / (share + (1 - share) * np.exp(-log_ratio))


def limited(dist: Tensor, susceptible: TensorLike) -> Tensor:
    """Return the life of units of which only a share can ever fail.

    The result is a ``.dist()`` for `observe_lifetimes`, `Life.of` and `first_failure`. The other
    units have an infinite life.

    Parameters
    ----------
    dist : distribution
        The life of a susceptible unit: a ``.dist()`` of this package, or PyMC's of the same law.
    susceptible : tensor_like of float
        Their share, above 0 and up to 1.

    Examples
    --------
    >>> life = dg.limited(dg.Weibull.dist(1, 10), susceptible=0.2)
    >>> round(float(np.exp(pm.logcdf(life, 1e6).eval())), 6)
    0.2
    """
    law, params = own_law(dist)
    return make_rv(as_plain(susceptible), *params, law=LimitedLaw(law))
