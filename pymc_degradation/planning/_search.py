"""Find the levels, and the share of the units at each, that estimate a goal best.

The shares on a coarse grid of levels are a convex problem, which the multiplicative algorithm
solves. The levels that it keeps are then moved by ever finer steps, with the best shares at each.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import product

import numpy as np

from pymc_degradation.planning._experiment import Information
from pymc_degradation.planning._plan import Plan
from pymc_degradation.planning._source import NEGLIGIBLE, Outlook

# A level is a place from 0 to 1 along each of the ranges that the plan may use.
type Level = tuple[float, ...]

_STEPS_ON_GRID, _STEPS_OF_SHARES = 150, 25
_MOST_LEVELS = 10
# A level is dropped if the variance grows by less than this share without it.
_LEAST_GAIN = 1e-3
# The variances of all the parameters count for this much beside that of the goal. Of plans that are
# nearly as good, that picks one which identifies the model; with two stresses there are many.
_SAY_OF_MODEL = {1: 1e-4, 2: 1e-2}


class Search:
    """It keeps the information of each level that it has tried. `as_plan` makes groups of them."""

    def __init__(
        self,
        outlook: Outlook,
        as_plan: Callable[[np.ndarray], Plan],
        grid: Sequence[Level],
        units: int,
        n_stresses: int,
    ) -> None:
        self._outlook, self._as_plan, self._grid, self._units = outlook, as_plan, grid, units
        self._places: dict[Level, int] = {}
        self._known: Information | None = None
        self._is_possible = np.empty(0, bool)
        self._grid = self.possible(grid)
        if not self._grid:
            raise ValueError("Levels run away within the duration, at every stress in limits.")
        evenly = np.full(len(self._grid), 1 / len(self._grid))
        spread = self._information(self._grid).of(units * evenly).sum(axis=1) + outlook.before
        diagonal = np.diagonal(spread, axis1=1, axis2=2)
        self._ridge = (NEGLIGIBLE * diagonal + 1e-20 * diagonal.max())[..., None] * np.eye(
            len(spread.T)
        )
        self._base = outlook.before + self._ridge
        self._of_goal = outlook.gradient[..., None] * outlook.gradient[:, None]
        size = np.trace(np.linalg.solve(spread + self._ridge, self._of_goal), axis1=1, axis2=2)
        say = _SAY_OF_MODEL[n_stresses] * size.mean() / len(spread.T)
        self._wanted = self._of_goal + say * spread

    def possible(self, levels: Iterable[Level]) -> list[Level]:
        """Work out the information of any new levels at once, and keep those that have one."""
        levels = list(dict.fromkeys(levels))
        if new := [x for x in levels if x not in self._places]:
            experiment, points = self._outlook.source.experiment, self._outlook.points
            found = experiment.information(points, self._as_plan(np.array(new)), rough=True)
            self._known = found if self._known is None else self._known.joined(found)
            self._places |= {x: i for i, x in enumerate(new, len(self._places))}
            is_finite = np.isfinite(found.of(np.ones(len(new)))).all(axis=(0, 2, 3))
            self._is_possible = np.append(self._is_possible, is_finite)
        return [x for x in levels if self._is_possible[self._places[x]]]

    def _information(self, levels: Sequence[Level]) -> Information:
        assert self._known is not None
        return self._known.of_groups(np.array([self._places[x] for x in levels]))

    def cost(self, levels: Sequence[Level], shares: np.ndarray, of_goal: bool = False) -> float:
        """Return the variance of the goal, and unless that alone is asked for, the model's part."""
        total = self._base + self._information(levels).of(self._units * shares).sum(axis=1)
        wanted = self._of_goal if of_goal else self._wanted
        return float(np.einsum("dij,dji->", np.linalg.inv(total), wanted)) / len(total)

    def best_shares(
        self, levels: Sequence[Level], start: np.ndarray, n_free: int, steps: int = _STEPS_OF_SHARES
    ) -> np.ndarray:
        """Share out anew what the first `n_free` levels have. The others keep theirs."""
        information, shares = self._information(levels), start.copy()
        for _ in range(steps):
            units = np.maximum(self._units * shares, 1e-12)
            by_level = information.of(units)
            inverse = np.linalg.inv(self._base + by_level.sum(axis=1))
            more = information.of(units * 1.001) - by_level
            gains = np.einsum("dij,dgji->g", inverse @ self._wanted @ inverse, more) / units
            free = shares[:n_free] * np.sqrt(gains[:n_free].clip(1e-300))
            free *= start[:n_free].sum() / free.sum()
            is_settled = np.abs(free - shares[:n_free]).max() < 1e-5
            shares[:n_free] = free
            if is_settled:
                break
        return shares

    def run(
        self, steps: Iterable[float], middle: float, middle_of: Callable[[Sequence[Level]], Level]
    ) -> tuple[list[Level], np.ndarray]:
        """Return the levels and their shares. With a `middle` share, the last level has that."""
        grid = self._grid
        shares = self.best_shares(
            grid, np.full(len(grid), 1 / len(grid)), len(grid), _STEPS_ON_GRID
        )
        kept = [i for i in np.argsort(-shares)[:_MOST_LEVELS] if shares[i] > 1e-4]
        free, shares = [grid[i] for i in kept], shares[kept]

        def whole(levels: Sequence[Level]) -> list[Level]:
            return [*levels, middle_of(levels)] if middle else list(levels)

        def best_of(
            options: Sequence[tuple[list[Level], np.ndarray]],
        ) -> tuple[float, list[Level], np.ndarray]:
            possible = set(self.possible(x for levels, _ in options for x in whole(levels)))
            best = np.inf, *options[0]
            for levels, own in options:
                if possible.issuperset(every := whole(levels)):
                    start = np.append((1 - middle) * own / own.sum(), [middle] * bool(middle))
                    found = self.best_shares(every, start, len(levels))
                    if (cost := self.cost(every, found)) < best[0]:
                        best = cost, levels, found[: len(levels)]
            return best

        cost, free, shares = best_of([(free, shares)])
        for step in steps:
            while True:
                fewer = [(free[:i] + free[i + 1 :], np.delete(shares, i)) for i in range(len(free))]
                if (len(free) > 1 and (found := best_of(fewer))[0] < cost * (1 + _LEAST_GAIN)) or (
                    found := best_of([(x, shares) for x in _moved(free, step)])
                )[0] < cost * (1 - 1e-9):
                    cost, free, shares = found
                else:
                    break
        return whole(free), np.append(shares, [middle] * bool(middle))


def _moved(levels: list[Level], step: float) -> list[list[Level]]:
    """List all the ways to move one level by a `step` along one range, and to stay."""
    options = [levels]
    for (i, level), axis, way in product(enumerate(levels), range(len(levels[0])), (-1, 1)):
        place = min(max(level[axis] + way * step, 0.0), 1.0)
        if place != level[axis]:
            options.append(
                [*levels[:i], (*level[:axis], place, *level[axis + 1 :]), *levels[i + 1 :]]
            )
    return options
