"""Any degradation process on one data set: its likelihood and its PyMC model."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import xarray as xr

from pymc_degradation._base import arguments, pymc_internals
from pymc_degradation._base.exceptions import DataWarning, warn
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation._base.progress import progress
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import row_names
from pymc_degradation.distributions._internal import Process, blocks
from pymc_degradation.evidence._internal import Fingerprint, digest, is_improper
from pymc_degradation.life import Life
from pymc_degradation.models._model import Model, Posterior, Problem
from pymc_degradation.models._report import Report
from pymc_degradation.parts._internal import (
    Arrays,
    Direction,
    ExactGauge,
    Gauge,
    Initial,
    Readings,
    RoundingGauge,
    StartRule,
    settle_start,
)
from pymc_degradation.sampling._internal import Hints, Sampler
from pymc_degradation.stress._internal import StressDesign, StressTerm


def _as_data(name: str, array: np.ndarray) -> Tensor:
    """Add an array whose length may change in a refit. A table keeps its row for each unit."""
    shape = (len(array), None) if array.ndim == 2 else (None,) * array.ndim
    return pm.Data(name, array, shape=shape)


class ProcessModel(Model):
    """The base of the models of degradation paths."""

    noise = False
    stress: tuple[StressTerm, ...] = ()
    direction: Direction = "rising"
    # A saved fit brings the start and the treatment of rounding with which it was made, and what
    # is known to be wrong with those.
    _start: StartRule | None = None
    _outdated: tuple[str, ...] = ()
    _rounding: Callable[[Process, Paths, Readings, float], Gauge] = RoundingGauge

    def _set_gauge(self, initial: Initial, resolution: float | None) -> None:
        self.initial, self.resolution = initial, resolution
        if initial is not None and not (isinstance(initial, str) and initial == "first"):
            self.initial = arguments.number("initial", initial, "a number, 'first' or None")
        if resolution is not None:
            self.resolution = arguments.positive("resolution", resolution)

    def prior_paths(
        self, data: Paths, times: Any, draws: int = 500, at: Any = None, random_seed: Any = None
    ) -> Any:
        """Draw the readings of new units at `times` from the prior.

        `data` scales the default priors. The other arguments are those of `Fit.predictive_paths`.
        """
        from pymc_degradation.models._predictions import predictive_paths

        problem, rng = self._problem(data), arguments.generator(random_seed)
        times = np.atleast_1d(arguments.times("times", times, data.time_name))
        draws, at = arguments.whole_number("draws", draws, 1), problem.stress.checked("at", at)
        model = problem.build()
        for rv in model.free_RVs:
            if is_improper(rv, tuple(other for other in model.free_RVs if other is not rv)):
                raise ValueError(
                    f"The prior of {rv.name!r} is improper, so it cannot be drawn from."
                )
        names = [rv.name for rv in model.free_RVs]
        with pymc_internals.cache_only_if_writable():
            drawn = pm.sample_prior_predictive(draws, model, names, random_seed=rng)
        prior = drawn["prior"].to_dataset()
        return predictive_paths(problem, problem.posterior(prior), times, at, None, rng)

    @abstractmethod
    def _problem(self, data: Paths) -> "ProcessProblem": ...


class ProcessProblem(Problem):
    """A subclass gives the process, its priors and its parameters; the rest follows."""

    data: Paths
    process: Process
    # The process's parameters, in its order.
    names: ClassVar[tuple[str, ...]]
    remedy = "if that is measurement error, use dg.GammaProcess(noise=True)"
    # What to try if the units differ more, or the paths bend more, than the model allows.
    spread_remedy = "try dg.GammaProcess(varying='mu', power=None)"
    bend_remedy = "try another model, or wider priors"

    def __init__(self, model: ProcessModel, data: Paths) -> None:
        self.data, self.noise, self.resolution = data, model.noise, model.resolution
        self.stress = StressDesign(model.stress, data, np.ones(len(data)))
        first = np.searchsorted(data.unit_index, np.arange(len(data.units)))
        for column, values in self.stress.conditions.items():
            refuse_rows(
                values != values[first][data.unit_index],
                f"{column} changes within the unit, but each unit must have one stress",
                row_names(data),
            )
        self.unit_design = self.stress.rows[first]
        self.start_rule, self.doubts = self._settle_start(model)
        self.readings = Readings.of(data, self.start_rule.start_of(data, self.noise))
        self.outdated = model._outdated
        self.gauge = self.make_gauge(model)
        self.gauge.check(self.remedy)
        self.inspections = self.readings.inspections()
        # The parameters that differ between units, and each one's law in the population.
        self.effects: dict[str, Any] = {}

    def _settle_start(self, model: ProcessModel) -> tuple[StartRule, list[str]]:
        if model._start is not None:
            return model._start, []
        return settle_start(
            self.data,
            model.initial,
            model.direction,
            self.unit_design.matrix,
            monotone=self.process.increments.monotone and not self.noise,
            rounded=self.resolution is not None,
        )

    def make_gauge(self, model: ProcessModel) -> Gauge:
        if model.resolution is None:
            return ExactGauge(self.process, self.data, self.readings)
        return model._rounding(self.process, self.data, self.readings, model.resolution)

    @abstractmethod
    def add_parameters(self, arrays: Arrays) -> dict[str, Tensor]: ...

    def unit_parameters(self, params: Mapping[str, Any], design: Any) -> tuple[Any, ...]:
        """Return the process's parameters for units with this stress design."""
        return tuple(params[name] for name in self.names)

    def has_mean(self, params: Mapping[str, np.ndarray]) -> Any:
        """Say for each draw whether the population leaves a new unit's life a finite mean."""
        return True

    def level_range(self, params: Mapping[str, np.ndarray]) -> tuple[Any, Any]:
        """Return the least level that the process can have and the one that it stays below."""
        return -np.inf, np.inf

    def check_level(self, level: float | None, params: Mapping[str, np.ndarray]) -> None:
        """Refuse a starting level that the process cannot have."""
        low, high = self.level_range(params)
        if level is not None and not low <= level < np.min(high):
            raise ValueError(f"level must lie from {low:g} to below the bound, not at {level:g}.")

    @property
    def gauge_remedy(self) -> str:
        """What to try if the readings have more error than the gauge allows."""
        if self.noise:
            return "sigma is too small: check its prior, and that repeats are independent readings"
        if self.resolution is None and self.process.increments.monotone:
            return f"if readings are rounded, give resolution=, and {self.remedy}"
        return self.remedy

    def new_starts(self, params: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return a new unit's equally likely starting levels, by draw (or 1) and in order."""
        return np.sort(self.readings.start.level)[None]

    def must_refit(self, held: np.ndarray) -> list[int]:
        """List the units without whose `held` readings the posterior reaches further than now."""
        return []

    def arrays(self, readings: Readings) -> dict[str, np.ndarray]:
        """Return all that the likelihood takes from `readings`."""
        return self.gauge.arrays(readings)

    def likelihood(self, arrays: Arrays, params: Mapping[str, Any]) -> tuple[Tensor, Any]:
        """Return a distribution and its observed value. Units lie on the parameters' last axis."""
        return self.gauge.likelihood(arrays, self.unit_parameters(params, self.unit_design), params)

    def observe(self, arrays: Arrays, params: Mapping[str, Tensor]) -> None:
        self.gauge.observe(arrays, self.unit_parameters(params, self.unit_design), params)

    def build(self, refittable: bool = False, observe: Any = None) -> pm.Model:
        """Build the model; if `refittable`, with its arrays as `pm.Data`."""
        arrays: Arrays = self.arrays(self.readings)
        with pm.Model(coords={"unit": self.data.units}, model=None) as model:
            if refittable:
                arrays = {name: _as_data(name, x) for name, x in arrays.items()}
            (observe or self.observe)(arrays, self.add_parameters(arrays))
        return model

    def sampler_of(self, model: pm.Model, options: Mapping[str, Any]) -> Sampler:
        large = self.readings.n_units > 100
        return Sampler(model, options, Hints(self.initvals(), not self.effects, large=large))

    def sampler(self, options: Mapping[str, Any], refittable: bool = True) -> Sampler:
        """Return the fastest sampler; if `refittable`, one that can run on other `arrays`."""
        return self.sampler_of(self.build(refittable), options)

    def sample(
        self, model: pm.Model, rng: np.random.Generator, options: Mapping[str, Any]
    ) -> xr.DataTree:
        idata = super().sample(model, rng, options)
        if not self.gauge.exact:
            draws = idata["posterior"].to_dataset()
            idata["posterior"] = draws.assign(level=self._last_levels(self.posterior(draws), rng))
        return idata

    def _last_levels(self, posterior: Posterior, rng: np.random.Generator) -> xr.DataArray:
        readings = self.readings
        parts = blocks(posterior.size, readings.n_units * readings.counts.max(), 200_000)
        levels = [
            self.true_paths(posterior.take(part), rng)[:, range(readings.n_units), readings.counts]
            for part in progress(parts, "Drawing true levels")
        ]
        return posterior.label(readings.sign * np.vstack(levels), "level", unit=self.data.units)

    def true_paths(self, params: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """Draw the true levels by draw and unit: at the start, and then at each reading."""
        return self.gauge.true_paths(self.unit_parameters(params, self.unit_design), params, rng)

    def warn_about_design(self) -> None:
        for doubt in self.doubts + self.gauge.doubts():
            warn(doubt, DataWarning)
        super().warn_about_design()

    def unidentified(self) -> list[str]:
        if not self.stress.terms:
            return []
        informative = np.isin(np.arange(len(self.data)), self.readings.source)
        return self.stress.unidentified(self.priors, informative, "readings")

    def check_fit(self, posterior: Posterior) -> Report:
        from pymc_degradation.models._misfit import check_paths

        report = check_paths(self, posterior)
        return replace(report, findings=[*self.outdated, *report.findings])

    def fingerprint(self) -> Fingerprint:
        readings = self.readings
        rounded = (readings.growth == 0) * (self.resolution or 0.0)
        return {"paths": digest(readings.time, readings.sign * readings.level, rounded)}

    def lifetime(
        self, posterior: Posterior, threshold: float | None, at: Any, level: float | None
    ) -> Life:
        from pymc_degradation.models._predictions import new_unit_life

        self.stress.asked_for(posterior, at=at)
        return new_unit_life(self, posterior, threshold, at, level)
