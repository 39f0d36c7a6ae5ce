"""What a posterior says about failure times."""

import math

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
import xarray as xr

from numpy.typing import ArrayLike

from pymc_degradation import plots
from pymc_degradation._base import arguments
from pymc_degradation._base.arguments import RandomSeed
from pymc_degradation._base.exceptions import (
    UnreliableEstimateWarning,
    warn,
)
from pymc_degradation._base.jobs import progress
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.life._fleet_risk import FleetRisk
from pymc_degradation.life._labelled import ANY_TIME
from pymc_degradation.life._own_model import Ages, lives_of
from pymc_degradation.life._own_path import OwnThreshold, lives_of_path
from pymc_degradation.life._replacement import AgeReplacement, Uncertainty, age_replacement
from pymc_degradation.life._service import LastSeen
from pymc_degradation.life._weighted import WeightedLives, odd_stride
from pymc_degradation.plots._internal import caption
from pymc_degradation.sampling._internal import kish_size

if TYPE_CHECKING:
    import pymc as pm

    from matplotlib.axes import Axes

# Effects of a unit count as rare below this probability.
_RARE_EFFECTS = 1e-4
# A mean life is doubted if rare effects make up this share of it.
_MOST_FROM_RARE = 0.2


class Life(FleetRisk):
    """The time to failure of a new unit, or the time left to each unit in service.

    `Fit.lifetime`, `Fit.remaining_life`, `Life.of` and `Life.of_path` make one. `reliability`,
    `hazard`, `mean` and `quantile` give a value under each posterior draw. The other methods are
    predictive: they count the uncertainty of the parameters along with that of the process. Times
    left count from each unit's last reading, or from the `as_of` that the fit was given. A time may
    be a duration if the table had dates or durations, and a date if it had dates.
    """

    @classmethod
    def of(
        cls,
        dist: Tensor,
        idata: xr.DataTree,
        *,
        age: Ages = None,
        dims: str | None = None,
        model: "pm.Model | None" = None,
    ) -> Self:
        """Return the life that a distribution describes, over the posterior of your own model.

        Parameters
        ----------
        dist : distribution
            Any continuous scalar ``.dist()`` with a cdf, with at most one axis, of units. Its
            parameters may be expressions of the model's variables and of `pymc.Data`, at their
            present values. A parameter that is itself a ``.dist()`` is a random effect, and is
            integrated over for each unit by itself. A negative life counts as failed at 0.
        idata : xarray.DataTree
            The result of `pymc.sample`, or one of its groups, such as the prior.
        age : float, array_like or pm.Data, optional
            The age to which each unit has survived; the result is then the time left. Labels are
            followed. Each draw keeps its weight, so survival tells on the model's variables only
            if the unit was among the model's data.
        dims : str, optional
            The name of the axis of units, whose labels come from the model or from `idata`.
        model : pymc.Model, optional
            By default, the one in context, if there is one.

        Examples
        --------
        >>> with pm.Model():
        ...     scale = pm.LogNormal("scale", np.log(100), 0.001)
        ...     idata = pm.sample_prior_predictive(random_seed=1)
        >>> life = dg.Life.of(pm.Weibull.dist(2, scale), idata["prior"], age=[0, 50])
        >>> life.next_inspection(risk=0.05).round().values
        array([23.,  5.])
        """
        lives = lives_of(dist, idata, age, dims, model)
        return cls(lives.mixture, lives.draws, ANY_TIME, lives.ages, dim=lives.dim)

    @classmethod
    def of_path(
        cls,
        name: str,
        idata: xr.DataTree,
        threshold: OwnThreshold,
        *,
        model: "pm.Model | None" = None,
        random_seed: RandomSeed = None,
    ) -> Self:
        """Return the life left to each unit of a path in your own model, from its last reading.

        Parameters
        ----------
        name, idata, model, random_seed
            As in `true_path`. With noise, each unit's true level is drawn given its readings.
        threshold : float, array_like or tensor
            The level at which a unit fails, on the scale of the variable: one number, one for each
            unit, or an expression of the model's variables. Labels are followed.

        Examples
        --------
        >>> with pm.Model():
        ...     mu = pm.LogNormal("mu", 0, 0.001)
        ...     wear = dg.GammaPath("wear", [1, 2], mu, 0.01, observed=[[1.0, 2.0], [1.0, 2.02]])
        ...     idata = pm.sample_prior_predictive(var_names=["mu"], random_seed=1)
        ...     life = dg.Life.of_path("wear", idata["prior"], threshold=[5, 10])
        >>> life.next_inspection(risk=0.5).round().values
        array([3., 8.])
        """
        lives = lives_of_path(name, idata, threshold, model, arguments.generator(random_seed))
        life = cls(lives.mixture, lives.draws, ANY_TIME, lives.ages, dim=lives.dim)
        life._last_seen = LastSeen(life._present_ages, np.asarray(lives.levels))
        return life

    def reliability(self, times: ArrayLike) -> xr.DataArray:
        """Return the probability of lasting beyond each time, under each draw."""
        t, waits = self._times(times, np.inf)
        self._refuse_past("times", t)
        values = self._by_draw(lambda m: np.exp(m[:, :, None].log_tail(True, waits)), t.size)
        return self._label(values, "reliability", time=t)

    def hazard(self, times: ArrayLike) -> xr.DataArray:
        """Return the failure rate at each time, under each draw. It is infinite once failed."""
        t, waits = self._times(times, arguments.LARGEST)
        self._refuse_past("times", t)
        just_after = np.maximum(waits, 1e-300)

        def rate(mixture: WeightedLives) -> np.ndarray:
            alive = mixture[:, :, None].log_tail(True, just_after)
            with np.errstate(invalid="ignore", over="ignore"):
                ratio = np.exp(mixture[:, :, None].log_density(just_after) - alive)
            return np.where(alive == -np.inf, np.inf, ratio)

        return self._label(self._by_draw(rate, t.size), "hazard", time=t)

    @cached_property
    def _means(self) -> np.ndarray:
        means = np.where(self._has_mean, self._by_draw(WeightedLives.mean, 20), np.inf)
        if self._n_nodes > 1:
            few = slice(None, None, math.ceil(self._n_draws / 20))
            shares = self._mixture[few].share_of_mean_from(_RARE_EFFECTS) * np.isfinite(means[few])
            if shares.mean(axis=0).max() > _MOST_FROM_RARE:
                warn(
                    "The mean life rests on the far tail of the units' own effects, and may not "
                    "exist; use the quantiles.",
                    UnreliableEstimateWarning,
                )
        return means

    def mean(self) -> xr.DataArray:
        """Return the mean life under each draw, which is infinite where it does not exist."""
        return self._label(self._means.copy(), "mean")

    def quantile(self, p: ArrayLike) -> xr.DataArray:
        """Return the time by which the share `p` has failed, under each draw: 0.1 gives B10."""
        shares = arguments.number_list("p", p, 0, 1)

        def quantiles(mixture: WeightedLives) -> np.ndarray:
            return np.stack([mixture.quantile(share) for share in np.atleast_1d(shares)], axis=-1)

        return self._label(self._by_draw(quantiles, 10 * shares.size), "quantile", p=shares)

    def quantile_summary(self, p: ArrayLike = 0.1, prob: float = 0.9) -> pd.DataFrame:
        """Tabulate the time by which each share `p` has failed, and how well that is known.

        The rows have names such as B10, for 0.1. The columns are the posterior `median` and the
        ends of the interval that holds `prob`. For the life of one unit, see `summary`.
        """
        prob, by_draw = (
            arguments.share("prob", prob),
            self.quantile(np.unique(arguments.number_list("p", p, 0, 1))),
        )
        ends = {"median": 0.5} | {f"{50 * x:g}%": x / 2 for x in (1 - prob, 1 + prob)}
        # Draws may be infinite, and so cannot be interpolated.
        found = by_draw.quantile(list(ends.values()), ["chain", "draw"], method="inverted_cdf")
        found = found.assign_coords(p=[f"B{100 * x:g}" for x in by_draw["p"].to_numpy()])
        return pd.DataFrame({name: x.to_series() for name, x in zip(ends, found, strict=True)})

    def sample(self, random_seed: RandomSeed = None) -> xr.DataArray:
        """Draw one failure time for each posterior draw and unit."""
        rng = arguments.generator(random_seed)

        def draw(mixture: WeightedLives) -> np.ndarray:
            shape = mixture.weights.shape
            node = (mixture.weights / rng.exponential(size=shape)).argmax(axis=-1, keepdims=True)
            chosen = mixture.map(lambda x: np.take_along_axis(x, node, axis=-1))
            return chosen.member_quantiles(-rng.exponential(size=shape[:2]), upper=True)[..., 0]

        parts = progress(self._blocks_of_draws(5), "Predicting")
        return self._label(np.concatenate(list(map(draw, parts))), "life")

    def _warn_of_extreme_draws(self) -> None:
        """Warn of the units whose mean life, if they have one left, rests on a few draws."""
        heavy = []
        for draws in self._means.T:
            # A unit that has failed under most draws has few left, and that is no heavy tail.
            left = draws[draws > 0]
            heavy.append(np.isfinite(left).all() and kish_size(left) < min(30, len(left) / 10))
        if not any(heavy):
            return
        whose = ""
        if self._ages is not None:
            names = self._ages.index[heavy]
            more = f" and {len(names) - 10} more" if len(names) > 10 else ""
            whose = f" of {self._ages.index.name} {', '.join(map(str, names[:10]))}{more}"
        warn(
            f"The mean life{whose} rests on a few extreme draws; use the quantiles.",
            UnreliableEstimateWarning,
        )

    def summary(self, quantiles: Sequence[float] = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """Tabulate the predictive life of each unit.

        The columns are the `mean`, the quantiles (such as ``"5%"``), `p_failed`, the probability
        that the threshold is already passed, and `p_never`, that it never will be. If rows of
        lifetimes stand for several units, `count` says for how many.
        """
        shares = np.atleast_1d(arguments.number_list("quantiles", quantiles, 0, 1))
        self._warn_of_extreme_draws()
        columns = {"mean": self._means.mean(axis=0)}
        columns |= {f"{100 * p:g}%": self._quantiles(p) for p in shares}
        columns |= {
            "p_failed": np.atleast_1d(self.failure_probability(0)),
            "p_never": self._never(),
        }
        if (self._counts > 1).any():
            columns["count"] = self._counts
        return pd.DataFrame(columns, self._names)

    def _by_urgency(self, waits: np.ndarray, medians: np.ndarray) -> np.ndarray:
        """Order the units by when their `waits` end, and those that are due now by their risk."""
        now = np.zeros(self._n_units)
        if self._timeline is not None:
            seconds = self._timeline.origins + self._present_ages * self._timeline.seconds
            now = np.round(seconds) / self._timeline.seconds
        failed = np.atleast_1d(self.failure_probability(0)) if (waits == 0).any() else 0 * now
        return np.lexsort((medians, -failed, now + waits))

    def due(self, risk: float = 0.05) -> pd.DataFrame:
        """Tabulate when each unit is due, the most urgent first.

        Returns
        -------
        pandas.DataFrame
            When the unit was `last_read`, and its `level` then; the moment at which it is `due`,
            since its chance of having failed reaches `risk`; and its `median` moment of failure.
            These are dates if the table had dates, and otherwise ages. One that never comes is NaT
            or infinite. A unit whose chance is that high already is due now. The level is NaN if
            there is none, or only a bound.
        """
        waits, medians = self._quantiles(arguments.share("risk", risk)), self._quantiles(0.5)
        ages = self._present_ages
        seen = self._last_seen or LastSeen(ages, np.full(len(ages), np.nan))
        columns = {
            "last_read": seen.moments(seen.age),
            "level": seen.level,
            "due": seen.moments(ages + waits),
            "median": seen.moments(ages + medians),
        }
        return pd.DataFrame(columns, self._names).iloc[self._by_urgency(waits, medians)]

    def next_inspection(self, risk: float) -> xr.DataArray:
        """Return the longest wait that keeps each unit's chance of failing within `risk`."""
        risk = arguments.share("risk", risk)
        return self._per_unit(self._quantiles(risk), "next_inspection")

    def replacement_age(
        self,
        planned_cost: float,
        unplanned_cost: float,
        uncertainty: Uncertainty = "shared",
        *,
        discount: float = 0.0,
    ) -> AgeReplacement:
        """Find the age of replacement with the lowest long-run cost for each unit of time.

        Parameters
        ----------
        planned_cost, unplanned_cost : float
            The whole cost of a replacement before failure, and of one after it.
        uncertainty : {"shared", "independent"}, default "shared"
            Whether successive units share the unknown parameters, so that the cost rate is
            averaged over the posterior, or each has its own draw from the predictive life.
        discount : float, default 0
            A continuous rate for each unit of time: 5 % a year is 0.05 / 8766 if ages are hours.
        """
        if self._n_units > 1 or not self._is_new:
            raise ValueError(
                "Age replacement is for the life of a new unit: one from `Fit.lifetime`, or from "
                "`Life.of` with no age and no axis of units."
            )
        planned_cost = arguments.number("planned_cost", planned_cost)
        unplanned_cost = arguments.number("unplanned_cost", unplanned_cost)
        discount = arguments.number("discount", discount)
        return age_replacement(
            self._mixture[:, 0],
            planned_cost,
            unplanned_cost,
            uncertainty,
            discount,
            self._time_name,
        )

    def plot(
        self, times: ArrayLike | None = None, prob: float = 0.9, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the predictive reliability, with a band that holds `prob` of the posterior."""
        if times is None:
            try:
                median, late = self._mixture.span(0.5, 0.99)
            except ValueError:  # the curves are flat
                median = late = 1.0 if self._ages is None else float(self._ages.max()) or 1.0
            times = np.linspace(0, min(late, 5 * median), 80)
            if self._timeline is not None:
                dates = self._timeline.dates_at(self._present_ages + times[-1])
                if not np.isnat(dates).any():
                    times = pd.date_range(self._moments.min(), dates.max(), len(times))
        t, waits = self._times(times, np.inf)
        kept = max(100, 30_000 // (self._n_units * self._n_nodes))
        few = self._mixture[:: odd_stride(self._n_draws, kept)]
        values = np.stack([np.exp(few.log_tail(True, point)) for point in waits.T], axis=-1)
        curves = xr.DataArray(values, {"time": np.atleast_1d(t)}, ["draw", "unit", "time"])
        if self._ages is None:
            return self._captioned(
                plots.plot_reliability(curves.squeeze("unit"), prob, self._time_name, ax=ax)
            )
        curves = curves.assign_coords(unit=self._ages.index.to_numpy())
        label = "date" if t.dtype.kind == "M" else self._time_label
        return self._captioned(
            plots.plot_reliability(curves, prob, label, str(self._names.name), ax=ax)
        )

    def plot_intervals(self, prob: float = 0.9, ax: "Axes | None" = None) -> "Axes":
        """Draw each unit's predictive median and interval, the most urgent first.

        The axis has dates if the table had, as in `plot`.
        """
        prob = arguments.share("prob", prob)
        shares = [(1 - prob) / 2, 0.5, (1 + prob) / 2]
        table = pd.DataFrame({p: self._quantiles(p) for p in shares}, self._names)
        has_failed = (table[0.5] == 0).any()
        kind = f"{'life' if self._is_new else 'remaining life'} in {self._unit_of_time}"
        if (timeline := self._timeline) is not None:
            kind = "date of failure"
            table = table.apply(lambda waits: timeline.dates_at(self._present_ages + waits))
        label = f"{kind}: median and {prob:.0%} interval"
        if has_failed:
            label += "\n(a unit at the very start has most likely failed already)"
        return self._captioned(plots.plot_remaining_life(table, label, ax=ax))

    def _all_doubts(self) -> list[str]:
        return self._doubts() + [f"CAUTION: {doubt}" for doubt in self._cautions]

    def _captioned(self, ax: "Axes") -> "Axes":
        return caption(ax, self._lines_on_start(), self._all_doubts())

    def _lines_on_start(self) -> list[str]:
        if self._last_seen is None or self._is_new:
            return []
        return [self._last_seen.describe_start(self._present_ages)]

    def _lines(self) -> list[str]:
        total = self._counts.sum()
        units = "1 unit" if total == 1 else f"{total} units"
        if total > self._n_units:
            units += f" in {self._n_units} row(s)"
        whose = f"{'Life' if self._is_new else 'Remaining life'} of {units}"
        if self._ages is None:
            whose = "Life of a new unit"
        hint = [] if self._is_small() else ["Call .summary() for the table."]
        return [
            f"{whose}, in {self._unit_of_time}",
            *self._lines_on_start(),
            *self._notes(),
            *self._all_doubts(),
            *hint,
        ]

    def _is_small(self) -> bool:
        return self._mixture.weights.size <= 250_000

    def _table(self) -> pd.DataFrame | None:
        if not self._is_small():
            return None
        table = self.summary()
        return table.iloc[self._by_urgency(table["5%"].to_numpy(), table["50%"].to_numpy())]
