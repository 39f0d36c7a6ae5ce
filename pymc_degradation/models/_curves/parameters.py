"""A curve's parameters on one data set: their priors, a rough fit, and coordinates about it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm

from pymc.distributions.shape_utils import change_dist_size

from pymc_degradation._base.exceptions import DataError
from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.data import Paths
from pymc_degradation.fitting._internal import ModelInputs
from pymc_degradation.models._curves.rough_fit import LinearisedModel, RoughFit, Rows, rough_values
from pymc_degradation.models._curves.settings import CurveSetting, refuse_unused
from pymc_degradation.parts._internal import CorrelatedPopulation, CurveSizes, NamedCurve, Params
from pymc_degradation.priors._internal import (
    DefaultPrior,
    Priors,
    PriorSpec,
    add_parameter,
    allows,
    support,
)
from pymc_degradation.sampling._internal import add_centred
from pymc_degradation.stress._internal import StressDesign

# A flatter curve can make up for a steeper law of stress, so a prior as wide as that of the other
# models would leave weight on absurd ones. Real tests change life by e^1 or e^2 over a deviation.
_STRESS_REACH = 3.0


class CurveParameters:
    """`centres` takes all the parameters by name, and gives those of the `rows`.

    `shared` names the free parameters that move the curves of all units, the population's apart.
    """

    def __init__(
        self,
        given: ModelInputs[Paths],
        setting: CurveSetting,
        population: CorrelatedPopulation,
        stress: StressDesign,
        rows: Rows,
        centres: Callable[[Params], np.ndarray],
        more_scatters: Sequence[str] = (),
    ) -> None:
        """`more_scatters` names any further parameters that take the default prior of `sigma`."""
        dynamics, curve = setting.dynamics, setting.dynamics.curve
        if isinstance(curve, NamedCurve):
            sizes: object = CurveSizes(curve, setting.layout.start, rows.times, rows.levels)
        else:
            sizes = rough_values(dynamics, {**setting.fixed, **given.spec.priors}, rows)
        of_curve = {x.name: x.default_prior(sizes) for x in curve.parameters}
        of_stress = stress.default_priors(_STRESS_REACH)
        self.spreads = {x.name: x.spread(sizes) for x in curve.parameters}
        self.population, self._weak = population, of_stress | of_curve
        self._centres, self._rows = centres, rows
        self._scaled = dynamics.to_noise_scale(curve.sign * rows.levels)

        scatter = pm.HalfNormal.dist(as_float(self._scaled.std() or 1.0))
        defaults = self._population_priors(of_curve) | {"sigma": scatter} | of_stress
        defaults |= dict.fromkeys(more_scatters, scatter)
        refuse_unused(given.spec.priors, defaults)
        stress.refuse_unknown(given.priors)
        self.priors = {**defaults, **setting.fixed, **given.priors}
        self._fixed = {n: np.array([x]) for n, x in self.priors.items() if isinstance(x, float)}
        self.shared = [x for x in self._weak if x not in (*population.varying, *self._fixed)]
        self._names = [*self.shared, *population.varying]

    def _population_priors(self, of_curve: Priors) -> dict[str, PriorSpec]:
        priors: dict[str, PriorSpec] = {}
        for name, prior in of_curve.items():
            if name in self.population.varying:
                priors[f"{name}_loc"] = prior
                priors[f"{name}_scale"] = pm.HalfNormal.dist(as_float(self.spreads[name]))
            else:
                priors[name] = prior
        for name in self.population.correlations:
            priors[name] = pm.TruncatedNormal.dist(*map(as_float, (0, 0.6)), lower=-1.0, upper=1.0)
        return priors

    def _weak_prior(self, name: str) -> DefaultPrior:
        prior = self._weak[name]
        assert isinstance(prior, DefaultPrior)
        return prior

    def normal_form(self, name: str, x: Any) -> Any:
        return np.log(x) if self._weak_prior(name).positive else x

    def natural_form(self, name: str, x: Any) -> Any:
        return np.exp(x) if self._weak_prior(name).positive else x

    def _centres_at(self, shared: np.ndarray, effects: np.ndarray) -> np.ndarray:
        values = zip(self._names, (*shared[:, None], *effects.T), strict=True)
        return self._centres(self._fixed | {n: self.natural_form(n, x) for n, x in values})

    @cached_property
    def rough(self) -> RoughFit:
        weak = list(map(self._weak_prior, self._names))
        centre, width = np.reshape([(x.loc, x.scale) for x in weak], (-1, 2)).T
        spread = np.array([self.spreads[name] for name in self.population.varying])
        seen = self._scaled, self._rows.unit, self._rows.n_units
        problem = LinearisedModel(
            self._centres_at, *seen, centre, width, spread, self._rows.weights
        )
        effects = np.tile(centre[len(self.shared) :], (problem.n_units, 1))
        if not np.isfinite(self._centres_at(centre[: len(self.shared)], effects)).all():
            raise DataError(
                "The curve is not finite at all the readings, at its fixed values and rough "
                "guesses of the others. Check those values."
            )
        return problem.fit(centre)

    def _guesses(self) -> dict[str, float]:
        rough, varying = self.rough, self.population.varying
        keys = [*self.shared, *(f"{name}_loc" for name in varying)]
        guesses = dict(zip(keys, map(self.natural_form, self._names, rough.point), strict=True))
        scales = np.sqrt(np.diag(rough.population))
        guesses |= {f"{name}_scale": x for name, x in zip(varying, scales, strict=True)}
        return guesses | {"sigma": rough.sigma}

    def initvals(self) -> dict[str, float]:
        return {n: float(x) for n, x in self._guesses().items() if allows(self.priors[n], x)}

    def add_shared(self) -> dict[str, Tensor]:
        """Add all but the units' own to the model in context.

        Those that the rough fit has are sampled in its deviations, each given those before it.
        """
        rough, params = self.rough, {}
        scores: list[Tensor] = []
        keys = [*self.shared, *(f"{name}_loc" for name in self.population.varying)]
        cholesky = np.linalg.cholesky(rough.covariance)
        for key, name, mean, row in zip(keys, self._names, rough.point, cholesky, strict=True):
            prior, is_positive = self.priors[key], self._weak_prior(name).positive
            centre = mean + sum(as_float(a) * z for a, z in zip(row, scores, strict=False))
            width = row[len(scores)]
            if support(prior) != (0.0 if is_positive else -np.inf, np.inf):
                params[key] = add_parameter(key, prior)
                scores.append(as_float(0.0))
                continue
            if isinstance(prior, DefaultPrior):
                prior = prior.family.dist(*prior.arguments())
            dist = change_dist_size(prior, ())
            params[key] = add_centred(key, dist, centre, width, log=is_positive)
            scores.append((self.normal_form(name, params[key]) - centre) / width)
        return params | {n: add_parameter(n, x) for n, x in self.priors.items() if n not in params}
