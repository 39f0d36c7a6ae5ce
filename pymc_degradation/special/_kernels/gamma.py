"""The regularised incomplete gamma functions P and Q in log space, and their inverses.

Two regimes, each of a fixed cost, give one tail directly; the other is its complement.

- x <= 2: the series DLMF 8.7.1 for P. Each term of log P vanishes with a, so Q = 1 - P keeps
  its relative precision for tiny a.
- x > 2: with t = x exp(u), the tail on the far side of x from a is
  x^a exp(-x) / gamma(a) times the integral of exp(a u - x expm1(u)), which falls monotonically
  from 1 at u = 0. A Gauss-Legendre rule covers the range over which it falls to exp(-38). The
  derivatives in a are the mean and variance of u under the same rule.
"""

import math

from pymc_degradation.special._kernels.elementary import (
    LOG_SQRT_2PI,
    lgamma1p,
    log1mexp,
    log_ratio,
    stirling,
    unit_legendre,
)
from pymc_degradation.special._kernels.inversion import (
    invert,
    invert_shape,
    rough_normal_score,
    smaller_tail,
)
from pymc_degradation.special._kernels.scalar_math import Namespace, jitable, vectorisable

_SERIES_UP_TO = 2.0
_SERIES_TERMS = 25
_DECAY = 38.0
_NODES, _WEIGHTS = unit_legendre(32)

# Of one tail: its log, the first two derivatives of that in a, the log of x times the density
# over the tail, and the derivative of that in a.
type _Tail = tuple[float, float, float, float, float]


@jitable
def _series(xp: Namespace, a: float, x: float) -> _Tail:
    term = 1.0
    s0 = s1 = s2 = 0.0
    for n in range(1, _SERIES_TERMS + 1):
        term *= -x * (1.0 / n)
        r = 1.0 / (a + n)
        s0 += term * r
        s1 += term * n * r * r
        s2 += term * n * r * r * r
    total = 1 + a * s0
    log_total = xp.log1p(a * s0)
    slope = s1 / total
    _, gap, trigamma = stirling(xp, a + 1)
    log_x = xp.log(x)
    return (
        a * log_x - lgamma1p(xp, a) + log_total,
        log_x - xp.log1p(a) + gap + slope,
        -trigamma - 2 * s2 / total - slope * slope,
        xp.log(a) - x - log_total,
        1 / a - slope,
    )


@vectorisable
def _moments(xp: Namespace, a: float, x: float, end: float) -> tuple[float, float, float]:
    m0 = m1 = m2 = 0.0
    for k in range(len(_NODES)):
        u = end * _NODES[k]
        weight = _WEIGHTS[k] * xp.decay(a * u - x * xp.moderate_expm1(u))
        m0 += weight
        m1 += weight * u
        m2 += weight * u * u
    return m0, m1, m2


@jitable
def _quadrature(xp: Namespace, a: float, x: float) -> _Tail:
    # The end of the range: the root of the exponent's quadratic part, then a step of Newton's.
    excess = abs(x - a)
    root = xp.where(excess < 1e150, xp.sqrt(excess * excess + 2 * _DECAY * x), excess)
    end = xp.where(x > a, 2 * _DECAY, -2 * _DECAY) / (excess + root)
    end = xp.where(end > 1, 1 + (end - 1) / (1 + 0.29 * (end - 1)), end)
    grown = x * xp.moderate_expm1(end)
    end -= (grown - a * end - _DECAY) / (grown + (x - a))
    m0, m1, m2 = _moments(xp, a, x, end)
    mean = m1 / m0
    error, gap, trigamma = stirling(xp, a)
    log_x_over_a, exponent = log_ratio(xp, x, a)
    log_integral = xp.log(abs(end) * m0)
    return (
        exponent + 0.5 * xp.log(a) - LOG_SQRT_2PI - error + log_integral,
        log_x_over_a + gap + mean,
        m2 / m0 - mean * mean - trigamma,
        -log_integral,
        -mean,
    )


@jitable
def _unchanged(xp: Namespace, tail: _Tail) -> _Tail:
    return tail


@jitable
def _complement(xp: Namespace, tail: _Tail) -> _Tail:
    value, d_a, d_aa, log_rate, rate_d_a = tail
    odds = 1 / xp.expm1(abs(value))
    other = -xp.log1p(odds)
    other_d_a = -odds * d_a
    return (
        other,
        other_d_a,
        -odds * d_aa + other_d_a * (d_a - other_d_a),
        log_rate + value - other,
        rate_d_a + d_a - other_d_a,
    )


@jitable
def _tail(xp: Namespace, a: float, x: float, upper: bool) -> _Tail:
    direct = xp.branch(x <= _SERIES_UP_TO, _series, _quadrature, (xp, a, x))
    direct_is_upper = (x > _SERIES_UP_TO) & (x > a)
    return xp.branch(upper == direct_is_upper, _unchanged, _complement, (xp, direct))


