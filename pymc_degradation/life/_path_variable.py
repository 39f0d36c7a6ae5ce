"""A path variable of a user's own model, as labelled arrays for each posterior draw."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pymc.distributions.distribution import PartialObservedRV

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import DataError
from pymc_degradation._base.tensors import Tensor, as_plain, dims_of, has_dims
from pymc_degradation.distributions._internal import (
    NoisyPathLaw,
    PathLaw,
    PathReadings,
    depends_on_random,
    is_random,
    unwrapped,
    without_dims,
)
from pymc_degradation.life._lookup import (
    from_posterior,
    known_labels,
    model_or_context,
    posterior_of,
)


def _path_distribution(model: pm.Model, name: str) -> Tensor:
    """Return the random variable behind `name`, which may have named dimensions."""
    imputed = model.named_vars.get(f"{name}_observed")
    is_imputed = imputed is not None and isinstance(imputed.owner.op, PartialObservedRV)
    dist = imputed.owner.inputs[0] if is_imputed else unwrapped(model[name])
    law = getattr(without_dims(dist).owner.op, "law", None) if is_random(dist) else None
    if type(law) not in (PathLaw, NoisyPathLaw):
        raise TypeError(
            f"{name!r} is not one of this package's path distributions, such as dg.GammaPath. If "
            "the paths start from other levels than it does, observe the readings less those."
        )
    return dist


def _axis_names(model: pm.Model, name: str, dist: Tensor) -> list[str | None]:
    """Return those of `dist`. An axis of units always has one, and that of the times may not."""
    given = dims_of(dist) or model.named_vars_to_dims.get(name) or [None] * dist.ndim
    *units, time = given
    defaults = ["unit"] if len(units) == 1 else [f"unit_{i}" for i in range(len(units))]
    return [*(x or default for x, default in zip(units, defaults, strict=True)), time]


@dataclass(frozen=True)
class PathVariable:
    """The axes of the `readings` are the posterior's draws, the `units`, and the times.

    `units` has the labels of each axis of units, and `time_labels` those of a named axis of times.
    """

    name: str
    model: pm.Model
    posterior: xr.Dataset
    readings: PathReadings
    units: dict[str, pd.Index]
    time_labels: pd.Index | None
    has_random_times: bool

    @classmethod
    def of(cls, name: str, idata: xr.DataTree, model: pm.Model | None) -> Self:
        posterior, model = posterior_of(idata), model_or_context(model)
        if model is None:
            raise TypeError(f"The model that holds {name!r} is needed; pass it as model=.")
        if not isinstance(name, str) or name not in model.named_vars:
            arguments.refuse("name", f"one of the model's variables {list(model.named_vars)}", name)
        dist = _path_distribution(model, name)
        plain = without_dims(dist)
        law, (times, *params) = plain.owner.op.law, plain.owner.op.law_params(plain.owner)
        values = as_plain(model[name].transpose(*dist.dims) if has_dims(dist) else model[name])
        graphs = [
            *(pt.atleast_Nd(x, n=plain.ndim) for x in (values, times)),
            *(pt.atleast_Nd(x, n=plain.ndim - 1) for x in params),
        ]
        scenarios = from_posterior(graphs, posterior, model)
        scenarios.require(law.conditions(times, *params))
        values, *others = (x[:, 0].astype("float64") for x in scenarios.compute(graphs))
        if values.shape[-1] != others[0].shape[-1]:
            raise ValueError(
                f"{name!r} has {values.shape[-1]} readings of each unit, and {others[0].shape[-1]} "
                "times. Leave the model's times at those of the readings; later ones go to "
                "dg.true_path as times=."
            )
        draws = posterior.sizes["chain"] * posterior.sizes["draw"]
        values = np.broadcast_to(values, (draws, *values.shape[1:]))
        readings = PathReadings.of(law, values, *others)

        *dims, time_dim = _axis_names(model, name, dist)
        known, (_, *sizes, n_times) = known_labels(idata, model), readings.values.shape
        units = {str(x): _labels(str(x), n, known) for x, n in zip(dims, sizes, strict=True)}
        time_labels = None if time_dim is None else _labels(time_dim, n_times, known)
        variable = cls(
            name, model, posterior, readings, units, time_labels, depends_on_random(times)
        )
        variable._refuse_impossible_readings()
        return variable

    def _refuse_impossible_readings(self) -> None:
        """Refuse data that cannot have been sampled with, as after `pymc.set_data`."""
        readings = self.readings
        is_bad = readings.is_read & ~np.isfinite(readings.values)
        if self.is_observed and not readings.is_noisy:
            is_bad |= ~(readings.log_densities_in_turn() > -np.inf)
        if is_bad.any():
            _, *unit, position = np.argwhere(is_bad)[0]
            labels = [
                f" of {x.name} {x.tolist()[i]!r}"
                for x, i in zip(self.units.values(), unit, strict=True)
            ]
            raise DataError(
                f"Reading {position}{','.join(labels)} in {self.name!r}, counted from 0, is "
                "missing, or some of the draws cannot give it. Pad a shorter record by an infinite "
                "time."
            )

    @property
    def is_observed(self) -> bool:
        return self.model[self.name] in self.model.observed_RVs

    def require_known_times(self) -> None:
        if self.has_random_times:
            raise ValueError(
                f"The times of {self.name!r} depend on a random variable, so no other age has a "
                "known place among them. Give the real times, and let that variable act on the "
                "other parameters: speeding the clock by k multiplies mu by k^power, and divides "
                "nu by its square root."
            )

    @property
    def flat_units(self) -> pd.Index:
        """The labels of all the units on one axis. Those of several axes are joined in tuples."""
        axes = list(self.units.values())
        if len(axes) > 1:
            return pd.MultiIndex.from_product(axes).to_flat_index().rename("unit")
        return axes[0] if axes else pd.RangeIndex(1, name="unit")

    def by_draw(self, values: np.ndarray, axes: Mapping[str, pd.Index]) -> xr.DataArray:
        """Label an array whose first axis is the posterior's draws."""
        coords = {dim: self.posterior.get_index(dim) for dim in ("chain", "draw")} | dict(axes)
        shape = [len(labels) for labels in coords.values()]
        return xr.DataArray(values.reshape(shape), coords, list(coords), self.name)

    def by_time(self, values: np.ndarray, times: np.ndarray) -> xr.DataArray:
        """Label an array by draw, unit and time. The `times` lack the axis of draws."""
        rows = times.reshape(-1, times.shape[-1])
        if (rows == rows[0]).all():
            return self.by_draw(values, self.units | {"time": pd.Index(rows[0])})
        array = self.by_draw(values, self.units | {"point": pd.RangeIndex(rows.shape[-1])})
        return array.assign_coords(time=(array.dims[2:], np.where(times < np.inf, times, np.nan)))


def _labels(dim: str, size: int, known: Mapping[object, pd.Index]) -> pd.Index:
    labels = known.get(dim, pd.RangeIndex(size))
    if len(labels) != size:
        raise ValueError(f"The dimension {dim!r} has {len(labels)} labels for {size} entries.")
    return labels.rename(dim)
