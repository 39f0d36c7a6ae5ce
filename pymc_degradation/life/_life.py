"""What a posterior says about failure times."""

import copy
import math

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from numpy.typing import ArrayLike

from pymc_degradation import plots
from pymc_degradation._base import arguments
from pymc_degradation._base.arguments import RandomSeed
from pymc_degradation._base.display import Displayable
from pymc_degradation._base.exceptions import (
    DataWarning,
    Finding,
    UnreliableEstimateWarning,
    warn,
    warn_of,
)
from pymc_degradation._base.jobs import in_threads, progress
from pymc_degradation._base.tensors import Tensor
from pymc_degradation._base.timeline import Timeline, as_dates
from pymc_degradation.distributions._internal import blocks
from pymc_degradation.life._draw_coords import DrawCoords
from pymc_degradation.life._failure_counts import Cohorts, count_distribution, failures_by_period
from pymc_degradation.life._own_model import Ages, lives_of
from pymc_degradation.life._own_path import OwnThreshold, lives_of_path
from pymc_degradation.life._renewals import renewals_by_period
from pymc_degradation.life._replacement import AgeReplacement, Uncertainty, age_replacement
from pymc_degradation.life._service import LastSeen, after_waits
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
_FEWEST_BEYOND = 2
# The name of a time whose unit is not known.
_ANY_TIME = "time"


