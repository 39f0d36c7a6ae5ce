"""One observed variable for any mix of exact, censored and late-entering lifetimes."""

from collections.abc import Hashable, Mapping, Sequence
from functools import reduce
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from numpy.typing import ArrayLike
from pymc.distributions.distribution import SymbolicRandomVariable, support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.pytensorf import collect_default_updates, resolve_shapes
from pymc.util import check_dist_not_registered
from pytensor.graph.basic import Apply, Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorLike

from pymc_degradation._base import arguments, pymc_internals
from pymc_degradation._base.lifetime_rows import row_problems
from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import Tensor, as_float, dims_of
from pymc_degradation.distributions._censoring.foreign import as_own, as_rows
from pymc_degradation.distributions._censoring.likelihood import row_log_likelihood
from pymc_degradation.distributions._censoring.modes import first_failure
from pymc_degradation.distributions._censoring.records import (
    Columns,
    Records,
    raising,
    read_records,
)
from pymc_degradation.distributions._censoring.row_draws import draw_rows
from pymc_degradation.distributions._machinery.anatomy import (
    as_scalar_distribution,
    attached,
    detached,
)

_N_DATA = len(Columns._fields)


class LifetimesRV(SymbolicRandomVariable):
    """Failure times of units.

    It takes the `Columns`, then the law's parameters and some generators. The law itself is kept on
    placeholders, where PyMC's rewrites cannot take it apart.
    """

    name = "Lifetimes"
    ndim_supp = 1
    default_output = 0
    # The density of constant rows holds only the kinds of censoring that they have.
    branches_on_data = True

    def __init__(self, *args: Any, dist: Tensor, holders: list[Tensor], **kwargs: Any) -> None:
        self.dist, self.holders = dist, holders
        pymc_internals.set_print_name(self, self.name)
        super().__init__(*args, **kwargs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LifetimesRV) and self.dist is other.dist and super().__eq__(other)

    def __hash__(self) -> int:
        return super().__hash__()

    def update(self, node: Apply) -> dict[Tensor, Tensor]:
        generators = node.inputs[_N_DATA + len(self.holders) :]
        return dict(zip(generators, node.outputs[1:], strict=True))

    def with_parameters(self, graph: Tensor, inputs: Sequence[Tensor]) -> Tensor:
        """Put the parameters among `inputs` into a graph of `dist`."""
        return attached(graph, dict(zip(self.holders, inputs[_N_DATA:], strict=False)))

    def dist_params(self, node: Apply) -> list[Tensor]:
        """Return what PyMC prints: the law, and each row's lower end, upper end and entry."""
        return [self.with_parameters(self.dist, node.inputs), *node.inputs[:3]]

    def recorded_data(self, node: Apply) -> list[Tensor]:
        """Return each entry's ends, age at entry and mode, by which data sets are told apart."""
        data = Columns(*node.inputs[:_N_DATA])
        return [x[data.row] for x in (data.lower, data.upper, data.entry, data.mode)]

    def recorded_counts(self, node: Apply) -> Tensor:
        """Return the number of units for which each entry stands."""
        return Columns(*node.inputs[:_N_DATA]).weight


def _is_signed(dist: Tensor) -> bool:
    """Say whether the law is known to take negative values, as that of a log life does."""
    return bool(as_rows(detached(dist)[0]).takes_negative)


def _lifetimes(dist: Tensor, records: Records) -> Tensor:
    data = records.columns._replace(checked_row=_one_law_a_row(dist, records.columns))
    template, stands_for = detached(dist)
    inner = Columns(*(x.type() for x in data))
    lower, entry = inner.lower, inner.entry if records.enters_late else None

    def by_row(*copies: Tensor) -> Tensor:
        # Resizing a CustomDist brings back the parameters that it was made with.
        resized = change_dist_size(dist, (*copies, lower.type.shape[0] or lower.shape[0]))
        return attached(resized, {x: holder for holder, x in stands_for.items()})

    draws = draw_rows(by_row, inner.checked_row, inner.repeat, entry)
    updates = collect_default_updates(inputs=[*inner, *stands_for], outputs=[draws])
    op = LifetimesRV(
        dist=template,
        holders=list(stands_for),
        inputs=[*inner, *stands_for, *updates],
        outputs=[draws, *updates.values()],
    )
    return op(*data, *stands_for.values(), *updates)


_OTHER_VALUES = (
    "An `observe_lifetimes` variable has a density only at its own data, since a time does not "
    "say how it was censored. Pass the data as `pm.Data`, and change them with `pm.set_data`."
)


@pymc_internals.logp_dispatch.register(LifetimesRV)
def _logp(
    op: LifetimesRV, values: Any, *inputs: Tensor, reusable: bool = False, **kwargs: Any
) -> Tensor:
    [value], data = values, Columns(*inputs[:_N_DATA])
    lower, upper, entry, row = data.lower, data.upper, data.entry, data.checked_row
    # PyMC holds observed values in floatX.
    given, recorded = (x.astype(pytensor.config.floatX) for x in (value, lower[row]))
    by_row = row_log_likelihood(op.dist, lower, upper, entry, data.mode, reusable)
    by_row = op.with_parameters(by_row, inputs)

    def weighted(terms: Tensor) -> Tensor:
        return pt.switch(data.weight > 0, data.weight * terms[row], 0.0)

    if all(isinstance(x, Constant) for x in (value, lower, upper, entry, row)):
        if not np.array_equal(*numpy_function([], [given, recorded])()):
            raise ValueError(_OTHER_VALUES)
        return weighted(by_row)
    problems = row_problems(lower, upper, entry, _is_signed(op.dist))
    bad = reduce(pt.or_, (rows for rows, _ in problems))[row]
    other = ~bad & pt.neq(given, recorded)
    check = CheckAndRaise(ValueError, _OTHER_VALUES)
    by_entry = check(weighted(raising(by_row, problems)), ~other.any())
    # JAX cannot raise.
    return pt.switch(bad | other, -np.inf, by_entry)


