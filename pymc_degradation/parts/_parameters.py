"""The forms in which a model's parameters and data travel."""

from collections.abc import Iterable, Mapping
from typing import cast

import numpy as np

from pytensor.graph.basic import Variable
from pytensor.tensor import TensorType

from pymc_degradation._base.tensors import Array, Numeric

# All of a model's parameters by name: while it is built, and as arrays by draw and unit (or 1).
type Params = Mapping[str, Array]
type ParamDraws = Mapping[str, np.ndarray]
# A process's parameters in its own order, with the units on the last axis.
type UnitParams = tuple[Numeric, ...]
type UnitDraws = tuple[np.ndarray, ...]
# What a likelihood takes from the readings, by the names that it has as `pm.Data` in a refit.
type Inputs = Mapping[str, Array]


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
