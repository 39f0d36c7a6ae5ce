"""The normal cdf in log space, and its inverse."""

import math

from pymc_degradation.special._kernels.elementary import LOG_SQRT_2PI
from pymc_degradation.special._kernels.inversion import invert, rough_normal_score, smaller_tail
from pymc_degradation.special._kernels.scalar_math import Namespace, jitable

SQRT_HALF = math.sqrt(0.5)
SQRT_2PI = math.sqrt(2 * math.pi)

_FRACTION_FROM = 6.0
_FRACTION_TERMS = 24


@jitable
def upper_tail(xp: Namespace, z: float) -> float:
    """Compute the standard normal's upper tail."""
    return 0.5 * xp.erfc(z * SQRT_HALF)


@jitable
def _hazard_from_erfc(xp: Namespace, z: float) -> tuple[float, float]:
    hazard = xp.exp(-0.5 * z * z) / (SQRT_2PI * upper_tail(xp, z))
    return hazard, hazard - z


@jitable
def _hazard_from_fraction(xp: Namespace, z: float) -> tuple[float, float]:
    # Laplace's continued fraction, DLMF 7.9.1.
    excess = 0.0
    for k in range(_FRACTION_TERMS, 0, -1):
        excess = k / (z + excess)
    return z + excess, excess


@jitable
def normal_hazard(xp: Namespace, z: float) -> tuple[float, float]:
    """Compute the standard normal's density over its upper tail, and that less z."""
    return xp.branch(z < _FRACTION_FROM, _hazard_from_erfc, _hazard_from_fraction, (xp, z))


@jitable
def normal_hazard_excess(xp: Namespace, z: float) -> tuple[float, float]:
    """Compute the standard normal's hazard less z, and its derivative."""
    hazard, excess = normal_hazard(xp, z)
    return excess, hazard * excess - 1


@jitable
def log_normal_cdf(xp: Namespace, z: float) -> tuple[float, float, float]:
    """Compute the standard normal's log cdf and its first two derivatives."""
    hazard, excess = normal_hazard(xp, -z)
    value = xp.where(
        z < 0, -0.5 * z * z - LOG_SQRT_2PI - xp.log(hazard), xp.log1p(-upper_tail(xp, z))
    )
    return value, hazard, xp.where(hazard == 0, 0.0, -hazard * excess)


@jitable
def _log_tail(xp: Namespace, z: float, unused: float, upper: bool) -> tuple[float, float, float]:
    sign = xp.where(upper, -1.0, 1.0)
    value, slope, _ = log_normal_cdf(xp, sign * z)
    return value, sign * slope, 0.0


@jitable
def normal_quantile(xp: Namespace, log_prob: float) -> tuple[float, float]:
    """Solve ``log_normal_cdf(z) == log_prob`` for z."""
    target, upper = smaller_tail(xp, log_prob, False)
    guess = rough_normal_score(xp, target, upper)
    z, _, d_log_prob = invert(xp, _log_tail, guess, 0.0, log_prob, False, True)
    return z, d_log_prob
