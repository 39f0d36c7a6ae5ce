"""What the gauges with noise on a process share, and the one that has an exact filter."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from numpy.random import Generator
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Variable
from scipy import special

from pymc_degradation._base.exceptions import DataWarning, Finding
from pymc_degradation._base.tensors import Array, Floats, Numeric, Tensor, as_float
from pymc_degradation.data._internal import row_names
from pymc_degradation.distributions._internal import (
    GuidedPath,
    MeanCVProcess,
    NoisyPathLaw,
    PowerClock,
    clock_steps,
    evaluate_on_paths,
    make_rv,
)
from pymc_degradation.parts._gauge import DensityGauge, LatentForm, Observed, ProcessGauge
from pymc_degradation.parts._noise import Noise
from pymc_degradation.parts._population import Inputs, ParamDraws, Params, UnitDraws, UnitParams
from pymc_degradation.parts._readings import Readings
from pymc_degradation.sampling._internal import LATENT
from pymc_degradation.special._internal import whitened_log_joint

# Below this shape a gamma path is a few jumps. Where they lie is then a nearly discrete question,
# which NUTS handles badly and the filter sums over.
_JUMPY = 0.3
# Beyond this many readings the filter is too slow to fall back on.
_FILTER_UP_TO = 2000


@dataclass(frozen=True)
class NoisyGauge(ProcessGauge):
    """Readings carry independent errors, of the size `sigma`.

    If a unit starts from its first inspection, its true level then is the mean reading plus
    `initial_error` times that mean's error. The likelihood is conditional on the first reading,
    whichever of the repeats is called the first.
    """

    noise: Noise

    has_noise = True

    @property
    def unit_errors(self) -> tuple[str, ...]:
        return ("initial_error",) if self.readings.start.is_reading else ()

    def doubts(self) -> list[Finding]:
        data, again = self.readings.data, self.readings.repeated_rows
        if not again.any() or np.diff(data.level, prepend=0)[again].any():
            return []
        example = row_names(data)(int(again.argmax()))
        fault = (
            f"Every repeated reading, such as {example}, equals the one before it. Copies, or "
            "readings rounded alike, make sigma far too small; keep one of each."
        )
        return [Finding(DataWarning, fault)]

    remedy = "sigma is too small: check its prior, and that repeats are independent readings"

    def inputs(self, readings: Readings) -> dict[str, np.ndarray]:
        gained = readings.level - readings.start.level[readings.unit]
        return self._padded_times(readings) | {"gained": readings.padded(gained, 0.0)}

    def _start_error(self, params: Params) -> Array:
        start = self.readings.start
        if not self.unit_errors:
            return np.zeros(len(start.level))
        return params["sigma"] * params["initial_error"] / np.sqrt(start.weight)

    def _true_start(self, params: Params) -> Array:
        return self.readings.start.level + self._start_error(params)

    def _gained(self, inputs: Inputs, params: Params) -> Array:
        """Return the readings less the true start."""
        return inputs["gained"] - self._start_error(params)[..., None]

    def _operational_times(
        self, process: MeanCVProcess, inputs: Inputs, shape: UnitParams, params: Params
    ) -> Any:
        """Return that of each reading since its unit's start, from arrays or tensors."""
        times, first = self._ages(inputs, params)
        if not any(isinstance(x, Variable) for x in (times, *shape)):
            elapsed = process.operational_time(times, *(np.expand_dims(x, -1) for x in shape))
            return elapsed - process.operational_time(first, *shape)[..., None]
        ages = pt.concatenate([as_float(first)[:, None], as_float(times)], axis=1)
        # At the age 0 and in the padding the clock is read elsewhere, so that no gradient is NaN.
        is_inside = (ages > 0) & (ages < np.inf)
        by_unit = (as_float(x)[..., None] for x in shape)
        read = process.operational_time(pt.switch(is_inside, ages, 1.0), *by_unit)
        read = pt.switch(is_inside, read, disconnected_grad(ages))
        return read[..., 1:] - read[..., :1]

    @property
    def _guided(self) -> GuidedPath:
        return GuidedPath(self.process, self.noise.law)

    def _path_arguments(
        self, inputs: Inputs, theta: UnitParams, params: Params
    ) -> tuple[Numeric, ...]:
        """Return all that `GuidedPath` takes after the scores."""
        ages, level = self._ages(inputs, params), self._true_start(params)
        return self._gained(inputs, params), *ages, level, params["sigma"], *theta

    def is_guided(self, shape: float) -> bool:
        """Take a typical increment's gamma shape; say if `trace` is the way to the true levels."""
        return self.latent_form(shape) is not None

    def trace(
        self, scores: np.ndarray, theta: UnitDraws, params: ParamDraws
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take a score by draw, unit and reading; return log weights and `true_paths`.

        Over standard normal scores, the mean of the weight is the unit's likelihood.
        """
        inputs = self.inputs(self.readings)
        scores = scores * (inputs["times"] < np.inf)
        others = self._path_arguments(inputs, theta, params)
        weights, gained = evaluate_on_paths(self._guided.trace, 3, scores, *others)
        return np.where(np.isnan(weights), -np.inf, weights), self._from_start(gained, params)

    def _from_start(self, gained: np.ndarray, params: ParamDraws) -> np.ndarray:
        return np.pad(gained, [(0, 0), (0, 0), (1, 0)]) + self._true_start(params)[..., None]

    def new_starts(self, params: ParamDraws) -> np.ndarray:
        if not self.unit_errors:
            return super().new_starts(params)
        starts = np.asarray(self._true_start(params))
        centre = starts.mean(axis=1, keepdims=True)
        return centre + real_deviations((starts - centre).mean(0), (starts - centre).var(0).sum())

    @property
    def scatter(self) -> float:
        level, again = self.readings.data.level, self.readings.repeated_rows
        inspection = np.cumsum(~again) - 1
        means = np.bincount(inspection, level) / np.bincount(inspection)
        return np.sqrt(np.sum((level - means[inspection]) ** 2) / max(again.sum(), 1))

    def error(self, params: Params) -> Numeric:
        return params["sigma"]

    def read(
        self, levels: np.ndarray, params: ParamDraws, rng: Generator, weights: Floats = 1.0
    ) -> np.ndarray:
        return self.noise.draw(rng, levels, params["sigma"][..., None] / np.sqrt(weights))


@dataclass(frozen=True)
class LinearGauge(NoisyGauge, DensityGauge):
    """Normal noise on a process with a linear state map, whose path a filter integrates out."""

    process: MeanCVProcess

    @property
    def _law(self) -> NoisyPathLaw:
        """The law of the readings at their operational times, which then have the power 1."""
        return NoisyPathLaw(replace(self.process, clock_type=PowerClock))

    def _arguments(self, inputs: Inputs, theta: UnitParams, params: Params) -> tuple[Tensor, ...]:
        """Return each reading's operational time since the start, then mu, nu and sigma."""
        mu, nu, *shape = map(as_float, theta)
        clock = self._operational_times(self.process, inputs, tuple(shape), params)
        return clock, mu, nu, as_float(params["sigma"])

    def _path(self, clock: Tensor, mu: Tensor, nu: Tensor, sigma: Tensor) -> Tensor:
        return make_rv(clock, mu, nu, 1.0, sigma, law=self._law)

    def likelihood(self, inputs: Inputs, theta: UnitParams, params: Params) -> Observed:
        return self._path(*self._arguments(inputs, theta, params)), self._gained(inputs, params)

    def observe(self, inputs: Inputs, theta: UnitParams, params: Params) -> None:
        def shifted(start: Tensor, *arguments_and_size: Tensor) -> Tensor:
            return start + self._path(*arguments_and_size[:-1])

        if not self.unit_errors:
            return super().observe(inputs, theta, params)
        pm.CustomDist(
            "readings",
            pt.broadcast_to(self._start_error(params)[:, None], inputs["gained"].shape),
            *self._arguments(inputs, theta, params),
            dist=shifted,
            observed=inputs["gained"],
            signature="(t),(t),(),(),()->(t)",
        )
        observe_first_repeats(self.readings, params["sigma"])

    def latent_form(self, shape: float) -> LatentForm | None:
        can_filter = len(self.readings.time) <= _FILTER_UP_TO
        # A Wiener path, which alone is not monotone, is integrated out in closed form.
        if not self.process.increments.monotone or (shape < _JUMPY and can_filter):
            return None
        return LatentForm(self._observe_whitened, can_filter)

    def cost_of_reading(self, form: LatentForm | None) -> float:
        if not self.process.increments.monotone:
            return 1.0
        return 60.0 if form is None else 8.0

    def _observe_whitened(self, inputs: Inputs, theta: UnitParams, params: Params) -> None:
        clock, *others = self._arguments(inputs, theta, params)
        scores = pm.Flat(f"{LATENT}path", shape=len(self.readings.time))
        gained, steps = as_float(self._gained(inputs, params)), clock_steps(clock, as_float(1))
        log_joint, last = whitened_log_joint(scores, gained, steps, *others)
        pm.Potential("readings", log_joint)
        level = self._true_start(params) + last
        pm.Deterministic("level", self.readings.sign * level, dims="unit")
        observe_first_repeats(self.readings, params["sigma"])

    def true_paths(self, theta: UnitDraws, params: ParamDraws, rng: Generator) -> np.ndarray:
        inputs, (mu, nu, *shape) = self.inputs(self.readings), theta
        clock = self._operational_times(self.process, inputs, tuple(shape), params)
        gained = self._law.draw_true_path(
            self._gained(inputs, params), clock, mu, nu, 1.0, params["sigma"], random_seed=rng
        )
        return self._from_start(gained, params)


def observe_first_repeats(readings: Readings, sigma: Numeric) -> None:
    """Add how far each repeat of a first reading lies from the mean of those before it."""
    data, start = readings.data, readings.start
    if not start.is_reading or start.used.sum() == readings.n_units:
        return
    unit = data.unit_index[start.used]
    deviation = start.sign * data.level[start.used] - start.level[unit]
    earlier = np.arange(len(unit)) - np.searchsorted(unit, unit)
    # Each unit's deviations add up to 0, so one running sum serves them all.
    surprise = deviation - (deviation.cumsum() - deviation) / np.maximum(earlier, 1)
    spread = sigma * np.sqrt(1 + 1 / earlier[earlier > 0])
    pm.Normal("first_repeats", 0.0, spread, observed=surprise[earlier > 0])


def real_deviations(estimates: np.ndarray, noise: float) -> np.ndarray:
    """Take the starts' deviations from their mean; return them in order, with their real spread.

    Noise adds `noise` to their sum of squares, and its share B of that is not a new unit's. Under a
    normal population and a prior of 1 / B, that share has a gamma law cut off at 1.
    """
    deviations, shape = np.sort(estimates), (len(estimates) - 1) / 2
    if not (noise and deviations.any()):
        return deviations
    rate = shape * (deviations @ deviations) / noise
    # The mean of that law. Far below the shape its incomplete gamma functions would underflow.
    if rate < shape:
        ratio = special.hyp1f1(1, shape + 2, rate) / special.hyp1f1(1, shape + 1, rate)
        share = shape / (shape + 1) * ratio
    else:
        share = shape / rate * special.gammainc(shape + 1, rate) / special.gammainc(shape, rate)
    return np.sqrt(1 - share) * deviations
