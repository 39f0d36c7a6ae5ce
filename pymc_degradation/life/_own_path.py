"""A path variable of a user's own model: its true levels, its lives and its pointwise density."""

import math

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from numpy.random import Generator
from numpy.typing import ArrayLike

from pymc_degradation._base import arguments
from pymc_degradation._base.arguments import RandomSeed
from pymc_degradation._base.tensors import Tensor, as_plain, dims_of, has_dims
from pymc_degradation.distributions._internal import (
    is_random,
)
from pymc_degradation.life._draw_coords import DrawCoords
from pymc_degradation.life._lookup import (
    from_posterior,
    in_model,
)
from pymc_degradation.life._own_model import Lives
from pymc_degradation.life._passage import lives_left, present_levels
from pymc_degradation.life._path_variable import PathVariable

type OwnThreshold = ArrayLike | Mapping[object, float] | Tensor

# With fewer posterior draws than this, each gets several draws of the true level.
_LEVELS_WANTED = 4000
_MOST_READINGS_AT_ONCE = 4_000_000


def _asked_times(times: ArrayLike, variable: PathVariable) -> np.ndarray:
    """Return them with the axes of the units, and a last one of their own."""
    shape = tuple(map(len, variable.units.values()))
    is_by_unit = isinstance(times, Mapping)
    if isinstance(times, pd.Series) and not isinstance(times.index, pd.RangeIndex):
        is_by_unit = bool(variable.flat_units.isin(times.index).all())
    if is_by_unit:
        times = pd.DataFrame(arguments.in_order_of("times", times, variable.flat_units))
    if isinstance(times, pd.DataFrame):
        times = xr.DataArray(
            times.to_numpy(), [(variable.flat_units.name, times.index), ("point", times.columns)]
        )
    if isinstance(times, xr.DataArray) and (dims := [x for x in variable.units if x in times.dims]):
        labelled = {dim: variable.units[dim] for dim in dims if dim in times.indexes}
        others = {dim: labels for dim, labels in variable.units.items() if dim not in dims}
        times = times.sel(labelled).expand_dims(others).transpose(*variable.units, ...)
        times = times.to_numpy().reshape(*shape, -1)
    cells = np.asarray(times, object if isinstance(times, list | tuple) else None)
    if cells.ndim < 2:
        ages = np.atleast_1d(arguments.times("times", times, "time"))
        return np.broadcast_to(ages, (*shape, len(ages)))
    if cells.shape[:-1] != shape:
        arguments.refuse("times", f"a list, or a list for each unit of the shape {shape}", times)
    return arguments.times("times", cells.ravel(), "time").reshape(cells.shape)


def true_path(
    name: str,
    idata: xr.DataTree,
    times: ArrayLike | None = None,
    *,
    model: pm.Model | None = None,
    random_seed: RandomSeed = None,
) -> xr.DataArray:
    """Draw the true levels of a path in your own model, given each unit's readings.

    Parameters
    ----------
    name : str
        The variable, which is any of this package's path distributions. If it is not observed, its
        posterior draws are taken for its readings.
    idata : xarray.DataTree
        The result of `pymc.sample`. Each draw gives one path of each unit.
    times : array_like, optional
        Ages, which may lie before, between and after the readings: one list for all the units, or
        a row for each. Labels of units are followed.
        By default they are those of the readings, and padding comes back as NaN.
    model : pymc.Model, optional
        By default, the one in context. Its `pymc.Data` count at their present values.
    random_seed : int or Generator, optional

    Returns
    -------
    xarray.DataArray
        By chain, draw, unit and time. If the units' times differ, the last dimension is "point",
        and "time" is a coordinate. At its own times, the variable keeps any dimensions that it has.

    Examples
    --------
    >>> with pm.Model():
    ...     mu = pm.LogNormal("mu", 0, 0.001)
    ...     wear = dg.GammaPath("wear", [1, 2], mu, nu=0.01, observed=[1.0, 2.01])
    ...     idata = pm.sample_prior_predictive(var_names=["mu"], random_seed=1)
    ...     levels = dg.true_path("wear", idata["prior"], [0.5, 2, 5])
    >>> levels.mean(["chain", "draw"]).round(1).values
    array([0.5, 2. , 5. ])
    """
    variable, rng = PathVariable.of(name, idata, model), arguments.generator(random_seed)
    if times is not None:
        variable.require_known_times()
        ages = _asked_times(times, variable)
        return variable.by_time(variable.readings.true_paths(rng).at(ages, rng), ages)
    levels, labels = variable.readings.true_paths(rng).levels[..., 1:], variable.time_labels
    if labels is None and not variable.has_random_times:
        return variable.by_time(levels, variable.readings.times[0])
    labels = pd.RangeIndex(levels.shape[-1], name="point") if labels is None else labels
    return variable.by_draw(levels, variable.units | {str(labels.name): labels})


