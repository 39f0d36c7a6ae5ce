"""Make a saved fit's model again."""

import os

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import warn_of
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.fitting._internal import MODEL_CLASSES, ModelInputs
from pymc_degradation.models._machinery.migration import from_format_1, with_durations_as_names
from pymc_degradation.priors._internal import Priors
from pymc_degradation.results import AveragedFit, Fit
from pymc_degradation.results._internal import SavedAverage, SavedFit, is_caution, read_fit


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
    fit: Fit | AveragedFit
    if isinstance(saved, SavedAverage):
        fits = {name: _restored(path, x) for name, x in saved.fits.items()}
        fit = AveragedFit(fits, saved.weights, saved.notes)
        heaviest = next(iter(fit.fits.values()))
    else:
        fit = heaviest = _restored(path, saved)
    warn_of(x for x in heaviest._model.doubts_before() if is_caution(x))
    return fit
