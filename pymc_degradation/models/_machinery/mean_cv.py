"""The model behind the gamma, Wiener and inverse Gaussian processes.

Unit i grows by independent increments, with the mean mu_i T and the variance (mu_i nu_i)^2 T. The
operational time T is t^power, unless the process has another clock. Stress divides a unit's life by
a factor, through its clock or its mean alone. With a `level_power`, that holds for a Box-Cox map of
the level.
"""

import math

from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc.distributions.shape_utils import change_dist_size
from scipy import stats

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import (
    DataWarning,
    Finding,
    IdentifiabilityWarning,
    UnreliableEstimateWarning,
)
from pymc_degradation._base.tensors import Array, Numeric, Tensor, as_float
from pymc_degradation.data import Paths
from pymc_degradation.distributions._internal import MeanCVProcess, PowerClock, make_rv, transformed
from pymc_degradation.fitting._internal import ModelInputs, PathModel, Posterior, Remedies
from pymc_degradation.models._machinery.level_power import (
    LEVEL_POWER,
    add_level_power,
    typical_level,
    with_possible_level_power,
)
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
    LevelDynamics,
    LogNormalPopulation,
    MeanCVDynamics,
    NoiseSetting,
    Parameter,
    PooledPopulation,
    Population,
    TruncatedNormalPopulation,
    checked_noise,
    checked_varying,
    prior_domains,
)
from pymc_degradation.priors._internal import DefaultPrior, Priors, add_parameter, allows, support
from pymc_degradation.sampling._internal import add_partly_centred, log_moments
from pymc_degradation.stress._internal import StressTerm, as_terms

_POPULATIONS = {"lognormal": LogNormalPopulation, "truncated_normal": TruncatedNormalPopulation}


def _doubt_first_steps(fleet: Fleet, power: float) -> list[Finding]:
    """Object if paths that are only assumed to start from 0 leap away from it."""
    readings = fleet.inspections
    clock_at, first = PowerClock(0.0, power).at, readings.position == 0
    clock = clock_at(readings.time) - clock_at(readings.previous_time)
    is_stated = (
        readings.start.used.any() or readings.start.level.any() or (fleet.data.time == 0).any()
    )
    if is_stated or fleet.exposure.changes or not clock[~first].any():
        return []
    later = readings.growth[~first]
    expected = np.median(clock[first]) * later.sum() / clock[~first].sum()
    usual = max(expected, np.sqrt(np.mean(later**2)))
    if not np.quantile(readings.growth[first], 0.25) > 8 * usual:
        return []
    fault = (
        "The paths are taken to start from 0, but their first step is far larger than the later "
        "ones."
    )
    remedy = "If they start elsewhere, pass initial=; if they slow down, power=None."
    return [Finding(DataWarning, fault, remedy)]


def _doubt_stress_law(fleet: Fleet, stress_on: str, posterior: Posterior) -> list[Finding]:
    """Object if the units' own rates still follow the stress that should explain them."""
    matrix = np.column_stack([np.ones(fleet.readings.n_units), fleet.design.matrix])
    terms, spare = matrix.shape[1] - 1, len(matrix) - matrix.shape[1]
    if "mu" not in fleet.population.varying or not terms or spare < 3:
        return []
    rates = np.log(posterior["mu"]).mean(axis=0)
    left = np.var(rates - matrix @ np.linalg.lstsq(matrix, rates)[0])
    if not stats.f.sf((np.var(rates) / left - 1) * spare / terms, terms, spare) < 1e-3:
        return []
    advice = "try stress_on='mu'" if stress_on == "time" else "try other stress terms"
    fault = (
        "The units' own rates still follow the stress, so the stress coefficients do not "
        "describe how fast they degrade."
    )
    remedy = f"Do not extrapolate from this fit; {advice}."
    return [Finding(UnreliableEstimateWarning, fault, remedy)]