def _thresholds(threshold: OwnThreshold, variable: PathVariable) -> np.ndarray:
    """Return them by draw and unit, or with the length 1 on those axes."""
    units = variable.flat_units
    if not isinstance(threshold, pt.Variable):
        in_order = arguments.in_order_of("threshold", threshold, units)
        limits = arguments.number_list("threshold", in_order).reshape(1, -1)
    else:
        [threshold] = in_model([threshold], variable.model)
        scenarios = from_posterior([threshold], variable.posterior, variable.model)
        if is_random(threshold) and threshold.name is None:
            wanted = "a number, one for each unit, or an expression of the model's variables"
            arguments.refuse("threshold", wanted, "a .dist()")
        if not set(dims_of(threshold)) <= set(variable.units):
            wanted = f"along the units' dimensions {list(variable.units)}"
            arguments.refuse("threshold", wanted, dims_of(threshold))
        if has_dims(threshold):
            threshold = threshold.transpose(*(x for x in variable.units if x in threshold.dims))
        [limits] = scenarios.compute([as_plain(threshold)])
        if np.isnan(limits).any():
            raise ValueError("threshold is NaN; look for gaps in its data.")
        limits = limits.reshape(len(limits), -1)
    if limits.shape[1] not in (1, len(units)):
        raise ValueError(f"threshold has {limits.shape[1]} values for {len(units)} units.")
    return limits


def lives_of_path(
    name: str, idata: xr.DataTree, threshold: OwnThreshold, model: pm.Model | None, rng: Generator
) -> Lives:
    variable = PathVariable.of(name, idata, model)
    variable.require_known_times()
    readings, units = variable.readings, variable.flat_units
    limits, draws = _thresholds(threshold, variable)[..., None], len(readings.values)
    nodes = 1
    if readings.is_noisy:
        nodes = min(
            math.ceil(_LEVELS_WANTED / draws), _MOST_READINGS_AT_ONCE // readings.values.size
        )

    # The axes become the draws, all the units, and the draws of the true level under each draw.
    places = np.indices(readings.values.shape[:-1]).reshape(-1, draws, len(units), 1)
    paths = readings[tuple(places.repeat(max(nodes, 1), axis=-1))].true_paths(rng)
    if (limits <= paths.levels[..., 0]).all(axis=0).any():
        raise ValueError(
            f"The threshold is not above the level from which {name!r} starts. Give it on the "
            "scale of that variable, on which the paths rise."
        )
    age, level = paths.latest
    if not readings.is_noisy:
        level = present_levels(level, np.nanmax(paths.levels, axis=-1), limits)
    lives = lives_left(paths.process, limits, age, level, *paths.theta)
    dim = str(units.name) if variable.units else None
    ages = pd.Series(age[0, :, 0], units)
    last_read = pd.DataFrame(readings.values.mean(axis=0).reshape(len(units), -1)).ffill(axis=1)
    return Lives(lives, DrawCoords.of(variable.posterior), ages, dim, last_read.to_numpy()[:, -1])


def path_log_likelihood(
    name: str,
    idata: xr.DataTree,
    by: Literal["reading", "unit"] = "reading",
    *,
    model: pm.Model | None = None,
    random_seed: RandomSeed = None,
) -> xr.DataTree:
    """Score an observed path point by point, in the form that ArviZ's LOO functions take.

    Parameters
    ----------
    name, idata, model, random_seed
        As in `true_path`.
    by : {"reading", "unit"}, default "reading"
        By reading, each is scored and predicted given its unit's earlier ones. With noise, the
        time that takes grows with the square of a unit's readings. By unit, each whole path is
        scored, and its last reading is predicted from none of its others.

    Returns
    -------
    xarray.DataTree
        The `posterior`, and `name` in the groups `log_likelihood`, `observed_data` and
        `posterior_predictive`. Those have no padding. The dimension "reading" has each one's unit
        and time as coordinates.

    Examples
    --------
    >>> with pm.Model():
    ...     mu = pm.LogNormal("mu", 0, 0.1)
    ...     times, levels = [[1, 2], [3, np.inf]], [[1.0, 2.1], [2.8, np.nan]]
    ...     wear = dg.GammaPath("wear", times, mu, nu=0.3, observed=levels)
    ...     idata = pm.sample_prior_predictive(var_names=["mu"], random_seed=1)
    ...     scores = dg.path_log_likelihood("wear", idata["prior"])
    >>> scores["log_likelihood"]["wear"].shape
    (1, 500, 3)
    """
    by = arguments.choice("by", by, ("reading", "unit"))
    variable, rng = PathVariable.of(name, idata, model), arguments.generator(random_seed)
    if not variable.is_observed:
        raise ValueError(f"{name!r} is latent or has imputed readings, so it cannot be scored.")
    readings, units = variable.readings, variable.flat_units
    is_read = readings.is_read[0]
    if by == "unit":
        kept = is_read.any(axis=-1)
        some, axes = readings[:, kept], {str(units.name): units[kept.ravel()]}
        last = is_read[kept].sum(axis=-1) - 1
        times, observed = (x[:, np.arange(len(last)), last] for x in (some.times, some.values))
        terms = some.log_density()
        draws, coords = some.read_after(*some.first(0).true_paths(rng).latest, times, rng), {}
    else:
        axes = {"reading": pd.RangeIndex(is_read.sum())}
        terms, draws = readings.log_densities_in_turn(), readings.draws_in_turn(rng)
        terms, draws, observed = (x[:, is_read] for x in (terms, draws, readings.values))
        places = zip(variable.units.items(), np.nonzero(is_read), strict=False)
        coords = {dim: ("reading", labels.to_numpy()[i]) for (dim, labels), i in places}
        if not variable.has_random_times:
            coords["time"] = ("reading", readings.times[0][is_read])
    groups = {
        "log_likelihood": variable.by_draw(terms, axes),
        "posterior_predictive": variable.by_draw(draws, axes),
        "observed_data": variable.by_draw(observed, axes).isel(chain=0, draw=0, drop=True),
    }
    datasets = {group: x.assign_coords(coords).to_dataset() for group, x in groups.items()}
    return xr.DataTree.from_dict({"posterior": variable.posterior, **datasets})
