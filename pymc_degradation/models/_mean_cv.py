"""What the gamma, Wiener and inverse Gaussian process models share: pooling, clock and stress."""

import math

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc.distributions.shape_utils import change_dist_size
from scipy import stats

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import DataWarning, UnreliableEstimateWarning, warn
from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.data import Paths
from pymc_degradation.distributions._internal import MedianLogNormalLaw, PositiveNormalLaw, make_rv
from pymc_degradation.models._model import Posterior
from pymc_degradation.models._pilot import Pilot
from pymc_degradation.models._process_problem import ProcessModel, ProcessProblem
from pymc_degradation.parts._internal import Arrays, Direction, Initial
from pymc_degradation.priors._internal import DefaultPrior, PriorSpec, add_parameter, support
from pymc_degradation.sampling._internal import add_partly_centred, log_moments
from pymc_degradation.stress._internal import StressTerm, as_terms, coefficient_names

_POPULATIONS: dict[str, MedianLogNormalLaw | PositiveNormalLaw] = {
    "lognormal": MedianLogNormalLaw(),
    "truncated_normal": PositiveNormalLaw(),
}


class MeanCVProblem(ProcessProblem):
    names = ("mu", "nu", "power")

    def __init__(self, model: "MeanCVModel", data: Paths) -> None:
        self.process = model._increment._process
        if model._noisy is not None:
            self.remedy = "if that is measurement error, pass noise=True"
        super().__init__(model, data)
        self.varying, self.partial = model.varying, model.pooling == "partial"
        self.stress_on = model.stress_on
        self.population = _POPULATIONS[model.population]
        self.effects = dict.fromkeys(self.varying, self.population if self.partial else None)
        self.spread_remedy = "try wider priors" if "mu" in self.varying else "pass varying='mu'"
        power = model.priors.get("power", model.power)
        if isinstance(power, float):
            self.bend_remedy = "pass power=None, or try dg.BoundedGammaProcess if they level off"
        self.pilot = Pilot.of(
            self.inspections,
            power if isinstance(power, float) else None,
            not self.gauge.exact,
            self.gauge.scatter,
        )
        self.priors = (
            self._default_priors(model.power) | self.stress.default_priors() | model.priors
        )

    def _default_priors(self, power: float | None) -> dict[str, PriorSpec]:
        # mu and nu are per unit of t^power, so their priors are set at a typical age.
        log_time, log_growth = math.log(self.pilot.time), math.log(self.pilot.growth)
        own = {
            "mu": DefaultPrior(log_growth, 2, per_unit=-log_time),
            "nu": DefaultPrior(math.log(0.25), 1.5, per_unit=log_time / 2),
        }
        priors: dict[str, PriorSpec] = {"power": DefaultPrior(0.0, 0.7) if power is None else power}
        for name, prior in own.items():
            if not (self.partial and name in self.varying):
                priors[name] = prior
                continue
            priors[f"{name}_loc"] = prior
            relative = isinstance(self.population, MedianLogNormalLaw)
            spread = DefaultPrior(prior.loc + math.log(0.25), 1.5, per_unit=prior.per_unit)
            priors[f"{name}_scale"] = pm.HalfNormal.dist(as_float(0.75)) if relative else spread
        if self.noise:
            priors["sigma"] = pm.HalfNormal.dist(as_float(2 * self.pilot.step))
        return priors

    def _speed(self, params: Mapping[str, Any], design: Any) -> Any:
        """Return how much faster the mean path's t^power runs than at the reference."""
        if not self.stress.terms:
            return 1.0
        return np.exp(-params["power"] * design.log_factor(params))

    def unit_parameters(self, params: Mapping[str, Any], design: Any) -> tuple[Any, ...]:
        if not self.stress.terms:
            return super().unit_parameters(params, design)
        speed = self._speed(params, design)
        nu = params["nu"] / np.sqrt(speed) if self.stress_on == "time" else params["nu"]
        return params["mu"] * speed, nu, params["power"]

    def add_parameters(self, arrays: Arrays) -> dict[str, Tensor]:
        params = self.stress.add_coefficients(self.priors)
        params["power"] = add_parameter("power", self.priors["power"])
        for name, prior in self.priors.items():
            if name not in params and name not in ("mu", "nu"):
                params[name] = add_parameter(name, prior, moves_with=params["power"])
        # The width of mu's posterior depends on nu and sigma, so it comes last.
        for name in ("nu", "mu"):
            params[name] = self._add_rate(name, params, arrays)
        return params

    def _add_rate(self, name: str, params: Mapping[str, Tensor], arrays: Arrays) -> Tensor:
        dims = "unit" if name in self.varying else None
        size = (self.readings.n_units,) if dims else None
        if dims and self.partial:
            hyper = params[f"{name}_loc"], params[f"{name}_scale"]
            dist = make_rv(*hyper, law=self.population, size=size)
            guess = self._guess(name, params, arrays)
            return add_partly_centred(
                name, dist, self.population.log_moments(*hyper), *guess, dims=dims
            )

        # An inexact gauge lets nu approach 0, where mu's posterior narrows into a funnel.
        prior, typical = self.priors[name], self.pilot.growth / self.pilot.time**self.pilot.power
        low, high = support(prior)
        if name == "nu" or self.gauge.exact or low > 0 or high < 5 * typical:
            return add_parameter(name, prior, dims, moves_with=params["power"])
        guess, precision = self._guess(name, params, arrays)
        if not dims:
            weights = np.maximum(self.readings.last_time - self.readings.start.time, 0)
            pooled = pt.log((weights * pt.exp(guess)).sum() / weights.sum())
            guess, precision = pooled, precision.sum()
        if isinstance(prior, DefaultPrior):
            moments = prior.loc + prior.per_unit * params["power"], prior.scale
            return add_partly_centred(
                name, pm.LogNormal.dist(*moments, size=size), moments, guess, precision, dims=dims
            )
        moments = log_moments(prior, math.log(typical))
        return add_partly_centred(
            name, change_dist_size(prior, size or ()), moments, guess, precision, high, dims
        )

    def _guess(self, name: str, params: Mapping[str, Tensor], arrays: Arrays) -> tuple[Any, Any]:
        """Return roughly what each unit's own data say of a log parameter, and how precisely."""
        readings, pilot, power = self.readings, self.pilot, params["power"]
        read = readings.last_time > readings.start.time
        last = np.where(read, readings.last_time, readings.start.time + pilot.time)
        clock = last**power - readings.start.time**power
        speed = self._speed(params, self.unit_design)
        own_clock = clock * speed if self.stress_on == "time" else clock
        # A refit may hold out a whole unit.
        read = read * (arrays["in_use"] > 0)
        if name == "nu":
            precision = 2.0 * np.maximum(readings.counts - 1, 0) / (1 + 1 / pilot.shape)
            guess = np.log(pilot.unit_cv) + pt.log(own_clock) / 2
            return guess, read * (precision * self.gauge.exact)
        noise = self.gauge.error(params) / pilot.unit_growth
        variance = params["nu"] ** 2 / own_clock + noise**2 / np.maximum(readings.counts / 3, 1)
        return np.log(pilot.unit_growth) - pt.log(clock * speed), read / variance

    def doubts_after(self, posterior: Posterior) -> list[Warning]:
        """Object if the units' own rates still follow the stress that should explain them."""
        matrix = np.column_stack([np.ones(self.readings.n_units), self.unit_design.matrix])
        terms, spare = matrix.shape[1] - 1, len(matrix) - matrix.shape[1]
        if "mu" not in self.varying or not terms or spare < 3:
            return []
        rates = np.log(posterior["mu"]).mean(axis=0)
        left = np.var(rates - matrix @ np.linalg.lstsq(matrix, rates)[0])
        if stats.f.sf((np.var(rates) / left - 1) * spare / terms, terms, spare) < 1e-3:
            advice = "try stress_on='mu'" if self.stress_on == "time" else "try other stress terms"
            doubt = UnreliableEstimateWarning(
                "The units' own rates still follow the stress, so the stress coefficients do not "
                f"describe how fast they degrade. Do not extrapolate from this fit; {advice}."
            )
            return [doubt]
        return []

    def arrays(self, readings: Any) -> dict[str, np.ndarray]:
        return super().arrays(readings) | {"in_use": (readings.counts > 0).astype(float)}

    def initvals(self) -> dict[str, Any]:
        """Start a user's wide prior, such as a uniform one, near the data."""
        low, high = support(self.priors.get("sigma", 0.0))
        return {"sigma": self.pilot.step / 2} if low < self.pilot.step / 2 < high else {}

    def has_mean(self, params: Mapping[str, np.ndarray]) -> Any:
        # Life grows like mu^(-1 / power), and a truncated normal has a positive density at 0.
        near_zero = isinstance(self.effects.get("mu"), PositiveNormalLaw)
        return params["power"] > 1 if near_zero else True

    def warn_about_design(self) -> None:
        super().warn_about_design()
        readings, power = self.inspections, self.pilot.power
        clock, first = readings.time**power - readings.previous_time**power, readings.position == 0
        if (
            readings.start.is_reading
            or readings.start.level.any()
            or (self.data.time == 0).any()
            or not clock[~first].any()
        ):
            return
        later = readings.growth[~first]
        expected = np.median(clock[first]) * later.sum() / clock[~first].sum()
        usual = max(expected, np.sqrt(np.mean(later**2)))
        if np.quantile(readings.growth[first], 0.25) > 8 * usual:
            warn(
                "The paths are taken to start from 0, but their first step is far larger than the "
                "later ones. If they start elsewhere, pass initial=; if they slow "
                "down, power=None.",
                DataWarning,
            )