@pymc_internals.support_point_dispatch.register(LifetimesRV)
def _support_point(op: LifetimesRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    typical = op.with_parameters(support_point(op.dist), inputs)
    data = Columns(*inputs[:_N_DATA])
    return pt.broadcast_to(typical, data.lower.shape)[data.checked_row]


def _one_law_a_row(dist: Tensor, records: Columns) -> Tensor:
    """Return each entry's row, checked against the length of `dist` as soon as both are known."""
    if dist.ndim > 1:
        raise ValueError("The parameters of dist must have at most one axis.")
    n_laws, n_rows = (*dist.type.shape, 1)[0], records.lower.type.shape[0]
    if n_laws == 1 or (n_laws is not None and n_laws == n_rows):
        return records.row
    if n_laws is not None and n_rows is not None:
        raise ValueError(f"dist has {n_laws} entries for {n_rows} rows.")
    # The shape of a density, unlike that of a draw, holds no random variable.
    template, stands_for = detached(dist)
    density = as_rows(template).logp(as_float([1.0]), pt.as_tensor([True]))
    if density.type.shape == (1,):
        return records.row
    [length] = resolve_shapes([density.shape[0]])
    message = "The parameters of dist and the rows of lifetimes differ in length."
    same = pt.eq(attached(length, stands_for), records.lower.shape[0])
    return CheckAndRaise(ValueError, message)(records.row, same)


def observe_lifetimes(
    name: str,
    dist: Tensor | Mapping[Hashable, Tensor],
    lower: TensorLike,
    upper: TensorLike,
    entry: TensorLike | None = None,
    count: TensorLike | None = None,
    *,
    dims: str | None = None,
    pointwise: Literal["unit", "row"] = "unit",
    mode: ArrayLike | None = None,
) -> Tensor:
    """Add an observed variable for lifetimes under any mix of censoring.

    Its observed value is `lower`. Its predictive draws are uncensored failure times, given survival
    to `entry`. Rows that `pymc.set_data` makes impossible raise a `DataError` when the density is
    evaluated; under JAX they give -inf.

    Parameters
    ----------
    name : str
        The variable's name.
    dist : distribution, or a mapping from failure modes to distributions
        The law of the lifetimes, from ``.dist()``, with parameters that broadcast to the rows.
        It may be a mixture, or a `pymc.CustomDist` that shifts or scales another law.
        PyMC's Weibull, Exponential, Gamma, LogNormal, Normal, SkewNormal and Wald are swapped
        for this package's, which stay right in the tails. Modes compete as in `first_failure`.
    lower, upper : array_like or pm.Data
        The unit failed in (lower, upper]. Equal ends are an exact failure, an infinite `upper`
        is a unit still running, and a `lower` of 0 is a failure at some time before `upper`.
        If the law has values below 0, as that of log lives has, 0 is an end like any other. For a
        law on the whole line, times may be negative, and `lower` may be -inf.
    entry : array_like or pm.Data, optional
        The age at which the unit came under observation; earlier failures were never recorded.
        0 means from the start.
    count : array_like of int or pm.Data, optional
        The number of identical units in each row.
    dims : str, optional
        The model dimension that runs over the variable's entries.
    pointwise : {"unit", "row"}, default "unit"
        What the variable has an entry for. By unit, a row with a count of 30 has 30 entries in the
        pointwise log-likelihood, as `arviz.loo` needs. By row, it has their sum and one predictive
        draw, and the cost does not depend on the counts.
    mode : array_like, optional
        With modes in `dist`: each failure's mode, and None or NaN where that is unknown.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     scale = pm.HalfNormal("scale", 1000)
    ...     life = dg.Weibull.dist(alpha=2, beta=scale)
    ...     _ = dg.observe_lifetimes("life", life, [800, 1000], [800, np.inf], count=[1, 5])
    >>> model.point_logps()["life"].item()
    -12.08
    """
    by_row = arguments.choice("pointwise", pointwise, ("unit", "row")) == "row"
    if isinstance(dist, Mapping) == (mode is None):
        raise ValueError("mode= and a mapping from modes to distributions go together.")
    modes = sorted(dist, key=str) if isinstance(dist, Mapping) else []
    given = [dist[name] for name in modes] if isinstance(dist, Mapping) else [dist]
    plain = first_failure(*given) if mode is not None else as_scalar_distribution(given[0])
    for each in given:
        check_dist_not_registered(each)
    axes = {name for x in (*given, lower, upper, entry, count) for name in dims_of(x)}
    if len(axes) > 1:
        raise ValueError(f"dist and the lifetimes must share one dimension, not {sorted(axes)}.")
    if axes and dims is None and (count is None or by_row):
        dims = axes.pop()
    records = read_records(lower, upper, entry, count, mode, modes, by_row, _is_signed(plain))
    rv = _lifetimes(as_own(plain), records)
    model, observed = pm.modelcontext(None), records.observed
    return model.register_rv(rv, name, observed=observed, dims=None if dims is None else (dims,))
