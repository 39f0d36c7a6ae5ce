"""A destructive test, in which each specimen is measured once, when its group's time is up."""

from dataclasses import dataclass

import numpy as np

from pymc_degradation.data import Paths
from pymc_degradation.data._internal import paths_like
from pymc_degradation.fitting._internal import Posterior, SpecimenModel
from pymc_degradation.planning._coordinates import gradients, stencil
from pymc_degradation.planning._experiment import Experiment, Information
from pymc_degradation.planning._plan import Plan


def _outer(x: np.ndarray) -> np.ndarray:
    return x[..., :, None] * x[..., None, :]


@dataclass(frozen=True)
class _OfBatches(Information):
    """Each group is one batch: its mean is one normal value, and its contrasts are the others.

    `per_unit` is the information of a contrast. The other arrays are by draw and group too: the
    gradient of the curve, and two variances with theirs.
    """

    slope: np.ndarray
    within: np.ndarray
    slope_of_within: np.ndarray
    between: np.ndarray
    slope_of_between: np.ndarray

    def of(self, units: np.ndarray) -> np.ndarray:
        size = np.maximum(units, 1)[:, None]
        variance = (self.within / size + self.between)[..., None]
        of_variance = _outer(self.slope_of_within / size + self.slope_of_between)
        of_mean = _outer(self.slope) / variance + of_variance / (2 * variance**2)
        whole = of_mean + (size[..., None] - 1) * self.per_unit
        return np.minimum(units, 1)[:, None, None] * whole


class SpecimenTest(Experiment[SpecimenModel]):
    def _centres(self, params: Posterior, plan: Plan) -> np.ndarray:
        dynamics, design = (
            self.model.specimens.dynamics,
            self.model.stress.design_at(plan.conditions),
        )
        return dynamics.centre(plan.duration, *dynamics.unit_parameters(params, design))

    def information(self, points: np.ndarray, plan: Plan, rough: bool = False) -> Information:
        steps, count = stencil(points), len(self.coordinates)
        params = self.coordinates.posterior_at(steps)
        columns = (
            self._centres(params, plan),
            params["sigma"] ** 2,
            params.get("batch_sigma", 0) ** 2,
        )
        centres, within, between = (
            np.broadcast_to(x, (params.size, len(plan))).reshape(len(steps), len(points), -1)
            for x in columns
        )
        with np.errstate(invalid="ignore"):
            slope = gradients(centres, count)
        of_contrast = _outer(gradients(np.log(within), count)) / 2
        if "batch_sigma" not in params:
            return Information(_outer(slope) / within[0][..., None, None] + of_contrast)
        variances = [y for x in (within, between) for y in (x[0][..., None], gradients(x, count))]
        return _OfBatches(of_contrast, slope, *variances)

    def simulate(self, truth: Posterior, plan: Plan, rng: np.random.Generator) -> Paths:
        model, (units, groups) = self.model, plan.by_unit()
        batches = rng.normal(0, np.ravel(truth.get("batch_sigma", 0.0)), len(plan))
        scaled = rng.normal(self._centres(truth, units)[0] + batches[groups], truth["sigma"][0])
        levels = model.sign * model.specimens.dynamics.from_noise_scale(scaled)
        covariates = model.stress.as_table(units.conditions).reindex(range(len(units)))
        covariates = covariates[units.duration > 0].reindex(covariates.index)
        names = np.arange(len(units))
        for column in model.specimens.batch_columns:
            if column == model.data.unit_name:
                names = np.unique(groups, return_inverse=True)[1]
            elif column not in (*covariates, model.data.time_name):
                covariates[column] = [f"group {i + 1}" for i in groups]
        return paths_like(model.data, names, units.duration, levels, covariates)
