"""Which coefficients a test's design leaves to the priors."""

import numpy as np

from scipy.optimize import linprog


def _with_intercept(design: np.ndarray) -> np.ndarray:
    distinct = np.unique(design, axis=0)
    return np.column_stack([np.ones(len(distinct)), distinct])


def confounded(design: np.ndarray) -> np.ndarray:
    """Say which columns can be traded against the others and an intercept, at no cost."""
    rows = _with_intercept(design)
    _, singular, directions = np.linalg.svd(rows.T @ rows)
    return np.abs(directions[singular < 1e-12 * singular[0], 1:]).max(axis=0, initial=0) > 1e-5


def unbounded(design: np.ndarray, lasted: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Say which coefficients can grow for ever and fit no worse.

    That takes a direction which shortens no life known to have `lasted`, and lengthens none that
    `failed`.
    """
    if (pinned := lasted & failed).any() and not confounded(design[pinned]).any():
        return np.zeros(design.shape[1], bool)
    limits = np.vstack([-_with_intercept(design[lasted]), _with_intercept(design[failed])])

    def moves(goal: np.ndarray) -> bool:
        return bool(linprog(goal, limits, np.zeros(len(limits)), bounds=(-1, 1)).fun < -1e-4)

    return np.array([moves(goal) or moves(-goal) for goal in np.eye(limits.shape[1])[1:]], bool)
