"""What the models of degradation paths share."""

from abc import abstractmethod
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from numpy.typing import ArrayLike

from pymc_degradation._base import arguments
from pymc_degradation._base.arguments import RandomSeed
from pymc_degradation._base.display import lines_of
from pymc_degradation._base.exceptions import (
    DataWarning,
    collected_warnings,
    each_once,
    warn,
    warn_of,
)
from pymc_degradation._base.tensors import Tensor
from pymc_degradation._base.threads import BUILDING
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.data._internal import check_fitted_together
from pymc_degradation.evidence._internal import is_improper
from pymc_degradation.models._machinery.base import Applied, Given, ModelSpec
from pymc_degradation.parts._internal import (
    Conventions,
    Direction,
    Failures,
    Fleet,
    FleetFailures,
    Initial,
    Inputs,
    LatentForm,
    Readings,
    StartChoice,
    input_type,
)
from pymc_degradation.priors._internal import Priors, add_parameter
from pymc_degradation.results import Fit
from pymc_degradation.results._internal import (
    Answers,
    At,
    Description,
    PathAnswers,
    Posterior,
    Remedies,
    Report,
    check_paths,
    last_levels,
    predictive_paths,
)
from pymc_degradation.sampling._internal import LATENT, Hints, Options, Sampler, diagnose
from pymc_degradation.stress._internal import StressTerm

# With more units than this, a longer run is a wait that the user should choose.
_LARGE = 100
# With more parameters than this, their curvature costs more than it saves.
_MOST_WHITENED = 400
# A fit takes minutes if a gradient costs as much as so many exact readings.
_SLOW, _CONDENSED = 15_000, 30


def _as_data(name: str, array: np.ndarray) -> Tensor:
    return pm.Data(name, array, shape=input_type(array).shape)


