"""A model as machine code that nutpie samples.

nutpie's own compiler builds that code anew for every data set and process, which takes longer
than sampling a small model, and it stores every latent variable.

Only this module knows how nutpie's private class is laid out, and only `entry.py` writes entry
points. If anything here fails, `Sampler` takes the public route of `pm.sample`.
"""

import copy
import dataclasses
import math

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pymc as pm
import xarray as xr

from pymc.initial_point import convert_str_to_rv_dict, make_initial_point_expression
from pymc.pytensorf import find_rng_nodes, replace_rng_nodes, reseed_rngs
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from pymc_degradation._base.jobs import Bar, watched_bar
from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import Tensor, has_dims
from pymc_degradation.sampling._machine_code.entry import (
    gradient_function,
    table_of,
    values_function,
)
from pymc_degradation.sampling._machine_code.template import Data, template_of

_NUTPIE_FIELDS = {
    *("dims", "reparameterized_names", "compiled_logp_func", "compiled_expand_func"),
    *("initial_point_func", "shared_data", "shared_var_keys", "user_data", "n_expanded"),
    *("shape_info", "logp_func", "expand_func", "_n_dim", "_shapes", "_coords"),
    "_transform_adapt_args",
}


def _axes(model: pm.Model, name: str, shape: tuple[int, ...]) -> dict[str, int]:
    """Return the name and length of each axis."""
    given = model.named_vars_to_dims.get(name) or (None,) * len(shape)
    axes = {}
    for i, (dim, length) in enumerate(zip(given, shape, strict=True)):
        labels = model.coords.get(dim)
        if not length or dim in axes or (labels is not None and len(labels) != length):
            raise NotImplementedError(f"the dimensions of {name} do not describe its shape")
        axes[dim or f"{name}_dim_{i}"] = length
    return axes


def _start(model: pm.Model, initvals: Mapping[str, Any]) -> list[np.ndarray]:
    """Return the unconstrained starting values, as `model.initial_point` does after compiling."""
    graphs = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values | convert_str_to_rv_dict(model, initvals),
        return_transformed=True,
    )
    graphs = replace_rng_nodes(graphs)
    reseed_rngs(find_rng_nodes(graphs), 0)
    return numpy_function([], graphs)()


def _move(bar: Bar, chains: Sequence[Any]) -> None:
    done = sum(chain.finished_draws for chain in chains)
    bar.advance_within_step(done / sum(chain.total_draws for chain in chains))


def _require_support(model: pm.Model, shown: Sequence[Tensor]) -> None:
    """Raise unless the model and nutpie are as `CompiledModel` expects."""
    from nutpie.compile_pymc import CompiledPyMCModel

    if {field.name for field in dataclasses.fields(CompiledPyMCModel)} != _NUTPIE_FIELDS:
        raise NotImplementedError("this version of nutpie lays out its models in another way")
    for x in (*model.free_RVs, *shown):
        if has_dims(x):
            raise NotImplementedError(f"{x.name} is a variable of pymc.dims")
        if x.dtype != "float64":
            raise NotImplementedError(f"{x.name} is of the type {x.dtype}, and not float64")
    if any(isinstance(x.type, RandomType) for x in ancestors(shown, blockers=model.basic_RVs)):
        raise NotImplementedError("a deterministic variable draws at random")


