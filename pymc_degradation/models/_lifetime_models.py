"""Models of failure times."""

import math

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_degradation import distributions
from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import IdentifiabilityWarning, warn
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.data import Lifetimes
from pymc_degradation.data._internal import row_names
from pymc_degradation.distributions._internal import ScalarLaw
from pymc_degradation.life import Life
from pymc_degradation.life._internal import Mixture
from pymc_degradation.models._few_failures import (
    ShiftedLaw,
    birnbaum_saunders,
    coefficient_ranges,
    gamma,
    has_few_failures,
    location_walls,
    log_logistic,
    lognormal,
    skew_normal,
    weibull,
)
from pymc_degradation.models._identifiability import hides_shape
from pymc_degradation.models._model import Model, Posterior, Problem
from pymc_degradation.models._report import Report
from pymc_degradation.priors._internal import (
    DefaultPrior,
    Priors,
    PriorSpec,
    add_parameter,
    add_walled,
    support,
)
from pymc_degradation.sampling._internal import Hints, Sampler, Walls
from pymc_degradation.stress._internal import (
    StressDesign,
    StressTerm,
    as_terms,
    coefficient_names,
    unbounded,
)


class LifetimeProblem(Problem):
    data: Lifetimes
    paper = "lognormal"

    def __init__(self, data: Lifetimes, terms: Sequence[StressTerm], priors: Priors) -> None:
        self.data = data
        self.failures = data.failed & (data.count > 0)
        weights = data.count * self.failures if self.failures.any() else data.count
        self.stress = StressDesign(terms, data, weights)
        times = np.where(data.failed, (data.lower + data.upper) / 2, data.lower)
        known = (times > 0) & (data.count > 0)
        if not known.any():
            refuse_rows(~known, "this unit, like all the others, was never run", row_names(data))
        logs, weights = np.log(times[known]), data.count[known]
        centre = float(np.average(logs, weights=weights))
        self.skew = float(np.average((logs - centre) ** 3, weights=weights))
        spread = float(np.sqrt(np.average((logs - centre) ** 2, weights=weights))) or 1.0
        self.priors = (
            self.default_priors(centre, spread) | self.stress.default_priors() | dict(priors)
        )
        self.centre = centre
        self.few_failures = has_few_failures(data, len(self.priors))

    @abstractmethod
    def default_priors(self, centre: float, spread: float) -> dict[str, PriorSpec]:
        """Take the mean and standard deviation of the log times."""

    @abstractmethod
    def add_parameters(self) -> dict[str, Tensor]: ...

    @abstractmethod
    def keywords(self, params: Mapping[str, Any], log_factor: Any) -> dict[str, Any]:
        """Return the distribution's arguments in order, for a life exp(log_factor) as long."""

    family: Any

    def law(self, keywords: Iterable[str]) -> ScalarLaw:
        return self.family.dist(**dict.fromkeys(keywords, 1.0)).owner.op.law

    def build(self) -> pm.Model:
        data = self.data
        with pm.Model(model=None) as model:
            params = self.add_parameters()
            shift = self.stress.rows.log_factor(params)
            dist = self.family.dist(**self.keywords(params, shift if self.stress.terms else 0.0))
            distributions.observe_lifetimes(
                "life", dist, data.lower, data.upper, data.entry, data.count
            )
        return model

    def sampler_of(self, model: pm.Model, options: Mapping[str, Any]) -> Sampler:
        if not self.few_failures:
            return super().sampler_of(model, options)
        # Such a posterior is far from normal, so its mode says little and its steps must be short.
        return Sampler(model, options, Hints(self.initvals(), target_accept=0.98))

    def unidentified(self) -> list[str]:
        data = self.data
        lasted = ((data.lower > data.entry) | (data.lower == data.upper)) & (data.count > 0)
        for rows, fault, side in [
            (self.failures, "There are no failures at all", "below"),
            (lasted, "Every unit was found failed", "above"),
        ]:
            if not rows.any():
                return [
                    f"{fault}, so the data cannot identify the life distribution: they only bound "
                    f"life from {side}. The results will reflect the priors."
                ]
        names, design = self.stress.free_design(self.priors)
        found = self.stress.unidentified(self.priors, self.failures, "failures")
        if not found and (open_ended := unbounded(design, lasted, self.failures)).any():
            found.append(
                f"The test bounds {names[open_ended].tolist()} on one side only, since at some "
                "stresses every unit was found failed, or none. Life at other conditions will "
                "reflect the priors. Inspect sooner, or fix the coefficient."
            )
        own = [prior for name, prior in self.priors.items() if name not in self.stress.names]
        if sum(not isinstance(prior, float) for prior in own) > 1 and hides_shape(data, design):
            found.append(
                "The units were inspected at too few ages to identify the scatter of their lives. "
                "Life at other ages will reflect the priors. Fix the shape if it is known."
            )
        return found

    def check_fit(self, posterior: Posterior) -> Report:
        from pymc_degradation.models._lifetime_misfit import check_lifetimes

        return check_lifetimes(self, posterior)

    def lifetime(
        self, posterior: Posterior, threshold: float | None, at: Any, level: float | None
    ) -> Life:
        if threshold is not None or level is not None:
            raise ValueError("A model of failure times takes no threshold or level here.")
        self.stress.asked_for(posterior, at=at)
        return self.life_at(posterior, at)

    def life_at(self, posterior: Posterior, at: Mapping[str, float] | None) -> Life:
        keywords = self.keywords(posterior, self.stress.at(at).log_factor(posterior))
        mixture = Mixture.of(
            self.law(keywords), [np.asarray(x)[..., None] for x in keywords.values()]
        )
        return Life(mixture, posterior.coords, self.data.time_name)


