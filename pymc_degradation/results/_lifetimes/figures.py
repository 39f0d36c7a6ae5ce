"""What the figures of a fit to failure times show."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pymc_degradation import plots
from pymc_degradation.fitting._internal import LifetimeModel
from pymc_degradation.life import Life
from pymc_degradation.stress._internal import History, StressDesign, Stresses

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type LifeAt = Callable[[Stresses], Life]

_MAX_GROUPS = 10
_SHARES = np.array([1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.1, 0.5, 0.9])


def _groups(model: LifetimeModel) -> np.ndarray:
    """Return a number for each row's stresses, or for its course under a schedule."""
    if (history := model.stress.history) is not None:
        return history.course
    table = np.column_stack([np.zeros(len(model.data)), *model.stress.conditions.values()])
    return np.unique(table, axis=0, return_inverse=True)[1]


def _name(stress: StressDesign, at: Stresses) -> str:
    if not isinstance(at, History):
        return stress.describe({column: np.ravel(x)[0] for column, x in at.items()}) or "all units"
    [course] = at.course
    first, last = ({c: x[course, i] for c, x in at.conditions.items()} for i in (0, -1))
    ends = f"{stress.describe(first)} to {stress.describe(last)} by {at.starts[course, -1]:g}"
    return ends if len(at.starts) == 1 else f"{course + 1}: {ends}"


def plot_probability(
    model: LifetimeModel, life_at: LifeAt, prob: float, ax: "Axes | None"
) -> "Axes":
    data, stress, group = model.data, model.stress, _groups(model)
    settings = np.unique(group, return_index=True)[1]
    if len(settings) > _MAX_GROUPS:
        raise ValueError(
            f"There are {len(settings)} stress combinations, and a probability plot shows "
            f"{_MAX_GROUPS}."
        )
    ends = np.concatenate([data.lower, data.upper, data.entry])
    ends = ends[(ends > 0) & (ends < np.inf)]
    times = np.geomspace(ends.min() / 1.5, ends.max() * 1.5, 60 if stress.history is None else 200)
    groups, fitted = {}, {}
    for row in settings:
        at = stress.situation(np.array([row]))
        name = _name(stress, at)
        groups[name] = group == group[row]
        fitted[name] = life_at(at).reliability(times)
    return plots.plot_probability(data, model.paper, groups, fitted, prob, ax)


def shares_near(reached: float) -> np.ndarray:
    """Return three round shares, up to about the one that has failed where the data go furthest."""
    return _SHARES[: max(np.searchsorted(_SHARES, 1.5 * reached, "right"), 3)][-3:]
