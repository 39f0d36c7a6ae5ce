"""A life under stress that changes in steps, by cumulative exposure (Nelson 1980).

In each step a unit ages at some speed, and it fails when its exposure, the sum of speed times
duration, reaches the life that it would have had at the speed 1.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from numpy.typing import ArrayLike
from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Rng, Size, Tensor, as_float, as_plain
from pymc_degradation.distributions._censoring.foreign import own_law
from pymc_degradation.distributions._machinery.law import Draw, ScalarLaw
from pymc_degradation.distributions._machinery.numerics import only_where
from pymc_degradation.distributions._machinery.rv import make_rv
from pymc_degradation.distributions._portable.scalar import Conditions, Upper

# Each listed speed is a parameter of its own, and NumPy broadcasts at most 64 arrays.
_MOST_LISTED = 50


def _of_course(table: np.ndarray, course: Tensor) -> Tensor:
    # Where a formula is masked, `course` is 1 whatever the length of the table.
    return as_float(table)[pt.minimum(course, len(table) - 1).astype("int64")]


@dataclass(frozen=True, eq=False)
class Steps(ABC):
    """`starts` has a row for each course of stress, which is padded in front with steps at 0.

    The parameters are the position of a course, then those that give the speeds.
    """

    starts: np.ndarray

    @property
    @abstractmethod
    def n_params(self) -> int: ...

    @abstractmethod
    def speeds(self, course: Tensor, *params: Tensor) -> Tensor:
        """Return that of each step, on a new last axis."""

    def conditions(self, course: Tensor, *params: Tensor) -> Conditions:
        return {}

    def _spans(self, course: Tensor) -> tuple[Tensor, Tensor]:
        durations = np.diff(self.starts, append=1e200)
        return _of_course(self.starts, course), _of_course(durations, course)

    def exposure(self, age: Tensor, course: Tensor, *params: Tensor) -> Tensor:
        starts, durations = self._spans(course)
        spent = pt.minimum(pt.maximum(age[..., None] - starts, 0), durations)
        return (self.speeds(course, *params) * spent).sum(axis=-1)

    def log_speed(self, age: Tensor, course: Tensor, *params: Tensor) -> Tensor:
        """Compute that of the step which leads up to an `age` above 0."""
        ends = np.pad(self.starts[:, 1:], [(0, 0), (0, 1)], constant_values=np.inf)
        first, last = (_of_course(x, course) for x in (self.starts, ends))
        is_under_way = (age[..., None] > first) & (age[..., None] <= last)
        return pt.log((self.speeds(course, *params) * is_under_way).sum(axis=-1))

    def age(self, exposure: Tensor, course: Tensor, *params: Tensor) -> Tensor:
        """Invert `exposure`."""
        speeds, durations = self.speeds(course, *params), self._spans(course)[1]
        whole = (speeds * durations)[..., :-1].cumsum(axis=-1)
        before = pt.concatenate([pt.zeros_like((speeds * durations)[..., :1]), whole], axis=-1)
        spent = pt.minimum(pt.maximum(exposure[..., None] - before, 0) / speeds, durations)
        return pt.switch(exposure < np.inf, spent.sum(axis=-1), exposure)


class ListedSteps(Steps):
    """Each step's speed is a parameter."""

    @property
    def n_params(self) -> int:
        return 1 + self.starts.shape[1]

    def speeds(self, course: Tensor, *params: Tensor) -> Tensor:
        return pt.stack(pt.broadcast_arrays(*params), axis=-1)

    def conditions(self, course: Tensor, *params: Tensor) -> Conditions:
        return {"speed > 0": (self.speeds(course, *params) > 0).all(axis=-1)}


@dataclass(frozen=True, eq=False)
class RegressedSteps(Steps):
    """A step's log life is `offset`, plus the parameters times the last axis of `matrix`."""

    matrix: np.ndarray
    offset: np.ndarray

    @property
    def n_params(self) -> int:
        return 1 + self.matrix.shape[-1]

    def speeds(self, course: Tensor, *params: Tensor) -> Tensor:
        terms = (
            x[..., None] * _of_course(self.matrix[..., j], course) for j, x in enumerate(params)
        )
        return pt.exp(-sum(terms, _of_course(self.offset, course)))


