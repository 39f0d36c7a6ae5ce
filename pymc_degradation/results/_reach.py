"""Where a question lies against the data: in level, in stress and in age."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_degradation.life import Life
from pymc_degradation.life._internal import (
    chance_of_ever_failing,
    median_age_at_failure,
    with_notes,
)
from pymc_degradation.parts._internal import moving_away

# A life is said to lie beyond the data once it is this many times as long as they go.
_BEYOND_AGE = 2.0
# A threshold against the trend is taken for a slip if units reach it with less chance than this.
_LEAST_CHANCE = 0.01


class LevelReach(NamedTuple):
    """Whether any reading has come to the threshold, and a sentence on that."""

    is_reached: bool
    account: str


def _lines(life: Life, level: LevelReach | None, stresses: Sequence[str], end: float) -> list[str]:
    beyond = list(stresses)
    if _BEYOND_AGE * end < (median := median_age_at_failure(life)) < np.inf:
        beyond.append(
            f"Beyond the data: a typical life is about {median / end:.3g} times the oldest age seen"
        )
    if level is None:
        return [f"The data end by the age {end:.4g}", *beyond]
    where = (
        "Beyond the data"
        if not level.is_reached
        else "In the data"
        if beyond
        else "Within the data"
    )
    return [f"{where}: {level.account}; the data end by the age {end:.4g}", *beyond]


def with_reach(life: Life, level: LevelReach | None, stresses: Sequence[str], end: float) -> Life:
    """Let a life print how far it lies from data that `end` at some age.

    `stresses` has a line for each that is outside the tested range.
    """
    return with_notes(life, partial(_lines, life, level, stresses, end))


def against_trend(life: Life, sign: float, threshold: float, start: float) -> Life:
    """Pass on the life to a threshold behind the `start`, unless hardly any unit gets there."""
    if chance_of_ever_failing(life) < _LEAST_CHANCE:
        raise moving_away(sign, threshold, start)
    trend = f"The paths tend to {'rise' if sign > 0 else 'fall'}"
    return with_notes(
        life, [f"{trend}, so only a unit that goes the other way reaches {threshold:.10g}"]
    )
