"""The log-likelihood of one unit in each row of lifetimes."""

from itertools import compress

import numpy as np
import pytensor.tensor as pt

from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Constant

from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.distributions._censoring.foreign import as_rows
from pymc_degradation.distributions._censoring.modes import log_chance_of_modes
from pymc_degradation.distributions._machinery.first import FirstLaw
from pymc_degradation.distributions._machinery.interval import LawRows


def row_log_likelihood(
    dist: Tensor, lower: Tensor, upper: Tensor, entry: Tensor, mode: Tensor, reusable: bool = False
) -> Tensor:
    """Compute each row's log-likelihood. Kinds of row that constant data lack cost nothing.

    A `reusable` graph of one of our laws has one of two forms, whatever the data: for exact
    failures and survivors, or for all kinds.
    """
    law = as_rows(dist)
    known = all(isinstance(x, Constant) for x in (lower, upper, entry))
    xp = np if known else pt
    low, high, late = (x.data if known else x for x in (lower, upper, entry))
    low = xp.where(late > 0, xp.maximum(low, late), low)
    censored, open_ended = low < high, high >= np.inf
    # A lower end of 0 says nothing, unless the law has values below it.
    from_start = low <= 0
    if law.takes_negative:
        from_start = low <= -np.inf
    elif law.takes_negative is None and (not known or (censored & from_start).any()):
        below = law.log_tail(False, as_float([-1e-300]), pt.as_tensor([True]))
        censored, open_ended = pt.as_tensor(censored), pt.as_tensor(open_ended)
        from_start = ~(disconnected_grad(below) > -np.inf) & from_start
    kinds = [
        (~censored, lambda rows: law.logp(upper, rows)),
        (open_ended & ~from_start, lambda rows: law.log_tail(True, as_float(low), rows)),
        (censored & ~open_ended & from_start, lambda rows: law.log_tail(False, upper, rows)),
        (
            censored & ~open_ended & ~from_start,
            lambda rows: law.log_interval(as_float(low), upper, rows),
        ),
    ]
    masks = (*(rows for rows, _ in kinds), late)
    wanted = [isinstance(rows, pt.Variable) or rows.any() for rows in masks]
    if reusable and isinstance(law, LawRows):
        wanted = [True] * 2 + [any(wanted[2:])] * 3
    terms = [term(pt.as_tensor(rows)) for rows, term in compress(kinds, wanted)]
    total = sum(terms[1:], terms[0]) if terms else pt.zeros_like(lower)
    if isinstance(law, LawRows) and isinstance(law.law, FirstLaw):
        total += log_chance_of_modes(law.law, law.params, as_float(low), upper, mode)
    if wanted[-1]:
        at_entry = law.log_tail(True, entry, pt.as_tensor(late > 0))
        total = pt.switch(at_entry > -np.inf, total - at_entry, -np.inf)
    return pt.switch(pt.isnan(total), -np.inf, total)
