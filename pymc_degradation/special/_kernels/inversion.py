"""A safeguarded Newton iteration that inverts a tail probability given on the log scale."""

import math

from typing import Any

from pymc_degradation.special._kernels.elementary import LOG_HALF, log1mexp
from pymc_degradation.special._kernels.scalar_math import Namespace, jitable

_MAX_STEPS = 200

type _State = tuple[bool, float, float, float, float, float, float, float]


@jitable
def smaller_tail(xp: Namespace, log_prob: float, upper: bool) -> tuple[float, bool]:
    """Restate a tail probability as that of the tail which holds at most half of the mass."""
    flip = log_prob > LOG_HALF
    return xp.where(flip, log1mexp(xp, log_prob), log_prob), upper != flip


@jitable
def rough_normal_score(xp: Namespace, log_prob: float, upper: bool) -> float:
    """Approximate the normal quantile of a smaller tail (Abramowitz and Stegun 26.2.22)."""
    t = xp.sqrt(-2 * log_prob)
    z = t - (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t))
    return xp.where(upper, z, -z)


@jitable
def _newton_step(
    state: _State, xp: Namespace, log_tail: Any, parameter: float, target: float, upper: bool
) -> _State:
    _, steps, y, low, high, reach, _, _ = state
    value, d_y, d_parameter = log_tail(xp, y, parameter, upper)
    # log(-log tail) is close to linear in y for tails that fall exponentially or faster.
    residual = xp.log(abs(value / target))
    too_high = (residual > 0) == upper
    low, high = xp.where(too_high, (low, y), (y, high))
    newton = y - residual * value / d_y
    converged = (abs(residual) < 1e-10) | (abs(newton - y) <= 4e-16 * abs(y))
    trusted = (newton > low) & (newton < high) & (abs(newton - y) <= reach)
    fallback = xp.where(too_high, y - reach, y + reach)
    fallback = xp.where((fallback > low) & (fallback < high), fallback, 0.5 * (low + high))
    following = xp.where(converged | trusted, newton, fallback)
    converged = converged | (following == y)
    following = xp.where(converged | (steps < _MAX_STEPS), following, math.nan)
    running = xp.logical_not(converged) & (steps < _MAX_STEPS)
    reach = xp.where(trusted, reach, 2 * reach)
    return running, steps + 1, following, low, high, reach, d_y, d_parameter


@jitable
def invert(
    xp: Namespace,
    log_tail: Any,
    guess: float,
    parameter: float,
    log_prob: float,
    upper: bool,
    valid: bool,
) -> tuple[float, float, float]:
    """Solve ``log_tail(xp, y, parameter, upper)[0] == log_prob`` for y on the real line.

    `log_tail` returns its value and its derivatives in y and in `parameter`. The result is y
    and its derivatives in `parameter` and `log_prob`: infinite for a probability of 0 or 1,
    and NaN for an input that is not `valid` or a search that does not end.
    """
    target, side = smaller_tail(xp, log_prob, upper)
    valid = valid & (log_prob <= 0)
    interior = valid & (target > -math.inf)
    start = (interior, 0.0, guess, -math.inf, math.inf, 1.0, 1.0, 0.0)
    _, _, y, _, _, _, d_y, d_parameter = xp.loop(
        _newton_step, start, (xp, log_tail, parameter, target, side)
    )
    d_target = xp.where(side == upper, 1.0, -xp.exp(log_prob - target))
    return xp.where(
        interior,
        (y, -d_parameter / d_y, d_target / d_y),
        xp.where(
            valid, (xp.where(side, math.inf, -math.inf), 0.0, 0.0), (math.nan, math.nan, math.nan)
        ),
    )


@jitable
def invert_shape(
    xp: Namespace, log_tail: Any, guess: float, x: float, log_prob: float, side: float
) -> tuple[float, float, float]:
    """Solve for the log of a shape, in which the lower tail falls. One that underflows is 0."""
    vanishes = guess < -690
    log_prob = xp.where(vanishes, -math.inf, log_prob)
    falling = xp.where(vanishes, False, side <= 0)
    return invert(xp, log_tail, guess, x, log_prob, falling, (x > 0) & (x < math.inf))
