"""Periodic inspection with a preventive level: the search for the best policy, and its result.

A unit is replaced when an inspection finds it at or beyond the preventive level, or at once when
it fails.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from pymc_degradation import plots
from pymc_degradation._base.display import Displayable
from pymc_degradation._base.exceptions import UnreliableEstimateWarning, warn
from pymc_degradation.life._grid import Choices, Grid
from pymc_degradation.life._surface import Costing, Surface
from pymc_degradation.life._tails import warn_if_long_lives_decide

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# What the quadrature of a single unit's cycle may be off by, and what is promised of a cost rate.
_QUADRATURE_ERROR, _TOLERANCE = 0.003, 0.03


@dataclass(frozen=True, repr=False)
class InspectionPolicy(Displayable):
    """The best of the inspection policies that were tried.

    Attributes
    ----------
    interval, level : float
        The time between inspections, and the level from which a unit is replaced.
    cost_rate, mcse : float
        The long-run cost for each unit of time, and its numerical error.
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
        """Whether none of the policies saves 0.5 %."""
        return not _pays(self.cost_rate, self.run_to_failure_cost_rate)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the cost surface."""
        return plots.plot_cost_surface(self.costs, ax=ax)

    def _lines(self) -> list[str]:
        time, level = (self.costs[dim].attrs["long_name"] for dim in ("interval", "level"))
        return [
            *(["Running to failure is best. The next best:"] if self.run_to_failure else []),
            f"Inspect every {self.interval:.5g} {time}; replace from {level} {self.level:.4g}",
            f"Cost rate: {self.cost_rate:.4g} ± {self.mcse:.2g}, against "
            f"{self.run_to_failure_cost_rate:.4g} for running to failure",
            f"Units that fail: {_share(self.failure_probability)}",
        ]


def _pays(rate: float, unmanaged: float) -> bool:
    # A policy whose first visit comes after every failure ties with none, but for numerical error.
    return rate < 0.995 * unmanaged


def _share(p: float) -> str:
    if p >= 1e-3:
        return f"{p:.2%}"
    return f"1 in {float(f'{1 / p:.2g}'):,.0f}" if p > 1e-12 else "fewer than 1 in 1e12"


def _search(
    costing: Costing, choices: Choices, rates: Callable[[Surface], np.ndarray]
) -> tuple[Grid, Surface]:
    """Cost the user's grid, or else one about the policy with the lowest `rates`."""
    if choices.intervals is not None and choices.levels is not None:
        grid = Grid(choices.intervals, choices.levels)
        return grid, costing.surface(*grid)
    rough = costing.thinned()
    best = choices.locate(lambda grid: rates(rough.surface(*grid, fineness=0.45)))
    for _ in range(3):
        grid = choices.about(*best)
        surface = costing.surface(*grid)
        centre = np.abs(grid.intervals - best[0]).argmin(), np.abs(grid.levels - best[1]).argmin()
        best = grid.best(rates(surface))
        if rates(surface)[centre] <= (1 + _TOLERANCE) * rates(surface).min():
            break
    return grid, surface


def inspection_policy(
    costing: Costing, choices: Choices, sign: float, time_name: str, level_name: str
) -> InspectionPolicy:
    """Find the best of the `choices`, whose levels are the user's times `sign`."""
    grid, surface = _search(costing, choices, lambda x: x.rates)
    cell = grid.lowest(surface.rates)
    interval, level = grid.best(surface.rates)
    rate = float(surface.rates[cell])
    finer = costing.surface(np.array([interval]), np.array([level]), fineness=1.4).rates.item()
    error = float(
        np.linalg.norm([surface.sampling_error[cell], finer - rate, _QUADRATURE_ERROR * rate])
    )
    unmanaged, cut_short = costing.run_to_failure()
    pays = _pays(rate, unmanaged)

    others, tamed = grid, surface
    if unmanaged < 0.9 * cut_short:  # The long lives may have drawn the grid away.
        others, tamed = _search(costing, choices, lambda x: x.without_long_lives)
    other = others.best(tamed.without_long_lives)
    warn_if_long_lives_decide(
        min(rate, unmanaged),
        float(surface.without_long_lives[cell]) if pays else cut_short,
        float(tamed.without_long_lives.min()),
        f"inspect every {other[0]:.4g} and replace from {sign * other[1] + 0:.4g}",
    )
    if pays and choices.is_on_edge(grid, interval):
        warn(
            f"The best interval, {interval:.4g}, is at the end of those tried, so one beyond it "
            "may cost less. Pass your own intervals=.",
            UnreliableEstimateWarning,
        )
    if pays and abs(finer - rate) > _TOLERANCE * rate:
        warn(
            f"The cost rate is uncertain: it is {rate:.4g}, and {finer:.4g} by a finer rule.",
            UnreliableEstimateWarning,
        )
    coords = {
        "interval": ("interval", grid.intervals, {"long_name": time_name}),
        "level": ("level", sign * grid.levels + 0, {"long_name": level_name}),
    }
    return InspectionPolicy(
        interval=interval,
        level=sign * level + 0,
        cost_rate=rate,
        mcse=error,
        failure_probability=float(surface.failure[cell]),
        run_to_failure_cost_rate=unmanaged,
        costs=xr.DataArray(surface.rates, coords, ["interval", "level"], name="cost_rate"),
    )
