"""Fits on disk: ArviZ's groups, the data, and a JSON description. Nothing in a file is run."""

import copy
import dataclasses
import json
import os
import zlib

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_degradation._base import arguments
from pymc_degradation._version import __version__
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.data._internal import source_rows
from pymc_degradation.models import _sealed_file
from pymc_degradation.models._fit import Fit
from pymc_degradation.models._migration import CensoredTies, conventions_of_format_1
from pymc_degradation.models._model import Model
from pymc_degradation.models._process_problem import ProcessModel, ProcessProblem
from pymc_degradation.parts._internal import StartRule
from pymc_degradation.priors._internal import decode_prior, encode_prior
from pymc_degradation.stress import Arrhenius, Eyring, GeneralizedEyring, InversePower, LogLinear
from pymc_degradation.stress._internal import StressTerm

FORMAT_VERSION = 2

_VERSION, _DESCRIPTION, _DATA = "pymc_degradation_format", "pymc_degradation_fit", "source_data"
_TERMS = {
    t.__name__: t
    for t in (
        Arrhenius,
        Eyring,
        GeneralizedEyring,
        InversePower,
        LogLinear,
    )
}
_ARRAYS = {
    "Paths": ("unit_index", "time", "level"),
    "Lifetimes": ("lower", "upper", "entry", "count"),
}
_LABELS = {"Paths": ("unit_name", "time_name", "level_name"), "Lifetimes": ("time_name",)}


def _model_classes(base: Any = Model) -> dict[str, Any]:
    """Find the package's model classes, so that a new one needs no entry here."""
    found = {
        c.__name__: c for c in base.__subclasses__() if c.__module__.startswith("pymc_degradation.")
    }
    return found | {
        name: c for parent in found.values() for name, c in _model_classes(parent).items()
    }


def _plain(values: Any) -> np.ndarray:
    """Return numbers, flags and naive dates as they are, and anything else as text."""
    array = np.asarray(values)
    return (
        array
        if array.dtype.kind in "iufbM"
        else np.array(["" if pd.isna(x) else str(x) for x in array], object)
    )


def _encode_setting(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_encode_setting, value))
    if isinstance(value, StressTerm):
        return {"term": type(value).__name__, **dataclasses.asdict(value)}  # type: ignore[call-overload]
    if callable(value):
        return {"function": getattr(value, "__name__", type(value).__name__)}
    return value.item() if isinstance(value, np.generic) else value


def _decode_setting(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_decode_setting, value))
    if isinstance(value, dict) and "term" in value:
        return _TERMS[value["term"]](**{k: v for k, v in value.items() if k != "term"})
    return value


def _storable_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in attrs.items()}
    return {k: v if type(v) in (str, int, float) else str(v) for k, v in plain.items()}


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """Turn what netCDF cannot hold, such as nested attributes, into text."""
    dataset = dataset.drop_encoding()
    texts = {
        n: (x.dims, _plain(x.to_numpy().ravel()).reshape(x.shape))
        for n, x in dataset.variables.items()
        if x.dtype.kind == "O"
    }
    dataset = dataset.assign_coords({n: x for n, x in texts.items() if n in dataset.coords})
    dataset = dataset.assign({n: x for n, x in texts.items() if n in dataset.data_vars})
    dataset.attrs = _storable_attrs(dataset.attrs)
    return dataset


def _checksum(variable: xr.Variable) -> list[Any]:
    """Return the shape and a CRC of the values, in a form that no way of storing them changes."""
    values = variable.to_numpy()
    if values.dtype.kind in "iufb":
        content = np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes()
    else:
        content = "\0".join(map(str, values.ravel())).encode()
    return [list(values.shape), zlib.crc32(content)]


def _checksums(groups: Mapping[str, xr.Dataset]) -> dict[str, list[Any]]:
    return {
        f"{key}/{name}": _checksum(x)
        for key, group in groups.items()
        for name, x in group.variables.items()
        if x.dtype.kind in "iufbOUT"
    }


def _verify(path: Any, groups: Mapping[str, xr.Dataset], recorded: Mapping[str, Any]) -> None:
    for name, (shape, crc) in _checksums(groups).items():
        # Another shape is no accident: the draws were thinned or extended, as ArviZ can do.
        if name in recorded and recorded[name][0] == shape and recorded[name][1] != crc:
            raise ValueError(f"{path} is damaged: {name} does not hold the values that were saved.")


def _check_value(fit: Fit) -> float:
    """Return the log density at the first draw, by which a wrong function or prior shows."""
    first = {
        name: fit._posterior[name][:1].reshape(1, *shape)
        for name, shape in fit._density.shapes.items()
    }
    return float(np.add(*fit._density.log_prior_and_likelihood(first))[0])


def _conventions(problem: ProcessProblem) -> dict[str, Any]:
    """Record how the table was read, which a later release might settle otherwise."""
    rounding = "ties" if isinstance(problem.gauge, CensoredTies) else "all"
    return {"start": vars(problem.start_rule), "rounding": rounding, "outdated": problem.outdated}


def _adopt(model: ProcessModel, conventions: Mapping[str, Any]) -> None:
    model._start = StartRule(**conventions["start"])
    model._outdated = tuple(conventions["outdated"])
    if conventions["rounding"] == "ties":
        model._rounding = CensoredTies