def _doubt_noise(
    fleet: Fleet, priors: Priors, elapsed: np.ndarray, posterior: Posterior
) -> list[Finding]:
    """Object if the scatter over a typical `elapsed` time may be the process's or the gauge's."""
    name = "nu_loc" if "nu_loc" in priors else "nu"
    if "sigma" not in priors or isinstance(priors[name], float):
        return []
    nu = (np.log(posterior[name]) - np.log(elapsed) / 2).mean(axis=1)
    factor = np.exp(np.ptp(np.quantile(nu, [0.05, 0.95])))
    sigma = np.log(posterior["sigma"][:, 0])
    traded = np.ptp(sigma) > 0 and np.corrcoef(nu, sigma)[0, 1] < -0.7
    if not (factor > 8 or traded):
        return []
    cures = []
    if not isinstance(priors["sigma"], float):
        cures.append("a known sigma")
        if not fleet.readings.is_repeat.any():
            cures.append("repeated readings at one time")
    fault = (
        "These data cannot separate nu, the volatility of the process, from sigma, the noise: nu "
        f"is uncertain by a factor of {factor:.1f}. The spread of predicted lives depends on the "
        "priors."
    )
    remedy = f"It would help to have {', '.join([*cures, 'longer records'])} or more units."
    return [Finding(IdentifiabilityWarning, fault, remedy, subject="nu against sigma")]


# The units of mu and nu depend on those of the clock, so their priors are set at a typical age.
def _rate_prior(scales: PathScales) -> DefaultPrior:
    return DefaultPrior(math.log(scales.rough.growth), 2, per_unit=-math.log(scales.rough.time))


def _volatility_prior(scales: PathScales) -> DefaultPrior:
    return DefaultPrior(math.log(0.25), 1.5, per_unit=math.log(scales.rough.time) / 2)


_POWER = Parameter[PathScales]("power", lambda _: DefaultPrior(0.0, 0.7))
_PARAMETERS = (
    Parameter("mu", _rate_prior, may_vary=True),
    Parameter("nu", _volatility_prior, may_vary=True),
)


