"""A filter of noisy paths that carries only the mean and variance of the true level.

This is assumed-density filtering (Maybeck 1982, chapter 12). Before each step the level is taken
to be normal. The step itself keeps its own law, so a reading is the sum of that step and a normal
error. For normal steps this is the Kalman filter, and exact. For gamma steps it is exact without
noise, and nearly so unless the path is a few jumps that the noise half hides.

A step has the mean and variance a. A path is a table with the rows a, reading, variance of the
reading, offset and curvature. Its first column is the start, whose a is unused, and a negative a
ends it. The last two rows are 0 unless the gauge is curved, and was made straight about a level
that lies that offset below the reading. A level e above that one really reads e / (1 + curvature e)
above it.
"""

import math

from typing import Any

import numpy as np

from numpy.polynomial import Polynomial

from pymc_degradation.special._kernels import scalar_math as xp
from pymc_degradation.special._kernels.elementary import LOG_SQRT_2PI, log_ratio, stirling
from pymc_degradation.special._kernels.scalar_math import inlined, jitable

type Array = np.ndarray
# The log density of a step plus its error, and the step's first three cumulants given that sum,
# in units of the error's deviation. Then the derivatives in a of the first three of those. Last
# comes a + (u - mean) mean, which is the variance if the cumulants are exact. The derivative in
# the error's variance needs that form, to be the derivative of the approximate density too.
type Tilted = tuple[float, float, float, float, float, float, float, float]

# Laplace's method is right to 0.01 from this shape on, and for any shape beyond these tilts. The
# low one rises with the shape, since the series would lose too many digits there.
_LARGE_SHAPE = 4.0
_LOW_TILT, _LOW_TILT_SLOPE, _HIGH_TILT = -4.8, 0.8, 7.0
_LEAST_SHAPE = 1e-8
_MOST_TERMS = 200
# The curved gauge is continued straight where its denominator would fall below this.
_LEAST_DENOMINATOR = 0.05
_LOG_2 = math.log(2)
_LOG_SQRT_PI = math.log(math.pi) / 2


def _laplace_terms() -> Array:
    """Tabulate the derivatives of Laplace's expansion of the log of the integral in `gamma_step`.

    With m the mode in log x, h = a + m^2 and w = m^2 / h, that expansion is
    a log m + u m - m^2 / 2 - log(h) / 2 + (1 + w + 10 w^2) / (12 h). Its k-th derivative in u is a
    sum of three terms m^k P(w) / h^j, from j = k - 1 on. The table has the coefficients of P for
    the three cumulants, and then for the derivatives in a of the first two, which start at j = k.
    """
    w = Polynomial([0.0, 1.0])

    def in_u(p: Polynomial, k: int, j: int) -> Polynomial:
        return (k - 2 * j * w) * p + 2 * w * (1 - w) * p.deriv()

    def in_a(p: Polynomial, k: int, j: int) -> Polynomial:
        return (k - j * (1 + 2 * w)) * p + w * (1 - 2 * w) * p.deriv()

    first = [w**0, -w, in_u((1 + w + 10 * w**2) / 12, 0, 1)]
    second = [in_u(p, 1, j) for j, p in enumerate(first)]
    rows = [
        first,
        second,
        [in_u(p, 2, j) for j, p in enumerate(second, 1)],
        [in_a(p, 1, j) for j, p in enumerate(first)],
        [in_a(p, 2, j) for j, p in enumerate(second, 1)],
    ]
    return np.array([[np.pad(p.coef, (0, 6 - len(p.coef))) for p in row] for row in rows])


_TERMS = _laplace_terms()


@inlined
def _expansion(row: int, w: float, per_h: float, first_term: int) -> float:
    total = 0.0
    for j in range(2, first_term - 1, -1):
        polynomial = 0.0
        for degree in range(2 * j + 1, -1, -1):
            polynomial = polynomial * w + _TERMS[row, j, degree]
        total = total * per_h + polynomial
    return total


