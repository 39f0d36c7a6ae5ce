"""Figures from data and labelled arrays. Each takes and returns Matplotlib axes."""

from pymc_degradation.plots._backtest import plot_backtest
from pymc_degradation.plots._decisions import (
    plot_cost_curve,
    plot_cost_surface,
    plot_failures,
    plot_model_probabilities,
)
from pymc_degradation.plots._degradation import plot_paths, plot_reliability, plot_remaining_life
from pymc_degradation.plots._life_test import plot_life_stress, plot_probability

__all__ = [
    "plot_backtest",
    "plot_cost_curve",
    "plot_cost_surface",
    "plot_failures",
    "plot_life_stress",
    "plot_model_probabilities",
    "plot_paths",
    "plot_probability",
    "plot_reliability",
    "plot_remaining_life",
]
