"""Put the table of a later test below that of an earlier one."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_degradation.data._lifetimes import Lifetimes
from pymc_degradation.data._paths import Paths
from pymc_degradation.data._table import find_column
from pymc_degradation.data._views import paths_like


def _require_plain(is_plain: bool, what: str) -> None:
    if not is_plain:
        raise ValueError(
            f"simulations cannot be fitted together with earlier data that have {what}. Put the "
            "fit's values into dg.planning.assume, and simulate the new test alone."
        )


def pooled(first: Paths | Lifetimes, later: Paths | Lifetimes) -> Paths | Lifetimes:
    """Keep the covariates that the `later` has. Its units are others, whatever their names."""
    spelt = [find_column(first.covariates.columns, name) for name in later.covariates]
    earlier = first.covariates.reindex(columns=spelt).set_axis(later.covariates.columns, axis=1)
    tables = [earlier, later.covariates]
    covariates = pd.concat([x.astype(object) for x in tables], ignore_index=True).infer_objects()

    def joined(*names: str) -> dict[str, np.ndarray]:
        return {x: np.concatenate([getattr(first, x), getattr(later, x)]) for x in names}

    if isinstance(first, Lifetimes):
        assert isinstance(later, Lifetimes)
        _require_plain(first._schedules is None, "a schedule")
        own = joined("lower", "upper", "entry", "count", *["mode"] * (later.mode is not None))
        rows = np.arange(1, len(first) + len(later) + 1)
        return replace(later, **own, covariates=covariates, _rows=rows)  # type: ignore[arg-type]
    assert isinstance(later, Paths)
    extras = first._condensation, first._ends, first._marks
    _require_plain(not any(extras), "blocks of readings, recorded failures, repairs or bounds")
    unit = np.append(first.unit_index, len(first.units) + later.unit_index)
    return paths_like(later, unit, **joined("time", "level"), covariates=covariates)
