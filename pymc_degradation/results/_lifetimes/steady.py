"""Restate lifetimes under a schedule as those of units whose stress never changed.

Each age becomes the one at which the present stress alone would have given the same exposure, at
the posterior's median. The figures and checks for steady stress then apply.
"""

import copy

from collections.abc import Mapping

import numpy as np

from pymc_degradation.data import Lifetimes
from pymc_degradation.data._internal import age_name, source_rows
from pymc_degradation.fitting._internal import FailureMode, LifetimeModel, Modes
from pymc_degradation.parts._internal import ParamDraws
from pymc_degradation.stress._internal import Conditions, StressDesign

# Beyond this many rows times steps, the checks are left out.
_MOST_PIECES = 2_000_000


def _restated(
    data: Lifetimes,
    stress: StressDesign,
    modes: Modes,
    rows: np.ndarray,
    ages: Mapping[str, np.ndarray],
    conditions: Conditions,
) -> Lifetimes:
    """Return `rows`, with these lower ends, upper ends and entries, at these `conditions`."""
    before, ends = stress.situation(rows), {}
    for name, x in ages.items():
        moved = modes.moved(np.where(x < np.inf, x, 0), before, conditions)[0]
        ends[name] = np.where(x < np.inf, moved.ravel(), np.inf)
    return Lifetimes(
        **ends,  # type: ignore[arg-type]
        count=data.count[rows],
        covariates=stress.as_table(conditions),
        time_name=f"{age_name(data)}, as if always at that stress",
        _rows=source_rows(data)[rows],
    )


def _medians(posterior: ParamDraws) -> ParamDraws:
    return {name: np.median(x, axis=0, keepdims=True) for name, x in posterior.items()}


def as_if_steady(model: LifetimeModel, posterior: ParamDraws) -> Lifetimes:
    """Put each row at the stress at which it ended."""
    data, stress = model.data, model.stress
    if stress.history is None:
        return data
    ages = {"lower": data.lower, "upper": data.upper, "entry": data.entry}
    modes = Modes(model.modes, _medians(posterior))
    return _restated(data, stress, modes, np.arange(len(data)), ages, stress.conditions)


def in_pieces(mode: FailureMode, posterior: ParamDraws) -> FailureMode | None:
    """Make a row of each step of each row, which a unit enters late and may survive.

    There is none if some unit failed in an unknown step.
    """
    data, history = mode.data, mode.stress.history
    if history is None:
        return mode
    if len(data) * history.starts.shape[1] > _MOST_PIECES:
        return None
    starts = history.starts[history.course]
    ends = np.pad(starts[:, 1:], [(0, 0), (0, 1)], constant_values=np.inf)
    lower, upper, entry = (x[:, None] for x in (data.lower, data.upper, data.entry))
    if (data.failed[:, None] & (np.maximum(lower, entry) < ends) & (ends < upper)).any():
        return None
    fails = (starts < upper) & (upper <= ends) & data.failed[:, None]
    entries, survived = np.maximum(starts, entry), np.minimum(ends, lower)
    rows, steps = kept = np.nonzero(fails | (entries < survived))
    ages = {
        "lower": np.maximum(survived, entries)[kept],
        "upper": np.where(fails, upper, np.inf)[kept],
        "entry": entries[kept],
    }
    conditions = {c: x[history.course[rows], steps] for c, x in history.conditions.items()}
    other, modes = copy.copy(mode), Modes({"": mode}, _medians(posterior))
    other.data = _restated(data, mode.stress, modes, rows, ages, conditions)
    other.stress = mode.stress.on(other.data)
    return other
