"""Estimates of a life distribution that assume no family."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# A failure among fewer units than this is a leap, which every later point would inherit.
_FEW_AT_RISK = 10


@dataclass(frozen=True)
class Positions:
    """The `shares` that had failed by `times`, of the units that survived to the age `given`."""

    times: np.ndarray
    shares: np.ndarray
    given: float = 0.0


class _LifeTable:
    """Rows on the cells of time that end at each upper end and at `cuts`. The last has no end."""

    def __init__(
        self,
        lower: np.ndarray,
        upper: np.ndarray,
        entry: np.ndarray,
        count: np.ndarray,
        cuts: np.ndarray,
    ) -> None:
        self.ends = np.unique(np.concatenate([upper, cuts, [np.inf]]))
        failed, last = upper < np.inf, np.searchsorted(self.ends, upper)
        first = np.minimum(np.searchsorted(self.ends, np.maximum(lower, entry), "right"), last)
        joins = np.minimum(np.searchsorted(self.ends, entry, "right"), first)
        self._present = np.cumsum(self._total(joins, count) - self._total(first, count * ~failed))
        self._first, self._last, self._count = first[failed], last[failed], count[failed]

    def _total(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(cells, values, len(self.ends) + 1)[:-1]

    def _at_risk(self, failures: np.ndarray) -> np.ndarray:
        return self._present - failures.cumsum() + failures

    def is_thin(self) -> np.ndarray:
        """Say which cells hold few units, and far fewer than enter later."""
        at_risk = self._at_risk(self._total(self._last, self._count))
        return at_risk < np.minimum(_FEW_AT_RISK, np.maximum.accumulate(at_risk[::-1])[::-1] / 2)

    def _failures(self, hazard: np.ndarray) -> np.ndarray:
        """Share each row's failures among its cells, in proportion to their probabilities."""
        first, last, single = self._first, self._last, self._first == self._last
        survival = np.append(1, np.cumprod(1 - hazard))
        chance = np.maximum(survival[first] - survival[last + 1], 1e-12)
        rate = ~single * self._count / chance
        covering = np.cumsum(self._total(first, rate) - self._total(last + 1, rate)).clip(0)
        return self._total(last, single * self._count) - np.diff(survival) * covering

    def cdf(self, known: np.ndarray, known_hazard: np.ndarray) -> np.ndarray:
        """Return the self-consistent estimate (Turnbull 1976), given the hazard in some cells.

        If no failure is in an interval, it is Kaplan and Meier's.
        """
        hazard = np.where(known, known_hazard, 1 / np.arange(len(self.ends), 0, -1))
        cdf = np.zeros(len(hazard))
        for _ in range(5000):
            failures = self._failures(hazard)
            observed = failures / np.maximum(self._at_risk(failures), 1e-12)
            hazard = np.where(known, known_hazard, observed.clip(0, 1))
            previous, cdf = cdf, 1 - np.cumprod(1 - hazard)
            if np.abs(cdf - previous).max() < 1e-9:
                break
        return cdf


def plotting_positions(
    lower: np.ndarray,
    upper: np.ndarray,
    entry: np.ndarray,
    count: np.ndarray,
    fitted_hazard: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Positions:
    """Estimate the share that had failed by each time of failure.

    Late entry leaves ages at which few units or none were watched. They get no points, and their
    failures come from the cumulative `fitted_hazard`; without it, the estimate starts after them.
    An exact failure is plotted halfway up its step (Meeker and Escobar 1998, section 6.4).
    """
    lower, upper, entry, count = (x[count > 0] for x in (lower, upper, entry, count))
    fine = _LifeTable(lower, upper, entry, count, entry)
    is_thin = fine.is_thin()
    # A cell that ends at an entry draws failures forward, to where fewer units were at risk. So
    # the only cuts are around the thin cells.
    cuts = fine.ends[:-1][is_thin[:-1] | is_thin[1:]]
    table = _LifeTable(lower, upper, entry, count, cuts)
    ends = table.ends
    thin = is_thin[np.searchsorted(fine.ends, ends)]
    filled, given = np.zeros(len(ends)), 0.0
    if fitted_hazard is not None:
        filled[:-1] = -np.expm1(-np.diff(fitted_hazard(ends[:-1]), prepend=0).clip(0))
    elif thin[0]:
        given = float(ends[thin.argmin() - 1])
    cdf = table.cdf(thin, filled)
    step, shown = np.diff(cdf, prepend=0), ~thin & (ends < np.inf)
    if np.all((lower == upper) | (upper == np.inf)):
        shown &= step > 0
        return Positions(ends[shown], (cdf - step / 2)[shown], given)
    shown &= (step > 1e-6) & (cdf < 1 - 1e-6)
    return Positions(ends[shown], cdf[shown], given)
