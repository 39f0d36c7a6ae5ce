"""A law's own transform, on values with named dimensions."""

from collections.abc import Callable, Sequence
from typing import Any

from pymc.dims.distributions.transforms import DimTransform
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Variable
from pytensor.tensor.random.type import RandomType
from pytensor.xtensor import as_xtensor
from pytensor.xtensor.type import XTensorVariable

from pymc_degradation._base.tensors import Tensor, has_dims
from pymc_degradation.dims._axes import aligned


class NamedTransform(DimTransform):
    """`dims` are those that the parameters span, with any time dimension last."""

    keeps_prior = True

    def __init__(self, plain: Transform, dims: tuple[str, ...], core_ndims: list[int]) -> None:
        self.plain, self.dims, self.core_ndims = plain, dims, core_ndims
        self.name = plain.name

    def _parameters(self, inputs: Sequence[Any]) -> list[Tensor]:
        # PyMC passes the inputs of the variable's last step, which may be a cast or a transpose.
        while not isinstance(inputs[0].type, RandomType):
            inputs = inputs[0].owner.inputs
        batch = self.dims[: len(self.dims) - max(self.core_ndims)]
        return [
            aligned(x, self.dims if core else batch) if has_dims(x) else x
            for x, core in zip(inputs[-len(self.core_ndims) :], self.core_ndims, strict=True)
        ]

    def _apply(
        self, method: Callable[..., Tensor], value: XTensorVariable, inputs: Sequence[Any]
    ) -> XTensorVariable:
        ordered = value.transpose(..., *self.dims)
        result = method(ordered.values, None, None, *self._parameters(inputs))
        kept = ordered.dims[: result.ndim]
        return as_xtensor(result, kept).transpose(*(dim for dim in value.dims if dim in kept))

    def forward(self, value: XTensorVariable, *inputs: Variable) -> XTensorVariable:
        return self._apply(self.plain.forward, value, inputs)

    def backward(self, value: XTensorVariable, *inputs: Variable) -> XTensorVariable:
        return self._apply(self.plain.backward, value, inputs)

    def log_jac_det(self, value: XTensorVariable, *inputs: Variable) -> XTensorVariable:
        return self._apply(self.plain.log_jac_det, value, inputs)