class _RateModel(PathModel):
    def __init__(self, given: ModelInputs[Paths], fleet: Fleet, spec: "MeanCVModel") -> None:
        dynamics, parameters, set_values = fleet.dynamics, spec._parameters, spec._set_values
        assert isinstance(dynamics, MeanCVDynamics)
        self._dynamics, prior = dynamics, {**set_values, **given.priors}.get("power")
        fixed = prior if isinstance(prior, float) else None
        self._rough = RoughEstimates.of(fleet.inspections, fixed, fleet.gauge)
        defaults = fleet.population.default_priors(parameters, PathScales(fleet, self._rough))
        super().__init__(given, fleet, {**defaults, **fleet.stress.default_priors(), **set_values})
        if isinstance(dynamics, LevelDynamics):
            self.priors = with_possible_level_power(fleet, self.priors)
        self.latent_form = fleet.gauge.latent_form(self._rough.shape)
        varies = "mu" in fleet.population.varying
        self.remedies = Remedies(spread="try wider priors" if varies else "pass varying='mu'")
        if fixed is not None:
            self.remedies.bend = f"pass power=None if that comes with age, or {self.remedies.bend}"
        if "level_power" not in self.priors and "level_power_loc" not in self.priors:
            self.remedies.level = f"pass level_power=None, or {self.remedies.level}"
        if dynamics.stress_on == "time" and _POWER in parameters:
            self.remedies.stress = f"pass stress_on='mu', or {self.remedies.stress}"

    def add_parameters(self, inputs: Inputs) -> dict[str, Tensor]:
        params = self.stress.add_coefficients(self.priors)
        for name in self._dynamics.clock_type.shape_names():
            params[name] = add_parameter(name, self.priors[name])
        dimension = self._dynamics.mean_clock(params).time_dimension
        rate_over_mu: Numeric = 1.0
        if isinstance(self._dynamics, LevelDynamics):
            of_level, rate_over_mu = add_level_power(self.fleet, self.priors)
            params |= of_level
        for name, prior in self.priors.items():
            if name not in params and name not in ("mu", "nu"):
                divisor = rate_over_mu if name in ("mu_loc", "mu_scale") else 1.0
                params[name] = add_parameter(name, prior, None, dimension, divisor)
        # The width of mu's posterior depends on nu and sigma, so it comes last.
        params["nu"] = self._add_rate("nu", params, inputs["in_use"], 1.0)
        params["mu"] = self._add_rate("mu", params, inputs["in_use"], rate_over_mu)
        return params

    def _add_rate(
        self, name: str, params: Mapping[str, Tensor], in_use: Array, divisor: Numeric
    ) -> Tensor:
        """Add `mu` or `nu` to the model in context, given the `params` that it already has.

        `in_use` is 0 for a unit that a refit holds out. The default prior is divided by `divisor`.
        """
        population, readings, rough = self.fleet.population, self.fleet.inspections, self._rough
        dims, size = ("unit", (readings.n_units,)) if name in population.varying else (None, None)
        if dims and isinstance(population, PooledPopulation):
            own = population.law_parameters(name, params)
            dist = make_rv(*own, law=population.law, size=size)
            spread = population.law.log_moments(*own)
            return add_partly_centred(
                name, dist, spread, *self._guess(name, params, in_use), dims=dims
            )

        # An inexact gauge lets nu approach 0, where mu's posterior narrows into a funnel.
        prior = self.priors[name]
        typical = rough.growth / PowerClock(0.0, rough.power).at(rough.time)
        low, high = support(prior)
        dimension = self._dynamics.mean_clock(params).time_dimension
        if name == "nu" or self.fleet.gauge.exact or low > 0 or high < 5 * typical:
            return add_parameter(name, prior, dims, dimension, divisor)
        guess, precision = self._guess(name, params, in_use)
        if not dims:
            weights = np.maximum(readings.last_time - readings.start.time, 0)
            guess = pt.log((weights * pt.exp(guess)).sum() / weights.sum())
            precision = precision.sum()
        if isinstance(prior, DefaultPrior):
            moments = prior.arguments(dimension, divisor)
            dist = pm.LogNormal.dist(*moments, size=size)
        else:
            moments = log_moments(as_float(prior), math.log(typical))
            dist = change_dist_size(prior, size or ())
        return add_partly_centred(name, dist, moments, guess, precision, high, dims)

    def _guess(
        self, name: str, params: Mapping[str, Tensor], in_use: Array
    ) -> tuple[Tensor, Tensor]:
        """Return roughly what each unit's own data say of a log parameter, and how precisely."""
        readings, gauge, rough = self.fleet.inspections, self.fleet.gauge, self._rough
        (first, last), counts = self.fleet.spans(params, readings), self.fleet.readings.counts
        read, began = readings.last_time > readings.start.time, readings.start.time > 0
        clock = self._dynamics.mean_clock(params, self.fleet.design)
        elapsed = clock.at(last + ~read * rough.time) - began * clock.at(first + ~began)
        averaging_time = (
            elapsed if self._dynamics.stress_on == "time" else elapsed / np.exp(clock.log_rate)
        )
        read = read * (in_use > 0)
        if name == "nu":
            precision = 2.0 * np.maximum(counts - 1, 0) / (1 + 1 / rough.shape)
            guess = np.log(rough.unit_cv) + pt.log(averaging_time) / 2
            # Through an inexact gauge, a unit's own steps say little of its nu.
            return guess, read * (precision if gauge.exact else np.zeros_like(precision))
        noise = gauge.error(params) / rough.unit_growth
        variance = params["nu"] ** 2 / averaging_time + noise**2 / np.maximum(counts / 3, 1)
        growth = self._dynamics.mapped_growth(params, readings.start.level, rough.unit_growth)
        return np.log(growth) - pt.log(elapsed), read / variance

    def initvals(self) -> dict[str, float]:
        """Start a user's wide prior, such as a uniform one, near the data."""
        guess = self._rough.step / 2
        return {"sigma": guess} if allows(self.priors.get("sigma", 0.0), guess) else {}

    def notes(self, posterior: Posterior) -> list[str]:
        if not isinstance(self._dynamics, LevelDynamics):
            return super().notes(posterior)
        where = f"where the size of {self.data.level_name} is {self._dynamics.pivot:.6g}"
        return [*super().notes(posterior), f"mu is the rate {where}"]

    def doubts_before(self) -> list[Finding]:
        return super().doubts_before() + _doubt_first_steps(self.fleet, self._rough.power)

    def doubts_after(self, posterior: Posterior) -> list[Finding]:
        elapsed = self._dynamics.mean_clock(posterior).at(self._rough.time)
        return [
            *_doubt_stress_law(self.fleet, self._dynamics.stress_on, posterior),
            *_doubt_noise(self.fleet, self.priors, elapsed, posterior),
        ]


