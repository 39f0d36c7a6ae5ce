"""Posterior predictive checks for the misfits that most distort a life predicted from paths.

Units with their own rates, bent paths, a wrong starting level and a mistyped reading all pass for
volatility in a model that lacks them. The sampler then finds no fault, and the lives are wrong.
Since the replicates inherit that volatility, each statistic is relative to its own data's scatter.
"""

import math

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from pymc_degradation._base.exceptions import Finding, MisfitWarning, through_models
from pymc_degradation.data._internal import (
    FEWEST_STEPS,
    Strays,
    cut_at,
    ends_of,
    marks_of,
    named_rows,
)
from pymc_degradation.fitting._internal import PathModel, Posterior
from pymc_degradation.parts._internal import (
    RENEWAL_REMEDY,
    STUDENT_NOISE,
    Fleet,
    ParamDraws,
    Readings,
    count_draws,
    renewal_scores,
)
from pymc_degradation.results import _questions as questions
from pymc_degradation.results._paths.curve_misfit import check_curves
from pymc_degradation.results._paths.failure_check import (
    FEWEST_FAILED,
    check_early_failures,
    check_failures,
    check_role_of_age,
)
from pymc_degradation.results._paths.strays import HARMFUL_SHARE, check_strays, strays_under
from pymc_degradation.results._questions import Report, misfit
from pymc_degradation.results._residuals import stress_law_missed

# A large fleet shows misfits too small to matter. These are the least that are reported.
_MIN_RATE_CHANGE = 0.15
_MIN_START_ERROR = 0.5
_MIN_SPREAD_RATIO = 1.2
_MIN_ALTERNATION = 0.2
_MIN_RENEWAL_DEVIATIONS = 5.0

# A misfit must lie beyond every replicate on one of 11 sides, or beyond all but one on the 6 sides
# of a trend. By chance, that happens 23 times in 2000 at most.
_REPLICATES = 2000
_MAX_READINGS = 20
_MAX_UNITS = 200
_NO_CANDIDATE_FOLLOWS = (
    "no candidate follows that, so these data cannot tell the lives far beyond them"
)


def _replicated_growths(
    fleet: Fleet, params: ParamDraws, readings: Readings, rng: np.random.Generator
) -> np.ndarray:
    """Simulate the growths of `readings` again, by draw and reading."""
    start, size = readings.start, count_draws(params)
    units, row = np.unique(readings.unit, return_inverse=True)
    process = fleet.unit_parameters(params)
    time, level, *own = (
        np.broadcast_to(x, (size, readings.n_units))[:, units]
        for x in (fleet.spans(params)[0], start.level, *process)
    )
    if half_step := start.inherited(fleet.gauge.half_step):
        low, high = fleet.dynamics.level_range(params)
        level = rng.uniform(np.maximum(level - half_step, low), np.minimum(level + half_step, high))
    times = np.maximum.accumulate(readings.padded(readings.time, 0.0)[units], axis=1)
    ages = fleet.exposure.ages(fleet.exposure.inputs("", times, units[:, None]), "", params)
    true = np.dstack([level, fleet.dynamics.onward(rng, ages, time, level, *own)])
    if fleet.dynamics.can_run_away(params):
        # A test would have been stopped long before. The sums over replicates must stay finite.
        seen = np.append(readings.level, start.level)
        true = true.clip(seen.min() - 2 * np.ptp(seen), seen.max() + 2 * np.ptp(seen))
    weights = np.column_stack([start.weight, readings.padded(readings.weight, 1.0)])
    levels = fleet.gauge.read(true, params, rng, weights[units])
    if not start.is_reading:
        levels[..., 0] = level
    return np.diff(levels)[:, row, readings.position]


def _with_fresh_units(fleet: Fleet, params: ParamDraws, rng: np.random.Generator) -> ParamDraws:
    """Draw each unit's own parameters anew from their population."""
    shape = (count_draws(params), fleet.readings.n_units)
    scores = (rng.normal(size=shape) for _ in fleet.population.varying)
    return {**params, **fleet.population.from_scores(params, scores)}


