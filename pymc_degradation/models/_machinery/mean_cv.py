"""The model behind the gamma, Wiener and inverse Gaussian processes.

Unit i grows by independent increments, with the mean mu_i t^power and the variance
(mu_i nu_i)^2 t^power. Stress divides its life by a factor, through its clock or its mean alone.
With a `level_power`, that holds for a Box-Cox map of the level.
"""

import math

from collections.abc import Sequence
from typing import ClassVar, Literal

from pymc_degradation._base import arguments
from pymc_degradation._base.tensors import Numeric, Tensor
from pymc_degradation.data import Paths
from pymc_degradation.distributions._internal import MeanCVProcess, NoisyPathLaw, transformed
from pymc_degradation.fitting._internal import Given, PathModel, Posterior, Remedies
from pymc_degradation.models._machinery.level_power import LEVEL_POWER, LevelPower, typical_level
from pymc_degradation.models._machinery.mean_cv_doubts import (
    doubt_first_steps,
    doubt_noise,
    doubt_stress_law,
)
from pymc_degradation.models._machinery.mean_cv_rates import Rates
from pymc_degradation.models._machinery.process import ProcessModel
from pymc_degradation.models._machinery.rough import NOISE, PathScales, RoughEstimates
from pymc_degradation.parts._internal import (
    PASS_NOISE,
    Direction,
    Fleet,
    GaugeChoice,
    Initial,
    Inputs,
    LevelDynamics,
    LogNormalPopulation,
    MeanCVDynamics,
    Parameter,
    Population,
    TruncatedNormalPopulation,
    checked_varying,
    prior_domains,
)
from pymc_degradation.priors._internal import DefaultPrior, Priors, add_parameter, allows
from pymc_degradation.stress._internal import StressTerm, as_terms

_POPULATIONS = {"lognormal": LogNormalPopulation, "truncated_normal": TruncatedNormalPopulation}


# mu and nu are per unit of t^power, so their priors are set at a typical age.
def _rate_prior(scales: PathScales) -> DefaultPrior:
    return DefaultPrior(math.log(scales.rough.growth), 2, per_unit=-math.log(scales.rough.time))


def _volatility_prior(scales: PathScales) -> DefaultPrior:
    return DefaultPrior(math.log(0.25), 1.5, per_unit=math.log(scales.rough.time) / 2)


_PARAMETERS = (
    Parameter[PathScales]("power", lambda _: DefaultPrior(0.0, 0.7)),
    Parameter("mu", _rate_prior, may_vary=True),
    Parameter("nu", _volatility_prior, may_vary=True),
)


class _RateModel(PathModel):
    def __init__(
        self,
        given: Given[Paths],
        fleet: Fleet,
        dynamics: MeanCVDynamics,
        parameters: Sequence[Parameter[PathScales]],
        set_values: Priors,
    ) -> None:
        """`set_values` has the parameters that a keyword of the model fixes."""
        self._dynamics, prior = dynamics, {**set_values, **given.priors}.get("power")
        fixed = prior if isinstance(prior, float) else None
        self._rough = RoughEstimates.of(fleet.inspections, fixed, fleet.gauge)
        defaults = fleet.population.default_priors(parameters, PathScales(fleet, self._rough))
        super().__init__(given, fleet, {**defaults, **fleet.stress.default_priors(), **set_values})
        self.latent_form = fleet.gauge.latent_form(self._rough.shape)
        varies = "mu" in fleet.population.varying
        self.remedies = Remedies(spread="try wider priors" if varies else "pass varying='mu'")
        if fixed is not None:
            self.remedies.bend = f"pass power=None if that comes with age, or {self.remedies.bend}"
        if "level_power" not in self.priors and "level_power_loc" not in self.priors:
            self.remedies.level = f"pass level_power=None, or {self.remedies.level}"
        if dynamics.stress_on == "time":
            self.remedies.stress = f"pass stress_on='mu', or {self.remedies.stress}"

    def _add_level_power(self) -> tuple[dict[str, Tensor], Numeric]:
        """Return the variables added, and the rate at a typical level over `mu`."""
        return {}, 1.0

    def add_parameters(self, inputs: Inputs) -> dict[str, Tensor]:
        params = self.stress.add_coefficients(self.priors)
        params["power"] = add_parameter("power", self.priors["power"])
        of_level, rate_over_mu = self._add_level_power()
        params |= of_level
        for name, prior in self.priors.items():
            if name not in params and name not in ("mu", "nu"):
                divisor = rate_over_mu if name in ("mu_loc", "mu_scale") else 1.0
                params[name] = add_parameter(name, prior, None, params["power"], divisor)
        # The width of mu's posterior depends on nu and sigma, so it comes last.
        rates = Rates(self.fleet, self._dynamics, self._rough, inputs["in_use"], rate_over_mu)
        for name in ("nu", "mu"):
            params[name] = rates.add(name, self.priors, params)
        return params

    def initvals(self) -> dict[str, float]:
        """Start a user's wide prior, such as a uniform one, near the data."""
        guess = self._rough.step / 2
        return {"sigma": guess} if allows(self.priors.get("sigma", 0.0), guess) else {}

    def doubts_before(self) -> list[Warning]:
        return super().doubts_before() + doubt_first_steps(self.fleet, self._rough.power)

    def doubts_after(self, posterior: Posterior) -> list[Warning]:
        return [
            *doubt_stress_law(self.fleet, self._dynamics.stress_on, posterior),
            *doubt_noise(self.fleet, self.priors, self._rough.time, posterior),
        ]


