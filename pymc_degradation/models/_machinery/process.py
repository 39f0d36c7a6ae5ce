"""The base of the models of paths, and the rough estimates that scale their default priors."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
import pymc as pm
import xarray as xr

from numpy.typing import ArrayLike

from pymc_degradation._base import arguments
from pymc_degradation._base.arguments import RandomSeed
from pymc_degradation._base.exceptions import collected_warnings
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.data._internal import check_fitted_together, is_blend
from pymc_degradation.distributions._internal import PowerClock
from pymc_degradation.evidence._internal import is_improper
from pymc_degradation.fitting._internal import ModelInputs, ModelSpec, PathModel, Posterior
from pymc_degradation.parts._internal import (
    NORMAL_NOISE,
    STUDENT_NOISE,
    THRESHOLD_PARAMETERS,
    Conventions,
    Direction,
    Domain,
    Dynamics,
    Failures,
    Fleet,
    Gauge,
    Initial,
    Noise,
    NoiseSetting,
    Parameter,
    Population,
    Readings,
    StartChoice,
    prior_domains,
)
from pymc_degradation.priors._internal import Priors
from pymc_degradation.results import Fit
from pymc_degradation.results._internal import (
    At,
    NewUnit,
    fit_each_measure,
    judged_fit,
    predictive_paths,
)
from pymc_degradation.sampling._internal import LATENT
from pymc_degradation.stress._internal import StressTerm


def _power(readings: Readings) -> float:
    """Regress log growth on log time within units."""
    gained = readings.level - readings.start.level[readings.unit]
    usable = (gained > 0) & (readings.time > 0) & (readings.start.time[readings.unit] == 0)
    unit, x, y = readings.unit[usable], np.log(readings.time[usable]), np.log(gained[usable])
    x = x - (np.bincount(unit, x) / np.maximum(np.bincount(unit), 1))[unit] if len(x) else x
    return float(np.clip(x @ y / (x @ x), 0.2, 4)) if x @ x > 1e-9 else 1.0


def _trust_in_line(readings: Readings, residual: np.ndarray) -> float:
    """Weigh the errors of a unit's line and of its last reading, as guesses of its true growth."""
    later = np.flatnonzero(readings.position > 0)
    if not len(later):
        return 1.0
    noise = max(-np.mean(residual[later] * residual[later - 1]), 0.0)
    process = max(np.mean(residual**2) - 2 * noise, 0.0) * readings.counts.mean()
    # A line misses the end of a Brownian path by a fifth of that end's variance.
    return float(noise / (noise + process / 5)) if noise else 0.0


@dataclass(frozen=True)
class RoughEstimates:
    """The sizes of the data, as they are under a clock that follows a `power` of time."""

    power: float
    time: float  # a typical age at the last reading
    growth: float  # a typical growth by then
    unit_growth: np.ndarray
    unit_cv: np.ndarray  # the coefficient of variation of that growth
    step: float  # the root mean square change between readings
    shape: float  # of a typical increment, were it gamma

    @classmethod
    def of(cls, readings: Readings, power: float | None, gauge: Gauge) -> Self:
        """Take one reading for each inspection, and the clock's `power` if it is fixed."""
        power = _power(readings) if power is None else power
        clock_at = PowerClock(0.0, power).at
        unit, growth = readings.unit, readings.growth
        step = max(float(np.sqrt(np.mean(growth**2))), gauge.scatter) or 1.0
        total = readings.last_level - readings.start.level
        read = readings.last_time > readings.start.time
        typical = max(float(np.median(total[read])), float(total[read].mean()) / 3, step / 2)
        total = np.maximum(total, typical / 100)
        clock = clock_at(readings.last_time) - clock_at(readings.start.time)
        whole = np.where(read, clock, 1)[unit]
        share = (clock_at(readings.time) - clock_at(readings.previous_time)) / whole
        expected = share * total[unit]
        residual = growth - expected
        if not gauge.exact:
            # Where noise outweighs the process, a line through all the readings beats the last.
            x = (clock_at(readings.time) - clock_at(readings.start.time[unit])) / whole
            sums = [
                np.bincount(unit, x * y, readings.n_units)
                for y in (readings.level - readings.start.level[unit], x)
            ]
            line = np.maximum(sums[0] / np.maximum(sums[1], 1), typical / 100)
            total = total + _trust_in_line(readings, residual) * (line - total)
        variance = (
            np.bincount(unit, residual**2, readings.n_units)
            * readings.counts
            / np.maximum(readings.counts - 1, 1)
        )
        # Noise is symmetric, so the third moment belongs to the process.
        by_variance = np.mean(expected**2) / max(np.mean(residual**2), 1e-12 * step**2)
        by_skew = np.sqrt(2 * np.mean(expected**3) / max(np.mean(residual**3), 1e-12 * step**3))
        return cls(
            power=power,
            time=float(np.median(readings.last_time[read])),
            growth=typical,
            unit_growth=total,
            unit_cv=np.maximum(np.sqrt(variance) / total, 1e-4),
            step=step,
            shape=float(max(by_variance, by_skew)),
        )


@dataclass(frozen=True)
class PathScales:
    """What the default priors of a model of paths take from its data."""

    fleet: Fleet
    rough: RoughEstimates


NOISE_MEANING = {"sigma": "size of the error of one reading"}
NOISE = Parameter[PathScales]("sigma", lambda x: x.fleet.gauge.noise_prior(x.rough.step))