def standardised(values: np.ndarray) -> np.ndarray:
    # The data's own row counts too, or it alone could lie many deviations out in a skewed column.
    return np.nan_to_num((values - values.mean(axis=0)) / values.std(axis=0))


def _is_highest(statistic: np.ndarray, but_for: int = 0) -> bool:
    """Say whether the data's value, the first, exceeds those of the replicates that have one."""
    own, replicates = statistic[0], statistic[1:]
    return bool(np.sum(replicates >= own) <= but_for < np.sum(replicates < own))


@dataclass
class _Replicated:
    """Some of the readings, beside their replicates under the draws `params`."""

    model: PathModel
    fleet: Fleet
    params: ParamDraws
    readings: Readings
    rng: np.random.Generator

    def _with_replicates(self, params: ParamDraws, readings: Readings) -> np.ndarray:
        """Return growths by reading: the data's own in the first row, and then the replicates."""
        replicates = _replicated_growths(self.fleet, params, readings, self.rng)
        return np.vstack([readings.growth, replicates])

    @cached_property
    def _growths(self) -> np.ndarray:
        return self._with_replicates(self.params, self.readings)

    @cached_property
    def _residuals(self) -> np.ndarray:
        scores = standardised(self._growths)
        return scores - scores.mean(axis=1, keepdims=True)

    @cached_property
    def _scatter(self) -> np.ndarray:
        return self._residuals.std(axis=1)

    def _within_units(self, values: np.ndarray) -> np.ndarray:
        """Take each unit's own mean out of each row."""
        first = self.readings.position == 0
        unit = np.cumsum(first) - 1
        means = np.add.reduceat(values, np.flatnonzero(first), axis=1) / np.bincount(unit)
        return values - means[:, unit]


def _way(change: float) -> str:
    return "speed up" if change > 0 else "slow down"


def _lives(change: float) -> str:
    return f"so the lives beyond the data are too {'long' if change > 0 else 'short'}"


