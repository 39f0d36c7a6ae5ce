"""Age replacement (Barlow and Hunter 1960), by the renewal-reward theorem."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr

from scipy.interpolate import CubicSpline

from pymc_degradation import plots
from pymc_degradation._display import Displayable
from pymc_degradation._progress import progress
from pymc_degradation.life._mixture import Mixture

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type Uncertainty = Literal["shared", "independent"]

_AGES = 200
# A saving smaller than this is within the error of the integrals.
_WORTHWHILE = 1e-4


@dataclass(frozen=True, repr=False)
class AgeReplacement(Displayable):
    """The best age at which to replace a unit that has not failed.

    Attributes
    ----------
    age : float
        The best age; infinite if running to failure is best.
    cost_rate : float
        The long-run cost for each unit of time at that age.
    run_to_failure_cost_rate : float
        The same, with no planned replacement.
    costs : xarray.DataArray
        The cost rate by `age`.
    """

    age: float
    cost_rate: float
    run_to_failure_cost_rate: float
    costs: xr.DataArray

    @property
    def run_to_failure(self) -> bool:
        """Whether no planned replacement pays."""
        return self.age == np.inf

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the cost rate against the age of replacement."""
        return plots.plot_cost_curve(self.costs, self.age, self.run_to_failure_cost_rate, ax=ax)

    def _lines(self) -> list[str]:
        if self.run_to_failure:
            return ["Running to failure is best", f"Cost rate: {self.cost_rate:.4g}"]
        return [
            f"Replace at age {self.age:.5g} ({self.costs['age'].attrs['long_name']})",
            f"Cost rate: {self.cost_rate:.4g}, against {self.run_to_failure_cost_rate:.4g} for "
            "running to failure",
        ]


def check_costs(uncertainty: str, **costs: float) -> None:
    if uncertainty not in ("shared", "independent"):
        raise ValueError(f"uncertainty must be 'shared' or 'independent', not {uncertainty!r}.")
    for name, cost in costs.items():
        if not 0 <= cost < np.inf:
            raise ValueError(f"{name} must be finite and not negative; it is {cost}.")


def cost_rate(cost: np.ndarray, length: np.ndarray, uncertainty: Uncertainty) -> np.ndarray:
    """Combine a cycle's expected cost and length under each draw, which lie on the first axis."""
    with np.errstate(divide="ignore"):
        if uncertainty == "shared":
            return (cost / length).mean(axis=0)
        return cost.mean(axis=0) / length.mean(axis=0)


def age_replacement(
    lives: Mixture,
    means: np.ndarray,
    ends: tuple[float, float],
    planned: float,
    unplanned: float,
    uncertainty: Uncertainty,
    time_name: str,
) -> AgeReplacement:
    """Search the ages between `ends`. `lives` and `means` have one entry for each draw."""
    check_costs(uncertainty, planned_cost=planned, unplanned_cost=unplanned)
    if not means.all():
        raise ValueError("A new unit starts beyond the threshold.")
    first = max(ends[0], 1e-12 * ends[1]) / 2
    log_ages = np.linspace(np.log(first), np.log(ends[1]), _AGES)
    # A coarse pass finds where lives end, and half of the grid is then put there.
    coarse = np.array([np.exp(lives[::20].log_tail(False, np.exp(x))).mean() for x in log_ages])
    even = np.linspace(0, 1, _AGES)
    log_ages = np.interp(even, (even + (coarse - coarse[0]) / np.ptp(coarse)) / 2, log_ages)
    ages = np.exp(log_ages)
    failed = np.exp([lives.log_tail(False, age) for age in progress(ages, "Costing")]).T
    running = CubicSpline(log_ages, (1 - failed) * ages, axis=1).antiderivative()(log_ages)
    lengths = np.maximum(running, 0) + first
    rates = cost_rate(planned + (unplanned - planned) * failed, lengths, uncertainty)
    # No cycle is shorter than one cut off at the last age, and using that cancels the rule's error.
    whole = np.where(failed[:, -1] > 1 - 1e-9, lengths[:, -1], np.maximum(means, lengths[:, -1]))
    unmanaged = float(cost_rate(np.full_like(whole, unplanned), whole, uncertainty))

    best = int(rates.argmin())
    nearby = np.linspace(log_ages[max(best - 1, 0)], log_ages[min(best + 1, _AGES - 1)], 2001)
    refined = CubicSpline(log_ages, rates)(nearby)
    age, rate = float(np.exp(nearby[refined.argmin()])), max(float(refined.min()), 0.0)
    if planned >= unplanned or rate >= unmanaged * (1 - _WORTHWHILE):
        age, rate = np.inf, unmanaged
    costs = xr.DataArray(
        rates, coords={"age": ("age", ages, {"long_name": time_name})}, name="cost_rate"
    )
    return AgeReplacement(age, rate, unmanaged, costs)
