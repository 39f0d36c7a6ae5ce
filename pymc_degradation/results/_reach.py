"""Where a question lies against the data: in level, in stress and in age."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from scipy import stats

from pymc_degradation._base.exceptions import ExtrapolationWarning, Finding
from pymc_degradation.data._internal import ends_of
from pymc_degradation.fitting._internal import PathModel, Posterior
from pymc_degradation.life import Life
from pymc_degradation.life._internal import (
    chance_of_ever_failing,
    median_age_at_failure,
    with_notes,
)
from pymc_degradation.parts._internal import (
    AskedThreshold,
    Fleet,
    LearntThreshold,
    ParamDraws,
    Readings,
    Threshold,
)
from pymc_degradation.results import _questions as questions

# A life is said to lie beyond the data once it is this many times as long as they go.
_BEYOND_AGE = 2.0
# A threshold against the trend is taken for a slip if units reach it with less chance than this.
_LEAST_CHANCE = 0.01

# Paths speed up if their late rate is at least this many times the early one.
_MIN_RATE_RATIO = 1.1
_SPEED_UP_P_VALUE = 0.01
_NONE_HAS_FAILED = (
    "No unit has reached the threshold, so a knee or any other change that none has shown yet is "
    "not foreseen"
)


class LevelReach(NamedTuple):
    """Whether any reading has come to the threshold, and a sentence on that."""

    is_reached: bool
    account: str


def _lines(life: Life, level: LevelReach | None, stresses: Sequence[str], end: float) -> list[str]:
    beyond = list(stresses)
    if _BEYOND_AGE * end < (median := median_age_at_failure(life)) < np.inf:
        beyond.append(
            f"Beyond the data: a typical life is about {median / end:.3g} times the oldest age seen"
        )
    if level is None:
        return [f"The data end by the age {end:.4g}", *beyond]
    where = "Beyond the data"
    if not level.is_reached:
        beyond.append(_NONE_HAS_FAILED)
    else:
        where = "In the data" if beyond else "Within the data"
    return [f"{where}: {level.account}; the data end by the age {end:.4g}", *beyond]


def with_reach(life: Life, level: LevelReach | None, stresses: Sequence[str], end: float) -> Life:
    """Let a life print how far it lies from data that `end` at some age.

    `stresses` has a line for each that is outside the tested range.
    """
    return with_notes(life, partial(_lines, life, level, stresses, end))


def against_trend(life: Life, sign: float, threshold: float, start: float) -> Life:
    """Pass on the life to a threshold behind the `start`, unless hardly any unit gets there."""
    if chance_of_ever_failing(life) < _LEAST_CHANCE:
        raise Threshold(threshold).moving_away(sign, start)
    trend = f"The paths tend to {'rise' if sign > 0 else 'fall'}"
    return with_notes(
        life, [f"{trend}, so only a unit that goes the other way reaches {threshold:.10g}"]
    )


def reach_of(fleet: Fleet, rule: Threshold) -> LevelReach:
    """Say where the threshold lies against the readings."""
    readings, threshold = fleet.inspections, rule.level
    if isinstance(rule, LearntThreshold):
        failed = f"{ends_of(fleet.data).has_failed.sum()} of {readings.n_units} units"
        return LevelReach(True, f"{failed} have failed, at levels of about {threshold:.3g}")
    furthest, limit = fleet.gauge.furthest_levels, readings.sign * threshold
    if reached := int(np.sum(furthest >= limit)):
        return LevelReach(True, f"{reached} of {len(furthest)} units have reached {threshold:.10g}")
    start = np.median(readings.start.level)
    gone = furthest.max() - start
    times = f"{(limit - start) / gone:.1f} times as far from the start as" if gone > 0 else "past"
    reading = readings.sign * furthest.max() + 0
    return LevelReach(False, f"{threshold:.10g} is {times} the furthest reading, {reading:.4g}")


def chance_of_speeding_up(readings: Readings) -> tuple[float, float]:
    """Return the late rate over the early one, and the chance of so high a one by accident.

    It takes one reading for each inspection. A few units are judged by their steps.
    """
    middle = (readings.start.time + readings.last_time)[readings.unit]
    late = readings.previous_time + readings.time > middle
    durations = readings.time - readings.previous_time
    growth, time = (
        np.array([np.bincount(readings.unit, x * half, readings.n_units) for half in (late, ~late)])
        for x in (readings.growth, durations)
    )
    both = time.all(axis=0)
    rates = growth[:, both] / time[:, both]
    if both.sum() >= 5:
        changes = rates[0] - rates[1]
        error, spare = changes.std(ddof=1), len(changes) - 1
    else:
        kept = both[readings.unit] & (durations > 0)
        changes, spare = rates[0] - rates[1], int(kept.sum()) - 2 * int(both.sum())
        if spare < 2:
            return 1.0, 0.5
        own = rates[(~late[kept]).astype(int), (both.cumsum() - 1)[readings.unit[kept]]]
        variance = np.sum((readings.growth[kept] / durations[kept] - own) ** 2 * durations[kept])
        error = np.sqrt(variance / spare * np.mean((1 / time[:, both]).sum(axis=0)))
    with np.errstate(divide="ignore", invalid="ignore"):
        score = np.nan_to_num(changes.mean() * np.sqrt(len(changes)) / error)
        ratio = rates[0].sum() / np.maximum(rates[1].sum(), 0)
    return float(ratio), float(stats.t.sf(score, spare))


def _model_speeds_up(fleet: Fleet, params: ParamDraws) -> bool:
    """Say whether a typical unit's central path ends faster than it has gone on average."""
    readings, (first, last) = fleet.inspections, fleet.spans(params, fleet.inspections)
    own, step, level = fleet.unit_parameters(params), (last - first) / 100, readings.start.level
    whole, before = (
        fleet.dynamics.trend_growth(first, end, level, *own) for end in (last, last - step)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = (100 * (whole - before) / whole)[:, readings.last_time > readings.start.time]
    return bool(np.mean(np.median(ratios, axis=1) > _MIN_RATE_RATIO) > 0.9)


@questions.doubt_threshold.answered_for(PathModel)
def doubt_threshold(model: PathModel, posterior: Posterior, asked: AskedThreshold) -> list[Finding]:
    """Object if paths that speed up are followed beyond every reading."""
    if asked is None:
        return []
    rule = model.failure_rule(asked)
    fleet, threshold = rule.faced_by(model.fleet), rule.level
    params = posterior.evenly_spaced(100)
    readings = fleet.inspections
    furthest = fleet.gauge.furthest_levels.max()
    if readings.sign * threshold <= furthest:
        return []
    typical = {name: np.median(params[name], axis=0) for name in fleet.stress.names}
    ratio, chance = chance_of_speeding_up(fleet.exposure.restated(readings, typical))
    # A curve's start may be unknown, and its own check says if the readings bend away from it.
    is_seen = (
        ratio > _MIN_RATE_RATIO and chance < _SPEED_UP_P_VALUE and not fleet.dynamics.is_certain
    )
    if not (is_seen or _model_speeds_up(fleet, params)):
        return []
    fault = (
        f"The paths speed up, and the threshold {threshold:.10g} lies beyond the furthest reading, "
        f"{readings.sign * furthest + 0:.4g}. Growth with age and growth with the level look alike "
        "early and part ways later, so one model's lives can be far too long."
    )
    or_add_units = "or add units that have run to the threshold."
    alone = f"Fit dg.ModelAverage(), which keeps both, {or_add_units}"
    in_average = f"Pass models= with both kinds of growth, {or_add_units}"
    return [Finding(ExtrapolationWarning, fault, alone, in_average)]
