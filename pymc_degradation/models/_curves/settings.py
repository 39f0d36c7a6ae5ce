"""A user's choice of curve, and what a table adds to it."""

import inspect

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd

from scipy import stats

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import DataError, Finding
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.parts._internal import (
    CONTRADICTION_P_VALUE,
    NAMED_CURVES,
    THRESHOLD_PARAMETERS,
    TREND_P_VALUE,
    Curve,
    CurveDynamics,
    Direction,
    Fading,
    Formula,
    OwnCurve,
    Proportional,
    doubt_direction,
    prior_domains,
)

type PathLike = str | Callable[..., Tensor]
type Transform = Literal["log"] | None

# Names that a model has besides those of its curve.
_TAKEN = {"sigma", "level", "unit", "readings", "batch", "batch_sigma", "chain", "draw"}


@dataclass(frozen=True)
class CurveLayout:
    """What a table settled. A saved fit keeps it.

    `start` is a rough level at the age 0. A sigmoid that `fades` falls to 0.
    """

    sign: float
    pivot: float
    start: float
    fades: bool


def _within_groups(table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Take out each group's means or, if none has two ages, the table's. Count those too."""
    values = table[["time", "level"]]
    if (table.groupby("group")["time"].nunique() > 1).any():
        return values - values.groupby(table["group"]).transform("mean"), table["group"].nunique()
    return values - values.mean(), 1


def _trend(table: pd.DataFrame) -> tuple[float, float]:
    """Correlate the level with the rank of the age; return the chance of that too."""
    within, means = _within_groups(table.assign(time=table["time"].rank()))
    spare = len(table) - means - 1
    sizes = np.linalg.norm(within, axis=0).prod()
    r = float(within["time"] @ within["level"] / sizes) if sizes else 0.0
    return r, float(
        stats.t.sf(abs(r) * np.sqrt(max(spare, 0) / max(1 - r**2, 1e-12)), max(spare, 1))
    )


def _start_of(table: pd.DataFrame, on_log: bool) -> float:
    """Follow the groups' first levels back to the age 0, along their common slope."""
    table = table.assign(level=np.log(table["level"])) if on_log else table
    first, within = table.sort_values("time").groupby("group").first(), _within_groups(table)[0]
    slope = within["time"] @ within["level"] / (within["time"] @ within["time"] or 1.0)
    start = float(np.median(first["level"] - slope * first["time"]))
    return float(np.exp(start)) if on_log else start


class CurveSetting(NamedTuple):
    """A curve on one table. `fixed` has the parameters that have a set value."""

    layout: CurveLayout
    dynamics: CurveDynamics
    fixed: dict[str, float]


class CurveChoice:
    """What the model classes with a curve share. `given` names parameters that the user has set."""

    _path_names: ClassVar[tuple[str, ...]] = tuple(NAMED_CURVES)

    @property
    def _meanings(self) -> Mapping[str, str]:
        scatter = "scatter about the curve" + (", as a share of it" if self.transform else "")
        common = {"sigma": scatter, "batch_sigma": "scatter between batches"}
        if callable(self.path):
            _, *own = inspect.signature(self.path).parameters
            return common | {name: f"the {name} of your curve" for name in own}
        return common | {
            "initial": "level at the age 0",
            "rate": "progress along the curve in one unit of time",
            "power": "above 1 progress speeds up with age, and below 1 it slows down",
            "extent": "how far the level moves in all",
            "level_power": "the rate of growth goes with this power of the level",
        }

    def _set_curve(self, path: PathLike, transform: Transform, direction: Direction) -> Curve:
        """Return the curve with all the parameters that it can have, before there are data."""
        self.transform = arguments.choice("transform", transform, (None, "log"))
        self.direction = arguments.choice("direction", direction, ("rising", "falling", None))
        self.path = path if callable(path) else arguments.choice("path", path, self._path_names)
        curve = self._curve(CurveLayout(1.0, 1.0, 1.0, False))
        if taken := sorted(_TAKEN.intersection(curve.names)):
            raise ValueError(f"The model uses the names {taken}; give those of path others.")
        return curve

    def _curve(self, layout: CurveLayout) -> Curve:
        if callable(self.path):
            return OwnCurve(layout.sign, layout.pivot, Formula(self.path))
        return (Fading if layout.fades else NAMED_CURVES[self.path])(layout.sign, layout.pivot)

    def _setting(self, layout: CurveLayout, given: Iterable[str]) -> CurveSetting:
        is_straight = isinstance(self.path, str) and self.path not in ("power", "sigmoid")
        fixed = {"power": 1.0} if is_straight and "power" not in given else {}
        dynamics = CurveDynamics(self._curve(layout), on_log=self.transform == "log")
        return CurveSetting(layout, dynamics, fixed)

    def _layout(
        self, table: pd.DataFrame, initial: float | None, given: Iterable[str], name: str
    ) -> tuple[CurveLayout, list[Finding]]:
        """Take a `level` by `group` and `time`; also return what is left in doubt."""
        aged = table[table["time"] > 0]
        if aged.empty:
            raise DataError("Every reading is at the time 0, so there is nothing to fit.")
        at_zero = table["level"][table["time"] == 0]
        start = float(at_zero.mean()) if initial is None and len(at_zero) else initial
        if start is None:
            on_log = self.path in ("exponential", "paris") and bool((table["level"] > 0).all())
            start = _start_of(table, on_log)
        else:
            lacking = np.setdiff1d(aged["group"], table["group"][at_zero.index])
            table = pd.concat(
                [table, pd.DataFrame({"group": lacking, "time": 0.0, "level": start})]
            )
        r, chance = _trend(table.reset_index(drop=True))
        sign = {"rising": 1.0, "falling": -1.0, None: -1.0 if r < 0 else 1.0}[self.direction]
        if sign * r < 0 and chance < CONTRADICTION_P_VALUE:
            raise DataError(
                f"{name} {'rises' if r > 0 else 'falls'}, but direction is {self.direction!r}."
            )
        is_unclear = self.direction is None and chance > TREND_P_VALUE
        fades = self.path == "sigmoid" and sign < 0 < start and "extent" not in given
        layout = CurveLayout(sign, float(aged["time"].median()), start, fades)
        if isinstance(self._curve(layout), Proportional) and start <= 0:
            raise DataError(
                f"The curve {self.path!r} is a multiple of a positive level at the time 0, and "
                f"{name} starts from about {start:g}. Give the whole size, or use 'power'."
            )
        return layout, [doubt_direction(sign, name)] if is_unclear else []


def stems(names: Iterable[str]) -> set[str]:
    """Return the parameters to which the names of some priors belong."""
    return {name.removesuffix("_loc").removesuffix("_scale") for name in names} | set(names)


def refuse_unused(priors: Mapping[str, object], used: Mapping[str, object]) -> None:
    for name in priors.keys() - used.keys() - prior_domains(THRESHOLD_PARAMETERS).keys():
        raise ValueError(
            f"On these data there is no parameter {name!r} to give a prior; there are {list(used)}."
        )


def pivot_notes(curve: Curve, priors: Mapping[str, object]) -> list[str]:
    power = priors.get("power")
    if isinstance(curve, OwnCurve) or (isinstance(power, float) and power == 1):
        return []
    return [f"rate is the mean one up to the age {curve.pivot:.6g}"]
