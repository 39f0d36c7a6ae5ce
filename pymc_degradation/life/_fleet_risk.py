"""The chances that units fail, and the numbers of failures in a fleet."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from numpy.typing import ArrayLike

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import (
    warn_of,
)
from pymc_degradation._base.timeline import as_dates
from pymc_degradation.life._failure_counts import Cohorts, count_distribution, failures_by_period
from pymc_degradation.life._labelled import ANY_TIME, LabelledLives
from pymc_degradation.life._renewals import renewals_by_period
from pymc_degradation.life._weighted import WeightedLives


class FleetRisk(LabelledLives):
    """The methods of a `Life` that look a given time ahead."""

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
            self._refuse_past("time", dates)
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

    def _paired(self, new: LabelledLives | None) -> tuple[WeightedLives, WeightedLives | None]:
        """Return a new unit's lives that go with these draws, and all of its own if those count."""
        if not isinstance(new, LabelledLives) or new._n_units > 1 or not new._is_new:
            arguments.refuse("new", "the life of a new unit, as from fit.lifetime()", new)
        rows = self._draws.rows_in(new._draws)
        if rows is None or len({self._time_name, new._time_name} - {ANY_TIME}) > 1:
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
        self,
        now: np.ndarray,
        entering: Mapping[Any, int],
        new: LabelledLives | None,
        until_age: float,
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
        new: LabelledLives | None = None,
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
