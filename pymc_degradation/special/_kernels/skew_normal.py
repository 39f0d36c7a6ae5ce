"""Owen's T, and the skew-normal cdf in log space with its inverse.

For h, a >= 0 write k = a h, Q for the normal upper tail and C(h, a) = T(h, inf) - T(h, a).

- T for a <= 1 is its defining integral, by a Gauss-Legendre rule that stops where the integrand
  has vanished. For a > 1 it follows from T(k, 1 / a) (Owen 1956, eq. 2.3).
- The short tail of the skew-normal is 2 C. For k >= 2 it has its own integral, from a upwards.
  Below that, the difference of two terms loses at most two digits.

The Gaussian factors are carried apart as exponents, so nothing underflows.
"""

import math

import numpy as np

from pymc_degradation.special._kernels.elementary import LOG_SQRT_2PI, unit_legendre
from pymc_degradation.special._kernels.inversion import invert, rough_normal_score, smaller_tail
from pymc_degradation.special._kernels.normal import (
    SQRT_2PI,
    SQRT_HALF,
    log_normal_cdf,
    normal_hazard,
    upper_tail,
)
from pymc_degradation.special._kernels.scalar_math import Namespace, jitable, vectorisable

_GAUSSIAN_REACH = 8.3
_DECAY = 38.0
# The integrand of T is even, so half of a symmetric rule is enough.
_EVEN_NODES, _EVEN_WEIGHTS = (half[24:].copy() for half in np.polynomial.legendre.leggauss(48))
_NODES, _WEIGHTS = unit_legendre(26)


@vectorisable
def _scaled_t(xp: Namespace, h: float, a: float) -> float:
    """Compute exp(h^2 / 2) T(h, a) for h >= 0 and 0 <= a <= 1."""
    end = xp.minimum(a, _GAUSSIAN_REACH / h)
    total = 0.0
    for i in range(len(_EVEN_NODES)):
        x = end * _EVEN_NODES[i]
        total += _EVEN_WEIGHTS[i] * xp.decay(-0.5 * (h * x) * (h * x)) / (1 + x * x)
    return end * total / (2 * math.pi)


@jitable
def _scaled_q(xp: Namespace, h: float) -> float:
    """Compute exp(h^2 / 2) Q(h)."""
    return 1 / (SQRT_2PI * normal_hazard(xp, h)[0])


@jitable
def _product(xp: Namespace, h: float, a: float) -> float:
    """Compute h a, taking zero times infinity as zero."""
    return xp.where((h == 0) | (a == 0), 0.0, h * a)


@jitable
def _t_gentle(xp: Namespace, h: float, a: float, k: float) -> float:
    return xp.exp(-0.5 * h * h) * _scaled_t(xp, xp.minimum(h, 40.0), a)


@jitable
def _t_steep(xp: Namespace, h: float, a: float, k: float) -> float:
    q_h = upper_tail(xp, h)
    return 0.5 * q_h + upper_tail(xp, k) * (0.5 - q_h) - _t_gentle(xp, k, 1 / a, h)


@jitable
def owens_t(xp: Namespace, h: float, a: float) -> tuple[float, float, float]:
    """Compute Owen's T(h, a) and its two derivatives."""
    k = _product(xp, h, a)
    size = xp.branch(abs(a) <= 1, _t_gentle, _t_steep, (xp, abs(h), abs(a), abs(k)))
    gaussian = xp.exp(-0.5 * h * h)
    return (
        xp.where(a < 0, -size, size),
        -0.5 * gaussian * xp.erf(k * SQRT_HALF) / SQRT_2PI,
        gaussian * xp.exp(-0.5 * k * k) / (2 * math.pi * (1 + a * a)),
    )


@jitable
def _short_far(xp: Namespace, h: float, a: float, k: float) -> float:
    end = 2 * _DECAY / (k + xp.hypot(k, math.sqrt(2 * _DECAY)))
    total = 0.0
    for i in range(len(_NODES)):
        s = end * _NODES[i]
        x = a + s / h
        total += _WEIGHTS[i] * xp.exp(-s * (k + 0.5 * s)) / (1 + x * x)
    return xp.log(end * total / math.pi) - xp.log(h)


