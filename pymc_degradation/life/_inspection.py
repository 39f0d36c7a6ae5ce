"""The best inspection policy: the candidates to try, the search among them, and its result."""

import math

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from pymc_degradation import plots
from pymc_degradation._base import arguments
from pymc_degradation._base.display import Displayable
from pymc_degradation._base.exceptions import UnreliableEstimateWarning, warn
from pymc_degradation.life._new_units import GaugeResponse, NewUnits
from pymc_degradation.life._replacement import (
    Uncertainty,
    check_costs,
    lines_on_discount,
    warn_of_steep_discount,
)
from pymc_degradation.life._surface import Cohort, Costing, Prices, Surface
from pymc_degradation.life._tails import tail_risks, thin, warn_if_long_lives_decide

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The relative error of the quadrature of a single unit's cycle.
_QUADRATURE_ERROR = 0.003
# The relative error that is promised of a cost rate.
_TOLERANCE = 0.03
# Draws are thinned to keep draws times nodes within this, for the costing.
_MAX_MEMBERS = 36_000
_MIN_DRAWS = 200
# The default intervals lie between these multiples of the median life.
_SHORTEST_INTERVAL = 2e-4
_LONGEST_INTERVAL = 4.0
_FINE = np.array([-6, -4, -2, -1, 0, 1, 2, 4, 6])


class Grid(NamedTuple):
    """Rising intervals, and preventive levels on the scale on which paths rise."""

    intervals: np.ndarray
    levels: np.ndarray

    def lowest(self, rates: np.ndarray) -> tuple[int, int]:
        i, j = np.unravel_index(rates.argmin(), rates.shape)
        return int(i), int(j)

    def best(self, rates: np.ndarray) -> tuple[float, float]:
        i, j = self.lowest(rates)
        return float(self.intervals[i]), float(self.levels[j])


@dataclass(frozen=True)
class Choices:
    """The user's `intervals` and `levels`, and where either is None, what bounds the default.

    `readable` moves levels up to the next reading that the gauge can give.
    """

    intervals: np.ndarray | None
    levels: np.ndarray | None
    median_life: float
    lowest_level: float
    threshold: float
    readable: Callable[[np.ndarray], np.ndarray]

    def _grid(self, intervals: np.ndarray, shares: np.ndarray) -> Grid:
        """Take default intervals in median lives, and default levels as shares of their range."""
        intervals = self.median_life * np.unique(
            intervals.clip(_SHORTEST_INTERVAL, _LONGEST_INTERVAL)
        )
        levels = self.lowest_level + (self.threshold - self.lowest_level) * shares.clip(0, 1)
        return Grid(
            intervals if self.intervals is None else self.intervals,
            np.unique(np.minimum(self.readable(levels), self.threshold))
            if self.levels is None
            else self.levels,
        )

    def _share(self, level: float) -> float:
        return (level - self.lowest_level) / (self.threshold - self.lowest_level)

    def about(self, interval: float, level: float) -> Grid:
        """Return a grid that is fine about one policy, and wide enough to show the rest."""
        centre, share = interval / self.median_life, self._share(level)
        intervals = [
            centre * 1.02**_FINE,
            centre / 1.3 ** np.arange(1, 5),
            np.geomspace(centre, max(1.2, 2 * centre), 12)[1:].clip(1.2 * centre),
        ]
        step = min(0.01, max(1 - share, 0.01) / 10)
        wide = np.linspace(0, 1, 17)
        shares = [share + step * _FINE, wide[(np.abs(wide - share) > 7 * step) | (wide % 1 == 0)]]
        return self._grid(np.concatenate(intervals), np.concatenate(shares).round(12))

    def locate(self, rates: Callable[[Grid], np.ndarray]) -> tuple[float, float]:
        """Return the policy with the lowest of some rough `rates`, from ever finer grids."""
        # A steady process has a narrow optimum for each whole number of visits in a life.
        intervals = np.append(np.geomspace(1 / 25, 1 / 5, 8)[:-1], np.geomspace(1 / 5, 1.2, 40))
        shares = np.append(np.linspace(0, 0.9, 16), [0.94, 0.97, 0.99, 1])
        grid = self._grid(np.append(intervals, [1.6, 2.5, _LONGEST_INTERVAL]), shares)
        interval, level = grid.best(rates(grid))
        while self.intervals is None and interval == grid.intervals[0] > self.shortest:
            grid = self._grid(interval / self.median_life / 1.5 ** np.arange(-1, 4), shares)
            interval, level = grid.best(rates(grid))
        nearby = np.arange(-4, 5)
        grid = self._grid(
            interval / self.median_life * 1.06**nearby, self._share(level) + 0.02 * nearby
        )
        return grid.best(rates(grid))

    @property
    def shortest(self) -> float:
        return self.median_life * _SHORTEST_INTERVAL

    def is_on_edge(self, grid: Grid, interval: float) -> bool:
        """Say whether a default grid ends at `interval`. Its levels span all that can differ."""
        return self.intervals is None and interval in grid.intervals[[0, -1]]


