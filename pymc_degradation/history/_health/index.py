"""`HealthIndex`, and the fitted index that turns several measures into one."""

import zlib

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_degradation import plots
from pymc_degradation._base import arguments
from pymc_degradation._base.arguments import Record
from pymc_degradation._base.display import Displayable
from pymc_degradation._base.exceptions import (
    DataError,
    DataWarning,
    Finding,
    UnreliableEstimateWarning,
    warn,
    warn_of,
)
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import (
    as_blend,
    condensation_of,
    ends_of,
    find_column,
    is_blend,
    last_rows,
    named_units,
    require_paths,
)
from pymc_degradation.history._health.blend import Blend, UnitSummaries
from pymc_degradation.history._health.conditions import ConditionEffects, effects_of_conditions
from pymc_degradation.history._health.faults import (
    odd_measures,
    stuck_cells,
    stuck_lengths,
    usual_shifts,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INDEX_NAME = "health index"
# A row is left out if its missing cells make the variance of its index this many times the usual.
_MOST_VARIANCE = 4.0
# The usual variance is one that this share of the rows attain.
_USUAL_SHARE = 0.1
# With fewer failures than this, every unit's last levels stand for those at failure.
_FEWEST_FAILED = 2
_MOST_FOLDS = 20
# A measure that varies by less than this share of its size is constant.
_ROUNDING = 1e-12
_NO_SIGNAL = "No measure changes alike in all the units, so the health index may be mere noise"


def _by_measure(paths: Paths) -> np.ndarray:
    return paths.level.reshape(len(paths), -1)


def _without_effects(
    paths: Paths, levels: np.ndarray, effects: Sequence[ConditionEffects]
) -> np.ndarray:
    return levels - sum(x.on(paths) for x in effects)


class _Usual(NamedTuple):
    """What sound readings are like: the `variance` of their index, and two limits by measure."""

    variance: float
    shifts: np.ndarray
    stuck_lengths: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class FittedHealthIndex(Displayable):
    """A blend of measures, 0 for a typical new unit and 1 for a typical failure.

    `HealthIndex.fit` makes one.

    Attributes
    ----------
    weights : pandas.Series
        By measure: what one of its own units adds to the index. A dropped measure has 0.
    ranking : pandas.DataFrame
        By measure, the best first: its mean `change` over a life, its `signal_to_noise` if it were
        used alone, its `share` of the index's rise, and whether it is used, useless or constant.
    conditions : list of str
        The covariates whose effects are taken out of the measures.
    """

    _measures: list[str]
    _effects: list[ConditionEffects]
    _blend: Blend
    _contrasts: np.ndarray
    _usual: _Usual
    _n_failed: int
    # The index of the units that it was fitted to, and what was wrong with their readings.
    _fitted: Paths
    _doubts: Sequence[str] = ()

    @property
    def weights(self) -> pd.Series:
        names = pd.Index(self._measures, name="measure")
        return pd.Series(self._blend.weights()[0], names, name="weight")

    @property
    def ranking(self) -> pd.DataFrame:
        blend = self._blend
        dropped = np.where(blend.scatter.diagonal() > 0, "useless", "constant")
        columns = {
            "change": blend.change,
            "signal_to_noise": blend.signal_to_noise,
            "share": self.weights * blend.change + 0.0,
            "verdict": np.where(blend.is_used, "used", dropped),
        }
        order = np.lexsort((-blend.signal_to_noise, ~blend.is_used))
        return pd.DataFrame(columns).iloc[order]

    @property
    def conditions(self) -> list[str]:
        return [x.column for effects in self._effects for x in effects.conditions]

    @property
    def _key(self) -> str:
        return f"{zlib.crc32(self._blend.change.tobytes() + self._blend.scatter.tobytes()):08x}"

    def _in_own_order(self, paths: Paths) -> np.ndarray:
        """Return the measures in the order of the fit. A dropped one need not be there."""
        levels, given = np.full((len(paths), len(self._measures)), np.nan), paths.measures
        for i, name in enumerate(self._measures):
            if (found := find_column(given, name)) is not None:
                levels[:, i] = _by_measure(paths)[:, given.index(found)]
            elif self._blend.is_used[i]:
                used = self.weights.index[self._blend.is_used].tolist()
                raise DataError(
                    f"The health index needs {name!r}; read the table with level={used}."
                )
        return levels

    def _faults(self, paths: Paths, levels: np.ndarray, is_stuck: np.ndarray) -> list[str]:
        """Say which sensors are stuck, and which disagree with the others in running units."""
        odd, faults = odd_measures(paths, levels, self._blend, self._usual.shifts), []
        for i in np.flatnonzero(self._blend.is_used):
            name = self._measures[i]
            if (stuck := np.bincount(paths.unit_index, is_stuck[:, i]) > 0).any():
                faults.append(
                    f"{name} of {named_units(paths, stuck)} keeps repeating one value, as a stuck "
                    "sensor does, so it counts as missing there"
                )
            if (disagrees := (odd == i) & ~ends_of(paths).has_failed).any():
                faults.append(
                    f"In the latest readings of {named_units(paths, disagrees)}, {name} disagrees "
                    "with the other measures, so the index and the life may be far off; check the "
                    "sensors, their units and the conditions, and empty any wrong cells"
                )
        return faults

    def _rows_to_keep(self, paths: Paths, variances: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Leave out the rows that lack too many measures, unless a unit has no better ones."""
        is_sound = variances <= _MOST_VARIANCE * self._usual.variance
        is_vague = np.bincount(paths.unit_index, is_sound) == 0
        kept = is_sound | (is_vague[paths.unit_index] & np.isfinite(variances))
        if (is_lost := np.bincount(paths.unit_index, kept) == 0).any():
            raise DataError(f"{named_units(paths, is_lost)} has no measure that the index uses.")
        is_behind = ~kept[last_rows(paths)] & ~ends_of(paths).has_failed
        of_units = {
            "{} lacks the best measures, so its index is far less precise": is_vague,
            "The latest rows of {} get no index, so its life counts from an earlier age": is_behind,
        }
        faults = [x.format(named_units(paths, of)) for x, of in of_units.items() if of.any()]
        count = np.sum(~kept)
        left_out = [f"{count} row(s) lack the best measures, and get no index"] if count else []
        return kept, left_out + faults

    def _as_paths(
        self,
        paths: Paths,
        levels: np.ndarray,
        is_stuck: np.ndarray,
        index: np.ndarray | None = None,
    ) -> tuple[Paths, list[str]]:
        """Blend the corrected `levels`, unless their `index` is given, and warn of any faults."""
        own, variances = self._blend.index(levels)
        kept, faults = self._rows_to_keep(paths, variances)
        faults = self._faults(paths, levels, is_stuck) + faults
        warn_of(Finding(DataWarning, f"{fault}.") for fault in faults)
        index = np.where(kept, own if index is None else index, np.nan)
        contrasts = (levels - self._blend.start)[:, self._blend.is_used] @ self._contrasts
        return as_blend(paths, index, contrasts, INDEX_NAME, self._key), faults

    def apply(self, paths: Paths) -> Paths:
        """Return the index of these or of other units, as paths that any model can take.

        A row that lacks some measures gets the best blend of the others.
        """
        _require_readings(paths)
        levels = self._in_own_order(paths)
        is_stuck = stuck_cells(paths, levels, self._usual.stuck_lengths)
        levels = _without_effects(paths, np.where(is_stuck, np.nan, levels), self._effects)
        return self._as_paths(paths, levels, is_stuck)[0]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the index of each unit that was fitted, with a cross where it failed."""
        return plots.plot_paths(self._fitted, ax=ax)

    def _of_later(self, paths: Paths) -> Paths:
        """Return the index of readings for `data=`, which may have been blended already."""
        return paths if is_blend(paths) else self.apply(paths)

    def _summary(self) -> list[str]:
        used = self.ranking.query("verdict == 'used'").index
        names = ", ".join(map(str, used[:3])) + (" and others" if len(used) > 3 else "")
        lines = [f"The health index blends {len(used)} of {len(self._measures)} measures: {names}"]
        if self.conditions:
            lines.append(f"It allows for the effect of {', '.join(self.conditions)} on them")
        doubts = self._doubts if self._blend.has_signal else [_NO_SIGNAL, *self._doubts]
        return lines + [f"CAUTION: {doubt}" for doubt in doubts]

    def _lines(self) -> list[str]:
        end = f"the mean of {self._n_failed} failures" if self._n_failed else "a typical end"
        return [*self._summary(), f"It rises from 0 for a typical new unit to 1 at {end}"]

    def _table(self) -> pd.DataFrame:
        return self.ranking

    def _record(self) -> Record:
        return {
            "measures": self._measures,
            "effects": [x.record() for x in self._effects],
            "blend": self._blend.record(),
            "contrasts": self._contrasts.tolist(),
            "usual": [np.asarray(x).tolist() for x in self._usual],
            "doubts": self._doubts,
            "n_failed": self._n_failed,
        }

    @classmethod
    def _restored(cls, record: Record, fitted: Paths) -> Self:
        effects = list(map(ConditionEffects.of, record["effects"]))
        blend = Blend.of(record["blend"])
        variance, shifts, lengths = record["usual"]
        usual, doubts = _Usual(variance, np.array(shifts), np.array(lengths)), record["doubts"]
        contrasts = np.array(record.get("contrasts", np.zeros((blend.is_used.sum(), 0))))
        measures, n_failed = record["measures"], record["n_failed"]
        return cls(measures, effects, blend, contrasts, usual, n_failed, fitted, doubts)


def _require_readings(paths: Paths) -> None:
    require_paths("paths", paths, several_measures=True)
    if condensation_of(paths) is not None:
        raise ValueError("Blend the whole records, and then condense the health index.")


class HealthIndex:
    """A blend of several measures into one, on which units wear smoothly and fail alike.

    A measure that is constant, or whose change over a life has no common direction, is dropped.

    Parameters
    ----------
    conditions : sequence of str, optional
        The covariates that move the measures without any wear, such as load or speed. By default,
        those that are seen to, and do not themselves follow the age. Pass ``[]`` for none.

    Examples
    --------
    >>> table = dg.datasets.liner_wear().to_frame().assign(volts=230)
    >>> paths = dg.read_paths(table, "liner", "hours", ["volts", "wear"])
    >>> dg.HealthIndex().fit(paths).ranking["verdict"].to_dict()
    {'wear': 'used', 'volts': 'constant'}
    """

    def __init__(self, conditions: str | Sequence[str] | None = None) -> None:
        self.conditions = None if conditions is None else arguments.names("conditions", conditions)

    def __repr__(self) -> str:
        return f"HealthIndex(conditions={self.conditions!r})"

    def fit(self, paths: Paths) -> FittedHealthIndex:
        """Learn the blend from the failed units, or from all of them if fewer than two are."""
        return _fitted(paths, self.conditions, out_of_fold=False)


def cross_fitted_index(paths: Paths) -> FittedHealthIndex:
    """Fit a blend, but give each failed unit the index of one that was fitted without it.

    Their levels at failure then scatter as a further unit's will, so they can be held out honestly.
    """
    return _fitted(paths, None, out_of_fold=True)


def _fitted(paths: Paths, conditions: list[str] | None, out_of_fold: bool) -> FittedHealthIndex:
    _require_readings(paths)
    levels = _by_measure(paths)
    sizes, lengths = np.nanmax(np.abs(levels), axis=0), stuck_lengths(paths, levels)
    is_stuck = stuck_cells(paths, levels, lengths)
    levels = np.where(is_stuck, np.nan, levels)
    effects = effects_of_conditions(paths, levels, conditions)
    levels = _without_effects(paths, levels, effects)
    is_constant = np.nanmax(levels, axis=0) - np.nanmin(levels, axis=0) <= _ROUNDING * sizes
    summaries = UnitSummaries.of(paths, np.where(is_constant, 0.0, levels))
    has_change = np.isfinite(summaries.ends[:, ~is_constant]).any(axis=1)
    if not has_change.any():
        raise DataError("No measure changes between two readings of a unit, so none shows wear.")
    failed = np.flatnonzero(ends_of(paths).has_failed & has_change)
    failed = failed if len(failed) >= _FEWEST_FAILED else failed[:0]
    whole_lives = failed if len(failed) else np.flatnonzero(has_change)
    blend = Blend.fitted(summaries, whole_lives)
    if not blend.has_signal:
        warn(f"{_NO_SIGNAL}.", UnreliableEstimateWarning)

    index, variances = blend.index(levels)
    variance = float(np.quantile(variances, _USUAL_SHARE, method="lower"))
    usual = _Usual(variance, usual_shifts(blend, levels), lengths)
    n_folds = min(len(failed), _MOST_FOLDS) if out_of_fold and len(failed) > _FEWEST_FAILED else 0
    for fold in (failed[i::n_folds] for i in range(n_folds)):
        rows = np.flatnonzero(np.isin(paths.unit_index, fold))
        own, variances = Blend.fitted(summaries, np.setdiff1d(failed, fold)).index(levels[rows])
        index[rows] = np.where(np.isfinite(variances), own, index[rows])
    contrasts = blend.contrasts(summaries, whole_lives)
    fitted = FittedHealthIndex(paths.measures, effects, blend, contrasts, usual, len(failed), paths)
    blended, doubts = fitted._as_paths(paths, levels, is_stuck, index)
    return replace(fitted, _fitted=blended, _doubts=doubts)