class MeanCVModel(ProcessModel):
    """The base of the process models with a mean rate `mu` and a volatility `nu`."""

    _increment: ClassVar[Any]
    # The problem class for noisy readings, if the process has one.
    _noisy: ClassVar[type[MeanCVProblem] | None] = None

    def __init__(
        self,
        noise: bool = False,
        varying: str | Sequence[str] = (),
        power: float | None = 1,
        stress: StressTerm | Sequence[StressTerm] = (),
        priors: Mapping[str, Any] | None = None,
        *,
        pooling: Literal["partial", "none"] = "partial",
        population: Literal["lognormal", "truncated_normal"] = "lognormal",
        stress_on: Literal["time", "mu"] = "time",
        initial: Initial = None,
        direction: Direction = None,
        resolution: float | None = None,
    ) -> None:
        listed = set(arguments.names("varying", varying))
        for keyword, value, allowed in [
            *(("varying", name, ("mu", "nu")) for name in listed),
            ("pooling", pooling, ("partial", "none")),
            ("population", population, tuple(_POPULATIONS)),
            ("stress_on", stress_on, ("time", "mu")),
            ("direction", direction, ("rising", "falling", None)),
        ]:
            arguments.choice(keyword, value, allowed)
        noise = arguments.flag("noise", noise)
        if noise and self._noisy is None:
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
        self.varying = tuple(sorted(listed or (("mu", "nu") if pooling == "none" else ())))
        self.pooling, self.population, self.direction = pooling, population, direction
        self.stress_on = stress_on
        self._set_gauge(initial, resolution)
        if resolution is not None and (noise or not self._increment._process.increments.monotone):
            raise ValueError(
                "resolution is for a monotone process without noise. Leave it out here: with "
                "noise=True, sigma includes the rounding."
            )
        if self.stress and pooling == "none" and "mu" in self.varying:
            raise ValueError(
                "Without pooling each unit has its own mu, which leaves nothing for "
                "stress to explain."
            )

        names = ["power"] + ["sigma"] * self.noise
        for name in ("mu", "nu"):
            hierarchical = pooling == "partial" and name in self.varying
            names += [f"{name}_loc", f"{name}_scale"] if hierarchical else [name]
        super().__init__(priors, names, coefficient_names(self.stress))

    def _settings(self) -> dict[str, Any]:
        keys = (
            "noise varying power stress pooling population stress_on initial direction resolution"
        )
        return {key: getattr(self, key) for key in keys.split()}

    def _problem(self, data: Paths) -> ProcessProblem:
        self._require(data, Paths, "read_paths")
        return self._noisy(self, data) if self._noisy and self.noise else MeanCVProblem(self, data)