class Life(Displayable):
    """The time to failure of a new unit, or the time left to each unit in service.

    `Fit.lifetime`, `Fit.remaining_life`, `Life.of` and `Life.of_path` make one. `reliability`,
    `hazard`, `mean` and `quantile` give a value under each posterior draw. The other methods are
    predictive: they count the uncertainty of the parameters along with that of the process. Times
    left count from each unit's last reading, or from the `as_of` that the fit was given. A time may
    be a duration if the table had dates or durations, and a date if it had dates.
    """

    def __init__(
        self,
        mixture: WeightedLives,
        draws: DrawCoords,
        time_name: str,
        ages: pd.Series | None = None,
        has_mean: np.ndarray | bool = True,
        dim: str | None = "unit",
        counts: np.ndarray | None = None,
    ) -> None:
        # The mixture's axes are posterior draws, units, and nodes of a population.
        self._mixture = mixture
        self._draws = draws
        self._time_name = time_name
        self._ages = ages
        self._has_mean = has_mean
        self._dim = dim
        self._notes: Callable[[], list[str]] = list
        # The faults of the fit, which go with the life wherever it is shown.
        self._doubts: Callable[[], list[str]] = list
        # The doubts of this answer itself.
        self._cautions: list[str] = []
        self._last_seen: LastSeen | None = None
        self._doubts_of_counts: Sequence[Finding] = ()
        self._n_draws, self._n_units, self._n_nodes = mixture.weights.shape
        # The number of identical units for which each of those stands.
        self._counts = np.ones(self._n_units, int) if counts is None else counts

    def __getstate__(self) -> dict[str, object]:
        """Keep the doubts themselves, and not the fit that works them out."""
        return vars(self) | {"_doubts": partial(list, self._doubts())}

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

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
        return cls(lives.mixture, lives.draws, _ANY_TIME, lives.ages, dim=lives.dim)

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
        life = cls(lives.mixture, lives.draws, _ANY_TIME, lives.ages, dim=lives.dim)
        life._last_seen = LastSeen(life._present_ages, np.asarray(lives.levels))
        return life

    @property
    def _present_ages(self) -> np.ndarray:
        """Those from which the times count."""
        return np.zeros(1) if self._ages is None else self._ages.to_numpy()

    @property
    def _names(self) -> pd.Index:
        return pd.Index(["new"]) if self._ages is None else self._ages.index

    @property
    def _timeline(self) -> Timeline | None:
        return self._last_seen and self._last_seen.timeline

    def _waits_until(self, name: str, value: object) -> tuple[np.ndarray, np.ndarray] | None:
        """If `value` holds dates, return them, and the time until each by date and unit."""
        if self._timeline is None or (dates := as_dates(name, value)) is None:
            return None
        return dates, self._timeline.ages_at(dates.reshape(-1, 1)) - self._present_ages

    def _times(self, times: ArrayLike, largest: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the labels of `times`, and the times from now by unit, or 1, and label."""
        if (dated := self._waits_until("times", times)) is not None:
            return dated[0], np.maximum(dated[1].T, 0)
        waits = arguments.times("times", times, self._time_name, largest)
        return waits, waits.reshape(1, -1)

    @property
    def _is_new(self) -> bool:
        return self._ages is None or not self._ages.any()

    def _name_units(self, array: xr.DataArray) -> xr.DataArray:
        """Label the axis "unit", or drop it if there is none to speak of."""
        if self._ages is None or self._dim is None:
            return array.squeeze("unit")
        return array.assign_coords(unit=self._ages.index.to_numpy()).rename(unit=self._dim)

    def _blocks_of_draws(self, cost: int) -> list[WeightedLives]:
        parts = blocks(self._n_draws, cost * self._n_units * self._n_nodes)
        return [self._mixture[part] for part in parts]

    def _by_draw(self, function: Callable[[WeightedLives], np.ndarray], cost: int) -> np.ndarray:
        return np.concatenate(in_threads(function, self._blocks_of_draws(cost), "Predicting"))

    def _by_unit(self, function: Callable[[WeightedLives, slice], np.ndarray]) -> np.ndarray:
        """Apply `function` to the predictive laws of a few units at a time."""

        def of_some(part: slice) -> np.ndarray:
            units = self._mixture[:, part].map(lambda x: x.swapaxes(0, 1).reshape(x.shape[1], -1))
            return function(units, part)

        parts = blocks(self._n_units, self._n_draws * self._n_nodes, 200_000)
        return np.concatenate(in_threads(of_some, parts, "Predicting"))

    def _per_unit(self, values: np.ndarray, name: str) -> xr.DataArray:
        return self._name_units(xr.DataArray(values, dims="unit", name=name))

    def _label(self, values: np.ndarray, name: str, **axis: np.ndarray) -> xr.DataArray:
        """Label an array of draws, units and at most one more axis."""
        shape = (self._draws.sizes["chain"], self._draws.sizes["draw"], *values.shape[1:])
        array = xr.DataArray(
            values.reshape(shape), dims=["chain", "draw", "unit", *axis], name=name
        )
        array = array.assign_coords(self._draws)
        for dim, points in axis.items():
            array = array.assign_coords({dim: np.atleast_1d(points)})
            array = array if points.ndim else array.squeeze(dim)
        return self._name_units(array)

    def reliability(self, times: ArrayLike) -> xr.DataArray:
        """Return the probability of lasting beyond each time, under each draw."""
        t, waits = self._times(times, np.inf)
        values = self._by_draw(lambda m: np.exp(m[:, :, None].log_tail(True, waits)), t.size)
        return self._label(values, "reliability", time=t)

    def hazard(self, times: ArrayLike) -> xr.DataArray:
        """Return the failure rate at each time, under each draw. It is infinite once failed."""
        t, waits = self._times(times, arguments.LARGEST)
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

    def _quantiles(self, p: float) -> np.ndarray:
        if self._mixture.law.is_certain and 0 < min(p, 1 - p) * self._n_draws < _FEWEST_BEYOND:
            warn(
                f"The quantile {p:g} rests on the last few of {self._n_draws} draws, each of which "
                "gives one life, so the real one may lie further out. Use more draws.",
                UnreliableEstimateWarning,
            )
        return self._by_unit(lambda units, _: units.quantile(p))

    def _never(self) -> np.ndarray:
        # A law that may never fail has an atom at infinity.
        return self._by_unit(lambda units, _: np.exp(units.log_density(np.inf)))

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
            or infinite. A unit whose chance is that high already is due now.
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

    def _horizons(self, time: object, age: bool) -> np.ndarray:
        age = arguments.flag("age", age)
        if self._ages is not None:
            time = arguments.in_order_of("time", time, self._ages.index)
        dates = None if self._timeline is None else as_dates("time", time)
        horizons = (
            arguments.times("time", time, self._time_name, np.inf) if dates is None else dates
        )
        if horizons.size not in (1, self._n_units):
            raise ValueError(f"time must be one number, or one for each of {self._n_units} units.")
        if self._timeline is not None and dates is not None:
            horizons, age = self._timeline.ages_at(dates), True
        if age and self._ages is not None:
            horizons = np.maximum(horizons - self._ages.to_numpy(), 0)
        return np.broadcast_to(horizons, self._n_units)

    def failure_probability(self, time: ArrayLike, age: bool = False) -> xr.DataArray:
        """Return each unit's probability of failing by `time`.

        Parameters
        ----------
        time : float or array_like
            Further time, or a date: one for all units, or one for each. The labels of a Series, a
            DataArray or a dictionary are followed.
        age : bool, default False
            Read `time` as an age. One before a unit's last reading counts as that reading's.
        """
        horizons = self._horizons(time, age)
        risks = self._by_unit(lambda units, part: np.exp(units.log_tail(False, horizons[part])))
        return self._per_unit(risks, "failure_probability")

    def failure_count(self, time: ArrayLike, age: bool = False) -> pd.Series:
        """Return the probability of each number of failures in the fleet by `time`.

        The units share their uncertain parameters, so the count is wider than that of independent
        units. The arguments are those of `failure_probability`. Beyond a million units, only the
        numbers that can happen are listed.
        """
        horizons = self._horizons(time, age)
        warn_of(self._doubts_of_counts)
        risks = self._by_draw(lambda m: np.exp(m.log_tail(False, horizons)), 4)
        return count_distribution(risks, self._counts)

    def _paired(self, new: "Life | None") -> tuple[WeightedLives, WeightedLives | None]:
        """Return a new unit's lives that go with these draws, and all of its own if those count."""
        if not isinstance(new, Life) or new._n_units > 1 or not new._is_new:
            arguments.refuse("new", "the life of a new unit, as from fit.lifetime()", new)
        rows = self._draws.rows_in(new._draws)
        if rows is None or len({self._time_name, new._time_name} - {_ANY_TIME}) > 1:
            raise arguments.ArgumentError(
                "new must be from the same fit as these units, and have all of their draws, since "
                "both share the uncertain parameters. An average and one of its .fits count as "
                "different fits."
            )
        # Thinning only adds error to an expectation, but draws that were ruled out must stay out.
        return new._mixture[rows], None if self._draws.has_repeats else new._mixture

    def _from_now(self, name: str, times: object) -> tuple[np.ndarray, np.ndarray]:
        """Return `times` on one axis for the fleet, and where each unit's own time starts on it.

        Dates count from the latest moment from which any unit's time does.
        """
        if (dated := self._waits_until(name, times)) is None:
            own = np.atleast_1d(arguments.times(name, times, self._time_name))
            return own, np.zeros(self._n_units)
        common = dated[1].min(axis=1)
        return common, common[0] - dated[1][0]

    def _cohorts(
        self, now: np.ndarray, entering: Mapping[Any, int], new: "Life | None", until_age: float
    ) -> list[Cohorts]:
        own = Cohorts(self._mixture, self._counts, now, until_age - self._present_ages)
        if not entering:
            return [own]
        paired, whole = self._paired(new)
        if (starts := self._from_now("entering", list(entering))[0]).min() < 0:
            arguments.refuse("entering", "after the fleet's last reading, or as_of", entering)
        counts = np.array([arguments.whole_number("entering", x, 0) for x in entering.values()])
        return [own, Cohorts(paired, counts, starts, np.full(len(starts), until_age), whole)]

    def failures_by_period(
        self,
        times: ArrayLike,
        prob: float = 0.9,
        *,
        entering: Mapping[Any, int] | None = None,
        new: "Life | None" = None,
        until_age: float | None = None,
        replaced: bool = False,
    ) -> pd.DataFrame:
        """Forecast the number of failures in each period.

        Parameters
        ----------
        times : array_like
            The ends of the periods, as further times or as dates. The first period includes any
            units that have failed already.
        prob : float, default 0.9
            The least probability inside the bands, which count the uncertainty of the parameters.
        entering : mapping, optional
            The number of new units that will enter service, by the further time or the date.
        new : Life, optional
            With `entering` or `replaced`: the life of a new unit, from `Fit.lifetime` of the same
            fit or from `Life.of` on its draws. A life from another fit is refused. The life of a
            new unit needs none for `replaced`.
        until_age : float, optional
            A warranty's length. A unit that fails at a greater age is not counted, nor replaced.
        replaced : bool, default False
            Each unit that fails is replaced at once by a new one, which starts from the age 0 and
            so has a warranty of its own.

        Returns
        -------
        pandas.DataFrame
            By the end of each period: the `expected` number in it, and the band from `low` to
            `high`. `total_expected`, `total_low` and `total_high` count from now.
        """
        (ends, now), dated = self._from_now("times", times), self._waits_until("times", times)
        if (np.diff(ends, prepend=0) <= 0).any():
            wanted = "above 0 and rising" if dated is None else "rising, and after every reading"
            arguments.refuse("times", wanted, times)
        prob, replaced = arguments.share("prob", prob), arguments.flag("replaced", replaced)
        plan, cover = arguments.mapping("entering", entering), np.inf
        if until_age is not None:
            cover = arguments.one_time("until_age", until_age, self._time_name)
        if new is not None and not (plan or replaced):
            self._paired(new)
            arguments.refuse(
                "entering", "given along with new, unless units are replaced", entering
            )
        warn_of(self._doubts_of_counts)
        groups = self._cohorts(now, plan, new, cover)
        if replaced:
            successors = self._paired(self if new is None and self._ages is None else new)[0]
            table = renewals_by_period(groups, successors, ends, cover, prob)
        else:
            table = failures_by_period(groups, ends, prob)
        if dated is None:
            return table.rename_axis(self._time_label)
        table.attrs["start"] = pd.Timestamp(self._moments.max())
        return table.set_axis(pd.Index(np.atleast_1d(dated[0]), name="date"))

    @property
    def _moments(self) -> np.ndarray:
        """The dates, or else the ages, from which the times count."""
        return (
            self._last_seen.moments(self._present_ages) if self._last_seen else self._present_ages
        )

    @property
    def _time_label(self) -> str:
        return self._time_name if self._is_new else f"further {self._time_name}"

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
        """Draw each unit's predictive median and interval, the most urgent first."""
        prob = arguments.share("prob", prob)
        shares = [(1 - prob) / 2, 0.5, (1 + prob) / 2]
        table = pd.DataFrame({p: self._quantiles(p) for p in shares}, self._names)
        kind = "life" if self._is_new else "remaining life"
        label = f"{kind} in {self._time_name}: median and {prob:.0%} interval"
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
            f"{whose}, in {self._time_name}",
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


type Notes = list[str] | Callable[[], list[str]]


def _all_of(before: Callable[[], list[str]], more: Notes) -> list[str]:
    return before() + (more() if callable(more) else more)


def with_notes(life: Life, notes: Notes) -> Life:
    """Return a life that prints more lines. A function is called only if it is printed."""
    other = copy.copy(life)
    other._notes = partial(_all_of, life._notes, notes)
    return other


def with_cautions(life: Life, kind: type[Warning], doubts: Sequence[str]) -> Life:
    """Warn of some doubts, and return a life that shows them wherever it is shown."""
    warn_of(Finding(kind, doubt) for doubt in doubts)
    other = copy.copy(life)
    other._cautions = [*life._cautions, *doubts]
    return other


def with_doubts(life: Life, doubts: Callable[[], list[str]]) -> Life:
    """Return a life that shows the faults of its fit, which are worked out only then."""
    other = copy.copy(life)
    other._doubts = doubts
    return other


def counted_from(life: Life, seen: LastSeen, waits: np.ndarray) -> Life:
    """Return a life whose times count from some `waits` after its units were last `seen`."""
    other = copy.copy(life)
    other._last_seen = seen
    if waits.any():
        vars(other).pop("_means", None)
        other._mixture, other._ages = after_waits(life._mixture, waits), life._ages + waits
    return other


def with_failed_units(life: Life, count: int) -> Life:
    """Return a life whose counts of failures warn that so many of them are past."""
    fault = f"These counts include {count} unit(s) that have failed already."
    other = copy.copy(life)
    remedy = "For those to come, give remaining_life only the running units, in data=."
    other._doubts_of_counts = [Finding(DataWarning, fault, remedy)] if count else []
    return other
