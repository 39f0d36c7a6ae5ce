"""Posterior predictive checks for the misfits that most distort a predicted life.

Units with their own rates, bent paths, a wrong starting level and a mistyped reading all pass for
volatility in a model that lacks them. The sampler then finds no fault, and the lives are wrong.
Since the replicates inherit that volatility, each statistic is relative to its own data's scatter.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_degradation.distributions._arrays import draw_onward
from pymc_degradation.models._model import Posterior
from pymc_degradation.models._process_problem import ProcessProblem
from pymc_degradation.models._readings import Readings
from pymc_degradation.models._report import Report

# A misfit must lie beyond every replicate, on one of six sides: by chance, 6 times in 1000 at most.
_REPLICATES = 1000
_MAX_UNITS, _MAX_READINGS = 200, 20
# A large fleet shows misfits too small to matter. These are the least that are reported.
_SPREAD_RATIO, _RATE_CHANGE, _START_ERROR, _OUTLYING_SHARE = 1.2, 0.15, 0.5, 0.3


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
    params = posterior.take(posterior.evenly_spaced(_REPLICATES))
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
        errors[..., 0] *= readings.origin.is_reading
        levels += errors
    return np.diff(levels)[:, row, readings.position]


def _standardised(values: np.ndarray) -> np.ndarray:
    # The data's own row counts too, or it alone could lie many deviations out in a skewed column.
    return np.nan_to_num((values - values.mean(axis=0)) / values.std(axis=0))


def _is_highest(statistic: np.ndarray) -> bool:
    """Say whether the data's value, the first, exceeds every replicate's. NaN never does."""
    return bool(statistic[0] > statistic[1:].max())


@dataclass
class _Checks:
    problem: ProcessProblem
    readings: Readings
    growths: np.ndarray  # by reading; the data's own in the first row, and then the replicates

    @cached_property
    def _residuals(self) -> np.ndarray:
        scores = _standardised(self.growths)
        return scores - scores.mean(axis=1, keepdims=True)

    @cached_property
    def _scatter(self) -> np.ndarray:
        return self._residuals.std(axis=1)

    def _excess(self, group: np.ndarray, others: np.ndarray) -> float:
        """Return the share by which the steps `group` outgrew `others`, or 0 if by chance."""
        sums = [self.growths[:, steps].sum(axis=1) for steps in (group, others)]
        excess = sums[0] / sums[0].mean() - sums[1] / sums[1].mean()
        statistic = excess / self._scatter
        return excess[0] if _is_highest(statistic) or _is_highest(-statistic) else 0.0

    def spread(self) -> str | None:
        totals = np.add.reduceat(self.growths, np.flatnonzero(self.readings.position == 0), axis=1)
        spread = _standardised(totals).std(axis=1) / self._scatter
        ratio = spread[0] / np.median(spread[1:])
        if not (_is_highest(spread) and ratio > _SPREAD_RATIO):
            return None
        return (
            f"the units differ {ratio:.1f} times as much as the model allows, so the faster ones "
            f"will fail sooner than it predicts; {self.problem.spread_remedy}"
        )

    def shape(self) -> str | None:
        """Report a wrong start or a bend. They are alike, but a bend shows in later steps too."""
        readings, first = self.readings, self.readings.position == 0
        middle = (readings.origin_time + readings.last_time)[readings.unit]
        late = readings.start + readings.time > middle
        early = ~late & np.isin(readings.unit, readings.unit[late])
        error = 0.0 if readings.origin.is_reading else self._excess(first, ~first)
        if abs(error) > _START_ERROR and not self._excess(late & ~first, early & ~first):
            start = readings.sign * readings.origin_level[0] + 0
            return (
                f"the units' first steps are too {'large' if error > 0 else 'small'} for their "
                f"later ones; if they do not start from {start:g}, give initial= a level or "
                f"'first', and otherwise {self.problem.bend_remedy}"
            )
        if abs(change := self._excess(late, early)) <= _RATE_CHANGE:
            return None
        trend, lives = ("speed up", "long") if change > 0 else ("slow down", "short")
        return (
            f"the paths {trend} more than the model allows, so the lives beyond the data are too "
            f"{lives}; {self.problem.bend_remedy}"
        )

    def outlier(self) -> str | None:
        # A wrong reading upsets the step to it and the step from it.
        squares = self._residuals**2
        pairs = squares + np.roll(squares * (self.readings.position > 0), -1, axis=1)
        share = pairs.max(axis=1) / squares.sum(axis=1)
        if squares.shape[1] < 8 or not (_is_highest(share) and share[0] > _OUTLYING_SHARE):
            return None
        worst = int(pairs[0].argmax())
        if squares[0, worst] < pairs[0, worst] / 10:  # only the second step is out of line
            worst += 1
        place = self.problem.data._place(self.readings.source[worst])
        return (
            f"the reading in {place} makes {share[0]:.0%} of all the scatter; check it, and if the "
            "unit was replaced or repaired, give it a new name from there"
        )


def check_paths(problem: ProcessProblem, posterior: Posterior) -> Report:
    """Describe in plain words how the readings differ from those that the fit would produce."""
    readings = _thinned(problem.readings)
    replicates = _replicated_growths(problem, posterior, readings, np.random.default_rng(0))
    checks = _Checks(problem, readings, np.vstack([readings.growth, replicates]))
    report = Report()
    with np.errstate(invalid="ignore", divide="ignore"):
        report.add("single readings", checks.outlier())
        report.add("the start and shape of the paths", checks.shape())
        report.add("the spread between units", checks.spread())
    return report
