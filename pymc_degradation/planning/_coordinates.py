"""A model's free parameters on an unconstrained scale, and finite differences on it."""

from collections.abc import Mapping
from itertools import combinations
from typing import Self

import numpy as np
import xarray as xr

from scipy import special

from pymc_degradation.fitting._internal import Posterior
from pymc_degradation.priors._internal import Priors, support

# Central differences over this step are right to about 1e-8.
STEP = 1e-4


class Coordinates:
    """Unconstrained coordinates: the log of a parameter with one bound, and the logit with two.

    An unbounded parameter is divided by its entry in `sizes`, which is a change large enough to
    matter. Points have the free parameters on their last axis.
    """

    def __init__(self, priors: Priors, sizes: Mapping[str, float]) -> None:
        self._priors, self.sizes = priors, sizes
        self.names = [name for name, prior in priors.items() if not isinstance(prior, float)]
        self._axes = [(*support(priors[name]), sizes[name]) for name in self.names]

    def __len__(self) -> int:
        return len(self.names)

    @property
    def is_unbounded(self) -> np.ndarray:
        return np.array([(low, high) == (-np.inf, np.inf) for low, high, _ in self._axes])

    def resized(self, factors: np.ndarray) -> Self:
        sizes = {name: self.sizes[name] * x for name, x in zip(self.names, factors, strict=True)}
        return type(self)(self._priors, sizes)

    def points_of(self, params: Mapping[str, np.ndarray]) -> np.ndarray:
        columns = []
        for name, (low, high, size) in zip(self.names, self._axes, strict=True):
            x = np.ravel(params[name])
            above, below = (np.log(d) if np.isfinite(d).all() else 0 for d in (x - low, high - x))
            columns.append(x / size if (low, high) == (-np.inf, np.inf) else above - below)
        return np.stack(columns, axis=-1)

    def posterior_at(self, points: np.ndarray) -> Posterior:
        """Return the parameters, fixed ones too, with a draw for each of the points."""
        draws = {}
        columns = points.reshape(-1, len(self)).T
        for name, (low, high, size), x in zip(self.names, self._axes, columns, strict=True):
            if (low, high) == (-np.inf, np.inf):
                values = x * size
            elif np.isfinite(high - low):
                values = low + (high - low) * special.expit(x)
            else:
                values = low + np.exp(x) if np.isfinite(low) else high - np.exp(-x)
            draws[name] = ("chain", "draw"), values[None]
        labels = {"chain": [0], "draw": np.arange(columns.shape[1])}
        return Posterior(xr.Dataset(draws, labels), self._priors)


def stencil(points: np.ndarray, with_pairs: bool = False, step: float = STEP) -> np.ndarray:
    """Put on a new first axis the points, a step up along each axis, and a step down along each.

    Steps along each pair of axes may follow.
    """
    axes = np.eye(points.shape[-1])
    steps = [0 * axes[0], *axes, *-axes]
    if with_pairs:
        steps += [a + b for a, b in combinations(axes, 2)]
    return points + step * np.expand_dims(steps, tuple(range(1, points.ndim)))


def gradients(values: np.ndarray, count: int, step: float = STEP) -> np.ndarray:
    """Take values along a `stencil` of `count` axes; return their gradients on a last axis."""
    up, down = values[1 : count + 1], values[count + 1 : 2 * count + 1]
    return np.moveaxis(up - down, 0, -1) / (2 * step)


def outer_sum(weights: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return the expected information, from the scores of outcomes that have these `weights`.

    The outcomes are on the last axis of the weights. One without any may have no score.
    """
    scores = np.where(weights[..., None] != 0, scores, 0.0)
    return (weights[..., None] * scores).mT @ scores
