"""Noisy readings of a path whose state map is curved. The true path is given by its scores.

No filter integrates such a path out. Each reading is made linear about itself, which guides the
path towards it, and then enters with its exact density.
"""

from dataclasses import dataclass

import pytensor.tensor as pt

from pymc_degradation._base.tensors import Tensor
from pymc_degradation.distributions._machinery.law import ScalarLaw
from pymc_degradation.distributions._machinery.process import Process
from pymc_degradation.distributions._machinery.process_laws import (
    advances,
    after,
    along_time,
    is_reading,
)
from pymc_degradation.special._internal import guided_path

# The weight of padding, which must not be 0.
_NO_WEIGHT = 1e-100


@dataclass(frozen=True)
class GuidedPath:
    """Its arguments are scores, gains and times, on a last axis; then start, level and sigma.

    Those of the process follow. A path has `level` at the age `start`, and the gains are its
    readings less that. Padding has the time infinity and the score 0.
    """

    process: Process
    # The law of a reading, given its true level and sigma.
    noise: ScalarLaw

    def trace(
        self, scores: Tensor, gains: Tensor, times: Tensor, start: Tensor, *params: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return each path's log weight, and its true growth by each time.

        Over standard normal scores, the mean of the weight is the density of the readings.
        """
        level, sigma, *theta = along_time(params)
        state, read = self.process.state(*theta), is_reading(times)
        a = advances(self.process, after(start, times), params[2:], idle=0.0)[..., 1:]
        guide, log_slope = state.straightened(level + gains, level + gains, level, sigma)
        weight = read / (sigma * pt.exp(log_slope)) ** 2 + _NO_WEIGHT
        log_ratio, rises = guided_path(self.process.increments.name, a, scores, guide, weight)
        growth = state.growth(level, rises)
        errors = self.noise.log_density(gains, growth, sigma)
        return log_ratio + pt.switch(read, errors, 0.0).sum(axis=-1), growth
