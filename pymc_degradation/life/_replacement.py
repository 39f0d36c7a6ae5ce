"""Age replacement (Barlow and Hunter 1960), by the renewal-reward theorem."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr

from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

from pymc_degradation import plots
from pymc_degradation._base import arguments
from pymc_degradation._base.display import Displayable
from pymc_degradation._base.exceptions import UnreliableEstimateWarning, warn
from pymc_degradation._base.jobs import progress
from pymc_degradation.life._cycle import discounted_time
from pymc_degradation.life._tails import (
    NEGLIGIBLE,
    RARE,
    horizon_of,
    pooled,
    tail_risks,
    thin,
    warn_if_long_lives_decide,
)
from pymc_degradation.life._weighted import WeightedLives

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type Uncertainty = Literal["shared", "independent"]

_AGES = 200
# The most draws times nodes that are costed.
_MEMBERS = 24_000
# Ages are tried within this many factors of e from the median life.
_LOG_REACH = 40.0
# A saving smaller than this is within the error of the integrals.
_WORTHWHILE = 1e-4
# A discount rate is suspect if a median life is this many times its inverse.
_STEEP_DISCOUNT = 5.0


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
    discount : float
        The discount rate. If it is not 0, a cost rate is the steady one of the same present value,
        which is that rate over `discount`.
    """

    age: float
    cost_rate: float
    run_to_failure_cost_rate: float
    costs: xr.DataArray
    discount: float = 0.0

    @property
    def run_to_failure(self) -> bool:
        """Whether no planned replacement pays."""
        return self.age == np.inf

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the cost rate against the age of replacement."""
        return plots.plot_cost_curve(self.costs, self.age, self.run_to_failure_cost_rate, ax=ax)

    def _lines(self) -> list[str]:
        discounting = lines_on_discount(self.cost_rate, self.discount)
        if self.run_to_failure:
            return ["Running to failure is best", f"Cost rate: {self.cost_rate:.4g}", *discounting]
        return [
            f"Replace at age {self.age:.5g} ({self.costs['age'].attrs['long_name']})",
            f"Cost rate: {self.cost_rate:.4g}, against {self.run_to_failure_cost_rate:.4g} for "
            "running to failure",
            *discounting,
        ]


def lines_on_discount(rate: float, discount: float) -> list[str]:
    if not discount:
        return []
    return [f"Discounted at {discount:.3g}, all future costs are worth {rate / discount:.4g} now"]


def warn_of_steep_discount(discount: float, median_life: float) -> None:
    if discount * median_life > _STEEP_DISCOUNT:
        warn(
            f"At this discount, a cost one median life from now ({median_life:.4g}) is worth next "
            "to nothing. The rate is for one unit of the table's time: if that is hours, divide a "
            "yearly rate by the hours run in a year.",
            UnreliableEstimateWarning,
        )


def check_costs(uncertainty: str, **costs: float) -> None:
    arguments.choice("uncertainty", uncertainty, ("shared", "independent"))
    for name, cost in costs.items():
        if not 0 <= cost < np.inf:
            raise ValueError(f"{name} must be finite and not negative; it is {cost}.")


def cost_rate(
    cost: np.ndarray, length: np.ndarray, weights: np.ndarray, uncertainty: Uncertainty
) -> np.ndarray:
    """Combine a cycle's expected cost and length under each draw, which lie on the first axis."""
    with np.errstate(divide="ignore"):
        if uncertainty == "shared":
            return weights @ (cost / length)
        return (weights @ cost) / (weights @ length)


