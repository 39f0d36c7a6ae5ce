"""Whether `pm.sample_smc` started from the model's prior, as its estimate assumes."""

import numpy as np
import pymc as pm

from pymc_degradation._base.tensors import has_dims
from pymc_degradation.evidence._density import ModelDensity
from pymc_degradation.evidence._prior_draws import observed_parents
from pymc_degradation.evidence._transforms import is_circular, restricted, within_transform

_DRAWS = 5_000


def require_plain_parameters(model: pm.Model) -> None:
    for rv in model.free_RVs:
        if has_dims(rv):
            raise ValueError(
                f"{rv.name!r} is a pymc.dims variable, of which pm.sample_smc gives every particle "
                "the same starting value, so its estimate is wrong. Use pm.sample and another "
                "method."
            )


def start_doubts(density: ModelDensity, rng: np.random.Generator) -> list[str]:
    model, faults = density.model, []
    values = density.draw_prior(_DRAWS, rng)
    priors = density.log_priors_and_likelihood(values)[0]
    cut = restricted(model)
    for name, rv in density.rvs.items():
        initval = model.rvs_to_initial_values.get(rv)
        if initval is not None and not (isinstance(initval, str) and initval == "prior"):
            faults.append(f"starts {name!r} from its initval, and not from its prior")
        if parents := [parent.name for parent in observed_parents(model, rv)]:
            faults.append(f"starts {name!r} from a prior that ignores the data of {parents}")
        if rv in cut and not within_transform(density, name, values).all():
            faults.append(f"starts from a prior that ignores the transform of {name!r}")
        if np.isneginf(priors[name]).any():
            faults.append(f"starts {name!r} from values at which its prior has zero density")
        if is_circular(model.rvs_to_transforms[rv]):
            faults.append(f"moves {name!r} along a circular transform, which has no finite mass")
    return [f"pm.sample_smc {fault}" for fault in faults]
