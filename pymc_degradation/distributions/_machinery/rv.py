"""Turn a `Law` into a PyMC distribution."""

import inspect

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import convert_shape, implicit_size_from_params, rv_size_is_none
from pymc.logprob.transforms import Transform
from pymc.model import modelcontext
from pymc.pytensorf import convert_observed_data, normalize_rng_param, rvs_in_graph
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorLike, TensorType
from pytensor.tensor.random.utils import normalize_size_param

from pymc_degradation._base import pymc_internals
from pymc_degradation._base.tensors import Rng, Size, Tensor, as_float, refuse_dates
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

    def __init__(self, *args: Any, law: Law, **kwargs: Any) -> None:
        self.law = law
        self.name = law.name
        self.improper = law.improper
        pymc_internals.set_print_name(self, law.name)
        super().__init__(*args, **kwargs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LawRV) and self.law == other.law and super().__eq__(other)

    def __hash__(self) -> int:
        return super().__hash__()

    def law_params(self, node: Apply) -> list[Tensor]:
        return node.inputs[2:]

    def rebuild_rv(self, *params: Any, **kwargs: Any) -> Tensor:
        return make_rv(*params, law=self.law, **kwargs)


class ScalarRV(LawRV):
    """The random variable of a `ScalarLaw`."""

    law: ScalarLaw


@lru_cache(maxsize=256)
def _make_op(law: Law, output: TensorType, *input_types: Callable[[], Tensor]) -> LawRV:
    rng, size, *params = (kind() for kind in input_types)
    core_params, core_draw = law.signature(len(params))
    batch = size
    if rv_size_is_none(size):
        batch = implicit_size_from_params(*params, ndims_params=law.core_ndims(len(params)))
    next_rng, draws = law.draw(rng, batch, *params)
    draws = pt.specify_shape(draws, output.shape).astype(output.dtype)
    return (ScalarRV if isinstance(law, ScalarLaw) else LawRV)(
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
    *params: TensorLike, law: Law, size: TensorLike = None, rng: Rng | None = None
) -> Tensor:
    """Create a random variable that follows `law`."""
    inputs = [normalize_rng_param(rng), normalize_size_param(size), *map(as_float, params)]
    if not isinstance(law, ScalarLaw) and inputs[2].ndim == 0:
        raise ValueError("times must be an array, with the readings on its last axis.")
    output = TensorType(pytensor.config.floatX, _static_shape(law, inputs[1], inputs[2:]))
    return _make_op(law, output, *(x.type for x in inputs))(*inputs)


class _OfMissing(Transform):
    """A scalar law's transform, for the entries of an observed variable that PyMC imputes."""

    ndim_supp = 0
    keeps_prior = True

    def __init__(self, whole: Transform) -> None:
        self.whole, self.name = whole, whole.name

    def _inputs(self, dist: Tensor, missing: Tensor) -> list[Tensor]:
        rng, size, *params = dist.owner.inputs
        return [rng, size, *(pt.broadcast_to(p, missing.shape)[missing] for p in params)]

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.whole.forward(value, *self._inputs(*inputs))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.whole.backward(value, *self._inputs(*inputs))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.whole.log_jac_det(value, *self._inputs(*inputs))


def _for_imputation(dist: Tensor, observed: np.ma.MaskedArray) -> dict[str, Any]:
    """Return what to tell PyMC of data with gaps."""
    law, params = dist.owner.op.law, dist.owner.op.dist_params(dist.owner)
    if isinstance(law, ScalarLaw):
        transform = law.transform(params)
        return {} if transform is None else {"default_transform": _OfMissing(transform)}
    if rvs_in_graph(params[0]):
        return {}
    # Padding has no density, so to impute it would be to sample from a flat prior.
    times = one_for_each_time(observed.shape[-1], params[0]).eval(mode=Mode("py", None))
    gaps = observed.mask & np.isfinite(times)
    return {"observed": np.ma.array(observed.filled(0.0), mask=gaps)}


def _require_time_last(times: object, dims: object) -> None:
    """Use the names of dimensions, where there are any, to catch what equal lengths would hide."""
    if isinstance(times, pt.Variable) and isinstance(dims, tuple | list):
        own = modelcontext(None).named_vars_to_dims.get(times.name)
        if own and own[-1] is not None and own[-1] in dims and own[-1] != dims[-1]:
            raise ValueError(f"dims must end in {own[-1]!r}, the dimension of the times.")


class LawDistribution(Continuous):
    """A distribution whose `dist` passes ``law=`` along with the parameters."""

    def __init_subclass__(cls) -> None:
        # PyMC's metaclass resets `rv_op` in every class that does not set it.
        cls.rv_op = staticmethod(make_rv)

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Tensor:
        observed = kwargs.pop("observed", None)
        refuse_dates(observed)
        if "times" in inspect.signature(cls.dist).parameters:
            _require_time_last(args[0] if args else kwargs.get("times"), kwargs.get("dims"))
        defaults = {"observed": observed}
        if observed is not None and np.ma.is_masked(data := convert_observed_data(observed)):
            for_model = inspect.signature(Continuous.__new__).parameters
            own = {key: value for key, value in kwargs.items() if key not in for_model}
            defaults |= _for_imputation(cls.dist(*args, **own), data)
        return super().__new__(cls, name, *args, **defaults | kwargs)

    @classmethod
    def dist(cls, *args: Any, **kwargs: Any) -> Tensor:
        shape, is_path = kwargs.get("shape"), not isinstance(kwargs["law"], ScalarLaw)
        # PyMC drops the last axis of a path's shape unseen.
        if is_path and isinstance(shape, int | tuple | list):
            lengths, times = convert_shape(shape), as_float(args[0][0])
            if lengths and times.ndim:
                one_for_each_time(lengths[-1], times)
        return super().dist(*args, **kwargs)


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
    return op.law.transform(op.dist_params(rv.owner))
