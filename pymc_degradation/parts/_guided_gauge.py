"""The gauge for noise that no filter takes: it is not normal, or the state map is curved."""

from dataclasses import replace

import numpy as np
import pymc as pm

from numpy.random import Generator
from scipy import special

from pymc_degradation._base.exceptions import UnreliableEstimateWarning, warn
from pymc_degradation._base.jobs import progress
from pymc_degradation._base.tensors import as_float
from pymc_degradation.distributions._internal import blocks, evaluate_on_paths
from pymc_degradation.parts._noise import NORMAL_NOISE
from pymc_degradation.parts._noisy_gauge import NoisyGauge, observe_first_repeats
from pymc_degradation.parts._population import (
    Inputs,
    ParamDraws,
    Params,
    UnitDraws,
    UnitParams,
    count_draws,
)
from pymc_degradation.parts._readings import Readings
from pymc_degradation.sampling._internal import LATENT, SamplerHints

_SCORES = f"{LATENT}path"
# A likelihood is the mean over this many pairs of opposite paths.
_ANTITHETIC_PAIRS = 12
# It is doubted if its typical effective sample size is below this.
_MIN_EFFECTIVE_PATHS = 4


class GuidedGauge(NoisyGauge):
    """The true path cannot be integrated out, so each reading has a standard normal score."""

    reading_cost = 20.0

    def check(self) -> None:
        if self.noise != NORMAL_NOISE and (self.unit_errors or (self.readings.weight != 1).any()):
            raise ValueError("Noise that is not normal needs single readings from a known start.")

    def sampler_hints(self, usual: SamplerHints) -> SamplerHints:
        """Keep the scores, from which the true paths follow."""
        return replace(usual, dense=False, hidden=())

    def inputs(self, readings: Readings) -> dict[str, np.ndarray]:
        places = readings.padded(np.arange(len(readings.time)), 0).astype(int)
        return super().inputs(readings) | {"score_index": places}

    def is_guided(self, shape: float) -> bool:
        return True

    def observe(self, inputs: Inputs, theta: UnitParams, params: Params) -> None:
        scores = pm.Normal(_SCORES, shape=len(self.readings.time))
        by_unit = scores[inputs["score_index"]] * (inputs["times"] < np.inf)
        others = map(as_float, self._path_arguments(inputs, theta, params))
        pm.Potential("readings", self._guided.trace(by_unit, *others)[0].sum())
        observe_first_repeats(self.readings, params["sigma"])

    def true_paths(self, theta: UnitDraws, params: ParamDraws, rng: Generator) -> np.ndarray:
        return self.trace(
            params[_SCORES][:, self.inputs(self.readings)["score_index"]], theta, params
        )[1]

    def log_likelihoods(self, some: Readings, theta: UnitDraws, params: ParamDraws) -> np.ndarray:
        """Integrate the true path out by importance sampling."""
        inputs, draws = self.inputs(some), count_draws(params)
        read, rng = inputs["times"] < np.inf, np.random.default_rng(0)
        total, sizes = np.empty((2, draws, some.n_units))
        theta = tuple(np.broadcast_to(x, total.shape) for x in theta)
        for part in progress(blocks(draws, 2 * _ANTITHETIC_PAIRS * read.size, 100_000), "Scoring"):
            few = {name: x[part] for name, x in params.items()}
            others = self._path_arguments(inputs, tuple(x[part] for x in theta), few)
            scores = rng.normal(size=(_ANTITHETIC_PAIRS, count_draws(few), *read.shape)) * read
            pairs = np.concatenate([scores, -scores])
            terms = evaluate_on_paths(self._guided.trace, 3, pairs, *others)[0]
            terms = np.where(np.isnan(terms), -np.inf, terms)
            total[part] = special.logsumexp(terms, axis=0)
            with np.errstate(invalid="ignore"):
                sizes[part] = np.exp(2 * total[part] - special.logsumexp(2 * terms, axis=0))
        likely = total >= np.median(total, axis=0)
        if np.nanmedian(sizes[likely & (some.counts > 0)]) < _MIN_EFFECTIVE_PATHS:
            warn(
                "Do not trust this cross-validation: the true paths could not be integrated out.",
                UnreliableEstimateWarning,
            )
        return (total - np.log(2 * _ANTITHETIC_PAIRS)) * (some.counts > 0)
