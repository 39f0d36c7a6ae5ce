"""Cancellation-free building blocks shared by the kernels."""

import math

import numpy as np

from scipy.special import bernoulli, zeta

from pymc_degradation.special._kernels.scalar_math import Namespace, jitable

LOG_HALF = -math.log(2)
LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)

_STIRLING_FROM = 10
_BERNOULLI = bernoulli(16)[2::2].copy()
_STIRLING_GAP = _BERNOULLI / np.arange(2, 17, 2)
_STIRLING_LOG = _STIRLING_GAP / np.arange(1, 16, 2)
_ODD_RECIPROCALS = 1 / np.arange(1, 18, 2)
_LGAMMA_TAYLOR = np.array([(-1) ** k * zeta(k) / k for k in range(2, 19)])


def unit_legendre(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of the Gauss-Legendre rule on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return (nodes + 1) / 2, weights / 2


@jitable
def log1mexp(xp: Namespace, x: float) -> float:
    """Compute log(1 - exp(x)) for x <= 0."""
    return xp.where(x > LOG_HALF, xp.log(-xp.expm1(x)), xp.log1p(-xp.exp(x)))


@jitable
def _log_ratio_near(xp: Namespace, x: float, a: float) -> tuple[float, float]:
    r = (x - a) / (x + a)
    odd_terms = 0.0
    for k in range(8, 0, -1):
        odd_terms = (odd_terms + _ODD_RECIPROCALS[k]) * (r * r)
    return 2 * r * (1 + odd_terms), r * (2 * a * odd_terms - (x - a))


@jitable
def _log_ratio_far(xp: Namespace, x: float, a: float) -> tuple[float, float]:
    ratio = x / a
    value = xp.where((ratio > 1e-300) & (ratio < 1e300), xp.log(ratio), xp.log(x) - xp.log(a))
    return value, a * value - (x - a)


@jitable
def log_ratio(xp: Namespace, x: float, a: float) -> tuple[float, float]:
    """Compute log(x / a) and a log(x / a) - (x - a), both to full relative precision."""
    return xp.branch(abs(x - a) < 0.1 * (x + a), _log_ratio_near, _log_ratio_far, (xp, x, a))


@jitable
def _stirling_series(xp: Namespace, a: float) -> tuple[float, float, float]:
    """Sum DLMF 5.11.1, 5.11.2 and 5.15.8, which are exact in floats from a = 10."""
    r = 1.0 / a
    s0 = s1 = s2 = 0.0
    for k in range(len(_BERNOULLI) - 1, -1, -1):
        s0 = s0 * (r * r) + _STIRLING_LOG[k]
        s1 = s1 * (r * r) + _STIRLING_GAP[k]
        s2 = s2 * (r * r) + _BERNOULLI[k]
    return s0 * r, r * (0.5 + s1 * r), r * (1 + r * (0.5 + s2 * r))


@jitable
def _stirling_shifted(xp: Namespace, a: float) -> tuple[float, float, float]:
    b = a + _STIRLING_FROM
    error, gap, trigamma = _stirling_series(xp, b)
    # The factors a + k and a + 9 - k are taken in pairs, which halves the divisions.
    product, total = 1.0, 2 * a + (_STIRLING_FROM - 1)
    for k in range(_STIRLING_FROM // 2):
        pair = (a + k) * (a + (_STIRLING_FROM - 1 - k))
        r = 1.0 / pair
        gap += total * r
        trigamma += (total * total * r - 2) * r
        product *= pair * (1 / (b * b))
    log_shrink = xp.log(a / b)
    error += -(a - 0.5) * log_shrink - _STIRLING_FROM - xp.log(product)
    return error, gap + log_shrink, trigamma


@jitable
def stirling(xp: Namespace, a: float) -> tuple[float, float, float]:
    """Compute the error of Stirling's log gamma, log(a) - digamma(a), and trigamma(a)."""
    return xp.branch(a >= _STIRLING_FROM, _stirling_series, _stirling_shifted, (xp, a))


@jitable
def lgamma1p(xp: Namespace, a: float) -> float:
    """Compute log gamma(1 + a), to full relative precision near a = 0 (DLMF 5.7.3)."""
    series = 0.0
    for k in range(len(_LGAMMA_TAYLOR) - 1, -1, -1):
        series = (series + _LGAMMA_TAYLOR[k]) * a
    return xp.where(a < 0.1, a * (series - np.euler_gamma), xp.lgamma(1 + a))
