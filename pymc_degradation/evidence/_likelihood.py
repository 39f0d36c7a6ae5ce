"""Whether a model's log density holds the likelihood of its data."""

import pymc as pm

from pymc.data import MinibatchOp
from pymc.distributions.distribution import PartialObservedRV
from pymc.distributions.simulator import SimulatorRV
from pymc.variational.minibatch_rv import MinibatchRandomVariable

from pymc_degradation.evidence._graph import own_ops

_INEXACT = {
    MinibatchOp: "uses a Minibatch",
    MinibatchRandomVariable: "is scaled by total_size",
    SimulatorRV: "is a Simulator",
}


def require_exact(model: pm.Model) -> None:
    """Refuse a log density that only stands in for that of the data."""
    for x in [*model.basic_RVs, *model.potentials]:
        ops = own_ops(model, x) + own_ops(model, model.rvs_to_values.get(x, x))
        for kind, fault in _INEXACT.items():
            if any(isinstance(op, kind) for op in ops):
                raise ValueError(
                    f"{x.name!r} {fault}, so the model's log density is not that of its data. "
                    "Build the model with the exact likelihood of all the data."
                )
    for rv in model.observed_RVs:
        if model.rvs_to_transforms.get(rv) is not None:
            raise ValueError(
                f"{rv.name!r} is observed and has a transform, which PyMC may apply to the data. "
                "Remove it."
            )


def require_separable(model: pm.Model, method: str) -> None:
    """Refuse a model whose log density does not split into a prior and a likelihood."""
    for rv in model.free_RVs:
        if isinstance(rv.owner.op, PartialObservedRV) and rv.owner.op.ndim_supp:
            raise ValueError(
                f"{rv.name!r} is imputed within a multivariate distribution, whose density PyMC "
                f"does not split into the prior and the likelihood that {method} needs. Use "
                "marginal_likelihood with method='bridge'."
            )
