"""Posterior predictive checks for the misfits that most distort a life predicted from paths.

Units with their own rates, bent paths, a wrong starting level and a mistyped reading all pass for
volatility in a model that lacks them. The sampler then finds no fault, and the lives are wrong.
Since the replicates inherit that volatility, each statistic is relative to its own data's scatter.
"""

import math

from dataclasses import replace
from functools import cached_property

import numpy as np

from pymc_degradation.data._internal import row_names, source_rows
from pymc_degradation.fitting._internal import PathModel, Posterior
from pymc_degradation.parts._internal import (
    RENEWAL_REMEDY,
    Fleet,
    Readings,
    renewal_scores,
)
from pymc_degradation.results import _questions as questions
from pymc_degradation.results._paths.curve_misfit import check_curves
from pymc_degradation.results._paths.failure_check import check_failures
from pymc_degradation.results._paths.replicates import is_highest, standardised, with_fresh_units
from pymc_degradation.results._paths.trends import RATE_CHANGE, TrendChecks
from pymc_degradation.results._report import Report

# A misfit must lie beyond every replicate on one of 11 sides, or beyond all but one on the 6 sides
# of a trend. By chance, that happens 23 times in 2000 at most.
_REPLICATES = 2000
_MAX_READINGS = 20
_MAX_UNITS = 200
# Fewer steps than this cannot show what is usual among them.
_FEWEST_STEPS = 8
# A large fleet shows misfits too small to matter. These are the least that are reported.
_SPREAD_RATIO, _OUTLYING_SHARE = 1.2, 0.3
_ZIGZAG, _RENEWAL_SCORE = 0.2, 5.0
_MOST_NAMED = 10
_BANDS = 4


def _thinned(readings: Readings, most_units: int) -> Readings:
    """Keep evenly spaced units, and evenly spaced readings of each up to its last."""
    read = np.flatnonzero(readings.counts)
    units = read[:: math.ceil(len(read) / most_units)]
    counts = readings.counts[readings.unit]
    spaced = (counts - 1 - readings.position) % np.ceil(counts / _MAX_READINGS) == 0
    return readings[spaced & np.isin(readings.unit, units)]


