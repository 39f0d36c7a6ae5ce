"""Take a PyMC distribution apart: its components, its parameters, its plain tensor form."""

import pymc as pm
import pytensor.tensor as pt

from pytensor.graph.basic import Constant
from pytensor.graph.replace import clone_replace, graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.random.type import RandomType

from pymc_degradation._base.pymc_internals import AnyMixtureRV
from pymc_degradation._base.tensors import (
    REARRANGING,
    Tensor,
    as_plain,
    has_dims,
    lowered,
    placeholder,
)


def is_random(x: Tensor) -> bool:
    """Say whether `x` is the draw of a random variable."""
    from_generator = x.owner is not None and isinstance(x.owner.op, RNGConsumerOp)
    return from_generator and not isinstance(x.type, RandomType)


def unwrapped(x: Tensor) -> Tensor:
    """Return what `x` is made of by only reordering its axes, or naming them."""
    while x.owner is not None and isinstance(x.owner.op, REARRANGING):
        x = x.owner.inputs[0]
    return x


def depends_on_random(x: Tensor) -> bool:
    return any(map(is_random, ancestors([x])))


def all_parameters(dist: Tensor) -> list[Tensor]:
    """List the arrays that go into `dist` and its components."""
    op, inputs = dist.owner.op, dist.owner.inputs
    components = inputs[2:] if isinstance(op, AnyMixtureRV) else []
    if isinstance(op, pm.Censored.rv_type):
        components = inputs[:1]
    own = [x for x in inputs if x not in components and hasattr(x.type, "ndim")]
    return list(dict.fromkeys(own + [x for part in components for x in all_parameters(part)]))


def parameters(dist: Tensor) -> list[Tensor]:
    """List those of `all_parameters` that can vary."""
    return [x for x in all_parameters(dist) if not isinstance(x, Constant)]


def detached(dist: Tensor) -> tuple[Tensor, dict[Tensor, Tensor]]:
    """Rebuild `dist` on placeholders; return it, and the parameter for which each stands.

    PyMC copies a graph when it derives a cdf, and a copy of a random parameter is drawn anew.
    """
    stands_for = {x.type(): x for x in parameters(dist)}
    return attached(dist, {x: dummy for dummy, x in stands_for.items()}), stands_for


def attached[G: (Tensor, list[Tensor])](graph: G, stands_for: dict[Tensor, Tensor]) -> G:
    """Swap variables of a graph, such as placeholders for their parameters. Some may be absent."""
    return graph_replace(graph, stands_for, strict=False) if stands_for else graph


def inlined(dist: Tensor) -> Tensor:
    """Open a `pm.CustomDist` that is defined by an expression."""
    op = dist.owner.op
    if not getattr(op, "inline_logprob", False):
        return dist
    graph = op.fgraph.unfreeze() if hasattr(op.fgraph, "unfreeze") else op.fgraph.clone()
    outer = dict(zip(graph.inputs, dist.owner.inputs, strict=True))
    return inlined(clone_replace(graph.outputs[dist.index], outer))


def without_dims(dist: Tensor) -> Tensor:
    """Return a distribution of `pymc.dims` as the plain one that it stands for."""
    if not has_dims(dist):
        return dist
    holders = {x: placeholder(x) for x in parameters(dist)}
    dist = attached(dist, {x: named for x, (_, named) in holders.items()})
    stands_for = {plain: as_plain(x) for x, (plain, _) in holders.items()}
    return attached(lowered([dist], inline=False)[0], stands_for)


def as_scalar_distribution(dist: Tensor) -> Tensor:
    """Check a user's `dist`, and return it without named dimensions."""
    if isinstance(dist, pt.Variable) and dist.owner is not None:
        plain = without_dims(dist)
        scalar = getattr(plain.owner.op, "ndim_supp", None) == 0
        if scalar and plain.dtype.startswith("float"):
            return plain
    raise TypeError("dist must be a continuous scalar distribution made with `.dist()`.")
