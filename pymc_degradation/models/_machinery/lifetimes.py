"""The base of the models of failure times, and what such data may leave open."""

from typing import Any

import numpy as np

from scipy import stats

from pymc_degradation._base.exceptions import Finding, IdentifiabilityWarning
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.fitting._internal import ModelSpec, Posterior
from pymc_degradation.results import Fit
from pymc_degradation.results._internal import judged_fit
from pymc_degradation.stress._internal import StressDesign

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