@dataclass(frozen=True)
class SteppedLaw(ScalarLaw):
    """Its parameters are the exposure at the age 0, those of the `steps`, and those of `base`."""

    base: ScalarLaw
    steps: Steps

    @property
    def name(self) -> str:
        return f"Stepped{self.base.name}"

    @property
    def has_quantile(self) -> bool:  # type: ignore[override]
        return self.base.has_quantile

    def _split(self, params: Sequence[Tensor]) -> tuple[Tensor, Sequence[Tensor], Sequence[Tensor]]:
        end = 1 + self.steps.n_params
        return params[0], params[1:end], params[end:]

    def _exposure(self, x: Tensor, params: Sequence[Tensor]) -> Tensor:
        before, steps, _ = self._split(params)
        return before + only_where((x > 0) & (x < np.inf), self.steps.exposure, (x, *steps), x)

    def _age(self, exposure: Tensor, params: Sequence[Tensor]) -> Tensor:
        before, steps, _ = self._split(params)
        return self.steps.age(exposure - before, *steps)

    def conditions(self, *params: Tensor) -> Conditions:
        _, steps, own = self._split(params)
        return self.base.conditions(*own) | self.steps.conditions(*steps)

    def log_density(self, x: Tensor, /, *params: Tensor) -> Tensor:
        _, steps, own = self._split(params)
        log_speed = only_where((x > 0) & (x < np.inf), self.steps.log_speed, (x, *steps), 0.0)
        return self.base.logp(self._exposure(x, params), *own) + log_speed

    def logp(self, x: Tensor, /, *params: Tensor) -> Tensor:
        return self.log_density(x, *params)

    def log_tail(self, upper: bool, x: Tensor, /, *params: Tensor) -> Tensor:
        return self.base.log_probability(upper, self._exposure(x, params), *self._split(params)[2])

    def log_probability(self, upper: bool, x: Tensor, /, *params: Tensor) -> Tensor:
        return self.log_tail(upper, x, *params)

    def quantile(self, upper: Upper, log_prob: Tensor, /, *params: Tensor) -> Tensor:
        return self._age(self.base.quantile(upper, log_prob, *self._split(params)[2]), params)

    def centre(self, *params: Tensor) -> Tensor:
        return self._age(self.base.centre(*self._split(params)[2]), params)

    def draw(self, rng: Rng, size: Size, *params: Tensor) -> Draw:
        rng, life = self.base.draw(rng, size, *self._split(params)[2])
        return rng, self._age(life, params)


def _checked_starts(start: ArrayLike) -> np.ndarray:
    try:
        starts = np.atleast_2d(np.asarray(start, "float64"))
    except (TypeError, ValueError):
        raise TypeError("start must be numbers, and no variable of a model.") from None
    if starts.ndim > 2 or not 0 < starts.shape[1] <= _MOST_LISTED:
        raise ValueError(f"start must list 1 to {_MOST_LISTED} steps, once or for each row.")
    if starts[:, 0].any() or not (np.isfinite(starts).all() and (np.diff(starts) >= 0).all()):
        raise ValueError("start must begin at 0, be finite, and never fall.")
    return starts


def stepped(dist: Tensor, start: ArrayLike, speed: TensorLike) -> Tensor:
    """Return the life of a unit that ages at another speed in each step, by cumulative exposure.

    The result is a ``.dist()`` for `observe_lifetimes`, `Life.of` and `first_failure`.

    Parameters
    ----------
    dist : distribution
        The life at the speed 1: a ``.dist()`` of this package, or PyMC's of the same law.
    start : array_like
        The ages at which the steps start, from 0, at most 50. The last step goes on for ever. With
        two axes, each row of lifetimes has its own; repeat a start to fill a row.
    speed : tensor_like of float
        The acceleration factor of each step, on the last axis.

    Examples
    --------
    >>> life = dg.stepped(pm.Exponential.dist(1), start=[0, 2], speed=[1, 10])
    >>> round(float(pm.logccdf(life, 3).eval()), 6)
    -12.0
    """
    (law, params), starts, speeds = own_law(dist), _checked_starts(start), as_float(as_plain(speed))
    if law.support(*params)[0] != 0.0:
        raise ValueError("dist must be that of a life, which starts from 0.")
    count = starts.shape[1]
    if not speeds.ndim or speeds.type.shape[-1] not in (None, count):
        raise ValueError(
            f"speed must have an entry for each of the {count} steps, on its last axis."
        )
    speeds = pt.specify_shape(speeds, (*[None] * (speeds.ndim - 1), count))
    course = np.arange(len(starts)) if np.ndim(start) == 2 else 0
    listed = (speeds[..., j] for j in range(count))
    return make_rv(0.0, course, *listed, *params, law=SteppedLaw(law, ListedSteps(starts)))
