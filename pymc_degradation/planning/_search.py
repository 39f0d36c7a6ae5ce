"""Find the levels, and the share of the units at each, that estimate a goal best.

The shares on a coarse grid of levels are a convex problem, which the multiplicative algorithm
solves. The levels that it keeps are then moved by ever finer steps, with the best shares at each.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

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
# The levels on either side of a middle one lie at least this share of a range apart.
_LEAST_APART = 0.25
# The variances of all the parameters count for this much beside that of the goal. Of plans that are
# nearly as good, that picks one which identifies the model; with two stresses there are many.
_SAY_OF_MODEL = {1: 1e-4, 2: 1e-2}


class _Design(NamedTuple):
    levels: list[Level]
    shares: np.ndarray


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

    def _best_shares(
        self,
        levels: Sequence[Level],
        start: np.ndarray,
        least: np.ndarray,
        steps: int = _STEPS_OF_SHARES,
    ) -> np.ndarray:
        """Share out anew what the first levels have, with `least` each. Any others keep theirs."""
        information, shares, n_free = self._information(levels), start.copy(), len(least)
        for _ in range(steps):
            units = np.maximum(self._units * shares, 1e-12)
            by_level = information.of(units)
            inverse = np.linalg.inv(self._base + by_level.sum(axis=1))
            more = information.of(units * 1.001) - by_level
            gains = np.einsum("dij,dgji->g", inverse @ self._wanted @ inverse, more) / units
            free = shares[:n_free] * np.sqrt(gains[:n_free].clip(1e-300))
            spare = np.maximum(free * start[:n_free].sum() / free.sum() - least, 0)
            free = least + spare * (start[:n_free].sum() - least.sum()) / spare.sum()
            is_settled = np.abs(free - shares[:n_free]).max() < 1e-5
            shares[:n_free] = free
            if is_settled:
                break
        return shares

    def _best_of(
        self, options: Sequence[_Design], middle: "Middle | None"
    ) -> tuple[float, _Design]:
        """Give each option its best shares, and return the best of all, with its cost."""

        def whole(levels: list[Level]) -> list[Level]:
            return levels if middle is None else [*levels, middle.between(*levels[:2])]

        possible = set(self.possible(x for levels, _ in options for x in whole(levels)))
        best, kept = (np.inf, options[0]), [] if middle is None else [middle.share]
        for levels, own in options:
            if possible.issuperset(every := whole(levels)):
                least = np.zeros(len(levels))
                least[:2] = 0.0 if middle is None else middle.least_at_ends
                start = np.append((1 - sum(kept)) * own / own.sum(), kept)
                shares = self._best_shares(every, start, least)
                if (cost := self.cost(every, shares)) < best[0]:
                    best = cost, _Design(levels, shares[: len(levels)])
        return best

    def _improved(
        self, design: _Design, steps: Iterable[float], middle: "Middle | None"
    ) -> _Design:
        """Drop and move levels. With a `middle`, the first two stay, and stay apart."""
        cost, design = self._best_of([design], middle)
        for step in steps:
            while True:
                levels, shares = design
                fewer = [
                    _Design(levels[:i] + levels[i + 1 :], np.delete(shares, i))
                    for i in range(0 if middle is None else 2, len(levels) * (len(levels) > 1))
                ]
                if fewer and (found := self._best_of(fewer, middle))[0] < cost * (1 + _LEAST_GAIN):
                    cost, design = found
                    continue
                moved = [x for x in _moved(levels, step) if middle is None or middle.allows(*x[:2])]
                found = self._best_of([_Design(x, shares) for x in moved], middle)
                if not found[0] < cost * (1 - 1e-9):
                    break
                cost, design = found
        return design

    def run(
        self, steps: Sequence[float], middle: "Middle | None"
    ) -> tuple[list[Level], np.ndarray]:
        """Return the levels and their shares. Any `middle` comes last."""
        grid, count = self._grid, len(self._grid)
        shares = self._best_shares(grid, np.full(count, 1 / count), np.zeros(count), _STEPS_ON_GRID)
        kept = [i for i in np.argsort(-shares)[:_MOST_LEVELS] if shares[i] > 1e-4]
        design = _Design([grid[i] for i in kept], shares[kept])
        if middle is None:
            return self._improved(design, steps, None)
        design = self._improved(
            middle.ends_first(self._improved(design, steps, None), grid), steps, middle
        )
        return [*design.levels, middle.between(*design.levels[:2])], np.append(
            design.shares, middle.share
        )


@dataclass(frozen=True)
class Middle:
    """A level with a fixed `share` of the units, halfway between two ends.

    The three are there to check the stress law, so the ends must lie apart and have units too. The
    first `n_stresses` places of a level are stresses, and any further one is its age.
    """

    share: float
    n_stresses: int

    @property
    def least_at_ends(self) -> float:
        return min(self.share, 1 - self.share) / 3

    def _distance(self, first: Level, second: Level) -> float:
        if not all((*first[self.n_stresses :], *second[self.n_stresses :])):
            return 0.0  # An unaged specimen has no stress.
        return float(np.abs(np.subtract(first, second)[: self.n_stresses]).max())

    def allows(self, first: Level, second: Level) -> bool:
        return self._distance(first, second) >= _LEAST_APART

    def between(self, first: Level, second: Level) -> Level:
        stresses = (np.add(first, second) / 2)[: self.n_stresses]
        return *stresses, *[1.0] * (len(first) - self.n_stresses)

    def ends_first(self, design: _Design, grid: Sequence[Level]) -> _Design:
        """Take the largest aged group and the level furthest from it, if need be from `grid`."""
        shares = dict(zip(*design, strict=True))
        main = max(shares, key=lambda x: (all(x[self.n_stresses :]), shares[x]))
        apart = [x for x in shares if self.allows(main, x)] or grid
        other = max(apart, key=lambda x: (self._distance(main, x), x[-1]))
        shares = {main: 0.0, other: self.share, **shares}
        return _Design(list(shares), np.array(list(shares.values())))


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
