"""Paths with one level for each inspection, and paths cut short."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_degradation.data._paths import Paths


def inspection_table(paths: Paths) -> pd.DataFrame:
    """Return the mean level of each unit at each of its times, and whether that is its first."""
    rows = pd.DataFrame({"unit": paths.unit_index, "time": paths.time, "level": paths.level})
    table = rows.groupby(["unit", "time"], as_index=False).mean()
    return table.assign(first=table["unit"].diff() != 0)


def cut_at(paths: Paths, ages: np.ndarray) -> Paths:
    """Keep each unit's readings up to its entry in `ages`, and its first inspection in any case."""
    first = paths.time[np.searchsorted(paths.unit_index, np.arange(len(paths.units)))]
    kept = paths.time <= np.maximum(ages, first)[paths.unit_index]
    return replace(
        paths,
        unit_index=paths.unit_index[kept],
        time=paths.time[kept],
        level=paths.level[kept],
        covariates=paths.covariates[kept].reset_index(drop=True),
        _rows=paths._rows[kept],
    )


def require_paths(name: str, value: object) -> None:
    if not isinstance(value, Paths):
        raise TypeError(
            f"{name} must be the Paths that dg.read_paths returns, and not a "
            f"{type(value).__name__}."
        )