class _TrendChecks(_Replicated):
    def _excess(self, group: np.ndarray, others: np.ndarray, but_for: int = 1) -> float:
        """Return the share by which the steps `group` outgrew `others`, or 0 if by chance."""
        sums = [self._growths[:, steps].sum(axis=1) for steps in (group, others)]
        excess = sums[0] / sums[0].mean() - sums[1] / sums[1].mean()
        statistic = excess / self._scatter
        unusual = _is_highest(statistic, but_for) or _is_highest(-statistic, but_for)
        return excess[0] if unusual else 0.0

    @cached_property
    def _halves(self) -> tuple[np.ndarray, np.ndarray]:
        """The late and the early steps of each unit that has both."""
        readings = self.readings
        middle = (readings.start.time + readings.last_time)[readings.unit]
        late = readings.previous_time + readings.time > middle
        return late, ~late & np.isin(readings.unit, readings.unit[late])

    @cached_property
    def _old(self) -> np.ndarray:
        """The steps taken at the fleet's higher ages."""
        ages = self.readings.previous_time + self.readings.time
        return ages > np.median(ages)

    def start(self) -> Finding | None:
        """Report a wrong start. A bend is like it, but shows in later steps too."""
        readings, (late, early) = self.readings, self._halves
        first = readings.position == 0
        error = self._excess(first, ~first)
        if abs(error) <= _MIN_START_ERROR or self._excess(late & ~first, early & ~first):
            return None
        start = readings.sign * readings.start.level[0] + 0
        remedy = f"if they do not start from {start:g}, give initial= their level or 'first'"
        return misfit(
            f"the units' first steps are too {'large' if error > 0 else 'small'} for their later "
            "ones",
            f"{remedy}, and otherwise {self.model.remedies.bend}",
            f"{through_models(remedy)}, and otherwise {_NO_CANDIDATE_FOLLOWS}",
        )

    def bend(self) -> Finding | None:
        change = max(self._excess(*self._halves), self._excess(self._old, ~self._old), key=abs)
        if abs(change) <= _MIN_RATE_CHANGE:
            return None
        return misfit(
            f"the paths {_way(change)} more than the model allows, {_lives(change)}",
            self.model.remedies.bend,
            _NO_CANDIDATE_FOLLOWS,
        )

    def curvature(self) -> Finding | None:
        """Set the middle of each record against both its ends, and against its last part."""
        readings = self.readings
        first, last = readings.start.time[readings.unit], readings.last_time[readings.unit]
        place = ((readings.previous_time + readings.time) / 2 - first) / (last - first)
        middle = np.abs(place - 0.5) <= 0.26
        has_middle = np.isin(readings.unit, readings.unit[middle])
        for steps, where in [(~middle, "early and late"), (place > 0.8, "at the end")]:
            change = self._excess(steps & has_middle, middle, but_for=0)
            if abs(change) > _MIN_RATE_CHANGE:
                return misfit(
                    f"the paths grow {abs(change):.0%} {'faster' if change > 0 else 'slower'} "
                    f"{where} than the model allows beside their middle, {_lives(change)}",
                    self.model.remedies.level,
                    _NO_CANDIDATE_FOLLOWS,
                )
        return None

    def level(self) -> Finding | None:
        """Regress each step on an earlier level, given its unit and its age.

        The level just before it will not do, since a gauge's error there enters both.
        """
        readings, growths = self.readings, self._growths
        last_step = np.roll(growths, 1, axis=1) * (readings.position > 0)
        before = growths.cumsum(axis=1) - growths - last_step
        age = (readings.previous_time + readings.time) / readings.time.max()
        ages = self._within_units(np.array([age, np.log(age + 0.01)]))
        levels = self._within_units(before)
        levels -= levels @ np.linalg.pinv(ages, rcond=1e-9) @ ages
        products, sizes = (levels * self._residuals).sum(axis=1), np.linalg.norm(levels, axis=1)
        correlation = products / sizes / self._scatter
        if not (_is_highest(correlation) or _is_highest(-correlation)):
            return None
        excess = (correlation[0] - np.nanmedian(correlation)) * self._scatter[0] / sizes[0]
        relative = np.median(growths.std(axis=0)) / np.median(growths.mean(axis=0))
        change = excess * relative * np.ptp(levels[0])
        if not abs(change) > _MIN_RATE_CHANGE:
            return None
        return misfit(
            f"at one age, the units that have gone further {_way(change)} more than the model "
            f"allows: growth depends on the level, {_lives(change)}",
            self.model.remedies.level,
            _NO_CANDIDATE_FOLLOWS,
        )


def _thinned(readings: Readings, most_units: int) -> Readings:
    """Keep evenly spaced units, and evenly spaced readings of each up to its last."""
    read = np.flatnonzero(readings.counts)
    units = read[:: math.ceil(len(read) / most_units)]
    counts = readings.counts[readings.unit]
    spaced = (counts - 1 - readings.position) % np.ceil(counts / _MAX_READINGS) == 0
    return readings[spaced & np.isin(readings.unit, units)]


