"""Draw the failure times of units that came under observation at some age."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import truncated_graph_inputs
from pytensor.tensor.basic import ScalarFromTensor

from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.distributions._censoring.foreign import as_rows
from pymc_degradation.distributions._machinery.rv import ScalarRV, make_rv


def draw_rows(
    by_row: Callable[..., Tensor], row: Tensor, repeat: Tensor, entry: Tensor | None
) -> Tensor:
    """Draw for each unit from the law of its `row`, given survival to that row's entry.

    `by_row` gives the rows' laws, whose parameters must not be random, in as many copies as it is
    asked for. `repeat` numbers the units within a row.
    """
    dist = by_row()
    op = dist.owner.op
    if isinstance(op, ScalarRV) and (entry is None or op.law.has_quantile):
        params = (pt.broadcast_to(p, dist.shape)[row] for p in op.law_params(dist.owner))
        units = make_rv(*params, law=op.law)
        if entry is None:
            return units
        return pm.Truncated.dist(units, lower=pt.switch(entry > 0, entry, -np.inf)[row])
    if entry is not None:
        return _draw_by_bisection(dist, row, repeat, entry)
    return by_row(repeat.max() + 1)[repeat, row]


def _is_unwrapped(x: Variable) -> bool:
    """Say whether `x` is a bare scalar, as a check's condition is, which a loop cannot take."""
    return x.owner is not None and isinstance(x.owner.op, ScalarFromTensor)


def _draw_by_bisection(dist: Tensor, row: Tensor, repeat: Tensor, entry: Tensor) -> Tensor:
    """Invert the survival function on log(t - entry). `pm.Truncated` refuses mixtures."""
    law, t = as_rows(dist), pt.dmatrix()
    log_alive = law.log_tail(True, t, pt.ones_like(t, dtype=bool))
    # The loop must be handed all that does not change within it, or it would draw that again.
    unchanging = (x for x in truncated_graph_inputs([log_alive], [t]) if x is not t)
    tensors = (x.owner.inputs[0] if _is_unwrapped(x) else x for x in unchanging)
    fixed = list(dict.fromkeys(x for x in tensors if not isinstance(x, Constant)))
    exponential = pm.Exponential.dist(1.0, size=(repeat.max() + 1, entry.shape[0]))
    target = law.log_tail(True, entry, entry > 0) - exponential

    def halve(width: Tensor, low: Tensor, target: Tensor, entry: Tensor, *inner: Tensor) -> Tensor:
        now = {t: t.type.filter_variable(entry + pt.exp(low + width))}
        alive = graph_replace(log_alive, now | dict(zip(fixed, inner, strict=True)), strict=False)
        return low.type.filter_variable(pt.switch(alive > target, low + width, low))

    lows = pytensor.scan(
        halve,
        sequences=[pt.as_tensor(400.0 * 0.5 ** np.arange(1, 51))],
        outputs_info=[as_float(pt.full_like(target, -200.0))],
        non_sequences=[target, entry, *fixed],
        return_updates=False,
    )
    return pt.switch(lows[-1] > 199, np.inf, entry + pt.exp(lows[-1]))[repeat, row]
