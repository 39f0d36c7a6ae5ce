"""The predictive density of held-out readings, with true paths and unit effects integrated out."""

import numpy as np

from scipy import special

from pymc_degradation.distributions._internal import blocks
from pymc_degradation.parts._internal import Fleet, ParamDraws, Readings, count_draws
from pymc_degradation.priors._internal import Priors
from pymc_degradation.results._cross_validation import By
from pymc_degradation.results._paths.unit_effects import UnitEffects
from pymc_degradation.sampling._internal import LATENT


def unit_log_likelihoods(fleet: Fleet, readings: Readings, params: ParamDraws) -> np.ndarray:
    """Return the log-likelihood of `readings` by draw and unit."""
    if not len(readings.time):
        return np.zeros((count_draws(params), readings.n_units))
    return fleet.gauge.log_likelihoods(readings, fleet.unit_parameters(params), params)


def held_out(readings: Readings, by: By) -> np.ndarray:
    """Say which readings are predicted: all of a unit's, or those at its last time."""
    return (
        np.ones(len(readings.time), bool)
        if by == "unit"
        else readings.time == readings.last_time[readings.unit]
    )


class Scorer:
    """Scores folds under any draws. `fitted`, the full posterior, guides the integration."""

    def __init__(self, fleet: Fleet, priors: Priors, by: By, fitted: ParamDraws) -> None:
        self.fleet, self.by = fleet, by
        self.integrates = by == "unit" and bool(fleet.unit_names)
        self._own = UnitEffects(fleet, priors, fitted) if self.integrates else None

    def _integrated(
        self, part: Readings, params: ParamDraws, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the log density of some readings by draw and unit, as that of a new unit."""
        fleet, whole = self.fleet, self.fleet.readings
        if self._own is None:
            return unit_log_likelihoods(fleet, part, params)
        # What a path says of its rate grows with the root of the time that it spans.
        full, own = (readings.last_time - readings.start.time for readings in (whole, part))
        ratio = np.divide(full, own, out=np.ones(whole.n_units), where=own > 0)
        integrals = []
        for block in blocks(count_draws(params), 60 * whole.n_units):
            draws = {name: x[block] for name, x in params.items()}
            wide, log_weights = self._own.nodes(draws, np.sqrt(ratio), rng)
            terms = unit_log_likelihoods(fleet, part, wide).reshape(log_weights.shape)
            integrals.append(special.logsumexp(terms + log_weights, axis=1))
        return np.concatenate(integrals) * (part.counts > 0)

    def scores(
        self, params: ParamDraws, units: np.ndarray, marginal: bool, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each fold's log density by draw and unit, then the terms to average.

        The terms have a further axis: one joint density, or each reading's own if `marginal`.
        """
        fleet = self.fleet
        readings = fleet.readings[np.isin(fleet.readings.unit, units)]
        params = {
            name: x for name, x in params.items() if name != "level" and not name.startswith(LATENT)
        }
        if self.by == "step":
            before = unit_log_likelihoods(fleet, readings[~held_out(readings, "step")], params)
            joint = unit_log_likelihoods(fleet, readings, params) - before
            return joint[:, units], joint[:, units, None]
        parts = [readings]
        if marginal:
            parts += [readings[readings.position == i] for i in range(readings.counts.max())]
        stacked = np.stack([self._integrated(x, params, rng)[:, units] for x in parts], axis=-1)
        return stacked[..., 0], stacked[..., 1:] if marginal else stacked
