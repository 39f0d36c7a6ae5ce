"""Averages of correlated draws, with their Monte Carlo errors."""

import numpy as np

from arviz_stats.base import array_stats


def effective_size(series: np.ndarray) -> float:
    """Return the effective sample size for the mean of a (chain, draw) array, at most its size."""
    spread = np.ptp(series)
    if spread == 0:
        return float(series.size)
    return float(min(array_stats.ess((series - series.min()) / spread, method="mean"), series.size))


def mean_error(series: np.ndarray) -> float:
    """Return the standard error of the mean of a (chain, draw) array."""
    return float(series.std() / np.sqrt(effective_size(series)))


def largest_rhat(draws: np.ndarray) -> np.ndarray:
    """Return the rank R-hat of each column of a (chain, draw, column) array.

    A single chain is compared with itself, in halves.
    """
    if len(draws) == 1:
        draws = draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1, draws.shape[2])
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nan_to_num(
            array_stats.rhat(draws, chain_axis=0, draw_axis=1), nan=1.0, posinf=np.inf
        )


def kish_size(weights: np.ndarray) -> float:
    """Return how many equal weights would be worth as much as these."""
    if not weights.any():
        return 0.0
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / (scaled**2).sum())


def log_mean_exp(terms: np.ndarray, independent: bool = False) -> tuple[float, float, list[str]]:
    """Average exp(terms) over a (chain, draw) array; return the log, its error and any doubts."""
    peak = terms.max()
    if not np.isfinite(peak):
        return float(peak), np.inf, ["no draw has a finite positive weight"]
    weights = np.exp(terms - peak)
    error = weights.std() / np.sqrt(weights.size) if independent else mean_error(weights)
    size, doubts = kish_size(weights), []
    if size < 100:
        doubts.append(f"the average rests on about {size:.0f} of {weights.size} draws")
    return float(peak + np.log(weights.mean())), float(error / weights.mean()), doubts
