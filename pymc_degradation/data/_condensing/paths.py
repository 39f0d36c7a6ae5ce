"""Condensed `Paths`, with the account of what was done to them."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pymc_degradation._base.exceptions import DataWarning, warn
from pymc_degradation.data._condensing.condense import condense, runs_of
from pymc_degradation.data._condensing.noise import Noise
from pymc_degradation.data._condensing.record import Record

if TYPE_CHECKING:
    from pymc_degradation.data._paths import Paths


@dataclass(frozen=True, eq=False)
class Condensation:
    """What condensed paths keep besides their readings.

    `original` has the readings that they stand for, without covariates. `noise` is None if those
    were only thinned. `dropped` names the covariates that changed too often to be kept, and
    `doubts` the latest readings that may be wild.
    """

    weight: np.ndarray
    original: "Paths"
    per_unit: int
    noise: Noise | None
    n_wild: int
    dropped: tuple[str, ...]
    doubts: tuple[str, ...] = ()

    def describe(self) -> str:
        how = "Thinned" if self.noise is None else "Condensed"
        parts = [f"{how} from {len(self.original)} readings, to at most {self.per_unit} a unit"]
        if self.n_wild:
            parts.append(f"{self.n_wild} wild reading(s) gave way to their neighbours' median")
        if self.dropped:
            parts.append(f"left out, since they change too often: {', '.join(self.dropped)}")
        return "; ".join(parts) + "".join(f". CAUTION: {doubt}" for doubt in self.doubts)


def _doubts_of_latest(paths: "Paths", wild: np.ndarray, leaping: np.ndarray) -> tuple[str, ...]:
    """Name those of the rows on which the remaining life of a unit in service hangs."""
    is_last = np.diff(paths.unit_index, append=-1) != 0
    is_latest = is_last & paths._is_in_service[paths.unit_index]
    handling = [
        (wild[is_latest[wild]], "passed over as wild", "real"),
        (leaping[is_latest[leaping]], "taken as real", "a fault of the gauge"),
    ]
    return tuple(
        f"The latest reading of {len(rows)} unit(s) lies far from those before it, and is "
        f"{taken}: {', '.join(map(paths._place, rows[:5]))}. If that jump is {otherwise}, the "
        "unit's remaining life is wrong; five more readings will settle it."
        for rows, taken, otherwise in handling
        if len(rows)
    )


def condensed_paths(paths: "Paths", per_unit: int) -> "Paths":
    if np.bincount(paths.unit_index).max() <= per_unit:
        return paths
    plain = replace(paths, covariates=paths.covariates[[]])
    before = paths._condensation or Condensation(paths.weight, plain, per_unit, None, 0, ())
    runs = runs_of(paths.unit_index, paths.time, paths.level, paths.covariates, per_unit)
    columns = paths.unit_index, runs.number, paths.time, paths.level, paths.weight
    record = Record(*columns, np.arange(len(paths)))
    few, noise, wild, leaping = condense(record, per_unit, before.noise)
    doubts = _doubts_of_latest(paths, wild, leaping)
    for doubt in doubts:
        warn(doubt, DataWarning)
    condensation = Condensation(
        weight=few.weight,
        original=before.original,
        per_unit=per_unit,
        noise=noise,
        n_wild=before.n_wild + len(wild),
        dropped=before.dropped + tuple(paths.covariates.columns.drop(runs.columns)),
        doubts=before.doubts + doubts,
    )
    return replace(
        paths,
        unit_index=few.unit,
        time=few.time,
        level=few.level,
        covariates=paths.covariates[runs.columns].iloc[few.source].reset_index(drop=True),
        _rows=paths._rows[few.source],
        _condensation=condensation,
    )
