"""Estimates of a life distribution that assume no family."""

import numpy as np

from scipy import sparse


def _product_limit(
    lower: np.ndarray, upper: np.ndarray, entry: np.ndarray, count: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the failure times and the Kaplan-Meier cdf just after each."""
    failed = upper < np.inf
    times, which = np.unique(lower[failed], return_inverse=True)

    def before(values: np.ndarray) -> np.ndarray:
        order = np.argsort(values)
        return np.append(0, count[order].cumsum())[np.searchsorted(values[order], times)]

    at_risk = before(np.minimum(entry, np.nextafter(lower, -1))) - before(lower)
    return times, 1 - np.cumprod(1 - np.bincount(which, count[failed], len(times)) / at_risk)


def _turnbull(
    lower: np.ndarray, upper: np.ndarray, entry: np.ndarray, count: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the upper ends and the self-consistent cdf at each (Turnbull 1976)."""
    ends = np.union1d(upper, [np.inf])
    inside = (ends > lower[:, None]) & (ends <= upper[:, None]) | (lower == upper)[:, None] & (
        ends == upper[:, None]
    )
    possible = sparse.csr_array(inside, dtype=float)
    visible = np.minimum(np.searchsorted(ends, entry, side="right"), inside.argmax(axis=1))
    mass = np.full(len(ends), 1 / len(ends))
    for _ in range(5000):
        seen = (count / (possible @ mass)) @ possible
        # Units that failed before they could enter are filled in.
        ghosts = np.bincount(visible, count / mass[::-1].cumsum()[::-1][visible], len(ends) + 1)
        updated = mass * (seen + ghosts[::-1].cumsum()[::-1][1:])
        updated /= updated.sum()
        mass, change = updated, np.abs(updated - mass).max()
        if change < 1e-9:
            break
    kept = (mass > 1e-6) & (ends < np.inf)
    return ends[kept], mass.cumsum()[kept]


def plotting_positions(*rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take lower, upper, entry and count; return times and the shares that had failed by them.

    An exact failure is plotted halfway up its step (Meeker and Escobar 1998, section 6.4).
    """
    lower, upper, entry, count = (x[rows[3] > 0] for x in rows)
    if np.all((lower == upper) | (upper == np.inf)):
        times, cdf = _product_limit(lower, upper, entry, count)
        return times, (cdf + np.append(0, cdf[:-1])[: len(cdf)]) / 2
    times, cdf = _turnbull(lower, upper, entry, count)
    return times[cdf < 1 - 1e-6], cdf[cdf < 1 - 1e-6]