class MeanCVModel(ProcessModel):
    """The base of the process models with a mean rate `mu` and a volatility `nu`."""

    _process: ClassVar[MeanCVProcess]
    # Those that shape the clock of the process.
    _clock_parameters: ClassVar[tuple[Parameter[PathScales], ...]] = (_POWER,)

    def __init__(
        self,
        noise: NoiseSetting = False,
        varying: str | Sequence[str] = (),
        power: float | None = 1,
        stress: StressTerm | Sequence[StressTerm] = (),
        priors: Priors | None = None,
        *,
        level_power: float | None = 0,
        pooling: Literal["partial", "none"] = "partial",
        population: Literal["lognormal", "truncated_normal"] = "lognormal",
        stress_on: Literal["time", "mu"] = "time",
        initial: Initial = None,
        direction: Direction = None,
        resolution: float | None = None,
    ) -> None:
        listed = checked_varying(varying, [*_PARAMETERS, LEVEL_POWER])
        arguments.choice("pooling", pooling, ("partial", "none"))
        arguments.choice("population", population, _POPULATIONS)
        arguments.choice("stress_on", stress_on, ("time", "mu"))
        arguments.choice("direction", direction, ("rising", "falling", None))
        noise = checked_noise(noise)
        if noise and not self._process.increments.has_filter:
            raise ValueError(
                f"{type(self).__name__} has no noisy form; GammaProcess and WienerProcess have."
            )
        if power is not None:
            power = arguments.positive("power", power, "positive, or None to estimate it")
        if "power" in arguments.mapping("priors", priors):
            if power not in (None, 1):
                raise ValueError(f"power is fixed at {power}, and has a prior too.")
            power = None
        if _POWER not in self._clock_parameters and (power != 1 or stress_on == "mu"):
            raise ValueError("power= and stress_on='mu' need a clock that is a power of time.")
        if level_power is not None:
            level_power = arguments.number("level_power", level_power, "a number, or None")
        if "level_power" in listed | set(arguments.mapping("priors", priors)):
            if level_power not in (None, 0):
                raise ValueError(
                    f"level_power is fixed at {level_power}, but varies or has a prior."
                )
            level_power = None
        self.level_power = level_power
        self.noise, self.stress = noise, as_terms(stress)
        self.power = power
        if pooling == "none" and not listed:
            listed = {"mu", "nu"}
        self.varying = tuple(sorted(listed))
        self.pooling, self.population, self.direction = pooling, population, direction
        self.stress_on = stress_on
        self._set_gauge(initial, resolution, self._process.increments.monotone)
        if self.stress and pooling == "none" and "mu" in self.varying:
            raise ValueError(
                "Without pooling each unit has its own mu, which leaves nothing for "
                "stress to explain."
            )

        pooled = self.varying if pooling == "partial" else ()
        super().__init__(priors, prior_domains(self._parameters, pooled), self.stress)

    @property
    def _parameters(self) -> list[Parameter[PathScales]]:
        parameters = [*self._clock_parameters, *_PARAMETERS]
        if self.noise:
            parameters.append(NOISE)
        if self.level_power != 0:
            parameters.append(LEVEL_POWER)
        return parameters

    @property
    def _meanings(self) -> Mapping[str, str]:
        time = "time" if self.power == 1 else "time^power"
        return NOISE_MEANING | {
            "mu": f"mean growth in one unit of {time}",
            "nu": f"scatter of the growth in one unit of {time}, over its mean",
            "power": "above 1 growth speeds up with age, and below 1 it slows down",
            "level_power": "the rate of growth goes with this power of the level",
        }

    @property
    def _set_values(self) -> Priors:
        """The parameters that a keyword fixes."""
        settings = {"power": self.power, "level_power": self.level_power}
        declared = [parameter.name for parameter in self._parameters]
        return {name: x for name, x in settings.items() if x is not None and name in declared}

    def _dynamics(self, data: Paths) -> MeanCVDynamics:
        clock_type = self._process.clock_type
        if self.level_power == 0:
            return MeanCVDynamics(self._process, self.stress_on, clock_type)
        # Units with their own powers have comparable rates only at a level that they all meet.
        pivot = typical_level(data) if "level_power" in self.varying else 1.0
        process = transformed(self._process, signed=True)
        return LevelDynamics(process, self.stress_on, clock_type, pivot)

    def _apply(self, given: ModelInputs[Paths]) -> PathModel:
        dynamics = self._dynamics(given.data)
        population = _POPULATIONS[self.population] if self.pooling == "partial" else Population
        fleet = self._fleet(given, dynamics, population(self.varying, signed=("level_power",)))
        return _RateModel(given, fleet, self)
