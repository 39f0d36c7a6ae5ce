"""Say in plain words how well a fit foretells what has already happened to its units."""

import math

from collections.abc import Callable

import numpy as np
import pandas as pd

from scipy import stats

from pymc_degradation._base import arguments
from pymc_degradation._base.display import number_in_table
from pymc_degradation._base.exceptions import collected_warnings
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import (
    as_strangers,
    crossings,
    cut_at,
    direction_of,
    has_bounds,
    has_failures,
    has_repairs,
    inspection_table,
    level_reached_by_half,
    of_units,
    original_of,
    recorded_ends,
    without_spikes,
)
from pymc_degradation.history._internal import MIXTURE, Stacking
from pymc_degradation.life import Life
from pymc_degradation.life._internal import ages_of

# It takes a threshold, or None for the one that was learnt, and other units.
type RemainingLife = Callable[[float | None, Paths], Life]

_FEWEST_FAILED = 3
_MOST_UNITS = 400
# Fewer lives than this say little of a 90 % interval.
_FEW = 10
# So many misses are called too many if a right model would have them with less than this chance.
_LEAST_CHANCE = 0.01


def of_held_out_units(stacking: Stacking) -> list[str]:
    ratio, coverage = stacking.scores.loc[MIXTURE]
    size = f"{1 - ratio:.0%} smaller" if ratio < 1 else f"{ratio - 1:.0%} larger"
    return [
        f"The forecast was tried on {stacking.n_units} units that {stacking.history.fate}, each "
        "time from its early readings and without knowing its end.",
        f"The real life lay in the forecast range in {coverage:.0%} of the trials, where 90% are "
        f"meant to. The errors were {size} than those of a forecast from age alone.",
        *_on_few(stacking.n_units),
    ]


def _on_few(count: int) -> list[str]:
    return [f"{count} units are too few to prove the forecast."] if count < _FEW else []


def _ends_to_try(paths: Paths, threshold: float | None) -> tuple[pd.DataFrame, float | None] | None:
    """Return the `crossings` of the threshold, or of a nearer level if too few have reached it."""
    if threshold is None and has_failures(paths):
        return recorded_ends(paths), None
    table = without_spikes(inspection_table(paths))
    sign = direction_of(table)
    for level in (threshold, level_reached_by_half(table, sign)):
        if (
            level is not None
            and (ends := crossings(table, level, sign))["real"].count() >= _FEWEST_FAILED
        ):
            return ends, level
    return None


def _verdicts(life: Life, ends: pd.DataFrame) -> list[str]:
    """Count every unit whose end is known to lie inside its range, before it or after it."""
    low, median, high = (
        ages_of(life).to_numpy() + life.next_inspection(p).to_numpy() for p in (0.05, 0.5, 0.95)
    )
    real = ends["real"].to_numpy()
    early, late = np.sum(real < low), np.sum(ends["real"].fillna(ends["earliest"]) > high)
    inside = np.sum((low <= real) & (real <= high))
    known, left = inside + early + late, real - ages_of(life).to_numpy()
    lines = [
        f"Of {known} such units, {inside} got there within their forecast range, {early} sooner "
        f"and {late} later. The range is meant to hold 9 in 10.",
        f"The typical error was {np.nanmedian(abs(median - real) / left):.0%} of the time that was "
        "left.",
    ]
    if known < len(ends):
        lines.append(
            f"Another {len(ends) - known} have not got there yet. The units that have are the "
            "faster ones, so early arrivals are more common among them."
        )
    if stats.binom.sf(early - 1, len(ends), 0.05) < _LEAST_CHANCE:
        lines.append("That is too many early ones, so act sooner than this report says.")
    elif stats.binom.sf(early + late - 1, len(ends), 0.1) < _LEAST_CHANCE:
        lines.append("That is too many misses, so the forecast is less sure than it looks.")
    return lines + _on_few(known)


def of_fitted_units(paths: Paths, threshold: float | None, ask: RemainingLife) -> list[str]:
    """Cut all the records at one age, and set the lives foretold from there against the real ones.

    The shared parameters have seen the whole records, which the last sentence says.
    """
    paths = original_of(paths)
    if has_repairs(paths) or has_bounds(paths):
        return ["With repairs or bounds among the readings, past lives could not be checked."]
    if (found := _ends_to_try(paths, threshold)) is None:
        return ["The units have not come far enough for any forecast to be checked."]
    ends, level = found
    age = (ends["first"].median() + ends["real"].median()) / 2
    units = np.flatnonzero((ends["first"] <= age) & (ends["earliest"] >= age))
    units = units[:: math.ceil(len(units) / _MOST_UNITS) or 1]
    if ends["real"].iloc[units].isna().all():
        return ["The records are too short for any forecast to be checked."]
    early = as_strangers(of_units(cut_at(paths, np.full(len(ends), age)), units))
    try:
        with collected_warnings():  # They are about the trial, and not about the units in service.
            verdicts = _verdicts(ask(level, early), ends.iloc[units])
    except ValueError as error:
        return [f"Past lives could not be checked. {error}"]
    unit = arguments.unit_of_time(paths.time_name) or f"({paths.time_name})"
    cut = f"{number_in_table(round(age) if age > 100 else age)} {unit}"
    goal = "fail" if level is None else f"reach the level {level:g}"
    nearer = "Too few units have failed to check on those, so a nearer level was tried. "
    return [
        f"{nearer if level != threshold else ''}The readings were cut off at the age {cut}, and "
        f"the model was asked when each unit would {goal}.",
        *verdicts,
        "The model had been fitted to these same units, so it may do less well on others.",
    ]
