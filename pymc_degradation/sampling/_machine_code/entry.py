"""The two C functions that nutpie calls, written as text and kept on disk.

They find everything through one table of addresses and lengths, so that nothing about a data set
is compiled into them. The sampler works on z, where the model's unconstrained point is
``origin + basis @ z``.
"""

import math

from collections.abc import Sequence
from functools import cache
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt

from llvmlite import ir
from numba.extending import intrinsic
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.mode import get_mode
from pytensor.graph.fg import FunctionGraph

from pymc_degradation._base import pymc_internals
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.sampling._machine_code.statements import (
    INNER,
    Statements,
    is_number,
    numpy_type,
)
from pymc_degradation.sampling._machine_code.template import Template
from pymc_degradation.special._internal import define, package_key

_ARRAY = numba.types.CPointer(numba.types.double)
_SIZE, _TABLE = numba.types.uint64, numba.types.CPointer(numba.types.int64)
# The table starts with the addresses of the first function, the origin and the basis (or 0), and
# the number of values shown.
_HEAD = 4
# `Statements` writes loops and numbers itself, and never overwrites an array.
_UNWANTED_REWRITES = ("inplace", "fuse_indexed_into_elemwise", "lazy_ifelse")

# Numba never frees machine code, so keeping hold of it costs little.
_LOADED: dict[str, Any] = {}

# Given no place for the log density, it writes the shown variables in place of the gradient.
_GRADIENT = """
def gradient(n, z, out, logp, table):
    try:
        size = np.int64(n)
        x = np.empty((size,), np.float64)
        origin, basis = floats(table[1]), floats(table[2])
        if table[2]:
            for i in range(size):
                x[i] = origin[i]
                for j in range(size):
                    x[i] += basis[i * size + j] * z[j]
        else:
            for i in range(size):
                x[i] = origin[i] + z[i]
        wanted = address(logp) != 0
        total = evaluate(x, table, out, size if wanted else table[3], wanted)
        if not wanted:
            return 0
        logp[0] = total
        finite = np.isfinite(total)
        for i in range(size):
            x[i] = out[i]
            finite &= np.isfinite(out[i])
        for i in range(size if table[2] else 0):
            out[i] = 0.0
            for j in range(size):
                out[i] += basis[j * size + i] * x[j]
        return 0 if finite else 3
    except Exception:
        return 1
"""
_VALUES = """
def values(n, n_out, z, out, table):
    return call(table[0], n, z, out, floats(0), table)
"""


@intrinsic
def _floats(context: Any, address: Any) -> Any:
    """Turn an address into a pointer."""
    kind = ir.DoubleType().as_pointer()
    return _ARRAY(numba.int64), lambda _, builder, __, args: builder.inttoptr(args[0], kind)


@intrinsic
def _void_pointer(context: Any, address: Any) -> Any:
    """Turn an address into a pointer of no type."""
    kind, signature = ir.IntType(8).as_pointer(), numba.types.voidptr(numba.int64)
    return signature, lambda _, builder, __, args: builder.inttoptr(args[0], kind)


@intrinsic
def _address(context: Any, pointer: Any) -> Any:
    kind = ir.IntType(64)
    return numba.int64(pointer), lambda _, builder, __, args: builder.ptrtoint(args[0], kind)


