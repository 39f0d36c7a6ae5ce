"""The gamma process model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.distributions import GammaIncrement, NoisyGammaPath
from pymc_degradation.distributions._internal import clock_steps
from pymc_degradation.models._mean_cv import MeanCVModel
from pymc_degradation.models._noisy import NoisyProblem
from pymc_degradation.parts._internal import Arrays
from pymc_degradation.sampling._internal import LATENT, Hints, Sampler, diagnose
from pymc_degradation.special._internal import whitened_log_joint

# Below this shape a path is a few jumps. Where they lie is then a nearly discrete question, which
# NUTS handles badly and the filter sums over.
_JUMPY = 0.3
# Beyond this many readings the filter is too slow to fall back on.
_FILTER_UP_TO = 2000


class _NoisyGammaProblem(NoisyProblem):
    """Samples the whitened true path where that is faster than integrating it out."""

    path_family = NoisyGammaPath

    @property
    def _can_filter(self) -> bool:
        return len(self.readings.time) <= _FILTER_UP_TO

    @property
    def whitens(self) -> bool:
        return self.pilot.shape >= _JUMPY or not self._can_filter

    def _observe_whitened(self, arrays: Arrays, params: Mapping[str, Tensor]) -> None:
        gauge, process = self.gauge, self.unit_parameters(params, self.unit_design)
        clock, *own = gauge.path_arguments(arrays, process, params)
        scores = pm.Flat(f"{LATENT}path", shape=len(self.readings.time))
        gained = as_float(gauge.gained(arrays, params))
        log_joint, last = whitened_log_joint(scores, gained, clock_steps(clock, as_float(1)), *own)
        pm.Potential("readings", log_joint)
        gauge.observe_first_repeats(params)
        level = self.readings.start.level + gauge.start_error(params) + last
        pm.Deterministic("level", self.readings.sign * level, dims="unit")

    def sampler(self, options: Mapping[str, Any], refittable: bool = True) -> Sampler:
        if not self.whitens:
            return super().sampler(options, refittable)
        hints = Hints(self.initvals(), large=self.readings.n_units > 100)
        return Sampler(self.build(refittable, self._observe_whitened), options, hints)

    def sample(
        self, model: pm.Model, rng: np.random.Generator, options: Mapping[str, Any]
    ) -> xr.DataTree:
        if not self.whitens:
            return super().sample(model, rng, options)
        sampler = self.sampler(options, refittable=False)
        idata = sampler.sample(rng)
        at_defaults = sampler.may_lengthen
        if at_defaults and self._can_filter and diagnose(idata, [rv.name for rv in model.free_RVs]):
            return super().sample(model, rng, options)
        # The recorded density is that of the whitened model, and not of `Fit.model`.
        stats = idata["sample_stats"].to_dataset()
        idata["sample_stats"] = stats.rename(
            {k: f"{LATENT}{k}" for k in ("lp", "logp") if k in stats}
        )
        return idata


class GammaProcess(MeanCVModel):
    """Degradation that grows by independent gamma increments, with or without measurement noise.

    The parameters are `mu`, `nu` and `power` of `GammaIncrement`, and with noise `sigma`. With
    noise or a resolution, the posterior also holds `level`, each unit's true level at its last
    reading.

    Parameters
    ----------
    noise : bool, default False
        Whether readings carry normal errors. Fix a known one with ``priors={"sigma": value}``.
    varying : sequence of {"mu", "nu"}
        The parameters that differ between units.
    power : float or None, default 1
        The clock's exponent. None, or a prior for it, estimates it.
    stress : sequence of terms
        As in `AcceleratedLife`. `mu` and `nu` are those at `Fit.reference`.
    priors : mapping, optional
        A distribution from ``.dist()``, or a number that fixes it, by parameter. A partially pooled
        `mu` takes priors for `mu_loc` and `mu_scale` instead, and `nu` likewise.
    pooling : {"partial", "none"}, default "partial"
        Whether the varying parameters come from a population, or are unrelated. With "none" and
        no `varying`, both vary.
    population : {"lognormal", "truncated_normal"}, default "lognormal"
        `loc` and `scale` are the median and the standard deviation of the log, or the mean and
        standard deviation of the normal before it is truncated at 0.
    stress_on : {"time", "mu"}, default "time"
        Whether stress speeds up the whole process, or only its mean path and leaves `nu` alone.
    initial : float or "first", optional
        The level at time 0, or "first" to follow each unit from its first reading. By default it
        is the reading at time 0, or 0 if the table has none. Where the table leaves that open,
        you are asked.
    direction : {"rising", "falling"}, optional
        By default, the way the data move. `mu` is the speed, and positive either way.
    resolution : float, optional
        The gauge's step, for readings without noise. Each is then the true level rounded to the
        nearest step.

    Examples
    --------
    >>> model = dg.GammaProcess(noise=True, varying=["mu"]).build(dg.datasets.liner_wear())
    >>> sorted(rv.name for rv in model.free_RVs)
    ['mu', 'mu_loc', 'mu_scale', 'nu', 'sigma']
    """

    _increment = GammaIncrement
    _noisy = _NoisyGammaProblem