class CompiledModel:
    """A model's log density and its `shown` variables, as functions of the sampler's point z."""

    def __init__(
        self, model: pm.Model, shown: Sequence[Tensor], initvals: Mapping[str, Any]
    ) -> None:
        _require_support(model, shown)
        start = _start(model, initvals)
        self._shapes = [x.shape for x in start]
        self._origin = np.concatenate([x.ravel() for x in start])
        self._basis: np.ndarray | None = None
        self.size = len(self._origin)
        self._template = template_of(model, shown)
        shapes = zip(shown, self._template.shapes(start)[1:], strict=True)
        self._axes = {x.name: _axes(model, str(x.name), shape) for x, shape in shapes}
        self._n_shown = sum(math.prod(axes.values()) for axes in self._axes.values())
        self._coords = {
            dim: np.array(model.coords.get(dim) or range(length))
            for axes in self._axes.values()
            for dim, length in axes.items()
        }
        self._gradient, self._values = gradient_function(self._template), values_function()
        self._data = self._template.data()

    def with_data(self, data: Data) -> Self:
        """Return a copy with other values for some of the model's `pm.Data`."""
        other = copy.copy(self)
        other._data = self._template.data(data)
        return other

    def centred(self, shift: np.ndarray, basis: np.ndarray) -> Self:
        """Return a copy whose origin has moved, and whose point is along the columns of `basis`."""
        other = copy.copy(self)
        other._origin, other._basis = self._origin + shift, np.ascontiguousarray(basis)
        return other

    def _table(self) -> np.ndarray:
        return table_of(
            self._gradient, self._origin, self._basis, self._n_shown, self._shapes, self._data
        )

    def density(self) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """Return the function from z to the log density and its gradient."""
        table = self._table()

        def logp_and_gradient(z: np.ndarray) -> tuple[float, np.ndarray]:
            arrays = np.array(z, "float64"), np.zeros(self.size), np.zeros(1), table
            pointers = map(np.ctypeslib.as_ctypes, arrays)
            failed = self._gradient.ctypes(self.size, *pointers)
            return -np.inf if failed else float(arrays[2][0]), arrays[1]

        return logp_and_gradient

    def can_start(self) -> bool:
        """Say whether the density and its gradient are finite somewhere near the origin."""
        density, starts = self.density(), np.random.default_rng(0)
        tried = (density(starts.uniform(-1, 1, self.size)) for _ in range(500))
        return any(np.isfinite(logp + gradient.sum()) for logp, gradient in tried)

    def sample(
        self, seed: int, progressbar: object = True, **options: float
    ) -> tuple[xr.Dataset, xr.DataTree]:
        """Return the draws of the shown variables, and nutpie's own result.

        Ask `can_start` first. If nutpie finds no start, its threads go on to call code whose data
        have been freed.
        """
        import nutpie

        if options.get("tune") == 0:
            options["tune"] = 1  # the fewest that nutpie takes
        bar = watched_bar()
        run = nutpie.sample(
            self._for_nutpie(),
            seed=seed,
            save_warmup=False,
            progress_bar=bool(progressbar),
            **({} if bar is None else {"progress_callback": partial(_move, bar)}),
            **options,
        )
        return self._split(run["posterior"].to_dataset()["values"]), run

    def _split(self, values: xr.DataArray) -> xr.Dataset:
        flat, variables, used = values.to_numpy(), {}, 0
        for name, axes in self._axes.items():
            size = math.prod(axes.values())
            own = flat[..., used : used + size].reshape(*flat.shape[:2], *axes.values())
            variables[name] = ("chain", "draw", *axes), own
            used += size
        return xr.Dataset(variables, {dim: values[dim] for dim in ("chain", "draw")} | self._coords)

    def _for_nutpie(self) -> Any:
        """Fill in nutpie's class. Its one variable, "values", is all the shown ones end to end."""
        from nutpie.compile_pymc import CompiledPyMCModel

        def start(seed: int) -> np.ndarray:
            return np.random.default_rng(seed).uniform(-1, 1, self.size)

        n_out = self._n_shown
        fields = {
            "dims": {},
            "reparameterized_names": [],
            "compiled_logp_func": self._gradient,
            "compiled_expand_func": self._values,
            "initial_point_func": start,
            "user_data": self._table(),
            "n_expanded": n_out,
            "shape_info": (["values"], [slice(n_out)], [(n_out,)]),
            "_n_dim": self.size,
            "_shapes": {"values": (n_out,)},
            "_coords": {},
        }
        return CompiledPyMCModel(**dict.fromkeys(_NUTPIE_FIELDS) | fields)
