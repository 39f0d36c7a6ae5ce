"""Fits on disk: ArviZ's groups, the data, and a JSON description. Nothing in a file is run."""

import json
import zlib

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pymc_degradation import stress
from pymc_degradation._base.arguments import Record
from pymc_degradation._base.tensors import Tensor
from pymc_degradation._version import __version__
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.data._internal import (
    decode_data,
    encode_data,
    has_odd_spellings,
    plain_values,
)
from pymc_degradation.evidence._internal import ModelDensity
from pymc_degradation.fitting._internal import Description, Posterior, RegressionModel
from pymc_degradation.history import FittedHealthIndex
from pymc_degradation.history._internal import (
    SKILL_COLUMNS,
    FleetHistory,
    Forest,
    JointTemplate,
    PathTemplate,
    Stacking,
    StateRegression,
)
from pymc_degradation.parts._internal import Failures
from pymc_degradation.priors._internal import Priors, decode_prior, encode_prior
from pymc_degradation.results import _sealed_file
from pymc_degradation.stress._internal import StressTerm

FORMAT_VERSION = 3
# A fit that needs nothing of a later format keeps this one, so that earlier releases open it.
_PLAIN_VERSION = 2

_VERSION = "pymc_degradation_format"
_DESCRIPTION = "pymc_degradation_fit"
_DATA = "source_data"
_FAILURES = "source_lifetimes"
_AVERAGE = "pymc_degradation_average"
_CANDIDATE = "candidate_"
_HISTORY = "history"
_MEASURES = "pymc_degradation_measures"
_MEASURE = "measure_"
_REGRESSION = "pymc_degradation_regression"
# Nanoseconds, which are the default, reach only to the year 2262.
_DATES = xr.coders.CFDatetimeCoder(time_unit="us")
_TERMS = {name: getattr(stress, name) for name in stress.__all__}
# By the keyword of `load` that supplies it: a setting that may be a function, and what to call it.
_FUNCTIONS = {"state": ("state", "state function"), "curve": ("path", "curve")}

type Functions = Mapping[str, Callable[..., Tensor] | None]


@dataclass(frozen=True)
class SavedFit:
    """What a file holds. If the user had to supply code, `check` is the fit's `_check_value`."""

    version: int
    description: Description
    data: Paths | Lifetimes
    idata: xr.DataTree
    check: float | None

    def require_same(self, model: pm.Model) -> None:
        """Refuse a model that was made with other code than was fitted."""
        if self.check is None:
            return
        if not np.isclose(_check_value(model, self.idata), self.check, rtol=1e-7, atol=1e-6):
            raise ValueError(
                "The curve, state function or priors that you passed are not those that "
                "were fitted."
            )


@dataclass(frozen=True)
class SavedAverage:
    fits: dict[str, SavedFit]
    weights: dict[str, float]
    notes: list[str]
    stacking: Stacking | None
    regressions: dict[str, tuple[RegressionModel, xr.DataTree]]


@dataclass(frozen=True)
class SavedMeasures:
    fits: dict[str, SavedFit | SavedAverage]
    data: Paths


def _encode_setting(value: object) -> object:
    if isinstance(value, tuple):
        return list(map(_encode_setting, value))
    if isinstance(value, StressTerm):
        return {"term": type(value).__name__, **vars(value)}
    if callable(value):
        return {"function": getattr(value, "__name__", type(value).__name__)}
    return value.item() if isinstance(value, np.generic) else value


def _decode_setting(value: object) -> object:
    if isinstance(value, list):
        return tuple(map(_decode_setting, value))
    if isinstance(value, dict) and "term" in value:
        return _TERMS[value["term"]](**{k: v for k, v in value.items() if k != "term"})
    return value


def _storable_attrs(attrs: Mapping[Hashable, object]) -> dict[Hashable, object]:
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in attrs.items()}
    return {k: v if type(v) in (str, int, float) else str(v) for k, v in plain.items()}


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """Turn what netCDF cannot hold, such as nested attributes, into text."""
    dataset = dataset.drop_encoding()
    texts = {
        n: (x.dims, plain_values(x.to_numpy().ravel()).reshape(x.shape))
        for n, x in dataset.variables.items()
        if x.dtype.kind == "O"
    }
    dataset = dataset.assign_coords({n: x for n, x in texts.items() if n in dataset.coords})
    dataset = dataset.assign({n: x for n, x in texts.items() if n in dataset.data_vars})
    dataset.attrs = _storable_attrs(dataset.attrs)
    return dataset