@jitable
def log_gamma_tail(xp: Namespace, a: float, x: float, side: float) -> tuple[float, ...]:
    """Compute log Q(a, x) if `side` is 1 and log P(a, x) if it is 0.

    Returns the value and its derivatives in a, x, (a, a), (a, x) and (x, x).
    """
    upper = side > 0
    value, d_a, d_aa, log_rate, rate_d_a = _tail(xp, a, x, upper)
    d_x = xp.where(upper, -1.0, 1.0) * xp.exp(log_rate - xp.log(x))
    interior = (value, d_a, d_x, d_aa, d_x * rate_d_a, d_x * ((a - 1) / x - 1 - d_x))

    none_below = (x == 0) | (a == math.inf)
    all_below = (a == 0) | (x == math.inf)
    limit = xp.where(upper == none_below, 0.0, -math.inf)
    density_at_0 = xp.where(a < 1, math.inf, xp.where(a == 1, 1.0, 0.0))
    limit_d_x = xp.where(
        x == 0,
        xp.where(upper, -density_at_0, math.inf),
        xp.where(upper & (x == math.inf), -1.0, 0.0),
    )
    defined = (a >= 0) & (x >= 0) & xp.logical_not(none_below & all_below)
    return xp.where(
        defined,
        xp.where(none_below | all_below, (limit, 0.0, limit_d_x, 0.0, 0.0, 0.0), interior),
        (math.nan, math.nan, math.nan, math.nan, math.nan, math.nan),
    )


@jitable
def log_gamma_density(xp: Namespace, a: float, x: float) -> tuple[float, ...]:
    """Compute the log density of a unit-rate gamma law for positive a and x.

    The saddle-point form has no terms of size a log(a) to cancel. Returns the value and its
    derivatives in a, x, (a, a), (a, x) and (x, x).
    """
    error, gap, trigamma = stirling(xp, a)
    log_x_over_a, exponent = log_ratio(xp, x, a)
    value = exponent + 0.5 * xp.log(a) - LOG_SQRT_2PI - error - xp.log(x)
    return value, log_x_over_a + gap, (a - x - 1) / x, -trigamma, 1 / x, (1 - a) / x / x


@jitable
def _tail_at_log_x(xp: Namespace, y: float, a: float, upper: bool) -> tuple[float, float, float]:
    # Below the floor log P is linear in log x, which carries the root past underflow.
    floor = xp.maximum(y, -600.0)
    deep = y < floor
    value, d_a, d_aa, log_rate, rate_d_a = _tail(xp, a, xp.exp(floor), upper & (y >= floor))
    tail = (value + a * (y - floor), d_a + (y - floor), d_aa, log_rate, rate_d_a)
    value, d_a, _, log_rate, _ = xp.branch(deep & upper, _complement, _unchanged, (xp, tail))
    return value, xp.where(upper, -1.0, 1.0) * xp.exp(log_rate), d_a


@jitable
def log_gamma_quantile(
    xp: Namespace, a: float, log_prob: float, side: float
) -> tuple[float, float, float]:
    """Solve ``log_gamma_tail(a, x, side) == log_prob`` for log x."""
    target, upper = smaller_tail(xp, log_prob, side > 0)
    log_p = xp.where(upper, log1mexp(xp, target), target)
    small_x = (log_p + lgamma1p(xp, a)) / a
    # Wilson and Hilferty's cube-root approximation.
    root = 1 - 1 / (9 * a) + rough_normal_score(xp, target, upper) / (3 * xp.sqrt(a))
    guess = xp.maximum(small_x, xp.log(a) + 3 * xp.log(xp.maximum(root, 0.0)))
    return invert(xp, _tail_at_log_x, guess, a, log_prob, side > 0, (a > 0) & (a < math.inf))


@jitable
def _tail_at_log_a(xp: Namespace, y: float, x: float, lower: bool) -> tuple[float, float, float]:
    # As a function of a, P is the tail that falls.
    a = xp.exp(y)
    value, d_a, _, log_rate, _ = _tail(xp, a, x, xp.logical_not(lower))
    return value, a * d_a, xp.where(lower, 1.0, -1.0) * xp.exp(log_rate) / x


@jitable
def log_gamma_shape_quantile(
    xp: Namespace, x: float, log_prob: float, side: float
) -> tuple[float, float, float]:
    """Solve ``log_gamma_tail(a, x, side) == log_prob`` for log a."""
    target, lower = smaller_tail(xp, log_prob, side <= 0)
    z = rough_normal_score(xp, target, lower)
    centre = x + 1 / 3 + z * xp.sqrt(x) + z * z / 6
    # For small a, log P is -a E1(x), and E1(x) is close to exp(-x) log(1 + 1 / x).
    log_log_p = xp.where(lower, xp.log(-target), target)
    small_a = log_log_p + x - xp.log(xp.log1p(1 / x))
    guess = xp.where((x < 0.3) | (small_a < -1), small_a, xp.log(xp.maximum(centre, 0.3)))
    return invert_shape(xp, _tail_at_log_a, guess, x, log_prob, side)