@inlined
def _by_laplace(a: float, total: float, sd: float, u: float) -> Tilted:
    root = math.sqrt(u * u + 4 * a)
    mode = (u + root) / 2 if u > 0 else 2 * a / (root - u)
    per_h = 1 / (a + mode * mode)
    w = mode * mode * per_h
    if a < _LARGE_SHAPE and u > 0:
        error, digamma_gap, _ = stirling(xp, a)
    else:
        # At a low tilt, only this first term of Stirling's series is left by the expansion.
        error, digamma_gap = 1 / (12 * a), (0.5 + 1 / (12 * a)) / a
    log_mode, deviance = log_ratio(xp, mode * sd, a)
    correction, slope = (1 + w * (1 + 10 * w)) / 12, (1 + 20 * w) / 12
    value = deviance - 0.5 * (total - mode) ** 2 + 0.5 * math.log(a * per_h / (sd * sd))
    d_correction = (w * (1 - 2 * w) * slope - (1 + 2 * w) * correction) * per_h
    # The mean is the mode times 1 + skew / h.
    skew = _expansion(0, w, per_h, 1)
    return (
        value - LOG_SQRT_2PI - error + correction * per_h,
        mode * (1 + skew * per_h),
        w * _expansion(1, w, per_h, 0),
        w * mode * per_h * _expansion(2, w, per_h, 0),
        log_mode + digamma_gap + (d_correction - 0.5 - w) * per_h,
        mode * per_h * _expansion(3, w, per_h, 0),
        w * per_h * _expansion(4, w, per_h, 0),
        -skew * (1 + w * skew * per_h),
    )


@inlined
def _log_gamma_and_digamma(x: float) -> tuple[float, float]:
    error, digamma_gap, _ = stirling(xp, x)
    log_x = math.log(x)
    return (x - 0.5) * log_x - x + LOG_SQRT_2PI + error, log_x - digamma_gap


@jitable
def _by_series(a: float, total: float, sd: float, u: float) -> Tilted:
    """Expand exp(u x). The moments of x at u = 0 follow each from the last but one."""
    log_upper, digamma_upper = _log_gamma_and_digamma((a + 1) / 2)
    log_lower, digamma_lower = _log_gamma_and_digamma(a / 2)
    moment, next_moment = 1.0, math.exp(_LOG_2 / 2 + log_upper - log_lower)
    d_log, next_d_log = -(_LOG_2 + digamma_upper) / 2, -(_LOG_2 + digamma_lower) / 2
    mass = first = d_mass = d_first = 0.0
    factor = 1.0
    for k in range(_MOST_TERMS):
        term, next_term = factor * moment, factor * next_moment
        mass, d_mass = mass + term, d_mass + term * d_log
        first, d_first = first + next_term, d_first + next_term * next_d_log
        if k > u * u and abs(term) + abs(next_term) < 1e-9 * first:
            break
        moment, next_moment = next_moment, (a + k) * moment
        d_log, next_d_log = next_d_log, d_log + 1 / (a + k)
        factor *= u / (k + 1)
    mean, log_sd = first / mass, math.log(sd)
    variance, d_mean = a + (u - mean) * mean, (d_first - mean * d_mass) / mass
    log_integral = math.log(mass) + _LOG_SQRT_PI - a * _LOG_2 / 2 - log_upper
    return (
        log_integral + (a - 1) * log_sd - 0.5 * total * total - LOG_SQRT_2PI,
        mean,
        variance,
        mean + (u - 2 * mean) * variance,
        log_sd + d_mass / mass,
        d_mean,
        1 + (u - 2 * mean) * d_mean,
        variance,
    )


