"""Process models whose readings carry normal noise."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pymc_degradation._exceptions import IdentifiabilityWarning, warn
from pymc_degradation._progress import progress
from pymc_degradation._tensors import Tensor, as_float
from pymc_degradation.data import Paths
from pymc_degradation.distributions._arrays import blocks
from pymc_degradation.distributions._numerics import only_where
from pymc_degradation.models._mean_cv import MeanCVModel, MeanCVProblem
from pymc_degradation.models._model import Posterior
from pymc_degradation.models._process_problem import Arrays


class NoisyProblem(MeanCVProblem):
    """The model holds the readings' own density. The posterior also gets each last true `level`.

    Where a unit's origin is itself a reading, its true level is that reading plus `sigma` times a
    standard normal `initial_error`, and the likelihood is conditional on that reading.
    """

    path_family: ClassVar[Any]

    def __init__(self, model: MeanCVModel, data: Paths) -> None:
        super().__init__(model, data)
        if self.readings.origin_is_reading:
            self.effects["initial_error"] = "normal"

    def add_parameters(self, arrays: Arrays) -> dict[str, Tensor]:
        params = super().add_parameters(arrays)
        if self.readings.origin_is_reading:
            params["initial_error"] = pm.Normal("initial_error", dims="unit")
        return params

    def start_error(self, params: Mapping[str, Any]) -> Any:
        return params["sigma"] * params["initial_error"] if self.readings.origin_is_reading else 0.0

    def path_arguments(self, arrays: Arrays, params: Mapping[str, Any]) -> tuple[Tensor, ...]:
        """Return each reading's t^power since its origin, then mu, nu and sigma."""
        mu, nu, power = map(as_float, self.unit_parameters(params, self.unit_design))
        times, origin = as_float(arrays["times"]), self.readings.origin_time[:, None]
        clock = only_where(
            times < np.inf, lambda t, b: t**b - origin**b, (times, power[..., None]), np.inf
        )
        return clock, mu, nu, as_float(params["sigma"])

    def gained(self, arrays: Arrays, params: Mapping[str, Any]) -> Any:
        if not self.readings.origin_is_reading:
            return arrays["gained"]
        return arrays["gained"] - self.start_error(params)[..., None]

    def noisy_path(self, arrays: Arrays, params: Mapping[str, Any]) -> tuple[Tensor, Any]:
        dist = self.path_family.dist(*self.path_arguments(arrays, params))
        return dist, self.gained(arrays, params)

    def observe(self, arrays: Arrays, params: Mapping[str, Tensor]) -> None:
        if not self.readings.origin_is_reading:
            return super().observe(arrays, params)

        def shifted(start: Tensor, *own: Tensor) -> Tensor:
            return start + self.path_family.dist(*own[:-1])

        start = pt.broadcast_to(self.start_error(params)[:, None], arrays["gained"].shape)
        pm.CustomDist(
            "readings",
            start,
            *self.path_arguments(arrays, params),
            dist=shifted,
            observed=arrays["gained"],
            signature="(t),(t),(),(),()->(t)",
        )
        return None

    def true_paths(self, params: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        arrays, origin = self.arrays(self.readings), self.readings.origin_time[:, None]
        mu, nu, power = self.unit_parameters(params, self.unit_design)
        clock = arrays["times"] ** power[..., None] - origin ** power[..., None]
        gained = self.path_family.draw_true_path(
            self.gained(arrays, params), clock, mu, nu, params["sigma"], random_seed=rng
        )
        return gained + (self.readings.origin_level + self.start_error(params))[..., None]

    def add_last_levels(self, idata: xr.DataTree, rng: np.random.Generator) -> xr.DataTree:
        posterior, readings = Posterior(idata["posterior"].to_dataset(), self.priors), self.readings
        levels = []
        for part in progress(
            blocks(posterior.size, readings.n_units * readings.counts.max(), 200_000),
            "Drawing true levels",
        ):
            params = posterior.take(part)
            last = self.true_paths(params, rng)[:, np.arange(readings.n_units), readings.counts - 1]
            levels.append(
                np.where(
                    readings.counts > 0, last, readings.origin_level + self.start_error(params)
                )
            )
        level = posterior.label(
            readings.sign * np.concatenate(levels), "level", unit=self.data.units
        )
        idata["posterior"] = idata["posterior"].to_dataset().assign(level=level)
        return idata

    def sample(
        self, model: pm.Model, rng: np.random.Generator, options: Mapping[str, Any]
    ) -> xr.DataTree:
        return self.add_last_levels(super().sample(model, rng, options), rng)

    def warn_about_posterior(self, posterior: Posterior) -> None:
        super().warn_about_posterior(posterior)
        nu = np.log(posterior["nu_loc" if "nu_loc" in posterior else "nu"])
        nu = (nu - posterior["power"] * np.log(self.pilot.time) / 2).mean(axis=1)
        if isinstance(self.priors.get("nu_loc", self.priors.get("nu")), float):
            return
        factor = np.exp(np.ptp(np.quantile(nu, [0.05, 0.95])))
        sigma = np.log(posterior["sigma"][:, 0])
        traded = np.ptp(sigma) > 0 and np.corrcoef(nu, sigma)[0, 1] < -0.7
        if factor > 8 or traded:
            warn(
                "These data cannot separate nu, the volatility of the process, from sigma, the "
                f"noise: nu is uncertain by a factor of {factor:.1f}. The spread of predicted "
                "lives depends on the priors. Repeated readings at one time, a known sigma or more "
                "units would help.",
                IdentifiabilityWarning,
            )
