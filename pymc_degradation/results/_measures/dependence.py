"""Check that two measures of the same units wear independently of each other."""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from scipy import stats

from pymc_degradation._base.exceptions import Finding
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import as_stretches, direction_of
from pymc_degradation.results._questions import misfit

_FALSE_ALARM = 0.005
# A weaker rank correlation hardly changes the first of two failures.
_LEAST_CORRELATION = 0.3
# Long steps show the wear more, and the noise less.
_MOST_STEPS = 30
_FEWEST = 5

# A correlation, and the degrees of freedom behind it.
type _Correlation = tuple[float, float]


def _pairs(paths: Paths) -> Iterator[tuple[list[str], pd.DataFrame]]:
    """Yield each two measures' common inspections, as columns 0 and 1 that rise with the wear."""
    for columns in combinations(range(len(paths.measures)), 2):
        table = pd.DataFrame(paths.level[:, columns]).assign(unit=paths.unit_index, time=paths.time)
        table = table.dropna().groupby(["unit", "time"], as_index=False).mean()
        for i in (0, 1):
            table[i] *= direction_of(table.rename(columns={i: "level"}))
        yield [paths.measures[i] for i in columns], table


def _rank_correlation(first: pd.Series, second: pd.Series, given: pd.Series | None = None) -> float:
    ranks = np.column_stack([first.rank(), second.rank()])
    design = np.column_stack([np.ones(len(ranks)), *([] if given is None else [given.rank()])])
    residuals = ranks - design @ np.linalg.lstsq(design, ranks)[0]
    sizes = np.linalg.norm(residuals, axis=0)
    return float(residuals[:, 0] @ residuals[:, 1] / sizes.prod()) if sizes.min() > 1e-6 else 0.0


def _of_steps(table: pd.DataFrame) -> _Correlation:
    """Compare the changes of rate from step to step, in which a smooth bend has little part."""
    by_unit = table.groupby("unit")
    table = table[
        by_unit.cumcount() % np.ceil(by_unit["time"].transform("size") / _MOST_STEPS) == 0
    ]
    steps = table.groupby("unit").diff()
    changes = steps[[0, 1]].div(steps["time"], axis=0).groupby(table["unit"]).diff().dropna()
    # Successive changes share a step, so two count as one.
    return _rank_correlation(changes[0], changes[1]), len(changes) / 2 - 2


def _of_rates(table: pd.DataFrame) -> _Correlation:
    """Compare the units' mean rates, at a given age."""
    by_unit = table.groupby("unit")
    changes = (by_unit.last() - by_unit.first()).query("time > 0")
    rates, ages = changes[[0, 1]].div(changes["time"], axis=0), by_unit["time"].last()
    return _rank_correlation(rates[0], rates[1], ages[rates.index]), len(rates) - 3


def _findings(
    paths: Paths, what: str, compare: Callable[[pd.DataFrame], _Correlation]
) -> list[Finding]:
    found, pairs = [], list(_pairs(as_stretches(paths)[0]))
    for names, table in pairs:
        correlation, freedom = compare(table)
        if freedom < _FEWEST - 2 or abs(correlation) < _LEAST_CORRELATION:
            continue
        score = abs(correlation) * np.sqrt(freedom / max(1 - correlation**2, 1e-12))
        if 2 * stats.t.sf(score, freedom) * len(pairs) < _FALSE_ALARM:
            fault = (
                f"the {what} of {names[0]} and {names[1]} have a correlation of {correlation:.2f}, "
                "but count as independent, so lives are too "
                + ("short" if correlation > 0 else "long")
            )
            found.append(misfit(fault, "each measure alone gives an upper bound"))
    return found


def dependence_of_steps(paths: Paths) -> list[Finding]:
    return _findings(paths, "steps", _of_steps)


def dependence_of_rates(paths: Paths) -> list[Finding]:
    """Check what bears on a new unit alone, since one in service shows its own rates."""
    return _findings(paths, "units' rates", _of_rates)
