"""A PyMC model's densities at many points, on the parameters' own scale and unconstrained."""

import math

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pymc.pytensorf import resolve_shapes
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from pymc_degradation._numpy_mode import numpy_function
from pymc_degradation._tensors import Tensor
from pymc_degradation.evidence._batched import batched_function

type Values = Mapping[str, np.ndarray]


def _nan_is_zero_density(log_density: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(log_density), -np.inf, log_density)


class ModelDensity:
    """Each function is built once, when first used. Points lie along the first axis."""

    def __init__(self, model: pm.Model) -> None:
        if not model.free_RVs:
            raise ValueError("The model has no free parameters.")
        self.model = model
        self.rvs = {rv.name: rv for rv in model.free_RVs}
        self._own = {rv: rv.type(name=f"__{rv.name}") for rv in model.free_RVs}

    @cached_property
    def observed(self) -> dict[str, np.ndarray]:
        """The observed values, by variable."""
        rvs = self.model.observed_RVs
        values = numpy_function([], [self.model.rvs_to_values[rv] for rv in rvs])()
        return {rv.name: value for rv, value in zip(rvs, values, strict=True)}

    @cached_property
    def _all_shapes(self) -> list[tuple[int, ...]]:
        own = list(self.rvs.values())
        shapes = resolve_shapes([x.shape for x in own + [self._forward(rv, rv) for rv in own]])
        return [tuple(map(int, shape)) for shape in numpy_function([], list(shapes))()]

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Each parameter's own shape."""
        return dict(zip(self.rvs, self._all_shapes, strict=False))

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each parameter lies in an unconstrained point."""
        ends = np.cumsum([0, *map(math.prod, self._all_shapes[len(self.rvs) :])]).tolist()
        return {name: slice(*ends[i : i + 2]) for i, name in enumerate(self.rvs)}

    @property
    def size(self) -> int:
        """The length of an unconstrained point."""
        return list(self.columns.values())[-1].stop

    def _forward(self, rv: Tensor, value: Tensor) -> Tensor:
        transform = self.model.rvs_to_transforms[rv]
        return value if transform is None else transform.forward(value, *rv.owner.inputs)

    def _function(
        self, inputs: list[Tensor], outputs: list[Tensor]
    ) -> Callable[..., list[np.ndarray]]:
        cost = self.size + sum(value.size for value in self.observed.values())
        return batched_function(inputs, outputs, max(cost, 100))

    def _of_values(self, outputs: list[Tensor]) -> Callable[[Values], list[np.ndarray]]:
        function = self._function(list(self._own.values()), outputs)
        return lambda values: function(*(values[name] for name in self.rvs))

    def at_point(self, point: Tensor, graph: Any) -> Any:
        """Express graphs of the model's value variables by one unconstrained point."""
        shapes = self._all_shapes[len(self.rvs) :]
        pieces = {}
        for (name, rv), shape in zip(self.rvs.items(), shapes, strict=True):
            value, where = self.model.rvs_to_values[rv], self.columns[name]
            piece = point[where].reshape(shape) if shape else point[where.start]
            pieces[value] = value.type.filter_variable(piece.astype(value.dtype))
        return graph_replace(graph, pieces, strict=False)

    @cached_property
    def _unconstrain(self) -> Callable[[Values], list[np.ndarray]]:
        free = [self._forward(rv, value) for rv, value in self._own.items()]
        return self._of_values(replace_rvs_by_values(free, rvs_to_values=self._own))

    def unconstrain(self, values: Values) -> np.ndarray:
        """Map parameter values to unconstrained points."""
        return np.hstack([x.reshape(len(x), -1) for x in self._unconstrain(values)])

    @cached_property
    def _log_joint(self) -> Callable[..., list[np.ndarray]]:
        point = pt.dvector("__point", shape=(self.size,))
        return self._function([point], [self.at_point(point, self.model.logp())])

    def log_joint(self, points: np.ndarray) -> np.ndarray:
        """Compute the log joint density at unconstrained points, Jacobians included."""
        return _nan_is_zero_density(self._log_joint(points)[0])

    @cached_property
    def _terms(self) -> Callable[[Values], list[np.ndarray]]:
        model = self.model
        values = self._own | {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
        logps = transformed_conditional_logp(
            list(values), rvs_to_values=values, rvs_to_transforms=dict.fromkeys(values)
        )
        if model.potentials:
            logps += replace_rvs_by_values(model.potentials, rvs_to_values=values)
        sums, n = [logp.sum() for logp in logps], len(self.rvs)
        return self._of_values([pt.add(*sums[:n]), pt.add(0.0, *sums[n:])])

    def log_prior_and_likelihood(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """Compute both on the parameters' own scale. Potentials count as likelihood."""
        prior, likelihood = map(_nan_is_zero_density, self._terms(values))
        return prior, likelihood

    def draw_prior(self, size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draw the parameters from their priors, regardless of transforms and potentials."""
        rvs = list(self.rvs.values())
        if set(rvs).isdisjoint(ancestors([x for rv in rvs for x in rv.owner.inputs])):
            draws = pm.draw(
                [change_dist_size(rv, size, expand=True) for rv in rvs], random_seed=rng
            )
        else:
            draws = pm.draw(rvs, size, random_seed=rng)
        return dict(zip(self.rvs, draws, strict=True))