@jitable
def _short_near(xp: Namespace, h: float, a: float, k: float) -> float:
    gentle = a <= 1
    t = _scaled_t(xp, xp.where(gentle, h, k), xp.where(gentle, a, 1 / a))
    q = _scaled_q(xp, xp.where(gentle, h, k))
    return xp.where(
        gentle,
        xp.log(q - 2 * t) + 0.5 * k * k,
        xp.log(2 * t - q * xp.erf(h * SQRT_HALF)) + 0.5 * h * h,
    )


@jitable
def _short_tail(xp: Namespace, h: float, a: float, k: float) -> float:
    """Compute log F(-h, a) + (h^2 + k^2) / 2."""
    return xp.branch(k >= 2, _short_far, _short_near, (xp, h, a, k))


@jitable
def log_skewnorm_cdf(xp: Namespace, z: float, alpha: float) -> tuple[float, float, float]:
    """Compute the standard skew-normal's log cdf F and its two derivatives."""
    h, a = abs(z), abs(alpha)
    k = _product(xp, h, a)
    half_h2, half_k2 = 0.5 * h * h, 0.5 * k * k
    left, skewed_right = z <= 0, alpha > 0

    # log F(-h, a) + (h^2 + k^2) / 2, and log F(-h, -a) + h^2 / 2: the two F sum to 2 Q(h).
    short = xp.branch(k >= 2, _short_far, _short_near, (xp, h, a, k))
    short = xp.where(a == math.inf, -math.inf, short)
    long = xp.log(2 * _scaled_q(xp, h) - xp.exp(short - half_k2))
    short_mass = xp.exp(short - half_h2 - half_k2)

    # Just right of zero under a strong skew the cdf is still small, so it is taken as a sum.
    right = xp.where(
        skewed_right & (h < 0.6),
        xp.log(xp.erf(h * SQRT_HALF) + short_mass),
        xp.log1p(-xp.where(skewed_right, xp.exp(long - half_h2), short_mass)),
    )
    log_skew = log_normal_cdf(xp, _product(xp, z, alpha))[0]
    # The value, and the logs of exp(-h^2 / 2) / F times Phi(alpha z) and times exp(-k^2 / 2).
    value, log_d_z, log_d_alpha = xp.where(
        left,
        xp.where(
            skewed_right,
            (short - half_h2 - half_k2, xp.log(_scaled_q(xp, k)) - short, -short),
            (long - half_h2, log_skew - long, -half_k2 - long),
        ),
        (right, log_skew - half_h2 - right, -half_k2 - half_h2 - right),
    )
    d_z = 2 * xp.exp(log_d_z - LOG_SQRT_2PI)
    d_alpha = -xp.exp(log_d_alpha) / (math.pi * (1 + a * a))
    limit = (xp.where(left, -math.inf, 0.0), 0.0, 0.0)
    return xp.where((half_h2 == math.inf) & (a >= 0), limit, (value, d_z, d_alpha))


@jitable
def _log_tail(xp: Namespace, z: float, alpha: float, upper: bool) -> tuple[float, float, float]:
    sign = xp.where(upper, -1.0, 1.0)
    value, d_z, d_alpha = log_skewnorm_cdf(xp, sign * z, sign * alpha)
    return value, sign * d_z, sign * d_alpha


@jitable
def skewnorm_quantile(xp: Namespace, log_prob: float, alpha: float) -> tuple[float, float, float]:
    """Solve ``log_skewnorm_cdf(z, alpha) == log_prob`` for z."""
    target, upper = smaller_tail(xp, log_prob, False)
    guess = rough_normal_score(xp, target, upper)
    guess = xp.where(upper == (alpha < 0), guess / xp.hypot(1.0, alpha), guess)
    z, d_alpha, d_log_prob = invert(
        xp, _log_tail, guess, alpha, log_prob, False, abs(alpha) < math.inf
    )
    return z, d_log_prob, d_alpha
