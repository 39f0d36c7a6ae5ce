"""The lives that a distribution in a user's own model describes."""

import math

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from numpy.typing import ArrayLike
from scipy import special

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import UnreliableEstimateWarning, warn
from pymc_degradation._base.tensors import Tensor, as_plain, dims_of
from pymc_degradation.distributions._internal import (
    as_scalar_distribution,
    depends_on_random,
    is_random,
    parameters,
)
from pymc_degradation.life._draw_coords import DrawCoords
from pymc_degradation.life._lookup import (
    from_posterior,
    in_model,
    known_labels,
    labels_of,
    model_or_context,
    posterior_of,
    require_in_model,
)
from pymc_degradation.life._random_effects import random_effects_of, with_random_effects
from pymc_degradation.life._scenarios import Scenarios
from pymc_degradation.life._weighted import Formulas, Remaining, WeightedLives, odd_stride

type Ages = ArrayLike | dict[Hashable, float] | Tensor | None

# Nodes are doubled until a draw's reliability is this close, or memory or `_MOST_NODES` forbids.
_TOLERANCE = 1e-3
_ERROR_WORTH_A_WARNING = 0.02
_FEWEST_NODES, _MOST_NODES, _MOST_MEMBERS = 32, 1024, 16_000_000
_TRIAL_DRAWS = 12
# PyMC derives most upper tails from the cdf, which leaves them six digits at this chance.
_LEAST_RESOLVED = np.log(1e-10)


class Lives(NamedTuple):
    """What a `Life` is made of. `dim` is None if there is no axis of units."""

    mixture: WeightedLives
    draws: DrawCoords
    ages: pd.Series | None
    dim: str | None
    # Each unit's last reading, if it has a path.
    levels: np.ndarray | None = None


def _labels_of_ages(age: Ages) -> pd.Index | None:
    if isinstance(age, xr.DataArray) and age.ndim == 1:
        return age.get_index(age.dims[0])
    if isinstance(age, pd.Series):
        return age.index
    return pd.Index(list(age)) if isinstance(age, dict) else None


def _dim_of_ages(age: Ages, known: dict[Hashable, pd.Index]) -> str | None:
    """Return the dimension that labelled ages name. Labels that only hint at one are refused."""
    labels = _labels_of_ages(age)
    if labels is None:
        return None
    if labels.name in known:
        return str(labels.name)
    for dim, index in known.items():
        if set(index) == set(labels) and list(index) != list(labels):
            raise ValueError(
                f"age has the labels of {dim!r} in another order. Pass dims={dim!r} to follow "
                "them, or a plain array if the ages are in the order of dist."
            )
    return None


def _units(shape: tuple[int, ...], age: Ages, labels: pd.Index | None) -> pd.Series:
    """Return each unit's age. What gives no labels, or one value for all, follows the others."""
    if isinstance(age, pt.Variable):
        if depends_on_random(age):
            arguments.refuse("age", "data, and depend on no random variable", age)
        age = Scenarios({}).compute([as_plain(age)])[0][0, 0]
    if labels is None:
        labels = _labels_of_ages(age)
    if labels is not None:
        age = arguments.in_order_of("age", age, labels)
    ages = arguments.times("age", 0 if age is None else age, "time")
    lengths = {"dist": shape, "age": ages.shape, "dims": () if labels is None else (len(labels),)}
    if len(sizes := {x for name, x in lengths.items() if x and (x, name) != ((1,), "dist")}) > 1:
        told = ", ".join(f"{name} has {x[0]}" for name, x in lengths.items() if x)
        raise ValueError(f"The numbers of units differ: {told}.")
    return pd.Series(np.broadcast_to(ages, max(sizes, default=(1,))), labels)


def _mixture(
    dist: Tensor, scenarios: Scenarios, weights: np.ndarray, ages: np.ndarray, survived: bool
) -> WeightedLives:
    """Arrange the lives by draw, unit and node."""
    law, params = scenarios.law_of(dist)
    weights = weights[..., None] * np.ones_like(ages)
    if survived:
        log_alive = law.log_tail(True, ages, *params)
        possible = (log_alive > -np.inf).any(axis=1, keepdims=True)
        # To have lasted so long also says something of a unit's own effects.
        weights = special.softmax(np.log(weights) + np.where(possible, log_alive, 0), axis=1)
        law, params = Remaining(law), [ages, log_alive, *params]
    elif not isinstance(law, Formulas) or law.log_tail(False, -1e-300, *params).max() > -np.inf:
        law, params = Remaining(law), [np.zeros(()), np.zeros(()), *params]
    return WeightedLives.of(law, params, weights).map(lambda x: x.swapaxes(1, 2))


