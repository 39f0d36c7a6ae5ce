"""The predictive density of held-out readings, with true paths and unit effects integrated out."""

from typing import Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from scipy import special

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.progress import progress
from pymc_degradation.distributions._internal import blocks
from pymc_degradation.models._process_problem import ProcessProblem
from pymc_degradation.models._unit_effects import Params, UnitEffects
from pymc_degradation.parts._internal import Readings

type By = Literal["unit", "step"]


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
        if not problem.gauge.exact:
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
        self._own = UnitEffects(problem, fitted) if self.effects else None

    def _integrated(self, part: Readings, params: Params, rng: np.random.Generator) -> np.ndarray:
        """Return the log density of some readings by draw and unit, as that of a new unit."""
        problem, whole = self.problem, self.problem.readings
        if self._own is None:
            return unit_log_likelihoods(problem, part, params)
        # What a path says of its rate grows with the root of the time that it spans.
        full, own = (readings.last_time - readings.start.time for readings in (whole, part))
        ratio = np.divide(full, own, out=np.ones(whole.n_units), where=own > 0)
        integrals = []
        for block in blocks(len(params["power"]), 60 * whole.n_units):
            draws = {name: x[block] for name, x in params.items()}
            wide, log_weights = self._own.nodes(draws, np.sqrt(ratio), rng)
            terms = unit_log_likelihoods(problem, part, wide).reshape(log_weights.shape)
            integrals.append(special.logsumexp(terms + log_weights, axis=1))
        return np.concatenate(integrals) * (part.counts > 0)

    def scores(
        self, params: Params, units: np.ndarray, marginal: bool, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each fold's log density by draw and unit, then the terms to average.

        The terms have a further axis: one joint density, or each reading's own if `marginal`.
        """
        problem = self.problem
        readings = problem.readings[np.isin(problem.readings.unit, units)]
        params = {name: x for name, x in params.items() if name not in ("level", "new_start")}
        if self.by == "step":
            before = unit_log_likelihoods(problem, readings[~held_out(readings, "step")], params)
            joint = unit_log_likelihoods(problem, readings, params) - before
            return joint[:, units], joint[:, units, None]
        parts = [readings] + [
            readings[readings.position == i] for i in range(readings.counts.max() * marginal)
        ]
        stacked = np.stack([self._integrated(x, params, rng)[:, units] for x in parts], axis=-1)
        return stacked[..., 0], stacked[..., 1:] if marginal else stacked
