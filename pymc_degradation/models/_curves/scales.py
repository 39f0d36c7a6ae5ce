"""Where each of a curve's parameters may lie, from the sizes of the data. That gives the priors."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from pymc.distributions.distribution import support_point
from scipy import optimize

from pymc_degradation._base.exceptions import DataError
from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.distributions._internal import evaluate
from pymc_degradation.parts._internal import CurveDynamics, NamedCurve, OwnCurve
from pymc_degradation.priors._internal import DefaultPrior, Priors
from pymc_degradation.stress._internal import Design

# A user's curve is evaluated at this many random values of its parameters.
_RANDOM_POINTS = 2000
# Least squares then starts from this many of the best.
_STARTING_POINTS = 5
_MAX_ROWS = 400
# The prior of the start reaches to 0, unless that lies over so many times the range of levels away.
_FURTHEST_START = 1000


class Rows(NamedTuple):
    """Readings in the user's units, with the design of their stresses."""

    times: np.ndarray
    levels: np.ndarray
    design: Design


class Scale(NamedTuple):
    """A parameter's default `prior`, a `guess`, and how far units may differ in it or its log."""

    prior: DefaultPrior
    guess: float
    spread: float


def _positive(guess: float, width: float, spread: float = 0.75) -> Scale:
    return Scale(DefaultPrior(float(np.log(guess)), width), guess, spread)


def _real(guess: float, width: float, spread: float) -> Scale:
    return Scale(DefaultPrior(guess, width, positive=False), guess, spread)


def _of_named(
    curve: NamedCurve, start: float, times: np.ndarray, levels: np.ndarray
) -> dict[str, Scale]:
    span = float(np.ptp(np.append(levels, start))) or 1.0
    # Readings that begin late say little of what went before.
    unseen = max(span, np.ptp(levels) * times.max() / (np.ptp(times) or times.max()))
    shapes = {"extent": _positive(1.5 * span, 1.5), "level_power": _real(1.0, 2.0, 0.75)}
    own = {name: shapes[name] for name in curve.shape_names}
    late = times >= curve.pivot
    growth = np.mean(curve.sign * (levels[late] - start)).clip(span / 20)
    reached = start + curve.sign * growth
    if "initial" in curve.signed:
        initial = _real(start, 3 * unseen + min(abs(start), _FURTHEST_START * unseen), unseen / 2)
    else:
        initial, reached = (
            _positive(start, 2 + unseen / max(np.abs(levels).max(), start)),
            max(reached, start / 20),
        )
    progress = evaluate(curve.progress, reached, start, *(x.guess for x in own.values()))
    guess = float(progress / times[late].mean())
    rate = _positive(guess, 2.5)
    if "rate" in curve.signed:
        rate = _real(guess, 10 * max(guess, unseen / times.max()), 2 * guess)
    return {"initial": initial, "rate": rate, "power": _positive(1.0, 0.7, 0.3), **own}


def _best_point(
    errors: Callable[[np.ndarray], np.ndarray], hints: list[float | None]
) -> np.ndarray:
    """Minimise the squared `errors`, which takes points in rows, from points of every size."""
    rng, shape = np.random.default_rng(0), (_RANDOM_POINTS, len(hints))
    points = rng.choice([-1, 1], shape) * 10 ** rng.triangular(-7, 0.5, 4, shape)
    for column, hint in zip(points.T, hints, strict=True):
        if hint is not None:
            column[:] = hint
    points = np.unique(points, axis=0)
    best = points[np.argsort((errors(points) ** 2).sum(axis=1))[:_STARTING_POINTS]]
    fits = [
        optimize.least_squares(lambda x: errors(x[None])[0], point, x_scale="jac", max_nfev=100)
        for point in best
    ]
    return min(fits, key=lambda fit: fit.cost).x


def _typical(prior: float | Tensor) -> float:
    return prior if isinstance(prior, float) else float(numpy_function([], support_point(prior))())


def _of_own(dynamics: CurveDynamics, priors: Priors, rows: Rows) -> dict[str, Scale]:
    """Fit one curve to all the readings. A step of a parameter moves it by their own spread."""
    curve, kept = dynamics.curve, slice(None, None, 1 + len(rows.times) // _MAX_ROWS)
    assert isinstance(curve, OwnCurve)
    times, scaled = rows.times[kept], dynamics.to_noise_scale(curve.sign * rows.levels[kept])
    # A point has the curve's parameters, and then the stress coefficients.
    design, count = rows.design[kept], len(curve.names)
    names = [*curve.names, *design.names]
    size = scaled.std() or 1.0
    known = {n: priors.get(n, priors.get(f"{n}_loc")) for n in names}
    hints = (
        dict.fromkeys(design.names, 0.0)
        | curve.formula.guesses
        | {n: _typical(x) for n, x in known.items() if not isinstance(x, DefaultPrior | None)}
    )
    is_fixed = np.array([isinstance(x, float) for x in known.values()])
    fixed = np.array([hints.get(name, 0.0) for name in names])

    def errors(points: np.ndarray) -> np.ndarray:
        own = dynamics.unit_parameters(dict(zip(names, points.T[..., None], strict=True)), design)
        return (dynamics.centre(times, *own) - scaled) / size

    with np.errstate(all="ignore"):
        point = _best_point(
            lambda x: np.nan_to_num(errors(np.where(is_fixed, fixed, x)), nan=1e6).clip(-1e6, 1e6),
            [hints.get(name) for name in names],
        )
        point = np.where(is_fixed, fixed, point)
        steps = 1e-6 * np.where(point == 0, 1e-3, np.abs(point))
        changes = errors(point + np.diag(steps)) - errors(point[None])
        widths = (steps / np.sqrt(np.mean(changes**2, axis=1)))[:count]
    if not np.isfinite(widths).all():
        raise DataError(
            f"No values of {list(curve.names)} were found at which path follows the data and "
            "depends on them all. Give rough ones as the defaults of its arguments."
        )
    return {
        n: _real(x, 10 * w, w) for n, x, w in zip(curve.names, point[:count], widths, strict=True)
    }


def scales_of(
    dynamics: CurveDynamics, start: float, priors: Priors, rows: Rows
) -> Mapping[str, Scale]:
    """Take a rough level at the age 0, and the user's own priors."""
    if isinstance(dynamics.curve, NamedCurve):
        return _of_named(dynamics.curve, start, rows.times, rows.levels)
    return _of_own(dynamics, priors, rows)
