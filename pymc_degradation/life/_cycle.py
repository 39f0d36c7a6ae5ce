"""One unit's cycle under periodic inspection, by quadrature over its level at each visit.

A cycle is a sum over the stretches between visits. A unit that enters a stretch at a known level
fails in it with a probability that is one tail of the increment, so rare failures cost no more
work than common ones. Under a discount rate r, what happens at the age t counts exp(-r t) times.
"""

from typing import NamedTuple

import numpy as np

from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.special import roots_sh_legendre, softmax, wrightomega

from pymc_degradation._base.tensors import Floats
from pymc_degradation.distributions._internal import evaluate
from pymc_degradation.life._standard import RiseLaw, StandardUnits

_NODES, _WEIGHTS = roots_sh_legendre(4)
_NO_MASS = 1e-16


class Cycle(NamedTuple):
    """Discounted expectations by interval and level."""

    stretches: np.ndarray  # each ends in an inspection, or in failure, and counts from its start
    length: np.ndarray
    failure: np.ndarray


def discounted_time(time: Floats, rate: Floats) -> np.ndarray:
    """Integrate exp(-rate t) from 0 to `time`."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(np.equal(rate, 0), time, -np.expm1(np.multiply(-rate, time)) / rate)


class Outcomes(NamedTuple):
    """By stretch and gap: the `risk` of failing in it, and the discounted `time` in service.

    `at_start` and `at_failure` are the discount factors of its start and of a failure in it.
    """

    risk: np.ndarray
    time: np.ndarray
    at_start: np.ndarray
    at_failure: np.ndarray


def clock_to_pass(rise: np.ndarray) -> np.ndarray:
    """Return a clock advance over which `rise` is all but surely passed."""
    return rise + 7 * np.sqrt(rise) + 12


def _pace(a: np.ndarray) -> np.ndarray:
    """Map the clock so that the law of the rise changes evenly: by ratios, then by deviations."""
    return np.log(a) + 2 * np.sqrt(a)


def _paced(first: float, last: float, step: float, most: int) -> np.ndarray:
    """Return clock values evenly spaced in `_pace`, or by ratios where that takes too many."""
    low, high = _pace(np.array([first, last]))
    paces = low + step * np.arange(int(min(max((high - low) / step + 2, 4), most)))
    even = wrightomega(paces / 2) ** 2
    if even[-1] >= last:
        return even
    return np.append(even[:-1], np.geomspace(even[-1], last, most // 2))


class Stretches:
    """What befalls a unit between two visits, for each of some `gaps` to its threshold."""

    def __init__(
        self,
        law: RiseLaw,
        unit: StandardUnits,
        gaps: np.ndarray,
        begin: np.ndarray,
        end: np.ndarray,
        discounts: np.ndarray,
    ) -> None:
        self.unit, self.begin, self.end, self.discounts = unit, begin, end, discounts
        advance = unit.clock.at(end) - unit.clock.at(begin)
        self.advance = advance.clip(1e-12, 2 * clock_to_pass(gaps.max()))
        a = _paced(min(self.advance.min(), 0.05), self.advance.max(), 0.6, 300)
        log_risk = evaluate(law.log_tail, gaps, a[:, None], upper=True)
        self._log_risk = CubicSpline(_pace(a), log_risk)
        self._area = CubicSpline(a, np.exp(log_risk)).antiderivative()
        self._first_area = a[0] * np.exp(log_risk[0]) / 2

    def outcomes(self, rows: np.ndarray, gaps: np.ndarray) -> Outcomes:
        """`rows` picks stretches, and `gaps` the positions of some gaps for each."""
        begin, end, rate = (x[rows, None] for x in (self.begin, self.end, self.discounts))
        distinct, back = np.unique(self.advance[rows].astype("float32"), return_inverse=True)
        picked = back[:, None], gaps
        a = distinct.astype(float)
        risk = np.exp(self._log_risk(_pace(a)).clip(-600, 0))
        # The mean advance up to a failure, given that there is one.
        until = (a[:, None] - (self._area(a) + self._first_area) / risk).clip(0, a[:, None])
        failed_at = self.unit.clock.age_at(self.unit.clock.at(begin) + until[picked])
        if not rate.any():
            ones = np.ones(failed_at.shape)
            return Outcomes(
                risk[picked], end - begin - risk[picked] * (end - failed_at), ones, ones
            )
        at_start, at_failure = np.broadcast_arrays(np.exp(-rate * begin), np.exp(-rate * failed_at))
        lost = risk[picked] * at_failure * discounted_time(end - failed_at, rate)
        time = at_start * discounted_time(end - begin, rate) - lost
        return Outcomes(risk[picked], time, at_start, at_failure)


def first_stretch(
    law: RiseLaw, unit: StandardUnits, intervals: np.ndarray, discounts: np.ndarray
) -> Cycle:
    """Return the part of the cycle before the first visit, which no level affects."""
    reached = unit.clock.at(intervals)
    last = min(reached.max(), 2 * clock_to_pass(unit.limit))
    a = np.append(0, _paced(min(1e-4, last / 2), last, 0.05, 4000))
    log_alive = np.append(0, evaluate(law.log_probability, unit.limit, a[1:], upper=False))
    ages, length = unit.clock.age_at(a), np.empty(len(intervals))
    failure = np.exp(evaluate(law.log_probability, unit.limit, reached, upper=True))
    for rate in np.unique(discounts):
        own, factors = discounts == rate, np.exp(-rate * ages)
        areas = cumulative_trapezoid(
            [np.exp(log_alive), -np.expm1(log_alive)] * factors, ages, initial=0
        )
        length[own], after_failure = (np.interp(intervals[own], ages, x) for x in areas)
        # By parts, up to the visit or to the age by which every unit has failed.
        until = np.minimum(intervals[own], ages[-1])
        failure[own] = failure[own] * np.exp(-rate * until) + rate * after_failure
    return Cycle(np.ones((len(intervals), 1)), length[:, None], failure[:, None])


def _panel_edges(limit: float, cuts: np.ndarray) -> np.ndarray:
    """Divide the levels below the last cut finely enough for both a density and a risk."""
    top = cuts.max()

    def by_roots(low: float, high: float, step: float) -> np.ndarray:
        count = min((np.sqrt(high) - np.sqrt(low)) / step + 2, 120)
        return np.linspace(np.sqrt(low), np.sqrt(high), int(count)) ** 2

    graded = min(limit / 2, 1.0) * 3.0 ** -np.arange(6)
    gaps = np.append(by_roots(limit - top, limit, 0.6), graded)
    inner = np.concatenate([by_roots(0, top, 1.0), graded[:4], limit - gaps])
    edges = np.union1d(inner[(inner > 1e-6 * min(top, 1)) & (inner < top * (1 - 1e-9))], cuts)
    return np.union1d(edges, 0.0)


def _visits(ages: np.ndarray, interval: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers of the visits next to `ages`, and how many visits each stands for."""
    last = ages[-1] / interval + 1
    spread = np.geomspace(1, last, int(np.log(last) / 0.12) + 2)
    numbers = np.unique(np.concatenate([ages / interval, spread]).clip(1).round())
    return numbers, np.gradient(np.concatenate([[0], numbers, [numbers[-1] + 1]]))[1:-1]


