"""The questions that one fitted model, or an average of several, answers."""

import datetime
import os

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from numpy.typing import ArrayLike

from pymc_degradation._base import arguments
from pymc_degradation._base.arguments import RandomSeed
from pymc_degradation._base.display import Displayable, lines_of
from pymc_degradation._base.exceptions import (
    ExtrapolationWarning,
    Finding,
    MisfitWarning,
    UnreliableEstimateWarning,
    warn,
    warn_of,
)
from pymc_degradation._base.jobs import check_executor
from pymc_degradation._base.tensors import Tensor
from pymc_degradation._base.timeline import as_dates, written
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.data._internal import (
    has_failures,
    in_service,
    latest_among,
    of_lone_measure,
    timeline_of,
)
from pymc_degradation.fitting._internal import (
    Mixture,
    ModelOnData,
    PathModel,
    Posterior,
    RegressionModel,
)
from pymc_degradation.life import InspectionPolicy, Life
from pymc_degradation.life._internal import (
    Prices,
    Uncertainty,
    best_policy,
    count_of_draws,
    with_doubts,
)
from pymc_degradation.parts._internal import (
    AskedThreshold,
    RandomThreshold,
    Threshold,
    UnitThresholds,
    checked_threshold,
)
from pymc_degradation.results import _questions as questions
from pymc_degradation.results._cross_validation import CrossValidation, CrossValidationPlan
from pymc_degradation.results._in_service import placed_in_time, with_fitted_ages
from pymc_degradation.results._page import track_record
from pymc_degradation.results._page.report import Measure, write_report
from pymc_degradation.results._paths.service import (
    with_doubts_of_latest,
    with_error_of_few_draws,
    with_later_survival,
    with_unread_failures,
)
from pymc_degradation.results._questions import (
    At,
    LifeStressFigure,
    NewUnit,
    PathFigure,
    Question,
    Report,
    ServiceQuery,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type AsOf = ArrayLike | Mapping[Any, float] | datetime.date | None
type ThresholdLike = ArrayLike | Mapping[Any, Any] | Tensor | None


def _level(name: str, value: float | None) -> float | None:
    return None if value is None else arguments.number(name, value)


def _new_unit(at: At, level: float | None) -> NewUnit:
    return NewUnit(at, _level("level", level))


def _with_runaways(levels: xr.DataArray) -> xr.DataArray:
    """Warn if any of the drawn paths has become infinite, and pass them on."""
    lost = np.isinf(levels.to_numpy()).mean(axis=(0, 1)).reshape(-1, levels.sizes["time"]).max(0)
    if lost.any():
        time = levels["time"].to_numpy()[lost.argmax()]
        when = written(time) if time.dtype.kind == "M" else f"the time {time:.4g}"
        warn(
            f"A path can run away: by {when}, up to "
            f"{100 * lost.max():.2g} % of a unit's draws are infinite. Those have passed every "
            "threshold. Use quantiles of the levels, and not their mean.",
            ExtrapolationWarning,
        )
    return levels


class Predictor(Displayable, ABC):
    """What `Fit` and `AveragedFit` share. Each method checks its arguments, and asks the model."""

    _model: ModelOnData[Any] | Mixture | RegressionModel
    problems: Any

    @property
    @abstractmethod
    def _posterior(self) -> Posterior: ...

    @cached_property
    def _report(self) -> Report:
        return self._ask(questions.check)

    @property
    def data(self) -> Paths | Lifetimes:
        """The data that were fitted."""
        return self._model.data

    @property
    def reference(self) -> dict[str, Any]:
        """The stresses and categories to which the distribution's own parameters refer."""
        return self._model.stress.as_given(self._model.stress.reference)

    @cached_property
    def misfits(self) -> list[str]:
        """How the data contradict the model, in plain words; empty if nothing was found.

        The printed fit says what was looked for, and what these data could not show.
        """
        return list(map(str, self._report.findings))

    @cached_property
    def stray_readings(self) -> pd.DataFrame:
        """The readings that are out of line with their neighbours.

        The columns are the `row` in your table, the `unit`, the age as `time`, the `level` that was
        read and the one that was `expected`. A unit's latest reading may yet prove real.
        """
        return self._ask(questions.stray_readings)

    def _lines_on_strays(self) -> list[str]:
        if not isinstance(self._model, PathModel | Mixture) or self.stray_readings.empty:
            return []
        lines = [f"{len(self.stray_readings)} reading(s) are out of line; see .stray_readings"]
        if len(latest := latest_among(self.stray_readings, self._model.data)):
            names = ", ".join(f"{x.unit} (row {x.row})" for x in latest.itertuples())
            lines.append(
                f"CAUTION: The latest reading of {self._model.data.unit_name} {names} is out of "
                "line, and may be real. A remaining life says what hangs on that."
            )
        return lines

    def _with_misfits[T](self, prediction: T, threshold: AskedThreshold = None) -> T:
        """Warn of any misfit or of a `threshold` too far out, and pass the prediction on."""
        if self.misfits:
            warn(f"Do not trust this prediction: {'; and '.join(self.misfits)}.", MisfitWarning)
        else:
            warn_of(self._ask(questions.doubt_threshold, threshold))
        return prediction

    def _cautions(self) -> list[Finding]:
        """Say what bears on life that these data cannot tell."""
        return []

    def _doubts(self) -> list[str]:
        faults = [f"DO NOT TRUST: {fault}" for fault in self.problems + self.misfits]
        return faults + [f"CAUTION: {doubt}" for doubt in self._cautions()]

    def _threshold(self, threshold: Any) -> AskedThreshold:
        if not isinstance(self._model, PathModel | Mixture):
            return _level("threshold", threshold)
        return checked_threshold(of_lone_measure(threshold, self._model.data))

    def _as_fitted[D](self, data: D) -> D | Paths:
        """Return the user's `data` in the form that the model was fitted to."""
        return data

    def _service(
        self, data: Paths | Lifetimes | None, at: At, executor: Executor | None
    ) -> ServiceQuery:
        check_executor(executor)
        stress = at if arguments.is_schedule(at) else arguments.mapping("at", at) or None
        return ServiceQuery(with_fitted_ages(self._as_fitted(data), self.data), stress, executor)

    def _times(self, times: ArrayLike, name: str = "times") -> np.ndarray:
        return np.atleast_1d(arguments.times(name, times, self.data.time_name))

    def _dates(self, name: str, value: object, service: ServiceQuery) -> np.ndarray | None:
        """Return `value` as dates if it holds any, and the units have a calendar."""
        paths = self.data if service.data is None else service.data
        return as_dates(name, value) if isinstance(paths, Paths) and timeline_of(paths) else None

    def _ask[Answer](self, question: Question[Answer], *asked: object) -> Answer:
        return question(self._model, self._posterior, *asked)

    def lifetime(
        self,
        threshold: ThresholdLike = None,
        at: At = None,
        *,
        level: float | None = None,
        modes: str | Sequence[str] | None = None,
    ) -> Life:
        """Return the life of a new unit, over the whole population if units vary.

        `threshold` is as in `remaining_life`, but has no values by unit. Under `CompetingModes`,
        `modes` keeps only those, as if the others had been designed out.
        """
        limit, unit = self._threshold(threshold), _new_unit(at, level)
        if modes is None:
            life = self._ask(questions.lifetime, limit, unit)
        else:
            life = self._ask(questions.lifetime_by_modes, limit, unit, modes)
        life = with_doubts(with_unread_failures(life, self.data), self._doubts)
        return self._with_misfits(life, limit)

    def remaining_life(
        self,
        threshold: ThresholdLike = None,
        data: Paths | Lifetimes | None = None,
        at: At = None,
        *,
        as_of: AsOf = None,
        executor: Executor | None = None,
    ) -> Life:
        """Return the time left to each unit in service, from when it was last seen or `as_of`.

        Parameters
        ----------
        threshold : float, array_like, mapping or distribution, optional
            The level at which a unit fails: one for all, one for each unit, or a ``.dist()`` from
            which each has its own. A fit to several measures takes a mapping by measure. One to
            recorded failures has learnt the level. One to failure times takes none, and answers
            for the rows that are still running.
        data : Paths or Lifetimes, optional
            The units to answer for, in place of the fit's own. Paths may hold units that the fit
            has not seen, and later readings of those that it has, with or without the earlier ones.
            Each unit's own rate and true level follow its readings; the shared parameters stay.
        at : mapping, optional
            The stress of all the units since they were last seen. By default each keeps its own.
        as_of : date, float or array_like, optional
            The date, or the age of all or of each unit, from which to count. The chance that a unit
            has passed a known threshold by then is `p_failed`. Where failures are recorded, a
            running unit is known to have lasted.
        executor : concurrent.futures.Executor, optional
            Where to take in the readings of `data`, in chunks of units.
        """
        limit, service = self._threshold(threshold), self._service(data, at, executor)
        life = self._ask(questions.remaining_life, limit, service)
        if is_unseen := limit is None or isinstance(limit, RandomThreshold):
            life = with_later_survival(life, self.data, service.data)
        if isinstance(data, Paths) and count_of_draws(life) < self._posterior.size:
            life = with_error_of_few_draws(life)
        life = with_doubts_of_latest(life, self.data if data is None else service.data)
        has_lasted = not isinstance(self.data, Paths) or (is_unseen and has_failures(self.data))
        life = placed_in_time(life, self.data, service.data, as_of, has_lasted)
        return self._with_misfits(with_doubts(life, self._doubts), limit)

    def _track_record(self, limit: AskedThreshold) -> list[str]:
        if isinstance(self.data, Lifetimes):
            return [
                "A table of failure times holds no earlier forecasts to check. The model was set "
                "against the failures so far, and any misfit is among the doubts above."
            ]
        level = limit.level if isinstance(limit, Threshold) else limit
        return track_record.of_fitted_units(self.data, level, self.remaining_life)

    def _for_report(self, threshold: ThresholdLike) -> Measure:
        limit, data = self._threshold(threshold), self.data
        record = partial(self._track_record, limit)
        model = [self._lines()[0], *lines_of(data), *self._report.lines()]
        if isinstance(data, Lifetimes):
            return Measure(data, "", lambda ax: self.plot_probability(ax=ax), record, None, model)

        def draw(ax: "Axes", unit: object) -> "Axes":
            own: Any = threshold
            if isinstance(limit, UnitThresholds):
                own = limit.in_order_of(data.units[in_service(data)].rename(data.unit_name))[unit]
            return self.plot_paths(own, ax=ax, units=np.array([unit], object))

        level = f"{limit:g}" if isinstance(limit, float) else "a level of its own"
        fails_at = f"its {data.level_name} reaches {level}"
        return Measure(data, fails_at, draw, record, self.stray_readings, model)

    def report(
        self,
        path: str | os.PathLike[str],
        threshold: ThresholdLike = None,
        *,
        as_of: AsOf = None,
        risk: float = 0.05,
    ) -> None:
        """Write one HTML page on the units in service, for a reader who knows no statistics.

        It has every doubt, the due list, the paths of the most urgent units, the failures to expect
        by period, and how well the model did on past units. It needs no network.

        Parameters
        ----------
        path : str or path
            The file to write. A failure leaves any old one whole.
        threshold, as_of
            As in `remaining_life`.
        risk : float, default 0.05
            As in `Life.due`.
        """
        ask = partial(self.remaining_life, threshold, as_of=as_of)
        write_report(path, ask, lambda: [self._for_report(threshold)], risk, as_of is not None)

    def acceleration_factor(self, at: At, use: At) -> xr.DataArray:
        """Return life at the conditions `use` over life at the conditions `at`, by draw.

        If `stress_on` is not "time", that holds for the central path, and not for each percentile.
        Under `CompetingModes`, each mode has its own.
        """
        return self._with_misfits(self._ask(questions.acceleration_factor, at, use))

    def mode_shares(self, time: float | None = None, at: At = None) -> xr.DataArray:
        """Return each mode's share of the failures up to the age `time`, or of all, by draw."""
        end = np.inf if time is None else arguments.one_time("time", time, self.data.time_name)
        if not end:
            arguments.refuse("time", "above 0", time)
        return self._with_misfits(self._ask(questions.mode_shares, end, at))

    def mode_probabilities(self, times: ArrayLike, at: At = None) -> xr.DataArray:
        """Return the probability that a new unit has failed by each mode, by draw, age and mode.

        These are the cumulative incidences. They add up to the probability of having failed.
        """
        ages = arguments.times("times", times, self.data.time_name, np.inf)
        chances = self._ask(questions.mode_probabilities, np.atleast_1d(ages), at)
        return self._with_misfits(chances if ages.ndim else chances.squeeze("time"))

    def thermal_index(self, retention: float, time: float, at: At = None) -> xr.DataArray:
        """Return the temperature at which a typical specimen keeps a share of its level, by draw.

        It is in the unit of the temperature column, and infinite where no heat would do so much.

        Parameters
        ----------
        retention : float
            The share of the unaged level that is left, such as 0.5.
        time : float
            The age at which it is, such as 100,000 hours.
        at : mapping, optional
            Any other stresses.
        """
        age = arguments.positive("time", arguments.one_time("time", time, self.data.time_name))
        share = arguments.positive("retention", retention)
        return self._with_misfits(self._ask(questions.thermal_index, share, age, at))

    def forecast(
        self,
        times: ArrayLike,
        random_seed: RandomSeed = None,
        *,
        ahead: bool = False,
        data: Paths | None = None,
        at: At = None,
        executor: Executor | None = None,
    ) -> xr.DataArray:
        """Draw each unit's true level at the ages `times`; NaN for one before its last reading.

        With `ahead`, the times count from each unit's last reading instead. They may be dates if
        the table had dates. A level is infinite once its path has run away, which a `level_power`
        above 1 allows. `data`, `at` and `executor` are as in `remaining_life`.
        """
        rng, ahead = arguments.generator(random_seed), arguments.flag("ahead", ahead)
        service = self._service(data, at, executor)
        dates = self._dates("times", times, service)
        moments = self._times(times) if dates is None else np.atleast_1d(dates)
        levels = self._ask(questions.forecast, moments, ahead, service, rng)
        return self._with_misfits(_with_runaways(levels))

    def path_moments(
        self, times: ArrayLike, at: At = None, *, level: float | None = None
    ) -> xr.Dataset:
        """Return the `mean` and `variance` of a new unit's true level, under each draw."""
        moments = self._ask(questions.path_moments, self._times(times), _new_unit(at, level))
        if not np.isfinite(moments["variance"]).all():
            warn(
                "Some moments are infinite, or rest on a tail too long to integrate, since a path "
                "can run away. Take the quantiles of predictive_paths.",
                UnreliableEstimateWarning,
            )
        return moments

    def predictive_paths(
        self,
        times: ArrayLike,
        at: At = None,
        random_seed: RandomSeed = None,
        *,
        level: float | None = None,
    ) -> xr.DataArray:
        """Draw the readings of one new unit for each posterior draw, noise included."""
        rng, unit = arguments.generator(random_seed), _new_unit(at, level)
        return _with_runaways(self._ask(questions.predictive_paths, self._times(times), unit, rng))

    def true_paths(self, draws: int | None = 1000, random_seed: RandomSeed = None) -> xr.DataArray:
        """Draw the true level behind every reading, for about `draws` of the posterior draws."""
        draws = None if draws is None else arguments.whole_number("draws", draws, 1)
        return self._ask(questions.true_paths, draws, arguments.generator(random_seed))

    def inspection_policy(
        self,
        threshold: ThresholdLike = None,
        inspection_cost: float | None = None,
        planned_cost: float | None = None,
        unplanned_cost: float | None = None,
        *,
        intervals: ArrayLike | None = None,
        levels: ArrayLike | None = None,
        at: At = None,
        level: float | None = None,
        uncertainty: Uncertainty = "shared",
        discount: float = 0.0,
        random_seed: RandomSeed = None,
    ) -> InspectionPolicy:
        """Find the inspection interval and preventive level with the lowest long-run cost.

        A unit is replaced when a reading has reached the preventive level, or at once when it
        passes `threshold`.

        Parameters
        ----------
        threshold : float or distribution
            The failure level, unless the fit was given one or has learnt it from failures.
        inspection_cost, planned_cost, unplanned_cost : float
            The cost of an inspection, of a preventive replacement and of one after a failure. All
            three are needed.
        intervals, levels : array_like, optional
            The intervals and preventive levels to try; by default, about 24 of each.
        uncertainty : {"shared", "independent"}, default "shared"
            As in `Life.replacement_age`.
        discount : float, default 0
            A continuous rate for each unit of time: 5 % a year is 0.05 / 8766 if ages are hours.
        random_seed : optional
            It has no effect, since costs are integrated and not simulated.
        """
        arguments.generator(random_seed)
        prices = Prices(
            arguments.number("inspection_cost", inspection_cost),
            arguments.number("planned_cost", planned_cost),
            arguments.number("unplanned_cost", unplanned_cost),
            arguments.number("discount", discount),
        )
        limit, unit = self._threshold(threshold), _new_unit(at, level)
        spans = None if intervals is None else self._times(intervals, "intervals")
        limits = None if levels is None else arguments.number_list("levels", levels)
        units = self._with_misfits(self._ask(questions.inspected_units, limit, unit), limit)
        return best_policy(units, prices, spans, limits, uncertainty)

    def cross_validate(
        self,
        by: Literal["unit", "step"] = "unit",
        *,
        score: Literal["joint", "marginal"] = "joint",
        refit: bool | Literal["auto"] = "auto",
        executor: Executor | None = None,
        **sample_kwargs: Any,
    ) -> CrossValidation:
        """Estimate how well the model predicts held-out readings or lifetimes.

        Parameters
        ----------
        by : {"unit", "step"}, default "unit"
            Hold out each whole unit in turn, or each unit's last inspection. A row of lifetimes
            with a count is that many units.
        score : {"joint", "marginal"}, default "joint"
            By unit: score the joint density of its readings, or the sum of each reading's own
            (eq. 9 of Leadbetter et al.), which ignores their dependence.
        refit : "auto" or bool, default "auto"
            Refit the folds where Pareto-smoothed importance sampling fails, all, or none.
        executor : concurrent.futures.Executor, optional
            Where to run the refits. Each worker compiles the model once.
        **sample_kwargs
            For the refits, as in `fit`. `random_seed` also seeds the integration.
        """
        return self._ask(
            questions.cross_validate, CrossValidationPlan(by, score, refit, executor, sample_kwargs)
        )

    def plot_paths(
        self,
        threshold: ThresholdLike = None,
        until: float | None = None,
        at: At = None,
        prob: float = 0.9,
        ax: "Axes | None" = None,
        *,
        units: ArrayLike | None = None,
        data: Paths | None = None,
    ) -> "Axes":
        """Draw the readings with a predictive band, up to the age or date `until` or to failure.

        The band is that of a new unit. Each unit gets its own forecast instead if you choose some
        `units` or give `data` as in `remaining_life`, and where there is no new unit to speak of
        (no pooling, or stress terms without `at`). A table with dates gets such forecasts too, on a
        calendar, unless `until` is an age. Each stress has a colour. A destructive test has a curve
        for each stress, and a band of specimens under `at`.
        """
        limit, prob = self._threshold(threshold), arguments.share("prob", prob)
        service = self._service(data, at, None)._replace(units=units)
        end: float | np.datetime64 | None = None
        if (date := self._dates("until", until, service)) is not None and not date.ndim:
            end = date.flat[0]
        elif until is not None:
            end = arguments.one_time("until", until, self.data.time_name)
        return self._ask(questions.plot_paths, PathFigure(limit, end, service, prob, ax))

    def plot_probability(self, prob: float = 0.9, ax: "Axes | None" = None) -> "Axes":
        """Draw a probability plot of the data and the fit, for each stress combination."""
        return self._ask(questions.plot_probability, arguments.share("prob", prob), ax)

    def plot_life_stress(
        self,
        column: str | None = None,
        at: At = None,
        prob: float = 0.9,
        ax: "Axes | None" = None,
        *,
        p: ArrayLike | None = None,
        threshold: ThresholdLike = None,
    ) -> "Axes":
        """Draw life against the stress `column`, as far as its value in `at`.

        Other stresses are held at their values in `at`, or else at their commonest in the data.
        The lines are the ages by which the shares `p` have failed: 0.01 gives B1. By default they
        are three that the data reach. A model of degradation needs its `threshold`, as in
        `lifetime`; the points are then the ages at which the readings of each unit reached it.
        """
        listed = None if p is None else np.unique(arguments.number_list("p", p))
        shares = None if listed is None else np.array([arguments.share("p", x) for x in listed])
        limit, prob = self._threshold(threshold), arguments.share("prob", prob)
        figure = LifeStressFigure(column, at, shares, limit, prob, ax)
        return self._ask(questions.plot_life_stress, figure)