def save(fit: Fit, path: Path) -> None:
    data, kind = fit.data, type(fit.data).__name__
    name = next(c.__name__ for c in type(fit._spec).__mro__ if c in _model_classes().values())
    settings = {key: _encode_setting(value) for key, value in fit._spec._settings().items()}
    priors = {key: encode_prior(prior) for key, prior in fit._problem.priors.items()}
    description: dict[str, Any] = {
        "package_version": __version__,
        "model": name,
        "settings": settings,
        "priors": priors,
        "given_priors": list(fit._spec.priors),
        "data": {"kind": kind, "covariates": list(data.covariates)}
        | {k: getattr(data, k) for k in _LABELS[kind]},
    }
    if isinstance(fit._problem, ProcessProblem):
        description["conventions"] = _conventions(fit._problem)
    if callable(getattr(fit._spec, "state", None)) or {"kind": "code"} in priors.values():
        description["check"] = _check_value(fit)
    columns = {key: getattr(data, key) for key in _ARRAYS[kind]} | {"source_row": source_rows(data)}
    columns |= {f"covariate_{i}": column for i, (_, column) in enumerate(data.covariates.items())}
    table = xr.Dataset({key: ("row", _plain(x)) for key, x in columns.items()})
    if isinstance(data, Paths):
        table["units"] = ("unit", _plain(data.units))
    groups = {key: _storable(node.to_dataset()) for key, node in fit.idata.children.items()}
    groups[_DATA] = table
    description["checksums"] = _checksums(groups)
    own = {_VERSION: FORMAT_VERSION, _DESCRIPTION: json.dumps(description)}
    root = xr.Dataset(attrs=_storable_attrs(fit.idata.attrs) | own)
    _sealed_file.write(xr.DataTree.from_dict({"/": root, **groups}), path)


def _read_data(record: Mapping[str, Any], table: xr.Dataset) -> Paths | Lifetimes:
    def column(name: str) -> np.ndarray:
        values = table[name].to_numpy()
        return values.astype(object) if values.dtype.kind in "UT" else values

    kind = record["kind"]
    covariates = {name: column(f"covariate_{i}") for i, name in enumerate(record["covariates"])}
    fields: dict[str, Any] = {key: column(key) for key in _ARRAYS[kind]} | {
        key: record[key] for key in _LABELS[kind]
    }
    fields |= {
        "covariates": pd.DataFrame(covariates, index=range(table.sizes["row"])),
        "_rows": column("source_row"),
    }
    return (
        Paths(units=pd.Index(column("units").tolist()), **fields)
        if kind == "Paths"
        else Lifetimes(**fields)
    )


def _read(path: Path) -> xr.DataTree:
    _sealed_file.refuse_damaged(path)
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            version = opened.attrs.get(_VERSION)
            tree = opened.load() if version is not None and int(version) <= FORMAT_VERSION else None
    except Exception as error:  # HDF5 reports damage in many ways
        raise ValueError(
            f"{path} is not a whole netCDF file; it may be truncated or damaged ({error})."
        ) from error
    if version is None:
        raise ValueError(
            f"{path} was not written by Fit.save. For plain draws, use arviz.from_netcdf."
        )
    if tree is None:
        raise ValueError(
            f"{path} is in the newer format {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade pymc_degradation."
        )
    return tree


def load(
    path: str | os.PathLike[str],
    *,
    state: Callable[..., Any] | None = None,
    priors: Mapping[str, Any] | None = None,
) -> Fit:
    """Open a fit that `Fit.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : path
        The file.
    state : callable, optional
        Your own state function, if the fit used one.
    priors : mapping, optional
        Any priors that were code, such as a `pymc.CustomDist`, by parameter. The error names them.

    Raises
    ------
    ValueError
        If the file is damaged or in a newer format, or what you supplied is not what was fitted.
    """
    tree, priors = _read(arguments.file_path("path", path)), arguments.mapping("priors", priors)
    try:
        record = json.loads(tree.attrs[_DESCRIPTION])
        groups = {key: tree[key].to_dataset() for key in ("posterior", *tree.children)}
        _verify(path, groups, record.get("checksums", {}))
        settings = {key: _decode_setting(value) for key, value in record["settings"].items()}
        stored = {key: decode_prior(prior) for key, prior in record["priors"].items()}
        data = _read_data(record["data"], groups.pop(_DATA))
        model_class, given = _model_classes()[record["model"]], record["given_priors"]
    except (KeyError, TypeError, AttributeError, json.JSONDecodeError) as error:
        raise ValueError(
            f"{path} is damaged: its description cannot be read ({error!r})."
        ) from error

    if isinstance(settings.get("state"), dict):
        if state is None:
            raise ValueError(
                f"This fit used your state function {settings['state']['function']!r}; pass "
                "it as state=."
            )
        settings["state"] = state
    elif state is not None:
        raise ValueError("This fit used no state function of your own; leave out state=.")
    wanted = sorted(key for key, prior in stored.items() if prior is None)
    if sorted(priors) != wanted:
        raise ValueError(
            f"priors= must give exactly the priors that the file could not hold: {wanted}."
        )
    stored |= priors
    spec = model_class(**settings, priors={key: stored[key] for key in given})
    # The default priors are those of the release that made the fit.
    complete = copy.copy(spec)
    complete.priors = stored | spec.priors
    if isinstance(data, Paths):
        if int(tree.attrs[_VERSION]) == 1:
            record["conventions"] = conventions_of_format_1(complete, data, groups["posterior"])
        _adopt(complete, record["conventions"])
    problem = complete._problem(data)
    idata = xr.DataTree.from_dict(groups)
    idata.attrs = {k: v for k, v in tree.attrs.items() if k not in (_VERSION, _DESCRIPTION)}
    fit = Fit(spec, problem, idata, problem.build())
    if "check" in record and not np.isclose(
        _check_value(fit), record["check"], rtol=1e-7, atol=1e-6
    ):
        raise ValueError(
            "The state function or priors that you passed are not those that were fitted."
        )
    problem.warn_of_unidentified()
    return fit
