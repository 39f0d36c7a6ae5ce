"""The joint density of a gamma path and its readings, in nearly standard normal coordinates.

A Gaussian filter run backwards says where the later readings put each level. Given the level
before it, an increment x then has a density close to x^a exp(-a x / m) times that Gaussian, on
the log scale. The coordinate e is the signed root of the deviance of x from that density's mode:

    e^2 / 2 = a (E - w) + r E^2 / 2,   w = log(x / mode),   E = expm1(w).

The map is a bijection and its Jacobian is included, so the approximation affects only the speed
of sampling. It has no funnel: e keeps unit scale as the process or the noise vanishes.

Each step waits for the one before it, so several units advance side by side, in vector
instructions. The arrays have a row for each step and a column for each unit, and calls of `log`
and `exp`, which would prevent that, stand in loops of their own. Where a is 0 the level stays,
and whatever is computed of the increment is passed over.
"""

import math

import numpy as np

from pymc_degradation.special._kernels import scalar_math as xp
from pymc_degradation.special._kernels.elementary import stirling
from pymc_degradation.special._kernels.scalar_math import inlined, jitable

type Array = np.ndarray

# Beyond this size, a step of Newton's method is too long for a series.
_SHORT = 0.01


@inlined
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
def look_ahead(y: Array, weight: Array, a: Array, m: Array) -> tuple[Array, Array, Array]:
    """Return the precision and centre of each level, and the precision that it passes back.

    `weight` is the precision of each reading y.
    """
    precision, centre, link = np.empty(y.shape), np.empty(y.shape), np.empty(y.shape)
    steps, units = y.shape
    for j in range(units):
        precision[steps - 1, j], centre[steps - 1, j] = weight[steps - 1, j], y[steps - 1, j]
    for i in range(steps - 1, 0, -1):
        for j in range(units):
            q = m[i, j] * m[i, j] / a[i, j] if a[i, j] > 0 else 0.0
            link[i, j] = precision[i, j] / (1 + q * precision[i, j])
        for j in range(units):
            precision[i - 1, j] = weight[i - 1, j] + link[i, j]
        for j in range(units):
            ahead = link[i, j] * (centre[i, j] - m[i, j])
            centre[i - 1, j] = (weight[i - 1, j] * y[i - 1, j] + ahead) / precision[i - 1, j]
    return precision, centre, link


@inlined
def _newton(e: float, a: float, r: float, w: float, big_e: float) -> tuple[float, float, float]:
    """Return the step in w, the next w, and the next E if the step is short."""
    root = math.sqrt(a * _kappa(w, big_e)[0] + r)
    step = (e - big_e * root) * root / (a + r * (1 + big_e))
    step = min(step, -0.5 * w if w < -0.1 else 1.0) if a > 0 else 0.0
    series = 1 + step * (1 / 2 + step * (1 / 6 + step * (1 / 24 + step * (1 / 120 + step / 720))))
    return step, w + step, big_e + (1 + big_e) * step * series


@inlined
def _solve(e: Array, a: Array, r: Array, w: Array, big_e: Array, steps: Array) -> None:
    """Fill w and E for one step. The signed root is convex in w, so Newton's method converges."""
    for j in range(len(e)):
        u, share = e[j] / math.sqrt(a[j] + r[j]), a[j] / (a[j] + r[j])
        bend = 1 / 3 + u * (10 * share - 9) / (36 + 18 * abs(u))
        big_e[j] = 1 + u + share * u * u * bend if u > -0.6 else 0.0
    for j in range(len(e)):
        if big_e[j] > 0:
            w[j], big_e[j] = math.log(big_e[j]), big_e[j] - 1
        else:
            w[j] = -1 - (e[j] ** 2 - r[j]) / (2 * a[j]) if e[j] ** 2 > r[j] + a[j] else -1.0
            big_e[j] = math.expm1(w[j])
    # Two steps settle most units, and the others go on alone.
    for _ in range(2):
        for j in range(len(e)):
            steps[j], w[j], big_e[j] = _newton(e[j], a[j], r[j], w[j], big_e[j])
        for j in range(len(e)):
            if abs(steps[j]) >= _SHORT:
                big_e[j] = math.expm1(w[j])
    for j in range(len(e)):
        for _ in range(100):
            if not abs(steps[j]) > 1e-6 * abs(w[j]):
                break
            steps[j], w[j], big_e[j] = _newton(e[j], a[j], r[j], w[j], big_e[j])
            if abs(steps[j]) >= _SHORT:
                big_e[j] = math.expm1(w[j])


