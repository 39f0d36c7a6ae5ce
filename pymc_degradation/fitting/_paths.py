"""A model of degradation paths on one data set."""

from dataclasses import asdict, dataclass, replace

import numpy as np
import pymc as pm
import xarray as xr

from pymc_degradation._base.display import lines_of
from pymc_degradation._base.exceptions import (
    DataWarning,
    Finding,
    collected_warnings,
    each_once,
    warn,
    warn_of,
)
from pymc_degradation._base.jobs import BUILDING, progress
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.data import Paths
from pymc_degradation.evidence._internal import Fingerprint
from pymc_degradation.fitting._meanings import with_populations
from pymc_degradation.fitting._model import Description, ModelInputs, ModelOnData, Posterior
from pymc_degradation.parts._internal import (
    THRESHOLD_PARAMETERS,
    AskedThreshold,
    Fleet,
    FleetFailures,
    Inputs,
    LatentForm,
    LearntThreshold,
    Readings,
    RecordedFailures,
    Threshold,
    blocks_of_paths,
    input_type,
    required_threshold,
)
from pymc_degradation.priors._internal import Priors, add_parameter
from pymc_degradation.sampling._internal import LATENT, Options, Sampler, SamplerHints, diagnose

# With more units than this, a longer run is a wait that the user should choose.
_LARGE = 100
# With more parameters than this, their curvature costs more than it saves.
MOST_WHITENED = 400
# A fit takes minutes if a gradient costs as much as this many exact readings.
_SLOW_GRADIENT_COST = 15_000
_CONDENSED_PER_UNIT = 30


@dataclass
class Remedies:
    """What to try if the units differ more than a model allows, or their rates change more."""

    spread: str = "try dg.GammaProcess(varying='mu', power=None)"
    bend: str = "fit dg.ModelAverage(), which tries several kinds of bend"
    level: str = bend
    stress: str = "try other stress terms, or leave out a level at which the mechanism changes"


def _as_data(name: str, array: np.ndarray) -> Tensor:
    return pm.Data(name, array, shape=input_type(array).shape)


