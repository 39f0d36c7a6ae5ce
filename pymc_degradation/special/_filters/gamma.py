"""The likelihood of a noisy gamma path, with the true path integrated out.

Tilting each increment exponentially so that its mean is that of `central_increments` is exact,
and leaves a constant times E[prod exp(-d_i^2 / 2)], where d is a random walk with centred gamma
steps. That expectation has no outliers whatever the readings are. It is taken backwards in time
on Fourier series in d: a step multiplies the coefficients by the increment's spectrum, and a
reading convolves them with a Gaussian. Each series keeps as many terms as it needs.
"""

import math

from typing import Any

import numpy as np

from pymc_degradation.special._filters.spectrum import FREQUENCY, PERIOD, increment_spectrum
from pymc_degradation.special._filters.tilt import central_increments
from pymc_degradation.special._kernels import scalar_math as xp
from pymc_degradation.special._kernels.elementary import log_ratio
from pymc_degradation.special._kernels.scalar_math import jitable

_NEGLIGIBLE = 1e-12
_TAPS = 28
_OMEGA = FREQUENCY * np.arange(-_TAPS, _TAPS + 1)
# The coefficients of a reading's normal density, and up to a factor i of d and d^2 times it.
_READING = np.exp(-0.5 * _OMEGA**2) / PERIOD
_READING_D = -_OMEGA * _READING
_READING_D2 = (1 - _OMEGA**2) * _READING


@jitable
def _convolve(series: np.ndarray, taps: np.ndarray, size: int) -> np.ndarray:
    """Return sum_j taps[j] series[k + j] for k < size, where series[-k] is the conjugate."""
    padded = np.zeros(size + 2 * _TAPS, np.complex128)
    for k in range(min(len(series), size + _TAPS)):
        padded[_TAPS + k] = series[k]
    for k in range(1, min(len(series), _TAPS + 1)):
        padded[_TAPS - k] = series[k].conjugate()
    out = np.zeros(size, np.complex128)
    target, source = out.view(np.float64), padded.view(np.float64)
    for j in range(len(taps)):
        tap, window = taps[j], source[2 * j :]
        for k in range(2 * size):
            target[k] += tap * window[k]
    return out


@jitable
def _pair(first: np.ndarray, second: np.ndarray, phase: complex = 1 + 0j) -> float:
    """Sum a product of two series over all frequencies, negative ones included."""
    total = 0.5 * first[0] * second[0]
    for k in range(1, min(len(first), len(second))):
        total += first[k] * second[k]
    return 2 * (phase * total).real


@jitable
def _product(first: np.ndarray, second: np.ndarray, factor: float) -> np.ndarray:
    out = np.zeros(len(second), np.complex128)
    for k in range(min(len(first), len(second))):
        out[k] = first[k] * second[k] * factor
    return out


@jitable
def look_ahead(a: np.ndarray, x: np.ndarray, rows: int) -> tuple[float, Any, Any, Any]:
    """Run the filter from the last reading to the first.

    Returns the log of the expectation and, last reading first, the series of the likelihood of
    the later readings, the same with the present reading, and the increment's spectrum.
    """
    ahead = np.ones(1, np.complex128)
    log_scale = 0.0
    later, including, spectra = [], [], []
    for i in range(len(a) - 1, -1, -1):
        series = _convolve(ahead, _READING, len(ahead) + _TAPS)
        spectrum, log_factor = increment_spectrum(a[i], x[i], len(series), rows)
        later.append(ahead)
        including.append(series)
        spectra.append(spectrum)
        norm = series[0].real * spectrum[0, 0].real
        log_scale += log_factor + math.log(norm)
        ahead = _product(spectrum[0], series, 1 / norm)
        size = len(ahead)
        while size > 1 and not abs(ahead[size - 1].real) + abs(ahead[size - 1].imag) > _NEGLIGIBLE:
            size -= 1
        ahead = ahead[:size]
    return log_scale + math.log(_pair(ahead, np.ones_like(ahead))), later, including, spectra


