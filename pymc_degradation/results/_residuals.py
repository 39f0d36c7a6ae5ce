"""Checks of the residuals about a fitted curve.

Under one posterior draw of a model that is true, its standardised errors and effects are
independent and standard normal (Johnson 2007). So each statistic has a known law, and its median
over the draws is held against that, which errs towards silence. Arrays have the draws first.
"""

from collections.abc import Iterable

import numpy as np

from scipy import special, stats

from pymc_degradation._base.exceptions import Finding
from pymc_degradation._base.lifetime_rows import RowNames
from pymc_degradation.fitting._internal import Remedies
from pymc_degradation.results._questions import misfit
from pymc_degradation.stress._internal import StressDesign, bands

DRAWS = 200
_FALSE_ALARM = 0.002
# A large table shows misfits too small to matter. These are the least that are reported.
_MIN_MEAN_RESIDUAL = 0.25
_MIN_SCATTER_RATIO = 1.6


def is_high(scores: np.ndarray, sides: int = 1) -> bool:
    """Say whether a standard normal statistic is too high, on any of so many tries."""
    return bool(np.median(scores) > -special.ndtri(_FALSE_ALARM / sides))


def with_bounds_drawn(errors: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Draw the error of each reading that is only a bound, from the side of it that `sides` has."""
    errors, side = errors.copy(), sides[sides != 0]
    log_tails = special.log_ndtr(-side * errors[:, sides != 0])
    drawn = log_tails - np.random.default_rng(0).exponential(size=log_tails.shape)
    errors[:, sides != 0] = -side * special.ndtri_exp(drawn)
    return errors


def group_means(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    return np.array([np.bincount(group, row) for row in values]) / np.bincount(group)


def worst_group(values: np.ndarray, group: np.ndarray) -> tuple[int, float] | None:
    """If the groups' means are not all 0, return a row of the worst group and its mean."""
    means, counts = group_means(values, group), np.bincount(group)
    squares = np.median(means**2 @ counts)
    matters = (squares - len(counts)) / len(group) > _MIN_MEAN_RESIDUAL**2
    if not (matters and stats.chi2.sf(squares, len(counts)) < _FALSE_ALARM):
        return None
    typical = np.median(means, axis=0)
    worst = np.argmax(typical**2 * counts)
    return int(np.argmax(group == worst)), float(typical[worst])


def far_out(values: np.ndarray) -> np.ndarray:
    """Return the columns that lie too far out, the furthest first."""
    sizes = np.median(np.abs(values), axis=0)
    order = np.argsort(-sizes)
    return order[sizes[order] > -special.ndtri(_FALSE_ALARM / (2 * len(sizes)))]


def stray(values: np.ndarray) -> int | None:
    """Return the column that lies furthest out, if that is too far."""
    return next(map(int, far_out(values)), None)


def skewed(scores: np.ndarray) -> float:
    """Return the sign of the longer tail, or 0 if there is none to speak of."""
    skew = (scores**3 - 3 * scores).mean(axis=1)
    statistic = np.abs(np.median(skew)) * np.sqrt(scores.shape[1] / 6)
    return float(np.sign(np.median(skew))) * (is_high(statistic, 4) and abs(np.median(skew)) > 0.4)


def stress_law_missed(how: str, remedy: str = Remedies.stress) -> Finding:
    return misfit(f"the stress law misses{how}, so lives at other stresses are wrong", remedy)


def stress_law(
    stress: StressDesign, residuals: Iterable[tuple[np.ndarray, np.ndarray]]
) -> Finding | None:
    """Take sets of residuals, each with the rows of the data that it belongs to.

    Effects of units or batches count too, since they would take up a miss.
    """
    for values, rows in residuals:
        if worst := worst_group(values, stress.groups(rows)):
            return stress_law_missed(f" at {stress.describe_rows(rows[worst[0]])}")
    return None


class ResidualChecks:
    """The checks that curves and specimens share. `errors` are standardised, by draw and row."""

    def __init__(self, errors: np.ndarray, levels: np.ndarray, on_log: bool) -> None:
        self.errors, self._levels, self._on_log = errors, levels, on_log

    def stray_reading(self, place: RowNames) -> Finding | None:
        """Clip one that is found, so that the other checks do not see it again."""
        if (row := stray(self.errors)) is None:
            return None
        size = np.median(np.abs(self.errors[:, row]))
        self.errors = self.errors.clip(-3, 3)
        place_and_size = f"{place(row)} lies {size:.1f} deviations"
        return misfit(f"the reading in {place_and_size} from its curve; check it")

    def uneven_scatter(self) -> Finding | None:
        """Set the scatter of the highest third of the levels against that of the lowest."""
        band = bands(np.abs(self._levels), 3)
        counts, squares = np.bincount(band), group_means(self.errors**2, band)
        log_ratio = np.log(squares[:, -1] / squares[:, 0])
        error = np.sqrt(special.polygamma(1, counts[[0, -1]] / 2).sum())
        ratio = np.exp(np.median(log_ratio) / 2)
        if not (
            is_high(np.abs(log_ratio) / error, 2) and max(ratio, 1 / ratio) > _MIN_SCATTER_RATIO
        ):
            return None
        if (ratio > 1) == self._on_log:
            advice = "try another curve"
        else:
            advice = "leave out transform=" if self._on_log else "try transform='log'"
        return misfit(
            f"the scatter at the highest levels is {ratio:.2g} times that at the lowest, and the "
            "model takes them as equal",
            advice,
        )
