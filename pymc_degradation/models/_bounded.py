"""The model of a bounded transformed gamma process (Giorgio, Postiglione and Pulcini).

rate g(level / bound) rises from s to t by Gamma(shape=eta(t) - eta(s), scale=1)
eta(t) = (t / time_scale)^power, and g is the state function
reading ~ Normal(level, sigma), or the level itself, or the level rounded
rate_i ~ LogNormal(log rate_loc, rate_scale) if it varies, and time_scale_i and bound_i likewise

Stress multiplies life by a factor: it multiplies time_scale by that, or rate by that to the power.
"""

import math

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import DataError
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import row_names
from pymc_degradation.distributions._internal import (
    NAMED_STATES,
    LogNormalLaw,
    ShiftedLaw,
    StateLike,
    bounded_process,
    make_rv,
)
from pymc_degradation.fitting._internal import ModelInputs, PathModel, Remedies
from pymc_degradation.models._machinery.bounded_rates import TYPICAL_SHAPE, BoundedRates
from pymc_degradation.models._machinery.process import (
    NOISE,
    NOISE_MEANING,
    PathScales,
    ProcessModel,
    RoughEstimates,
)
from pymc_degradation.parts._internal import (
    Direction,
    Fleet,
    Initial,
    Inputs,
    LogNormalPopulation,
    NoiseSetting,
    ParamDraws,
    Parameter,
    Params,
    ProcessDynamics,
    Readings,
    UnitParams,
    checked_noise,
    checked_varying,
    prior_domains,
)
from pymc_degradation.priors._internal import (
    DefaultPrior,
    Priors,
    PriorSpec,
    add_parameter,
    allows,
    support,
)
from pymc_degradation.sampling._internal import add_above
from pymc_degradation.stress._internal import Design, StressTerm, as_terms


@dataclass(frozen=True)
class _BoundScales(PathScales):
    """`reached` is the highest certain level. `is_above_readings` says the bound must exceed it."""

    reached: float
    is_above_readings: bool


def _bound_prior(scales: _BoundScales) -> PriorSpec:
    log_room = math.log(max(scales.reached, scales.fleet.resolution or 0.0) or scales.rough.step)
    if scales.is_above_readings:
        return make_rv(scales.reached, log_room, 1.0, law=ShiftedLaw(LogNormalLaw()))
    return DefaultPrior(log_room + math.log(2), 1)


def _time_scale_prior(scales: _BoundScales) -> DefaultPrior:
    return DefaultPrior(math.log(scales.fleet.data.time.max() / TYPICAL_SHAPE), 2.5)


_PARAMETERS: tuple[Parameter[_BoundScales], ...] = (
    Parameter("time_scale", _time_scale_prior, may_vary=True),
    Parameter("power", lambda _: DefaultPrior(0.0, 0.6)),
    Parameter("rate", lambda _: DefaultPrior(math.log(TYPICAL_SHAPE), 2), may_vary=True),
    Parameter("bound", _bound_prior, may_vary=True),
)


def _parameters(noise: bool) -> tuple[Parameter[_BoundScales], ...]:
    return (*_PARAMETERS, NOISE) if noise else _PARAMETERS


class _Dynamics(ProcessDynamics):
    def unit_parameters(self, params: Params, design: Design) -> UnitParams:
        time_scale, power, rate = params["time_scale"], params["power"], params["rate"]
        if design.names and self.stress_on == "time":
            time_scale = time_scale * np.exp(design.log_factor(params))
        elif design.names:
            rate = rate * np.exp(power * design.log_factor(params))
        return time_scale, power, rate, params["bound"]

    def level_range(self, params: ParamDraws) -> tuple[float, np.ndarray]:
        return 0.0, params["bound"]


def _reached_in(readings: Readings, half_step: float) -> np.ndarray:
    """Return the level that each unit has certainly reached, at its start or since."""
    at_start = readings.start.level - readings.start.inherited(half_step)
    since = readings.highest_level - half_step
    return np.maximum(np.maximum(at_start, since), 0.0)


