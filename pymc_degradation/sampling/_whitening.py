"""Sample a model with few parameters in coordinates whitened at its mode.

The parameters of these models are strongly correlated, which a diagonal mass matrix cannot undo.
nutpie's own low-rank adaptation can, but it stalls or aborts when a chain starts far out.
"""

from collections.abc import Callable

import numpy as np

from scipy import optimize

_WIDEST = 10.0
# Chains start within this many standard deviations of the mode.
_DISPERSION = 2.0


def whitening(
    logp_and_gradient: Callable[[np.ndarray], tuple[float, np.ndarray]], size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mode and a square root of the inverse curvature, or no change if there is none."""

    def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = logp_and_gradient(z)
        if not np.isfinite(logp + gradient.sum()):
            return 1e300, np.zeros(size)
        return -float(logp), -gradient

    def curvature(z: np.ndarray) -> np.ndarray:
        rows = np.array([cost(z + step)[1] - cost(z - step)[1] for step in 1e-6 * np.eye(size)])
        return (rows + rows.T) / 4e-6

    unchanged = np.zeros(size), np.eye(size)
    if cost(unchanged[0])[0] == 1e300:
        return unchanged
    with np.errstate(all="ignore"):
        # The trust region keeps the search from leaping to where the density overflows.
        options = {"max_trust_radius": 4.0, "maxiter": 200, "gtol": 1e-2}
        mode = optimize.minimize(
            cost, unchanged[0], jac=True, hess=curvature, method="trust-ncg", options=options
        ).x
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature(mode)))
    if values[0] <= 0 or np.abs(mode).max() > 100:
        return unchanged
    covariance = (vectors / np.maximum(values, _WIDEST**-2)) @ vectors.T
    # The symmetric root keeps each coordinate close to one parameter, for the diagonal adaptation.
    sd = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return mode, _DISPERSION * sd[:, None] * (vectors * np.sqrt(values.clip(1e-14))) @ vectors.T
