"""The model behind the gamma, Wiener and inverse Gaussian processes.

Unit i grows by independent increments, with the mean mu_i t^power and the variance
(mu_i nu_i)^2 t^power. Stress divides its life by a factor, through its clock or its mean alone.
"""

import math

from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np

from pymc_degradation._base import arguments
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.data import Paths
from pymc_degradation.distributions._internal import NoisyPathLaw, Process
from pymc_degradation.models._machinery.base import Given
from pymc_degradation.models._machinery.mean_cv_doubts import (
    doubt_first_steps,
    doubt_noise,
    doubt_stress_law,
)
from pymc_degradation.models._machinery.mean_cv_rates import Rates
from pymc_degradation.models._machinery.process import AppliedProcess, ProcessModel
from pymc_degradation.models._machinery.rough import RoughEstimates
from pymc_degradation.parts._internal import (
    Direction,
    Fleet,
    GaugeChoice,
    Initial,
    Inputs,
    LogNormalPopulation,
    MeanCVDynamics,
    Population,
    Readings,
    TruncatedNormalPopulation,
)
from pymc_degradation.priors._internal import DefaultPrior, Priors, add_parameter, allows
from pymc_degradation.results._internal import Posterior, Remedies
from pymc_degradation.stress._internal import StressTerm, as_terms, coefficient_names

_POPULATIONS = {"lognormal": LogNormalPopulation, "truncated_normal": TruncatedNormalPopulation}


def _default_priors(fleet: Fleet, rough: RoughEstimates, power: float | None) -> Priors:
    # mu and nu are per unit of t^power, so their priors are set at a typical age.
    log_time = math.log(rough.time)
    mu = DefaultPrior(math.log(rough.growth), 2, per_unit=-log_time)
    nu = DefaultPrior(math.log(0.25), 1.5, per_unit=log_time / 2)
    return {
        "power": DefaultPrior(0.0, 0.7) if power is None else power,
        **fleet.population.default_priors("mu", mu),
        **fleet.population.default_priors("nu", nu),
        **fleet.gauge.default_priors(rough.step),
        **fleet.stress.default_priors(),
    }


class _Applied(AppliedProcess):
    def __init__(
        self, given: Given[Paths], fleet: Fleet, dynamics: MeanCVDynamics, power: float | None
    ) -> None:
        self._dynamics, prior = dynamics, given.priors.get("power", power)
        fixed = prior if isinstance(prior, float) else None
        self._rough = RoughEstimates.of(fleet.inspections, fixed, fleet.gauge)
        super().__init__(given, fleet, _default_priors(fleet, self._rough, power))
        self.latent_form = fleet.gauge.latent_form(self._rough.shape)
        varies = "mu" in fleet.population.varying
        self.remedies = Remedies(spread="try wider priors" if varies else "pass varying='mu'")
        if fixed is not None:
            bend = "pass power=None, or try dg.BoundedGammaProcess if they level off"
            self.remedies = self.remedies._replace(bend=bend)

    def inputs(self, readings: Readings) -> dict[str, np.ndarray]:
        return super().inputs(readings) | {"in_use": (readings.counts > 0).astype(float)}

    def add_parameters(self, inputs: Inputs) -> dict[str, Tensor]:
        params = self.stress.add_coefficients(self.priors)
        params["power"] = add_parameter("power", self.priors["power"])
        for name, prior in self.priors.items():
            if name not in params and name not in ("mu", "nu"):
                params[name] = add_parameter(name, prior, moves_with=params["power"])
        # The width of mu's posterior depends on nu and sigma, so it comes last.
        rates = Rates(self.fleet, self._dynamics, self._rough, inputs["in_use"])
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


class MeanCVModel(ProcessModel):
    """The base of the process models with a mean rate `mu` and a volatility `nu`."""

    _process: ClassVar[Process]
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
        pooling: Literal["partial", "none"] = "partial",
        population: Literal["lognormal", "truncated_normal"] = "lognormal",
        stress_on: Literal["time", "mu"] = "time",
        initial: Initial = None,
        direction: Direction = None,
        resolution: float | None = None,
    ) -> None:
        listed = set(arguments.names("varying", varying))
        for name in listed:
            arguments.choice("varying", name, ("mu", "nu"))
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
        self.noise, self.stress = noise, as_terms(stress)
        self.power = power
        if pooling == "none" and not listed:
            listed = {"mu", "nu"}
        self.varying = tuple(sorted(listed))
        self.pooling, self.population, self.direction = pooling, population, direction
        self.stress_on = stress_on
        self._set_gauge(initial, resolution)
        if resolution is not None and (noise or not self._process.increments.monotone):
            raise ValueError(
                "resolution is for a monotone process without noise. Leave it out here: with "
                "noise=True, sigma includes the rounding."
            )
        if self.stress and pooling == "none" and "mu" in self.varying:
            raise ValueError(
                "Without pooling each unit has its own mu, which leaves nothing for "
                "stress to explain."
            )

        names = ["power", "sigma"] if noise else ["power"]
        for name in ("mu", "nu"):
            hierarchical = pooling == "partial" and name in self.varying
            names += [f"{name}_loc", f"{name}_scale"] if hierarchical else [name]
        super().__init__(priors, names, coefficient_names(self.stress))

    def _apply(self, given: Given[Paths]) -> AppliedProcess:
        dynamics = MeanCVDynamics(self._process, self.stress_on)
        population = _POPULATIONS[self.population] if self.pooling == "partial" else Population
        gauge = GaugeChoice(self._noisy_readings if self.noise else None, self.resolution)
        if self._noisy_readings is not None:
            gauge = gauge._replace(noise_remedy="if that is measurement error, pass noise=True")
        fleet = Fleet(
            given.data,
            dynamics=dynamics,
            population=population(self.varying),
            stress=self.stress,
            start=self._start(given),
            gauge=gauge,
        )
        return _Applied(given, fleet, dynamics, self.power)
