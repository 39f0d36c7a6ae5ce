"""Compile a model into the two C functions that nutpie calls, and keep them on disk.

nutpie's own compiler rebuilds those functions in every process, which takes longer than sampling
a small model, and it stores every latent variable. Here the sampler works on z, where the model's
unconstrained point is ``origin + basis @ z``. The origin, the basis and any `pm.Data` travel in
one buffer, so changing them compiles nothing.

This is the only module that writes entry points as text, or knows how nutpie's private class is
laid out. Where `can_compile` says no, `Sampler` takes the public route of `pm.sample`.
"""

import copy
import ctypes
import dataclasses
import hashlib
import math
import warnings

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr

from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph, rewrite_pregrad
from pytensor.compile.mode import Mode

from pymc_degradation._base import pymc_internals
from pymc_degradation._base.named_dims import has_dims
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.evidence._internal import ModelDensity
from pymc_degradation.special._internal import define

type Data = Mapping[str, np.ndarray]

_ARRAY = numba.types.CPointer(numba.types.double)
_SIZE, _BUFFER = numba.types.uint64, numba.types.voidptr
_NUTPIE_FIELDS = {
    *("dims", "reparameterized_names", "compiled_logp_func", "compiled_expand_func"),
    *("initial_point_func", "shared_data", "shared_var_keys", "user_data", "n_expanded"),
    *("shape_info", "logp_func", "expand_func", "_n_dim", "_shapes", "_coords"),
    "_transform_adapt_args",
}


_TEMPLATE = """
def entry({arguments}, buffer_):
    try:
        data = carray(buffer_, int(carray(buffer_, 1, np.float64)[0]), np.float64)
        z, out = carray(z_, n), carray(out_, {out_size})
        origin, basis = data[int(data[1]) :], data[int(data[1]) + int(n) :]
        x = np.empty(n)
        for i in range(n):
            x[i] = origin[i] + (0.0 if {dense} else z[i])
            for j in range(n if {dense} else 0):
                x[i] += basis[int(i) * int(n) + int(j)] * z[j]
        results = graph(x{data})
{store}
    except Exception:
        return 1
    return 0
"""
_STORE_GRADIENT = """
        total = results[0].item()
        carray(logp_, 1)[0] = total
        for i in range(n):
            out[i] = 0.0 if {dense} else results[1][i]
            for j in range(n if {dense} else 0):
                out[i] += basis[int(j) * int(n) + int(i)] * results[1][j]
            total += out[i]
        if not np.isfinite(total):
            return 3
"""
_STORE_VALUES = """
        for i in range(n_out):
            out[i] = results[0][i]
"""


def _axes(model: pm.Model, x: Tensor) -> dict[str, int]:
    """Return the name and length of each axis, with 0 for a length that is not fixed."""
    given = model.named_vars_to_dims.get(x.name) or (None,) * x.ndim
    axes = {}
    for i, (dim, length) in enumerate(zip(given, x.type.shape, strict=True)):
        labels = model.coords.get(dim)
        axes[dim or f"{x.name}_dim_{i}"] = (length or 0) if labels is None else len(labels)
    return axes


def can_compile(model: pm.Model, shown: Sequence[Tensor]) -> bool:
    """Say whether the model, PyTensor and nutpie are all as `CompiledModel` expects."""
    for x in (*model.free_RVs, *shown):
        if has_dims(x) or x.dtype != "float64":
            return False
    if any(0 in _axes(model, x).values() for x in shown):
        return False
    x = pt.dscalar()
    try:
        function = pytensor.function([x], -x, mode=Mode("numba", None))
        is_jitted = hasattr(pymc_internals.jitted_graph(function), "py_func")
        from nutpie.compile_pymc import CompiledPyMCModel
    except (AttributeError, ImportError):
        return False
    return is_jitted and {f.name for f in dataclasses.fields(CompiledPyMCModel)} == _NUTPIE_FIELDS