@jitable
def log_likelihood(
    y: np.ndarray, a: np.ndarray, m: np.ndarray, grad: np.ndarray, wanted: bool
) -> tuple[float, float]:
    """Return the log-likelihood and, if gradients are `wanted`, its derivative in log sigma."""
    n = len(y)
    x = central_increments(y, a, m)
    total, later, including, spectra = look_ahead(a, x, 3 if wanted else 1)
    weights = np.ones(len(including[-1]), np.complex128)
    level = d_log_sigma = 0.0
    for i in range(n):
        level += x[i]
        residual = y[i] - level
        total -= 0.5 * residual * residual
        deviance = 0.0
        if a[i] > 0:
            deviance = log_ratio(xp, x[i], m[i])[1]
            total += a[i] * deviance / m[i]
        if not wanted:
            continue

        # Each derivative is a posterior expectation, which a pass forwards in time supplies.
        ahead, series, spectrum = later[n - 1 - i], including[n - 1 - i], spectra[n - 1 - i]
        weighted = _product(weights, series, 1.0)
        scale = 1 / _pair(weighted, spectrum[0])
        if a[i] > 0:
            excess, tilt = _pair(weighted, spectrum[2]) * scale, x[i] / m[i]
            own = _pair(weighted, spectrum[1]) * scale
            grad[1, i] = own + deviance / m[i] + excess * (1 - tilt)
            grad[2, i] = a[i] * (tilt - 1 + tilt * excess) / m[i]
        moved = _product(weights, spectrum[0], scale)
        first = _pair(_convolve(moved, _READING_D, len(ahead)), ahead, 1j)
        second = _pair(_convolve(moved, _READING_D2, len(ahead)), ahead)
        grad[0, i] = first - residual
        d_log_sigma += residual * residual - 2 * residual * first + second - 1
        weights = _convolve(moved, _READING, len(ahead))
    return total, d_log_sigma


@jitable
def _series_at(series: np.ndarray, d: float) -> float:
    turn = complex(math.cos(FREQUENCY * d), math.sin(FREQUENCY * d))
    total = 0j
    for k in range(len(series) - 1, 0, -1):
        total = (total + series[k]) * turn
    return max(series[0].real + 2 * total.real, 0.0)


@jitable
def _draw_increment(rng: Any, a: float, x: float, d: float, series: np.ndarray) -> float:
    """Draw from the gamma density times `series` at d + X - x, under an envelope of steps."""
    rate, cells = a / x, max(48, len(series))
    spread = (8 * math.sqrt(a) + 25) / rate
    first, last = max(x - spread, x - d - 8), min(x + spread, x - d + 8)
    if not last > max(first, 0.0):
        return 0.0
    first = 0.0 if first < last / cells else first
    width = (last - first) / cells
    singular = first == 0 and a < 1

    def log_gamma(u: float) -> float:
        return (a - 1) * math.log(u / x) - rate * (u - x)

    log_tops, heights, cumulative = np.empty(cells), np.empty(cells), np.empty(cells)
    right, mass = _series_at(series, d + first - x), 0.0
    for j in range(cells):
        start = first + j * width
        left, right = right, _series_at(series, d + start + width - x)
        heights[j] = 1.3 * max(left, right) + 1e-14 * series[0].real
        if singular and j == 0:  # the envelope keeps the power of X
            log_tops[j] = log_gamma(width) + rate * width - math.log(a)
        else:
            log_tops[j] = log_gamma(min(max((a - 1) / rate, start, 1e-300), start + width))
        mass += heights[j] * math.exp(log_tops[j])
        cumulative[j] = mass
    for _ in range(10_000):
        j = 0
        pick = rng.random() * mass
        while cumulative[j] < pick:
            j += 1
        if singular and j == 0:
            u = width * rng.random() ** (1 / a)
            log_share = -rate * u
        else:
            u = first + (j + rng.random()) * width
            log_share = log_gamma(u) - log_tops[j]
        if rng.random() * heights[j] < math.exp(log_share) * _series_at(series, d + u - x):
            return u
    return math.nan


@jitable
def draw_path(rng: Any, y: np.ndarray, a: np.ndarray, m: np.ndarray, out: np.ndarray) -> None:
    """Draw the true levels given the readings."""
    x = central_increments(y, a, m)
    including = look_ahead(a, x, 1)[2]
    level = d = 0.0
    for i in range(len(y)):
        if a[i] > 0:
            step = _draw_increment(rng, a[i], x[i], d, including[len(y) - 1 - i])
            level += step
            d += step - x[i]
        out[i] = level
