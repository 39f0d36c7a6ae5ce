"""Refit a model of failure times with its clock warped, to see whether the data ask for that.

A warp has one parameter, and is no change where that is 0. Shifting, stretching or bending log
time extends every family in the same way, under any censoring.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import pytensor.tensor as pt

from scipy import optimize, special

from pymc_degradation._base.numpy_mode import log1mexp, numpy_function, softplus
from pymc_degradation._base.tensors import as_float
from pymc_degradation.distributions._internal import evaluate, with_odds_times
from pymc_degradation.fitting._internal import FailureMode
from pymc_degradation.parts._internal import ParamDraws
from pymc_degradation.priors._internal import DefaultPrior, support
from pymc_degradation.sampling._internal import Unconstrained
from pymc_degradation.stress._internal import Design

_STEP = 1e-6
_IMPOSSIBLE = 1e100


@dataclass(frozen=True)
class Rows:
    """Lifetimes in log time, where a time of 0 is -inf, with each row's stress design.

    `source` is each one's position in the model's data.
    """

    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray
    count: np.ndarray
    design: Design
    source: np.ndarray

    def __getitem__(self, index: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[index] for field in fields(self)))

    @property
    def failed(self) -> np.ndarray:
        return self.upper < np.inf

    @property
    def last(self) -> np.ndarray:
        """When each row was last looked at."""
        return np.where(self.failed, self.upper, self.lower)


@dataclass(frozen=True)
class Warp:
    """A change to the log times of the rows `among`, or of each row in proportion to that.

    Without a `knot` it is a shift. With one, it stretches the times about the knot, or if there is
    a `softness`, only those beyond it.
    """

    among: np.ndarray
    knot: np.ndarray | None = None
    softness: float | None = None

    def __call__(self, x: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the new log times and the log of their slope."""
        size = size * self.among
        if self.knot is None:
            return x - size, np.zeros(1)
        if self.softness is None:
            return self.knot + np.exp(size) * (x - self.knot), size
        past, gain = (x - self.knot) / self.softness, np.expm1(size)
        return x + gain * self.softness * softplus(past), np.log1p(gain * special.expit(past))


