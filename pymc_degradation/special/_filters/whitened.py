"""The joint density of a gamma path and its readings, in nearly standard normal coordinates.

A Gaussian filter run backwards says where the later readings put each level. Given the level
before it, an increment x then has a density close to x^a exp(-a x / m) times that Gaussian, on
the log scale. The coordinate e is the signed root of the deviance of x from that density's mode:

    e^2 / 2 = a (E - w) + r E^2 / 2,   w = log(x / mode),   E = expm1(w).

The map is a bijection and its Jacobian is included, so the approximation affects only the speed
of sampling. It has no funnel: e keeps unit scale as the process or the noise vanishes.
"""

import math

import numpy as np

from pymc_degradation.special._kernels import scalar_math as xp
from pymc_degradation.special._kernels.elementary import LOG_SQRT_2PI, stirling
from pymc_degradation.special._kernels.scalar_math import jitable

N_SCRATCH = 12


@jitable
def _kappa(w: float, big_e: float) -> tuple[float, float]:
    """Compute 2 (E - w) / E^2 and its derivative in w."""
    if abs(big_e) < 0.01:
        u = -big_e
        value = 1 + u * (2 / 3 + u * (1 / 2 + u * (2 / 5 + u * (1 / 3 + u * 2 / 7))))
        return value, -(1 - u) * (2 / 3 + u * (1 + u * (6 / 5 + u * (4 / 3 + u * 10 / 7))))
    inverse = 1 / big_e
    value = 2 * (big_e - w) * inverse * inverse
    return value, 2 * (1 - value * (1 + big_e)) * inverse


@jitable
def _solve(e: float, a: float, r: float) -> tuple[float, float]:
    """Return w and E. The signed root is convex in w, so Newton's method converges."""
    u = e / math.sqrt(a + r)
    share = a / (a + r)
    if u > -0.6:
        big_e = u + share * u * u * (1 / 3 + max(u, -1.0) * (10 * share - 9) / (36 + 18 * abs(u)))
        w = math.log1p(big_e)
    else:
        w = -1 - (e * e - r) / (2 * a) if e * e > r + a else -1.0
        big_e = math.expm1(w)
    for _ in range(100):
        root = math.sqrt(a * _kappa(w, big_e)[0] + r)
        step = (e - big_e * root) * root / (a + r * (1 + big_e))
        step = min(step, -0.5 * w if w < -0.1 else 1.0)
        w += step
        if abs(step) < 0.01:
            series = 1 + step * (
                1 / 2 + step * (1 / 6 + step * (1 / 24 + step * (1 / 120 + step / 720)))
            )
            big_e += (1 + big_e) * step * series
        else:
            big_e = math.expm1(w)
        if not abs(step) > 1e-6 * abs(w):
            break
    return w, big_e


