"""Both tails of the inverse Gaussian law with mean and variance a, and their inverses.

With u = (x - a) / sqrt(x), v = (x + a) / sqrt(x) and M the normal's Mills ratio, the cdf is
phi(u) (M(-u) + M(v)) and its complement is phi(u) (M(u) - M(v)). The textbook form multiplies
by exp(2 a), which overflows.
"""

import math

from pymc_degradation.special._kernels.elementary import (
    LOG_HALF,
    LOG_SQRT_2PI,
    log1mexp,
    unit_legendre,
)
from pymc_degradation.special._kernels.inversion import (
    invert,
    invert_shape,
    rough_normal_score,
    smaller_tail,
)
from pymc_degradation.special._kernels.normal import normal_hazard
from pymc_degradation.special._kernels.scalar_math import Namespace, jitable

_NODES, _WEIGHTS = unit_legendre(6)


@jitable
def _narrow_difference(xp: Namespace, u: float, gap: float) -> float:
    """Integrate -M' from u to u + gap."""
    total = 0.0
    for i in range(len(_NODES)):
        hazard, excess = normal_hazard(xp, u + gap * _NODES[i])
        total += _WEIGHTS[i] * excess / hazard
    return xp.log(gap) + xp.log(total)


@jitable
def _wide_difference(xp: Namespace, u: float, gap: float) -> float:
    return xp.log(1 / normal_hazard(xp, u)[0] - 1 / normal_hazard(xp, u + gap)[0])


@jitable
def log_invgauss_tail(xp: Namespace, a: float, x: float, side: float) -> tuple[float, float, float]:
    """Compute the log of the upper (`side` 1) or lower tail, and its derivatives in a and x."""
    root = xp.sqrt(x)
    u, gap = (x - a) / root, 2 * a / root
    log_phi = -0.5 * u * u - LOG_SQRT_2PI
    hazard, excess = normal_hazard(xp, (x + a) / root)
    below = xp.log(1 / normal_hazard(xp, -u)[0] + 1 / hazard)
    narrow = gap < 0.1 * xp.maximum(u, 1.0)
    above = xp.branch(narrow, _narrow_difference, _wide_difference, (xp, u, gap))
    direct_is_upper = (u > 0) | (log_phi + below > LOG_HALF)
    scaled = xp.where(direct_is_upper, above, below)
    direct = (side > 0) == direct_is_upper
    value = xp.where(direct, log_phi + scaled, log1mexp(xp, log_phi + scaled))
    log_ratio = xp.where(direct, -scaled, log_phi - value)
    sign = xp.where(side > 0, 1.0, -1.0)
    d_a = sign * xp.exp(log_ratio + xp.log(2 * (excess + a / root) / (hazard * root)))
    d_x = -sign * xp.exp(log_ratio + xp.log(a) - 3 * xp.log(root))
    limit = xp.where((side > 0) == (a > x), 0.0, -math.inf)
    degenerate = (a == 0) | (x == 0) | (a == math.inf) | (x == math.inf)
    return xp.where(degenerate, (limit, 0.0, 0.0), (value, d_a, d_x))


@jitable
def _tail_at_log_x(xp: Namespace, y: float, a: float, upper: bool) -> tuple[float, float, float]:
    x = xp.exp(y)
    value, d_a, d_x = log_invgauss_tail(xp, a, x, xp.where(upper, 1.0, 0.0))
    return value, x * d_x, d_a


@jitable
def log_invgauss_quantile(
    xp: Namespace, a: float, log_prob: float, side: float
) -> tuple[float, float, float]:
    """Solve ``log_invgauss_tail(a, x, side) == log_prob`` for log x."""
    target, upper = smaller_tail(xp, log_prob, side > 0)
    u = rough_normal_score(xp, target, upper)
    larger = 0.5 * (abs(u) + xp.sqrt(u * u + 4 * a))
    guess = 2 * xp.log(xp.where(u > 0, larger, a / larger))
    return invert(xp, _tail_at_log_x, guess, a, log_prob, side > 0, (a > 0) & (a < math.inf))


@jitable
def _tail_at_log_a(xp: Namespace, y: float, x: float, lower: bool) -> tuple[float, float, float]:
    a = xp.exp(y)
    value, d_a, d_x = log_invgauss_tail(xp, a, x, xp.where(lower, 0.0, 1.0))
    return value, a * d_a, d_x


@jitable
def log_invgauss_shape_quantile(
    xp: Namespace, x: float, log_prob: float, side: float
) -> tuple[float, float, float]:
    """Solve ``log_invgauss_tail(a, x, side) == log_prob`` for log a."""
    target, lower = smaller_tail(xp, log_prob, side <= 0)
    root = xp.sqrt(x)
    centre = x + 0.5 * xp.minimum(root, 1.0) + root * rough_normal_score(xp, target, lower)
    # For small a the upper tail is proportional to a.
    hazard, excess = normal_hazard(xp, root)
    small_a = target + 0.5 * x + LOG_SQRT_2PI - xp.log(2 * excess / (hazard * root))
    guess = xp.where(lower | (centre > 1), xp.log(centre), xp.minimum(small_a, 0.0))
    return invert_shape(xp, _tail_at_log_a, guess, x, log_prob, side)
