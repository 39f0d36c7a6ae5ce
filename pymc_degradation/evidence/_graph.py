"""Look into a model's graph, whether it is made of tensors or of `pymc.dims` variables."""

import warnings

from collections.abc import Collection, Iterator, Sequence

import pymc as pm
import pytensor.tensor as pt

from pymc.distributions.custom import CustomDistRV, CustomSymbolicDistRV
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.mixture import MixtureTransformWarning
from pymc.logprob.transforms import Transform
from pymc.pytensorf import resolve_shapes
from pytensor.graph.basic import Variable
from pytensor.graph.op import Op
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.op import RandomVariable

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.pymc_internals import default_transform_dispatch
from pymc_degradation._base.tensors import Tensor, has_dims, lowered


def tensor_like(x: Variable, name: str) -> Tensor:
    """Make an input that `x.type.filter_variable` turns into a value of `x`."""
    return pt.tensor(name, dtype=x.type.dtype, shape=x.type.shape)


def shapes_of(graphs: Sequence[Variable]) -> list[tuple[int, ...]]:
    shapes = resolve_shapes([x.shape for x in lowered(graphs)])
    return [tuple(map(int, shape)) for shape in numpy_function([], list(shapes))()]


def plain_rv(rv: Variable) -> Tensor:
    """Return the tensor variable behind a `pymc.dims` one, with its axes in any order."""
    if not has_dims(rv):
        return rv
    [x] = lowered([rv], inline=False)
    while isinstance(x.owner.op, DimShuffle):
        x = x.owner.inputs[0]
    return x


def own_transform(rv: Variable) -> Transform | None:
    """Return the default transform of the distribution, which applies to `plain_rv(rv)`."""
    x = plain_rv(rv)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MixtureTransformWarning)
        return default_transform_dispatch(x.owner.op, x)


def is_custom(op: Op) -> bool:
    """Say whether `op` is that of a `CustomDist`."""
    if isinstance(op, CustomDistRV | CustomSymbolicDistRV):
        return True
    # The one of `pymc.dims` has no base class of its own, and cannot be imported here.
    rv_op = getattr(op, "rv_op", None)
    return getattr(rv_op, "__module__", None) == "pymc.dims.distributions.custom"


def has_written_logp(op: Op) -> bool:
    """Say whether `op` is that of a `CustomDist` whose density PyMC does not derive."""
    return is_custom(op) and not getattr(op, "inline_logprob", False)


def parts(dist: Variable, others: Collection[Variable] = ()) -> Iterator[Variable]:
    """Yield every variable that goes into a distribution, short of `others`."""
    for x in ancestors([dist], blockers=others):
        if x.owner and x not in others:
            yield x
            op = x.owner.op
            if is_custom(op) or not isinstance(op, RandomVariable | SymbolicRandomVariable):
                for inner in getattr(op, "inner_outputs", ()):
                    yield from parts(inner)


def own_ops(model: pm.Model, rv: Variable) -> list[Op]:
    """List the Ops that go into a model's variable, short of its other random variables."""
    return [core_op(x) for x in parts(rv, set(model.basic_RVs) - {rv})]


def core_op(x: Variable) -> Op:
    """Return the Op that makes `x`, from under the wrappers of `pymc.dims` and `Truncated`."""
    op = getattr(x.owner.op, "core_op", x.owner.op)
    return getattr(op, "base_rv_op", op)