class _Checks(TrendChecks):
    def _places(self, sources: np.ndarray) -> str:
        named = ", ".join(map(row_names(self.fleet.data), sources[:_MOST_NAMED]))
        others = sources[_MOST_NAMED:]
        rows = ", ".join(str(row) for row in source_rows(self.fleet.data)[others])
        return f"{named}, and rows {rows}" if len(others) else named

    def renewals(self) -> str | None:
        """Look at every reading. The replicates only say how high a score can be by chance."""
        everything = self.fleet.inspections
        scores = renewal_scores(everything, everything.growth[None])[0]
        if not (scores > _RENEWAL_SCORE).any():
            return None
        by_chance = np.nan_to_num(renewal_scores(self.readings, self._growths[1:])).max()
        if not (scores > by_chance).any():
            return None
        # Once one is certain, those that are likely are named too.
        found = everything.source[scores > _RENEWAL_SCORE]
        return (
            f"the level falls back as after a renewal {len(found)} time(s), in "
            f"{self._places(found)}; {RENEWAL_REMEDY}"
        )

    def outliers(self) -> str | None:
        """Measure by the bulk of the steps, which several wrong readings do not widen."""
        sizes = np.abs(self._residuals - np.median(self._residuals, axis=1, keepdims=True))
        sizes /= np.quantile(sizes, 0.7, axis=1, keepdims=True)
        largest = sizes.max(axis=1)
        if not is_highest(largest):
            return None
        wrong = sizes[0] > np.nanquantile(largest[1:], 0.9)
        share = np.sum(self._residuals[0, wrong] ** 2) / np.sum(self._residuals[0] ** 2)
        if share <= _OUTLYING_SHARE:
            return None
        # A wrong reading upsets the step to it, and the step from it the other way.
        side = wrong * np.sign(self._residuals[0])
        wrong &= ~((self.readings.position > 0) & (side == -np.roll(side, 1)))
        return (
            f"the reading in {self._places(self.readings.source[wrong])} makes {share:.0%} of all "
            f"the scatter; check it, and {RENEWAL_REMEDY}"
        )

    @cached_property
    def _alternation(self) -> float:
        """How far the correlation of successive steps lies below the model's; 0 if by chance."""
        # Each unit's own mean is taken out, since the fit has followed the data's and no other.
        later, centred = self.readings.position > 0, self._within_units(self._residuals)
        products = (centred * np.roll(centred, 1, axis=1))[:, later]
        correlation = products.mean(axis=1) / centred.var(axis=1)
        return np.nanmedian(correlation) - correlation[0] if is_highest(-correlation) else 0.0

    def zigzag(self) -> str | None:
        if not self._alternation > _ZIGZAG:
            return None
        return (
            "large and small steps alternate more than the model allows, as errors of the gauge "
            f"make them, so the lives are spread too widely; {self.fleet.gauge.remedy}"
        )

    def spread(self) -> str | None:
        firsts = np.flatnonzero(self.readings.position == 0)
        totals = np.add.reduceat(self._growths, firsts, axis=1)
        spread = standardised(totals).std(axis=1) / self._scatter
        ratio = spread[0] / np.nanmedian(spread[1:])
        if not (is_highest(spread) and ratio > _SPREAD_RATIO):
            return None
        return (
            f"the units differ {ratio:.1f} times as much as the model allows, so the faster ones "
            f"will fail sooner than it predicts; {self.model.remedies.spread}"
        )

    @cached_property
    def _ends(self) -> Readings:
        """The last reading of each unit, which makes its one step the whole of its growth."""
        readings = self.readings
        return readings[readings.position == readings.counts[readings.unit] - 1]

    @cached_property
    def _stress_level(self) -> np.ndarray:
        """The group of each unit: its set point or, if few units share one, its band of stress."""
        table = np.column_stack(list(self.fleet.stress.nominal.values()))[self._ends.source]
        if len(np.unique(table, axis=0)) > max(len(table) / 2, 2 * _BANDS):
            cuts = np.quantile(table, np.arange(1, _BANDS) / _BANDS, axis=0)
            table = (table > cuts[:, None]).sum(axis=0)
        return np.unique(table, axis=0, return_inverse=True)[1]

    def stress_law(self) -> str | None:
        """Compare with fresh units, since the fitted ones' own rates would take up a miss."""
        params = with_fresh_units(self.fleet, self.params, self.rng)
        totals, level = self._with_replicates(params, self._ends), self._stress_level
        scores, members = standardised(totals), level[:, None] == np.arange(level.max() + 1)
        counts = members.sum(axis=0)
        means = scores @ members / counts
        between = counts * (means - scores.mean(axis=1, keepdims=True)) ** 2
        within = ((scores - means[:, level]) ** 2).sum(axis=1)
        worst = between[0].argmax()
        growth = totals[:, members[:, worst]].sum(axis=1)
        ratio = growth[0] / growth.mean()
        if not (is_highest(between.sum(axis=1) / within) and abs(ratio - 1) > RATE_CHANGE):
            return None
        rows, stresses = self._ends.source[level == worst], self.fleet.stress.conditions
        where = self.fleet.stress.describe({c: np.median(x[rows]) for c, x in stresses.items()}, 4)
        return (
            f"the stress law misses: the units at {where} degrade {ratio:.2f} times as much as it "
            f"predicts, so lives at other stresses are wrong; {self.model.remedies.stress}"
        )

    def report(self) -> Report:
        fleet, readings, report = self.fleet, self.readings, Report()
        run = report.run
        enough, later = len(readings.time) >= _FEWEST_STEPS, readings.position > 0
        if run("renewals", self.renewals, enough and readings.follows_reading.any()):
            return Report(report.findings, skipped=["all else, since renewals upset it"])
        mistyped = run("stray readings", self.outliers, enough)
        known = not readings.start.is_reading
        wrong_start = known and run("the starting level", self.start, later.any())
        by_age = enough and self._old.any() and set(fleet.population.varying) <= {"nu"}
        bent = run("bends", self.bend, not wrong_start and (later.any() or by_age))
        long_records = np.sum(readings.position > 1) >= _FEWEST_STEPS
        # Each of these would see the faults before it again.
        unexplained = long_records and not (mistyped or wrong_start or bent)
        curved = run("changes of curvature", self.curvature, unexplained)
        several = len(self._ends.unit) > 1
        if run("errors of the gauge", self.zigzag, not mistyped and long_records):
            # The variance of a long sum of steps is 1 + 2 correlation times that of separate ones.
            report.widening = report.findings[-1], max(1 - 2 * self._alternation, 0.01) ** -0.5
        unexplained = unexplained and not curved and report.widening is None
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
    readings = _thinned(fleet.inspections, most_units)
    params = posterior.take(posterior.evenly_spaced(_REPLICATES))
    with np.errstate(invalid="ignore", divide="ignore"):
        report = _Checks(model, fleet, params, readings, np.random.default_rng(0)).report()
    if left_out := len(fleet.inspections.time) - len(readings.time):
        report.skipped.append(f"{left_out} of the inspections, except for renewals")
    return replace(report, findings=[*fleet.conventions.outdated, *report.findings])


@questions.check.answered_for(PathModel)
def check(model: PathModel, posterior: Posterior) -> Report:
    report = check_readings(model, model.fleet, posterior, _MAX_UNITS)
    if model.failures is not None:
        report.add("the lifetimes", check_failures(model.fleet, model.failures, posterior))
    return report