class _LevelRateModel(_RateModel):
    def __init__(
        self,
        given: Given[Paths],
        fleet: Fleet,
        dynamics: LevelDynamics,
        parameters: Sequence[Parameter[PathScales]],
        set_values: Priors,
    ) -> None:
        self._level, self._pivot = LevelPower.of(fleet, dynamics.pivot), dynamics.pivot
        super().__init__(given, fleet, dynamics, parameters, set_values)
        self.priors = self._level.allowed(self.priors)

    def _add_level_power(self) -> tuple[dict[str, Tensor], Numeric]:
        params = self._level.add(self.priors)
        return params, self._level.rate_over_mu(params)

    def notes(self, posterior: Posterior) -> list[str]:
        where = f"where the size of {self.data.level_name} is {self._pivot:.6g}"
        return [*super().notes(posterior), f"mu is the rate {where}"]


class MeanCVModel(ProcessModel):
    """The base of the process models with a mean rate `mu` and a volatility `nu`."""

    _process: ClassVar[MeanCVProcess]
    # The law of noisy readings, if the process has one.
    _noisy_readings: ClassVar[NoisyPathLaw | None] = None

    def __init__(
        self,
        noise: bool = False,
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
        noise = arguments.flag("noise", noise)
        if noise and self._noisy_readings is None:
            raise ValueError(
                f"{type(self).__name__} has no noisy form; GammaProcess and WienerProcess have."
            )
        if power is not None:
            power = arguments.positive("power", power, "positive, or None to estimate it")
        if "power" in arguments.mapping("priors", priors):
            if power not in (None, 1):
                raise ValueError(f"power is fixed at {power}, and has a prior too.")
            power = None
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
        parameters = list(_PARAMETERS)
        if self.noise:
            parameters.append(NOISE)
        if self.level_power != 0:
            parameters.append(LEVEL_POWER)
        return parameters

    def _dynamics(self, data: Paths) -> MeanCVDynamics:
        if self.level_power == 0:
            return MeanCVDynamics(self._process, self.stress_on)
        # Units with their own powers have comparable rates only at a level that they all meet.
        pivot = typical_level(data) if "level_power" in self.varying else 1.0
        return LevelDynamics(transformed(self._process, signed=True), self.stress_on, pivot)

    def _apply(self, given: Given[Paths]) -> PathModel:
        dynamics = self._dynamics(given.data)
        population = _POPULATIONS[self.population] if self.pooling == "partial" else Population
        gauge = GaugeChoice(self._noisy_readings if self.noise else None, self.resolution)
        if self._noisy_readings is not None:
            gauge = gauge._replace(noise_remedy=PASS_NOISE)
        fleet = Fleet(
            given.data,
            dynamics=dynamics,
            population=population(self.varying, signed=("level_power",)),
            stress=self.stress,
            start=self._start(given),
            gauge=gauge,
        )
        # A level_power of 0 is no parameter at all.
        settings = {"power": self.power, "level_power": self.level_power or None}
        set_values = {name: value for name, value in settings.items() if value is not None}
        if isinstance(dynamics, LevelDynamics):
            return _LevelRateModel(given, fleet, dynamics, self._parameters, set_values)
        return _RateModel(given, fleet, dynamics, self._parameters, set_values)