@dataclass(frozen=True)
class _Family:
    dist: Any
    keywords: tuple[str, str]
    scale: str
    # Life is proportional to this power of `scale`; 0 means that `scale` is the log of life.
    exponent: int
    shape_prior: DefaultPrior
    paper: str
    log_life: Callable[[Tensor], ShiftedLaw]

    @property
    def shape(self) -> str:
        return next(name for name in self.keywords if name != self.scale)


_FAMILIES = {
    "weibull": _Family(
        distributions.Weibull,
        ("alpha", "beta"),
        "beta",
        1,
        DefaultPrior(0.7, 2),
        "weibull",
        weibull,
    ),
    "lognormal": _Family(
        distributions.LogNormal,
        ("mu", "sigma"),
        "mu",
        0,
        DefaultPrior(-0.7, 2),
        "lognormal",
        lognormal,
    ),
    "birnbaum_saunders": _Family(
        distributions.BirnbaumSaunders,
        ("alpha", "scale"),
        "scale",
        1,
        DefaultPrior(-0.7, 1.5),
        "lognormal",
        birnbaum_saunders,
    ),
    "log_logistic": _Family(
        distributions.LogLogistic,
        ("alpha", "scale"),
        "scale",
        1,
        DefaultPrior(1.2, 2),
        "log_logistic",
        log_logistic,
    ),
    "gamma": _Family(
        distributions.Gamma, ("alpha", "beta"), "beta", -1, DefaultPrior(1.4, 3), "weibull", gamma
    ),
}


class _AcceleratedProblem(LifetimeProblem):
    def __init__(self, model: "AcceleratedLife", data: Lifetimes) -> None:
        self.kind = _FAMILIES[model.family]
        self.family, self.paper = self.kind.dist, self.kind.paper
        super().__init__(data, model.stress, model.priors)

    def default_priors(self, centre: float, spread: float) -> dict[str, PriorSpec]:
        exponent = self.kind.exponent
        scale = (
            DefaultPrior(exponent * centre, 5)
            if exponent
            else DefaultPrior(centre, 5, positive=False)
        )
        return {self.kind.shape: self.kind.shape_prior, self.kind.scale: scale}

    def _add_walled_coefficients(self, spread: Tensor) -> dict[str, Tensor]:
        stress = self.stress
        fixed = {n: p for n, p in self.priors.items() if isinstance(p, float)}
        free = [name for name in stress.names if name not in fixed]
        known = stress.rows.log_factor(dict.fromkeys(free, 0.0) | fixed)
        columns = (stress.rows.matrix / stress.spread)[:, np.isin(stress.names, free)]
        ranges = dict(zip(free, coefficient_ranges(self.data, columns, known), strict=True))
        coefs = {}
        for name in stress.names:
            prior, step = self.priors[name], stress.step(name)
            low, high = (
                x * step if np.isfinite(x) else None for x in ranges.get(name, [np.inf] * 2)
            )
            if low is None and high is None:
                coefs[name] = stress.add_coefficient(name, prior)
            else:
                walls = Walls(low, high, spread * step)
                coefs[name] = add_walled(name, prior, walls, near=low or high or 0.0, step=step)
        return coefs

    def _add_walled_parameters(self) -> dict[str, Tensor]:
        kind, stress = self.kind, self.stress
        params = {kind.shape: add_parameter(kind.shape, self.priors[kind.shape])}
        law = kind.log_life(params[kind.shape])
        if stress.terms:
            params |= self._add_walled_coefficients(law.spread)
        shift = as_float(stress.rows.log_factor(params))
        walls = location_walls(self.data, law, lambda t, rows: np.log(t[rows]) - shift[rows])
        scale = add_walled(kind.scale, self.priors[kind.scale], walls, kind.exponent, self.centre)
        return params | {kind.scale: scale}

    def add_parameters(self) -> dict[str, Tensor]:
        if self.few_failures:
            params = self._add_walled_parameters()
        else:
            params = {name: add_parameter(name, self.priors[name]) for name in self.kind.keywords}
            params |= self.stress.add_coefficients(self.priors)
        if self.stress.terms:
            scale, exponent = params[self.kind.scale], self.kind.exponent
            log_life = exponent * pt.log(scale) if exponent else scale
            pm.Deterministic("intercept", log_life - self.stress.centre.log_factor(params)[0])
        return params

    def keywords(self, params: Mapping[str, Any], log_factor: Any) -> dict[str, Any]:
        scale, exponent = params[self.kind.scale], self.kind.exponent
        moved = scale * np.exp(exponent * log_factor) if exponent else scale + log_factor
        return {name: params[name] for name in self.kind.keywords} | {self.kind.scale: moved}


