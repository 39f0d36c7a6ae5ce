"""Check by quadrature that a prior whose `logp` the user wrote integrates to 1."""

import math

import numpy as np
import pymc as pm

from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Variable

from pymc_degradation.evidence._draws import Draws
from pymc_degradation.evidence._graph import has_written_logp, own_ops
from pymc_degradation.evidence._prior_draws import can_draw
from pymc_degradation.evidence._transforms import may_cut

# At this many steps, a jump in the density costs up to 0.002 of the mass.
_STEPS = 15_001
_MOST_ELEMENTS = 5_000_000
_TOLERANCE = 0.01
_PARENT_DRAWS = 3


def _is_written(model: pm.Model, rv: Variable) -> bool:
    return rv.dtype.startswith("float") and any(map(has_written_logp, own_ops(model, rv)))


def _nodes(x: np.ndarray) -> np.ndarray:
    """Space nodes geometrically from each entry's draws, and from 0, where most supports end."""
    count = np.clip(_MOST_ELEMENTS // x[0].size, 101, _STEPS)
    steps = np.multiply.outer(np.sinh(np.linspace(-30, 30, count)), x.std(axis=0))
    return np.sort(np.concatenate([np.median(x, axis=0) + steps, 1e-9 * steps]), axis=0)


def _furthest_mass(draws: Draws, name: str, transform: Transform | None) -> float:
    """Integrate the prior at a few draws of the others; return the mass furthest from 1.

    It is NaN if the entries have no densities of their own.
    """
    density, x = draws.density, draws.values[name]
    if transform is not None:
        free = draws.points[:, density.columns[name]]
        if getattr(transform, "ndim_supp", 0) or free.size != x.size:
            return math.nan
        x = free.reshape(x.shape)
    nodes = _nodes(x)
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
            masses.append(np.nan_to_num(np.trapezoid(heights, nodes, axis=0).prod(), nan=np.inf))
    return float(max(masses, key=lambda mass: abs(mass - 1)))


def _doubt(draws: Draws, rv: Variable) -> str | None:
    model = draws.density.model
    scales = [model.rvs_to_transforms[rv]]
    if scales[0] is not None and (can_draw(model, rv) or not may_cut(model, rv)):
        # The prior may extend beyond the transform, and is then normalised through its draws.
        scales.append(None)
    mass = math.nan
    for transform in scales:
        mass = _furthest_mass(draws, str(rv.name), transform)
        if abs(mass - 1) < _TOLERANCE:
            return None
    if math.isnan(mass):
        return f"the logp of {rv.name!r} is multivariate, and is not known to integrate to 1"
    return f"the logp of {rv.name!r} integrates to {mass:.3g}, and not to 1"


def written_prior_doubts(draws: Draws) -> list[str]:
    model = draws.density.model
    doubts = (_doubt(draws, rv) for rv in model.free_RVs if _is_written(model, rv))
    return [doubt for doubt in doubts if doubt]