@inlined
def gamma_step(a: float, gain: float, variance: float, out: Array) -> float:
    """Return the log density of `gain`, the sum of a step and a normal error of this `variance`.

    The rows of `out` become the log density, and the step's mean and variance given the gain. Its
    columns are their values, and their derivatives in a, gain and variance. In units of the
    error's deviation, all follow from the integral of x^(a - 1) exp(u x - x^2 / 2) at a tilt u.
    """
    a, sd = a + _LEAST_SHAPE, math.sqrt(variance)
    total, half = gain / sd, 0.5 / variance
    u, d_u = total - sd, -(total + sd) * half
    if a < _LARGE_SHAPE and _LOW_TILT + _LOW_TILT_SLOPE * a < u < _HIGH_TILT:
        value, k1, k2, k3, d_value, d_k1, d_k2, spread = _by_series(a, total, sd, u)
    else:
        value, k1, k2, k3, d_value, d_k1, d_k2, spread = _by_laplace(a, total, sd, u)
    miss = total - k1
    out[0, 1], out[0, 2], out[0, 3] = d_value, -miss / sd, (miss * miss + spread - 1) * half
    out[1, 0], out[1, 1], out[1, 2] = sd * k1, sd * d_k1, k2
    out[1, 3] = sd * (k1 * half + k2 * d_u)
    out[2, 0], out[2, 1], out[2, 2] = variance * k2, variance * d_k2, sd * k3
    out[2, 3] = k2 + variance * k3 * d_u
    return value


@inlined
def wiener_step(a: float, gain: float, variance: float, out: Array) -> float:
    """Do the same for a normal step."""
    precision = 1 / (a + variance)
    score, share = (gain - a) * precision, a * precision
    d_spread = 0.5 * (score * score - precision)
    out[0, 1], out[0, 2], out[0, 3] = score + d_spread, -score, d_spread
    out[1, 0], out[1, 1], out[1, 2] = a * (1 + score), (1 + score) * (1 - share), share
    out[1, 3] = -share * score
    out[2, 0], out[2, 1], out[2, 2], out[2, 3] = share * variance, (1 - share) ** 2, 0.0, share**2
    return 0.5 * (math.log(precision) - score * (gain - a)) - LOG_SQRT_2PI


@inlined
def take_reading(
    step: Any,
    path: Array,
    i: int,
    noise: float,
    level: float,
    variance: float,
    as_normal: bool,
    out: Array,
) -> tuple[float, float, float]:
    """Return the log density of the reading `i`, and the two moments of the level behind it.

    Its error has the variance `noise`. The level before it has the moments `level` and `variance`.
    With `as_normal`, the step keeps only its own two moments.
    """
    gain, total = path[1, i] - level, variance + noise
    if as_normal or path[0, i] == 0:
        value = wiener_step(path[0, i], gain, total, out)
    else:
        value = step(path[0, i], gain, total, out)
    # This share of the error is the reading's, and the rest that of the level before it.
    share = noise / total
    return value, path[1, i] - share * (gain - out[1, 0]), share * (variance + share * out[2, 0])


@inlined
def correction(
    path: Array, i: int, noise: float, level: float
) -> tuple[float, float, float, float, float]:
    """Return what the gauge's curvature adds to the log density of a reading at this `level`.

    Without it, a gauge that is nearly flat where it was made straight would fit any level. The
    derivatives follow, in the reading, its `noise`, the offset and the curvature.
    """
    miss = path[1, i] - level
    excess = path[3, i] - miss
    denominator = 1 + path[4, i] * excess
    is_curved = denominator > _LEAST_DENOMINATOR
    scale = 1 / denominator if is_curved else 1 / _LEAST_DENOMINATOR
    bend = excess * (1 - scale)
    value, d_bend = -bend * (miss + bend / 2) / noise, -(miss + bend) / noise
    d_excess = d_bend * (1 - scale * scale if is_curved else 1 - scale)
    d_curvature = d_bend * (excess * scale) ** 2 if is_curved else 0.0
    return value, -bend / noise - d_excess, -value / noise, d_excess, d_curvature


