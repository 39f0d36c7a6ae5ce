"""Process models whose readings carry normal noise."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import xarray as xr

from scipy import special

from pymc_degradation._base.exceptions import IdentifiabilityWarning
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.data import Paths
from pymc_degradation.models._mean_cv import MeanCVModel, MeanCVProblem
from pymc_degradation.models._model import Posterior
from pymc_degradation.models._process_problem import ProcessModel
from pymc_degradation.parts._internal import Arrays, NoisyGauge


def _without_noise(starts: np.ndarray) -> np.ndarray:
    """Take draws of the units' starts; return them in order, with only their real spread.

    Noise spreads the estimates, and its share B of their variance is not a new unit's. Under a
    normal population and a prior of 1 / B, that share has a gamma law cut off at 1.
    """
    centre, shape = starts.mean(axis=1, keepdims=True), (starts.shape[1] - 1) / 2
    deviations = np.sort((starts - centre).mean(axis=0))
    noise = (starts - centre).var(axis=0).sum()
    if not (noise and deviations.any()):
        return centre + deviations
    rate = shape * (deviations @ deviations) / noise
    # The mean of that law. Far below the shape its incomplete gamma functions would underflow.
    if rate < shape:
        ratio = special.hyp1f1(1, shape + 2, rate) / special.hyp1f1(1, shape + 1, rate)
        share = shape / (shape + 1) * ratio
    else:
        share = shape / rate * special.gammainc(shape + 1, rate) / special.gammainc(shape, rate)
    return centre + np.sqrt(1 - share) * deviations


class NoisyProblem(MeanCVProblem):
    """Adds the parameters of a noisy gauge's start, and what they mean for a new unit."""

    gauge: NoisyGauge
    path_family: ClassVar[Any]

    def __init__(self, model: MeanCVModel, data: Paths) -> None:
        super().__init__(model, data)
        if self.readings.start.is_reading:
            self.effects["initial_error"] = "normal"

    def make_gauge(self, model: ProcessModel) -> NoisyGauge:
        return NoisyGauge(self.process, self.data, self.readings, self.path_family)

    def add_parameters(self, arrays: Arrays) -> dict[str, Tensor]:
        params = super().add_parameters(arrays)
        if self.readings.start.is_reading:
            params["initial_error"] = pm.Normal("initial_error", dims="unit")
        return params

    def posterior(self, draws: xr.Dataset) -> Posterior:
        posterior = super().posterior(draws)
        if "initial_error" in posterior:
            starts = self.readings.start.level + self.gauge.start_error(posterior)
            posterior["new_start"] = _without_noise(starts)
        return posterior

    def new_starts(self, params: Mapping[str, np.ndarray]) -> np.ndarray:
        return params["new_start"] if "new_start" in params else super().new_starts(params)

    def doubts_after(self, posterior: Posterior) -> list[Warning]:
        doubts = super().doubts_after(posterior)
        nu = np.log(posterior["nu_loc" if "nu_loc" in posterior else "nu"])
        nu = (nu - posterior["power"] * np.log(self.pilot.time) / 2).mean(axis=1)
        if isinstance(self.priors.get("nu_loc", self.priors.get("nu")), float):
            return doubts
        factor = np.exp(np.ptp(np.quantile(nu, [0.05, 0.95])))
        sigma = np.log(posterior["sigma"][:, 0])
        traded = np.ptp(sigma) > 0 and np.corrcoef(nu, sigma)[0, 1] < -0.7
        if factor > 8 or traded:
            cures = []
            if not isinstance(self.priors["sigma"], float):
                cures.append("a known sigma")
                if not self.readings.is_repeat.any():
                    cures.append("repeated readings at one time")
            doubt = IdentifiabilityWarning(
                "These data cannot separate nu, the volatility of the process, from sigma, the "
                f"noise: nu is uncertain by a factor of {factor:.1f}. The spread of predicted "
                "lives depends on the priors. It would help to have "
                f"{', '.join([*cures, 'longer records'])} or more units."
            )
            doubts.append(doubt)
        return doubts
