"""The model of a bounded transformed gamma process."""

import math

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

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
from pymc_degradation.models._process_problem import ProcessModel, ProcessProblem
from pymc_degradation.parts._internal import Arrays, Initial, Readings
from pymc_degradation.priors._internal import DefaultPrior, add_parameter, support
from pymc_degradation.sampling._internal import add_above, add_partly_centred


class _BoundedProblem(ProcessProblem):
    names = ("time_scale", "power", "rate", "bound")

    def __init__(self, model: "BoundedGammaProcess", data: Paths) -> None:
        self.process = model._process
        super().__init__(model, data)
        refuse_rows(data.level < 0, f"{data.level_name} is negative", row_names(data))
        if self.readings.start.level.min() < 0:
            raise ValueError(f"initial must not be negative; it is {model.initial}.")
        self.highest = self._highest(self.readings)
        typical = max(self.highest, self.resolution or 0.0)
        self.priors = {
            "time_scale": DefaultPrior(math.log(data.time.max() / 20), 2.5),
            "power": DefaultPrior(0.0, 0.6),
            "rate": DefaultPrior(math.log(20), 2),
            "bound": make_rv(self.highest, math.log(typical), 1.0, law=ShiftedLaw(LogNormalLaw())),
        } | model.priors
        self.bound_support = support(self.priors["bound"])
        most = self.bound_support[1]
        refuse_rows(
            data.level - self.gauge.slack >= most,
            lambda i: (
                f"{data.level_name} is {data.level[i]:g}, but the prior puts bound at no more "
                f"than {most:g}"
            ),
            row_names(data),
        )

    def _highest(self, readings: Readings) -> float:
        """Return the level that some unit has certainly reached, at its start or since."""
        origin, slack = readings.start, self.gauge.slack
        start = origin.level.max() - origin.inherited(slack)
        return float(max(readings.level.max(initial=0.0) - slack, start, 0.0))

    def arrays(self, readings: Readings) -> dict[str, np.ndarray]:
        floor = max(self._highest(readings), self.bound_support[0])
        return super().arrays(readings) | {"floor": np.array(floor)}

    def add_parameters(self, arrays: Arrays) -> dict[str, Tensor]:
        # The data fix the clock's advance by a typical age, and the rate given all the rest.
        power, bound = add_parameter("power", self.priors["power"]), self._add_bound(arrays)
        log_age = math.log(np.median(self.readings.time))
        time_scale = self._add_near("time_scale", log_age - math.log(20) / power, (2 * power) ** 2)
        own = time_scale, power, as_float(1.0), bound
        rate = self._add_near("rate", *self._likely_rate(arrays, own))
        return {"time_scale": time_scale, "power": power, "rate": rate, "bound": bound}

    def _add_bound(self, arrays: Arrays) -> Tensor:
        prior, (low, high) = self.priors["bound"], self.bound_support
        # Below the readings the likelihood is zero, and a sampler would diverge at that wall.
        if low < self.highest:
            return add_above("bound", prior, arrays["floor"], high)
        return add_parameter("bound", prior)

    def _add_near(self, name: str, log_guess: Tensor, precision: Tensor) -> Tensor:
        """Add a parameter. Under a default prior it would wander along a curved ridge."""
        prior = self.priors[name]
        if not isinstance(prior, DefaultPrior):
            return add_parameter(name, prior)
        moments = as_float(prior.loc), as_float(prior.scale)
        return add_partly_centred(name, pm.LogNormal.dist(*moments), moments, log_guess, precision)

    def _likely_rate(self, arrays: Arrays, own: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        """Take the parameters with a rate of 1; return the best log rate, and its precision."""
        readings, slack = self.readings, self.gauge.slack
        moved = readings.last_time > readings.start.time
        start, end = readings.start.time[moved], readings.last_time[moved]
        advance = self.process.clock(*own).advance(as_float(start), as_float(end - start)).sum()
        first, last = (
            pt.clip(as_float(x[moved] - slack), 0, arrays["floor"])
            for x in (readings.start.level, readings.last_level)
        )
        rise = self.process.state(*own).rise(first, last - first).sum()
        # The rounding of a unit's ends blurs its growth.
        growth = max(np.mean((readings.last_level - readings.start.level)[moved]), slack)
        blur = (self.gauge.scatter / growth) ** 2 / len(start)
        return pt.log(advance / (rise + 1e-9)), 1 / (1 / advance + blur)

    def initvals(self) -> dict[str, Any]:
        low, high = self.bound_support
        guesses = {"time_scale": self.data.time.max() / 20, "rate": 20.0}
        inside = {
            n: x
            for n, x in guesses.items()
            if not isinstance(self.priors[n], DefaultPrior)
            and support(self.priors[n])[0] < x < support(self.priors[n])[1]
        }
        if low < self.highest:
            inside["bound"] = min(1.5 * self.highest, (self.highest + high) / 2)
        return inside

    def level_range(self, params: Mapping[str, np.ndarray]) -> tuple[Any, Any]:
        return 0.0, params["bound"]

    def must_refit(self, held: np.ndarray) -> list[int]:
        (low, high), top = self.bound_support, self.readings.level.argmax()
        floored = low < min(high, self.highest)
        return [int(self.readings.unit[top])] if floored and held[top] else []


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
        priors: Mapping[str, Any] | None = None,
        *,
        initial: Initial = None,
        resolution: float | None = None,
    ) -> None:
        if not callable(state):
            arguments.choice("state", state, NAMED_STATES)
        self._process = bounded_process(state)
        self.state = state
        self._set_gauge(initial, resolution)
        super().__init__(priors, list(_BoundedProblem.names), [])

    def _settings(self) -> dict[str, Any]:
        return {"state": self.state, "initial": self.initial, "resolution": self.resolution}

    def _problem(self, data: Paths) -> ProcessProblem:
        self._require(data, Paths, "read_paths")
        return _BoundedProblem(self, data)
