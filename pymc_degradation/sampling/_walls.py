"""Sample a parameter that the data confine between two soft walls, or beyond one.

How sharp the walls are depends on other parameters. The coordinates here run through a wall in
steps of its own width and through the room behind it in steps of that room, so that the sampler
meets neither a cliff nor a funnel. The prior and the posterior are unchanged, however poor the
guess at the walls.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pymc.logprob.transforms import Transform

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import Numeric, Tensor, as_float
from pymc_degradation.sampling._coordinates import Unconstrained, add_reparameterised

_TINY = 1e-12


@dataclass(frozen=True)
class SoftBounds:
    """The parameter lies from `low` to `high`, give or take `width`. One of them may be None.

    `precision` is how many times narrower than `width` the data make the posterior.
    """

    low: Numeric | None
    high: Numeric | None
    width: Numeric
    precision: float = 1.0


def _log_mean_decay(x: Tensor) -> Tensor:
    """Compute log((1 - exp(-x)) / x), which is 0 at 0."""
    return pt.log(-pt.expm1(-(x + _TINY)) / (x + _TINY))


def _log_softplus(x: Tensor) -> Tensor:
    return pt.switch(x < -30, x, pt.log(pt.softplus(pt.maximum(x, -30))))


def _stretched(x: Tensor, factor: Numeric) -> Tensor:
    """Return the y with softplus(y) = factor softplus(x)."""
    level = factor * pt.softplus(x)
    return level + _log_mean_decay(level) + pt.log(factor) + _log_softplus(x)


@dataclass(frozen=True)
class _Walled(Transform):
    """The variable is `axis` of wall + width u, where u is a rising function of the coordinate."""

    axis: Unconstrained
    name = "walled"
    ndim_supp = 0

    @abstractmethod
    def _inward(self, z: Tensor, *form: Tensor) -> tuple[Tensor, Tensor]:
        """Return u and the log of its slope."""

    @abstractmethod
    def _coordinate(self, u: Tensor, *form: Tensor) -> Tensor: ...

    def forward(
        self, value: Tensor, dist: Tensor, wall: Tensor, width: Tensor, *form: Tensor
    ) -> Tensor:
        return self._coordinate((self.axis.forward(value) - wall) / width, *form)

    def backward(
        self, value: Tensor, dist: Tensor, wall: Tensor, width: Tensor, *form: Tensor
    ) -> Tensor:
        return self.axis.backward(wall + width * self._inward(value, *form)[0])

    def log_jac_det(
        self, value: Tensor, dist: Tensor, wall: Tensor, width: Tensor, *form: Tensor
    ) -> Tensor:
        u, log_slope = self._inward(value, *form)
        return self.axis.log_slope(wall + width * u) + pt.log(pt.abs(width)) + log_slope


class _Between(_Walled):
    """The coordinate is the logit of the cdf of a uniform on (0, room) plus a logistic variable."""

    def _inward(self, z: Tensor, *form: Tensor) -> tuple[Tensor, Tensor]:
        [room] = form
        behind, ahead = room * pt.sigmoid(z), room * pt.sigmoid(-z)
        near, far = _log_mean_decay(behind), _log_mean_decay(ahead)
        return z + behind + near - far, _log_mean_decay(room) - near - far

    def _coordinate(self, u: Tensor, *form: Tensor) -> Tensor:
        [room] = form
        log_share = pt.log1mexp(-room)
        behind, ahead = (
            _log_softplus(log_share + x - pt.softplus(x - room)) for x in (u, room - u)
        )
        return behind - ahead


class _Beyond(_Walled):
    """Steps grow to `room` times the wall's width; `start` puts the coordinate 0 in the prior."""

    def _inward(self, z: Tensor, *form: Tensor) -> tuple[Tensor, Tensor]:
        room, start = form
        u = _stretched(z + start, room)
        return u, pt.log(room) - pt.softplus(-z - start) + pt.softplus(-u)

    def _coordinate(self, u: Tensor, *form: Tensor) -> Tensor:
        room, start = form
        return _stretched(u, 1 / room) - start


def _within(x: Tensor, low: float, high: float, width: Numeric) -> Tensor:
    """Bend `x` smoothly into the interval where it comes within some `width`s of an end."""
    bend = 1 / (1 / as_float(width) + 8 / (high - low))
    margin = 1e-6 * bend
    if low > -np.inf:
        x = low + margin + bend * pt.softplus((x - low) / bend)
    if high < np.inf:
        x = high - margin - bend * pt.softplus((high - x) / bend)
    return x if low == -np.inf else pt.maximum(x, low + margin)


def _on_axis(walls: SoftBounds, axis: Unconstrained, exponent: int) -> SoftBounds:
    """Move the walls to `axis`. One outside the prior's support goes to its edge, and goes soft."""
    with np.errstate(divide="ignore"):
        bounds = np.log([axis.low, axis.high]) if exponent else [axis.low, axis.high]

    def place(wall: Numeric) -> tuple[Tensor, Tensor]:
        x = _within(as_float(wall) * (exponent or 1), bounds[0], bounds[1], walls.width)
        log_slope = pt.clip(x, -300, 300) if exponent else 0.0
        v = axis.forward(pt.exp(log_slope) if exponent else x)
        return v, pt.exp(log_slope - axis.log_slope(v))

    ends = [walls.high, walls.low] if exponent < 0 else [walls.low, walls.high]
    slope = place(next(end for end in ends if end is not None))[1]
    low, high = (None if end is None else place(end)[0] for end in ends)
    return SoftBounds(low, high, walls.width * slope, walls.precision)


def place_on_axis(x: float, axis: Unconstrained, exponent: int) -> float:
    """Return where a wall at `x` would lie on `axis`."""
    return float(
        numpy_function([], as_float(_on_axis(SoftBounds(x, x, axis.step), axis, exponent).low))()
    )


def add_within_walls(
    name: str,
    dist: Tensor,
    moments: tuple[Numeric, Numeric],
    walls: SoftBounds,
    axis: Unconstrained,
    exponent: int,
) -> Tensor:
    """Add a parameter to the model in context. Its prior `dist` has these `moments` on `axis`.

    The walls confine `exponent` times its log, or if that is 0, itself.
    """
    mean, sd = moments
    walls = _on_axis(walls, axis, exponent)
    wall = as_float(walls.high if walls.low is None else walls.low)
    # Where the data say less than the prior, its mean and width take over.
    trust = 1 / (1 + (walls.width / walls.precision / sd) ** 2)
    start, width = mean + trust * (wall - mean), walls.width * pt.sqrt(trust)
    if walls.low is not None and walls.high is not None:
        room = trust * (walls.high - wall) / width + np.sqrt(_TINY)
        return add_reparameterised(name, _Between(axis), dist, start, width, room)
    side = -1.0 if walls.low is None else 1.0
    inside = pt.softplus(side * (mean - start) / sd)
    return add_reparameterised(name, _Beyond(axis), dist, start, side * width, sd / width, inside)
