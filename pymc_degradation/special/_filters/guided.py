"""A standard path from nearly standard normal scores, for readings of any function of it.

The path's steps have the mean and variance a. Its coordinates are those of `whitened`, for
readings that only stand in for the real ones: each is a normal `guide` with a `weight`. What is
returned is the exact density of the scores under the process alone, so the guides affect only the
speed of sampling.
"""

import math

from typing import Any

import numpy as np

from pymc_degradation.special._filters import whitened
from pymc_degradation.special._kernels.scalar_math import jitable

type Array = np.ndarray


@jitable
def gamma(block: Array, ahead: tuple[Array, ...], pull: Array) -> tuple[Array, ...]:
    """Return the log densities, the levels, and the derivatives in the precisions and centres."""
    a, m, e = block[1], block[2], block[3]
    path = whitened.advance(a, m, e, ahead[0], ahead[1])
    total = whitened.increments(a, m, e, path[0], path[1], path[2], block[5], block[6])
    d_precision, d_centre = whitened.advance_adjoint(block, ahead, path, pull, total)
    return total, path[4], d_precision, d_centre


@jitable
def wiener(block: Array, ahead: tuple[Array, ...], pull: Array) -> tuple[Array, ...]:
    """Do the same for normal steps, which are normal given the guides too."""
    a, e, d_a, d_e = block[1], block[3], block[5], block[7]
    (precision, centre, _), (steps, units) = ahead, a.shape
    total, z = np.zeros(units), np.zeros((steps + 1, units))
    d_precision, d_centre = np.zeros(a.shape), np.zeros(a.shape)
    for j in range(units):
        for i in range(steps):
            variance = a[i, j] / (1 + a[i, j] * precision[i, j])
            drawn = variance * precision[i, j] * (centre[i, j] - z[i, j] - a[i, j])
            z[i + 1, j] = z[i, j] + a[i, j] + drawn + math.sqrt(variance) * e[i, j]
        d_level = 0.0
        for i in range(steps - 1, -1, -1):
            d_level += pull[i, j]
            if a[i, j] == 0:
                total[j], d_e[i, j] = total[j] - 0.5 * e[i, j] ** 2, -e[i, j]
                continue
            p, gap = precision[i, j], centre[i, j] - z[i, j] - a[i, j]
            kept = 1 / (1 + a[i, j] * p)
            variance = a[i, j] * kept
            excess = (variance * p * gap + math.sqrt(variance) * e[i, j]) / a[i, j]
            total[j] += 0.5 * (math.log(kept) - a[i, j] * excess**2)
            d_step = d_level - excess
            d_variance = d_step * (p * gap + 0.5 * e[i, j] / math.sqrt(variance))
            d_e[i, j], d_centre[i, j] = d_step * math.sqrt(variance), d_step * variance * p
            d_precision[i, j] = variance * (d_step * gap - d_variance * variance - 0.5)
            d_level -= d_centre[i, j]
            d_a[i, j] = d_level + d_variance * kept**2 + 0.5 * (excess**2 - p * kept)
    return total, z, d_precision, d_centre


@jitable
def paths(law: Any, table: Array) -> tuple[Array, Array]:
    """Take a, e, guide, weight and pull, by path, quantity and step.

    Return each path's log density, short of its factors of 2 pi, and a table of its levels z and
    of the derivatives in a, e, guide and weight. Those are of the density plus the sum of pull z.
    """
    units, _, steps = table.shape
    block = np.zeros((8, steps, units))
    weight, pull = np.empty((steps, units)), np.empty((steps, units))
    for j in range(units):
        for i in range(steps):
            block[1, i, j] = block[2, i, j] = table[j, 0, i]
            block[3, i, j], block[0, i, j] = table[j, 1, i], table[j, 2, i]
            weight[i, j], pull[i, j] = table[j, 3, i], table[j, 4, i]
    ahead = whitened.look_ahead(block[0], weight, block[1], block[2])
    total, z, d_precision, d_centre = law(block, ahead, pull)
    whitened.look_ahead_adjoint(block[1], block[2], ahead, d_precision, d_centre, block[4:])
    out = np.empty(table.shape)
    for j in range(units):
        for i in range(steps):
            d_sum = d_centre[i, j] / ahead[0][i, j]
            out[j, 0, i], out[j, 1, i] = z[i + 1, j], block[5, i, j] + block[6, i, j]
            out[j, 2, i], out[j, 3, i] = block[7, i, j], d_sum * weight[i, j]
            out[j, 4, i] = d_precision[i, j] + d_sum * (block[0, i, j] - ahead[1][i, j])
    return total, out