class OddsWarp(Warp):
    """A change to the log odds that units in the rows `among` are susceptible. Times stay."""

    def __call__(self, x: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x, np.zeros(1)


@dataclass(frozen=True)
class Optimum:
    """`point` holds the free parameters, unconstrained, and then the size of each warp."""

    warps: tuple[Warp, ...]
    point: np.ndarray
    log_density: float
    covariance: np.ndarray


class WarpedModel:
    """A model's likelihood and the user's own priors. The default priors count as flat."""

    def __init__(self, model: FailureMode, posterior: ParamDraws) -> None:
        self._model, stress = model, model.stress
        self._fixed = {n: np.array(p) for n, p in model.priors.items() if isinstance(p, float)}
        self._free = [name for name in model.priors if name not in self._fixed]
        points, values, start = pt.dmatrix(), [], []
        log_prior = pt.zeros(points.shape[0])
        for j, name in enumerate(self._free):
            prior = model.priors[name]
            axis = Unconstrained(*support(prior), stress.step(name) if name in stress.names else 1)
            values.append(axis.backward(points[:, j : j + 1]))
            start.append(axis.forward(as_float(np.median(posterior[name]))))
            if not isinstance(prior, float | DefaultPrior):
                log_prior += axis.log_density(prior, points[:, j])
        self._constrain: Callable[..., list[np.ndarray]] = numpy_function(
            [points], [log_prior, *values]
        )
        self.start = Optimum((), np.array(numpy_function([], start)()), -np.inf, np.empty(0))
        self._law = model.law

    def _parameters(self, points: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        log_prior, *values = self._constrain(points)
        return log_prior, {**self._fixed, **dict(zip(self._free, values, strict=True))}

    def log_factor(self, rows: Rows, optimum: Optimum) -> np.ndarray:
        params = self._parameters(optimum.point[None])[1]
        return rows.design.log_factor(params).ravel()

    def _terms(
        self, rows: Rows, warps: Sequence[Warp], points: np.ndarray, exact: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the log prior by point, and by point and row two more arrays.

        They are the log survival to each row's entry, lower end and upper end, and the log density
        of the rows that are `exact`, whose ends are left out of the former.
        """
        log_prior, params = self._parameters(points)
        shift = rows.design.log_factor(params)
        shape = len(points), len(exact)
        own = self._model.of_units_at(self._model.stress.situation(rows.source), params)
        law_params = [np.broadcast_to(x, shape) for x in self._model.law_parameters(own, shift)]
        ends = np.stack([rows.entry, rows.lower, rows.upper])
        x, log_slope = ends[:, None, :], np.zeros((3, *shape))
        for warp, size in zip(warps, points.T[len(self._free) :, :, None], strict=True):
            x, change = warp(x, size)
            log_slope += change
            if isinstance(warp, OddsWarp):
                law_params[0] = np.asarray(with_odds_times(law_params[0], size * warp.among))
        x = np.broadcast_to(x, log_slope.shape)
        log_survival = np.where((ends < np.inf)[:, None], np.zeros(shape), -np.inf)
        end, row = np.nonzero(np.isfinite(ends) & ~np.outer([False, True, True], exact))
        log_survival[end, :, row] = evaluate(
            self._law.log_probability,
            np.exp(x[end, :, row]),
            *(values[:, row].T for values in law_params),
            upper=True,
        )
        log_density, at = np.zeros(shape), x[2][:, exact]
        log_density[:, exact] = (at + log_slope[2][:, exact]) + evaluate(
            self._law.logp, np.exp(at), *(values[:, exact] for values in law_params)
        )
        return log_prior, log_survival, log_density

    def hazard(self, rows: Rows, optimum: Optimum) -> np.ndarray:
        """Return each row's cumulative hazard from its entry to when it was last looked at."""
        none = np.zeros(len(rows.count), bool)
        entry, lower, upper = self._terms(rows, optimum.warps, optimum.point[None], none)[1][:, 0]
        return np.maximum(entry - np.where(rows.failed, upper, lower), 0)

    def _log_densities(self, rows: Rows, warps: Sequence[Warp], points: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of a unit in each row, and last the log prior, by point."""
        exact = rows.lower == rows.upper
        log_prior, (entry, lower, upper), log_density = self._terms(rows, warps, points, exact)
        censored = lower + log1mexp(np.minimum(upper - lower, -1e-300))
        return np.column_stack([np.where(exact, log_density, censored) - entry, log_prior])

    def maximise(self, rows: Rows, base: Optimum, *more: Warp) -> Optimum:
        """Add warps to those of `base`, and maximise from there."""
        warps, start = (*base.warps, *more), np.append(base.point, np.zeros(len(more)))
        weights, size = np.append(rows.count, 1.0), len(start)
        steps = _STEP * np.vstack([np.zeros(size), np.eye(size)])

        def value_and_gradients(point: np.ndarray) -> tuple[float, np.ndarray]:
            values = self._log_densities(rows, warps, point + steps)
            if not np.isfinite(values).all():
                return -_IMPOSSIBLE, np.zeros((size, len(weights)))
            return values[0] @ weights, (values[1:] - values[0]) / _STEP

        def covariance_factor(point: np.ndarray, least: float) -> np.ndarray:
            by_row = value_and_gradients(point)[1]
            values, vectors = np.linalg.eigh((by_row * weights) @ by_row.T)
            return vectors / np.sqrt(np.maximum(values, least))

        def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
            value, by_row = value_and_gradients(start + basis @ z)
            return -value, -basis.T @ (by_row @ weights)

        # Where the gradients vary alike in all directions, a few steps reach the top.
        basis = covariance_factor(start, 1.0)
        options = {"gtol": 0.02, "maxiter": 40}
        found = optimize.minimize(cost, np.zeros(size), jac=True, method="BFGS", options=options)
        point = start + basis @ found.x
        factor = covariance_factor(point, 1e-6)
        return Optimum(warps, point, -found.fun, factor @ factor.T)
