"""Check the failure times of a process fit against the life that it gives a new unit."""

import numpy as np

from scipy import stats

from pymc_degradation._base.exceptions import Finding
from pymc_degradation.fitting._internal import Posterior
from pymc_degradation.parts._internal import Fleet, FleetFailures
from pymc_degradation.results._paths.new_units import new_units
from pymc_degradation.results._questions import misfit

_DRAWS = 60
_MAX_ROWS = 300
_FALSE_ALARM = 0.001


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
