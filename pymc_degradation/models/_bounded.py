"""The model of a bounded transformed gamma process (Giorgio, Postiglione and Pulcini).

rate g(level / bound) rises from s to t by Gamma(shape=eta(t) - eta(s), scale=1)
eta(t) = (t / time_scale)^power, and g is the state function
reading = the level, or the level rounded
"""

import math

import numpy as np

from pymc_degradation._base import arguments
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
from pymc_degradation.models._machinery.base import Given
from pymc_degradation.models._machinery.process import AppliedProcess, ProcessModel
from pymc_degradation.models._machinery.rough import likely_rate
from pymc_degradation.parts._internal import (
    Dynamics,
    Fleet,
    GaugeChoice,
    Initial,
    Inputs,
    ParamDraws,
    Params,
    Population,
    Readings,
    UnitParams,
)
from pymc_degradation.priors._internal import (
    DefaultPrior,
    Priors,
    add_near,
    add_parameter,
    allows,
    support,
)
from pymc_degradation.sampling._internal import add_above
from pymc_degradation.stress._internal import Design

_NAMES = ("time_scale", "power", "rate", "bound")
# The shape of a whole path's rise that the default priors expect.
_TYPICAL_SHAPE = 20.0


class _Dynamics(Dynamics):
    def unit_parameters(self, params: Params, design: Design) -> UnitParams:
        return tuple(params[name] for name in _NAMES)

    def level_range(self, params: ParamDraws) -> tuple[float, np.ndarray]:
        return 0.0, params["bound"]


def _reached_in(readings: Readings, slack: float) -> float:
    """Return the level that some unit has certainly reached, at its start or since."""
    at_start = readings.start.level.max() - readings.start.inherited(slack)
    return float(max(readings.level.max(initial=0.0) - slack, at_start, 0.0))


class _Applied(AppliedProcess):
    def __init__(self, given: Given[Paths], fleet: Fleet) -> None:
        data = given.data
        refuse_rows(data.level < 0, f"{data.level_name} is negative", row_names(data))
        if (initial := fleet.readings.start.level.min()) < 0:
            raise ValueError(f"initial must not be negative; it is {initial}.")
        self._reached = _reached_in(fleet.readings, fleet.gauge.slack)
        log_room = math.log(max(self._reached, fleet.resolution or 0.0))
        defaults: Priors = {
            "time_scale": DefaultPrior(math.log(data.time.max() / _TYPICAL_SHAPE), 2.5),
            "power": DefaultPrior(0.0, 0.6),
            "rate": DefaultPrior(math.log(_TYPICAL_SHAPE), 2),
            "bound": make_rv(self._reached, log_room, 1.0, law=ShiftedLaw(LogNormalLaw())),
        }
        super().__init__(given, fleet, defaults)
        self._least_bound, self._greatest_bound = support(self.priors["bound"])
        refuse_rows(
            data.level - fleet.gauge.slack >= self._greatest_bound,
            lambda i: (
                f"{data.level_name} is {data.level[i]:g}, but the prior puts bound at no more "
                f"than {self._greatest_bound:g}"
            ),
            row_names(data),
        )
        # Below the readings the likelihood is zero, and a sampler would diverge at that wall.
        self._has_wall = self._least_bound < self._reached

    def inputs(self, readings: Readings) -> dict[str, np.ndarray]:
        floor = max(_reached_in(readings, self.fleet.gauge.slack), self._least_bound)
        return super().inputs(readings) | {"floor": np.array(floor)}

    def must_refit(self, held: np.ndarray) -> list[int]:
        readings = self.fleet.readings
        top, is_free = readings.level.argmax(), self._least_bound < self._greatest_bound
        return [int(readings.unit[top])] if is_free and self._has_wall and held[top] else []

    def add_parameters(self, inputs: Inputs) -> dict[str, Tensor]:
        priors, floor = self.priors, inputs["floor"]
        power = add_parameter("power", priors["power"])
        if self._has_wall:
            bound = add_above("bound", as_float(priors["bound"]), floor, self._greatest_bound)
        else:
            bound = add_parameter("bound", priors["bound"])
        # The data fix the clock's advance by a typical age, and the rate given all the rest.
        log_age = math.log(np.median(self.fleet.readings.time))
        log_scale = log_age - math.log(_TYPICAL_SHAPE) / power
        time_scale = add_near("time_scale", priors["time_scale"], log_scale, (2 * power) ** 2)
        own = time_scale, power, as_float(1.0), bound
        rate = add_near("rate", priors["rate"], *likely_rate(self.fleet, own, floor))
        return {"time_scale": time_scale, "power": power, "rate": rate, "bound": bound}

    def initvals(self) -> dict[str, float]:
        guesses = {"time_scale": self.data.time.max() / _TYPICAL_SHAPE, "rate": _TYPICAL_SHAPE}
        inside = {
            name: x
            for name, x in guesses.items()
            if not isinstance(self.priors[name], DefaultPrior) and allows(self.priors[name], x)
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
    initial, resolution
        As in `GammaProcess`.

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
        initial: Initial = None,
        resolution: float | None = None,
    ) -> None:
        if not callable(state):
            arguments.choice("state", state, NAMED_STATES)
        self.state, self._process = state, bounded_process(state)
        self._set_gauge(initial, resolution)
        super().__init__(priors, list(_NAMES), [])

    def _apply(self, given: Given[Paths]) -> AppliedProcess:
        fleet = Fleet(
            given.data,
            dynamics=_Dynamics(self._process),
            population=Population(),
            stress=(),
            start=self._start(given),
            gauge=GaugeChoice(resolution=self.resolution),
        )
        return _Applied(given, fleet)
