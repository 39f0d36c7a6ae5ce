"""Compile a model into the two C functions that nutpie calls, and keep them on disk.

nutpie's own compiler rebuilds those functions in every process, which takes longer than sampling
a small model, and it stores every latent variable. Here the sampler works on z, where the model's
unconstrained point is ``origin + basis @ z``. The origin, the basis and any `pm.Data` travel in
one buffer, so changing them compiles nothing.
"""

import copy
import ctypes
import hashlib
import math
import warnings

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad

from pymc_degradation._base import pymc_internals
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.evidence._internal import ModelDensity
from pymc_degradation.special._internal import define

_ARRAY = numba.types.CPointer(numba.types.double)
_SIZE, _BUFFER = numba.types.uint64, numba.types.voidptr
_HEADER = 4  # an array's start, size and two lengths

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


def _unpacking(variable: Any, slot: int) -> str:
    """Write the expression that reads one shared array from the buffer."""
    start, size, *lengths = (f"int(data[{2 + _HEADER * slot + k}])" for k in range(_HEADER))
    array = f"data[{start} : {start} + {size}].astype(np.{variable.dtype})"
    return f"{array}.reshape(({''.join(f'{n}, ' for n in lengths[: variable.ndim])}))"


def _c_function(function: Any, shared: list[Any], signature: Any, **blanks: Any) -> Any:
    data = "".join(f", {_unpacking(x, shared.index(x))}" for x in function.get_shared())
    source = _TEMPLATE.format(data=data, **blanks | {"store": blanks["store"].format(**blanks)})
    graph = pymc_internals.jitted_graph(function)
    inner_key = pymc_internals.disk_key(graph)
    key = inner_key and hashlib.sha256((source + inner_key).encode()).hexdigest()
    entry = define(source, "entry", graph=graph, carray=numba.carray, np=np)
    with warnings.catch_warnings():
        # Large constants cannot be kept on disk, which costs time and nothing else.
        warnings.filterwarnings("ignore", "Cannot cache compiled function")
        return pymc_internals.c_callback(entry, signature, key)


class NativeModel:
    """A model's log density and its `shown` variables, as machine code."""

    def __init__(
        self, model: pm.Model, shown: Sequence[Tensor], start: np.ndarray, dense: bool
    ) -> None:
        density = ModelDensity(model)
        self.size, self.origin = density.size, start
        self.basis = np.eye(self.size) if dense else np.empty(0)
        point = pt.dvector(shape=(self.size,))
        logp, *values = density.at_point(point, [model.logp(), *model.replace_rvs_by_values(shown)])
        self.dims = {x.name: model.named_vars_to_dims[x.name] if x.ndim else () for x in shown}
        self.coords = {
            dim: np.array(model.coords[dim]) for dims in self.dims.values() for dim in dims
        }
        logp = rewrite_pregrad(logp)
        outputs = [[logp, pt.grad(logp, point)], [pt.concatenate([x.ravel() for x in values])]]
        with model:
            gradient, expand = (
                compile_graph([point], x, mode="NUMBA", on_unused_input="ignore") for x in outputs
            )
        shared = list(dict.fromkeys(gradient.get_shared() + expand.get_shared()))
        self.data = {x.name: x.get_value() for x in shared}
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
        self._buffer = self._pack()

    def _pack(self) -> np.ndarray:
        arrays = [np.asarray(x, "float64") for x in self.data.values()]
        starts = 2 + _HEADER * len(arrays) + np.cumsum([0] + [x.size for x in arrays])
        headers = [
            [start, x.size, *(*x.shape, 0, 0)[:2]] for start, x in zip(starts, arrays, strict=False)
        ]
        total = starts[-1] + self.origin.size + self.basis.size
        parts: list[Any] = [[total, starts[-1]], *headers, *arrays, self.origin, self.basis]
        return np.concatenate([np.ravel(part) for part in parts], dtype="float64")

    def changed(self, data: Mapping[str, Any] | None = None, **coordinates: np.ndarray) -> Self:
        """Return a copy with other data, or another `origin` and `basis`."""
        other = copy.copy(self)
        vars(other).update(coordinates)
        other.data = {name: (data or {}).get(name, value) for name, value in self.data.items()}
        other._buffer = other._pack()
        return other

    def logp_and_gradient(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        arrays = np.array(z, "float64"), np.zeros(self.size), np.zeros(1)
        pointers = (x.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for x in arrays)
        failed = self._gradient.ctypes(self.size, *pointers, self._buffer.ctypes.data)
        return -np.inf if failed else float(arrays[2][0]), arrays[1]

    def _shape(self, name: str) -> list[int]:
        return [len(self.coords[dim]) for dim in self.dims[name]]

    def posterior(self, values: xr.DataArray) -> xr.Dataset:
        """Split nutpie's one variable into those of `shown`."""
        flat, variables, used = values.to_numpy(), {}, 0
        for name, dims in self.dims.items():
            shape = self._shape(name)
            own = flat[..., used : used + math.prod(shape)].reshape(*flat.shape[:2], *shape)
            variables[name] = ("chain", "draw", *dims), own
            used += math.prod(shape)
        return xr.Dataset(variables, {dim: values[dim] for dim in ("chain", "draw")} | self.coords)

    def for_nutpie(self) -> Any:
        """Return what `nutpie.sample` takes. Its one variable, "values", is all of `shown`."""
        return pymc_internals.nutpie_model(
            self._gradient,
            self._expand,
            self._buffer,
            self.size,
            sum(math.prod(self._shape(name)) for name in self.dims),
            lambda seed: np.random.default_rng(seed).uniform(-1, 1, self.size),
        )
