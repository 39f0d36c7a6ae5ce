"""The plan that estimates a quantile of life best, within a budget and some limits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymc_degradation._base import arguments
from pymc_degradation.fitting._internal import PathModel, SpecimenModel
from pymc_degradation.planning._assumed import Assumed
from pymc_degradation.planning._evaluation import Evaluation, evaluated
from pymc_degradation.planning._plan import Plan
from pymc_degradation.planning._search import Level, Middle, Search
from pymc_degradation.planning._source import Outlook, Source
from pymc_degradation.plots._internal import plot_flatness
from pymc_degradation.results import Fit
from pymc_degradation.stress._internal import Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# By the number of stresses, and whether the information is exact: the steps of the first grid along
# each range, and of the finest moves.
_STEPS = {(1, True): (16, 1024), (2, True): (8, 256), (1, False): (4, 32), (2, False): (2, 16)}
_AGES_ON_GRID = (0.25, 0.5, 1.0)


def _straightening(scale: Scale) -> tuple[Callable[..., np.ndarray], Callable[..., np.ndarray]]:
    named: dict[str, Any] = {"linear": (np.asarray, np.asarray), "log": (np.log, np.exp)}
    return named[scale] if isinstance(scale, str) else scale


class _Region:
    """The groups that a plan may have. A level goes by the scales on which log life is straight.

    For specimens it has one more place, the root of the share of the duration for which they age.
    """

    def __init__(self, source: Source, limits: object, duration: float, readings: int) -> None:
        self.stress, self.duration, self._readings = source.model.stress, duration, readings
        self.has_ages = isinstance(source.model, SpecimenModel)
        given = arguments.mapping("limits", limits)
        if set(given) != set(self.stress.conditions) or not given:
            raise ValueError(
                f"limits must give a range or one value for each of {list(self.stress.conditions)}"
                f"; it has {list(given)}. Without any stress, compare plans with evaluate."
            )
        pairs = {name: self._pair(name, x) for name, x in given.items()}
        self._low, self._high = (
            self.stress.checked("limits", {name: x[i] for name, x in pairs.items()}) for i in (0, 1)
        )
        for ends in (self._low, self._high):
            self.stress.at(ends, "in limits")
        self.ranges = [
            name for name in self.stress.conditions if self._low[name] != self._high[name]
        ]
        if len(self.ranges) not in (1, 2):
            raise ValueError(
                f"limits must have a range for one or two stresses, and has {len(self.ranges)}."
            )

    def _pair(self, name: str, value: object) -> tuple[object, object]:
        if not isinstance(value, list | tuple | np.ndarray):
            return value, value
        if name in self.stress.categories:
            arguments.refuse(f"limits[{name!r}]", "one category", value)
        ends = arguments.number_list(f"limits[{name!r}]", value)
        if ends.shape != (2,) or ends[0] > ends[1]:
            arguments.refuse(f"limits[{name!r}]", "the lowest value and then the highest", value)
        return ends[0], ends[1]

    def grid(self, steps: int) -> list[Level]:
        places = [np.linspace(0, 1, steps + 1).tolist()] * len(self.ranges)
        if not self.has_ages:
            return list(product(*places))
        return [(0.0,) * (len(places) + 1), *product(*places, _AGES_ON_GRID)]

    def as_plan(self, levels: np.ndarray) -> Plan:
        count = len(levels)
        conditions = {name: np.full(count, x) for name, x in self._low.items()}
        for name, place in zip(self.ranges, levels.T, strict=False):
            forward, backward = _straightening(self.stress.scale_of(name))
            ends = np.array([self._low[name], self._high[name]])
            inner = backward(np.interp(place, [0, 1], forward(ends)))
            decimals = 3 - int(np.floor(np.log10(np.ptp(ends))))
            conditions[name] = np.select([place == 0, place == 1], ends, inner.round(decimals))
        ages = self.duration * (levels[:, -1] ** 2 if self.has_ages else np.ones(count))
        return Plan(np.ones(count), ages, np.full(count, self._readings), conditions)


def _whole_units(
    search: Search, levels: list[Level], shares: np.ndarray, total: int, n_free: int
) -> np.ndarray:
    """Round down, and add the units that are left one at a time, where each helps most."""
    if total < len(levels):
        raise ValueError(f"units must be at least {len(levels)}, one for each level that it takes.")
    units = np.maximum(np.floor(total * shares), 1)
    units[n_free:] = np.maximum(np.round(total * shares[n_free:]), 1)
    while (lacking := total - units.sum()) != 0:
        options = [units + np.sign(lacking) * x for x in np.eye(len(units))]
        allowed = [x for x in options[:n_free] if x.all()] or [x for x in options if x.all()]
        units = min(allowed, key=lambda x: search.cost(levels, x / total))
    return units


def _flatness(
    search: Search, region: _Region, levels: list[Level], units: np.ndarray, column: str | None
) -> tuple[pd.DataFrame, float, int]:
    """Move the largest group that has a stress, and give it other numbers of units.

    Return the errors over the best, by its stress and its units, and then the best of those two.
    """
    column = (
        region.ranges[0] if column is None else arguments.choice("column", column, region.ranges)
    )
    axis, total = region.ranges.index(column), int(units.sum())
    plan = region.as_plan(np.array(levels))
    moved = int(np.argmax(units * (plan.duration > 0)))
    own = levels[moved]
    places = np.union1d(np.linspace(0, 1, 25), own[axis])
    others = search.possible((*own[:axis], x, *own[axis + 1 :]) for x in places)
    counts = np.unique(np.round(units[moved] + total * np.array([-0.2, -0.1, 0, 0.1, 0.2])))
    errors, rest = {}, total - units[moved]
    for count in counts[(counts == units[moved]) | ((counts > 0) & (counts < total) & (rest > 0))]:
        shares = units / total * (total - count) / max(rest, 1)
        shares[moved] = count / total
        tried = ([*levels[:moved], x, *levels[moved + 1 :]] for x in others)
        errors[int(count)] = np.sqrt([search.cost(x, shares, of_goal=True) for x in tried])
    stresses = pd.Index(region.as_plan(np.array(others)).conditions[column], name=column)
    table = pd.DataFrame(errors, stresses) / np.sqrt(search.cost(levels, units / total, True))
    return table, plan.conditions[column][moved], int(units[moved])


@dataclass(frozen=True, repr=False, kw_only=True)
class BestPlan(Evaluation):
    """An `Evaluation` of the best plan. `best_plan` makes it.

    Attributes
    ----------
    plan : pandas.DataFrame
        The plan, in whole units, as `evaluate` and `simulate` take it.
    """

    plan: pd.DataFrame
    _flatness: Callable[[str | None], tuple[pd.DataFrame, float, int]] = field(compare=False)

    def plot(self, column: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw how the error grows if the largest group has another stress, or other units.

        The other groups keep their stresses, and share the rest of the units as before. With two
        stresses, `column` says which one changes.
        """
        ratios, stress, units = self._flatness(column)
        return plot_flatness(self.error * ratios, stress, units, self._goal, ax)


