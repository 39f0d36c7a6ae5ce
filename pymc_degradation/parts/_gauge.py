"""How readings come from the true levels, and the exact gauge."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from numpy.random import Generator
from pymc.logprob.utils import local_remove_check_parameter
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph

from pymc_degradation._base.exceptions import Finding
from pymc_degradation._base.jobs import BUILDING, progress
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation._base.numpy_mode import ArrayFunction, numpy_function
from pymc_degradation._base.tensors import Array, Floats, Numeric, Tensor, as_float
from pymc_degradation.data._internal import Steps, row_names
from pymc_degradation.distributions._internal import (
    IncrementLaw,
    Process,
    blocks,
    evaluate_on_paths,
    make_rv,
)
from pymc_degradation.life._internal import present_levels
from pymc_degradation.parts._population import (
    Inputs,
    ParamDraws,
    Params,
    UnitDraws,
    UnitParams,
    by_row,
    count_draws,
    input_type,
)
from pymc_degradation.parts._readings import (
    FLOAT_TOLERANCE,
    RENEWAL_REMEDY,
    Exposure,
    Readings,
    falls_back,
)
from pymc_degradation.priors._internal import PriorSpec
from pymc_degradation.sampling._internal import SamplerHints

# A distribution, and its observed value.
type Observed = tuple[Tensor, Numeric]


class LatentForm(NamedTuple):
    """The same posterior with the true levels as variables, where that is faster to sample."""

    observe: Callable[[Inputs, UnitParams, Params], None]
    # Whether the plain form is fast enough to try, should this one sample badly.
    has_fallback: bool


class Latest(NamedTuple):
    """What the readings say of each unit's true level at its last one.

    That has the mean `level`, which is moved to where the state map is defined in `within_map`.
    `step_ratio` is the mean of the true step to it, over what the process expects.
    """

    level: Numeric
    within_map: Tensor
    variance: Numeric
    step_ratio: Numeric


@dataclass(frozen=True)
class Gauge(ABC):
    """A gauge on one data set.

    Its methods take each unit's parameters of the dynamics as `theta`, and all the model's as
    `params`.
    """

    readings: Readings
    exposure: Exposure

    # Whether readings are the true levels.
    exact: ClassVar[bool] = False
    # Whether readings carry errors of the size `sigma`.
    has_noise: ClassVar[bool] = False
    # Roughly what a reading adds to the time of a fit, over what an exact one does.
    reading_cost: ClassVar[float] = 1.0
    # The likelihood is worked out this many times, if the latest true levels are needed with it.
    passes_for_latest: ClassVar[int] = 1
    # New readings are taken in under so few draws that draws times readings stays within this.
    update_budget: ClassVar[int] = 600_000

    @property
    def unit_errors(self) -> tuple[str, ...]:
        """The standard normal errors of which each unit has its own."""
        return ()

    @property
    def _sound_readings(self) -> Readings:
        """Those from which to make rough estimates."""
        return self.readings

    @cached_property
    def inspections(self) -> Readings:
        """One level for each unit and time, from which to make rough estimates and checks."""
        return self._sound_readings.inspections()

    @property
    def furthest_levels(self) -> np.ndarray:
        """The furthest at which each unit was seen."""
        return self.inspections.furthest_level

    def check(self) -> None:  # noqa: B027
        """Refuse readings that this gauge cannot give."""

    def check_for_fit(self) -> None:  # noqa: B027
        """Refuse readings that a fit can take in later, but cannot be made from."""

    def doubts(self) -> list[Finding]:
        """Say how the readings look unlike this gauge's."""
        return []

    @property
    @abstractmethod
    def remedy(self) -> str:
        """What to try if the readings have more error than the gauge allows."""

    def noise_prior(self, typical_step: float) -> PriorSpec:
        """Return the default prior of `sigma`, for a gauge that has noise."""
        return pm.HalfNormal.dist(as_float(2 * typical_step))

    @abstractmethod
    def inputs(self, readings: Readings) -> dict[str, np.ndarray]:
        """Return all that the likelihood takes from `readings`, which may be a part of the data."""

    @abstractmethod
    def observe(self, inputs: Inputs, theta: UnitParams, params: Params) -> None:
        """Add the readings to the model in context."""

    @abstractmethod
    def log_likelihoods(self, some: Readings, theta: UnitDraws, params: ParamDraws) -> np.ndarray:
        """Return the log-likelihood of `some` of the readings, by draw and unit."""

    def reuse_graphs_of(self, other: "Gauge") -> None:  # noqa: B027
        """Take a gauge of the same model, with the same starts and times, to save building."""

    @abstractmethod
    def steps(self, some: Readings, theta: UnitDraws, params: ParamDraws) -> Steps:
        """Set the step to each of `some` readings against what a single draw expects of it."""

    def less_error(self, levels: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Take `errors` on the scale of the `steps`."""
        return levels - errors

    def sampler_hints(self, usual: SamplerHints) -> SamplerHints:
        return usual

    def latent_form(self, shape: float) -> LatentForm | None:
        """Take the gamma shape of a typical increment."""
        return None

    def cost_of_reading(self, form: LatentForm | None) -> float:
        return self.reading_cost

    @abstractmethod
    def true_paths(self, theta: UnitDraws, params: ParamDraws, rng: Generator) -> np.ndarray:
        """Draw the true levels by draw and unit: at the start, and then at each reading."""

    def present_levels(self, params: ParamDraws, limit: Floats = np.inf) -> np.ndarray:
        """Return each unit's last true level, or one past `limit` that it is known to have had."""
        return self.readings.sign * params["level"]

    def new_starts(self, params: ParamDraws) -> np.ndarray:
        """Return a new unit's equally likely starting levels, by draw (or 1) and in order."""
        return np.sort(self.readings.start.level)[None]

    @property
    def half_step(self) -> float:
        """The furthest that a reading without noise can lie from the true level."""
        return 0.0

    @property
    def scatter(self) -> float:
        """What the table alone shows of `error`."""
        return 0.0

    def error(self, params: Params) -> Numeric:
        """Return the standard deviation of a reading about the true level."""
        return self.scatter

    def noise_scale(self, params: ParamDraws) -> np.ndarray:
        """Return `sigma` as a column of draws, which is 0 without noise."""
        return params["sigma"] if self.has_noise else np.zeros((count_draws(params), 1))

    def next_readings(self, levels: np.ndarray) -> np.ndarray:
        """Return the lowest readings that the gauge can give at or above `levels`."""
        return levels

    def read(
        self, levels: np.ndarray, params: ParamDraws, rng: Generator, weights: Floats = 1.0
    ) -> np.ndarray:
        """Simulate readings with these `weights`, of levels by draw, unit and time."""
        return levels


class DensityGauge(Gauge):
    """A gauge whose readings have a distribution of their own, with a term for each unit."""

    observed_name: ClassVar[str] = "readings"

    @abstractmethod
    def likelihood(self, inputs: Inputs, theta: UnitParams, params: Params) -> Observed: ...

    def observe(self, inputs: Inputs, theta: UnitParams, params: Params) -> None:
        dist, values = self.likelihood(inputs, theta, params)
        pm.modelcontext(None).register_rv(dist, self.observed_name, observed=values)

    @cached_property
    def _densities(self) -> dict[Hashable, ArrayFunction]:
        return {}

    def reuse_graphs_of(self, other: Gauge) -> None:
        assert isinstance(other, DensityGauge)
        vars(self)["_densities"] = other._densities

    def __getstate__(self) -> dict[str, object]:
        return {name: x for name, x in vars(self).items() if name != "_densities"}

    def _density(
        self, inputs: Mapping[str, np.ndarray], theta: Sequence[np.ndarray], params: ParamDraws
    ) -> ArrayFunction:
        """Return the log density as a function of such arrays, in this order."""
        key = *params, *(x.shape[1] for x in (*theta, *params.values()))
        if key not in self._densities:
            data = {name: input_type(x)() for name, x in inputs.items()}
            process = [pt.dmatrix(shape=(None, x.shape[1])) for x in theta]
            by_name = {name: pt.dmatrix(shape=(None, x.shape[1])) for name, x in params.items()}
            dist, values = self.likelihood(data, tuple(process), by_name)
            # A draw that cannot give these readings has no density, and is no error.
            logp = rewrite_graph(pm.logp(dist, values), (), in2out(local_remove_check_parameter))
            symbols = [*data.values(), *process, *by_name.values()]
            self._densities[key] = numpy_function(symbols, logp)
        return self._densities[key]

    def log_likelihoods(self, some: Readings, theta: UnitDraws, params: ParamDraws) -> np.ndarray:
        total = np.zeros((count_draws(params), some.n_units))
        arrays = [np.broadcast_to(x, (len(total), np.atleast_2d(x).shape[1])) for x in theta]
        inputs = self.inputs(some)
        with BUILDING:
            function = self._density(inputs, arrays, params)
        arrays += params.values()
        for part in progress(blocks(len(total), len(some.time), 100_000), "Scoring"):
            terms = function(*inputs.values(), *(x[part] for x in arrays))
            total[part] = self._by_unit(terms, some)
        return np.where(np.isnan(total), -np.inf, total)

    def _by_unit(self, terms: np.ndarray, readings: Readings) -> np.ndarray:
        return terms


class ReadingwiseGauge(DensityGauge):
    """The same with a term in closed form for each reading, which costs far less."""

    update_budget = 4_000_000

    def _by_unit(self, terms: np.ndarray, readings: Readings) -> np.ndarray:
        sums, firsts = np.zeros((len(terms), readings.n_units)), readings.position == 0
        sums[:, readings.counts > 0] = np.add.reduceat(terms, np.flatnonzero(firsts), axis=1)
        return sums


@dataclass(frozen=True)
class ProcessGauge(Gauge):
    """A gauge on a `process`."""

    process: Process

    @property
    def noise_remedy(self) -> str:
        if self.process.increments.has_filter:
            return "if that is measurement error, pass noise=True"
        return "if that is measurement error, use dg.GammaProcess(noise=True)"

    @property
    def remedy(self) -> str:
        return self.noise_remedy

    def latest(self, inputs: Inputs, theta: Sequence[Tensor], params: Params) -> Latest:
        """Take the last two readings for the true levels, as is right without noise."""
        if self.has_noise:
            raise ValueError("Recorded failures need a gauge whose noise is normal.")
        readings, state = self.readings, self.process.state(*theta)
        earlier = readings[readings.time < readings.last_time[readings.unit]]
        begin, end = (self.exposure.by_unit(x.last_time, params) for x in (earlier, readings))
        duration = end - begin + (earlier.last_time == readings.last_time)
        advance = self.process.clock(*theta).advance(as_float(begin), as_float(duration))
        margin = as_float(self.scatter + FLOAT_TOLERANCE * np.abs(readings.data.level).max())
        before, level = (
            state.near(as_float(x.last_level), as_float(readings.start.level), margin)
            for x in (earlier, readings)
        )
        # Rounding blurs the step, so that it says less.
        blur = 2 * (margin * pt.exp(state.log_slope(level, as_float(0)))) ** 2
        ratio = (pt.maximum(state.rise(before, level - before), 0) + blur) / (advance + blur)
        return Latest(readings.last_level, level, self.scatter**2, ratio)

    def steps(self, some: Readings, theta: UnitDraws, params: ParamDraws) -> Steps:
        start, end = (
            self.exposure.ages(self.exposure.inputs("", x, some.unit), "", params)
            for x in (some.previous_time, some.time)
        )
        error, origins = np.ravel(self.error(params)), some.start.level[some.unit]
        step = origins, error, start, end, some.previous_level, *by_row(theta, some.unit)
        rows = (np.broadcast_to(x, (1, len(some.time))) for x in step)
        law = IncrementLaw(self.process)
        found = evaluate_on_paths(law.rough_cumulants, len(step), *rows)
        mean, variance, third = np.where(end > start, found, 0.0)[:, 0]
        return Steps(some.growth - mean, variance + error**2 * some.noise_of_steps, third)

    def _padded_times(self, readings: Readings) -> dict[str, np.ndarray]:
        units = np.arange(readings.n_units)[:, None]
        return self.exposure.inputs("times", readings.padded(readings.time, np.inf), units)

    def _ages(self, inputs: Inputs, params: Params) -> tuple[Array, Array]:
        """Return the ages at the `_padded_times`, and those at the start."""
        start = self.exposure.by_unit(self.readings.start.time, params)
        return self.exposure.ages(inputs, "times", params), start


class ExactGauge(ProcessGauge, ReadingwiseGauge):
    """Every reading is the true level."""

    exact = True
    observed_name = "growth"

    def check(self) -> None:
        readings, data = self.readings, self.readings.data
        problem = f"the unit has two readings at this time; {self.noise_remedy}"
        refuse_rows(readings.repeated_rows, problem, row_names(data))
        readings.start.check(data, self.half_step)
        if self.process.increments.monotone:
            refuse_steps_back(self)
            self._check_ties()

    def _check_ties(self) -> None:
        data, source = self.readings.data, self.readings.source
        refuse_rows(
            self.readings.growth == 0,
            lambda i: (
                f"{data.level_name} stays at {data.level[source[i]]:g}; if readings are rounded, "
                "give the gauge's step as resolution="
            ),
            self.readings.row_name,
        )

    @property
    def remedy(self) -> str:
        if self.process.increments.monotone:
            return f"if readings are rounded, give resolution=, and {self.noise_remedy}"
        return self.noise_remedy

    def inputs(self, readings: Readings) -> dict[str, np.ndarray]:
        return {
            "row_unit": readings.unit,
            **self.exposure.inputs("start", readings.previous_time, readings.unit),
            **self.exposure.inputs("end", readings.time, readings.unit),
            "previous": readings.previous_level,
            "gained": readings.growth,
        }

    def likelihood(self, inputs: Inputs, theta: UnitParams, params: Params) -> Observed:
        start, end = (self.exposure.ages(inputs, name, params) for name in ("start", "end"))
        step = start, end, inputs["previous"], *by_row(map(as_float, theta), inputs["row_unit"])
        return make_rv(*step, law=IncrementLaw(self.process)), inputs["gained"]

    def present_levels(self, params: ParamDraws, limit: Floats = np.inf) -> np.ndarray:
        return present_levels(self.readings.last_level, self.readings.furthest_level, limit)

    def true_paths(self, theta: UnitDraws, params: ParamDraws, rng: Generator) -> np.ndarray:
        readings = self.readings
        levels = np.column_stack([readings.start.level, readings.padded(readings.level, np.nan)])
        return np.broadcast_to(levels, (count_draws(params), *levels.shape))


def refuse_steps_back(gauge: ProcessGauge) -> None:
    """Refuse what a monotone process cannot do. A reading may lie a little behind a known start."""
    readings, sign = gauge.readings, gauge.readings.sign
    allowed = np.where(readings.follows_reading, 0.0, gauge.half_step)
    backwards = (readings.growth < 0) & (readings.growth <= -allowed)
    if not backwards.any():
        return
    renewed = falls_back(readings, readings.growth[None])[0]
    rows, remedy = (renewed, RENEWAL_REMEDY) if renewed.any() else (backwards, gauge.noise_remedy)
    refuse_rows(
        rows,
        lambda i: (
            f"{readings.data.level_name} goes {'down' if sign > 0 else 'up'} from "
            f"{sign * readings.previous_level[i] + 0:g} to {sign * readings.level[i] + 0:g}, which "
            f"the process cannot do; {remedy}"
        ),
        readings.row_name,
    )
