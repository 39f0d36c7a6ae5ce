"""The PyTensor Op that evaluates a kernel, and its Numba and NumPy implementations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt

from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.elemwise import Elemwise

from pymc_degradation._base import pymc_internals
from pymc_degradation._base.tensors import as_float
from pymc_degradation.special._kernels import scalar_math
from pymc_degradation.special._source import compile_cached, source_key

type Matrix = Sequence[Sequence[TensorVariable]]
type Hessian = Callable[[Sequence[TensorVariable], Sequence[TensorVariable]], Matrix]

_KERNELS: dict[str, "Kernel"] = {}


@dataclass(eq=False)
class Kernel:
    """An elementwise function of tensors whose outputs include its own derivatives.

    `partials` maps the position of an output to the positions of its derivatives, one for each
    leading input. Further inputs are switches. Other outputs cannot be differentiated, unless a
    closed form gives the `hessian` of the first, from the list of inputs and that of outputs.
    """

    function: Callable[..., tuple[float, ...]]
    n_inputs: int
    n_outputs: int
    partials: Mapping[int, Sequence[int]]
    hessian: Hessian | None = None
    name: str = field(init=False)

    def __post_init__(self) -> None:
        self.name = self.function.__name__
        _KERNELS[self.name] = self

    def __call__(self, *inputs: TensorLike) -> list[TensorVariable]:
        tensors = [as_float(x) for x in inputs]
        return KernelElemwise(KernelOp(self.name))(*tensors)

    def value(self, *inputs: TensorLike) -> TensorVariable:
        """Return the first output alone."""
        return self(*inputs)[0]

    @cached_property
    def scalar(self) -> Callable[..., tuple[float, ...]]:
        """The kernel compiled for floats."""
        args = ", ".join(f"x{i}" for i in range(self.n_inputs))
        source = f"def kernel_{self.name}({args}):\n    return body(xp, {args})"
        return compile_cached(source, f"kernel_{self.name}", body=self.function, xp=scalar_math)

    @cached_property
    def _over_vectors(self) -> Callable[..., None]:
        args = ", ".join(f"x[{i}, i]" for i in range(self.n_inputs))
        source = (
            f"def kernel_{self.name}_vectors(x, out):\n"
            f"    for i in range(x.shape[1]):\n"
            f"        for j, value in enumerate(scalar({args})):\n"
            f"            out[j, i] = value"
        )
        return compile_cached(source, f"kernel_{self.name}_vectors", scalar=self.scalar)

    def evaluate(self, *inputs: Any) -> tuple[np.ndarray, ...]:
        """Evaluate the kernel on arrays that broadcast together."""
        stacked = np.empty((len(inputs), *np.broadcast_shapes(*map(np.shape, inputs))))
        for i, x in enumerate(inputs):
            stacked[i] = x
        out = np.empty((self.n_outputs, *stacked.shape[1:]))
        self._over_vectors(stacked.reshape(self.n_inputs, -1), out.reshape(self.n_outputs, -1))
        return tuple(out)


def __getattr__(name: str) -> Callable[..., tuple[np.ndarray, ...]]:
    """Serve each kernel's array function under the name that `KernelOp.nfunc_spec` gives."""
    if name in _KERNELS:
        return _KERNELS[name].evaluate
    raise AttributeError(name)


class KernelOp(ps.ScalarOp):
    """A `Kernel` as a scalar Op. The C back end runs the Numba code, once for each array."""

    # PyTensor 3.3's rewrites read this on every scalar Op.
    output_types_preference = None

    def __init__(self, name: str) -> None:
        self.name = name
        self.nin = self.kernel.n_inputs
        self.nout = self.kernel.n_outputs
        self.nfunc_spec = (f"{__name__}.{name}", self.nin, self.nout)

    @property
    def kernel(self) -> Kernel:
        return _KERNELS[self.name]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, KernelOp) and other.name == self.name

    def __hash__(self) -> int:
        return hash((type(self), self.name))

    def resolve_dtypes(self, input_dtypes: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return ("float64",) * self.nin, ("float64",) * self.nout

    def output_types(self, types: Any) -> list[ps.ScalarType]:
        """Do what `resolve_dtypes` does, for PyTensor 3.3."""
        return [ps.float64] * self.nout

    def impl(self, *inputs: float) -> tuple[float, ...]:
        return self.kernel.scalar(*map(float, inputs))

    def c_code(self, *args: Any) -> str:
        raise NotImplementedError(
            f"{self.name} has no C code, which mode='C' needs. Use mode='CVM', 'NUMBA' or 'JAX'."
        )

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        used = [i for i, g in enumerate(cotangents) if not isinstance(g.type, DisconnectedType)]
        partials = self.kernel.partials
        if any(i not in partials for i in used):
            reason = f"{self.name} has no derivative of this order"
            return [grad_not_implemented(self, j, x, reason) for j, x in enumerate(inputs)]
        gradients = [
            ps.add(*(cotangents[i] * outputs[partials[i][j]] for i in used))
            for j in range(len(partials[0]))
        ]
        return gradients + [x.zeros_like() for x in inputs[len(gradients) :]]


class KernelElemwise(Elemwise):
    """A kernel on tensors. It has its own type because PyTensor's rules assume one output."""

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Variable]:
        kernel = self.scalar_op.kernel
        used = [
            i for i in kernel.partials[0] if not isinstance(cotangents[i].type, DisconnectedType)
        ]
        if kernel.hessian is None or not used:
            return super().pullback(inputs, outputs, cotangents)
        of_value = [cotangents[0], *(disconnected_type() for _ in cotangents[1:])]
        if isinstance(cotangents[0].type, DisconnectedType):
            of_value[0] = outputs[0].zeros_like()
        gradients = super().pullback(inputs, outputs, of_value)
        for j, row in enumerate(kernel.hessian(inputs, outputs)):
            terms = zip(kernel.partials[0], row, strict=True)
            total = pt.add(*(cotangents[i] * entry for i, entry in terms if i in used))
            broadcast = [axis for axis, is_one in enumerate(inputs[j].broadcastable) if is_one]
            gradients[j] = gradients[j] + total.sum(axis=broadcast, keepdims=True)
        return gradients


pymc_internals.assume_nothing_of(KernelElemwise)


@register_funcify_and_cache_key(KernelOp)
def _numba_kernel(op: KernelOp, node: Apply, **kwargs: Any) -> tuple[Any, str | None]:
    return op.kernel.scalar, source_key(op.name)


class ArrayKernelOp(Op):
    """An Op that runs one Numba kernel on whole arrays, which JAX leaves to the host."""

    def evaluate(self, *inputs: Any) -> tuple[np.ndarray, ...]:
        raise NotImplementedError

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        for storage, value in zip(output_storage, self.evaluate(*inputs), strict=True):
            storage[0] = value
