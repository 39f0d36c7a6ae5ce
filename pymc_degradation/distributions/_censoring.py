"""One observed variable for any mix of exact, censored and late-entering lifetimes."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from numpy.typing import ArrayLike
from pymc.distributions.distribution import SymbolicRandomVariable, support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.util import check_dist_not_registered
from pytensor.graph.basic import Apply, Constant
from pytensor.tensor import TensorLike

from pymc_degradation import _pymc
from pymc_degradation._lifetime_rows import check_lifetime_rows
from pymc_degradation._tensors import Tensor, as_float
from pymc_degradation.distributions._foreign import as_own, as_rows, draw_rows


def row_log_likelihood(dist: Tensor, lower: Tensor, upper: Tensor, entry: Tensor) -> Tensor:
    """Compute each row's log-likelihood. Kinds of row that constant data lack cost nothing."""
    law = as_rows(dist)
    known = all(isinstance(x, Constant) for x in (lower, upper, entry))
    xp = np if known else pt
    low, high, late = (x.data if known else x for x in (lower, upper, entry))
    low = xp.maximum(low, late)
    censored, open_ended = low < high, high >= np.inf
    kinds = [
        (~censored, lambda rows: law.logp(upper, rows)),
        (open_ended & (low > 0), lambda rows: law.log_tail(True, as_float(low), rows)),
        (censored & ~open_ended & (low <= 0), lambda rows: law.log_tail(False, upper, rows)),
        (
            censored & ~open_ended & (low > 0),
            lambda rows: law.log_interval(as_float(low), upper, rows),
        ),
    ]
    terms = [term(pt.as_tensor(rows)) for rows, term in kinds if not known or rows.any()]
    total = sum(terms[1:], terms[0]) if terms else pt.zeros_like(lower)
    if known and not late.any():
        return total
    at_entry = law.log_tail(True, entry, pt.as_tensor(late > 0))
    return pt.switch(at_entry > -np.inf, total - at_entry, -np.inf)


class LifetimesRV(SymbolicRandomVariable):
    """Failure times of units. It takes their draws, the rows' law and data, and each unit's row."""

    name = "Lifetimes"
    extended_signature = "(u),(r),(r),(r),(r),(u)->(u)"

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        _pymc.set_print_name(self, self.name)
        super().__init__(*args, **kwargs)

    def recorded_data(self, node: Apply) -> list[Tensor]:
        """Return each unit's lower end, upper end and entry, by which data sets are told apart."""
        return [x[node.inputs[-1]] for x in node.inputs[2:5]]


@_pymc.logp_dispatch.register(LifetimesRV)
def _logp(op: LifetimesRV, values: Any, draws: Tensor, *inputs: Tensor, **kwargs: Any) -> Tensor:
    [value], (dist, lower, upper, entry, row) = values, inputs
    by_unit = row_log_likelihood(dist, lower, upper, entry)[row]
    # The rows are evaluated once each, so the density is known only at the recorded times.
    recorded = pt.eq(value, lower[row])
    return pt.switch(recorded, by_unit, np.nan)


@_pymc.support_point_dispatch.register(LifetimesRV)
def _support_point(op: LifetimesRV, rv: Tensor, draws: Tensor, *inputs: Tensor) -> Tensor:
    return support_point(inputs[0])[inputs[-1]]


def _as_tensor(x: Any) -> Tensor:
    return as_float(x if isinstance(x, pt.Variable) else np.asarray(x))


def _current(x: Tensor) -> np.ndarray:
    return np.asarray(x.data if isinstance(x, Constant) else x.eval(mode="FAST_COMPILE"))


def observe_lifetimes(
    name: str,
    dist: Tensor,
    lower: TensorLike,
    upper: TensorLike,
    entry: TensorLike | None = None,
    count: ArrayLike | None = None,
    *,
    dims: str | None = None,
) -> Tensor:
    """Add an observed variable for lifetimes under any mix of censoring.

    The variable has an entry for each unit, so a row with a count of 30 has 30 entries in the
    pointwise log-likelihood. Its observed value is `lower`. Its predictive draws are uncensored
    failure times, given survival to `entry`.

    Parameters
    ----------
    name : str
        The variable's name.
    dist : distribution
        The law of the lifetimes, from ``.dist()``, with parameters that broadcast to the rows.
        PyMC's Weibull, Exponential, Gamma, LogNormal, Normal and SkewNormal are swapped for
        this package's, which stay right in the tails.
    lower, upper : array_like or pm.Data
        The unit failed in (lower, upper]. Equal ends are an exact failure, an infinite `upper`
        is a unit still running, and a `lower` of 0 is a failure at some time before `upper`.
    entry : array_like or pm.Data, optional
        The age at which the unit came under observation; earlier failures were never recorded.
    count : array_like of int, optional
        The number of identical units in each row.
    dims : str, optional
        The model dimension that runs over the units.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     scale = pm.HalfNormal("scale", 1000)
    ...     life = dg.Weibull.dist(alpha=2, beta=scale)
    ...     _ = dg.observe_lifetimes("life", life, [800, 1000], [800, np.inf], count=[1, 5])
    >>> model.point_logps()["life"].item()
    -12.08
    """
    op = dist.owner.op if isinstance(dist, pt.TensorVariable) and dist.owner else None
    if getattr(op, "ndim_supp", None) != 0 or not dist.dtype.startswith("float"):
        raise TypeError("dist must be a continuous scalar distribution made with `.dist()`.")
    check_dist_not_registered(dist)

    given = [_as_tensor(x) for x in (lower, upper, 0.0 if entry is None else entry)]
    counts = _current(_as_tensor(1 if count is None else count))
    try:
        *current, counts = np.broadcast_arrays(*map(np.atleast_1d, (*map(_current, given), counts)))
    except ValueError as error:
        raise ValueError(f"lower, upper, entry and count must have one length: {error}") from None
    if counts.ndim != 1 or dist.ndim > 1:
        raise ValueError("The lifetimes and the parameters of dist must have at most one axis.")
    check_lifetime_rows(current[0], current[1], current[2], counts)
    if dist.type.shape not in ((), (1,), (None,), counts.shape):
        raise ValueError(f"dist has {dist.type.shape[0]} entries for {len(counts)} rows.")

    constant = all(isinstance(x, Constant) for x in given)
    low, high, late = map(as_float, current) if constant else pt.broadcast_arrays(*given)
    if count is None and not constant:
        row = pt.arange(low.shape[0])
        repeat, observed = pt.zeros_like(row), given[0]
    else:
        rows = np.repeat(np.arange(len(counts)), counts.astype(int))
        if not isinstance(given[0], Constant):
            raise ValueError("With `count`, `lower` must be an array and not pm.Data.")
        row, observed = pt.as_tensor(rows), current[0][rows]
        repeat = pt.as_tensor(np.arange(len(rows)) - np.searchsorted(rows, rows))

    by_row = change_dist_size(as_own(dist), (len(counts),) if constant else low.shape)
    enters_late = entry is not None and (not constant or current[2].any())
    inputs = [
        draw_rows(by_row, row, repeat, late if enters_late else None),
        by_row,
        low,
        high,
        late,
        row,
    ]
    inner = [x.type() for x in inputs]
    rv = LifetimesRV(inputs=inner, outputs=[inner[0].copy()])(*inputs)
    model = pm.modelcontext(None)
    return model.register_rv(rv, name, observed=observed, dims=None if dims is None else (dims,))
