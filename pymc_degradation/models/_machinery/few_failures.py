"""Where a few failures confine the scale of life and the stress coefficients, given the shape.

Such data leave the shape open over orders of magnitude. What they do pin down is one quantile of
life: the age that the oldest units have reached, at the share that has failed. So the scale is
sampled through that quantile. Everything here is on an axis, usually log time, along which the
scale only shifts the law.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pymc.distributions.shape_utils import change_dist_size
from scipy import optimize

from pymc_degradation._base.tensors import Numeric, Tensor, as_float
from pymc_degradation.data import Lifetimes
from pymc_degradation.distributions._internal import (
    BirnbaumSaundersLaw,
    LogLogisticLaw,
    LogNormalLaw,
    ScalarLaw,
    SkewNormalLaw,
    WeibullLaw,
)
from pymc_degradation.priors._internal import DefaultPrior, Priors, add_walled, support
from pymc_degradation.sampling._internal import SoftBounds, add_centred
from pymc_degradation.special._internal import log_gamma_quantile
from pymc_degradation.stress._internal import StressDesign


@dataclass(frozen=True)
class LocationLaw:
    """A law at the location 0. `quantile` takes `upper` and the log of that tail."""

    quantile: Callable[[bool, Tensor], Tensor]
    spread: Tensor


def _log_quantile(law: ScalarLaw, *params: Numeric) -> Callable[[bool, Tensor], Tensor]:
    return lambda upper, log_p: pt.log(law.quantile(upper, log_p, *map(as_float, params)))


def _power_of(law: ScalarLaw, params: tuple[float, float], power: Tensor) -> LocationLaw:
    standard = _log_quantile(law, *params)
    return LocationLaw(lambda upper, log_p: power * standard(upper, log_p), power)


def weibull(alpha: Tensor) -> LocationLaw:
    return _power_of(WeibullLaw(), (1.0, 1.0), as_float(1 / alpha))


def lognormal(sigma: Tensor) -> LocationLaw:
    return _power_of(LogNormalLaw(), (0.0, 1.0), sigma)


def log_logistic(alpha: Tensor) -> LocationLaw:
    return _power_of(LogLogisticLaw(), (1.0, 1.0), as_float(1 / alpha))


def birnbaum_saunders(alpha: Tensor) -> LocationLaw:
    return LocationLaw(_log_quantile(BirnbaumSaundersLaw(), alpha, 1.0), 2 * pt.arcsinh(alpha / 2))


def gamma(alpha: Tensor) -> LocationLaw:
    # Below a shape of 1 only the lower tail widens. Survivors meet the upper, which stays steep.
    shape = pt.sqrt(1 + alpha**2)
    return LocationLaw(lambda upper, log_p: log_gamma_quantile(shape, log_p, upper), shape**-0.5)


def skew_normal(sigma: Tensor, alpha: Tensor) -> LocationLaw:
    law = SkewNormalLaw()
    return LocationLaw(
        lambda upper, log_p: law.quantile(upper, log_p, as_float(0.0), sigma, alpha), sigma
    )


def _soft_maximum(ends: Tensor, counts: Numeric, spread: Tensor) -> tuple[Tensor, Tensor]:
    """Return about the largest of the ends, and the log of the number of units that are there."""
    log_weights = ends / spread + pt.log(counts)
    log_total = pt.logsumexp(log_weights - log_weights.max()) + log_weights.max()
    end = (pt.exp(log_weights - log_total) * ends).sum()
    return end, log_total - end / spread


def _wall(
    law: LocationLaw, upper: bool, end: Tensor, log_units: Tensor, crossed: float
) -> tuple[Tensor, Tensor]:
    """Return the location that leaves the units in one tail of `end` and `crossed` in the other.

    The second result is how far the location moves when the odds change by a factor of e.
    """
    log_odds = np.log(crossed) - log_units + np.array([-0.5, 0, 0.5])
    quantiles = law.quantile(upper, -pt.softplus(log_odds))
    return end - quantiles[1], pt.abs(quantiles[2] - quantiles[0])


def location_walls(
    data: Lifetimes,
    law: LocationLaw,
    position: Callable[[np.ndarray, np.ndarray], Tensor],
    earliest: float = 0.0,
) -> SoftBounds | None:
    """Bound the location from below by the ages survived, and from above by those of failure.

    `position` puts the times of some rows on the axis. No life ends before `earliest`.
    """
    lived = (data.count > 0) & (data.lower > np.maximum(data.entry, earliest))
    failed = (data.count > 0) & data.failed
    failures, spread = float(data.count[failed].sum()), law.spread
    if failures:
        mirrored, log_failed = _soft_maximum(
            -position(data.upper, failed), as_float(data.count[failed]), spread
        )
    if not lived.any():
        return SoftBounds(None, *_wall(law, False, -mirrored, log_failed, 1)) if failures else None
    ends, late = position(data.lower, lived), data.entry > earliest
    exposure = as_float(data.count[lived])
    if (late & lived).any():
        entries = position(np.where(late, data.entry, data.lower), lived)
        exposure *= pt.switch(late[lived], -pt.expm1((entries - ends) / spread), 1.0)
    oldest, log_units = _soft_maximum(ends, exposure, spread)
    low, width = _wall(law, True, oldest, log_units, max(failures, 1))
    if not failures:
        return SoftBounds(low, None, width)
    # Inspections can leave a span of ages that no unit is known to have reached or missed.
    room = spread * pt.softplus((-mirrored - oldest) / spread - log_units - log_failed)
    return SoftBounds(low, low + room, width, np.sqrt(failures))


def _coefficient_ranges(data: Lifetimes, matrix: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Return each coefficient's least and greatest value as the scatter of life shrinks to nothing.

    The line through the log lives must then pass through every row's interval, or as near as any.
    """
    lived = (data.count > 0) & (data.lower > data.entry)
    failed = (data.count > 0) & data.failed
    design = np.column_stack([matrix, np.ones(len(data))])
    sides = np.vstack([-design[lived], design[failed]])
    limits = np.append(
        offset[lived] - np.log(data.lower[lived]), np.log(data.upper[failed]) - offset[failed]
    )
    # The last unknown is the largest miss.
    sides = np.column_stack([sides, -np.ones(len(sides))])
    unknowns = np.eye(sides.shape[1])

    def least(objective: np.ndarray, miss: float | None) -> float:
        bounds = [(None, None)] * design.shape[1] + [(0, miss)]
        result = optimize.linprog(objective, sides, limits, bounds=bounds)
        return result.fun if result.success else -np.inf

    miss = max(least(unknowns[-1], None), 0) + 1e-6
    return np.array([[least(x, miss), -least(-x, miss)] for x in unknowns[:-2]]).reshape(-1, 2)


