"""What is known before a test, and how well a quantile of life will be known after it.

The variance of the log quantile is g' I^-1 g, where g is its gradient and I the expected
information. From a fit, the precision of its posterior is added to I, and the variance is averaged
over its draws.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from scipy import linalg

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import collected_warnings
from pymc_degradation.fitting._internal import LifetimeModel, ModelOnData, PathModel, Posterior
from pymc_degradation.parts._internal import AskedThreshold, Threshold, checked_threshold
from pymc_degradation.planning._assumed import Assumed
from pymc_degradation.planning._coordinates import Coordinates
from pymc_degradation.planning._experiment import Experiment, Goal
from pymc_degradation.planning._life_test import LifeTest
from pymc_degradation.planning._path_test import PathTest
from pymc_degradation.planning._plan import Plan
from pymc_degradation.planning._specimen_test import SpecimenTest
from pymc_degradation.results import Fit

# The log quantile is worked out under so many draws, to find how well it is known now.
_DRAWS_OF_PRESENT = 500
_MOST_RESIZINGS = 8
# Information is taken for none if it is under this share of the most, in standardised parameters.
NEGLIGIBLE = 1e-9


def _experiment(model: ModelOnData[Any], coordinates: Coordinates) -> Experiment[Any]:
    if isinstance(model, LifetimeModel):
        return LifeTest(model, coordinates)
    return (PathTest if isinstance(model, PathModel) else SpecimenTest)(model, coordinates)  # type: ignore[arg-type]


def _size_of(name: str, values: dict[str, float], model: ModelOnData[Any]) -> float:
    """Return about how much of a change in an assumed parameter matters."""
    if name in model.stress.names and values[name]:
        return abs(values[name])
    return values.get(f"{name.removesuffix('_loc')}_scale") or abs(values[name]) or 1.0


@dataclass(frozen=True)
class Source:
    """`points` are the draws of a `fit`, or without one, the assumed values."""

    experiment: Experiment[Any]
    points: np.ndarray
    fit: Fit | None

    @classmethod
    def of(cls, source: object, threshold: object = None) -> Self:
        """Assumed levels move towards the `threshold`, unless the model has a direction."""
        if isinstance(source, Assumed):
            limit = checked_threshold(threshold)
            model = source._towards(limit.level if isinstance(limit, Threshold) else limit)
            draws = {name: np.array([x]) for name, x in source.parameters.items()}
            sizes = {name: _size_of(name, source.parameters, model) for name in draws}
            fit = None
        elif type(source) is Fit:
            fit, model, draws = source, source._model, source._posterior
            sizes = {name: 3 * float(x.std()) or 1.0 for name, x in draws.items()}
        elif isinstance(source, Fit):
            raise TypeError(
                "source is a mixture, and has no one likelihood; take one of its .fits."
            )
        else:
            arguments.refuse("source", "a Fit, or what dg.planning.assume returns", source)
        coordinates = Coordinates(model.priors, sizes)
        return cls(_experiment(model, coordinates), coordinates.points_of(draws), fit)

    @property
    def model(self) -> ModelOnData[Any]:
        return self.experiment.model

    def threshold(self, given: object) -> AskedThreshold:
        if self.fit is not None:
            return self.fit._threshold(given)
        if isinstance(self.model, PathModel) or given is None:
            return checked_threshold(given)
        return arguments.number("threshold", given)

    def goal(self, quantile: float, at: object, threshold: object) -> Goal:
        """Check the question, and pass on the doubts that a fit has of its answer."""
        stress, share = self.model.stress, arguments.share("quantile", quantile)
        goal = Goal(share, stress.as_given(stress.checked("at", at)), self.threshold(threshold))
        self.experiment.life(self.evenly_spaced(20), goal.at, goal.threshold)
        if self.fit is not None:
            self.fit._with_misfits(None, goal.threshold)
        return goal

    def warn_of_slips(self, plan: Plan) -> None:
        """Warn of a stress that seems to be in another unit than the model's."""
        self.model.stress.warn_of_test_at(plan[plan.duration > 0].conditions)

    def scaled_for(self, plan: Plan) -> Self:
        """Find the size of each assumed value near 0 from how much it matters to the `plan`."""
        source, is_zero = self, self.points[0] == 0
        for _ in range(_MOST_RESIZINGS if self.fit is None else 0):
            coordinates = source.experiment.coordinates
            if not (is_unbounded := coordinates.is_unbounded).any():
                break
            by_group = source.experiment.information(source.points, plan, rough=True)
            diagonals = np.diagonal(by_group.of(np.ones(len(plan)))[0], axis1=1, axis2=2).max(
                axis=0
            )
            known = np.nan_to_num(diagonals, nan=np.inf, posinf=np.inf)
            is_off = is_unbounded & (((known > 0) & (known < 1e-6)) | (is_zero & (known > 1e4)))
            if not is_off.any():
                break
            factors = np.where(is_off, np.maximum(known, 1e-300) ** -0.5, 1.0).clip(1e-4, 1e6)
            experiment = type(source.experiment)(self.model, coordinates.resized(factors))
            source = replace(source, experiment=experiment, points=source.points / factors)
        return source

    def evenly_spaced(self, count: int) -> np.ndarray:
        count = min(count, len(self.points))
        return self.points[np.linspace(0, len(self.points), count, endpoint=False).astype(int)]

    def stand_ins(self, count: int) -> np.ndarray:
        """Return a few draws, moved so that they have the mean and covariance of them all."""
        (size, width) = self.points.shape
        few = self.evenly_spaced(count)
        if len(few) == size:
            return few
        deviations = few - few.mean(axis=0)
        if count > 2 * width:
            own, whole = (
                linalg.cholesky(np.atleast_2d(np.cov(x.T, ddof=0))) for x in (few, self.points)
            )
            deviations = deviations @ np.linalg.solve(own, whole)
        return self.points.mean(axis=0) + deviations

    def truth(self, rng: np.random.Generator) -> tuple[np.ndarray, Posterior]:
        point = self.points[[rng.integers(len(self.points))]]
        return point, self.experiment.coordinates.posterior_at(point)


