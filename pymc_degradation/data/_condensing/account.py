"""The account of what condensing has done, which paths keep and print."""

from collections.abc import Sized
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_degradation._base.lifetime_rows import RowNames
from pymc_degradation.data._condensing.noise import NoiseEstimate


@dataclass(frozen=True, eq=False)
class Condensation[P: Sized]:
    """What condensed paths keep besides their readings.

    `original` has the readings that they stand for, without covariates. `noise` is None if those
    were only thinned. `dropped` names the covariates that changed too often to be kept, and
    `doubts` the latest readings that may be wild. `strays` tabulates those and the wild ones.
    """

    weight: np.ndarray
    original: P
    per_unit: int
    noise: NoiseEstimate | None
    n_wild: int
    dropped: tuple[str, ...]
    doubts: tuple[str, ...] = ()
    n_flickers: int = 0
    strays: pd.DataFrame | None = None

    def describe(self) -> str:
        how = "Thinned" if self.noise is None else "Condensed"
        parts = [f"{how} from {len(self.original)} readings, to at most {self.per_unit} a unit"]
        if self.n_wild:
            parts.append(f"{self.n_wild} wild reading(s) gave way to their neighbours' median")
        if self.n_flickers:
            parts.append(f"{self.n_flickers} flicker(s) of the gauge's last digit were levelled")
        if self.dropped:
            parts.append(f"left out, since they change too often: {', '.join(self.dropped)}")
        return "; ".join(parts) + "".join(f". CAUTION: {doubt}" for doubt in self.doubts)


def joined_strays(*tables: pd.DataFrame | None) -> pd.DataFrame | None:
    filled = [x for x in tables if x is not None and len(x)]
    return pd.concat(filled, ignore_index=True) if filled else None


def doubts_of_latest(
    wild: np.ndarray, leaping: np.ndarray, is_latest: np.ndarray, place: RowNames
) -> tuple[str, ...]:
    """Name those of the rows on which the remaining life of a unit in service hangs."""
    handling = [
        (wild[is_latest[wild]], "passed over as wild", "real"),
        (leaping[is_latest[leaping]], "taken as real", "a fault of the gauge"),
    ]
    return tuple(
        f"The latest reading of {len(rows)} unit(s) lies far off the trend before it, and is "
        f"{taken}: {', '.join(map(place, rows[:5]))}. If that jump is {otherwise}, the "
        "unit's remaining life is wrong; five more readings will settle it."
        for rows, taken, otherwise in handling
        if len(rows)
    )
