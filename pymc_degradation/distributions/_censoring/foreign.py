"""Evaluate any PyMC distribution on chosen rows, through our own law where we have one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt

from pymc.distributions.continuous import PositiveContinuous, UnitContinuous
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import support_point
from pymc.pytensorf import resolve_shapes
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Constant
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.distributions._gamma import Gamma
from pymc_degradation.distributions._inverse_gaussian import InverseGaussianIncrement
from pymc_degradation.distributions._lognormal import LogNormal
from pymc_degradation.distributions._machinery.anatomy import (
    as_scalar_distribution,
    attached,
    depends_on_random,
    inlined,
)
from pymc_degradation.distributions._machinery.interval import LawRows, Rows
from pymc_degradation.distributions._machinery.law import ScalarLaw
from pymc_degradation.distributions._machinery.numerics import log_sum, only_where
from pymc_degradation.distributions._machinery.rv import ScalarRV, checked, make_rv
from pymc_degradation.distributions._normal import NormalLaw
from pymc_degradation.distributions._skew_normal import SkewNormal
from pymc_degradation.distributions._weibull import Weibull

# Each takes the parameters of PyMC's random variable, which are not always those of `dist`.
_EQUIVALENTS: dict[type[pm.Continuous], Callable[..., Tensor]] = {
    pm.Weibull: Weibull.dist,
    pm.Exponential: lambda scale, size: Weibull.dist(1.0, scale, size=size),
    pm.Gamma: lambda alpha, scale, size: Gamma.dist(alpha, 1 / scale, size=size),
    pm.LogNormal: LogNormal.dist,
    pm.Normal: partial(make_rv, law=NormalLaw()),
    pm.SkewNormal: lambda mu, sigma, alpha, size: SkewNormal.dist(alpha, mu, sigma, size=size),
}
_ON_WHOLE_LINE = pm.StudentT | pm.Cauchy | pm.Laplace | pm.Logistic | pm.Gumbel | pm.Moyal


def as_own(dist: Tensor) -> Tensor:
    """Swap one of PyMC's distributions for ours of the same law, if there is one."""
    op = dist.owner.op
    for theirs, ours in _EQUIVALENTS.items():
        if isinstance(op, theirs):
            return ours(*op.dist_params(dist.owner), size=op.size_param(dist.owner))
    return dist


def own_law(dist: Tensor) -> tuple[ScalarLaw, list[Tensor]]:
    """Return our law of a user's `dist`, and its parameters."""
    dist = as_own(as_scalar_distribution(dist))
    if not isinstance(op := dist.owner.op, ScalarRV):
        theirs = ", ".join(x.__name__ for x in _EQUIVALENTS)
        raise TypeError(f"dist must be one of this package's distributions, or PyMC's {theirs}.")
    return op.law, list(op.law_params(dist.owner))


class _CheckedRows(LawRows):
    def logp(self, x: Tensor, rows: Tensor) -> Tensor:
        return checked(super().logp(x, rows), self.law, self.params)

    def log_tail(self, upper: bool, x: Tensor, rows: Tensor) -> Tensor:
        return checked(super().log_tail(upper, x, rows), self.law, self.params)


def _typical(x: Tensor) -> Tensor:
    """Evaluate an expression of random variables at their support points."""
    if not depends_on_random(x):
        return x
    inputs = x.owner.inputs
    if isinstance(x.owner.op, pm.Censored.rv_type):
        return pt.clip(_typical(inputs[0]), *inputs[1:])
    if isinstance(x.owner.op, Elemwise | DimShuffle):
        return x.owner.op.make_node(*map(_typical, inputs)).outputs[x.index]
    # A support point may take its shape from the variable, which has no place in a density.
    blank = pt.zeros(resolve_shapes(list(x.shape)), x.dtype)
    return attached(support_point(x), {x: x.type.filter_variable(blank)})


@dataclass
class _ForeignRows(Rows):
    """The rows left out are evaluated at the support point, where gradients are finite."""

    dist: Tensor

    @property
    def takes_negative(self) -> bool | None:
        op = self.dist.owner.op
        if isinstance(op, PositiveContinuous | UnitContinuous):
            return False
        is_log = isinstance(getattr(op, "scalar_op", None), ps.Log)
        return is_log or isinstance(op, _ON_WHOLE_LINE) or None

    def _harmless(self, x: Tensor, rows: Tensor) -> Tensor:
        return pt.switch(rows, x, disconnected_grad(_typical(self.dist)))

    def logp(self, x: Tensor, rows: Tensor) -> Tensor:
        return pt.switch(rows, pm.logp(self.dist, self._harmless(x, rows), warn_rvs=False), 0.0)

    def log_tail(self, upper: bool, x: Tensor, rows: Tensor) -> Tensor:
        tail = pm.logccdf if upper else pm.logcdf
        return pt.switch(rows, tail(self.dist, self._harmless(x, rows), warn_rvs=False), 0.0)