def best_plan(
    source: Fit | Assumed,
    *,
    units: int,
    duration: float,
    limits: Mapping[str, Any],
    quantile: float = 0.1,
    at: Any = None,
    threshold: Any = None,
    middle: float = 0.0,
    readings: int | None = None,
) -> BestPlan:
    """Find the stresses, and the units at each, that estimate a quantile of life best.

    Parameters
    ----------
    source, quantile, at, threshold
        As in `evaluate`.
    units : int
        How many there are in all.
    duration : float
        The longest that any may be tested. Specimens may be measured sooner, or unaged.
    limits : mapping
        The lowest and the highest value of one or two stresses, and one value for any other.
    middle : float, default 0
        The share of the units that is kept for a level halfway between the others, on the scale of
        the stress law. It costs precision, and lets the test check that law. The outer levels then
        lie at least a quarter of the range apart, and have at least a third as many units.
    readings : int, optional
        For paths, how often each unit is read; by default 10 times.

    Examples
    --------
    >>> model = dg.AcceleratedLife("weibull", dg.InversePower("volts"))
    >>> values = {"alpha": 2, "beta": 90_000, "volts_exponent": 5}
    >>> guess = dg.planning.assume(model, values, {"volts": 10})
    >>> options = {"limits": {"volts": (10, 30)}, "at": {"volts": 10}}
    >>> dg.planning.best_plan(guess, units=60, duration=1000, **options).plan["volts"].round()
    0    22.0
    1    30.0
    Name: volts, dtype: float64
    """
    known, total = Source.of(source, threshold), arguments.whole_number("units", units, 1)
    if not 0 <= arguments.number("middle", middle) < 1:
        arguments.refuse("middle", "a share from 0 to below 1", middle)
    if readings is not None and not isinstance(known.model, PathModel):
        arguments.refuse("readings", "left out, unless the model is of paths", readings)
    count = arguments.whole_number("readings", 10 if readings is None else readings, 1)
    region = _Region(known, limits, arguments.positive("duration", duration), count)
    goal, experiment = known.goal(quantile, at, threshold), known.experiment
    coarsest, finest = _STEPS[len(region.ranges), experiment.is_exact]
    grid = region.grid(coarsest)
    known.warn_of_slips(region.as_plan(np.array(grid)))

    known = known.scaled_for(region.as_plan(np.array([grid[0], grid[len(grid) // 2], grid[-1]])))
    outlook = Outlook(known, goal, experiment.draws_in_search)
    search = Search(outlook, region.as_plan, grid, total, len(region.ranges))
    steps = 0.5 ** np.arange(np.log2(coarsest), np.log2(finest) + 1)
    levels, shares = search.run(
        steps.tolist(), Middle(middle, len(region.ranges)) if middle else None
    )
    counts = _whole_units(search, levels, shares, total, len(levels) - bool(middle))
    groups = replace(region.as_plan(np.array(levels)), units=counts)
    order = np.lexsort(
        [groups.duration, *reversed([*groups.conditions.values()]), groups.duration > 0]
    )
    result = evaluated(known, groups[order], goal)
    flatness = partial(_flatness, search, region, levels, counts)
    return BestPlan(**vars(result), plan=groups[order].as_table(known.model), _flatness=flatness)
