"""Sample `mu` and `nu` in coordinates that follow what the data say of them."""

import math

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc.distributions.shape_utils import change_dist_size

from pymc_degradation._base.tensors import Numeric, Tensor, as_float
from pymc_degradation.distributions._internal import make_rv
from pymc_degradation.models._machinery.rough import RoughEstimates
from pymc_degradation.parts._internal import Fleet, MeanCVDynamics, PooledPopulation
from pymc_degradation.priors._internal import DefaultPrior, Priors, add_parameter, support
from pymc_degradation.sampling._internal import add_partly_centred, log_moments


@dataclass(frozen=True)
class Rates:
    """`in_use` is 0 for a unit that a refit holds out.

    The default priors of `mu` are those of the rate at a typical level, over `rate_over_mu`.
    """

    fleet: Fleet
    dynamics: MeanCVDynamics
    rough: RoughEstimates
    in_use: np.ndarray | Tensor
    rate_over_mu: Numeric

    def add(self, name: str, priors: Priors, params: Mapping[str, Tensor]) -> Tensor:
        """Add `mu` or `nu` to the model in context, given the `params` that it already has."""
        population, readings, rough = self.fleet.population, self.fleet.readings, self.rough
        dims, size = ("unit", (readings.n_units,)) if name in population.varying else (None, None)
        if dims and isinstance(population, PooledPopulation):
            own = population.law_parameters(name, params)
            dist, spread = (
                make_rv(*own, law=population.law, size=size),
                population.law.log_moments(*own),
            )
            return add_partly_centred(name, dist, spread, *self._guess(name, params), dims=dims)

        # An inexact gauge lets nu approach 0, where mu's posterior narrows into a funnel.
        prior, typical = priors[name], rough.growth / rough.time**rough.power
        low, high = support(prior)
        divisor = self.rate_over_mu if name == "mu" else 1.0
        if name == "nu" or self.fleet.gauge.exact or low > 0 or high < 5 * typical:
            return add_parameter(name, prior, dims, params["power"], divisor)
        guess, precision = self._guess(name, params)
        if not dims:
            weights = np.maximum(readings.last_time - readings.start.time, 0)
            guess = pt.log((weights * pt.exp(guess)).sum() / weights.sum())
            precision = precision.sum()
        if isinstance(prior, DefaultPrior):
            moments = prior.arguments(params["power"], divisor)
            dist = pm.LogNormal.dist(*moments, size=size)
        else:
            moments = log_moments(as_float(prior), math.log(typical))
            dist = change_dist_size(prior, size or ())
        return add_partly_centred(name, dist, moments, guess, precision, high, dims)

    def _guess(self, name: str, params: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Return roughly what each unit's own data say of a log parameter, and how precisely."""
        readings, gauge, rough = self.fleet.readings, self.fleet.gauge, self.rough
        (first, last), power = self.fleet.spans(params), params["power"]
        read, began = readings.last_time > readings.start.time, readings.start.time > 0
        clock = (last + ~read * rough.time) ** power - began * (first + ~began) ** power
        speed = self.dynamics.speed(params, self.fleet.design)
        own_clock = clock * speed if self.dynamics.stress_on == "time" else clock
        read = read * (self.in_use > 0)
        if name == "nu":
            precision = 2.0 * np.maximum(readings.counts - 1, 0) / (1 + 1 / rough.shape)
            guess = np.log(rough.unit_cv) + pt.log(own_clock) / 2
            # Through an inexact gauge, a unit's own steps say little of its nu.
            return guess, read * (precision if gauge.exact else np.zeros_like(precision))
        noise = gauge.error(params) / rough.unit_growth
        variance = params["nu"] ** 2 / own_clock + noise**2 / np.maximum(readings.counts / 3, 1)
        growth = self.dynamics.mapped_growth(params, readings.start.level, rough.unit_growth)
        return np.log(growth) - pt.log(clock * speed), read / variance