@dataclass
class _MixtureRows(Rows):
    """PyMC's mixture has no upper tail of its own, so this sums those of its components."""

    dist: Tensor

    @property
    def takes_negative(self) -> bool | None:
        each = {as_rows(part).takes_negative for part in self.dist.owner.inputs[2:]}
        return True in each or (None if None in each else False)

    def logp(self, x: Tensor, rows: Tensor) -> Tensor:
        return self._mix(lambda part, x, rows: part.logp(x, rows), x, rows)

    def log_tail(self, upper: bool, x: Tensor, rows: Tensor) -> Tensor:
        return self._mix(lambda part, x, rows: part.log_tail(upper, x, rows), x, rows)

    def _mix(self, evaluate: Callable[..., Tensor], x: Tensor, rows: Tensor) -> Tensor:
        _, weights, *components = self.dist.owner.inputs
        if len(components) == 1:
            terms = evaluate(as_rows(components[0]), x[..., None], rows[..., None])
        else:
            terms = pt.stack([evaluate(as_rows(part), x, rows) for part in components], axis=-1)
        total = pt.switch(rows, log_sum(pt.switch(weights > 0, terms, -np.inf), weights), 0.0)
        valid = (weights >= 0, pt.isclose(weights.sum(axis=-1), 1))
        return check_parameters(total, *valid, msg="weights >= 0, sum(weights) == 1")


@dataclass
class _MovedRows(Rows):
    """``shift + scale * base``, which keeps the accuracy of both of the base's tails."""

    base: Rows
    shift: Tensor
    scale: Tensor

    def __post_init__(self) -> None:
        self.lower_end = pt.switch(self.scale > 0, self.shift + self.scale * self.base.lower_end, 0)

    @property
    def takes_negative(self) -> bool | None:
        return self.base.takes_negative or None

    def logp(self, x: Tensor, rows: Tensor) -> Tensor:
        log_scale = pt.switch(rows, pt.log(pt.abs(self.scale)), 0.0)
        return self.base.logp(self._unmoved(x, rows), rows) - log_scale

    def log_tail(self, upper: bool, x: Tensor, rows: Tensor) -> Tensor:
        z, rising = self._unmoved(x, rows), self.scale > 0
        same = self.base.log_tail(upper, z, rows & rising)
        if isinstance(self.scale, Constant) and (self.scale.data > 0).all():
            return same
        return same + self.base.log_tail(not upper, z, rows & ~rising)

    def _unmoved(self, x: Tensor, rows: Tensor) -> Tensor:
        def formula(x: Tensor, shift: Tensor, scale: Tensor) -> Tensor:
            return (x - shift) / scale

        finite = rows & (pt.abs(x) < np.inf)
        endless = pt.switch(pt.eq(x > 0, self.scale > 0), np.inf, -np.inf)
        return only_where(finite, formula, (x, self.shift, self.scale), endless)


@dataclass
class _ReciprocalRows(Rows):
    """``1 / base`` for a positive base, such as a threshold over a rate."""

    base: Rows

    def logp(self, x: Tensor, rows: Tensor) -> Tensor:
        log_slope = only_where(rows & (x > 0), lambda x: -2 * pt.log(x), (x,), 0.0)
        return self.base.logp(self._inverse(x), rows) + log_slope

    def log_tail(self, upper: bool, x: Tensor, rows: Tensor) -> Tensor:
        return self.base.log_tail(not upper, self._inverse(x), rows)

    def _inverse(self, x: Tensor) -> Tensor:
        return only_where(x > 0, pt.reciprocal, (x,), np.inf)


def _as_moved(dist: Tensor) -> Rows | None:
    """Read an expression as one random variable, shifted, scaled or inverted, if it is that."""
    op, inputs = dist.owner.op, dist.owner.inputs
    random = [x for x in inputs if depends_on_random(x)]
    if len(random) != 1:
        return None
    if isinstance(op, DimShuffle) and op.is_left_expand_dims:
        return as_rows(random[0])
    others = [as_float(x) for x in inputs if x is not random[0]]
    is_first = inputs[0] is random[0]
    match getattr(op, "scalar_op", None):
        case ps.Add():
            shift, scale = pt.add(*others), 1.0
        case ps.Sub():
            shift, scale = (-others[0], 1.0) if is_first else (others[0], -1.0)
        case ps.Mul():
            shift, scale = 0.0, others[0] if len(others) == 1 else pt.mul(*others)
        case ps.TrueDiv() if is_first:
            shift, scale = 0.0, 1 / others[0]
        case ps.TrueDiv():
            base = as_rows(random[0])
            if not (isinstance(base, LawRows) and base.law.support(*base.params) == (0.0, None)):
                return None
            return _MovedRows(_ReciprocalRows(base), as_float(0.0), others[0])
        case ps.Neg():
            shift, scale = 0.0, -1.0
        case _:
            return None
    return _MovedRows(as_rows(random[0]), as_float(shift), as_float(scale))


def as_rows(dist: Tensor) -> Rows:
    """Wrap a scalar distribution, whose parameters are not random, for use on chosen rows."""
    dist = as_own(inlined(dist))
    op = dist.owner.op
    if isinstance(op, ScalarRV):
        return _CheckedRows(op.law, op.law_params(dist.owner))
    if isinstance(op, pm.Mixture):
        return _MixtureRows(dist)
    if isinstance(op, pm.Wald):  # PyMC 6.3 has its cdf wrong
        mu, lam, shift = map(as_float, op.dist_params(dist.owner))
        base = InverseGaussianIncrement.dist(0, 1, mu, pt.sqrt(mu / lam))
        return _MovedRows(as_rows(base), shift, as_float(1.0))
    return _as_moved(dist) or _ForeignRows(dist)
