"""Fourier coefficients of one centred gamma increment, on a period of 24 noise deviations.

The increment X has shape a and mean x. The rows are E[exp(i w (X - x))], its derivative in a at
a fixed mean, and the same expectation weighted by X / x - 1. Only |X - x| < 9 matters to the
filter, but mass one period away would wrap round onto that, so there are three regimes:

- narrow: nothing lies that far out, and the characteristic function serves as it is;
- far from 0: the density is smooth, so it is tapered and sampled;
- otherwise: the tail beyond x + 10 is subtracted, as an incomplete gamma function.
"""

import math

import numpy as np

from scipy.special import ndtr

from pymc_degradation.special._kernels import scalar_math as xp
from pymc_degradation.special._kernels.elementary import log_ratio, stirling
from pymc_degradation.special._kernels.gamma import log_gamma_density, log_gamma_tail
from pymc_degradation.special._kernels.scalar_math import jitable

PERIOD = 24.0
FREQUENCY = 2 * math.pi / PERIOD

_CUT = 10.0
_SAMPLES = np.linspace(-PERIOD / 2, PERIOD / 2, 81)
_TAPER = ndtr((9 - np.abs(_SAMPLES)) / 0.6) * (_SAMPLES[1] - _SAMPLES[0])
_WAVES = np.exp(1j * FREQUENCY * np.outer(_SAMPLES, np.arange(40))).view(float)


@jitable
def _characteristic(a: float, x: float, out: np.ndarray) -> None:
    for k in range(out.shape[1]):
        t = k * FREQUENCY * x / a
        exponent = complex(-0.5 * math.log1p(t * t), math.atan(t) - t)
        size = math.exp(a * exponent.real)
        value = complex(size * math.cos(a * exponent.imag), size * math.sin(a * exponent.imag))
        out[0, k] = value
        if len(out) > 1:
            excess = complex(-t * t, t) * (1 / (1 + t * t))
            out[1, k] = value * (exponent + 1j * t - excess)
            out[2, k] = value * excess


@jitable
def _sampled(a: float, x: float, out: np.ndarray) -> float:
    gap = stirling(xp, a)[1]
    flat = out.view(np.float64)
    for j in range(len(_SAMPLES)):
        excess = _SAMPLES[j] / x
        deviance = math.log1p(excess) - excess
        weight = _TAPER[j] * math.exp(a * deviance) / (1 + excess)
        factors = (weight, weight * (deviance + gap), weight * excess)
        for row in range(len(out)):
            for k in range(min(flat.shape[1], _WAVES.shape[1])):
                flat[row, k] += factors[row] * _WAVES[j, k]
    return log_gamma_density(xp, a, a)[0] + math.log(a / x)


@jitable
def _reciprocal(z: complex) -> complex:
    return z.conjugate() * (1 / (z.real * z.real + z.imag * z.imag))


@jitable
def _subtract_tail(a: float, x: float, out: np.ndarray) -> None:
    cut = x + _CUT
    real = a * cut / x
    log_density, d_log_density = log_gamma_density(xp, a, real)[:2]
    edge = math.exp(log_density) * real
    for k in range(1, out.shape[1]):
        z = complex(real, -k * FREQUENCY * cut)
        # Legendre's continued fraction (DLMF 8.9.2) and its derivative in a.
        tail = d_tail = 0j
        for j in range(int(110 / max(real, -z.imag) + math.sqrt(a)) + 4, 0, -1):
            inverse = _reciprocal(z + (2 * j + 1 - a) - tail)
            tail = j * (j - a) * inverse
            d_tail = (tail * (1 + d_tail) - j) * inverse
        fraction = _reciprocal(z + (1 - a) - tail)
        angle = k * FREQUENCY * _CUT
        at_cut = complex(edge * math.cos(angle), edge * math.sin(angle))
        beyond = at_cut * fraction
        out[0, k] -= beyond
        if len(out) > 1:
            weighted = (at_cut + a * beyond) * _reciprocal(z) * (cut / x) - beyond
            out[1, k] -= beyond * (d_log_density + fraction * (1 + d_tail)) - weighted
            out[2, k] -= weighted
    log_mass, d_log_mass = log_gamma_tail(xp, a, real, 0.0)[:2]
    out[0, 0] = math.exp(log_mass)
    if len(out) > 1:
        out[1, 0] = math.exp(log_mass) * d_log_mass + edge / a
        out[2, 0] = -edge / a


@jitable
def increment_spectrum(a: float, x: float, size: int, rows: int) -> tuple[np.ndarray, float]:
    """Return the first `rows` rows of coefficients, and the log of a factor left out of them."""
    out = np.zeros((rows, size), np.complex128)
    if a == 0:
        out[0] = 1.0
        return out, 0.0
    narrow = a * log_ratio(xp, x + 14, x)[1] / x < -24
    if not narrow and x > PERIOD / 2 + 0.5:
        return out, _sampled(a, x, out)
    _characteristic(a, x, out)
    if not narrow:
        _subtract_tail(a, x, out)
    return out, 0.0
