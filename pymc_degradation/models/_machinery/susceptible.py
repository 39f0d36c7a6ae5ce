"""The share of the units that can fail at all.

The data fix the share that has failed so far. If failures have not yet tailed off, that may be all
of a few short lives, or the first of many long ones.
"""

from collections.abc import Sequence

import numpy as np
import pymc as pm

from pymc_degradation._base.exceptions import Finding, IdentifiabilityWarning
from pymc_degradation._base.tensors import Numeric, as_float
from pymc_degradation.data import Lifetimes
from pymc_degradation.distributions._internal import ScalarLaw, evaluate
from pymc_degradation.fitting._internal import LogTimes
from pymc_degradation.parts._internal import Parameter
from pymc_degradation.priors._internal import PriorSpec, cut_above, support

_NAME = "susceptible"
# The share is told apart if, but for one draw in 20, so many of those units had time to fail.
_SEEN = 0.7

PARAMETER = Parameter[LogTimes](_NAME, lambda _: pm.Beta.dist(as_float(0.5), as_float(1.0)))


def checked(prior: PriorSpec) -> PriorSpec:
    low, high = support(prior)
    if low > 1 or low == 1 < high:
        raise ValueError(f"{_NAME} is a share, and must be at most 1.")
    return cut_above(prior, 1.0)


def doubts(
    data: Lifetimes, law: ScalarLaw, params: Sequence[Numeric], share: np.ndarray
) -> list[Finding]:
    """Take draws of the life of a susceptible unit in each row, and of their `share`."""
    own, last = list(map(np.asarray, params)), np.where(data.failed, data.upper, data.lower)
    log_seen = evaluate(law.log_probability, last, *own, upper=False)
    if np.exp(np.quantile(log_seen[..., data.count > 0].max(axis=-1), 0.05)) > _SEEN:
        return []
    low, high = np.quantile(share, [0.05, 0.95])
    fault = (
        "The failures have not tailed off, so the data cannot tell a small susceptible share from "
        f"a long life: the share may be anything from {low:.2g} to {high:.2g}. Failures beyond the "
        "ages seen will reflect the priors."
    )
    return [Finding(IdentifiabilityWarning, fault)]
