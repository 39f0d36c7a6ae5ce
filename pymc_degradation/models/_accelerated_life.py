"""The accelerated failure time model.

life at the stress x = exp(sum of coefficient_j x_j) life at the reference
under a schedule, the shares of life that the steps use up add to 1 (cumulative exposure)
life at the reference ~ one of five families, by a shape and a scale
if limited, that is the life of a share `susceptible` of the units, and the rest never fail
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import Finding
from pymc_degradation._base.tensors import Array, Numeric, Tensor, as_float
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
from pymc_degradation.models._machinery.lifetimes import FailureTimeModel, doubts_of_steps
from pymc_degradation.models._machinery.susceptible import (
    SUSCEPTIBLE,
    SusceptibleShare,
    checked_share,
    coefficient_domains,
)
from pymc_degradation.parts._internal import Parameter, Params, prior_domains
from pymc_degradation.priors._internal import DefaultPrior, Priors, add_parameter, add_walled
from pymc_degradation.sampling._internal import SamplerHints
from pymc_degradation.stress._internal import (
    History,
    Stresses,
    StressTerm,
    as_terms,
    columns_of,
    refuse_mixed_use,
)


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


_SHAPE_MEANING = "shape; the larger, the less lives scatter"
_MEDIAN_MEANING = "age by which half of the units fail"
_MEANINGS = {
    "weibull": {
        "alpha": "shape; above 1 units wear out, and below 1 they fail early",
        "beta": "age by which 63% of the units fail",
    },
    "lognormal": {"mu": f"log of the {_MEDIAN_MEANING}", "sigma": "scatter of the log of life"},
    "birnbaum_saunders": {"alpha": "relative scatter of life", "scale": _MEDIAN_MEANING},
    "log_logistic": {"alpha": _SHAPE_MEANING, "scale": _MEDIAN_MEANING},
    "gamma": {"alpha": _SHAPE_MEANING, "beta": "rate; the units last alpha / beta on average"},
}


class _AcceleratedMode(FailureMode):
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

    def __init__(
        self,
        given: ModelInputs[Lifetimes],
        family: _Family,
        terms: Sequence[StressTerm],
        weights: np.ndarray | None,
        share_terms: Sequence[StressTerm],
    ) -> None:
        self.share_terms = share_terms
        super().__init__(given, family, terms, weights)
        self._share = SusceptibleShare(share_terms, given.data, self._weights)
        self.priors = {**self.priors, **self._share.priors(given.priors)}

    def of_units_at(self, at: Stresses, params: Params) -> Params:
        return {**params, "susceptible": cast(Array, self._share.at(at, params))}

    def law_parameters(self, params: Params, log_factor: Numeric) -> tuple[Numeric, ...]:
        return params["susceptible"], *super().law_parameters(params, log_factor)

    def _has_walls(self) -> bool:
        # Survivors may be immune, so their ages do not bound the scale.
        return False

    def add_parameters(self) -> dict[str, Tensor]:
        params = super().add_parameters()
        params["susceptible"] = add_parameter("susceptible", self.priors["susceptible"])
        return params | self._share.add_coefficients(self.priors)

    def unidentified(self) -> list[Finding]:
        return super().unidentified() + self._share.unidentified(self.priors)

    def meanings(self) -> dict[str, str]:
        return super().meanings() | self._share.meanings()

    def notes(self, posterior: Posterior) -> list[str]:
        return self._share.lines(posterior)

    def hints(self) -> SamplerHints:
        return SamplerHints(target_accept=0.95)

    def doubts_after(self, posterior: Posterior) -> list[Finding]:
        doubts = super().doubts_after(posterior)
        if isinstance(self.priors["susceptible"], float):
            return doubts
        few = posterior.thinned(500)
        everyone = few | {"susceptible": np.ones(1)}
        law, own = self.law_under(self.stress.situation(), everyone)
        return doubts + self._share.doubts(law, own, few, columns_of(self.stress.terms))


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
    limited : bool or sequence of terms, default False
        Only a share `susceptible` of the units can ever fail. With True, it is the same in all of
        them. With terms, such as ``dg.Categorical("lot")``, it is the share at `Fit.reference`, and
        each term adds to its log odds. Their coefficients have names such as `susceptible_lot_B`.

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
        limited: bool | StressTerm | Sequence[StressTerm] = False,
    ) -> None:
        self.family, self.stress = arguments.choice("family", family, _FAMILIES), as_terms(stress)
        has_terms = isinstance(limited, StressTerm | list | tuple) and limited
        self.limited = (
            as_terms(limited, "limited") if has_terms else arguments.flag("limited", limited)
        )
        refuse_mixed_use([*self.stress, *self._share_terms])
        domains = prior_domains(_FAMILIES[family].parameters(bool(self.limited)))
        domains |= coefficient_domains(self._share_terms, arguments.mapping("priors", priors))
        super().__init__(priors, domains, self.stress)
        if "susceptible" in self.priors:
            self.priors["susceptible"] = checked_share(self.priors["susceptible"])

    @property
    def _meanings(self) -> Mapping[str, str]:
        whose = "the susceptible units" if self.limited else "the units"
        own = {name: x.replace("the units", whose) for name, x in _MEANINGS[self.family].items()}
        return own | {"intercept": "constant of the regression of log life on the stress terms"}

    @property
    def _share_terms(self) -> tuple[StressTerm, ...]:
        return () if isinstance(self.limited, bool) else self.limited

    def _apply(
        self, given: ModelInputs[Lifetimes], weights: np.ndarray | None = None
    ) -> FailureMode:
        common = given, _FAMILIES[self.family], self.stress, weights
        if self.limited:
            return _LimitedMode(*common, self._share_terms)
        return _AcceleratedMode(*common)
