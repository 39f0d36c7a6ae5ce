"""Bring the description of a fit in format 1 up to date. Its draws and data stay as they are."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from pymc_degradation._base.exceptions import DataError
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.data import Paths
from pymc_degradation.models._process_problem import ProcessModel
from pymc_degradation.parts._internal import Arrays, ExactGauge, Own, Readings, StartRule


@dataclass(frozen=True)
class CensoredTies(ExactGauge):
    """A resolution in format 1: a tie is a growth below `step`, and the rest is exact."""

    step: float

    def _check_ties(self) -> None:
        pass

    def arrays(self, readings: Readings) -> dict[str, np.ndarray]:
        tied = readings.growth == 0
        return super().arrays(readings) | {
            "gained": np.where(tied, self.step, readings.growth),
            "limit": np.where(tied, self.step, -np.inf),
        }

    def likelihood(self, arrays: Arrays, own: Own, params: Arrays) -> tuple[Tensor, Any]:
        dist, gained = super().likelihood(arrays, own, params)
        return pm.Censored.dist(dist, arrays["limit"], None), gained


def _old_start(model: ProcessModel, paths: Paths) -> StartRule:
    at_zero = paths.time == 0
    levels = np.unique(paths.level[at_zero])
    lone = at_zero.sum() == 1 == len(paths.units) and levels.any()
    level: float | None
    if model.initial == "first" or (model.initial is None and (len(levels) > 1 or lone)):
        level = None
    elif model.initial is None:
        level = float(levels[0]) if len(levels) else 0.0
    else:
        level = float(model.initial)
    rising = Readings.of(paths, StartRule(level, 1.0, False).start_of(paths, model.noise))
    origin, unit = rising.start, rising.unit
    trend = (rising.time - origin.time[unit]) @ (rising.level - origin.level[unit])
    falls = model.direction == "falling" or (model.direction is None and trend < 0)
    return StartRule(level, -1.0 if falls else 1.0, averaged=False)


def _faults(model: ProcessModel, paths: Paths, old: StartRule, draws: xr.Dataset) -> list[str]:
    """Say which of the old conventions make this fit's answers wrong."""
    faults = []
    try:
        if model._problem(paths).start_rule.sign != old.sign:
            faults.append("took the paths to move the other way")
    except DataError:
        faults.append("assumed a start that the table does not bear out")
    readings = Readings.of(paths, old.start_of(paths, model.noise))
    if model.resolution is not None and (readings.growth == 0).any():
        faults.append("counted only the ties as rounded")
    if "bound" in draws and draws["bound"].min() <= paths.level.max():
        faults.append("let the bound lie below a reading")
    return [f"the release that made this fit {fault}; fit it again" for fault in faults]


def conventions_of_format_1(
    model: ProcessModel, paths: Paths, draws: xr.Dataset
) -> Mapping[str, Any]:
    """Return what format 2 records about how a table was read."""
    start = _old_start(model, paths)
    outdated = _faults(model, paths, start, draws)
    return {"start": vars(start), "rounding": "ties", "outdated": outdated}