class PathModel(ModelOnData[Paths]):
    """A subclass gives a `Fleet` and the default priors."""

    latent_form: LatentForm | None = None

    def __init__(self, given: ModelInputs[Paths], fleet: Fleet, defaults: Priors) -> None:
        super().__init__(given)
        self.fleet, self.stress = fleet, fleet.stress
        self.remedies = Remedies()
        self._given_failures = given.failures
        self.failures = None
        if given.failures is not None:
            rule = self.failure_rule(given.failures.threshold)
            self.failures = FleetFailures(given.failures.data, rule, fleet)
        self.stress.refuse_unknown(given.priors)
        self.recorded = RecordedFailures(fleet) if fleet.learns_threshold else None
        self.priors = {**defaults, **self._threshold_priors(given), **given.priors}

    def _threshold_priors(self, given: ModelInputs[Paths]) -> Priors:
        if self.recorded is None:
            for name in given.priors.keys() & {x.name for x in THRESHOLD_PARAMETERS}:
                raise ValueError(
                    f"{name} has a prior, but no unit has a recorded failure. For a threshold "
                    "that is known only roughly, ask with a distribution as threshold=."
                )
            return {}
        if given.failures is not None:
            raise ValueError("Paths with recorded failures take no lifetimes=.")
        return {x.name: x.default_prior(self.recorded) for x in THRESHOLD_PARAMETERS}

    def failure_rule(
        self, threshold: AskedThreshold, posterior: Posterior | None = None
    ) -> Threshold:
        """Without a `threshold`, return that which the `posterior` has learnt."""
        if isinstance(threshold, Threshold):
            return threshold
        if threshold is None and self.recorded is not None and posterior is not None:
            return LearntThreshold.of(self.fleet, posterior)
        return self._spec._failure_rule(required_threshold(threshold))

    def add_parameters(self, inputs: Inputs) -> dict[str, Tensor]:
        """Add the shared parameters to the model in context, and then the units' own."""
        population, priors = self.fleet.population, self.priors
        params = {n: add_parameter(n, p) for n, p in priors.items() if n not in population.varying}
        return params | {n: population.add_varying(n, priors, params) for n in population.varying}

    @property
    def needs_rows_at_zero(self) -> bool:
        """Whether a table of other units must state or read their start, to be fitted alike."""
        start = self.fleet.readings.start
        is_set = isinstance(vars(self._spec)["initial"], float)
        return start.is_reading or (not is_set and bool(start.level.any()))

    def initvals(self) -> dict[str, float]:
        """Return starting values that are better than the priors' own."""
        return {}

    def inputs(self, readings: Readings) -> dict[str, np.ndarray]:
        """Return all that the model takes from `readings`. A refit may hold a unit out of use."""
        in_use = (readings.counts > 0) | (self.fleet.readings.counts == 0)
        return self.fleet.gauge.inputs(readings) | {"in_use": in_use.astype(float)}

    def must_refit(self, held: np.ndarray) -> list[int]:
        """List the units without whose `held` readings the posterior reaches further than now."""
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
            if self.recorded is not None:
                names = (x.name for x in THRESHOLD_PARAMETERS if x.name not in params)
                params |= {name: add_parameter(name, self.priors[name]) for name in names}
                pm.Potential("ends", inputs["in_use"] * self.recorded.log_terms(inputs, params))
        return model

    @property
    def n_effects(self) -> int:
        """The number of parameters that belong to single units."""
        return len(self.fleet.unit_names) * len(self.data.units)

    def _hints(self, form: LatentForm | None) -> SamplerHints:
        pooled, large = not self.fleet.unit_names, len(self.data.units) > _LARGE
        # Many units make the posterior of shared parameters nearly normal, which allows long steps.
        target = 0.8 if pooled and large else 0.9
        # Condensed paths are for a quick answer, and a short run has no time to find its scales.
        is_quick = self.fleet.conventions.per_unit is not None
        whitens = pooled or (is_quick and self.n_effects <= MOST_WHITENED)
        usual = SamplerHints(self.initvals(), whitens and form is None, target, large)
        return self.fleet.gauge.sampler_hints(usual)

    def sampler(self, options: Options, refittable: bool = True) -> Sampler:
        """Return the sampler of the fastest form."""
        form = self.latent_form
        with BUILDING:
            return Sampler(self.build(form, refittable), options, self._hints(form))

    def warn_if_slow(self) -> None:
        """Say so if a fit will take minutes, which it would not on condensed records."""
        readings = self.fleet.readings
        can_condense = (
            np.minimum(readings.counts, _CONDENSED_PER_UNIT).sum() < len(readings.time) / 2
        )
        if can_condense and self.gradient_cost > _SLOW_GRADIENT_COST:
            warn(
                f"A fit to these {len(self.data)} readings may take minutes. One to "
                f"paths.condensed(), with {_CONDENSED_PER_UNIT} a unit, gives nearly the same "
                "answers.",
                DataWarning,
            )

    @property
    def gradient_cost(self) -> float:
        """Roughly what a gradient costs, in exact readings."""
        cost = len(self.fleet.readings.time) * self.fleet.gauge.cost_of_reading(self.latent_form)
        return cost * (self.fleet.gauge.passes_for_latest if self.recorded else 1)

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

    def fingerprint(self) -> Fingerprint:
        others = "" if self.failures is None else self.failures.digest()
        return {kind: digest + others for kind, digest in self.fleet.fingerprint().items()}

    def doubts_before(self) -> list[Finding]:
        doubts = self.fleet.doubts + (self.recorded.doubts() if self.recorded else [])
        if not self.stress.terms:
            return doubts
        informative = np.isin(np.arange(len(self.data)), self.fleet.readings.source)
        informative &= self.data.time > 0
        others = [] if self.failures is None else [self.failures.design[self.failures.data.failed]]
        unidentified = self.stress.unidentified(self.priors, informative, "readings", *others)
        return doubts + unidentified

    def description(self) -> Description:
        conventions = asdict(self.fleet.conventions)
        return replace(
            super().description(), conventions=conventions, failures=self._given_failures
        )

    def meanings(self) -> dict[str, str]:
        population = self.fleet.population
        on_log = [name for name in population.varying if population.is_lognormal(name)]
        return with_populations(self._spec._meanings, on_log) | self.stress.meanings("life")

    def notes(self, posterior: Posterior) -> list[str]:
        lines = []
        if self.fleet.exposure.changes:
            lines.append("Stress changes within units; from now on, each keeps its last")
        if self.failures is not None:
            other = lines_of(self.failures.data)[0]
            lines.append(f"{other}, at the level {self.failures.rule.level:g}")
        if self.recorded is not None:
            level = LearntThreshold.of(self.fleet, posterior).level
            scale = np.median(posterior["threshold_scale"])
            lines.append(f"Units fail at about the level {level:.4g}, give or take {scale:.2g}")
        return lines


def _density_marked_latent(idata: xr.DataTree) -> xr.DataTree:
    """Rename the recorded density, which is that of the latent form and not of `Fit.model`."""
    stats = idata["sample_stats"].to_dataset()
    idata["sample_stats"] = stats.rename({k: f"{LATENT}{k}" for k in ("lp", "logp") if k in stats})
    return idata


def last_levels(fleet: Fleet, posterior: Posterior, rng: np.random.Generator) -> xr.DataArray:
    """Draw each unit's true level at its last reading, as a posterior holds it."""
    levels = np.empty((posterior.size, fleet.readings.n_units))
    for group, part in progress(blocks_of_paths(fleet, posterior.size), "Drawing true levels"):
        paths = group.fleet.true_paths(group.draws_of(posterior.take(part)), rng)
        levels[part, group.units] = paths[:, range(len(group.units)), group.fleet.readings.counts]
    return posterior.label(fleet.readings.sign * levels, "level", unit=fleet.data.units)
