"""Posterior predictive checks for the two misfits that most distort a predicted life.

Units that keep their own rates, and paths that bend, both pass for volatility in a model that
lacks them. The sampler then finds no fault, and the lives come out confidently wrong.
"""

import numpy as np

from pymc_degradation.distributions._arrays import draw_onward
from pymc_degradation.models._model import Posterior
from pymc_degradation.models._process_problem import ProcessProblem
from pymc_degradation.models._readings import Readings

# A misfit must lie beyond every replicate, so about one sound fit in 300 at most gets an alarm.
_REPLICATES = 1000
_MAX_UNITS, _MAX_READINGS = 200, 20
# A large fleet shows misfits too small to matter. These are the least that are reported.
_SPREAD_RATIO, _RATE_CHANGE = 1.2, 0.15


def _thinned(readings: Readings) -> Readings:
    """Keep evenly spaced units, and evenly spaced readings of each up to its last."""
    read = np.flatnonzero(readings.counts)
    units = read[:: -(-len(read) // _MAX_UNITS)]
    counts = readings.counts[readings.unit]
    spaced = (counts - 1 - readings.position) % -(-counts // _MAX_READINGS) == 0
    return readings[spaced & np.isin(readings.unit, units)]


def _replicated_growths(
    problem: ProcessProblem, posterior: Posterior, readings: Readings, rng: np.random.Generator
) -> np.ndarray:
    """Simulate the growths of `readings` again, by replicate and reading."""
    params = posterior.take(np.linspace(0, posterior.size, _REPLICATES, endpoint=False).astype(int))
    units, row = np.unique(readings.unit, return_inverse=True)
    own = problem.unit_parameters(params, problem.unit_design)
    state = [
        np.broadcast_to(x, (_REPLICATES, readings.n_units))[:, units]
        for x in (readings.origin_time, readings.origin_level, *own)
    ]
    times = np.maximum.accumulate(readings.padded(readings.time, 0.0)[units], axis=1)
    levels = np.dstack([state[1], draw_onward(problem.process, rng, times, *state)])
    if problem.noise:
        errors = rng.normal(0, params["sigma"][..., None], levels.shape)
        errors[..., 0] *= readings.origin_is_reading
        levels += errors
    return np.diff(levels)[:, row, readings.position]


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values[1:].mean(axis=0)) / values[1:].std(axis=0)


def _spread_between_units(growths: np.ndarray, readings: Readings) -> np.ndarray:
    """Return the spread of the units' whole growths, over that of single steps."""
    totals = np.add.reduceat(growths, np.flatnonzero(readings.position == 0), axis=1)
    return _standardised(totals).std(axis=1) / _standardised(growths).std(axis=1)


def _change_of_rate(growths: np.ndarray, readings: Readings) -> np.ndarray:
    """Return the growth in the records' later halves less the earlier, each over its mean."""
    middle = (readings.origin_time + readings.last_time)[readings.unit]
    late = readings.start + readings.time > middle
    early = ~late & np.isin(readings.unit, readings.unit[late])
    before, after = (growths[:, half].sum(axis=1) for half in (early, late))
    return after / after[1:].mean() - before / before[1:].mean()


def misfits(problem: ProcessProblem, posterior: Posterior) -> list[str]:
    """Describe in plain words how the readings differ from those that the fit would produce."""
    readings = _thinned(problem.readings)
    replicates = _replicated_growths(problem, posterior, readings, np.random.default_rng(0))
    growths = np.vstack([readings.growth, replicates])  # the first row is the data's own
    # A statistic that these data leave undefined is NaN, and reports nothing.
    with np.errstate(invalid="ignore", divide="ignore"):
        spread, *spreads = _spread_between_units(growths, readings)
        change, *changes = _change_of_rate(growths, readings)
    found = []
    if spread > max(spreads) and (ratio := spread / np.median(spreads)) > _SPREAD_RATIO:
        found.append(
            f"the units differ {ratio:.1f} times as much as the model allows, so the faster ones "
            f"will fail sooner than it predicts; {problem.spread_remedy}"
        )
    if (change > max(changes) or change < min(changes)) and abs(change) > _RATE_CHANGE:
        trend, error = ("speed up", "long") if change > 0 else ("slow down", "short")
        found.append(
            f"the paths {trend} more than the model allows, so the lives beyond the data are too "
            f"{error}; {problem.bend_remedy}"
        )
    return found