@dataclass(frozen=True)
class InspectedUnits:
    """New units, and the gauge that reads them. Levels are the user's times `sign`.

    `under` gives the units under some of the draws. Among several models, `share` is the weight of
    this one.
    """

    under: Callable[[np.ndarray], NewUnits]
    threshold: float
    sign: float
    gauge: GaugeResponse
    time_name: str
    level_name: str
    share: float = 1.0


def _telling_draws(units: InspectedUnits) -> tuple[np.ndarray, np.ndarray]:
    """Return the draws to cost, and their weights."""
    size, limit = len(units.gauge.noise), units.threshold
    if size < _MIN_DRAWS:  # Each repeat of a draw has other nodes.
        kept = np.repeat(np.arange(size), math.ceil(2 * _MIN_DRAWS / size))
        return kept, np.full(len(kept), 1 / len(kept))
    # Inspections miss a unit that fails early, and one that covers a short way very quickly.
    new = units.under(np.arange(size))
    risks = tail_risks(new.lives(limit))
    risks += tail_risks(new.lives(new.start + (limit - new.start) / 4))[:2]
    return thin(risks, max(int(units.share * _MAX_MEMBERS) // new.weights.shape[1], _MIN_DRAWS))


def _cohort(units: InspectedUnits) -> Cohort:
    kept, weights = _telling_draws(units)
    gauge = units.gauge._replace(noise=units.gauge.noise[kept])
    return Cohort(units.under(kept), gauge, units.threshold, units.share * weights)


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
    discount : float
        As in `AgeReplacement`.
    """

    interval: float
    level: float
    cost_rate: float
    mcse: float
    failure_probability: float
    run_to_failure_cost_rate: float
    costs: xr.DataArray
    discount: float = 0.0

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
            *lines_on_discount(self.cost_rate, self.discount),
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
    best, prices = (np.array([interval]), np.array([level])), costing.prices
    finer = costing.surface(*best, fineness=1.4).rates.item()
    # The error of a discounted length enters the cost of the cycle too.
    of_quadrature = _QUADRATURE_ERROR * (
        rate + prices.discount * (prices.inspection + prices.planned)
    )
    error = float(np.linalg.norm([surface.sampling_error[cell], finer - rate, of_quadrature]))
    failure = (
        costing.undiscounted().surface(*best).failure.item()
        if prices.discount
        else surface.failure[cell]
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
        "interval": (
            "interval",
            grid.intervals,
            {"long_name": arguments.duration_label(time_name)},
        ),
        "level": ("level", sign * grid.levels + 0, {"long_name": level_name}),
    }
    return InspectionPolicy(
        interval=interval,
        level=sign * level + 0,
        cost_rate=rate,
        mcse=error,
        failure_probability=float(failure),
        run_to_failure_cost_rate=unmanaged,
        costs=xr.DataArray(surface.rates, coords, ["interval", "level"], name="cost_rate"),
        discount=prices.discount,
    )


def best_policy(
    models: Sequence[InspectedUnits],
    prices: Prices,
    intervals: np.ndarray | None,
    levels: np.ndarray | None,
    uncertainty: Uncertainty,
) -> InspectionPolicy:
    """Find the best of the user's `intervals` and `levels`, or of default ones."""
    units = models[0]
    check_costs(
        uncertainty,
        inspection_cost=prices.inspection,
        planned_cost=prices.planned,
        unplanned_cost=prices.unplanned,
        discount=prices.discount,
    )
    spans = None if intervals is None else np.unique(intervals)
    if spans is not None and not spans[0] > 0:
        raise ValueError(f"intervals must be positive, and not {spans[0]:g}.")
    limits = None if levels is None else np.unique(units.sign * levels)
    if limits is not None and limits[-1] > units.threshold:
        raise ValueError(
            f"The preventive levels {levels} must not lie beyond the threshold "
            f"{units.sign * units.threshold:g}."
        )

    costing = Costing(list(map(_cohort, models)), prices, uncertainty)
    lowest = min(x.units.lowest_level(x.gauge) for x in costing.cohorts)
    (median,) = costing.lives.span(0.5)
    warn_of_steep_discount(prices.discount, median)
    choices = Choices(spans, limits, median, lowest, units.threshold, units.gauge.readable)
    return inspection_policy(costing, choices, units.sign, units.time_name, units.level_name)