def _log_below(law: RiseLaw, rises: np.ndarray, a: np.ndarray) -> np.ndarray:
    """Return the log chance of being below each rise, by advance, skipping where it is certain."""
    excess, reach = rises - a[:, None], 9 * np.sqrt(a[:, None])
    below = np.where(excess < 0, -700.0, 0.0)
    row, column = np.nonzero((excess > -reach) & (excess < reach + 80))
    below[row, column] = evaluate(law.log_tail, rises[column], a[row], upper=False)
    return np.maximum.accumulate(below, axis=1)


def exact_cycle(
    law: RiseLaw, unit: StandardUnits, intervals: np.ndarray, discounts: np.ndarray
) -> Cycle:
    """Integrate a cycle whose readings show on which side of each cut the unit is.

    The path only rises, so the unit is still in service after a visit just if it is below the cut
    then. A cut that is never reached gives NaN. Each interval has its own discount rate.
    """
    totals = np.repeat(first_stretch(law, unit, intervals, discounts), len(unit.cuts), axis=-1)
    totals[..., unit.cuts == np.inf] = np.nan
    open_ = (unit.cuts > 0) & (unit.cuts < np.inf)
    if not open_.any():
        return Cycle(*totals)
    cuts = np.minimum(unit.cuts[open_], unit.limit)
    edges = _panel_edges(float(unit.limit), cuts)
    nodes = edges[:-1, None] + np.diff(edges)[:, None] * _NODES
    ages = unit.clock.age_at(_paced(1.0, float(clock_to_pass(edges[-1])), 0.8, 400))
    numbers, weights = zip(*(_visits(ages, interval) for interval in intervals), strict=True)
    counts = [len(x) for x in numbers]
    width = np.repeat(intervals, counts)
    begin = np.concatenate(numbers) * width
    a = unit.clock.at(begin)

    # Each panel has its exact mass, and its nodes only say how that is spread within it.
    below = _log_below(law, edges[1:], a)
    mass = np.exp(below) * -np.expm1(-np.diff(below, prepend=-np.inf))
    row, panel = np.nonzero(mass > _NO_MASS)
    log_density = evaluate(law.log_density, nodes[panel], a[row, None])
    within = softmax(log_density + np.log(_WEIGHTS), axis=-1)
    gaps = np.maximum(unit.limit - nodes.ravel(), 1e-300)
    own_gaps = np.arange(nodes.size).reshape(nodes.shape)[panel]
    stretches = Stretches(law, unit, gaps, begin, begin + width, np.repeat(discounts, counts))
    risk, time, at_start, at_failure = stretches.outcomes(row, own_gaps)
    share = mass[row, panel] * np.concatenate(weights)[row]
    cell = np.repeat(np.arange(len(intervals)), counts)[row] * len(nodes) + panel
    means = [(x * within).sum(axis=-1) for x in (time, risk * at_failure)]
    for total, mean in zip(totals, [at_start[:, 0], *means], strict=True):
        by_panel = np.bincount(cell, share * mean, len(intervals) * len(nodes))
        up_to = by_panel.reshape(len(intervals), -1).cumsum(axis=1)
        total[:, open_] += up_to[:, np.searchsorted(edges, cuts) - 1]
    return Cycle(*totals)
