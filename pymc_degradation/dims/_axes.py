"""Move between named dimensions and the positions that the laws expect."""

from collections.abc import Mapping, Sequence

from pytensor.xtensor import as_xtensor
from pytensor.xtensor.type import XTensorVariable

from pymc_degradation._base.tensors import Tensor, refuse_lossy


def as_named(name: str, x: object) -> XTensorVariable:
    refuse_lossy(x)
    try:
        return as_xtensor(x)
    except TypeError:
        raise ValueError(
            f"{name} has axes without names. Name them with `pymc.dims.as_xtensor(..., dims=...)`."
        ) from None


def aligned(x: XTensorVariable, dims: Sequence[str]) -> Tensor:
    """Return a tensor with an axis for each of `dims`, of length 1 where `x` lacks it."""
    return x.values.dimshuffle([x.dims.index(dim) if dim in x.dims else "x" for dim in dims])


def named(x: Tensor, lengths: Mapping[str, int | None]) -> XTensorVariable:
    """Undo `aligned` for what was computed from such tensors, given each dimension's length."""
    dims = list(lengths)[len(lengths) - x.ndim :]
    own = [i for i, dim in enumerate(dims) if x.type.shape[i] != 1 or lengths[dim] == 1]
    return as_xtensor(x.dimshuffle(own), [dims[i] for i in own])
