"""Nodes and weights that integrate a held-out unit's own parameters over their population."""

import numpy as np

from scipy import special, stats

from pymc_degradation.parts._internal import Fleet, ParamDraws, count_draws
from pymc_degradation.priors._internal import Priors, support
from pymc_degradation.results._paths.new_units import lattice

_NEARBY = stats.t(5, scale=1.2)


class UnitEffects:
    """Half of the nodes come from the population, and half from where the unit's likelihood is.

    That place is learnt from the `fitted` posterior, by regressing each unit's effects on the
    shared parameters. It must follow the draw: precise readings fix a unit's rate, whatever the
    population's centre, and tie it closely to the clock's power and to the stress coefficients.
    """

    def __init__(self, fleet: Fleet, priors: Priors, fitted: ParamDraws) -> None:
        self._fleet, self.population, self.names = fleet, fleet.population, fleet.unit_names
        self._shared_names = [name for name in priors if name not in self.names]
        signed = [
            name
            for name in self._shared_names
            if (fitted[name] <= 0).any() or support(priors[name])[0] < 0
        ]
        self._linear = {"power", *fleet.stress.names, *signed}
        self._logged = set(self.population.varying) - set(self.population.signed)
        effects = np.stack(
            [np.log(fitted[n]) if n in self._logged else fitted[n] for n in self.names],
            axis=-1,
        )
        shared = self._shared(fitted)
        self._centre = shared.mean(axis=0)
        self._mean = effects.mean(axis=0)
        self._slopes = np.tensordot(
            np.linalg.pinv(shared - self._centre, rcond=1e-10), effects - self._mean, 1
        )
        left = effects - self._expected(fitted)
        covariance = np.einsum("dui,duj->uij", left, left) / len(left)
        self._root = np.linalg.cholesky(covariance + 1e-14 * np.eye(len(self.names)))

    def _shared(self, params: ParamDraws) -> np.ndarray:
        """Return the shared parameters by draw, on scales where the effects follow them evenly."""
        return np.hstack(
            [params[n] if n in self._linear else np.log(params[n]) for n in self._shared_names]
        )

    def _expected(self, params: ParamDraws) -> np.ndarray:
        return self._mean + np.tensordot(self._shared(params) - self._centre, self._slopes, 1)

    def nodes(
        self, params: ParamDraws, widening: np.ndarray, rng: np.random.Generator
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Return parameters by (draw and node) and unit, and log weights by draw, node and unit.

        `widening` says by unit how much wider the likelihood is than that of all its readings.
        """
        population, draws = self.population, count_draws(params)
        uniform = lattice(draws, len(self.names), rng, "coarse").clip(1e-12, 1 - 1e-12)
        size = uniform.shape[-1]
        uniform = uniform.reshape(len(self.names), -1)
        wide = {name: np.repeat(x, size, axis=0) for name, x in params.items()}
        centre, root = self._expected(wide), self._root * widening[:, None, None]
        points = centre + np.einsum("uij,jd->dui", root, _NEARBY.ppf(uniform))
        scores = np.moveaxis(special.ndtri(uniform[:, ::2, None]), 0, -1)
        even = self._fleet.effects_at({name: x[::2] for name, x in wide.items()}, scores)
        log_population = np.zeros(points.shape[:2])
        for i, name in enumerate(self.names):
            points[::2, :, i] = np.log(even[name]) if name in self._logged else even[name]
            wide[name] = points[..., i]
            if name in self._logged:
                wide[name] = np.exp(wide[name].clip(-200, 200))
                log_population += np.log(wide[name])
            if name not in population.varying:
                log_population += stats.norm.logpdf(wide[name])
        log_population += population.log_density(wide)
        standard = np.einsum("uij,duj->dui", np.linalg.inv(root), points - centre)
        log_nearby = _NEARBY.logpdf(standard).sum(axis=-1) - np.linalg.slogdet(root).logabsdet
        log_weights = log_population - np.logaddexp(log_population, log_nearby) + np.log(2 / size)
        return wide, log_weights.reshape(draws, size, -1)