@jitable
def log_joint(
    y: np.ndarray,
    a: np.ndarray,
    m: np.ndarray,
    e: np.ndarray,
    grad: np.ndarray,
    grad_e: np.ndarray,
    scratch: np.ndarray,
) -> tuple[float, float, float]:
    """Return the log density, its derivative in log sigma, and the last true level."""
    n = len(y)
    precision, centre, link, z, modes = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    steps, big_es, kappas, slopes = scratch[5], scratch[6], scratch[7], scratch[8]
    d_precision, d_centre, grown = scratch[9], scratch[10], scratch[11]
    d_y, d_a, d_m = grad[0], grad[1], grad[2]

    precision[n - 1], centre[n - 1] = 1.0, y[n - 1]
    for i in range(n - 1, 0, -1):
        q = m[i] * m[i] / a[i] if a[i] > 0 else 0.0
        link[i] = precision[i] / (1 + q * precision[i])
        precision[i - 1] = 1 + link[i]
        centre[i - 1] = (y[i - 1] + link[i] * (centre[i] - m[i])) / precision[i - 1]

    total = level = constant = gap = 0.0
    known_a, jacobian = -1.0, 1.0
    for i in range(n):
        if a[i] > 0:
            h = a[i] / m[i] - precision[i] * (centre[i] - level)
            root = math.sqrt(h * h + 4 * a[i] * precision[i])
            mode = 2 * a[i] / (h + root) if h > 0 else (root - h) / (2 * precision[i])
            r = precision[i] * mode * mode
            w, big_e = _solve(e[i], a[i], r)
            grown[i] = 1 + big_e if w > -1 else math.exp(w)
            if abs(a[i] - known_a) > 1e-13 * known_a:
                known_a = a[i]
                error, gap, _ = stirling(xp, a[i])
                constant = 0.5 * math.log(a[i]) - LOG_SQRT_2PI - error
            log_ratio = math.log(mode / m[i]) + w
            excess = math.expm1(log_ratio) if a[i] > 1e5 else mode * grown[i] / m[i] - 1
            modes[i], steps[i], big_es[i] = mode, mode * grown[i], big_e
            kappas[i], slopes[i] = _kappa(w, big_e)
            total += a[i] * (log_ratio - excess) + constant
            d_a[i], d_m[i] = log_ratio - excess + gap, a[i] * excess / m[i]
            jacobian *= math.sqrt(a[i] * kappas[i] + r) / (a[i] + r * grown[i])
            if not 1e-100 < jacobian < 1e100:
                total, jacobian = total + math.log(jacobian), 1.0
            level += steps[i]
        else:
            total -= 0.5 * e[i] * e[i] + LOG_SQRT_2PI
        z[i] = level
        total -= 0.5 * (y[i] - level) ** 2 + LOG_SQRT_2PI

    # The adjoint of the loop above.
    d_level = 0.0
    for i in range(n - 1, -1, -1):
        d_level += y[i] - z[i]
        d_y[i] = z[i] - y[i]
        if a[i] == 0:
            grad_e[i], d_precision[i], d_centre[i] = -e[i], 0.0, 0.0
            continue
        mode, big_e, kappa = modes[i], big_es[i], kappas[i]
        r = precision[i] * mode * mode
        square = a[i] * kappa + r
        half, inverse = 0.5 / square, 1 / (a[i] + r * grown[i])
        d_log_x = d_level * steps[i] - d_m[i] * m[i]
        d_w = d_log_x + a[i] * slopes[i] * half - r * grown[i] * inverse
        grad_e[i] = d_w * math.sqrt(square) * inverse
        d_r = half - (grown[i] + 0.5 * d_w * big_e) * inverse
        d_mode = (d_log_x + 2 * r * d_r) / (a[i] + r)
        d_rate = -d_mode * mode / m[i]
        d_a[i] += kappa * half - (1 + 0.5 * d_w * kappa * big_e) * inverse + d_mode + d_rate
        d_m[i] -= d_rate * a[i] / m[i]
        before = z[i - 1] if i > 0 else 0.0
        d_precision[i] = ((d_r - d_mode) * mode + d_mode * (centre[i] - before)) * mode
        d_centre[i] = d_mode * mode * precision[i]
        d_level -= d_centre[i]

    # The adjoint of the Gaussian filter.
    for i in range(1, n):
        d_sum = d_centre[i - 1] / precision[i - 1]
        d_y[i - 1] += d_sum
        d_centre[i] += d_sum * link[i]
        d_link = d_precision[i - 1] + d_sum * (centre[i] - m[i] - centre[i - 1])
        d_precision[i] += d_link * (link[i] / precision[i]) ** 2
        if a[i] > 0:
            d_log_q = -d_link * (link[i] * m[i]) ** 2 / a[i]
            d_m[i] += 2 * d_log_q / m[i] - d_sum * link[i]
            d_a[i] -= d_log_q / a[i]
    d_y[n - 1] += d_centre[n - 1]

    d_log_sigma = -float(n)
    for i in range(n):
        d_log_sigma -= y[i] * d_y[i] + m[i] * d_m[i]
    return total + math.log(jacobian), d_log_sigma, level
