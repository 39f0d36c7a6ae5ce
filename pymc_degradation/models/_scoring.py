"""The predictive density of held-out readings, with true paths and unit effects integrated out."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from scipy import special, stats

from pymc_degradation._numpy_mode import numpy_function
from pymc_degradation._progress import progress
from pymc_degradation.distributions._arrays import blocks, evaluate
from pymc_degradation.models._population import from_score, lattice
from pymc_degradation.models._process_problem import ProcessProblem
from pymc_degradation.models._readings import Readings

type By = Literal["unit", "step"]
type Params = Mapping[str, np.ndarray]


def unit_log_likelihoods(problem: ProcessProblem, readings: Readings, params: Params) -> np.ndarray:
    """Return the log-likelihood of `readings` by draw and unit."""
    total = np.zeros((len(params["power"]), readings.n_units))
    if not len(readings.time):
        return total
    symbols = {name: pt.dmatrix(shape=(None, x.shape[1])) for name, x in params.items()}
    dist, values = problem.likelihood(problem.arrays(readings), symbols)
    function = numpy_function(list(symbols.values()), pm.logp(dist, values))
    read = readings.counts > 0
    for part in progress(blocks(len(total), len(readings.time), 100_000), "Scoring"):
        with np.errstate(all="ignore"):
            terms = function(*(x[part] for x in params.values()))
        if problem.noise:
            total[part] = terms
        else:
            total[part, read] = np.add.reduceat(
                terms, np.flatnonzero(readings.position == 0), axis=1
            )
    return total


def held_out(readings: Readings, by: By) -> np.ndarray:
    """Say which readings are predicted: all of a unit's, or those at its last time."""
    return (
        np.ones(len(readings.time), bool)
        if by == "unit"
        else readings.time == readings.last_time[readings.unit]
    )


class Scorer:
    """Scores folds under any draws. `fitted`, the full posterior, guides the integration."""

    def __init__(self, problem: ProcessProblem, by: By, fitted: Params) -> None:
        self.problem, self.by = problem, by
        self.effects = list(problem.effects) if by == "unit" else []
        self._proposals = {}
        for name in self.effects:
            coordinate = (
                fitted[name]
                if name not in problem.names
                else np.log(fitted[name] / self._loc(name, fitted))
            )
            self._proposals[name] = stats.t(
                5, coordinate.mean(axis=0), 1.3 * coordinate.std(axis=0)
            )

    def _loc(self, name: str, params: Params) -> np.ndarray:
        return from_score(self.problem, name, params, np.zeros((1, 1)))

    def _nodes(
        self, params: Params, rng: np.random.Generator
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Return parameters by (draw and node) and unit, and log weights by draw, node and unit.

        Every other node comes from the population, and the rest from near the unit's posterior.
        """
        draws, n_units = len(params["power"]), self.problem.readings.n_units
        uniform = lattice(draws, len(self.effects), rng, coarse=True).clip(1e-12, 1 - 1e-12)
        size = uniform.shape[-1]
        wide = {name: np.repeat(x, size, axis=0) for name, x in params.items()}
        nearby = (np.arange(draws * size) % 2 == 1)[:, None]
        log_population, log_nearby = np.zeros((2, draws * size, n_units))
        for name, u in zip(
            self.effects, uniform.reshape(len(self.effects), draws * size, 1), strict=True
        ):
            proposal, z = self._proposals[name], special.ndtri(u)
            if name in self.problem.names:
                loc = self._loc(name, wide)
                wide[name] = np.where(
                    nearby,
                    loc * np.exp(proposal.ppf(u).clip(-30, 30)),
                    from_score(self.problem, name, wide, z),
                )
                hyper = wide[f"{name}_loc"], wide[f"{name}_scale"]
                log_population += evaluate(
                    self.problem.effects[name], "logp", wide[name], *hyper
                ) + np.log(wide[name])
                log_nearby += proposal.logpdf(np.log(wide[name] / loc))
            else:
                wide[name] = np.where(nearby, proposal.ppf(u), z)
                log_population += stats.norm.logpdf(wide[name])
                log_nearby += proposal.logpdf(wide[name])
        log_weights = log_population - np.logaddexp(log_population, log_nearby) + np.log(2 / size)
        return wide, log_weights.reshape(draws, size, n_units) * bool(self.effects)

    def scores(
        self, params: Params, units: np.ndarray, marginal: bool, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each fold's log density by draw and unit, then the terms to average.

        The terms have a further axis: one joint density, or each reading's own if `marginal`.
        """
        problem = self.problem
        readings = problem.readings[np.isin(problem.readings.unit, units)]
        params = {name: x for name, x in params.items() if name != "level"}
        if self.by == "step":
            before = unit_log_likelihoods(problem, readings[~held_out(readings, "step")], params)
            joint = unit_log_likelihoods(problem, readings, params) - before
            return joint[:, units], joint[:, units, None]
        parts = [readings] + [
            readings[readings.position == i] for i in range(readings.counts.max() * marginal)
        ]
        results = []
        for block in blocks(len(params["power"]), 60 * readings.n_units):
            wide, log_weights = self._nodes({name: x[block] for name, x in params.items()}, rng)
            terms = [
                unit_log_likelihoods(problem, part, wide).reshape(log_weights.shape)
                for part in parts
            ]
            integrals = [
                special.logsumexp(term + log_weights, axis=1) * (part.counts > 0)
                for term, part in zip(terms, parts, strict=True)
            ]
            results.append(np.stack(integrals, axis=-1)[:, units])
        stacked = np.concatenate(results)
        return stacked[..., 0], stacked[..., 1:] if marginal else stacked