def _checksum(variable: xr.Variable) -> list[object]:
    """Return the shape and a CRC of the values, in a form that no way of storing them changes."""
    values = variable.to_numpy()
    if values.dtype.kind in "iufb":
        content = np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes()
    else:
        content = "\0".join(map(str, values.ravel())).encode()
    return [list(values.shape), zlib.crc32(content)]


def _checksums(groups: Mapping[str, xr.Dataset]) -> dict[str, list[object]]:
    return {
        f"{key}/{name}": _checksum(x)
        for key, group in groups.items()
        for name, x in group.variables.items()
        if x.dtype.kind in "iufbOUT"
    }


def _verify(path: Path, groups: Mapping[str, xr.Dataset], recorded: Record) -> None:
    for name, (shape, crc) in _checksums(groups).items():
        # Another shape is no accident: the draws were thinned or extended, as ArviZ can do.
        if name in recorded and recorded[name][0] == shape and recorded[name][1] != crc:
            raise ValueError(f"{path} is damaged: {name} does not hold the values that were saved.")


def _check_value(model: pm.Model, idata: xr.DataTree) -> float:
    """Return the log density at the first draw, by which a wrong function or prior shows."""
    density, posterior = ModelDensity(model), Posterior(idata["posterior"].to_dataset(), {})
    first = {name: posterior[name][:1].reshape(1, *shape) for name, shape in density.shapes.items()}
    return float(np.add(*density.log_prior_and_likelihood(first))[0])


def stored_fit(
    description: Description, data: Paths | Lifetimes, idata: xr.DataTree, model: pm.Model
) -> xr.DataTree:
    groups = {key: _storable(node.to_dataset()) for key, node in idata.children.items()}
    record: Record = {
        "package_version": __version__,
        "model": description.model,
        "settings": {key: _encode_setting(x) for key, x in description.settings.items()},
        "priors": {key: encode_prior(x) for key, x in description.priors.items()},
        "given_priors": description.given_priors,
    }
    record["data"], groups[_DATA] = encode_data(data)
    if description.conventions is not None:
        record["conventions"] = description.conventions
    if description.failures is not None:
        record["lifetimes"], groups[_FAILURES] = encode_data(description.failures.data)
        record["threshold"] = description.failures.threshold
    has_function = any(map(callable, description.settings.values()))
    if has_function or {"kind": "code"} in record["priors"].values():
        record["check"] = _check_value(model, idata)
    record["checksums"] = _checksums(groups)
    is_whole = (description.conventions or {}).get("per_unit") is None
    is_plain = (
        is_whole
        and not {"end_age", "mark_bound"} & set(groups[_DATA])
        and not has_odd_spellings(data)
        and record["settings"].get("path") != "spline"
        and record["settings"].get("noise") != "student"
        and not any("susceptible_" in name for name in description.priors)
    )
    own = {
        _VERSION: _PLAIN_VERSION if is_plain else FORMAT_VERSION,
        _DESCRIPTION: json.dumps(record),
    }
    root = xr.Dataset(attrs=_storable_attrs(idata.attrs) | own)
    return xr.DataTree.from_dict({"/": root, **groups})


def write_fit(path: Path, tree: xr.DataTree) -> None:
    _sealed_file.write(tree, path)


def _with_record(key: str, record: Record, groups: Mapping[str, xr.Dataset]) -> xr.DataTree:
    text = json.dumps(record | {"checksums": _checksums(groups)})
    root = xr.Dataset(attrs={_VERSION: FORMAT_VERSION, key: text})
    return xr.DataTree.from_dict({"/": root, **groups})


def _record_and_groups(
    path: Path, key: str, tree: xr.DataTree
) -> tuple[Record, dict[str, xr.Dataset]]:
    record = json.loads(tree.attrs[key])
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    _verify(path, groups, record["checksums"])
    return record, groups


