"""Any PyMC distribution with a cdf, as a law on arrays.

Its graphs are cut in two. What does not depend on the time is computed once, for every draw, node
and unit. The rest is rebuilt to take any list of those.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs, toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.shape import SpecifyShape

from pymc_degradation._base import pymc_internals
from pymc_degradation._base.numpy_mode import log1mexp, numpy_function
from pymc_degradation._base.tensors import Floats, Tensor
from pymc_degradation.distributions._internal import Conditions, as_rows, attached, blocks, detached
from pymc_degradation.life._weighted import ArrayLaw

_TINY, _HUGE = 1e-30, 1e30


@dataclass
class Cut:
    """A function of times and of the `pieces` that belong to them, valid under `conditions`."""

    function: Callable[..., np.ndarray]
    pieces: list[Tensor]
    conditions: Conditions


def _cut(graph: Tensor, t: Tensor, stands_for: dict[Tensor, Tensor]) -> Cut:
    rebuilt = {t: t}
    pieces: dict[Tensor, Tensor] = {}
    conditions: Conditions = {}

    def counterpart(x: Tensor) -> Tensor:
        if x in rebuilt:
            return rebuilt[x]
        fixed = all(isinstance(root, Constant) for root in graph_inputs([x]))
        if fixed and getattr(x.type, "shape", ())[:1] in ((), (1,)):
            return x
        if x.ndim == 0:
            raise NotImplementedError("its cdf is not computed entry by entry")
        return pieces.setdefault(x, pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape[1:])))

    for node in toposort([graph]):
        if not any(x in rebuilt for x in node.inputs):
            continue
        if isinstance(node.op, CheckAndRaise):
            for condition in (x for x in node.inputs[1:] if x not in rebuilt):
                earlier = conditions.get(node.op.msg, condition)
                conditions[node.op.msg] = pt.and_(earlier, condition)
        if isinstance(node.op, CheckAndRaise | SpecifyShape):
            outputs = [counterpart(node.inputs[0])]
        else:
            outputs = node.op.make_node(*map(counterpart, node.inputs)).outputs
        rebuilt |= zip(node.outputs, outputs, strict=True)
    return Cut(
        numpy_function([t, *pieces.values()], rebuilt[graph]),
        [attached(x, stands_for) for x in pieces],
        {text: attached(x, stands_for) for text, x in conditions.items()},
    )


def cuts_of(dist: Tensor) -> list[Cut]:
    """Cut the lower tail, the upper tail and the density."""
    template, stands_for = detached(dist)
    t, every = pt.dvector(), pt.as_tensor([True])
    try:
        if dist.ndim > 1:
            raise NotImplementedError("it has more than one axis")
        rows = as_rows(template)
        graphs = [*(rows.log_tail(upper, t, every) for upper in (False, True)), rows.logp(t, every)]
        return [_cut(graph, t, stands_for) for graph in graphs]
    except NotImplementedError as error:
        name = pymc_internals.print_name(dist.owner.op)
        raise TypeError(f"{name} cannot be used, for its cdf is needed: {error}") from None


class Traced(ArrayLaw):
    """Its parameters are the numbers of a draw, a node and a unit.

    `tables` holds the values of each cut's pieces, with those three as their first axes.
    """

    def __init__(
        self, cuts: Sequence[Cut], tables: Sequence[Sequence[np.ndarray]], discrete: bool
    ) -> None:
        self._functions = [cut.function for cut in cuts]
        self._tables, self._discrete = tables, discrete

    def _evaluate(self, which: int, t: Floats, *numbers: np.ndarray) -> np.ndarray:
        t, *wide = np.broadcast_arrays(np.floor(t) if self._discrete else t, *numbers)
        result = np.empty(t.size)
        for part in blocks(t.size, 100):
            places = [x.flat[part].astype(int) for x in wide]
            pieces = (
                table[tuple(i % n for i, n in zip(places, table.shape, strict=False))]
                for table in self._tables[which]
            )
            with np.errstate(all="ignore"):
                result[part] = self._functions[which](t.flat[part].astype("float64"), *pieces)
        return result.reshape(t.shape)

    def log_tail(self, upper: bool, t: Floats, *numbers: np.ndarray) -> np.ndarray:
        tail = self._evaluate(int(upper), t, *numbers)
        if upper and np.isnan(tail).any():  # the cdf may have been rounded past 1
            with np.errstate(divide="ignore"):
                tail = np.where(np.isnan(tail), log1mexp(self.log_tail(False, t, *numbers)), tail)
        t = np.broadcast_to(t, tail.shape)
        if (broken := np.isnan(tail) & (t > _TINY) & (t < _HUGE)).any():
            raise ValueError(f"The log cdf of dist is NaN at {t[broken][0]:g}.")
        # Beyond those times, a formula may overflow where the answer is certain.
        certain = np.where((t > _TINY) == upper, -np.inf, 0.0)
        return np.where(np.isnan(tail) | np.isinf(t), certain, np.minimum(tail, 0))

    def log_density(self, t: Floats, *numbers: np.ndarray) -> np.ndarray:
        density = self._evaluate(2, t, *numbers)
        density = np.where(np.isnan(density), -np.inf, density)
        if np.isposinf(t).any():
            density = np.where(np.isposinf(t), self._log_never(*numbers), density)
        return density

    def _log_never(self, *numbers: np.ndarray) -> np.ndarray:
        """Return the log chance at which the survival function levels off, if it is no rounding."""
        far, further = (self.log_tail(True, t, *numbers) for t in (1e100, 1e150))
        return np.where((further > np.log(1e-12)) & (further > far - 1e-9), further, -np.inf)

    def quantile(self, upper: bool, log_prob: Floats, *numbers: np.ndarray) -> np.ndarray:
        found = super().quantile(upper, log_prob, *numbers)
        return np.round(found) if self._discrete else found