@intrinsic
def _call(context: Any, address: Any, n: Any, z: Any, out: Any, logp: Any, table: Any) -> Any:
    """Call the gradient function at an address."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [x.type for x in args[1:]])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return numba.int64(address, n, z, out, logp, table), generate


@numba.njit(**INNER)
def _store(out: Any, used: int, values: np.ndarray) -> int:
    for i, value in enumerate(values.flat):
        out[used + i] = value
    return used + values.size


_NAMES = {
    "np": np,
    "carray": numba.carray,
    "floats": _floats,
    "void_pointer": _void_pointer,
    "address": _address,
    "call": _call,
    "store": _store,
}


def table_of(
    gradient: Any,
    origin: np.ndarray,
    basis: np.ndarray | None,
    n_shown: int,
    shapes: Sequence[tuple[int, ...]],
    data: Sequence[np.ndarray],
) -> np.ndarray:
    """List each parameter's place in the point and each array's address, with their lengths.

    The arrays must be contiguous, and outlive the table.
    """
    table = [gradient.address, origin.ctypes.data, 0 if basis is None else basis.ctypes.data]
    table.append(n_shown)
    used = 0
    for shape in shapes:
        table += [origin.itemsize * used, *shape]
        used += math.prod(shape)
    for x in data:
        table += [x.ctypes.data, *x.shape]
    return np.array(table, "int64")


def _rewritten(template: Template) -> tuple[FunctionGraph, int]:
    """Return the graph of the log density, its gradients and the rest, and how many gradients."""
    parameters, data, (logp, *values) = template.graph()
    logp = rewrite_pregrad(logp)
    gradients = pt.grad(logp, parameters, disconnected_inputs="ignore")
    graph = FunctionGraph([*parameters, *data], [logp, *gradients, *values])
    mode = get_mode("NUMBA").including("local_check_parameter_to_ninf_switch")
    mode = mode.excluding(*_UNWANTED_REWRITES)
    with pytensor.config.change_flags(mode=mode):
        mode.optimizer.rewrite(graph)
    return graph, len(parameters)


def _read(code: Statements, inputs: Sequence[Tensor], n_parameters: int) -> list[str]:
    """Write what finds each input through `table_of`."""
    names, place = [], _HEAD
    code.add("start = np.int64(point.ctypes.data)")
    for i, x in enumerate(inputs):
        start = f"start + table[{place}]" if i < n_parameters else f"table[{place}]"
        if is_number(x) and x.dtype == "float64":
            names += code.assign(f"floats({start})[0]")
        elif is_number(x):
            names += code.assign(f"carray(void_pointer({start}), (1,), {numpy_type(x)})[0]")
        else:
            shape = "".join(f"table[{place + 1 + axis}], " for axis in range(x.ndim))
            names += code.assign(f"carray(void_pointer({start}), ({shape}), {numpy_type(x)})")
        place += 1 + x.ndim
    return names


def _stores(results: Sequence[tuple[Tensor, str]]) -> list[str]:
    """Return the lines that put values end to end in `out`, which they must fill exactly."""
    sizes = ["1" if is_number(x) else f"{name}.size" for x, name in results]
    return [
        f"require(room == {' + '.join(sizes) or 0})",
        *(
            f"out[used] = {name}; used += 1" if is_number(x) else f"used = store(out, used, {name})"
            for x, name in results
        ),
    ]


def _evaluation(template: Template) -> Any:
    """Return the Numba function that stores the gradients or the rest, and gives the density."""
    graph, n = _rewritten(template)
    code = Statements()
    logp, *names = code.graph(graph.inputs, _read(code, graph.inputs, n), graph.outputs)
    results = list(zip(graph.outputs[1:], names, strict=True))
    code.add("used = np.int64(0)")
    for head, part in [("if gradient:", results[:n]), ("else:", results[n:])]:
        code.add(head)
        for line in _stores(part):
            code.add(f"    {line}")
    code.names |= _NAMES
    return code.function(["point", "table", "out", "room", "gradient"], [logp])


def gradient_function(template: Template) -> Any:
    """Return the C function of a template whose outputs are a log density and shown variables."""
    config = pytensor.config
    flags = (
        config.floatX,
        config.numba__fastmath,
        config.optimizer_excluding,
        config.optimizer_including,
    )
    label = template.key and repr([template.key, flags])
    if label in _LOADED:
        return _LOADED[label]
    function = define(_GRADIENT, "gradient", **_NAMES)

    def prepare() -> None:
        function.__globals__["evaluate"] = _evaluation(template)

    signature = numba.int64(_SIZE, _ARRAY, _ARRAY, _ARRAY, _TABLE)
    key = label and package_key(label)
    callback = pymc_internals.c_callback(function, signature, key, prepare)
    if label is not None:
        _LOADED[label] = callback
    return callback


@cache
def values_function() -> Any:
    """Return the C function that gives the shown variables of any model."""
    signature = numba.int64(_SIZE, _SIZE, _ARRAY, _ARRAY, _TABLE)
    function = define(_VALUES, "values", **_NAMES)
    return pymc_internals.c_callback(function, signature, package_key("values"), lambda: None)