def stored_regression(model: RegressionModel, idata: xr.DataTree) -> xr.DataTree:
    """Keep any trees as arrays. All else is made again from the average's history."""
    groups = {"posterior": idata["posterior"].to_dataset()}
    if isinstance(model.regression, PathTemplate):
        record = {"spread": model.spread, model.regression.title: model.regression.coefficients}
        return _with_record(_REGRESSION, record, groups)
    for i, forest in enumerate(model.regression.forests):
        dims = {"roots": ("tree",), "has_seen": ("tree", "trained_unit")}
        arrays = {name: (dims.get(name, ("node",)), x) for name, x in vars(forest).items()}
        groups[f"forest_{i}"] = xr.Dataset(arrays)
    return _with_record(_REGRESSION, {"spread": model.spread}, groups)


def _decoded_regression(
    path: Path, tree: xr.DataTree, history: FleetHistory
) -> tuple[RegressionModel, xr.DataTree]:
    record, groups = _record_and_groups(path, _REGRESSION, tree)
    idata = xr.DataTree.from_dict({"posterior": groups.pop("posterior")})
    for kind in (PathTemplate, JointTemplate):
        if kind.title in record:
            return RegressionModel(kind(history, record[kind.title]), record["spread"]), idata
    arrays = (
        {str(name): x.to_numpy() for name, x in groups[key].items()} for key in sorted(groups)
    )
    regression = StateRegression(history, [Forest(**x) for x in arrays])
    return RegressionModel(regression, record["spread"]), idata


def stored_stacking(stacking: Stacking) -> xr.DataTree:
    history = stacking.history
    record = {name: x for name, x in vars(stacking).items() if name != "history"}
    record |= {"threshold": history.threshold, "stress": _encode_setting(history.terms)}
    record["scores"] = stacking.scores.to_dict("index")
    if history.health_index is not None:
        record["health_index"] = history.health_index._record()
    record["data"], table = encode_data(history.records.paths)
    return _with_record(_HISTORY, record, {_DATA: table})


def _decoded_stacking(path: Path, tree: xr.DataTree) -> Stacking:
    record, groups = _record_and_groups(path, _HISTORY, tree)
    paths = cast(Paths, decode_data(record["data"], groups[_DATA]))
    terms = cast(tuple[StressTerm, ...], _decode_setting(record["stress"]))
    scores = pd.DataFrame.from_dict(record["scores"], "index", columns=SKILL_COLUMNS)
    index = record.get("health_index") and FittedHealthIndex._restored(
        record["health_index"], paths
    )
    history = FleetHistory(paths, record["threshold"], terms, index)
    return Stacking(history, scores, record["n_units"], record["trust"], record["widening"])


def stored_measures(trees: Mapping[str, xr.DataTree], paths: Paths) -> xr.DataTree:
    """Keep each measure's whole tree as a group, beside the table of them all."""
    record, table = encode_data(paths)
    tree = _with_record(_MEASURES, {"fitted": list(trees), "data": record}, {_DATA: table})
    return tree.assign({f"{_MEASURE}{i}": x for i, x in enumerate(trees.values())})


def stored_average(
    trees: Mapping[str, xr.DataTree],
    weights: Mapping[str, float],
    notes: list[str],
    stacking: xr.DataTree | None,
) -> xr.DataTree:
    """Keep each candidate's whole tree as a group, in the order of the weights."""
    record = {"package_version": __version__, "weights": dict(weights), "notes": notes}
    groups = {f"{_CANDIDATE}{i}": trees[name] for i, name in enumerate(weights)}
    if stacking is not None:
        groups[_HISTORY] = stacking
    version = max(tree.attrs[_VERSION] for tree in groups.values())
    root = xr.Dataset(attrs={_VERSION: version, _AVERAGE: json.dumps(record)})
    return xr.DataTree(root, groups)


def _read(path: Path) -> xr.DataTree:
    _sealed_file.refuse_damaged(path)
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_times=_DATES) as opened:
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


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, AttributeError, json.JSONDecodeError) as error:
        raise ValueError(
            f"{path} is damaged: its description cannot be read ({error!r})."
        ) from error


