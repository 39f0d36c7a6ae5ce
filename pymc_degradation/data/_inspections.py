"""Paths with one level for each inspection, and paths cut short."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_degradation._base.exceptions import DataError
from pymc_degradation.data._cells import as_label
from pymc_degradation.data._paths import Paths


def inspection_table(paths: Paths) -> pd.DataFrame:
    """Return the mean level of each unit at each of its times, and whether that is its first."""
    rows = pd.DataFrame({"unit": paths.unit_index, "time": paths.time, "level": paths.level})
    table = rows.groupby(["unit", "time"], as_index=False).mean()
    return table.assign(first=table["unit"].diff() != 0)


def _with_rows(paths: Paths, kept: np.ndarray) -> Paths:
    return replace(
        paths,
        unit_index=paths.unit_index[kept],
        time=paths.time[kept],
        level=paths.level[kept],
        covariates=paths.covariates[kept].reset_index(drop=True),
        _rows=paths._rows[kept],
    )


def cut_at(paths: Paths, ages: np.ndarray) -> Paths:
    """Keep each unit's readings up to its entry in `ages`, and its first inspection in any case."""
    first = paths.time[np.searchsorted(paths.unit_index, np.arange(len(paths.units)))]
    kept = paths.time <= np.maximum(ages, first)[paths.unit_index]
    return replace(_with_rows(paths, kept), _lives=None)


def of_units(paths: Paths, units: np.ndarray) -> Paths:
    """Keep the units at these rising positions."""
    some = _with_rows(paths, np.isin(paths.unit_index, units))
    return replace(
        some,
        units=paths.units[units],
        unit_index=np.searchsorted(units, some.unit_index),
        _lives=None if paths._lives is None else paths._lives.iloc[units].reset_index(drop=True),
    )


def lives_of(paths: Paths) -> pd.DataFrame:
    """Return `Paths._lives`, also where every unit is in its first life."""
    if paths._lives is not None:
        return paths._lives
    return pd.DataFrame({"of": list(map(as_label, paths.units)), "born": 0.0, "ended": False})


def in_service(paths: Paths) -> np.ndarray:
    """Return the positions of the units that have not ended in a renewal."""
    if paths._lives is None:
        return np.arange(len(paths.units))
    units = np.flatnonzero(~paths._lives["ended"])
    if not len(units):
        raise DataError("No unit has a reading since its last renewal; ask for fit.lifetime().")
    return units


def require_paths(name: str, value: object) -> None:
    if not isinstance(value, Paths):
        raise TypeError(
            f"{name} must be the Paths that dg.read_paths returns, and not a "
            f"{type(value).__name__}."
        )
