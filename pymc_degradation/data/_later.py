"""Join a later table of readings to the one that was fitted, so that none counts twice."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_degradation._base.arguments import unit_of_time
from pymc_degradation._base.exceptions import DataError
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation.data._cells import as_label
from pymc_degradation.data._inspections import (
    in_service,
    lives_of,
    of_units,
    original_of,
    refuse_dropped_column,
    with_rows,
)
from pymc_degradation.data._paths import Paths
from pymc_degradation.data._rows import row_names, source_rows
from pymc_degradation.data._table import find_column


def require_same_clock(fitted: str, given: str) -> None:
    """Take the names of two columns of times, which end in the unit if they came from dates."""
    ours, theirs = unit_of_time(fitted), unit_of_time(given)
    if ours and theirs and ours != theirs:
        raise DataError(
            f"The fit counts in {ours}, and these data in {theirs}; read them with "
            f"time_unit={ours!r}."
        )


def positions_in(units: pd.Index, names: Iterable[object]) -> np.ndarray:
    """Find units by name, whether that is a number or its text. An unknown one gets -1."""
    return pd.Index(map(as_label, units)).get_indexer(list(map(as_label, names)))


def _fitted_positions(old: Paths, new: Paths) -> np.ndarray:
    """Match lives by their unit and their start. One that has begun since the fit gets -1."""
    lives, fitted = lives_of(new), lives_of(old).reset_index(names="position")
    latest = fitted.sort_values("born").groupby("of").last().reindex(lives["of"])
    born, before = lives["born"].to_numpy(), latest["born"].to_numpy()
    same = np.isclose(born, before, rtol=1e-9, atol=0)
    refuse_rows(
        np.where(same, latest["ended"].eq(True), born < before)[new.unit_index],
        "the fit knows of a renewal of this unit that these data lack, so its age is wrong. "
        "Include the marked row of its last renewal, and pass renewed=",
        row_names(new),
    )
    return np.where(same, latest["position"], -1).astype(int)


def _keys(unit: np.ndarray, time: np.ndarray, level: np.ndarray) -> pd.MultiIndex:
    """Identify readings, to the digits that survive a spreadsheet. Equal repeats are numbered."""
    table = pd.DataFrame({"unit": unit, "time": time, "level": level})
    for column in ("time", "level"):
        table[column] = [f"{x + 0:.10g}" for x in table[column]]
    return pd.MultiIndex.from_frame(table.assign(repeat=table.groupby(list(table)).cumcount()))


def _places(old: Paths, positions: np.ndarray) -> np.ndarray:
    """Return for each reading of `old` its unit's place among the `positions`, or -1."""
    known, place = np.flatnonzero(positions >= 0), np.full(len(old.units), -1)
    place[positions[known]] = known
    return place[old.unit_index]


def _last_ages(old: Paths, positions: np.ndarray) -> np.ndarray:
    last_row = np.searchsorted(old.unit_index, positions, "right") - 1
    return np.where(positions >= 0, old.time[last_row], -np.inf)


def _is_later(new: Paths, last_ages: np.ndarray) -> np.ndarray:
    return new.time > last_ages[new.unit_index] * (1 + 1e-9)


def _refuse_strange_readings(new: Paths, old: Paths, positions: np.ndarray) -> None:
    """Refuse those within the ages of `old` that it does not have."""
    last_ages, place = _last_ages(old, positions), _places(old, positions)
    strange, earlier = ~_is_later(new, last_ages), place >= 0
    if not strange.any():
        return
    again = _keys(new.unit_index[strange], new.time[strange], new.level[strange])
    strange[strange] = ~again.isin(_keys(place[earlier], old.time[earlier], old.level[earlier]))
    refuse_rows(
        strange,
        lambda i: (
            f"the fit has this unit up to the age {last_ages[new.unit_index[i]]:g}, but not this "
            "reading. If it is another unit, give it another name; if the reading has been "
            "corrected, fit again"
        ),
        row_names(new),
    )


def _with_stresses(new: Paths, old: Paths, positions: np.ndarray, columns: Iterable[str]) -> Paths:
    """Keep only the covariates `columns`. Where `new` lacks one, a unit keeps its last in `old`."""
    last_row = np.searchsorted(old.unit_index, positions[new.unit_index], "right") - 1
    covariates = pd.DataFrame(index=range(len(new)))
    for column in columns:
        if (found := find_column(new.covariates, column)) is not None:
            covariates[column] = new.covariates[found]
            continue
        refuse_dropped_column(new, column)
        problem = f"the fit has not seen this unit, so it needs its {column}"
        refuse_rows(positions[new.unit_index] < 0, problem, row_names(new))
        fitted = old.covariates[find_column(old.covariates, column)]
        covariates[column] = fitted.iloc[last_row].reset_index(drop=True)
    return replace(new, covariates=covariates)


def with_earlier_readings(
    new: Paths, old: Paths, columns: Iterable[str], per_unit: int | None = None
) -> tuple[Paths, np.ndarray]:
    """Return the units in service of `new` with their readings in `old`, and positions there.

    Of the covariates only `columns` are kept. A unit that `old` has may leave them out, and then
    keeps its last ones. The later readings are condensed to `per_unit`, if that is given.
    """
    require_same_clock(old.time_name, new.time_name)
    new = of_units(new, in_service(new))
    positions, columns = _fitted_positions(old, new), list(columns)
    _refuse_strange_readings(original_of(new), original_of(old), positions)
    new = _with_stresses(new, old, positions, columns)
    later = with_rows(new, _is_later(new, _last_ages(old, positions)))
    if per_unit is not None and len(later):
        few = later.condensed(per_unit)
        later = few if len(few.covariates.columns) == len(columns) else later

    place = _places(old, positions)
    earlier = with_rows(old, place >= 0)
    unit = np.append(place[place >= 0], later.unit_index)
    time, level, weight = (
        np.append(getattr(earlier, name), getattr(later, name))
        for name in ("time", "level", "weight")
    )
    rows = np.append(np.char.add(source_rows(earlier), " of the fit"), source_rows(later))
    order, covariates = np.lexsort((level, time, unit)), pd.DataFrame(index=range(len(unit)))
    for column in columns:
        both = earlier.covariates[find_column(old.covariates, column)], later.covariates[column]
        covariates[column] = pd.concat([x for x in both if len(x)], ignore_index=True)
    joined = replace(
        new,
        unit_index=unit[order],
        time=time[order],
        level=level[order],
        covariates=covariates.iloc[order].reset_index(drop=True),
        _rows=rows[order],
        _condensation=None,
    )
    if (condensation := old._condensation or later._condensation) is not None:
        # These paths only carry their weights to a likelihood, and are never joined again.
        condensation = replace(condensation, weight=weight[order], original=joined)
    return replace(joined, _condensation=condensation), positions
