"""Check a fit of paths against failures: those of other units, or recorded ones of its own."""

import numpy as np
import pandas as pd

from scipy import stats

from pymc_degradation._base.exceptions import Finding
from pymc_degradation.data._internal import ends_of, named_units
from pymc_degradation.fitting._internal import Posterior
from pymc_degradation.parts._internal import Fleet, FleetFailures
from pymc_degradation.results._paths.new_units import new_units
from pymc_degradation.results._questions import misfit

_DRAWS = 60
_MAX_ROWS = 300
_FALSE_ALARM = 0.001
FEWEST_FAILED = 6
# The share of units that a failing one is older than, less the share that it is younger than.
_LEAST_LEAD = 0.2
# A failure is early if it comes short of the usual level by more than this share of the way.
_LEAST_SHORTFALL = 0.3
# Those that are this many robust deviations short have no part in what is usual.
_SUSPECT_DEVIATIONS = 4.0


def _exposure(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the mean cumulative hazard at failure, given that it lies between these."""
    width = np.clip(high - low, 1e-6, 700)
    return low + 1 - width / np.expm1(width)


def _sample_of(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and counts of a random share of the units, which leaves few enough rows."""
    rng = np.random.default_rng(0)
    while np.count_nonzero(counts) > _MAX_ROWS:
        counts = rng.binomial(counts, 0.8)
    return np.flatnonzero(counts), counts[counts > 0]


def check_failures(fleet: Fleet, failures: FleetFailures, posterior: Posterior) -> Finding | None:
    """Set the number of failures against the hazard that the units have been exposed to."""
    data, few = failures.data, posterior.thinned(_DRAWS)
    rows, count = _sample_of(data.count)
    level, sign = failures.level, fleet.readings.sign
    _, firsts, group = np.unique(
        np.column_stack([failures.design.matrix, failures.design.offset])[rows],
        axis=0,
        return_index=True,
        return_inverse=True,
    )
    ends = np.stack([data.entry, np.maximum(data.lower, data.entry), data.upper])[:, rows]
    hazard = np.empty(ends.shape)
    for i, first in enumerate(rows[firsts]):
        units = new_units(fleet, few, failures.design[np.array([first])], sign * level)
        lives = failures.rule.lives(fleet, units).map(np.ravel)
        hazard[:, group == i] = -lives.log_tail(True, ends[:, group == i]).clip(-1e6)
    (low, high), failed = hazard[1:] - hazard[0], data.failed[rows]
    seen, expected = count @ failed, count @ np.where(failed, _exposure(low, high), low)
    fewer, more = stats.poisson.cdf(seen, expected), stats.poisson.sf(seen - 1, expected)
    if min(fewer, more) > _FALSE_ALARM / 2:
        return None
    return misfit(
        f"the units in lifetimes last {'longer' if fewer < more else 'less long'} than the fit "
        "implies; check the threshold and the unit of time, and that they fail by this wear"
    )


def check_role_of_age(fleet: Fleet) -> Finding | None:
    """Rank each failed unit by its age, among the units that have come to its last level.

    If the level alone decides, any of them was as likely to fail there. Noise and gaps between
    readings favour the young, so only an excess of old ones counts.
    """
    readings, ranks = fleet.inspections, []
    failed = np.flatnonzero(ends_of(fleet.data).has_failed & (readings.counts > 0))
    furthest = pd.Series(readings.level).groupby(readings.unit).cummax().to_numpy()
    for unit in failed[:_MAX_ROWS]:
        arrived = np.flatnonzero(furthest >= readings.furthest_level[unit])
        units, firsts = np.unique(readings.unit[arrived], return_index=True)
        if (others := units != unit).any():
            ages = readings.time[arrived[firsts]]
            own = readings.time[arrived][readings.unit[arrived] == unit].min(initial=np.inf)
            ranks.append(np.mean(np.sign(own - ages[others])) * np.isfinite(own))
    if len(ranks) < FEWEST_FAILED or not np.mean(ranks) > _LEAST_LEAD:
        return None
    if not stats.t.sf(np.mean(ranks) / max(stats.sem(ranks), 1e-9), len(ranks) - 1) < _FALSE_ALARM:
        return None
    return misfit(
        "at any one level, old units fail more often than young ones, so age matters as well as "
        "the level, and slow units get lives that are too long",
        "fit dg.ModelAverage(), which learns from age too",
        "",
    )


def check_early_failures(fleet: Fleet, levels: np.ndarray) -> Finding | None:
    """Look among the rough `levels` at failure for any that are far short of the others."""
    failed = ends_of(fleet.data).has_failed
    gaps, spread = np.median(levels) - levels, stats.median_abs_deviation(levels, scale="normal")
    way = abs(np.median(levels) - np.median(fleet.readings.start.level))
    usual = levels[gaps <= _SUSPECT_DEVIATIONS * spread]
    limit = stats.t.isf(_FALSE_ALARM / len(levels), len(usual) - 1) * usual.std(ddof=1)
    is_early = np.zeros(len(failed), bool)
    is_early[failed] = gaps > max(limit, _LEAST_SHORTFALL * way)
    if not is_early.any():
        return None
    return misfit(
        f"{named_units(fleet.data, is_early)} failed far short of the level at which the others "
        "did, which a normal law of that level cannot follow",
        "if that had another cause, list it with failed=0, and allow for that cause separately",
    )
