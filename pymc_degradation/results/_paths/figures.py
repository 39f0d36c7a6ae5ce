"""What the figure of a fit to paths shows: whose forecasts, on which axis, and how far."""

from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from pymc_degradation import plots
from pymc_degradation._base.exceptions import collected_warnings
from pymc_degradation._base.timeline import Timeline
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import has_units_in_service, last_rows, timeline_of
from pymc_degradation.fitting._internal import Mixture, PathModel, Posterior
from pymc_degradation.life import Life
from pymc_degradation.life._internal import ages_of
from pymc_degradation.parts._internal import Fleet, RecordedFailures, Threshold, UnitThresholds
from pymc_degradation.results import _questions as questions
from pymc_degradation.results._paths.service import chosen_units
from pymc_degradation.results._questions import NewUnit, PathFigure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 60
# The end of the axis needs only a rough life.
_DRAWS_FOR_END = 100
_MOST_COLOURS = 8
# Where most units never fail, the axis ends at this multiple of the oldest age.
_WITHOUT_FAILURES = 4
# No axis of dates goes further than this many years beyond the last reading.
_MOST_YEARS = 500


def _has_new_unit(fleet: Fleet) -> bool:
    """Say whether the data give one its stress, its population and its start."""
    return not (
        fleet.stress.terms
        or not fleet.population.describes_new_units
        or fleet.readings.start.time.any()
    )


def _by_stress(fleet: Fleet) -> dict[str, np.ndarray] | None:
    """Group the units by their last stress."""
    stress, rows = fleet.stress, last_rows(fleet.data)
    if not (group := stress.groups(rows, _MOST_COLOURS)).any():
        return None
    return {stress.name_of_group(rows[group == i]): group == i for i in range(group.max() + 1)}


def _waits_to_show(life: Life) -> np.ndarray:
    """Return for each unit a time by which it has most likely failed; infinite if there is none."""
    median, late = (np.atleast_1d(life.next_inspection(x)) for x in (0.5, 0.95))
    return 1.05 * np.minimum(late, 2 * median)


def _end_of_axis(last_read: np.ndarray, ends: np.ndarray) -> float:
    """Return one beyond every reading and all but the very latest `ends`. Times count from 0."""
    finite, latest = ends[np.isfinite(ends)], last_read.max()
    if len(finite) < len(ends) / 2:
        finite = np.append(finite, _WITHOUT_FAILURES * latest)
    return max(1.1 * latest, min(finite.max(), 2 * np.median(finite)))


def _ages(shown: Fleet, ends: np.ndarray, until: float | None) -> np.ndarray:
    latest = shown.data.time.max()
    end = until or _end_of_axis(shown.readings.last_time, ends)
    # A life far beyond the data is drawn on a logarithmic axis.
    early = np.geomspace(latest / 30, end, _POINTS) if 0 < 10 * latest < end else np.empty(0)
    return np.union1d(np.linspace(0, end, _POINTS), early)


def _dates(
    timeline: Timeline, shown: Fleet, ends: np.ndarray, until: np.datetime64 | None
) -> np.ndarray:
    first = Timeline(timeline.origins.min(keepdims=True), timeline.seconds)
    births = (timeline.origins - first.origins) / timeline.seconds
    last_read = births + shown.readings.last_time
    end = (
        _end_of_axis(last_read, births + ends)
        if until is None
        else first.ages_at(np.asarray(until)).item()
    )
    end = min(end, last_read.max() + _MOST_YEARS * 3.15e7 / timeline.seconds)
    # The first is a little late, lest rounding to the second put it before its reading.
    start = min(last_read.min() + 1 / timeline.seconds, end)
    return pd.unique(first.dates_at(np.linspace(start, end, 2 * _POINTS)))


@questions.plot_paths.answered_for(PathModel)
def plot_paths(model: PathModel | Mixture, posterior: Posterior, figure: PathFigure) -> "Axes":
    fleet, (threshold, until, service, prob, ax) = model.fleet, figure
    few = posterior.thinned(2000 if fleet.readings.n_units <= 20 else 500)
    has_units = service.data is not None or has_units_in_service(fleet.data)
    table = service.data if isinstance(service.data, Paths) else fleet.data
    is_dated = timeline_of(table) is not None and not isinstance(until, float)
    is_chosen = service.units is not None or service.data is not None
    of_new_unit = not is_chosen and (
        service.at is not None or (_has_new_unit(fleet) and not (is_dated and has_units))
    )
    shown = fleet if of_new_unit else chosen_units(fleet, service).fleet

    ends = np.zeros(1)
    if until is None and (threshold is not None or fleet.learns_threshold):
        rough = few.thinned(_DRAWS_FOR_END)
        with collected_warnings():  # The forecast gives those that bear on the figure.
            if of_new_unit and not isinstance(threshold, UnitThresholds):
                ends = _waits_to_show(
                    questions.lifetime(model, rough, threshold, NewUnit(service.at))
                )
            elif has_units:
                asked = service._replace(is_checked=False)
                life = questions.remaining_life(model, rough, threshold, asked)
                ends = ages_of(life).to_numpy() + _waits_to_show(life)

    rng, timeline = np.random.default_rng(0), timeline_of(shown.data)
    if is_dated and timeline is not None and not of_new_unit:
        times = _dates(timeline, shown, ends, cast(np.datetime64 | None, until))
    else:
        if timeline is not None and isinstance(until, np.datetime64):
            until = timeline.ages_at(np.asarray(until)).max()
        times = _ages(shown, ends, cast(float | None, until))
    if of_new_unit:
        bands = questions.predictive_paths(model, few, times, NewUnit(service.at), rng)
    else:
        bands = questions.forecast(model, few, times, False, service, rng)
    level = threshold.level if isinstance(threshold, Threshold) else threshold
    if level is None and fleet.learns_threshold:
        level = RecordedFailures(fleet).typical_level
    groups = None if service.units is not None else _by_stress(shown)
    return plots.plot_paths(shown.data, bands, level, prob, ax, groups=groups)
