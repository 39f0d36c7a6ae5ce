"""Turn a `Law` into a PyMC distribution."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import pytensor.tensor as pt

from pymc.distributions.dist_math import (
    check_icdf_parameters,
    check_icdf_value,
    check_parameters,
)
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor import TensorLike
from pytensor.tensor.random.utils import normalize_size_param

from pymc_degradation import _pymc
from pymc_degradation._tensors import Tensor, as_float
from pymc_degradation.distributions._law import Law, ScalarLaw


def checked(result: Tensor, law: Law, params: Sequence[Tensor], always: bool = False) -> Tensor:
    """Guard `result` by the law's conditions. In a model, a breach gives -inf unless `always`."""
    conditions = law.conditions(*params)
    if not conditions:
        return result
    check = check_icdf_parameters if always else check_parameters
    return check(result, *conditions.values(), msg=", ".join(conditions))


class LawRV(SymbolicRandomVariable):
    """The random variable of a `Law`. Its inputs are a generator, a size and the parameters."""

    def __init__(self, *args: Any, law: Law, **kwargs: Any) -> None:
        self.law = law
        self.name = law.name
        self.improper = law.improper
        _pymc.set_print_name(self, law.name)
        super().__init__(*args, **kwargs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LawRV) and self.law == other.law and super().__eq__(other)

    def __hash__(self) -> int:
        return super().__hash__()

    def rebuild_rv(self, *params: Any, **kwargs: Any) -> Tensor:
        return make_rv(*params, law=self.law, **kwargs)


class ScalarRV(LawRV):
    """The random variable of a `ScalarLaw`."""

    law: ScalarLaw


@lru_cache(maxsize=256)
def _make_op(law: Law, rng_type: Any, size_type: Any, *param_types: Any) -> LawRV:
    rng, size, params = rng_type(), size_type(), [kind() for kind in param_types]
    core_params, core_draw = law.signature(len(params))
    batch = size
    if rv_size_is_none(size):
        ndims = [int(core != "()") for core in core_params.split(",")]
        batch = implicit_size_from_params(*params, ndims_params=ndims)
    next_rng, draws = law.draw(rng, batch, *params)
    return (ScalarRV if isinstance(law, ScalarLaw) else LawRV)(
        law=law,
        inputs=[rng, size, *params],
        outputs=[next_rng, checked(draws, law, params, always=True)],
        extended_signature=f"[rng],[size],{core_params}->[rng],{core_draw}",
    )


def make_rv(*params: TensorLike, law: Law, size: Any = None, rng: Any = None) -> Tensor:
    """Create a random variable that follows `law`."""
    inputs = [normalize_rng_param(rng), normalize_size_param(size), *map(as_float, params)]
    if not isinstance(law, ScalarLaw) and inputs[2].ndim == 0:
        raise ValueError("times must be an array, with the readings on its last axis.")
    return _make_op(law, *(x.type for x in inputs))(*inputs)


class LawDistribution(Continuous):
    """A distribution whose `dist` passes ``law=`` along with the parameters."""

    def __init_subclass__(cls) -> None:
        # PyMC's metaclass resets `rv_op` in every class that does not set it.
        cls.rv_op = staticmethod(make_rv)


def _fill_size(result: Tensor, size: Tensor) -> Tensor:
    """Broadcast a density or a probability against the variable's batch shape."""
    if rv_size_is_none(size) or size.type.shape == (0,):
        return result
    return pt.broadcast_arrays(result, pt.empty(size))[0]


@_pymc.logp_dispatch.register(LawRV)
def _logp(op: LawRV, values: Any, rng: Any, size: Any, *params: Tensor, **kwargs: Any) -> Tensor:
    [value] = values
    return _fill_size(checked(op.law.logp(as_float(value), *params), op.law, params), size)


@_pymc.logcdf_dispatch.register(ScalarRV)
def _logcdf(op: ScalarRV, value: Tensor, rng: Any, size: Any, *params: Tensor) -> Tensor:
    result = op.law.log_probability(False, as_float(value), *params)
    return _fill_size(checked(result, op.law, params), size)


@_pymc.logccdf_dispatch.register(ScalarRV)
def _logccdf(op: ScalarRV, value: Tensor, rng: Any, size: Any, *params: Tensor) -> Tensor:
    result = op.law.log_probability(True, as_float(value), *params)
    return _fill_size(checked(result, op.law, params), size)


@_pymc.icdf_dispatch.register(ScalarRV)
def _icdf(op: ScalarRV, value: Tensor, rng: Any, size: Any, *params: Tensor) -> Tensor:
    result = check_icdf_value(op.law.quantile(False, pt.log(as_float(value)), *params), value)
    return _fill_size(checked(result, op.law, params, always=True), size)


@_pymc.support_point_dispatch.register(LawRV)
def _support_point(op: LawRV, rv: Tensor, rng: Any, size: Any, *params: Tensor) -> Tensor:
    return pt.full_like(rv, op.law.centre(*params))


@_pymc.default_transform_dispatch.register(LawRV)
def _default_transform(op: LawRV, rv: Tensor) -> Transform | None:
    return op.law.transform(op.dist_params(rv.owner))