def _decoded(path: Path, tree: xr.DataTree) -> SavedFit:
    """Read one fit. A function is left as a record of its name, and a prior of code as None."""
    with _blaming(path):
        record = json.loads(tree.attrs[_DESCRIPTION])
        groups = {key: tree[key].to_dataset() for key in ("posterior", *tree.children)}
        _verify(path, groups, record.get("checksums", {}))
        settings = {key: _decode_setting(value) for key, value in record["settings"].items()}
        priors: Record = {key: decode_prior(prior) for key, prior in record["priors"].items()}
        data = decode_data(record["data"], groups.pop(_DATA))
        model, given = record["model"], record["given_priors"]
        failures = None
        if "lifetimes" in record:
            lifetimes = cast(Lifetimes, decode_data(record["lifetimes"], groups.pop(_FAILURES)))
            failures = Failures(lifetimes, record["threshold"])
    description = Description(model, settings, priors, given, record.get("conventions"), failures)
    idata = xr.DataTree.from_dict(groups)
    idata.attrs = {k: v for k, v in tree.attrs.items() if k not in (_VERSION, _DESCRIPTION)}
    return SavedFit(int(tree.attrs[_VERSION]), description, data, idata, record.get("check"))


def _supply_functions(described: list[Description], functions: Functions) -> None:
    for keyword, (setting, kind) in _FUNCTIONS.items():
        given = functions.get(keyword)
        lacking = [x.settings for x in described if isinstance(x.settings.get(setting), dict)]
        if given is not None and not lacking:
            raise ValueError(f"This fit used no {kind} of your own; leave out {keyword}=.")
        for settings in lacking:
            if given is None:
                name = cast(Record, settings[setting])["function"]
                raise ValueError(f"This fit used your {kind} {name!r}; pass it as {keyword}=.")
            settings[setting] = given


def _supply_code(fits: list[SavedFit], functions: Functions, priors: Priors) -> None:
    """Put the user's `functions` and `priors` where the file could not hold code."""
    described = [fit.description for fit in fits]
    _supply_functions(described, functions)
    wanted = sorted({key for x in described for key, prior in x.priors.items() if prior is None})
    if sorted(priors) != wanted:
        raise ValueError(
            f"priors= must give exactly the priors that the file could not hold: {wanted}."
        )
    for x in described:
        cast(Record, x.priors).update({k: priors[k] for k, p in x.priors.items() if p is None})


def read_fit(
    path: Path, functions: Functions, priors: Priors
) -> SavedFit | SavedAverage | SavedMeasures:
    tree = _read(path)
    if _MEASURES not in tree.attrs:
        return _of_one_measure(path, tree, functions, priors)
    with _blaming(path):
        record, groups = _record_and_groups(path, _MEASURES, tree)
        data = cast(Paths, decode_data(record["data"], groups[_DATA]))
        trees = {name: tree.children[f"{_MEASURE}{i}"] for i, name in enumerate(record["fitted"])}
    fits = {name: _of_one_measure(path, x, functions, priors) for name, x in trees.items()}
    return SavedMeasures(fits, data)


def _of_one_measure(
    path: Path, tree: xr.DataTree, functions: Functions, priors: Priors
) -> SavedFit | SavedAverage:
    if _AVERAGE not in tree.attrs:
        fit = _decoded(path, tree)
        _supply_code([fit], functions, priors)
        return fit
    with _blaming(path):
        record = json.loads(tree.attrs[_AVERAGE])
        weights, notes = record["weights"], record["notes"]
        trees = {name: tree.children[f"{_CANDIDATE}{i}"] for i, name in enumerate(weights)}
        stacking, regressions = None, {}
        if _HISTORY in tree.children:
            stacking = _decoded_stacking(path, tree.children[_HISTORY])
            for name in [name for name, x in trees.items() if _REGRESSION in x.attrs]:
                regressions[name] = _decoded_regression(path, trees.pop(name), stacking.history)
    fits = {name: _decoded(path, x) for name, x in trees.items()}
    _supply_code(list(fits.values()), functions, priors)
    return SavedAverage(fits, weights, notes, stacking, regressions)
