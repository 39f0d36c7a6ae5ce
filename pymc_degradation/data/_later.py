"""Join a later table of readings to the one that was fitted, so that none counts twice."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_degradation._base.arguments import unit_of_time
from pymc_degradation._base.exceptions import DataError
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation.data._cells import as_label
from pymc_degradation.data._inspections import in_service, lives_of, of_units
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


def with_earlier_readings(
    new: Paths, old: Paths, columns: Iterable[str]
) -> tuple[Paths, np.ndarray]:
    """Return the units in service of `new` with their readings in `old`, and positions there.

    Of the covariates only `columns` are kept. A unit that `old` has may leave them out, and then
    keeps its last ones.
    """
    require_same_clock(old.time_name, new.time_name)
    new = of_units(new, in_service(new))
    positions = _fitted_positions(old, new)
    known = np.flatnonzero(positions >= 0)
    place, last_time = np.full(len(old.units), -1), np.full(len(new.units), -np.inf)
    place[positions[known]] = known
    earlier = np.flatnonzero(place[old.unit_index] >= 0)
    before = place[old.unit_index[earlier]], old.time[earlier], old.level[earlier]
    np.maximum.at(last_time, before[0], before[1])

    is_later = new.time > last_time[new.unit_index] * (1 + 1e-9)
    again = _keys(new.unit_index[~is_later], new.time[~is_later], new.level[~is_later])
    strange = ~is_later
    strange[~is_later] = ~again.isin(_keys(*before))
    refuse_rows(
        strange,
        lambda i: (
            f"the fit has this unit up to the age {last_time[new.unit_index[i]]:g}, but not this "
            "reading. If it is another unit, give it another name; if the reading has been "
            "corrected, fit again"
        ),
        row_names(new),
    )
    later = new.unit_index, new.time, new.level
    unit, time, level = (np.append(a, b[is_later]) for a, b in zip(before, later, strict=True))
    last_row = np.searchsorted(old.unit_index, positions[new.unit_index], "right") - 1
    covariates = {}
    for column in columns:
        fitted = old.covariates[find_column(old.covariates, column)]
        if (found := find_column(new.covariates, column)) is None:
            problem = f"the fit has not seen this unit, so it needs its {column}"
            refuse_rows(positions[new.unit_index] < 0, problem, row_names(new))
        given = fitted.iloc[last_row] if found is None else new.covariates[found]
        parts = [x for x in (fitted.iloc[earlier], given[is_later]) if len(x)]
        covariates[column] = pd.concat(parts, ignore_index=True)
    rows = np.append(
        np.char.add(source_rows(old)[earlier], " of the fit"), source_rows(new)[is_later]
    )
    order = np.lexsort((level, time, unit))
    table = pd.DataFrame(covariates, index=range(len(unit))).iloc[order].reset_index(drop=True)
    joined = replace(new, unit_index=unit[order], time=time[order], level=level[order])
    return replace(joined, covariates=table, _rows=rows[order]), positions
