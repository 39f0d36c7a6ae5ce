"""A normal approximation to a cloud of draws."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scipy.linalg import solve_triangular


@dataclass(frozen=True)
class NormalFit:
    mean: np.ndarray
    cholesky: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray) -> Self:
        """Fit the points, shrinking the correlations as Schäfer and Strimmer (2005) do."""
        points = points.reshape(-1, points.shape[-1])
        n, mean, sd = len(points), points.mean(axis=0), points.std(axis=0, ddof=1)
        if not sd.all():
            raise ValueError("A parameter has the same value in every draw: the sampler is stuck.")
        z = (points - mean) / sd
        correlation = z.T @ z / (n - 1)
        off = ~np.eye(len(sd), dtype=bool)
        noise = ((z**2).T @ z**2 / n - correlation**2)[off].sum() / n
        shrink = np.clip(noise / max((correlation[off] ** 2).sum(), 1e-300), 0, 1)
        # A narrow ridge is real, so shrinkage may undo only what sampling noise took from it.
        smallest = np.linalg.eigvalsh(correlation)[0]
        most = 6 * np.sqrt(len(sd) / n) * smallest
        shrink = min(shrink, most) if n > 2 * len(sd) else max(shrink, 0.01)
        correlation[off] *= 1 - max(shrink, 1e-13)
        return cls(mean, sd[:, None] * np.linalg.cholesky(correlation))

    @property
    def log_det(self) -> float:
        return float(np.log(np.diag(self.cholesky)).sum())

    def whiten(self, points: np.ndarray) -> np.ndarray:
        return solve_triangular(self.cholesky, (points - self.mean).T, lower=True).T

    def colour(self, z: np.ndarray) -> np.ndarray:
        return self.mean + z @ self.cholesky.T

    def log_density(self, z: np.ndarray) -> np.ndarray:
        """Compute the log density at the points whose whitened form is `z`."""
        return -0.5 * (z**2 + np.log(2 * np.pi)).sum(axis=-1) - self.log_det