@dataclass
class _Checks(_TrendChecks):
    strays: Strays

    def _without_strays(self) -> Readings:
        """Return the inspections, in which a wrong reading would look like a renewal."""
        fleet, (rows, excess, is_enclosed, *_) = self.fleet, self.strays
        if fleet.noise == STUDENT_NOISE or not is_enclosed.any():
            return fleet.inspections
        return fleet.readings.less(rows[is_enclosed], excess[is_enclosed]).inspections()

    def renewals(self) -> Finding | None:
        """Look at every reading. The replicates only say how high a score can be by chance."""
        everything = self._without_strays()
        scores = renewal_scores(everything, everything.growth[None])[0]
        if not (scores > _MIN_RENEWAL_DEVIATIONS).any():
            return None
        by_chance = np.nan_to_num(renewal_scores(self.readings, self._growths[1:])).max()
        if not (scores > by_chance).any():
            return None
        # Once one is certain, those that are likely are named too.
        found = everything.source[scores > _MIN_RENEWAL_DEVIATIONS]
        return misfit(
            f"the level falls back as after a renewal {len(found)} time(s), in "
            f"{named_rows(self.fleet.data, found)}; {RENEWAL_REMEDY}"
        )

    def outliers(self) -> Finding | None:
        """Measure by the bulk of the steps, which several wrong readings do not widen."""
        sizes = np.abs(self._residuals - np.median(self._residuals, axis=1, keepdims=True))
        sizes /= np.quantile(sizes, 0.7, axis=1, keepdims=True)
        largest = sizes.max(axis=1)
        if not _is_highest(largest):
            return None
        wrong = sizes[0] > np.nanquantile(largest[1:], 0.9)
        share = np.sum(self._residuals[0, wrong] ** 2) / np.sum(self._residuals[0] ** 2)
        if share <= HARMFUL_SHARE:
            return None
        # A wrong reading upsets the step to it, and the step from it the other way.
        side = wrong * np.sign(self._residuals[0])
        wrong &= ~((self.readings.position > 0) & (side == -np.roll(side, 1)))
        places = named_rows(self.fleet.data, self.readings.source[wrong])
        return misfit(
            f"the reading in {places} makes {share:.0%} of all the scatter; check it, and "
            f"{RENEWAL_REMEDY}"
        )

    @cached_property
    def _alternation(self) -> float:
        """How far the correlation of successive steps lies below the model's; 0 if by chance."""
        # Each unit's own mean is taken out, since the fit has followed the data's and no other.
        later, centred = self.readings.position > 0, self._within_units(self._residuals)
        products = (centred * np.roll(centred, 1, axis=1))[:, later]
        correlation = products.mean(axis=1) / centred.var(axis=1)
        return np.nanmedian(correlation) - correlation[0] if _is_highest(-correlation) else 0.0

    def zigzag(self) -> Finding | None:
        if not self._alternation > _MIN_ALTERNATION:
            return None
        fault = (
            "large and small steps alternate more than the model allows, as errors of the gauge "
            "make them, so the lives are spread too widely"
        )
        # The variance of a long sum of steps is 1 + 2 correlation times that of separate ones.
        widening = max(1 - 2 * self._alternation, 0.01) ** -0.5
        return Finding(MisfitWarning, fault, self.fleet.gauge.remedy, widening=widening)

    def spread(self) -> Finding | None:
        firsts = np.flatnonzero(self.readings.position == 0)
        totals = np.add.reduceat(self._growths, firsts, axis=1)
        spread = standardised(totals).std(axis=1) / self._scatter
        ratio = spread[0] / np.nanmedian(spread[1:])
        if not (_is_highest(spread) and ratio > _MIN_SPREAD_RATIO):
            return None
        return misfit(
            f"the units differ {ratio:.1f} times as much as the model allows, so the faster ones "
            "will fail sooner than it predicts",
            self.model.remedies.spread,
        )

    @cached_property
    def _ends(self) -> Readings:
        """The last reading of each unit, which makes its one step the whole of its growth."""
        readings = self.readings
        return readings[readings.position == readings.counts[readings.unit] - 1]

    @cached_property
    def _stress_level(self) -> np.ndarray:
        return self.fleet.stress.groups(self._ends.source)

    def stress_law(self) -> Finding | None:
        """Compare with fresh units, since the fitted ones' own rates would take up a miss."""
        params = _with_fresh_units(self.fleet, self.params, self.rng)
        totals, level = self._with_replicates(params, self._ends), self._stress_level
        scores, members = standardised(totals), level[:, None] == np.arange(level.max() + 1)
        counts = members.sum(axis=0)
        means = scores @ members / counts
        between = counts * (means - scores.mean(axis=1, keepdims=True)) ** 2
        within = ((scores - means[:, level]) ** 2).sum(axis=1)
        worst = between[0].argmax()
        growth = totals[:, members[:, worst]].sum(axis=1)
        ratio = growth[0] / growth.mean()
        if not (_is_highest(between.sum(axis=1) / within) and abs(ratio - 1) > _MIN_RATE_CHANGE):
            return None
        where = self.fleet.stress.describe_rows(self._ends.source[level == worst])
        how = f": the units at {where} degrade {ratio:.2f} times as much as it predicts"
        return stress_law_missed(how, self.model.remedies.stress)

    def report(self) -> Report:
        fleet, readings, report = self.fleet, self.readings, Report()
        run = report.run
        enough, later = len(readings.time) >= FEWEST_STEPS, readings.position > 0
        if run("renewals", self.renewals, enough and readings.follows_reading.any()):
            return Report(report.findings, skipped=["all else, since renewals upset it"])
        mistyped = check_strays(report, fleet, self.strays, self.outliers, enough)
        known = not readings.start.is_reading
        wrong_start = known and run("the starting level", self.start, later.any())
        by_age = enough and self._old.any() and set(fleet.population.varying) <= {"nu"}
        bent = run("bends", self.bend, not wrong_start and (later.any() or by_age))
        long_records = np.sum(readings.position > 1) >= FEWEST_STEPS
        # Each of these would see the faults before it again.
        unexplained = long_records and not (mistyped or wrong_start or bent)
        curved = run("changes of curvature", self.curvature, unexplained)
        several = len(self._ends.unit) > 1
        zigzags = run("errors of the gauge", self.zigzag, not mistyped and long_records)
        unexplained = unexplained and not (curved or zigzags)
        run("growth against the level", self.level, unexplained and several)
        run("the spread between units", self.spread, later.any() and several)
        if fleet.stress.terms:
            levels = self._stress_level.max() + 1
            free = sum(not isinstance(self.model.priors[n], float) for n in fleet.stress.names)
            pooled = fleet.population.describes_new_units
            possible = pooled and free + 1 < levels < len(self._ends.unit)
            run("the stress law", self.stress_law, possible)
        return report


