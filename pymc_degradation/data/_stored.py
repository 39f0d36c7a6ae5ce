"""`Paths` and `Lifetimes` as a table and a record. The names are part of the saved format."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from numpy.typing import ArrayLike

from pymc_degradation._base.arguments import Record
from pymc_degradation.data._cells import as_label
from pymc_degradation.data._condensing.account import Condensation
from pymc_degradation.data._condensing.noise import NoiseEstimate
from pymc_degradation.data._covariates import Notation
from pymc_degradation.data._dates import Calendar
from pymc_degradation.data._ends import Ends
from pymc_degradation.data._lifetimes import Lifetimes
from pymc_degradation.data._marks import Marks
from pymc_degradation.data._paths import Paths
from pymc_degradation.data._schedule import Schedules
from pymc_degradation.data._views import age_name, source_rows

_ARRAYS = {
    "Paths": ("unit_index", "time", "level"),
    "Lifetimes": ("lower", "upper", "entry", "count"),
}
_OF_LIVES = ["of", "born", "ended"]
_LABELS = {"Paths": ("unit_name", "time_name", "level_name"), "Lifetimes": ("time_name",)}


def _overflows(dates: np.ndarray) -> bool:
    """Say whether dates span more of their smallest unit than the 63 bits of netCDF hold."""
    counts = dates[~np.isnat(dates)].astype("int64").astype(float)
    return len(counts) > 0 and bool(np.ptp(counts) >= 2.0**63)


def plain_values(values: ArrayLike) -> np.ndarray:
    """Return numbers, flags and naive dates as they are, and anything else as its label."""
    array = np.asarray(values)
    if array.dtype.kind in "iufb" or (array.dtype.kind == "M" and not _overflows(array)):
        return array
    return np.array([x if isinstance(x, str) else as_label(x) for x in array], object)


def _encode_notation(notation: Notation) -> Record:
    spellings = {name: list(odd.items()) for name, odd in notation.spellings.items()}
    return asdict(notation) | {"spellings": spellings}


def _decode_notation(record: Record | None) -> Notation:
    if record is None:
        return Notation()
    spellings = {name: dict(pairs) for name, pairs in record["spellings"].items()}
    return Notation(record["decimal"], record["suggests_point"], spellings)


def has_odd_spellings(data: Paths | Lifetimes) -> bool:
    """Say whether the numbers in a covariate would alone give other names than the table had."""
    return any(data._notation.spellings.values())


def _encode_marks(paths: Paths, prefix: str = "") -> dict[str, Any]:
    marks = {} if paths._marks is None else vars(paths._marks)
    return {f"{prefix}mark_{name}": (f"{prefix}row", x) for name, x in marks.items()}


def _decode_marks(table: xr.Dataset, prefix: str = "") -> Marks | None:
    if f"{prefix}mark_bound" not in table:
        return None
    return Marks(*(table[f"{prefix}mark_{name}"].to_numpy() for name in Marks.__match_args__))


def _encode_condensation(condensation: Condensation[Paths]) -> tuple[Record, dict[str, Any]]:
    names = "per_unit", "noise", "n_wild", "dropped", "doubts", "n_flickers"
    record = {name: getattr(condensation, name) for name in names}
    if (strays := condensation.strays) is not None:
        record["strays"] = strays.assign(unit=strays["unit"].map(as_label)).to_dict("list")
    original = {
        f"original_{key}": ("original_row", getattr(condensation.original, key))
        for key in _ARRAYS["Paths"]
    }
    original |= _encode_marks(condensation.original, "original_")
    return record, {"weight": ("row", condensation.weight), **original}


def _with_condensation(paths: Paths, record: Record, table: xr.Dataset) -> Paths:
    """Add what `_encode_condensation` kept. It lacks the original rows, which are numbered anew."""
    columns: Record = {key: table[f"original_{key}"].to_numpy() for key in _ARRAYS["Paths"]}
    rows = np.arange(table.sizes["original_row"])
    columns["_marks"] = _decode_marks(table, "original_")
    original = replace(paths, **columns, covariates=pd.DataFrame(index=rows), _rows=rows + 1)
    condensation = Condensation(
        table["weight"].to_numpy(),
        original,
        record["per_unit"],
        record["noise"] and NoiseEstimate(*record["noise"]),
        record["n_wild"],
        tuple(record["dropped"]),
        tuple(record["doubts"]),
        record.get("n_flickers", 0),
        pd.DataFrame(record["strays"]) if "strays" in record else None,
    )
    return replace(paths, _condensation=condensation)


def _encode_ends(ends: Ends) -> dict[str, Any]:
    return {
        "end_age": ("unit", ends.age),
        "end_failed": ("unit", ends.has_failed.astype("int8")),
        "unread_name": ("unread", plain_values(ends.unread.index.tolist())),
        "unread_age": ("unread", ends.unread["age"].to_numpy()),
        "unread_failed": ("unread", ends.unread["has_failed"].to_numpy("int8")),
    }


def encode_data(data: Paths | Lifetimes) -> tuple[Record, xr.Dataset]:
    kind = type(data).__name__
    record: Record = {"kind": kind, "covariates": list(data.covariates)}
    record |= {"notation": _encode_notation(data._notation), "time_unit": data._time_unit}
    columns = {key: getattr(data, key) for key in _ARRAYS[kind]} | {"source_row": source_rows(data)}
    columns |= {f"covariate_{i}": column for i, (_, column) in enumerate(data.covariates.items())}
    dims = "row", "measure"
    table = xr.Dataset({key: (dims[: x.ndim], plain_values(x)) for key, x in columns.items()})
    if isinstance(data, Paths):
        table["units"] = ("unit", plain_values(data.units))
        if data._lives is not None:
            for name, x in data._lives[_OF_LIVES].astype({"ended": "int8"}).items():
                table[f"life_{name}"] = ("unit", plain_values(x))
        if data._measures:
            record["measures"] = data._measures
        if data._blend:
            record["blend"] = data._blend
        if data._contrasts is not None:
            table["contrasts"] = (("row", "contrast"), data._contrasts)
        if (calendar := data._calendar) is not None and calendar.origins is not None:
            record["origin_is_given"] = calendar.is_given
            table["origin_of"] = ("origin", plain_values(calendar.origins.index))
            table["origin_seconds"] = ("origin", calendar.origins.to_numpy())
        table.update(_encode_marks(data))
        if data._ends is not None:
            table.update(_encode_ends(data._ends))
        if data._condensation is not None:
            record["condensation"], more = _encode_condensation(data._condensation)
            table.update(more)
    else:
        record["age_name"] = age_name(data)
        if data._origins is not None:
            table["origin_seconds"] = ("row", data._origins)
        if data.mode is not None:
            table["mode"] = ("row", plain_values(data.mode))
        if (steps := data._schedules) is not None:
            record["step_covariates"] = list(steps.covariates)
            record["step_notation"] = _encode_notation(steps.notation)
            table["followed"] = ("row", steps.followed)
            own = {"of": steps.of, "start": steps.start, "row": steps.rows}
            own |= {f"covariate_{i}": x for i, (_, x) in enumerate(steps.covariates.items())}
            table.update({f"step_{key}": ("step", plain_values(x)) for key, x in own.items()})
    return record | {key: getattr(data, key) for key in _LABELS[kind]}, table


def decode_data(record: Record, table: xr.Dataset) -> Paths | Lifetimes:
    def column(name: str) -> np.ndarray:
        values = table[name].to_numpy()
        return values.astype(object) if values.dtype.kind in "UT" else values

    def covariates(prefix: str, dim: str) -> pd.DataFrame:
        names = record[f"{prefix}covariates"]
        columns = {name: column(f"{prefix}covariate_{i}") for i, name in enumerate(names)}
        return pd.DataFrame(columns, index=range(table.sizes[dim]))

    kind = record["kind"]
    fields = {key: record[key] for key in _LABELS[kind]}
    fields |= {key: column(key) for key in _ARRAYS[kind]}
    fields["covariates"] = covariates("", "row")
    fields["_rows"], fields["_time_unit"] = column("source_row"), record.get("time_unit")
    fields["_notation"] = _decode_notation(record.get("notation"))
    if kind == "Paths":
        if "life_of" in table:
            lives = {name: column(f"life_{name}") for name in _OF_LIVES}
            fields["_lives"] = pd.DataFrame(lives).astype({"ended": bool})
        if "end_age" in table:
            unread = {"age": column("unread_age"), "has_failed": column("unread_failed") > 0}
            by_name = pd.DataFrame(unread, column("unread_name").tolist())
            fields["_ends"] = Ends(column("end_age"), column("end_failed") > 0, by_name)
        if "origin_of" in table:
            origins = pd.Series(column("origin_seconds"), column("origin_of"))
            fields["_calendar"] = Calendar(
                "dates", fields["_time_unit"], origins, record["origin_is_given"]
            )
        fields["_measures"] = tuple(record.get("measures", ()))
        fields["_blend"] = record.get("blend", "")
        fields["_contrasts"] = column("contrasts") if "contrasts" in table else None
        fields["_marks"] = _decode_marks(table)
        paths = Paths(units=pd.Index(column("units").tolist()), **fields)
        if "condensation" in record:
            return _with_condensation(paths, record["condensation"], table)
        return paths
    if "followed" in table:
        steps = column("step_of"), column("step_start"), covariates("step_", "step")
        notation = _decode_notation(record.get("step_notation"))
        fields["_schedules"] = Schedules(*steps, column("step_row"), column("followed"), notation)
    mode = column("mode") if "mode" in table else None
    fields["_origins"] = column("origin_seconds") if "origin_seconds" in table else None
    return Lifetimes(mode=mode, _age_name=record.get("age_name"), **fields)