class AppliedProcess(Applied[Paths]):
    """A subclass gives a `Fleet` and the default priors. It is then a `PathModel`."""

    remedies = Remedies()
    latent_form: LatentForm | None = None

    def __init__(self, given: Given[Paths], fleet: Fleet, defaults: Priors) -> None:
        super().__init__(given)
        self.fleet, self.stress = fleet, fleet.stress
        self._given_failures = given.failures
        self.failures = None if given.failures is None else FleetFailures(given.failures, fleet)
        self.stress.refuse_unknown(given.priors)
        self.priors = {**defaults, **given.priors}

    def add_parameters(self, inputs: Inputs) -> dict[str, Tensor]:
        """Add the shared parameters to the model in context, and then the units' own."""
        population, priors = self.fleet.population, self.priors
        params = {n: add_parameter(n, p) for n, p in priors.items() if n not in population.varying}
        return params | {n: population.add_varying(n, priors, params) for n in population.varying}

    def initvals(self) -> dict[str, float]:
        """Return starting values that are better than the priors' own."""
        return {}

    def inputs(self, readings: Readings) -> dict[str, np.ndarray]:
        """Return all that the model takes from `readings`. A refit may hold a unit out of use."""
        return self.fleet.gauge.inputs(readings) | {"in_use": (readings.counts > 0).astype(float)}

    def check(self, posterior: Posterior, most_units: int) -> Report:
        return check_paths(self, posterior, most_units)

    def must_refit(self, held: np.ndarray) -> list[int]:
        return []

    def build(self, form: LatentForm | None = None, refittable: bool = False) -> pm.Model:
        """Build the model; if `refittable`, with its inputs as `pm.Data`."""
        fleet, arrays = self.fleet, self.inputs(self.fleet.readings)
        with pm.Model(coords={"unit": self.data.units}, model=None) as model:
            inputs: Inputs = {n: _as_data(n, x) if refittable else x for n, x in arrays.items()}
            params = self.add_parameters(inputs)
            params |= {name: pm.Normal(name, dims="unit") for name in fleet.gauge.unit_errors}
            (form or fleet.gauge).observe(inputs, fleet.unit_parameters(params), params)
            if self.failures is not None:
                self.failures.observe(params)
        return model

    def _hints(self, form: LatentForm | None) -> Hints:
        pooled, large = not self.fleet.unit_names, len(self.data.units) > _LARGE
        # Many units make the posterior of shared parameters nearly normal, which allows long steps.
        target = 0.8 if pooled and large else 0.9
        kept = self.fleet.gauge.keeps_paths
        n_effects = len(self.fleet.unit_names) * len(self.data.units)
        # Condensed paths are for a quick answer, and a short run has no time to find its scales.
        is_quick = self.fleet.conventions.per_unit is not None
        whitens = pooled or (is_quick and n_effects <= _MOST_WHITENED)
        dense, hidden = whitens and form is None and not kept, () if kept else (LATENT,)
        return Hints(self.initvals(), dense, target, large, hidden)

    def sampler(self, options: Options, refittable: bool = True) -> Sampler:
        """Return the sampler of the fastest form."""
        form = self.latent_form
        with BUILDING:
            return Sampler(self.build(form, refittable), options, self._hints(form))

    def warn_if_slow(self) -> None:
        """Say so if a fit will take minutes, which it would not on condensed records."""
        readings = self.fleet.readings
        can_condense = np.minimum(readings.counts, _CONDENSED).sum() < len(readings.time) / 2
        if can_condense and self.gradient_cost > _SLOW:
            warn(
                f"A fit to these {len(self.data)} readings may take minutes. One to "
                f"paths.condensed(), with {_CONDENSED} a unit, gives nearly the same answers.",
                DataWarning,
            )

    @property
    def gradient_cost(self) -> float:
        """Roughly what a gradient costs, in exact readings."""
        return len(self.fleet.readings.time) * self.fleet.gauge.cost_of_reading(self.latent_form)

    def sample(self, model: pm.Model, rng: np.random.Generator, options: Options) -> xr.DataTree:
        self.warn_if_slow()
        with collected_warnings() as doubts:
            idata = self._sample_some_form(model, rng, options)
        warn_of(each_once(doubts))
        return idata

    def _sample_some_form(
        self, model: pm.Model, rng: np.random.Generator, options: Options
    ) -> xr.DataTree:
        if self.latent_form is not None:
            sampler = self.sampler(options, refittable=False)
            idata = sampler.sample(rng)
            may_fall_back = sampler.may_lengthen and self.latent_form.has_fallback
            if not (may_fall_back and diagnose(idata, [rv.name for rv in model.free_RVs])):
                return _density_marked_latent(idata)
        idata = Sampler(model, options, self._hints(None)).sample(rng)
        if not self.fleet.gauge.exact:
            draws = idata["posterior"].to_dataset()
            levels = last_levels(self.fleet, Posterior(draws, self.priors), rng)
            idata["posterior"] = draws.assign(level=levels)
        return idata

    def answers(self, posterior: Posterior) -> Answers:
        return PathAnswers(self, posterior)

    def unidentified(self) -> list[str]:
        if not self.stress.terms:
            return []
        informative = np.isin(np.arange(len(self.data)), self.fleet.readings.source)
        informative &= self.data.time > 0
        others = [] if self.failures is None else [self.failures.design[self.failures.data.failed]]
        return self.stress.unidentified(self.priors, informative, "readings", *others)

    def doubts_before(self) -> list[Warning]:
        return [*map(DataWarning, self.fleet.doubts), *super().doubts_before()]

    def description(self) -> Description:
        conventions = asdict(self.fleet.conventions)
        return replace(
            super().description(), conventions=conventions, failures=self._given_failures
        )

    def notes(self, posterior: Posterior) -> list[str]:
        lines = []
        if self.fleet.exposure.changes:
            lines.append("Stress changes within units; from now on, each keeps its last")
        if self.failures is not None:
            other = lines_of(self.failures.data)[0]
            lines.append(f"{other}, at the level {self.failures.threshold:g}")
        return lines


def _density_marked_latent(idata: xr.DataTree) -> xr.DataTree:
    """Rename the recorded density, which is that of the latent form and not of `Fit.model`."""
    stats = idata["sample_stats"].to_dataset()
    idata["sample_stats"] = stats.rename({k: f"{LATENT}{k}" for k in ("lp", "logp") if k in stats})
    return idata


class ProcessModel(ModelSpec[Paths]):
    """The base of the models of degradation paths."""

    _takes = Paths
    noise = False
    stress: tuple[StressTerm, ...] = ()
    direction: Direction = "rising"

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

    def _start(self, given: Given[Paths]) -> StartChoice:
        saved = None if given.conventions is None else Conventions.of(given.conventions)
        return StartChoice(self.initial, self.direction, saved, given.per_unit)

    @abstractmethod
    def _apply(self, given: Given[Paths]) -> AppliedProcess: ...

    def _given_with(self, data: object, lifetimes: object, threshold: object) -> Given[Paths]:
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
            The readings.
        lifetimes : Lifetimes, optional
            Failure times of other units, which have no readings in `data`.
        threshold : float, optional
            With `lifetimes`: the level at which those units failed.
        **sample_kwargs
            Those of `pymc.sample`, such as `draws`, `random_seed` and `progressbar`.
        """
        return self._fit(self._given_with(data, lifetimes, threshold), sample_kwargs)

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
        duty = applied.stress.duty(None, at, applied.fleet.dynamics.stress_acts_on_time)
        return predictive_paths(applied.fleet, prior, times, duty, None, rng)
