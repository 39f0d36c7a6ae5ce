"""Where and when the paths start, and how a table settles that and their direction."""

import math

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd

from scipy import stats

from pymc_degradation._base.exceptions import DataError, DataWarning, Finding
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import inspection_table, marks_of, row_names, stretch_of_rows

type Initial = float | Literal["first"] | None
type Direction = Literal["rising", "falling"] | None

# A table shows a trend if its p-value is below this.
TREND_P_VALUE = 0.05
# A trend contradicts the user's setting if its p-value is below this.
CONTRADICTION_P_VALUE = 1e-3
_ASK = "Give the level at time 0 as initial=, or pass initial='first'"


@dataclass(frozen=True)
class Start:
    """Each unit's first age, and its level then on the scale on which levels rise.

    That level is the unit's first inspection if `is_reading`, and else known for all at time 0.
    """

    sign: float
    time: np.ndarray
    level: np.ndarray
    weight: np.ndarray  # how many single readings `level` is as precise as, if it was read
    used: np.ndarray  # whether each row of the table does no more than give the start
    is_reading: bool

    @classmethod
    def known(cls, data: Paths, sign: float, level: float, noisy: bool) -> Self:
        n, at_zero = len(data.units), (data.time == 0) & (marks_of(data).repaired_at < 0)
        # A noisy gauge does not hit the level every time, so if it seems to, it was not read.
        hits = (data.level == level) & (marks_of(data).bound == 0)
        restated = not noisy or bool(hits[at_zero].all())
        used = at_zero & restated
        return cls(sign, np.zeros(n), np.full(n, sign * level), np.ones(n), used, is_reading=False)

    @classmethod
    def measured(cls, data: Paths, sign: float, averaged: bool = True) -> Self:
        unit = data.unit_index
        first = np.searchsorted(unit, np.arange(len(data.units)))
        if averaged:
            stretch = stretch_of_rows(data)
            used = (data.time == data.time[first][unit]) & (stretch == stretch[first][unit])
        else:
            used = np.isin(np.arange(len(data)), first)
        weight = np.bincount(unit[used], data.weight[used])
        excess = np.bincount(
            unit[used], (data.weight * (data.level - data.level[first][unit]))[used]
        )
        level = sign * (data.level[first] + excess / weight)
        return cls(sign, data.time[first], level, weight, used, is_reading=True)

    def on(self, data: Paths) -> Self:
        """Return the same kind of start, for the same rows with other levels."""
        if not self.is_reading:
            return self
        return self.measured(data, self.sign, averaged=self.used.sum() > len(self.time))

    def inherited(self, error: float) -> float:
        """Return how much of a reading's `error` is in the starting level."""
        return error if self.is_reading else 0.0

    @property
    def restating_rows(self) -> np.ndarray:
        """Whether each row of the table is no reading, and only states the start again."""
        return self.used & (not self.is_reading)

    def check(self, data: Paths, half_step: float) -> None:
        """Refuse rows that miss a known start by more than a gauge's `half_step`."""
        level = self.sign * self.level[0] + 0
        refuse_rows(
            self.restating_rows & (np.abs(data.level - level) > half_step),
            lambda i: f"{data.level_name} is {data.level[i]:g} at time 0, but initial is {level:g}",
            row_names(data),
        )


@dataclass(frozen=True)
class StartRule:
    """What was settled for a table. A saved fit keeps it.

    `level` is that of all units at time 0, or None if each starts from its first inspection.
    `sign` is 1 for rising paths and -1 for falling ones.
    """

    level: float | None
    sign: float
    # Fits of format 1 start from one reading of the first inspection, and observe its repeats.
    averaged: bool = True

    def start_of(self, data: Paths, noisy: bool) -> Start:
        if self.level is None:
            return Start.measured(data, self.sign, self.averaged)
        return Start.known(data, self.sign, self.level, noisy)


def _chance_of_slope(x: np.ndarray, y: np.ndarray, others: np.ndarray | None = None) -> float:
    """Regress y on x and `others`; return a one-sided p value, which is small for a rise."""
    if others is not None:
        residuals = np.column_stack([x, y]) - others @ np.linalg.lstsq(others, np.c_[x, y])[0]
        if not residuals[:, 0].std() > 1e-9 * np.abs(x).max():
            return 0.5
        x, y = residuals.T
    spare = len(x) - 1 - (0 if others is None else np.linalg.matrix_rank(others))
    if spare < 1 or not y.any():
        return 0.5
    slope = x @ y / (x @ x)
    error = np.sqrt(np.sum((y - slope * x) ** 2) / spare / (x @ x))
    return float(stats.t.sf(slope / max(error, 1e-12 * abs(slope), 1e-300), spare))


def _chance_of_rise(stretches: pd.DataFrame) -> float:
    """Test the growth of independent stretches, whose variance follows their duration."""
    root = np.sqrt(stretches["time"].to_numpy())
    return _chance_of_slope(root, stretches["level"].to_numpy() / root)


def _stretches(table: pd.DataFrame) -> pd.DataFrame:
    """Return the durations and growths of 8 or more stretches, long ones to outweigh noise."""
    steps = table.groupby("unit")[["time", "level"]].diff().dropna()
    by_unit = steps.groupby(table["unit"])
    pieces = math.ceil(8 / max(by_unit.ngroups, 1))
    piece = by_unit.cumcount() * pieces // by_unit["time"].transform("size")
    return steps.groupby([table["unit"][steps.index], piece]).sum()