@inlined
def _solve_adjoint(
    a: float, r: float, w: float, big_e: float, grown: float, d_log_x: float
) -> tuple[float, float, float, float]:
    """Return dw / de, and the derivatives in w, r and a with those of its log."""
    kappa, slope = _kappa(w, big_e)
    square = a * kappa + r
    half, inverse = 0.5 / square, 1 / (a + r * grown)
    d_w = d_log_x + a * slope * half - r * grown * inverse
    d_r = half - (grown + 0.5 * d_w * big_e) * inverse
    d_a = kappa * half - (1 + 0.5 * d_w * kappa * big_e) * inverse
    return math.sqrt(square) * inverse, d_w, d_r, d_a


@jitable
def advance(
    a: Array, m: Array, e: Array, precision: Array, centre: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """Return each increment's mode, w, E and exp(w), and the levels with the start before them."""
    steps, units = a.shape
    modes, w, big_e = np.empty(a.shape), np.empty(a.shape), np.empty(a.shape)
    grown, z = np.empty(a.shape), np.zeros((steps + 1, units))
    r, scratch = np.empty(units), np.empty(units)
    for i in range(steps):
        for j in range(units):
            h = a[i, j] / m[i, j] - precision[i, j] * (centre[i, j] - z[i, j])
            root = math.sqrt(h * h + 4 * a[i, j] * precision[i, j])
            mode = 2 * a[i, j] / (h + root) if h > 0 else (root - h) / (2 * precision[i, j])
            modes[i, j], r[j] = mode, precision[i, j] * mode * mode
        _solve(e[i], a[i], r, w[i], big_e[i], scratch)
        for j in range(units):
            grown[i, j] = 1 + big_e[i, j] if w[i, j] > -1 else math.exp(w[i, j])
            z[i + 1, j] = z[i, j] + (modes[i, j] * grown[i, j] if a[i, j] > 0 else 0.0)
    return modes, w, big_e, grown, z


@inlined
def _is_near(a: float, known: float) -> bool:
    return abs(a - known) <= 1e-13 * known


@jitable
def increments(
    a: Array, m: Array, e: Array, modes: Array, w: Array, big_e: Array, d_a: Array, d_m: Array
) -> Array:
    """Return each unit's log density of its log increments, and fill its derivatives."""
    steps, units = a.shape
    total = np.zeros(units)
    # Most shapes are those of the step before, or of the unit before.
    known, constant, gap = np.full(units, -1.0), np.empty(units), np.empty(units)
    for i in range(steps):
        for j in range(units):
            shape = a[i, j]
            if shape == 0:
                total[j] -= 0.5 * e[i, j] ** 2
                d_a[i, j] = d_m[i, j] = 0.0
                continue
            if not _is_near(shape, known[j]):
                if j and _is_near(shape, known[j - 1]):
                    known[j], constant[j], gap[j] = known[j - 1], constant[j - 1], gap[j - 1]
                else:
                    error, gap[j], _ = stirling(xp, shape)
                    known[j], constant[j] = shape, 0.5 * math.log(shape) - error
            per_m = 1 / m[i, j]
            ratio = modes[i, j] * per_m
            log_ratio = math.log(ratio) + w[i, j]
            excess = ratio - 1 + ratio * big_e[i, j] if w[i, j] > -1 else math.expm1(log_ratio)
            total[j] += shape * (log_ratio - excess) + constant[j]
            d_a[i, j], d_m[i, j] = log_ratio - excess + gap[j], shape * excess * per_m
    return total


@jitable
def look_ahead_adjoint(
    a: Array, m: Array, ahead: tuple[Array, ...], d_precision: Array, d_centre: Array, grad: Array
) -> None:
    """Add to the derivatives in a, m, precision and centre what `look_ahead` passes to them."""
    (precision, centre, link), (steps, units) = ahead, a.shape
    d_a, d_m = grad[1], grad[2]
    d_sum, d_link = np.empty(units), np.empty(units)
    for i in range(1, steps):
        for j in range(units):
            d_sum[j] = d_centre[i - 1, j] / precision[i - 1, j]
        for j in range(units):
            gap = centre[i, j] - m[i, j] - centre[i - 1, j]
            d_link[j] = d_precision[i - 1, j] + d_sum[j] * gap
        for j in range(units):
            d_centre[i, j] += d_sum[j] * link[i, j]
            d_precision[i, j] += d_link[j] * (link[i, j] / precision[i, j]) ** 2
        for j in range(units):
            if a[i, j] > 0:
                d_log_q = -d_link[j] * (link[i, j] * m[i, j]) ** 2 / a[i, j]
                d_m[i, j] += 2 * d_log_q / m[i, j] - d_sum[j] * link[i, j]
                d_a[i, j] -= d_log_q / a[i, j]


@jitable
def advance_adjoint(
    block: Array, ahead: tuple[Array, ...], path: tuple[Array, ...], pull: Array, total: Array
) -> tuple[Array, Array]:
    """Add the Jacobian to `total`, and go on with the derivatives that `increments` began.

    `pull` is the derivative in each level of the readings' own terms. The result is the
    derivatives in the precisions and centres.
    """
    a, m, e, d_a, d_m, d_e = block[1], block[2], block[3], block[5], block[6], block[7]
    (precision, centre, _), (modes, w, big_e, grown, z), (steps, units) = ahead, path, a.shape
    d_precision, d_centre = np.empty(a.shape), np.empty(a.shape)
    d_level, jacobian, rows = np.zeros(units), np.ones(units), np.empty((6, units))
    d_log_x, r, stretch, d_w, d_r, d_shape = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]
    for i in range(steps - 1, -1, -1):
        for j in range(units):
            d_level[j] += pull[i, j]
        for j in range(units):
            d_log_x[j] = d_level[j] * modes[i, j] * grown[i, j] - d_m[i, j] * m[i, j]
            r[j] = precision[i, j] * modes[i, j] ** 2
        for j in range(units):
            stretch[j], d_w[j], d_r[j], d_shape[j] = _solve_adjoint(
                a[i, j], r[j], w[i, j], big_e[i, j], grown[i, j], d_log_x[j]
            )
        for j in range(units):
            if a[i, j] == 0:
                d_e[i, j], d_precision[i, j], d_centre[i, j] = -e[i, j], 0.0, 0.0
            else:
                mode, per_m = modes[i, j], 1 / m[i, j]
                d_mode = (d_log_x[j] + 2 * r[j] * d_r[j]) / (a[i, j] + r[j])
                d_rate = -d_mode * mode * per_m
                d_e[i, j] = d_w[j] * stretch[j]
                d_a[i, j] += d_shape[j] + d_mode + d_rate
                d_m[i, j] -= d_rate * a[i, j] * per_m
                d_spread = (d_r[j] - d_mode) * mode + d_mode * (centre[i, j] - z[i, j])
                d_precision[i, j], d_centre[i, j] = d_spread * mode, d_mode * mode * precision[i, j]
                d_level[j] -= d_centre[i, j]
                jacobian[j] *= stretch[j]
            if i == 0 or not 1e-100 < jacobian[j] < 1e100:
                total[j], jacobian[j] = total[j] + math.log(jacobian[j]), 1.0
    return d_precision, d_centre


@jitable
def log_joints(block: Array) -> tuple[Array, Array]:
    """Return each unit's log density, short of its factors of 2 pi, and its last true level.

    `block` holds y, a, m and e, and then room for the derivatives in those.
    """
    y, a, m, e, d_y = block[0], block[1], block[2], block[3], block[4]
    steps, units = y.shape
    ahead = look_ahead(y, np.ones(y.shape), a, m)
    path = advance(a, m, e, ahead[0], ahead[1])
    total, z = increments(a, m, e, path[0], path[1], path[2], block[5], block[6]), path[4]
    for i in range(steps):
        for j in range(units):
            d_y[i, j] = y[i, j] - z[i + 1, j]
            total[j] -= 0.5 * d_y[i, j] ** 2
    d_precision, d_centre = advance_adjoint(block, ahead, path, d_y, total)
    look_ahead_adjoint(a, m, ahead, d_precision, d_centre, block[4:])
    for i in range(steps):
        for j in range(units):
            d_y[i, j] = d_centre[i, j] / ahead[0][i, j] - d_y[i, j]
    return total, z[steps]
