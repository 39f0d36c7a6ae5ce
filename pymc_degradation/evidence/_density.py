"""A PyMC model's densities at many points, on the parameters' own scale and unconstrained."""

import math

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.transforms import Transform
from pymc.logprob.utils import replace_rvs_by_values
from pytensor.graph.basic import Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import Tensor, as_plain, lowered
from pymc_degradation.evidence._batched import batched_function
from pymc_degradation.evidence._graph import shapes_of, tensor_like
from pymc_degradation.evidence._likelihood import require_exact
from pymc_degradation.evidence._prior_draws import draw_prior

type Values = Mapping[str, np.ndarray]


def _nan_is_zero_density(log_density: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(log_density), -np.inf, log_density)


class ModelDensity:
    """Each function is built once, when first used. Points lie along the first axis."""

    def __init__(self, model: pm.Model) -> None:
        if not model.free_RVs:
            raise ValueError("The model has no free parameters.")
        require_exact(model)
        self.model = model
        self.rvs = {rv.name: rv for rv in model.free_RVs}
        self._inputs = {name: tensor_like(rv, f"__{name}") for name, rv in self.rvs.items()}
        self._own = {rv: rv.type.filter_variable(self._inputs[rv.name]) for rv in model.free_RVs}
        self._values = self._own | {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}

    @cached_property
    def observed(self) -> dict[str, np.ndarray]:
        """The observed values, by variable."""
        rvs = self.model.observed_RVs
        values = numpy_function([], lowered([self._values[rv] for rv in rvs]))()
        return {rv.name: value for rv, value in zip(rvs, values, strict=True)}

    @cached_property
    def _all_shapes(self) -> list[tuple[int, ...]]:
        own = list(self.rvs.values())
        return shapes_of(own + [self._forward(rv, rv) for rv in own])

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
        return batched_function(inputs, lowered(outputs), max(cost, 100))

    def _of_values(
        self, outputs: list[Tensor], instead: Mapping[str, Tensor] | None = None
    ) -> Callable[[Values], list[np.ndarray]]:
        """Return a function that reads only the parameters on which `outputs` depend."""
        used, known = set(ancestors(outputs)), {**self._inputs, **(instead or {})}
        inputs = {name: x for name, x in known.items() if x in used} or known
        function = self._function(list(inputs.values()), outputs)
        return lambda values: function(*(values[name] for name in inputs))

    def _at_values(self, graphs: Sequence[Variable]) -> list[Tensor]:
        """Replace the parameters by inputs, and the observed variables by their data."""
        return replace_rvs_by_values(graphs, rvs_to_values=self._values)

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
        return self._of_values(self._at_values(free))

    def unconstrain(self, values: Values) -> np.ndarray:
        """Map parameter values to unconstrained points."""
        return np.hstack([x.reshape(len(x), -1) for x in self._unconstrain(values)])

    def round_trip(self, name: str, values: Values) -> np.ndarray:
        """Take a parameter's values through its transform and back."""
        rv = self.rvs[name]
        transform = self.model.rvs_to_transforms[rv]
        free = transform.forward(self._own[rv], *rv.owner.inputs)
        # Two functions, since a rewrite would cancel the very steps that fail.
        [points] = self._of_values(self._at_values([free]))(values)
        point = tensor_like(free, "__point")
        back = transform.backward(free.type.filter_variable(point), *rv.owner.inputs)
        return self._of_values(self._at_values([back]), {name: point})({**values, name: points})[0]

    @cached_property
    def _joint_graph(self) -> tuple[Tensor, Tensor]:
        point = pt.dvector("__point", shape=(self.size,))
        return point, lowered([self.at_point(point, self.model.logp())])[0]

    def log_joint_at(self, point: Tensor) -> Tensor:
        """Express the log joint density at an unconstrained point, in plain tensors."""
        own, logp = self._joint_graph
        return graph_replace(logp, {own: own.type.filter_variable(point)}, strict=False)

    @cached_property
    def _log_joint(self) -> Callable[..., list[np.ndarray]]:
        point, logp = self._joint_graph
        return self._function([point], [logp])

    def log_joint(self, points: np.ndarray) -> np.ndarray:
        """Compute the log joint density at unconstrained points, Jacobians included."""
        return _nan_is_zero_density(self._log_joint(points)[0])

    def _logps(
        self, values: dict[Variable, Variable], transforms: Mapping[Variable, Transform | None]
    ) -> list[Tensor]:
        logps = transformed_conditional_logp(
            list(values), rvs_to_values=values, rvs_to_transforms=dict(transforms)
        )
        return [as_plain(logp) for logp in logps]

    @cached_property
    def _terms(self) -> Callable[[Values], list[np.ndarray]]:
        logps = self._logps(self._values, {})
        if self.model.potentials:
            logps += map(as_plain, self._at_values(self.model.potentials))
        sums, n = [logp.sum() for logp in logps], len(self.rvs)
        return self._of_values([*sums[:n], pt.add(0.0, *sums[n:])])

    def log_priors_and_likelihood(self, values: Values) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Compute both on the parameters' own scale, with each parameter's prior apart."""
        *priors, likelihood = map(_nan_is_zero_density, self._terms(values))
        return dict(zip(self.rvs, priors, strict=True)), likelihood

    def log_prior_and_likelihood(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """Compute both on the parameters' own scale. Potentials count as likelihood."""
        priors, likelihood = self.log_priors_and_likelihood(values)
        with np.errstate(invalid="ignore"):
            return _nan_is_zero_density(np.sum(list(priors.values()), axis=0)), likelihood

    def log_prior_of(
        self, name: str, transform: Transform | None
    ) -> Callable[[Values], np.ndarray]:
        """Return one parameter's log prior, unsummed, as a function of all the parameters.

        That one is given under `transform`, whose Jacobian is included.
        """
        rv = self.rvs[name]
        logp = self._logps(self._values, {rv: transform})[list(self.rvs).index(name)]
        function = self._of_values([logp])
        return lambda values: _nan_is_zero_density(function(values)[0])

    def draw_prior(self, size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draw the parameters from their priors, regardless of transforms and potentials."""
        return draw_prior(self.model, self.model.free_RVs, size, rng)