def _enough_nodes(
    dist: Tensor, scenarios: Scenarios, draws: int, ages: np.ndarray, survived: bool
) -> int:
    if not random_effects_of(dist, list(scenarios.values)):
        return 1
    few = slice(None, None, math.ceil(draws / _TRIAL_DRAWS))

    def trial(nodes: int) -> WeightedLives:
        some = with_random_effects(dist, scenarios.of_draws(few), len(range(draws)[few]), nodes)
        return _mixture(dist, *some, ages, survived)[:, :: math.ceil(len(ages) / 50)]

    most = np.clip(_MOST_MEMBERS // (draws * len(ages)), _FEWEST_NODES, _MOST_NODES)
    finest, nodes = trial(4 * 2 ** int(np.log2(most))), _FEWEST_NODES
    times = finest[..., :: odd_stride(finest.weights.shape[-1], 64)].quantile
    checks = [(t, np.exp(finest.log_tail(True, t))) for t in map(times, (0.1, 0.5, 0.9))]
    while True:
        coarse = trial(nodes)
        error = max(np.abs(np.exp(coarse.log_tail(True, t)) - fine).max() for t, fine in checks)
        if error < _TOLERANCE or 2 * nodes > most:
            break
        nodes *= 2
    if error > _ERROR_WORTH_A_WARNING:
        warn(
            f"With {nodes} nodes for the random effects, a draw's reliability may be off by "
            f"{error:.2f}. Fewer draws or units leave room for more nodes.",
            UnreliableEstimateWarning,
        )
    return nodes


def _check_survival(mixture: WeightedLives, ages: pd.Series) -> None:
    """Object to ages that the law says, or seems to say, no unit reaches."""
    assert isinstance(mixture.law, Remaining)
    exact = isinstance(mixture.law.base, Formulas)
    least = -np.inf if exact else _LEAST_RESOLVED
    beyond = (mixture.params[1].max(axis=-1) <= least).mean(axis=0)
    worst = int(beyond.argmax())
    text = (
        f"Under {beyond[worst]:.1%} of the draws, dist gives {'no' if exact else 'next to no'} "
        f"chance of reaching the age {ages.iloc[worst]:g} of unit {ages.index.tolist()[worst]!r}"
    )
    if beyond[worst] == 1 and mixture.params[1][:, worst].max() == -np.inf:
        raise ValueError(f"{text}.")
    if beyond[worst] > 0.01:
        warn(f"{text}, so its time left is not to be trusted.", UnreliableEstimateWarning)


def lives_of(
    dist: Tensor, idata: xr.DataTree, age: Ages, dims: str | None, model: pm.Model | None
) -> Lives:
    is_given, model = model is not None, model_or_context(model)
    if model is not None:
        if is_given:
            require_in_model(dist, model)
        dist, age = in_model([dist, age], model)
    plain, posterior = as_scalar_distribution(dist), posterior_of(idata)
    if plain.ndim > 1:
        raise ValueError(f"dist must have at most one axis, of units; it has {plain.ndim}.")
    dim = dims[0] if isinstance(dims, list | tuple) and len(dims) == 1 else dims
    if dim is not None and (not isinstance(dim, str) or dim in ("chain", "draw", "time", "p")):
        arguments.refuse("dims", "one name, other than chain, draw, time and p", dims)
    named = {name for x in (dist, age) for name in dims_of(x)}
    named |= set() if dim is None else {dim}
    if len(named) > 1:
        raise ValueError(f"dist, age and dims name several axes of units: {sorted(named)}.")
    dim = named.pop() if named else _dim_of_ages(age, known_labels(idata, model))

    draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    scenarios = from_posterior(parameters(plain), posterior, model)
    shape = with_random_effects(plain, scenarios.of_draws(slice(1)), 1, 1)[0].shape_of(plain)
    labels = None if dim is None else labels_of(dim, parameters(plain), idata, model)
    ages = _units(shape, age, labels)
    lives = ages.to_numpy(), age is not None
    nodes = _enough_nodes(plain, scenarios, draws, *lives)
    mixture = _mixture(plain, *with_random_effects(plain, scenarios, draws, nodes), *lives)
    if age is not None:
        _check_survival(mixture, ages)

    several_ages = isinstance(age, list | tuple | dict) or getattr(age, "ndim", 0) > 0
    if dim is None and (shape or several_ages):
        dim = "unit"
    coords = DrawCoords.of(posterior)
    new = age is None and dim is None
    return Lives(mixture, coords, None if new else ages.rename_axis(dim or "unit"), dim)


def quantiles_of(name: str, dist: Tensor, scores: np.ndarray) -> np.ndarray:
    """Return those of the argument `name`, one law with known parameters, at normal `scores`."""
    wanted = "one continuous distribution with fixed parameters, such as pm.Normal.dist(4, 0.2)"
    if not is_random(dist) or dist.ndim or not dist.dtype.startswith("float"):
        arguments.refuse(name, wanted, dist)
    if any(map(depends_on_random, parameters(dist))):
        arguments.refuse(name, wanted, dist)
    law, params = Scenarios({}).law_of(as_scalar_distribution(dist))
    log_tails = special.log_ndtr(-np.abs(scores))
    lower, upper = (law.quantile(side, log_tails, *params).ravel() for side in (False, True))
    return np.where(scores > 0, upper, lower)
