"""Make a saved fit's model again, with an older description brought up to date."""

import os

from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import DataError, warn_of
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.fitting._internal import MODEL_CLASSES, ModelInputs
from pymc_degradation.models._machinery.process import ProcessModel
from pymc_degradation.parts._internal import Conventions, Readings, StartRule
from pymc_degradation.priors._internal import Priors
from pymc_degradation.results import AveragedFit, Fit, FitByMeasure
from pymc_degradation.results._internal import (
    RegressionFit,
    SavedAverage,
    SavedFit,
    SavedMeasures,
    is_caution,
    read_fit,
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
    rising = Readings.of(paths, StartRule(level, 1.0, False).start_of(paths, bool(model.noise)))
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
    readings = Readings.of(paths, old.start_of(paths, bool(model.noise)))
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


def _restored(path: Path, saved: SavedFit) -> Fit:
    described = saved.description
    if described.model not in MODEL_CLASSES:
        raise ValueError(
            f"{path} is damaged, or from a later release: there is no model {described.model!r}."
        )
    own = {name: described.priors[name] for name in described.given_priors}
    spec = MODEL_CLASSES[described.model]._restored(described.settings, own)
    # The default priors are those of the release that made the fit.
    priors = {**described.priors, **spec.priors}
    data, failures = with_durations_as_names(saved.data, saved.idata), described.failures
    if failures is not None:
        failures = replace(failures, data=with_durations_as_names(failures.data, saved.idata))
    given = ModelInputs(spec, data, priors, described.conventions, failures)
    applied = spec._apply(from_format_1(given, saved.idata) if saved.version == 1 else given)
    model = applied.build()
    saved.require_same(model)
    return Fit(applied, saved.idata, model)


def _restored_with_cautions(path: Path, saved: SavedFit | SavedAverage) -> Fit | AveragedFit:
    fit: Fit | AveragedFit
    if isinstance(saved, SavedAverage):
        fits = {name: _restored(path, x) for name, x in saved.fits.items()}
        regressions = {name: RegressionFit(*x) for name, x in saved.regressions.items()}
        fit = AveragedFit({**fits, **regressions}, saved.weights, saved.notes, saved.stacking)
        heaviest = next(iter(fit._fits_of_paths.values()))
    else:
        fit = heaviest = _restored(path, saved)
    warn_of(x for x in heaviest._model.doubts_before() if is_caution(x))
    return fit


def load(
    path: str | os.PathLike[str],
    *,
    state: Callable[..., Tensor] | None = None,
    priors: Priors | None = None,
    curve: Callable[..., Tensor] | None = None,
) -> Fit | AveragedFit:
    """Open a fit that `Fit.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : path
        The file.
    state : callable, optional
        Your own state function, if the fit used one.
    priors : mapping, optional
        Any priors that were code, such as a `pymc.CustomDist`, by parameter. The error names them.
    curve : callable, optional
        Your own `path`, if the fit used one.

    Raises
    ------
    ValueError
        If the file is damaged or in a newer format, or what you supplied is not what was fitted.
    """
    path = arguments.file_path("path", path)
    saved = read_fit(path, {"state": state, "curve": curve}, arguments.mapping("priors", priors))
    if isinstance(saved, SavedMeasures):
        fits = {name: _restored_with_cautions(path, x) for name, x in saved.fits.items()}
        return cast(Fit, FitByMeasure(fits, saved.data))
    return _restored_with_cautions(path, saved)