class ProcessModel(ModelSpec[Paths]):
    """The base of the models of degradation paths."""

    _takes = Paths
    noise: NoiseSetting = False
    stress: tuple[StressTerm, ...] = ()
    direction: Direction = "rising"

    def __init__(
        self,
        priors: Priors | None,
        domains: Mapping[str, Domain],
        stress: Sequence[StressTerm] = (),
    ) -> None:
        super().__init__(priors, {**domains, **prior_domains(THRESHOLD_PARAMETERS)}, stress)

    @property
    def _noise_law(self) -> Noise:
        return STUDENT_NOISE if self.noise == "student" else NORMAL_NOISE

    def _set_gauge(self, initial: Initial, resolution: float | None, monotone: bool = True) -> None:
        self.initial, self.resolution = initial, resolution
        if initial is not None and not (isinstance(initial, str) and initial == "first"):
            self.initial = arguments.number("initial", initial, "a number, 'first' or None")
        if resolution is not None:
            self.resolution = arguments.positive("resolution", resolution)
            if self.noise or not monotone:
                raise ValueError(
                    "resolution is for a monotone process without noise. Leave it out here: with "
                    "noise=True, sigma includes the rounding."
                )

    def _initial_on(self, data: Paths) -> Initial:
        return "first" if self.initial is None and is_blend(data) else self.initial

    def _fleet(
        self, given: ModelInputs[Paths], dynamics: Dynamics, population: Population
    ) -> Fleet:
        saved = None if given.conventions is None else Conventions.of(given.conventions)
        start = StartChoice(self._initial_on(given.data), self.direction, saved, given.per_unit)
        noise = self._noise_law if self.noise else None
        return Fleet(given.data, dynamics, population, self.stress, start, noise, self.resolution)

    @abstractmethod
    def _apply(self, given: ModelInputs[Paths]) -> PathModel: ...

    def _given_with(self, data: object, lifetimes: object, threshold: object) -> ModelInputs[Paths]:
        given = self._given(data)
        if lifetimes is None and threshold is None:
            return given
        level = arguments.number("threshold", threshold, "the level at which the lifetimes ended")
        if not isinstance(lifetimes, Lifetimes):
            wanted = "the Lifetimes that dg.read_lifetimes returns, if a threshold is given"
            arguments.refuse("lifetimes", wanted, lifetimes)
        check_fitted_together(given.data, lifetimes)
        return replace(given, failures=Failures(lifetimes, level))

    def build(
        self,
        data: Paths | Lifetimes,
        *,
        lifetimes: Lifetimes | None = None,
        threshold: float | None = None,
    ) -> pm.Model:
        """Return the PyMC model of `data`. The arguments are those of `fit`."""
        return self._build(self._given_with(data, lifetimes, threshold))

    def fit(
        self,
        data: Paths | Lifetimes,
        *,
        lifetimes: Lifetimes | None = None,
        threshold: float | None = None,
        **sample_kwargs: Any,
    ) -> Fit:
        """Sample the posterior, and warn if the result should not be trusted.

        By default nutpie runs 4 chains of 1000 draws at a `target_accept` of 0.9, or 0.8 for large
        pooled fleets. If that diverges it runs again at 0.99, and if it mixes poorly, for four
        times as long.

        Parameters
        ----------
        data : Paths
            The readings. If they have recorded failures, the law of the level at which units fail
            is learnt too. Several measures are each fitted alone, and give a `FitByMeasure`.
        lifetimes : Lifetimes, optional
            Failure times of other units, which have no readings in `data`.
        threshold : float, optional
            With `lifetimes`: the level at which those units failed.
        **sample_kwargs
            Those of `pymc.sample`, such as `draws`, `random_seed` and `progressbar`.
        """
        is_alone = lifetimes is None and threshold is None
        if is_alone and isinstance(data, Paths) and len(data.measures) > 1:
            return cast(Fit, fit_each_measure(data, data.measures, self.fit, sample_kwargs))
        return judged_fit(self._given_with(data, lifetimes, threshold), sample_kwargs)

    def prior_paths(
        self,
        data: Paths,
        times: ArrayLike,
        draws: int = 500,
        at: At = None,
        random_seed: RandomSeed = None,
    ) -> xr.DataArray:
        """Draw the readings of new units at `times` from the prior.

        `data` scales the default priors. The other arguments are those of `Fit.predictive_paths`.
        """
        applied, rng = self._apply(self._given(data)), arguments.generator(random_seed)
        times = np.atleast_1d(arguments.times("times", times, data.time_name))
        draws = arguments.whole_number("draws", draws, 1)
        applied.stress.planned("at", at)
        model = applied.build()
        for rv in model.free_RVs:
            if is_improper(rv, tuple(other for other in model.free_RVs if other is not rv)):
                raise ValueError(
                    f"The prior of {rv.name!r} is improper, so it cannot be drawn from."
                )
        model.potentials.clear()  # they hold the readings
        names = [rv.name for rv in model.free_RVs if not rv.name.startswith(LATENT)]
        # Numba cannot draw from every prior, and a few scalars do not repay compiling.
        drawn = pm.sample_prior_predictive(
            draws, model, names, random_seed=rng, compile_kwargs={"mode": "FAST_COMPILE"}
        )
        prior = Posterior(drawn["prior"].to_dataset(), applied.priors)
        with collected_warnings():  # The prior cannot tell if a stress is implausible.
            return predictive_paths(applied, prior, times, NewUnit(at), rng)
