"""The shape and the stress coefficients under a schedule, which trade off against each other.

Failures that bunch up as the stress rises may show a steep law of stress, or lives of little
scatter. The data fix the ratio of a coefficient to the scatter far better than either.
"""

import numpy as np

from pymc.distributions.shape_utils import change_dist_size
from scipy import stats

from pymc_degradation._base.exceptions import Finding, IdentifiabilityWarning
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.fitting._internal import Posterior
from pymc_degradation.priors._internal import DefaultPrior, Priors, support
from pymc_degradation.sampling._internal import add_centred
from pymc_degradation.stress._internal import StressDesign

# The shape is poorly known if its 90 % interval spans this factor.
_WIDE_SHAPE_FACTOR = 3.0
# The shape is confounded with a coefficient if their rank correlation is above this.
_STRONG_CORRELATION = 0.6


def add_scaled_coefficients(
    stress: StressDesign, priors: Priors, spread: Tensor
) -> dict[str, Tensor]:
    """Add the coefficients to the model in context, given the `spread` of log life."""
    coefs = {}
    for name in stress.names:
        prior = priors[name]
        if isinstance(prior, DefaultPrior):
            prior = prior.family.dist(*prior.arguments())
        if isinstance(prior, float) or support(prior) != (-np.inf, np.inf):
            coefs[name] = stress.add_coefficient(name, prior)
        else:
            width = spread * stress.step(name)
            coefs[name] = add_centred(name, change_dist_size(prior, ()), 0.0, width)
    return coefs


def doubts(stress: StressDesign, shape: str, posterior: Posterior) -> list[Finding]:
    shapes = posterior[shape][:, 0]
    low, high = np.quantile(shapes, [0.05, 0.95])
    if stress.history is None or high < _WIDE_SHAPE_FACTOR * low:
        return []
    traded = [
        name
        for name in stress.names
        if np.ptp(posterior[name])
        and abs(stats.spearmanr(shapes, np.abs(posterior[name][:, 0])).statistic)
        > _STRONG_CORRELATION
    ]
    fault = (
        f"The steps can barely separate the shape from {traded}: {shape} may be anything from "
        f"{low:.2g} to {high:.2g}, and the stress law changes with it. Life at a steady stress "
        "will depend on the priors."
    )
    remedy = f"Fix {shape} if it is known, or add units on another schedule."
    return [Finding(IdentifiabilityWarning, fault, remedy)] if traded else []
