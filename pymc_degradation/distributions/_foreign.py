"""Evaluate any PyMC distribution on chosen rows, through our own law where we have one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pytensor.gradient import disconnected_grad

from pymc_degradation._tensors import Tensor, as_float
from pymc_degradation.distributions._gamma import Gamma
from pymc_degradation.distributions._interval import LawRows, Rows
from pymc_degradation.distributions._lognormal import LogNormal
from pymc_degradation.distributions._rv import ScalarRV, checked
from pymc_degradation.distributions._skew_normal import SkewNormal
from pymc_degradation.distributions._weibull import Weibull

# Each takes the parameters of PyMC's random variable, which are not always those of `dist`.
_EQUIVALENTS: dict[Any, Callable[..., Tensor]] = {
    pm.Weibull: Weibull.dist,
    pm.Exponential: lambda scale, size: Weibull.dist(1.0, scale, size=size),
    pm.Gamma: lambda alpha, scale, size: Gamma.dist(alpha, 1 / scale, size=size),
    pm.LogNormal: LogNormal.dist,
    pm.Normal: lambda mu, sigma, size: SkewNormal.dist(0.0, mu, sigma, size=size),
    pm.SkewNormal: lambda mu, sigma, alpha, size: SkewNormal.dist(alpha, mu, sigma, size=size),
}


def as_own(dist: Tensor) -> Tensor:
    """Swap one of PyMC's distributions for ours of the same law, if there is one."""
    op = dist.owner.op
    for theirs, ours in _EQUIVALENTS.items():
        if isinstance(op, theirs):
            return ours(*op.dist_params(dist.owner), size=op.size_param(dist.owner))
    return dist


class _CheckedRows(LawRows):
    def logp(self, x: Tensor, rows: Tensor) -> Tensor:
        return checked(super().logp(x, rows), self.law, self.params)

    def log_tail(self, upper: bool, x: Tensor, rows: Tensor) -> Tensor:
        return checked(super().log_tail(upper, x, rows), self.law, self.params)


@dataclass
class _ForeignRows(Rows):
    """The rows left out are evaluated at the support point, where gradients are finite."""

    dist: Tensor

    def _harmless(self, x: Tensor, rows: Tensor) -> Tensor:
        return pt.switch(rows, x, disconnected_grad(support_point(self.dist)))

    def logp(self, x: Tensor, rows: Tensor) -> Tensor:
        return pt.switch(rows, pm.logp(self.dist, self._harmless(x, rows), warn_rvs=False), 0.0)

    def log_tail(self, upper: bool, x: Tensor, rows: Tensor) -> Tensor:
        tail = pm.logccdf if upper else pm.logcdf
        return pt.switch(rows, tail(self.dist, self._harmless(x, rows), warn_rvs=False), 0.0)


@dataclass
class _MixtureRows(Rows):
    """PyMC's mixture has no upper tail of its own, so this sums those of its components."""

    dist: Tensor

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
        total = pt.switch(rows, pt.logsumexp(pt.log(weights) + terms, axis=-1), 0.0)
        valid = (weights >= 0, pt.isclose(weights.sum(axis=-1), 1))
        return check_parameters(total, *valid, msg="weights >= 0, sum(weights) == 1")


def as_rows(dist: Tensor) -> Rows:
    """Wrap a scalar distribution for evaluation on chosen rows."""
    dist = as_own(dist)
    op = dist.owner.op
    if isinstance(op, ScalarRV):
        return _CheckedRows(op.law, op.dist_params(dist.owner))
    return _MixtureRows(dist) if isinstance(op, pm.Mixture) else _ForeignRows(dist)


def draw_rows(dist: Tensor, row: Tensor, repeat: Tensor, entry: Tensor | None) -> Tensor:
    """Draw for each unit from its `row` of `dist`, given survival to that row's entry.

    `repeat` numbers the units within a row.
    """
    op = dist.owner.op
    if isinstance(op, ScalarRV):
        params = (pt.broadcast_to(p, dist.shape)[row] for p in op.dist_params(dist.owner))
        units = op.rebuild_rv(*params)
        return units if entry is None else pm.Truncated.dist(units, lower=entry[row])
    if entry is not None:
        return _draw_by_bisection(dist, row, repeat, entry)
    return change_dist_size(dist, (repeat.max() + 1,), expand=True)[repeat, row]


def _draw_by_bisection(dist: Tensor, row: Tensor, repeat: Tensor, entry: Tensor) -> Tensor:
    """Invert the survival function on log(t - entry). `pm.Truncated` refuses mixtures."""
    law, every = as_rows(dist), pt.ones_like(entry, dtype=bool)
    exponential = pm.Exponential.dist(1.0, size=(repeat.max() + 1, entry.shape[0]))
    target = law.log_tail(True, entry, entry > 0) - exponential

    def halve(width: Tensor, low: Tensor, target: Tensor) -> Tensor:
        alive = law.log_tail(True, entry + pt.exp(low + width), every) > target
        return pt.switch(alive, low + width, low)

    lows = pytensor.scan(
        halve,
        sequences=[pt.as_tensor(400.0 * 0.5 ** np.arange(1, 51))],
        outputs_info=[as_float(pt.full_like(target, -200.0))],
        non_sequences=[target],
        return_updates=False,
    )
    return (entry + pt.exp(lows[-1]))[repeat, row]
