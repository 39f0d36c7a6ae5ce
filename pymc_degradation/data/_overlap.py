"""Check a table of lifetimes against the paths beside which it is fitted."""

import reprlib

from pymc_degradation._base.exceptions import DataWarning, warn
from pymc_degradation.data._lifetimes import Lifetimes
from pymc_degradation.data._names import near_misses, number_in
from pymc_degradation.data._paths import Paths
from pymc_degradation.data._table import name_key
from pymc_degradation.data._time_axis import require_one_time_axis
from pymc_degradation.data._views import covariate_of, lives_of, source_rows, time_axis_of

_UNIT_COLUMNS = {"unit", "unitid", "id", "serial", "serialno", "serialnumber"}


def _shared_names(paths: Paths, lifetimes: Lifetimes) -> list[str]:
    """Return the units that a column of `lifetimes` names. Numbers may match by mere chance."""
    units, shared = lives_of(paths)["of"].unique(), []
    columns = {"": source_rows(lifetimes).tolist()} if lifetimes._rows.dtype.kind != "i" else {}
    unit_columns = {name_key(paths.unit_name), *_UNIT_COLUMNS}
    for name, cells in lifetimes.covariates.items():
        covariate = covariate_of(lifetimes, str(name))
        if covariate and (name_key(name) in unit_columns or cells.dtype.kind == "O"):
            columns[str(name)] = covariate.coded_names()[1]
    for name, names in columns.items():
        twins = near_misses(names, units).values()
        shared += [x for x in twins if name_key(name) in unit_columns or number_in(x) is None]
    return list(dict.fromkeys(shared))


def check_fitted_together(paths: Paths, lifetimes: Lifetimes) -> None:
    require_one_time_axis(time_axis_of(paths), time_axis_of(lifetimes))
    if shared := _shared_names(paths, lifetimes):
        warn(
            f"{len(shared)} unit(s) are both in the paths and in lifetimes, and so count twice: "
            f"{reprlib.repr(shared)}. Keep in lifetimes only the units without readings. If these "
            "are other units, give them other names.",
            DataWarning,
        )
