"""Refuse a continuous parameter whose prior gives single values a positive probability."""

import numpy as np

from pymc.distributions.distribution import DiracDeltaRV, SymbolicRandomVariable
from pytensor.graph.basic import Variable
from pytensor.tensor.random.op import RandomVariable

from pymc_degradation._base.pymc_internals import print_name
from pymc_degradation.evidence._draws import Draws
from pymc_degradation.evidence._graph import has_written_logp, is_custom, own_ops, plain_rv
from pymc_degradation.evidence._prior_draws import draw_prior
from pymc_degradation.evidence._priors import is_improper

_DRAWS = 5_000


def _has_atoms(draws: Draws, rv: Variable) -> bool:
    model = draws.density.model
    ops = own_ops(model, rv)
    if any(isinstance(op, DiracDeltaRV) or print_name(op) == "Censored" for op in ops):
        return True
    is_expression = not isinstance(plain_rv(rv).owner.op, RandomVariable | SymbolicRandomVariable)
    is_derived = (is_expression or any(map(is_custom, ops))) and not any(map(has_written_logp, ops))
    if not is_derived or is_improper(rv, set(model.basic_RVs) - {rv}):
        return False
    # An expression may clip or round in any way, but only an atom is drawn again and again.
    others = {name: x[-1] for name, x in draws.values.items() if name != rv.name}
    values = draw_prior(model, [rv], _DRAWS, np.random.default_rng(0), others)[str(rv.name)]
    ranked = np.sort(values.astype(float), axis=0)
    return bool((ranked[3:] == ranked[:-3]).any())


def require_no_atoms(draws: Draws, method: str) -> None:
    for name, rv in draws.density.rvs.items():
        if rv.dtype.startswith("float") and _has_atoms(draws, rv):
            raise ValueError(
                f"The prior of {name!r} gives single values a positive probability, and {method} "
                "needs a density. Use marginal_likelihood with method='prior_mc'."
            )
