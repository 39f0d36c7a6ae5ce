"""How a model declares its parameters, and how their values differ between units."""

import math

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, cast

import numpy as np
import pymc as pm

from pytensor.graph.basic import Variable
from pytensor.tensor import TensorType

from pymc_degradation._base import arguments
from pymc_degradation._base.tensors import Array, Numeric, Tensor, as_float
from pymc_degradation.distributions._internal import (
    MedianLogNormalLaw,
    NormalLaw,
    PositiveNormalLaw,
    evaluate,
    make_rv,
)
from pymc_degradation.priors._internal import (
    DefaultPrior,
    Priors,
    PriorSpec,
    add_non_centred,
    add_parameter,
)
from pymc_degradation.sampling._internal import add_partly_centred

# All of a model's parameters by name: while it is built, and as arrays by draw and unit (or 1).
type Params = Mapping[str, Array]
type ParamDraws = Mapping[str, np.ndarray]
# A process's parameters in its own order, with the units on the last axis.
type UnitParams = tuple[Numeric, ...]
type UnitDraws = tuple[np.ndarray, ...]
# What a likelihood takes from the readings, by the names that it has as `pm.Data` in a refit.
type Inputs = Mapping[str, Array]


type Domain = Literal["positive", "real"]

_UNPOOLED = (
    "Without pooling, the fit says nothing about a new unit. Use pooling='partial', or ask about "
    "the units in service."
)


@dataclass(frozen=True)
class Parameter[Scales]:
    """Its `default_prior` takes the sizes of the data. One that `may_vary` can differ by unit."""

    name: str
    default_prior: Callable[[Scales], PriorSpec]
    domain: Domain = "positive"
    may_vary: bool = False


def prior_domains(
    parameters: Iterable[Parameter[Any]], pooled: Collection[str] = ()
) -> dict[str, Domain]:
    """Return the names that take a prior. Those of a `pooled` parameter are its population's."""
    domains: dict[str, Domain] = {}
    for parameter in parameters:
        if parameter.name in pooled:
            domains |= {
                f"{parameter.name}_loc": parameter.domain,
                f"{parameter.name}_scale": "positive",
            }
        else:
            domains[parameter.name] = parameter.domain
    return domains


def checked_varying(varying: object, parameters: Iterable[Parameter[Any]]) -> set[str]:
    allowed = [parameter.name for parameter in parameters if parameter.may_vary]
    return {arguments.choice("varying", x, allowed) for x in arguments.names("varying", varying)}


def count_draws(params: ParamDraws) -> int:
    return len(next(iter(params.values())))


def input_type(array: np.ndarray) -> TensorType:
    """Return that of an input for any part of the readings. A table keeps a row for each unit."""
    shape = (len(array), None) if array.ndim == 2 else (None,) * array.ndim
    return TensorType(array.dtype.name, shape)


def by_row(own: Iterable[Numeric], row_unit: Array) -> list[Numeric]:
    """Give each row its unit's parameters. Those that all units share stay as they are."""
    shapes = ((x, x.type.shape if isinstance(x, Variable) else np.shape(x)) for x in own)
    return [x if shape[-1:] in ((), (1,)) else cast(Array, x)[..., row_unit] for x, shape in shapes]


