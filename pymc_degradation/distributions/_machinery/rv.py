"""The random variable of a `Law`, and its wiring to PyMC."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache, partial
from typing import Any, ClassVar, cast

import pytensor
import pytensor.tensor as pt

from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Apply
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorLike, TensorType
from pytensor.tensor.random.utils import normalize_size_param

from pymc_degradation._base import pymc_internals
from pymc_degradation._base.tensors import Rng, Size, Tensor, as_float
from pymc_degradation.distributions._machinery.law import Law, ScalarLaw


def checked(result: Tensor, law: Law, params: Sequence[Tensor], always: bool = False) -> Tensor:
    """Guard `result` by the law's conditions. In a model, a breach gives -inf unless `always`."""
    conditions = law.conditions(*params)
    if not conditions:
        return result
    check = check_icdf_parameters if always else check_parameters
    return check(result, *conditions.values(), msg=", ".join(conditions))


class LawRV(SymbolicRandomVariable):
    """The random variable of a `Law`. Its inputs are a generator, a size and the parameters."""

    # Where the arguments of its family's `dist` are among those. Any other parameter is 0.
    signature_order: ClassVar[Sequence[int] | None] = None

    def __init__(self, *args: Any, law: Law, **kwargs: Any) -> None:
        self.law = law
        self.name = law.name
        self.improper = law.improper
        pymc_internals.set_print_name(self, law.label)
        super().__init__(*args, **kwargs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LawRV) and self.law == other.law and super().__eq__(other)

    def __hash__(self) -> int:
        return super().__hash__()

    def law_params(self, node: Apply) -> tuple[Tensor, ...]:
        """Return the parameters in the order of the law's methods."""
        return tuple(node.inputs[2:])

    @property
    def _shown(self) -> list[int]:
        count = len(self.input_types) - 2
        return [i for i in self.signature_order or range(count) if i < count]

    def dist_params(self, node: Apply) -> tuple[Tensor, ...]:
        """Return them in the order of the family's signature, as PyMC prints them."""
        return tuple(self.law_params(node)[i] for i in self._shown)

    def rebuild_rv(self, *dist_params: TensorLike, **kwargs: Any) -> Tensor:
        by_place = dict(zip(self._shown, dist_params, strict=True))
        params = (by_place.get(i, 0.0) for i in range(len(self.input_types) - 2))
        return make_rv(*params, law=self.law, rv_type=type(self), **kwargs)

    def make_node(self, rng: Rng, size: TensorLike, *params: TensorLike) -> Apply:
        """Use another Op for inputs of other types, as PyMC does by way of `dist_params`."""
        inputs = [normalize_size_param(size), *map(pt.as_tensor, params)]
        if all(own.is_super(x.type) for own, x in zip(self.input_types[1:], inputs, strict=True)):
            return super().make_node(rng, *inputs)
        return make_rv(*params, law=self.law, rv_type=type(self), size=size, rng=rng).owner


class ScalarRV(LawRV):
    """The random variable of a `ScalarLaw`."""

    law: ScalarLaw


@lru_cache(maxsize=256)
def _make_op(
    rv_type: type[LawRV], law: Law, output: TensorType, *input_types: Callable[[], Tensor]
) -> LawRV:
    rng, size, *params = (kind() for kind in input_types)
    core_params, core_draw = law.signature(len(params))
    batch = size
    if rv_size_is_none(size):
        batch = implicit_size_from_params(*params, ndims_params=law.core_ndims(len(params)))
    next_rng, draws = law.draw(rng, batch, *params)
    draws = pt.specify_shape(draws, output.shape).astype(output.dtype)
    return rv_type(
        law=law,
        inputs=[rng, size, *params],
        outputs=[next_rng, checked(draws, law, params, always=True)],
        extended_signature=f"[rng],[size],{core_params}->[rng],{core_draw}",
    )


