"""Competing failure modes in a user's own model."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt

from pytensor.graph.basic import Constant

from pymc_degradation._base.tensors import Tensor
from pymc_degradation.distributions._censoring.foreign import own_law
from pymc_degradation.distributions._machinery.first import FirstLaw
from pymc_degradation.distributions._machinery.numerics import only_where
from pymc_degradation.distributions._machinery.rv import make_rv


def first_failure(*dists: Tensor) -> Tensor:
    """Return the life of a unit that fails by the first of several independent modes.

    The result is a ``.dist()`` for `Life.of` and `observe_lifetimes`. If the failures' modes are
    known, give `observe_lifetimes` the modes by name instead.

    Parameters
    ----------
    *dists : distribution
        Each mode's life if it were the only one: one of this package's ``.dist()``, or PyMC's of
        the same law.

    Examples
    --------
    >>> life = dg.first_failure(pm.Exponential.dist(1), pm.Exponential.dist(2))
    >>> round(float(pm.logccdf(life, 1).eval()), 6)
    -3.0
    """
    if len(dists) < 2:
        raise ValueError(f"A first failure takes at least two modes, and not {len(dists)}.")
    law, params = FirstLaw.of(map(own_law, dists))
    return make_rv(*params, law=law)


def log_chance_of_modes(
    law: FirstLaw, params: Sequence[Tensor], low: Tensor, upper: Tensor, mode: Tensor
) -> Tensor:
    """Compute the log chance of each failure's mode, given when it happened."""
    known, exact = (mode >= 0) & (upper < np.inf), pt.eq(low, upper)
    total = only_where(known & exact, lambda *x: law.log_share_at(mode, *x), (upper, *params), 0.0)
    if not all(isinstance(x, Constant) for x in (low, upper, mode)):
        ends = low, pt.switch(known, upper, low + 1), *params
        return only_where(known & ~exact, lambda *x: law.log_share_between(mode, *x), ends, total)
    # An interval takes a quadrature, which the other rows are spared.
    chosen = np.flatnonzero((mode.data >= 0) & (low.data < upper.data))
    if not len(chosen):
        return total
    own = [x if x.type.shape[-1:] in ((), (1,)) else x[..., chosen] for x in params]
    shares = law.log_share_between(mode[chosen], low[chosen], upper[chosen], *own)
    return total[..., chosen].set(shares)