class AcceleratedLife(Model):
    """Failure times whose scale depends on stress.

    The family's own parameters are those at `Fit.reference`, the mean stresses of the failures.
    The posterior also holds `intercept`: the log of the scale is that plus the terms.

    Parameters
    ----------
    family : {"weibull", "lognormal", "birnbaum_saunders", "log_logistic", "gamma"}
        The life distribution.
    stress : sequence of terms
        Such as ``[dg.Arrhenius("celsius", unit="C"), dg.InversePower("volts")]``.
    priors : mapping, optional
        A distribution from ``.dist()``, or a number that fixes it, for any of the family's
        keywords and the terms' coefficients.

    Examples
    --------
    >>> stress = [dg.Arrhenius("kelvin", unit="K"), dg.LogLinear("humidity")]
    >>> model = dg.AcceleratedLife("weibull", stress).build(dg.datasets.device_life())
    >>> [rv.name for rv in model.free_RVs]
    ['alpha', 'beta', 'activation_energy', 'humidity_slope']
    """

    def __init__(
        self,
        family: str = "weibull",
        stress: StressTerm | Sequence[StressTerm] = (),
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(family, str) or family not in _FAMILIES:
            raise ValueError(f"family must be one of {list(_FAMILIES)}, not {family!r}.")
        self.family, self.stress = family, as_terms(stress)
        kind = _FAMILIES[family]
        real = coefficient_names(self.stress) + [kind.scale] * (kind.exponent == 0)
        super().__init__(priors, [name for name in kind.keywords if name not in real], real)

    def _settings(self) -> dict[str, Any]:
        return {"family": self.family, "stress": self.stress}

    def _problem(self, data: Lifetimes) -> Problem:
        self._require(data, Lifetimes, "read_lifetimes")
        return _AcceleratedProblem(self, data)


_EXPONENTS = {
    "skew_normal": (distributions.SkewNormalTTF, ["mu", "sigma", "alpha"]),
    "log_logistic": (distributions.LogLogisticTTF, ["alpha", "scale"]),
}


class _PowerPathProblem(LifetimeProblem):
    def __init__(self, model: "PowerPath", data: Lifetimes) -> None:
        self.threshold, (self.family, self.names) = model.threshold, _EXPONENTS[model.family]
        if "scale" in self.names:
            refuse_rows(
                data.upper <= 1,
                lambda i: (
                    f"a failure by {data.upper[i]:g}, but the log-logistic path has none "
                    "until time 1"
                ),
                row_names(data),
            )
        super().__init__(data, (), model.priors)

    def default_priors(self, centre: float, spread: float) -> dict[str, PriorSpec]:
        # These are on the scale of log life, and are divided by log(threshold / coef).
        coef = {"coef": pm.Uniform.dist(0.0, as_float(self.threshold / 2))}
        if "scale" in self.names:
            return coef | {
                "alpha": DefaultPrior(2, 2),
                "scale": DefaultPrior(math.log(max(centre, 0.1)), 2),
            }
        mu, alpha = (
            DefaultPrior(centre, 5 * spread, positive=False),
            DefaultPrior(0, 5, positive=False),
        )
        return coef | {"mu": mu, "sigma": DefaultPrior(math.log(spread), 2), "alpha": alpha}

    def initvals(self) -> dict[str, Any]:
        # The skew-normal likelihood is stationary at alpha = 0, whichever way the data lean.
        (low, high), alpha = support(self.priors["alpha"]), math.copysign(3, self.skew)
        return {"alpha": alpha} if "mu" in self.names and low < alpha < high else {}

    def add_parameters(self) -> dict[str, Tensor]:
        coef = add_parameter("coef", self.priors["coef"])
        span = pt.log(self.threshold / coef)
        location = "mu" if "mu" in self.names else "scale"
        own = {
            n: add_parameter(n, self.priors[n], divisor=1.0 if n == "alpha" else span)
            for n in self.names
            if not (self.few_failures and n == location)
        }
        if self.few_failures:
            walls, exponent = self._walls(own, span), int(location == "scale")
            own[location] = add_walled(
                location, self.priors[location], walls, exponent, divisor=span
            )
        return own | {"coef": coef}

    def _walls(self, params: Mapping[str, Tensor], span: Tensor) -> Walls | None:
        """Confine the location of the exponent X = log(t) / span, or that of its log."""
        if "mu" in self.names:
            law = skew_normal(params["sigma"], params["alpha"])
            return location_walls(self.data, law, lambda t, rows: np.log(t[rows]) / span)
        law = log_logistic(params["alpha"])
        return location_walls(self.data, law, lambda t, rows: pt.log(np.log(t[rows]) / span), 1.0)

    def keywords(self, params: Mapping[str, Any], log_factor: Any) -> dict[str, Any]:
        own = {name: params[name] for name in [*self.names, "coef"]}
        return own | {"threshold": self.threshold}

    def warn_about_design(self) -> None:
        super().warn_about_design()
        scaled = [name for name in self.names if name != "alpha"]
        if not any(
            isinstance(self.priors[name], float) and self.priors[name] for name in ["coef", *scaled]
        ):
            warn(
                "Failure times alone cannot identify coef: it trades off exactly against "
                f"{' and '.join(scaled)}, so these reflect its prior. Lives are not affected. If "
                "it is known, fix it with priors={'coef': value}.",
                IdentifiabilityWarning,
            )


class PowerPath(Model):
    """Failure times of paths coef t^(1 / X), whose exponent X varies between units.

    Parameters
    ----------
    family : {"skew_normal", "log_logistic"}
        The law of X, which makes life a `SkewNormalTTF` or a `LogLogisticTTF`.
    threshold : float
        The level at which a unit fails.
    priors : mapping, optional
        A distribution from ``.dist()``, or a number that fixes it, for `coef` and for any of the
        parameters of X.

    Examples
    --------
    >>> model = dg.PowerPath("skew_normal", threshold=20, priors={"coef": 6})
    >>> [rv.name for rv in model.build(dg.datasets.device_life()).free_RVs]
    ['mu', 'sigma', 'alpha']
    """

    def __init__(
        self, family: str, threshold: float, priors: Mapping[str, Any] | None = None
    ) -> None:
        if not isinstance(family, str) or family not in _EXPONENTS:
            raise ValueError(f"family must be one of {list(_EXPONENTS)}, not {family!r}.")
        threshold = arguments.positive("threshold", threshold)
        self.family, self.threshold = family, threshold
        names, real = ["coef", *_EXPONENTS[family][1]], ["mu", "alpha"] * (family == "skew_normal")
        super().__init__(priors, [name for name in names if name not in real], real)
        if "coef" in self.priors:
            low, high = support(self.priors["coef"])
            if low >= threshold:
                raise ValueError(
                    f"threshold ({threshold:g}) must be above coef, which is at least {low:g}."
                )
            if high > threshold:
                self.priors["coef"] = pm.Truncated.dist(self.priors["coef"], low, self.threshold)

    def _settings(self) -> dict[str, Any]:
        return {"family": self.family, "threshold": self.threshold}

    def _problem(self, data: Lifetimes) -> Problem:
        self._require(data, Lifetimes, "read_lifetimes")
        return _PowerPathProblem(self, data)
