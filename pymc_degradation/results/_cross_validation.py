"""What cross-validation is asked for, what it gives, and how models compare by it."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from pymc_degradation._base import arguments
from pymc_degradation._base.display import Displayable
from pymc_degradation._base.jobs import check_executor
from pymc_degradation.evidence._internal import Fingerprint
from pymc_degradation.sampling._internal import (
    Options,
    sampler_options,
)

type By = Literal["unit", "step"]


@dataclass(frozen=True)
class Plan:
    """The arguments of `Fit.cross_validate`."""

    by: By
    score: Literal["joint", "marginal"]
    refit: bool | Literal["auto"]
    executor: Executor | None
    options: Options

    def __post_init__(self) -> None:
        arguments.choice("by", self.by, ("unit", "step"))
        scores = ("joint", "marginal") if self.by == "unit" else ("joint",)
        arguments.choice("score", self.score, scores)
        arguments.choice("refit", self.refit, ("auto", True, False))
        check_executor(self.executor)
        sampler_options(self.options)


@dataclass(frozen=True, repr=False)
class CrossValidation(Displayable):
    """How well a model predicts readings that it has not seen. Each unit is a fold.

    Attributes
    ----------
    elpd, se : float
        The summed log predictive density, and its standard error over the units.
    pointwise : xarray.DataArray
        Each unit's term.
    pareto_k : xarray.DataArray
        The diagnostic of each unit's importance weights; above 0.7 they fail.
    refitted : xarray.DataArray
        Whether each term comes from a refit.
    reliable : bool
        False if a term rests on failed weights, or on a refit that sampled badly.
    by, score : str
        What was held out, and how it was scored.
    """

    elpd: float
    se: float
    pointwise: xr.DataArray
    pareto_k: xr.DataArray
    refitted: xr.DataArray
    reliable: bool
    by: str
    score: str
    _data: Fingerprint = field(default_factory=dict, kw_only=True)

    def _lines(self) -> list[str]:
        verdict = "" if self.reliable else "; NOT RELIABLE"
        return [
            f"Cross-validation by {self.by} ({self.score}): elpd {self.elpd:.2f} ± {self.se:.2f}",
            f"{int(self.refitted.sum())} of {self.refitted.size} folds refitted{verdict}",
        ]


def standard_error(terms: np.ndarray) -> float:
    if len(terms) < 2 or not np.isfinite(terms).all():
        return np.inf
    return float(np.sqrt(len(terms) * np.var(terms, ddof=1)))


def compare_cross_validation(results: Mapping[str, CrossValidation]) -> pd.DataFrame:
    """Compare models by their cross-validation on the same folds.

    Returns
    -------
    pandas.DataFrame
        By name, best first: `elpd` and its `se`, `elpd_diff` from the best, `dse`, the standard
        error of that difference over the paired folds, and `reliable`.
    """
    results = arguments.mapping("results", results)
    if len(results) < 2 or not all(isinstance(x, CrossValidation) for x in results.values()):
        raise ValueError("results must hold the cross-validation of at least two models, by name.")
    (first, one), best = next(iter(results.items())), max(results.values(), key=lambda r: r.elpd)
    for name, result in results.items():
        if (result.by, result.score) != (one.by, one.score):
            raise ValueError(
                f"{first!r} and {name!r} were not held out and scored in the same way."
            )
        if result._data != one._data or not result.pointwise["unit"].equals(one.pointwise["unit"]):
            raise ValueError(f"{first!r} and {name!r} were fitted to different data.")
    rows = {
        name: (
            r.elpd,
            r.se,
            r.elpd - best.elpd,
            standard_error((r.pointwise - best.pointwise).to_numpy()),
            r.reliable,
        )
        for name, r in results.items()
    }
    table = pd.DataFrame.from_dict(
        rows, "index", columns=["elpd", "se", "elpd_diff", "dse", "reliable"]
    )
    return table.rename_axis("model").sort_values("elpd", ascending=False)
