"""What the specifications of models of failure times share."""

from typing import Any

from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.fitting._internal import ModelSpec
from pymc_degradation.results import Fit
from pymc_degradation.results._internal import judged_fit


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
