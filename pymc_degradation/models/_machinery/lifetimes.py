"""The base of the models of failure times, and what such data may leave open."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm

from scipy import stats

from pymc_degradation._base.exceptions import Finding, IdentifiabilityWarning
from pymc_degradation._base.tensors import Numeric, as_float
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.distributions._internal import ScalarLaw, evaluate
from pymc_degradation.fitting._internal import LogTimes, ModelSpec, Posterior
from pymc_degradation.parts._internal import Parameter
from pymc_degradation.priors._internal import PriorSpec, cut_above, support
from pymc_degradation.results import Fit
from pymc_degradation.results._internal import judged_fit
from pymc_degradation.stress._internal import StressDesign

_SHARE = "susceptible"
# The share is told apart if, but for one draw in 20, so many of those units had time to fail.
_SEEN = 0.7

SUSCEPTIBLE = Parameter[LogTimes](_SHARE, lambda _: pm.Beta.dist(as_float(0.5), as_float(1.0)))
# The shape is poorly known if its 90 % interval spans this factor.
_WIDE_SHAPE_FACTOR = 3.0
# The shape is confounded with a coefficient if their rank correlation is above this.
_STRONG_CORRELATION = 0.6


class FailureTimeModel(ModelSpec[Lifetimes]):
    """The base of the models of failure times."""

    _takes = Lifetimes

    def fit(self, data: Paths | Lifetimes, **sample_kwargs: Any) -> Fit:
        """Sample the posterior, and warn if the result should not be trusted.

        By default nutpie runs 4 chains of 1000 draws at a `target_accept` of 0.8, or up to 0.98
        for harder posteriors, such as those of very few failures. If that diverges it runs again at
        0.99, and if it mixes poorly, for four times as long.

        Parameters
        ----------
        data : Lifetimes
            The data.
        **sample_kwargs
            Those of `pymc.sample`, such as `draws`, `random_seed` and `progressbar`.
        """
        return judged_fit(self._given(data), sample_kwargs)


def checked_share(prior: PriorSpec) -> PriorSpec:
    low, high = support(prior)
    if low > 1 or low == 1 < high:
        raise ValueError(f"{_SHARE} is a share, and must be at most 1.")
    return cut_above(prior, 1.0)


def doubts_of_share(
    data: Lifetimes, law: ScalarLaw, params: Sequence[Numeric], share: np.ndarray
) -> list[Finding]:
    """Take draws of the life of a susceptible unit in each row, and of their `share`.

    The data fix the share that has failed so far. If failures have not yet tailed off, that may be
    all of a few short lives, or the first of many long ones.
    """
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


def doubts_of_steps(stress: StressDesign, shape: str, posterior: Posterior) -> list[Finding]:
    """Object if the shape and the stress coefficients trade off against each other.

    Failures that bunch up as the stress rises may show a steep law of stress, or lives of little
    scatter. The data fix the ratio of a coefficient to the scatter far better than either.
    """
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
