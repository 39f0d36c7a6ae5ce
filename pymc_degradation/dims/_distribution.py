"""Make the `pymc.dims` version of a distribution from the plain one."""

import inspect

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.xtensor as ptx

from pymc.dims.distributions.core import DimDistribution
from pymc.dims.distributions.transforms import DimTransform, log_transform
from pymc.distributions import transforms
from pytensor.graph.basic import Apply
from pytensor.xtensor.random.basic import as_xrv
from pytensor.xtensor.type import XTensorVariable

from pymc_degradation._base import pymc_internals
from pymc_degradation._base.tensors import Rng, Size, Tensor, lowered, refuse_lossy
from pymc_degradation.dims._axes import aligned, as_named, named
from pymc_degradation.dims._transform import NamedTransform
from pymc_degradation.distributions._internal import (
    Family,
    Law,
    make_rv,
    present_padding,
    signature_in_model,
    without_dims,
)

# The arguments that have an axis of their own, and those that are no numbers.
_VECTORS, _OPTIONS = ("times", "theta"), ("state",)
_COEFFICIENT = "eyring_coefficient"
_DOCSTRING = """`pymc_degradation.{name}`, with named dimensions.

The arguments are those of that distribution, as numbers or tensors of `pymc.dims`.{core_dims}
"""
_CORE_DIMS = """
`core_dims` names the dimension along `{}`, and may be left out if that has no other."""


class _LawOfAnyShape:
    """What PyTensor asks of the Op inside a random variable with named dimensions."""

    def __init__(self, law: Law, n_params: int) -> None:
        self.law, self.name, self.improper = law, law.name, law.improper
        self.ndims_params = law.core_ndims(n_params)
        self.ndim_supp = max(self.ndims_params)
        pymc_internals.set_print_name(self, law.label)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _LawOfAnyShape) and self.law == other.law

    def __hash__(self) -> int:
        return hash(self.law)

    def make_node(self, rng: Rng, size: Size, *params: Tensor) -> Apply:
        return make_rv(*params, law=self.law, size=size, rng=rng).owner


def _core_dims(
    tensors: Mapping[str, XTensorVariable], given: str | Sequence[str] | None
) -> tuple[str, ...]:
    """Return the dimension along the one argument that is a vector, if there is such a one."""
    given = (given,) if isinstance(given, str) else tuple(given or ())
    vector = next((name for name in _VECTORS if name in tensors), None)
    if vector is None:
        if given:
            raise ValueError("This distribution is scalar, and takes no core_dims.")
        return ()
    dims = tensors[vector].dims
    core = given or dims
    if len(core) != 1 or core[0] not in dims:
        raise ValueError(f"core_dims must name the one of {dims} along which {vector} runs.")
    for name, x in tensors.items():
        if name != vector and core[0] in x.dims:
            raise ValueError(f"{name} cannot vary along {core[0]!r}, which belongs to {vector}.")
    return core


def _default_transform(dist: XTensorVariable) -> DimTransform | None:
    plain = without_dims(dist)
    op = plain.owner.op
    transform = op.law.transform(op.law_params(plain.owner))
    if transform is None:
        return None
    if transform is transforms.log:
        return log_transform
    return NamedTransform(transform, dist.dims, dist.owner.op.core_op.ndims_params)


def _blank_at_padding(observed: object, times: object) -> object:
    """Put NaN there, where ArviZ would otherwise find a reading."""
    named_times = as_named("times", times)
    if not present_padding(lowered([named_times])[0]).any():
        return observed
    return ptx.math.where(named_times < np.inf, as_named("observed", observed), np.nan)


def _joined(coefficients: Sequence[object], dim: str) -> XTensorVariable:
    """Lay those that were given one by one along a dimension."""
    wide = ptx.broadcast(*(as_named("theta", x) for x in coefficients))
    return ptx.concat([x.expand_dims(dim) for x in wide], dim)


class _WithDims(DimDistribution):
    _plain: ClassVar[type[Family]]

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> XTensorVariable:
        refuse_lossy(kwargs.get("observed"))
        for_model = inspect.signature(DimDistribution.__new__).parameters
        own = {key: value for key, value in kwargs.items() if key not in for_model}
        if kwargs.get("observed") is None:
            kwargs.setdefault("default_transform", _default_transform(cls.dist(*args, **own)))
        elif "times" in (given := inspect.signature(cls.dist).bind(*args, **own).arguments):
            kwargs["observed"] = _blank_at_padding(kwargs["observed"], given["times"])
        return super().__new__(cls, name, *args, **kwargs)

    @classmethod
    def _dist(
        cls, *args: Any, core_dims: str | Sequence[str] | None = None, **kwargs: Any
    ) -> XTensorVariable:
        given = inspect.signature(cls._plain.dist).bind(*args, **kwargs).arguments
        for_pymc = given.pop("kwargs", {})
        options = {name: given.pop(name) for name in _OPTIONS if name in given}
        if isinstance(given.get("theta"), list | tuple):
            given["theta"], core_dims = _joined(given["theta"], _COEFFICIENT), _COEFFICIENT
        tensors = {name: as_named(name, x) for name, x in given.items() if x is not None}
        core = _core_dims(tensors, core_dims)
        lengths: dict[str, int | None] = {}
        for x in tensors.values():
            lengths |= {d: n or lengths.get(d) for d, n in zip(x.dims, x.type.shape, strict=True)}
        batch = {dim: n for dim, n in lengths.items() if dim not in core}
        whole = batch | {dim: lengths[dim] for dim in core}

        tensors = {
            name: aligned(x, list(whole if name in _VECTORS else batch))
            for name, x in tensors.items()
        }
        plain = cls._plain.dist(**tensors, **options)
        params = plain.owner.op.law_params(plain.owner)
        op = _LawOfAnyShape(plain.owner.op.law, len(params))
        params = [
            named(x, whole if n else batch) for x, n in zip(params, op.ndims_params, strict=True)
        ]
        return super().dist(params, core_dims=core if op.ndim_supp else None, op=op, **for_pymc)

    @classmethod
    def xrv_op(cls, *params: XTensorVariable, op: _LawOfAnyShape, **kwargs: Any) -> Any:
        return as_xrv(op)(*params, **kwargs)


def with_dims(plain: type[Family]) -> type[_WithDims]:
    """Return the class of a family's version for `pymc.dims`."""

    def dist(cls: type[_WithDims], *args: Any, **kwargs: Any) -> XTensorVariable:
        """Create the distribution outside a model."""
        return cls._dist(*args, **kwargs)

    *own, for_pymc = inspect.signature(plain.dist).parameters.values()
    vectors = [x.name for x in own if x.name in _VECTORS]
    first = inspect.Parameter("cls", inspect.Parameter.POSITIONAL_ONLY)
    core = [inspect.Parameter("core_dims", inspect.Parameter.KEYWORD_ONLY, default=None)]
    dist.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [first, *(x.replace(annotation=x.empty) for x in [*own, *core[: len(vectors)], for_pymc])]
    )
    doc = _DOCSTRING.format(name=plain.__name__, core_dims="".join(map(_CORE_DIMS.format, vectors)))
    members = {
        "_plain": plain,
        "dist": classmethod(dist),
        "__doc__": doc,
        "__module__": __package__,
    }
    family: Any = type(plain.__name__, (_WithDims,), members)
    family.__signature__ = signature_in_model(family.dist)
    return family
