"""Which inspection policies to try."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# The default intervals lie between these multiples of the median life.
_SHORTEST, _LONGEST = 2e-4, 4.0
_FINE = np.array([-6, -4, -2, -1, 0, 1, 2, 4, 6])


class Grid(NamedTuple):
    """Rising intervals, and preventive levels on the scale on which paths rise."""

    intervals: np.ndarray
    levels: np.ndarray

    def lowest(self, rates: np.ndarray) -> tuple[int, int]:
        i, j = np.unravel_index(rates.argmin(), rates.shape)
        return int(i), int(j)

    def best(self, rates: np.ndarray) -> tuple[float, float]:
        i, j = self.lowest(rates)
        return float(self.intervals[i]), float(self.levels[j])


@dataclass(frozen=True)
class Choices:
    """The user's `intervals` and `levels`, and where either is None, what bounds the default.

    `readable` moves levels up to the next reading that the gauge can give.
    """

    intervals: np.ndarray | None
    levels: np.ndarray | None
    median_life: float
    lowest_level: float
    threshold: float
    readable: Callable[[np.ndarray], np.ndarray]

    def _grid(self, intervals: np.ndarray, shares: np.ndarray) -> Grid:
        """Take default intervals in median lives, and default levels as shares of their range."""
        intervals = self.median_life * np.unique(intervals.clip(_SHORTEST, _LONGEST))
        levels = self.lowest_level + (self.threshold - self.lowest_level) * shares.clip(0, 1)
        return Grid(
            intervals if self.intervals is None else self.intervals,
            np.unique(np.minimum(self.readable(levels), self.threshold))
            if self.levels is None
            else self.levels,
        )

    def _share(self, level: float) -> float:
        return (level - self.lowest_level) / (self.threshold - self.lowest_level)

    def about(self, interval: float, level: float) -> Grid:
        """Return a grid that is fine about one policy, and wide enough to show the rest."""
        centre, share = interval / self.median_life, self._share(level)
        intervals = [
            centre * 1.02**_FINE,
            centre / 1.3 ** np.arange(1, 5),
            np.geomspace(centre, max(1.2, 2 * centre), 12)[1:].clip(1.2 * centre),
        ]
        step = min(0.01, max(1 - share, 0.01) / 10)
        wide = np.linspace(0, 1, 17)
        shares = [share + step * _FINE, wide[(np.abs(wide - share) > 7 * step) | (wide % 1 == 0)]]
        return self._grid(np.concatenate(intervals), np.concatenate(shares).round(12))

    def locate(self, rates: Callable[[Grid], np.ndarray]) -> tuple[float, float]:
        """Return the policy with the lowest of some rough `rates`, from ever finer grids."""
        # A steady process has a narrow optimum for each whole number of visits in a life.
        intervals = np.append(np.geomspace(1 / 25, 1 / 5, 8)[:-1], np.geomspace(1 / 5, 1.2, 40))
        shares = np.append(np.linspace(0, 0.9, 16), [0.94, 0.97, 0.99, 1])
        grid = self._grid(np.append(intervals, [1.6, 2.5, _LONGEST]), shares)
        interval, level = grid.best(rates(grid))
        while self.intervals is None and interval == grid.intervals[0] > self.shortest:
            grid = self._grid(interval / self.median_life / 1.5 ** np.arange(-1, 4), shares)
            interval, level = grid.best(rates(grid))
        nearby = np.arange(-4, 5)
        grid = self._grid(
            interval / self.median_life * 1.06**nearby, self._share(level) + 0.02 * nearby
        )
        return grid.best(rates(grid))

    @property
    def shortest(self) -> float:
        return self.median_life * _SHORTEST

    def is_on_edge(self, grid: Grid, interval: float) -> bool:
        """Say whether a default grid ends at `interval`. Its levels span all that can differ."""
        return self.intervals is None and interval in grid.intervals[[0, -1]]
