"""Weighted ridge regression of a censored response, with one design for each query.

The penalty is integrated out over a grid, so that a few units give a prediction near their mean,
with the tails of Student's t.
"""

from typing import NamedTuple

import numpy as np

from scipy import special, stats

_PENALTIES = np.geomspace(0.01, 100, 9)
_NEWTON_STEPS = 4
# With fewer degrees of freedom, the far quantiles of a log life would be absurd.
_MIN_DEGREES_OF_FREEDOM = 4
# Units that agree exactly still leave this much scatter in the log life, squared.
_MIN_SUM_OF_SQUARES = 1e-4


class _Fit(NamedTuple):
    """`fitted` is by query and unit. The others are by query, and the last two predictive."""

    fitted: np.ndarray
    scatter: np.ndarray
    degrees_of_freedom: np.ndarray
    location: np.ndarray
    scale: np.ndarray


def _fit(x: np.ndarray, y: np.ndarray, weights: np.ndarray, least_spread: np.ndarray) -> _Fit:
    """Predict at the features 0. Those are by query, unit and feature."""
    total = weights.sum(axis=1, keepdims=True)
    mean_x = np.einsum("qu,quf->qf", weights / total, x)[:, None]
    mean_y = (weights / total * y).sum(axis=1, keepdims=True)
    spread = np.sqrt(np.einsum("qu,quf->qf", weights / total, (x - mean_x) ** 2) + least_spread**2)
    design, query = (x - mean_x) / spread[:, None], -mean_x / spread[:, None]

    # On the eigenvectors of the design, every penalty costs only a division.
    values, vectors = np.linalg.eigh((design * weights[..., None]).mT @ design)
    design, query = design @ vectors, query @ vectors
    moments = (weights * (y - mean_y))[:, None] @ design
    precisions = values[:, None] + _PENALTIES[:, None]
    coefficients, freedom = moments / precisions, np.maximum(total - 1, 1)
    squares = (weights * (y - mean_y) ** 2).sum(axis=1, keepdims=True) + _MIN_SUM_OF_SQUARES
    squares = squares - (moments * coefficients).sum(axis=-1)
    log_evidence = -np.log(precisions / _PENALTIES[:, None]).sum(-1) - freedom * np.log(squares)
    chances = special.softmax(log_evidence / 2, axis=1)

    def averaged(by_penalty: np.ndarray) -> np.ndarray:
        return (chances * by_penalty).sum(axis=1, keepdims=True)

    means = mean_y + (query * coefficients).sum(axis=-1)
    variances = squares / freedom * (1 + 1 / total + (query**2 / precisions).sum(axis=-1))
    scale = np.sqrt(averaged(variances + (means - averaged(means)) ** 2))
    fitted = mean_y + np.einsum("quf,qp,qpf->qu", design, chances, coefficients, optimize=True)
    return _Fit(fitted, np.sqrt(averaged(squares) / freedom), freedom, averaged(means), scale)


def ridge_quantiles(
    x: np.ndarray,
    y: np.ndarray,
    is_seen: np.ndarray,
    weights: np.ndarray,
    least_spread: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    """Return predictive quantiles at the features 0, by query.

    Where a response is not seen, it lies above `y`. Newton's method for a Tobit model replaces it
    by a working response, whose weight is the share of a seen one's information that it holds.
    """
    fit = _fit(x, y, weights * is_seen, least_spread)
    for _ in range(0 if is_seen.all() else _NEWTON_STEPS):
        excess = ((y - fit.fitted) / fit.scatter).clip(-8, 30)
        hazard = np.exp(stats.norm.logpdf(excess) - special.log_ndtr(-excess))
        working = np.maximum(fit.fitted + fit.scatter / (hazard - excess), y)
        information = np.where(is_seen, 1.0, hazard * (hazard - excess))
        fit = _fit(x, np.where(is_seen, y, working), weights * information, least_spread)
    freedom = np.maximum(fit.degrees_of_freedom, _MIN_DEGREES_OF_FREEDOM)
    return fit.location + fit.scale * special.stdtrit(freedom, levels)


def censored_normal_law(y: np.ndarray, is_seen: np.ndarray) -> tuple[float, float]:
    """Return the centre and scale of a further response, however few of them are seen.

    The scale allows for the error of the mean, which grows with its distance from the seen ones.
    """
    seen, count = y[is_seen], is_seen.sum()
    mean, scatter = seen.mean(), seen.std()
    if not is_seen.all():
        sample = stats.CensoredData.right_censored(y, ~is_seen)
        mean, scatter = stats.norm.fit(sample, loc=mean, scale=scatter + 0.1)
    variance = (scatter**2 * (count + 1) + (mean - seen.mean()) ** 2) / max(count - 1, 1)
    return mean, np.sqrt(variance + _MIN_SUM_OF_SQUARES / count)


def censored_normal_quantiles(y: np.ndarray, is_seen: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return predictive quantiles where there are no features."""
    centre, scale = censored_normal_law(y, is_seen)
    return centre + scale * special.stdtrit(max(is_seen.sum() - 1, _MIN_DEGREES_OF_FREEDOM), levels)