def _refuse_levels_behind_zero(fleet: Fleet, noise: float) -> None:
    data, start = fleet.data, fleet.readings.start
    if start.sign < 0 and np.median(start.level) < -noise:
        raise DataError(
            f"The paths fall from {-np.median(start.level):g}, but a bounded process moves away "
            "from 0. Give it the loss, or use dg.GammaProcess(level_power=None)."
        )
    if not noise or np.median(start.level) < -noise:
        problem = f"{data.level_name} is {'negative' if start.sign > 0 else 'positive'}"
        refuse_rows(start.sign * data.level < 0, problem, row_names(data))
    if not start.is_reading and start.level.min() < 0:
        raise ValueError(f"initial must not be negative; it is {start.level.min()}.")


class _BoundedModel(PathModel):
    def __init__(self, given: ModelInputs[Paths], fleet: Fleet) -> None:
        data, population, noise = given.data, fleet.population, fleet.noise is not None
        rough = RoughEstimates.of(fleet.inspections, 1.0, fleet.gauge)
        self._step = rough.step
        _refuse_levels_behind_zero(fleet, noise * self._step)
        self._failed_at = 0.0
        if given.failures is not None and given.failures.data.failed.any():
            self._failed_at = fleet.readings.sign * given.failures.threshold
        self._reached = float(
            _reached_in(fleet.readings, fleet.gauge.half_step).max(initial=self._failed_at)
        )
        # Whether every reading shows a level that the one bound must exceed.
        self._is_above_readings = not noise and "bound" not in population.varying
        scales = _BoundScales(fleet, rough, self._reached, self._is_above_readings)
        defaults = population.default_priors(_parameters(noise), scales)
        super().__init__(given, fleet, defaults | fleet.stress.default_priors())

        self._least_bound, self._greatest_bound = 0.0, math.inf
        if self._is_above_readings:
            self._least_bound, self._greatest_bound = support(self.priors["bound"])
        refuse_rows(
            np.abs(data.level) - fleet.gauge.half_step >= self._greatest_bound,
            lambda i: (
                f"{data.level_name} is {data.level[i]:g}, but the prior puts bound at no more "
                f"than {self._greatest_bound:g}"
            ),
            row_names(data),
        )
        # Below the readings the likelihood is zero, and a sampler would diverge at that wall.
        self._has_wall = self._is_above_readings and self._least_bound < self._reached
        fixed = [name for name in ("rate", "bound") if name not in population.varying]
        self.remedies = Remedies(f"add {fixed[0]!r} to varying=" if fixed else "try wider priors")
        if fleet.dynamics.stress_acts_on_time:
            self.remedies.stress = f"pass stress_on='rate', or {self.remedies.stress}"

    def inputs(self, readings: Readings) -> dict[str, np.ndarray]:
        reached = _reached_in(readings, self.fleet.gauge.half_step)
        if self._is_above_readings:
            floor = np.array(max(reached.max(), self._failed_at, self._least_bound))
        else:
            floor = np.maximum(reached, 1e-6 * self._step)
        return super().inputs(readings) | {"floor": floor}

    def must_refit(self, held: np.ndarray) -> list[int]:
        readings = self.fleet.readings
        if "bound" in self.fleet.population.varying and self.fleet.noise is None:
            # Without its last reading, a unit's bound may lie below that reading.
            return np.unique(readings.unit[held]).tolist() if not held.all() else []
        top, is_free = readings.level.argmax(), self._least_bound < self._greatest_bound
        return [int(readings.unit[top])] if is_free and self._has_wall and held[top] else []

    def add_parameters(self, inputs: Inputs) -> dict[str, Tensor]:
        priors, floor = self.priors, None if self.fleet.noise else inputs["floor"]
        params = self.stress.add_coefficients(priors)
        later = ("time_scale", "rate", "bound", "time_scale_loc", "rate_loc", *params)
        params |= {name: add_parameter(name, x) for name, x in priors.items() if name not in later}
        rates = BoundedRates(self.fleet, priors, params, floor, inputs["in_use"])
        if "bound" in self.fleet.population.varying:
            rates.add_own_bounds()
        elif self._has_wall:
            prior = as_float(priors["bound"])
            params["bound"] = add_above("bound", prior, inputs["floor"], self._greatest_bound)
        else:
            params["bound"] = add_parameter("bound", priors["bound"])
        rates.add_time_scale_and_rate()
        return params

    def initvals(self) -> dict[str, float]:
        guesses = {"time_scale": self.data.time.max() / TYPICAL_SHAPE, "rate": TYPICAL_SHAPE}
        inside = {
            name: x
            for name, x in (guesses | {"sigma": self._step / 2}).items()
            if not isinstance(prior := self.priors.get(name, 0.0), DefaultPrior)
            and allows(prior, x)
        }
        if self._has_wall:
            inside["bound"] = min(1.5 * self._reached, (self._reached + self._greatest_bound) / 2)
        return inside


