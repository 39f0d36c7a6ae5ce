"""Bring the description and the data of a saved fit up to date. Its draws stay as they are."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_degradation._base.exceptions import DataError
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.fitting._internal import ModelInputs
from pymc_degradation.models._machinery.process import ProcessModel
from pymc_degradation.parts._internal import (
    Conventions,
    Readings,
    StartRule,
)

_STORED_DURATION = r"-?\d+ (nano|micro|milli)?seconds"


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
    start, unit = rising.start, rising.unit
    trend = (rising.time - start.time[unit]) @ (rising.level - start.level[unit])
    falls = model.direction == "falling" or (model.direction is None and trend < 0)
    return StartRule(level, -1.0 if falls else 1.0, averaged=False)


def _faults(
    model: ProcessModel, given: ModelInputs[Paths], old: StartRule, draws: xr.Dataset
) -> list[str]:
    """Say which of the old conventions make this fit's answers wrong."""
    paths, faults = given.data, []
    try:
        if model._apply(given).fleet.readings.sign != old.sign:
            faults.append("took the paths to move the other way")
    except DataError:
        faults.append("assumed a start that the table does not bear out")
    readings = Readings.of(paths, old.start_of(paths, model.noise))
    if model.resolution is not None and (readings.growth == 0).any():
        faults.append("counted only the ties as rounded")
    if "bound" in draws and draws["bound"].min() <= paths.level.max():
        faults.append("let the bound lie below a reading")
    return [f"the release that made this fit {fault}; fit it again" for fault in faults]


def from_format_1(given: ModelInputs[Any], idata: xr.DataTree) -> ModelInputs[Any]:
    """Add what format 2 records about how a table of paths was read."""
    if not isinstance(given.spec, ProcessModel):
        return given
    start = _old_start(given.spec, given.data)
    outdated = _faults(given.spec, given, start, idata["posterior"].to_dataset())
    return replace(given, conventions=asdict(Conventions(start, "ties", tuple(outdated))))


def with_durations_as_names[D: Paths | Lifetimes](data: D, idata: xr.DataTree) -> D:
    """Respell durations that were stored as "3600 seconds", if the draws name them otherwise."""
    draws = idata["posterior"].to_dataset()
    named = " ".join(map(str, [*draws.data_vars, *np.asarray(draws.coords.get("batch_name", []))]))
    respelled = {}
    for name, cells in data.covariates.items():
        if cells.dtype.kind == "O" and cells.astype(str).str.fullmatch(_STORED_DURATION).all():
            labels = cells.map(lambda cell: str(pd.Timedelta(cell)))
            if any(label in named for label in labels.unique()):
                respelled[name] = labels
    return replace(data, covariates=data.covariates.assign(**respelled))
