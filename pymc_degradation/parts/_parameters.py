"""How a model declares its parameters, and the forms in which they and its data travel."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np

from pytensor.graph.basic import Variable
from pytensor.tensor import TensorType

from pymc_degradation._base import arguments
from pymc_degradation._base.tensors import Array, Numeric
from pymc_degradation.priors._internal import PriorSpec

# All of a model's parameters by name: while it is built, and as arrays by draw and unit (or 1).
type Params = Mapping[str, Array]
type ParamDraws = Mapping[str, np.ndarray]
# A process's parameters in its own order, with the units on the last axis.
type UnitParams = tuple[Numeric, ...]
type UnitDraws = tuple[np.ndarray, ...]
# What a likelihood takes from the readings, by the names that it has as `pm.Data` in a refit.
type Inputs = Mapping[str, Array]


type Domain = Literal["positive", "real"]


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