def _buffer(arrays: Sequence[np.ndarray], origin: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Pack the length, the origin's place, each array's ends and shape, and then the values."""
    place, headers = 2 + sum(2 + x.ndim for x in arrays), []
    for x in arrays:
        headers += [place, place + x.size, *x.shape]
        place += x.size
    parts = [np.array([place + origin.size + basis.size, place, *headers]), *arrays, origin, basis]
    return np.concatenate([np.ravel(part) for part in parts], dtype="float64")


def _unpacking(variable: Tensor, shared: list[Tensor]) -> str:
    """Write the expression that reads one of the `shared` arrays from the buffer."""
    header = 2 + sum(2 + x.ndim for x in shared[: shared.index(variable)])
    start, end, *lengths = (f"int(data[{header + k}])" for k in range(2 + variable.ndim))
    shape = "".join(f"{n}, " for n in lengths)
    return f"data[{start} : {end}].astype(np.{variable.dtype}).reshape(({shape}))"


def _c_function(function: Any, shared: list[Tensor], signature: Any, **blanks: Any) -> Any:
    data = "".join(f", {_unpacking(x, shared)}" for x in function.get_shared())
    source = _TEMPLATE.format(data=data, **blanks | {"store": blanks["store"].format(**blanks)})
    graph = pymc_internals.jitted_graph(function)
    inner_key = pymc_internals.disk_key(graph)
    key = inner_key and hashlib.sha256((source + inner_key).encode()).hexdigest()
    entry = define(source, "entry", graph=graph, carray=numba.carray, np=np)
    with warnings.catch_warnings():
        # Large constants cannot be kept on disk, which costs time and nothing else.
        warnings.filterwarnings("ignore", "Cannot cache compiled function")
        return pymc_internals.c_callback(entry, signature, key)


class CompiledModel:
    """A model's log density and its `shown` variables, as machine code that nutpie samples."""

    def __init__(
        self, model: pm.Model, shown: Sequence[Tensor], initvals: Mapping[str, Any], dense: bool
    ) -> None:
        start = make_initial_point_fn(model=model, overrides=initvals, jitter_rvs=set())(0)
        self._origin = np.concatenate([np.ravel(start[value.name]) for value in model.value_vars])
        self.size = len(self._origin)
        self._basis = np.eye(self.size) if dense else np.empty(0)
        self._axes = {x.name: _axes(model, x) for x in shown}
        self._coords = {
            dim: np.array(model.coords.get(dim) or range(length))
            for axes in self._axes.values()
            for dim, length in axes.items()
        }
        point = pt.dvector(shape=(self.size,))
        graphs = [model.logp(), *model.replace_rvs_by_values(shown)]
        logp, *values = ModelDensity(model).at_point(point, graphs)
        logp = rewrite_pregrad(logp)
        outputs = [[logp, pt.grad(logp, point)], [pt.concatenate([x.ravel() for x in values])]]
        with model:
            gradient, expand = (
                compile_graph([point], x, mode="NUMBA", on_unused_input="ignore") for x in outputs
            )
        shared = list(dict.fromkeys(gradient.get_shared() + expand.get_shared()))
        self._data = [(x.name, x.get_value()) for x in shared]
        self._gradient = _c_function(
            gradient,
            shared,
            numba.types.int64(_SIZE, _ARRAY, _ARRAY, _ARRAY, _BUFFER),
            arguments="n, z_, out_, logp_",
            out_size="n",
            store=_STORE_GRADIENT,
            dense=dense,
        )
        self._expand = _c_function(
            expand,
            shared,
            numba.types.int64(_SIZE, _SIZE, _ARRAY, _ARRAY, _BUFFER),
            arguments="n, n_out, z_, out_",
            out_size="n_out",
            store=_STORE_VALUES,
            dense=dense,
        )
        self._pack()

    def _pack(self) -> None:
        arrays = [np.asarray(value, "float64") for _, value in self._data]
        self._buffer = _buffer(arrays, self._origin, self._basis)

    def with_data(self, data: Data) -> Self:
        """Return a copy with other values for some of the model's `pm.Data`."""
        other = copy.copy(self)
        other._data = [(name, data.get(name, value)) for name, value in self._data]
        other._pack()
        return other

    def centred(self, shift: np.ndarray, basis: np.ndarray) -> Self:
        """Return a copy of a dense model whose origin has moved, and which has another basis."""
        other = copy.copy(self)
        other._origin, other._basis = self._origin + shift, basis
        other._pack()
        return other

    def logp_and_gradient(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        arrays = np.array(z, "float64"), np.zeros(self.size), np.zeros(1)
        pointers = (x.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for x in arrays)
        failed = self._gradient.ctypes(self.size, *pointers, self._buffer.ctypes.data)
        return -np.inf if failed else float(arrays[2][0]), arrays[1]

    def sample(
        self, seed: int, progressbar: object = True, **options: float
    ) -> tuple[xr.Dataset, xr.DataTree]:
        """Return the draws of the shown variables, and nutpie's own result."""
        import nutpie

        if options.get("tune") == 0:
            options["tune"] = 1  # the fewest that nutpie takes
        run = nutpie.sample(
            self._for_nutpie(),
            seed=seed,
            save_warmup=False,
            progress_bar=bool(progressbar),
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

        n_out = sum(math.prod(axes.values()) for axes in self._axes.values())
        fields = {
            "dims": {},
            "reparameterized_names": [],
            "compiled_logp_func": self._gradient,
            "compiled_expand_func": self._expand,
            "initial_point_func": start,
            "user_data": self._buffer,
            "n_expanded": n_out,
            "shape_info": (["values"], [slice(n_out)], [(n_out,)]),
            "_n_dim": self.size,
            "_shapes": {"values": (n_out,)},
            "_coords": {},
        }
        return CompiledPyMCModel(**dict.fromkeys(_NUTPIE_FIELDS) | fields)