@dataclass(frozen=True)
class Population:
    """Each unit has its own value of the `varying` parameters, and those values are unrelated.

    They are positive, except for the `signed` ones.
    """

    varying: tuple[str, ...] = ()
    signed: tuple[str, ...] = ()

    @property
    def describes_new_units(self) -> bool:
        return not self.varying

    def default_priors[S](
        self, parameters: Iterable[Parameter[S]], scales: S
    ) -> dict[str, PriorSpec]:
        priors: dict[str, PriorSpec] = {}
        for parameter in parameters:
            priors |= self._priors_of(parameter.name, parameter.default_prior(scales))
        return priors

    def _priors_of(self, name: str, prior: PriorSpec) -> dict[str, PriorSpec]:
        """Take the prior that `name` would have if units were alike; return those that it needs."""
        return {name: prior}

    def add_varying(self, name: str, priors: Priors, params: Params) -> Tensor:
        """Add each unit's value to the model in context, given the shared `params`."""
        return add_parameter(name, priors[name], "unit")

    def is_lognormal(self, name: str) -> bool:
        return name not in self.signed and not self.reaches_zero(name)

    def reaches_zero(self, name: str) -> bool:
        """Say whether a new unit's value has a positive density at 0."""
        return False

    def from_scores(self, params: ParamDraws, scores: Iterable[np.ndarray]) -> ParamDraws:
        """Return a unit's own parameters, from an independent normal score for each."""
        self.require_new_units()
        return {}

    def require_new_units(self) -> None:
        if not self.describes_new_units:
            raise ValueError(_UNPOOLED)

    def given(self, params: ParamDraws, known: ParamDraws) -> dict[str, np.ndarray]:
        """Turn the `params` of random units into those of units with some `known` ones."""
        return {**params, **known}


class PooledPopulation(Population, ABC):
    """A varying `mu` follows `law`, with the parameters `mu_loc` and `mu_scale`; and so on.

    A signed parameter is normal.
    """

    law: ClassVar[MedianLogNormalLaw | PositiveNormalLaw]

    describes_new_units = True

    @abstractmethod
    def _scale_prior(self, loc: DefaultPrior) -> PriorSpec: ...

    def _priors_of(self, name: str, prior: PriorSpec) -> dict[str, PriorSpec]:
        if name not in self.varying:
            return {name: prior}
        assert isinstance(prior, DefaultPrior)
        if name in self.signed:
            scale = pm.HalfNormal.dist(as_float(prior.scale / 4))
        else:
            scale = self._scale_prior(prior)
        return {f"{name}_loc": prior, f"{name}_scale": scale}

    def _law_of(self, name: str) -> NormalLaw | MedianLogNormalLaw | PositiveNormalLaw:
        return NormalLaw() if name in self.signed else self.law

    def law_parameters[T](self, name: str, params: Mapping[str, T]) -> tuple[T, T]:
        return params[f"{name}_loc"], params[f"{name}_scale"]

    def add_varying(self, name: str, priors: Priors, params: Params) -> Tensor:
        if name in self.signed:
            return add_non_centred(name, *self.law_parameters(name, params), "unit")
        own = make_rv(*self.law_parameters(name, params), law=self.law)
        return add_parameter(name, own, "unit")

    def add_others(self, name: str, params: Params, dim: str, size: int) -> Tensor:
        """Add the values of units outside the fleet, as `name` with `dim` in front."""
        own, label = self.law_parameters(name, params), f"{dim}_{name}"
        if name in self.signed:
            return add_non_centred(label, *own, dim)
        dist = make_rv(*own, law=self.law, size=(size,))
        moments = self.law.log_moments(*map(as_float, own))
        return add_partly_centred(label, dist, moments, 0.0, 0.0, dims=dim)

    def from_scores(self, params: ParamDraws, scores: Iterable[np.ndarray]) -> ParamDraws:
        return {
            name: evaluate(self._law_of(name).from_score, z, *self.law_parameters(name, params))
            for name, z in zip(self.varying, scores, strict=True)
        }


class LogNormalPopulation(PooledPopulation):
    law = MedianLogNormalLaw()

    def _scale_prior(self, loc: DefaultPrior) -> PriorSpec:
        return pm.HalfNormal.dist(as_float(0.75))


class TruncatedNormalPopulation(PooledPopulation):
    law = PositiveNormalLaw()

    def _scale_prior(self, loc: DefaultPrior) -> PriorSpec:
        return DefaultPrior(loc.loc + math.log(0.25), 1.5, per_unit=loc.per_unit)

    def reaches_zero(self, name: str) -> bool:
        return name in self.varying and name not in self.signed