def _log_ages(predictive: WeightedLives, least_risk: float, horizon: float) -> np.ndarray:
    """Spread ages from that of `least_risk` to the end of all but a negligible share of lives."""
    first, median, last = np.log(predictive.span(least_risk, 0.5, 1 - NEGLIGIBLE))
    first, last = max(first - np.log(2), median - _LOG_REACH), min(last, median + _LOG_REACH)
    last = min(last, np.log(horizon))
    # A coarse pass finds where lives end, and where the first few do. Each gets its share.
    coarse = np.linspace(first, last, _AGES // 2)
    log_failed = np.array([predictive.log_tail(False, np.exp(x)).item() for x in coarse])
    measures = coarse, np.exp(log_failed), log_failed.clip(np.log(least_risk))
    mixed = np.array([0.45, 0.4, 0.15]) @ [(x - x[0]) / (np.ptp(x) or 1) for x in measures]
    count = max(_AGES, int(5 * (last - first)))
    return np.interp(np.linspace(0, mixed[-1], count), mixed, coarse)


def age_replacement(
    lives: WeightedLives,
    planned: float,
    unplanned: float,
    uncertainty: Uncertainty,
    discount: float,
    time_name: str,
) -> AgeReplacement:
    """Search for the best age. `lives` has one row for each draw."""
    check_costs(uncertainty, planned_cost=planned, unplanned_cost=unplanned, discount=discount)
    if not np.exp(lives.log_tail(True, 0.0)).all():
        raise ValueError("A new unit starts beyond the threshold.")
    kept, weights = thin(tail_risks(lives), max(_MEMBERS // lives.weights.shape[1], 200))
    lives = lives[kept]
    predictive = pooled(lives, weights)
    least_risk = 1e-4 * np.clip(planned / (unplanned or 1), 1e-11, 1e-3)
    horizon = horizon_of(predictive)
    log_ages = _log_ages(predictive, least_risk, horizon)
    ages = np.exp(log_ages)
    failed = np.exp([lives.log_tail(False, age) for age in progress(ages, "Costing")])
    warn_of_steep_discount(discount, predictive.span(0.5)[0])
    slopes = (ages * np.exp(-discount * ages))[:, None]
    running, stopped = (
        CubicSpline(log_ages, x * slopes).antiderivative() for x in (1 - failed, failed)
    )

    def length(log_age: float) -> np.ndarray:
        return np.maximum(running(log_age), 0) + (1 - failed[0]) * discounted_time(
            ages[0], discount
        )

    def cost(log_age: float, risk: np.ndarray) -> np.ndarray:
        # Failures before the age are worth more than they would be at it.
        earlier = unplanned * discount * np.maximum(stopped(log_age), 0)
        return (
            np.exp(-discount * np.exp(log_age)) * (planned + (unplanned - planned) * risk) + earlier
        )

    def rate_of(log_age: float, risk: np.ndarray) -> float:
        return float(cost_rate(cost(log_age, risk), length(log_age), weights, uncertainty))

    rates = np.array([rate_of(*point) for point in zip(log_ages, failed, strict=True)])
    is_endless = (lives.log_density(np.inf) > np.log(NEGLIGIBLE)) & (horizon == np.inf)
    # The units that outlast the last age fail then, unless they run on for ever at no more cost.
    beyond, all_fail = (
        is_endless * np.exp(-discount * ages[-1]) * (1 - failed[-1]),
        np.ones_like(weights),
    )
    whole = length(log_ages[-1]) + (
        beyond / discount if discount else np.where(is_endless, np.inf, 0)
    )
    spent = cost(log_ages[-1], all_fail) - unplanned * beyond
    unmanaged = float(cost_rate(spent, whole, weights, uncertainty))

    best = int(rates.argmin())
    refined = minimize_scalar(
        lambda x: rate_of(x, np.exp(lives.log_tail(False, np.exp(x)))),
        bounds=log_ages[[max(best - 1, 0), min(best + 1, len(ages) - 1)]],
    )
    age, rate = float(np.exp(refined.x)), float(refined.fun)
    if planned >= unplanned or rate >= unmanaged * (1 - _WORTHWHILE):
        age, rate = np.inf, unmanaged
    elif best == 0:
        warn(
            f"The best age, {age:.4g}, is the earliest tried; an earlier one may cost less.",
            UnreliableEstimateWarning,
        )
    if age > (late := predictive.quantile(1 - RARE).item()) or rate == 0:
        other = int(np.where(ages <= late, rates, np.inf).argmin())
        cut = rate_of(min(np.log(late), log_ages[-1]), all_fail)
        warn_if_long_lives_decide(
            rate, cut if late < np.inf else rate, rates[other], f"replace at {ages[other]:.4g}"
        )
    costs = xr.DataArray(
        rates,
        coords={"age": ("age", ages, {"long_name": arguments.duration_label(time_name)})},
        name="cost_rate",
    )
    return AgeReplacement(age, rate, unmanaged, costs, discount)