@inlined
def pull_back(
    path: Array,
    i: int,
    widening: float,
    before: tuple[float, float],
    level: float,
    out: Array,
    cotangents: tuple[float, float, float],
    gradient: Array,
) -> tuple[float, float, float]:
    """Differentiate `take_reading` with its `correction`, and add to the path's `gradient`.

    The noise is the table's times `widening`. Return the correction, and the derivatives in the two
    moments `before` the reading.
    """
    noise, (d_value, d_mean, d_variance) = widening * path[2, i], cotangents
    more, d_reading, d_noise, d_offset, d_curvature = correction(path, i, noise, level)
    d_mean -= d_value * d_reading
    precision = 1 / (before[1] + noise)
    share, miss = noise * precision, path[1, i] - before[0] - out[1, 0]
    d_step, d_spread = d_mean * share, d_variance * share * share
    d_a = d_value * out[0, 1] + d_step * out[1, 1] + d_spread * out[2, 1]
    d_gain = d_value * out[0, 2] + d_step * (out[1, 2] - 1) + d_spread * out[2, 2]
    d_share = d_variance * (before[1] + 2 * share * out[2, 0]) - d_mean * miss
    d_total = d_value * out[0, 3] + d_step * out[1, 3] + d_spread * out[2, 3]
    d_total -= d_share * share * precision
    gradient[0, i] += d_a
    gradient[1, i] += d_mean + d_gain + d_value * d_reading
    gradient[2, i] += widening * (d_total + d_share * precision + d_value * d_noise)
    gradient[3, i] += d_value * d_offset
    gradient[4, i] += d_value * d_curvature
    return more, -d_gain, d_total + d_variance * share


@jitable
def _forward(step: Any, path: Array, levels: Array, steps: Array) -> tuple[float, int]:
    """Return a path's log density and length. Fill in each level's two moments, and each step."""
    levels[0, 0], levels[0, 1] = path[1, 0], path[2, 0]
    total, n = 0.0, 1
    while n < path.shape[1] and not path[0, n] < 0:
        value, levels[n, 0], levels[n, 1] = take_reading(
            step, path, n, path[2, n], levels[n - 1, 0], levels[n - 1, 1], False, steps[n]
        )
        total, n = total + value, n + 1
    return total, n


@jitable
def log_densities(step: Any, paths: Array) -> tuple[Array, Array]:
    """Return the log density of each path's readings given its start, and the gradient."""
    totals, gradients = np.empty(len(paths)), np.zeros(paths.shape)
    levels, steps = np.empty((paths.shape[2], 2)), np.empty((paths.shape[2], 3, 4))
    for j in range(len(paths)):
        path, gradient = paths[j], gradients[j]
        total, n = _forward(step, path, levels, steps)
        d_mean = d_variance = 0.0
        for i in range(n - 1, 0, -1):
            before, cotangents = (levels[i - 1, 0], levels[i - 1, 1]), (1.0, d_mean, d_variance)
            more, d_mean, d_variance = pull_back(
                path, i, 1.0, before, levels[i, 0], steps[i], cotangents, gradient
            )
            total += more
        gradient[1, 0], gradient[2, 0] = d_mean, d_variance
        totals[j] = -math.inf if math.isnan(total) else total
    return totals, gradients


@inlined
def draw_earlier_level(
    step: Any, monotone: bool, rng: Any, a: float, later: float, moments: Array, out: Array
) -> float:
    """Draw a level of these two `moments`, given the level one step `later`."""
    if not moments[1] > 0 or a == 0:
        return later if moments[1] > 0 else float(moments[0])
    step(a, later - moments[0], moments[1], out)
    mean, spread = out[1, 0], out[2, 0]
    if monotone:
        return float(later - rng.gamma(mean * mean / spread, spread / mean))
    return float(later - (mean + math.sqrt(spread) * rng.standard_normal()))


@jitable
def draw_levels(step: Any, monotone: bool, rng: Any, paths: Array) -> Array:
    """Draw the true levels from the last one backwards. Padding repeats the last level."""
    drawn = np.empty((len(paths), paths.shape[2]))
    levels, steps = np.empty((paths.shape[2], 2)), np.empty((paths.shape[2], 3, 4))
    for j in range(len(paths)):
        n = _forward(step, paths[j], levels, steps)[1]
        drawn[j, n - 1 :] = levels[n - 1, 0] + math.sqrt(levels[n - 1, 1]) * rng.standard_normal()
        for i in range(n - 1, 0, -1):
            drawn[j, i - 1] = draw_earlier_level(
                step, monotone, rng, paths[j, 0, i], drawn[j, i], levels[i - 1], steps[i]
            )
        if monotone:
            drawn[j] = np.maximum(drawn[j], drawn[j, 0])
    return drawn
