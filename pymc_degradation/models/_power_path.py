"""The model of failure times of power paths.

level at the age t = coef t^(1 / X), so that life = (threshold / coef)^X
X ~ SkewNormal(mu, sigma, alpha) or LogLogistic(alpha, scale), between units
"""

import math

from abc import abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import Finding, IdentifiabilityWarning
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation._base.tensors import Numeric, Tensor, as_float
from pymc_degradation.data import Lifetimes
from pymc_degradation.data._internal import row_names
from pymc_degradation.distributions._internal import LogLogisticLaw, PowerPathLaw, SkewNormalLaw
from pymc_degradation.fitting._internal import FailureMode, LogTimes, ModelInputs
from pymc_degradation.models._machinery import few_failures
from pymc_degradation.models._machinery.few_failures import location_walls
from pymc_degradation.models._machinery.lifetimes import FailureTimeModel
from pymc_degradation.parts._internal import Parameter, Params, prior_domains
from pymc_degradation.priors._internal import (
    DefaultPrior,
    Priors,
    add_parameter,
    add_walled,
    allows,
    support,
)
from pymc_degradation.sampling._internal import SoftBounds


def _coef_prior(threshold: float, log_times: LogTimes) -> Tensor:
    return pm.Uniform.dist(0.0, as_float(threshold / 2))


class _PowerPathMode(FailureMode):
    """The default priors of X are set on log life, and divided by log(threshold / coef)."""

    # The parameters of X, and the name of the one that moves it.
    of_exponent: ClassVar[tuple[Parameter[LogTimes], ...]]
    location: ClassVar[str]

    def __init__(self, given: ModelInputs[Lifetimes], threshold: float) -> None:
        self._threshold, self.parameters = threshold, self.parameters_for(threshold)
        self.names = [parameter.name for parameter in self.of_exponent]
        super().__init__(given)

    @classmethod
    def parameters_for(cls, threshold: float) -> list[Parameter[LogTimes]]:
        coef = Parameter[LogTimes]("coef", partial(_coef_prior, threshold))
        return [coef, *cls.of_exponent]

    def law_parameters(self, params: Params, log_factor: Numeric) -> tuple[Numeric, ...]:
        return *(params[name] for name in self.names), params["coef"], self._threshold

    @abstractmethod
    def _walls(self, params: Mapping[str, Tensor], span: Tensor) -> SoftBounds | None:
        """Confine the location of X = log(life) / span, or that of its log."""

    def add_parameters(self) -> dict[str, Tensor]:
        coef, location = add_parameter("coef", self.priors["coef"]), self.location
        span = pt.log(self._threshold / coef)
        own = {
            name: add_parameter(name, self.priors[name], divisor=1.0 if name == "alpha" else span)
            for name in self.names
            if not (self.few_failures and name == location)
        }
        if self.few_failures:
            is_real = prior_domains(self.of_exponent)[location] == "real"
            walls, exponent = self._walls(own, span), 0 if is_real else 1
            own[location] = add_walled(
                location, self.priors[location], walls, exponent, divisor=span
            )
        return own | {"coef": coef}

    def doubts_before(self) -> list[Finding]:
        scaled = [name for name in self.names if name != "alpha"]
        priors = [self.priors[name] for name in ["coef", *scaled]]
        if any(isinstance(prior, float) and prior != 0 for prior in priors):
            return super().doubts_before()
        fault = (
            "Failure times alone cannot identify coef: it trades off exactly against "
            f"{' and '.join(scaled)}, so these reflect its prior. Lives are not affected. If "
            "it is known, fix it with priors={'coef': value}."
        )
        return [
            *super().doubts_before(),
            Finding(IdentifiabilityWarning, fault, bears_on_life=False),
        ]


class _SkewNormalExponent(_PowerPathMode):
    law = PowerPathLaw(SkewNormalLaw())
    of_exponent = (
        Parameter("mu", lambda x: DefaultPrior(x.centre, 5 * x.spread, positive=False), "real"),
        Parameter("sigma", lambda x: DefaultPrior(math.log(x.spread), 2)),
        Parameter("alpha", lambda _: DefaultPrior(0, 5, positive=False), "real"),
    )
    location = "mu"

    def initvals(self) -> dict[str, float]:
        # The likelihood is stationary at alpha = 0, whichever way the data lean.
        alpha = math.copysign(3, self.log_times.skew)
        return {"alpha": alpha} if allows(self.priors["alpha"], alpha) else {}

    def _walls(self, params: Mapping[str, Tensor], span: Tensor) -> SoftBounds | None:
        law = few_failures.skew_normal(params["sigma"], params["alpha"])
        return location_walls(self.data, law, lambda t, rows: np.log(t[rows]) / span)


class _LogLogisticExponent(_PowerPathMode):
    law = PowerPathLaw(LogLogisticLaw())
    of_exponent = (
        Parameter("alpha", lambda _: DefaultPrior(2, 2)),
        Parameter("scale", lambda x: DefaultPrior(math.log(max(x.centre, 0.1)), 2)),
    )
    location = "scale"

    def __init__(self, given: ModelInputs[Lifetimes], threshold: float) -> None:
        ends = given.data.upper
        refuse_rows(
            ends <= 1,
            lambda i: f"a failure by {ends[i]:g}, but the log-logistic path has none until time 1",
            row_names(given.data),
        )
        super().__init__(given, threshold)

    def _walls(self, params: Mapping[str, Tensor], span: Tensor) -> SoftBounds | None:
        law = few_failures.log_logistic(params["alpha"])
        return location_walls(self.data, law, lambda t, rows: pt.log(np.log(t[rows]) / span), 1.0)


_EXPONENTS: dict[str, type[_PowerPathMode]] = {
    "skew_normal": _SkewNormalExponent,
    "log_logistic": _LogLogisticExponent,
}


class PowerPath(FailureTimeModel):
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

    def __init__(self, family: str, threshold: float, priors: Priors | None = None) -> None:
        arguments.choice("family", family, _EXPONENTS)
        threshold = arguments.positive("threshold", threshold)
        self.family, self.threshold = family, threshold
        super().__init__(priors, prior_domains(_EXPONENTS[family].parameters_for(threshold)))
        if "coef" in self.priors:
            low, high = support(self.priors["coef"])
            if low >= threshold:
                raise ValueError(
                    f"threshold ({threshold:g}) must be above coef, which is at least {low:g}."
                )
            if high > threshold:
                self.priors["coef"] = pm.Truncated.dist(self.priors["coef"], low, self.threshold)

    @property
    def _meanings(self) -> Mapping[str, str]:
        is_skew_normal = self.family == "skew_normal"
        return {
            "coef": "level at the age 1",
            "mu": "location of X, where the level is coef t^(1 / X)",
            "sigma": "how much X differs between units",
            "scale": "median of X, where the level is coef t^(1 / X)",
            "alpha": "skew of X" if is_skew_normal else "shape; the larger, the less X scatters",
        }

    def _apply(self, given: ModelInputs[Lifetimes]) -> FailureMode:
        return _EXPONENTS[self.family](given, self.threshold)