class BoundedGammaProcess(ProcessModel):
    """Degradation that only grows, and levels off below an unknown bound.

    Its parameters are those of `BTGPIncrement`: `time_scale`, `power`, `rate` and `bound`.

    Parameters
    ----------
    state : {"log", "odds", "tan"} or callable, default "odds"
        The state function.
    priors : mapping, optional
        A distribution from ``.dist()`` or `priors`, or a number that fixes it, by parameter.
    varying : sequence of {"time_scale", "rate", "bound"}
        The parameters that differ between units. Each has a lognormal population, and takes priors
        for its median and spread, such as `rate_loc` and `rate_scale`.
    stress : sequence of terms
        As in `AcceleratedLife`. `time_scale` and `rate` are those at `Fit.reference`.
    stress_on : {"time", "rate"}, default "time"
        Whether stress speeds up the whole process, so that faster paths are relatively smoother,
        or only its central path, as "mu" does in `GammaProcess`.
    noise, initial, direction, resolution
        As in `GammaProcess`. A falling path starts from 0 or below, and levels off at -`bound`.

    Examples
    --------
    >>> model = dg.BoundedGammaProcess(priors={"bound": dg.priors.bound(4.3, mean=4.6, sd=0.3)})
    >>> fit = model.fit(dg.datasets.liner_wear(), progressbar=False, random_seed=1)
    >>> fit.remaining_life(threshold=4.0).summary()["50%"].idxmin().item()
    5
    """

    def __init__(
        self,
        state: StateLike = "odds",
        priors: Priors | None = None,
        *,
        varying: str | Sequence[str] = (),
        stress: StressTerm | Sequence[StressTerm] = (),
        stress_on: Literal["time", "rate"] = "time",
        noise: NoiseSetting = False,
        initial: Initial = None,
        direction: Direction = None,
        resolution: float | None = None,
    ) -> None:
        if not callable(state):
            arguments.choice("state", state, NAMED_STATES)
        self.state, self._process = state, bounded_process(state)
        listed = checked_varying(varying, _PARAMETERS)
        self.varying, self.stress = tuple(sorted(listed)), as_terms(stress)
        arguments.choice("stress_on", stress_on, ("time", "rate"))
        self.stress_on = stress_on
        self.noise = checked_noise(noise)
        self.direction = arguments.choice("direction", direction, ("rising", "falling", None))
        self._set_gauge(initial, resolution)
        super().__init__(priors, prior_domains(_parameters(bool(self.noise)), listed), self.stress)

    @property
    def _meanings(self) -> Mapping[str, str]:
        return NOISE_MEANING | {
            "bound": "level that a path approaches and never passes",
            "power": "above 1 damage speeds up with age, and below 1 it slows down",
            "rate": "the larger, the smaller each jump of the level",
            "time_scale": "age by which a unit has had about one jump",
        }

    def _apply(self, given: ModelInputs[Paths]) -> PathModel:
        dynamics = _Dynamics(self._process, self.stress_on)
        return _BoundedModel(given, self._fleet(given, dynamics, LogNormalPopulation(self.varying)))