def _level_of_all(paths: Paths, table: pd.DataFrame, rounded: bool) -> float | None:
    """Return the level that the readings at time 0 give to all units, or None for their own."""
    at_zero = paths.time == 0
    stated, levels = np.unique(paths.unit_index[at_zero]), np.unique(paths.level[at_zero])
    if not levels.any():
        return 0.0
    common = len(levels) == 1 and at_zero.sum() > 1
    if len(stated) == len(paths.units):
        # Rounded readings can agree although the levels do not.
        return float(levels[0]) if common and not rounded else None

    # The other units share the level if they plainly lie on the same curve, and not on one from 0.
    others = table[table["first"] & (table["time"] > 0)]
    curve = table[table["unit"].isin(stated)].groupby("time")["level"].mean()
    distance = np.abs(others["level"] - np.interp(others["time"], curve.index, curve)).to_numpy()
    unclear = ~(common & (len(stated) > 1) & (distance < abs(levels[0]) / 2))
    rows = np.searchsorted(paths.unit_index, others["unit"])
    seen = f"{levels[0]:g}" if len(levels) == 1 else f"{levels[0]:g} to {levels[-1]:g}"
    refuse_rows(
        unclear,
        f"this unit has no reading at time 0, where {len(stated)} other(s) read {seen}, so its "
        "start is not known; add its row for time 0, or pass initial='first' to follow each unit "
        "from its first reading, or initial= a level that all start from",
        lambda i: row_names(paths)(rows[i]),
    )
    return float(levels[0])


def _doubt_start_at_zero(
    paths: Paths, table: pd.DataFrame, stress: np.ndarray, direction: Direction
) -> list[Finding]:
    """Refuse levels that move towards 0, such as a wall's thickness. Doubt those that may."""
    first = table[table["first"]]
    typical = float(first["level"].median())
    outward = table.assign(level=np.sign(typical) * table["level"])
    steps = outward.groupby("unit")["level"].diff().dropna()
    # Within units if they have been read again, and else between units of different ages.
    design = np.column_stack([np.ones(len(first)), stress])
    levels = outward["level"][table["first"]].to_numpy()
    between = _chance_of_slope(first["time"].to_numpy(), levels, design)
    chance = _chance_of_rise(_stretches(outward)) if len(steps) > 1 else between
    far = len(steps) > 1 and abs(typical) > 5 * steps.std(ddof=0) and steps.mean() < 0
    away = _chance_of_slope(np.ones(len(levels)), levels) < CONTRADICTION_P_VALUE
    if (far and (steps < 0).mean() > 0.5) or (away and chance > 1 - CONTRADICTION_P_VALUE):
        raise DataError(
            f"The paths are taken to start from 0, but {paths.level_name} moves towards 0 from "
            f"about {typical:g}. {_ASK}."
        )
    grows = chance < TREND_P_VALUE or (len(steps) and steps.sum() > 0 and steps.min() >= 0)
    if grows or direction is not None or (len(steps) > 1 and not (away or far)):
        return []
    fault = (
        f"The paths are taken to {'rise' if typical >= 0 else 'fall'} from 0, but nothing in the "
        f"table shows that {paths.level_name} does."
    )
    return [Finding(DataWarning, fault, "Give the level at time 0 as initial=, even if it is 0.")]


def doubt_direction(sign: float, level_name: str) -> Finding:
    fault = (
        f"The paths are taken to {'rise' if sign > 0 else 'fall'}, but the table barely shows "
        f"which way {level_name} moves, if at all."
    )
    return Finding(DataWarning, fault, "Pass direction='rising' or 'falling'.")


def settle_start(
    paths: Paths,
    initial: Initial,
    direction: Direction,
    stress: np.ndarray,
    *,
    monotone: bool,
    rounded: bool,
) -> tuple[StartRule, list[Finding]]:
    """Work out the start from the settings and the table; also return what is left in doubt.

    `stress` has a row for each unit. `monotone` says that no reading can move backwards.
    """
    table, doubts = inspection_table(paths), []
    level = None if initial == "first" else initial
    if initial is None:
        level = _level_of_all(paths, table, rounded)
        if not (paths.time == 0).any():
            doubts += _doubt_start_at_zero(paths, table, stress, direction)
    if level is not None:
        origins = pd.DataFrame({"unit": range(len(paths.units)), "time": 0.0, "level": level})
        later = table[table["time"] > 0]
        table = pd.concat([origins, later]).sort_values(["unit", "time"], ignore_index=True)
    moved = table[["time", "level"]] - table.groupby("unit")[["time", "level"]].transform("first")
    if not moved["time"].any():
        raise DataError("No unit has a reading after its start, so there is nothing to fit.")

    trend = float(moved["time"] @ moved["level"])
    sign = {"rising": 1.0, "falling": -1.0, None: -1.0 if trend < 0 else 1.0}[direction]
    stretches = _stretches(table.assign(level=sign * table["level"]))
    chance, growths = _chance_of_rise(stretches), stretches["level"].to_numpy()
    # A few large jumps or one wrong reading fail a test of the mean, and yet leave no doubt.
    by_size = len(growths) >= 6 and growths.clip(0).sum() > -6 * growths.clip(max=0).sum()
    one_sided = (
        by_size or stats.binom.sf(np.sum(growths > 0) - 1, len(growths), 0.5) < TREND_P_VALUE
    )
    if sign * trend < 0 and (monotone or chance > 1 - CONTRADICTION_P_VALUE):
        origin = "their first readings" if level is None else f"{level:g}"
        raise DataError(
            f"The paths {'rise' if trend > 0 else 'fall'} from {origin}, but the model is of "
            f"{direction} ones." + ("" if level is None else f" If they start elsewhere: {_ASK}.")
        )
    if direction is None and not ((monotone and trend) or one_sided or chance < TREND_P_VALUE):
        doubts.append(doubt_direction(sign, paths.level_name))
    return StartRule(None if level is None else float(level), sign), doubts
