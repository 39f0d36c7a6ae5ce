"""A slow, plain reference for the noisy gamma process: a forward filter on a fine lattice."""

import numpy as np

from scipy import signal, special, stats


def _hat_weights(shape, scale, first, count, step):
    """Share the gamma law among lattice points so that its mass and mean are kept."""
    x = np.maximum((first + np.arange(-1, count + 1)) * step, 0) / scale
    upper = x > shape

    def cells(a):
        from_above = -np.diff(special.gammaincc(a, x))
        return np.where(upper[:-1], from_above, np.diff(special.gammainc(a, x)))

    mass = cells(shape)
    to_right = (shape * cells(shape + 1) - x[:-1] * mass) * scale / step
    return to_right[:-1] + (mass - to_right)[1:]


def _run(y, shapes, scale, sigma, step, reach):
    start, density, total = 0, np.ones(1), 0.0
    for reading, shape in zip(y, shapes, strict=True):
        first = max(int((reading - reach * sigma) / step), 0)
        count = int(2 * reach * sigma / step)
        offset = first - start - len(density) + 1
        weights = _hat_weights(shape, scale, offset, count + len(density) - 1, step)
        levels = (first + np.arange(count)) * step
        density = signal.fftconvolve(weights, density, "valid").clip(0) * stats.norm.pdf(
            reading, levels, sigma
        )
        start, total, density = first, total + np.log(density.sum()), density / density.sum()
    return total, levels, density


def lattice_filter(y, shapes, scale, sigma, points=600, reach=8):
    """Return the log-likelihood, and the last level's lattice and posterior probabilities."""
    coarse = _run(y, shapes, scale, sigma, 2 * sigma / points, reach)[0]
    fine, levels, density = _run(y, shapes, scale, sigma, sigma / points, reach)
    return fine + (fine - coarse) / 3, levels, density