def _standardised(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    diagonal = np.diagonal(information, axis1=-2, axis2=-1)
    # A parameter that the test does not touch keeps only the errors of rounding.
    scale = np.sqrt(np.maximum(diagonal, 1e-14 * diagonal.max(axis=-1, keepdims=True) + 1e-300))
    return information / scale[..., None] / scale[..., None, :], scale


def variances(information: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Return g' I^-1 g by draw, which is infinite if the information leaves the goal open."""
    matrix, scale = _standardised(information)
    values, vectors = np.linalg.eigh(matrix)
    parts, is_known = np.vecmat(gradient / scale, vectors) ** 2, values > NEGLIGIBLE
    is_open = (parts * ~is_known).sum(axis=-1) > 1e-6 * parts.sum(axis=-1)
    return np.where(is_open, np.inf, (parts * is_known / np.maximum(values, NEGLIGIBLE)).sum(-1))


def left_open(information: np.ndarray) -> np.ndarray:
    """Say of each parameter whether the information cannot tell it, under most of the draws."""
    values, vectors = np.linalg.eigh(_standardised(information)[0])
    return np.median(np.matvec(vectors**2, values <= NEGLIGIBLE), axis=0) > 1e-4


class Outlook:
    """A `goal` under some `points` of a source: its `gradient`, and the precision `before`."""

    def __init__(self, source: Source, goal: Goal, count: int) -> None:
        self.source, self.goal, self.points = source, goal, source.stand_ins(count)
        with collected_warnings(), np.errstate(invalid="ignore"):
            self.gradient = source.experiment.gradient_of_goal(self.points, goal)
        if not np.isfinite(self.gradient).all() or not np.isfinite(self.present_log_goal).all():
            under = "under some of the draws" if source.fit else "under these values"
            raise ValueError(
                f"{goal.name} is 0 or infinite {under}, so it has no standard error. Choose a "
                "quantile or a threshold that is surely reached, within any bound or susceptible "
                "share."
            )

    @cached_property
    def _present_points(self) -> np.ndarray:
        return self.source.evenly_spaced(_DRAWS_OF_PRESENT)

    @cached_property
    def present_log_goal(self) -> np.ndarray:
        with collected_warnings():
            return self.source.experiment.log_goal(self._present_points, self.goal)

    @cached_property
    def before(self) -> np.ndarray:
        """The precision of the parameters before the test, by draw.

        The posterior is taken for normal once the log goal has replaced the parameter that moves it
        most. That is nearer the truth, and leaves a test that tells nothing the present error.
        """
        count, size = self.gradient.shape
        if self.source.fit is None:
            return np.zeros((count, size, size))
        slopes = self.gradient * self.source.points.std(axis=0)
        replaced = np.argmax(np.abs(slopes).min(axis=0) * (np.ptp(np.sign(slopes), axis=0) == 0))
        stable, jacobian = self._present_points.copy(), np.tile(np.eye(size), (count, 1, 1))
        stable[:, replaced], jacobian[:, replaced] = self.present_log_goal, self.gradient
        return jacobian.mT @ np.linalg.inv(np.atleast_2d(np.cov(stable.T))) @ jacobian

    def error(self, information: np.ndarray) -> float:
        """Take all that will be known, by draw."""
        return float(np.sqrt(variances(information, self.gradient).mean()))
