"""The Kalman filter of a noisy Wiener path (Durbin and Koopman 2012, sections 4.5 and 7.3)."""

import math

from typing import Any

import numpy as np

from pymc_degradation.special._kernels.elementary import LOG_SQRT_2PI
from pymc_degradation.special._kernels.scalar_math import jitable


@jitable
def _filter(y: np.ndarray, a: np.ndarray, m: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each increment's variance, and each reading's innovation and its variance."""
    q, innovation, variance = np.zeros(len(y)), np.empty(len(y)), np.empty(len(y))
    mean = spread = 0.0
    for i in range(len(y)):
        if a[i] > 0:
            q[i] = m[i] * m[i] / a[i]
        innovation[i], variance[i] = y[i] - mean - m[i], spread + q[i] + 1
        spread = (spread + q[i]) / variance[i]
        mean += m[i] + spread * innovation[i]
    return q, innovation, variance


@jitable
def log_likelihood(
    y: np.ndarray, a: np.ndarray, m: np.ndarray, grad: np.ndarray, wanted: bool
) -> tuple[float, float]:
    """Return the log-likelihood and its derivative in log sigma."""
    q, innovation, variance = _filter(y, a, m)
    total = d_log_sigma = score = information = 0.0
    for i in range(len(y) - 1, -1, -1):
        precision = 1 / variance[i]
        total += 0.5 * (math.log(precision) - innovation[i] ** 2 * precision) - LOG_SQRT_2PI
        gain = 1 - precision
        noise = innovation[i] * precision - gain * score
        d_log_sigma += noise * noise - precision - gain * gain * information
        score = (innovation[i] + score) * precision
        information = precision + precision * precision * information
        grad[0, i] = -noise
        if a[i] > 0:
            d_log_q = 0.5 * (score * score - information) * q[i]
            grad[1, i], grad[2, i] = -d_log_q / a[i], score + 2 * d_log_q / m[i]
    return total, d_log_sigma


@jitable
def draw_path(rng: Any, y: np.ndarray, a: np.ndarray, m: np.ndarray, out: np.ndarray) -> None:
    """Draw the true levels given the readings, from the last one backwards."""
    q, innovation, variance = _filter(y, a, m)
    for i in range(len(y) - 1, -1, -1):
        mean, spread = y[i] - innovation[i] / variance[i], 1 - 1 / variance[i]
        if i < len(y) - 1 and spread > 0:
            share = spread / (spread + q[i + 1])
            mean, spread = mean + share * (out[i + 1] - m[i + 1] - mean), share * q[i + 1]
        out[i] = mean + math.sqrt(spread) * rng.standard_normal()
