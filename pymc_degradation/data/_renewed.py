"""Split the record of a unit at its renewals, or mark its repairs."""

import numpy as np
import pandas as pd

from pymc_degradation._base.exceptions import DataError, DataWarning, warn
from pymc_degradation.data._cells import Columns
from pymc_degradation.data._flags import read_marks
from pymc_degradation.data._table import clean


def _between_marks(
    columns: Columns, name: str, marked: np.ndarray, codes: np.ndarray, ages: np.ndarray
) -> pd.DataFrame:
    """Give each row the count of its unit's marks before it and in all, and the nearest two's ages.

    A marked row need not have a reading. Of the rows at the time of a mark, those above the marked
    one in the table come before it, and those below come after.
    """
    columns.refuse(marked & ~np.isfinite(ages), name, "but the row has no time")
    rows = pd.DataFrame({"unit": codes, "age": ages, "marked": marked})
    ties = rows.groupby(["unit", "age"], dropna=False)["marked"]
    # Repeated readings before one renewal may each carry the mark.
    rows["ends"] = rows["marked"] & (ties.cumsum() == ties.transform("sum"))
    _refuse_unordered_ties(columns, name, rows)
    rows = rows.sort_values(["unit", "age"], kind="stable")
    unit = rows["unit"]
    rows["life"] = rows["ends"].groupby(unit).cumsum() - rows["ends"]
    rows["lives"] = rows["ends"].groupby(unit).transform("sum")
    of_marks = rows["age"].where(rows["ends"]).groupby(unit)
    rows["born"], rows["next"] = of_marks.shift().groupby(unit).ffill(), of_marks.bfill()
    return rows.sort_index()


def repair_ages(
    columns: Columns, name: str, codes: np.ndarray, ages: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return those of the repairs before and after each row, as `Marks` has them."""
    rows = _between_marks(columns, name, read_marks(columns, name), codes, ages)
    return rows["born"].fillna(-np.inf).to_numpy(), rows["next"].fillna(np.inf).to_numpy()


def split_lives(
    columns: Columns,
    name: str,
    codes: np.ndarray,
    labels: np.ndarray,
    ages: np.ndarray,
    is_read: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, pd.DataFrame | None]:
    """Return new codes, labels and ages, and by label what `Paths` keeps of the lives."""
    marked = read_marks(columns, name)
    if not marked.any():
        return codes, labels, ages, None
    rows = _between_marks(columns, name, marked, codes, ages)
    new_codes, lives = pd.MultiIndex.from_frame(rows[["unit", "life", "lives"]]).factorize()
    names = [clean(labels[u]) + (f" (life {i + 1})" if i < last else "") for u, i, last in lives]
    if len(set(names)) < len(names):
        raise DataError("A unit has the name that an earlier life of another would get; rename it.")
    in_service = rows["unit"][is_read & (rows["life"] == rows["lives"])]
    if len(unread := np.setdiff1d(codes[marked], in_service)):
        warn(
            f"The unit(s) {labels[unread].tolist()[:10]} have no reading since they were renewed, "
            "so they get no remaining life. Add a row at that time below the marked one, with the "
            "level when new.",
            DataWarning,
        )
    born = rows["born"].fillna(0).to_numpy()
    table = {
        "of": [clean(labels[u]) for u, _, _ in lives],
        "born": born[np.unique(new_codes, return_index=True)[1]],
        "ended": [i < last for _, i, last in lives],
        "is_successor": [i > 0 for _, i, _ in lives],
    }
    return new_codes, np.array(names, object), ages - born, pd.DataFrame(table, names)


def _refuse_unordered_ties(columns: Columns, name: str, rows: pd.DataFrame) -> None:
    """Where a unit's rows do not run forwards in time, their order tells nothing."""
    tied = rows.groupby(["unit", "age"], dropna=False)["marked"].transform("all")
    forwards = (~(rows.groupby("unit")["age"].diff() < 0)).groupby(rows["unit"]).transform("all")
    columns.refuse(
        (rows["ends"] & ~tied & ~forwards).to_numpy(),
        name,
        "and the unit has another row at this time; sort its rows by time, with the readings from "
        "before the renewal or repair first",
    )