def add_walled_coefficients(
    data: Lifetimes, stress: StressDesign, priors: Priors, spread: Tensor
) -> dict[str, Tensor]:
    """Add the stress coefficients to the model in context, given the `spread` of log life."""
    fixed = {name: prior for name, prior in priors.items() if isinstance(prior, float)}
    free = [name for name in stress.names if name not in fixed]
    known = stress.rows.log_factor(dict.fromkeys(free, 0.0) | fixed)
    columns = (stress.rows.matrix / stress.spread)[:, np.isin(stress.names, free)]
    ranges = dict(zip(free, _coefficient_ranges(data, columns, known), strict=True))
    coefs = {}
    for name in stress.names:
        prior, step = priors[name], stress.step(name)
        low, high = (x * step if np.isfinite(x) else None for x in ranges.get(name, [np.inf] * 2))
        if low is None and high is None:
            coefs[name] = stress.add_coefficient(name, prior)
        else:
            walls = SoftBounds(low, high, spread * step)
            coefs[name] = add_walled(name, prior, walls, near=low or high or 0.0, step=step)
    return coefs


def add_scaled_coefficients(
    stress: StressDesign, priors: Priors, spread: Tensor
) -> dict[str, Tensor]:
    """Add them under a schedule, whose data fix their ratios to the `spread` of log life."""
    coefs = {}
    for name in stress.names:
        prior = priors[name]
        if isinstance(prior, DefaultPrior):
            prior = prior.family.dist(*prior.arguments())
        if isinstance(prior, float) or support(prior) != (-np.inf, np.inf):
            coefs[name] = stress.add_coefficient(name, prior)
        else:
            width = spread * stress.step(name)
            coefs[name] = add_centred(name, change_dist_size(prior, ()), 0.0, width)
    return coefs
