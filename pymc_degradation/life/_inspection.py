"""Periodic inspection with a preventive level, costed on simulated paths.

A unit is replaced when an inspection finds it at or beyond the preventive level, or at once when
it fails. All policies are tried on the same paths, so their differences are precise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from pymc_degradation import plots
from pymc_degradation._display import Displayable
from pymc_degradation._exceptions import UnreliableEstimateWarning, warn
from pymc_degradation._progress import progress
from pymc_degradation.distributions._arrays import blocks
from pymc_degradation.life._replacement import Uncertainty, cost_rate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

N_DRAWS, N_PATHS, N_STEPS = 400, 50, 480
_MAX_TIMES = 20_000

# Takes a slice of the draws and the times; returns true levels and readings by draw, path, time.
type Simulator = Callable[[slice, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, repr=False)
class InspectionPolicy(Displayable):
    """The best of the inspection policies that were tried.

    Attributes
    ----------
    interval, level : float
        The time between inspections, and the level from which a unit is replaced.
    cost_rate, mcse : float
        The long-run cost for each unit of time, and its simulation error.
    failure_probability : float
        The share of units that fail under this policy.
    run_to_failure_cost_rate : float
        The cost rate with no inspections.
    costs : xarray.DataArray
        The cost rate by `interval` and `level`.
    """

    interval: float
    level: float
    cost_rate: float
    mcse: float
    failure_probability: float
    run_to_failure_cost_rate: float
    costs: xr.DataArray

    @property
    def run_to_failure(self) -> bool:
        """Whether none of the policies pays."""
        return self.run_to_failure_cost_rate <= self.cost_rate

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the cost surface."""
        return plots.plot_cost_surface(self.costs, ax=ax)

    def _lines(self) -> list[str]:
        time, level = (self.costs[dim].attrs["long_name"] for dim in ("interval", "level"))
        return ["Running to failure is best. The next best:"] * self.run_to_failure + [
            f"Inspect every {self.interval:.5g} {time}; replace from {level} {self.level:.4g}",
            f"Cost rate: {self.cost_rate:.4g} ± {self.mcse:.2g}, against "
            f"{self.run_to_failure_cost_rate:.4g} for running to failure",
            f"Units that fail: {self.failure_probability:.2%}",
        ]


def _cycles(
    readings: np.ndarray, failure: np.ndarray, interval: float, levels: np.ndarray, horizon: float
) -> np.ndarray:
    """Return inspections, planned and unplanned replacements and length, by path and level."""
    highest = np.maximum.accumulate(readings, axis=-1)
    # The number of inspections that each path passes, for each of the rising levels.
    bins = (
        np.searchsorted(levels, highest, side="right")
        + (len(levels) + 1) * np.arange(len(highest))[:, None]
    )
    passed = np.bincount(bins.ravel(), minlength=len(highest) * (len(levels) + 1))
    passed = passed.reshape(len(highest), -1).cumsum(axis=1)[:, :-1]
    found = np.where(passed < readings.shape[-1], (passed + 1) * interval, np.inf)
    planned, unplanned = found < failure[:, None], failure[:, None] < found
    length = np.minimum(np.minimum(found, failure[:, None]), horizon)
    return np.stack([np.floor(length / interval + 1e-9), planned, unplanned, length])


def inspection_policy(
    simulate: Simulator,
    threshold: float,
    horizon: float,
    grid: xr.Coordinates,
    sign: float,
    costs: tuple[float, float, float],
    means: np.ndarray,
    uncertainty: Uncertainty,
) -> InspectionPolicy:
    """Cost every policy of `grid`. Simulated levels are the user's times `sign`, so they rise."""
    intervals, levels = grid["interval"].to_numpy(), sign * grid["level"].to_numpy()
    counts = np.floor(horizon / intervals + 1e-9).astype(int)
    if counts.sum() > _MAX_TIMES:
        raise ValueError(
            f"The intervals need {counts.sum()} inspections in all; at most {_MAX_TIMES} "
            "are simulated."
        )
    visits = [
        interval * np.arange(1, n + 1) / horizon
        for interval, n in zip(intervals, counts, strict=True)
    ]
    shares = np.unique(np.concatenate([np.arange(1, N_STEPS + 1) / N_STEPS, *visits]).round(12))
    times = horizon * shares
    middles = np.append((times + np.append(0, times[:-1])) / 2, np.inf)

    totals = []
    for part in progress(blocks(N_DRAWS, N_PATHS * len(times)), "Simulating"):
        true, readings = (x.reshape(-1, len(times)) for x in simulate(part, times))
        failure = middles[(true < sign * threshold).sum(axis=1)]
        outcomes = [
            _cycles(
                readings[:, np.searchsorted(shares, visit.round(12))],
                failure,
                interval,
                levels,
                horizon,
            )
            for interval, visit in zip(intervals, visits, strict=True)
        ]
        by_draw = np.stack(outcomes, axis=2).reshape(4, -1, N_PATHS, len(intervals), len(levels))
        totals.append(by_draw.mean(axis=2))
    inspections, planned, unplanned, length = np.concatenate(totals, axis=1)
    cost = costs[0] * inspections + costs[1] * planned + costs[2] * unplanned
    rates = cost_rate(cost, length, uncertainty)

    i, j = np.unravel_index(rates.argmin(), rates.shape)
    cost, length = cost[:, i, j], length[:, i, j]
    spread = (
        cost / length if uncertainty == "shared" else (cost - rates[i, j] * length) / length.mean()
    )
    if (unfinished := 1 - (planned + unplanned)[:, i, j].mean()) > 0.05:
        warn(
            f"{unfinished:.0%} of the simulated units outlived the horizon of {horizon:.4g}, so "
            "the cost rate is too low.",
            UnreliableEstimateWarning,
        )
    return InspectionPolicy(
        interval=float(intervals[i]),
        level=float(sign * levels[j]),
        cost_rate=float(rates[i, j]),
        mcse=float(spread.std() / np.sqrt(N_DRAWS)),
        failure_probability=float(unplanned[:, i, j].mean()),
        run_to_failure_cost_rate=float(
            cost_rate(np.full_like(means, costs[2]), means, uncertainty)
        ),
        costs=xr.DataArray(rates, coords=grid, dims=["interval", "level"], name="cost_rate"),
    )
