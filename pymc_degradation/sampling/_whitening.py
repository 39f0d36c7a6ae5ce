"""Sample a model in coordinates whitened at its mode.

The parameters of these models are strongly correlated, which a diagonal mass matrix cannot undo.
nutpie's own low-rank adaptation can, but it stalls or aborts when a chain starts far out.
"""

import itertools

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from scipy import optimize

_WIDEST = 10.0
# Chains start within this many standard deviations of the mode.
_DISPERSION = 2.0
# With more parameters, the search for the mode takes the curvature in single directions only.
_FEW = 20
# It takes so many of those for each parameter at most. Where a gradient is inexact, SciPy's
# conjugate gradients would otherwise go on for ever.
_MOST_PRODUCTS = 40


class _OutOfProductsError(Exception):
    pass


def whitening(
    logp_and_gradient: Callable[[np.ndarray], tuple[float, np.ndarray]], size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mode and a square root of the inverse curvature, or no change if there is none."""
    # Units' own parameters are on a scale near 1, and a filter's gradient has fewer digits.
    nudge = 1e-6 if size <= _FEW else 1e-4
    products, visited = itertools.count(), [np.zeros(size)]

    def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = logp_and_gradient(z)
        if not np.isfinite(logp + gradient.sum()):
            return 1e300, np.zeros(size)
        return -float(logp), -gradient

    def curvature(z: np.ndarray) -> np.ndarray:
        rows = np.array([cost(z + step)[1] - cost(z - step)[1] for step in nudge * np.eye(size)])
        return (rows + rows.T) / (4 * nudge)

    def curvature_along(z: np.ndarray, direction: np.ndarray) -> np.ndarray:
        if next(products) > _MOST_PRODUCTS * size:
            raise _OutOfProductsError
        length = nudge / np.linalg.norm(direction)
        return (cost(z + length * direction)[1] - cost(z - length * direction)[1]) / (2 * length)

    unchanged = np.zeros(size), np.eye(size)
    if cost(unchanged[0])[0] == 1e300:
        return unchanged
    with np.errstate(all="ignore"), suppress(_OutOfProductsError):
        # The trust region keeps the search from leaping to where the density overflows.
        options = {"max_trust_radius": 4.0, "maxiter": 200, "gtol": 1e-2}
        second = {"hess": curvature} if size <= _FEW else {"hessp": curvature_along}
        optimize.minimize(
            cost,
            visited[0],
            jac=True,
            method="trust-ncg",
            options=options,
            callback=lambda z: visited.append(z),
            **second,
        )
    mode = visited[-1]
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature(mode)))
    if values[0] <= 0 or np.abs(mode).max() > 100:
        return unchanged
    covariance = (vectors / np.maximum(values, _WIDEST**-2)) @ vectors.T
    # The symmetric root keeps each coordinate close to one parameter, for the diagonal adaptation.
    sd = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return mode, _DISPERSION * sd[:, None] * (vectors * np.sqrt(values.clip(1e-14))) @ vectors.T