def _static_shape(law: Law, size: Tensor, params: Sequence[Tensor]) -> tuple[int | None, ...]:
    """Return what is known of a variable's shape, and refuse parameters that it cannot hold."""
    cores = law.core_ndims(len(params))
    batches = [x.type.shape[: x.ndim - core] for x, core in zip(params, cores, strict=True)]
    given = None if rv_size_is_none(size) else pt.empty(size).type.shape
    shape: list[int | None] = [1] * max(map(len, batches)) if given is None else list(given)
    for param, batch in zip(params, batches, strict=True):
        fits = len(batch) <= len(shape)
        for axis, n in enumerate(batch if fits else (), -len(batch)):
            if n != 1 and (shape[axis] is None or (shape[axis] == 1 and given is None)):
                shape[axis] = n
            fits &= n in (1, None, shape[axis])
        if not fits:
            raise ValueError(
                f"A parameter of {law.name} has the shape {param.type.shape}, which does not "
                f"broadcast to the batch shape {tuple(shape)}."
            )
    return (*shape, *params[0].type.shape[params[0].ndim - cores[0] :])


def one_for_each_time(n_readings: int | Tensor, times: Tensor) -> Tensor:
    """Return `times`, checked against the number of readings as soon as both are known."""
    message = "times and readings differ in length; both must have the readings on the last axis"
    n_times = times.type.shape[-1]
    if n_times is None or isinstance(n_readings, pt.Variable):
        return CheckAndRaise(ValueError, message)(times, pt.eq(times.shape[-1], n_readings))
    if n_times != n_readings:
        raise ValueError(f"The {message} ({n_times} and {n_readings}).")
    return times


def make_rv(
    *params: TensorLike,
    law: Law,
    rv_type: type[LawRV] | None = None,
    size: TensorLike = None,
    rng: Rng | None = None,
) -> Tensor:
    """Create a random variable that follows `law`."""
    inputs = [normalize_rng_param(rng), normalize_size_param(size), *map(as_float, params)]
    if not isinstance(law, ScalarLaw) and inputs[2].ndim == 0:
        raise ValueError("times must be an array, with the readings on its last axis.")
    output = TensorType(pytensor.config.floatX, _static_shape(law, inputs[1], inputs[2:]))
    rv_type = rv_type or (ScalarRV if isinstance(law, ScalarLaw) else LawRV)
    return _make_op(cast(Hashable, rv_type), law, output, *(x.type for x in inputs))(*inputs)


def _fill_size(result: Tensor, size: Tensor) -> Tensor:
    """Broadcast a density or a probability against the variable's batch shape."""
    if rv_size_is_none(size) or size.type.shape == (0,):
        return result
    return pt.broadcast_arrays(result, pt.empty(size))[0]


@pymc_internals.logp_dispatch.register(LawRV)
def _logp(
    op: LawRV, values: Sequence[Tensor], rng: Rng, size: Tensor, *params: Tensor, **kwargs: Any
) -> Tensor:
    value = as_float(values[0])
    if not isinstance(op.law, ScalarLaw):
        n_readings = value.type.shape[-1] if value.ndim else 1
        n_readings = value.shape[-1] if n_readings is None else n_readings
        params = (one_for_each_time(n_readings, params[0]), *params[1:])
    return _fill_size(checked(op.law.logp(value, *params), op.law, params), size)


def _log_tail(
    upper: bool, op: ScalarRV, x: Tensor, _: Rng, size: Tensor, *params: Tensor
) -> Tensor:
    result = op.law.log_probability(upper, as_float(x), *params)
    return _fill_size(checked(result, op.law, params), size)


pymc_internals.logcdf_dispatch.register(ScalarRV, partial(_log_tail, False))
pymc_internals.logccdf_dispatch.register(ScalarRV, partial(_log_tail, True))


@pymc_internals.icdf_dispatch.register(ScalarRV)
def _icdf(op: ScalarRV, value: Tensor, rng: Rng, size: Tensor, *params: Tensor) -> Tensor:
    result = check_icdf_value(op.law.quantile(False, pt.log(as_float(value)), *params), value)
    return _fill_size(checked(result, op.law, params, always=True), size)


@pymc_internals.support_point_dispatch.register(LawRV)
def _support_point(op: LawRV, rv: Tensor, rng: Rng, size: Size, *params: Tensor) -> Tensor:
    return pt.full_like(rv, op.law.centre(*params))


@pymc_internals.default_transform_dispatch.register(LawRV)
def _default_transform(op: LawRV, rv: Tensor) -> Transform | None:
    return op.law.transform(op.law_params(rv.owner))
