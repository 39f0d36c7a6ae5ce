"""Any degradation process on one data set: its likelihood and its PyMC model."""

import math

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from pymc_degradation._lifetime_rows import refuse_rows
from pymc_degradation._tensors import Tensor, as_float
from pymc_degradation.data import Paths
from pymc_degradation.distributions._process import Process
from pymc_degradation.evidence._fingerprint import Fingerprint, digest
from pymc_degradation.evidence._priors import is_improper
from pymc_degradation.life import Life
from pymc_degradation.models._model import Model, Posterior, Problem
from pymc_degradation.models._readings import Direction, Initial, Readings, check_exact, prepare
from pymc_degradation.models._report import Report
from pymc_degradation.models._sampling import Sampler
from pymc_degradation.models._stress import StressDesign, StressTerm

type Arrays = Mapping[str, Any]


def _as_data(name: str, array: np.ndarray) -> Tensor:
    """Add an array whose length may change in a refit. A table keeps its row for each unit."""
    shape = (len(array), None) if array.ndim == 2 else (None,) * array.ndim
    return pm.Data(name, array, shape=shape)


class ProcessModel(Model):
    """The base of the models of degradation paths."""

    noise = False
    stress: tuple[StressTerm, ...] = ()
    direction: Direction = "rising"

    def _set_gauge(self, initial: Initial, resolution: float | None) -> None:
        if not (
            initial in (None, "first") or (not isinstance(initial, str) and math.isfinite(initial))
        ):
            raise ValueError(f"initial must be a number, 'first' or None, not {initial!r}.")
        if resolution is not None and not 0 < resolution < math.inf:
            raise ValueError(f"resolution must be positive and finite, not {resolution}.")
        self.initial, self.resolution = initial, resolution

    def prior_paths(
        self, data: Paths, times: Any, draws: int = 500, at: Any = None, random_seed: Any = None
    ) -> Any:
        """Draw the readings of new units at `times` from the prior.

        `data` scales the default priors. The other arguments are those of `Fit.predictive_paths`.
        """
        from pymc_degradation.models._predictions import predictive_paths

        problem, rng = self._problem(data), np.random.default_rng(random_seed)
        model = problem.build()
        for rv in model.free_RVs:
            if is_improper(rv, tuple(other for other in model.free_RVs if other is not rv)):
                raise ValueError(
                    f"The prior of {rv.name!r} is improper, so it cannot be drawn from."
                )
        names = [rv.name for rv in model.free_RVs]
        prior = pm.sample_prior_predictive(draws, model, names, random_seed=rng)[
            "prior"
        ].to_dataset()
        return predictive_paths(problem, Posterior(prior, problem.priors), times, at, None, rng)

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
        self.readings = prepare(data, model.initial, model.direction, model.noise)
        if not self.noise:
            check_exact(
                self.readings, data, self.process.increments.monotone, self.resolution, self.remedy
            )
        self.ties = (
            not self.noise
            and self.resolution is not None
            and bool((self.readings.growth == 0).any())
        )
        self.stress = StressDesign(model.stress, data.covariates, data._place, np.ones(len(data)))
        first = np.searchsorted(data.unit_index, np.arange(len(data.units)))
        for column, values in self.stress.conditions.items():
            refuse_rows(
                values != values[first][data.unit_index],
                f"{column} changes within the unit, but each unit must have one stress",
                data._place,
            )
        self.unit_design = self.stress.matrix[first], self.stress.offset[first]
        # The parameters that differ between units, and each one's law in the population.
        self.effects: dict[str, Any] = {}

    @abstractmethod
    def add_parameters(self, arrays: Arrays) -> dict[str, Tensor]: ...

    @abstractmethod
    def increment(self, arrays: Arrays, *params: Any) -> Tensor:
        """Return the distribution of the growths, given the process's parameters by row."""

    def noisy_path(self, arrays: Arrays, params: Mapping[str, Any]) -> tuple[Tensor, Any]:
        """Return the distribution of noisy readings, and the values that it is to explain."""
        raise NotImplementedError

    def unit_parameters(self, params: Mapping[str, Any], design: Any) -> tuple[Any, ...]:
        """Return the process's parameters for units with this stress design."""
        return tuple(params[name] for name in self.names)

    def has_mean(self, params: Mapping[str, np.ndarray]) -> Any:
        """Say for each draw whether the population leaves a new unit's life a finite mean."""
        return True

    def check_level(self, level: float | None, params: Mapping[str, np.ndarray]) -> None:
        """Refuse a starting level that the process cannot have."""

    def start_error(self, params: Mapping[str, Any]) -> Any:
        """Return each unit's true starting level less its origin's."""
        return 0.0

    def new_starts(self, params: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return a new unit's equally likely starting levels, by draw (or 1) and in order."""
        return np.sort(self.readings.origin_level)[None]

    def must_refit(self, held: np.ndarray) -> list[int]:
        """List the units without whose `held` readings the posterior reaches further than now."""
        return []

    def arrays(self, readings: Readings) -> dict[str, np.ndarray]:
        """Return all that the likelihood takes from `readings`."""
        if self.noise:
            gained = readings.level - readings.origin_level[readings.unit]
            return {
                "times": readings.padded(readings.time, np.inf),
                "gained": readings.padded(gained, 0.0),
            }
        growth, tied = readings.growth, self.ties & (readings.growth == 0)
        return {
            "row_unit": readings.unit,
            "start": readings.start,
            "end": readings.time,
            "previous": readings.previous,
            "gained": np.where(tied, self.resolution or 0.0, growth),
            "limit": np.where(tied, self.resolution or 0.0, -np.inf),
        }

    def likelihood(self, arrays: Arrays, params: Mapping[str, Any]) -> tuple[Tensor, Any]:
        """Return a distribution and its observed value. Units lie on the parameters' last axis."""
        if self.noise:
            return self.noisy_path(arrays, params)
        own = map(as_float, self.unit_parameters(params, self.unit_design))
        by_row = (x if x.type.shape[-1:] in ((), (1,)) else x[..., arrays["row_unit"]] for x in own)
        dist = self.increment(arrays, *by_row)
        if self.ties:  # a tie says only that the unit grew by less than the gauge's resolution
            dist = pm.Censored.dist(dist, arrays["limit"], None)
        return dist, arrays["gained"]

    def observe(self, arrays: Arrays, params: Mapping[str, Tensor]) -> None:
        dist, values = self.likelihood(arrays, params)
        name = "readings" if self.noise else "growth"
        pm.modelcontext(None).register_rv(dist, name, observed=values)

    def build(self, refittable: bool = False, observe: Any = None) -> pm.Model:
        """Build the model; if `refittable`, with its arrays as `pm.Data`."""
        arrays: Arrays = self.arrays(self.readings)
        with pm.Model(coords={"unit": self.data.units}, model=None) as model:
            if refittable:
                arrays = {name: _as_data(name, x) for name, x in arrays.items()}
            (observe or self.observe)(arrays, self.add_parameters(arrays))
        return model

    def sampler_of(self, model: pm.Model, options: Mapping[str, Any]) -> Sampler:
        return Sampler(model, self.initvals(), options, dense=not self.effects)

    def sampler(self, options: Mapping[str, Any], refittable: bool = True) -> Sampler:
        """Return the fastest sampler; if `refittable`, one that can run on other `arrays`."""
        return self.sampler_of(self.build(refittable), options)

    def true_paths(self, params: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """Draw the true levels at the readings, by draw, unit and reading."""
        levels = self.readings.padded(self.readings.level, np.nan)
        return np.broadcast_to(levels, (len(params[self.names[0]]), *levels.shape))

    def warn_about_design(self) -> None:
        if self.stress.terms:
            informative = np.isin(np.arange(len(self.data)), self.readings.source)
            self.stress.warn_if_unidentified(self.priors, informative, "readings")

    def check_fit(self, posterior: Posterior) -> Report:
        from pymc_degradation.models._misfit import check_paths

        return check_paths(self, posterior)

    def fingerprint(self) -> Fingerprint:
        readings = self.readings
        rounded = (readings.growth == 0) * (self.resolution or 0.0) * self.ties
        return {"paths": digest(readings.time, readings.sign * readings.level, rounded)}

    def lifetime(
        self, posterior: Posterior, threshold: float | None, at: Any, level: float | None
    ) -> Life:
        from pymc_degradation.models._predictions import new_unit_life

        return new_unit_life(self, posterior, threshold, at, level)
