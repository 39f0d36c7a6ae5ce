"""The accelerated failure time model.

life at the stress x = exp(sum of coefficient_j x_j) life at the reference
under a schedule, the shares of life that the steps use up add to 1 (cumulative exposure)
life at the reference ~ one of five families, by a shape and a scale
if limited, that is the life of a share `susceptible` of the units, and the rest never fail
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import Finding
from pymc_degradation._base.tensors import Numeric, Tensor, as_float
from pymc_degradation.data import Lifetimes
from pymc_degradation.distributions._internal import (
    BirnbaumSaundersLaw,
    GammaLaw,
    LimitedLaw,
    LogLogisticLaw,
    LogNormalLaw,
    ScalarLaw,
    WeibullLaw,
)
from pymc_degradation.fitting._internal import FailureMode, LogTimes, ModelInputs, Posterior
from pymc_degradation.models._machinery import few_failures
from pymc_degradation.models._machinery.few_failures import (
    LocationLaw,
    add_scaled_coefficients,
    add_walled_coefficients,
    location_walls,
)
from pymc_degradation.models._machinery.lifetimes import (
    SUSCEPTIBLE,
    FailureTimeModel,
    checked_share,
    doubts_of_share,
    doubts_of_steps,
)
from pymc_degradation.parts._internal import Parameter, Params, prior_domains
from pymc_degradation.priors._internal import DefaultPrior, Priors, add_parameter, add_walled
from pymc_degradation.sampling._internal import SamplerHints
from pymc_degradation.stress._internal import History, StressTerm, as_terms


@dataclass(frozen=True)
class _Family:
    law: ScalarLaw
    shape: str
    scale: str
    # Life is proportional to this power of `scale`; 0 means that `scale` is the log of life.
    exponent: int
    shape_prior: DefaultPrior
    paper: str
    log_life: Callable[[Tensor], LocationLaw]

    @property
    def names(self) -> tuple[str, str]:
        """In the order of the law, which has a log of life first, and any other scale last."""
        return (self.shape, self.scale) if self.exponent else (self.scale, self.shape)

    def _scale_prior(self, log_times: LogTimes) -> DefaultPrior:
        if self.exponent:
            return DefaultPrior(self.exponent * log_times.centre, 5)
        return DefaultPrior(log_times.centre, 5, positive=False)

    def parameters(self, limited: bool) -> list[Parameter[LogTimes]]:
        shape = Parameter[LogTimes](self.shape, lambda _: self.shape_prior)
        scale = Parameter(self.scale, self._scale_prior, "positive" if self.exponent else "real")
        return [shape, scale, SUSCEPTIBLE] if limited else [shape, scale]


_FAMILIES = {
    "weibull": _Family(
        WeibullLaw(), "alpha", "beta", 1, DefaultPrior(0.7, 2), "weibull", few_failures.weibull
    ),
    "lognormal": _Family(
        LogNormalLaw(), "sigma", "mu", 0, DefaultPrior(-0.7, 2), "lognormal", few_failures.lognormal
    ),
    "birnbaum_saunders": _Family(
        BirnbaumSaundersLaw(),
        "alpha",
        "scale",
        1,
        DefaultPrior(-0.7, 1.5),
        "lognormal",
        few_failures.birnbaum_saunders,
    ),
    "log_logistic": _Family(
        LogLogisticLaw(),
        "alpha",
        "scale",
        1,
        DefaultPrior(1.2, 2),
        "log_logistic",
        few_failures.log_logistic,
    ),
    "gamma": _Family(
        GammaLaw(), "alpha", "beta", -1, DefaultPrior(1.4, 3), "weibull", few_failures.gamma
    ),
}


class _AcceleratedMode(FailureMode):
    is_limited: ClassVar[bool] = False

    def __init__(
        self,
        given: ModelInputs[Lifetimes],
        family: _Family,
        terms: Sequence[StressTerm],
        weights: np.ndarray | None,
    ) -> None:
        self._family, self.paper = family, family.paper
        self.law = LimitedLaw(family.law) if self.is_limited else family.law
        self.parameters = family.parameters(self.is_limited)
        super().__init__(given, terms, weights)

    def law_parameters(self, params: Params, log_factor: Numeric) -> tuple[Numeric, ...]:
        family = self._family
        scale, exponent = params[family.scale], family.exponent
        moved = scale * np.exp(exponent * log_factor) if exponent else scale + log_factor
        return tuple(moved if name == family.scale else params[name] for name in family.names)

    def _has_walls(self) -> bool:
        return self.few_failures or self.stress.history is not None

    def add_parameters(self) -> dict[str, Tensor]:
        family = self._family
        if self._has_walls():
            params = self._add_within_walls()
        else:
            params = {name: add_parameter(name, self.priors[name]) for name in family.names}
            params |= self.stress.add_coefficients(self.priors)
        if self.stress.terms:
            scale = params[family.scale]
            log_life = family.exponent * pt.log(scale) if family.exponent else scale
            pm.Deterministic("intercept", log_life - self.stress.centre.log_factor(params)[0])
        return params

    def _log_exposure(self, params: Params, ages: np.ndarray, rows: np.ndarray) -> Tensor:
        history = self.stress.situation(rows)
        if not isinstance(history, History):
            return np.log(ages[rows]) - as_float(self.stress.rows.log_factor(params))[rows]
        steps, own = self.steps_in(history, params)
        return pt.log(steps.exposure(*map(as_float, (ages[rows], *own))))

    def doubts_after(self, posterior: Posterior) -> list[Finding]:
        return doubts_of_steps(self.stress, self._family.shape, posterior)

    def _add_within_walls(self) -> dict[str, Tensor]:
        family, stress, priors = self._family, self.stress, self.priors
        params = {family.shape: add_parameter(family.shape, priors[family.shape])}
        law = family.log_life(params[family.shape])
        if stress.history is not None:
            params |= add_scaled_coefficients(stress, priors, law.spread)
        elif stress.terms:
            params |= add_walled_coefficients(self.data, stress, priors, law.spread)
        walls = location_walls(self.data, law, partial(self._log_exposure, params))
        name, near = family.scale, self.log_times.centre
        return params | {name: add_walled(name, priors[name], walls, family.exponent, near)}


class _LimitedMode(_AcceleratedMode):
    is_limited = True

    def law_parameters(self, params: Params, log_factor: Numeric) -> tuple[Numeric, ...]:
        return params["susceptible"], *super().law_parameters(params, log_factor)

    def _has_walls(self) -> bool:
        # Survivors may be immune, so their ages do not bound the scale.
        return False

    def add_parameters(self) -> dict[str, Tensor]:
        params = super().add_parameters()
        return params | {"susceptible": add_parameter("susceptible", self.priors["susceptible"])}

    def hints(self) -> SamplerHints:
        return SamplerHints(target_accept=0.95)

    def doubts_after(self, posterior: Posterior) -> list[Finding]:
        doubts = super().doubts_after(posterior)
        if isinstance(self.priors["susceptible"], float):
            return doubts
        few = posterior.thinned(500)
        everyone = few | {"susceptible": np.ones(1)}
        law, own = self.law_under(self.stress.situation(), everyone)
        return doubts + doubts_of_share(self.data, law, own, few["susceptible"])


class AcceleratedLife(FailureTimeModel):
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
        keywords, the terms' coefficients and `susceptible`.
    limited : bool, default False
        Only a share `susceptible` of the units can ever fail, the same at every stress.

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
        priors: Priors | None = None,
        *,
        limited: bool = False,
    ) -> None:
        self.family, self.stress = arguments.choice("family", family, _FAMILIES), as_terms(stress)
        self.limited = arguments.flag("limited", limited)
        parameters = _FAMILIES[family].parameters(self.limited)
        super().__init__(priors, prior_domains(parameters), self.stress)
        if "susceptible" in self.priors:
            self.priors["susceptible"] = checked_share(self.priors["susceptible"])

    def _apply(
        self, given: ModelInputs[Lifetimes], weights: np.ndarray | None = None
    ) -> FailureMode:
        kind = _LimitedMode if self.limited else _AcceleratedMode
        return kind(given, _FAMILIES[self.family], self.stress, weights)
