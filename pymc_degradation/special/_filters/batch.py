"""Run the filters over many units, in the user's units and parameters.

`y` and `clock` have a row for each unit. `clock` holds each step's advance of t^power, and a
negative entry ends the row. `mu`, `nu` and `sigma` have an entry for each unit.
"""

import math

from typing import Any

import numpy as np

from pymc_degradation.special._filters.whitened import log_joints
from pymc_degradation.special._kernels.elementary import LOG_SQRT_2PI
from pymc_degradation.special._kernels.scalar_math import jitable

type Array = np.ndarray

# So many units are whitened side by side. A power of two would crowd the processor's cache.
_ABREAST = 56


@jitable
def fresh(x: Array) -> Array:
    """Copy an array, so that a kernel is compiled for one layout only."""
    return x.copy()


@jitable
def _standardise(y: Array, clock: Array, mu: float, nu: float, sigma: float, out: Array) -> int:
    """Fill the rows y, a and m of `out`; return the number of readings, or -1 if one is bad."""
    n = 0
    per_sigma, per_nu2 = 1 / sigma, 1 / (nu * nu)
    valid = mu > 0 and nu > 0 and sigma > 0
    while n < len(y) and not clock[n] < 0:
        out[0, n], out[1, n] = y[n] * per_sigma, clock[n] * per_nu2
        out[2, n] = clock[n] * mu * per_sigma
        valid = valid and abs(out[0, n]) + out[1, n] + out[2, n] < 1e150
        valid = valid and (clock[n] == 0 or min(out[1, n], out[2, n]) > 1e-150)
        n += 1
    return n if valid else -1


@jitable
def _allocate(y: Array) -> tuple[Array, ...]:
    units = len(y)
    return (
        np.zeros(units),
        np.zeros(y.shape),
        np.zeros(y.shape),
        np.zeros(units),
        np.zeros(units),
        np.zeros(units),
    )


@jitable
def _record(
    out: tuple[Array, ...],
    j: int,
    n: int,
    value: float,
    d_log_sigma: float,
    work: Array,
    mu: float,
    nu: float,
    sigma: float,
) -> None:
    """Store unit j's value and its derivatives in y, clock, mu, nu and sigma."""
    d_log_a = d_log_m = 0.0
    per_sigma, per_nu2 = 1 / sigma, 1 / (nu * nu)
    for i in range(n):
        out[1][j, i] = work[3, i] * per_sigma
        out[2][j, i] = work[4, i] * per_nu2 + work[5, i] * mu * per_sigma
        d_log_a += work[4, i] * work[1, i]
        d_log_m += work[5, i] * work[2, i]
        work[3, i] = work[4, i] = work[5, i] = 0.0
    out[0][j] = value - n * math.log(sigma)
    out[3][j], out[4][j], out[5][j] = d_log_m / mu, -2 * d_log_a / nu, d_log_sigma * per_sigma


@jitable
def likelihoods(
    unit: Any, wanted: bool, y: Array, clock: Array, mu: Array, nu: Array, sigma: Array
) -> tuple[Array, ...]:
    """Return each unit's log-likelihood and, if `wanted`, its derivative in every argument."""
    out = _allocate(y)
    work = np.zeros((6, y.shape[1]))
    for j in range(len(y)):
        n = _standardise(y[j], clock[j], mu[j], nu[j], sigma[j], work)
        if n < 0:
            out[0][j] = -math.inf
        elif n > 0:
            value, d_log_sigma = unit(work[0, :n], work[1, :n], work[2, :n], work[3:], wanted)
            _record(out, j, n, value, d_log_sigma, work, mu[j], nu[j], sigma[j])
    return out


@jitable
def _counts(clock: Array) -> Array:
    """Return each unit's number of readings."""
    counts = np.zeros(len(clock), np.int64)
    for j in range(len(clock)):
        while counts[j] < clock.shape[1] and not clock[j, counts[j]] < 0:
            counts[j] += 1
    return counts


@jitable
def whitened_joints(
    y: Array, clock: Array, mu: Array, nu: Array, sigma: Array, e: Array
) -> tuple[Array, ...]:
    """Return what `likelihoods` does, then the derivative in e and the last true levels.

    The readings take the entries of `e` in turn. Any left over are standard normal.
    """
    out, counts, work = _allocate(y), _counts(clock), np.zeros((6, y.shape[1]))
    d_e, last = np.zeros(len(e)), np.zeros(len(y))
    given = taken = 0
    for first in range(0, len(y), _ABREAST):
        units, steps = min(_ABREAST, len(y) - first), 1
        for j in range(first, first + units):
            steps = max(steps, counts[j])
        # A short path starts late. Zeros before it add nothing to its density.
        block = np.zeros((8, steps, units))
        for j in range(first, first + units):
            n, column = _standardise(y[j], clock[j], mu[j], nu[j], sigma[j], work), j - first
            if n < 0 or given + n > len(e):
                out[0][j], n, counts[j] = -math.inf, 0, 0
            for i in range(n):
                for k in range(3):
                    block[k, steps - n + i, column] = work[k, i]
                block[3, steps - n + i, column] = e[given + i]
            given += n
        values, levels = log_joints(block)
        for j in range(first, first + units):
            n, column, d_log_sigma = counts[j], j - first, -float(counts[j])
            for i in range(n):
                for k in range(3):
                    work[k, i] = block[k, steps - n + i, column]
                    work[3 + k, i] = block[4 + k, steps - n + i, column]
                d_e[taken + i] = block[7, steps - n + i, column]
                d_log_sigma -= work[0, i] * work[3, i] + work[2, i] * work[5, i]
            if n:
                value = values[column] - 2 * n * LOG_SQRT_2PI
                _record(out, j, n, value, d_log_sigma, work, mu[j], nu[j], sigma[j])
            last[j] = levels[column] * sigma[j]
            taken += n
    for i in range(taken, len(e)):
        out[0][0] -= 0.5 * e[i] * e[i]
        d_e[i] = -e[i]
    return out[0], out[1], out[2], out[3], out[4], out[5], d_e, last


@jitable
def true_paths(
    unit: Any, rng: Any, y: Array, clock: Array, mu: Array, nu: Array, sigma: Array
) -> Array:
    """Draw each unit's true levels given its readings."""
    out = np.full(y.shape, np.nan)
    work = np.zeros((3, y.shape[1]))
    for j in range(len(y)):
        n = _standardise(y[j], clock[j], mu[j], nu[j], sigma[j], work)
        if n > 0:
            unit(rng, work[0, :n], work[1, :n], work[2, :n], out[j])
            for i in range(n):
                out[j, i] *= sigma[j]
    return out