def check_readings(model: PathModel, fleet: Fleet, posterior: Posterior, most_units: int) -> Report:
    """Describe how the readings of `fleet` differ from those that the fit would produce.

    A costly check keeps to `most_units`.
    """
    if fleet.dynamics.is_certain:
        return check_curves(fleet, posterior)
    next_repair, (fleet, owners) = marks_of(fleet.data).next_repair, fleet.between_repairs()
    posterior, every = posterior.of_units(owners), fleet.inspections
    # A step that led to a repair is longer than the others by selection.
    is_chosen = (next_repair[every.source] < np.inf) & (every.time == every.last_time[every.unit])
    if is_chosen.all():
        return Report()
    readings = _thinned(every[~is_chosen], most_units)
    params, strays = posterior.evenly_spaced(_REPLICATES), strays_under(fleet, posterior)
    with np.errstate(invalid="ignore", divide="ignore"):
        report = _Checks(model, fleet, params, readings, np.random.default_rng(0), strays).report()
    if left_out := len(fleet.inspections.time) - len(readings.time):
        report.skipped.append(
            f"{left_out} of the inspections, which were searched only for renewals"
        )
    return replace(report, findings=[*map(misfit, fleet.conventions.outdated), *report.findings])


def _before_failures(fleet: Fleet) -> Fleet:
    """Leave out the readings at failures, whose steps are longer than the others by selection."""
    ends = ends_of(fleet.data)
    if not (ends.has_failed & (ends.age == fleet.readings.last_time)).any():
        return fleet
    return fleet.on(
        cut_at(fleet.data, np.where(ends.has_failed, np.nextafter(ends.age, 0), np.inf))
    )


@questions.check.answered_for(PathModel)
def check(model: PathModel, posterior: Posterior) -> Report:
    report = check_readings(model, _before_failures(model.fleet), posterior, _MAX_UNITS)
    if model.recorded is not None:
        fleet, levels = model.fleet, model.recorded.rough_levels
        enough = len(levels) >= FEWEST_FAILED
        report.run("the part of age in failures", partial(check_role_of_age, fleet), enough)
        report.run("early failures", partial(check_early_failures, fleet, levels), enough)
    if model.failures is not None:
        report.run("the lifetimes", partial(check_failures, model.fleet, model.failures, posterior))
    return report
