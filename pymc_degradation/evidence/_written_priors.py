"""Check by quadrature that a prior whose `logp` the user wrote integrates to 1."""

import math

import numpy as np
import pymc as pm

from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Variable

from pymc_degradation.evidence._draws import Draws
from pymc_degradation.evidence._graph import is_custom, own_ops
from pymc_degradation.evidence._prior_draws import can_draw
from pymc_degradation.evidence._transforms import may_cut

# Evenly spaced near 0 and geometrically beyond. A jump in the density costs up to 0.002.
_STEPS = np.sinh(np.linspace(-30, 30, 15_001))
_TOLERANCE = 0.005
_PARENT_DRAWS = 3


def _is_written(model: pm.Model, rv: Variable) -> bool:
    ops = own_ops(model, rv)
    return any(is_custom(op) and not getattr(op, "inline_logprob", False) for op in ops)


def _furthest_mass(draws: Draws, name: str, transform: Transform | None) -> float:
    """Integrate each entry's prior at a few draws of the others; return the mass furthest from 1.

    It is NaN if the entries have no densities of their own.
    """
    density, x = draws.density, draws.values[name]
    if transform is not None:
        free = draws.points[:, density.columns[name]]
        if getattr(transform, "ndim_supp", 0) or free.size != x.size:
            return math.nan
        x = free.reshape(x.shape)
    # Supports mostly end at 0, so the nodes are dense there as well as at the posterior.
    steps = np.multiply.outer(_STEPS, x.std(axis=0))
    nodes = np.sort(np.concatenate([np.median(x, axis=0) + steps, 1e-9 * steps]), axis=0)
    log_prior, masses = density.log_prior_of(name, transform), []
    for draw in np.linspace(0, len(x) - 1, _PARENT_DRAWS, dtype=int):
        others = {
            other: np.broadcast_to(values[draw], (len(nodes), *values.shape[1:]))
            for other, values in draws.values.items()
        }
        logp = log_prior(others | {name: nodes})
        if logp.size != nodes.size:
            return math.nan
        with np.errstate(over="ignore", invalid="ignore"):
            heights = np.exp(np.where(logp == np.inf, -np.inf, logp)).reshape(nodes.shape)
            masses.append(np.nan_to_num(np.trapezoid(heights, nodes, axis=0), nan=np.inf))
    return float(max(np.ravel(masses), key=lambda mass: abs(mass - 1)))


def _doubt(draws: Draws, rv: Variable) -> str | None:
    model = draws.density.model
    scales = [model.rvs_to_transforms[rv]]
    if scales[0] is not None and (can_draw(model, rv) or not may_cut(model, rv)):
        # The prior may extend beyond the transform, and is then normalised through its draws.
        scales.append(None)
    mass = math.nan
    for transform in scales:
        mass = _furthest_mass(draws, rv.name, transform)
        if abs(mass - 1) < _TOLERANCE:
            return None
    if math.isnan(mass):
        return f"the logp of {rv.name!r} is multivariate, and is not known to integrate to 1"
    return f"the logp of {rv.name!r} integrates to {mass:.3g}, and not to 1"


def written_prior_doubts(draws: Draws) -> list[str]:
    model = draws.density.model
    doubts = (_doubt(draws, rv) for rv in model.free_RVs if _is_written(model, rv))
    return [doubt for doubt in doubts if doubt]
